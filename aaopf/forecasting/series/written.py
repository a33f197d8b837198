"""The time of each row as the file writes it, from whichever columns tell the time."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import tzinfo

import numpy as np

from aaopf.errors import InputError
from aaopf.files.cells import Number1904
from aaopf.files.text import quoted
from aaopf.forecasting.series.dates import (
    DAY,
    HOUR,
    ORDERS,
    DateOrder,
    Stamp,
    clock_texts,
    is_clock,
    parse_clock,
    parse_stamp,
)
from aaopf.forecasting.series.numbered import numbered_seconds, without_decimals
from aaopf.forecasting.series.timed_rows import Table
from aaopf.forecasting.series.times import Flags, Floats, Integers, date_label, label
from aaopf.forecasting.series.titles import (
    TIMES_OF_DAY,
    is_nem_title,
    part_of,
    says_end,
    says_issued,
    says_utc,
)
from aaopf.forecasting.series.zones import Zone, offsets_at, words, zone_in, zone_of_cell

_DAYS_TO_1904 = 1462  # from the day that other workbooks count from
_DASHED = re.compile(r"(?<=\d)-(?=\d\d?(?::\d\d){0,2}$)")
_MOST_OFFSETS = 3  # in one file; more are the ends of spans, as in 18:00-19:00
_NOT_THE_CLOCK = ("utc", "zone", "repeat", "issued", "issued_time")
_FIVE_MINUTES = 300
_WESTMOST = -10 * HOUR - HOUR // 2
_EARLIEST_EVE = 10 * HOUR + HOUR // 2  # in UTC, at which a local date can begin on the day before
_ON_ZONES = re.compile(r"time ?zone|zeitzone|\btimes?\b(?!.*\d:\d\d)|[A-Z]{3}/[A-Z]{3}", re.I)
_ON_ENDS = re.compile(
    r"(hour|interval|period)[- ]end|end of (the |each )?(hour|interval|period)", re.I
)
_UNKNOWN_ZONE = re.compile(r"[(\[]([A-Z]{2,4}T)[)\]]")


@dataclass(frozen=True, eq=False)
class Written:
    clock: Integers  # seconds since 1970 on the wall clock
    offsets: Floats  # seconds ahead of UTC, NaN for a row that does not say
    are_numeric: bool  # whether the offsets are written as such, and do not follow from a name
    zone: Zone | None  # that the cells, a title or a line above name
    are_ends: bool
    rank: Integers  # of two rows with one time on the clock, the earlier has the lower
    are_numbered: bool = False

    def take(self, rows: Flags) -> "Written":
        return replace(
            self, clock=self.clock[rows], offsets=self.offsets[rows], rank=self.rank[rows]
        )


def read_written(
    table: Table, order: DateOrder | None, zone: tzinfo | None, notes: list[str]
) -> Written:
    """`zone` is that of times which name none, and only serves to place numbered periods."""
    if order not in (None, *ORDERS):
        raise InputError(f"--date-order must be {' or '.join(ORDERS)}, not {quoted(order)}")
    header, texts = table.header, _date_texts(table, notes)
    stamps = parsed(texts, parse_stamp, table)
    days, column = _days(stamps, texts, table, order, notes), header.parts.get("date")
    if column is not None:
        days += _DAYS_TO_1904 * _are_serials_of_1904(table, column)
        if says_issued(title := header.titles[column]):
            notes.append(
                f"{table.origin}: the times in {quoted(title)} were taken for those of the "
                "periods. If they are times of issue, add a column `time`."
            )
    is_timed = any(stamp.seconds for stamp in stamps)
    if not is_timed and (k := _clock_column(table)) is not None:
        column, texts, is_timed = k, _spans_apart(clock_texts(table.texts(k))), True
        stamps = parsed(texts, parse_clock, table)
    seconds = np.array([stamp.seconds for stamp in stamps], dtype=np.int64)
    offsets, are_numeric, named = _offsets(stamps, texts, seconds, table)
    named = named or _titled_zone(table, zone, notes)
    numbers = None
    if not is_timed and header.parts.keys() & {"period", "hour", "interval"}:
        seconds, numbers = numbered_seconds(table, days, named.region if named else zone, notes)
    if (shift := _days_across_midnight(days, seconds)).any():
        days, row = days + shift, int(np.flatnonzero(shift)[0])
        notes.append(
            f"{table.origin.at(table.lines[row])}: the dates do not turn at the midnight of the "
            f"times, so this row was read as {label(days[row] * DAY + seconds[row])}"
        )
    rank = _file_order(days * DAY + seconds, table)
    if numbers is not None:
        rank += 4 * len(rank) * numbers
        are_ends = "minute" in header.parts and _run_to_24(days, seconds)
        return Written(days * DAY + seconds, offsets, are_numeric, named, are_ends, rank, True)
    is_late = _midnights_out_of_turn(days, seconds)
    if is_late.any():
        notes.append(
            f"{table.origin.at(table.lines[is_late][0])}: midnight follows the evening of its own "
            "date, so it was read as 24:00"
        )
        seconds[is_late] = DAY
    local = seconds  # on the clock by which a column may count the hours
    if zone and named and named.name == "UTC" and (shift.any() or _has_local_date(table)):
        local = (seconds + offsets_at(days * DAY + seconds, zone)) % DAY
    are_ends = not stamps[0].is_span and (
        _run_to_24(days, seconds) or (column is not None and _said_ends(table, column, local))
    )
    # A period may be named by its last second, or in a column of ends by its last minute.
    for short in (1, 60)[: 1 + are_ends]:
        if not ((seconds + short) % _FIVE_MINUTES).any():
            seconds, are_ends = seconds + short, True
    return Written(days * DAY + seconds, offsets, are_numeric, named, are_ends, rank)


def _date_texts(table: Table, notes: list[str]) -> list[str]:
    header, parts = table.header, table.header.parts
    if header.date:
        notes.append(f"{table.origin}: every row was given the date {header.date} above the header")
        return [header.date] * len(table.lines)
    if "date" in parts:
        return _spans_apart(_filled_down(table, parts["date"]))
    cells = (without_decimals(_filled_down(table, parts[p])) for p in ("year", "month", "day"))
    return list(map("-".join, zip(*cells, strict=True)))


def _filled_down(table: Table, k: int) -> list[str]:
    """A date may stand once a day, as in merged cells, where another column has the time of day."""
    texts = table.texts(k)
    if "" not in texts or not table.header.parts.keys() & TIMES_OF_DAY:
        return texts
    if not texts[0]:
        raise table.origin.error(
            table.lines[0], "this row has no date. Fill in the date of each row."
        )
    for row in range(1, len(texts)):
        texts[row] = texts[row] or texts[row - 1]
    return texts


def _spans_apart(texts: list[str]) -> list[str]:
    """Put blanks into spans such as 18:00-19:00. If few endings occur, they are UTC offsets."""
    first = _DASHED.search(texts[0])
    if not first or not (":" in texts[0][: first.start()] or first.start() < 3):
        return texts
    distinct = set(texts)
    if len({text.rpartition("-")[2] for text in distinct}) <= _MOST_OFFSETS:
        return texts
    apart = {text: _DASHED.sub(" - ", text) for text in distinct}
    return [apart[text] for text in texts]


def _clock_column(table: Table) -> int | None:
    """The column of times of day. It may be titled `Hour` or `Period`."""
    parts = table.header.parts
    if "time" in parts:
        return parts["time"]
    for k in (parts[part] for part in ("period", "hour") if part in parts):
        texts = table.texts(k)
        is_whole = not parts.keys() & {"minute", "interval"} and "25:00" not in texts
        if is_whole and (is_clock(texts[0]) or "-" in texts[0][1:]):
            return k
    return None


def _are_serials_of_1904(table: Table, k: int) -> Flags:
    cells = table.columns[k].tolist()
    return np.array([isinstance(cell, Number1904) and cell < 1e5 for cell in cells])


def parsed(texts: Sequence[str], parse: Callable[[str], Stamp], table: Table) -> list[Stamp]:
    stamps = {}
    for text in dict.fromkeys(texts):
        try:
            stamps[text] = parse(text)
        except ValueError as error:
            cause = str(error) if text.strip("- ") else "the time is missing. Give each row one."
            if parse is parse_stamp and (is_clock(text) or (text.isdigit() and len(text) < 3)):
                cause = f"{quoted(text)} has no date. Fill in the date of each row."
            raise table.origin.error(table.lines[texts.index(text)], cause) from None
    return [stamps[text] for text in texts]


def _offsets(
    stamps: Sequence[Stamp], texts: Sequence[str], seconds: Integers, table: Table
) -> tuple[Floats, bool, Zone | None]:
    """Each row's offset from UTC, whether offsets are written as numbers, and the named zone."""
    given, parts = [stamp.offset is not None for stamp in stamps], table.header.parts
    if any(given) and not all(given):
        row, other = given.index(False), texts[given.index(True)]
        cause = f"{quoted(texts[row])} has no offset from UTC, but {quoted(other)} has one"
        raise table.origin.error(table.lines[row], cause)
    if given[0]:
        return np.array([stamp.offset for stamp in stamps], dtype=float), True, None
    offsets, zones = np.full(len(stamps), np.nan), [stamp.zone for stamp in stamps]
    if "zone" in parts and not any(zones):
        zones = [zone_of_cell(text) for text in table.texts(parts["zone"])]
    named = [zone for zone in dict.fromkeys(zones) if zone]
    zone = named[0] if named else None
    if len(named) > 1:  # standard time and summer time
        offsets = np.array([each and each.offset for each in zones], dtype=float)
        regions = {each.region for each in named} - {None}
        zone = Zone("/".join(each.name for each in named), next(iter(regions), None), None)
        if len(regions) != 1 and np.isnan(offsets).any():
            cause = f"this time has no offset from UTC, and other rows are in {zone.name}"
            raise table.origin.error(table.lines[np.isnan(offsets)][0], cause)
    if "utc" in parts:
        in_utc = parsed(table.texts(parts["utc"]), parse_stamp, table)
        ahead = seconds - [stamp.seconds for stamp in in_utc]
        offsets = ((ahead - _WESTMOST) % DAY + _WESTMOST).astype(float)
    return offsets, False, zone


