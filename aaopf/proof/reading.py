"""Read each limit of the compiled OPF as bounds on a quantity that the proof encloses.

A row that is linear in the inputs is read from its coefficients, and any other from its values at
random points. What cannot be read is not covered.
"""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from math import inf, pi
from typing import Any

import numpy as np
from scipy import sparse

from aaopf.dispatch.context import OpfContext
from aaopf.dispatch.opf import Opf
from aaopf.proof.equations import network_rows, refuse_parameters
from aaopf.proof.limits import Limits, Shape
from aaopf.proof.network import Operating, blocks, selector
from aaopf.proof.points import ALIKE, POINTS, Points, components_of, ends_of, match
from aaopf.proof.quantities import Places
from aaopf.proof.statements import OUTWARDS, Forecast
from aaopf.solvers.functions import Matrix
from aaopf.solvers.program import FEASIBLE, Program
from aaopf.study.blocks import Flags, Floats, Ints

_POINTS_OF_A_SUM = 80


@dataclass(frozen=True)
class _Readings:
    """Each row is `scale` times the `shape` of a weighted sum of quantities, plus `offset`."""

    sums: Matrix
    rows: Ints
    shape: Ints
    zero: Floats  # of a sine
    scale: Floats
    offset: Floats
    error: Floats  # the most by which that may be off, in the row's unit

    @classmethod
    def linear(cls, sums: Matrix, rows: Ints, error: float = 0) -> "_Readings":
        none = np.zeros(len(rows))
        return cls(sums, rows, np.full(len(rows), Shape.LINEAR), none, none + 1, none, none + error)

    @classmethod
    def joined(cls, parts: list["_Readings"]) -> "_Readings":
        arrays = (
            np.concatenate([getattr(x, each.name) for x in parts]) for each in fields(cls)[1:]
        )
        return cls(blocks([[part.sums] for part in parts]), *arrays)


