"""The interface of policy.py."""

from aaopf.interface.table import entry

# fmt: off
LIMITS = entry("policy", "Set LIMITS", "Constraints and variables of opf.py to tighten", True)
MARGIN_UNIT = entry("policy", "Param margin_unit[limit]", "A margin of one, in its unit", True)
LOWER_MARGIN = entry("policy", "Param lower_margin[limit]", "By how much its lower end rises", True)
UPPER_MARGIN = entry("policy", "Param upper_margin[limit]", "By how much its upper end falls", True)
MARGIN_PRICE = entry("policy", "Param margin_price[limit]", "Price of giving up margin", True)
MARGIN_LOST = entry("policy", "Var margin_lost[limit, side]", "Margin that is given up", True)
# fmt: on
