"""The GLPK inside the `swiglpk` wheel, on the matrices of a linear instance."""

import ctypes
import sys
from contextlib import suppress
from math import inf
from time import monotonic
from typing import Any

import numpy as np
import swiglpk as glpk

from aaopf.errors import InputError
from aaopf.options import SolverChoice
from aaopf.signals import held_signals
from aaopf.solvers.linear import Answer, Linear
from aaopf.solvers.status import Status
from aaopf.study.blocks import Floats

_STATUSES = {
    glpk.GLP_OPT: Status.OPTIMAL,
    glpk.GLP_NOFEAS: Status.INFEASIBLE,
    glpk.GLP_UNBND: Status.UNBOUNDED,
}
_STOPS = {
    glpk.GLP_EMIPGAP: Status.OPTIMAL,
    glpk.GLP_EITLIM: Status.LIMIT,
    glpk.GLP_ETMLIM: Status.LIMIT,
    glpk.GLP_ENOPFS: Status.INFEASIBLE,
    glpk.GLP_ENODFS: Status.UNBOUNDED,
}
_WORDS = {Status.LIMIT: "time or iteration limit reached"}
_PIVOTS_EACH = 20  # for each row and column. GLPK needs about one, or else cycles for ever.
# Python sees Ctrl-C only between calls of the simplex method, and when GLPK prints.
_PIVOTS_A_CALL, _REPORT_MS = 2000, 200
# GLPK aborts the whole process on a value that it does not like, so each is checked here first.
_WHOLE, _TOLERANCE = range(2**31), None
_OPTIONS: dict[str, Any] = {
    "it_lim": _WHOLE,
    "tm_lim": _WHOLE,
    "meth": (glpk.GLP_PRIMAL, glpk.GLP_DUALP, glpk.GLP_DUAL),
    "msg_lev": range(5),
    "presolve": (0, 1),
    "tol_bnd": _TOLERANCE,
    "tol_dj": _TOLERANCE,
    "tol_piv": _TOLERANCE,
}


class EmbeddedGlpk:
    def __init__(self, choice: SolverChoice) -> None:
        self._choice = choice

    def solve(self, problem: Linear, gap: float, seconds: float, start: Floats | None) -> Answer:
        """GLPK takes no solution to start from."""
        parameters, native = _parameters(self._choice), glpk.glp_create_prob()
        deadline = monotonic() + seconds
        try:
            _fill(native, problem)
            too_many = _PIVOTS_EACH * sum(problem.matrix.shape)
            parameters.it_lim = self._choice.options.get("it_lim", too_many)
            status = _simplex(native, parameters, deadline)
            cycled = glpk.glp_get_it_cnt(native) >= too_many
            if status in (Status.INFEASIBLE, Status.FAILED) or cycled:
                # Nearly parallel rows can mislead one simplex method, so ask the other too.
                is_primal = parameters.meth == glpk.GLP_PRIMAL
                parameters.meth = glpk.GLP_DUALP if is_primal else glpk.GLP_PRIMAL
                glpk.glp_std_basis(native)
                status = _simplex(native, parameters, deadline)
            found, value_of = status is Status.OPTIMAL, glpk.glp_get_col_prim
            if found and problem.whole.any():
                status, value_of = (
                    _branch_and_cut(native, parameters, gap, deadline),
                    glpk.glp_mip_col_val,
                )
                found = glpk.glp_mip_status(native) in (glpk.GLP_OPT, glpk.GLP_FEAS)
            columns = range(1, len(problem.costs) + 1)
            x = np.array([value_of(native, k) for k in columns]) if found else None
            duals = None
            if found and not problem.whole.any():
                rows = range(1, len(problem.row_lower) + 1)
                duals = np.array([glpk.glp_get_row_dual(native, k) for k in rows])
            return Answer(
                status, glpk.glp_get_it_cnt(native), _WORDS.get(status, str(status)), x, duals=duals
            )
        finally:
            glpk.glp_delete_prob(native)


