"""Uniform samples of the range.

A box is sampled exactly. In any other polytope each sample is the end of its own hit-and-run walk
(Smith, 1984), so the samples are independent, and uniform in the limit of a long walk.
"""

from math import inf

import numpy as np

from aaopf.polytope.range import Range
from aaopf.study.blocks import Floats

_SWEEPS = 30  # steps for each symbol; the tests compare the result with exact moments
_SHRINKS = 8  # draws in one step that the budget may refuse, after which the walk stays put


def uniform_samples(space: Range, count: int, seed: int) -> Floats:
    random = np.random.default_rng(seed)
    if space.is_box:
        return random.uniform(space.lower, space.upper, (count, len(space)))
    walks, moving = _Walks(space, count, random), np.flatnonzero(space.lower < space.upper)
    for _ in range(_SWEEPS):
        for symbol, other in zip(random.permutation(moving).tolist(), moving.tolist(), strict=True):
            walks.step({symbol: 1.0})
            # An exchange within a band moves along it, however narrow it is.
            shared = np.flatnonzero(space.rows[:, symbol] * space.rows[:, other])
            if symbol != other and shared.size:
                row = space.rows[random.choice(shared)]
                walks.step({symbol: 1.0, other: -row[symbol] / row[other]})
    return walks.points.T


class _Walks:
    """One walk a column, all from the forecast."""

    def __init__(self, space: Range, count: int, random: np.random.Generator) -> None:
        self._space, self._random = space, random
        self.points = np.zeros((len(space), count))
        self._sums, self._used = np.zeros((len(space.rows), count)), np.zeros(count)

    def step(self, direction: dict[int, float]) -> None:
        """Move to a uniform point of the chord along a direction, given by symbol."""
        space, symbols = self._space, list(direction)
        sizes = np.array(list(direction.values()))
        change = space.rows[:, symbols] @ sizes
        rows = np.flatnonzero(abs(change) > 1e-9 * abs(space.rows[:, symbols]).sum(axis=1))
        at = np.vstack([self.points[symbols], self._sums[rows]])
        limits = np.hstack(
            [[space.lower[symbols], space.upper[symbols]], [-space.fall[rows], space.rise[rows]]]
        )
        reaches = (limits[:, :, None] - at) / np.append(sizes, change[rows])[:, None]
        back, ahead = reaches.min(axis=0).max(axis=0), reaches.max(axis=0).min(axis=0)
        length = self._draw(direction, np.minimum(back, 0), np.maximum(ahead, 0))
        self.points[symbols] += sizes[:, None] * length
        self._sums += change[:, None] * length

    def _draw(self, direction: dict[int, float], back: Floats, ahead: Floats) -> Floats:
        """Under a budget, a draw that is refused shrinks the chord (Neal, 2003)."""
        space = self._space
        if space.budget == inf:
            return self._random.uniform(back, ahead)

        def used(length: Floats) -> Floats:
            moved = direction.items()
            return sum(space.shares(self.points[j] + size * length, j) for j, size in moved)  # type: ignore[return-value]

        length, waiting = np.zeros_like(back), np.ones(len(back), bool)
        by_others = self._used - used(length)
        for _ in range(_SHRINKS):
            drawn = self._random.uniform(back, ahead)
            fits = waiting & (by_others + used(drawn) <= space.budget)
            length[fits], waiting = drawn[fits], waiting & ~fits
            back, ahead = np.where(drawn < 0, drawn, back), np.where(drawn > 0, drawn, ahead)
        self._used = by_others + used(length)
        return length
