"""Points at which many ends gain together: the weighted-sum method of multi-objective search.

Neighbouring voltages and reactive outputs rise and fall as one. A step that is worth no solve to
any one of them often crosses a limit beyond which they all move much faster.
"""

from collections.abc import Iterator

import numpy as np

from aaopf.polytope.range import Range
from aaopf.search.ends import Ends
from aaopf.search.frank_wolfe import FrankWolfe
from aaopf.study.blocks import Floats

_CANDIDATES = 32  # the first are the targets of this many ends
_PASSES = 2  # each moves a candidate to the vertex that its gainers pull towards
_SERVED = 0.3  # an end that keeps this share of its promise at a point needs no other this round
_LEAST = 0.2  # of the resolution: many such promises add up


def weighted_sum_steps(
    ends: Ends, steps: FrankWolfe, space: Range, weights: Floats, random: np.random.Generator
) -> Iterator[Floats]:
    """The best first, by the weighted sum of what each end gains as a share of its width."""
    which = np.flatnonzero((weights > 0) & (steps.promise > _LEAST * ends.resolution))
    weights = (weights / (ends.width + steps.promise + ends.resolution))[which]
    while (worth := weights * steps.promise[which]).any():
        seeds = np.unique(random.choice(len(which), _CANDIDATES, p=worth / worth.sum()))
        points = steps.target[which[seeds]]
        gains = steps.gains_at(points, which)
        for _ in range(_PASSES):
            pull = ((gains > 0) * weights[:, None].astype(np.float32)).T @ ends.slopes[which]
            vertices = space.furthest(pull, points)
            there = steps.gains_at(vertices, which)
            better = weights @ there > weights @ gains
            points[better], gains[:, better] = vertices[better], there[:, better]
        best = (weights @ gains).argmax()
        weights[gains[:, best] > _SERVED * steps.promise[which]] = 0
        weights[seeds[best]] = 0
        yield points[best]
