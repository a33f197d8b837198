"""The KKT matrix of a program, on a fixed pattern that is ordered once and factorised often.

    | H + diag(stiffness)   J'                   |
    | J                     -diag(1 / stiffness) |

QDLDL never pivots, which makes it several times faster than a solver that does. In return it needs
a diagonal that stays clear of zero, so `factorise` damps the columns and lets the rows give.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import qdldl
from scipy import sparse

from aaopf.solvers.functions import Matrix, Pattern
from aaopf.solvers.program import Program
from aaopf.study.blocks import Flags, Floats, Ints

# Relative to the scale. With much less give, rounding swamps H; with much more, a step leaves too
# much of the rows' residuals. The damping is ten times the rounding that this give brings.
_GIVE = 1e-6
DAMPING = 1e-9
_LEAST_SCALE = 1e-5  # of the steepest gradient, for where the equalities cost next to nothing
_KEPT_SYSTEMS, _SMALL = 8, 5000  # four times as many are kept if they have fewer entries


class KktSystem:
    """Its entries are some of a program's columns, then some of its rows."""

    steepest: float  # the objective's largest derivative by a column, or one if it has none
    scale: float  # the upper quartile of the equalities' multipliers: in a dispatch, a price

    def __init__(self, program: Program, rows: Ints, columns: Ints) -> None:
        self.rows, self.columns = rows, columns
        self._functions = functions = program.functions
        self._objective = program.objective
        is_equality = program.row_lower == program.row_upper
        is_equality[program.definitions] = False
        self._equalities = np.flatnonzero(is_equality[rows])
        self._couplings: dict[bytes, list[Pattern]] = {}

        n, size = len(columns), len(columns) + len(rows)
        weighted = np.append(program.objective, rows)
        self._terms = functions.terms_of(rows)
        self._hessian = hessian = functions.hessian_of(weighted, columns)
        self._jacobian = jacobian = functions.jacobian_within(weighted, columns)
        parts = np.zeros(len(jacobian.rows)), jacobian.rows, jacobian.column_starts(n)
        self._gradients = sparse.csr_array(parts, shape=(n, 1 + len(rows)))
        self._of_objective = np.flatnonzero(jacobian.rows == 0)
        self._of_rows = of_rows = np.flatnonzero(jacobian.rows)

        i = np.concatenate([hessian.rows, jacobian.columns[of_rows], np.arange(size)])
        j = np.concatenate([hessian.columns, n - 1 + jacobian.rows[of_rows], np.arange(size)])
        keys, places = np.unique(j * size + i, return_inverse=True)
        self._places = np.split(places, np.cumsum([len(hessian.rows), len(of_rows)]))
        j, i = np.divmod(keys, size)
        identity = 1.0 * (i == j), i, np.searchsorted(j, np.arange(size + 1))
        self._upper = sparse.csc_matrix(identity, shape=(size, size))
        self._lower = self._upper.T  # on the same entries
        self._factors = qdldl.Solver(self._upper, upper=True)

    @classmethod
    def of(cls, program: Program, enforced: Flags) -> "KktSystem":
        """The system of these rows. The latest few are kept, since solves share them."""
        rows, columns = program.with_definitions(enforced)
        key, kept = (program.objective, rows.tobytes(), columns.tobytes()), program.kkt_systems
        system = kept[key] = kept.pop(key, None) or cls(program, rows, columns)
        system._functions = program.functions
        if len(kept) > _KEPT_SYSTEMS * (4 if system._upper.nnz < _SMALL else 1):
            del kept[next(iter(kept))]
        return system

    def evaluator(self) -> Callable[[Floats], Floats]:
        """The values of its rows, as a function of z."""
        return self._functions.evaluator(self._terms)

    def move_to(self, z: Floats, multipliers: Floats) -> Floats:
        """Take a point and the row multipliers. Gives the gradient of that Lagrangian."""
        functions, weights = self._functions, np.zeros(self._functions.shape[0])
        weights[self._objective], weights[self.rows] = 1, multipliers
        self._multipliers = multipliers
        self._jacobian_inputs = functions.jacobian_inputs(z)
        self._hessian_inputs = functions.hessian_inputs(z, weights)
        self._gradients.data = self._jacobian.values_from @ self._jacobian_inputs
        self.steepest = abs(self._gradients.data[self._of_objective]).max(initial=0) or 1.0
        sizes = np.sort(abs(multipliers[self._equalities]))
        self.scale = sizes[: 1 + 3 * len(sizes) // 4].max(initial=_LEAST_SCALE * self.steepest)
        return self._gradients @ np.concatenate([[1.0], multipliers])

    def factorise(self, stiffness: Floats, damping: float = DAMPING) -> None:
        self._give = _GIVE / np.maximum(self.scale, abs(self._multipliers))
        self._assemble(stiffness, damping * self.scale, self._give)
        self._factors.update(self._upper, upper=True)

    def curves_upwards(self) -> bool:
        """Whether, by the factors, the Lagrangian does along every direction that the rows allow.

        To ask takes about as long as to factorise.
        """
        pivots = self._factors.factors()[1]  # QDLDL stops at a zero, and says nothing
        return bool(pivots.all() and np.count_nonzero(pivots > 0) == len(self.columns))

    def solve(self, forcing: Floats) -> Floats:
        """For one right-hand side, or for each column of several."""
        if forcing.ndim == 1:
            return self._factors.solve(forcing)
        answers = np.empty_like(forcing)
        for answer, column in zip(answers.T, forcing.T, strict=True):
            answer[:] = self._factors.solve(column)
        return answers

    def times(self, steps: Floats, give: float) -> Floats:
        """The factorised matrix times a vector or columns, had it this give instead."""
        doubled = self._upper.data[self._places[-1]]
        doubled[len(self.columns) :] += give - self._give
        return self._upper @ steps + self._lower @ steps - (doubled * steps.T).T

    def matrix(self, stiffness: Floats, damping: float, give: float) -> Matrix:
        """The whole matrix, with this damping and give in the objective's own units."""
        self._assemble(stiffness, damping, give)
        self._upper.data[self._places[-1]] /= 2
        return self._upper + self._upper.T

    def parallel_columns(self) -> tuple[Ints, Ints, Floats]:
        """The columns that stand in one row alone, and linearly; those rows; their coefficients.

        The rows ascend.
        """
        entries = self._parallel[self._gradients.data[self._parallel] != 0]
        rows = self._jacobian.rows[entries] - 1
        return self._jacobian.columns[entries], rows, self._gradients.data[entries]

    @cached_property
    def _parallel(self) -> Ints:
        n, hessian, entries = len(self.columns), self._hessian, self._of_rows
        columns = self._jacobian.columns[entries]
        uses = np.bincount(np.concatenate([columns, hessian.rows, hessian.columns]), minlength=n)
        entries = entries[uses[columns] == 1]
        return entries[np.argsort(self._jacobian.rows[entries], kind="stable")]

    def coupling(self, parameters: Ints) -> Floats:
        """The derivatives of the system's equations by these columns, which ascend."""
        functions, key, n = self._functions, parameters.tobytes(), len(self.columns)
        if key not in self._couplings:
            self._couplings[key] = [
                functions.hessian_within(self.columns, parameters),
                functions.hessian_within(parameters, self.columns),
                functions.jacobian_within(self.rows, parameters),
            ]
        above, below, rows = self._couplings[key]
        coupling = np.zeros((n + len(self.rows), len(parameters)), order="F")
        coupling[above.rows, above.columns] = above.values_from @ self._hessian_inputs
        coupling[below.columns, below.rows] = below.values_from @ self._hessian_inputs
        coupling[n + rows.rows, rows.columns] = rows.values_from @ self._jacobian_inputs
        return coupling

    def _assemble(self, stiffness: Floats, damping: float, give: Floats | float) -> None:
        entries, (hessian, jacobian, diagonal) = self._upper.data, self._places
        n = len(self.columns)
        entries[diagonal] = 0
        entries[hessian] = self._hessian.values_from @ self._hessian_inputs
        entries[jacobian] = self._gradients.data[self._of_rows]
        entries[diagonal] += np.concatenate([stiffness[:n] + damping, -1 / stiffness[n:] - give])
