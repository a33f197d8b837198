"""From the relaxation to a plan: solve the MILP on a few of its integers first, and then on more.

A solver spends most of its time on units that the relaxation has settled, and after a repair on
periods that are as they were. So the search starts in a neighbourhood, as in Berthold's RENS, and
widens until a plan lies within the gap of a bound on the whole MILP.
"""

from collections.abc import Callable, Collection, Iterator
from math import inf

import numpy as np

from aaopf.commitment.master import Master, Solved
from aaopf.study.blocks import Flags, Floats

_OWN_SHARE = 0.25  # of the gap, for the solver; the rest is for what fixing and later cuts cost
_REPAIR_SHARE = 0.25  # of the gap: the most that a repair may add before a wider search is tried
_WINDOW_H = 3  # on each side of a period under repair


class Rounding:
    """`separate` gives the master the known cuts that a solution breaks, and says if it did."""

    def __init__(self, master: Master, separate: Callable[[Solved], bool]) -> None:
        self._master, self._separate, m = master, separate, master.model
        self._window = int(np.ceil(_WINDOW_H / m.period_h.value))
        # The relaxation takes a sliver of a large unit where a plan takes a whole small one.
        up_times = np.array([m.min_up_h[unit] for unit in m.UNITS], float)
        shortest = up_times[(master.lower < master.upper).any(axis=1)].min(initial=inf)
        self._peakers = up_times <= max(m.period_h.value, shortest)
        self._bound = -inf  # cuts only accumulate, so it holds from one round to the next
        self._relaxed: Solved | None = None

    def gap(self, solved: Solved) -> float:
        """As a share of the cost. A shortfall that no plan avoids would swamp the objective."""
        return max(solved.objective - self._bound, 0) / max(abs(solved.operating_cost), 1)

    def relaxed(self, plan: Floats | None = None) -> Solved | None:
        """With every known cut, and for this commitment if any. None after the deadline."""
        while (solved := self._master.relaxed(plan, plan)) and self._separate(solved):
            pass
        if solved and (plan is None or self._master.is_fixed):
            self._relaxed, self._bound = solved, max(self._bound, solved.objective)
        return solved

    def first(self) -> Solved:
        """There is always one, if need be with every unit on that the relaxation uses."""
        master, relaxed = self._master, self.relaxed()
        if master.is_fixed:
            found = self._dispatched(master.lower)
        else:
            found = relaxed and self._widening(relaxed, self._unsettled(relaxed.plan), None)
        if found:
            return found
        lower = np.ceil(self._relaxed.plan.round(2)) if self._relaxed else master.upper
        for least in (lower, master.lower):
            if found := master.whole(least, master.upper, 1.0, None, urgent=True):
                return found
        raise master.failure()

    def repaired(self, last: Solved, periods: Collection[int], only_add: bool) -> Solved | None:
        """A plan for the MILP as it now stands, where the last one has failed in these periods.

        Swapping units can fail in ever new ways. Adding them comes to an end.
        """
        master, near = self._master, None
        room = _REPAIR_SHARE * master.gap * abs(last.operating_cost)

        def is_good(found: Solved) -> bool:
            return found.objective <= last.objective + room and self.gap(found) <= master.gap

        def serves(found: Solved) -> bool:
            return bool(found.shortfall_mw.sum() <= last.shortfall_mw.sum() + 1e-3)

        if master.has_bands or not periods:
            near = self._dispatched(last.plan)
            if near and (master.is_fixed or is_good(near) or (only_add and serves(near))):
                return near
        if master.is_fixed or not (relaxed := self.relaxed()):
            return near
        if near and is_good(near):
            return near
        unsettled = self._unsettled(relaxed.plan) | (relaxed.plan != last.plan).any(axis=1)
        if only_add:
            near = self._solve(relaxed, last.plan, master.upper)
            if near and serves(near):
                return near
        elif periods:
            distance = abs(np.arange(last.plan.shape[1])[:, None] - list(periods)).min(axis=1)
            free = np.outer(unsettled, distance <= self._window)
            near = self._solve(relaxed, *self._around(last.plan, free))
            if near and is_good(near):
                return near
        return self._widening(relaxed, unsettled, near)

    def _dispatched(self, plan: Floats) -> Solved | None:
        """The best outputs and bands for a commitment."""
        relaxed = self.relaxed(plan)
        return relaxed and self._master.completed(relaxed)

    def _widening(self, relaxed: Solved, unsettled: Flags, best: Solved | None) -> Solved | None:
        master = self._master
        for free in self._neighbourhoods(unsettled):
            found = self._solve(relaxed, *self._around(relaxed.plan, free[:, None]), best)
            if found and free.all():
                self._bound = max(self._bound, found.bound)
            best = min(filter(None, (best, found)), key=lambda x: x.objective, default=None)
            if best and (self.gap(best) <= master.gap or master.timed_out):
                break
        return best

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
        found = self._master.whole(lower, upper, gap, start.plan if start else None)
        if found and self._master.has_bands and (better := self._dispatched(found.plan)):
            return better.bounded_by(found.bound)  # within its gap, a MILP may leave any bands
        return found