class Reader:
    def __init__(self, context: OpfContext, state: Floats) -> None:
        """`context` is that of the forecast, and `state` has its variables near a solution."""
        self._context, self.points = context, Points(context.opf, context.stated, state)
        self.network, self.controls = self.points.network, self.points.network.controls
        self.places = Places(self.network)
        self._forecast = Forecast(context.opf.program, self.points)
        self._latest: tuple[bytes, Limits] | None = None

    def limits(self, centre: Operating) -> Limits:
        """Those at every outcome, with --response measured from these base points."""
        places, context = self.controls.places.items(), self._context
        dispatch = {gen: float(centre.inputs[k]) for (kind, gen), k in places if kind == "pg"}
        opf = context.at(context.state.responding(dispatch)).opf
        ends, values = ends_of(opf.program), self.points.rows(opf.program)
        key = ends.tobytes() + values.tobytes()
        if self._latest is None or self._latest[0] != key:
            self._latest = key, self._read(opf, ends, values)
        return self._latest[1]

    def _read(self, opf: Opf, ends: Floats, values: Floats) -> Limits:
        program = opf.program
        coefficients, is_linear = self._linear(program, values)
        limited = np.isfinite(ends[0]) | np.isfinite(ends[1])
        limited[self._defining(program, coefficients, ends)] = False
        limited[network_rows(self.points, program, values, ends)] = False
        linear, others = np.flatnonzero(limited & is_linear), np.flatnonzero(limited & ~is_linear)
        others = self.points.analytic(program, others)
        padding = selector(np.arange(len(self.controls)), self.places.count)
        single = self._of_one_quantity(values, others)
        parts = [_Readings.linear(coefficients[linear] @ padding, linear), single]
        parts += self._of_flows(program, np.setdiff1d(others, single.rows))
        others = np.setdiff1d(others, _Readings.joined(parts).rows)
        if len(others := others[ends[0, others] < ends[1, others]]):
            moving, ends = self._with_moving_ends(program, values, ends, others)
            parts.append(moving)
        found = _Readings.joined(parts)
        bounds, sides, kept = self._bounds(found, ends, len(program.constraints))
        rows, scale = found.rows[kept], found.scale[kept]
        limited[rows], components = False, components_of(program)
        refuse_parameters(self.points, program, np.flatnonzero(limited))
        stated = self._forecast.statements(program, values, ends, rows, scale < 0)
        left_out = (components[row].parent_component().name for row in np.flatnonzero(limited))
        return Limits(
            places=self.places,
            opf=opf,
            rows=rows,
            sums=found.sums[kept],
            ends=bounds[:, kept],
            shape=found.shape[kept],
            scale=scale,
            stated=replace(stated, tightenable=stated.tightenable & sides[:, kept]),
            not_covered=list(dict.fromkeys(left_out)),
        )

    def _linear(self, program: Program, values: Floats) -> tuple[Matrix, Flags]:
        """Each row's coefficients on the inputs, and whether they are all that there is to it."""
        functions, count = program.functions, len(program.constraints)
        columns, zero = self.controls.columns(program), np.eye(1, len(program.lower))[0]
        with np.errstate(all="ignore"):
            constants, slopes = functions.values(zero), functions.jacobian(zero)
        slopes = blocks([[slopes[:count]], [selector(program.variables, len(zero))]])
        constants = np.r_[constants[:count], 0 * program.variables]
        coefficients = blocks([[constants[:, None], slopes[:, columns[1:]]]])
        coefficients.eliminate_zeros()
        others = ~np.isin(np.arange(len(zero)), columns)
        is_curved = functions.depends_on(others)
        is_curved[functions.curved_rows] = True
        inputs = np.array([point.inputs for point in self.points.taken()]).T
        agree = abs(coefficients @ inputs - values) <= ALIKE * (abs(coefficients) @ abs(inputs))
        return coefficients, agree.all(axis=1) & ~np.r_[
            is_curved[:count], others[program.variables]
        ]

    def _defining(self, program: Program, coefficients: Matrix, ends: Floats) -> Flags:
        """The rows that a variable can always meet by growing, as a piecewise cost does."""
        controls, functions = self.controls, program.functions
        own = np.setdiff1d(np.arange(controls.first, len(controls)), [*controls.places.values()])
        curved = functions.hessian_pattern.rows, functions.hessian_pattern.columns
        lifted = functions.structure().tocsr()[program.definitions].indices
        is_simple = ~np.isin(controls.columns(program)[own], np.concatenate([*curved, lifted]))
        if functions.nonlinear:  # abs(x) has no second derivative
            is_simple &= ~np.isin(
                controls.columns(program)[own], functions.nonlinear.jacobian_entries[1]
            )
        rising, falling = ((sign * coefficients[:, own] > 0).astype(int) for sign in (1, -1))
        has_low, has_high = np.isfinite(ends)
        stops = has_high @ rising + has_low @ falling, has_low @ rising + has_high @ falling
        return (rising + falling) @ (is_simple & (np.minimum(*stops) == 0)) > 0

    @cached_property
    def _features(self) -> tuple[Floats, Ints, Ints, Floats]:
        """Functions of one quantity: their values by point, quantities, shapes and zeros."""
        network, places, study = self.network, self.places, self.network.study
        (u, angles), flows = self.points.voltages(), self.points.flows()
        across, voltages = network.across @ angles, np.exp(u)
        rated = abs(flows) / (voltages[network.near] if study.flow_limit == "current" else 1)
        kinds: list[tuple[Floats, int, Shape, Any]] = [
            (voltages, places.u, Shape.EXP, 0),
            (voltages**2, places.u, Shape.EXP_SQUARED, 0),
            (across, places.angle, Shape.LINEAR, 0),
            (flows.real, places.p, Shape.LINEAR, 0),
            (flows.imag, places.q, Shape.LINEAR, 0),
            (rated, places.along, Shape.LINEAR, 0),
            (rated**2, places.along, Shape.SQUARE, 0),
        ]
        for limit in np.radians([study.branches.angle_min_deg, study.branches.angle_max_deg]):
            zero, product = np.where(np.isfinite(limit), limit, 0), np.isfinite(limit)[:, None]
            product = product * voltages[network.first] * voltages[network.second]
            kinds.append((product * np.sin(across - zero[:, None]), places.angle, Shape.SINE, zero))
        columns = (
            (
                each,
                start + np.arange(len(each)),
                np.full(len(each), shape),
                np.full(len(each), zero),
            )
            for each, start, shape, zero in kinds
        )
        values, quantities, shapes, zeros = map(np.concatenate, zip(*columns, strict=True))
        return values, quantities, shapes, zeros

    def _of_one_quantity(self, values: Floats, rows: Ints) -> _Readings:
        features, quantities, shapes, zeros = self._features
        found = match(values, rows, features)
        sums, fit = selector(quantities[found.known], self.places.count), found.known
        numbers = found.scale, found.offset, found.error
        return _Readings(sums, found.rows, shapes[fit], zeros[fit], *numbers)

    def _with_moving_ends(
        self, program: Program, values: Floats, ends: Floats, rows: Ints
    ) -> tuple[_Readings, Floats]:
        """Limits that follow one symbol, as an uncertain rating does, and their tightest ends."""
        still, polytope = self.points.rows(program, noise_factors=0), self._context.range
        moves, ends, found = (values - still)[rows], ends.copy(), np.zeros(len(rows), bool)
        error = ALIKE * abs(values[rows]).max(axis=1)
        for symbol, noise in enumerate(self.points.noise()):
            powers = np.array([noise, noise**2])
            slope, bend = factors = np.linalg.pinv(powers).T @ moves.T
            fits = (abs(factors.T @ powers - moves).max(axis=1) <= error / 100) & ~found
            low, high = polytope.lower[symbol], polytope.upper[symbol]
            turn = np.clip(-slope / np.where(bend, 2 * bend, 1), low, high)
            reached = [slope * x + bend * x**2 for x in (low, high, turn)]
            extremes = np.array([np.min(reached, axis=0), np.max(reached, axis=0)])
            ends[:, rows[fits]] -= (extremes + OUTWARDS * error * max(1, low**2, high**2))[:, fits]
            found |= fits
        return self._of_one_quantity(still, rows[found]), ends

    def _of_flows(self, program: Program, rows: Ints) -> list[_Readings]:
        """The rows that are linear in the inputs and in the flows between their buses."""
        if not len(rows := rows[rows < len(program.constraints)]):
            return []
        network, places, count = self.network, self.places, _POINTS_OF_A_SUM
        flows, known = self.points.flows(count), np.zeros((places.along, count))
        known[: places.u] = np.array([point.inputs for point in self.points.taken(count)]).T
        known[places.p :] = np.r_[flows.real, flows.imag]
        values, uses = self.points.rows(program, count), program.functions.structure().tocsr()
        found = []
        for row in rows[np.isfinite(values[rows]).all(axis=1)]:
            used = uses[[row]].toarray()[0] > 0
            used[0], variables = True, set(np.flatnonzero(used[program.variables]))
            buses = np.array([not own.isdisjoint(variables) for own in self.points.of_bus])
            ends = np.flatnonzero(buses[network.near] & buses[network.far])
            real = np.r_[np.flatnonzero(used[self.controls.columns(program)]), places.p + ends]
            for terms in (real, np.r_[real, places.q + ends]):
                if (weights := _fitted(known[terms], values[row])) is not None:
                    sums = sparse.csr_array(weights[None]) @ selector(terms, places.count)
                    error = 100 * ALIKE * abs(values[row]).max()
                    found.append(_Readings.linear(sums, np.array([row]), error))
                    break
        return found

    def _bounds(
        self, found: _Readings, ends: Floats, constraints: int
    ) -> tuple[Floats, Flags, Ints]:
        """Those of each quantity, the sides that its row states, and the readings that stand."""
        ends, shape, places = ends[:, found.rows], found.shape, self.places
        is_equality = ends[0] == ends[1]
        is_fixed = is_equality & (found.error == 0) & (found.rows >= constraints)
        distance = abs(np.where(np.isfinite(ends), ends, 0) - found.offset)
        error = found.error + ALIKE * distance * (found.error > 0)  # `scale` is rounded too
        give = np.where(is_fixed, 0, FEASIBLE * is_equality - error)
        bounds = (ends + OUTWARDS * give - found.offset) / found.scale
        low, high = np.where(found.scale > 0, bounds, bounds[::-1])
        is_nil = abs(np.where(np.isinf(low), high, low)) <= 2 * found.error / abs(found.scale)
        is_rated, is_sine = found.sums[:, places.along :].sum(axis=1) > 0, shape == Shape.SINE
        is_half = is_nil & (np.isinf(low) != np.isinf(high))
        is_unread = (is_rated & (low > 0) & ~is_nil) | (is_sine & ~is_half)
        with np.errstate(divide="ignore"):
            for which, power in ((Shape.EXP, 1), (Shape.EXP_SQUARED, 2)):
                at = shape == which
                low[at], high[at] = np.log(np.maximum([low[at], high[at]], 0)) / power
        high[shape == Shape.SQUARE] = np.sqrt(np.maximum(high[shape == Shape.SQUARE], 0))
        low[is_rated] = -inf
        sides = np.isfinite([low, high]) & ~is_equality
        # A sine has one sign over half a turn, which is taken about the angle at the centre.
        middle = found.zero + np.where(np.isinf(low), -pi, pi) / 2
        angles = self.network.across @ self.points.centre.angle
        turns = np.round((found.sums[:, places.angle : places.p] @ angles - middle) / (2 * pi))
        half_turn = middle + 2 * pi * turns + OUTWARDS * (pi / 2 - ALIKE)
        return np.where(is_sine, half_turn, [low, high]), sides, np.flatnonzero(~is_unread)


def _fitted(terms: Floats, values: Floats) -> Floats | None:
    """The weights with which the terms give these values, with points to spare. Or else None."""
    if len(terms) > len(values) - POINTS:
        return None
    weights = np.linalg.lstsq(terms.T, values, rcond=ALIKE)[0]
    return weights if abs(weights @ terms - values).max() <= ALIKE * np.ptp(values) else None
