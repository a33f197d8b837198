"""Tell from their titles and their first cells which columns give the time."""

import re
from collections.abc import Sequence

import numpy as np

from aaopf.files.sheets import normal
from aaopf.forecasting.series.dates import (
    DAY,
    HOUR,
    in_both_orders,
    is_clock,
    is_stamp,
    parse_stamp,
)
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
    "period": f"{_MARKET}(?:period|hour(?:ending|end|number))|he|hrend|deliveryhour|oprhr|position",
    "hour": "(?:utc|gmt)?hour|hr|stunde|h?ora|heure|hourbeginning|hourstarting|hourofday|hb",
    "minute": "minute|minutes",
    "interval": f"{_MARKET}interval|quarter|quarterhour|ptu|isp",
    "repeat": "dstflag|repeatedhour(?:flag)?|dst",
    "zone": "(?:timezone|tz|zeitzone)(?:from|start|von)?|(?:utc|gmt|tz|timezone)offset",
}
TIMES_OF_DAY = {"time", "period", "hour", "interval"}
_END_WORDS = {"end", "ending", "ended", "ende", "bis", "to", "until", "stop", "fin", "he"}
_START_WORDS = {"start", "starting", "begin", "beginning", "from", "von"}
_TARGET_WORDS = {"valid", "target", "delivery"}
_END = re.compile(
    r"(intervall?|period(en)?|hour|stunden|time|date)end|"
    r"^end(time|zeit|dat|of|interval|period|stamp)"
)
_ISSUED = re.compile(
    "publi|issue|creat|updat|evaluat|modif|revis|vintage|^run|posted|asof|erstellt|generated|made$|"
    "download|(run|init|initiali[sz]ation|ref|reference|base)(time|date)"
)
_WIDEST_OFFSET = 15 * HOUR  # between a local time and UTC


def part_of(title: str) -> str | None:
    """The part of a time that a title names, ignoring a zone or a format in brackets."""
    bare = words(title := re.sub(r"\(.*\)|\[.*\]", "", title))
    if len(bare) > 1 and zone_in(bare[-1]):
        bare.pop()
    if re.search(r"\d", title):
        return None
    return next((part for part, form in _PARTS.items() if re.fullmatch(form, "".join(bare))), None)


def says_end(title: str) -> bool:
    said = set(words(title))
    return bool(said & _END_WORDS or _END.search(normal(title))) and not said & _START_WORDS


def is_nem_title(title: str) -> bool:
    """Under these, Australia's market gives the ends of its periods, in UTC+10 all year."""
    return normal(title) in ("settlementdate", "intervaldatetime")


def says_issued(title: str) -> bool:
    """Whether it is about when the data was made, and not about the time that it describes."""
    return bool(_ISSUED.search(normal(title)))


def time_columns(
    titles: Sequence[str], rows: Sequence[Sequence[str]], is_dated: bool = False
) -> tuple[dict[str, int], set[int]]:
    """The column of each part of the time, and all the columns that hold times.

    `date` may hold the time of day too, `utc` the same times in UTC, and `time` a time of day.
    `issued` and `issued_time` say when a row was made. With `is_dated`, no column need have a date.
    """
    parts, stamps, clocks, undecided = _classified(titles, rows)
    is_dated = is_dated or parts.keys() >= {"year", "month", "day"}
    if stamps or is_dated:
        clocks += undecided
    else:
        stamps = dict.fromkeys(undecided, True)
    timing = {*parts.values(), *stamps, *clocks}
    counters = [parts[part] for part in ("period", "hour", "interval") if part in parts]
    issues = {k for k in (*stamps, *clocks) if says_issued(titles[k])}
    issues |= _untitled_issues(titles, rows, stamps, issues, [*counters, *clocks], is_dated)

    def rank(k: int) -> tuple[bool, ...]:
        title, is_timed = titles[k], stamps.get(k, True)
        is_named = part_of(title) == ("time" if is_timed else "date")
        is_named |= not _TARGET_WORDS.isdisjoint(words(title))
        return k in issues, not is_timed, says_end(title), says_utc(title), not is_named

    if ranked := [k for k in sorted(stamps, key=rank) if not (is_dated and k in issues)]:
        parts["date"], *others = ranked
        own = titles[ranked[0]]
        # SPP's `Interval` is the local time of its `GMTIntervalEnd`.
        is_open = part_of(own) != "time" and _START_WORDS.isdisjoint(words(own))
        for k in (k for k in others if rank(k)[:2] == rank(ranked[0])[:2] and stamps[k]):
            is_alike = is_open or says_end(titles[k]) == says_end(own)
            if is_alike and says_utc(titles[k]) and not says_utc(own):
                parts.setdefault("utc", k)
    if clocks and not (issues >= set(clocks) and counters):
        parts["time"] = min(clocks, key=rank)
    # A time in UTC goes with a date in UTC, if there is one. A local date turns at another hour.
    in_utc = [k for k in ranked if says_utc(titles[k]) and k not in issues]
    if in_utc and not stamps[ranked[0]] and "time" in parts and says_utc(titles[parts["time"]]):
        parts["date"] = in_utc[0]
    others = sorted(issues - {*parts.values()}, key=lambda k: not says_utc(titles[k]))
    for k in [k for k in others if k in stamps][:1]:
        parts["issued"] = k
        for clock in (j for j in others if j in clocks and not stamps[k]):
            parts.setdefault("issued_time", clock)
    return (parts, timing) if is_dated or ranked else ({}, set())


