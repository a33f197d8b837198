"""Stage 5: solve and expand again at chosen points, until the intervals stop growing.

The answers of a round are taken in the order that its points were chosen, so the result does not
depend on the number of workers.
"""

from dataclasses import dataclass

import numpy as np

from aaopf.modeldata import Floats, Ints
from aaopf.powerflow.layout import Layout
from aaopf.powerflow.opf import Point, Tangent
from aaopf.powerflow.probing import Probe, probe
from aaopf.powerflow.scenarios import Scenario
from aaopf.powerflow.workshop import Workshop
from aaopf.progress import progress
from aaopf.search.chooser import EXTRA, Chooser
from aaopf.search.hull import Hull, both_ends
from aaopf.search.policy import Policy
from aaopf.search.region import Region
from aaopf.solvers.program import Solution
from aaopf.solvers.status import Status
from aaopf.study import Study
from aaopf.workers.executor import Executor, in_order

_WARM_STARTS = 64  # solved points that are kept to start from


@dataclass(frozen=True)
class Verification:
    intervals: Floats  # the lower ends, then the upper
    reached: Floats
    closest: Ints  # the scenario of each value in `reached`
    scenarios: list[Scenario]
    converged: bool
    solves: int
    region: Region


def verify(
    workshop: Workshop, executor: Executor, centre: Point, tangent: Tangent, cap: int
) -> Verification:
    layout = workshop.opf.layout
    search = _Search(workshop.study, workshop.range, layout, centre, tangent)
    with progress("Verifying") as advance:
        while not search.converged and search.points < cap:
            chosen = search.chooser.next_round(cap - search.points)
            jobs = [(x, search.start_for(x), search.region.excludes(x)) for _, x in chosen]
            expected = search.expected()
            for (reason, _), found in zip(chosen, in_order(executor, probe, jobs), strict=True):
                search.record(reason, found, expected)
                advance(1)
    hull = search.hull
    return Verification(
        intervals=layout.clip(search.ends().reshape(2, -1) * [[-1], [1]], hull.reached),
        reached=hull.reached,
        closest=hull.scenario.reshape(2, -1),
        scenarios=search.scenarios,
        converged=search.converged,
        solves=search.solves,
        region=search.region,
    )


class _Search:
    def __init__(
        self, study: Study, space, layout: Layout, centre: Point, tangent: Tangent
    ) -> None:
        varies = np.array(space.lower < space.upper, float)
        self._layout, self._policy = layout, Policy.of(layout, centre.values)
        self._buses, self._dimensions = len(study.buses), int(varies.sum())
        self.hull = Hull(space, centre.values, tangent.slopes, self._policy.resolution)
        self.region = Region(space)
        self.chooser = Chooser(self.hull, self._policy, self.region, varies)
        self.chooser.learn(centre, tangent)
        self.scenarios = [Scenario.of("centre", centre, layout)]
        self.points = self.solves = 0
        self._turns = 0  # the points that count towards a quiet spell
        self._starts = [centre]
        self._last_escape = np.zeros(len(self.hull.best), int)  # the turn, for each end

    def ends(self, margin_share: Floats | float = 1.0) -> Floats:
        """The best value of each end, plus what its slopes still promise, plus a margin."""
        hull = self.hull
        promise = np.minimum(hull.promise, hull.width)
        if self.region:
            promise = promise * self.region.reach(hull.position, hull.target)
        return hull.best + promise + self._margin() * margin_share

    def _margin(self) -> Floats:
        hull, policy, width = self.hull, self._policy, self.hull.width
        steepness = abs(hull.slopes).sum(axis=1)  # half the width, for a straight quantity
        # Little is needed for a quantity that keeps to its tangent at the centre, and none for one
        # that stands still at its extreme, as at any kind of limit.
        usual = np.minimum.reduce([policy.margin * width, 0.01 * width + 2 * hull.bend, steepness])
        # One that moves only in a small pocket of the range is easily missed at its best.
        return np.maximum(usual, np.minimum(policy.steep_margin * width, 0.1 * (steepness - width)))

    def expected(self) -> Floats:
        """A value beyond these is an escape. For a generator, half of its margin already counts."""
        hull, policy = self.hull, self._policy
        ends = self.ends(np.where(policy.essential, 0.5, 1.0))
        return ends + hull.resolution + policy.climb * hull.width / 10

    @property
    def converged(self) -> bool:
        if not self._dimensions:
            return True
        policy, quiet_since = self._policy, self._turns - self._quiet_spell
        if quiet_since < 0 or self.chooser.has_essential_work:
            return False
        escaped = policy.count_alike(self._last_escape > quiet_since)
        return bool((escaped <= policy.escapes * policy.count_alike(self.hull.moves)).all())

    @property
    def _quiet_spell(self) -> int:
        """The number of points with next to no escapes that ends the search.

        It is longer on a small network, where solves are cheap, and where a generator escaped late.
        """
        usual = min(np.clip((7500 / self._buses) ** 2, 24, 160), 8 * 2 ** min(self._dimensions, 8))
        if self.region:  # a point beyond the boundary costs about ten ordinary ones
            usual = min(usual, 48)
        longest = np.clip(1300 / self._buses, 1, 3) * usual
        return int(np.clip(self._last_escape[self._policy.essential].max(), usual, longest))

    def start_for(self, noise: Floats) -> Solution:
        return min(self._starts, key=lambda point: abs(point.noise - noise).sum()).solution

    def record(self, reason: str, found: Probe, expected: Floats) -> None:
        self.points += 1
        self._turns += reason != EXTRA
        self.solves += found.solves
        if found.status is not Status.OPTIMAL:
            self.scenarios.append(
                Scenario(reason, found.status, found.noise, nearest=found.edge and found.edge.noise)
            )
            reason = "boundary"
        if found.edge is not None:
            self.region.cut(found.noise, found.edge.noise)
        if (point := found.point) and found.tangent:
            self._last_escape[both_ends(point.values) > expected] = self._turns
            self.hull.add(len(self.scenarios), point.noise, point.values, found.tangent.slopes)
            self.chooser.learn(point, found.tangent)
            self.scenarios.append(Scenario.of(reason, point, self._layout))
            if reason != "boundary":
                self._starts = [self._starts[0], *self._starts[1:][-_WARM_STARTS:], point]
