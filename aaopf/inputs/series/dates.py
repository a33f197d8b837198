"""Read one date and time of day, in the forms that programs and people write."""

import re
from datetime import date
from functools import lru_cache
from typing import Literal, NamedTuple

from aaopf.errors import InputError
from aaopf.inputs.text import quoted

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
    r"'?(?P<date>\d{8}|(?:\d{1,4}|[a-z]{3,9})[-/., ]+(?:\d{1,2}|[a-z]{3,9})[-/., ]+\d{1,4})"
    r"(?:(?:[t_]|[.,]? +|(?<=\d{8}))(?P<clock>\d.*))?",
    re.ASCII,
)
_CLOCK = re.compile(
    r"(?P<hour>\d\d?)(?:[:.]?(?P<minute>[0-5]\d)(?:[:.]?(?P<second>[0-5]\d(?:[.,]\d+)?))?)?"
    r" *(?P<half>am|pm)? *(?P<utc>z|utc|gmt)?"
    r"(?:(?P<sign>[-+])(?P<ahead>[01]?\d)(?::?(?P<ahead_minutes>[0-5]\d))?)?",
    re.ASCII,
)
# The end of a span, as in ENTSO-E's "17.07.2020 18:00 - 17.07.2020 19:00". An offset has no blank.
_UNTIL = re.compile(r"(?<=:\d\d) - (?:\S+ )?\d\d?(?::\d\d){1,2}$", re.ASCII)
_SERIAL = re.compile(r"[3-5]\d{4}([.,]\d+)?", re.ASCII)  # a spreadsheet's days, in 1982 to 2064
_SERIAL_OF_1970 = 25569
_BLANKS = str.maketrans("\xa0\u202f\u2212\u2013", "  --")


class Stamp(NamedTuple):
    """A time as it is written. Its day counts from 1970, and is None in an order that fails."""

    day_first: int | None
    month_first: int | None
    seconds: int  # since midnight
    offset: int | None  # seconds ahead of UTC


def parse_stamp(text: str) -> Stamp:
    if _SERIAL.fullmatch(text):
        minutes = round((float(text.replace(",", ".")) - _SERIAL_OF_1970) * DAY / 60)
        day, seconds = divmod(60 * minutes, DAY)
        return Stamp(day, day, seconds, None)
    found = _STAMP.fullmatch(_UNTIL.sub("", text.translate(_BLANKS).strip().lower()))
    clock = _clock(found["clock"] or "0") if found else None
    if not found or not clock:
        raise ValueError(f"{quoted(text)} is not a time such as 2020-07-17 18:00")
    days = _days(found["date"])
    if days == (None, None):
        raise ValueError(f"{quoted(text)} is not a date of the calendar")
    return Stamp(*days, *clock)


def is_stamp(text: str) -> bool:
    """Whether it is surely a time. A spreadsheet's count of days might be any number."""
    try:
        parse_stamp(text)
    except ValueError:
        return False
    return not _SERIAL.fullmatch(text)


def parse_option(value: object, option: str) -> tuple[int, int | None]:
    """The wall-clock seconds since 1970 and the offset of an option's text, date or datetime."""
    try:
        stamp = parse_stamp(str(value))
    except ValueError as error:
        raise InputError(f"{option}: {error}") from None
    day, *others = {day for day in stamp[:2] if day is not None}
    if others:
        raise InputError(f"{option}: {quoted(value)} could be two dates. Write it as YYYY-MM-DD.")
    return day * DAY + stamp.seconds, stamp.offset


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
    found = _CLOCK.fullmatch(text)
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
