"""Match the rows of a table that has a `time` column with a study's periods."""

from collections.abc import Sequence

import numpy as np

from aaopf.inputs.series.dates import HOUR, parse_option
from aaopf.inputs.series.stamps import read_stamps
from aaopf.inputs.series.table import read_table
from aaopf.inputs.series.times import Times
from aaopf.inputs.tables.cells import Tabular
from aaopf.options import Options
from aaopf.study import Period


def periods_by_line(
    source: Tabular, periods: Sequence[Period], options: Options, warnings: list[str]
) -> dict[int, int]:
    """The period that each row starts, counted from zero. Rows for other times are left out."""
    table = read_table(source, "data")
    stamps = read_stamps(table, options.date_order)
    warnings += stamps.warnings
    clocks, offsets = zip(*(parse_option(each.time, "--time") for each in periods), strict=True)
    ahead = None if None in offsets else np.array(offsets)
    times = Times(np.array(clocks), ahead, round(periods[0].hours * HOUR))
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
