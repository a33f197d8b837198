"""Find where a commitment that the user gave breaks a minimum up or down time."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from math import inf
from typing import NamedTuple

from aaopf.study import Period

Given = Mapping[int, Sequence[int | None]]  # by generator: each period's state, or None if free
_ROUNDING_H = 1e-6


class BrokenTime(NamedTuple):
    generator: int
    sentence: str


def start_hours(periods: Sequence[Period]) -> list[float]:
    """When each period starts, counted from the first."""
    starts = [datetime.fromisoformat(period.time) for period in periods]
    return [round((start - starts[0]).total_seconds() / 3600, 9) for start in starts]


def broken_times(periods: Sequence[Period], given: Given) -> Iterator[BrokenTime]:
    """Each switch that comes too early, however the free periods are filled."""
    units, hours = periods[0].study.generators, start_hours(periods)
    down, up, initial = map(units.by_key, ("min_down_h", "min_up_h", "initial_h"))
    for gen, states in given.items():
        shortest, so_far = (down[gen], up[gen]), initial[gen]
        # For off and for on: the earliest time since which the unit can have been so.
        since = {0: -inf, 1: -inf} if so_far is None else {int(so_far > 0): -abs(so_far)}
        for period, now, state in zip(periods, hours, states, strict=True):
            ready = (old for old in since if now - since[old] >= shortest[old] - _ROUNDING_H)
            since = {1 - old: now for old in ready} | since
            if state is None:
                continue
            if state not in since:
                verb, kind, way = ("starts", "down", "off") if state else ("stops", "up", "on")
                switch = f"{units.label(gen)} {verb} at {period.time}"
                yield BrokenTime(
                    gen,
                    f"{switch} after {now - since[1 - state]:g} h {way}, "
                    f"but its minimum {kind} time is {shortest[1 - state]:g} h",
                )
            since = {state: since.get(state, now)}
