"""How a program's solution moves with its parameters, from one factorisation of the KKT matrix.

Each limit enters with the stiffness that it has in a barrier method, multiplier over slack. So no
active set need be chosen, and degenerate limits or a split that is not unique leave the matrix
regular: the free direction is shared out by how much room each side has.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from aaopf.solvers.functions import Matrix
from aaopf.solvers.newton import KktMatrices, KktSystem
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
    solutions: Sequence[Solution],
    rows: Ints | Sequence[int] = (),
    rough: bool = False,
    symbols: Ints | slice = slice(None),
) -> Iterator[Derivatives]:
    """At each solution. `rows` are those whose multipliers are to be differentiated too.

    `symbols` are the places of the parameters to differentiate by.
    Rough derivatives take a fraction of the time, and have about three digits.
    """
    functions, parameters = program.functions, program.parameters[symbols]
    system = _system_at(program, solutions).moving_part(program)
    z, n = np.column_stack([each.z for each in solutions]), len(system.columns)
    matrices, stiffness = _matrices_at(program, system, z, solutions)
    places = np.full(functions.shape[0], -1)
    places[system.rows] = n + np.arange(len(system.rows))
    asked = places[np.asarray(rows, int)]
    is_used = np.zeros(len(z), bool)
    is_used[functions.pattern_of(program.outputs).columns] = True
    needed = np.flatnonzero(is_used[program.lifted])
    if rough:
        matrices.factorise(stiffness)
        share = _sharing_by_room(matrices, stiffness)
    entered, forcings = matrices.forcings(parameters)
    both = zip(forcings, functions.jacobians(z, program.outputs), strict=True)
    for k, (forcing, outputs) in enumerate(both):
        steps = _roughly(matrices, k, entered, forcing, asked[asked >= 0]) if rough else None
        if steps is None:
            steepest = matrices.steepest[k]
            whole = matrices.whole(k, stiffness, _DAMPING * steepest, _DAMPING / steepest)
            steps = splu(whole).solve(_in_rows(entered, forcing, system))
        else:
            share(k, steps)
        moves = np.zeros((len(z), len(parameters)))
        moves[parameters, np.arange(len(parameters))] = 1
        moves[system.columns] = steps[:n]
        if len(needed):
            definitions = functions.jacobian(solutions[k].z, program.definitions[needed])
            moves[program.lifted[needed]] += definitions @ moves
        yield Derivatives(moves, outputs @ moves, steps[asked] * (asked >= 0)[:, None])


def is_minimum(program: Program, solution: Solution) -> bool:
    """Whether a stationary point curves downwards along no direction that its limits leave open."""
    system = _system_at(program, [solution])
    matrices, stiffness = _matrices_at(program, system, solution.z[:, None], [solution])
    matrices.factorise(stiffness, _FLAT)
    return matrices.curves_upwards()


def _system_at(program: Program, solutions: Sequence[Solution]) -> KktSystem:
    has_multiplier = np.array([each.row_multipliers for each in solutions]).any(axis=0)
    return KktSystem.of(program, ~program.lazy | has_multiplier)


def _matrices_at(
    program: Program, system: KktSystem, z: Floats, solutions: Sequence[Solution]
) -> tuple[KktMatrices, Floats]:
    """With the stiffness of each one's entries, as a row."""
    multipliers = np.array(
        [system.entries(each.column_multipliers, each.row_multipliers) for each in solutions]
    )
    matrices = KktMatrices(program, system, z, multipliers[:, len(system.columns) :])
    values = np.concatenate([z[system.columns], program.functions.evaluator(system.terms)(z)]).T
    lower = system.entries(program.lower, program.row_lower)
    upper = system.entries(program.upper, program.row_upper)
    barrier = np.minimum(_BARRIER * matrices.steepest, _MOST_BARRIER * program.objective_size)
    return matrices, _stiffness(values, lower, upper, multipliers, barrier[:, None])


def _in_rows(rows: Ints, numbers: Floats, system: KktSystem) -> Floats:
    """With zeros for the system's other equations."""
    found = np.zeros((len(system.diagonal), *numbers.shape[1:]))
    found[rows] = numbers
    return found


def _roughly(
    matrices: KktMatrices, point: int, rows: Ints, forcing: Floats, asked: Ints
) -> Floats | None:
    """Solve without pivoting, and refine as often as one blend of the columns shows to be needed.

    None if that is too often.
    """
    system, give = matrices.system, _DAMPING / matrices.steepest[point]
    n = len(system.columns)
    shares, steps = (
        np.cos(np.arange(forcing.shape[1])),
        matrices.solve_columns(point, rows, forcing),
    )
    blend, answer = _in_rows(rows, forcing @ shares, system), steps @ shares
    for _ in range(_MOST_REFINEMENTS + 1):
        residual = blend - matrices.times(point, answer, give)
        error = matrices.solve_at(point, residual)
        answer += error
        error[system.jacobian.columns[system.parallel]] = 0  # they are shared out afresh
        # A multiplier has its own size to go by, since its derivatives may all be zero.
        errors = error[:n], residual[n:], error[asked]
        sizes = (
            _largest(answer[:n]),
            _largest(blend[n:]),
            _largest(answer[asked]) + _ROUGH * matrices.scale[point],
        )
        if all(_largest(e) <= _ROUGH * size for e, size in zip(errors, sizes, strict=True)):
            return steps
        left = _in_rows(rows, forcing, system) - matrices.times(point, steps, give)
        steps += matrices.solve_columns(point, np.arange(len(left)), left)
    return None


def _sharing_by_room(matrices: KktMatrices, stiffness: Floats) -> Callable[[int, Floats], None]:
    """Damping shares a row's move evenly among its parallel columns. This shares by stiffness."""
    columns, rows, coefficients = matrices.parallel_columns()
    is_first = np.diff(rows, prepend=-1) > 0
    starts, row = np.flatnonzero(is_first), is_first.cumsum() - 1
    ease = coefficients / stiffness[:, columns].clip(_LEAST_STIFFNESS, 1 / _LEAST_STIFFNESS)
    shares = ease / np.add.reduceat(coefficients * ease, starts, axis=1)[:, row]

    def share(point: int, steps: Floats) -> None:
        moves = np.add.reduceat(steps[columns] * coefficients[point, :, None], starts)
        steps[columns] = shares[point, :, None] * moves[row]

    return share


def _largest(numbers: Floats) -> float:
    return float(abs(numbers).max(initial=0))


def _objective_scale(jacobian: Matrix) -> float:
    return 1 / (abs(jacobian[[0]].data).max(initial=0) or 1)


def _stiffness(
    values: Floats, lower: Floats, upper: Floats, multiplier: Floats, barrier: Floats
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
