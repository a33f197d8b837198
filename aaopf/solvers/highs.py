"""The HiGHS inside the `highspy` wheel, on the matrices of a linear instance."""

from dataclasses import replace
from math import inf
from threading import Event, Thread
from time import monotonic
from typing import Any

import highspy
import numpy as np
from highspy import HighsModelStatus as Ended
from scipy import sparse

from aaopf.errors import InputError
from aaopf.options import SolverChoice
from aaopf.solvers.linear import Answer, Linear, RowError
from aaopf.solvers.status import Status
from aaopf.study.blocks import Floats

_STATUSES = {
    Ended.kOptimal: Status.OPTIMAL,
    Ended.kInfeasible: Status.INFEASIBLE,
    Ended.kUnboundedOrInfeasible: Status.UNBOUNDED,
    Ended.kUnbounded: Status.UNBOUNDED,
    Ended.kTimeLimit: Status.LIMIT,
    Ended.kIterationLimit: Status.LIMIT,
    Ended.kSolutionLimit: Status.LIMIT,
}
# On aaopf's MILPs these take a sixth of the time, and find no useful solution.
_SPARED = ("mip_find_analytic_centre", "mip_heuristic_run_feasibility_jump")
_NEGLIGIBLE = 1e-5  # in a row: what the terms that HiGHS drops may come to
_STOPPING_SECONDS = 0.5
_STEPS_EACH = 10  # for each row and column of a QP. With more, the active-set method is cycling.
_MOST_CORRECTIONS, _BIAS = 6, 1e-7  # of a QP's solution, until its gradient has this relative error


class EmbeddedHighs:
    """An LP that has only gained rows since the last one starts from that one's basis."""

    def __init__(self, choice: SolverChoice) -> None:
        self._choice = choice
        self._basis: Any = None

    def solve(self, problem: Linear, gap: float, seconds: float, start: Floats | None) -> Answer:
        if problem.hessian is None:
            return self._solve(problem, gap, seconds, start)
        # Whether the active-set method cycles depends on the scale of the objective.
        deadline, curvature = monotonic() + seconds, abs(problem.hessian).max()
        for scale in (1.0, 1 / curvature, 100 / curvature, 0.01 / curvature):
            scaled = replace(problem, costs=scale * problem.costs, hessian=scale * problem.hessian)
            answer = self._solve_quadratic(scaled, deadline)
            if answer.status not in (Status.LIMIT, Status.FAILED):
                break
        return answer if answer.duals is None else replace(answer, duals=answer.duals / scale)

    def _solve_quadratic(self, problem: Linear, deadline: float) -> Answer:
        """HiGHS adds a small multiple of x @ x, which shifts the prices where a variable is large.

        To centre that term on the last solution, and solve again, takes the shift away.
        """
        weight = self._set_up(0, inf).getOptionValue("qp_regularization_value")[1]
        centre = np.zeros_like(problem.costs)
        for _ in range(_MOST_CORRECTIONS):
            centred = replace(problem, costs=problem.costs - weight * centre)
            answer = self._solve(centred, 0.0, max(deadline - monotonic(), 0), None)
            if answer.x is None:
                return answer
            gradient = abs(problem.costs + problem.hessian @ answer.x)
            sizes = np.where(
                problem.costs, np.maximum(gradient, abs(problem.costs)), gradient.max()
            )
            if (weight * abs(answer.x - centre) <= _BIAS * np.maximum(sizes, 1e-3)).all():
                return answer
            centre = answer.x
        return Answer(
            Status.FAILED, answer.iterations, "its regularisation moves the optimum", None
        )

    def _solve(self, problem: Linear, gap: float, seconds: float, start: Floats | None) -> Answer:
        highs, is_lp = self._set_up(gap, seconds), not problem.whole.any()
        passed = _pass_model(highs, problem)
        if passed == highspy.HighsStatus.kError:
            _refuse_large_coefficients(highs, problem)
            return Answer(Status.FAILED, 0, "it refused the model; --solver-log says why", None)
        if problem.hessian is not None:
            _pass_hessian(highs, problem.hessian)
            too_many = _STEPS_EACH * sum(problem.matrix.shape) + 1000
            if "qp_iteration_limit" not in self._choice.options:
                highs.setOptionValue("qp_iteration_limit", too_many)
        elif is_lp and self._basis is not None:
            added = len(problem.row_lower) - len(self._basis.row_status)
            self._basis.row_status += [highspy.HighsBasisStatus.kBasic] * added
            highs.setBasis(self._basis)
        elif start is not None:
            columns = np.flatnonzero(problem.whole)
            highs.setSolution(len(columns), columns.astype(np.int32), start[columns].round())
        _run(highs)
        ended, info = highs.getModelStatus(), highs.getInfo()
        status, message = _STATUSES.get(ended, Status.FAILED), highs.modelStatusToString(ended)
        feasible = info.primal_solution_status == highspy.kSolutionStatusFeasible
        if is_lp and status is Status.OPTIMAL and not feasible:
            feasible = problem.nearly_holds(np.array(highs.getSolution().col_value))
        x = None
        if feasible and (status is Status.OPTIMAL or (status is Status.LIMIT and not is_lp)):
            x = np.array(highs.getSolution().col_value)
            if passed == highspy.HighsStatus.kWarning:
                _refuse_small_coefficients(highs, problem, x)
        elif status is Status.OPTIMAL:
            status, message = Status.FAILED, "its answer breaks a limit"
        if is_lp and status is Status.FAILED and self._basis is not None:
            self._basis = None  # from an old basis, the simplex method can lose its accuracy
            return self._solve(problem, gap, seconds - highs.getRunTime(), start)
        duals = None
        if is_lp and status is Status.OPTIMAL:
            self._basis, duals = highs.getBasis(), np.array(highs.getSolution().row_dual)
        bound = -inf if is_lp else info.mip_dual_bound
        iterations = info.simplex_iteration_count + max(info.qp_iteration_count, 0)
        return Answer(status, iterations, message.lower(), x, bound, duals)

    def _set_up(self, gap: float, seconds: float) -> Any:
        highs = highspy.Highs()
        settings = {
            "output_flag": self._choice.log,
            "threads": 1,  # so that the answer is the same on any machine
            "mip_rel_gap": float(gap),
            "time_limit": float(seconds),
            **self._choice.options,
        }
        for name in ("output_flag", *_SPARED):
            highs.setOptionValue(name, False)  # an older version may lack one
        for name, value in settings.items():
            if highs.setOptionValue(name, value) != highspy.HighsStatus.kOk:
                raise InputError(f"HiGHS has no option {name}, or it cannot be {value}")
        return highs


