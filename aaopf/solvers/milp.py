"""Solve a mixed-integer linear instance, again and again while it gains constraints."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from math import inf
from typing import Any

import numpy as np
from pyomo.environ import Objective, Reals, Var, value

from aaopf.errors import InputError, silenced
from aaopf.options import Options, SolverChoice
from aaopf.solvers.external import PyomoSolver
from aaopf.solvers.glpk import EmbeddedGlpk
from aaopf.solvers.highs import EmbeddedHighs
from aaopf.solvers.linear import LinearReader
from aaopf.solvers.status import Outcome

_GAP = 0.02  # by default; less than the error of a forecast, and a tenth of it may take an hour
_SMALL = 200  # integers, which are searched in seconds
_SMALL_GAP = 1e-4
_EMBEDDED: dict[str, Any] = {"highs": EmbeddedHighs, "glpk": EmbeddedGlpk}
# What each solver calls the relative gap and the time limit, by the start of its name in Pyomo.
_STOP_OPTIONS = {
    "gurobi": ("MIPGap", "TimeLimit"),
    "appsi_gurobi": ("MIPGap", "TimeLimit"),
    "appsi_highs": ("mip_rel_gap", "time_limit"),
    "cbc": ("ratioGap", "seconds"),
    "cplex": ("mip_tolerances_mipgap", "timelimit"),
    "scip": ("limits/gap", "limits/time"),
    "xpress": ("miprelstop", "timelimit"),
    "mosek": ("dparam.mio_tol_rel_gap", "dparam.mio_max_time"),
    "gams": ("optcr", "reslim"),
}


@dataclass(frozen=True)
class MilpOutcome(Outcome):
    """OPTIMAL means within the gap. At a LIMIT there may be a solution too."""

    objective: float | None  # None if there is no solution
    bound: float | None  # that no solution beats, if the solver says


@dataclass(frozen=True)
class Stop:
    """When the search for integers may end."""

    gap: float | None = None  # to the bound, as a share of the solution; None for the default
    seconds: float = inf


def stop_of(options: Options) -> Stop:
    gap = None if options.milp_gap is None else options.milp_gap / 100
    return Stop(gap, options.milp_time_limit or inf)


def has_integers(instance: Any) -> bool:
    return bool(_integers(instance))


def _integers(instance: Any) -> list[Any]:
    return [each for each in instance.component_data_objects(Var) if not each.is_continuous()]


class Milp:
    """Each solve leaves its solution, if it finds one, in the instance's variables."""

    def __init__(self, instance: Any, choice: SolverChoice) -> None:
        self._instance, self._choice = instance, choice
        self.is_small = sum(each.lb != each.ub for each in _integers(instance)) <= _SMALL
        if choice.name in _EMBEDDED:
            self._reader, self._embedded = LinearReader(instance), _EMBEDDED[choice.name](choice)

    def gap_of(self, stop: Stop) -> float:
        return stop.gap if stop.gap is not None else _SMALL_GAP if self.is_small else _GAP

    def solve(self, stop: Stop, warm: bool = False) -> MilpOutcome:
        """With `warm`, the values of the integer variables are a solution to start from."""
        if self._choice.name in _EMBEDDED:
            return self._solve_embedded(self.gap_of(stop), stop.seconds, warm, relaxed=False)
        return self._solve_external(_with_stop(self._choice, self.gap_of(stop), stop.seconds))

    def solve_relaxation(self) -> MilpOutcome:
        """The LP in which the integers may take any value between their bounds."""
        if self._choice.name in _EMBEDDED:
            return self._solve_embedded(0.0, inf, warm=False, relaxed=True)
        with _relaxed(self._instance):
            return self._solve_external(self._choice)

    def _solve_embedded(self, gap: float, seconds: float, warm: bool, relaxed: bool) -> MilpOutcome:
        problem, sense = self._reader.read(), self._reader.sense
        if relaxed:
            problem = replace(problem, whole=np.zeros_like(problem.whole))
        answer = self._embedded.solve(
            problem, gap, seconds, self._reader.values() if warm else None
        )
        objective = None
        if answer.x is not None:
            self._reader.load(np.where(problem.whole, answer.x.round(), answer.x))
            objective = sense * float(problem.costs @ answer.x + problem.constant)
        bound = sense * answer.bound if answer.bound > -inf else None
        return MilpOutcome(answer.status, answer.iterations, answer.message, objective, bound)

    def _solve_external(self, choice: SolverChoice) -> MilpOutcome:
        for variable in self._instance.component_data_objects(Var):
            if not variable.fixed:
                variable.value = None  # or an earlier solution would pass for this one's
        outcome = PyomoSolver(choice).solve(self._instance)
        objective = next(self._instance.component_data_objects(Objective, active=True))
        with silenced("pyomo"):
            found = value(objective, exception=False)
        return MilpOutcome(outcome.status, outcome.iterations, outcome.message, found, None)


def _with_stop(choice: SolverChoice, gap: float, seconds: float) -> SolverChoice:
    names = next((v for k, v in _STOP_OPTIONS.items() if choice.name.startswith(k)), None)
    if names is None and seconds < inf:
        raise InputError(
            f"aaopf does not know what {choice.name} calls its time limit. "
            "Set it with --milp-option NAME=VALUE in place of --milp-time-limit."
        )
    pairs = zip(names or (), (gap, seconds), strict=False)
    return replace(choice, options={**{k: v for k, v in pairs if v < inf}, **choice.options})


@contextmanager
def _relaxed(instance: Any) -> Iterator[None]:
    discrete = [(each, each.domain, each.bounds) for each in _integers(instance)]
    for variable, _, bounds in discrete:
        variable.domain, variable.bounds = Reals, bounds
    try:
        yield
    finally:
        for variable, domain, _ in discrete:
            variable.domain = domain
