"""The Ipopt inside the `casadi` wheel, on a compiled program.

CasADi only carries the calls: values and derivatives come from the program's sparse tensors.
"""

import io
import re
from collections.abc import Callable, Mapping
from contextlib import redirect_stdout
from dataclasses import replace
from typing import Any

import casadi
import numpy as np

from aaopf.errors import InputError
from aaopf.signals import held_signals
from aaopf.solvers.counts import OWN_METHOD, count_solve
from aaopf.solvers.functions import Pattern
from aaopf.solvers.interior import follow
from aaopf.solvers.program import FEASIBLE, Effort, Program, Solution
from aaopf.solvers.status import Status
from aaopf.solvers.stopwatch import seconds_left
from aaopf.study.blocks import Flags, Floats, Ints

_STATUSES = {
    "Solve_Succeeded": Status.OPTIMAL,
    "Infeasible_Problem_Detected": Status.INFEASIBLE,
    "Diverging_Iterates": Status.UNBOUNDED,
    "Maximum_Iterations_Exceeded": Status.LIMIT,
    "Maximum_CpuTime_Exceeded": Status.LIMIT,
    "Maximum_WallTime_Exceeded": Status.LIMIT,
}
_ALWAYS = {
    "sb": "yes",
    "constr_viol_tol": FEASIBLE / 10,
    "acceptable_iter": 0,  # only full convergence counts
    "bound_relax_factor": 1e-10,
}
_TUNED = {
    "mumps_permuting_scaling": 0,
    "mumps_scaling": 0,
    "mumps_pivot_order": 0,
    "mumps_mem_percent": 50,
    "fast_step_computation": "yes",
    "max_iter": 200,
}
_WARM = {
    "warm_start_init_point": "yes",
    "mu_init": 1e-5,
    "warm_start_bound_push": 1e-8,
    "warm_start_bound_frac": 1e-8,
    "warm_start_slack_bound_push": 1e-8,
    "warm_start_slack_bound_frac": 1e-8,
    "warm_start_mult_bound_push": 1e-8,
    "max_iter": 100,
}
# Where the optimum is very flat, correcting the Hessian's inertia leaves only tiny steps.
_INERTIA_FREE = {"neg_curv_test_tol": 1e-11}
# For limits that rounding leaves no room between. As a default, it would pass large bounds too far.
_LOOSER = {"bound_relax_factor": FEASIBLE / 100}
_EARLY_RESTORATION = {"expect_infeasible_problem": "yes"}
_NEARLY_FEASIBLE = 1e-3
_TOLERANCE, _PRECISE_TOLERANCE = 1e-6, 1e-8
_KEPT_SET_UPS = 4
_OF_HSL = ("linear_solver", "linear_system_scaling", "dependency_detector")
_BRIEF_ITERATIONS = 100  # a cold solve that succeeds takes 15 to 60
# A slower first pass that missed limits starts again with all, untuned, and adapts its barrier.
# A later pass has nearly all that bind, and that new start could end at a dearer local optimum.
_SLOW_ITERATIONS, _ADAPTIVE = 80, {"mu_strategy": "adaptive"}


