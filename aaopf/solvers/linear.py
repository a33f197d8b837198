"""A linear Pyomo instance as matrices, kept up to date while constraints are added to it."""

from dataclasses import dataclass
from math import inf, isfinite, isnan
from typing import Any, Protocol

import numpy as np
from pyomo.common.gc_manager import PauseGC
from pyomo.core import Constraint, Objective, SOSConstraint, Var
from pyomo.repn import generate_standard_repn
from scipy.sparse import block_array, csr_array, eye_array, vstack
from scipy.sparse.linalg import splu

from aaopf.errors import ComponentError
from aaopf.solvers.status import Outcome
from aaopf.study.blocks import Flags, Floats

_PRINTED = 1e-7  # the relative error of a number in a solver's file: CBC prints eight digits
_EXACT, _KEPT = 1e-9, 1e-6


@dataclass(frozen=True)
class Linear:
    """Minimise `costs @ x + constant + x @ hessian @ x / 2` within the bounds."""

    costs: Floats
    constant: float
    matrix: Any
    row_lower: Floats
    row_upper: Floats
    lower: Floats
    upper: Floats
    whole: Flags  # the columns that must be integers
    hessian: Any = None  # symmetric and positive semidefinite, by columns

    def nearly_holds(self, x: Floats) -> bool:
        """Whether each row and bound does, to the digits that a simplex method keeps."""
        values = np.append(self.matrix @ x, x)
        sizes = np.append(abs(self.matrix) @ abs(x), abs(x)).clip(1)
        limits = np.append(self.row_lower, self.lower), np.append(self.row_upper, self.upper)
        return bool((abs(values - values.clip(*limits)) <= _KEPT * sizes).all())


@dataclass(frozen=True)
class Answer(Outcome):
    x: Floats | None  # an optimum, or a MILP's best solution at a limit; or else None
    bound: float = -inf
    duals: Floats | None = None  # without integers: the optimum's derivative by each row's limit


def with_digits_restored(problem: Linear, x: Floats) -> Floats:
    """The nearest point to a solution read from a file at which its binding rows hold exactly."""
    matrix, values = problem.matrix, problem.matrix @ x
    if abs(values - np.clip(values, problem.row_lower, problem.row_upper)).max(initial=0) < _EXACT:
        return x
    x, free = x.copy(), np.ones(len(x), bool)
    for bound in (problem.lower, problem.upper):
        at = abs(x - bound) <= _PRINTED * abs(x)
        x[at], free[at] = bound[at], False
    short = np.array([problem.row_lower, problem.row_upper]) - matrix @ x
    short = short[abs(short).argmin(axis=0), np.arange(len(values))]
    rows = np.flatnonzero(abs(short) <= _PRINTED * (abs(matrix) @ abs(x)) + _EXACT)
    binding, n = matrix[rows][:, np.flatnonzero(free)], free.sum()
    give = -_EXACT * eye_array(len(rows))
    system = block_array([[eye_array(n), binding.T], [binding, give]], format="csc")
    x[free] += splu(system).solve(np.append(np.zeros(n), short[rows]))[:n]
    return np.clip(x, problem.lower, problem.upper)


class RowError(Exception):
    """A solver cannot take a row as it stands."""

    def __init__(self, row: int, cause: str) -> None:
        super().__init__(cause)
        self.row = row


class LinearSolver(Protocol):
    def solve(self, problem: Linear, gap: float, seconds: float, start: Floats | None) -> Answer:
        """UNBOUNDED says only that there is no optimum: the problem may be infeasible too."""


class LinearReader:
    """Reads the variables, the objective and each constraint once, with its Params as they stand.

    Later constraints become later rows, and the row of one that is deactivated loses its limits.
    The variables' bounds are read afresh. A variable that is fixed is read as a constant.
    """

    def __init__(self, instance: Any) -> None:
        self._instance = instance
        self.variables = list(instance.component_data_objects(Var))
        self.constraints: list[Any] = []  # of each row
        self._column = {id(variable): k for k, variable in enumerate(self.variables)}
        self._row: dict[int, int] = {}
        self._matrix, self._limits = csr_array((0, len(self.variables))), np.empty((0, 2))
        for ordered_set in instance.component_data_objects(SOSConstraint, active=True):
            raise ComponentError(ordered_set, "is an SOS constraint; state it with binaries")
        objectives = list(instance.component_data_objects(Objective, active=True))
        if len(objectives) != 1:
            culprit = objectives[-1] if objectives else instance
            raise ComponentError(culprit, f"leaves {len(objectives)} active objectives; keep one")
        self.sense = int(objectives[0].sense)
        columns, sizes, constant = self._terms(objectives[0], objectives[0].expr)
        self._costs, self._constant = np.zeros(len(self.variables)), self.sense * constant
        self._costs[columns] = self.sense * np.array(sizes)

    def read(self) -> Linear:
        with PauseGC():
            active = list(self._instance.component_data_objects(Constraint, active=True))
            if new := [each for each in active if id(each) not in self._row]:
                self._add_rows(new)
            lower, upper = np.array([_bounds(each) for each in self.variables], float).T
        rows = [self._row[id(each)] for each in active]
        row_lower, row_upper = np.full((2, len(self.constraints)), [[-inf], [inf]])
        row_lower[rows], row_upper[rows] = self._limits[rows].T
        whole = np.array([not (each.is_continuous() or each.fixed) for each in self.variables])
        return Linear(
            self._costs, self._constant, self._matrix, row_lower, row_upper, lower, upper, whole
        )

    def values(self) -> Floats:
        return np.array([variable.value for variable in self.variables], float)

    def load(self, x: Floats) -> None:
        for variable, number in zip(self.variables, x.tolist(), strict=True):
            variable.set_value(number, skip_validation=True)

    def _add_rows(self, constraints: list[Any]) -> None:
        starts, columns, sizes, limits = [0], [], [], []
        for constraint in constraints:
            lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=True)
            its_columns, its_sizes, constant = self._terms(constraint, body)
            low, high = -inf if lower is None else lower, inf if upper is None else upper
            if isnan(low) or isnan(high):
                raise ComponentError(constraint, "has a limit that is not a number")
            columns += its_columns
            sizes += its_sizes
            starts.append(len(columns))
            limits.append((low - constant, high - constant))
        shape = len(constraints), len(self.variables)
        added = csr_array((np.array(sizes, float), np.array(columns, int), starts), shape=shape)
        self._matrix = vstack([self._matrix, added], format="csr")
        self._limits = np.vstack([self._limits, limits])
        self._row |= {id(each): k for k, each in enumerate(constraints, len(self.constraints))}
        self.constraints += constraints

    def _terms(self, component: Any, expression: Any) -> tuple[list[int], list[float], float]:
        terms = generate_standard_repn(expression, quadratic=False)
        if not terms.is_linear():
            raise ComponentError(component, "is not linear, as this solver needs it to be")
        if not all(map(isfinite, terms.linear_coefs)) or isnan(terms.constant):
            raise ComponentError(component, "has a coefficient that is not a finite number")
        columns = [self._column[id(variable)] for variable in terms.linear_vars]
        return columns, list(terms.linear_coefs), float(terms.constant)


def _bounds(variable: Any) -> tuple[float, float]:
    if variable.fixed:
        return variable.value, variable.value
    lower, upper = variable.bounds
    if lower is not None and upper is not None and lower > upper:
        raise ComponentError(variable, f"has a lower bound of {lower:g}, above its upper {upper:g}")
    return -inf if lower is None else lower, inf if upper is None else upper
