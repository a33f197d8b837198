"""The periods of a time series: when each starts, and how long they are."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import datetime, timedelta, timezone, tzinfo
from functools import cached_property
from math import gcd

import numpy as np
from numpy.typing import NDArray

from aaopf.errors import InputError
from aaopf.forecasting.series.dates import DAY, HOUR, parse_option
from aaopf.forecasting.series.zones import offsets_at

Integers = NDArray[np.int64]
Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]
# Clocks change on the first Sunday from each of these months and days.
_FORWARD = ((3, 8), (3, 25), (9, 24), (10, 1))
_BACK = ((4, 1), (10, 25), (11, 1))
_RUN = 3  # equal steps in a row, which show a resolution and not a few missing rows


@dataclass(frozen=True, eq=False)
class Times:
    """The starts of periods of one length, in order. There may be gaps between them."""

    clock: Integers  # seconds since 1970 on the wall clock
    offsets: Integers | None  # seconds ahead of UTC, if the file gave them
    step: int  # seconds
    zone: tzinfo | None = None  # if the offsets come from the name of one

    def __len__(self) -> int:
        return len(self.clock)

    @property
    def hours(self) -> float:
        return self.step / HOUR

    @cached_property
    def instants(self) -> Integers:
        return self.clock if self.offsets is None else self.clock - self.offsets

    @cached_property
    def days(self) -> Integers:
        """The day of each period on the wall clock, counted from 1970."""
        return np.maximum.accumulate(self.clock // DAY)

    @cached_property
    def day_starts(self) -> Integers:
        """The instant of the midnight before each period."""
        first = np.searchsorted(self.days, self.days)
        return self.instants[first] - self.clock[first] % DAY

    @cached_property
    def labels(self) -> list[str]:
        return [self.label(k) for k in range(len(self))]

    def label(self, k: int, later: int = 0) -> str:
        """The start of period k, or a time some seconds later, as results write it."""
        offset = None if self.offsets is None else int(self.offsets[k])
        return label(int(self.clock[k]) + later, offset)

    def take(self, rows: Integers) -> "Times":
        offsets = None if self.offsets is None else self.offsets[rows]
        return replace(self, clock=self.clock[rows], offsets=offsets)

    def in_zone(self, zone: tzinfo | None) -> "Times":
        """The same instants on the clocks of another zone, if one is given."""
        if zone is None or self.offsets is None:
            return self
        offsets = offsets_at(self.instants, zone)
        return Times(self.instants + offsets, offsets, self.step, zone)

    def on_day(self, day: int, count: int = 1) -> Integers:
        return np.arange(*np.searchsorted(self.days, (day, day + count)))

    def containing(self, instants: Integers) -> Integers:
        """The period that each instant falls in, or -1."""
        rows = np.searchsorted(self.instants, instants, side="right") - 1
        return np.where(instants < self.instants[rows] + self.step, rows, -1)

    def find(self, time: object, origin: object) -> int:
        """The period that starts at the `--time` given."""
        clock, offset = parse_option(time, "--time")
        if offset is None:
            found = np.flatnonzero(self.clock == clock)
        elif self.offsets is None:
            raise InputError(f"{origin}: its times have no offset, so give --time without one")
        else:
            found = np.flatnonzero(self.instants == clock - offset)
        if len(found) > 1:
            both = " or ".join(self.label(k) for k in found.tolist())
            raise InputError(f"{origin}: the clocks go back at that time. Give --time as {both}.")
        if not len(found):
            raise InputError(f"{origin}: no period starts at {label(clock, offset)}. {self.span()}")
        return int(found[0])

    def chosen(self, time: str | None, origin: object) -> Integers:
        """The periods of `--time`: all, one, or those of START..END with both ends."""
        if time is None:
            return np.arange(len(self))
        start, is_span, end = (part.strip() for part in time.partition(".."))
        if not is_span:
            return np.array([self.find(time, origin)])
        first = self.find(start, origin) if start else 0
        last = self.find(end, origin) if end else len(self) - 1
        if last < first:
            raise InputError(f"--time ends at {self.label(last)}, before {self.label(first)}")
        return np.arange(first, last + 1)

    def span(self) -> str:
        return f"Its times run from {self.label(0)} to {self.label(-1)}."

    def require_same_clock(self, other: "Times", origin: object) -> None:
        if (self.offsets is None) != (other.offsets is None):
            raise InputError(
                f"{origin}: its times, such as {self.label(0)}, cannot be matched with times such "
                f"as {other.label(0)}. Give --timezone for the times that have no offset."
            )


def label(clock: int, offset: int | None = None) -> str:
    zone = None if offset is None else timezone(timedelta(seconds=offset))
    moment = datetime(1970, 1, 1, tzinfo=zone) + timedelta(seconds=int(clock))
    return moment.isoformat(" ", "seconds" if moment.second else "minutes")


def in_minutes(steps: Iterable[int]) -> str:
    return " and ".join(f"{step / 60:g}" for step in steps) + " minutes"


def date_label(day: int) -> str:
    return str(np.datetime64(int(day), "D"))


def usual_step(instants: Integers, first_clock: int) -> int:
    """The length of the periods that start at these times, which are sorted and distinct."""
    steps, counts = np.unique(np.diff(instants), return_counts=True)
    if not len(steps):
        return HOUR
    if counts.max() > 1:
        return int(steps[counts.argmax()])
    # No step repeats, so these may be a few periods picked from a day: 07:00 and 18:00 are hours.
    return gcd(*map(int, steps), DAY, first_clock // HOUR * HOUR)


def row_lengths(starts: Integers, step: int) -> Integers:
    """How long each row lasts, in a file whose resolution may change. `step` is the usual one."""
    apart = np.diff(starts)
    if not len(apart) or (apart == step).all():
        return np.full(len(starts), step)
    opens = np.flatnonzero(np.diff(apart, prepend=0))
    counts, steps = np.diff(opens, append=len(apart)), apart[opens]
    # A resolution divides the hour, and its rows keep to the hour's parts. Two start or end a file.
    is_outer = (opens == 0) | (opens == opens[-1])
    is_run = (counts + is_outer >= _RUN) & (HOUR % steps == 0) & (starts[opens] % steps == 0)
    is_run |= steps == step
    if not is_run.any():
        return np.full(len(starts), step)
    run = np.searchsorted(opens[is_run], np.arange(len(starts)), side="right") - 1
    lengths = steps[is_run][run.clip(0)]
    if step > HOUR:  # such periods are an hour longer or shorter when the clocks change
        lengths[:-1] = np.where(np.abs(apart - step) == HOUR, apart, lengths[:-1])
    lengths[:-1] = np.minimum(lengths[:-1], apart)
    return lengths


def is_clock_change(clock: int, forward: bool) -> bool:
    """Whether clocks skip this hour, or show it twice, in Europe, North America or Australasia."""
    moment = datetime(1970, 1, 1) + timedelta(seconds=int(clock))
    weeks = _FORWARD if forward else _BACK
    is_in_week = any(moment.month == month and 0 <= moment.day - day < 7 for month, day in weeks)
    return is_in_week and moment.isoweekday() == 7 and 1 <= moment.hour <= 3
