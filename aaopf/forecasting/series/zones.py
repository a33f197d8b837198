"""Time zones as files name them, and their offsets from UTC."""

import re
from contextlib import suppress
from datetime import timedelta, timezone, tzinfo
from functools import lru_cache
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

# Standard time, summer time, the hours that standard time is ahead of UTC, and a place with both.
_SEASONAL = (
    ("WET", "WEST", 0, "Europe/Lisbon"),
    ("GMT", "BST", 0, "Europe/London"),
    ("CET", "CEST", 1, "Europe/Berlin"),
    ("MEZ", "MESZ", 1, "Europe/Berlin"),
    ("EET", "EEST", 2, "Europe/Athens"),
    ("AST", "ADT", -4, "America/Halifax"),
    ("EST", "EDT", -5, "America/New_York"),
    ("CST", "CDT", -6, "America/Chicago"),
    ("MST", "MDT", -7, "America/Denver"),
    ("PST", "PDT", -8, "America/Los_Angeles"),
    ("AKST", "AKDT", -9, "America/Anchorage"),
    ("ACST", "ACDT", 9.5, "Australia/Adelaide"),
    ("AEST", "AEDT", 10, "Australia/Sydney"),
    ("NZST", "NZDT", 12, "Pacific/Auckland"),
)
_FIXED = {"HST": -10, "BRT": -3, "SAST": 2, "MSK": 3, "AWST": 8, "SGT": 8, "JST": 9, "KST": 9}
_FIXED["NEM"] = 10  # the market time of eastern Australia
_AMERICAN = {
    "E": "America/New_York",
    "C": "America/Chicago",
    "M": "America/Denver",
    "P": "America/Los_Angeles",
}
_SPELT_OUT = re.compile(
    r"(?:^|(?<=[(\[,:])|(?<=\bin)|(?<=\bus)|(?<=\btime)|(?<=\btimestamp)) ?"
    r"(eastern|central|mountain|pacific)(?: (standard|daylight|prevailing))?(?: time\b|(?=[)\]]|$))"
)
_UTC = re.compile(r"(?<![a-z])(?:utc|gmt) ?([-+\u2212]) ?(0?\d|1[0-4])(?::?([0-5]\d))?(?!\d)")
_PLACE = re.compile(r"[A-Z][A-Za-z]+(?:/[A-Z][-+\w]+)+", re.ASCII)


class Zone(NamedTuple):
    """A named zone. One such as CET may mean its fixed `offset`, or the local time of `region`."""

    name: str
    region: tzinfo | None  # whose clocks change with the season
    offset: int | None  # seconds ahead of UTC, if the name is taken literally

    @property
    def literal(self) -> tzinfo:
        assert self.offset is not None
        return timezone(timedelta(seconds=self.offset))


def words(title: str) -> list[str]:
    """The words of a title in lower case, however they were joined."""
    apart = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", " ", title)
    return re.findall(r"[^\W\d_]+", apart.lower())


@lru_cache(maxsize=2**10)
def zone_in(text: str) -> Zone | None:
    """The zone that a title or the end of a cell names."""
    for place in _PLACE.findall(text):
        with suppress(ValueError, LookupError, OSError):
            return Zone(place, ZoneInfo(place), None)
    said = [word.upper() for word in words(text)]
    if spelt := _SPELT_OUT.search(text.lower().replace("_", " ")):
        said.append(f"{spelt[1][0]}{(spelt[2] or 'p')[0]}T".upper())
    for standard, summer, _, place in _SEASONAL:
        if standard in said and summer in said:
            return Zone(f"{standard}/{summer}", ZoneInfo(place), None)
    for letter, place in _AMERICAN.items():
        if f"{letter}PT" in said or said[-1:] == [f"{letter}T"]:
            return Zone(place, ZoneInfo(place), None)
    if ahead := _UTC.search(text.lower()):
        seconds = 3600 * int(ahead[2]) + 60 * int(ahead[3] or 0)
        return Zone(ahead[0].upper(), None, seconds if ahead[1] == "+" else -seconds)
    if "GMT" in said or any(word.endswith("UTC") or word.startswith("UTC") for word in said):
        return Zone("UTC", None, 0)
    for *names, hours, place in _SEASONAL:
        for later, name in enumerate(names):
            if name in said:
                return Zone(str(name), ZoneInfo(place), round(3600 * (hours + later)))
    return next((Zone(name, None, 3600 * h) for name, h in _FIXED.items() if name in said), None)


def zone_of_cell(text: str) -> Zone | None:
    """In a column of zones, an offset may stand alone."""
    bare = re.fullmatch(r"([-+]?)(\d\d?(?::?\d\d)?)", text)
    return zone_in(f"UTC{bare[1] or '+'}{bare[2]}" if bare else text)


def offsets_on_clock(clock: NDArray[np.int64], zone: tzinfo) -> NDArray[np.float64]:
    """The offsets of local times, as [first or second pass, time]. NaN for a skipped time."""
    wall = _index(clock)
    passes = (np.full(len(clock), is_summer) for is_summer in (True, False))
    local = (wall.tz_localize(zone, ambiguous=each, nonexistent="NaT") for each in passes)
    return np.sort([(wall - each.tz_convert(None)).total_seconds() for each in local], 0)[::-1]


def offsets_at(instants: NDArray[np.int64], zone: tzinfo) -> NDArray[np.int64]:
    utc = _index(instants)
    wall = utc.tz_localize("UTC").tz_convert(zone).tz_localize(None)
    return np.asarray((wall - utc).total_seconds(), dtype=np.int64)


def _index(seconds: NDArray[np.int64]) -> Any:
    import pandas  # it takes half a second, which a file with no zone is spared

    return pandas.DatetimeIndex(seconds.astype("datetime64[s]"))
