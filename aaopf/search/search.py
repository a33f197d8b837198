"""The search's state, and its choice of the next points from the rounds before alone."""

from collections.abc import Iterator
from functools import cached_property
from math import ceil

import numpy as np

from aaopf.polytope.range import Range
from aaopf.search.ends import Ends, Tangent, as_intervals, both_ends
from aaopf.search.frank_wolfe import FrankWolfe
from aaopf.search.guides import PriceGuides
from aaopf.search.inside import Inside
from aaopf.search.margins import margins
from aaopf.search.multistart import Multistart
from aaopf.search.policy import RULES, Policy
from aaopf.search.region import Region
from aaopf.search.stopping import Stopping
from aaopf.search.weighted_sum import weighted_sum_steps
from aaopf.study.blocks import Flags, Floats

# A kind with nothing new to offer gives its turn to the next of `KINDS`.
KINDS = ("frank_wolfe", "weighted_sum", "inside", "multistart", "random")
ROUND = ("frank_wolfe", "weighted_sum", "multistart", "random", *("frank_wolfe", "inside") * 2)
_SEED = 0
_SAME = 3  # points that agree to this many decimals of each symbol's reach are one
_DRAWS = 16  # random vertices that may all have been tried before a point inside is taken
_FEW_SYMBOLS = 4  # with more, no number of solves that a search can afford covers the inside
# A value escapes when it passes its interval by the resolution and by this share of a step worth a
# solve. An essential end escapes already when it uses half of its margin.
_OF_A_STEP, _OF_THE_MARGIN = 0.1, 0.5
# A price that comes this much nearer to a unit's marginal cost is worth a solve.
_OF_A_SHORTFALL = 0.25


