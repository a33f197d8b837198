"""Call a solver through Pyomo and read how it ended, with what CBC and GAMS need beside that."""

import re
import subprocess
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from math import inf
from pathlib import Path
from tempfile import TemporaryDirectory, TemporaryFile
from time import monotonic
from typing import Any

from pyomo.opt import TerminationCondition as Ended
from pyomo.opt.solver import SystemCallSolver

from aaopf.errors import InputError
from aaopf.options import SolverChoice
from aaopf.solvers import stopwatch
from aaopf.solvers.status import Status

_STATUSES = {
    Ended.optimal: Status.OPTIMAL,
    Ended.locallyOptimal: Status.OPTIMAL,
    Ended.globallyOptimal: Status.OPTIMAL,
    Ended.infeasible: Status.INFEASIBLE,
    Ended.infeasibleOrUnbounded: Status.UNBOUNDED,
    Ended.unbounded: Status.UNBOUNDED,
    Ended.maxIterations: Status.LIMIT,
    Ended.maxTimeLimit: Status.LIMIT,
    Ended.maxEvaluations: Status.LIMIT,
}
_LIMITS = {
    Ended.maxIterations: "iteration limit reached",
    Ended.maxTimeLimit: "time limit reached",
    Ended.maxEvaluations: "limit of nodes or evaluations reached",
}
# AMPL's result codes for "solved, but an error is likely", which Pyomo calls optimal.
_DOUBTFUL = range(100, 200)
# By the start of the solver's name in Pyomo.
_STOP_OPTIONS = {
    "gurobi": ("MIPGap", "TimeLimit"),
    "highs": ("mip_rel_gap", "time_limit"),
    "cbc": ("ratioGap", "seconds"),
    "cplex": ("mip_tolerances_mipgap", "timelimit"),
    "scip": ("limits/gap", "limits/time"),
    "xpress": ("miprelstop", "timelimit"),
    "mosek": ("dparam.mio_tol_rel_gap", "dparam.mio_max_time"),
    "gams": ("optcr", "reslim"),
}
_GUROBI_LIMITS = {10: "solution limit", 15: "objective limit", 16: "work limit", 17: "memory limit"}
_CBC_REFUSALS = "No match for|matches for|Short match|is illegal|was provided for|Possible options"
# GAMS's solver statuses for its limits, and its model statuses of a point that is not final.
_GAMS_LIMITS = {2: "iteration limit", 3: "time limit", 5: "evaluation error limit"}
_GAMS_UNFINISHED = (6, 7, 9, 14)


@dataclass(frozen=True)
class Ending:
    status: Status
    message: str
    results: Any  # Pyomo's, not yet loaded into the instance


def call(solver: Any, instance: Any, choice: SolverChoice) -> Ending:
    """Within the time that the stopwatch has left."""
    if (seconds := stopwatch.seconds_left()) < inf and (names := stop_options(choice.name)):
        choice = replace(choice, options={names[1]: seconds, **choice.options})
    if choice.name == "gams":
        return _call_gams(solver, instance, choice)
    if choice.name.removeprefix("appsi_") == "cbc":
        return _call_cbc(solver, instance, choice)
    return _call(solver, instance, choice.log, **_passed(choice.options))


def stop_options(name: str) -> tuple[str, str] | None:
    """What the solver calls the relative gap and the time limit."""
    name = name.removeprefix("appsi_")
    return next((names for start, names in _STOP_OPTIONS.items() if name.startswith(start)), None)


def _passed(options: Mapping[str, Any]) -> dict[str, Any]:
    return {"options": dict(options)} if options else {}


def _call(solver: Any, instance: Any, log: bool, **keywords: Any) -> Ending:
    is_program, started = isinstance(solver, SystemCallSolver), monotonic()
    if is_program and (seconds := stopwatch.seconds_left()) < inf:
        solver._execute_command = partial(_execute, solver, seconds)
    try:
        results = solver.solve(instance, tee=log, load_solutions=False, **keywords)
    finally:
        vars(solver).pop("_execute_command", None)
    if is_program and (own := getattr(solver, "_last_solve_time", None)):
        stopwatch.current().leave_out(monotonic() - started - own)
    ended = results.solver.termination_condition
    message = " ".join(str(results.solver.message or "").replace("\\x3a", ":").split())
    if ended == Ended.licensingProblems:
        raise RuntimeError(f"license: {message}")
    status = _STATUSES.get(ended, Status.FAILED)
    # "Acceptable" is Ipopt's word for nearly converged.
    if "acceptable" in message.lower() or getattr(results.solver, "id", 0) in _DOUBTFUL:
        status = Status.FAILED
    if "gap limit reached" in message:  # SCIP's words, which Pyomo gives no status
        status = Status.OPTIMAL
    if not message or "undefined" in message:
        message = _LIMITS.get(ended, str(ended))
    if limit := _GUROBI_LIMITS.get(getattr(getattr(solver, "_solver_model", None), "Status", 0)):
        status, message = Status.LIMIT, f"{limit} reached"
    return Ending(status, message, results)


