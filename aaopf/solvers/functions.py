"""A vector of quadratic functions held as constant sparse tensors.

The Jacobian is linear in z and the Hessian is linear in the weights, so each evaluation is one
sparse product. A term that has a factor takes as its input that factor times z, or times its
weight. Terms of other kinds, if a model has any, ride along in `nonlinear`.
"""

from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import dataclass
from itertools import chain
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from scipy import sparse

from aaopf.solvers.polynomials import Polynomial
from aaopf.study.blocks import Flags, Floats, Ints

if TYPE_CHECKING:
    from aaopf.solvers.nonlinear import NonlinearTerms

Matrix = Any  # a SciPy sparse array
_KEPT_PATTERNS = 8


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


@dataclass(frozen=True)
class Terms:
    """The terms that some rows have, at any factors."""

    rows: Ints
    numbers: Ints
    sizes: Matrix  # those rows by those terms


class Functions:
    """Rows that are functions of z, where z[0] is one, at some values of the factors."""

    def __init__(
        self,
        polynomials: list[Polynomial],
        width: int,
        nonlinear: "NonlinearTerms | None",
        factors: Floats,
    ) -> None:
        self.shape = len(polynomials), width
        self.nonlinear = nonlinear
        self._jacobian_rows: dict[bytes, Pattern] = {}
        rows = np.repeat(np.arange(len(polynomials)), [len(terms) for terms in polynomials])
        keys = np.fromiter(chain.from_iterable(chain(*polynomials)), np.int64)
        sizes = np.fromiter(chain(*(terms.values() for terms in polynomials)), float)
        kept = (sizes != 0) & (keys[::3] >= 0)
        rows, i, j, k, sizes = (part[kept] for part in (rows, *keys.reshape(-1, 3).T, sizes))
        pairs, pair = np.unique(i * width + j, return_inverse=True)
        terms, term = np.unique(pair * len(factors) + k, return_inverse=True)
        self._first, self._second = np.divmod(pairs[terms // len(factors)], width)
        self._sizes = sparse.csr_array((sizes, (rows, term)), shape=(self.shape[0], len(terms)))
        self._all_terms = Terms(np.arange(self.shape[0]), np.arange(len(terms)), self._sizes)
        self._row_of_entry = np.repeat(np.arange(self.shape[0]), np.diff(self._sizes.indptr))

        linear, square = i > 0, j > 0
        of_rows, by, times, factor, size = (
            np.concatenate([first[linear], second[square]])
            for first, second in ((rows, rows), (i, j), (j, i), (k, k), (sizes, sizes))
        )
        inputs, self._scaled_z, z_factors = _inputs(times, factor, width)
        entries, count = [(of_rows, by, inputs, size)], width + len(z_factors)
        if nonlinear:
            own_rows, columns, slopes, own_sizes = nonlinear.jacobian_entries
            entries.append((own_rows, columns, count + slopes, own_sizes))
            count += nonlinear.slope_count
        self.jacobian_pattern = _pattern(entries, count)
        curvature = np.where(i == j, 2, 1) * sizes
        inputs, self._scaled_weights, weight_factors = _inputs(
            rows[square], k[square], self.shape[0]
        )
        entries = [(j[square], i[square], inputs, curvature[square])]  # the upper triangle
        count = self.shape[0] + len(weight_factors)
        if nonlinear:
            first, second = np.sort(nonlinear.hessian_entries, axis=0)
            entries.append((first, second, count + np.arange(len(first)), np.ones(len(first))))
            count += len(first)
        self.hessian_pattern = _pattern(entries, count)
        self.curved_rows = np.union1d(rows[square], nonlinear.rows if nonlinear else rows[:0])
        self._factor_numbers = terms % len(factors), z_factors, weight_factors
        self._take(factors)

    def at(self, factors: Floats) -> Self:
        """The same rows at other values of the factors. They share every pattern."""
        other = copy(self)
        other._take(factors)
        return other

    def _take(self, factors: Floats) -> None:
        self._factors = factors
        self._latest = b"", np.zeros(0)  # a solution is checked and read several times over
        self._of_terms, self._of_z, self._of_weights = (factors[k] for k in self._factor_numbers)

    def values(self, z: Floats) -> Floats:
        """At a point, or at each row of z."""
        if z.ndim > 1 and len(z) == 1:
            return self.values(z[0])[None]
        if z.ndim > 1:
            return self.evaluator(self._all_terms)(np.ascontiguousarray(z.T)).T
        point, values = self._latest
        if point != z.tobytes():
            values = self._sizes @ (z.take(self._first) * z.take(self._second) * self._of_terms)
            if self.nonlinear:
                values += self.nonlinear.values(z, self._factors)
            self._latest = z.tobytes(), values
        return values.copy()

    def terms_of(self, rows: Ints) -> Terms:
        sizes = self._sizes[rows]
        numbers, places = np.unique(sizes.indices, return_inverse=True)
        parts = sizes.data, places, sizes.indptr
        return Terms(rows, numbers, sparse.csr_array(parts, shape=(len(rows), len(numbers))))

    def evaluator(self, terms: Terms) -> Callable[[Floats], Floats]:
        """The values of some rows alone, as a function of z with a column for each point."""
        first, second = self._first[terms.numbers], self._second[terms.numbers]
        factors, nonlinear = self._of_terms[terms.numbers, None], self.nonlinear

        def values(z: Floats) -> Floats:
            found = terms.sizes @ (z.take(first, 0) * z.take(second, 0) * factors)
            if nonlinear:
                found += nonlinear.values(z, self._factors).take(terms.rows, 0)
            return found

        return values

    def depends_on(self, columns: Flags) -> Flags:
        """The rows that have a term in any of these columns, at these factors."""
        terms = (columns[self._first] | columns[self._second]) & (self._of_terms != 0)
        found = np.zeros(self.shape[0], bool)
        found[self._row_of_entry[terms[self._sizes.indices]]] = True
        if self.nonlinear:
            found |= self.nonlinear.depends_on(columns, self._factors)
        return found

    def jacobian_inputs(self, z: Floats) -> Floats:
        """Here and for the Hessian, there may be a column for each of several points."""
        more = [self.nonlinear.jacobian(z, self._factors)] if self.nonlinear else []
        return np.concatenate([z, (z.take(self._scaled_z, 0).T * self._of_z).T, *more])

    def hessian_inputs(self, z: Floats, weights: Floats) -> Floats:
        more = [self.nonlinear.hessian(z, self._factors, weights)] if self.nonlinear else []
        scaled = (weights.take(self._scaled_weights, 0).T * self._of_weights).T
        return np.concatenate([weights, scaled, *more])

    def jacobian_within(self, rows: Ints, columns: Ints) -> Pattern:
        return self.jacobian_pattern.within(rows, columns, self.shape)

    def hessian_within(self, rows: Ints, columns: Ints) -> Pattern:
        """Of the upper triangle of the Hessian of the weighted sum of the functions."""
        return self.hessian_pattern.within(rows, columns, (self.shape[1], self.shape[1]))

    def hessian_of(self, rows: Ints, columns: Ints) -> Pattern:
        """As `hessian_within`, where these rows alone have weight."""
        pattern, weighted = self.hessian_within(columns, columns), np.zeros(self.shape[0], bool)
        weighted[rows] = True
        used = np.ones(pattern.values_from.shape[1], bool)
        quadratic = np.append(weighted, weighted[self._scaled_weights])
        used[: len(quadratic)] = quadratic
        pattern.values_from.data *= used[pattern.values_from.indices]
        pattern.values_from.eliminate_zeros()
        return pattern

    def jacobian(self, z: Floats, rows: Ints | None = None) -> Matrix:
        """Of all rows, or of some that ascend."""
        if rows is None:
            return self.jacobian_pattern.matrix(self.jacobian_inputs(z), self.shape)
        return self.pattern_of(rows).matrix(self.jacobian_inputs(z), (len(rows), len(z)))

    def jacobians(self, z: Floats, rows: Ints) -> Iterator[Matrix]:
        """At each column of z. They are one matrix, whose entries change."""
        pattern, inputs = self.pattern_of(rows), self.jacobian_inputs(z)
        matrix = pattern.matrix(inputs[:, 0], (len(rows), len(z)))
        for matrix.data in np.ascontiguousarray((pattern.values_from @ inputs).T):
            yield matrix

    def pattern_of(self, rows: Ints) -> Pattern:
        """Of the Jacobian of some rows, which ascend. It is kept for the next call."""
        if (key := rows.tobytes()) not in self._jacobian_rows:
            if len(self._jacobian_rows) > _KEPT_PATTERNS:
                self._jacobian_rows.clear()
            self._jacobian_rows[key] = self.jacobian_within(rows, np.arange(self.shape[1]))
        return self._jacobian_rows[key]

    def gradient(self, z: Floats, weights: Floats) -> Floats:
        """Of the weighted sum of the rows."""
        pattern = self.jacobian_pattern
        entries = (pattern.values_from @ self.jacobian_inputs(z)) * weights[pattern.rows]
        return np.bincount(pattern.columns, entries, len(z)).astype(float, copy=False)

    def hessian(self, z: Floats, weights: Floats) -> Matrix:
        """The Hessian of the weighted sum of the rows."""
        width = self.shape[1]
        upper = self.hessian_pattern.matrix(self.hessian_inputs(z, weights), (width, width))
        return upper + sparse.triu(upper, 1).T

    def structure(self) -> Matrix:
        """Ones where a row depends on a column."""
        entries = self.jacobian_pattern.rows, self.jacobian_pattern.columns
        return sparse.csc_array((np.ones(len(entries[0])), entries), shape=self.shape)


def _pattern(entries: list[tuple[Ints, Ints, Ints, Floats]], inputs: int) -> Pattern:
    rows, columns, numbers, sizes = (np.concatenate(part) for part in zip(*entries, strict=True))
    return Pattern.of(rows, columns, numbers, sizes, inputs)


def _inputs(entries: Ints, factors: Ints, count: int) -> tuple[Ints, Ints, Ints]:
    """Number each entry of a vector times a factor. The vector's own `count` entries come first.

    Gives the numbers, then the entry and the factor of each further input.
    """
    scaled, numbers = factors > 0, entries.copy()
    keys, places = np.unique(factors[scaled] * count + entries[scaled], return_inverse=True)
    numbers[scaled] = count + places
    return numbers, keys % count, keys // count
