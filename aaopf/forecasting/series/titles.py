"""Tell from their titles and their first cells which columns give the time."""

import re
from collections.abc import Sequence

from aaopf.files.sheets import normal
from aaopf.forecasting.series.dates import is_clock, is_stamp, parse_stamp
from aaopf.forecasting.series.units import unit_alone
from aaopf.forecasting.series.zones import words, zone_in, zone_of_cell

_MARKET = "(?:delivery|settlement|trading|trade|operating|oper|opr|market|local|data)?"
# Each part of a time, and the titles that its column may have.
_PARTS = {
    "time": "time|timestamp|datetime|start|starttime|intervalstart|snapshot|uhrzeit|timeofday",
    "date": f"{_MARKET}date|datum|(?:delivery|trading|operating|oper|market)day|oprdt",
    "year": "year|jahr",
    "month": "month|monat",
    "day": "day|tag",
    "period": f"{_MARKET}(?:period|hour(?:ending|end|number))|he|hrend|deliveryhour|oprhr",
    "hour": "hour|hr|stunde|h?ora|heure|hourbeginning|hourstarting|hourofday|hb",
    "minute": "minute|minutes",
    "interval": f"{_MARKET}interval|quarter|quarterhour|ptu|isp",
    "repeat": "dstflag|repeatedhour(?:flag)?|dst",
    "zone": "(?:timezone|tz|zeitzone)(?:from|start|von)?|(?:utc|gmt|tz|timezone)offset",
}
_END_WORDS = {"end", "ending", "ended", "ende", "bis", "to", "until", "stop", "fin", "he"}
_START_WORDS = {"start", "starting", "begin", "beginning", "from", "von"}
_END = re.compile(
    r"(intervall?|period(en)?|hour|stunden|time|date)end|"
    r"^end(time|zeit|dat|of|interval|period|stamp)"
)
_OF_THE_FILE = re.compile("publi|issue|creat|updat|evaluat|modif|revis|vintage|^run|posted|asof")


def part_of(title: str) -> str | None:
    """What is in brackets is a zone or a format."""
    bare = words(re.sub(r"\(.*\)|\[.*\]", "", title))
    if len(bare) > 1 and zone_in(bare[-1]):
        bare.pop()
    if re.search(r"\d", re.sub(r"\(.*\)|\[.*\]", "", title)):
        return None
    return next((part for part, form in _PARTS.items() if re.fullmatch(form, "".join(bare))), None)


def says_end(title: str) -> bool:
    said = set(words(title))
    return bool(said & _END_WORDS or _END.search(normal(title))) and not said & _START_WORDS


def time_columns(
    titles: Sequence[str], rows: Sequence[Sequence[str]]
) -> tuple[dict[str, int], set[int]]:
    """The column of each part of the time, and all the columns that hold times.

    `date` may hold the time of day too, `utc` the same times in UTC, and `time` a time of day.
    """
    parts: dict[str, int] = {}
    stamps, clocks, undecided = dict[int, bool](), list[int](), list[int]()
    for k, title in enumerate(titles):
        cells, part = [row[k] for row in rows if k < len(row) and row[k]], part_of(title)
        first = cells[0] if cells and normal(title) != "name" else ""
        if part not in ("period", "hour", "zone") and is_clock(first):
            clocks.append(k)
        elif is_stamp(first) and not is_clock(first) and (k == 0 or part or not first.isdigit()):
            stamps[k] = any(is_stamp(cell) and parse_stamp(cell).seconds for cell in cells)
        elif part == "date":
            stamps[k] = False
        elif part == "time" or (
            says_end(title) and re.fullmatch(r"[3-5]\d{4}\.\d+", first) and not k
        ):
            undecided.append(k)
        elif part and _suits(part, cells):
            parts.setdefault(part, k)
        elif re.fullmatch("(value)?units?|einheit", normal(title)) and unit_alone(first):
            parts.setdefault("unit", k)
    if stamps or parts.keys() >= {"year", "month", "day"}:
        clocks += undecided
    else:
        stamps = dict.fromkeys(undecided, True)

    def rank(k: int) -> tuple[bool, ...]:
        title = titles[k]
        is_of_the_file = bool(_OF_THE_FILE.search(normal(title)))
        is_timed, is_named = stamps.get(k, True), part_of(title) == "time"
        return is_of_the_file, not is_timed, says_end(title), _is_utc(title), not is_named

    timing = {*parts.values(), *stamps, *clocks}
    is_dated = parts.keys() >= {"year", "month", "day"}
    if ranked := [k for k in sorted(stamps, key=rank) if not (is_dated and rank(k)[0])]:
        parts["date"], *others = ranked
        own = titles[ranked[0]]
        # SPP's `Interval` is the local time of its `GMTIntervalEnd`.
        is_open = part_of(own) != "time" and _START_WORDS.isdisjoint(words(own))
        for k in (k for k in others if rank(k)[:2] == rank(ranked[0])[:2] and stamps[k]):
            is_alike = is_open or says_end(titles[k]) == says_end(own)
            if is_alike and _is_utc(titles[k]) and not _is_utc(own):
                parts.setdefault("utc", k)
    if clocks and not (min(map(rank, clocks))[0] and parts.keys() & {"period", "hour"}):
        parts["time"] = min(clocks, key=rank)
    return (parts, timing) if is_dated or ranked else ({}, set())


def _suits(part: str, cells: Sequence[str]) -> bool:
    """A source or a unit may have a title such as `DST` or `Quarter`."""
    if part == "zone":
        return all(map(zone_of_cell, cells))
    if part == "repeat":
        return all(cell.lower() in ("y", "n", "yes", "no", "true", "false") for cell in cells)
    return part != "interval" or all(cell.isdecimal() and int(cell[:9]) for cell in cells)


def _is_utc(title: str) -> bool:
    zone = zone_in(title)
    return zone is not None and zone.name == "UTC"
