"""How a program's solution moves with its parameters, from one factorisation of the KKT matrix.

Each limit enters with the stiffness that it has in a barrier method, multiplier over slack. So no
active set need be chosen, and degenerate limits or a split that is not unique leave the matrix
regular: the free direction is shared out by how much room each side has.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from aaopf.solvers.functions import Matrix
from aaopf.solvers.newton import KktMatrix, KktSystem
from aaopf.solvers.program import Program, Solution
from aaopf.study.blocks import Flags, Floats, Ints

# These hold for an objective scaled to a largest gradient of one.
_BARRIER = 1e-11
_DAMPING = 1e-12
_MOST_BARRIER = 1e-6  # in the objective's own units: keeps small costs in view beside a penalty
_LEAST_SLACK, _LEAST_STIFFNESS = 1e-10, 1e-30
_FLAT = 1e-4  # a curvature below this share of the prices may be rounding
_ROUGH = 1e-3  # the error of a rough derivative, relative to the largest
_MOST_REFINEMENTS = 2  # more take longer than a solver that pivots
_BINDING = 1e-5  # a limit with less slack binds, relative to max(1, limit)


@dataclass(frozen=True)
class Derivatives:
    """Derivatives by each parameter, one parameter a column."""

    z: Floats
    outputs: Floats
    multipliers: Floats  # of the rows asked for, as `Solution.row_multipliers` has them


def derivatives(
    program: Program,
    solution: Solution,
    rows: Ints | Sequence[int] = (),
    rough: bool = False,
    symbols: Ints | slice = slice(None),
) -> Derivatives:
    """`rows` are the equalities whose multipliers are to be differentiated too.

    `symbols` are the places of the parameters to differentiate by.
    Rough derivatives take a fraction of the time, and have about three digits.
    """
    z, functions, parameters = solution.z, program.functions, program.parameters[symbols]
    matrix, stiffness = _matrix_at(program, solution)
    system, steepest = matrix.system, matrix.steepest.item()
    forcing, n = -matrix.coupling(parameters), len(system.columns)
    asked = n + np.searchsorted(system.rows, np.asarray(rows, int))
    steps = _roughly(matrix, stiffness, forcing, asked) if rough else None
    if steps is None:
        whole = matrix.whole(stiffness, _DAMPING * steepest, _DAMPING / steepest)
        steps = splu(whole).solve(forcing)

    moves = np.zeros((len(z), len(parameters)))
    moves[parameters, np.arange(len(parameters))] = 1
    moves[system.columns] = steps[:n]
    outputs = functions.jacobian(z, program.outputs)
    needed = np.flatnonzero(np.diff(outputs.indptr)[program.lifted])
    if len(needed):
        moves[program.lifted[needed]] += functions.jacobian(z, program.definitions[needed]) @ moves
    return Derivatives(moves, outputs @ moves, steps[asked])


def is_minimum(program: Program, solution: Solution) -> bool:
    """Whether a stationary point curves downwards along no direction that its limits leave open."""
    matrix, stiffness = _matrix_at(program, solution)
    matrix.factorise(stiffness, _FLAT)
    return matrix.curves_upwards()


def _matrix_at(program: Program, solution: Solution) -> tuple[KktMatrix, Floats]:
    """The KKT matrix at a solution, and the stiffness of its entries as one row."""
    of_rows, of_columns = solution.row_multipliers, solution.column_multipliers
    assert of_rows is not None and of_columns is not None
    system = KktSystem.of(program, ~program.lazy | (of_rows != 0))
    matrix = KktMatrix(program, system, solution.z, of_rows[system.rows])
    values, lower, upper, multipliers = (
        np.concatenate([first[system.columns], second[system.rows]])
        for first, second in (
            (solution.z, program.functions.values(solution.z)),
            (program.lower, program.row_lower),
            (program.upper, program.row_upper),
            (of_columns, of_rows),
        )
    )
    barrier = min(_BARRIER * matrix.steepest.item(), _MOST_BARRIER * program.objective_size)
    return matrix, _stiffness(values, lower, upper, multipliers, barrier)[None]


def _roughly(matrix: KktMatrix, stiffness: Floats, forcing: Floats, asked: Ints) -> Floats | None:
    """Solve without pivoting, and refine as often as one blend of the columns shows to be needed.

    None if that is too often.
    """
    matrix.factorise(stiffness)
    if not matrix.curves_upwards():
        return None
    n, give = len(matrix.system.columns), _DAMPING / matrix.steepest.item()
    shares, steps = np.cos(np.arange(forcing.shape[1])), matrix.solve(forcing)
    blend, answer = forcing @ shares, steps @ shares
    for _ in range(_MOST_REFINEMENTS + 1):
        residual = blend - matrix.times(answer, give)
        error = matrix.solve(residual)
        answer += error
        # A multiplier has its own size to go by, since its derivatives may all be zero.
        errors = error[:n], residual[n:], error[asked]
        sizes = (
            _largest(answer[:n]),
            _largest(blend[n:]),
            _largest(answer[asked]) + _ROUGH * matrix.scale.item(),
        )
        if all(_largest(e) <= _ROUGH * size for e, size in zip(errors, sizes, strict=True)):
            return _shared_by_room(matrix, stiffness[0], steps)
        steps += matrix.solve(forcing - matrix.times(steps, give))
    return None


def _shared_by_room(matrix: KktMatrix, stiffness: Floats, steps: Floats) -> Floats:
    """Damping shares a row's move evenly among its parallel columns. Share it by stiffness."""
    columns, rows, coefficients = matrix.parallel_columns()
    is_first = np.diff(rows, prepend=-1) > 0
    starts, row = np.flatnonzero(is_first), is_first.cumsum() - 1
    ease = coefficients / stiffness[columns].clip(_LEAST_STIFFNESS, 1 / _LEAST_STIFFNESS)
    shares = ease / np.add.reduceat(coefficients * ease, starts)[row]
    moves = np.add.reduceat(steps[columns] * coefficients[:, None], starts)
    steps[columns] = shares[:, None] * moves[row]
    return steps


