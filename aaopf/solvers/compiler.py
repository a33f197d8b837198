"""Compile a Pyomo instance into a program."""

from collections.abc import Collection, Sequence
from math import inf
from typing import Any

import numpy as np
from pyomo.common.gc_manager import PauseGC
from pyomo.core import Constraint, Expression, Objective, Var, is_constant, value
from pyomo.core.expr import identify_mutable_parameters, identify_variables

from aaopf.errors import ComponentError
from aaopf.solvers.canonical import FREE, ZERO, Canoniser, Limit, Row, Statement, joint_limits
from aaopf.solvers.functions import Functions
from aaopf.solvers.polynomials import Expander, Node, Polynomial, is_number
from aaopf.solvers.program import Limits, Program, values_of
from aaopf.study.blocks import Floats


def compile_program(
    instance: Any,
    parameters: Sequence[Node] = (),
    outputs: Sequence[Node] = (),
    lazy: Collection[str] = (),
    *,
    quantities: Sequence[str] = (),
    held: Sequence[Node] = (),
    slacks: Sequence[Node] = (),
) -> Program:
    """Compile an instance.

    Args:
        parameters: members of mutable Params that each solve sets.
        outputs: expressions to evaluate.
        lazy: names of Expressions whose limits seldom bind.
        quantities: names of other Expressions that a constraint may be read as a limit on.
        held: members of mutable Params that stay at zero, to be differentiated by.
        slacks: variables that do not change what a constraint limits.
    """
    named = ((name, instance.component(name)) for name in (*quantities, *lazy))
    known = {name: x for name, x in named if x is not None and x.ctype is Expression}
    with PauseGC():
        compiler = _Compiler(instance, list(parameters), list(held))
        return compiler.program(outputs, known, lazy, slacks)


