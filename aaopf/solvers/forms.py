"""Collect affine Pyomo expressions into vectors of coefficients, remembering each named one."""

from collections.abc import Callable, Sequence

import numpy as np
from pyomo.core import value
from pyomo.core.base.var import VarData
from pyomo.core.expr import numeric_expr as nodes
from pyomo.core.expr.numvalue import native_numeric_types
from scipy.linalg.blas import dasum, daxpy  # on short vectors, quicker than NumPy

from aaopf.solvers.polynomials import Node
from aaopf.study.blocks import Floats


class Forms:
    """A form is the constant, a coefficient for each noise variable, then one for `error`.

    `step` gives an expression in simpler terms for any other variable, product or function.
    """

    def __init__(self, noise: Sequence[Node], error: Node, step: Callable[[Node], Node]) -> None:
        self._step = step
        self._columns = {id(variable): k for k, variable in enumerate([*noise, error], 1)}
        self._width = len(noise) + 2
        self._named: dict[int, Floats] = {}
        self._measured: dict[int, tuple[Floats, float, float]] = {}
        self._stand_ins: list[VarData] = []  # kept, since an id is unique only while its node lives

    def stand_in(self, form: Floats) -> Node:
        """A variable that stands for a form, with its value at no noise."""
        variable = VarData()
        variable.set_value(form.item(0) + form.item(-1), skip_validation=True)
        self._stand_ins.append(variable)
        self._named[id(variable)] = form
        return variable

    def product(self, x: Node, y: Node) -> Floats:
        """(13)"""
        (first, x_centre, x_total), (second, y_centre, y_total) = self._factor(x), self._factor(y)
        form: Floats = daxpy(second, y_centre * first, self._width, x_centre)
        form[0] = x_centre * y_centre
        form[-1] += x_total * y_total
        return form

    def stack(self, expressions: Sequence[Node]) -> Floats:
        return np.array([self.of(node) for node in expressions]).reshape(-1, self._width)

    def measure(self, node: Node) -> tuple[float, float, float]:
        """The centre, the total deviation and the coefficient of `error`."""
        form, centre, total = self._factor(node)
        return centre, total, form.item(-1)

    def _factor(self, node: Node) -> tuple[Floats, float, float]:
        """The form, its centre and its total deviation."""
        known = self._measured.get(id(node))
        if known is None:
            form = self.of(node)
            known = form, form.item(0), dasum(form, self._width - 1, 1)
            if id(node) in self._named:
                self._measured[id(node)] = known
        return known

    def of(self, node: Node) -> Floats:
        form = self._named.get(id(node))
        if form is None:
            is_named = (
                node.__class__ not in native_numeric_types and node.is_named_expression_type()
            )
            form = np.zeros(self._width)
            self._add(form, 1.0, node.expr if is_named else node)
            if is_named:
                self._named[id(node)] = form
        return form

    def _add(self, total: Floats, factor: float, node: Node) -> None:
        if (form := self._named.get(id(node))) is not None:
            daxpy(form, total, self._width, factor)
        elif (kind := node.__class__) in native_numeric_types:
            total[0] += factor * node
        elif isinstance(node, nodes.SumExpression):
            summands = node.args
            if kind is nodes.LinearExpression and len(summands) > 8:
                self._add_long_sum(total, factor, summands)
            else:
                for summand in summands:
                    self._add(total, factor, summand)
        elif isinstance(node, nodes.ProductExpression) and type((x := node.args)[0]) in (
            int,
            float,
        ):
            self._add(total, factor * x[0], x[1])
        elif isinstance(node, nodes.NegationExpression):
            self._add(total, -factor, node.args[0])
        elif id(node) in self._columns:
            total[self._columns[id(node)]] += factor
        elif not node.is_potentially_variable():
            total[0] += factor * value(node)
        else:
            daxpy(self._of_new(node), total, self._width, factor)

    def _of_new(self, node: Node) -> Floats:
        if node.is_variable_type():
            return self._named.setdefault(id(node), self.of(self._step(node)))
        if node.is_named_expression_type():
            return self.of(node)
        if isinstance(node, nodes.ProductExpression):
            first, second = map(self.of, node.args)
            if not (first[1:].any() and second[1:].any()):  # (7), by a number
                return first[0] * second if second[1:].any() else second[0] * first
        return self.of(self._step(node))

    def _add_long_sum(self, total: Floats, factor: float, summands: Sequence[Node]) -> None:
        sizes, columns = [0.0] * self._width, self._columns
        for summand in summands:
            if summand.__class__ is nodes.MonomialTermExpression:
                size, variable = summand.args
                if size.__class__ in native_numeric_types and id(variable) in columns:
                    sizes[columns[id(variable)]] += size
                    continue
            self._add(total, factor, summand)
        total += factor * np.array(sizes)
