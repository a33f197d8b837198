"""The tables of a day."""

from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import chain
from math import nan
from typing import Any

import numpy as np

from aaopf.horizon.outcomes import inside_flags
from aaopf.horizon.period import Studied
from aaopf.horizon.schedule import SolvedDay
from aaopf.horizon.units import ramp_table
from aaopf.outputs.columns import Columns
from aaopf.study import Period

_AS_IN_A_RUN = ("total_pg_mw", "reserve_up_mw", "reserve_down_mw", "cost")
_OUTCOME_COLUMNS = ("time", "quantity", "element", "value", "lower", "upper", "inside")
_FIRST_COLUMNS = ("quantity", "element", "unit", "centre", "lower", "upper")


def day_tables(day: SolvedDay) -> dict[str, Columns]:
    periods, studied = day.periods, day.studied
    found = {
        "periods": _periods(periods, studied),
        "intervals": _intervals(periods, studied),
        "ramps": ramp_table(periods, studied),
    }
    if any(each.in_range is not None for each in studied):
        found["outcomes"] = _outcomes(periods, studied)
    if day.plan:
        found["commitment"] = _commitment(periods, day.plan.units)
        found["first_commitment"] = _commitment(day.plan.first, day.plan.units)
    return found


def _periods(periods: Sequence[Period], studied: Sequence[Studied]) -> Columns:
    def most(each: Studied, quantity: str) -> float:
        uppers = (float(each.intervals["upper"][row]) for row in each.rows_of(quantity))
        return next(uppers, 0.0) if each.solved else nan

    return {
        "time": [period.time for period in periods],
        "status": [each.status for each in studied],
        **{key: [each.summary.get(key, nan) for each in studied] for key in _AS_IN_A_RUN},
        "most_shed_mw": [most(each, "shed") for each in studied],
        "most_curtailed_mw": [most(each, "curtailed") for each in studied],
    }


def _intervals(periods: Sequence[Period], studied: Sequence[Studied]) -> Columns:
    parts = [
        {"time": [period.time] * len(each.intervals["quantity"]), **each.intervals}
        for period, each in zip(periods, studied, strict=True)
        if each.solved
    ]
    return _stacked(parts, list(parts[0]) if parts else ("time", *_FIRST_COLUMNS))


def _outcomes(periods: Sequence[Period], studied: Sequence[Studied]) -> Columns:
    parts = [
        {
            **each.intervals,
            "time": [period.time] * len(each.outcome),
            "value": each.outcome,
            "inside": inside_flags(each),
        }
        for period, each in zip(periods, studied, strict=True)
        if each.outcome is not None
    ]
    return _stacked(parts, _OUTCOME_COLUMNS)


def _commitment(periods: Sequence[Period], units: Sequence[int]) -> Columns:
    """As --commitment reads it. A unit goes by its row, unless it has a name that only it has."""
    name_of = periods[0].study.generators.by_key("gen_name")
    uses = Counter(name.strip().casefold() for name in name_of.values())
    states = [period.study.generators.by_key("committed") for period in periods]

    def title(gen: int) -> str:
        name = name_of[gen].strip()
        is_a_name = name[:1].isalnum() and any(c.isalpha() for c in name) and name.lower() != "time"
        return name if is_a_name and uses[name.casefold()] == 1 else str(gen)

    columns = {title(gen): [int(state[gen]) for state in states] for gen in units}
    return {"time": [period.time for period in periods], **columns}


def _stacked(parts: Sequence[Mapping[str, Any]], names: Sequence[str]) -> Columns:
    """These columns of the parts, one below the other. Arrays stay arrays."""

    def column(pieces: list[Any]) -> Any:
        if pieces and all(isinstance(piece, np.ndarray) for piece in pieces):
            return np.concatenate(pieces)
        return list(chain.from_iterable(pieces))

    return {name: column([part[name] for part in parts]) for name in names}
