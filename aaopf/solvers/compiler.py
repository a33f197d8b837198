"""Compile a Pyomo instance into a program."""

from collections.abc import Collection, Sequence
from math import inf
from typing import Any

import numpy as np
from pyomo.common.gc_manager import PauseGC
from pyomo.core import Constraint, Objective, Var, is_constant, value
from pyomo.core.expr import identify_variables

from aaopf.errors import ComponentError
from aaopf.solvers.functions import Functions
from aaopf.solvers.polynomials import ONE, Expander, Node, Polynomial
from aaopf.solvers.program import Program, values_of


def compile_program(
    instance: Any,
    parameters: Sequence[Node] = (),
    outputs: Sequence[Node] = (),
    lazy: Collection[str] = (),
) -> Program:
    """Compile an instance. `lazy` names the Constraints whose inequalities seldom bind."""
    with PauseGC():
        return _Compiler(instance, list(parameters)).program(outputs, lazy)


class _Compiler:
    def __init__(self, instance: Any, parameters: list[Node]) -> None:
        self.instance = instance
        self.parameter_count = len(parameters)
        self.expander = Expander(parameters)
        self.polynomials: list[Polynomial] = []
        self.others: dict[int, list[Node]] = {}
        self.bounds: list[tuple[float, float]] = []
        self.components: list[Node] = []

    def program(self, outputs: Sequence[Node], lazy: Collection[str]) -> Program:
        objective = self._objective()
        self._add(objective, objective.expr * int(objective.sense), -inf, inf)
        for constraint in self.instance.component_data_objects(Constraint, active=True):
            self._add_limits(constraint, *constraint.to_bounded_expression())
        limits = {
            self.expander.column_of(variable): self._column_bounds(variable)
            for variable in self.instance.component_data_objects(Var)
        }
        constraints = list(self.components)
        for output in outputs:
            self._add(output, output, -inf, inf)
        lifted = np.array(list(self.expander.lifted), int)
        for column, polynomial in self.expander.lifted.items():
            self.polynomials.append({**polynomial, (column, 0): -1.0})
            self.bounds.append((0, 0))

        nonlinear = self._nonlinear_terms()
        leaves = self.expander.leaves
        functions = Functions(self.polynomials, len(leaves), nonlinear)
        lower, upper = np.array([limits.get(k, (-inf, inf)) for k in range(len(leaves))], float).T
        lower[0] = upper[0] = 1
        row_lower, row_upper = np.array(self.bounds, float).T
        is_lazy = np.zeros(len(row_lower), bool)
        is_lazy[: len(constraints)] = [c.parent_component().name in lazy for c in constraints]
        program = Program(
            functions=functions,
            row_lower=row_lower,
            row_upper=row_upper,
            lower=lower,
            upper=upper,
            start=np.clip(values_of(leaves), lower, upper),
            parameters=1 + np.arange(self.parameter_count),
            variables=np.array(list(limits), int),
            lifted=lifted,
            definitions=len(self.components) + np.arange(len(lifted)),
            uses_lifted=functions.structure()[:, lifted],
            outputs=len(constraints) + np.arange(len(outputs)),
            lazy=is_lazy & (row_lower < row_upper),
            leaves=leaves,
            constraints=constraints,
            sense=int(objective.sense),
        )
        self._require_initial_values(program)
        return program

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

    def _add(self, component: Node, body: Node, lower: float, upper: float) -> None:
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
            self._add(component, body - lower, 0, 0)
        else:  # a limit that moves with a parameter
            if low != -inf:
                self._add(component, body - lower, 0, inf)
            if high != inf:
                self._add(component, body - upper, -inf, 0)

    def _number(self, component: Node, limit: Node, missing: float) -> float | None:
        """The value of a limit, or None if it depends on a parameter."""
        if limit is None or is_constant(limit):
            return missing if limit is None else value(limit)
        polynomial, others = self._split(component, limit)
        return None if others or set(polynomial) - {ONE} else polynomial.get(ONE, 0.0)

    def _column_bounds(self, variable: Node) -> tuple[float, float]:
        if variable.fixed:
            return variable.value, variable.value
        if not variable.is_continuous():
            raise ComponentError(variable, "is discrete, but the model must be continuous")
        low = self._number(variable, variable.lower, -inf)
        high = self._number(variable, variable.upper, inf)
        if low is None or high is None:
            self._add_limits(variable, variable.lower, variable, variable.upper)
            return -inf, inf
        if low > high:
            raise ComponentError(
                variable, f"has a lower bound of {low:g}, above its upper {high:g}"
            )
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
