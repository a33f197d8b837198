"""The tables of fitted ranges, and their entries in summary.json."""

from collections.abc import Mapping
from dataclasses import asdict, fields
from typing import Any

import numpy as np

from aaopf.forecasting.fitting.record import Miss, Score, Validation
from aaopf.forecasting.series import Ranges
from aaopf.outputs.columns import Columns


def ranges_table(ranges: Ranges) -> Columns:
    periods, columns = np.nonzero(ranges.lines)
    return {
        "time": [ranges.times.labels[k] for k in periods.tolist()],
        "name": [ranges.names[k] for k in columns.tolist()],
        "p_min_mw": ranges.low[periods, columns].tolist(),
        "forecast_mw": ranges.forecast[periods, columns].tolist(),
        "p_max_mw": ranges.high[periods, columns].tolist(),
    }


def backtest_tables(validation: Validation) -> dict[str, Columns]:
    if not (backtest := validation.backtest):
        return {}
    misses = backtest.worst_misses
    return {
        "backtest_days": _scores("day", backtest.by_day),
        "backtest_hours": _scores("hour", backtest.by_hour),
        "backtest_misses": {f.name: [getattr(m, f.name) for m in misses] for f in fields(Miss)},
    }


def validation_summary(validation: Validation | None) -> dict[str, Any]:
    """Every entry is None for ranges that were given."""
    backtest = validation and validation.backtest
    return {
        "coverage_pct": validation and validation.coverage_pct,
        "history": validation and asdict(validation.history),
        "record": validation and validation.record and asdict(validation.record),
        "backtest": backtest and asdict(backtest.overall),
    }


def _scores(title: str, scores: Mapping[Any, Score]) -> Columns:
    return {
        title: [key for key, _ in scores],
        "name": [name for _, name in scores],
        **{f.name: [getattr(score, f.name) for score in scores.values()] for f in fields(Score)},
    }