class EmbeddedIpopt:
    """Solves one program many times. The answer depends only on the start that it is given.

    With `auto`, a quick solve from a warm start goes to interior.py first, and to Ipopt if that
    gives up. A user who sets Ipopt's options or asks for its log gets Ipopt throughout.
    """

    def __init__(
        self, program: Program, options: Mapping[str, Any], log: bool, auto: bool = True
    ) -> None:
        self.program = program
        self._options = {"print_level": 5 if log else 0, **options}
        self._follows = auto and not (options or log)

    def solve(self, start: Solution, effort: Effort) -> Solution:
        program = self.program
        if program.is_contradictory:
            return Solution(Status.INFEASIBLE, start.z, None, None, 0, "its limits contradict")
        solution, used_ipopt = self._solve(start, effort)
        count_solve("ipopt" if used_ipopt else OWN_METHOD)
        return solution

    def _solve(self, start: Solution, effort: Effort) -> tuple[Solution, bool]:
        program, used_ipopt = self.program, False
        enforced = np.ones_like(program.lazy) if effort is Effort.PATIENT else ~program.lazy
        if start.row_multipliers is not None:
            enforced |= program.near_limit(start.z) | (start.row_multipliers != 0)
        elif start.solved:
            enforced |= program.near_limit(start.z)
        iterations, relaxed = 0, None
        remedy: Mapping[str, Any] = {}
        follows = self._follows and effort in (Effort.BRIEF, Effort.QUICK)
        while True:
            seconds_left()
            warm = start.row_multipliers is not None
            if follows and warm:
                solution = follow(program, enforced, start)
            else:
                solution = self._set_up(enforced, effort, warm, remedy).solve(program, start)
                used_ipopt = True
            iterations += solution.iterations or 0
            if follows and warm and not solution.solved and effort is not Effort.BRIEF:
                follows = False
                continue
            violations = program.row_violations(solution.z)
            ran_out = solution.status is Status.LIMIT and "max_iter" not in self._options
            is_near = (violations[enforced] < _NEARLY_FEASIBLE).all()
            if ran_out and is_near and remedy not in (_INERTIA_FREE, _LOOSER):
                start, remedy = solution, _INERTIA_FREE
                continue
            is_stuck = ran_out or solution.status in (Status.FAILED, Status.INFEASIBLE)
            if effort is Effort.PATIENT and is_near and is_stuck and remedy != _LOOSER:
                remedy = _LOOSER
                continue
            missed = ~enforced & (violations > FEASIBLE / 10)
            if not solution.solved:
                return replace(solution, iterations=iterations, relaxed=relaxed), used_ipopt
            if not missed.any():
                return solution.after(iterations), used_ipopt
            is_slow = relaxed is None and (solution.iterations or 0) > _SLOW_ITERATIONS
            enforced, relaxed = enforced | program.near_limit(solution.z), solution
            if warm or start.solved:
                start = solution
            elif follows and (led := follow(program, enforced, solution)).solved:
                start, iterations = led, iterations + (led.iterations or 0)
            elif is_slow:
                enforced, remedy = np.ones_like(enforced), _ADAPTIVE

    def _set_up(
        self, enforced: Flags, effort: Effort, warm: bool, remedy: Mapping[str, Any]
    ) -> "_SetUp":
        program, kept = self.program, self.program.ipopt_set_ups
        is_patient = effort is Effort.PATIENT or remedy == _ADAPTIVE
        options = {
            **_ALWAYS,
            **({"max_iter": 500} if is_patient else _TUNED),
            **({"max_iter": _BRIEF_ITERATIONS} if effort is Effort.BRIEF else {}),
            **(_EARLY_RESTORATION if effort is Effort.RESTORING else {}),
            **(_WARM if warm else {}),
            **remedy,
            "tol": _PRECISE_TOLERANCE if effort is Effort.PRECISE else _TOLERANCE,
            **self._options,
        }
        rows, columns = program.with_definitions(enforced)
        key = program.objective, rows.tobytes(), columns.tobytes(), repr(options)
        set_up = kept[key] = kept.pop(key, None) or _SetUp(program, rows, columns, options)
        if len(kept) > _KEPT_SET_UPS:
            kept.pop(next(iter(kept))).close()
        return set_up


