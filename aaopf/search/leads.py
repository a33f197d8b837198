"""Corners worth a try for a single end, which no climb from its best point would reach.

There are two kinds. A quantity that has only been seen at a limit has no slope, but the pressure
that holds it there has one, and may fall to zero inside the range. And the tangent at any other
point may promise more than the best, on a different hill.
"""

from collections.abc import Iterator

import numpy as np

from aaopf.modeldata import Floats
from aaopf.powerflow.opf import Tangent
from aaopf.search.hull import Hull, both_ends, slopes_of

_AT_LIMIT = 1e-5  # p.u.


class Leads:
    """For each end, the most promising such corner that has not been tried."""

    def __init__(self, hull: Hull, weights: Floats, limit: Floats) -> None:
        self._hull, self._weights, self._limit = hull, weights, limit
        self._corners = np.zeros(hull.slopes.shape, np.float32)
        self._release = np.zeros(len(hull.best))  # 1 where the pressure is predicted to reach zero
        self._height = np.full(len(hull.best), -np.inf)
        self._tries = np.zeros(len(hull.best))

    def add(self, noise: Floats, values: Floats, tangent: Tangent) -> None:
        slopes = tangent.slopes
        rise = np.tile(abs(slopes).sum(axis=1), 2) - both_ends(slopes @ noise.astype(np.float32))
        slack = np.tile(tangent.slack, 2)
        stuck = ~self._hull.moves
        release = np.where(stuck & (slack < _AT_LIMIT), rise / slack, 0)
        height = np.minimum(both_ends(values) + rise, self._limit)
        ends = np.flatnonzero(np.where(stuck, release > self._release, height > self._height))
        self._corners[ends] = self._hull.space.furthest(slopes_of(slopes, ends), noise)
        self._release[ends], self._height[ends] = release[ends], height[ends]

    def best_first(self) -> Iterator[Floats]:
        """The leads, each of which is spent once it is taken."""
        while (corner := self._take()) is not None:
            yield corner

    def _take(self) -> Floats | None:
        hull = self._hull
        gain = (self._height - hull.best - hull.promise) / (hull.width + 10 * hull.resolution)
        worth = np.where(~self._hull.moves, self._release - 0.5, gain - 0.02)
        worth = np.where(hull.best < self._limit - hull.resolution, np.minimum(worth, 1), 0)
        scores = self._weights * worth / (1 + self._tries) ** 2
        end = int(scores.argmax())
        if scores[end] <= 0:
            return None
        corner = self._corners[end].copy()
        alike = np.flatnonzero(scores > 0)
        alike = alike[(self._corners[alike] == corner).all(axis=1)]
        self._release[alike], self._height[alike] = 0, -np.inf
        self._tries[alike] += 1
        return corner.astype(float)
