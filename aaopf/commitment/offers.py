"""What each unit can give in one period and at what cost, read from the compiled OPF.

So an edit to a bound, a constraint or the objective of opf.py reaches the master problem. What
cannot be put down to one unit's real output reaches it through the cuts.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations, pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from aaopf.commitment.rows import RowKey, columns, gradient, margins, row_keys
from aaopf.dispatch.context import OpfContext
from aaopf.dispatch.opf import Opf
from aaopf.study import Study
from aaopf.study.blocks import Flags, Floats, Ints
from aaopf.study.state import State

_CHORDS = 6  # at most; they overstate a square term by 1/144 of its range
_CHORD_ERROR = 5e-4  # of a unit's cost; within it, fewer chords do
_ROUNDING = 1e-7
_PRICED = ("pg", "curtailment", "shed_share", "storage_given")  # what the master has a cost for


class Piece(NamedTuple):
    slope: float  # $/MWh
    no_load: float  # $/h
    from_mw: float
    to_mw: float


@dataclass(frozen=True)
class Offers:
    """Arrays are in the order of GENERATORS."""

    p_mw: Floats  # while on: the lowest, and the highest
    q_mvar: Floats
    can_run: Flags
    can_stop: Flags
    pieces: Sequence[tuple[Piece, ...]]
    is_separable: Flags  # whether the unit's marginal cost depends on its own output alone
    source_prices: Floats  # of the curtailable ones, in $/MWh
    has_other_costs: bool
    own_rows: frozenset[RowKey]  # the constraints that these limits and costs stand for
    switching: Mapping[RowKey, Floats]  # how each unit's going on moves another row's margins

    @classmethod
    def of(cls, context: OpfContext, most_mw: float) -> "Offers":
        """Every unit is on in the context's state. `most_mw` stands for no limit."""
        reading, base = _Reading(context), context.study.base_mva
        opf, most = context.opf, most_mw / base
        low, high = _finite(reading.p_limits, most)
        can_run, high = low <= high + _ROUNDING, np.maximum(low, high)
        is_separable = reading.is_separable(low, high)
        outputs, costs = reading.smooth_costs(low, high)
        costs = costs * is_separable + reading.switching[reading.keys[0]][0]
        pieces = [
            _pieces(base * outputs[:, k], costs[:, k], reading.lines.get(gen, []))
            for k, gen in enumerate(reading.units)
        ]
        q_limits = np.array([reading.program.lower, reading.program.upper])[:, opf.columns("qg")]
        own = frozenset(reading.keys[row] for row in reading.own_rows)
        return cls(
            (base * np.array([low, high])).round(6),
            (base * _finite(q_limits, most)).round(6),
            can_run,
            reading.can_stop,
            pieces,
            is_separable,
            reading.source_prices().round(6) + 0.0,
            reading.has_other_costs() or not is_separable.all(),
            own,
            {k: x for k, x in reading.switching.items() if k not in own and k != reading.keys[0]},
        )

    def cost(self, place: int, output_mw: float) -> float:
        """Of a unit that is on, in $/h."""
        pieces = self.pieces[place]
        slope, no_load, *_ = next((x for x in pieces if output_mw <= x.to_mw), pieces[-1])
        return slope * output_mw + no_load

    def is_convex(self, place: int) -> bool:
        return all(a.slope <= b.slope + 1e-4 for a, b in pairwise(self.pieces[place]))

    def can_idle(self, place: int) -> bool:
        """Whether to be on costs the unit nothing, and takes nothing from the OPF."""
        (p_min, p_max), (q_min, q_max) = self.p_mw[:, place], self.q_mvar[:, place]
        is_bound = any(changes[:, place].any() for changes in self.switching.values())
        has_zero = self.can_run[place] and p_min <= 0 <= p_max and q_min <= 0 <= q_max
        return bool(has_zero and self.cost(place, 0) <= _ROUNDING and not is_bound)


def committing(study: Study, on: Mapping[int, float]) -> Study:
    """The study with these units on or off, or in a relaxation partly on."""
    units = study.generators
    states: list[Any] = [
        on.get(gen, state) for gen, state in zip(units.keys, units.committed, strict=True)
    ]
    return replace(study, generators=replace(units, committed=states))


