"""The limits that a policy must keep, and whether an enclosure keeps them."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

import numpy as np

from aaopf.dispatch.limits import LimitNames, placed
from aaopf.dispatch.opf import Opf
from aaopf.proof.enclosure import Box, Enclosure
from aaopf.proof.network import OPERATIONS, ROUNDING, blocks, selector
from aaopf.proof.quantities import Places, Quantities
from aaopf.proof.statements import OUTWARDS, Statements
from aaopf.solvers.functions import Matrix
from aaopf.study.blocks import Flags, Floats, Ints

_DIGITS = 1e-11  # a setting that never moves meets its limit to the digits that policy.csv has
_ROUNDED_UP = 1 + OPERATIONS * ROUNDING


class Shape(IntEnum):
    """The function of its quantity that a constraint limits."""

    LINEAR = 0
    EXP = 1  # a voltage, of its logarithm
    EXP_SQUARED = 2
    SQUARE = 3
    SINE = 4  # of an angle beyond its limit, times the two voltages


@dataclass(frozen=True)
class Limits:
    """Arrays with two rows have the lower side, then the upper. A rating is on `Places.along`."""

    places: Places
    opf: Opf  # that of the outcomes
    rows: Ints  # of its program, as points.py counts them
    sums: Matrix  # limits by quantities
    ends: Floats
    shape: Ints
    scale: Floats  # of the row, by that shape
    stated: Statements
    not_covered: Sequence[str]  # the constraints that could not be read

    def __len__(self) -> int:
        return len(self.rows)

    def is_like(self, other: "Limits") -> bool:
        return np.array_equal(self.rows, other.rows)

    @property
    def tightenable(self) -> Flags:
        return self.stated.tightenable

    @property
    def is_bound(self) -> Flags:
        return self.rows >= len(self.opf.program.constraints)

    def label(self, side: int, limit: int) -> str:
        """In an operator's words."""
        program, names, row = self.opf.program, LimitNames(self.opf), int(self.rows[limit])
        if self.is_bound[limit]:
            row = len(program.row_lower) + program.variables[row - len(program.constraints)]
        what, is_upper = names.limited(row), (side == 1) == (self.scale[limit] > 0)
        return placed(names.limit(what, 1 if is_upper else -1), names.place(what))

    @cached_property
    def rated(self) -> tuple[Ints, Ints]:
        """The limits that are ratings, and their branch ends."""
        found = self.sums[:, self.places.along :].tocoo()
        return found.row, found.col

    @cached_property
    def of_inputs(self) -> Flags:
        """Those in which the network has no part."""
        return np.diff(self.sums[:, self.places.u :].indptr) == 0

    @cached_property
    def spans(self) -> Floats:
        ends = self.ends.copy()
        ends[0, self.rated[0]] = -ends[1, self.rated[0]]
        return ends[1] - ends[0]

    @cached_property
    def of_each_input(self) -> Floats:
        """Its bounds, from the limits on it alone."""
        sums = self.sums[:, 1 : self.places.u]
        alone = np.flatnonzero(self.of_inputs & (np.diff(sums.indptr) == 1))
        entries, constants = sums[alone].tocoo(), self.sums[alone][:, [0]].toarray()[:, 0]
        low, high = np.sort((self.ends[:, alone] - constants) / entries.data, axis=0)
        bounds = np.array([[-np.inf], [np.inf]]).repeat(self.places.u, axis=1)
        np.maximum.at(bounds[0], 1 + entries.col, low)
        np.minimum.at(bounds[1], 1 + entries.col, high)
        return bounds

    def involve(self, limits: Flags) -> Flags:
        """The inputs that any of these limits has a term in."""
        return limits @ abs(self.sums[:, : self.places.u]) > 0

    def use(self, margins: Floats, rooms: Floats, least: float) -> Floats:
        """The share of what any base point could leave each limit that these margins take.

        `rooms` are those at the present base points. Less room than `least` counts as that.
        """
        fixed = np.where(self.tightenable, np.inf, np.maximum(rooms, least))
        whole = margins.sum(axis=0) / np.maximum(self.spans, least)
        return np.maximum(whole, (margins / fixed).max(axis=0))

    def factors(self, margins: Floats) -> Floats:
        """From a margin on each side to that on its row, in size."""
        ends = np.where(np.isfinite(self.ends), self.ends, 0)
        middle = ends - OUTWARDS * margins / 2
        voltages = np.exp(np.minimum(middle, 1))
        by_shape = [1, voltages, 2 * voltages**2, 2 * np.maximum(middle, ends / 2), 1.25]
        return abs(self.scale) * np.maximum(np.choose(self.shape, by_shape), ROUNDING)


class Check:
    """The limited quantities under one policy."""

    def __init__(self, limits: Limits, quantities: Quantities, enclosure: Enclosure) -> None:
        self.limits, self.enclosure, places = limits, enclosure, limits.places
        network, (rated, ends) = quantities.expansion.network, limits.rated
        self._of_currents = network.study.flow_limit == "current"
        more = selector(np.r_[places.across + ends, places.u + network.near[ends]], places.count)
        self._forms = quantities.forms(blocks([[limits.sums], [more]]))
        self._reach = enclosure.linear_reach(self._forms)
        self.centre, _, u = np.split(
            self._forms.centre.copy(), [len(limits), len(limits) + len(rated)]
        )
        self.centre[rated] /= np.exp(u) if self._of_currents else 1
        self.is_still = enclosure.is_still(self._forms)[: len(limits)]
        self.is_exact = enclosure.is_affine(self._forms)[: len(limits)]
        curtailing = abs(limits.sums[:, network.controls.of("curtailed")]).sum(axis=1) > 0
        self.is_curtailment = (
            self.is_exact
            & curtailing
            & (np.diff(limits.sums[:, network.controls.first :].indptr) == 1)
        )
        self.rooms = OUTWARDS * (limits.ends - self.centre)
        sizes = abs(limits.sums) @ abs(quantities.centre)
        self._allowed = limits.ends + OUTWARDS * (self.is_still * _DIGITS * sizes)

    def bounds(self, box: Box) -> Floats:
        rated, count = self.limits.rated[0], len(self.limits)
        found = self.enclosure.bounds(self._forms, self._reach, box)
        bounds, across, u = np.split(found, [count, count + len(rated)], axis=1)
        most = np.hypot(abs(bounds[:, rated]).max(axis=0), abs(across).max(axis=0)) * _ROUNDED_UP
        bounds[:, rated] = self.centre[rated], most / (np.exp(u[0]) if self._of_currents else 1)
        return bounds

    def margins(self, box: Box) -> Floats:
        """How far each quantity can fall and rise from the centre."""
        return np.maximum(OUTWARDS * (self.bounds(box) - self.centre), 0) * ~self.is_still

    def swing_prices(self, multipliers: Floats, box: Box) -> Floats:
        others = np.zeros((2, len(self._forms.centre) - len(self.limits)))
        return self.enclosure.swing_prices(self._forms, np.c_[multipliers, others], box)

    def linear_reach(self) -> Floats:
        return self._reach[:, : len(self.limits)]

    def broken(self, box: Box) -> Flags:
        """True for NaN too."""
        low, high = self.bounds(box)
        return ~np.array([low >= self._allowed[0], high <= self._allowed[1]])