def _titled_zone(table: Table, otherwise: tzinfo | None, notes: list[str]) -> Zone | None:
    header = table.header
    columns = [k for part, k in header.parts.items() if part not in _NOT_THE_CLOCK]
    titles = [text for k in columns for text in (header.titles[k], header.under(k))]
    if "time" in header.parts and "local" in words(header.titles[header.parts["time"]]):
        titles = [title for title in titles if not says_utc(title)]  # that of the date alone
    said = [*titles, *filter(_ON_ZONES.search, header.remarks)]
    zone = next(filter(None, map(zone_in, said)), None)
    if not zone and not otherwise and (unknown := _UNKNOWN_ZONE.search(" ".join(titles))):
        notes.append(f"{table.origin}: the zone {unknown[1]} is not known. --timezone gives it.")
    return zone


def _is_backwards(clock: Integers) -> bool:
    return bool(np.sign(np.diff(clock)).sum() < 0)


def _file_order(clock: Integers, table: Table) -> Integers:
    """Rows stand in the order of time, or in its reverse, unless a flag marks the repeated hour."""
    rank = np.arange(len(clock)) * (-1 if _is_backwards(clock) else 1)
    if "repeat" in table.header.parts:
        flags = table.texts(table.header.parts["repeat"])
        is_set = np.array([flag[:1].lower() in ("y", "t") for flag in flags])
        # Some files flag all of summer time instead.
        if is_set.any() and np.isin(clock[is_set], clock[~is_set]).all():
            return rank + 2 * len(rank) * is_set
    return rank


