"""A Pyomo instance compiled once, to be solved and differentiated at many parameter values."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from functools import cached_property
from itertools import chain
from math import inf
from typing import Any, Protocol

import numpy as np
from pyomo.core import Constraint

from aaopf.solvers.canonical import Reading, Statement
from aaopf.solvers.factors import Factors
from aaopf.solvers.functions import Functions, Matrix
from aaopf.solvers.polynomials import Node
from aaopf.solvers.status import Status
from aaopf.study.blocks import Flags, Floats, Ints

FEASIBLE = 1e-6  # the largest violation that a solved point may have, relative to max(1, limit)
_ROOM = 1e-3  # a constant row with more to spare does a barrier no harm


class Effort(Enum):
    BRIEF = auto()  # a quick solve that may give up early, where there may be no solution
    QUICK = auto()
    RESTORING = auto()  # a quick solve after a failure, which seeks a feasible point first
    PRECISE = auto()  # for finite differences
    PATIENT = auto()  # the solver's own defaults, after a failure


@dataclass(frozen=True)
class Solution:
    """A solver's answer. A positive multiplier holds an upper limit, a negative one a lower."""

    status: Status
    z: Floats
    row_multipliers: Floats | None = None
    column_multipliers: Floats | None = None
    iterations: int | None = None
    message: str = ""
    relaxed: "Solution | None" = None  # of a failure: an optimum that broke lazy rows left out

    @property
    def solved(self) -> bool:
        return self.status is Status.OPTIMAL

    def after(self, iterations: int | None) -> "Solution":
        return replace(self, iterations=iterations)


@dataclass(frozen=True)
class Limits:
    """The lower limits in one row and the upper in another, each a size times a factor."""

    sizes: Floats
    factors: Ints

    @classmethod
    def of(cls, pairs: Sequence[Sequence[tuple[float, int]]]) -> "Limits":
        numbers = np.fromiter(chain.from_iterable(chain.from_iterable(pairs)), float)
        sizes, factors = numbers.reshape(-1, 2, 2).T
        return cls(sizes, factors.astype(int))

    def at(self, factors: Floats) -> Floats:
        return self.sizes * factors[self.factors]


