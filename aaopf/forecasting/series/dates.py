"""Read one date and time of day, in the forms that programs and people write."""

import re
from collections.abc import Sequence
from datetime import date
from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from aaopf.errors import InputError
from aaopf.files.text import quoted
from aaopf.forecasting.series.zones import Zone, zone_in

DateOrder = Literal["day-first", "month-first"]
ORDERS: tuple[DateOrder, ...] = ("day-first", "month-first")
HOUR, DAY = 3600, 86400  # seconds
_EPOCH = date(1970, 1, 1)
_CENTURY_TURN = 69  # POSIX: a two-digit year from here on is in the 1900s
_MONTHS = (
    *("january", "february", "march", "april", "may", "june", "july"),
    *("august", "september", "october", "november", "december"),
)
_MONTH_NUMBERS = {name[:n]: k for k, name in enumerate(_MONTHS, 1) for n in (3, 4, len(name))}
_STAMP = re.compile(
    r"'?(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
    r"(?P<date>\d{8}|(?:\d{1,4}|[a-z]{3,9})[-/., ]+(?:\d{1,2}|[a-z]{3,9})[-/., ]+\d{1,4})"
    r"(?:(?:[t_]|[.,]? +|(?<=\d{8}))(?P<clock>\d.*))?",
    re.ASCII,
)
_CLOCK = re.compile(
    r"(?P<hour>\d\d?)(?:[:.]?(?P<minute>[0-5]\d)(?:[:.]?(?P<second>[0-5]\d(?:[.,]\d+)?))?)?"
    r" *(?P<half>am|pm)? *(?P<utc>z|utc|gmt)?"
    r"(?:(?P<sign>[-+])(?P<ahead>[01]?\d)(?::?(?P<ahead_minutes>[0-5]\d))?)?",
    re.ASCII,
)
# Between the ends of a span, as in "17.07.2020 18:00 - 17.07.2020 19:00". An offset has no blank.
_UNTIL = re.compile(r" (?:-|to|bis) |/(?=\d{4}-\d\d-\d\dT)|(?<=:\d\d)-(?=\d+[./]\d+[./])")
_ZONE = re.compile(
    r"[ ,]*[(\[]([^()\[\]]+)[)\]]$|,? +([a-z][a-z_/]+(?:(?: [a-z]+)? time)?)$", re.IGNORECASE
)
# What tells the two passes of autumn's repeated hour apart: 02:00 DST, 02:00*, 02X, 2A:00, 2B:00.
_PASS = re.compile(r" ?(?:dst|\*|x)$|(?<=\d)[ab](?=:)|(?<=\d) ?[ab]$")
_HALF = re.compile(r"([ap])\. ?m\.", re.IGNORECASE)
# A time of day that a spreadsheet or pandas has written with a count of days: 24:00 is day one.
_OF_DAYS = re.compile(
    r"(?:(?P<one>1 days?,?|1900-01-01|0?1[./]0?1[./]1900|1904-01-02)|0 days|1899-12-3[01])"
    r"(?: +(?P<clock>\d.*))?"
)
_FRACTION = re.compile(r"0[.,]\d+")
_SERIAL = re.compile(r"[3-5]\d{4}([.,]\d+)?", re.ASCII)  # a spreadsheet's days, in 1982 to 2064
_UNIX = re.compile(r"(1[0-8]\d{8})(?:000)?", re.ASCII)  # seconds or milliseconds, in 2001 to 2030
_SERIAL_OF_1970 = 25569
_BLANKS = str.maketrans("\xa0\u202f\u2212\u2013", "  --")


class Stamp(NamedTuple):
    """A time as it is written. Its day counts from 1970, and is None in an order that fails."""

    day_first: int | None
    month_first: int | None
    seconds: int  # since midnight
    offset: int | None  # seconds ahead of UTC
    zone: Zone | None = None
    is_span: bool = False


def parse_stamp(text: str) -> Stamp:
    """Parse a date with an optional time. A span gives its start."""
    if _SERIAL.fullmatch(text):
        minutes = round((float(text.replace(",", ".")) - _SERIAL_OF_1970) * DAY / 60)
        day, seconds = divmod(60 * minutes, DAY)
        return Stamp(day, day, seconds, None)
    if unix := _UNIX.fullmatch(text):
        day, seconds = divmod(int(unix[1]), DAY)
        return Stamp(day, day, seconds, 0)
    start, zone, is_span = _start(text)
    found = _STAMP.fullmatch(start)
    clock = _clock(found["clock"] or "0") if found else None
    if not found or not clock:
        raise ValueError(f"{quoted(text)} is not a time such as 2020-07-17 18:00")
    days = _days(found["date"])
    if days == (None, None):
        raise ValueError(f"{quoted(text)} is not a date of the calendar")
    return Stamp(*days, *clock, zone, is_span)


def parse_clock(text: str) -> Stamp:
    """A time of day alone, as a time on day 0."""
    start, zone, is_span = _start(text)
    if counted := _OF_DAYS.fullmatch(start):
        clock = _clock(counted["clock"] or "0")
        clock = clock and (clock[0] + DAY * bool(counted["one"]), clock[1])
    else:
        clock = _clock(start)
    if not clock or clock[0] > DAY:
        raise ValueError(f"{quoted(text)} is not a time of day such as 18:00")
    return Stamp(0, 0, *clock, zone, is_span)


