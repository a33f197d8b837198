"""The job that writes the models for other systems."""

from typing import Any, Unpack

from pyomo.core import Objective, value

from aaopf.errors import NoSolutionError
from aaopf.files.folder import Writer, rendered
from aaopf.interface.models import Model, reported
from aaopf.intervals.pipeline import find_centre, run_paper_stages
from aaopf.jobs.job import Job
from aaopf.options import CaseInput, Place, checked, values
from aaopf.options.keywords import ExchangeKeywords, public
from aaopf.outputs.export import FORMATS, export_file, maximises
from aaopf.outputs.result import Result

Solved = tuple[dict[str, Model], dict[str, Any]]  # the instances by stage, and keys of the summary


@public
def export(
    case: CaseInput,
    *,
    format: str,
    out: Place,
    commit: bool = False,
    **options: Unpack[ExchangeKeywords],
) -> Result:
    """Write the OPF and the contraction LP, with aaopf's solutions as their start values.

    The result's summary lists the `files`, and has each one's objective.

    Args:
        case: a network, as for `run`.
        format: "gams" or "nl" for any model; "lp" or "mps" for a linear one.
        out: the folder for the files.
        commit: write the commitment MILP of the periods of `ranges` in their place.
    """
    checked("format", format, values.one_of(tuple(FORMATS)))
    suffix, takes_nonlinear, _ = FORMATS[format]
    if checked("commit", commit, values.switch):
        from aaopf.jobs.planning import Planning

        planning = Planning("export", case, out, options)
        job, instances = planning.job, {"commitment": planning.build()}
        objective = planning.solve(instances["commitment"], job.options).objective
        found: dict[str, Any] = {"commitment_objective": objective, "warnings": planning.warnings}
    else:
        job = Job("export", case, out, options)
        instances, found = _solve_period(job, needs_lp=not takes_nonlinear)
        if not takes_nonlinear:
            del instances["opf"]
    files: dict[str, Writer] = {}
    for stage, instance in instances.items():
        with reported(job.models.path(stage), job.study.origin):
            files |= rendered({f"{stage}.{suffix}": export_file(instance, format)})
        if format == "mps" and maximises(instance):
            found["warnings"].append("glpsol cannot read an MPS file that maximises; it reads LP")
    names = [f"{stage}.{suffix}" for stage in instances]
    return job.finish(job.summary({**found, "files": names}), {}, files)


def _solve_period(job: Job, needs_lp: bool) -> Solved:
    study = job.study
    if needs_lp:
        job.require_uncertainty()
    job.require_room_for_slopes()
    found: dict[str, Any] = {}
    with job.solving("nlp", "lp"):
        context = job.context()
        opf, centre = context.opf, None
        instances, warnings = {"opf": opf.instance}, list(context.study.warnings)
        try:
            centre = find_centre(context, job.clock)
        except NoSolutionError as error:
            if needs_lp:
                raise
            warnings.append(f"only the OPF is exported, with the case's start values: {error}")
        if centre and study.sources:
            paper = run_paper_stages(context, job.options, centre, job.clock)
            lp = job.models.build("contraction", paper.stage_data["contraction"], study.origin)
            for symbol, noise in zip(study.symbols, paper.contraction.noise.tolist(), strict=True):
                lp.noise[symbol.key].set_value(noise, skip_validation=True)
            instances["contraction"] = lp
            warnings += paper.warnings
            found["contraction_objective"] = paper.contraction.objective
        _ = opf.instance
        opf.program.load(centre.solution.z if centre else opf.program.start)
        found["cost"] = centre and centre.values[opf.layout["cost"]].item()
        objective = next(opf.instance.component_data_objects(Objective, active=True))
        found["opf_objective"] = centre and value(objective)  # with the term that breaks ties
    return instances, {**found, "warnings": warnings}