class Search:
    def __init__(
        self,
        space: Range,
        sizes: Floats,
        centre: Tangent,
        policy: Policy,
        guides: PriceGuides,
        stopping: Stopping,
    ) -> None:
        """`sizes` weigh the symbols in the distance between two points."""
        self._range, self._policy, self._guides, self._stopping = space, policy, guides, stopping
        self._random = np.random.default_rng(_SEED)
        self.ends, self.region = Ends(centre, policy.resolution), Region(space)
        self._steps = FrankWolfe(self.ends, space)
        needed = policy.essential.copy()
        needed[guides.prices] = True
        self._multistart = Multistart(self.ends, space, sizes, needed, self._random)
        self._multistart.add(centre)
        self._inside = Inside(self.ends, space, self._random)
        if space.dimensions <= _FEW_SYMBOLS:
            self._inside.add(centre)
        self._tried = {_key(centre.noise, space): centre.noise}
        self._expected = self.ends.best
        self._latest = set(KINDS)  # the kinds of the latest round's points

    @property
    def intervals(self) -> Floats:
        """The best value of each end, plus what its tangent still promises, plus a margin."""
        return as_intervals(self._promised() + self._margins())

    @property
    def converged(self) -> bool:
        if not (self._latest and self._range.dimensions):
            return True
        if not self._stopping.has_stalled(self.ends.moves):
            return False
        if "inside" in self._latest and self._stopping.affords_more:
            return False
        if self.region:  # tangents go on promising what lies beyond the boundary
            return _key(self.region.tightest_vertex(), self._range) in self._tried
        return not self._is_climbing

    @property
    def _is_climbing(self) -> bool:
        """Whether an end that must settle has a step that is worth a solve."""
        return bool(self._step_scores()[self._policy.essential | self._guiding].any())

    def add(self, scenario: int, tangent: Tangent | None, solves: int) -> None:
        """Take in what was solved for a point of the round, if anything, and what that took."""
        escaped = both_ends(tangent.values) > self._expected if tangent else None
        self._stopping.count(escaped, solves)
        vars(self).pop("_shortfalls", None)
        if tangent:
            self._steps.add(scenario, tangent)
            self._multistart.add(tangent)
            if self._inside:
                self._inside.add(tangent)

    def next_round(self, most: int) -> list[tuple[str, Floats]]:
        """New points, each with its kind."""
        ends, policy = self.ends, self._policy
        self._expected = (
            self._promised()
            + np.where(policy.essential, _OF_THE_MARGIN, 1) * self._margins()
            + _OF_A_STEP * policy.step * ends.width
            + ends.resolution
        )
        offers = {
            "frank_wolfe": self._single_steps(set(self._tried)),
            "weighted_sum": weighted_sum_steps(
                ends, self._steps, self._range, self._weights(), self._random
            ),
            "inside": self._inside.promising(
                self._weights() * ends.moves, self._expected, policy.limit
            ),
            "multistart": self._restarts(),
            "random": self._random_points(),
        }
        kinds, points = [], []
        # Once no end escapes, only the steps that are still open keep the search from its end.
        rounds = ceil(self._stopping.next_points(ends.moves) / len(ROUND))
        if rounds > 1 and self._is_climbing:
            rounds = 1
        for wanted in (ROUND * rounds if rounds > 0 else ROUND[:1] * len(ROUND))[:most]:
            turns = ((kind, x) for kind in KINDS[KINDS.index(wanted) :] for x in offers[kind])
            for kind, offered in turns:
                if (key := _key(offered, self._range)) not in self._tried:
                    self._tried[key] = offered.astype(float).round(2 * _SAME)
                    kinds.append(kind)
                    points.append(self._tried[key])
                    break
        self._latest, rows = set(kinds), np.reshape(points, (-1, len(self._range)))
        return list(zip(kinds, self._range.drawn_in(rows), strict=True))

    def _promised(self) -> Floats:
        ends, steps = self.ends, self._steps
        promise = np.minimum(steps.promise, ends.width)
        if self.region:
            promise *= self.region.reach(ends.position, steps.target)
        return ends.best + promise

    def _margins(self) -> Floats:
        starting = self._guides.about_to_move(self.ends, self._steps, self._policy.limit)
        steepness = np.where(starting, self.ends.width, self._steps.steepness)
        if self._inside:  # the search looks inside, where a steep quantity would be missed
            steepness = np.minimum(steepness, self.ends.width)
        return margins(self.ends, steepness, self._policy, self._monotone() & ~starting)

    def _monotone(self) -> Flags:
        """The ends whose best is a vertex of a small box, to which every tangent rises."""
        space, ends = self._range, self.ends
        if not (self._inside and space.is_box) or self.region:
            return np.zeros(len(ends), bool)
        least, most = self._inside.slopes.min(axis=0), self._inside.slopes.max(axis=0)
        least, most = np.concatenate([-most, least]), np.concatenate([-least, most])
        at_top = (least > 0) & np.isclose(ends.position, space.upper)
        at_foot = (most < 0) & np.isclose(ends.position, space.lower)
        return np.asarray((at_top | at_foot).all(axis=1))

    @cached_property
    def _shortfalls(self) -> Floats:
        return self._guides.shortfalls(self.ends, self._steps, self._policy.limit)

    @property
    def _guiding(self) -> Flags:
        return np.isfinite(self._shortfalls)

    def _worth_a_solve(self) -> Floats:
        """The least gain of each end that is."""
        ends, step = self.ends, np.where(self._guiding, RULES["pg"].step, self._policy.step)
        near_marginal = _OF_A_SHORTFALL * (self._shortfalls + ends.resolution)
        return np.minimum(step * ends.width + ends.resolution, near_marginal)

    def _step_scores(self) -> Floats:
        ends, policy = self.ends, self._policy
        gain = np.minimum(self._steps.promise, policy.limit - ends.best)
        gain = np.where(gain > self._worth_a_solve(), gain, 0)
        weight = np.where(self._guiding, RULES["pg"].weight, policy.weight)
        return weight * gain / (ends.width + gain + ends.resolution)

    def _single_steps(self, answered: set[bytes]) -> Iterator[Floats]:
        """The targets of the ends that stand to gain most. Those that must settle go first."""
        steps, scores = self._steps, self._step_scores()
        must_settle = self._policy.essential | self._guiding
        scores += scores.max() * (must_settle & (scores > 0))
        if self.region:
            yield self.region.tightest_vertex()
        while (hopeful := np.flatnonzero(scores)).size:
            end = hopeful[scores[hopeful].argmax()]
            scores[end], target = 0, steps.target[end].copy()
            if _key(target, self._range) in answered:
                steps.shorten(end)
            else:
                others = hopeful[~self._policy.essential[hopeful]]
                scores[others[steps.tested_by(target, others)]] = 0
                yield target

    def _weights(self) -> Floats:
        """Each kind of quantity weighs up to one, shared among those of its ends that move."""
        ends, policy = self.ends, self._policy
        has_room = ends.best < policy.limit - ends.resolution
        return has_room * np.minimum(policy.weight, 1) / (policy.count_alike(ends.moves) + 1)

    def _restarts(self) -> Iterator[Floats]:
        """One for the essential ends and their guides, and then one for all ends, in turn."""
        ends, policy = self.ends, self._policy
        to_beat = ends.best + self._steps.promise + self._worth_a_solve()
        essential = 1.0 * (policy.essential & ends.moves | self._guiding)
        offers = [
            self._multistart.best_first(weights, to_beat, policy.limit)
            for weights in (essential, self._weights() * ends.moves)
        ]
        while offers:
            offer = offers.pop(0)
            if (point := next(offer, None)) is not None:
                offers.append(offer)
                yield point

    def _random_points(self) -> Iterator[Floats]:
        """Vertices, to find what no tangent points to. Once they run out, the largest gaps."""
        space = self._range
        while True:
            vertices = space.furthest(self._random.normal(size=(_DRAWS, len(space))))
            point = next((x for x in vertices if _key(x, space) not in self._tried), None)
            if point is None:
                point = self._inside.furthest_from([*self._tried.values()])
            if _key(point, space) in self._tried:
                return
            yield point


def _key(noise: Floats, space: Range) -> bytes:
    return np.round(noise / space.reach * 10**_SAME).astype(np.int16).tobytes()
