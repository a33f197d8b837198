"""The GLPK inside the `swiglpk` wheel, on a linear Pyomo instance."""

from math import inf
from typing import Any

import swiglpk as glpk

from aaopf.errors import ComponentError, InputError
from aaopf.options import SolverChoice
from aaopf.solvers.compiler import compile_program
from aaopf.solvers.program import Program
from aaopf.solvers.status import Outcome, Status

_STATUSES = {
    glpk.GLP_OPT: Status.OPTIMAL,
    glpk.GLP_NOFEAS: Status.INFEASIBLE,
    glpk.GLP_UNBND: Status.UNBOUNDED,
}
_STOPS = {
    glpk.GLP_EITLIM: Status.LIMIT,
    glpk.GLP_ETMLIM: Status.LIMIT,
    glpk.GLP_ENOPFS: Status.INFEASIBLE,
    glpk.GLP_ENODFS: Status.UNBOUNDED,
}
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


def solve_with_glpk(instance: Any, choice: SolverChoice) -> Outcome:
    """Solve the instance, and leave the solution in its variables."""
    program = compile_program(instance)
    if (row := program.first_nonlinear_row()) is not None:
        raise ComponentError(program.constraints[row], "is not linear, as GLPK needs it to be")
    parameters = _parameters(choice)
    problem = glpk.glp_create_prob()
    try:
        _fill(problem, program)
        status = _simplex(problem, parameters)
        if status in (Status.INFEASIBLE, Status.FAILED):
            # Nearly parallel rows can mislead one simplex method, so ask the other too.
            is_primal = parameters.meth == glpk.GLP_PRIMAL
            parameters.meth = glpk.GLP_DUALP if is_primal else glpk.GLP_PRIMAL
            glpk.glp_std_basis(problem)
            status = _simplex(problem, parameters)
        if status is Status.OPTIMAL:
            z = program.start.copy()
            z[:] = [glpk.glp_get_col_prim(problem, k + 1) for k in range(len(z))]
            program.load(z)
        return Outcome(status, glpk.glp_get_it_cnt(problem), str(status))
    finally:
        glpk.glp_delete_prob(problem)


def _simplex(problem: Any, parameters: Any) -> Status:
    code = glpk.glp_simplex(problem, parameters)
    if code:
        return _STOPS.get(code, Status.FAILED)
    return _STATUSES.get(glpk.glp_get_status(problem), Status.FAILED)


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


def _fill(problem: Any, program: Program) -> None:
    zero = 0 * program.start
    zero[0] = 1
    constants = program.functions.values(zero).tolist()
    matrix = program.functions.jacobian(zero).tocoo()
    glpk.glp_add_rows(problem, matrix.shape[0])
    glpk.glp_add_cols(problem, matrix.shape[1])
    for k, limits in enumerate(zip(program.row_lower, program.row_upper, strict=True)):
        glpk.glp_set_row_bnds(problem, k + 1, *_bounds(*(x - constants[k] for x in limits)))
    for k, limits in enumerate(zip(program.lower, program.upper, strict=True)):
        glpk.glp_set_col_bnds(problem, k + 1, *_bounds(*limits))
    rows, columns = glpk.intArray(matrix.nnz + 1), glpk.intArray(matrix.nnz + 1)
    sizes = glpk.doubleArray(matrix.nnz + 1)
    entries = zip(matrix.row.tolist(), matrix.col.tolist(), matrix.data.tolist(), strict=True)
    for k, (row, column, size) in enumerate(entries, 1):
        rows[k], columns[k], sizes[k] = row + 1, column + 1, size
        if row == 0:
            glpk.glp_set_obj_coef(problem, column + 1, size)
    glpk.glp_load_matrix(problem, matrix.nnz, rows, columns, sizes)


def _bounds(lower: float, upper: float) -> tuple[int, float, float]:
    kind = {
        (False, False): glpk.GLP_FR,
        (True, False): glpk.GLP_LO,
        (False, True): glpk.GLP_UP,
        (True, True): glpk.GLP_FX if lower == upper else glpk.GLP_DB,
    }[lower > -inf, upper < inf]
    return kind, float(lower), float(upper)
