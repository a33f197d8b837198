"""The KKT matrix of a program, on a fixed pattern that is ordered once and factorised often.

    | H + diag(stiffness)   J'                   |
    | J                     -diag(1 / stiffness) |

QDLDL never pivots, which makes it several times faster than a solver that does. In return it needs
a diagonal that stays clear of zero, so `factorise` damps the columns and lets the rows give.
"""

from collections.abc import Iterable
from copy import copy
from functools import cached_property
from typing import Any, Self

import numpy as np
import qdldl
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from aaopf.solvers.functions import Functions, Matrix, Pattern
from aaopf.solvers.program import Program
from aaopf.solvers.substitution import Substitution, can_substitute
from aaopf.study.blocks import Flags, Floats, Ints

# Relative to the scale. With much less give, rounding swamps H; with much more, a step leaves too
# much of the rows' residuals. The damping is ten times the rounding that this give brings.
_GIVE = 1e-6
DAMPING = 1e-9
_LEAST_SCALE = 1e-5  # of the steepest gradient, for where the equalities cost next to nothing
_KEPT_SYSTEMS, _SMALL = 8, 5000  # four times as many are kept if they have fewer entries
_MANY_COLUMNS = 6  # fewer right-hand sides are solved faster one by one


class KktSystem:
    """The pattern. Its entries are some of a program's columns, then some of its rows."""

    def __init__(self, program: Program, rows: Ints, columns: Ints) -> None:
        self.rows, self.columns, functions = rows, columns, program.functions
        is_equality = program.row_lower == program.row_upper
        is_equality[program.definitions] = False
        self.equalities = np.flatnonzero(is_equality[rows])
        self.couplings: dict[bytes, list[Pattern]] = {}
        self.substitutions: dict[bytes, Substitution] = {}
        self._is_split = False
        self._moving: KktSystem | None = None  # never itself: that cycle would keep its memory

        n, size = len(columns), len(columns) + len(rows)
        weighted = np.append(program.objective, rows)
        self.terms = functions.terms_of(rows)
        self.hessian = hessian = functions.hessian_of(weighted, columns)
        self.jacobian = jacobian = functions.jacobian_within(weighted, columns)
        self.row_of_slope, count = weighted[jacobian.rows], len(jacobian.rows)
        parts = np.ones(count), np.arange(count), jacobian.column_starts(n)
        self.by_column = sparse.csr_array(parts, shape=(n, count))
        # A column with no curvature and no bound, such as a DC model's angle, has only its damping
        # beside the rounding. Both must grow with the squares of its derivatives.
        is_linear = np.bincount(np.append(hessian.rows, hessian.columns), minlength=n) == 0
        is_flat = is_linear & _is_unbounded(program, columns)
        self.flat = np.flatnonzero(is_flat)
        self.of_flat = np.flatnonzero(is_flat[jacobian.columns] & (jacobian.rows > 0))
        self.by_flat_column = self.by_column[self.flat][:, self.of_flat]
        self.of_objective = np.flatnonzero(jacobian.rows == 0)
        self.of_rows = of_rows = np.flatnonzero(jacobian.rows)

        i = np.concatenate([hessian.rows, jacobian.columns[of_rows], np.arange(size)])
        j = np.concatenate([hessian.columns, n - 1 + jacobian.rows[of_rows], np.arange(size)])
        keys, places = np.unique(j * size + i, return_inverse=True)
        # Puts the Hessian's entries, the Jacobian's and the diagonal in their places.
        first = len(hessian.rows)
        taken = np.concatenate([np.arange(first), first + of_rows, first + count + np.arange(size)])
        shape = len(keys), first + count + size
        self.placing = sparse.csr_array((np.ones(len(taken)), (places, taken)), shape=shape)
        self.diagonal = places[len(places) - size :]
        j, i = np.divmod(keys, size)
        self._identity = 1.0 * (i == j)
        parts = self._identity.copy(), i, np.searchsorted(j, np.arange(size + 1))
        self.upper = sparse.csc_matrix(parts, shape=(size, size))
        self._lower = self.upper.T
        self._factors: list[Any] = []

    @classmethod
    def of(cls, program: Program, enforced: Flags) -> "KktSystem":
        """The system of these rows. The latest few are kept, since solves share them."""
        rows, columns = program.with_definitions(enforced)
        parts, kept = (rows, columns, _is_unbounded(program, columns)), program.kkt_systems
        key = program.objective, *(each.tobytes() for each in parts)
        system = kept[key] = kept.pop(key, None) or cls(program, rows, columns)
        if len(kept) > _KEPT_SYSTEMS * (4 if system.upper.nnz < _SMALL else 1):
            del kept[next(iter(kept))]
        return system

    def entries(self, of_columns: Floats | None, of_rows: Floats | None) -> Floats:
        """The system's, from numbers for all of the program's columns and rows."""
        assert of_columns is not None and of_rows is not None
        return np.concatenate([of_columns[self.columns], of_rows[self.rows]])

    def moving_part(self, program: Program) -> "KktSystem":
        """Without what is not joined to any parameter, such as the cost of a unit that is off.

        An optimum of that rest is one at any parameters.
        """
        if not self._is_split:
            above, below, rows = self.coupling(program.functions, program.parameters)
            links = self.triangles(np.ones(len(self._identity)))[0]
            n, parts = len(self.columns), connected_components(links, directed=False)[1]
            touched = np.concatenate([above.rows, below.columns, n + rows.rows])
            moves = np.isin(parts, parts[touched])
            is_whole = moves.all() or not moves[:n].any()
            kept = self.rows[moves[n:]], self.columns[moves[:n]]
            self._moving, self._is_split = None if is_whole else KktSystem(program, *kept), True
        return self._moving or self

    def coupling(self, functions: Functions, parameters: Ints) -> list[Pattern]:
        """Of these columns, which ascend: with the Hessian's two triangles, and with the rows."""
        if (key := parameters.tobytes()) not in self.couplings:
            self.couplings[key] = [
                functions.hessian_within(self.columns, parameters),
                functions.hessian_within(parameters, self.columns),
                functions.jacobian_within(self.rows, parameters),
            ]
        return self.couplings[key]

    def triangles(self, entries: Floats) -> tuple[Matrix, Matrix]:
        """The upper one and the lower, until the next call. Each has the diagonal."""
        self.upper.data = self._lower.data = entries
        return self.upper, self._lower

    def factors(self, count: int) -> list[Any]:
        """Room for those of so many points. They last until the system's next factorisation."""
        while len(self._factors) < count:
            self._factors.append(qdldl.Solver(self.triangles(self._identity)[0], upper=True))
        return self._factors[:count]

    @cached_property
    def parallel(self) -> Ints:
        """The Jacobian's entries, by row, of two or more columns that stand in that row alone."""
        n, hessian, entries = len(self.columns), self.hessian, self.of_rows
        columns = self.jacobian.columns[entries]
        uses = np.bincount(np.concatenate([columns, hessian.rows, hessian.columns]), minlength=n)
        rows = self.jacobian.rows[entries := entries[uses[columns] == 1]]
        entries = entries[np.bincount(rows)[rows] > 1]
        return entries[np.argsort(self.jacobian.rows[entries], kind="stable")]


