"""A unit's running cost as a function of its output, and the linear pieces that stand for it."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, pairwise
from math import ceil, log10
from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyder, polyval

_PIECE_COUNTS = (1, 2, 3, 6)  # to try for a smooth cost; tangents are added later where it matters
_PIECE_ERROR = 5e-4  # of the cost: within it, fewer pieces do
_SAMPLES = 61  # points at which pieces are compared with the curve


class Piece(NamedTuple):
    slope: float  # $/MWh
    no_load: float  # $/h
    from_mw: float
    to_mw: float


@dataclass(frozen=True)
class Curve:
    """A polynomial, plus the highest of some lines, in $/h."""

    low_mw: float
    high_mw: float
    smooth: tuple[float, ...]  # coefficients, in an output that runs from -1 to 1
    lines: tuple[tuple[float, float], ...] = ()  # each one's slope and no-load cost
    misfit: float = 0.0  # by how much the true cost may differ, if it is no polynomial

    def __call__(self, mw: float) -> float:
        slope, no_load = self._line(mw)
        return float(polyval(self._scaled(mw), self.smooth) + slope * mw + no_load)

    def tangent(self, mw: float) -> tuple[float, float]:
        """Its slope, and its value at no load."""
        slope = polyval(self._scaled(mw), self._derivative) + self._line(mw)[0]
        return float(slope), float(self(mw) - slope * mw)

    @property
    def is_curved(self) -> bool:
        return len(self.smooth) > 2

    @cached_property
    def is_convex(self) -> bool:
        if not self.is_curved:
            return True
        slopes = np.array([self.tangent(mw)[0] for mw in self._grid(_SAMPLES)])
        return bool(np.diff(slopes).min() >= -1e-7 * abs(slopes).max())

    @cached_property
    def pieces(self) -> tuple[Piece, ...]:
        """Tangents, which never overstate a convex cost. Chords of any other."""
        pieces, size = list[Piece](), max(abs(self(self.low_mw)), abs(self(self.high_mw)))
        digits = max(9, 12 - ceil(log10(size or 1)))
        for low, high in pairwise(self._edges()):
            slope, no_load = self.tangent((low + high) / 2)
            if not self.is_convex:
                slope = (self(high) - self(low)) / (high - low)
                no_load = self(low) - slope * low
            piece = Piece(*(round(x, digits) + 0.0 for x in (slope, no_load, low, high)))
            if pieces and pieces[-1][:2] == piece[:2]:
                piece = piece._replace(from_mw=pieces.pop().from_mw)
            pieces.append(piece)
        return tuple(pieces)

    @cached_property
    def overstatement(self) -> float:
        """The most by which the pieces lie above the true cost."""
        if self.is_convex:
            return self.misfit
        excesses = (
            piece.slope * mw + piece.no_load - self(mw)
            for piece in self.pieces
            for mw in np.linspace(piece.from_mw, piece.to_mw, _SAMPLES)
        )
        return self.misfit + max(0.0, *excesses)

    def _edges(self) -> list[float]:
        """The corners of the lines, and equal steps for the polynomial."""
        fine = np.linspace(-1, 1, _SAMPLES)
        costs = polyval(fine, self.smooth)
        for count in _PIECE_COUNTS:
            steps = np.linspace(-1, 1, count + 1)
            chords = np.interp(fine, steps, polyval(steps, self.smooth))
            if abs(chords - costs).max() <= _PIECE_ERROR * abs(costs).max():
                break
        pairs = ((a, b) for a, b in combinations(self.lines, 2) if a[0] != b[0])
        corners = [(b[1] - a[1]) / (a[0] - b[0]) for a, b in pairs]
        inside = {round(mw, 9) for mw in (*corners, *self._grid(count + 1)[1:-1])}
        between = sorted(mw for mw in inside if self.low_mw < mw < self.high_mw)
        return [self.low_mw, *between, self.high_mw]

    def _grid(self, count: int) -> list[float]:
        return np.linspace(self.low_mw, self.high_mw, count).tolist()  # type: ignore[no-any-return]

    def _line(self, mw: float) -> tuple[float, float]:
        return max(self.lines, key=lambda line: line[0] * mw + line[1], default=(0.0, 0.0))

    def _scaled(self, mw: float) -> float:
        return (mw - self.low_mw) / self._half_mw - 1

    @property
    def _half_mw(self) -> float:
        return (self.high_mw - self.low_mw) / 2 or 1.0

    @cached_property
    def _derivative(self) -> tuple[float, ...]:
        return tuple(polyder(self.smooth) / self._half_mw)
