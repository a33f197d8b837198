"""The interface of reserves.py, and the data that it takes in a day's plan."""

from collections.abc import Sequence
from typing import Any

from aaopf.interface.table import entry
from aaopf.study import Period, Requirements, Study
from aaopf.study.blocks import Block, Table

REQUIREMENT_MW = entry(
    "opf", "Param requirement_mw[requirement]", "A reserve's price is the derivative by it [MW]"
)
RESERVE_HELD_MW = entry(
    "opf", "Expression reserve_held_mw[requirement, kind, row]", "What a unit or battery holds [MW]"
)
PERIOD_REQUIREMENT_MW = entry(
    "commitment", "Param period_requirement_mw[requirement, period]", "Reserve required [MW]"
)
MEAN_RAMP_MW_PER_MIN = entry(
    "commitment", "Param mean_ramp_mw_per_min[unit, minutes]", "Over that time [MW/min]"
)
UNIT_AREA = entry("commitment", "Param unit_area[unit]", "Area of a unit")
BATTERY_AREA = entry("commitment", "Param battery_area[battery]", "Area of a battery")


def requirement_blocks(periods: Sequence[Period], units: Sequence[int]) -> list[Block]:
    """The data of reserves.py in commitment.py, whose UNITS these are."""
    rows: dict[int, tuple[Any, ...]] = {}
    for period in periods:
        own = period.study.requirements
        columns = (getattr(own, name) for name in own.names())
        rows = {row[0]: row for row in zip(own.keys, *columns, strict=True)} | rows
    if not rows:
        return []
    study, requirements = periods[0].study, Requirements.from_rows(sorted(rows.values()))
    needed = {
        (key, t): period.study.requirements.by_key("requirement_mw").get(key, 0.0)
        for key in requirements.keys
        for t, period in enumerate(periods, 1)
    }
    area_of, storage = study.buses.by_key("bus_area"), study.storage

    def column(name: str) -> list[Any]:
        values = study.generators.by_key(name)
        return [values[gen] for gen in units]

    offered = zip(column("reserve_max_mw"), column("dispatchable"), strict=True)
    of_units = {
        UNIT_AREA: [area_of[bus] for bus in column("gen_bus")],
        "start_minutes": column("start_minutes"),
        "reserve_max_mw": [mw if dispatchable else 0 for mw, dispatchable in offered],
        "reserve_price": column("reserve_price"),
    }
    rates = _other_rates(study, units, requirements)
    return [
        requirements.table(),
        *([study.reserve_zones.table()] if study.reserve_zones else []),
        Table(list(needed), {PERIOD_REQUIREMENT_MW: list(needed.values())}),
        Table(units, of_units),
        Table(list(rates), {MEAN_RAMP_MW_PER_MIN: list(rates.values())}),
        Table(storage.keys, {BATTERY_AREA: [area_of[bus] for bus in storage.storage_bus]}),
    ]


def _other_rates(
    study: Study, units: Sequence[int], requirements: Requirements
) -> dict[tuple[int, float], float]:
    """By unit and minutes, where the mean rate over that time is not the unit's usual one."""
    generators = study.generators
    usual, starts = generators.by_key("ramp_mw_per_min"), generators.by_key("start_minutes")
    delays = {0, *(starts[gen] for gen in units)}
    times = {minutes - delay for minutes in requirements.requirement_minutes for delay in delays}
    rates = {minutes: generators.ramp_rates(minutes) for minutes in sorted(times) if minutes > 0}
    return {(g, t): rates[t][g] for g in units for t in rates if rates[t][g] != usual[g]}