class _SetUp:
    """Ipopt for some of a program's rows and columns, with one set of options."""

    def __init__(self, program: Program, rows: Ints, columns: Ints, options: Mapping[str, Any]):
        self.program, self.rows, self.columns, self._options = program, rows, columns, options
        functions, n, m = program.functions, len(columns), len(rows)
        self._unit = program.objective_size
        self._z = program.start.copy()
        self._values: Floats | None = None
        self._gradient = functions.jacobian_within(np.array([program.objective]), columns)
        self._jacobian = functions.jacobian_within(rows, columns)
        self._hessian = functions.hessian_within(columns, columns)

        dense = casadi.Sparsity.dense
        x, none, one, g = dense(n), dense(0), dense(1), dense(m)
        jacobian, hessian = _sparsity(self._jacobian, m, n), _sparsity(self._hessian, n, n)
        self._calls = calls = {
            "f": _Call([x], [one], self._objective),
            "g": _Call([x], [g], self._constraints),
            "grad_f": _Call([x, none], [one, x], self._objective_gradient),
            "jac_g": _Call([x, none], [g, jacobian], self._constraint_jacobian),
            "hess_lag": _Call([x, none, one, g], [hessian], self._lagrangian_hessian),
        }
        unknowns = casadi.MX.sym("x", n)
        problem = {"x": unknowns, "f": calls["f"](unknowns), "g": calls["g"](unknowns)}
        settings = {name: calls[name] for name in ("grad_f", "jac_g", "hess_lag")}
        quiet = {"print_time": False, "show_eval_warnings": False, "inputs_check": False}
        lean = {"no_nlp_grad": True, "calc_lam_p": False}
        try:
            self._solver = casadi.nlpsol(
                "nlp", "ipopt", problem, {**settings, **quiet, **lean, "ipopt": dict(options)}
            )
        except RuntimeError as error:
            raise _refusal(options) from error

    def solve(self, program: Program, start: Solution) -> Solution:
        self.program, rows, columns = program, self.rows, self.columns
        # Ipopt refuses more equalities than variables, although some may follow from the others.
        equalities = (program.row_lower == program.row_upper)[rows]
        give = equalities * (equalities.sum() >= len(columns)) * FEASIBLE / 100
        self._z, self._values = start.z.copy(), None
        inputs = {
            "x0": start.z[columns],
            "lbx": program.lower[columns],
            "ubx": program.upper[columns],
            "lbg": program.row_lower[rows] - give,
            "ubg": program.row_upper[rows] + give,
        }
        if start.row_multipliers is not None and start.column_multipliers is not None:
            inputs["lam_g0"] = start.row_multipliers[rows] / self._unit
            inputs["lam_x0"] = start.column_multipliers[columns] / self._unit
        answer = {
            "x": start.z[columns],
            "lam_g": np.zeros(len(rows)),
            "lam_x": np.zeros(len(columns)),
        }
        buffer, run = self._solver.buffer()
        for name, array in inputs.items():
            buffer.set_arg(self._solver.index_in(name), array.data)
        for name, array in answer.items():
            buffer.set_res(self._solver.index_out(name), array.data)
        with np.errstate(all="ignore"), held_signals() as held:
            for call in self._calls.values():
                call.signals = held
            run()
        for call in self._calls.values():
            call.raise_what_was_caught()
        stats = buffer.stats()

        z = start.z.copy()
        row_multipliers, column_multipliers = np.zeros(len(program.row_lower)), np.zeros(len(z))
        z[columns], row_multipliers[rows], column_multipliers[columns] = answer.values()
        message = stats["return_status"]
        if message == "Invalid_Option":
            raise _refusal(self._options)
        return Solution(
            _STATUSES.get(message, Status.FAILED),
            program.complete(np.clip(z, program.lower, program.upper)),
            self._unit * row_multipliers,
            self._unit * column_multipliers,
            stats["iter_count"],
            message.replace("_", " ").lower(),
        )

    def close(self) -> None:
        """The calls refer back to this object, and that cycle would keep Ipopt's memory."""
        del self._solver, self._calls

    def _move_to(self, x: Floats) -> None:
        if not np.array_equal(self._z[self.columns], x):
            self._z[self.columns], self._values = x, None

    def _row_values(self, x: Floats) -> Floats:
        self._move_to(x)
        if self._values is None:
            self._values = self.program.functions.values(self._z)
        return self._values

    def _objective(self, x: Floats) -> list[Floats]:
        return [self._row_values(x)[[self.program.objective]] / self._unit]

    def _constraints(self, x: Floats) -> list[Floats]:
        return [self._row_values(x)[self.rows]]

    def _objective_gradient(self, x: Floats, _: Floats) -> list[Floats]:
        objective, gradient = self._objective(x), np.zeros(len(x))
        inputs = self.program.functions.jacobian_inputs(self._z)
        gradient[self._gradient.columns] = self._gradient.values_from @ inputs
        return [*objective, gradient / self._unit]

    def _constraint_jacobian(self, x: Floats, _: Floats) -> list[Floats]:
        seconds_left()
        constraints = self._constraints(x)
        inputs = self.program.functions.jacobian_inputs(self._z)
        return [*constraints, self._jacobian.values_from @ inputs]

    def _lagrangian_hessian(self, x: Floats, _: Floats, scale: Floats, lam: Floats) -> list[Floats]:
        self._move_to(x)
        weights = np.zeros(len(self.program.row_lower))
        weights[[self.program.objective]], weights[self.rows] = scale / self._unit, lam
        return [self._hessian.values_from @ self.program.functions.hessian_inputs(self._z, weights)]


