"""The AC equations that a proof is about, in angles and u = ln|V|, and their exact expansion.

For a branch, s, b and t are the changes from the centre of u_i + u_j, of u_i - u_j and of the angle
across. The power into its from end is A + M at the centre, with A from its own bus, and is exactly

    (A + M)(1 + s + r0) + A (b + r1 + r2) + M (jt + j r3 + r4),

where r0 = e^s - 1 - s, r1 = e^s sinh b - b, r2 = e^s (cosh b - 1), r3 = e^s sin t - t and
r4 = e^s (cos t - 1). At the to end, b, t, r1 and r3 change sign. A shunt has r0 alone, of s = 2u.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from aaopf.errors import InputError
from aaopf.proof.controls import Controls
from aaopf.solvers.functions import Matrix
from aaopf.study import Study
from aaopf.study.blocks import Floats, Ints

ROUNDING = 2.0**-53  # the relative error of one operation
# The operations behind one term of a balance, from the case's decimals on, with room to spare: a
# count gives under 100, if exp, sin and cos are right to four units in the last place.
OPERATIONS = 256
Complex = Any  # an array


def selector(places: Ints, width: int) -> Matrix:
    """The matrix that takes these entries of a vector."""
    entries = np.ones(len(places)), (np.arange(len(places)), places)
    return sparse.csr_array(entries, shape=(len(places), width))


def diagonal(values: Any) -> Matrix:
    return sparse.csr_array(sparse.diags(values, shape=(len(values), len(values))))


def blocks(rows: list[list[Any]]) -> Matrix:
    return sparse.csr_array(
        sparse.bmat([[x if x is None else sparse.coo_array(x) for x in row] for row in rows])
    )


def zeros(height: int, width: int) -> Matrix:
    return sparse.csr_array((height, width))


@dataclass(frozen=True)
class Operating:
    """A point of the OPF, which need not solve its equations."""

    inputs: Floats
    u: Floats
    angle: Floats


class Network:
    """Branch ends are all the from ends, then all the to ends."""

    def __init__(self, study: Study, controls: Controls) -> None:
        self.study, self.controls = study, controls
        buses, branches = study.buses, study.branches
        self.row_of = {bus: k for k, bus in enumerate(buses.keys)}
        self.buses, self.branches = len(buses), len(branches)
        self.first, self.second, self.references = (
            np.array([self.row_of[bus] for bus in each], int)
            for each in (branches.from_bus, branches.to_bus, study.reference_buses)
        )
        self.near, self.far = np.r_[self.first, self.second], np.r_[self.second, self.first]
        series = 1 / (np.array(branches.resistance) + 1j * np.array(branches.reactance))
        tap, turn = np.array(branches.tap), np.exp(1j * np.radians(branches.shift_deg))
        own = series + 0.5j * np.array(branches.charging)
        self._own = np.r_[own / tap**2, own].conj()
        self._other = -np.r_[series * turn / tap, series / turn / tap].conj()
        self._own_size = np.tile(abs(series) + abs(own), 2) / np.r_[tap, np.ones_like(tap)] ** 2
        self._switched = [self.row_of[bus] for kind, bus in controls.places if kind == "shunt"]
        self._shunt = np.array(buses.g_shunt) - 1j * np.array(buses.b_shunt)
        self.shunts = np.union1d(np.flatnonzero(self._shunt), self._switched).astype(int)
        self.at_bus = selector(self.near, self.buses).T.tocsr()
        self.across = selector(self.first, self.buses) - selector(self.second, self.buses)
        self.island, self.depth = self._islands()
        terms = np.bincount(self.near, minlength=self.buses).max() + len(study.sources)
        terms += np.diff(controls.injections.indptr).max()
        self.rounding = (OPERATIONS + 2 * terms) * ROUNDING  # of a balance, by its terms' sizes

    def _islands(self) -> tuple[Ints, int]:
        """Each bus's reference, by its place, and the most branches between a bus and it."""
        links = selector(self.first, self.buses).T @ selector(self.second, self.buses)
        steps = dijkstra(sparse.csr_matrix(links), False, self.references, unweighted=True)
        if (count := np.isfinite(steps).sum(axis=0)).min() < 1 or count.max() > 1:
            bus = self.study.buses.label(self.study.buses.keys[int(np.argmax(count != 1))])
            raise InputError(f"--prove needs exactly one reference bus in the island of {bus}")
        return steps.argmin(axis=0), max(int(steps.min(axis=0).max()), 1)

    @property
    def remainders(self) -> int:
        return 5 * self.branches + len(self.shunts)

    def end_terms(self, at: Operating) -> tuple[Complex, Complex]:
        """A and M of each end."""
        u, angle, near, far = at.u, at.angle, self.near, self.far
        other = self._other * np.exp(u[near] + u[far] + 1j * (angle[near] - angle[far]))
        return self._own * np.exp(2 * u[near]), other

    def end_sizes(self, at: Operating) -> Floats:
        """A bound on |A| + |M| that no cancellation has lessened."""
        own = self._own_size * np.exp(2 * at.u[self.near])
        turns = 1 + abs(at.angle).max() / (2 * np.pi)  # a large angle has a large rounding error
        return own + turns * abs(self._other) * np.exp(at.u[self.near] + at.u[self.far])

    def shunt_powers(self, at: Operating) -> Complex:
        admittance, switched = self._shunt.copy(), self._switched
        admittance[switched] = admittance[switched].real - 1j * at.inputs[self.controls.of("shunt")]
        return admittance * np.exp(2 * at.u)

    def mismatches(self, at: Operating) -> Floats:
        """The real power that each bus has over, then the reactive."""
        sent = self.at_bus @ np.add(*self.end_terms(at)) + self.shunt_powers(at)
        over = self.controls.injections @ at.inputs - sent
        return np.r_[over.real, over.imag]

    def remainder_ranges(self, u: Floats, b: Floats, t: Floats) -> tuple[Floats, Floats]:
        """The middle and the radius of each remainder, where s, b and t are at most one in size.

        These are the Taylor series, with a last term that covers the rest.
        """

        def curve(s: Floats) -> Floats:
            return s * s * (2 + s) / 4

        s = u[self.first] + u[self.second]
        growth = s + curve(s)  # e^s - 1
        r1, r3 = growth * b + (1 + growth) * b**3 / 5, growth * t + t**3 / 6
        r2, r4 = (1 + growth) * b * b * (10 + b * b) / 20, (1 + growth) * t * t / 2
        r0, shunt = curve(s), curve(2 * u[self.shunts])
        middle = np.r_[r0, 0 * r1, r2, 0 * r3, -r4, shunt] / 2
        radius = np.r_[r0, 2 * r1, r2, 2 * r3, r4, shunt] / 2
        return middle, radius * (1 + OPERATIONS * ROUNDING)

    def swing_prices(self, swings: Floats, of_middles: Floats, of_radii: Floats) -> Floats:
        """To leading order, what a wider u, b or t costs through remainders of these prices."""
        u, b, t = np.split(swings, [self.buses, self.buses + self.branches])
        signs = np.r_[np.repeat([1, 0, 1, 0, -1], self.branches), np.ones(len(self.shunts))]
        prices = np.maximum(of_radii + signs * of_middles, 0)
        p0, p1, p2, p3, p4, shunt = np.split(prices, self.branches * np.arange(1, 6))
        s = u[self.first] + u[self.second]
        of_u = abs(self.across).T @ (p0 * s / 2 + p1 * b + p3 * t)
        of_u[self.shunts] += 2 * u[self.shunts] * shunt
        return np.r_[of_u, p1 * s + p2 * b / 2, p3 * s + p4 * t / 2]


