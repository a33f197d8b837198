"""Multistart: Frank-Wolfe steps from solved points other than an end's best.

Steps from the best point end at a local maximum. Another solved point, whose tangent promises more
than that, may lie on the way to a higher one. But steep tangents promise most and seldom deliver,
since the next limit ends them. So high starts go first, and the vertex that a start points to must
also look good from the solved point nearest to it.
"""

from collections.abc import Iterator
from math import ceil, prod

import numpy as np

from aaopf.polytope.range import Range
from aaopf.search.ends import Ends, Tangent, both_ends, dot
from aaopf.study.blocks import Flags, Floats, Ints

_MOST_TANGENTS, _MOST_BYTES = 256, 2e8  # the oldest are forgotten
_MOST_OTHERS = 2000  # of a large study, a sample of the quantities that are not needed
_ENDS = 32  # drawn for a round
# Starts are drawn for each of those: more where there are many quantities, and so a solve is slow.
_STARTS, _MORE_STARTS, _MANY_QUANTITIES = 12, 32, 1500
_ENOUGH = 0.1  # of the width: a larger gain is no more likely to come true


class Multistart:
    def __init__(
        self, ends: Ends, space: Range, sizes: Floats, needed: Flags, random: np.random.Generator
    ) -> None:
        """`sizes` weigh the symbols in the distance between two points. `needed` are ends."""
        self._ends, self._range, self._random = ends, space, random
        self._sizes, self._count = sizes.astype(np.float32), 0
        is_served = np.logical_or(*needed.reshape(2, -1))
        others = np.flatnonzero(~is_served)
        is_served[others[:: ceil(len(others) / _MOST_OTHERS) or 1]] = True
        self._quantities, self._served = np.flatnonzero(is_served), np.tile(is_served, 2)
        shape = len(self._quantities), len(space)
        kept = int(np.clip(_MOST_BYTES / max(4 * prod(shape), 1), 1, _MOST_TANGENTS))
        self._noise = np.empty((kept, len(space)), np.float32)
        self._values = np.empty((kept, len(self._quantities)))
        self._slopes = np.empty((kept, *shape), np.float32)
        self._starts = _MORE_STARTS if len(is_served) > _MANY_QUANTITIES else _STARTS
        self._tries = np.zeros(2 * len(self._quantities))

    def add(self, tangent: Tangent) -> None:
        row, self._count = self._count % len(self._noise), self._count + 1
        self._noise[row], self._values[row] = tangent.noise, tangent.values[self._quantities]
        tangent.slopes.take(self._quantities, 0, self._slopes[row], "clip")

    def best_first(self, weights: Floats, to_beat: Floats, limit: Floats) -> Iterator[Floats]:
        """Vertices, each for the ends that those before it do not serve.

        An end weighs less each time that it is served.
        """
        width = self._ends.width + self._ends.resolution
        weights, to_beat, limit, width = np.array([weights, to_beat, limit, width])[:, self._served]
        weights = weights * (to_beat < limit) / (1 + self._tries)
        if not (which := np.flatnonzero(weights)).size:
            return
        odds, count = weights[which] / weights.sum(), min(_ENDS, len(which))
        drawn = self._random.choice(which, count, replace=False, p=odds)
        vertices, trust = self._proposals(drawn, to_beat[drawn], width[drawn])
        if not len(vertices):
            return
        heights = [
            both_ends(self._tangent(row).at(vertex))[which]
            for row, vertex in zip(self._nearest(vertices), vertices, strict=True)
        ]
        gains = (np.minimum(heights, limit[which]) - to_beat[which]) / width[which]
        gains, weights = np.clip(gains, 0, _ENOUGH), weights[which]
        while (scores := trust * (gains @ weights)).any():
            served = gains[scores.argmax()] > 0
            weights[served] = 0
            self._tries[which[served]] += 1
            yield vertices[scores.argmax()]

    def _proposals(self, which: Ints, to_beat: Floats, width: Floats) -> tuple[Floats, Floats]:
        """The best vertex of each end that has one, and how far it is to be trusted."""
        noise = self._noise[: self._count]
        side, quantities = np.divmod(which, len(self._quantities))
        unit = ((2 * side - 1) / width)[:, None]
        # An end a row and a solved point a column, in widths above the value to beat.
        heights = unit * self._values[: self._count, quantities].T - (to_beat / width)[:, None]
        slopes = self._slopes[: self._count, quantities].swapaxes(0, 1)
        slopes *= unit.astype(np.float32)[:, :, None]
        at_centre = heights - dot(slopes, noise)

        lowest, highest = self._range.corners
        box_tops = at_centre + slopes @ lowest + np.maximum(slopes, 0) @ (highest - lowest)
        depth = (_ENOUGH + abs(heights)) * self._random.exponential(size=heights.shape)
        starts = np.argsort(np.where(box_tops > 0, depth, np.inf), axis=1)[:, : self._starts]
        # From here on, an entry for each end and start that may gain.
        ends, ranks = (np.take_along_axis(box_tops, starts, 1) > 0).nonzero()
        own = starts[ends, ranks]
        vertices = self._range.furthest(slopes[ends, own], noise[own])
        solved = own, self._nearest(vertices)
        gains = np.minimum(*(at_centre[ends, k] + dot(slopes[ends, k], vertices) for k in solved))
        trust, worth = _ENOUGH / (_ENOUGH + abs(heights[ends, own])), np.zeros(starts.shape)
        worth[ends, ranks] = np.clip(gains, 0, _ENOUGH) * trust
        hopeful = np.flatnonzero(worth.any(axis=1))
        best = ends.searchsorted(hopeful) + worth[hopeful].argmax(axis=1)
        return vertices[best], trust[best]

    def _nearest(self, points: Floats) -> Ints:
        solved = self._noise[: self._count] * self._sizes
        return (dot(solved, solved) - 2 * (points * self._sizes) @ solved.T).argmin(axis=1)

    def _tangent(self, row: int) -> Tangent:
        return Tangent(self._noise[row], self._values[row], self._slopes[row])
