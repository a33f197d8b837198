"""Work out when each row of a table starts and how long it lasts."""

from collections.abc import Container
from dataclasses import dataclass, replace
from datetime import tzinfo
from zoneinfo import ZoneInfo

import numpy as np

from aaopf.errors import InputError
from aaopf.forecasting.series import changes
from aaopf.forecasting.series.dates import DAY, DateOrder
from aaopf.forecasting.series.market_time import is_filler, market_time
from aaopf.forecasting.series.timed_rows import Table
from aaopf.forecasting.series.times import (
    Flags,
    Integers,
    Times,
    is_clock_change,
    label,
    row_lengths,
    usual_step,
)
from aaopf.forecasting.series.written import Written, read_written
from aaopf.forecasting.series.zones import offsets_at, offsets_on_clock

EVERY_DAY = range(-(10**7), 10**7)
_IF_FIXED = "If the file keeps one offset all year, put it in the title, as in `time (UTC+1)`."


@dataclass(frozen=True)
class Clock:
    """What is known of a file's times before it is read."""

    date_order: DateOrder | None = None
    timezone: str | None = None
    beside: Times | None = None  # those of another file, which these must match
    studied: Container[int] = ()  # the days on which no repeated hour may be skipped
    may_be_market_time: bool = False  # whether times with no zone may keep one offset all year
    market_time: tzinfo | None = None  # that offset, if another file of this layout keeps it

    @property
    def zone(self) -> tzinfo | None:
        return ZoneInfo(self.timezone) if self.timezone else None


@dataclass(frozen=True, eq=False)
class Stamps:
    table: Table  # without the rows of an hour that the clocks skip
    times: Times  # the distinct ones
    lengths: Integers  # of each, in seconds
    period: Integers  # of each row
    are_ends: bool
    warnings: list[str]
    are_numbered: bool = False


