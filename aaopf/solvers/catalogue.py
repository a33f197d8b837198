"""From a solver's name to the solver."""

from contextlib import suppress
from importlib.metadata import version
from typing import Any

from aaopf.errors import InputError
from aaopf.options import SolverChoice
from aaopf.solvers.external import ExternalNlp, PyomoSolver
from aaopf.solvers.glpk import solve_with_glpk
from aaopf.solvers.ipopt import EmbeddedIpopt
from aaopf.solvers.program import NlpSolver, Program
from aaopf.solvers.status import Outcome

_EMBEDDED = {"ipopt": "casadi", "glpk": "swiglpk", "highs": "highspy"}
# The names that `aaopf solvers` looks for, each default first.
KNOWN = {
    "nlp": ("ipopt", "pounce", "knitroampl", "conopt", "snopt", "gams"),
    "lp": ("glpk", "highs", "gurobi", "cbc", "cplex_direct", "xpress", "mosek", "gams"),
    "milp": ("highs", "glpk", "gurobi", "cbc", "scip", "cplex_direct", "xpress", "mosek", "gams"),
}


def nlp_solver(instance: Any, program: Program, choice: SolverChoice) -> NlpSolver:
    if choice.name == "ipopt":
        return EmbeddedIpopt(program, choice.options, choice.log)
    return ExternalNlp(instance, program, choice)


def solve_lp(instance: Any, choice: SolverChoice) -> Outcome:
    """Solve a linear instance, and leave an optimal solution in its variables."""
    if choice.name == "glpk":
        return solve_with_glpk(instance, choice)
    return PyomoSolver(choice).solve(instance)


def version_of(kind: str, name: str) -> str:
    """The solver's version. Raises InputError, with advice, if it cannot be used."""
    if name == KNOWN[kind][0] or (kind, name) == ("milp", "glpk"):
        return f"embedded, from {_EMBEDDED[name]} {version(_EMBEDDED[name])}"
    if name in ("glpk", "highs") and kind == "nlp":
        raise InputError(f"{name} solves linear models only. Pass it as --lp-solver.")
    return PyomoSolver(SolverChoice(name)).version


def found(kind: str) -> dict[str, str]:
    versions = {}
    for name in KNOWN[kind]:
        with suppress(InputError):
            versions[name] = version_of(kind, name)
    return versions