class Expansion:
    """The equations about a centre. Rows are over the changes of: inputs, u, b, t, remainders."""

    def __init__(self, network: Network, centre: Operating) -> None:
        self.network, self.centre = network, centre
        sizes = len(network.controls), network.buses, network.branches, network.branches
        self.u, self.b, self.t, self.r = (int(start) for start in np.cumsum(sizes))
        self.width = self.r + network.remainders
        self.terms = network.end_terms(centre)
        self.flows, self.end_sizes = np.add(*self.terms), network.end_sizes(centre)

    def changes(self, start: int, count: int) -> Matrix:
        return selector(start + np.arange(count), self.width)

    @cached_property
    def flow_rows(self) -> Matrix:
        """Complex: the change of the power into each end."""
        network, (own, other) = self.network, self.terms
        count = network.branches
        branch, sign = np.tile(np.arange(count), 2), np.repeat([1, -1], count)
        r0, r1, r2, r3, r4 = (self.r + k * count + branch for k in range(5))
        parts = [
            (self.u + network.near, self.flows),
            (self.u + network.far, self.flows),
            (r0, self.flows),
            (self.b + branch, sign * own),
            (r1, sign * own),
            (r2, own),
            (self.t + branch, 1j * sign * other),
            (r3, 1j * sign * other),
            (r4, other),
        ]
        columns, factors = (np.concatenate(each) for each in zip(*parts, strict=True))
        rows = np.tile(np.arange(2 * count), len(parts))
        return sparse.csr_array((factors, (rows, columns)), shape=(2 * count, self.width))

    @cached_property
    def balance_rows(self) -> Matrix:
        """The change of each mismatch."""
        network, shunts = self.network, self.network.shunts
        growth = 2 * selector(self.u + shunts, self.width)
        growth += self.changes(self.width - len(shunts), len(shunts))
        drawn = diagonal(network.shunt_powers(self.centre))[:, shunts] @ growth
        rows = network.controls.injections @ self.changes(0, self.u)
        rows = rows - network.at_bus @ self.flow_rows - drawn
        return blocks([[rows.real], [rows.imag]])

    @cached_property
    def balance_sizes(self) -> Floats:
        """The sum of the sizes of what the network and the shunt take at each bus, twice over."""
        network = self.network
        return np.tile(network.at_bus @ self.end_sizes + abs(network.shunt_powers(self.centre)), 2)