def read_stamps(table: Table, clock: Clock, keys: Integers | None = None) -> Stamps:
    """`keys` tell apart the rows that share a time, in a table that has several for each."""
    notes: list[str] = []
    given = clock.zone
    borrowed = clock.beside.zone if clock.beside else None
    written = read_written(table, clock.date_order, given or borrowed, notes)
    keys = np.zeros_like(written.clock) if keys is None else keys
    zone = _zone(written, keys, table, given, clock.beside, notes)
    if zone and clock.may_be_market_time and not written.zone and np.isnan(written.offsets).all():
        zone = clock.market_time or market_time(written, keys, table, zone, notes) or zone
    is_naive = clock.beside is not None and clock.beside.offsets is None
    if written.are_ends:
        notes.append(f"{table.origin}: its times were read as the ends of their periods")
    if not np.isnan(written.offsets).any() and (written.are_numeric or not is_naive):
        return _with_offsets(table, written, zone, notes)
    stamps = _on_the_clock(table, written, keys, zone, notes)
    stamps = replace(stamps, are_numbered=written.are_numbered)
    if zone or clock.beside or (written.are_numbered and "repeat" not in table.header.parts):
        return stamps
    twice = stamps.times.clock[stamps.period[repeats(_places(stamps, table, keys))]].tolist()
    for time in [time for time in twice if time // DAY in clock.studied][:1]:
        if guess := changes.zone_that_repeats(time, "repeat" in table.header.parts):
            stamps = read_stamps(table, replace(clock, timezone=str(guess)), keys)
            stamps.warnings.append(
                f"{table.origin}: {label(time)} stands twice, so its times were read as those of "
                f"{guess}, whose clocks go back then. --timezone settles it."
            )
    return stamps


def require_regular(stamps: Stamps, may_change: bool) -> None:
    """Refuse a period that starts within another. Gaps are allowed, and so is a change of
    resolution if `may_change`.
    """
    times, table = stamps.times, stamps.table
    # Periods of several hours keep to the wall clock when it changes.
    step = np.where(_is_resolution(stamps) & may_change, stamps.lengths, times.step)
    step = np.minimum(step[:-1], step[1:])
    off = (np.diff(times.instants) % step != 0) & (np.diff(times.clock) % step != 0)
    if off.any():
        k = int(off.argmax()) + 1
        raise table.origin.error(
            table.lines[stamps.period == k][0],
            f"{times.label(k)} follows {times.label(k - 1)}, but most periods are "
            f"{times.step / 60:g} minutes long. They must all have one length.",
        )


def resolutions(stamps: Stamps) -> list[int]:
    """The lengths that the file's periods have, in seconds and in the order of time."""
    lengths = stamps.lengths[_is_resolution(stamps)].tolist()
    return list(dict.fromkeys(lengths or [stamps.times.step]))


def repeats(keys: Integers) -> Integers:
    """The rows whose key stands in an earlier row."""
    is_repeat = np.ones(len(keys), dtype=bool)
    is_repeat[np.unique(keys, return_index=True)[1]] = False
    return np.flatnonzero(is_repeat)


def repeat_error(stamps: Stamps, row: int, first: int, of: str = "") -> InputError:
    times, table, k = stamps.times, stamps.table, stamps.period[row]
    unit = "line" if table.origin.is_file else "row"
    cause = f"{of}{times.label(k)} stands twice, first in {unit} {table.lines[first]}."
    if times.offsets is None and is_clock_change(times.clock[k], forward=False):
        cause += " If the clocks go back then, give --timezone."
    return table.origin.error(table.lines[row], cause)


def _is_resolution(stamps: Stamps) -> Flags:
    """Which periods have a regular length, and are not cut short by the next row."""
    lengths = stamps.lengths
    same = (lengths[1:] == lengths[:-1]) & (np.diff(stamps.times.instants) == lengths[:-1])
    return np.isin(lengths, [stamps.times.step, *np.unique(lengths[1:][same])])


def _places(stamps: Stamps, table: Table, keys: Integers) -> Integers:
    return stamps.period * (keys.max() + 1) + keys[np.isin(table.lines, stamps.table.lines)]


def _zone(
    written: Written,
    keys: Integers,
    table: Table,
    given: tzinfo | None,
    beside: Times | None,
    notes: list[str],
) -> tzinfo | None:
    """The zone that the file names, else that of --timezone, else that of the matched file."""
    named, has_offsets = written.zone, not np.isnan(written.offsets).any()
    if written.are_numeric:
        return None
    if beside and beside.offsets is None:
        if named:
            notes.append(
                f"{table.origin}: its times are in {named.name}. Those that they are matched with "
                "name no zone, and were taken to be in the same. If not, give theirs as --timezone."
            )
        return None
    if has_offsets:
        return named.region if named and named.offset is None else None
    if named:
        again = changes.later_passes(written.clock, keys, written.rank)
        zone, how = changes.literal_or_local(named, written.clock, again)
        if how:
            notes.append(f"{table.origin}: {how}. A title such as CET/CEST or UTC+1 settles it.")
        return zone
    if not given and beside and beside.zone:
        notes.append(
            f"{table.origin}: its times name no zone, and were taken to be in {beside.zone}, as "
            "are those that they are matched with. If not, give theirs as --timezone."
        )
        return beside.zone
    return given


def _with_offsets(table: Table, written: Written, zone: tzinfo | None, notes: list[str]) -> Stamps:
    offsets = written.offsets.astype(np.int64)
    instants = written.clock - offsets
    if written.are_ends:
        ends, first, place = np.unique(instants, return_index=True, return_inverse=True)
        starts = ends - _lengths_up_to(ends, int(written.clock[first[0]]))
        # A period starts on the clock on which the one before it ended.
        follows = np.append(False, starts[1:] == ends[:-1])
        offsets = np.where(follows, np.roll(offsets[first], 1), offsets[first])[place]
        ended, instants = instants, starts[place]
        if zone:  # the period that ends as the clocks change may end on either clock
            at_start, at_end = offsets_at(instants, zone), offsets_at(ended, zone)
            if ((written.offsets == at_start) | (written.offsets == at_end)).all():
                offsets = at_start
    if zone and not np.array_equal(offsets, offsets_at(instants, zone)):
        zone = None
    return _stamps(table, instants + offsets, offsets, zone, written.are_ends, notes)


def _on_the_clock(
    table: Table, written: Written, keys: Integers, zone: tzinfo | None, notes: list[str]
) -> Stamps:
    is_skipped = changes.changing(written.clock, zone, forward=True)
    if written.are_ends:
        is_skipped |= changes.changing(written.clock - 1, zone, forward=True)
    filled = [row for row in np.flatnonzero(is_skipped).tolist() if table.values_in(row)]
    kept = ~is_skipped | np.isin(written.clock, written.clock[filled])
    if kept.any() and not kept.all():
        table, written, keys = table.take(kept), written.take(kept), keys[kept]
    # Of two rows that name their season, the one of summer time is the earlier.
    rank = np.lexsort((written.rank, -np.nan_to_num(written.offsets))).argsort()
    clock = written.clock
    if written.are_ends:
        ends, place = np.unique(clock, return_inverse=True)
        lengths = _lengths_up_to(ends, int(ends[0]))[place]
        again = changes.later_passes(clock, keys, rank)
        starts = changes.starts_of(clock, lengths, again, zone)
        rank, clock = np.where(starts > clock - lengths, -1, rank), starts
    if not zone:
        return _stamps(table, clock, None, None, written.are_ends, notes)
    first, second = offsets_on_clock(clock, zone)
    is_second = changes.later_passes(clock, keys, rank)
    is_second |= (written.offsets == second) & (not written.are_ends)
    offsets, kept = np.where(is_second, second, first), ~np.isnan(first)
    if not kept.all():
        _require_fillers(table, clock, kept, zone, notes)
        table, clock, offsets = table.take(kept), clock[kept], offsets[kept]
    return _stamps(table, clock, offsets.astype(np.int64), zone, written.are_ends, notes)


def _require_fillers(
    table: Table, clock: Integers, exists: Flags, zone: tzinfo, notes: list[str]
) -> None:
    for row in np.flatnonzero(~exists).tolist():
        if not is_filler(table, clock, exists, row):
            raise table.origin.error(
                table.lines[row],
                f"the clocks of {zone} skip {label(clock[row])}. {_IF_FIXED}",
            )
    where, time = table.origin.at(table.lines[~exists][0]), label(clock[~exists][0])
    notes.append(
        f"{where}: the clocks of {zone} skip {time}, so that hour's rows are not used. {_IF_FIXED}"
    )


def _lengths_up_to(ends: Integers, first_clock: int) -> Integers:
    return row_lengths(-ends[::-1], usual_step(ends, first_clock))[::-1]


def _stamps(
    table: Table,
    clock: Integers,
    offsets: Integers | None,
    zone: tzinfo | None,
    are_ends: bool,
    notes: list[str],
) -> Stamps:
    instants, first, period = np.unique(
        clock if offsets is None else clock - offsets, return_index=True, return_inverse=True
    )
    step = usual_step(instants, int(clock[first[0]]))
    times = Times(clock, offsets, step, zone).take(first)
    # Rows keep to the parts of the local hour, which in India are not those of UTC's.
    lengths = row_lengths(instants + (times.clock[0] - instants[0]), step)
    return Stamps(table, times, lengths, period, are_ends, [*table.warnings, *notes])
