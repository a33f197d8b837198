"""Any solver that Pyomo can reach, by its name or by the path of an AMPL-style executable."""

import importlib
import io
import os
import re
import shutil
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, redirect_stdout, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from pyomo.environ import ConcreteModel, Constraint, Objective, SolverFactory, Suffix, Var
from pyomo.opt import SolverStatus
from pyomo.repn import generate_standard_repn

from aaopf.errors import AaopfError, InputError, silenced
from aaopf.options import SolverChoice
from aaopf.solvers import kkt
from aaopf.solvers.counts import count_solve
from aaopf.solvers.interfaces import call
from aaopf.solvers.linear import Answer, Linear, with_digits_restored
from aaopf.solvers.program import Effort, Program, Solution
from aaopf.solvers.status import Outcome, Status
from aaopf.study.blocks import Floats

_HOLDS = 1e-5  # relative to a constraint's largest term
# As for the embedded one. By default it passes a large bound by more than a solved point may.
_OF_IPOPT = {"bound_relax_factor": 1e-10}
# The extra that installs each, and Pyomo's name for the interface that needs no executable.
EXTRAS = {"gurobi": "gurobi_direct", "pounce": "pounce"}


class NotInstalledError(InputError):
    """Unlike a solver that is there but will not run, such as one without a licence."""


class DidNotRunError(InputError):
    """The solver ended in an error, and gave no result."""


class PyomoSolver:
    def __init__(self, choice: SolverChoice) -> None:
        self.choice = choice
        with self._explained():
            self._solver = _find(choice.name)

    @property
    def version(self) -> str:
        with suppress(Exception), self._explained():  # not every solver can say
            return ".".join(map(str, self._solver.version()[:3]))
        return "unknown"

    def solve(self, instance: Any) -> Outcome:
        """Solve the instance, and leave an optimum or a MILP's incumbent in its variables."""
        outcome = self._solve(instance, load=True)
        if outcome.status is not Status.UNBOUNDED:
            return outcome
        # There is no optimum. The model is unbounded only if it has a solution at all.
        with _without_objective(instance):
            check = self._solve(instance, load=False)
        if check.status is Status.OPTIMAL:
            return replace(outcome, message="the objective has no bound")
        if check.status in (Status.INFEASIBLE, Status.UNBOUNDED):
            return replace(check, status=Status.INFEASIBLE)
        return check

    def _solve(self, instance: Any, load: bool) -> Outcome:
        with (
            self._explained(),
            nullcontext() if self.choice.log else redirect_stdout(io.StringIO()),
        ):
            ending = call(self._solver, instance, self.choice)
            if load and ending.status is Status.OPTIMAL:
                instance.solutions.load_from(ending.results)
            elif load and ending.status is Status.LIMIT:
                _load_incumbent(instance, ending.results)
        return Outcome(ending.status, self._iterations(), ending.message)

    def _iterations(self) -> int | None:
        native: Any = getattr(self._solver, "_solver_model", None)
        if hasattr(native, "getInfo"):
            return int(native.getInfo().simplex_iteration_count)
        if hasattr(native, "IterCount"):
            return int(native.IterCount)
        counted = re.search(
            r"Number of Iterations\.*:\s*(\d+)", getattr(self._solver, "_log", "") or ""
        )
        return int(counted[1]) if counted else None

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            with silenced("pyomo"):
                yield
        except (AaopfError, MemoryError):
            raise
        except Exception as error:  # each solver has its own kinds
            log = getattr(getattr(self, "_solver", None), "_log", None) or ""
            raise DidNotRunError(advice(self.choice.name, f"{error} {log[-300:]}")) from error


@contextmanager
def _without_objective(instance: Any) -> Iterator[None]:
    objective = next(instance.component_data_objects(Objective, active=True))
    own, objective.expr = objective.expr, 0.0
    try:
        yield
    finally:
        objective.expr = own


def _load_incumbent(instance: Any, results: Any) -> None:
    """A MILP that stops early returns a solution, or else any point, which is left out."""
    variables = [each for each in instance.component_data_objects(Var) if not each.fixed]
    integers = [each for each in variables if not each.is_continuous()]
    if not (integers and any(solution.variable for solution in results.solution)):
        return
    before = [each.value for each in variables]
    results.solver.status = SolverStatus.ok  # Pyomo loads nothing after what it takes for an error
    instance.solutions.load_from(results)
    is_whole = all(abs(x - round(x)) <= _HOLDS for x in (each.value or 0 for each in integers))
    if not (
        is_whole and all(map(_holds, instance.component_data_objects(Constraint, active=True)))
    ):
        for variable, number in zip(variables, before, strict=True):
            variable.set_value(number, skip_validation=True)


def _holds(constraint: Any) -> bool:
    terms = generate_standard_repn(constraint.body)
    pairs = zip(terms.linear_coefs, terms.linear_vars, strict=True)
    size = max([1, *(abs(a * (x.value or 0)) for a, x in pairs)])
    return constraint.body(exception=False) is None or constraint.slack() >= -_HOLDS * size


def advice(name: str, complaint: str) -> str:
    """What a user can do about a solver that would not run."""
    said = " ".join(complaint.split())[:400]
    if re.search("too large|size.limited|size limit|(demo|community).* limit", said, re.IGNORECASE):
        remedy = "The model is over the size limit of its licence. Get a full licence, or use"
    elif re.search("licen[sc]", said, re.IGNORECASE):
        remedy = "It has no valid licence. Install one, or use"
    else:
        remedy = "Check its options and that it takes this kind of model, see --solver-log, or use"
    return f"solver {name} did not run: {said}\n{remedy} an embedded one (ipopt, glpk or highs)."


