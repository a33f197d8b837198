"""The part of the range that has a solution, as far as the points without one outline it."""

import numpy as np

from aaopf.polytope.range import Range
from aaopf.polytope.sampling import uniform_samples
from aaopf.study.blocks import Floats

_SAMPLES = 4000


class Region:
    """The range, less a half-space beyond each boundary point that was found."""

    def __init__(self, space: Range) -> None:
        self._space, symbols = space, len(space)
        self._normals = np.zeros((0, symbols))
        self._offsets = np.zeros(0)

    def __bool__(self) -> bool:
        """Whether any part has been cut off."""
        return bool(len(self._offsets))

    def cut(self, outside: Floats, edge: Floats) -> None:
        """`edge` is the nearest point to `outside` that has a solution."""
        normal = (outside - edge) / ((outside - edge) @ self._space.furthest(outside - edge))
        self._normals = np.vstack([self._normals, normal])
        self._offsets = np.append(self._offsets, np.maximum(normal @ edge, 0))

    @property
    def scale(self) -> float:
        """The share of its deviation that every source can have at once."""
        return float(self._offsets.min(initial=1))

    def tightest_vertex(self) -> Floats:
        """The point that tests `scale`: the scaled range's vertex that touches the boundary."""
        return 0.999 * self.scale * self._space.furthest(self._normals[self._offsets.argmin()])

    def share(self) -> float:
        """The share of the range's volume."""
        points = uniform_samples(self._space, _SAMPLES, seed=0)
        return float((points @ self._normals.T <= self._offsets).all(axis=1).mean())

    def reach(self, starts: Floats, ends: Floats) -> Floats:
        """How much of the way from each start to its end stays inside."""
        room = np.maximum(self._offsets - starts @ self._normals.T, 0)
        advance = np.maximum((ends - starts) @ self._normals.T, 1e-12)
        return (room / advance).min(axis=1, initial=1)
