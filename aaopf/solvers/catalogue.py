"""From a solver's name to the solver."""

import re
import shutil
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

import casadi
from pyomo.core import Var

from aaopf.errors import ComponentError, InputError
from aaopf.options import SolverChoice
from aaopf.solvers import embedded, quadratic
from aaopf.solvers.external import ExternalNlp, NotInstalledError, PyomoSolver
from aaopf.solvers.ipopt import EmbeddedIpopt
from aaopf.solvers.program import Effort, NlpSolver, Program, Solution
from aaopf.solvers.status import Outcome, Status

AUTO = "auto"  # interior.py for warm starts, and Ipopt behind it
_EMBEDDED = {"ipopt": "casadi", "glpk": "swiglpk", "highs": "highspy"}
# The names that `aaopf solvers` looks for, each default first.
KNOWN = {
    "nlp": ("ipopt", "pounce", "knitroampl", "conopt", "snopt", "gams"),
    "lp": ("glpk", "highs", "gurobi", "cbc", "scip", "cplex_direct", "xpress", "mosek", "gams"),
    "milp": ("highs", "glpk", "gurobi", "cbc", "scip", "cplex_direct", "xpress", "mosek", "gams"),
}
_LIMIT_OPTION = re.compile("iter|time|lim$|limit$|seconds", re.IGNORECASE)


def nlp_solver(instance: Any, program: Program, choice: SolverChoice) -> NlpSolver:
    """For a program compiled from the instance, which must hold the same data at each solve."""
    if choice.name in (AUTO, "ipopt"):
        return EmbeddedIpopt(program, choice.options, choice.log, auto=choice.name == AUTO)
    if choice.name in quadratic.NAMES:
        return quadratic.QuadraticNlp(program, choice)
    return ExternalNlp(instance, program, choice)


def solve_nlp(instance: Any, program: Program, choice: SolverChoice) -> Solution:
    """Once, from the instance's own values. The last point is left in its variables."""
    solver = nlp_solver(instance, program, choice)
    start = Solution(Status.FAILED, program.complete(program.start))
    for effort in (Effort.PRECISE, Effort.PATIENT):
        if (solution := program.checked(solver.solve(start, effort))).solved:
            break
    program.load(solution.z)
    return solution


def preload(choice: SolverChoice) -> None:
    """Load an embedded solver's library, which would else count in the time of its first solve."""
    if choice.name in (AUTO, "ipopt"):
        casadi.has_nlpsol("ipopt")
    elif choice.name in embedded.NAMES:
        embedded.linear_solver(choice)


def reads_instance(choice: SolverChoice) -> bool:
    """Whether the solver goes by the Pyomo instance, and not by the program alone."""
    return choice.name not in (AUTO, "ipopt", *quadratic.NAMES)


def allows_own_method(choice: SolverChoice) -> bool:
    """Whether interior.py may be used. A solver that is named, or given options, does it all."""
    return choice.name == AUTO and not choice.options


def second_opinion(choice: SolverChoice, is_quadratic: bool = False) -> SolverChoice:
    """The solver of a problem that explains a failure, which a limit of the user's may have caused.

    Ipopt stands in for one that cannot take an objective that `is_quadratic`.
    """
    if choice.name == AUTO:
        return SolverChoice("ipopt" if choice.options else AUTO)
    if is_quadratic and choice.name in quadratic.LINEAR_ONLY:
        return SolverChoice("ipopt")
    kept = {key: x for key, x in choice.options.items() if not _LIMIT_OPTION.search(key)}
    return replace(choice, options=kept)


def solve_lp(instance: Any, choice: SolverChoice) -> Outcome:
    """Solve a linear instance, and leave an optimal solution in its variables."""
    for variable in instance.component_data_objects(Var):
        if not (variable.is_continuous() or variable.fixed):
            raise ComponentError(variable, "is discrete, but the model must be continuous")
    if choice.name in embedded.NAMES:
        return embedded.EmbeddedLinear(instance, choice).solve()
    return PyomoSolver(choice).solve(instance)


def version_of(kind: str, name: str) -> str:
    """The solver's version. Raises InputError, with advice, if it cannot be used."""
    if kind == "nlp" and name == AUTO:
        return f"aaopf's own method, and Ipopt from casadi {version('casadi')}"
    if name in (_EMBEDDED if kind == "nlp" else embedded.NAMES):
        return f"embedded, from {_EMBEDDED[name]} {version(_EMBEDDED[name])}"
    if name == AUTO:
        raise InputError(f"auto is an NLP solver. For --{kind}-solver, use highs or glpk.")
    return PyomoSolver(SolverChoice(name)).version


def found(kind: str) -> dict[str, str]:
    """The version of each solver that is installed, or why it cannot be used.

    The name `ipopt` means the embedded one, so an executable of that name goes by its path.
    """
    names, versions = list(KNOWN[kind]), {}
    if kind == "nlp" and (executable := shutil.which("ipopt")):
        names.insert(1, str(Path(executable).absolute()))
    for name in names:
        try:
            versions[name] = version_of(kind, name)
        except NotInstalledError:
            continue
        except InputError as error:
            versions[name] = str(error).splitlines()[0]
    return versions