def _midnights_out_of_turn(days: Integers, seconds: Integers) -> Flags:
    """The rows of 00:00 that mean 24:00: each follows its own date's evening, and none opens it."""
    clock = days * DAY + seconds
    turn = -1 if _is_backwards(clock) else 1
    ordered = clock[::turn]
    ordered = ordered[np.diff(ordered, prepend=ordered[0] - 1) != 0]
    midnights = np.flatnonzero(ordered % DAY == 0)
    back = ordered[midnights - 1] - ordered[midnights]
    is_late = (midnights > 0) & (back >= DAY - HOUR) & (back < DAY)
    is_in_turn = (midnights == 0) | ((back < 0) & (back >= -HOUR))
    is_sorted = (np.diff(ordered) > 0).mean() > 0.9 if len(ordered) > 2 else False
    return (seconds == 0) & bool(is_sorted and is_late.any() and not is_in_turn.any())


def _days_across_midnight(days: Integers, seconds: Integers) -> Integers:
    """What to add to each row's date, where that is a trading day's, or another zone's.

    Such a day runs from 23:00 or 06:00 across midnight, and is named after its greater part.
    """
    turn, none = -1 if _is_backwards(days * DAY + seconds) else 1, np.zeros_like(days)
    days, seconds = days[::turn], seconds[::turn]
    opens = np.diff(days, prepend=days[0] - 1) != 0
    wraps = ~opens & (np.diff(seconds, prepend=0) <= HOUR - DAY)
    day, firsts = np.cumsum(opens) - 1, np.flatnonzero(opens)
    passed = np.cumsum(wraps) - np.cumsum(wraps)[firsts][day]  # midnights since the date began
    starts = seconds[firsts]
    if not seconds[passed > 0].any() or (passed * DAY + seconds >= starts[day] + DAY + HOUR).any():
        return none
    if len(starts) > 1:  # the file may start within a day
        passed[day == 0] += starts[0] < starts[1] and not wraps[day == 0].any()
        starts[0] = starts[1] or starts[0]
    shift = passed - (starts[day] >= _EARLIEST_EVE)
    is_in_order = (np.diff((days + shift) * DAY + seconds) >= 0).mean() > 0.9
    return shift[::turn] if is_in_order else none


