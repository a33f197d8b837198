"""Other hills for a generator's P, whose every end must hold.

A climb ends on the top of one hill. A solved point that is nearly as high, and whose tangent still
promises more than that top, may stand on the side of a higher one. Steep tangents promise most and
seldom deliver, so the highest points go first, and a corner must also look good from the solved
point nearest to it.
"""

from collections import deque
from collections.abc import Iterator

import numpy as np
from scipy.spatial.distance import cdist

from aaopf.modeldata import Floats
from aaopf.search.hull import Hull
from aaopf.search.policy import Policy

_REMEMBERED, _STARTS = 256, 16  # solved points: in all, and weighed for one end
_ENOUGH = 0.1  # of the width: a larger gain counts no more than this


class Hills:
    def __init__(self, hull: Hull, policy: Policy) -> None:
        self._hull, self._policy = hull, policy
        self._ends = np.flatnonzero(policy.essential & (policy.margin > 0))
        self._quantities = self._ends[: len(self._ends) // 2]
        self._solved: deque[tuple[Floats, Floats, Floats]] = deque(maxlen=_REMEMBERED)
        self._tries = np.zeros(len(self._ends))

    def add(self, noise: Floats, values: Floats, slopes: Floats) -> None:
        self._solved.append((noise, values[self._quantities], slopes[self._quantities]))

    def best_first(self) -> Iterator[Floats]:
        """At most one corner for each end. An end's turn comes later each time that it is taken."""
        hull, policy = self._hull, self._policy
        to_beat = hull.best + hull.promise + policy.climb * hull.width + hull.resolution
        noise = np.array([noise for noise, _, _ in self._solved])
        offers = []
        for k in np.flatnonzero((hull.moves & (to_beat < policy.limit))[self._ends]):
            side, row = divmod(k, len(self._quantities))
            sign, end = 2 * side - 1, self._ends[k]
            heights = sign * np.array([values[row] for _, values, _ in self._solved])
            slopes = sign * np.array([slopes[row] for _, _, slopes in self._solved])
            width = hull.width[end]
            worth, corner = _best_corner(
                hull.space, noise, (heights - to_beat[end]) / width, slopes / width
            )
            if worth > 0:
                offers.append((worth / (1 + self._tries[k]), k, corner))
        for _, k, corner in sorted(offers, key=lambda offer: -offer[0]):
            self._tries[k] += 1
            yield corner


def _best_corner(space, noise: Floats, heights: Floats, slopes: Floats) -> tuple[float, Floats]:
    """Heights are shares of the width, above the value to beat. Each solved point has a row."""
    at_centre = heights - (slopes * noise).sum(axis=1)
    tops = at_centre + (slopes * space.furthest(slopes)).sum(axis=1)
    starts = np.argsort(np.where(tops > 0, -heights, np.inf), kind="stable")[:_STARTS]
    corners = space.furthest(slopes[starts], noise[starts])
    nearest = cdist(corners, noise, "cityblock").argmin(axis=1)
    seen_nearby = at_centre[nearest] + (slopes[nearest] * corners).sum(axis=1)
    gains = np.clip(np.minimum(tops[starts], seen_nearby), 0, _ENOUGH)
    worth = gains / (_ENOUGH + abs(heights[starts]))
    return float(worth.max()), corners[worth.argmax()]
