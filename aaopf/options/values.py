"""Read an option's value, given as text on the command line or as an object in Python.

Each function returns the value in its one form, or raises a ValueError that reads on from the
option's name.
"""

import os
import re
import reprlib
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from datetime import date, datetime
from math import isfinite
from numbers import Integral
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

from aaopf.options.assignments import flattened


def positive(given: Any) -> float:
    number = _number(given)
    if not (number > 0 and isfinite(number)):
        raise ValueError(f"must be above zero, not {number:g}")
    return number


def not_negative(given: Any) -> float:
    number = _number(given)
    if not (number >= 0 and isfinite(number)):
        raise ValueError(f"must be zero or more, not {number:g}")
    return number


def whole(given: Any) -> int:
    if isinstance(given, int) and not isinstance(given, bool):
        return given  # a seed may have more digits than a float holds
    if not _number(given).is_integer():
        raise ValueError(f"must be a whole number, not {given}")
    return int(_number(given))


def count(given: Any) -> int:
    return whole(positive(given))


def percent(given: Any) -> float:
    """5, "5" and "5%" are all five percent."""
    if not isinstance(given, str):
        return _number(given)
    try:
        number = float(given.strip().removesuffix("%"))
    except ValueError:
        raise _wrong("a percentage, such as 5%", given) from None
    if 0 < number < 1 and "%" not in given:
        raise ValueError(f"{given} is ambiguous: write {given}% or {number * 100:g}%")
    return number


def positive_percent(given: Any) -> float:
    return positive(percent(given))


def share(given: Any) -> float:
    number = percent(given)
    if not 0 <= number <= 100:
        raise ValueError(f"must be 0% to 100%, not {number:g}%")
    return number


def rating(given: Any) -> str:
    """A, B or C, or a percentage of A, as in "120%"."""
    text = str(given).strip().upper()
    if letter := re.fullmatch(r"(?:RAT(?:E|ING)[ _]?)?([ABC])", text):
        return letter[1]
    try:
        number = _number(text.removesuffix("%") if isinstance(given, str) else given)
    except ValueError:
        raise _wrong("A, B, C or a percentage of A, such as 120%", given) from None
    if 0.5 < number <= 10 and "%" not in text:
        raise ValueError(f"{given} is ambiguous: for that multiple of A, write {number * 100:g}%")
    if not 50 < number <= 1000:
        hint = f". For {number:g}% more, write {100 + number:g}%." if 0 < number <= 50 else ""
        raise ValueError(f"must be above 50% and at most 1000% of A, not {number:g}%{hint}")
    return f"{number:.12g}%"


def voltage_margin(given: Any) -> float:
    number = not_negative(given)
    if number >= 0.5:
        raise ValueError(f"is what the limits widen by in p.u., such as 0.05, and not {number:g}")
    return number


def label(given: Any) -> str:
    """A name, which may be a number, as a change table's are."""
    name = str(given) if isinstance(given, Integral) and given is not True else text(given)
    if not name.strip():
        raise _wrong("a name", given)
    return name.strip()


def switch(given: Any) -> bool:
    if isinstance(given, str):  # "no" would count as true
        raise _wrong("True or False", given)
    return bool(given)


def text(given: Any) -> str:
    if not isinstance(given, str | os.PathLike):
        raise _wrong("text", given)
    return os.fspath(given)


def one_of(choices: tuple[str, ...]) -> Callable[[Any], str]:
    def read(given: Any) -> str:
        if not (isinstance(given, str) and given in choices):
            raise _wrong(" or ".join(choices), given)
        return given

    return read


def names(given: Any) -> tuple[str, ...]:
    listed = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not all(isinstance(name, str) and name for name in listed):
        raise _wrong("a name or a list of names", given)
    return tuple(dict.fromkeys(listed))


def settings(given: Any) -> dict[str, Any]:
    try:
        return dict(given)
    except (TypeError, ValueError):
        raise _wrong("a dictionary of the solver's options", given) from None


def moment(given: Any) -> str:
    if isinstance(given, datetime):
        return given.isoformat(" ", "seconds" if given.second else "minutes")
    if not (isinstance(given, str | date) or type(given).__name__ == "datetime64"):
        raise _wrong("a time, such as '2020-07-17 18:00'", given)
    return str(given)


def zone(given: Any) -> str:
    try:
        return ZoneInfo(str(given)).key
    except (ValueError, LookupError, OSError):
        raise _wrong("the name of a time zone, such as Europe/Berlin or UTC", given) from None


def place(given: Any) -> str | Path:
    if not isinstance(given, str | os.PathLike):
        raise _wrong("a path", given)
    return given if isinstance(given, str) else Path(given)


def table(given: Any) -> Any:
    if is_frame(given):
        return given
    if not isinstance(given, str | os.PathLike):
        raise _wrong("a path or a pandas DataFrame", given)
    return place(given)


def tables(given: Any) -> tuple[Any, ...]:
    """One table, or several."""
    return tuple(map(table, given if isinstance(given, list | tuple) else [given]))


def data(given: Any) -> tuple[Any, ...]:
    """Tables, and mappings of values by name."""
    listed = given if isinstance(given, list | tuple) else [given]
    return tuple(flattened(each) if isinstance(each, Mapping) else table(each) for each in listed)


def is_frame(given: Any) -> bool:
    """Whether it is a pandas DataFrame, without the half second that importing pandas takes."""
    return any(
        kind.__name__ == "DataFrame" and kind.__module__.startswith("pandas")
        for kind in type(given).__mro__
    )


def described(given: Any) -> Any:
    """A value as a summary records it: a table or a case in memory is named, not copied."""
    if is_frame(given):
        return f"a DataFrame of {len(given)} rows"
    if isinstance(given, Mapping):
        return dict(given)
    if isinstance(given, os.PathLike):
        return os.fspath(given)
    return list(map(described, given)) if isinstance(given, list | tuple) else given


def _number(given: Any) -> float:
    if not isinstance(given, bool):
        with suppress(TypeError, ValueError, OverflowError):
            return float(given)
    raise _wrong("a number", given)


def _wrong(wanted: str, given: Any) -> ValueError:
    return ValueError(f"must be {wanted}, not {reprlib.repr(given)}")
