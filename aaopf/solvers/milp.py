"""Solve a mixed-integer linear instance, again and again while it gains constraints."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from math import inf
from typing import Any

import numpy as np
from pyomo.environ import Objective, Reals, Var, value
from scipy.sparse import csr_array, diags_array

from aaopf.errors import ComponentError, InputError, silenced
from aaopf.options import Options, SolverChoice
from aaopf.solvers import embedded
from aaopf.solvers.embedded import MilpOutcome as MilpOutcome
from aaopf.solvers.external import PyomoSolver
from aaopf.solvers.interfaces import stop_options
from aaopf.solvers.linear import Answer, Linear
from aaopf.solvers.status import Status
from aaopf.study.blocks import Floats

_GAP = 0.02  # by default; less than the error of a forecast, and a tenth of it may take an hour
_SMALL = 200  # integers, which are searched in seconds
_SMALL_GAP = 1e-4
_UNEVEN_DOMAIN = (
    "has a domain with steps or gaps, which a solver would ignore. Give it a range of reals or of "
    "integers: for the values 0, 5 and 10, use 5 times an integer from 0 to 2."
)


@dataclass(frozen=True)
class Stop:
    """When the search for integers may end."""

    gap: float | None = None  # to the bound, as a share of the solution; None for the default
    seconds: float = inf


@dataclass(frozen=True)
class Units:
    """The units that a problem is solved in, since a solver's tolerances are absolute."""

    objective: float
    of_variable: Callable[[Any], float]  # for a continuous one


def stop_of(options: Options) -> Stop:
    gap = None if options.milp_gap is None else options.milp_gap / 100
    return Stop(gap, options.milp_time_limit or inf)


def has_integers(instance: Any) -> bool:
    return bool(_integers(instance))


def _integers(instance: Any) -> list[Any]:
    return [each for each in instance.component_data_objects(Var) if not each.is_continuous()]


class _Scaled(embedded.EmbeddedLinear):
    def __init__(self, instance: Any, choice: SolverChoice, units: Units) -> None:
        super().__init__(instance, choice)
        self._is_real = np.array([each.is_continuous() for each in self._reader.variables])
        self._sizes = np.where(self._is_real, [*map(units.of_variable, self._reader.variables)], 1)
        self._money = units.objective

    def _answer(self, problem: Linear, gap: float, seconds: float, start: Floats | None) -> Answer:
        """Each row is divided by its largest term in a continuous variable."""
        sizes, money = self._sizes, self._money
        matrix = problem.matrix @ diags_array(sizes)
        rows = abs(matrix[:, self._is_real]).max(axis=1).toarray().ravel()
        rows[rows == 0] = 1
        scaled = Linear(
            problem.costs * sizes / money,
            problem.constant / money,
            csr_array(diags_array(1 / rows) @ matrix),
            *(problem.row_lower / rows, problem.row_upper / rows),
            *(problem.lower / sizes, problem.upper / sizes),
            problem.whole,
        )
        found = super()._answer(scaled, gap, seconds, None if start is None else start / sizes)
        x = None if found.x is None else found.x * sizes
        return replace(found, x=x, bound=found.bound * money, duals=None)


class Milp:
    """Each solve leaves its solution, if it finds one, in the instance's variables."""

    def __init__(self, instance: Any, choice: SolverChoice, units: Units | None = None) -> None:
        self._instance, self._choice = instance, choice
        self._integers = _integers(instance)
        for variable in self._integers:
            if not (variable.fixed or variable.is_integer()):
                raise ComponentError(variable, _UNEVEN_DOMAIN)
        self.integers = len(self._integers)
        self.recount()
        self._embedded: embedded.EmbeddedLinear | None = None
        if choice.name in embedded.NAMES:
            plain = embedded.EmbeddedLinear
            self._embedded = _Scaled(instance, choice, units) if units else plain(instance, choice)

    def recount(self) -> None:
        """Decide anew whether the problem is small, by the integers that are still free."""
        self.is_small = sum(each.lb != each.ub for each in self._integers) <= _SMALL

    def gap_of(self, stop: Stop) -> float:
        return stop.gap if stop.gap is not None else _SMALL_GAP if self.is_small else _GAP

    def solve(self, stop: Stop, warm: bool = False) -> MilpOutcome:
        """With `warm`, the values of the integer variables are a solution to start from."""
        if self._embedded:
            return self._embedded.solve(self.gap_of(stop), stop.seconds, warm)
        return self._solve_external(_with_stop(self._choice, self.gap_of(stop), stop.seconds))

    def solve_relaxation(self, seconds: float = inf) -> MilpOutcome:
        """The LP in which the integers may take any value between their bounds.

        At a LIMIT it has no objective, since that of an unfinished LP is no bound.
        """
        if self._embedded:
            return self._embedded.solve(seconds=seconds, relaxed=True)
        with _relaxed(self._instance):
            return self._solve_external(_with_stop(self._choice, inf, seconds))

    def _solve_external(self, choice: SolverChoice) -> MilpOutcome:
        for variable in self._instance.component_data_objects(Var):
            if not variable.fixed:
                variable.value = None  # or an earlier solution would pass for this one's
        outcome = PyomoSolver(choice).solve(self._instance)
        objective, found = next(self._instance.component_data_objects(Objective, active=True)), None
        variables = self._instance.component_data_objects(Var)
        is_loaded = any(each.value is not None and not each.fixed for each in variables)
        if outcome.status is Status.OPTIMAL or is_loaded:  # an objective may be a constant
            with silenced("pyomo"):
                found = value(objective, exception=False)
        return MilpOutcome(outcome.status, outcome.iterations, outcome.message, found, None)


def _with_stop(choice: SolverChoice, gap: float, seconds: float) -> SolverChoice:
    names = stop_options(choice.name)
    if names is None and seconds < inf:
        raise InputError(
            f"aaopf does not know what {choice.name} calls its time limit. "
            "Set it with --milp-option NAME=VALUE in place of --milp-time-limit."
        )
    pairs = zip(names or (), (gap, max(seconds, 0.0)), strict=False)
    return replace(choice, options={**{k: v for k, v in pairs if v < inf}, **choice.options})


@contextmanager
def _relaxed(instance: Any) -> Iterator[None]:
    discrete = [(each, each.domain, (each.lower, each.upper)) for each in _integers(instance)]
    for variable, _, bounds in discrete:
        variable.domain, variable.bounds = Reals, bounds
    try:
        yield
    finally:
        for variable, domain, _ in discrete:
            variable.domain = domain