def _execute(solver: Any, seconds: float, command: Any) -> tuple[int, str]:
    """Pyomo's step, with a time limit. Its own breaks on a script whose child keeps the pipes."""
    started, place = monotonic(), {"env": command.env, "cwd": command.get("cwd")}
    with TemporaryFile("w+", errors="replace") as log:
        streams: dict[str, Any] = {"input": command.get("script"), "stdout": log, "stderr": log}
        try:
            done = subprocess.run(command.cmd, timeout=seconds, text=True, **place, **streams)
        except subprocess.TimeoutExpired as error:
            raise stopwatch.OutOfTimeError from error
        solver._last_solve_time = monotonic() - started
        log.seek(0)
        said = log.read()
    print(said, end="")  # which is shown only with --solver-log
    return done.returncode, said


def _call_cbc(solver: Any, instance: Any, choice: SolverChoice) -> Ending:
    """At a limit with no solution, Pyomo reports a failure, and CBC itself may say "infeasible"."""
    for name, value in choice.options.items():
        _check_cbc_option(solver.executable(), name, str(value))
    started = monotonic()
    ending = _call(solver, instance, choice.log, **_passed(choice.options))
    if ending.status is Status.OPTIMAL:
        return ending
    if stopped := re.search(r"Stopped on (\w+) limit|Exiting on maximum (\w+)", solver._log):
        limit = stopped[1] or stopped[2]
        return replace(ending, status=Status.LIMIT, message=f"{limit} limit reached")
    limits = [float(x) for name, x in choice.options.items() if name.lower().startswith("sec")]
    if any(0 <= limit <= monotonic() - started for limit in limits):
        return replace(ending, status=Status.LIMIT, message="time limit reached")
    return ending


@lru_cache(maxsize=64)
def _check_cbc_option(executable: str, name: str, value: str) -> None:
    """CBC passes over an option that it does not take, and solves."""
    command = [executable, f"-{name}", *[value] * bool(value.strip()), "-quit"]
    said = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True).stdout
    if refusal := re.search(f"(?m)^.*({_CBC_REFUSALS}).*$", said):
        cause = refusal[0].split(" - ?")[0].strip("< ;")
        raise InputError(f"CBC does not take the option {name}={value}: {cause}")


def _call_gams(solver: Any, instance: Any, choice: SolverChoice) -> Ending:
    """Pyomo lets the model status hide a limit, and deletes the listing that says what went wrong.

    The option `solver` names the subsolver, and any other becomes an `option` statement.
    """
    options = dict(choice.options)
    keywords = {"solver": options.pop("solver")} if "solver" in options else {}
    keywords["add_options"] = [f"option {name}={value};" for name, value in options.items()]
    with TemporaryDirectory(prefix="aaopf-gams-") as folder:
        keywords |= {"tmpdir": folder, "keepfiles": True, "put_results_format": "dat"}
        try:
            ending = _call(solver, instance, choice.log, **keywords)
        except (RuntimeError, OSError) as error:
            starred = re.findall(r"(?m)^\*\*\*+ +(\S.*)", _listing(folder))
            raise RuntimeError(" ".join(starred[:6]) or str(error)) from error
        listing = _listing(folder)
    found = (re.search(rf"\* {of} STATUS +(\d+) +(.*)", listing) for of in ("SOLVER", "MODEL"))
    of_solver, of_model = found
    if not (of_solver and of_model) or ending.status is Status.OPTIMAL:
        return ending
    message = of_model[2].strip().lower()
    if limit := _GAMS_LIMITS.get(int(of_solver[1])):
        return replace(ending, status=Status.LIMIT, message=f"{limit} reached, {message}")
    status = Status.FAILED if int(of_model[1]) in _GAMS_UNFINISHED else ending.status
    return replace(ending, status=status, message=f"{of_solver[2].strip().lower()}, {message}")


def _listing(folder: str) -> str:
    return "".join(path.read_text(errors="replace") for path in Path(folder).glob("*.lst"))
