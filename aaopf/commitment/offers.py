"""What each unit can give in one period and at what cost, read from the compiled OPF.

So an edit to a bound, a constraint or the objective of opf.py reaches the master problem. What
cannot be put down to one unit's real output reaches it through the cuts.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from math import inf
from typing import Any

import numpy as np
from numpy.polynomial.legendre import leggauss
from numpy.polynomial.polynomial import polyfit, polyint, polytrim, polyval
from scipy.sparse import csr_array

from aaopf.commitment.curves import Curve
from aaopf.commitment.rows import RowKey, columns, feeding, gradient, margins, rows_of, unheld
from aaopf.dispatch.context import OpfContext
from aaopf.dispatch.opf import Opf
from aaopf.interface import table
from aaopf.study import Study
from aaopf.study.blocks import Flags, Floats, Ints
from aaopf.study.state import State

ROOM = 1e-5  # p.u.; opf.py widens a band by so much, and the reach of a response by twice that
_NODES = 6  # at which a marginal cost is read; a polynomial cost of this degree is then exact
_ROUNDING = 1e-7
_PRICED = (table.PG, table.CURTAILMENT, table.SHED_SHARE, table.STORAGE_GIVEN)  # in the master too


@dataclass(frozen=True)
class Offers:
    """Arrays are in the order of `units`: GENERATORS, and then those that a source feeds."""

    units: Sequence[int]
    fed: Sequence[int]
    p_mw: Floats  # while on: the lowest, and the highest
    q_mvar: Floats
    reach_mw: Floats  # from the output at the forecast
    can_run: Flags
    can_stop: Flags
    curves: Sequence[Curve]
    is_separable: Flags  # whether the unit's marginal cost depends on its own output alone
    source_prices: Floats  # of the curtailable ones, in $/MWh
    tie_prices: Floats  # the part of those that only breaks ties, and is no cost
    has_other_costs: bool
    switching: Mapping[RowKey, Floats]  # how each unit's going on moves a coupling row's margins

    @classmethod
    def of(cls, context: OpfContext, most_mw: float, fed: Mapping[int, float]) -> "Offers":
        """Every unit is on in the context's state. `most_mw` stands for no limit.

        `fed` has the units of curtailable sources that count as units, and the most of each in MW.
        """
        reading, study = _Reading(context), context.study
        base, most, minutes = study.base_mva, most_mw / study.base_mva, study.response_minutes
        low, high = _finite(reading.limits(table.PG), most)
        can_run, high = low <= high + _ROUNDING, np.maximum(low, high)
        is_separable, prices = reading.is_separable(low, high), reading.source_prices()
        price_of = dict(zip(feeding(context.opf).tolist(), prices.tolist(), strict=True))
        units = [*reading.units, *fed]

        def padded(of_generators: Any, of_fed: Any) -> Any:
            shape = *np.shape(of_generators)[:-1], len(fed)
            return np.concatenate([of_generators, np.broadcast_to(of_fed, shape)], axis=-1)

        rates = study.generators.ramp_rates(minutes)
        usual = np.array([rates[gen] * minutes if minutes < inf else inf for gen in units])
        reach = padded(base * (reading.reach((low + high) / 2) - 2 * ROOM), usual[len(low) :])
        return cls(
            units,
            [*fed],
            padded(base * np.array([low, high]), [[0] * len(fed), [*fed.values()]]).round(9),
            padded(base * _finite(reading.limits(table.QG), most), 0.0).round(9),
            np.where(np.isclose(reach, usual, 0, 3 * ROOM * base), usual, reach.clip(0)).round(9),
            padded(can_run, True),
            padded(reading.can_stop, True),
            [
                *reading.curves(low, high, is_separable),
                *(Curve(0.0, mw, (0.0,), ((price_of[gen], 0.0),)) for gen, mw in fed.items()),
            ],
            padded(is_separable, True),
            prices,
            reading.tie_prices(),
            reading.has_other_costs() or not is_separable.all(),
            {key: padded(changes, 0.0) for key, changes in reading.coupled_switching().items()},
        )

    def can_idle(self, place: int) -> bool:
        """Whether to be on costs the unit nothing, and takes nothing from the OPF."""
        (p_min, p_max), (q_min, q_max) = self.p_mw[:, place], self.q_mvar[:, place]
        is_bound = any(changes[:, place].any() for changes in self.switching.values())
        has_zero = self.can_run[place] and p_min <= 0 <= p_max and q_min <= 0 <= q_max
        curve = self.curves[place]
        return bool(has_zero and curve(0) <= _ROUNDING * min(abs(curve(p_max)), 1) and not is_bound)


def committing(study: Study, on: Mapping[int, float]) -> Study:
    """The study with these units on or off, or in a relaxation partly on."""
    units = study.generators
    states: list[Any] = [
        on.get(gen, state) for gen, state in zip(units.keys, units.committed, strict=True)
    ]
    return replace(study, generators=replace(units, committed=states))


class _Linearised:
    """An OPF at a point where no unit gives anything. Values are per unit."""

    def __init__(self, opf: Opf) -> None:
        self.opf, self.program, self.rows, self.z = opf, unheld(opf), rows_of(opf), _idle(opf)
        self.margins = margins(self.program, self.z)
        self.jacobian = csr_array(self.program.functions.jacobian(self.z))[: len(self.rows.keys)]

    def own_limits(self, name: str) -> Iterator[tuple[int, int, tuple[float, float]]]:
        """Each row on one unit's output alone, that unit's place, and the limits that it sets."""
        program, device = self.program, self.rows.device
        place_of = {column: k for k, column in enumerate(self.opf.columns(name).tolist())}
        for row in np.flatnonzero(np.isin(device, [*place_of]) & ~self.rows.has_cost).tolist():
            if slope := self.jacobian[row, device[row]]:
                ends = np.array([program.row_lower[row], program.row_upper[row]])
                ends = np.where(np.isfinite(ends), -self.margins[:, row], ends) / slope
                yield row, place_of[device[row]], (ends.min(), ends.max())


class _Reading(_Linearised):
    def __init__(self, context: OpfContext) -> None:
        super().__init__(context.opf)
        self._context, self._base = context, context.study.base_mva
        self.units = list(table.PG.members(self.opf.compiled.model))
        self._pg = self.opf.columns(table.PG)
        self._objective = gradient(self.program, self.z, np.ones(1))
        self._pieces = self._cost_rows()
        self._switching, off = self._switched()
        self._limits: dict[str, dict[int, tuple[int, tuple[float, float]]]] = {
            name: {
                row: (place, ends)
                for row, place, ends in self.own_limits(name)
                if not self._is_switched_by_others(row, place)
            }
            for name in (table.PG, table.QG)
        }
        self.can_stop = np.ones(len(self.units), bool)
        for rows in self._limits.values():
            for row, (place, _) in rows.items():
                self.can_stop[place] &= off[0, row] >= -_ROUNDING and off[1, row] <= _ROUNDING

    def limits(self, name: str) -> Floats:
        """From the bounds and the units' own rows. Zero for an output that the model lacks."""
        limits, own = np.zeros((2, len(self.units))), self.opf.columns(name)
        limits[:, : len(own)] = self.program.lower[own], self.program.upper[own]
        # An uncertain limit counts at its forecast. Cuts bring in the rest of its range.
        moving = self.opf.bounds.moving if self.opf.study.parameters else ()
        at_forecast = [(self.units.index(x.key), x.limits) for x in moving if x.name == name]
        for place, (least, most) in (*self._limits[name].values(), *at_forecast):
            limits[:, place] = max(limits[0, place], least), min(limits[1, place], most)
        return limits

    def reach(self, outputs: Floats) -> Floats:
        """How far from these outputs at the forecast each unit may go, either way."""
        dispatch = dict(zip(self.units, outputs.tolist(), strict=True))
        away = _Linearised(self._context.at(self._context.state.responding(dispatch)).opf)
        always = {(k, ends) for _, k, ends in self.own_limits(table.PG)}
        reach = np.full(len(self.units), inf)
        for _, k, (least, most) in away.own_limits(table.PG):
            if (k, (least, most)) not in always:
                reach[k] = min(reach[k], most - outputs[k], outputs[k] - least)
        return reach

    def coupled_switching(self) -> dict[RowKey, Floats]:
        own = {self.rows.keys[row] for rows in ([0], *self._limits.values()) for row in rows}
        return {key: changes for key, changes in self._switching.items() if key not in own}

    def _is_switched_by_others(self, row: int, place: int) -> bool:
        changes = self._switching.get(self.rows.keys[row])
        return changes is not None and bool(np.delete(changes, place, axis=1).any())

    def _switched(self) -> tuple[dict[RowKey, Floats], Floats]:
        """By row, what each unit's going on adds to its margins; and the margins with all off."""
        off, keys, memory = self._without(self.units), self.rows.keys, self._context.memory
        together = _less(self.margins, off).astype(np.float32)
        key = Offers, repr(self._context.study.extras), together.tobytes()
        if key not in memory:
            changes: dict[RowKey, Floats] = {keys[0]: np.zeros((2, len(self.units)))}
            for place, gen in enumerate(self.units):
                change = _less(self.margins, self._without([gen]))
                for row in set(np.flatnonzero(change.any(axis=0)).tolist()) - self._pieces.keys():
                    empty = np.zeros((2, len(self.units)))
                    changes.setdefault(keys[row], empty)[:, place] = change[:, row]
            memory[key] = changes
        return memory[key], off

    def _without(self, units: Sequence[int]) -> Floats:
        """The margins with these units off, in the rows of the OPF with all on."""
        study = committing(self._context.study, dict.fromkeys(units, 0))
        opf = self._context.at(State(study)).opf
        found = margins(unheld(opf), _idle(opf))
        if opf.compiled is self.opf.compiled:
            return found
        row_of = {key: row for row, key in enumerate(rows_of(opf).keys)}
        rows = np.array([row_of.get(key, -1) for key in self.rows.keys])
        return np.where(rows < 0, 0, found[:, rows])

    # Costs

    def _real_costs(self) -> dict[int, int]:
        """The column of each generator's piecewise linear cost of real power."""
        keys = [k for k in table.PIECEWISE_COST.members(self.opf.compiled.model) if k[1] == "P"]
        found = self.opf.columns(table.PIECEWISE_COST, keys).tolist()
        return {gen: column for (gen, _), column in zip(keys, found, strict=True)}

    def _cost_rows(self) -> dict[int, tuple[int, float, float]]:
        """For each piece of those: the generator, the cost at no output, and the row's price."""
        pieces, by_column = {}, self.rows.structure.tocsc()
        for gen, column in self._real_costs().items():
            for row in by_column[:, [column]].indices.tolist():
                if row and (self.rows.device[row] >= 0 or gen not in self.units):
                    price = -self._objective[column] / self.jacobian[row, column]
                    pieces[row] = gen, price * self.margins[:, row].sum(), price
        return pieces

    def curves(self, low: Floats, high: Floats, is_separable: Flags) -> Iterator[Curve]:
        """The smooth part is the integral of the objective's derivative."""
        nodes, shares = leggauss(_NODES)

        def marginals(first: Floats, last: Floats, at: Any) -> Floats:
            """By the place between those outputs, from -1 to 1."""
            found = [self._marginal(first + (last - first) * (x + 1) / 2) for x in at]
            return is_separable * (last - first) / 2 * np.array(found)

        slopes = polyfit(nodes, marginals(low, high, nodes), _NODES - 1)
        between = (nodes[1:] + nodes[:-1]) / 2
        misfits = 2 * abs(polyval(between, slopes).T - marginals(low, high, between)).max(axis=0)
        at_lowest = shares @ marginals(0 * low, low, nodes) + self._switching["", None][0]
        lines: dict[int, list[tuple[float, float]]] = {gen: [] for gen in self.units}
        for row, (gen, no_load, price) in self._pieces.items():
            if gen in lines:
                slope = price * self.jacobian[row, self.rows.device[row]] / self._base
                lines[gen].append((float(slope), float(no_load)))
        for k, gen in enumerate(self.units):
            slope = polytrim(slopes[:, k], 1e-9 * abs(slopes[:, k]).max())
            smooth = tuple(polyint(slope, k=at_lowest[k], lbnd=-1).tolist())
            ends = (round(self._base * float(end[k]), 9) for end in (low, high))
            yield Curve(*ends, smooth, tuple(lines[gen]), round(float(misfits[k]), 6))  # type: ignore[call-arg, arg-type]

    def source_prices(self) -> Floats:
        """At the forecast, where the highest of a source's pieces holds."""
        highest: dict[int, tuple[float, int, float]] = {}
        for row, (gen, cost, price) in self._pieces.items():
            if gen not in self.units:
                highest[gen] = max((cost, row, price), highest.get(gen, (-inf, row, price)))
        weights = np.eye(1, len(self.rows.keys))[0]
        for _, row, price in highest.values():
            weights[row] = price
        return self._by_sources(weights)

    def tie_prices(self) -> Floats:
        weights = np.zeros(self.opf.output_row("cost") + 1)
        weights[[0, -1]] = 1, -self.program.sense
        return self._by_sources(weights)

    def _by_sources(self, weights: Floats) -> Floats:
        slopes = gradient(self.program, self.z, weights)[self.opf.columns(table.CURTAILMENT)]
        return (-slopes / self._base).round(9) + 0.0

    def _marginal(self, outputs: Floats, z: Floats | None = None) -> Floats:
        z = (self.z if z is None else z).copy()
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

    def has_other_costs(self) -> bool:
        slopes = gradient(self.program, self._elsewhere(), np.ones(1))
        slopes[columns(self.opf, _PRICED)] = slopes[[*self._real_costs().values()]] = 0
        return bool(slopes[self.program.variables].any())

    def _elsewhere(self) -> Floats:
        """A point at which no derivative is zero by chance."""
        z, free = self.z.copy(), self.program.variables
        z[free] += np.random.default_rng(0).uniform(0.01, 0.02, len(free))
        return self.program.complete(z)


def _idle(opf: Opf) -> Floats:
    z = opf.compiled.program.initial.copy()
    unset: Ints = columns(opf, (table.QG, table.PIECEWISE_COST, table.STORAGE_P, *_PRICED))
    z[unset] = z[opf.program.parameters] = 0
    return opf.program.complete(z)


def _less(first: Floats, second: Floats) -> Floats:
    """The difference, or zero where rounding explains it."""
    return np.where(np.isclose(first, second, 1e-12, 1e-14), 0.0, first - second)


def _finite(limits: Floats, most: float) -> Floats:
    low = np.maximum(limits[0], np.minimum(-most, limits[1]))
    return np.array([low, np.minimum(limits[1], np.maximum(most, low))])
