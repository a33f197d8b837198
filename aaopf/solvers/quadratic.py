"""An LP or QP solver, on a compiled program that is linear but for a convex quadratic objective."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from aaopf.errors import InputError
from aaopf.options import SolverChoice
from aaopf.solvers.convexity import is_semidefinite
from aaopf.solvers.counts import count_solve
from aaopf.solvers.embedded import linear_solver, solve_linear
from aaopf.solvers.linear import Linear, RowError
from aaopf.solvers.program import Effort, Program, Solution
from aaopf.solvers.status import Status
from aaopf.solvers.stopwatch import seconds_left
from aaopf.study.blocks import Flags, Floats, Ints

LINEAR_ONLY = ("glpk", "cbc")
NAMES = ("highs", "gurobi", *LINEAR_ONLY)
_ROUNDING = 1e-9  # relative, in a derivative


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
        with np.errstate(all="ignore"):
            problem, far = (
                self._problem(z, rows, columns),
                1e3 * np.cos(np.arange(len(columns)) ** 2),
            )
            for x in (far, -far):
                self._require_exact(problem, z, rows, columns, x)
        count_solve(self._choice.name)
        try:
            answer = solve_linear(linear_solver(self._choice), problem, 0.0, seconds_left(), None)
        except RowError as error:
            raise InputError(f"{self._name_of(rows[error.row])} {error}") from error
        if answer.x is None:
            return Solution(answer.status, start.z, None, None, answer.iterations, answer.message)
        self._require_exact(problem, z, rows, columns, answer.x)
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
        """The program's expansion at z, where the columns are zero."""
        program, functions = self._program, self._program.functions
        values, jacobian = functions.values(z), functions.jacobian(z).tocsr()[:, columns]
        jacobian.eliminate_zeros()
        weights = 1.0 * (np.arange(functions.shape[0]) == program.objective)
        hessian = sparse.csc_array(functions.hessian(z, weights).tocsr()[columns][:, columns])
        hessian.eliminate_zeros()
        return Linear(
            costs=jacobian[[program.objective]].toarray()[0],
            constant=values[program.objective],
            matrix=jacobian[rows],
            row_lower=(program.row_lower - values)[rows],
            row_upper=(program.row_upper - values)[rows],
            lower=program.lower[columns],
            upper=program.upper[columns],
            whole=np.zeros(len(columns), bool),
            hessian=hessian if hessian.nnz else None,
        )

    def _require_exact(
        self, problem: Linear, z: Floats, rows: Ints, columns: Ints, x: Floats
    ) -> None:
        """Refuse a program whose derivatives at x are not those of its expansion.

        To go by values lets a variable be multiplied or divided by any function of the data.
        """
        moved, objective = z.copy(), self._program.objective
        moved[columns] = x
        jacobian = self._program.functions.jacobian(moved).tocsr()[:, columns]
        change = abs(jacobian[rows] - problem.matrix) - _ROUNDING * abs(problem.matrix)
        for row in rows[change.tocoo().row[~(change.tocoo().data <= 0)]]:
            raise self._refusal(row, "is not linear", "linear constraints")
        expected = problem.costs + (0 if problem.hessian is None else problem.hessian @ x)
        error = abs(jacobian[[objective]].toarray()[0] - expected)
        is_exact = (error <= _ROUNDING * abs(np.r_[expected, problem.costs]).max(initial=0)).all()
        if self._choice.name in LINEAR_ONLY and not (is_exact and problem.hessian is None):
            remedy = "highs, which takes quadratic costs, or ipopt"
            raise self._refusal(objective, "is not linear", "a linear objective", remedy)
        if not (is_exact and (problem.hessian is None or is_semidefinite(problem.hessian))):
            needs = "a linear or convex quadratic objective"
            raise self._refusal(objective, "is not a convex quadratic", needs)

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
