"""source_totals.csv: the load, wind, solar and hydro that each period of a day was studied for."""

from collections.abc import Iterator, Mapping, Sequence
from math import nan

import numpy as np

from aaopf.dispatch.context import OpfContext
from aaopf.outputs.columns import Columns
from aaopf.outputs.run_tables import rounded
from aaopf.study import Period
from aaopf.study.blocks import Floats
from aaopf.study.state import State

_KINDS = ("load", "wind", "solar", "hydro")
_COLUMNS = ("time", "kind", "p_min_mw", "forecast_mw", "p_max_mw", "actual_mw")


def source_totals(
    periods: Sequence[Period], actuals: Mapping[str, Sequence[float]], shared: OpfContext
) -> Columns:
    """The ends are those of the range, so groups and a budget narrow them."""
    rows = []
    for period in periods:
        context = shared.at(State(period.study))
        study, within = context.stated, context.range
        spans = study.spans[: len(study.sources)]
        for kind, signs in _signs(study.sources.source_kind):
            slopes = np.zeros(len(study.symbols))
            np.add.at(slopes, [s.symbol for s in spans], signs * [s.half_width for s in spans])
            forecast = signs @ study.sources.forecasts_mw
            low, high = forecast + within.furthest(np.array([-slopes, slopes])) @ slopes
            actual = signs @ actuals[period.time] if period.time in actuals else nan
            rows.append((period.time, kind, *rounded([low, forecast, high, actual]).tolist()))
    return {name: [row[k] for row in rows] for k, name in enumerate(_COLUMNS)}


def _signs(kinds: Sequence[str]) -> Iterator[tuple[str, Floats]]:
    """What each source counts for in each total."""
    each = np.array(kinds)
    yield from ((kind, 1.0 * (each == kind)) for kind in _KINDS if kind in kinds)
    if "load" in kinds and len(set(kinds)) > 1:
        yield "net_load", np.where(each == "load", 1.0, -1.0)
