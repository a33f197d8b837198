"""The interface of against.py."""

from functools import partial

from aaopf.interface import table

_entry = partial(table._entry, "against", required=True)

GIVEN_VARIABLES = _entry("Set GIVEN_VARIABLES", "Variables of the other solution, by name")
GIVEN_LEVEL = _entry("Param given_level[name]", "Their values [their units]")
GIVEN_MAGNITUDES = _entry("Set GIVEN_MAGNITUDES", "Buses with a given voltage")
GIVEN_MAGNITUDE = _entry("Param given_magnitude[bus]", "That voltage [p.u.]")
GIVEN_ANGLES = _entry("Set GIVEN_ANGLES", "Buses with a given angle")
GIVEN_ANGLE = _entry("Param given_angle[bus]", "That angle [radians]")
VIOLATION_PRICE = _entry("Param violation_price", "Price of a slack [the objective's unit]")
