"""Read the compiled OPF by its values, whatever the names, signs and scales of its constraints.

A row that is linear in the inputs is read from its coefficients. Any other is evaluated at random
points, and matched with what network.py gives there. So the balances are shown to be those that the
proof is about, and each limit on the network is tied to its quantity.
"""

from dataclasses import dataclass
from functools import cached_property
from math import inf, pi
from typing import Any

import numpy as np
from pyomo.core import value
from pyomo.core.expr import identify_variables
from scipy import sparse
from scipy.spatial import KDTree

from aaopf.dispatch.opf import Opf
from aaopf.errors import InputError
from aaopf.interface import table
from aaopf.proof.controls import read_controls
from aaopf.proof.limits import Limits, Shape
from aaopf.proof.network import Network, Operating, blocks, selector
from aaopf.proof.quantities import Places
from aaopf.solvers.functions import Matrix
from aaopf.solvers.program import FEASIBLE, Program
from aaopf.study.blocks import Flags, Floats, Ints

_POINTS, _POINTS_OF_A_SUM, _STEP = 6, 80, 0.03
_ALIKE = 1e-10  # of a row's spread over the points; rounding gives about 1e-13


@dataclass(frozen=True)
class _Found:
    """Rows that equal `scale` times the `shape` of a weighted sum of quantities, plus `offset`."""

    rows: Ints
    sums: Matrix
    shape: Ints
    scale: Floats
    offset: Floats
    doubt: Floats  # the most by which the reading may be off, in the row's unit
    zero: Floats  # where a sine is zero


