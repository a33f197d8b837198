"""Solve the master with every known cut: its relaxation, a plan, and a bound.

On a large MILP a solver spends most of its time on units that the relaxation has settled, and after
a repair on periods that are as they were. So the search starts in a neighbourhood, as in Berthold's
RENS, and widens until a plan lies within the gap of a bound on the whole MILP.
"""

from collections.abc import Callable, Collection
from dataclasses import replace
from math import inf

import numpy as np

from aaopf.commitment.cuts import Cuts
from aaopf.commitment.master import Master, Solved
from aaopf.commitment.tolerances import COARSE
from aaopf.study.blocks import Flags, Floats

_WINDOW_H = 3  # on each side of a period under repair


class MasterSolver:
    def __init__(self, master: Master, cuts: Cuts) -> None:
        self._master, self._cuts, system = master, cuts, master.system
        self._window = int(np.ceil(_WINDOW_H / system.periods[0].hours))
        # The relaxation takes a sliver of a large unit where a plan takes a whole small one.
        up_times = np.array([*map(system.study.generators.by_key("min_up_h").get, system.units)])
        is_free = (master.lower < master.upper).any(axis=1)
        shortest = up_times[is_free].astype(float).min(initial=inf)
        self._peakers = up_times <= max(system.periods[0].hours, shortest)
        self.bound = -inf  # of the master as it stands: while cuts accumulate, it still holds
        self._relaxed: Solved | None = None
        self._is_stale = False  # whether rows were added since the latest MILP
        # The plan from which units have only been added, and the latest shedding allowed.
        self._added_to: tuple[Solved, Floats] | None = None
        self._least_slack_mw = 0.0  # what the intact network is known to leave unserved

    def gap(self, solved: Solved) -> float:
        """As a share of the cost. A shortfall that no plan avoids would swamp the objective."""
        return max(solved.objective - self.bound, 0) / self._size(solved)

    def _size(self, solved: Solved) -> float:
        """A large MILP finds the least shedding only to the gap, and the cost afterwards."""
        system, shedding = self._master.system, solved.outage_penalty * (not self._master.is_small)
        return max(abs(solved.cost) + shedding, 1e-4 * system.dearest * system.peak_mw)

    def relaxed(self) -> Solved | None:
        """None after the deadline."""
        if self._master.is_small and not self._master.is_fixed:
            return self._relaxation()  # what a plan must shed is left to the MILP to find
        return self._shedding_least(lambda _: self._relaxation(), None)

    def plan(
        self, last: Solved | None = None, periods: Collection[int] = (), only_add: bool = False
    ) -> Solved | None:
        """Where the last plan has failed in these periods. There is always a first one.

        Swapping units can fail in ever new ways. To `only_add` them comes to an end.
        """

        def solve(start: Solved | None) -> Solved | None:
            start = self._to_add_to(start) if start and only_add else start
            found = self._repaired(start, periods, only_add) if start else self._first()
            while found and self._is_stale and self.gap(found) > self._master.gap:
                slack = found.unmet_mw + found.shortfall_mw + found.outage_shed_mw.sum(axis=0)
                short = np.flatnonzero(slack > self._master.trace_mw).tolist()
                if not (better := self._repaired(found, short, only_add)):
                    break
                found = better
            return found

        if found := self._shedding_least(solve, last):
            return self._serving_most(found)
        return None if last else self._last_resort()

    def _serving_most(self, found: Solved) -> Solved:
        """A large MILP may keep a shortfall that costs less than its gap. Add units against it."""
        master = self._master
        if master.is_small or master.is_fixed or found.intact_slack_mw <= master.trace_mw:
            return found
        relaxed = self._relaxation()
        if not relaxed or found.intact_slack_mw <= relaxed.intact_slack_mw + master.trace_mw:
            return found
        with master.serving_as_much_as(relaxed):
            return self._solve(relaxed, found.plan, master.upper) or found

    def _to_add_to(self, last: Solved) -> Solved:
        """Units that were added against shedding which has since proved unavoidable may go."""
        allowed = self._master.allowed_mw
        if np.isinf(allowed).any():  # the outages are being ignored
            return last
        first, before = self._added_to or (last, allowed)
        self._added_to = first, allowed
        return first if (allowed > before + self._cuts.leeway_mw / 2).any() else last

    @property
    def is_bound_valid(self) -> bool:
        """Whether the master leaves out no plan that works, and overprices none."""
        master = self._master
        is_exact = self._cuts.are_exact and (master.least == master.lower).all()
        return bool(is_exact and self.bound > -inf and not master.slow.any())

    def valid_bound(self) -> float:
        """On the objective of every plan that works. It leaves the master without its margins."""
        master = self._master
        if not self.is_bound_valid:
            self.bound = -inf
        self._cuts.drop_margins()
        master.lower = master.least
        if self._relaxation() and master.is_small:
            self.plan()
        return self.bound

    def _shedding_least(
        self, solve: Callable[[Solved | None], Solved | None], last: Solved | None
    ) -> Solved | None:
        """Serve the intact network first, then the outages, and only then look at the cost."""
        master, found = self._master, solve(last)

        def anew(start: Solved) -> Solved:
            self.bound = -inf
            found, self.bound = solve(start), -inf
            return found or start

        if found and master.has_outage_cuts:
            if found.intact_slack_mw > self._least_slack_mw + self._cuts.leeway_mw / 100:
                with master.ignoring_outages():
                    intact = anew(found)
                self._least_slack_mw = intact.intact_slack_mw
                if intact.intact_slack_mw < found.intact_slack_mw:
                    with master.serving_as_much_as(intact):
                        found = anew(intact)
            if (is_shed := found.outage_shed_mw > master.trace_mw).any():
                unavoidable = is_shed * (found.outage_shed_mw + self._cuts.leeway_mw / 2)
                master.allow_shedding(master.allowed_mw + unavoidable)
                self.bound = -inf
                return solve(found) or found
        return found

    def _relaxation(self, plan: Floats | None = None) -> Solved | None:
        """For this commitment, if any."""
        master = self._master
        while solved := master.relaxed(plan, plan):
            if not (self._cuts.separate(solved) | master.refine_costs(solved)):
                break
            self._is_stale = True
        if solved and (plan is None or master.is_fixed):
            self._relaxed, self.bound = solved, max(self.bound, solved.objective)
        return solved

    def dispatched(self, plan: Floats) -> Solved | None:
        """The best base points and bands for a commitment."""
        master, relaxed = self._master, self._relaxation(plan)
        while found := relaxed and master.completed(relaxed):
            is_same = relaxed and found.x is relaxed.x
            if is_same or not (self._cuts.separate(found) | master.refine_costs(found)):
                break
            relaxed = self._relaxation(plan)
        if found and master.is_fixed:
            self.bound, self._is_stale = max(self.bound, found.bound), False
        return found

    def _first(self) -> Solved | None:
        if self._master.is_fixed:
            return self.dispatched(self._master.lower)
        relaxed = self._relaxation()
        return relaxed and self._widening(relaxed, self._unsettled(relaxed.plan), None)

    def _last_resort(self) -> Solved:
        """After the deadline: if it can be, with every unit on that the relaxation uses."""
        master = self._master
        lower = np.ceil(self._relaxed.plan.round(2)) if self._relaxed else master.upper
        for least in (lower, master.lower):
            if found := master.whole(least, master.upper, 1.0, None, urgent=True):
                return found
        raise master.failure()

    def _repaired(self, last: Solved, periods: Collection[int], only_add: bool) -> Solved | None:
        master, near = self._master, self.dispatched(last.plan)
        room, self._is_stale = COARSE * master.gap * self._size(last), False

        def is_good(found: Solved) -> bool:
            return found.objective <= last.objective + room and self.gap(found) <= master.gap

        def serves(found: Solved) -> bool:
            return found.objective - found.cost <= last.objective - last.cost + room

        def sheds_least(found: Solved, relaxed: Solved) -> bool:
            """Whether it fails only where every plan does, by hardly more or at a price."""
            is_unavoidable = master.allowed_mw + relaxed.outage_shed_mw > master.trace_mw
            most_mw = relaxed.outage_shed_mw + is_unavoidable * self._cuts.leeway_mw
            otherwise = replace(found, objective=found.objective - found.outage_penalty)
            is_least = found.outage_shed_mw <= most_mw + master.trace_mw
            return serves(otherwise) and bool((is_least | master.is_priced).all())

        if master.is_fixed or (near and (is_good(near) or (only_add and serves(near)))):
            return near
        relaxed, self._is_stale = self._relaxation(), False
        if not relaxed or (near and is_good(near)):
            return near
        unsettled = self._unsettled(relaxed.plan) | (relaxed.plan != last.plan).any(axis=1)
        if only_add:
            near = self._solve(relaxed, last.plan, master.upper)
            if near and (serves(near) or self._is_stale or sheds_least(near, relaxed)):
                return near
        elif periods and not master.is_small:
            distance = abs(np.arange(last.plan.shape[1])[:, None] - list(periods)).min(axis=1)
            free = np.outer(unsettled, distance <= self._window)
            near = self._solve(relaxed, *self._around(last.plan, free))
            if near and (is_good(near) or self._is_broken(near)):
                return near
        return self._widening(relaxed, unsettled, near)

    def _widening(self, relaxed: Solved, unsettled: Flags, best: Solved | None) -> Solved | None:
        master, every = self._master, np.ones_like(unsettled)
        for free in [every] if unsettled.all() or master.is_small else [unsettled, every]:
            found = self._solve(relaxed, *self._around(relaxed.plan, free[:, None]), best)
            if found and free.all():
                self.bound = max(self.bound, found.bound)
            if found and (self._is_stale or not best or found.objective < best.objective):
                best = found
            if best and (self.gap(best) <= master.gap or master.timed_out or self._is_broken(best)):
                break
        return best

    def _is_broken(self, solved: Solved) -> bool:
        """Whether cuts that the MILP did not have leave its plan short, so that it needs repair."""
        penalty = solved.objective - solved.cost
        return self._is_stale and penalty > self._master.gap * abs(solved.cost)

    def _unsettled(self, plan: Floats) -> Flags:
        """The units that the relaxation does not leave in one state all day, and the peakers."""
        return (plan != plan[:, :1].round()).any(axis=1) | self._peakers  # type: ignore[no-any-return]

    def _around(self, plan: Floats, free: Flags) -> tuple[Floats, Floats]:
        return np.where(free, self._master.lower, plan), np.where(free, self._master.upper, plan)

    def _solve(
        self, relaxed: Solved, lower: Floats, upper: Floats, start: Solved | None = None
    ) -> Solved | None:
        """Within its gap a MILP may leave any base points and bands, so an LP settles those."""
        scale = self._size(relaxed) / max(abs(relaxed.objective), self._size(relaxed))
        gap = COARSE * scale * self._master.gap
        found = self._master.whole(lower, upper, gap, start.plan if start else None)
        self._is_stale = False
        if found and (settled := self.dispatched(found.plan)):
            return replace(settled, bound=found.bound)
        return found