def _branch_and_cut(problem: Any, simplex: Any, gap: float, deadline: float) -> Status:
    parameters = glpk.glp_iocp()
    glpk.glp_init_iocp(parameters)
    is_shown = simplex.msg_lev >= glpk.GLP_MSG_ON
    parameters.msg_lev, parameters.mip_gap = max(simplex.msg_lev, glpk.GLP_MSG_ON), float(gap)
    parameters.out_frq = parameters.out_frq if is_shown else _REPORT_MS
    parameters.tm_lim = _milliseconds(deadline, simplex)
    parameters.br_tech, parameters.mir_cuts = glpk.GLP_BR_PCH, glpk.GLP_ON
    with held_signals() as held:

        def report(text: str) -> None:
            if held:
                parameters.tm_lim = 0
            if is_shown:
                with suppress(OSError):  # no exception can cross GLPK
                    sys.stdout.write(text)

        glpk.glp_term_hook(report)
        try:
            code = glpk.glp_intopt(problem, parameters)
        finally:
            glpk.glp_term_hook(None)
    if code:
        return _STOPS.get(code, Status.FAILED)
    return _STATUSES.get(glpk.glp_mip_status(problem), Status.FAILED)


def _simplex(problem: Any, parameters: Any, deadline: float) -> Status:
    left = most = parameters.it_lim
    deadline = min(deadline, monotonic() + parameters.tm_lim / 1000)
    while True:
        # A presolved problem has no basis to go on from.
        parameters.it_lim = left if parameters.presolve else min(left, _PIVOTS_A_CALL)
        parameters.tm_lim = _milliseconds(deadline, parameters)
        code, left = glpk.glp_simplex(problem, parameters), left - parameters.it_lim
        if code != glpk.GLP_EITLIM or not left:
            break
    parameters.it_lim = most
    if code:
        return _STOPS.get(code, Status.FAILED)
    return _STATUSES.get(glpk.glp_get_status(problem), Status.FAILED)


def _milliseconds(deadline: float, parameters: Any) -> int:
    return int(min(max(deadline - monotonic(), 0) * 1000, parameters.tm_lim))


def _parameters(choice: SolverChoice) -> Any:
    parameters = glpk.glp_smcp()
    glpk.glp_init_smcp(parameters)
    parameters.meth = glpk.GLP_DUALP  # with every variable boxed, the start is dual feasible
    parameters.msg_lev = glpk.GLP_MSG_ALL if choice.log else glpk.GLP_MSG_OFF
    for name, value in choice.options.items():
        if name == "tmlim" and type(value) in (int, float):  # glpsol's name, in seconds
            name, value = "tm_lim", int(min(value * 1000, 2**31 - 1))
        if name not in _OPTIONS:
            raise InputError(f"GLPK has no option {name}. It has tmlim, {', '.join(_OPTIONS)}.")
        allowed = _OPTIONS[name]
        if allowed is _TOLERANCE:
            usable = type(value) is float and 0 < value < 1
        else:
            usable = type(value) is int and value in allowed
        if not usable:
            raise InputError(f"GLPK's option {name} cannot be {value}")
        setattr(parameters, name, value)
    return parameters


def _fill(native: Any, problem: Linear) -> None:
    matrix = problem.matrix.tocoo()
    glpk.glp_add_rows(native, max(matrix.shape[0], 1))  # it aborts at none
    glpk.glp_add_cols(native, max(matrix.shape[1], 1))
    for k, limits in enumerate(zip(problem.row_lower, problem.row_upper, strict=True), 1):
        glpk.glp_set_row_bnds(native, k, *_bounds(*limits))
    glpk.glp_set_obj_coef(native, 0, problem.constant)
    for k, cost in enumerate(problem.costs.tolist()):
        glpk.glp_set_obj_coef(native, k + 1, cost)
        glpk.glp_set_col_bnds(native, k + 1, *_bounds(problem.lower[k], problem.upper[k]))
        glpk.glp_set_col_kind(native, k + 1, glpk.GLP_IV if problem.whole[k] else glpk.GLP_CV)
    rows, columns = (_from_one(glpk.intArray, k + 1, np.intc) for k in (matrix.row, matrix.col))
    sizes = _from_one(glpk.doubleArray, matrix.data, np.double)
    glpk.glp_load_matrix(native, matrix.nnz, rows, columns, sizes)


def _from_one(kind: Any, numbers: Any, dtype: Any) -> Any:
    """An array of GLPK's, which counts from one. swiglpk's own conversions leak their memory."""
    own = np.append(0, numbers).astype(dtype)
    array = kind(len(own))
    ctypes.memmove(int(array.this), own.ctypes.data, own.nbytes)
    return array


def _bounds(lower: float, upper: float) -> tuple[int, float, float]:
    kind = {
        (False, False): glpk.GLP_FR,
        (True, False): glpk.GLP_LO,
        (False, True): glpk.GLP_UP,
        (True, True): glpk.GLP_FX if lower == upper else glpk.GLP_DB,
    }[lower > -inf, upper < inf]
    return kind, float(lower), float(upper)
