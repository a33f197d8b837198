"""Random points of the compiled OPF, and what network.py gives at them.

Two analytic functions that agree at several random points, to ten digits, are taken to be the same
function. That is how a row is known here, whatever its name, sign or scale.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from pyomo.core import value
from pyomo.core.expr import (
    Expr_ifExpression,
    PowExpression,
    UnaryFunctionExpression,
    identify_mutable_parameters,
    identify_variables,
)

from aaopf.dispatch.opf import Opf
from aaopf.interface import table
from aaopf.proof.controls import read_controls
from aaopf.proof.network import Complex, Network, Operating
from aaopf.solvers.program import Program
from aaopf.study import Study
from aaopf.study.blocks import Floats, Ints

POINTS = 6
ALIKE = 1e-10  # of a function's spread over the points; rounding gives about 1e-13
_STEP = 0.03


class Points:
    """*Rows* are a program's constraints, then one for the bounds of each variable."""

    def __init__(self, opf: Opf, study: Study, state: Floats) -> None:
        """`study` has the ranges that the model states, and `state` the variables to start at."""
        self._state, m, buses = state, opf.instance, opf.study.buses.keys
        self._squares = [table.V_SQUARED.of(m)[bus] for bus in buses]
        self._angles = [table.V_ANGLE.of(m)[bus] for bus in buses]
        variables = [opf.program.leaves[column] for column in opf.program.variables]
        place_of = {id(variable): k for k, variable in enumerate(variables)}
        self.of_bus = [  # the places of its voltage's variables
            {place_of[id(x)] for node in pair for x in identify_variables(node)}
            for pair in zip(self._squares, self._angles, strict=True)
        ]
        self._voltages = {k: variables[k] for own in self.of_bus for k in own}
        controls = np.setdiff1d(np.arange(len(state)), [*self._voltages])
        self.network = Network(study, read_controls(opf, study, controls))
        self.centre = self.operating(state)
        self._taken: list[tuple[Floats, Operating]] = []
        self._analytic: dict[int, tuple[Any, bool]] = {}  # holds each node, whose id then stays

    def operating(self, state: Floats, noise: Floats | None = None) -> Operating:
        """The point at which the OPF's variables have these values."""
        before, controls = {k: x.value for k, x in self._voltages.items()}, self.network.controls
        try:
            for k, variable in self._voltages.items():
                variable.set_value(float(state[k]), skip_validation=True)
            squares, angles = ([*map(value, each)] for each in (self._squares, self._angles))
        finally:
            for k, variable in self._voltages.items():
                variable.set_value(before[k], skip_validation=True)
        noise = np.zeros(controls.first - 1) if noise is None else noise
        inputs = np.r_[1, noise, state[controls.variables]]
        return Operating(inputs, np.log(squares) / 2, np.array(angles))

    def taken(self, count: int = POINTS) -> list[Operating]:
        while len(self._taken) < count:
            random = np.random.default_rng(len(self._taken))
            state = self._state + random.uniform(-_STEP, _STEP, len(self._state))
            noise = random.uniform(-1, 1, self.network.controls.first - 1)
            self._taken.append((state, self.operating(state, noise)))
        return [point for _, point in self._taken[:count]]

    def noise(self) -> Floats:
        """Each symbol's, by point."""
        return np.array([x.inputs[1 : self.network.controls.first] for x in self.taken()]).T

    def rows(self, program: Program, count: int = POINTS, noise_factors: Any = 1) -> Floats:
        """By point."""
        found = []
        for point, (state, _) in zip(self.taken(count), self._taken, strict=False):
            z = program.with_state(state)
            z[program.parameters] = noise_factors * point.inputs[1 : self.network.controls.first]
            with np.errstate(all="ignore"):
                rows = program.functions.values(program.complete(z))
            found.append(np.r_[rows[: len(program.constraints)], state])
        return np.array(found).T

    def analytic(self, program: Program, rows: Ints) -> Ints:
        """Those of the rows that a few points can identify. A kink could lie beyond them all."""
        is_doubtful = np.zeros(len(program.row_lower), bool)
        is_doubtful[program.functions.nonlinear.rows if program.functions.nonlinear else []] = True
        is_doubtful |= is_doubtful[program.definitions] @ program.lifted_in > 0
        noise = {id(program.leaves[column]) for column in program.parameters}

        def moves(node: Any) -> bool:
            if not hasattr(node, "is_expression_type"):
                return False
            return not noise.isdisjoint(map(id, identify_mutable_parameters(node))) or any(
                True for _ in identify_variables(node)
            )

        def is_analytic(node: Any) -> bool:
            if not getattr(node, "args", None):
                return True
            if id(node) not in self._analytic:
                fine = not any(map(moves, _kinked(node))) and all(map(is_analytic, node.args))
                self._analytic[id(node)] = node, fine
            return self._analytic[id(node)][1]

        def parts(each: Any) -> Any:
            return (each.lower, each.upper) if each.is_variable_type() else (each.expr,)

        doubtful = np.intersect1d(rows, np.flatnonzero(is_doubtful[: len(program.constraints)]))
        kinked = [k for k in doubtful if not all(map(is_analytic, parts(program.constraints[k])))]
        return np.setdiff1d(rows, kinked)

    def voltages(self) -> tuple[Floats, Floats]:
        """Each bus's u by point, and its angle."""
        points = self.taken()
        return np.array([x.u for x in points]).T, np.array([x.angle for x in points]).T

    def flows(self, count: int = POINTS) -> Complex:
        """The power into each end, by point."""
        return np.array([np.add(*self.network.end_terms(x)) for x in self.taken(count)]).T


