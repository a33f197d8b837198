"""Choose the next points to solve, a round at a time, from the rounds before alone."""

from collections.abc import Iterator
from itertools import count, islice

import numpy as np

from aaopf.modeldata import Floats
from aaopf.powerflow.opf import Point, Tangent
from aaopf.search.climbs import joint_climbs
from aaopf.search.hills import Hills
from aaopf.search.hull import Hull
from aaopf.search.leads import Leads
from aaopf.search.policy import Policy
from aaopf.search.region import Region
from aaopf.search.rivals import Rivals

_ROUND = ("climb", "joint", "rival", "corner", "climb", "rival", "lead", "interior")
EXTRA = "hill"  # these points serve one generator each, so they come on top of a round
_HILLS = 2


class Chooser:
    def __init__(self, hull: Hull, policy: Policy, region: Region, varies: Floats) -> None:
        """`varies` is one for each symbol whose range has a width, and zero for the others."""
        self._hull, self._policy, self._region, self._varies = hull, policy, region, varies
        self._random = np.random.default_rng(0)
        self._hills = Hills(hull, policy)
        self._leads = Leads(hull, policy.weight * (policy.margin > 0), policy.limit)
        self._rivals = Rivals(hull, policy.limit, self._random)
        self._tried = {self._key(0 * varies)}

    def learn(self, point: Point, tangent: Tangent) -> None:
        self._hills.add(point.noise, point.values, tangent.slopes)
        self._leads.add(point.noise, point.values, tangent)
        self._rivals.add(point.noise, point.values, tangent.slopes, self._votes())

    @property
    def has_essential_work(self) -> bool:
        if self._region:  # slopes go on promising what lies beyond the boundary
            return self._key(self._region.tightest_corner()) not in self._tried
        return bool(self._climb_scores()[self._policy.essential].any())

    def next_round(self, most: int) -> list[tuple[str, Floats]]:
        """New points, each with the reason that it was chosen."""
        sources = {
            "climb": self._climbs(set(self._tried)),
            "joint": joint_climbs(self._hull, self._votes(), self._random),
            "rival": self._rivals.best_first(self._votes()),
            "lead": self._leads.best_first(),
            "corner": (
                self._hull.space.furthest(self._random.normal(size=len(self._varies)))
                for _ in range(20)
            ),
            "interior": (self._interior() for _ in count()),
        }
        chosen: list[tuple[str, Floats]] = []
        for wanted in _ROUND[:most]:
            # A kind with nothing new to offer gives its turn to the next.
            for reason in list(sources)[list(sources).index(wanted) :]:
                if (noise := next(self._take(sources[reason]), None)) is not None:
                    chosen.append((reason, noise))
                    break
        hills = islice(self._take(self._hills.best_first()), min(_HILLS, most - len(chosen)))
        return chosen + [(EXTRA, noise) for noise in hills]

    def _take(self, points: Iterator[Floats]) -> Iterator[Floats]:
        """Those that have not been tried. Each counts as tried once it is taken."""
        for noise in points:
            if (key := self._key(noise)) not in self._tried:
                self._tried.add(key)
                yield self._hull.space.drawn_in(noise)

    def _climb_scores(self) -> Floats:
        hull, policy = self._hull, self._policy
        gain = np.minimum(hull.promise, policy.limit - hull.best)
        worthwhile = gain > policy.climb * hull.width + hull.resolution
        return np.where(worthwhile, policy.weight * gain / (hull.width + gain + hull.resolution), 0)

    def _climbs(self, answered: set[bytes]) -> Iterator[Floats]:
        """The targets of the single ends that stand to gain most."""
        hull, scores, essential = self._hull, self._climb_scores(), self._policy.essential
        if self._region:
            yield self._region.tightest_corner()
        while (ends := np.flatnonzero(scores)).size:
            end = ends[scores[ends].argmax()]
            target = np.round(hull.target[end].astype(float), 6)
            if self._key(target) in answered:
                hull.shorten(np.array([end]))
            else:
                scores[ends[hull.followed_by(target, ends) & ~essential[ends]]] = 0
                yield target
            scores[end] = 0

    def _votes(self) -> Floats:
        """Each kind of quantity has one vote, shared among those of its ends that move."""
        hull, policy = self._hull, self._policy
        has_room = hull.best < policy.limit - hull.resolution / 5
        return has_room * np.minimum(policy.weight, 1) / (policy.count_alike(hull.moves) + 1)

    def _interior(self) -> Floats:
        """A random point on the way from a corner that holds some extreme into the range."""
        corner = self._hull.position[self._random.integers(len(self._hull.best))]
        blur = self._hull.space.drawn_in(
            self._random.uniform(self._hull.space.lower, self._hull.space.upper)
        )
        share = self._random.uniform()
        return share * corner + (1 - share) * blur

    def _key(self, noise: Floats) -> bytes:
        return np.round(noise * self._varies * 1000).astype(np.int16).tobytes()
