"""Work out when each row of a table starts, from whichever columns tell the time."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from aaopf.errors import InputError
from aaopf.inputs.series.dates import DAY, HOUR, ORDERS, DateOrder, Stamp, is_stamp, parse_stamp
from aaopf.inputs.series.table import Table
from aaopf.inputs.series.times import Integers, Times, date_label, is_clock_change, usual_step
from aaopf.inputs.text import quoted

_END = re.compile(r"(?<![A-Za-z])(?i:end|ending)(?![a-z])|(?<=[a-z])End")
_ZERO_DECIMALS = re.compile(r"[.,]0+$")
_PERIOD_MINUTES = (60, 30, 15, 10, 5, 1)  # the lengths that markets and meters number


@dataclass(frozen=True, eq=False)
class Stamps:
    times: Times  # the distinct ones
    period: Integers  # of each row
    warnings: list[str]


def read_stamps(table: Table, order: DateOrder | None) -> Stamps:
    if order not in (None, *ORDERS):
        raise InputError(f"--date-order must be {' or '.join(ORDERS)}, not {quoted(order)}")
    notes: list[str] = []
    texts = _texts(table)
    stamps = _parsed(texts, table)
    seconds = np.array([stamp.seconds for stamp in stamps], dtype=np.int64)
    days = _days(stamps, texts, table, order, notes)
    if not seconds.any():
        seconds = _numbered_seconds(table, days, notes)
    clock, offsets = days * DAY + seconds, _offsets(stamps, texts, table)
    instants, first, period = np.unique(
        clock if offsets is None else clock - offsets, return_index=True, return_inverse=True
    )
    times = Times(clock, offsets, usual_step(instants, int(clock[first[0]]))).take(first)
    if _are_ends(table, seconds[first]):
        notes.append(f"{table.origin}: its times were read as the ends of their periods")
        times = replace(times, clock=times.clock - times.step)
    return Stamps(times, period, notes)


def require_regular(stamps: Stamps, table: Table) -> None:
    """Periods may be missing, but none may start within another."""
    times = stamps.times
    # Periods of several hours keep to the wall clock when it changes.
    off = (np.diff(times.instants) % times.step != 0) & (np.diff(times.clock) % times.step != 0)
    if off.any():
        k = int(off.argmax()) + 1
        raise table.origin.error(
            table.lines[stamps.period == k][0],
            f"{times.label(k)} follows {times.label(k - 1)}, but most periods are "
            f"{times.step / 60:g} minutes long. They must all have one length.",
        )


def repeats(keys: Integers) -> Integers:
    """The rows whose key stands in an earlier row."""
    is_repeat = np.ones(len(keys), dtype=bool)
    is_repeat[np.unique(keys, return_index=True)[1]] = False
    return np.flatnonzero(is_repeat)


def repeat_error(stamps: Stamps, table: Table, row: int, first: int, of: str = "") -> InputError:
    times, k = stamps.times, stamps.period[row]
    unit = "line" if table.origin.is_file else "row"
    cause = f"{of}{times.label(k)} stands twice, first in {unit} {table.lines[first]}."
    if times.offsets is None and is_clock_change(times.clock[k], forward=False):
        cause += " If the clocks go back then, give each time its offset, such as +02:00."
    return table.origin.error(table.lines[row], cause)


def _are_ends(table: Table, seconds: Integers) -> bool:
    """Whether the title says so, or the times run from after midnight up to 24:00."""
    title = table.header.titles[table.header.parts["time"]] if "time" in table.header.parts else ""
    return bool(_END.search(title) or (seconds[0] < seconds[-1] == DAY and seconds.all()))


def _texts(table: Table) -> list[str]:
    """Each row's date, with its time of day unless a column numbers that."""
    cells = {part: table.texts(k) for part, k in table.header.parts.items()}
    times = cells.get("time")
    if "date" in cells:
        dates = [text.removesuffix(" 00:00:00") for text in cells["date"]]
    elif cells.keys() >= {"year", "month", "day"}:
        parts = (_without_decimals(cells[part]) for part in ("year", "month", "day"))
        dates = list(map("-".join, zip(*parts, strict=True)))
    else:
        return cells["time"]
    if not times:
        return dates
    return times if is_stamp(times[0]) else list(map(" ".join, zip(dates, times, strict=True)))


