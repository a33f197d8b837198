"""Read each limit of the compiled OPF as bounds on a quantity that the proof encloses.

A row that is linear in the inputs is read from its coefficients, and any other from its values at
random points. What cannot be read is not covered.
"""

from dataclasses import dataclass, fields
from functools import cached_property
from math import inf, pi
from typing import Any

import numpy as np
from scipy import sparse

from aaopf.dispatch.context import OpfContext
from aaopf.proof.equations import network_rows
from aaopf.proof.limits import OUTWARDS, Limits, Shape
from aaopf.proof.network import Operating, blocks, selector
from aaopf.proof.points import ALIKE, POINTS, Points, components_of, ends_of, match
from aaopf.proof.quantities import Places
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
        self._context, self.points = context, Points(context.opf, state)
        self.network, self.controls = self.points.network, self.points.network.controls
        self.places = Places(self.network)
        self._names: dict[int, tuple[Any, str]] = {}
        self._latest: tuple[bytes, Limits] | None = None

    def limits(self, centre: Operating) -> Limits:
        """Those at every outcome, with --response measured from these base points."""
        places, context = self.controls.places.items(), self._context
        dispatch = {gen: float(centre.inputs[k]) for (kind, gen), k in places if kind == "pg"}
        program = context.at(context.state.responding(dispatch)).opf.program
        ends, values = ends_of(program), self.points.rows(program)
        key = ends.tobytes() + values.tobytes()
        if self._latest is None or self._latest[0] != key:
            self._latest = key, self._read(program, ends, values)
        return self._latest[1]

    def _read(self, program: Program, ends: Floats, values: Floats) -> Limits:
        components, (coefficients, is_linear) = components_of(program), self._linear(program)
        limited = np.isfinite(ends[0]) | np.isfinite(ends[1])
        limited[self._defining(program, coefficients, is_linear, ends)] = False
        limited[network_rows(self.points, values, ends, components)] = False
        linear, others = np.flatnonzero(limited & is_linear), np.flatnonzero(limited & ~is_linear)
        padding = selector(np.arange(len(self.controls)), self.places.count)
        single = self._of_one_quantity(values, others)
        parts = [_Readings.linear(coefficients[linear] @ padding, linear), single]
        found = _Readings.joined(parts + self._of_flows(program, np.setdiff1d(others, single.rows)))
        bounds, sides, kept = self._bounds(found, ends, len(program.constraints))
        sides &= self._as_at_forecast(program, values)[found.rows]
        covered, limited[found.rows[kept]] = [components[row] for row in found.rows[kept]], False
        return Limits(
            places=self.places,
            components=covered,
            names=[*map(self._name, covered)],
            sums=found.sums[kept],
            ends=bounds[:, kept],
            tightenable=sides[:, kept],
            shape=found.shape[kept],
            scale=found.scale[kept],
            not_covered=[components[row] for row in np.flatnonzero(limited)],
        )

    def _name(self, component: Any) -> str:
        if id(component) not in self._names:  # the component keeps its id alive
            self._names[id(component)] = component, component.name
        return self._names[id(component)][1]

    def _linear(self, program: Program) -> tuple[Matrix, Flags]:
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
        return coefficients, ~np.r_[is_curved[:count], others[program.variables]]

    def _defining(
        self, program: Program, coefficients: Matrix, is_linear: Flags, ends: Floats
    ) -> Flags:
        """The rows that a variable can always meet by growing, as a piecewise cost does."""
        controls, limited = self.controls, np.isfinite(ends).any(axis=0)
        own = np.setdiff1d(np.arange(controls.first, len(controls)), [*controls.places.values()])
        uses = program.functions.structure()[: len(program.constraints)]
        uses = blocks([[uses], [selector(program.variables, uses.shape[1])]])
        is_simple = (limited & ~is_linear) @ uses[:, controls.columns(program)[own]] == 0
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
        give = np.where(is_fixed, 0, FEASIBLE * is_equality - found.error)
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

    def _as_at_forecast(self, program: Program, values: Floats) -> Flags:
        """The rows that the forecast's OPF has too, so that base points can make room for them."""

        def stated(each: Program, values: Floats) -> list[tuple[Any, ...]]:
            numbers = np.r_[ends_of(each), values.T[:2]].T.tolist()
            return [(self._name(c), *x) for c, x in zip(components_of(each), numbers, strict=True)]

        forecast = self._context.opf.program
        there = set(stated(forecast, self.points.rows(forecast, 2)))
        return np.array([row in there for row in stated(program, values)])


def _fitted(terms: Floats, values: Floats) -> Floats | None:
    """The weights with which the terms give these values, with points to spare. Or else None."""
    if len(terms) > len(values) - POINTS:
        return None
    weights = np.linalg.lstsq(terms.T, values, rcond=ALIKE)[0]
    return weights if abs(weights @ terms - values).max() <= ALIKE * np.ptp(values) else None
