"""The interface of reserves.py."""

from aaopf.interface.table import _entry as entry

REQUIREMENT_MW = entry(
    "opf", "Param requirement_mw[requirement]", "A reserve's price is the derivative by it [MW]"
)
RESERVE_HELD_MW = entry(
    "opf", "Expression reserve_held_mw[requirement, kind, row]", "What a unit or battery holds [MW]"
)
AREA_PG = entry("opf", "Expression area_pg[area]", "Output of an area with a requirement [p.u.]")
