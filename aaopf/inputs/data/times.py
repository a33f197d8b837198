"""Match the rows of a table that has a `time` column with a study's periods."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from aaopf.files.cells import Tabular
from aaopf.options import Options
from aaopf.options.values import is_frame
from aaopf.study import Period


def with_time_index(source: Any) -> Tabular:
    """A DataFrame's index of times is its column `time`."""
    if is_frame(source) and source.index.names == [None] and source.index.dtype.kind == "M":
        source = source.rename_axis("time")
    return source  # type: ignore[no-any-return]


def periods_by_line(
    source: Tabular,
    keys: Mapping[int, object],
    periods: Sequence[Period],
    options: Options,
    warnings: list[str],
) -> dict[int, int]:
    """The period that each row starts, counted from zero. Rows for other times are left out.

    `keys` has the lines to read, and their elements, which pair the rows of a repeated hour.
    """
    # Only now: a study without times never loads the readers of series.
    from aaopf.forecasting.series.dates import HOUR, parse_option
    from aaopf.forecasting.series.stamps import Clock, read_stamps
    from aaopf.forecasting.series.timed_rows import read_table
    from aaopf.forecasting.series.times import Times

    table = read_table(source, "data")
    table = table.take(np.isin(table.lines, list(keys)))
    clocks, offsets = zip(*(parse_option(each.time, "--time") for each in periods), strict=True)
    ahead = None if None in offsets else np.array(offsets)
    times = Times(np.array(clocks), ahead, round(periods[0].hours * HOUR))
    numbers = {key: k for k, key in enumerate(dict.fromkeys(keys.values()))}
    elements = np.array([numbers[keys[line]] for line in table.lines.tolist()])
    stamps = read_stamps(table, Clock(options.date_order, options.timezone, times), elements)
    table = stamps.table
    warnings += stamps.warnings
    stamps.times.require_same_clock(times, table.origin)
    instants = stamps.times.instants[stamps.period]
    within = times.containing(instants)
    for row in np.flatnonzero((within >= 0) & (times.instants[within] != instants))[:1]:
        raise table.origin.error(
            int(table.lines[row]),
            f"{stamps.times.label(stamps.period[row])} falls within the period that starts at "
            f"{periods[within[row]].time}. Give each period one row, at its start.",
        )
    pairs = zip(table.lines.tolist(), within.tolist(), strict=True)
    return {line: period for line, period in pairs if period >= 0}