class _Compiler:
    def __init__(self, instance: Any, parameters: list[Node], held: list[Node]) -> None:
        self.instance, self.held = instance, held
        self.parameter_count = len(parameters)
        self.expander = Expander([*parameters, *held])
        self.rows: list[Row] = []

    def program(
        self,
        outputs: Sequence[Node],
        quantities: dict[str, Any],
        lazy: Collection[str],
        slacks: Sequence[Node],
    ) -> Program:
        objective, expander = self._objective(), self.expander
        first = self._row(objective, objective.expr * int(objective.sense))
        for constraint in self.instance.component_data_objects(Constraint, active=True):
            self._add_limits(constraint, *constraint.to_bounded_expression())
        limits = {
            expander.column_of(variable): self._column_bounds(variable)
            for variable in self.instance.component_data_objects(Var)
        }
        variables = np.array(list(limits), int)
        last = [self._row(output, output) for output in outputs]
        params = frozenset(each.parent_component().name for each in expander.factors.params)
        slack_columns = set(map(expander.column_of, slacks))
        canoniser = Canoniser(expander, quantities, self.parameter_count, slack_columns)
        stated = [first, *canoniser.restated(self.rows)]
        self.rows = [*stated, *last]

        lifted = np.array(list(expander.lifted), int)
        polynomials = [row.polynomial for row in self.rows]
        polynomials += [{**x, (column, 0, 0): -1.0} for column, x in expander.lifted.items()]
        nonlinear = self._nonlinear_terms(polynomials)
        limits[0] = (1.0, 0), (1.0, 0)
        for param in self.held:
            limits[expander.column_of(param)] = (0.0, 0), (0.0, 0)
        leaves, factors = expander.leaves, self._factor_values()
        functions = Functions(polynomials, len(leaves), nonlinear, factors)
        row_limits = Limits.of([*map(joint_limits, self.rows), *[ZERO] * len(lifted)])
        column_limits = Limits.of([limits.get(k, FREE) for k in range(len(leaves))])
        (row_lower, row_upper), (lower, upper) = row_limits.at(factors), column_limits.at(factors)
        readings = {k: row.reading for k, row in enumerate(stated) if row.reading}
        is_lazy = np.zeros(len(row_lower), bool)
        is_lazy[[k for k, reading in readings.items() if reading.name in lazy]] = True
        program = Program(
            functions=functions,
            row_lower=row_lower,
            row_upper=row_upper,
            lower=lower,
            upper=upper,
            initial=values_of(leaves),
            parameters=1 + np.arange(self.parameter_count),
            variables=variables,
            lifted=lifted,
            definitions=len(self.rows) + np.arange(len(lifted)),
            lifted_in=functions.structure()[:, lifted].T,
            outputs=len(stated) + np.arange(len(outputs)),
            lazy=is_lazy & (row_lower < row_upper),
            leaves=leaves,
            constraints=[row.component for row in stated],
            statements=[
                Statement(each.component, k, each.scale, each.sides)
                for k, row in enumerate(stated[1:], 1)
                for each in (row, *row.other_sides)
            ],
            readings=readings,
            params=params,
            sense=int(objective.sense),
            factors=expander.factors,
            limits=(row_limits, column_limits),
            objective_size=getattr(self.instance, "objective_size", 1.0),
        )
        self._require_initial_values(program)
        return program

    def _factor_values(self) -> Floats:
        try:
            return self.expander.factors.read()
        except (ValueError, ArithmeticError):  # find the component at fault
            for row in self.rows:
                self._evaluated(row.component)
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

    def _expanded(self, component: Node, node: Node) -> Polynomial:
        try:
            return self.expander.expand(node)
        except (ValueError, ArithmeticError) as error:
            raise ComponentError(component, f"cannot be evaluated: {error}") from error

    def _row(self, component: Node, body: Node, limits: tuple[Limit, Limit] = FREE) -> Row:
        return Row(component, body, self._expanded(component, body), limits)

    def _add_limits(self, component: Node, lower: Node, body: Node, upper: Node) -> None:
        def add(body: Node, *limits: Limit) -> None:
            self.rows.append(self._row(component, body, (limits[0], limits[1])))

        low, high = self._number(component, lower, -inf), self._number(component, upper, inf)
        if low is not None and high is not None:
            add(body, low, high)
        elif lower is upper:
            add(body - lower, *ZERO)
        else:  # a limit that moves with a parameter
            if low is None or low != FREE[0]:
                add(*((body - lower, ZERO[0]) if low is None else (body, low)), FREE[1])
            if high is None:
                add(body - upper, FREE[0], ZERO[1])
            elif high != FREE[1]:
                add(body, FREE[0], high)

    def _number(self, component: Node, limit: Node, missing: float) -> Limit | None:
        """None for a limit that depends on a parameter."""
        if limit is None or is_constant(limit):
            return missing if limit is None else value(limit), 0
        polynomial = self._expanded(component, limit)
        return self.expander.as_number(limit, polynomial) if is_number(polynomial) else None

    def _column_bounds(self, variable: Node) -> tuple[Limit, Limit]:
        if variable.fixed:
            return (variable.value, 0), (variable.value, 0)
        if not variable.is_continuous():
            raise ComponentError(variable, "is discrete, but the model must be continuous")
        low = self._number(variable, variable.lower, -inf)
        high = self._number(variable, variable.upper, inf)
        if low is None or high is None:
            self._add_limits(variable, variable.lower, variable, variable.upper)
            return FREE
        if low[1] == high[1] == 0 and low > high:
            cause = f"has a lower bound of {low[0]:g}, above its upper {high[0]:g}"
            raise ComponentError(variable, cause)
        return low, high

    def _require_initial_values(self, program: Program) -> None:
        """A Var with no initial value starts at zero, where 1/x or log(x) leaves a solver stuck."""
        free = (program.lower < 0) & (program.upper > 0)  # a solver steps away from a bound
        if not program.functions.nonlinear:
            return
        values = program.functions.values(program.start)[: len(self.rows)]
        for row in (self.rows[k] for k in np.flatnonzero(~np.isfinite(values))):
            for x in identify_variables(row.body):
                if x.value is None and free[self.expander.column_of(x)]:
                    cause = f"has no initial value, and {row.component.name} has none at zero"
                    raise ComponentError(x, f"{cause}. Give it one with `initialize=`.")

    def _nonlinear_terms(self, polynomials: list[Polynomial]) -> Any:
        if len(self.expander.terms) == 1:
            return None
        from aaopf.solvers.nonlinear import NonlinearTerms, UnsupportedTerm

        entries = [
            (row, -i, k, size)
            for row, polynomial in enumerate(polynomials)
            for (i, _, k), size in polynomial.items()
            if i < 0 and size
        ]
        try:
            return NonlinearTerms(self.expander, entries, len(polynomials)) if entries else None
        except UnsupportedTerm as error:
            row = next(row for row, term, *_ in entries if term == error.term)
            culprit = self.rows[row].component if row < len(self.rows) else self.instance
            raise ComponentError(culprit, f"uses {error}, which has no derivatives here") from error
