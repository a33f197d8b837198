"""The HiGHS inside the `highspy` wheel, on the matrices of a linear instance."""

from math import inf
from typing import Any

import highspy
import numpy as np
from highspy import HighsModelStatus as Ended

from aaopf.errors import InputError
from aaopf.options import SolverChoice
from aaopf.solvers.linear import Answer, Linear
from aaopf.solvers.status import Status
from aaopf.study.blocks import Floats
from aaopf.workers.signals import held_signals

_STATUSES = {
    Ended.kOptimal: Status.OPTIMAL,
    Ended.kInfeasible: Status.INFEASIBLE,
    Ended.kUnboundedOrInfeasible: Status.INFEASIBLE,
    Ended.kUnbounded: Status.UNBOUNDED,
    Ended.kTimeLimit: Status.LIMIT,
    Ended.kIterationLimit: Status.LIMIT,
    Ended.kSolutionLimit: Status.LIMIT,
}
# On a commitment these take a sixth of the time, and find no plan that is worth having.
_SPARED = ("mip_find_analytic_centre", "mip_heuristic_run_feasibility_jump")


class EmbeddedHighs:
    """An LP that has only gained rows since the last one starts from that one's basis."""

    def __init__(self, choice: SolverChoice) -> None:
        self._choice = choice
        self._basis: Any = None

    def solve(self, problem: Linear, gap: float, seconds: float, start: Floats | None) -> Answer:
        highs, is_lp = self._set_up(gap, seconds), not problem.whole.any()
        _fill(highs, problem)
        if is_lp and self._basis is not None:
            added = len(problem.row_lower) - len(self._basis.row_status)
            self._basis.row_status += [highspy.HighsBasisStatus.kBasic] * added
            highs.setBasis(self._basis)
        elif start is not None:
            columns = np.flatnonzero(problem.whole)
            highs.setSolution(len(columns), columns.astype(np.int32), start[columns].round())
        with held_signals() as held:
            highs.cbMipInterrupt += lambda event: event.interrupt(bool(held))
            highs.run()
        ended, info = highs.getModelStatus(), highs.getInfo()
        status, message = _STATUSES.get(ended, Status.FAILED), highs.modelStatusToString(ended)
        found = info.primal_solution_status == highspy.kSolutionStatusFeasible
        if is_lp and status is Status.OPTIMAL:
            self._basis = highs.getBasis()
        return Answer(
            status,
            info.simplex_iteration_count,
            message.lower(),
            np.array(highs.getSolution().col_value) if found else None,
            -inf if is_lp else info.mip_dual_bound,
        )

    def _set_up(self, gap: float, seconds: float) -> Any:
        highspy.Highs.resetGlobalScheduler(True)  # or another user's thread count would stand
        highs = highspy.Highs()
        settings = {
            "output_flag": self._choice.log,
            "threads": 1,  # so that the answer is the same on any machine
            "mip_rel_gap": gap,
            "time_limit": seconds,
            **self._choice.options,
        }
        for name in ("output_flag", *_SPARED):
            highs.setOptionValue(name, False)  # an older version may lack one
        for name, value in settings.items():
            if highs.setOptionValue(name, value) != highspy.HighsStatus.kOk:
                raise InputError(f"HiGHS has no option {name}, or it cannot be {value}")
        return highs


def _fill(highs: Any, problem: Linear) -> None:
    matrix = problem.matrix
    highs.passModel(
        *(*reversed(matrix.shape), matrix.nnz),
        *(int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMinimize)),
        *(problem.constant, problem.costs, problem.lower, problem.upper),
        *(problem.row_lower, problem.row_upper),
        *(matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data),
        problem.whole.astype(np.int32),
    )
