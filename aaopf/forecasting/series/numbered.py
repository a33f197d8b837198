"""The time of day from columns that count periods, hours or minutes."""

import re
from collections.abc import Sequence
from datetime import tzinfo

import numpy as np

from aaopf.files.sheets import normal
from aaopf.files.text import quoted
from aaopf.forecasting.series.changes import changing
from aaopf.forecasting.series.dates import DAY, HOUR
from aaopf.forecasting.series.timed_rows import Table
from aaopf.forecasting.series.times import Integers, date_label, is_clock_change
from aaopf.forecasting.series.zones import offsets_at, offsets_on_clock

_ZERO_DECIMALS = re.compile(r"[.,]0+$")
_COUNT = re.compile(r"(?:he? ?)?(\d{1,4})(?::00){0,2} ?(?:dst|[*abdx])?", re.ASCII | re.IGNORECASE)
_PERIOD_MINUTES = (60, 30, 15, 10, 5, 1)  # the lengths that markets and meters number
_MOST_IN_AN_HOUR = 12


def without_decimals(texts: Sequence[str]) -> list[str]:
    """Programs that hold every column as floats write the year as 2020.0."""
    whole = {text: _ZERO_DECIMALS.sub("", text) for text in set(texts)}
    return [whole[text] for text in texts]


def numbered_seconds(
    table: Table, days: Integers, zone: tzinfo | None, notes: list[str]
) -> tuple[Integers, Integers]:
    """Each row's start on the wall clock, and its number, which orders a repeated hour."""
    parts = dict(table.header.parts)
    if "period" in parts and "hour" in parts and "interval" not in parts:
        is_of_the_hour = "period" in normal(table.header.titles[parts["period"]])
        if is_of_the_hour and counts(table, parts["period"], 1, 25 * 60).max() <= _MOST_IN_AN_HOUR:
            parts["interval"] = parts.pop("period")
    if "period" not in parts and "hour" not in parts:
        parts["period"] = parts.pop("interval")
    within = _within_the_hour(table, parts, notes)
    if "period" in parts:
        numbers = counts(table, parts["period"], 1, 2500)
        title = normal(table.header.titles[parts["period"]])
        is_hours = not re.search("period|interval|quarter|ptu|isp|position", title)
        if is_hours and not (numbers % 100).any():  # 100 to 2400
            numbers //= 100
        if is_hours:
            numbers = _hours_in_order(numbers, days, zone, table, parts["period"], notes)
        starts = _period_starts(numbers, days, is_hours, zone, table, notes)
        return starts + within * (is_hours or numbers.max() <= 25), numbers
    hours = counts(table, parts["hour"], 0, 25)
    # A last row of 24:00, after rows such as 23:45, is a time and not the 24th hour.
    is_a_time = within.any() and not within[hours >= 24].any()
    if hours.min() > 0 and hours.max() >= 24 and not is_a_time:
        if "minute" in parts:
            notes.append(f"{table.origin}: its hours run from 1 to 24, so hour 1 starts at 00:00")
        hours = _hours_in_order(hours, days, zone, table, parts["hour"], notes)
        return _period_starts(hours, days, True, zone, table, notes) + within, hours
    return hours * HOUR + within, hours


def counts(table: Table, k: int, least: int, most: int) -> Integers:
    texts, numbers = without_decimals(table.texts(k)), {}
    for text in dict.fromkeys(texts):
        if not ((found := _COUNT.fullmatch(text)) and least <= int(found[1]) <= most):
            cause = f"{table.header.titles[k]} is {quoted(text)}, not a whole number from {least}"
            raise table.origin.error(table.lines[texts.index(text)], f"{cause} to {most}")
        numbers[text] = int(found[1])
    return np.array([numbers[text] for text in texts], dtype=np.int64)


def _within_the_hour(table: Table, parts: dict[str, int], notes: list[str]) -> Integers:
    if "minute" in parts:
        minutes = counts(table, parts["minute"], 0, 60)
        if minutes.max() == 60 and minutes.min() > 0:
            notes.append(f"{table.origin}: its minutes run to 60, so they end their periods")
            minutes -= np.gcd.reduce(minutes)
        return minutes * 60
    if "interval" in parts:
        numbers = counts(table, parts["interval"], 1, 25 * 60)
        if (most := int(numbers.max())) > _MOST_IN_AN_HOUR:  # they count through the day
            step = next(minutes for minutes in _PERIOD_MINUTES if most * minutes <= 25 * 60)
            return (numbers - 1) * step % 60 * 60
        step = next(minutes for minutes in _PERIOD_MINUTES if most * minutes <= 60)
        return (numbers - 1) * step * 60
    return np.zeros(len(table.lines), dtype=np.int64)


