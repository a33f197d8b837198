"""Recognise market time, which keeps one offset all year where the local clocks change."""

import re
from datetime import datetime, timedelta, timezone, tzinfo

import numpy as np

from aaopf.forecasting.series.changes import changing, later_passes
from aaopf.forecasting.series.dates import HOUR
from aaopf.forecasting.series.timed_rows import Table
from aaopf.forecasting.series.times import Flags, Integers
from aaopf.forecasting.series.titles import is_nem_title
from aaopf.forecasting.series.written import Written
from aaopf.forecasting.series.zones import offsets_on_clock

_NEM_OFFSET = 10 * HOUR
_YEAR = 8766 * HOUR
_STANDARD = re.compile(r"standard.?time|\blst\b|\b(no|without) (dst|daylight)|normalzeit", re.I)


def market_time(
    written: Written, keys: Integers, table: Table, zone: tzinfo, notes: list[str]
) -> tzinfo | None:
    """The fixed offset of times that name no zone, or None if they may be local to `zone`."""
    clock = written.clock
    # An end that falls on a change of the clocks may be written on either of them.
    readings = [clock, clock - 1] if written.are_ends else [clock]
    again = later_passes(clock, keys, written.rank)
    if any(changing(each[again], zone, forward=False).any() for each in readings):
        return None
    first, second = offsets_on_clock(np.unique(readings[-1]), zone)
    has_spring = np.isnan(first).any() or (np.diff(first) > 0).any()
    has_autumn = (first > second).any() and (np.diff(first) < 0).any()
    is_hourly = (np.diff(np.unique(clock)) <= HOUR).any()
    titles = [table.header.titles[k] for k in table.header.parts.values()]
    is_nem = str(zone).startswith("Australia/") and (first > 9 * HOUR).any()
    if is_nem and not written.are_numbered and any(map(is_nem_title, titles)):
        if (first == _NEM_OFFSET).all():
            return None
        offset, sign = _NEM_OFFSET, "its times have the title of Australia's market time"
    elif any(map(_STANDARD.search, titles)):
        seasons = (zone.utcoffset(datetime(1970 + clock[0] // _YEAR, month, 1)) for month in (1, 7))
        offset = min(int(each.total_seconds()) for each in seasons if each is not None)
        sign = "its times have the title of standard time"
    elif is_hourly and (
        all(_fills_spring(table, each, zone) for each in readings) if has_spring else has_autumn
    ):
        offset, sign = np.nanmin(second), f"its rows ignore a change of the clocks of {zone}"
    else:
        return None
    fixed = timezone(timedelta(seconds=int(offset)))
    notes.append(
        f"{table.origin}: {sign}, so they were read as {fixed} all year. If the times are local, "
        f"title them `time ({zone})`."
    )
    return fixed


def is_filler(table: Table, clock: Integers, exists: Flags, row: int) -> bool:
    """Some files fill the hour that the clocks skip with zeros, or with a neighbour's values."""
    values = table.values_in(row)
    near = np.flatnonzero(exists & (np.abs(clock - clock[row]) <= HOUR)).tolist()
    return bool(near) and (not any(values) or values in map(table.values_in, near))


def _fills_spring(table: Table, clock: Integers, zone: tzinfo) -> bool:
    """Whether the hour that the clocks skip has values of its own."""
    skipped = changing(clock, zone, forward=True)
    rows = np.flatnonzero(skipped).tolist()
    return not skipped.all() and not all(is_filler(table, clock, ~skipped, row) for row in rows)
