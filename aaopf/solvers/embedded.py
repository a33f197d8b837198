"""A linear Pyomo instance, solved as matrices: by the embedded GLPK or HiGHS, or through Pyomo."""

from dataclasses import dataclass, replace
from math import inf
from time import monotonic
from typing import Any

import numpy as np
from pyomo.common.collections import ComponentMap

from aaopf.errors import ComponentError
from aaopf.options import SolverChoice
from aaopf.solvers.external import ExternalLinear
from aaopf.solvers.linear import Answer, Linear, LinearReader, LinearSolver, RowError
from aaopf.solvers.status import Outcome, Status
from aaopf.study.blocks import Floats

NAMES = ("glpk", "highs")
_ROUND_OFF = 1e-9  # in an integer's bound


@dataclass(frozen=True)
class MilpOutcome(Outcome):
    """OPTIMAL means within the gap. At a LIMIT there may be a solution too."""

    objective: float | None  # None if there is no solution
    bound: float | None  # that no solution beats, if the solver says


class EmbeddedLinear:
    """Each solve leaves its solution, if it finds one, in the instance's variables."""

    def __init__(self, instance: Any, choice: SolverChoice) -> None:
        self._reader, self._solver = LinearReader(instance), linear_solver(choice)

    def solve(
        self, gap: float = 0.0, seconds: float = inf, warm: bool = False, relaxed: bool = False
    ) -> MilpOutcome:
        reader, problem = self._reader, self._reader.read()
        if relaxed:
            problem = replace(problem, whole=np.zeros_like(problem.whole))
        problem = _with_whole_bounds(problem)
        answer = self._answer(problem, gap, seconds, reader.values() if warm else None)
        objective = None
        if answer.x is not None:
            reader.load(np.where(problem.whole, answer.x.round(), answer.x))
            objective = reader.sense * float(problem.costs @ answer.x + problem.constant)
        bound = reader.sense * answer.bound if abs(answer.bound) < inf else None
        return MilpOutcome(answer.status, answer.iterations, answer.message, objective, bound)

    def marginals(self) -> ComponentMap:
        """With the integers held at their values. Of the constraints and the variables."""
        reader, problem, marginals = self._reader, self._reader.read(), ComponentMap()
        held = np.clip(np.nan_to_num(reader.values()), problem.lower, problem.upper).round()
        lower, upper = np.where(problem.whole, held, [problem.lower, problem.upper])
        problem = replace(problem, lower=lower, upper=upper, whole=np.zeros_like(problem.whole))
        answer = self._answer(problem, 0.0, inf, None)
        if answer.duals is not None:
            sizes = np.append(answer.duals, problem.costs - problem.matrix.T @ answer.duals)
            members = *reader.constraints, *reader.variables
            marginals.update(zip(members, (reader.sense * sizes + 0.0).tolist(), strict=True))
        return marginals

    def _answer(self, problem: Linear, gap: float, seconds: float, start: Floats | None) -> Answer:
        for column in np.flatnonzero(problem.lower > problem.upper):
            cause = f"no integer lies between the bounds of {self._reader.variables[column].name}"
            return Answer(Status.INFEASIBLE, 0, cause, None)
        try:
            return solve_linear(self._solver, problem, gap, seconds, start)
        except RowError as error:
            raise ComponentError(self._reader.constraints[error.row], str(error)) from error


def solve_linear(
    solver: LinearSolver, problem: Linear, gap: float, seconds: float, start: Floats | None
) -> Answer:
    """As `solver.solve`, but UNBOUNDED only if the problem has a solution at all."""
    deadline = monotonic() + seconds
    answer = solver.solve(problem, gap, max(seconds, 0.0), start)
    if answer.status is not Status.UNBOUNDED:
        return answer
    costless = replace(problem, costs=np.zeros_like(problem.costs), hessian=None)
    check = solver.solve(costless, gap, max(deadline - monotonic(), 0.0), None)
    if check.x is not None:
        return Answer(Status.UNBOUNDED, answer.iterations, "the objective has no bound", None)
    status = Status.INFEASIBLE if check.status is Status.UNBOUNDED else check.status
    return Answer(status, answer.iterations, check.message, None)


def linear_solver(choice: SolverChoice) -> LinearSolver:
    """Each library is loaded only when it is chosen."""
    if choice.name == "glpk":
        from aaopf.solvers.glpk import EmbeddedGlpk

        return EmbeddedGlpk(choice)
    if choice.name == "highs":
        from aaopf.solvers.highs import EmbeddedHighs

        return EmbeddedHighs(choice)
    return ExternalLinear(choice)


def _with_whole_bounds(problem: Linear) -> Linear:
    """GLPK takes no other bounds on an integer."""
    return replace(
        problem,
        lower=np.where(problem.whole, np.ceil(problem.lower - _ROUND_OFF), problem.lower),
        upper=np.where(problem.whole, np.floor(problem.upper + _ROUND_OFF), problem.upper),
    )
