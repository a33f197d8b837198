"""What the search and Monte Carlo ask of the range. Points and directions are rows."""

from dataclasses import dataclass, replace
from functools import cached_property
from math import inf

import numpy as np

from aaopf.polytope.vertices import LinearProgram, NestedSums, within_budget
from aaopf.study.blocks import Flags, Floats, Ints

_ROUNDING = 1e-6  # of a symbol's range, or of the reach of a row


@dataclass(frozen=True)
class Range:
    """lower <= noise <= upper and -fall <= rows @ noise <= rise, within a budget. It holds zero."""

    lower: Floats
    upper: Floats
    rows: Floats
    fall: Floats
    rise: Floats
    budget: float = inf

    @classmethod
    def box(cls, lower: Floats, upper: Floats) -> "Range":
        return cls(lower, upper, np.zeros((0, len(lower))), np.zeros(0), np.zeros(0))

    def __len__(self) -> int:
        return len(self.lower)

    @property
    def dimensions(self) -> int:
        return int((self.lower < self.upper).sum()) if self.budget else 0

    @cached_property
    def free(self) -> Ints:
        """The symbols that can move, as a solar site's cannot at night. All, if none can."""
        moves = self.lower < self.upper
        return np.flatnonzero(moves | ~moves.any())

    @cached_property
    def reach(self) -> Floats:
        """The longer side of each symbol's range, or one if it has none."""
        longer = np.maximum(-self.lower, self.upper)
        return np.where(longer > 0, longer, 1)

    def of_free_symbols(self) -> "Range":
        free = self.free
        return replace(
            self, lower=self.lower[free], upper=self.upper[free], rows=self.rows[:, free]
        )

    def noise_at(self, free: Floats) -> Floats:
        """Every symbol's noise, from that of the free ones."""
        noise = np.zeros(len(self))
        noise[self.free] = free
        return noise

    @property
    def is_box(self) -> bool:
        return not len(self.rows) and self.budget == inf

    @property
    def corners(self) -> Floats:
        """The lowest corner of the box about the range, and the highest, in single precision."""
        return np.array([self.lower, self.upper], np.float32)

    def furthest(self, directions: Floats, otherwise: Floats | float = 0.0) -> Floats:
        """The furthest point in each direction: the linear oracle of Frank and Wolfe.

        A symbol to which a direction is indifferent stays at `otherwise`, if it can.
        """
        if directions.ndim == 1:
            return self.furthest(directions[None], otherwise)[0]
        if self._nested:
            points = self._nested.furthest(directions, otherwise)
        else:
            lower, upper = (end.astype(directions.dtype) for end in (self.lower, self.upper))
            points = (
                np.sign(directions) * 2 * (upper - lower)
            )  # beyond the box, from anywhere in it
            points += np.minimum(np.maximum(otherwise, lower), upper)
            points = np.minimum(np.maximum(points, lower), upper)
        if not self.is_box:
            # The optimum of a part of the constraints is that of all, if it meets the others.
            if self.budget < inf and (open_rows := ~self.holds(points)).any():
                box = self.lower, self.upper
                points[open_rows] = within_budget(directions[open_rows], *box, self.budget)
            if self.budget < inf or not self._nested:
                for row in np.flatnonzero(~self.holds(points)):
                    points[row] = self._program.maximise(directions[row])
        return points.astype(directions.dtype, copy=False)

    def holds(self, points: Floats) -> Flags:
        with np.errstate(invalid="ignore"):  # infinite noise lies outside
            sums, slack = points @ self.rows.T, _ROUNDING * abs(self.rows).sum(axis=1)
            in_box = (self.lower - _ROUNDING <= points) & (points <= self.upper + _ROUNDING)
            in_bands = (-self.fall - slack <= sums) & (sums <= self.rise + slack)
            in_budget = self.shares(points).sum(axis=-1) <= self.budget + 10 * _ROUNDING
        return in_box.all(axis=-1) & in_bands.all(axis=-1) & in_budget

    def shares(self, points: Floats, symbols: int | slice = slice(None)) -> Floats:
        """Each symbol's deviation as a share of its range on that side."""
        side = np.where(points > 0, self.upper[symbols], self.lower[symbols])
        return points / np.where(side == 0, inf, side)

    def drawn_in(self, points: Floats) -> Floats:
        """Each point, or else the last one inside on the way to it from the forecast."""
        points = np.clip(points, self.lower, self.upper)
        sums, spent = points @ self.rows.T, self.shares(points).sum(axis=-1, keepdims=True)
        allowed = np.where(sums > 0, self.rise, self.fall), np.full_like(spent, self.budget)
        used, most = np.concatenate([abs(sums), spent], -1), np.concatenate(allowed, -1)
        passed = used > most + _ROUNDING * np.append(abs(self.rows).sum(axis=1), 1)
        shares = np.divide(most, used, out=np.ones_like(used), where=passed)
        return points * shares.min(axis=-1, keepdims=True)

    @cached_property
    def _nested(self) -> NestedSums | None:
        return NestedSums.of(self.lower, self.upper, self.rows, self.fall, self.rise)

    @cached_property
    def _program(self) -> LinearProgram:
        return LinearProgram(self.lower, self.upper, self.rows, self.fall, self.rise, self.budget)