def _without_decimals(texts: Sequence[str]) -> list[str]:
    """Programs that hold every column as floats write the year as 2020.0."""
    whole = {text: _ZERO_DECIMALS.sub("", text) for text in set(texts)}
    return [whole[text] for text in texts]


def _parsed(texts: Sequence[str], table: Table) -> list[Stamp]:
    stamps = {}
    for text in dict.fromkeys(texts):
        try:
            stamps[text] = parse_stamp(text)
        except ValueError as error:
            cause = str(error) if text.strip("- ") else "the time is missing"
            raise table.origin.error(table.lines[texts.index(text)], cause) from None
    return [stamps[text] for text in texts]


def _offsets(stamps: Sequence[Stamp], texts: Sequence[str], table: Table) -> Integers | None:
    given = [stamp.offset is not None for stamp in stamps]
    if any(given) and not all(given):
        row, other = given.index(False), texts[given.index(True)]
        cause = f"{quoted(texts[row])} has no offset from UTC, but {quoted(other)} has one"
        raise table.origin.error(table.lines[row], cause)
    return np.array([stamp.offset for stamp in stamps], dtype=np.int64) if given[0] else None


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
    doubt = f"{quoted(texts[row])} could be {either}"
    unbroken = [name for name, days in fits.items() if np.ptp(days) < len(np.unique(days))]
    if len(unbroken) != 1:
        cause = f"{doubt}. Give --date-order {' or '.join(ORDERS)}, or write dates as YYYY-MM-DD."
        raise table.origin.error(table.lines[row], cause)
    notes.append(
        f"{table.origin}: {doubt}. The dates were read {unbroken[0]}, which leaves no day out; "
        "--date-order settles it."
    )
    return fits[unbroken[0]]


def _numbered_seconds(table: Table, days: Integers, notes: list[str]) -> Integers:
    """The time of day from a column of periods, which count from 1, or of hours and minutes."""
    parts = table.header.parts
    if "period" in parts:
        return _period_starts(_counts(table, "period", 1, 25 * 60), days, table, notes)
    if "hour" not in parts:
        return np.zeros_like(days)
    hours = _counts(table, "hour", 0, 25)
    if "minute" in parts:
        return hours * HOUR + _counts(table, "minute", 0, 59) * 60
    if hours.min() > 0 and hours.max() >= 24:
        return _period_starts(hours, days, table, notes)
    return hours * HOUR


def _counts(table: Table, part: str, least: int, most: int) -> Integers:
    k = table.header.parts[part]
    texts = [text.removesuffix(":00") for text in _without_decimals(table.texts(k))]
    for text in dict.fromkeys(texts):
        if not (text.isdecimal() and len(text) < 5 and least <= int(text) <= most):
            cause = f"{table.header.titles[k]} is {quoted(text)}, not a whole number from {least}"
            raise table.origin.error(table.lines[texts.index(text)], f"{cause} to {most}")
    return np.array([int(text) for text in texts], dtype=np.int64)


def _period_starts(periods: Integers, days: Integers, table: Table, notes: list[str]) -> Integers:
    distinct, day_of = np.unique(days, return_inverse=True)
    last = np.zeros(len(distinct), dtype=np.int64)
    np.maximum.at(last, day_of, periods)
    usual = int(np.sort(last)[len(last) // 2])
    step = next(60 * minutes for minutes in _PERIOD_MINUTES if usual * minutes <= 25 * 60)
    if usual * step < DAY - HOUR:
        notes.append(
            f"{table.origin}: a day has {usual} periods, which were taken to be "
            f"{step // 60} minutes long. If they are not, give a column `time`."
        )
    starts = (periods - 1) * step
    for k in np.flatnonzero(np.abs(last * step - DAY) == HOUR):
        # The file does not say when the clocks changed. Most places change them at 02:00.
        if is_clock_change(distinct[k] * DAY + 2 * HOUR, forward=last[k] * step < DAY):
            notes.append(
                f"{table.origin}: {date_label(distinct[k])} has {last[k]} periods, so its clocks "
                "were taken to change at 02:00"
            )
            starts[(day_of == k) & (starts >= 2 * HOUR)] += DAY - last[k] * step
    if (starts >= DAY).any():
        row = int((starts >= DAY).argmax())
        cause = f"period {periods[row]} is past the end of a day of {DAY // step} periods"
        raise table.origin.error(table.lines[row], cause)
    return starts
