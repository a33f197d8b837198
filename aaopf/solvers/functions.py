"""A vector of quadratic functions held as constant sparse tensors.

The Jacobian is linear in z and the Hessian is linear in the weights, so each evaluation is one
sparse product. Terms of other kinds, if a model has any, ride along in `nonlinear`.
"""

from dataclasses import dataclass
from itertools import chain
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from aaopf.solvers.polynomials import Polynomial
from aaopf.study.blocks import Floats, Ints

if TYPE_CHECKING:
    from aaopf.solvers.nonlinear import NonlinearTerms

Matrix = Any  # a SciPy sparse array


@dataclass(frozen=True)
class Pattern:
    """The entries of a sparse matrix, by column and then row, and the map to their values."""

    rows: Ints
    columns: Ints
    values_from: Matrix

    @classmethod
    def of(cls, rows: Ints, columns: Ints, inputs: Ints, sizes: Floats, width: int) -> "Pattern":
        """Each entry (row, column) gains size times the input with that number."""
        stride = rows.max(initial=0) + 1
        keys, entry = np.unique(columns * stride + rows, return_inverse=True)
        values_from = sparse.csr_array((sizes, (entry, inputs)), shape=(len(keys), width))
        return cls(keys % stride, keys // stride, values_from)

    def within(self, rows: Ints, columns: Ints, shape: tuple[int, int]) -> "Pattern":
        """The entries in these rows and columns, which ascend, numbered by their place there."""
        row_at, column_at = np.full(shape[0], -1), np.full(shape[1], -1)
        row_at[rows], column_at[columns] = np.arange(len(rows)), np.arange(len(columns))
        new_rows, new_columns = row_at[self.rows], column_at[self.columns]
        kept = np.flatnonzero((new_rows >= 0) & (new_columns >= 0))
        return Pattern(new_rows[kept], new_columns[kept], self.values_from[kept])

    def column_starts(self, width: int) -> Ints:
        return np.searchsorted(self.columns, np.arange(width + 1))

    def matrix(self, inputs: Floats, shape: tuple[int, int]) -> Matrix:
        parts = self.values_from @ inputs, self.rows, self.column_starts(shape[1])
        return sparse.csc_array(parts, shape=shape)


class Functions:
    """Rows that are functions of z, where z[0] is one."""

    def __init__(
        self, polynomials: list[Polynomial], width: int, nonlinear: "NonlinearTerms | None"
    ) -> None:
        self.shape = len(polynomials), width
        self.nonlinear = nonlinear
        self._jacobian_rows: dict[bytes, Pattern] = {}
        rows = np.repeat(np.arange(len(polynomials)), [len(terms) for terms in polynomials])
        i, j = np.fromiter(chain.from_iterable(chain(*polynomials)), np.int64).reshape(-1, 2).T
        sizes = np.fromiter(chain(*(terms.values() for terms in polynomials)), float)
        rows, i, j, sizes = (part[sizes != 0] for part in (rows, i, j, sizes))

        pairs, pair = np.unique(i * width + j, return_inverse=True)
        self._first, self._second = pairs // width, pairs % width
        self._sizes = sparse.csr_array((sizes, (rows, pair)), shape=(self.shape[0], len(pairs)))

        linear, square = i > 0, j > 0
        self.jacobian_pattern = self._pattern(
            [
                (rows[linear], i[linear], j[linear], sizes[linear]),
                (rows[square], j[square], i[square], sizes[square]),
            ],
            width,
            nonlinear.jacobian_entries if nonlinear else None,
        )
        curvature = np.where(i == j, 2, 1) * sizes
        upper = np.sort(nonlinear.hessian_entries, axis=0) if nonlinear else None
        self.hessian_pattern = self._pattern(  # the upper triangle
            [(j[square], i[square], rows[square], curvature[square])], self.shape[0], upper
        )

    @staticmethod
    def _pattern(parts: list[tuple[Ints, Ints, Ints, Floats]], inputs: int, more: Any) -> Pattern:
        if more is not None:
            count = len(more[0])
            parts = [*parts, (more[0], more[1], inputs + np.arange(count), np.ones(count))]
            inputs += count
        rows, columns, numbers, sizes = (np.concatenate(part) for part in zip(*parts, strict=True))
        return Pattern.of(rows, columns, numbers, sizes, inputs)

    def values(self, z: Floats) -> Floats:
        values = self._sizes @ (z[self._first] * z[self._second])
        if self.nonlinear:
            values[self.nonlinear.rows] += self.nonlinear.values(z)
        return values

    def jacobian_inputs(self, z: Floats) -> Floats:
        return np.concatenate([z, self.nonlinear.jacobian(z)]) if self.nonlinear else z

    def hessian_inputs(self, z: Floats, weights: Floats) -> Floats:
        if self.nonlinear:
            return np.concatenate([weights, self.nonlinear.hessian(z, weights)])
        return weights

    def jacobian_within(self, rows: Ints, columns: Ints) -> Pattern:
        return self.jacobian_pattern.within(rows, columns, self.shape)

    def hessian_within(self, rows: Ints, columns: Ints) -> Pattern:
        """Of the upper triangle of the Hessian of the weighted sum of the functions."""
        return self.hessian_pattern.within(rows, columns, (self.shape[1], self.shape[1]))

    def jacobian(self, z: Floats, rows: Ints | None = None) -> Matrix:
        """Of all rows, or of some that ascend. Their pattern is kept for the next call."""
        if rows is None:
            return self.jacobian_pattern.matrix(self.jacobian_inputs(z), self.shape)
        if (key := rows.tobytes()) not in self._jacobian_rows:
            self._jacobian_rows[key] = self.jacobian_within(rows, np.arange(len(z)))
        return self._jacobian_rows[key].matrix(self.jacobian_inputs(z), (len(rows), len(z)))

    def hessian(self, z: Floats, weights: Floats) -> Matrix:
        """The Hessian of the weighted sum of the rows."""
        width = self.shape[1]
        upper = self.hessian_pattern.matrix(self.hessian_inputs(z, weights), (width, width))
        return upper + sparse.triu(upper, 1).T

    def structure(self) -> Matrix:
        """Ones where a row depends on a column."""
        entries = self.jacobian_pattern.rows, self.jacobian_pattern.columns
        return sparse.csc_array((np.ones(len(entries[0])), entries), shape=self.shape)