def _classified(
    titles: Sequence[str], rows: Sequence[Sequence[str]]
) -> tuple[dict[str, int], dict[int, bool], list[int], list[int]]:
    """The columns of four kinds: known by title alone, dates, times of day, and either of those.

    Each column of dates comes with whether it has times too.
    """
    parts: dict[str, int] = {}
    stamps, clocks, undecided = dict[int, bool](), list[int](), list[int]()
    for k, title in enumerate(titles):
        cells, part = [row[k] for row in rows if k < len(row) and row[k]], part_of(title)
        first = cells[0] if cells and normal(title) != "name" else ""
        is_issue_hour = says_issued(title) and "hour" in words(title) and first.isdecimal()
        if is_issue_hour or (part not in ("period", "hour", "zone") and is_clock(first)):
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
    return parts, stamps, clocks, undecided


def _untitled_issues(
    titles: Sequence[str],
    rows: Sequence[Sequence[str]],
    stamps: dict[int, bool],
    issues: set[int],
    of_the_day: Sequence[int],
    is_dated: bool,
) -> set[int]:
    """The columns that hold times of issue by their values: they do not keep step with the others.

    `stamps` says which columns of dates have times too, and `of_the_day` are those of times alone.
    """
    columns = [k for k in stamps if k not in issues]
    of_the_day = [k for k in of_the_day if k not in issues]
    needed = max([0, *columns, *of_the_day])
    rows = [row for row in rows if len(row) > needed and all(is_stamp(row[k]) for k in columns)]
    if not rows or len(columns) + is_dated < 2:
        return set()
    seconds = {k: in_both_orders([parse_stamp(row[k]) for row in rows]) for k in columns}
    count = {k: len({row[k] for row in rows}) for k in columns}
    gap = {
        k: np.diff(np.unique(seconds[k][~np.isnan(seconds[k])])).min(initial=DAY) for k in columns
    }

    def is_issue(k: int, other: int) -> bool:
        leads = [lead for lead in seconds[other] - seconds[k] if not np.isnan(lead).any()]
        if stamps[k] != stamps[other] or not leads:
            return False
        lead = min(leads, key=lambda lead: np.abs(lead).max())
        if not stamps[k]:  # two dates, of which one may be in UTC or be that of the period's end
            is_alike = says_utc(titles[k]) == says_utc(titles[other])
            is_target = not {"forecast", *_TARGET_WORDS}.isdisjoint(words(titles[other]))
            may_be = is_target or (part_of(titles[k]) != "date" and not says_end(titles[other]))
            return is_alike and may_be and lead.min() > 0
        if 1 in (count[k], count[other]) and max(count[k], count[other]) > 2:
            return count[k] == 1
        fine, coarse = sorted((k, other), key=gap.__getitem__)
        if count[fine] == len(rows) and gap[fine] <= 3 * HOUR < gap[coarse]:
            return k == coarse  # such as a daily stamp beside hours
        is_far = lead.min() > _WIDEST_OFFSET + DAY * says_end(titles[other])
        return bool(is_far or (np.ptp(lead) > HOUR and np.median(lead) > 0))

    found = {k for k in columns if any(is_issue(k, other) for other in columns if other != k)}
    if is_dated or not all(stamps[k] for k in columns):
        for k in (k for k in columns if stamps[k]):  # it stands still while the time of day moves
            if len({tuple(row[j] for j in (k, *of_the_day)) for row in rows}) > 1.5 * count[k]:
                found.add(k)
    return found


def _suits(part: str, cells: Sequence[str]) -> bool:
    """Whether the cells fit that part: a source too may be titled `DST` or `Quarter`."""
    if part == "zone":
        return all(map(zone_of_cell, cells))
    if part == "repeat":
        return all(cell.lower() in ("y", "n", "yes", "no", "true", "false") for cell in cells)
    return part != "interval" or all(cell.isdecimal() and int(cell[:9]) for cell in cells)


def says_utc(title: str) -> bool:
    zone = zone_in(title)
    return zone is not None and zone.name == "UTC"
