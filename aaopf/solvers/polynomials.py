"""Turn Pyomo expressions into sums of products of two columns.

Column 0 is the constant one, so constants and linear terms are products too. A product of higher
degree gets a new column for each quadratic factor, which keeps MVA limits quadratic. Whatever is
left, such as `exp`, is handed back as it stands.

Pyomo's own quadratic `repn` cannot lift factors, and treats a Param as a constant.
"""

from collections.abc import Callable
from typing import Any

from pyomo.core import value
from pyomo.core.expr import numeric_expr as nodes
from pyomo.core.expr.numvalue import native_numeric_types

Node = Any
Polynomial = dict[tuple[int, int], float]  # (larger column, smaller column) -> coefficient
ONE = (0, 0)


class _NotPolynomial(Exception):
    pass


class Expander:
    """Expands expressions over one set of columns, and remembers each named expression."""

    def __init__(self, parameters: list[Node]) -> None:
        self.leaves: list[Node] = [None, *parameters]  # by column; None where there is no leaf
        self.columns = {id(leaf): k for k, leaf in enumerate(parameters, 1)}
        self.lifted: dict[int, Polynomial] = {}  # column -> what it stands for
        self._lifted_nodes: dict[int, tuple[Node, int]] = {}
        self._named: dict[int, Polynomial] = {}
        self._handlers: dict[type, Callable[[Node], Polynomial]] = {}

    def split(self, node: Node) -> tuple[Polynomial, list[Node]]:
        """The expression as a polynomial, plus the summands that are none."""
        try:
            return self.expand(node), []
        except _NotPolynomial:
            if node.is_named_expression_type():
                return self.split(node.expr)
            if not isinstance(node, nodes.SumExpression):
                return {}, [node]
        parts = [self.split(summand) for summand in node.args]
        return _total([part for part, _ in parts]), [other for _, rest in parts for other in rest]

    def expand(self, node: Node) -> Polynomial:
        handler = self._handlers.get(node.__class__)
        if handler is None:
            handler = self._handlers[node.__class__] = self._handler_for(node)
        return handler(node)

    def column_of(self, leaf: Node) -> int:
        """The column of a variable or parameter, or 0 for a constant."""
        column = self.columns.get(id(leaf))
        if column is None:
            if not leaf.is_variable_type():
                return 0
            column = self.columns[id(leaf)] = len(self.leaves)
            self.leaves.append(leaf)
        return column

    def _handler_for(self, node: Node) -> Callable[[Node], Polynomial]:
        if node.__class__ in native_numeric_types:
            return lambda number: {ONE: number}
        if not node.is_expression_type():
            return self._leaf
        if node.is_named_expression_type():
            return self._named_expression
        for kind, handler in (
            (nodes.MonomialTermExpression, self._monomial),
            (nodes.SumExpression, self._sum),
            (nodes.ProductExpression, self._product),
            (nodes.NegationExpression, lambda n: _scaled(self.expand(n.args[0]), -1)),
            (nodes.DivisionExpression, self._division),
            (nodes.PowExpression, self._power),
        ):
            if isinstance(node, kind):
                return handler
        return self._function

    def _leaf(self, leaf: Node) -> Polynomial:
        column = self.column_of(leaf)
        return {(column, 0): 1.0} if column else {ONE: value(leaf)}

    def _named_expression(self, node: Node) -> Polynomial:
        known = self._named.get(id(node))
        if known is None:
            known = self._named[id(node)] = self.expand(node.expr)
        return known

    def _monomial(self, node: Node) -> Polynomial:
        factor, variable = node.args
        if factor.__class__ in native_numeric_types:
            return {(self.column_of(variable), 0): factor}
        return self._product(node)

    def _sum(self, node: Node) -> Polynomial:
        return _total([self.expand(summand) for summand in node.args])

    def _product(self, node: Node) -> Polynomial:
        return self._multiply(*node.args)

    def _multiply(self, first: Node, second: Node) -> Polynomial:
        left, right = self.expand(first), self.expand(second)
        if _is_constant(left):
            return _scaled(right, left.get(ONE, 0.0))
        if _is_constant(right):
            return _scaled(left, right.get(ONE, 0.0))
        left, right = self._linear(first, left), self._linear(second, right)
        result: Polynomial = {}
        for (i, _), a in left.items():
            for (j, _), b in right.items():
                key = (i, j) if i >= j else (j, i)
                result[key] = result.get(key, 0.0) + a * b
        return result

    def _linear(self, node: Node, polynomial: Polynomial) -> Polynomial:
        """The polynomial if it is linear, or else the column that stands for it."""
        if not any(j for _, j in polynomial):
            return polynomial
        if id(node) not in self._lifted_nodes:
            if any(i in self.lifted or j in self.lifted for i, j in polynomial):
                raise _NotPolynomial
            self._lifted_nodes[id(node)] = node, len(self.leaves)  # the node keeps its id alive
            self.lifted[len(self.leaves)] = polynomial
            self.leaves.append(None)
        return {(self._lifted_nodes[id(node)][1], 0): 1.0}

    def _division(self, node: Node) -> Polynomial:
        return _scaled(self.expand(node.args[0]), 1 / self._constant(node.args[1]))

    def _power(self, node: Node) -> Polynomial:
        base, exponent = node.args[0], self._constant(node.args[1])
        if exponent == 2:
            return self._multiply(base, base)
        if exponent in (0, 1):
            return self.expand(base) if exponent else {ONE: 1.0}
        return {ONE: self._constant(base) ** exponent}

    def _function(self, node: Node) -> Polynomial:
        for argument in node.args:
            self._constant(argument)
        return {ONE: value(node)}

    def _constant(self, node: Node) -> float:
        polynomial = self.expand(node)
        if not _is_constant(polynomial):
            raise _NotPolynomial
        return polynomial.get(ONE, 0.0)


def _is_constant(polynomial: Polynomial) -> bool:
    return len(polynomial) == (ONE in polynomial)


def _scaled(polynomial: Polynomial, factor: float) -> Polynomial:
    return {key: factor * size for key, size in polynomial.items()}


def _total(polynomials: list[Polynomial]) -> Polynomial:
    result: Polynomial = {}
    for polynomial in polynomials:
        for key, size in polynomial.items():
            result[key] = result.get(key, 0.0) + size
    return result
