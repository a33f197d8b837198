"""Solve with LDL' factors for many right-hand sides in one pass.

SciPy's kernels add a sparse matrix times X to Y, one row or column after another. With X and Y the
same array and a triangular matrix, that is substitution, at a fifth of the time of a solve for each
column. The kernels are not public, so they are used only if they solve a small system rightly.
"""

from functools import cache
from importlib import import_module

import numpy as np
from scipy import sparse

from aaopf.solvers.functions import Matrix
from aaopf.study.blocks import Floats, Ints


class Substitution:
    """For one pattern of L, and right-hand sides that are zero outside some rows.

    `lower` is L without its diagonal, by column. `order` is that of the pivots.
    """

    def __init__(self, lower: Matrix, order: Ints, rows: Ints) -> None:
        self._kernels, size = import_module("scipy.sparse._sparsetools"), len(order)
        starts, below, places = lower.indptr, lower.indices, np.argsort(order)
        # The forward pass needs only the rows that those spread to.
        spread = np.bincount(places[rows], minlength=size).astype(float)
        self._kernels.csc_matvec(size, size, starts, below, np.ones(len(below)), spread, spread)
        self._reached = reached = np.flatnonzero(spread)
        self._entries = np.flatnonzero(spread.repeat(counts := np.diff(starts)))
        forward = np.append(0, counts[reached].cumsum()), reached.searchsorted(below[self._entries])
        self._forward, self._rows = forward, reached.searchsorted(places[rows])
        # In reverse, L' is lower triangular too.
        self._backward = starts[-1] - starts[::-1], size - 1 - below[::-1]
        self._places = size - 1 - places

    def solve(self, lower: Matrix, pivots: Floats, forcing: Floats) -> Floats:
        """`forcing` has those rows alone."""
        size, count, reached = len(pivots), forcing.shape[1], self._reached
        x, y = np.zeros((size, count)), np.zeros((len(reached), count))
        y[self._rows], entries = forcing, -lower.data[self._entries]
        self._kernels.csc_matvecs(len(y), *y.shape, *self._forward, entries, y.ravel(), y.ravel())
        x[size - 1 - reached], entries = y * (1 / pivots[reached, None]), -lower.data[::-1]
        self._kernels.csr_matvecs(size, *x.shape, *self._backward, entries, x.ravel(), x.ravel())
        return x.take(self._places, axis=0)


@cache
def can_substitute() -> bool:
    lower, pivots = np.tril(np.arange(16.0).reshape(4, 4), -1), np.array([1.0, -2, 3, 4])
    whole, by_column = lower + np.eye(4), sparse.csc_array(lower)
    matrix = whole * pivots @ whole.T
    try:
        substitution = Substitution(by_column, np.arange(4), np.array([1]))
        found = substitution.solve(by_column, pivots, np.array([[1.0, 2.0]]))
    except (ImportError, AttributeError, TypeError, ValueError):
        return False
    return bool(np.allclose(matrix @ found, np.outer([0, 1, 0, 0], [1, 2]), atol=1e-6))
