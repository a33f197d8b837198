"""The values of many Pyomo expressions that share named ones, far sooner than by `value`."""

from collections.abc import Iterable

from pyomo.core.expr import numeric_expr as nodes
from pyomo.core.expr.numvalue import native_numeric_types

from aaopf.solvers.polynomials import Node

_SUMS = nodes.SumExpression, nodes.LinearExpression
_PRODUCTS = nodes.ProductExpression, nodes.MonomialTermExpression, nodes.NPV_ProductExpression


class Evaluator:
    """Remembers each named expression, so it serves while no variable or Param changes."""

    def __init__(self) -> None:
        self._named: dict[int, float] = {}

    def all(self, expressions: Iterable[Node]) -> list[float]:
        return [self(each) for each in expressions]

    def __call__(self, node: Node) -> float:
        kind = node.__class__
        if kind in native_numeric_types:
            return node
        if kind in _PRODUCTS:
            first, second = node.args
            return self(first) * self(second)
        if kind in _SUMS:
            return sum(map(self, node.args))
        if not node.is_expression_type():
            return node()
        if kind is nodes.NegationExpression:
            return -self(node.args[0])
        if not node.is_named_expression_type():
            return node._apply_operation(self.all(node.args))
        if id(node) not in self._named:
            self._named[id(node)] = self(node.expr)
        return self._named[id(node)]
