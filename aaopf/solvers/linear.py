"""A linear Pyomo instance as matrices, kept up to date while constraints are added to it."""

from dataclasses import dataclass
from math import inf
from typing import Any

import numpy as np
from pyomo.common.gc_manager import PauseGC
from pyomo.core import Constraint, Objective, SOSConstraint, Var
from pyomo.repn import generate_standard_repn
from scipy.sparse import csr_array

from aaopf.errors import ComponentError
from aaopf.solvers.status import Outcome
from aaopf.study.blocks import Flags, Floats


@dataclass(frozen=True)
class Linear:
    """Minimise `costs @ x + constant`, with each row and column between its bounds."""

    costs: Floats
    constant: float
    matrix: Any
    row_lower: Floats
    row_upper: Floats
    lower: Floats
    upper: Floats
    whole: Flags  # the columns that must be integers


@dataclass(frozen=True)
class Answer(Outcome):
    x: Floats | None  # None if no solution was found
    bound: float = -inf


class LinearReader:
    """Reads each constraint once. Later ones become later rows; bounds are read afresh."""

    def __init__(self, instance: Any) -> None:
        self._instance = instance
        self.variables = list(instance.component_data_objects(Var))
        self._column = {id(variable): k for k, variable in enumerate(self.variables)}
        self._rows: dict[int, tuple[list[int], list[float], float, float]] = {}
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
            for constraint in self._instance.component_data_objects(Constraint, active=True):
                if id(constraint) not in self._rows:
                    self._rows[id(constraint)] = self._row(constraint)
        rows = list(self._rows.values())
        starts = np.cumsum([0, *(len(row[0]) for row in rows)])
        columns = np.array([column for row in rows for column in row[0]], int)
        sizes = np.array([size for row in rows for size in row[1]], float)
        row_lower, row_upper = np.array([row[2:] for row in rows], float).reshape(-1, 2).T
        lower, upper = np.array([_bounds(variable) for variable in self.variables], float).T
        return Linear(
            self._costs,
            self._constant,
            csr_array((sizes, columns, starts), shape=(len(rows), len(self.variables))),
            row_lower,
            row_upper,
            lower,
            upper,
            np.array([not variable.is_continuous() for variable in self.variables]),
        )

    def values(self) -> Floats:
        return np.array([variable.value for variable in self.variables], float)

    def load(self, x: Floats) -> None:
        for variable, number in zip(self.variables, x.tolist(), strict=True):
            variable.set_value(number, skip_validation=True)

    def _row(self, constraint: Any) -> tuple[list[int], list[float], float, float]:
        lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=True)
        columns, sizes, constant = self._terms(constraint, body)
        low, high = -inf if lower is None else lower, inf if upper is None else upper
        return columns, sizes, low - constant, high - constant

    def _terms(self, component: Any, expression: Any) -> tuple[list[int], list[float], float]:
        terms = generate_standard_repn(expression, quadratic=False)
        if not terms.is_linear():
            raise ComponentError(component, "is not linear, as this solver needs it to be")
        columns = [self._column[id(variable)] for variable in terms.linear_vars]
        return columns, list(terms.linear_coefs), float(terms.constant)


def _bounds(variable: Any) -> tuple[float, float]:
    if variable.fixed:
        return variable.value, variable.value
    lower, upper = variable.bounds
    if lower is not None and upper is not None and lower > upper:
        raise ComponentError(variable, f"has a lower bound of {lower:g}, above its upper {upper:g}")
    return -inf if lower is None else lower, inf if upper is None else upper
