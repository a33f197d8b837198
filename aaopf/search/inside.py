"""Points inside a range of few symbols, and on its faces, once the vertices have been solved.

A quantity can peak where one limit takes over from another, far from its best point and from any
vertex. The tangents at the solved points on either side of such a ridge both rise towards it.
Where they disagree in any other way, a narrow ridge may lie between them, so the gap is halved.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from aaopf.polytope.range import Range
from aaopf.search.ends import Ends, Tangent
from aaopf.study.blocks import Floats

_CANDIDATES = 1024
_OVERSHOOT = 0.25  # candidates are drawn this share beyond each face, and then put back on it
_ENDS = 64  # drawn for a round
_DOUBT = 0.5  # a value may pass the highest tangent by this share of their disagreement
_LEAST_DOUBT, _LEAST_GAP = 0.05, 0.02  # worth a solve: shares of the width, and of the range


class Inside:
    def __init__(
        self, ends: Ends, space: Range, tangents: list[Tangent], random: np.random.Generator
    ) -> None:
        """The caller adds to `tangents` as it solves."""
        self._ends, self._range, self._tangents, self._random = ends, space, tangents, random
        self._widths = np.where(space.lower < space.upper, space.upper - space.lower, 1)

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

    def furthest_from(self, tried: Floats) -> Floats:
        """The middle of the largest gap between these points."""
        return self._candidates[self._distances(tried).min(axis=1).argmax()]

    def promising(self, weights: Floats, to_beat: Floats, limit: Floats) -> Iterator[Floats]:
        """Points at which an end may pass its value to beat, by the nearest solved points."""
        which = np.flatnonzero(weights * (to_beat < limit))
        if not (len(which) and self._tangents):
            return
        if len(which) > _ENDS:
            odds = weights[which] / weights[which].sum()
            which = self._random.choice(which, _ENDS, replace=False, p=odds)
        noise = np.array([each.noise for each in self._tangents])
        slopes = np.array([each.slopes_of(which) for each in self._tangents])
        heights = np.array([each.values_of(which) for each in self._tangents]) - to_beat[which]
        heights -= np.vecdot(slopes, noise[:, None])
        distances = self._distances(noise)
        nearest = np.argsort(distances, axis=1)[:, : len(self._range) + 1].T
        estimates = heights[nearest] + (slopes[nearest] @ self._candidates[:, :, None])[..., 0]
        estimates = np.minimum(estimates, (limit - to_beat)[which])
        estimates /= (self._ends.width + self._ends.resolution)[which]
        low, high = estimates.min(axis=0), estimates.max(axis=0)
        while (low > 0).any():
            best = low.max(axis=1).argmax()
            low[:, low[best] > 0] = 0
            yield self._candidates[best]
        doubt = np.minimum(high + _DOUBT * np.ptp(estimates, axis=0), 1).max(axis=1)
        gaps = distances.min(axis=1)
        while (scores := (doubt > _LEAST_DOUBT) * (gaps > _LEAST_GAP**2) * doubt * gaps).any():
            point = self._candidates[scores.argmax()]
            gaps = np.minimum(gaps, self._distances(point[None])[:, 0])
            yield point
