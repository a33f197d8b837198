"""One series, written in every convention across both clock changes, reads back the same."""

from functools import cache
from itertools import cycle, product
from math import inf

import numpy as np
import pandas as pd
import pytest

from aaopf.forecasting.series import read_actuals, read_forecasts

SITES = {"wind": inf, "load": inf}
CHANGES = {
    "Europe/Berlin": ("2024-03-31", "2024-10-27"),
    "America/Chicago": ("2024-03-10", "2024-11-03"),
    "Australia/Sydney": ("2024-10-06", "2024-04-07"),
}
BOTH_NAMES = {
    "Europe/Berlin": "CET/CEST",
    "America/Chicago": "CPT",
    "Australia/Sydney": "AEST/AEDT",
}
STAMPS = "start", "end", "end on the old clock", "span", "date and time", "24:00", "period"
ENDS_ON_THE_OLD_CLOCK = "end on the old clock", "24:00"
ZONES = "option", "title", "cell", "column", "offset", "UTC"
# So many to the MW, and whether it is energy.
UNITS = {"MW": (1, False), "kW": (1e3, False), "MWh": (1, True), "GWh": (1e-3, True)}
LAYOUTS = "plain", "row of units", "time last", "semicolons", "newest first", "long"


def time_columns(starts, step, stamp, zone):
    """The titles and cells of the time, by pandas' knowledge of the clocks."""
    place = str(starts.tz)
    starts = starts.tz_convert("UTC") if zone == "UTC" else starts
    shown = starts + step if stamp == "end" else starts
    wall = shown.tz_localize(None) + step * int(stamp in ENDS_ON_THE_OLD_CLOCK)
    tail = shown.strftime({"offset": "%z", "cell": " %Z"}.get(zone, ""))
    said = {"title": f" ({BOTH_NAMES[place]})", "UTC": " (UTC)"}.get(zone, "")
    columns = {"Time Zone": shown.strftime("%Z")} if zone == "column" else {}
    if stamp == "period":
        numbers = (starts - starts.normalize()) // step + 1
        return {"Date" + said: wall.strftime("%Y-%m-%d"), "Period": numbers, **columns}
    if stamp == "span":
        ends = (wall + step).strftime("%d.%m.%Y %H:%M")
        spans = wall.strftime("%d.%m.%Y %H:%M") + tail + " - " + ends + tail
        return {"MTU" + said: spans, **columns}
    if stamp in ("date and time", "24:00"):
        clock = wall.strftime("%H:%M")
        clock = clock.str.replace("00:00", "24:00") if stamp == "24:00" else clock
        return {"Date": starts.strftime("%Y-%m-%d"), "Time" + said: clock + tail, **columns}
    title = "Time" if stamp == "start" else "Interval End"
    return {title + said: wall.strftime("%Y-%m-%d %H:%M") + tail, **columns}


def written(times, mw, hours, unit, layout):
    factor, is_energy = UNITS[unit]
    values = (mw * factor * hours**is_energy).round(9).astype(str).tolist()
    titles, stamps = list(times), [list(map(str, row)) for row in zip(*times.values(), strict=True)]
    pairs = list(zip(stamps, values, strict=True))
    header = [*titles, *(f"{name} [{unit}]" for name in SITES)]
    rows = [[*stamp, *own] for stamp, own in pairs]
    if layout == "long":
        header = [*titles, "Type", "Value", "Unit"]
        rows = [[*t, *each, unit] for t, own in pairs for each in zip(SITES, own, strict=True)]
    elif layout == "row of units":
        header, rows = [*titles, *SITES], [[""] * len(titles) + [unit, unit], *rows]
    elif layout == "time last":
        header = ["Area", *header[-2:], *titles]
        rows = [["North", *own, *stamp] for stamp, own in pairs]
    elif layout == "newest first":
        rows.reverse()
    elif layout == "semicolons":
        rows = [[*stamp, *(value.replace(".", ",") for value in own)] for stamp, own in pairs]
        return "Grid data\n\n" + "\n".join(map(";".join, [header, *rows]))
    return "\n".join(map(",".join, [header, *rows]))


@cache
def around_both_changes(place, minutes, clock):
    """The starts of the periods of each change's day, and of the day before."""
    days = sorted(map(pd.Timestamp, CHANGES[place]))
    one, step = pd.Timedelta(days=1), f"{minutes}min"
    first, second = (pd.date_range(day - one, day + one, freq=step, tz=clock)[:-1] for day in days)
    return first.append(second)


@pytest.mark.parametrize(
    ("stamp", "zone"),
    [
        (stamp, zone)
        for stamp, zone in product(STAMPS, ZONES)
        if stamp != "period" or zone not in ("cell", "offset")  # a number carries no zone
    ],
)
def test_a_series_reads_back_the_same(write, stamp, zone):
    random = np.random.default_rng([STAMPS.index(stamp), ZONES.index(zone)])
    clocks = []
    for place, minutes in zip(CHANGES, random.permutation([60, 60, 30]).tolist(), strict=True):
        starts = around_both_changes(place, minutes, "UTC" if zone == "UTC" else place)
        starts = starts.tz_convert(place)
        step = pd.Timedelta(minutes=minutes)
        clocks.append((place, minutes, starts, time_columns(starts, step, stamp, zone)))
    # Offsets alone do not tell on which clock the period after a change starts.
    is_local = zone != "UTC" and (zone != "offset" or stamp not in ENDS_ON_THE_OLD_CLOCK)
    for layout, unit in zip(LAYOUTS, cycle(random.permutation(list(UNITS)).tolist())):
        place, minutes, starts, times = clocks[random.integers(len(clocks))]
        mw = random.uniform(10, 900, (len(starts), 2)).round(1)
        path = write("f.csv", written(times, mw, minutes / 60, unit, layout))
        case, option = (unit, layout, place, minutes), place if zone == "option" else None

        read = read_forecasts(path, SITES, timezone=option)
        assert read.times.instants.tolist() == seconds(starts), case
        assert np.allclose(read.values, mw), case
        if is_local:
            assert read.times.clock.tolist() == seconds(starts.tz_localize(None)), case
        if layout == "plain":
            assert np.allclose(read_actuals(path, read, SITES, timezone=option).values, mw), case


def seconds(times):
    return times.as_unit("s").asi8.tolist()
