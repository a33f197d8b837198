"""The best value that each end has reached, and the tangent there."""

from dataclasses import dataclass

import numpy as np

from aaopf.study.blocks import Flags, Floats, Ints

_TIE = 1e-3  # of the resolution: a point that gains less does not replace the best


def both_ends(of_quantities: Floats) -> Floats:
    return np.concatenate([-of_quantities, of_quantities])


def as_intervals(of_ends: Floats) -> Floats:
    """The lower ends in one row, and the upper in another."""
    return of_ends.reshape(2, -1) * [[-1], [1]]


def dot(first: Floats, second: Floats) -> Floats:
    """Row by row."""
    return np.vecdot(first, second)


@dataclass(frozen=True)
class Tangent:
    """The quantities to first order about a solved point. Noise and slopes are single precision."""

    noise: Floats
    values: Floats
    slopes: Floats  # a row a quantity, a column a symbol

    def at(self, noise: Floats) -> Floats:
        return self.values + self.slopes @ (noise - self.noise)

    def values_of(self, ends: Ints) -> Floats:
        return both_ends(self.values)[ends]

    def slopes_of(self, ends: Ints) -> Floats:
        side, quantity = np.divmod(ends, len(self.values))
        return self.slopes[quantity] * (2 * side - 1).astype(np.float32)[:, None]


class Ends:
    """In branch and bound, these would be the incumbents."""

    def __init__(self, centre: Tangent, resolution: Floats) -> None:
        """A change below `resolution` is the solver's noise."""
        self._centre, self.resolution = centre, resolution
        self.best = both_ends(centre.values)
        self.width = np.zeros(len(self))  # of the quantity, between its two bests
        self.bend = np.zeros(len(self))  # the furthest that it has left the centre's tangent
        self.scenario = np.zeros(len(self), int)
        self.slopes = both_ends(centre.slopes)
        self.position = np.zeros_like(self.slopes) + centre.noise

    def __len__(self) -> int:
        return len(self.best)

    @property
    def moves(self) -> Flags:
        return self.width > self.resolution

    def gains(self, tangent: Tangent) -> Floats:
        return both_ends(tangent.values) - self.best

    def improved_by(self, tangent: Tangent) -> Flags:
        return self.gains(tangent) > _TIE * self.resolution

    def add(self, scenario: int, tangent: Tangent) -> None:
        gains, improved = self.gains(tangent), np.flatnonzero(self.improved_by(tangent))
        self.slopes[improved], self.position[improved] = tangent.slopes_of(improved), tangent.noise
        self.scenario[gains > 0] = scenario
        self.best += np.maximum(gains, 0)
        self.width = np.tile(self.best.reshape(2, -1).sum(axis=0), 2)
        bend = abs(tangent.values - self._centre.at(tangent.noise))
        self.bend = np.maximum(self.bend, np.tile(bend, 2))
