"""Points at which many ends stand to gain together, though each may gain little.

Neighbouring voltages and reactive outputs rise and fall as one. A step that is worth no solve to
any one of them often crosses a limit beyond which they all move much faster.
"""

from collections.abc import Iterator

import numpy as np

from aaopf.modeldata import Floats
from aaopf.search.hull import Hull

_SEEDS = 64  # ends whose own targets are the first candidates
_SERVED = 0.3  # an end that keeps this share of its promise at a point needs no other this round


def joint_climbs(hull: Hull, weights: Floats, random: np.random.Generator) -> Iterator[Floats]:
    """The best points first, by the weighted sum of what each end gains as a share of its width."""
    ends = np.flatnonzero((weights > 0) & (hull.promise > hull.resolution / 5))
    weights = (weights / (hull.width + hull.promise + hull.resolution))[ends]
    while (worth := weights * hull.promise[ends]).any():
        seeds = random.choice(len(ends), _SEEDS, p=worth / worth.sum())
        points = hull.target[ends[seeds]]
        gains = hull.gains_at(points, ends)
        for _ in range(2):  # move each candidate to the corner that its gainers pull towards
            pull = ((gains > 0) * weights[:, None]).T.astype(np.float32) @ hull.slopes[ends]
            corners = hull.space.furthest(pull, points)
            there = hull.gains_at(corners, ends)
            better = weights @ there > weights @ gains
            points[better], gains[:, better] = corners[better], there[:, better]
        best = (weights @ gains).argmax()
        weights[gains[:, best] > _SERVED * hull.promise[ends]] = 0
        weights[seeds[best]] = 0
        yield np.round(points[best].astype(float), 6)
