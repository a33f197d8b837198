"""Collect affine Pyomo expressions into vectors of coefficients, remembering each named one."""

from collections.abc import Callable, Sequence
from itertools import product

import numpy as np
from pyomo.core import value
from pyomo.core.expr import numeric_expr as nodes
from pyomo.core.expr.numvalue import native_numeric_types

from aaopf.solvers.polynomials import Node
from aaopf.study.blocks import Floats


class Forms:
    """A form is the constant, a coefficient for each noise variable, then one for `error`.

    `form_of` gives the expression in those that any other variable stands for.
    """

    def __init__(self, noise: Sequence[Node], error: Node, form_of: Callable[[Node], Node]) -> None:
        self._form_of = form_of
        self._columns = {id(variable): k for k, variable in enumerate([*noise, error], 1)}
        self._width = len(noise) + 2
        self._named: dict[int, Floats] = {}
        self._measured: dict[int, tuple[float, float, float]] = {}

    def stack(self, expressions: Sequence[Node]) -> Floats:
        return np.array([self.of(node) for node in expressions]).reshape(-1, self._width)

    def measure(self, node: Node) -> tuple[float, float, float]:
        """The centre, the total deviation and the coefficient of `error`."""
        known = self._measured.get(id(node))
        if known is None:
            form = self.of(node)
            known = form.item(0), np.add.reduce(abs(form[1:])).item(), form.item(-1)
            if id(node) in self._named:
                self._measured[id(node)] = known
        return known

    def of(self, node: Node) -> Floats:
        form = self._named.get(id(node))
        if form is None:
            form = np.zeros(self._width)
            if node.__class__ not in native_numeric_types and node.is_named_expression_type():
                self._add(form, 1.0, node.expr)
                self._named[id(node)] = form
            else:
                self._add(form, 1.0, node)
        return form

    def _add(self, total: Floats, factor: float, node: Node) -> None:
        kind = node.__class__
        if kind in native_numeric_types:
            total[0] += factor * node
        elif (form := self._named.get(id(node))) is not None:
            total += factor * form
        elif kind is nodes.LinearExpression and len(node.args) > 8:
            self._add_long_sum(total, factor, node.args)
        elif isinstance(node, nodes.SumExpression):
            for summand in node.args:
                self._add(total, factor, summand)
        elif isinstance(node, nodes.ProductExpression) and type(node.args[0]) in (int, float):
            self._add(total, factor * node.args[0], node.args[1])
        elif isinstance(node, nodes.NegationExpression):
            self._add(total, -factor, node.args[0])
        elif id(node) in self._columns:
            total[self._columns[id(node)]] += factor
        elif not node.is_potentially_variable():
            total[0] += factor * value(node)
        elif node.is_variable_type():
            self._named[id(node)] = self.of(self._form_of(node))
            total += factor * self._named[id(node)]
        elif node.is_named_expression_type():
            total += factor * self.of(node)
        else:
            total += factor * self._linearised(node)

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

    def _linearised(self, node: Node) -> Floats:
        """(13) for a product. Otherwise the tangent, and as error the most that it is left."""
        forms = self.stack(node.args)
        centres, radii = forms[:, 0], abs(forms[:, 1:]).sum(axis=1)
        if isinstance(node, nodes.ProductExpression):
            form = centres[::-1] @ forms
            form[0], form[-1] = centres.prod(), form[-1] + radii.prod()
            return form

        def at(shift: Floats) -> float:
            return float(node._apply_operation((centres + shift).tolist()))

        steps = np.diag(1e-4 * np.maximum(abs(centres), 1e-2) * (radii > 0))
        slopes = np.array([(at(h) - at(-h)) / (2 * h.sum()) if h.any() else 0.0 for h in steps])
        form = slopes @ forms
        form[0] = at(0 * radii)
        corners = (radii * signs for signs in product((-1, 1), repeat=len(radii)))
        form[-1] += max(abs(at(corner) - form[0] - slopes @ corner) for corner in corners)
        return form
