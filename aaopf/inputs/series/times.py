"""The periods of a time series: when each starts, and how long they are."""

from dataclasses import dataclass, replace
from datetime import datetime, timedelta, timezone
from functools import cached_property
from math import gcd

import numpy as np
from numpy.typing import NDArray

from aaopf.errors import InputError
from aaopf.inputs.series.dates import DAY, HOUR, parse_option

Integers = NDArray[np.int64]
Floats = NDArray[np.float64]
# Clocks change on the first Sunday from each of these months and days.
_FORWARD = ((3, 8), (3, 25), (9, 24), (10, 1))
_BACK = ((4, 1), (10, 25), (11, 1))


@dataclass(frozen=True, eq=False)
class Times:
    """The starts of periods of one length, in order. There may be gaps between them."""

    clock: Integers  # seconds since 1970 on the wall clock
    offsets: Integers | None  # seconds ahead of UTC, if the file gave them
    step: int  # seconds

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

    def span(self) -> str:
        return f"Its times run from {self.label(0)} to {self.label(-1)}."

    def require_same_clock(self, other: "Times", origin: object) -> None:
        if (self.offsets is None) != (other.offsets is None):
            raise InputError(
                f"{origin}: its times, such as {self.label(0)}, cannot be matched with times such "
                f"as {other.label(0)}. Give an offset from UTC in every file, or in none."
            )


def label(clock: int, offset: int | None = None) -> str:
    zone = None if offset is None else timezone(timedelta(seconds=offset))
    moment = datetime(1970, 1, 1, tzinfo=zone) + timedelta(seconds=clock)
    return moment.isoformat(" ", "seconds" if moment.second else "minutes")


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


def is_clock_change(clock: int, forward: bool) -> bool:
    """Whether clocks skip this hour, or show it twice, in Europe, North America or Australasia."""
    moment = datetime(1970, 1, 1) + timedelta(seconds=int(clock))
    weeks = _FORWARD if forward else _BACK
    is_in_week = any(moment.month == month and 0 <= moment.day - day < 7 for month, day in weeks)
    return is_in_week and moment.isoweekday() == 7 and 1 <= moment.hour <= 3
