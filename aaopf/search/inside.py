"""Points inside a range of few symbols, and on its faces, once the vertices have been solved.

A quantity can peak where one limit takes over from another, far from its best point and from any
vertex. The tangents at the solved points on either side of such a ridge both rise towards it.
Where they disagree in any other way, a narrow ridge may lie between them, so the gap is halved.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from aaopf.polytope.range import Range
from aaopf.search.ends import Ends, Tangent
from aaopf.study.blocks import Floats, Ints

_CANDIDATES = 1024
_OVERSHOOT = 0.25  # candidates are drawn this share beyond each face, and then put back on it
_ENDS = 64  # drawn for a round
_DOUBT = 0.5  # a value may pass the highest tangent by this share of their disagreement
_LEAST_DOUBT, _LEAST_GAP = 0.05, 0.02  # worth a solve: shares of the width, and of the range


class Inside:
    def __init__(self, ends: Ends, space: Range, random: np.random.Generator) -> None:
        self._ends, self._range, self._random = ends, space, random
        self._widths = np.where(space.lower < space.upper, space.upper - space.lower, 1)
        self._count = self._tried = 0  # of the tangents, and of the points in `_to_tried`
        self._at_centre = np.empty((0, len(ends) // 2))
        self._slopes = np.empty((0, len(ends) // 2, len(space)), np.float32)
        self._unranked: list[Floats] = []

    def __len__(self) -> int:
        return self._count

    @property
    def slopes(self) -> Floats:
        """Of each tangent."""
        return self._slopes[: self._count]

    def add(self, tangent: Tangent) -> None:
        if (row := self._count) == len(self._slopes):
            self._at_centre, self._slopes = (
                np.resize(each, (2 * row + 1, *each.shape[1:]))
                for each in (self._at_centre, self._slopes)
            )
        self._at_centre[row], self._slopes[row] = tangent.at(0 * tangent.noise), tangent.slopes
        self._unranked.append(tangent.noise)
        self._count += 1

    @cached_property
    def _candidates(self) -> Floats:
        space, beyond = self._range, _OVERSHOOT * self._widths
        shape = _CANDIDATES, len(space)
        drawn = self._random.uniform(space.lower - beyond, space.upper + beyond, shape)
        return np.unique(space.drawn_in(drawn), axis=0)

    def _distances(self, points: Floats) -> Floats:
        """Squared, from each candidate (a row) to each point."""
        first, second = self._candidates / self._widths, points / self._widths
        return np.vecdot(first, first)[:, None] + np.vecdot(second, second) - 2 * first @ second.T

    @cached_property
    def _to_tried(self) -> Floats:
        return np.full(len(self._candidates), np.inf)

    def furthest_from(self, tried: Sequence[Floats]) -> Floats:
        """The middle of the largest gap between these points, which begin with the last call's."""
        if new := tried[self._tried :]:
            np.minimum(self._to_tried, self._distances(np.array(new)).min(1), out=self._to_tried)
            self._tried = len(tried)
        return self._candidates[self._to_tried.argmax()]

    @cached_property
    def _ranked(self) -> tuple[Ints, Floats]:
        return np.empty((len(self._candidates), 0), int), np.empty((len(self._candidates), 0))

    def _nearest(self) -> tuple[Ints, Floats]:
        """The solved points about each candidate (a row), nearest first, and their distances."""
        if new := self._unranked:
            numbers = np.tile(self._count + np.arange(-len(new), 0), (len(self._candidates), 1))
            numbers = np.hstack([self._ranked[0], numbers])
            distances = np.hstack([self._ranked[1], self._distances(np.array(new))])
            order = np.argsort(distances, axis=1)[:, : len(self._range) + 1]
            order += distances.shape[1] * np.arange(len(order))[:, None]
            self._ranked, self._unranked = (numbers.take(order), distances.take(order)), []
        return self._ranked

    def _estimates(self, nearest: Ints, which: Ints, to_beat: Floats, width: Floats) -> Floats:
        """By each of those points' tangents, candidate and end: widths above the value to beat."""
        side, quantities = np.divmod(which, len(self._ends) // 2)
        sign, terms = 2 * side - 1, len(self._range) + 1
        planes = np.empty((self._count, terms, len(which)), np.float32)
        planes[:, 0] = (sign * self._at_centre[: self._count, quantities] - to_beat) / width
        planes[:, 1:] = self.slopes[:, quantities].swapaxes(1, 2) * (sign / width)
        places = (terms * nearest.T[..., None] + np.arange(terms)).ravel()
        sizes = np.tile(np.insert(self._candidates, 0, 1, axis=1).ravel(), nearest.shape[1])
        parts = sizes.astype(np.float32), places, np.arange(0, len(places) + 1, terms)
        picking = sparse.csr_array(parts, shape=(nearest.size, self._count * terms))
        return (picking @ planes.reshape(-1, len(which))).reshape(*nearest.T.shape, -1)

    def promising(self, weights: Floats, to_beat: Floats, limit: Floats) -> Iterator[Floats]:
        """Points at which an end may pass its value to beat, by the nearest solved points."""
        which = np.flatnonzero(weights * (to_beat < limit))
        if not (len(which) and self._count):
            return
        if len(which) > _ENDS:
            odds = weights[which] / weights[which].sum()
            which = self._random.choice(which, _ENDS, replace=False, p=odds)
        (nearest, distances), to_beat = self._nearest(), to_beat[which]
        width = (self._ends.width + self._ends.resolution)[which]
        estimates = self._estimates(nearest, which, to_beat, width)
        most = ((limit[which] - to_beat) / width).astype(np.float32)
        low, high = (np.minimum(x, most) for x in (estimates.min(axis=0), estimates.max(axis=0)))
        doubt = np.minimum(high + _DOUBT * (high - low), 1).max(axis=1)
        while (low > 0).any():
            best = low.max(axis=1).argmax()
            low[:, low[best] > 0] = 0
            yield self._candidates[best]
        gaps = distances[:, 0]
        while (scores := (doubt > _LEAST_DOUBT) * (gaps > _LEAST_GAP**2) * doubt * gaps).any():
            point = self._candidates[scores.argmax()]
            gaps = np.minimum(gaps, self._distances(point[None])[:, 0])
            yield point