def _largest(numbers: Floats) -> float:
    return float(abs(numbers).max(initial=0))


def _objective_scale(jacobian: Matrix) -> float:
    return 1 / (abs(jacobian[[0]].data).max(initial=0) or 1)


def _stiffness(
    values: Floats, lower: Floats, upper: Floats, multiplier: Floats, barrier: float
) -> Floats:
    below = np.maximum(values - lower, _LEAST_SLACK)
    above = np.maximum(upper - values, _LEAST_SLACK)
    stiffness = (
        np.maximum(-multiplier, barrier / below) / below
        + np.maximum(multiplier, barrier / above) / above
    )
    return np.where(lower == upper, np.inf, stiffness)


def binding_sides(values: Floats, lower: Floats, upper: Floats, slack: float = _BINDING) -> Ints:
    """-1 where a value is at its lower limit, 1 at its upper, and 0 between or at an equality."""
    reach = slack * np.maximum(1, abs(values))
    sides = (upper - values < reach).astype(int) - (values - lower < reach)
    return np.where(lower < upper, sides, 0)


def with_multipliers(program: Program, solution: Solution) -> Solution | None:
    """Complete the multipliers of a solver that gives them for the constraints alone.

    Solvers differ in sign, so take the one that makes the point stationary. None if neither does.
    """
    if solution.row_multipliers is None:
        return None
    jacobian = program.functions.jacobian(solution.z).tocsr()
    free = _is_free(program, solution.z)
    trials = [_completed(program, jacobian, sign * solution.row_multipliers) for sign in (1, -1)]
    rows, columns = min(trials, key=lambda trial: abs(trial[1][free]).max(initial=0))
    if abs(columns[free]).max(initial=0) * _objective_scale(jacobian) > 1e-2:
        return None
    return replace(solution, row_multipliers=rows, column_multipliers=columns)


def with_estimated_multipliers(program: Program, solution: Solution) -> Solution:
    """The multipliers of the binding limits that come nearest to making the point stationary."""
    z = solution.z
    jacobian = program.functions.jacobian(z).tocsr()
    sides = binding_sides(program.functions.values(z), program.row_lower, program.row_upper)
    rows, columns = program.with_definitions(
        (sides != 0) | (program.row_lower == program.row_upper)
    )
    columns = columns[(_is_free(program, z) | np.isin(np.arange(len(z)), program.lifted))[columns]]
    active = jacobian[rows][:, columns]
    matrix = sparse.block_array(
        [
            [sparse.eye_array(len(columns)), active.T],
            [active, -_DAMPING * sparse.eye_array(len(rows))],
        ]
    )
    forcing = np.concatenate(
        [-jacobian[[program.objective]].toarray()[0, columns], np.zeros(len(rows))]
    )
    multipliers = np.zeros(jacobian.shape[0])
    multipliers[rows] = splu(matrix.tocsc()).solve(forcing)[len(columns) :]
    for_rows, for_columns = _completed(program, jacobian, multipliers)
    return replace(solution, row_multipliers=for_rows, column_multipliers=for_columns)


def _is_free(program: Program, z: Floats) -> Flags:
    """The model's variables that are clear of their bounds."""
    free = np.minimum(z - program.lower, program.upper - z) > _BINDING * np.maximum(1, abs(z))
    free[program.lifted] = free[program.parameters] = False
    return free


def _completed(program: Program, jacobian: Matrix, multipliers: Floats) -> tuple[Floats, Floats]:
    """The multipliers of the lifted factors and the bounds that follow from the constraints'."""
    rows = multipliers.copy()
    rows[program.objective], rows[program.definitions] = 1, 0
    rows[program.definitions] = (rows @ jacobian)[program.lifted]
    columns = -(rows @ jacobian)
    rows[program.objective] = 0
    return rows, columns