class _Reading:
    """The OPF at a point where no unit gives anything. Values are per unit."""

    def __init__(self, context: OpfContext) -> None:
        self._context, self._opf = context, context.opf
        opf = self._opf
        self.units, self.keys = list(opf.instance.GENERATORS), row_keys(opf)
        self.program = program = opf.compiled.program.reread()
        self._pg, self._z = opf.columns("pg"), _idle(opf)
        self._margins = margins(program, self._z)
        self._jacobian = csr_array(program.functions.jacobian(self._z))[: len(self.keys)]
        self._objective = gradient(program, self._z, np.ones(1))
        self._piece_rows = opf.rows("cost_pieces")
        self.switching, off = self._switching()
        self.p_limits = np.array([program.lower, program.upper])[:, self._pg]
        self.can_stop = np.ones(len(self.units), bool)
        self.own_rows = [row for (_, axis, _), row in self._piece_rows.items() if axis == "P"]
        for row, place in self._single_rows():
            ends = np.array([program.row_lower[row], program.row_upper[row]])
            self.can_stop[place] &= off[0, row] >= -_ROUNDING and off[1, row] <= _ROUNDING
            ends = np.where(np.isfinite(ends), -self._margins[:, row], ends)
            least, most = np.sort(ends / self._jacobian[row, self._pg[place]])
            low, high = self.p_limits[:, place]
            self.p_limits[:, place] = max(low, least), min(high, most)
            self.own_rows.append(row)
        self.lines = self._lines()

    def _single_rows(self) -> list[tuple[int, int]]:
        """The linear constraints on one unit's real output alone, and that unit's place."""
        structure = csr_array(self.program.functions.structure())[: len(self.keys)]
        place_of = {column: place for place, column in enumerate(self._pg.tolist())}
        alone = np.setdiff1d(
            np.flatnonzero(np.diff(structure.indptr) == 1), [0, *self.program.functions.curved_rows]
        )
        found = []
        for row in alone.tolist():
            column = structure.indices[structure.indptr[row]]
            if column in place_of and self._jacobian[row, column]:
                changes = self.switching.get(self.keys[row], np.zeros((2, len(self.units))))
                if not np.delete(changes, place_of[column], axis=1).any():
                    found.append((row, place_of[column]))
        return found

    def _switching(self) -> tuple[dict[RowKey, Floats], Floats]:
        """By row, what each unit's going on adds to its margins; and the margins with all off."""
        off = self._without(self.units)
        together = (self._margins - off).round(5) + 0.0
        key = Offers, repr(self._context.study.extras), together.tobytes()
        memory = self._context.memory
        if key not in memory:
            changes: dict[RowKey, Floats] = {self.keys[0]: np.zeros((2, len(self.units)))}
            for place, gen in enumerate(self.units):
                change = (self._margins - self._without([gen])).round(6)
                for row in np.flatnonzero(change.any(axis=0)).tolist():
                    if self.keys[row] not in self._piece_keys:
                        empty = np.zeros((2, len(self.units)))
                        changes.setdefault(self.keys[row], empty)[:, place] = change[:, row]
            memory[key] = changes
        return memory[key], off

    @property
    def _piece_keys(self) -> set[RowKey]:
        return {("cost_pieces", key) for key in self._piece_rows if key[1] == "P"}

    def _without(self, units: Sequence[int]) -> Floats:
        """The margins with these units off, in the rows of the OPF with all on."""
        study = committing(self._context.study, dict.fromkeys(units, 0))
        opf = self._context.at(State(study)).opf
        _ = opf.instance
        found = margins(opf.compiled.program.reread(), _idle(opf))
        if opf.compiled is self._opf.compiled:
            return found
        row_of = {key: row for row, key in enumerate(row_keys(opf))}
        rows = np.array([row_of.get(key, -1) for key in self.keys])
        return np.where(rows < 0, 0, found[:, rows])

    def _epigraph(self, row: int, gen: int) -> tuple[float, float]:
        """A piece's margin, and the cost of one unit less of it."""
        column = self._opf.columns("piecewise_cost", [(gen, "P")])[0]
        return self._margins[:, row].sum(), self._objective[column] / self._jacobian[row, column]

    def _lines(self) -> dict[int, list[tuple[float, float]]]:
        """The slope and the no-load cost of each piece of each unit's piecewise linear cost."""
        column_of, lines = (
            dict(zip(self.units, self._pg, strict=True)),
            dict[int, list[tuple[float, float]]](),
        )
        for (gen, axis, _), row in self._piece_rows.items():
            if axis == "P" and gen in column_of:
                margin, price = self._epigraph(row, gen)
                slope = -price * self._jacobian[row, column_of[gen]] / self._opf.study.base_mva
                lines.setdefault(gen, []).append((slope, -price * margin))
        return lines

    def source_prices(self) -> Floats:
        """At the forecast, where the highest of a source's pieces holds."""
        highest: dict[int, tuple[float, int, float]] = {}
        for (gen, axis, _), row in self._piece_rows.items():
            if axis == "P" and gen not in self.lines:
                margin, price = self._epigraph(row, gen)
                piece = -price * margin, row, -price
                highest[gen] = max(piece, highest.get(gen, piece))
        weights = np.eye(1, len(self.keys))[0]
        for _, row, weight in highest.values():
            weights[row] = weight
        slopes = gradient(self.program, self._z, weights)
        return -slopes[self._opf.columns("curtailment")] / self._opf.study.base_mva

    def _marginal(self, outputs: Floats, z: Floats | None = None) -> Floats:
        z = (self._z if z is None else z).copy()
        z[self._pg] = outputs
        return gradient(self.program, self.program.complete(z), np.ones(1))[self._pg]

    def is_separable(self, low: Floats, high: Floats) -> Flags:
        """Any two units differ in some bit of their places, so one moves while the other stays."""
        first, second = (low + share * (high - low) for share in (0.37, 0.71))
        places, usual = np.arange(len(low)), self._marginal(first)
        found = np.isclose(self._marginal(first, self._elsewhere()), usual)
        for bit in range(len(low).bit_length()):
            for moves in (places >> bit & 1 == 0, places >> bit & 1 == 1):
                found &= moves | np.isclose(self._marginal(np.where(moves, second, first)), usual)
        return found

    def smooth_costs(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """At equal steps of each unit's output, by Gauss's quadrature of the marginal cost."""
        outputs = np.linspace(low, high, _CHORDS + 1)
        nodes, shares = np.polynomial.legendre.leggauss(3)
        steps = [
            (b - a) / 2 * (shares @ [self._marginal((a + b + x * (b - a)) / 2) for x in nodes])
            for a, b in pairwise([0 * low, *outputs])
        ]
        return outputs, np.cumsum(steps, axis=0)

    def has_other_costs(self) -> bool:
        slopes = gradient(self.program, self._elsewhere(), np.ones(1))
        real = [
            key for key in self._opf.instance.component("piecewise_cost") or () if key[1] == "P"
        ]
        slopes[columns(self._opf, _PRICED)] = slopes[self._opf.columns("piecewise_cost", real)] = 0
        return bool(slopes[self.program.variables].any())

    def _elsewhere(self) -> Floats:
        """A point at which no derivative is zero by chance."""
        z, free = self._z.copy(), self.program.variables
        z[free] += np.random.default_rng(0).uniform(0.01, 0.02, len(free))
        return self.program.complete(z)


def _idle(opf: Opf) -> Floats:
    z = opf.compiled.program.initial.copy()
    unset: Ints = columns(opf, ("qg", "piecewise_cost", "storage_p", *_PRICED))
    z[unset] = z[opf.program.parameters] = 0
    return opf.program.complete(z)


def _finite(limits: Floats, most: float) -> Floats:
    low = np.maximum(limits[0], np.minimum(-most, limits[1]))
    return np.array([low, np.minimum(limits[1], np.maximum(most, low))])


def _pieces(
    outputs: Floats, smooth: Floats, lines: Sequence[tuple[float, float]]
) -> tuple[Piece, ...]:
    """Chords of the smooth cost, plus the highest of the lines."""

    def piecewise(mw: float) -> float:
        return max((slope * mw + no_load for slope, no_load in lines), default=0.0)

    low, high = outputs[0], outputs[-1]
    if high - low < 1e-6:
        return (Piece(0.0, round(float(smooth[0] + piecewise(low)), 6), float(low), float(high)),)
    for step in (6, 3, 2, 1):
        chords = outputs[::step], smooth[::step]
        if abs(np.interp(outputs, *chords) - smooth).max() <= _CHORD_ERROR * abs(smooth).max():
            break
    corners = [(b[1] - a[1]) / (a[0] - b[0]) for a, b in combinations(lines, 2) if a[0] != b[0]]
    inside = {round(mw, 3) for mw in (*corners, *chords[0]) if low + 0.01 < mw < high - 0.01}
    points: list[tuple[float, float]] = []
    for mw in (low, *sorted(inside), high):
        point = float(mw), float(np.interp(mw, *chords) + piecewise(mw))
        if len(points) > 1 and abs(_slope(*points[-2:]) - _slope(points[-1], point)) < 1e-3:
            points.pop()
        points.append(point)
    return tuple(
        Piece(*(round(x, 6) + 0.0 for x in (_slope(a, b), a[1] - _slope(a, b) * a[0], a[0], b[0])))
        for a, b in pairwise(points)
    )


def _slope(first: tuple[float, float], second: tuple[float, float]) -> float:
    return (second[1] - first[1]) / (second[0] - first[0])
