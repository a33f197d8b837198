"""Patterns of prices that stress one part of the network, from the angles of a DC power flow.

Power put in at a bus, and taken out at the units, raises the angles on that bus's side of every
bottleneck. Prices take the same pattern when that side is short. The patterns only choose where a
search starts: no result rests on them.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, laplacian
from scipy.sparse.linalg import splu

from aaopf.study import Study
from aaopf.study.blocks import Floats
from aaopf.study.outages import Elements

_GROUND = 1e-6  # p.u.; the admittance of all the units, which makes the matrix regular
_LARGEST = 20  # p.u.; a unit with no limit weighs as much as this


class Transfers:
    """Each pattern has an entry for each bus, and a mean of zero over the units."""

    def __init__(self, study: Study) -> None:
        branches, units, count = study.branches, study.generators, len(study.buses)
        self._study, self._place = study, {bus: k for k, bus in enumerate(study.buses.keys)}
        ends = [[self._place[bus] for bus in side] for side in (branches.from_bus, branches.to_bus)]
        admittance = 1 / np.hypot(branches.resistance, branches.reactance)
        links = sparse.coo_array((admittance, tuple(np.array(ends, int))), shape=(count, count))
        self._island = connected_components(links, directed=False)[1]
        sizes = np.clip(units.p_max, 0, _LARGEST) * units.committed * np.array(units.in_service)
        at_bus = np.array([self._place[bus] for bus in units.gen_bus], int)
        weights = np.bincount(at_bus, sizes, count) + 1e-9
        self._weights = weights / np.bincount(self._island, weights)[self._island]
        matrix = laplacian(links + links.T) + sparse.diags_array(_GROUND * self._weights)
        self._factors = splu(sparse.csc_matrix(matrix))

    def across(self, lost: Elements) -> Floats:
        """High on one side of what is lost, and low on the other. A unit's side is its bus."""
        total = np.zeros(len(self._place))
        for buses in self._terminals(lost):
            angles = self._angles(*(self._place[bus] for bus in buses))
            total += np.copysign(1, angles @ total) * angles
        return total

    def around(self, widths: Floats, count: int) -> list[Floats]:
        """High about one bus each: buses with much uncertain power, and far from each other."""
        patterns, distance = list[Floats](), np.ones(len(widths))
        while len(patterns) < count and (widths * distance).max() > 0:
            bus = int((np.sqrt(widths) * distance).argmax())
            patterns.append(angles := self._angles(bus))
            distance = np.minimum(distance, (angles[bus] - angles) / (np.ptp(angles) or 1))
        return patterns

    def _angles(self, into: int, out_of: int | None = None) -> Floats:
        power = np.zeros(len(self._place))
        power[into] = 1
        if out_of is not None:
            power[out_of] -= 1
        power -= self._weights * np.bincount(self._island, power)[self._island]
        return self._factors.solve(power)

    def _terminals(self, lost: Elements) -> Iterator[list[int]]:
        """The live buses of each element."""
        study = self._study
        for table, keys, columns in (
            (study.branches, lost.branches, ("from_bus", "to_bus")),
            (study.dc_lines, lost.dc_lines, ("dc_from_bus", "dc_to_bus")),
            (study.generators, lost.generators, ("gen_bus",)),
        ):
            for row in map(list(table.keys).index, keys):
                buses = (getattr(table, column)[row] for column in columns)
                if live := [bus for bus in buses if bus not in lost.buses]:
                    yield live
