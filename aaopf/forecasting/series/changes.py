"""The hour that the clocks skip in spring, and the one that they repeat in autumn."""

from datetime import tzinfo
from zoneinfo import ZoneInfo

import numpy as np

from aaopf.forecasting.series.dates import DAY, HOUR
from aaopf.forecasting.series.times import Flags, Integers, is_clock_change
from aaopf.forecasting.series.zones import Zone, offsets_on_clock

# Europe's clocks all go back at 01:00 UTC, so the hour that repeats tells the zone.
_REPEATING = {1: "Europe/London", 2: "Europe/Berlin", 3: "Europe/Athens"}
_SUNDAY = 3  # of the days since 1970, modulo 7


def changing(clock: Integers, zone: tzinfo | None, forward: bool) -> Flags:
    """Which times the clocks skip, or else repeat. With no zone, those of any common zone."""
    found = np.zeros(len(clock), dtype=bool)
    if zone:
        first, second = offsets_on_clock(clock, zone)
        return np.asarray(np.isnan(first) if forward else first > second)
    nights = np.flatnonzero((clock // DAY % 7 == _SUNDAY) & (clock % DAY < 4 * HOUR))
    times, place = np.unique(clock[nights], return_inverse=True)
    found[nights] = np.array([is_clock_change(time, forward) for time in times], dtype=bool)[place]
    return found


def later_passes(clock: Integers, keys: Integers, rank: Integers) -> Flags:
    """The rows that repeat an earlier row's time and key."""
    order = np.lexsort((rank, keys, clock))
    again = np.zeros(len(clock), dtype=bool)
    again[order[1:]] = (np.diff(clock[order]) == 0) & (np.diff(keys[order]) == 0)
    return again


def starts_of(ends: Integers, lengths: Integers, again: Flags, zone: tzinfo | None) -> Integers:
    """The local start of each period, from its end.

    A period that ends as the clocks change may end on either clock: in autumn at 01:00, 01:00 and
    02:00 (EIA), or 01:00, 02:00 and 02:00 (ERCOT). With no zone, hourly clocks change at 02:00.
    """
    on_the_hour, hour = (ends % HOUR == 0) & (lengths <= HOUR), ends % DAY // HOUR
    forward = on_the_hour & changing(ends - HOUR, zone, True) & ~np.isin(ends - HOUR, ends)
    back = on_the_hour & again & changing(ends, zone, False)
    if not zone:
        is_hourly, months = lengths == HOUR, ends.astype("datetime64[s]").astype("datetime64[M]")
        forward &= np.isin(ends - HOUR - lengths, ends) & (~is_hourly | (hour <= 3))
        latest = np.where(months.astype(int) % 12 == 10, 1, 2)  # November's is North America's
        back &= np.where(is_hourly, hour <= latest, np.isin(ends + lengths, ends[again]))
    return ends - lengths - HOUR * forward + HOUR * back


def literal_or_local(zone: Zone, clock: Integers, again: Flags) -> tuple[tzinfo, str]:
    """Read a name such as CET as a fixed offset or as local time, with a warning if it matters."""
    if zone.region is None or zone.offset is None:
        return zone.region or zone.literal, ""
    times = np.unique(clock)
    first, second = offsets_on_clock(times, zone.region)
    known = first[~np.isnan(first)]
    if (known == zone.offset).all() and not again.any() and (first == second).all():
        return zone.region, ""
    skipped = np.isnan(first).any() and changing(times - 1, zone.region, True).any()
    if skipped:
        is_local = False
    elif changing(clock[again], zone.region, False).any() or (np.diff(known) > 0).any():
        is_local = True
    else:  # Europeans write CET in any season. American and Australian markets mean what they say.
        is_local = str(zone.region).startswith("Europe") and not (np.diff(known) < 0).any()
    if is_local:
        return zone.region, f"{zone.name} was read as the local time of {zone.region}"
    return zone.literal, f"{zone.name} was read as {zone.literal} in every season"


def zone_that_repeats(clock: int, is_flagged: bool) -> tzinfo | None:
    """Guess the zone from the hour that repeats. A column that flags that hour means ERCOT."""
    name = "America/Chicago" if is_flagged else _REPEATING.get(clock % DAY // HOUR)
    zone = ZoneInfo(name) if name else None
    return zone if zone and changing(np.array([clock]), zone, False)[0] else None