def in_both_orders(stamps: Sequence[Stamp]) -> NDArray[np.float64]:
    """Seconds since 1970, as [day first or month first, stamp]. NaN where that order fails."""
    days = np.array([stamp[:2] for stamp in stamps], dtype=float).T
    return days * DAY + np.array([stamp.seconds for stamp in stamps], dtype=float)


def clock_texts(texts: list[str]) -> list[str]:
    """Rewrite a column of day fractions or of HMM numbers as times of day."""
    distinct = set(texts) - {""}
    if all(_FRACTION.fullmatch(text) for text in distinct - {"0", "1"}) and distinct - {"0", "1"}:
        minutes = {text: round(float(text.replace(",", ".")) * DAY / 60) for text in distinct}
        plain = {text: f"{count // 60}:{count % 60:02}" for text, count in minutes.items()}
    elif all(map(str.isdecimal, distinct)) and any(len(text) in (3, 4) for text in distinct):
        plain = {text: text.zfill(4) for text in distinct}
    else:
        return texts
    return [plain.get(text, text) for text in texts]


def is_clock(text: str) -> bool:
    try:
        stamp = parse_clock(text)
    except ValueError:
        return False
    return ":" in text or "m" in text.lower() or stamp.is_span


def _start(text: str) -> tuple[str, Zone | None, bool]:
    """The lower-case start without its zone, that zone, and whether the text is a span."""
    start = text.translate(_BLANKS).strip()
    if "." in start:
        start = _HALF.sub(r"\1m", start)
    end = ""
    if (until := _UNTIL.search(start)) and (":" in start[: until.start()] or len(start) < 9):
        start, end = start[: until.start()], start[until.end() :]
    zone = None
    for part in (part for part in (end, start) if not part[-1:].isdigit()):
        if (tail := _ZONE.search(part)) and (named := zone_in(tail[1] or tail[2])):
            if part is start and named.name == "UTC" and tail[2]:
                break  # it is read as an offset
            zone = named
            start = start[: tail.start()] if part is start else start
    return start.lower(), zone, bool(end)


def spans(text: str) -> bool:
    """Whether it has an end too, as in 18:00 - 19:00."""
    return _start(text)[2]


def is_stamp(text: str) -> bool:
    """Whether it is a date. Serial and Unix times do not count, as they may be any number."""
    try:
        parse_stamp(text)
    except ValueError:
        return False
    return not (_SERIAL.fullmatch(text) or _UNIX.fullmatch(text))


def parse_option(value: object, option: str) -> tuple[int, int | None]:
    """The wall-clock seconds since 1970 and the offset of an option's text, date or datetime."""
    try:
        stamp = parse_stamp(str(value))
    except ValueError as error:
        raise InputError(f"{option}: {error}") from None
    day, *others = {day for day in stamp[:2] if day is not None}
    if others:
        raise InputError(f"{option}: {quoted(value)} could be two dates. Write it as YYYY-MM-DD.")
    offset = stamp.zone.offset if stamp.zone and stamp.offset is None else stamp.offset
    if stamp.zone and offset is None:
        raise InputError(f"{option}: give {quoted(value)} with an offset such as +02:00, or none")
    return day * DAY + stamp.seconds, offset


def parse_day(value: object) -> int:
    """The day of `--day`, counted from 1970."""
    seconds, _ = parse_option(value, "--day")
    if seconds % DAY:
        raise InputError(f"--day: {quoted(value)} has a time of day. Give the date alone.")
    return seconds // DAY


@lru_cache(maxsize=2**14)
def _days(text: str) -> tuple[int | None, int | None]:
    parts = re.split(r"[-/., ]+", text)
    first, second, third = parts if len(parts) == 3 else (text[:4], text[4:6], text[6:])
    if first.isdigit() and len(first) > 2:
        day = _day(first, second, third)
    elif first.isalpha():
        day = _day(third, first, second)
    elif second.isalpha():
        day = _day(third, second, first)
    else:
        day, swapped = _day(third, second, first), _day(third, first, second)
        # No country writes the month first with points.
        return day, day if "." in text and day is not None else swapped
    return day, day


def _day(year: str, month: str, day: str) -> int | None:
    try:
        if len(year) == 2:
            year = ("19" if int(year) >= _CENTURY_TURN else "20") + year
        found = date(int(year), _MONTH_NUMBERS.get(month) or int(month), int(day))
    except ValueError:
        return None
    return (found - _EPOCH).days if len(year) == 4 else None


@lru_cache(maxsize=2**14)
def _clock(text: str) -> tuple[int, int | None] | None:
    found = _CLOCK.fullmatch(_PASS.sub("", text))
    if not found:
        return None
    hour = int(found["hour"])
    if found["half"]:
        if hour > 12:
            return None
        hour = hour % 12 + 12 * (found["half"] == "pm")
    # A workbook keeps times as fractions of a day, so 18:00 may come back as 17:59:59.999.
    second = round(float((found["second"] or "0").replace(",", ".")))
    seconds = hour * HOUR + int(found["minute"] or 0) * 60 + second
    offset = 0 if found["utc"] else None
    if found["sign"]:
        offset = int(found["ahead"]) * HOUR + int(found["ahead_minutes"] or 0) * 60
        offset *= -1 if found["sign"] == "-" else 1
    return (seconds, offset) if seconds <= DAY else None
