"""Solve a mixed-integer linear instance, again and again while it gains constraints."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from math import inf
from typing import Any

from pyomo.environ import Objective, Reals, Var, value

from aaopf.errors import ComponentError, InputError, silenced
from aaopf.options import Options, SolverChoice
from aaopf.solvers import embedded
from aaopf.solvers.embedded import MilpOutcome as MilpOutcome
from aaopf.solvers.external import PyomoSolver
from aaopf.solvers.interfaces import stop_options
from aaopf.solvers.status import Status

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
        integers = _integers(instance)
        for variable in integers:
            if not (variable.fixed or variable.is_integer()):
                raise ComponentError(variable, _UNEVEN_DOMAIN)
        self.integers = len(integers)
        self.is_small = sum(each.lb != each.ub for each in integers) <= _SMALL
        is_embedded = choice.name in embedded.NAMES
        self._embedded = embedded.EmbeddedLinear(instance, choice) if is_embedded else None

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
