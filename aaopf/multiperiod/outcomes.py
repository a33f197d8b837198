"""Set what happened beside the intervals."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from aaopf.multiperiod.period import Studied
from aaopf.multiperiod.solving import SolvedPeriod

# Two solves of one point agree only this well, so a value so near its interval is inside it.
_SLACK = {"MW": 0.01, "MWh": 0.05, "MVAr": 0.01, "$/MWh": 0.01, "$/h": 0.01, "p.u.": 1e-5}
_SLACK_SHARE = 1e-6


def describe_outcomes(periods: Sequence[SolvedPeriod]) -> dict[str, Any] | None:
    """An interval promises nothing of an outcome beyond the range, so those are counted apart."""
    checked = {each.time: each.studied for each in periods if each.studied.in_range is not None}
    if not checked:
        return None
    counts: dict[str, Counter[str]] = {}
    for each in (each for each in checked.values() if each.outcome is not None):
        for quantity, inside in zip(each.intervals["quantity"], inside_flags(each), strict=True):
            if inside is not None:
                count = counts.setdefault(quantity, Counter())
                count["values"] += 1
                count["inside"] += inside
                count["values_in_range"] += bool(each.in_range)
                count["inside_in_range"] += inside * bool(each.in_range)
    return {
        "periods": len(checked),
        "in_range": sum(bool(each.in_range) for each in checked.values()),
        "out_of_range": [time for time, each in checked.items() if not each.in_range],
        "unsolved": [time for time, s in checked.items() if s.solved and s.outcome is None],
        "quantities": {quantity: dict(count) for quantity, count in counts.items()},
    }


def inside_flags(studied: Studied) -> list[int | None]:
    """1 or 0 for each row, and None where there is no interval or no value."""
    table, value = studied.intervals, studied.outcome
    beyond = np.maximum(table["lower"] - value, value - table["upper"])
    slack = np.array([_SLACK.get(unit, _SLACK_SHARE) for unit in table["unit"]])
    slack *= np.where(np.isin(table["unit"], ("$/MWh", "p.u.")), 1, studied.scale)
    inside = beyond <= slack + _SLACK_SHARE * abs(value)
    pairs = zip(inside, np.isnan(beyond), strict=True)
    return [None if unknown else int(flag) for flag, unknown in pairs]