def _refusal(options: Mapping[str, Any]) -> InputError:
    """Ipopt does not say which option it refused, so each is tried on a problem of one variable."""
    libraries = {name: path for name, path in options.items() if name.endswith("lib")}
    for name, value in options.items():
        if cause := _objection({**libraries, name: value}):
            if name in _OF_HSL and re.fullmatch(r"m[ac]\d\d", str(value)):
                cause = "it needs the HSL library, which was not found. Give it with hsllib=PATH"
            elif value == "user-scaling":
                cause = "the embedded Ipopt is given no scaling_factor. Name an Ipopt executable"
            return InputError(f"Ipopt does not take the option {name}={value}: {cause}.")
    listed = ", ".join(f"{name}={value}" for name, value in options.items())
    return InputError(f"Ipopt does not take these options together: {listed}")


def _objection(options: Mapping[str, Any]) -> str | None:
    x, quiet = casadi.SX.sym("x"), {"sb": "yes", "print_level": 0}
    settings = {"print_time": False, "ipopt": {**quiet, **options}}
    try:
        with redirect_stdout(io.StringIO()):
            solver = casadi.nlpsol("trial", "ipopt", {"x": x, "f": x**2, "g": x}, settings)
            solver(lbg=1, ubg=2)
    except RuntimeError as error:
        return "there is no such option" if "No such" in str(error) else "the value is not allowed"
    is_refused = solver.stats()["return_status"] == "Invalid_Option"
    return "this build cannot use that value" if is_refused else None


def _sparsity(pattern: Pattern, height: int, width: int) -> Any:
    starts = pattern.column_starts(width)
    return casadi.Sparsity(height, width, starts.tolist(), pattern.rows.tolist())


class _Call(casadi.Callback):
    """A Python function on arrays, as a CasADi function."""

    def __init__(self, inputs: list[Any], outputs: list[Any], run: Callable[..., list[Floats]]):
        super().__init__()
        self._inputs, self._outputs, self._run = inputs, outputs, run
        self._caught: BaseException | None = None
        self.signals: list[int] = []
        self.construct("call", {})

    def get_n_in(self) -> int:
        return len(self._inputs)

    def get_n_out(self) -> int:
        return len(self._outputs)

    def get_sparsity_in(self, k: int) -> Any:
        return self._inputs[k]

    def get_sparsity_out(self, k: int) -> Any:
        return self._outputs[k]

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, arguments: list[Any], results: list[Any]) -> int:
        # Neither an exception nor Ctrl-C can cross Ipopt: fail from here on, and raise it after.
        if self._caught or self.signals:
            return 1
        try:
            arrays = (np.frombuffer(argument or b"") for argument in arguments)
            for result, array in zip(results, self._run(*arrays), strict=True):
                if result:
                    np.frombuffer(result)[:] = array
        except BaseException as error:
            self._caught = error
            return 1
        return 0

    def raise_what_was_caught(self) -> None:
        error, self._caught = self._caught, None
        if error:
            raise error
