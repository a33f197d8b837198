"""From a solver's name to the solver."""

import shutil
from importlib.metadata import version
from pathlib import Path
from typing import Any

from pyomo.core import Var

from aaopf.errors import ComponentError, InputError
from aaopf.options import SolverChoice
from aaopf.solvers import embedded
from aaopf.solvers.external import ExternalNlp, NotInstalledError, PyomoSolver
from aaopf.solvers.ipopt import EmbeddedIpopt
from aaopf.solvers.program import NlpSolver, Program
from aaopf.solvers.status import Outcome

_EMBEDDED = {"ipopt": "casadi", "glpk": "swiglpk", "highs": "highspy"}
# The names that `aaopf solvers` looks for, each default first.
KNOWN = {
    "nlp": ("ipopt", "pounce", "knitroampl", "conopt", "snopt", "gams"),
    "lp": ("glpk", "highs", "gurobi", "cbc", "scip", "cplex_direct", "xpress", "mosek", "gams"),
    "milp": ("highs", "glpk", "gurobi", "cbc", "scip", "cplex_direct", "xpress", "mosek", "gams"),
}


def nlp_solver(instance: Any, program: Program, choice: SolverChoice) -> NlpSolver:
    if choice.name == "ipopt":
        return EmbeddedIpopt(program, choice.options, choice.log)
    return ExternalNlp(instance, program, choice)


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
    if name in (("ipopt",) if kind == "nlp" else embedded.NAMES):
        return f"embedded, from {_EMBEDDED[name]} {version(_EMBEDDED[name])}"
    if name in embedded.NAMES:
        raise InputError(f"{name} solves linear models only. Pass it as --lp-solver.")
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
