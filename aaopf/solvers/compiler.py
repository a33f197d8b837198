"""Compile a Pyomo instance into a program."""

from collections.abc import Collection, Sequence
from math import inf
from typing import Any

import numpy as np
from pyomo.common.gc_manager import PauseGC
from pyomo.core import Constraint, Objective, Var, is_constant, value
from pyomo.core.expr import identify_mutable_parameters, identify_variables

from aaopf.errors import ComponentError
from aaopf.solvers.functions import Functions
from aaopf.solvers.polynomials import Expander, Node, Polynomial, is_number
from aaopf.solvers.program import Limits, Program, values_of
from aaopf.study.blocks import Floats


def compile_program(
    instance: Any,
    parameters: Sequence[Node] = (),
    outputs: Sequence[Node] = (),
    lazy: Collection[str] = (),
) -> Program:
    """Compile an instance. `lazy` names the Constraints whose inequalities seldom bind."""
    with PauseGC():
        return _Compiler(instance, list(parameters)).program(outputs, lazy)


Limit = tuple[float, int]  # a size, times the factor of this number
_FREE, _ZERO = ((-inf, 0), (inf, 0)), ((0.0, 0), (0.0, 0))


class _Compiler:
    def __init__(self, instance: Any, parameters: list[Node]) -> None:
        self.instance = instance
        self.parameter_count = len(parameters)
        self.expander = Expander(parameters)
        self.polynomials: list[Polynomial] = []
        self.others: dict[int, list[Node]] = {}
        self.bounds: list[tuple[Limit, Limit]] = []
        self.components: list[Node] = []

    def program(self, outputs: Sequence[Node], lazy: Collection[str]) -> Program:
        objective = self._objective()
        self._add(objective, objective.expr * int(objective.sense), *_FREE)
        for constraint in self.instance.component_data_objects(Constraint, active=True):
            self._add_limits(constraint, *constraint.to_bounded_expression())
        limits = {
            self.expander.column_of(variable): self._column_bounds(variable)
            for variable in self.instance.component_data_objects(Var)
        }
        constraints = list(self.components)
        for output in outputs:
            self._add(output, output, *_FREE)
        lifted = np.array(list(self.expander.lifted), int)
        for column, polynomial in self.expander.lifted.items():
            self.polynomials.append({**polynomial, (column, 0, 0): -1.0})
            self.bounds.append(_ZERO)

        nonlinear = self._nonlinear_terms()
        leaves = self.expander.leaves
        limits[0] = (1.0, 0), (1.0, 0)
        factors = self._factor_values()
        functions = Functions(self.polynomials, len(leaves), nonlinear, factors)
        row_limits = Limits.of(self.bounds)
        column_limits = Limits.of([limits.get(k, _FREE) for k in range(len(leaves))])
        (row_lower, row_upper), (lower, upper) = row_limits.at(factors), column_limits.at(factors)
        is_lazy = np.zeros(len(row_lower), bool)
        is_lazy[: len(constraints)] = [c.parent_component().name in lazy for c in constraints]
        program = Program(
            functions=functions,
            row_lower=row_lower,
            row_upper=row_upper,
            lower=lower,
            upper=upper,
            initial=values_of(leaves),
            parameters=1 + np.arange(self.parameter_count),
            variables=np.array([column for column in limits if column], int),
            lifted=lifted,
            definitions=len(self.components) + np.arange(len(lifted)),
            lifted_in=functions.structure()[:, lifted].T,
            outputs=len(constraints) + np.arange(len(outputs)),
            lazy=is_lazy & (row_lower < row_upper),
            leaves=leaves,
            constraints=constraints,
            sense=int(objective.sense),
            factors=self.expander.factors,
            limits=(row_limits, column_limits),
        )
        self._require_initial_values(program)
        return program

    def _factor_values(self) -> Floats:
        try:
            return self.expander.factors.read()
        except (ValueError, ArithmeticError):  # find the component at fault
            for component in self.components:
                self._evaluated(component)
            raise

    def _evaluated(self, component: Node) -> None:
        try:
            for param in identify_mutable_parameters(getattr(component, "expr", component)):
                value(param)
        except ValueError as error:
            raise ComponentError(component, f"cannot be evaluated: {error}") from error

    def _objective(self) -> Any:
        objectives = list(self.instance.component_data_objects(Objective, active=True))
        if len(objectives) != 1:
            culprit = objectives[-1] if objectives else self.instance
            raise ComponentError(culprit, f"leaves {len(objectives)} active objectives; keep one")
        return objectives[0]

    def _split(self, component: Node, node: Node) -> tuple[Polynomial, list[Node]]:
        try:
            return self.expander.split(node)
        except (ValueError, ArithmeticError) as error:
            raise ComponentError(component, f"cannot be evaluated: {error}") from error

    def _add(self, component: Node, body: Node, lower: Limit, upper: Limit) -> None:
        polynomial, others = self._split(component, body)
        if others:
            self.others[len(self.polynomials)] = others
        self.polynomials.append(polynomial)
        self.bounds.append((lower, upper))
        self.components.append(component)

    def _add_limits(self, component: Node, lower: Node, body: Node, upper: Node) -> None:
        low, high = self._number(component, lower, -inf), self._number(component, upper, inf)
        if low is not None and high is not None:
            self._add(component, body, low, high)
        elif lower is upper:
            self._add(component, body - lower, *_ZERO)
        else:  # a limit that moves with a parameter
            if low != _FREE[0]:
                self._add(component, body - lower, _ZERO[0], _FREE[1])
            if high != _FREE[1]:
                self._add(component, body - upper, _FREE[0], _ZERO[1])

    def _number(self, component: Node, limit: Node, missing: float) -> Limit | None:
        """None for a limit that depends on a parameter."""
        if limit is None or is_constant(limit):
            return missing if limit is None else value(limit), 0
        polynomial, others = self._split(component, limit)
        is_known = not others and is_number(polynomial)
        return self.expander.as_number(limit, polynomial) if is_known else None

    def _column_bounds(self, variable: Node) -> tuple[Limit, Limit]:
        if variable.fixed:
            return (variable.value, 0), (variable.value, 0)
        if not variable.is_continuous():
            raise ComponentError(variable, "is discrete, but the model must be continuous")
        low = self._number(variable, variable.lower, -inf)
        high = self._number(variable, variable.upper, inf)
        if low is None or high is None:
            self._add_limits(variable, variable.lower, variable, variable.upper)
            return _FREE
        if low[1] == high[1] == 0 and low > high:
            cause = f"has a lower bound of {low[0]:g}, above its upper {high[0]:g}"
            raise ComponentError(variable, cause)
        return low, high

    def _require_initial_values(self, program: Program) -> None:
        """A Var with no initial value starts at zero, where 1/x or log(x) leaves a solver stuck."""
        free = (program.lower < 0) & (program.upper > 0)  # a solver steps away from a bound
        for row, terms in self.others.items():
            used = (each for term in terms for each in identify_variables(term))
            unset = [x for x in used if x.value is None and free[self.expander.column_of(x)]]
            if unset and not np.isfinite(program.functions.values(program.start)[row]):
                cause = f"has no initial value, and {self.components[row].name} has none at zero"
                raise ComponentError(unset[0], f"{cause}. Give it one with `initialize=`.")

    def _nonlinear_terms(self) -> Any:
        if not self.others:
            return None
        from aaopf.solvers.nonlinear import NonlinearTerms, UnsupportedTerm

        try:
            return NonlinearTerms(self.others, self.expander)
        except UnsupportedTerm as error:
            cause = f"uses {error}, which has no derivatives here"
            raise ComponentError(self.components[error.row], cause) from error
