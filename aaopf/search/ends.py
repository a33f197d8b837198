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
        self._centre, self.resolution, self._tie = centre, resolution, _TIE * resolution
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

    def are_improved(self, gains: Floats) -> Flags:
        return gains > self._tie

    def add(self, scenario: int, tangent: Tangent, gains: Floats) -> None:
        if len(improved := self.are_improved(gains).nonzero()[0]):
            self.slopes[improved] = tangent.slopes_of(improved)
            self.position[improved] = tangent.noise
        self.scenario[gains > 0] = scenario
        self.best += np.maximum(gains, 0)
        self.width.reshape(2, -1)[:] = self.best.reshape(2, -1).sum(axis=0)
        bends = self.bend.reshape(2, -1)
        np.maximum(bends, abs(tangent.values - self._centre.at(tangent.noise)), out=bends)
