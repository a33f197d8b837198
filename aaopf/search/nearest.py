"""The latest things found at points of the range, to look up by the nearest point."""

from typing import Generic, TypeVar

import numpy as np

from aaopf.study.blocks import Floats

Found = TypeVar("Found")


class Nearest(Generic[Found]):
    """The distance is the sum of the symbols' moves, plus the move of the total output, in MW."""

    def __init__(self, sizes: Floats, total_slopes: Floats, most: int) -> None:
        self._sizes, self._total_slopes = sizes, total_slopes
        self._places, self._count = np.empty((most, len(sizes) + 1)), 0
        self._found: dict[int, Found] = {}

    def __bool__(self) -> bool:
        return bool(self._found)

    def add(self, noise: Floats, found: Found) -> None:
        """The first is kept for good. Each of the others gives way when it is the oldest."""
        row = self._count and 1 + (self._count - 1) % (len(self._places) - 1)
        self._places[row], self._found[row] = self._place(noise), found
        self._count += 1

    def to(self, noise: Floats) -> Found:
        distances = abs(self._places[: self._count] - self._place(noise)).sum(axis=1)
        return self._found[int(distances.argmin())]

    def _place(self, noise: Floats) -> Floats:
        return np.append(noise * self._sizes, noise @ self._total_slopes)
