"""The terms of an edited model that are not quadratic, differentiated by CasADi."""

import operator
from collections.abc import Callable, Mapping
from typing import Any

import casadi
import numpy as np
from pyomo.core import value
from pyomo.core.expr import numeric_expr as nodes
from pyomo.core.expr import relational_expr as relations
from pyomo.core.expr.numvalue import native_numeric_types
from pyomo.core.expr.visitor import identify_variables

from aaopf.solvers.polynomials import Expander, Node
from aaopf.study.blocks import Floats

_OPERATORS: dict[type, Callable[..., Any]] = {
    nodes.SumExpression: lambda *summands: sum(summands),
    nodes.ProductExpression: operator.mul,
    nodes.DivisionExpression: operator.truediv,
    nodes.PowExpression: operator.pow,
    nodes.NegationExpression: operator.neg,
    nodes.Expr_ifExpression: casadi.if_else,
    relations.InequalityExpression: operator.le,
}
_FUNCTIONS = (
    "exp", "log", "log10", "sqrt", "sin", "cos", "tan", "asin", "acos", "atan",
    "sinh", "cosh", "tanh", "asinh", "acosh", "atanh", "abs",
)  # fmt: skip


class UnsupportedTerm(Exception):
    def __init__(self, row: int, name: str) -> None:
        super().__init__(name)
        self.row = row


class NonlinearTerms:
    """The sum of such terms in each row that has any, with first and second derivatives."""

    def __init__(self, terms: Mapping[int, list[Node]], expander: Expander) -> None:
        for summands in terms.values():
            for summand in summands:
                for variable in identify_variables(summand):
                    expander.column_of(variable)
        symbols: dict[int, Any] = {}
        factors: dict[int, Any] = {}
        named: dict[int, Any] = {}

        def convert(row: int, node: Node) -> Any:
            if node.__class__ in native_numeric_types:
                return casadi.SX(node)
            if not node.is_expression_type():
                column = expander.column_of(node)
                if not column and node.is_constant():
                    return casadi.SX(value(node))
                if not column:
                    return factors.setdefault(expander.factors.of(node), casadi.SX.sym("p"))
                return symbols.setdefault(column, casadi.SX.sym("z"))
            if node.is_named_expression_type():
                if id(node) not in named:
                    named[id(node)] = convert(row, node.expr)
                return named[id(node)]
            return _operation(row, node)(*(convert(row, argument) for argument in node.args))

        sums = casadi.vertcat(*(sum(convert(row, node) for node in terms[row]) for row in terms))
        z, weights = casadi.vertcat(*symbols.values()), casadi.SX.sym("w", len(terms))
        jacobian = casadi.jacobian(sums, z)
        hessian = casadi.tril(casadi.hessian(casadi.dot(weights, sums), z)[0])
        self.rows, self._columns = np.array(list(terms)), np.array(list(symbols))
        p, self._factors = casadi.vertcat(*factors.values()), np.array(list(factors), int)
        self._values = casadi.Function("values", [z, casadi.SX(p)], [casadi.densify(sums)])
        self._jacobian = casadi.Function("jacobian", [z, casadi.SX(p)], [jacobian])
        self._hessian = casadi.Function("hessian", [z, casadi.SX(p), weights], [hessian])
        rows, columns = (np.array(part, int) for part in jacobian.sparsity().get_triplet())
        self.jacobian_entries = self.rows[rows], self._columns[columns]
        first, second = (np.array(part, int) for part in hessian.sparsity().get_triplet())
        self.hessian_entries = self._columns[first], self._columns[second]

    def values(self, z: Floats, factors: Floats) -> Floats:
        return np.array(self._values(z[self._columns], factors[self._factors]).nonzeros())

    def jacobian(self, z: Floats, factors: Floats) -> Floats:
        return np.array(self._jacobian(z[self._columns], factors[self._factors]).nonzeros())

    def hessian(self, z: Floats, factors: Floats, weights: Floats) -> Floats:
        inputs = z[self._columns], factors[self._factors], weights[self.rows]
        return np.array(self._hessian(*inputs).nonzeros())


def _operation(row: int, node: Node) -> Callable[..., Any]:
    for kind, operation in _OPERATORS.items():
        if isinstance(node, kind):
            return operation
    name = node.getname()
    if name not in _FUNCTIONS:
        raise UnsupportedTerm(row, name)
    return getattr(casadi, "fabs" if name == "abs" else name)
