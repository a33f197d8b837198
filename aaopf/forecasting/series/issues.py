"""Choose among the rows that a file has for one period, by when each was issued."""

from datetime import tzinfo

import numpy as np

from aaopf.files.text import quoted
from aaopf.forecasting.series.dates import (
    DAY,
    clock_texts,
    in_both_orders,
    parse_clock,
    parse_stamp,
)
from aaopf.forecasting.series.stamps import Stamps
from aaopf.forecasting.series.timed_rows import Table
from aaopf.forecasting.series.times import Floats, Integers
from aaopf.forecasting.series.written import parsed
from aaopf.forecasting.series.zones import offsets_on_clock, zone_in


def issue_keys(table: Table) -> Integers:
    """A number for each row, which the rows of one issue share."""
    columns = [table.texts(k) for k in _columns(table)]
    if not columns:
        return np.zeros(len(table.lines), dtype=np.int64)
    return np.unique(list(map(" ".join, zip(*columns, strict=True))), return_inverse=True)[1]


def by_preference(
    stamps: Stamps, are_forecasts: bool, days_of: tzinfo | None
) -> tuple[Integers, list[str]]:
    """The rows from the best to the worst, and warnings that say how they were chosen.

    The best forecast is the latest issued before its day began, or else the earliest. The best
    actual is the latest.
    """
    table, period = stamps.table, stamps.period
    if not _columns(table) or len(period) == len(stamps.times):
        return np.arange(len(period)), []
    issued = _issue_times(stamps)
    title = quoted(table.header.titles[table.header.parts["issued"]])
    note = f"{table.origin}: periods have several rows, issued at the times in {title}. The latest"
    if not are_forecasts:
        return np.argsort(-issued, kind="stable"), [f"{note} actual was taken."]
    is_late = issued >= stamps.times.in_zone(days_of).day_starts[period]
    note += " forecast issued before each day began was taken."
    if len(late := np.setdiff1d(period, period[~is_late])):
        note += (
            f" {len(late)} periods, such as {stamps.times.label(late[0])}, have none so early, "
            "and take their earliest."
        )
    return np.lexsort((np.where(is_late, issued, -issued), is_late)), [note]


def best_values(stamps: Stamps, rows: Integers, column: Floats) -> Floats:
    """For each period, the value of the first of these rows that has one."""
    rows = rows[~np.isnan(column[rows])]
    values = np.full(len(stamps.times), np.nan)
    periods, first = np.unique(stamps.period[rows], return_index=True)
    values[periods] = column[rows[first]]
    return values


def _columns(table: Table) -> list[int]:
    parts = table.header.parts
    return [parts[part] for part in ("issued", "issued_time") if part in parts]


def _issue_times(stamps: Stamps) -> Integers:
    """As instants. An issue time that names no zone is on the clock of the periods."""
    table, times = stamps.table, stamps.times
    dated, *timed = _columns(table)
    texts = table.texts(dated)
    dates = clocks = parsed(texts, parse_stamp, table)
    if timed:
        clocks = parsed(clock_texts(table.texts(timed[0])), parse_clock, table)
    # Of the two orders of day and month, the one that puts the issues nearer to their periods.
    either = in_both_orders(dates) // DAY
    apart = np.nan_to_num(np.abs(either - times.days[stamps.period]).sum(axis=1), nan=np.inf)
    if np.isinf(apart.min()):
        row = int(np.isnan(either[0]).argmax())
        cause = f"{quoted(texts[row])} has its month in another place than other rows"
        raise table.origin.error(table.lines[row], cause)
    clock = either[apart.argmin()].astype(np.int64) * DAY + [stamp.seconds for stamp in clocks]
    if times.offsets is None:
        return clock
    named = zone_in(" ".join(table.header.titles[k] for k in (dated, *timed)))
    zone = (named.region or named.literal) if named else times.zone
    offsets = times.offsets[stamps.period]
    own = [s.zone.offset if s.zone and s.offset is None else s.offset for s in clocks]
    for stated in *(offsets_on_clock(clock, zone)[:1] if zone else ()), np.array(own, dtype=float):
        offsets = np.where(np.isnan(stated), offsets, stated)
    return clock - offsets.astype(np.int64)
