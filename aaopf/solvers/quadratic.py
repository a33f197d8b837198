"""An LP or QP solver, on a compiled program that is linear but for a convex quadratic objective."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from aaopf.errors import InputError
from aaopf.options import SolverChoice
from aaopf.solvers.counts import count_solve
from aaopf.solvers.embedded import linear_solver, solve_linear
from aaopf.solvers.functions import Matrix
from aaopf.solvers.linear import Linear, RowError
from aaopf.solvers.program import Effort, Program, Solution
from aaopf.solvers.status import Status
from aaopf.solvers.stopwatch import seconds_left
from aaopf.study.blocks import Flags, Floats, Ints

LINEAR_ONLY = ("glpk", "cbc")
NAMES = ("highs", "gurobi", *LINEAR_ONLY)
_ROUNDING = 1e-9  # a negative eigenvalue of this share of the largest


class NotQuadraticError(InputError):
    """The program is beyond the solver's kind."""


class QuadraticNlp:
    """Each solve starts afresh, so that its answer does not depend on earlier ones."""

    def __init__(self, program: Program, choice: SolverChoice) -> None:
        self._program, self._choice = program, choice

    def solve(self, start: Solution, effort: Effort) -> Solution:
        program, functions = self._program, self._program.functions
        if program.is_contradictory:
            return Solution(Status.INFEASIBLE, start.z, message="its limits contradict")
        rows, columns = self._rows_and_columns()
        z = program.complete(start.z)
        z[columns] = 0
        problem = self._problem(z, rows, columns)
        count_solve(self._choice.name)
        try:
            answer = solve_linear(linear_solver(self._choice), problem, 0.0, seconds_left(), None)
        except RowError as error:
            raise InputError(f"{self._name_of(rows[error.row])} {error}") from error
        if answer.x is None:
            return Solution(answer.status, start.z, None, None, answer.iterations, answer.message)
        z[columns] = answer.x
        z = program.complete(np.clip(z, program.lower, program.upper))
        solution = Solution(answer.status, z, None, None, answer.iterations, answer.message)
        if answer.duals is None:
            return solution
        of_rows, of_columns = np.zeros(functions.shape[0]), np.zeros(len(z))
        of_rows[rows], of_rows[program.objective] = -answer.duals, 1
        constant = ~np.isin(program.definitions, rows)
        of_rows[program.definitions[constant]] = functions.gradient(z, of_rows)[
            program.lifted[constant]
        ]
        of_columns[program.variables] = -functions.gradient(z, of_rows)[program.variables]
        of_rows[program.objective] = 0
        return replace(solution, row_multipliers=of_rows, column_multipliers=of_columns)

    def _rows_and_columns(self) -> tuple[Ints, Ints]:
        """Without the lifted factors that no variable moves, which are coefficients."""
        program = self._program
        rows, columns = program.with_definitions(np.ones_like(program.lazy))
        variables = self._flags(np.setdiff1d(columns, program.lifted))
        constant = ~program.functions.depends_on(variables)[program.definitions]
        return (
            np.setdiff1d(rows, program.definitions[constant]),
            np.setdiff1d(columns, program.lifted[constant]),
        )

    def _problem(self, z: Floats, rows: Ints, columns: Ints) -> Linear:
        """In the columns' steps from z."""
        program, functions = self._program, self._program.functions
        values, jacobian = functions.values(z), functions.jacobian(z).tocsr()[:, columns]
        jacobian.eliminate_zeros()
        for row in np.intersect1d(self._curved_rows(z, jacobian, columns), rows):
            raise self._refusal(row, "is not linear", "linear constraints")
        return Linear(
            costs=jacobian[[program.objective]].toarray()[0],
            constant=values[program.objective],
            matrix=jacobian[rows],
            row_lower=(program.row_lower - values)[rows],
            row_upper=(program.row_upper - values)[rows],
            lower=program.lower[columns],
            upper=program.upper[columns],
            whole=np.zeros(len(columns), bool),
            hessian=self._hessian(z, columns),
        )

    def _curved_rows(self, z: Floats, jacobian: Matrix, columns: Ints) -> Ints:
        """The rows whose gradients change with the columns. A product with data does not count."""
        moved = z.copy()
        moved[columns] += 2 + np.cos(np.arange(len(columns)))
        change = self._program.functions.jacobian(moved).tocsr()[:, columns] - jacobian
        return np.union1d(change.nonzero()[0], self._other_rows(columns))

    def _other_rows(self, columns: Ints) -> Ints:
        """The rows with terms that are no polynomials in the columns."""
        if not (nonlinear := self._program.functions.nonlinear):
            return columns[:0]
        rows, used = nonlinear.jacobian_entries
        return rows[self._flags(columns)[used]]

    def _hessian(self, z: Floats, columns: Ints) -> Matrix | None:
        functions, objective = self._program.functions, self._program.objective
        weights = 1.0 * (np.arange(functions.shape[0]) == objective)
        hessian = sparse.csc_array(functions.hessian(z, weights).tocsr()[columns][:, columns])
        hessian.eliminate_zeros()
        is_other = objective in self._other_rows(columns)
        if not (hessian.nnz or is_other):
            return None
        if self._choice.name in LINEAR_ONLY:
            remedy = "highs, which takes quadratic costs, or ipopt"
            raise self._refusal(objective, "is not linear", "a linear objective", remedy)
        if is_other or not _is_convex(hessian):
            needs = "a linear or convex quadratic objective"
            raise self._refusal(objective, "is not a convex quadratic", needs)
        return hessian

    def _flags(self, columns: Ints) -> Flags:
        return np.isin(np.arange(len(self._program.lower)), columns)

    def _refusal(self, row: int, cause: str, needs: str, remedy: str = "") -> NotQuadraticError:
        name = self._choice.name
        return NotQuadraticError(
            f"{self._name_of(row)} {cause}, and {name} needs {needs}. "
            + (f"Use --nlp-solver {remedy}." if remedy else _REMEDY.format(name))
        )

    def _name_of(self, row: int) -> str:
        program = self._program
        if row in program.definitions:  # name a row that uses the lifted factor
            row = program.lifted_in[np.flatnonzero(program.definitions == row)].nonzero()[1].min()
        if row == program.objective or row >= len(program.constraints):
            return "the objective"
        return str(program.constraints[row].name)


_REMEDY = (
    "Use --nlp-solver ipopt, or a linear model such as --formulation dc. "
    "Pass it as --lp-solver to have {} solve the contraction LP alone."
)


def _is_convex(hessian: Matrix) -> bool:
    diagonal = hessian.diagonal()
    coupled = np.unique((hessian - sparse.diags_array(diagonal)).nonzero()[0])
    eigenvalues = np.append(np.linalg.eigvalsh(hessian[coupled][:, coupled].toarray()), diagonal)
    return bool(eigenvalues.min() >= -_ROUNDING * abs(eigenvalues).max())
