"""The derivative of the objective by the bound of each constraint and variable, with any solver."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from pyomo.common.collections import ComponentMap
from scipy import sparse

from aaopf.errors import ComponentError
from aaopf.options import SolverChoice
from aaopf.solvers import kkt
from aaopf.solvers.embedded import EmbeddedLinear
from aaopf.solvers.functions import Matrix
from aaopf.solvers.program import Program, Solution
from aaopf.study.blocks import Flags, Floats

_CLEAR = 1e-3  # further from its limits, a multiplier is only what a barrier method leaves


def marginals_of(program: Program, solution: Solution) -> ComponentMap:
    """By the members of the Constraints and the Vars that a program was compiled from."""
    if solution.row_multipliers is None:
        solution = kkt.with_estimated_multipliers(program, solution)
    z, weights = solution.z, np.array(solution.row_multipliers)
    of_rows = weights * limiting_rows(program, z)
    weights[program.objective] = 1
    of_columns = program.sense * program.functions.gradient(z, weights)
    of_columns *= _is_limited(z, program.lower, program.upper)
    found = ComponentMap((program.leaves[k], of_columns.item(k) + 0.0) for k in program.variables)
    for component, marginal in program.marginals(replace(solution, row_multipliers=of_rows)):
        found[component] = found.get(component, 0.0) + marginal
    return found


def limiting_rows(program: Program, z: Floats) -> Flags:
    return _is_limited(program.functions.values(z), program.row_lower, program.row_upper)


def _is_limited(values: Floats, lower: Floats, upper: Floats) -> Flags:
    return np.minimum(values - lower, upper - values) < _CLEAR * np.maximum(1, abs(values))


def linear_marginals(instance: Any, choice: SolverChoice) -> ComponentMap:
    """Of a solved LP, or of a solved MILP with its integers held. The variables keep their values.

    There are none if the solver gives no duals, or the instance is not linear.
    """
    try:
        return EmbeddedLinear(instance, choice).marginals()
    except ComponentError:
        return ComponentMap()


class MarginalMap:
    """The marginals of some constraints, as sums of the multipliers of a program's rows."""

    def __init__(self, program: Program, constraints: Sequence[Any]) -> None:
        place = {id(each): k for k, each in enumerate(constraints)}
        own = [each for each in program.statements if id(each.component) in place]
        self._places = np.array([place[id(each.component)] for each in own], int)
        self._rows = np.array([each.row for each in own], int)
        sizes = [[-program.sense * each.scale * side for side in each.sides] for each in own]
        self._sizes, self._count = np.reshape(sizes, (-1, 2)), len(constraints)

    def at(self, program: Program, solution: Solution) -> Matrix:
        """The constraints by the rows. It holds as long as the same limits bind."""
        multipliers = np.asarray(solution.row_multipliers)[self._rows]
        is_equality = (program.row_lower == program.row_upper)[self._rows]
        binds = limiting_rows(program, solution.z)[self._rows] & ((multipliers != 0) | is_equality)
        sizes = np.where(multipliers > 0, self._sizes[:, 1], self._sizes[:, 0])
        entries = sizes[binds], (self._places[binds], self._rows[binds])
        return sparse.csr_array(entries, shape=(self._count, len(program.row_lower)))
