"""Corners on other hills: where the tangent at some solved point says that many bests are beaten.

Each point proposes a few corners. A corner is always judged by the tangent of the solved point
nearest to it, so a steep slope that ends at the next limit soon stops being believed.
"""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from aaopf.modeldata import Floats, Ints
from aaopf.search.hull import Hull, both_ends, slopes_of

_SEEDS, _PROPOSALS, _KEPT = 24, 3, 96  # corners: tried at a point, kept of those, and kept in all
_ENOUGH = 0.25  # of the width: a larger gain counts no more than this


class Rivals:
    def __init__(self, hull: Hull, limit: Floats, random: np.random.Generator) -> None:
        self._hull, self._limit, self._random = hull, limit, random
        self._corners = np.zeros((0, hull.slopes.shape[1]), np.float32)
        self._values = np.zeros((len(limit) // 2, 0), np.float32)  # predicted; a corner a column
        self._distance = np.zeros(0)  # from the point that predicts them

    def add(self, noise: Floats, values: Floats, slopes: Floats, weights: Floats) -> None:
        def predicted(corners: Floats) -> Floats:
            steps = (corners - noise).astype(np.float32)
            return values.astype(np.float32)[:, None] + slopes @ steps.T

        distance = abs(self._corners - noise).sum(axis=1)
        nearer = distance < self._distance
        self._values[:, nearer] = predicted(self._corners[nearer])
        self._distance[nearer] = distance[nearer]

        new = self._propose(noise, values, slopes, weights)
        self._corners = np.vstack([self._corners, new])
        self._values = np.hstack([self._values, predicted(new)])
        self._distance = np.append(self._distance, abs(new - noise).sum(axis=1))

    def best_first(self, weights: Floats) -> Iterator[Floats]:
        """The corners, each for ends that those before it do not serve. One is spent once taken."""
        gains = self._gains(both_ends(self._values))
        trust = 1 / (1 + 4 * self._distance / self._corners.shape[1])
        kept = np.argsort(-(weights @ gains) * trust, kind="stable")[:_KEPT]
        self._corners, self._values = self._corners[kept], self._values[:, kept]
        self._distance = self._distance[kept]
        for best in _covering(gains[:, kept] * trust[kept].astype(np.float32), weights):
            self._values[:, best] = np.nan
            yield self._corners[best].astype(float)

    def _propose(self, noise: Floats, values: Floats, slopes: Floats, weights: Floats) -> Floats:
        at_centre = both_ends(values - slopes @ noise.astype(np.float32))[:, None]
        worth = (
            weights * self._gains(at_centre + np.tile(abs(slopes).sum(axis=1), 2)[:, None])[:, 0]
        )
        ends = np.flatnonzero(worth)
        if not ends.size:
            return self._corners[:0]
        slopes = slopes_of(slopes, ends)
        seeds = self._random.choice(len(ends), _SEEDS, p=worth[ends] / worth.sum())
        corners = self._hull.space.furthest(slopes[seeds], noise.astype(np.float32))
        gains = self._gains(at_centre[ends].astype(np.float32) + slopes @ corners.T, ends)
        return corners[list(islice(_covering(gains, weights[ends]), _PROPOSALS))]

    def _gains(self, heights: Floats, ends: Ints | slice = slice(None)) -> Floats:
        """How far each height is above what is already expected of its end, as a share of width."""
        hull = self._hull
        expected, scale = hull.best + hull.promise, hull.width + 10 * hull.resolution
        most = np.clip((self._limit - expected) / scale, 0, _ENOUGH)
        floor, unit, cap = (x[ends, None].astype(np.float32) for x in (expected, scale, most))
        return np.fmin(np.fmax((heights - floor) / unit, 0), cap)


def _covering(gains: Floats, weights: Floats) -> Iterator[int]:
    """Columns in order of their weighted gain, counting each row for the first that has any."""
    weights = weights.astype(np.float32)
    while (scores := weights @ gains).any():
        best = int(scores.argmax())
        weights[gains[:, best] > 0] = 0
        yield best
