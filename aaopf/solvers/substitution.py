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


def substituted(lower: Matrix, pivots: Floats, order: Ints, forcing: Floats) -> Floats:
    """`lower` is L without its diagonal, by column. `order` is that of the pivots."""
    kernels, (size, count) = import_module("scipy.sparse._sparsetools"), forcing.shape
    starts, rows, entries = lower.indptr, lower.indices, -lower.data
    x = forcing.take(order, axis=0)
    kernels.csc_matvecs(size, size, count, starts, rows, entries, x.ravel(), x.ravel())
    x = np.ascontiguousarray(x[::-1] / pivots[::-1, None])  # L' is lower triangular in reverse
    reverse = starts[-1] - starts[::-1], size - 1 - rows[::-1], entries[::-1].copy()
    kernels.csr_matvecs(size, size, count, *reverse, x.ravel(), x.ravel())
    places = np.empty(size, int)
    places[order[::-1]] = np.arange(size)
    return x.take(places, axis=0)


@cache
def can_substitute() -> bool:
    lower, pivots = np.tril(np.arange(16.0).reshape(4, 4), -1), np.array([1.0, -2, 3, 4])
    whole, order = lower + np.eye(4), np.arange(4)
    try:
        found = substituted(sparse.csc_array(lower), pivots, order, whole * pivots @ whole.T)
    except (ImportError, AttributeError, TypeError, ValueError):
        return False
    return bool(np.allclose(found, np.eye(4), atol=1e-6))