def _find(name: str) -> Any:
    if os.sep in name or "/" in name:
        if not shutil.which(name):
            raise InputError(f"solver {name}: there is no executable at this path")
        solver = SolverFactory("asl", executable=str(Path(name).absolute()))
        solver.options["solver"] = Path(name).stem
        return solver
    if name.startswith("pounce"):
        with suppress(ImportError):
            importlib.import_module("pyomo_pounce")
    with suppress(ImportError), redirect_stdout(io.StringIO()):
        solver = SolverFactory(_interface(name))
        if solver.available(exception_flag=False):
            return solver
        if "gurobi" in name:
            with importlib.import_module("gurobipy").Env(params={"OutputFlag": 0}):
                pass  # Pyomo does not say why it is unavailable, and Gurobi's own error does
    if name in EXTRAS:
        remedy = f'Run `pip install ".[{name}]"` in the aaopf folder.'
    elif name in SolverFactory:
        remedy = "Install it with its licence, and put its executable on PATH."
    else:
        remedy = "Pyomo knows no such name. Give the path of an AMPL-style executable instead."
    raise NotInstalledError(
        f"solver {name} is not available. {remedy} `aaopf solvers` lists those found."
    )


def _interface(name: str) -> str:
    """Pyomo's plain interface to the solver. Its persistent ones only add a way to edit a model."""
    plain = {"appsi_cbc": "cbc", "appsi_ipopt": "ipopt", "appsi_cplex": "cplex_direct"} | EXTRAS
    return plain.get(name, re.sub("_persistent$", "_direct", name))


class ExternalNlp:
    """A Pyomo solver on the instance that a program was compiled from."""

    def __init__(self, instance: Any, program: Program, choice: SolverChoice) -> None:
        if Path(choice.name).name.removeprefix("appsi_").startswith(("ipopt", "pounce")):
            choice = replace(choice, options={**_OF_IPOPT, **choice.options})
        self._instance, self._program, self._solver = instance, program, PyomoSolver(choice)
        if instance.component("dual") is None:
            instance.dual = Suffix(direction=Suffix.IMPORT)

    def solve(self, start: Solution, effort: Effort) -> Solution:
        program, duals = self._program, self._instance.dual
        if program.is_contradictory:
            return Solution(Status.INFEASIBLE, start.z, message="its limits contradict")
        count_solve(self._solver.choice.name)
        program.load(start.z)
        duals.clear()
        with program.imposed():
            outcome = self._solver.solve(self._instance)
        z = program.complete(np.clip(program.read(), program.lower, program.upper))
        solution = Solution(outcome.status, z, None, None, outcome.iterations, outcome.message)
        if not (solution.solved and duals):
            return solution
        multipliers = program.multipliers_from(lambda component: duals.get(component) or 0.0)
        multipliers[_idle_halves(program, z)] = 0
        signed = kkt.with_multipliers(program, replace(solution, row_multipliers=multipliers))
        return signed or solution


def _idle_halves(program: Program, z: Floats) -> list[int]:
    """A range whose limits move is two rows with one dual, which is that of the tighter row."""
    values, rows = program.functions.values(z), defaultdict(list)
    room = np.minimum(values - program.row_lower, program.row_upper - values)
    for each in program.statements:
        rows[id(each.component)].append(each.row)
    return [max(pair, key=room.item) for pair in rows.values() if len(pair) > 1]


class ExternalLinear:
    """A Pyomo solver on the matrices of an LP or QP. It takes no start and no gap."""

    def __init__(self, choice: SolverChoice) -> None:
        self._solver = PyomoSolver(choice)

    def solve(self, problem: Linear, gap: float, seconds: float, start: Floats | None) -> Answer:
        m = _as_model(problem)
        outcome = self._solver.solve(m)
        if outcome.status is not Status.OPTIMAL:
            return Answer(outcome.status, outcome.iterations, outcome.message, None)
        x = np.clip([each.value or 0.0 for each in m.x.values()], problem.lower, problem.upper)
        x, duals = with_digits_restored(problem, x), np.zeros(len(problem.row_lower))
        for row, constraint in m.rows.items():
            duals[row] = m.dual.get(constraint) or 0.0
        given = duals if m.dual else None
        return Answer(outcome.status, outcome.iterations, outcome.message, x, duals=given)


def _as_model(problem: Linear) -> Any:
    m, matrix = ConcreteModel(), problem.matrix
    m.x = Var(range(len(problem.costs)), bounds=lambda _, k: (problem.lower[k], problem.upper[k]))

    def weighted(columns: Any, sizes: Any) -> Any:
        return sum(a * m.x[k] for k, a in zip(columns.tolist(), sizes.tolist(), strict=True))

    def row(_: Any, k: int) -> Any:
        entries = slice(*matrix.indptr[k : k + 2])
        lower, upper = problem.row_lower[k], problem.row_upper[k]
        body = weighted(matrix.indices[entries], matrix.data[entries]) + 0 * m.x[0]
        return body == lower if lower == upper else (lower, body, upper)

    cost = problem.constant + weighted(np.arange(len(problem.costs)), problem.costs)
    if problem.hessian is not None:
        square = problem.hessian.tocoo()
        entries = zip(square.row.tolist(), square.col.tolist(), square.data.tolist(), strict=True)
        cost += sum(size / 2 * m.x[i] * m.x[j] for i, j, size in entries)
    m.rows = Constraint(range(matrix.shape[0]), rule=row)
    m.objective = Objective(expr=cost)
    m.dual = Suffix(direction=Suffix.IMPORT)
    return m