def _has_local_date(table: Table) -> bool:
    header = table.header
    titles = (header.titles[k] for k in header.timing if k not in header.parts.values())
    return any(part_of(title) == "date" and not says_utc(title) for title in titles)


def _run_to_24(days: Integers, seconds: Integers) -> bool:
    """Whether the days' times run from after midnight up to 24:00."""
    return bool(seconds.all() and seconds[(days * DAY + seconds).argmin()] < seconds.max() == DAY)


def _said_ends(table: Table, k: int, seconds: Integers) -> bool:
    """Whether the times end their periods, by a title, a line above or a column of counts."""
    header = table.header
    if says_end(f"{header.titles[k]} {header.under(k)}"):
        return True
    if "utc" in header.parts and says_end(header.titles[header.parts["utc"]]):
        return True
    if is_nem_title(header.titles[k]) and seconds.any():
        return True
    if any(_ON_ENDS.search(line) and not re.search(r"\d", line) for line in header.remarks):
        return True
    for other in (header.parts[part] for part in ("period", "hour") if part in header.parts):
        texts = without_decimals(table.texts(other))
        hours = np.array([int(text[:4]) if text.isdecimal() else -1 for text in texts])
        if other != k and hours.max() >= 24 and (hours % 24 * HOUR == seconds % DAY).mean() > 0.5:
            return True
        # Period 1 of a day stands at 00:30, and not on the hour.
        fitting = (step for step in (1800, 900, 300) if hours.max() * step <= DAY + HOUR)
        step = next(fitting, 0) * (hours.max() > 25 and other != k)
        if step and not ((hours * step - seconds) % HOUR).any():
            return True
    return False


def _days(
    stamps: Sequence[Stamp],
    texts: Sequence[str],
    table: Table,
    order: DateOrder | None,
    notes: list[str],
) -> Integers:
    """The days in the one order of day and month that suits the whole file."""
    read = {name: [stamp[k] for stamp in stamps] for k, name in enumerate(ORDERS)}
    fails = {name: days.index(None) for name, days in read.items() if None in days}
    if order in fails:
        cause = f"{quoted(texts[fails[order]])} is not {order}, as --date-order says"
        raise table.origin.error(table.lines[fails[order]], cause)
    if len(fails) == len(ORDERS):
        early, late = sorted(fails.values())
        cause = f"{quoted(texts[late])} and {quoted(texts[early])} put the month in two places"
        raise table.origin.error(table.lines[late], cause)
    fits = {name: np.array(read[name], dtype=np.int64) for name in ORDERS if name not in fails}
    if order or fails or read["day-first"] == read["month-first"]:
        return fits[order or next(iter(fits))]
    row = int(np.not_equal(*fits.values()).argmax())
    either = " or ".join(date_label(days[row]) for days in fits.values())
    ambiguity = f"{quoted(texts[row])} could be {either}"
    unbroken = [name for name, days in fits.items() if np.ptp(days) < len(np.unique(days))]
    if len(unbroken) != 1:
        cause = (
            f"{ambiguity}. Give --date-order {' or '.join(ORDERS)}, or write dates as YYYY-MM-DD."
        )
        raise table.origin.error(table.lines[row], cause)
    notes.append(
        f"{table.origin}: {ambiguity}. The dates were read {unbroken[0]}, which leaves no day out; "
        "--date-order settles it."
    )
    return fits[unbroken[0]]
