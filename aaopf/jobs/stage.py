"""The job that solves one model with one .dat file."""

from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any, Unpack

import numpy as np
from pyomo.common.collections import ComponentMap
from pyomo.environ import Expression, Objective, Var, value

from aaopf import bundle
from aaopf.compat.copies import is_superseded
from aaopf.compat.masters import upgraded
from aaopf.dispatch.compiled import compile_opf
from aaopf.errors import InputError, NoSolutionError
from aaopf.inputs.dat.statements import read_dat
from aaopf.inputs.dat.study import blocks_of, origin_of
from aaopf.inputs.data.stage import with_assignments
from aaopf.interface.models import (
    add_penalties,
    build_instance,
    formulation_of,
    load_model,
    reported,
)
from aaopf.intervals.arithmetic import build_affine
from aaopf.intervals.contraction import solve_breaking_ties
from aaopf.intervals.pipeline import Clock
from aaopf.jobs.job import Inputs, log
from aaopf.options import Options, Place, checked, values
from aaopf.options.keywords import MilpKeywords, public
from aaopf.outputs.columns import Columns
from aaopf.outputs.marginals import marginal_table
from aaopf.outputs.result import Result
from aaopf.solvers.catalogue import solve_nlp
from aaopf.solvers.marginals import linear_marginals, marginals_of
from aaopf.solvers.milp import Milp, has_integers, stop_of
from aaopf.solvers.smoothness import non_smooth
from aaopf.solvers.status import Outcome, Status
from aaopf.study import FORMAT


@public
def solve(
    model: Place,
    data: Place | Sequence[Place | Mapping[str, Any]],
    *,
    out: Place | None = None,
    **options: Unpack[MilpKeywords],
) -> Result:
    """Solve one stage from its model and its data.

    The result has the tables `solution` and `marginals`. The affine model has nothing to solve, so
    its table is `forms`, which are evaluated.

    Args:
        model: a model file, such as models/opf.py.
        data: its .dat file, such as one in the folder stages/ of a study's results. In a list,
            mappings of values by name may follow it.
        out: a folder for the results. Without it, nothing is written.
    """
    given = checked("data", data, values.data)
    files = [each for each in given if not isinstance(each, Mapping)]
    if len(files) != 1 or not isinstance(files[0], str | PathLike):
        raise InputError("solve needs the path of one .dat file as its data")
    inputs, file = Inputs(model=model, data=files[0]), Path(files[0])
    chosen, clock, path = Options(**dict[str, Any](options)), Clock(), Path(model)
    with clock.timing("build"):
        abstract = upgraded(load_model(path, formulation_of(file)).clone())  # it may be imported
        if path.name == "commitment.py" and is_superseded(path.name, path.read_bytes()):
            abstract = load_model(bundle.MODELS / path.name)  # as the day that wrote the data did
        dat = read_dat(file, lambda name: None if abstract.component(name) is None else abstract)
        blocks = blocks_of(dat)
        blocks, origin = with_assignments(blocks, origin_of(dat, blocks), abstract, given)
        if hasattr(abstract, "measure"):
            instance, forms = build_affine(abstract, path, blocks, origin)
        else:
            instance, forms = build_instance(abstract, path, blocks, origin), None
    summary: dict[str, Any] = {"format": FORMAT, "job": "solve", "model": path.stem, "status": "ok"}
    with clock.timing("solve"), reported(path, origin):
        if forms:
            expressions = list(instance.component_data_objects(Expression))
            measures = np.array(
                [forms.measure(expression) for expression in expressions]
            ).T.tolist()
            columns = dict(zip(("centre", "total_deviation", "truncation"), measures, strict=True))
            tables = {"forms": _table(expressions, columns)}
        else:
            found, marginals = _optimise(instance, chosen, path)
            summary |= found
            parts = list(instance.component_data_objects((Var, Expression)))
            levels = [value(x, exception=False) for x in parts]
            tables = {
                "solution": _table(parts, {"value": levels}),
                "marginals": marginal_table(instance, marginals),
            }
    summary |= {"data": dict(origin.given)} if origin.given else {}
    summary |= {"seconds": clock.seconds, **inputs.provenance()}
    result = Result(summary, tables, {}, inputs.paths())
    if out is not None:
        result.write(out)
    return result


def _optimise(instance: Any, options: Options, path: Path) -> tuple[dict[str, Any], ComponentMap]:
    """The summary's entries, and the marginals. The instance is left at its solution."""
    objectives = list(instance.component_data_objects(Objective, active=True))
    if not objectives:
        raise InputError(f"{path}: the model has no objective, so there is nothing to solve")
    if has_integers(instance):
        return _optimise_integers(instance, options, path), linear_marginals(instance, options.milp)
    add_penalties(instance, path.parent)
    program = compile_opf(instance)
    if is_linear := program.first_nonlinear_row() is None:
        choice = options.lp
        outcome, objective = solve_breaking_ties(instance, choice)
    else:
        choice = options.nlp
        solution = solve_nlp(instance, program, choice)
        outcome = Outcome(solution.status, solution.iterations, solution.message)
    if outcome.status is not Status.OPTIMAL:
        raise NoSolutionError(
            f"{choice.name} found no solution of {path} ({outcome.status}: {outcome.message})."
            + non_smooth(instance)
        )
    if not (is_linear and objectives[0].active):
        objective = value(objectives[0].expr)  # without the penalties
    marginals = linear_marginals(instance, choice) if is_linear else marginals_of(program, solution)
    return {
        "solver": choice.name,
        "objective": objective,
        "iterations": outcome.iterations,
    }, marginals


def _optimise_integers(instance: Any, options: Options, path: Path) -> dict[str, Any]:
    name, outcome = options.milp_solver, Milp(instance, options.milp).solve(stop_of(options))
    if outcome.objective is None:
        raise NoSolutionError(
            f"{name} found no solution of {path} ({outcome.status}: {outcome.message})"
        )
    found = {key: getattr(outcome, key) for key in ("objective", "bound", "iterations")}
    if outcome.status is not Status.OPTIMAL:
        warning = f"{name} stopped early ({outcome.message}), so a better solution may exist"
        log.warning(warning)
        found |= {"status": "time_limit", "warnings": [warning]}
    return {"solver": name, **found}


def _table(components: list[Any], columns: Mapping[str, list[Any]]) -> Columns:
    indices = (component.index() for component in components)
    return {
        "component": [component.parent_component().name for component in components],
        "index": [" ".join(map(str, k)) if isinstance(k, tuple) else k for k in indices],
        **columns,
    }
