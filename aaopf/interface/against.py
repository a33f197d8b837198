"""The interface of against.py."""

from functools import partial

from aaopf.interface import table

entry = partial(table.entry, "against", required=True)

GIVEN_VARIABLES = entry("Set GIVEN_VARIABLES", "Variables of the other solution, by name")
GIVEN_LEVEL = entry("Param given_level[name]", "Their values [their units]")
GIVEN_MAGNITUDES = entry("Set GIVEN_MAGNITUDES", "Buses with a given voltage")
GIVEN_MAGNITUDE = entry("Param given_magnitude[bus]", "That voltage [p.u.]")
GIVEN_ANGLES = entry("Set GIVEN_ANGLES", "Buses with a given angle")
GIVEN_ANGLE = entry("Param given_angle[bus]", "That angle [radians]")
VIOLATION_PRICE = entry("Param violation_price", "Price of a slack [the objective's unit]")