def _pass_model(highs: Any, problem: Linear) -> Any:
    matrix = problem.matrix
    return highs.passModel(
        *(*reversed(matrix.shape), matrix.nnz),
        *(int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMinimize)),
        *(problem.constant, problem.costs, problem.lower, problem.upper),
        *(problem.row_lower, problem.row_upper),
        *(matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data),
        problem.whole.astype(np.int32),
    )


def _pass_hessian(highs: Any, hessian: Any) -> None:
    lower = sparse.tril(hessian, format="csc")
    highs.passHessian(
        *(lower.shape[0], lower.nnz, int(highspy.HessianFormat.kTriangular)),
        *(lower.indptr.astype(np.int32), lower.indices.astype(np.int32), lower.data),
    )


def _refuse_large_coefficients(highs: Any, problem: Linear) -> None:
    entries, limit = problem.matrix.tocoo(), highs.getOptionValue("large_matrix_value")[1]
    for k in np.flatnonzero(abs(entries.data) >= limit):
        cause = f"has a coefficient of {entries.data[k]:g}, and HiGHS needs less than {limit:g}"
        raise RowError(entries.row[k], f"{cause}. Scale it.")


def _refuse_small_coefficients(highs: Any, problem: Linear, x: Floats) -> None:
    """HiGHS takes them for zero, which matters where the variable is very large."""
    entries, limit = problem.matrix.tocoo(), highs.getOptionValue("small_matrix_value")[1]
    matters = abs(entries.data * x[entries.col]) > _NEGLIGIBLE
    matters &= (np.isfinite(problem.row_lower) | np.isfinite(problem.row_upper))[entries.row]
    for k in np.flatnonzero((abs(entries.data) <= limit) & matters):
        cause = f"has a coefficient of {entries.data[k]:g}, which HiGHS takes for zero"
        raise RowError(entries.row[k], f"{cause}. Scale it.")


def _run(highs: Any) -> None:
    """Solve in a thread, so that Ctrl-C is raised here at once.

    HiGHS may go seconds without asking whether to stop, and is then left to end by itself. The
    thread is no daemon: one that returns to a Python that is shutting down aborts the process.
    """
    stop, done, errors = Event(), Event(), []
    for callback in (highs.cbSimplexInterrupt, highs.cbIpmInterrupt, highs.cbMipInterrupt):
        callback.subscribe(lambda event: event.interrupt(stop.is_set()))

    def run() -> None:
        try:
            highs.run()
            highs.resetGlobalScheduler(False)  # as highspy does, against a deadlock on Windows
        except Exception as error:
            errors.append(error)
        finally:
            done.set()

    thread = Thread(target=run, name="HiGHS", daemon=False)
    try:
        thread.start()
        while not done.wait(0.1):  # on Windows no signal ends a wait
            pass
    finally:
        stop.set()
        if thread.is_alive():
            thread.join(_STOPPING_SECONDS)
    if errors:
        raise errors[0]
