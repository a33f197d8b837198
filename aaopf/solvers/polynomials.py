"""Turn Pyomo expressions into sums of terms: a number times two columns times a factor.

Column 0 is the constant one, so constants and linear terms are products too. A product of higher
degree gets a new column for each quadratic part, which keeps MVA limits quadratic. Whatever is
left, such as `exp`, is a nonlinear term, and stands as a negative column. A factor stands for what
mutable Params make of a coefficient, and factor 0 is one.

Pyomo's own quadratic `repn` cannot lift products, and treats a Param as a constant.
"""

from collections.abc import Callable
from typing import Any

from pyomo.core import value
from pyomo.core.expr import numeric_expr as nodes
from pyomo.core.expr.numvalue import native_numeric_types

from aaopf.solvers.factors import Factors

Node = Any
Polynomial = dict[tuple[int, int, int], float]  # (larger column, smaller column, factor) -> size
ONE = (0, 0, 0)


class _NotPolynomial(Exception):
    pass


class _NeedsLifting(Exception):
    pass


class Expander:
    """Expands expressions over one set of columns, and remembers each named expression."""

    def __init__(self, parameters: list[Node]) -> None:
        self.leaves: list[Node] = [None, *parameters]  # by column; None where there is no leaf
        self.columns = {id(leaf): k for k, leaf in enumerate(parameters, 1)}
        self.lifted: dict[int, Polynomial] = {}  # column -> what it stands for
        self.terms: list[Node] = [None]  # the nonlinear ones, by their column negated
        self.factors = Factors()
        self._may_lift = True
        self._lifted_nodes: dict[int, tuple[Node, int]] = {}
        self._named: dict[int, Polynomial] = {}
        self._handlers: dict[type, Callable[[Node], Polynomial]] = {}

    def without_lifting(self, node: Node) -> Polynomial:
        """Nothing, if the expression would need a new column."""
        self._may_lift = False
        try:
            return self.expand(node)
        except (_NeedsLifting, ValueError, ArithmeticError):
            return {}
        finally:
            self._may_lift = True

    def expand(self, node: Node) -> Polynomial:
        handler = self._handlers.get(node.__class__)
        if handler is None:
            handler = self._handlers[node.__class__] = self._handler_for(node)
        try:
            return handler(node)
        except _NotPolynomial:
            self.terms.append(node)
            return {(1 - len(self.terms), 0, 0): 1.0}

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
        if column := self.column_of(leaf):
            return {(column, 0, 0): 1.0}
        return {ONE: value(leaf)} if leaf.is_constant() else {(0, 0, self.factors.of(leaf)): 1.0}

    def _named_expression(self, node: Node) -> Polynomial:
        known = self._named.get(id(node))
        if known is None:
            known = self._named[id(node)] = self.expand(node.expr)
        return known

    def _monomial(self, node: Node) -> Polynomial:
        factor, variable = node.args
        if factor.__class__ in native_numeric_types:
            return {(self.column_of(variable), 0, 0): factor}
        return self._product(node)

    def _sum(self, node: Node) -> Polynomial:
        result: Polynomial = {}
        for summand in node.args:
            if summand.__class__ is nodes.MonomialTermExpression:  # the compiler's inner loop
                factor, variable = summand.args
                if factor.__class__ in native_numeric_types:
                    key = self.column_of(variable), 0, 0
                    result[key] = result.get(key, 0.0) + factor
                    continue
            terms = self.expand(summand)
            if result.keys().isdisjoint(terms):
                result.update(terms)
            else:
                for key, size in terms.items():
                    result[key] = result.get(key, 0.0) + size
        return result

    def _product(self, node: Node) -> Polynomial:
        return self._multiply(*node.args)

    def _multiply(self, first: Node, second: Node) -> Polynomial:
        if first.__class__ in native_numeric_types:
            return _scaled(self.expand(second), first)
        left, right = self.expand(first), self.expand(second)
        if is_number(left):
            return self._times(right, *self.as_number(first, left))
        if is_number(right):
            return self._times(left, *self.as_number(second, right))
        curved = self._is_curved(first, left), self._is_curved(second, right)
        left = self._lifted(first, left) if curved[0] else left
        right = self._lifted(second, right) if curved[1] else right
        result: Polynomial = {}
        product = self.factors.product
        for (i, _, k), a in left.items():
            for (j, _, other), b in right.items():
                factor = product(k, other) if k and other else k or other
                key = (i, j, factor) if i >= j else (j, i, factor)
                result[key] = result.get(key, 0.0) + a * b
        return result

    def _times(self, polynomial: Polynomial, size: float, factor: int) -> Polynomial:
        if not factor:
            return _scaled(polynomial, size)
        product = self.factors.product
        return {(i, j, product(k, factor)): size * a for (i, j, k), a in polynomial.items()}

    def as_number(self, node: Node, polynomial: Polynomial) -> tuple[float, int]:
        """An expression that has no column, as one size times one factor."""
        if len(polynomial) > 1:
            return 1.0, self.factors.of(node, [k for *_, k in polynomial])
        return next(((size, k) for (*_, k), size in polynomial.items()), (0.0, 0))

    def _is_curved(self, node: Node, polynomial: Polynomial) -> bool:
        """Whether a factor of a product needs a column. Raises if it cannot have one."""
        for i, j, _ in polynomial:
            if j or i < 0:
                break
        else:
            return False
        if id(node) not in self._lifted_nodes:
            is_named, lifted = node.is_named_expression_type(), self.lifted
            if any(
                i in lifted or j in lifted or (i < 0 and not is_named) for i, j, _ in polynomial
            ):
                raise _NotPolynomial
        return True

    def _lifted(self, node: Node, polynomial: Polynomial) -> Polynomial:
        if id(node) not in self._lifted_nodes:
            if not self._may_lift:
                raise _NeedsLifting
            self._lifted_nodes[id(node)] = node, len(self.leaves)  # the node keeps its id alive
            self.lifted[len(self.leaves)] = polynomial
            self.leaves.append(None)
        return {(self._lifted_nodes[id(node)][1], 0, 0): 1.0}

    def _division(self, node: Node) -> Polynomial:
        dividend, divisor = node.args
        if factors := self._factors_in(divisor):
            return self._times(self.expand(dividend), 1.0, self.factors.of(1 / divisor, factors))
        return _scaled(self.expand(dividend), 1 / value(divisor))

    def _power(self, node: Node) -> Polynomial:
        base, exponent = node.args
        power = None if self._factors_in(exponent) else value(exponent)
        if power == 2:
            return self._multiply(base, base)
        if power in (0, 1):
            return self.expand(base) if power else {ONE: 1.0}
        return self._function(node)

    def _function(self, node: Node) -> Polynomial:
        factors = [k for argument in node.args for k in self._factors_in(argument)]
        return {(0, 0, self.factors.of(node, factors)): 1.0} if factors else {ONE: value(node)}

    def _factors_in(self, node: Node) -> list[int]:
        """Of an expression that may have no column."""
        polynomial = self.expand(node)
        if not is_number(polynomial):
            raise _NotPolynomial
        return [k for *_, k in polynomial if k]


def is_number(polynomial: Polynomial) -> bool:
    for i, _, _ in polynomial:  # noqa: SIM110 - the compiler's inner loop
        if i:
            return False
    return True


def _scaled(polynomial: Polynomial, factor: float) -> Polynomial:
    if factor == 1:  # no caller changes a polynomial that it is given
        return polynomial
    return {key: factor * size for key, size in polynomial.items()}