def _is_unbounded(program: Program, columns: Ints) -> Flags:
    return np.isinf(program.lower[columns]) & np.isinf(program.upper[columns])


class KktMatrices:
    """A system at several points. `z` has a column for each, and all other arrays a row."""

    gradient: Floats  # of the Lagrangian
    steepest: Floats  # the objective's largest derivative by a column, or one if it has none
    scale: Floats  # the upper quartile of the equalities' multipliers: in a dispatch, a price

    def __init__(self, program: Program, system: KktSystem, z: Floats, multipliers: Floats) -> None:
        """`multipliers` are those of the system's rows."""
        self.system, self._functions = system, program.functions
        self._z, self._multipliers = z, multipliers
        self._weights = weights = np.zeros((self._functions.shape[0], len(multipliers)))
        weights[program.objective], weights[system.rows] = 1, multipliers.T
        self._jacobian_inputs = self._functions.jacobian_inputs(z)
        self._slopes = slopes = system.jacobian.values_from @ self._jacobian_inputs
        self.gradient = (system.by_column @ (slopes * weights.take(system.row_of_slope, 0))).T
        steepest = abs(slopes.take(system.of_objective, 0)).max(axis=0, initial=0)
        self.steepest = steepest + (steepest == 0)
        sizes = np.sort(abs(multipliers.take(system.equalities, 1)))
        quartile = sizes[:, 3 * sizes.shape[1] // 4] if sizes.size else 0
        self.scale = np.maximum(quartile, _LEAST_SCALE * self.steepest)

    def only(self, points: Ints) -> Self:
        """At some of the points, not yet factorised."""
        other = copy(self)
        vars(other).pop("_hessian_inputs", None)
        for name in ("_z", "_weights", "_jacobian_inputs", "_slopes"):
            setattr(other, name, getattr(self, name).take(points, 1))
        for name in ("_multipliers", "gradient", "steepest", "scale"):
            setattr(other, name, getattr(self, name)[points])
        return other

    @cached_property
    def _hessian_inputs(self) -> Floats:
        return self._functions.hessian_inputs(self._z, self._weights)

    def factorise(
        self,
        stiffness: Floats,
        damping: Floats | float = DAMPING,
        points: Iterable[int] | None = None,
    ) -> None:
        """At all the points, or again at some."""
        system, scale = self.system, self.scale[:, None]
        self._give = _GIVE / np.maximum(scale, abs(self._multipliers))
        self._flat_damping = np.zeros(self.gradient.shape)
        if len(system.flat):
            squares = system.by_flat_column @ self._slopes.take(system.of_flat, 0) ** 2
            self._flat_damping[:, system.flat] = DAMPING * scale * squares.T
        damping = (damping * self.scale)[:, None] + self._flat_damping
        self._factorised = self._entries(stiffness, damping, self._give)
        self._factors, self._parts = system.factors(len(scale)), dict[int, Any]()
        for point in range(len(scale)) if points is None else points:
            self._factors[point].update(system.triangles(self._factorised[point])[0], upper=True)

    def _entries(self, stiffness: Floats, damping: Floats | float, give: Floats | float) -> Floats:
        system, n = self.system, len(self.system.columns)
        hessian = system.hessian.values_from @ self._hessian_inputs
        diagonal = (stiffness[:, :n] + damping).T, (-1 / stiffness[:, n:] - give).T
        entries = system.placing @ np.concatenate([hessian, self._slopes, *diagonal])
        return np.ascontiguousarray(entries.T)

    def _ldl(self, point: int) -> tuple[Matrix, Floats, Ints]:
        """To ask for the factors takes about as long as to factorise."""
        if point not in self._parts:
            self._parts[point] = self._factors[point].factors()
        return self._parts[point]

    def curves_upwards(self, point: int = 0) -> bool:
        """Whether, by the factors, the Lagrangian does along each direction that the rows allow."""
        pivots = self._ldl(point)[1]  # QDLDL stops at a zero, and says nothing
        return bool(pivots.all() and np.count_nonzero(pivots > 0) == len(self.system.columns))

    def solve(self, forcing: Floats) -> Floats:
        """For one right-hand side at each point."""
        return np.array([x.solve(row) for x, row in zip(self._factors, forcing, strict=True)])

    def solve_at(self, point: int, forcing: Floats) -> Floats:
        return self._factors[point].solve(forcing)

    def solve_columns(self, point: int, rows: Ints, forcing: Floats) -> Floats:
        """For several right-hand sides, which are zero outside these rows."""
        if forcing.shape[1] >= _MANY_COLUMNS and can_substitute():
            (lower, pivots, order), kept = self._ldl(point), self.system.substitutions
            if (key := rows.tobytes()) not in kept:
                kept[key] = Substitution(lower, order, rows)
            return kept[key].solve(lower, pivots, forcing)
        sides = np.zeros((forcing.shape[1], len(self.system.diagonal)))
        sides[:, rows] = forcing.T
        return np.reshape([self.solve_at(point, side) for side in sides], sides.shape).T

    def times(self, point: int, steps: Floats, give: float) -> Floats:
        """The factorised matrix times a vector or columns, with this give and no flat damping."""
        upper, lower = self.system.triangles(entries := self._factorised[point])
        doubled = entries[self.system.diagonal]
        doubled += np.concatenate([self._flat_damping[point], give - self._give[point]])
        return upper @ steps + lower @ steps - (doubled * steps.T).T

    def whole(self, point: int, stiffness: Floats, damping: float, give: float) -> Matrix:
        """The matrix, with this damping and give in the objective's own units."""
        entries = self._entries(stiffness, damping, give)[point]
        entries[self.system.diagonal] /= 2
        upper, lower = self.system.triangles(entries)
        return upper + lower

    def parallel_columns(self) -> tuple[Ints, Ints, Floats]:
        """The columns that share a row and stand in no other; those rows; their coefficients.

        The rows ascend.
        """
        system, slopes = self.system, self._slopes
        entries = system.parallel[slopes[system.parallel].all(axis=1)]
        return system.jacobian.columns[entries], system.jacobian.rows[entries], slopes[entries].T

    def forcings(self, parameters: Ints) -> tuple[Ints, Floats]:
        """The equations that these columns enter, and at each point minus the derivatives."""
        system, n = self.system, len(self.system.columns)
        above, below, rows = system.coupling(self._functions, parameters)
        entered = np.concatenate([above.rows, below.columns, n + rows.rows])
        entered, places = np.unique(entered, return_inverse=True)
        columns = np.concatenate([above.columns, below.rows, rows.columns])
        sizes = [each.values_from @ self._hessian_inputs for each in (above, below)]
        sizes.append(rows.values_from @ self._jacobian_inputs)
        found = np.zeros((len(self.scale), len(entered), len(parameters)))
        found[:, places, columns] = -np.concatenate(sizes).T
        return entered, found