class Reader:
    """Rows here are the program's, then one for the bounds of each variable."""

    def __init__(self, opf: Opf, state: Floats) -> None:
        """`state` has the variables at a solution, about which the points are taken."""
        self._opf, self._state = opf, state
        program, m = opf.program, opf.instance
        self._squares = [table.V_SQUARED.of(m)[bus] for bus in opf.study.buses.keys]
        self._angles = [_angle(m, bus) for bus in opf.study.buses.keys]
        self._variables = [program.leaves[column] for column in program.variables]
        place_of = {id(variable): k for k, variable in enumerate(self._variables)}
        self._of_bus = [
            {place_of[id(x)] for node in pair for x in identify_variables(node)}
            for pair in zip(self._squares, self._angles, strict=True)
        ]
        self._voltages = np.array(sorted(set[int]().union(*self._of_bus)))
        self.controls = read_controls(opf, np.setdiff1d(np.arange(len(state)), self._voltages))
        self.network = Network(opf.study, self.controls)
        self.places = Places(self.network)
        self._names: dict[int, tuple[Any, str]] = {}
        self._latest: tuple[bytes, Limits] | None = None
        self._points: list[tuple[Floats, Operating]] = []

    def operating(self, state: Floats, noise: Floats | None = None) -> Operating:
        variables = [self._variables[k] for k in self._voltages]
        _, before = self._opf.instance, [variable.value for variable in variables]
        try:
            for variable, number in zip(variables, state[self._voltages].tolist(), strict=True):
                variable.set_value(number, skip_validation=True)
            squares, angles = (
                np.array([value(x) for x in k]) for k in (self._squares, self._angles)
            )
        finally:
            for variable, number in zip(variables, before, strict=True):
                variable.set_value(number, skip_validation=True)
        noise = np.zeros(self.controls.first - 1) if noise is None else noise
        return Operating(
            np.r_[1, noise, state[self.controls.variables]], np.log(squares) / 2, angles
        )

    def _sampled(self, count: int) -> list[tuple[Floats, Operating]]:
        while len(self._points) < count:
            random = np.random.default_rng(len(self._points))
            state = self._state + random.uniform(-_STEP, _STEP, len(self._state))
            noise = random.uniform(-1, 1, self.controls.first - 1)
            self._points.append((state, self.operating(state, noise)))
        return self._points[:count]

    def _values(self, program: Program, count: int = _POINTS) -> Floats:
        """Rows by points."""
        found = []
        for state, point in self._sampled(count):
            z = program.with_state(state)
            z[program.parameters] = point.inputs[1 : self.controls.first]
            with np.errstate(all="ignore"):
                rows = program.functions.values(program.complete(z))
            found.append(np.r_[rows[: len(program.constraints)], state])
        return np.array(found).T

    def name(self, component: Any) -> str:
        if id(component) not in self._names:
            self._names[id(component)] = component, component.name
        return self._names[id(component)][1]

    def limits(self, program: Program, forecast: Program) -> Limits:
        """Those of a program away from the forecast. `forecast` is the program there."""
        ends, values = _ends(program), self._values(program)
        key = ends.tobytes() + values.tobytes()
        if self._latest is None or self._latest[0] != key:
            self._latest = key, self._limits(program, forecast, ends, values)
        return self._latest[1]

    def _limits(self, program: Program, forecast: Program, ends: Floats, values: Floats) -> Limits:
        components, (jacobian, is_linear) = _components(program), self._linear_part(program)
        unread = np.isfinite(ends).any(axis=0)
        unread[self._defining(jacobian, ends, is_linear, unread)] = False
        equalities = np.flatnonzero(unread & (ends[0] == ends[1]))
        unread[self._network_equations(values, ends, equalities, components)] = False
        rows = np.flatnonzero(unread & is_linear)
        sums, none = (
            jacobian[rows] @ selector(np.arange(len(self.controls)), self.places.count),
            0.0 * rows,
        )
        parts = [_Found(rows, sums, np.full(len(rows), Shape.LINEAR), none + 1, none, none, none)]
        unread[rows] = False
        parts.append(self._of_one_quantity(values, np.flatnonzero(unread)))
        unread[parts[-1].rows] = False
        parts += self._of_flows(program, np.flatnonzero(unread))
        limits, kept = self._joined(
            parts, ends, components, self._shared(program, forecast, values)
        )
        unread[kept], unread[np.setdiff1d(np.concatenate([x.rows for x in parts]), kept)] = (
            False,
            True,
        )
        return limits.leaving_out([components[row] for row in np.flatnonzero(unread)])

    def _linear_part(self, program: Program) -> tuple[Matrix, Flags]:
        """Each row's coefficients on the inputs, and whether they are all that there is to it."""
        functions, columns, count = (
            program.functions,
            self.controls.columns(program),
            len(program.constraints),
        )
        zero = np.zeros(len(program.lower))
        zero[0] = 1
        with np.errstate(all="ignore"):
            constants, slopes = functions.values(zero), functions.jacobian(zero)
        slopes = blocks([[slopes[:count]], [selector(program.variables, len(zero))]])
        constants = sparse.csr_array(np.r_[constants[:count], 0 * program.variables][:, None])
        others = np.ones(len(zero), bool)
        others[columns] = False
        curved = functions.depends_on(others)
        curved[functions.curved_rows] = True
        jacobian = blocks([[constants, slopes[:, columns[1:]]]])
        jacobian.eliminate_zeros()
        return jacobian, ~np.r_[curved[:count], others[program.variables]]

    def _defining(self, jacobian: Matrix, ends: Floats, is_linear: Flags, limited: Flags) -> Ints:
        """The rows that a variable can always meet by growing, as a piecewise cost does."""
        own = np.setdiff1d(
            np.arange(self.controls.first, len(self.controls)), [*self.controls.places.values()]
        )
        program, columns, rows = self._opf.program, jacobian.tocsc(), list[int]()
        uses = program.functions.structure()[: len(program.constraints)].tocsc()
        for place, column in zip(own, self.controls.columns(program)[own], strict=True):
            entries = slice(*columns.indptr[place : place + 2])
            within, signs = columns.indices[entries], np.sign(columns.data[entries]).astype(int)
            within, signs = within[limited[within]], signs[limited[within]]
            users = uses.indices[slice(*uses.indptr[column : column + 2])]
            users = users[users < len(limited)]
            is_free = (np.isinf(ends[(way * signs + 1) // 2, within]).all() for way in (-1, 1))
            if any(is_free) and is_linear[within].all() and (is_linear | ~limited)[users].all():
                rows += within.tolist()
        return np.array(rows, int)

    def _network_equations(
        self, values: Floats, ends: Floats, rows: Ints, components: list[Any]
    ) -> Ints:
        """Those of these equalities that are balances, or hold a reference bus's angle."""
        network, points = self.network, [point for _, point in self._sampled(_POINTS)]
        held, turned = (
            self._reference_angles,
            np.array([x.angle[network.references] for x in points]).T,
        )
        voltages = np.exp([x.u[network.references] for x in points]).T
        off, mismatches = turned - held[:, None], np.array([*map(network.mismatches, points)]).T
        known = np.r_[mismatches, off, voltages * np.sin(off)]
        place, scale, offset, doubt = _matches(values[rows], known)
        is_known = (place >= 0) & (
            abs(offset - ends[0, rows])
            <= _ALIKE * abs(scale) * np.ptp(known[place], axis=1) + doubt
        )
        missing = np.ptp(mismatches, axis=1) > 0
        missing[place[is_known & (place < len(missing))]] = False
        if missing.any():
            kind, bus = divmod(int(missing.argmax()), network.buses)
            buses, others = network.study.buses, rows[~is_known]
            named = ", ".join(dict.fromkeys(components[k].parent_component().name for k in others))
            raise InputError(
                f"--prove covers only the bundled network equations, and the {('real', 'reactive')[kind]} power "
                f"balance of {buses.label(buses.keys[bus])} is missing or has other values in this model"
                + f" (see {named})"
                * bool(named)
            )
        return rows[is_known]

    @cached_property
    def _reference_angles(self) -> Floats:
        return np.radians(np.array(self.network.study.buses.va_start_deg)[self.network.references])

    @cached_property
    def _features(self) -> tuple[Floats, Ints, Ints, Floats]:
        """Functions of one quantity: their values at the points, quantities, shapes and zeros."""
        network, places, study = self.network, self.places, self.network.study
        points = [point for _, point in self._sampled(_POINTS)]
        u = np.array([point.u for point in points]).T
        angles = network.across @ np.array([point.angle for point in points]).T
        flows = np.array([np.add(*network.end_terms(point)) for point in points]).T
        rated = abs(flows) / (np.exp(u[network.near]) if study.flow_limit == "current" else 1)
        product = np.exp(u[network.first] + u[network.second])
        kinds = [
            (np.exp(u), places.u, Shape.EXP, 0),
            (np.exp(2 * u), places.u, Shape.EXP_SQUARED, 0),
            (angles, places.angle, Shape.LINEAR, 0),
            (flows.real, places.p, Shape.LINEAR, 0),
            (flows.imag, places.q, Shape.LINEAR, 0),
            (rated, places.along, Shape.LINEAR, 0),
            (rated**2, places.along, Shape.SQUARE, 0),
        ]
        for limit in np.radians([study.branches.angle_min_deg, study.branches.angle_max_deg]):
            zero = np.where(np.isfinite(limit), limit, 0)
            kinds.append((product * np.sin(angles - zero[:, None]), places.angle, Shape.SINE, zero))
        columns = (
            (
                found,
                start + np.arange(len(found)),
                np.full(len(found), shape),
                zero + np.zeros(len(found)),
            )
            for found, start, shape, zero in kinds
        )
        values, quantities, shapes, zeros = map(np.concatenate, zip(*columns, strict=True))
        return values, quantities, shapes, zeros

    def _of_one_quantity(self, values: Floats, rows: Ints) -> _Found:
        features, quantities, shapes, zeros = self._features
        place, *fit = _matches(values[rows], features)
        rows, (scale, offset, doubt), place = (
            rows[place >= 0],
            np.array(fit)[:, place >= 0],
            place[place >= 0],
        )
        sums = selector(quantities[place], self.places.count)
        return _Found(rows, sums, shapes[place], scale, offset, doubt, zeros[place])

    def _of_flows(self, program: Program, rows: Ints) -> list[_Found]:
        """The rows that are linear in the inputs and in the flows between their buses."""
        if not len(rows := rows[rows < len(program.constraints)]):
            return []
        network, places, found = self.network, self.places, []
        points = [point for _, point in self._sampled(_POINTS_OF_A_SUM)]
        flows = np.array([np.add(*network.end_terms(point)) for point in points])
        known = np.zeros((len(points), places.along))
        known[:, : places.u] = [point.inputs for point in points]
        known[:, places.p :] = np.c_[flows.real, flows.imag]
        values, uses = self._values(program, len(points)), program.functions.structure().tocsr()
        for row in rows[np.isfinite(values[rows]).all(axis=1)]:
            used = uses[[row]].toarray()[0] > 0
            used[0], variables = True, set(np.flatnonzero(used[program.variables]))
            buses = np.array([not own.isdisjoint(variables) for own in self._of_bus])
            ends = np.flatnonzero(buses[network.near] & buses[network.far])
            inputs = np.flatnonzero(used[self.controls.columns(program)])
            for terms in (
                np.r_[inputs, places.p + ends],
                np.r_[inputs, places.p + ends, places.q + ends],
            ):
                if len(terms) > len(points) - _POINTS:
                    break
                weights = np.linalg.lstsq(known[:, terms], values[row], rcond=_ALIKE)[0]
                residual = abs(known[:, terms] @ weights - values[row]).max()
                if residual <= _ALIKE * np.ptp(values[row]):
                    sums = sparse.csr_array(weights[None]) @ selector(terms, places.count)
                    doubt, one = np.array([100 * _ALIKE * abs(values[row]).max()]), np.ones(1)
                    found.append(
                        _Found(
                            np.array([row]),
                            sums,
                            np.array([Shape.LINEAR]),
                            one,
                            0 * one,
                            doubt,
                            0 * one,
                        )
                    )
                    break
        return found

    def _shared(self, program: Program, forecast: Program, values: Floats) -> Flags:
        """The rows that are the same at the forecast, so that base points can make room for them."""

        def stated(each: Program, values: Floats) -> list[tuple[Any, ...]]:
            numbers = np.r_[_ends(each), values.T[:2]].T.tolist()
            return [(self.name(c), *x) for c, x in zip(_components(each), numbers, strict=True)]

        there = set(stated(forecast, self._values(forecast, 2)))
        return np.array([row in there for row in stated(program, values)])

    def _joined(
        self, parts: list[_Found], ends: Floats, components: list[Any], shared: Flags
    ) -> tuple[Limits, Ints]:
        """The limits on the quantities themselves, and the rows that they stand for."""
        rows, shape, scale, offset, doubt, zero = (
            np.concatenate([getattr(part, name) for part in parts])
            for name in ("rows", "shape", "scale", "offset", "doubt", "zero")
        )
        sums, is_equality = blocks([[part.sums] for part in parts]), ends[0, rows] == ends[1, rows]
        is_fixed = is_equality & (doubt == 0) & (rows >= len(components) - len(self._state))
        inwards = np.where(is_fixed, 0, doubt - FEASIBLE * is_equality)
        low, high = np.sort((ends[:, rows] + [[1], [-1]] * inwards - offset) / scale, axis=0)
        kept = np.ones(len(rows), bool)
        with np.errstate(divide="ignore"):
            for which, power in ((Shape.EXP, 1), (Shape.EXP_SQUARED, 2)):
                at = shape == which
                low[at], high[at] = np.log(np.maximum([low[at], high[at]], 0)) / power
        is_rated = sums[:, self.places.along :].sum(axis=1) > 0
        kept[is_rated & (low > 2 * doubt / abs(scale))] = False  # a least flow
        high[shape == Shape.SQUARE] = np.sqrt(np.maximum(high[shape == Shape.SQUARE], 0))
        low[is_rated] = -inf
        # A sine that has one sign is half a turn. It is taken about the angle at the solution.
        sine, is_upper = shape == Shape.SINE, np.isinf(low)
        kept[
            sine
            & (
                (np.isinf(high) == is_upper)
                | (abs(np.where(is_upper, high, low)) > 2 * doubt / abs(scale))
            )
        ] = False
        middle = zero + np.where(is_upper, -pi, pi) / 2
        angles = sums[:, self.places.angle : self.places.p] @ (
            self.network.across @ self._centre.angle
        )
        middle += 2 * pi * np.round((angles - middle) / (2 * pi))
        low[sine], high[sine] = (middle[sine] + side * (pi / 2 - _ALIKE) for side in (-1, 1))
        sides = np.isfinite([low, high])
        sides[:, sine] = [~is_upper[sine], is_upper[sine]]
        sides &= shared[rows] & ~is_equality
        parts_of = [components[row] for row in rows[kept]]
        return Limits(
            self.places,
            parts_of,
            [*map(self.name, parts_of)],
            sums[np.flatnonzero(kept)],
            np.array([low, high])[:, kept],
            sides[:, kept],
            shape[kept],
            scale[kept],
        ), rows[kept]

    @cached_property
    def _centre(self) -> Operating:
        return self.operating(self._state)


def _angle(m: Any, bus: int) -> Any:
    if (angles := table.V_ANGLE.of(m)) is not None:
        return angles[bus]
    from pyomo.environ import atan, sqrt

    return 2 * atan(m.f[bus] / (sqrt(m.v_squared[bus]) + m.e[bus]))


def _ends(program: Program) -> Floats:
    count, variables = len(program.constraints), program.variables
    return np.c_[
        np.array([program.row_lower, program.row_upper])[:, :count],
        np.array([program.lower, program.upper])[:, variables],
    ]


def _components(program: Program) -> list[Any]:
    return [*program.constraints, *(program.leaves[column] for column in program.variables)]


def _matches(rows: Floats, known: Floats) -> tuple[Ints, Floats, Floats, Floats]:
    """For each row, the known one that gives it with some scale and offset, or -1.

    Then that scale, that offset, and how far the fit may be off.
    """

    def directions(values: Floats) -> Floats:
        centred = values - values.mean(axis=1, keepdims=True)
        with np.errstate(all="ignore"):
            return np.nan_to_num(centred / np.linalg.norm(centred, axis=1, keepdims=True))

    wanted, offered = directions(rows), directions(known)
    distance, place = KDTree(np.r_[offered, -offered]).query(wanted)
    place %= len(known)
    matched, centred = known[place], known[place] - known[place].mean(axis=1, keepdims=True)
    with np.errstate(all="ignore"):
        scale = (rows * centred).sum(axis=1) / (centred**2).sum(axis=1)
        left = rows - scale[:, None] * matched
        sizes = abs(rows).max(axis=1) + abs(scale) * abs(matched).max(axis=1)
        doubt = 10 * np.ptp(left, axis=1) + 1e-12 * sizes
    return (
        np.where((distance <= _ALIKE) & wanted.any(axis=1), place, -1),
        scale,
        left.mean(axis=1),
        doubt,
    )
