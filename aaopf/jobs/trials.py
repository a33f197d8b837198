"""One row of a comparison: one solver on one problem."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from math import inf
from statistics import median
from typing import Any

import numpy as np

from aaopf.dispatch.context import OpfContext
from aaopf.dispatch.opf import Opf
from aaopf.errors import InputError, NoSolutionError
from aaopf.interface.models import DEFAULT_FORMULATION, Models
from aaopf.intervals.contraction import contract, paper_intervals
from aaopf.intervals.pipeline import Clock, Findings, run_study
from aaopf.jobs.experiment import Row
from aaopf.options import Options, SolverChoice
from aaopf.outputs.run_tables import to_user_units
from aaopf.solvers import catalogue, quadratic
from aaopf.solvers.convexity import is_convex
from aaopf.solvers.external import DidNotRunError, NotInstalledError
from aaopf.solvers.program import Effort, Solution
from aaopf.solvers.stopwatch import OutOfTimeError, current, timed
from aaopf.study.blocks import Floats
from aaopf.study.state import State

_RELAXATION, _RELAXED = "soc", ("rectangular", "polar", "soc")
_BOUND_TIMES = 10  # the relaxation may take so many times the limit of a solve
# Ipopt's own defaults, which other solvers share. A study is content with less.
_IPOPT_DEFAULTS = {"tol": 1e-8, "max_iter": 3000}


@dataclass(frozen=True)
class Problem:
    """One case in one formulation."""

    state: State
    models: Models
    options: Options

    def context(self, **changes: Any) -> OpfContext:
        return OpfContext(self.state, self.models, replace(self.options, **changes))


@dataclass(frozen=True)
class Trial:
    kind: str  # "nlp" or "lp"; or "bound", for the relaxation that bounds the cost
    problem: str
    choice: SolverChoice


@dataclass
class Bench:
    """What the trials share. A worker keeps the OPF that it built last."""

    problems: dict[str, Problem]
    start: str
    repeats: int
    time_limit: float
    _built: dict[str, Opf] = field(default_factory=dict)

    def opf(self, problem: str) -> Opf:
        if problem not in self._built:
            self._built = {problem: self.problems[problem].context().opf}
        return self._built[problem]


def run_trial(bench: Bench, trial: Trial) -> Row:
    if trial.kind == "bound":
        return repeated(lambda: _bound(bench, trial), 1, _BOUND_TIMES * bench.time_limit)
    solve = _with_nlp if trial.kind == "nlp" else _with_lp
    return attempted(trial.kind, trial.choice, lambda: solve(bench, trial))


def attempted(kind: str, choice: SolverChoice, solve: Callable[[], Row]) -> Row:
    """The row of a solver, also of one that cannot run."""
    row: Row = {}
    try:
        row["version"] = catalogue.version_of(kind, choice.name)
        catalogue.preload(choice)
        return row | solve()
    except (InputError, NoSolutionError) as error:
        status = "failed" if isinstance(error, DidNotRunError | NoSolutionError) else "refused"
        if not row or isinstance(error, NotInstalledError) or "licence" in str(error):
            status = "unavailable"
        row["is_beyond_solver"] = isinstance(error, quadratic.NotQuadraticError)
        return row | {"status": status, "message": " ".join(str(error).split())}


def repeated(solve: Callable[[], Row], repeats: int, limit: float = inf) -> Row:
    """With the median of the times. What is not solved is not repeated."""
    times = []
    for _ in range(repeats):
        with timed(limit) as watch:
            try:
                row = solve()
            except OutOfTimeError:
                row = {}
            times.append(watch.seconds)
        if not row or times[-1] > limit:
            row = {"status": "limit", "message": f"the time limit of {limit:g} s was reached"}
        if row["status"] != "optimal":
            break
    return row | {"seconds": float(f"{median(times):.4g}")}


def _with_nlp(bench: Bench, trial: Trial) -> Row:
    """The OPF at the forecast. With sources, the time is then that of the whole study."""
    opf, problem, choice = bench.opf(trial.problem), bench.problems[trial.problem], trial.choice
    start = opf.flat_start() if bench.start == "flat" else opf.case_start()
    is_study = bool(opf.study.symbols)
    row = repeated(
        lambda: _one_opf(opf, choice, start), 1 if is_study else bench.repeats, bench.time_limit
    )
    if is_study and row["status"] == "optimal":
        context = problem.context(nlp_solver=choice.name, nlp_options=choice.options)
        context.build()  # built before the clock starts
        study = repeated(lambda: _study(context, problem.options), bench.repeats, bench.time_limit)
        row = row | study if study["status"] == "optimal" else study
    return row | {"is_maximum": opf.program.sense < 0}


def _one_opf(opf: Opf, choice: SolverChoice, start: Solution) -> Row:
    """With every limit in from the start, and nothing kept from an earlier solve."""
    program = replace(opf.program, lazy=np.zeros_like(opf.program.lazy), ipopt_set_ups={})
    if choice.name in (catalogue.AUTO, "ipopt"):
        choice = replace(choice, options={**_IPOPT_DEFAULTS, **choice.options})
    start = replace(start, z=program.at(start.z, np.zeros(len(program.parameters))))
    solver = catalogue.nlp_solver(opf.instance, program, choice)
    current().leave_out(current().seconds)
    solution = program.checked(solver.solve(start, Effort.PATIENT))
    row: Row = {"status": str(solution.status), "iterations": solution.iterations}
    if not np.array_equal(solution.z, start.z) or solution.solved:
        beyond = np.maximum(program.lower - solution.z, solution.z - program.upper)
        violation = max(program.row_violations(solution.z).max(), beyond.max())
        row["max_violation"] = float(f"{violation:.3g}") if violation < inf else None
    if not solution.solved:
        return row | {"message": solution.message}
    cost = opf.total("cost", solution)
    return row | {"objective": cost, "bound": cost if choice.name in quadratic.NAMES else None}


def _study(context: OpfContext, options: Options) -> Row:
    chosen = {name: getattr(context.options, name) for name in ("nlp_solver", "nlp_options")}
    findings = run_study(context, replace(options, **chosen), None, Clock())
    unsolved = sum(each.status != "optimal" for each in findings.scenarios)
    return {
        "status": "optimal",
        "intervals": _intervals(findings, findings.intervals),
        "message": f"{unsolved} scenarios were not solved" if unsolved else None,
    }


def _with_lp(bench: Bench, trial: Trial) -> Row:
    problem = bench.problems[trial.problem]
    findings = run_study(problem.context(), replace(problem.options, max_solves=1), None, Clock())
    paper = findings.paper
    assert paper

    def solve() -> Row:
        data = paper.stage_data["contraction"]
        solved = contract(findings.study, problem.models, data, trial.choice)
        ends = paper_intervals(paper.expansion, solved, findings.layout, findings.centre.values)
        return {
            "status": str(solved.outcome.status),
            "objective": solved.objective,
            "bound": solved.objective,
            "iterations": solved.outcome.iterations,
            "intervals": _intervals(findings, ends),
        }

    return repeated(solve, bench.repeats, bench.time_limit)


def _intervals(findings: Findings, ends: Floats) -> dict[str, list[Any]]:
    """The ends of those in per unit, each with the size and the name of the user's unit."""
    layout = findings.layout
    sizes = to_user_units(findings, np.ones(len(layout.keys))).tolist()
    return {
        f"{quantity} {element}": [*pair, size, layout.quantities[quantity].unit]
        for (quantity, element), pair, size in zip(layout.keys, ends.T.tolist(), sizes, strict=True)
        if quantity not in ("cost", "price")
    }


def relaxation_of(problem: Problem) -> Problem | None:
    """The same problem in the SOC formulation, if that relaxes its own."""
    if (problem.state.study.formulation or DEFAULT_FORMULATION) not in _RELAXED:
        return None
    try:
        models = problem.models.in_formulation(_RELAXATION)
    except InputError:
        return None
    study = replace(problem.state.study, formulation=_RELAXATION)
    options = replace(problem.options, formulation=_RELAXATION, track=())
    return Problem(replace(problem.state, study=study), models, options)


def _bound(bench: Bench, trial: Trial) -> Row:
    """A local optimum is a bound only if the model's edits leave the relaxation convex."""
    opf = bench.opf(trial.problem)
    if not is_convex(opf.instance):
        return {"status": "refused"}
    row = _one_opf(opf, trial.choice, opf.case_start())
    return {"status": row["status"], "bound": row.get("objective")}