@dataclass(frozen=True)
class Program:
    """Minimise one row of `functions` with every row and column between its bounds.

    Columns: the constant one, the parameters, the held Params, then variables and lifted factors.
    Rows: the objective, the constraints as canonical.py restates them, the outputs, then the
    definitions of the lifted factors.
    """

    functions: Functions
    row_lower: Floats
    row_upper: Floats
    lower: Floats
    upper: Floats
    initial: Floats
    parameters: Ints  # columns
    variables: Ints  # columns, in the order that the instance declares them
    lifted: Ints  # columns
    definitions: Ints  # rows: a lifted factor less its column
    lifted_in: Matrix  # lifted factors by the rows that use them
    outputs: Ints  # rows
    lazy: Flags  # rows that a solver may leave out while they hold
    leaves: list[Node]  # the Var or Param of each column
    constraints: list[Node]  # the component of each row, up to the outputs
    statements: list[Statement]  # the model's constraints: two may share a row, or one have two
    readings: dict[int, Reading]  # by row
    params: frozenset[str]  # the names of the mutable Params that some row or bound follows
    sense: int  # 1 to minimise, -1 to maximise
    factors: Factors
    limits: tuple[Limits, Limits]  # of the rows, and of the columns
    objective_size: float = 1.0  # the unit in which solvers' absolute tolerances measure it
    objective: int = 0  # the row to minimise: the instance's objective, or else an output
    # A variant that holds fewer columns and limits more rows. Its KKT patterns serve this one too.
    frame: "Program | None" = field(default=None, repr=False)
    # The solvers' set-ups depend on the patterns alone, so a program's variants share them.
    kkt_systems: dict[Any, Any] = field(default_factory=dict, repr=False)
    ipopt_set_ups: dict[Any, Any] = field(default_factory=dict, repr=False)

    @cached_property
    def start(self) -> Floats:
        return np.clip(self.initial, self.lower, self.upper)

    def reread(self) -> "Program":
        """The program for the values that the instance's mutable Params now hold."""
        factors = self.factors.read()
        (row_lower, row_upper), (lower, upper) = (each.at(factors) for each in self.limits)
        return replace(
            self,
            functions=self.functions.at(factors),
            row_lower=row_lower,
            row_upper=row_upper,
            lower=lower,
            upper=upper,
        )

    def holding(self, columns: Ints, values: Floats | float) -> "Program":
        """The program with these columns fixed."""
        lower, upper = self.lower.copy(), self.upper.copy()
        lower[columns] = upper[columns] = values
        return replace(self, lower=lower, upper=upper)

    def without_constant_rows(self, void: Flags | None = None) -> "Program":
        """Lift the limits of rows that no variable moves, which leave a barrier no interior.

        One that breaks its limits stays, unless it has a term in a `void` column.
        """
        constant = self._constant_rows()
        values = self.functions.values(self.start)
        is_tight = np.minimum(values - self.row_lower, self.row_upper - values) < _ROOM
        dropped = constant & is_tight & (self.row_violations(self.start) <= FEASIBLE)
        if void is not None:
            dropped |= constant & self.functions.depends_on(void)
        return self.without_rows(np.flatnonzero(dropped))

    def without_rows(self, rows: Ints) -> "Program":
        lower, upper = self.row_lower.copy(), self.row_upper.copy()
        lower[rows], upper[rows] = -inf, inf
        return replace(self, row_lower=lower, row_upper=upper)

    @contextmanager
    def imposed(self) -> Iterator[None]:
        """For a while, fix in the Pyomo instance what is fixed here, and drop what is dropped."""
        held = (self.leaves[k] for k in self.variables if self.lower[k] == self.upper[k])
        variables = [each for each in held if not each.fixed]
        is_free = np.isinf(self.row_lower) & np.isinf(self.row_upper)
        needed = {id(each.component) for each in self.statements if not is_free[each.row]}
        dropped = (each.component for each in self.statements if id(each.component) not in needed)
        rows = [c for c in dropped if c.ctype is Constraint]
        for variable in variables:
            variable.fixed = True
        for row in rows:
            row.deactivate()
        try:
            yield
        finally:
            for variable in variables:
                variable.fixed = False
            for row in rows:
                row.activate()

    @cached_property
    def is_contradictory(self) -> bool:
        """Whether two limits cross, or a row that no variable moves breaks its own."""
        crossed = (self.lower > self.upper).any() or (self.row_lower > self.row_upper).any()
        broken = self.row_violations(self.start)[self._constant_rows()] > FEASIBLE
        return bool(crossed or broken.any())

    def _constant_rows(self) -> Flags:
        return ~self.functions.depends_on(self.lower != self.upper)

    def complete(self, z: Floats) -> Floats:
        """The point with every lifted factor at its value. Here and below, z may be rows."""
        z = z.copy()
        z[..., self.lifted] += self.functions.values(z)[..., self.definitions]
        return z

    def at(self, z: Floats, parameters: Floats) -> Floats:
        """The point at these parameters, and within this program's bounds."""
        z = np.clip(z, self.lower, self.upper)
        z[..., self.parameters] = parameters
        return self.complete(z)

    def with_state(self, state: Floats) -> Floats:
        """The start, with the leading variables as another instance of the model has them."""
        z = self.start.copy()
        z[self.variables[: len(state)]] = state
        return z

    def row_violations(self, z: Floats) -> Floats:
        return _violations(self.functions.values(z), self.row_lower, self.row_upper)

    def near_limit(self, z: Floats) -> Flags:
        """The rows that are violated, or within a quarter of their limit."""
        values = self.functions.values(z)
        near = np.zeros(values.shape, bool)
        for limit, sign in ((self.row_upper, 1), (self.row_lower, -1)):
            margin = np.where(limit == 0, 0.03, 0.25 * abs(limit))
            near |= sign * (limit - values) < margin
        return near

    def checked(self, solution: Solution) -> Solution:
        """A solution counts as solved only if every balance, limit and bound holds at it."""
        z = solution.z
        worst = np.concatenate([self.row_violations(z), _violations(z, self.lower, self.upper)])
        if solution.solved and worst.max() > FEASIBLE:
            return replace(solution, status=Status.FAILED, message="its answer breaks a limit")
        return solution

    def with_definitions(self, rows: Flags) -> tuple[Ints, Ints]:
        """These constraint rows with the definitions they need, and the columns that they need."""
        rows = rows & (np.isfinite(self.row_lower) | np.isfinite(self.row_upper))
        rows[self.definitions], rows[self.objective] = False, True
        needed = self.lifted_in @ rows > 0
        rows[self.definitions], rows[self.objective] = needed, False
        columns = self.lower < self.upper
        columns[self.lifted], columns[self.parameters] = needed, False
        return np.flatnonzero(rows), np.flatnonzero(columns)

    def marginals(self, solution: Solution) -> list[tuple[Node, float]]:
        """The objective's derivative by each constraint's bound, as the model states both."""
        multipliers = np.asarray(solution.row_multipliers).tolist()
        found: dict[int, tuple[Node, float]] = {}
        for component, row, scale, sides in self.statements:
            own = -self.sense * scale * multipliers[row] * sides[multipliers[row] > 0]
            found[id(component)] = component, own + found.get(id(component), (None, 0.0))[1]
        return list(found.values())

    def multipliers_from(self, dual: Callable[[Node], float]) -> Floats:
        """The rows' multipliers, from those that a solver gives for the model's constraints."""
        multipliers = np.zeros(len(self.row_lower))
        for component, row, scale, _ in self.statements:
            multipliers[row] += dual(component) / scale
        return multipliers

    def used_columns(self) -> Matrix:
        """Ones where the objective, a constraint or a definition that they need has a column."""
        rows = np.arange(len(self.row_lower)) < len(self.constraints)
        rows[self.definitions] = self.lifted_in @ rows > 0
        return self.functions.structure().tocsr()[np.flatnonzero(rows)]

    def first_nonlinear_row(self) -> int | None:
        first = self.functions.curved_rows.min(initial=len(self.constraints))
        return int(first) if first < len(self.constraints) else None

    def load(self, z: Floats) -> None:
        """Put a point into the Pyomo instance."""
        for leaf, number in zip(self.leaves, z.tolist(), strict=True):
            if leaf is not None and leaf.is_variable_type():
                leaf.set_value(number, skip_validation=True)
            elif leaf is not None:
                leaf.set_value(number)

    def read(self) -> Floats:
        """The point that the Pyomo instance holds."""
        return self.complete(values_of(self.leaves))


class NlpSolver(Protocol):
    def solve(self, start: Solution, effort: Effort) -> Solution:
        """Solve at the parameter values in `start`. Multipliers there make it a warm start."""


def _violations(values: Floats, lower: Floats, upper: Floats) -> Floats:
    nearest = np.minimum(np.maximum(values, lower), upper)
    return np.fmin(abs(values - nearest) / np.maximum(1, abs(nearest)), inf)  # inf for NaN


def values_of(leaves: list[Node]) -> Floats:
    return np.array([1.0] + [(leaf is not None and leaf.value) or 0.0 for leaf in leaves[1:]])
