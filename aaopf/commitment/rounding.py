"""From the relaxation to a plan: solve the MILP on a few of its integers first, and then on more.

A solver spends most of its time on units that the relaxation has settled, and after a repair on
periods that are as they were. So the search starts in a neighbourhood, as in Berthold's RENS, and
widens until a plan lies within the gap of a bound on the whole MILP.
"""

from collections.abc import Collection, Iterator
from math import inf

import numpy as np

from aaopf.commitment.master import Master, Solved
from aaopf.commitment.system import System
from aaopf.study.blocks import Flags, Floats

_OWN_SHARE = 0.5  # of the gap, for the solver; the rest is for what fixing and later cuts cost
_REPAIR_SHARE = 0.25  # of the gap: the most that a repair may add before a wider search is tried
_WINDOW_H = 3  # on each side of a period under repair


class Rounding:
    def __init__(self, system: System, master: Master) -> None:
        self._master, hours = master, system.periods[0].hours
        self._window = int(np.ceil(_WINDOW_H / hours))
        # The relaxation takes a sliver of a large unit where a plan takes a whole small one.
        up_times = system.fleet.column("min_up_h")[(master.lower < master.upper).any(axis=1)]
        self._peakers = system.fleet.column("min_up_h") <= max(hours, up_times.min(initial=inf))
        self._bound = -inf  # cuts only accumulate, so it holds from one round to the next

    def gap(self, solved: Solved) -> float:
        """As a share of the cost. A shortfall that no plan avoids would swamp the objective."""
        return max(solved.objective - self._bound, 0) / max(abs(solved.operating_cost), 1)

    def first(self, relaxed: Solved) -> Solved:
        return self._widening(relaxed, self._unsettled(relaxed.plan), None)

    def repaired(
        self, relaxed: Solved, last: Solved, periods: Collection[int], only_add: bool
    ) -> Solved:
        """A plan for the MILP as it now stands, where the last one has failed in these periods.

        Swapping units can fail in ever new ways. Adding them comes to an end.
        """
        master, self._bound = self._master, max(self._bound, relaxed.objective)
        unsettled = self._unsettled(relaxed.plan) | (relaxed.plan != last.plan).any(axis=1)
        if only_add:
            near = self._solve(relaxed, last.plan, master.upper)
            if near and near.shortfall_mw.sum() <= last.shortfall_mw.sum() + 1e-3:
                return near
        else:
            distance = abs(np.arange(last.plan.shape[1])[:, None] - list(periods)).min(axis=1)
            free = np.outer(unsettled, distance <= self._window)
            near = self._solve(relaxed, *self._around(last.plan, free))
            room = _REPAIR_SHARE * master.gap * abs(last.operating_cost)
            if near and near.objective <= last.objective + room and self.gap(near) <= master.gap:
                return near
        return self._widening(relaxed, unsettled, near)

    def _widening(self, relaxed: Solved, unsettled: Flags, best: Solved | None) -> Solved:
        master, self._bound = self._master, max(self._bound, relaxed.objective)
        for free in self._neighbourhoods(unsettled):
            found = self._solve(relaxed, *self._around(relaxed.plan, free[:, None]), best)
            if found and free.all():
                self._bound = max(self._bound, found.bound)
            best = min(filter(None, (best, found)), key=lambda x: x.objective, default=None)
            if best and (self.gap(best) <= master.gap or master.timed_out):
                break
        return best or master.all_on()

    def _neighbourhoods(self, unsettled: Flags) -> Iterator[Flags]:
        if not unsettled.all() and not self._master.is_small:
            yield unsettled
        yield np.ones_like(unsettled)

    def _unsettled(self, plan: Floats) -> Flags:
        """The units that the relaxation does not leave in one state all day, and the peakers."""
        return (plan != plan[:, :1].round()).any(axis=1) | self._peakers

    def _around(self, plan: Floats, free: Flags) -> tuple[Floats, Floats]:
        return np.where(free, self._master.lower, plan), np.where(free, self._master.upper, plan)

    def _solve(
        self, relaxed: Solved, lower: Floats, upper: Floats, start: Solved | None = None
    ) -> Solved | None:
        scale = min(abs(relaxed.operating_cost) / max(abs(relaxed.objective), 1), 1)
        gap = _OWN_SHARE * scale * self._master.gap
        return self._master.whole(lower, upper, gap, start.plan if start else None)
