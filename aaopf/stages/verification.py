"""Stage 5: solve and expand again at chosen points, until the intervals stop growing.

Points are chosen a round at a time, from the rounds before alone, so the result does not depend on
the number of workers.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count

import numpy as np

from aaopf.modeldata import Floats, Ints
from aaopf.progress import progress
from aaopf.solvers.program import Solution
from aaopf.solvers.status import Status
from aaopf.stages.climbs import joint_climbs
from aaopf.stages.hull import Hull, both_ends
from aaopf.stages.layout import Layout
from aaopf.stages.leads import Leads
from aaopf.stages.opf import Point, Tangent
from aaopf.stages.probing import Probe, probe
from aaopf.stages.region import Region
from aaopf.stages.scenarios import Scenario
from aaopf.study import Study
from aaopf.workers.executor import Executor, in_order


@dataclass(frozen=True)
class _Policy:
    resolution: float  # the smallest change that counts, in MW, MVAr, p.u. or $/h
    margin: float  # added to each end, as a share of the width
    climb: float  # a promise above this share of the width is worth a solve
    escapes: float  # the share of ends that may still leave their interval in a quiet spell
    weight: float  # in the choice of points


_POLICIES = {
    "total_pg": _Policy(0.01, 0.0, 0.0002, 0.0, 1000),
    "cost": _Policy(0.005, 0.0, 0.0002, 0.0, 1000),
    "pg": _Policy(0.02, 0.07, 0.02, 0.0, 30),
    "qg": _Policy(0.2, 0.1, 0.1, 0.01, 1),
    "vm": _Policy(2e-4, 0.1, 0.1, 0.01, 1),
    "flow": _Policy(0.2, 0.05, 0.2, 0.02, 0.5),
}
_ROUND = ("climb", "joint", "lead", "corner", "climb", "joint", "lead", "interior")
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
    study: Study, layout: Layout, executor: Executor, centre: Point, tangent: Tangent, cap: int
) -> Verification:
    search = _Search(study, layout, centre, tangent)
    with progress("Verifying") as advance:
        while not search.converged and search.points < cap:
            chosen = search.choose(min(len(_ROUND), cap - search.points))
            jobs = [(noise, search.start_for(noise)) for _, noise in chosen]
            promised = search.expected()
            for (reason, _), found in zip(chosen, in_order(executor, probe, jobs), strict=True):
                search.record(reason, found, promised)
                advance(1)
    hull = search.hull
    intervals = layout.clip(search.ends().reshape(2, -1) * [[-1], [1]], hull.reached)
    closest = hull.scenario.reshape(2, -1)
    return Verification(
        intervals,
        hull.reached,
        closest,
        search.scenarios,
        search.converged,
        search.solves,
        search.region,
    )


class _Search:
    def __init__(self, study: Study, layout: Layout, centre: Point, tangent: Tangent) -> None:
        def of_ends(field: str) -> Floats:
            return np.tile(layout.spread({k: getattr(p, field) for k, p in _POLICIES.items()}), 2)

        per_unit = layout.spread(
            {k: 1 if k in ("vm", "cost") else study.base_mva for k in _POLICIES}
        )
        self.hull = Hull(centre.values, tangent, of_ends("resolution")[: len(per_unit)] / per_unit)
        self._layout, self._limit = layout, (layout.limits * [[-1], [1]]).ravel()
        self._margin, self._climb, self._weight = map(of_ends, ("margin", "climb", "weight"))
        self._kinds = np.tile(layout.spread({k: n for n, k in enumerate(_POLICIES)}), 2)
        self._essential = of_ends("escapes") == 0
        self._leads = Leads(self.hull, self._weight * (self._margin > 0), self._limit)
        self._leads.add(centre.noise, centre.values, tangent)

        self._varies = np.array([symbol.low < symbol.high for symbol in study.symbols], float)
        self.region = Region(len(self._varies))
        self.scenarios = [Scenario.of("centre", centre, layout)]
        self.points = self.solves = 0
        self._starts = [centre]
        self._tried = {_key(centre.noise)}
        self._answered = set(self._tried)
        self._random = np.random.default_rng(0)
        self._escapes: list[Ints] = []  # for each point, the ends that it found outside
        self._last_surprise = 0  # the last point at which an essential end escaped
        self._cheapness = 40_000 / len(study.buses)

    # The intervals so far

    def ends(self, margin_share: Floats | float = 1.0) -> Floats:
        hull = self.hull
        promise = np.minimum(hull.promise, hull.width)
        if self.region:
            promise = promise * self.region.reach(hull.position, hull.target)
        # A quantity that stands still at its extreme, as at any kind of limit, needs no margin.
        margin = np.minimum(self._margin * hull.width, abs(hull.slopes).sum(axis=1))
        return hull.best + promise + margin * margin_share

    def expected(self) -> Floats:
        """A value beyond these is an escape. For a generator, half its margin already counts."""
        return self.ends(np.where(self._essential, 0.5, 1.0))

    @property
    def _patience(self) -> int:
        """The length of the quiet spell that ends the search.

        It is longer on a small network, where solves are cheap, and where surprises came late.
        """
        usual = min(np.clip(self._cheapness, 24, 160), 8 * 2 ** min(self._varies.sum(), 8))
        return int(np.clip(self._last_surprise, usual, 2.5 * usual))

    @property
    def converged(self) -> bool:
        if not self._varies.any():
            return True
        if self.points < self._patience or self._scores()[self._essential].any():
            return False
        if self.region and _key(self.region.tightest_corner() * self._varies) not in self._tried:
            return False
        escaped = np.zeros(len(self._limit), bool)
        escaped[np.concatenate(self._escapes[-self._patience :])] = True
        escaped, moving = (
            escaped.reshape(2, -1),
            (self.hull.width > self.hull.resolution).reshape(2, -1),
        )
        return all(
            escaped[:, self._layout[k]].sum() <= policy.escapes * moving[:, self._layout[k]].sum()
            for k, policy in _POLICIES.items()
        )

    def _scores(self) -> Floats:
        hull = self.hull
        gain = np.minimum(hull.promise, self._limit - hull.best)
        worthwhile = gain > self._climb * hull.width + hull.resolution
        return np.where(worthwhile, self._weight * gain / (hull.width + gain + hull.resolution), 0)

    # Choosing points

    def choose(self, most: int) -> list[tuple[str, Floats]]:
        sources = {
            "climb": self._climbs(),
            "joint": joint_climbs(self.hull, self._joint_weights(), self._random),
            "lead": self._leads.best_first(),
            "corner": (self._random.choice([-1.0, 1.0], len(self._varies)) for _ in range(20)),
            "interior": (self._interior() for _ in count()),
        }
        chosen = []
        for wanted in _ROUND[:most]:
            # A kind with nothing new to offer gives its turn to the next.
            for reason in list(sources)[list(sources).index(wanted) :]:
                fresh = (
                    x
                    for x in (x * self._varies for x in sources[reason])
                    if _key(x) not in self._tried
                )
                if (noise := next(fresh, None)) is not None:
                    self._tried.add(_key(noise))
                    chosen.append((reason, noise))
                    break
        return chosen

    def _climbs(self) -> Iterator[Floats]:
        hull, scores = self.hull, self._scores()
        if self.region:
            yield self.region.tightest_corner()
        while (ends := np.flatnonzero(scores)).size:
            end = ends[scores[ends].argmax()]
            target = np.round(hull.target[end].astype(float), 6)
            if _key(target * self._varies) in self._answered:
                hull.shorten(np.array([end]))
            else:
                scores[ends[hull.followed_by(target, ends) & ~self._essential[ends]]] = 0
                yield target
            scores[end] = 0

    def _joint_weights(self) -> Floats:
        """Each kind of quantity has one vote, shared among those of its ends that move."""
        hull, kinds = self.hull, self._kinds
        moving = np.bincount(kinds[hull.width > hull.resolution], minlength=len(_POLICIES))
        has_room = hull.best < self._limit - hull.resolution / 5
        return has_room * np.minimum(self._weight, 1) / (moving[kinds] + 1)

    def _interior(self) -> Floats:
        """A random point on the way from the centre to a corner that holds some extreme."""
        corner = self.hull.position[self._random.integers(len(self._limit))]
        blur = self._random.uniform(-1, 1, len(corner))
        share = self._random.uniform()
        return share * corner + (1 - share) * blur

    def start_for(self, noise: Floats) -> Solution:
        return min(self._starts, key=lambda point: abs(point.noise - noise).sum()).solution

    # Taking answers

    def record(self, reason: str, found: Probe, promised: Floats) -> None:
        self.points += 1
        self.solves += found.solves
        self._answered.add(_key(found.noise))
        escaped = np.zeros(0, int)
        if found.status is not Status.OPTIMAL:
            self.scenarios.append(Scenario(reason, found.status, found.noise))
            reason = "boundary"
        if found.edge is not None:
            self.region.cut(found.noise, found.edge)
        if found.point is not None and found.tangent is not None:
            point, hull = found.point, self.hull
            allowed = promised + hull.resolution + self._climb * hull.width / 10
            escaped = np.flatnonzero(both_ends(point.values) > allowed)
            if self._essential[escaped].any():
                self._last_surprise = self.points
            hull.add(len(self.scenarios), point.noise, point.values, found.tangent)
            self._leads.add(point.noise, point.values, found.tangent)
            self.scenarios.append(Scenario.of(reason, point, self._layout))
            if reason != "boundary":
                self._starts = [self._starts[0], *self._starts[1:][-_WARM_STARTS:], point]
        self._escapes.append(escaped)


def _key(noise: Floats) -> bytes:
    return np.round(noise * 1000).astype(np.int16).tobytes()