def _hours_in_order(
    hours: Integers, days: Integers, zone: tzinfo | None, table: Table, k: int, notes: list[str]
) -> Integers:
    """Hour 25 is a long day's last in some markets, and its repeated hour in others.

    The order of the rows may tell, or a spring day that skips a number. Otherwise the title does.
    """
    if hours.max() != 25:
        return hours
    hours, title = hours.copy(), table.header.titles[k]
    numbers = {day: set(hours[days == day].tolist()) for day in np.unique(days).tolist()}
    springs = [
        24 in own
        for day, own in numbers.items()
        if len(own) == 23 and changing(day * DAY + np.arange(24) * HOUR, zone, True).any()
    ]
    for day in (day for day, own in numbers.items() if 25 in own):
        rows = days == day
        twice = changing(day * DAY + np.arange(24) * HOUR, zone, False)
        if not twice.any():
            continue
        last = int(twice.argmax()) + 1  # the hour that repeats, by its end
        listed = list(dict.fromkeys(hours[rows].tolist()))
        at = listed.index(25)
        beside = sorted(listed[max(at - 1, 0) : at + 2])
        if is_repeat := beside == [last, last + 1, 25] or (not zone and beside == [3, 4, 25]):
            last = beside[0]
        else:
            is_repeat = springs[0] if springs else normal(title) == "oprhr"
            if not springs:
                taken = f"the second pass of hour {last}" if is_repeat else "the day's last hour"
                notes.append(
                    f"{table.origin}: hour 25 of {date_label(day)} was read as {taken}. If it "
                    f"repeats hour {last}, put its row there. If not, title the column `Period`."
                )
        if is_repeat:
            hours[rows] = np.where(hours[rows] == 25, last + 1, hours[rows] + (hours[rows] > last))
    return hours


def _period_starts(
    periods: Integers,
    days: Integers,
    is_hours: bool,
    zone: tzinfo | None,
    table: Table,
    notes: list[str],
) -> Integers:
    distinct, day_of = np.unique(days, return_inverse=True)
    last = np.zeros(len(distinct), dtype=np.int64)
    np.maximum.at(last, day_of, periods)
    usual = int(np.sort(last)[len(last) // 2])
    step = next((60 * m for m in _PERIOD_MINUTES if usual * m <= 25 * 60), 60)
    if usual * step < DAY - HOUR and not is_hours:
        notes.append(
            f"{table.origin}: a day has {usual} periods, which were taken to be "
            f"{step // 60} minutes long. If they are not, give a column `time`."
        )
    starts = (periods - 1) * step
    if zone:
        midnights = np.concatenate([distinct, distinct + 1]) * DAY
        # Where the clocks skip midnight, the day starts on the offset of the evening before.
        before, after = np.split(offsets_on_clock(midnights - 1, zone)[1].astype(np.int64), 2)
        for k in np.flatnonzero(before != after):
            rows, length = day_of == k, DAY + before[k] - after[k]
            # Periods count the time since midnight. Hours may instead skip or repeat a number.
            if last[k] * step == length or (not is_hours and last[k] * step != DAY):
                instants = distinct[k] * DAY - before[k] + starts[rows]
                starts[rows] += offsets_at(instants, zone) - before[k]
    else:
        for k in np.flatnonzero(np.abs(last * step - DAY) == HOUR):
            # The file does not say when the clocks changed. Most places change them at 02:00.
            if is_clock_change(distinct[k] * DAY + 2 * HOUR, forward=last[k] * step < DAY):
                notes.append(
                    f"{table.origin}: {date_label(distinct[k])} has {last[k]} periods, so its "
                    "clocks were taken to change at 02:00"
                )
                starts[(day_of == k) & (starts >= 2 * HOUR)] += DAY - last[k] * step
    if (starts >= DAY).any():
        row = int((starts >= DAY).argmax())
        cause = f"period {periods[row]} is past the end of a day of {DAY // step} periods"
        raise table.origin.error(table.lines[row], cause)
    return starts
