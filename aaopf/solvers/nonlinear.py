"""The terms of a model that are not quadratic, differentiated by CasADi.

Terms of one shape, such as the cosine of each branch, share one small function.
"""

import operator
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import casadi
import numpy as np
from pyomo.core import value
from pyomo.core.expr import numeric_expr as nodes
from pyomo.core.expr import relational_expr as relations
from pyomo.core.expr.numvalue import native_numeric_types
from scipy import sparse

from aaopf.solvers.polynomials import Expander, Node
from aaopf.study.blocks import Flags, Floats, Ints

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
# An operation and its arguments; or "z" or "p" and a place among the columns or the numbers.
Shape = tuple[Any, ...]


class UnsupportedTerm(Exception):
    def __init__(self, term: int, name: str) -> None:
        super().__init__(name)
        self.term = term


class _Batch:
    """The terms of one shape. `numbers` has a size and a factor for each of its constants."""

    def __init__(self, shape: Shape, columns: list[Any], numbers: list[Any]) -> None:
        self.count, self.columns = len(columns), np.array(columns, int)
        self._sizes, factors = np.moveaxis(np.reshape(numbers, (self.count, -1, 2)), 2, 0)
        self._factors = factors.astype(int)
        z, p = (casadi.SX.sym("x", each.shape[1]) for each in (self.columns, self._sizes))
        term = casadi.densify(_symbolic(shape, {"z": z, "p": p}))
        hessian, gradient = casadi.hessian(term, z)
        self.pairs = [self.columns[:, k] for k in casadi.tril(hessian).sparsity().get_triplet()]
        self._functions = [
            casadi.Function("term", [z, p], [each]).map(self.count)
            for each in (term, casadi.densify(gradient), casadi.tril(hessian))
        ]

    def derivative(self, order: int, z: Floats, factors: Floats) -> Floats:
        """A row for each term."""
        function = self._functions[order]
        found = np.empty((self.count, function.nnz_out(0) // self.count))
        inputs = z[self.columns].ravel(), (self._sizes * factors[self._factors]).ravel()
        buffer, run = function.buffer()
        for place, array in enumerate(inputs):
            buffer.set_arg(place, array.data)
        buffer.set_res(0, found.reshape(-1).data)
        run()
        return found


class NonlinearTerms:
    """Each row's sum of such terms, each times a size and a factor, with two derivatives."""

    def __init__(
        self, expander: Expander, entries: Sequence[tuple[int, int, int, float]], height: int
    ) -> None:
        """An entry is a row, a term's number, a factor and a size."""
        *keys, sizes = map(np.array, zip(*entries, strict=True))
        rows, terms, factors = keys
        shapes: dict[Shape, list[Any]] = defaultdict(list)
        for term in np.unique(terms).tolist():
            columns, numbers = dict[int, int](), list[tuple[float, int]]()
            try:
                shape = _shape(expander.terms[term], expander, columns, numbers)
            except NotImplementedError as error:
                raise UnsupportedTerm(term, str(error)) from None
            shapes[shape].append((term, list(columns), numbers))
        by_shape = {shape: list(zip(*each, strict=True)) for shape, each in shapes.items()}
        self._batches = [_Batch(shape, list(c), list(n)) for shape, (_, c, n) in by_shape.items()]
        order = np.concatenate([own for own, *_ in by_shape.values()])
        place = np.zeros(order.max() + 1, int)
        place[order] = np.arange(len(order))

        # A term with a factor is one input, whichever rows have it.
        pairs, pair = np.unique([place[terms], factors], axis=1, return_inverse=True)
        self._term, self._factor = pairs
        self._sizes = sparse.csr_array((sizes, (rows, pair.ravel())), (height, len(self._term)))
        self._weighing = self._sizes.T.tocsr()
        self.rows = np.unique(rows)

        widths = np.concatenate([[each.columns.shape[1]] * each.count for each in self._batches])
        columns_of = np.concatenate([each.columns.ravel() for each in self._batches])
        self._pair_of_slope, self._slope = _spread(widths, self._term)
        self._column_of_slope = columns_of[self._slope]
        entry, slopes = _spread(widths[self._term], pair.ravel())
        self.jacobian_entries = rows[entry], self._column_of_slope[slopes], slopes, sizes[entry]
        self.slope_count = len(self._slope)
        self.hessian_entries = np.hstack(
            [np.reshape(each.pairs, (2, -1)) for each in self._batches]
        ).astype(int)
        self._factor_of_slope = self._factor[self._pair_of_slope]
        counts = np.concatenate([[each.pairs[0].shape[1]] * each.count for each in self._batches])
        pair_of, curvature = _spread(counts, self._term)
        parts = np.ones(len(pair_of)), (curvature, pair_of)
        self._of_curvatures = sparse.csr_array(parts, (counts.sum(), len(self._term)))

    def _all(self, order: int, z: Floats, factors: Floats) -> Floats:
        """Here and below, z is a point or has a column for each of several."""
        if z.ndim > 1:
            return np.column_stack([self._all(order, point, factors) for point in z.T])
        return np.concatenate([x.derivative(order, z, factors).ravel() for x in self._batches])

    def values(self, z: Floats, factors: Floats) -> Floats:
        terms = self._all(0, z, factors).take(self._term, 0)
        return self._sizes @ (terms.T * factors[self._factor]).T

    def jacobian(self, z: Floats, factors: Floats) -> Floats:
        """The inputs of `jacobian_entries`."""
        slopes = self._all(1, z, factors).take(self._slope, 0)
        return (slopes.T * factors[self._factor_of_slope]).T

    def hessian(self, z: Floats, factors: Floats, weights: Floats) -> Floats:
        of_pairs = ((self._weighing @ weights).T * factors[self._factor]).T
        own = self._of_curvatures @ of_pairs
        with np.errstate(invalid="ignore"):  # a term with no weight may have no derivative
            return np.where(own == 0, 0, own * self._all(2, z, factors))

    def depends_on(self, columns: Flags, factors: Floats) -> Flags:
        used = np.zeros(len(self._term))
        used[self._pair_of_slope[columns[self._column_of_slope]]] = 1
        return abs(self._sizes) @ (used * (factors[self._factor] != 0)) > 0


def _spread(widths: Ints, chosen: Ints) -> tuple[Ints, Ints]:
    """Blocks of these widths lie end to end. For the chosen blocks' places: which, and where."""
    counts, starts = widths[chosen], np.cumsum(widths) - widths
    which = np.repeat(np.arange(len(chosen)), counts)
    within = np.arange(len(which)) - (np.cumsum(counts) - counts)[which]
    return which, starts[chosen][which] + within


def _shape(
    node: Node, expander: Expander, columns: dict[int, int], numbers: list[tuple[float, int]]
) -> Shape:
    """Gathers the term's columns and numbers as it goes."""
    if node.__class__ in native_numeric_types:
        numbers.append((node, 0))
    elif node.is_named_expression_type():
        return _shape(node.expr, expander, columns, numbers)
    elif node.is_expression_type():
        return _operation(node), *(_shape(x, expander, columns, numbers) for x in node.args)
    elif column := expander.column_of(node):
        return "z", columns.setdefault(column, len(columns))
    else:
        numbers.append((value(node), 0) if node.is_constant() else (1, expander.factors.of(node)))
    return "p", len(numbers) - 1


def _symbolic(shape: Shape, leaves: dict[str, Any]) -> Any:
    head, *rest = shape
    return leaves[head][rest[0]] if head in leaves else head(*(_symbolic(x, leaves) for x in rest))


def _operation(node: Node) -> Callable[..., Any]:
    for kind, operation in _OPERATORS.items():
        if isinstance(node, kind):
            return operation
    name = node.getname()
    if name not in _FUNCTIONS:
        raise NotImplementedError(name)
    return getattr(casadi, "fabs" if name == "abs" else name)
