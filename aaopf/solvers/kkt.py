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

from aaopf.modeldata import Flags, Floats, Ints
from aaopf.solvers.functions import Matrix
from aaopf.solvers.program import Program, Solution

# These hold for an objective scaled to a largest gradient of one.
_BARRIER = 1e-11
_LEAST_SLACK = 1e-10
_DAMPING = 1e-12
_BINDING = 1e-5  # a limit with less slack binds, relative to max(1, limit)


@dataclass(frozen=True)
class Derivatives:
    """Derivatives by each parameter, one parameter a column."""

    z: Floats
    outputs: Floats
    multipliers: Floats  # of the rows asked for, as `Solution.row_multipliers` has them
    row_slack: Floats  # distance from the nearer limit, as the stiffness used it
    column_slack: Floats


def derivatives(
    program: Program, solution: Solution, rows: Ints | Sequence[int] = ()
) -> Derivatives:
    """`rows` are the equalities whose multipliers are to be differentiated too."""
    asked = np.asarray(rows, int)
    assert solution.row_multipliers is not None and solution.column_multipliers is not None
    z, functions, parameters = solution.z, program.functions, program.parameters
    jacobian = functions.jacobian(z).tocsr()
    scale = _objective_scale(jacobian)
    weights = solution.row_multipliers * scale
    row_stiffness, row_slack = _stiffness(
        functions.values(z), program.row_lower, program.row_upper, weights
    )
    column_stiffness, column_slack = _stiffness(
        z, program.lower, program.upper, solution.column_multipliers * scale
    )
    rows, columns = program.with_definitions(row_stiffness > 1e-6)
    kept = np.zeros_like(weights)
    kept[0], kept[rows] = scale, weights[rows]
    hessian = functions.hessian(z, kept).tocsr()[columns]

    active = jacobian[rows]
    curvature = hessian[:, columns] + sparse.diags_array(column_stiffness[columns] + _DAMPING)
    give = sparse.diags_array(-1 / row_stiffness[rows] - _DAMPING)
    matrix = sparse.block_array([[curvature, active[:, columns].T], [active[:, columns], give]])
    forcing = sparse.vstack([hessian[:, parameters], active[:, parameters]]).toarray(order="F")

    moves = np.zeros((len(z), len(parameters)))
    moves[parameters] = np.eye(len(parameters))
    steps = -splu(matrix.tocsc()).solve(forcing)
    moves[columns] = steps[: len(columns)]
    multipliers = steps[len(columns) + np.searchsorted(rows, asked)] / scale
    outputs = jacobian[program.outputs]
    needed = np.flatnonzero(abs(outputs[:, program.lifted]).sum(axis=0))
    moves[program.lifted[needed]] += jacobian[program.definitions[needed]] @ moves
    return Derivatives(moves, outputs @ moves, multipliers, row_slack, column_slack)


def _objective_scale(jacobian: Matrix) -> float:
    return 1 / (abs(jacobian[[0]].data).max(initial=0) or 1)


def _stiffness(values: Floats, lower: Floats, upper: Floats, push: Floats) -> tuple[Floats, Floats]:
    below = np.maximum(values - lower, _LEAST_SLACK)
    above = np.maximum(upper - values, _LEAST_SLACK)
    stiffness = (
        np.maximum(-push, _BARRIER / below) / below + np.maximum(push, _BARRIER / above) / above
    )
    return np.where(lower == upper, np.inf, stiffness), np.minimum(below, above)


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
    forcing = np.concatenate([-jacobian[[0]].toarray()[0, columns], np.zeros(len(rows))])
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
    rows[0], rows[program.definitions] = 1, 0
    rows[program.definitions] = (rows @ jacobian)[program.lifted]
    columns = -(rows @ jacobian)
    rows[0] = 0
    return rows, columns