def _kinked(node: Any) -> Any:
    """The arguments in which this operation may have a kink, or be flat over a stretch."""
    if isinstance(node, Expr_ifExpression):
        return node.args[:1]
    if isinstance(node, UnaryFunctionExpression):
        kind = node.getname()
    elif isinstance(node, PowExpression):
        kind = node.args[1] if isinstance(node.args[1], int | float) else None
    else:
        return ()
    owner = node.args[0].parent_component().name if hasattr(node.args[0], "index") else None
    is_magnitude = kind in ("sqrt", 0.5) and owner in (table.V_SQUARED, table.FLOW_SQUARED)
    return () if is_magnitude or kind in ("sin", "cos", "atan", 2) else node.args


def ends_of(program: Program) -> Floats:
    """Each row's lower limit, then its upper."""
    rows = np.array([program.row_lower, program.row_upper])[:, : len(program.constraints)]
    return np.c_[rows, np.array([program.lower, program.upper])[:, program.variables]]


def components_of(program: Program) -> list[Any]:
    return [*program.constraints, *(program.leaves[column] for column in program.variables)]


@dataclass(frozen=True)
class Matches:
    """Each of `rows` is `scale` times the function at its place in `known`, plus `offset`."""

    rows: Ints
    known: Ints
    scale: Floats
    offset: Floats
    error: Floats  # the most by which that may be off, in the row's unit


def match(values: Floats, rows: Ints, known: Floats) -> Matches:
    """Those of the rows that are one of the known functions. Both are given by point."""
    from scipy.spatial import KDTree  # slow to import

    def centred(each: Floats) -> Floats:
        return each - each.mean(axis=1, keepdims=True)

    def directions(each: Floats) -> Floats:
        return centred(each) / np.linalg.norm(centred(each), axis=1, keepdims=True)

    rows = rows[np.isfinite(values[rows]).all(axis=1)]
    rows, varying = rows[np.ptp(values[rows], axis=1) > 0], np.flatnonzero(np.ptp(known, axis=1))
    offered = directions(known[varying])
    distances, places = KDTree(np.r_[offered, -offered]).query(directions(values[rows]))
    rows, places = rows[distances <= ALIKE], np.tile(varying, 2)[places[distances <= ALIKE]]
    found, known = values[rows], known[places]
    scale = (centred(found) * centred(known)).sum(axis=1) / (centred(known) ** 2).sum(axis=1)
    left = found - scale[:, None] * known
    sizes = abs(found).max(axis=1) + abs(scale) * abs(known).max(axis=1)
    error = 10 * np.ptp(left, axis=1) + ALIKE / 100 * sizes
    return Matches(rows, places, scale, left.mean(axis=1), error)
