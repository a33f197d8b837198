"""The jobs that solve a case: run, montecarlo and opf."""

from functools import partial
from typing import Unpack

import numpy as np

from aaopf.compat import checkpoints
from aaopf.compat.solvers import nlp_solver_in_key
from aaopf.dispatch.context import OpfContext
from aaopf.dispatch.requirements import held_reserves
from aaopf.errors import InputError, NoSolutionError
from aaopf.files import limits
from aaopf.files.folder import text_writer
from aaopf.interface import table
from aaopf.interface.instances import opf_blocks
from aaopf.intervals.montecarlo import Tally
from aaopf.intervals.pipeline import Sampling, run_monte_carlo, run_study
from aaopf.jobs.against import Against
from aaopf.jobs.job import Job, log
from aaopf.jobs.proof import Proving
from aaopf.jobs.replay import Replay
from aaopf.multiperiod.stored_energy import with_stored_energy
from aaopf.options import CaseInput, Place, TableInput, checked, values
from aaopf.options.keywords import OpfKeywords, RunKeywords, SampleKeywords, public
from aaopf.outputs import run_tables
from aaopf.outputs.operating_point import operating_tables
from aaopf.outputs.outages import describe_outages, outage_table, reserve_up
from aaopf.outputs.report.page import report_lines
from aaopf.outputs.requirements import requirement_tables, with_requirements
from aaopf.outputs.result import Result, stage_files
from aaopf.outputs.summary import describe_findings, describe_point
from aaopf.security.checks import Security
from aaopf.security.outage import OutageResult
from aaopf.study.blocks import Floats, Table
from aaopf.workers.checkpoint import Checkpoint, fingerprint
from aaopf.workers.launch import open_executor


@public
def run(
    case: CaseInput,
    *,
    out: Place | None = None,
    compare: int = 0,
    seed: int = 0,
    **options: Unpack[RunKeywords],
) -> Result:
    """Find the interval of every quantity, and the reserves, for one period.

    The result has the tables `intervals`, `scenarios`, `drivers`, `limits` and `affine`. Check
    that its `summary["status"]` is "ok" before you use `summary["reserve_up_mw"]`. An option that
    names a table takes a path or a DataFrame, and a percentage is 5 or "5%".

    Args:
        case: "ieee30" or "pegase1354"; the path of a .m, .mat, .dat, .raw or pandapower .json
            file; or a pandapower net or a MATPOWER or PYPOWER dictionary.
        out: a folder for the results. Without it, nothing is written.
        compare: add this many Monte Carlo samples, and the table `comparison`.
        seed: the samples' seed.
    """
    return study_period(Job("run", case, out, options), compare, seed)


def study_period(job: Job, compare: int = 0, seed: int = 0) -> Result:
    job.require_uncertainty()
    job.require_room_for_slopes()
    sampling, checkpoint = _sampling(job, compare, seed) if compare else (None, None)
    with job.solving("nlp", "lp"):
        context = job.context()
        proving = Proving(job, context)
        findings = run_study(context, job.options, sampling, job.clock)
        proving.prove_run(findings.centre)
        checked_outages, solves, kept = _check_outages(job, context)
    assert findings.paper
    outages, worst = outage_table(checked_outages, len(findings.scenarios))
    described = describe_findings(findings)
    described |= dict.fromkeys(["outages", "outage_reserve_up_mw"])
    found = {
        "intervals": with_stored_energy(run_tables.intervals(findings), context),
        "scenarios": run_tables.scenarios(findings.study, [*findings.scenarios, *worst]),
        "drivers": run_tables.drivers(findings),
        "limits": run_tables.limits(findings),
        "affine": run_tables.affine_forms(findings),
    }
    if checked_outages:
        found["outages"] = outages
        described["outages"] = describe_outages(outages, job.study)
        described["outage_reserve_up_mw"] = reserve_up(checked_outages)
        described["opf_solves"] += solves
        described["intact_status"] = described["status"]
        if worst:
            described["status"] = "insecure"
    reserves = held_reserves(context, findings.centre)
    found |= requirement_tables(reserves)
    described = with_requirements(described, reserves)
    proving.add_to(described, found)
    summary = job.summary(described)
    if compare:
        found["comparison"] = run_tables.comparison(findings)
    files = stage_files(job.study.name, {**findings.paper.stage_data, **proving.stage_data})
    files["report.html"] = text_writer(partial(report_lines, summary, found))
    result = job.finish(summary, found, files)
    for each in (checkpoint, kept):
        if each:
            each.discard()
    return result


def _check_outages(
    job: Job, context: OpfContext, at: Floats | None = None
) -> tuple[list[OutageResult], int, Checkpoint | None]:
    """The results, the number of solves, and where they are kept until the job has finished."""
    study, options = job.study, job.options
    if not study.outages or study.outage:
        return [], 0, None
    kept = Checkpoint(job.out, "run", _key(job))
    for warning in kept.others():
        log.warning(warning)
    with (
        job.clock.timing("outages"),
        open_executor(context, options.worker_count, options.scheduler) as executor,
    ):
        security = Security(context.study, executor, kept)
        with job.telling_what_is_kept(lambda: {"outage": security.finished}):
            return security.check([context.state], at=at)[0], security.solves, kept


@public
def montecarlo(
    case: CaseInput,
    *,
    out: Place | None = None,
    samples: int = 3000,
    seed: int = 0,
    **options: Unpack[SampleKeywords],
) -> Result:
    """Solve uniform samples of the range, and give their extremes.

    The result has the tables `intervals` and `scenarios`. Samples fall short of the true range, so
    set reserves by `run`.

    Args:
        case: a network, as for `run`.
        out: a folder for the results. With it, an interrupted run resumes.
        samples: how many to solve.
        seed: their seed.
    """
    job = Job("montecarlo", case, out, options)
    job.require_uncertainty()
    if job.study.outages and not job.study.outage:
        log.warning("montecarlo does not check the outages of a list. `run` does.")
    sampling, checkpoint = _sampling(job, samples, seed)
    with job.solving("nlp"):
        findings = run_monte_carlo(job.context(), job.options, sampling, job.clock)
    found = {
        "intervals": run_tables.intervals(findings),
        "scenarios": run_tables.scenarios(findings.study, findings.scenarios),
    }
    result = job.finish(job.summary(describe_findings(findings)), found, {})
    checkpoint.discard()
    return result


def _sampling(job: Job, samples: int, seed: int) -> tuple[Sampling, Checkpoint]:
    samples, seed = checked("samples", samples, values.whole), checked("seed", seed, values.whole)
    if samples < 1 or seed < 0:
        raise InputError("the number of samples must be 1 or more, and the seed 0 or more")
    size = samples * max(len(job.study.symbols), 50)
    limits.require_within(
        size, limits.SAMPLES_TIMES_SYMBOLS, "samples times symbols", job.study.name
    )
    checkpoint = Checkpoint(job.out, "montecarlo", _key(job, job.options.track, samples, seed))
    checkpoints.take_over_samples(job, samples, seed, checkpoint)
    for warning in checkpoint.others():
        log.warning(warning)

    def load() -> Tally | None:
        return Tally(**saved) if (saved := checkpoint.load_arrays("tally")) else None

    def save(tally: Tally) -> None:
        checkpoint.save_arrays("tally", vars(tally))

    return Sampling(samples, seed, load, save), checkpoint


def _key(job: Job, *more: object) -> str:
    solving = job.own_models, nlp_solver_in_key(job.options), job.options.nlp_options
    return fingerprint(job.state, solving, *more)


@public
def opf(
    case: CaseInput,
    *,
    out: Place | None = None,
    scenarios: "TableInput | Result | None" = None,
    scenario: int | None = None,
    against: "Place | Result | None" = None,
    **options: Unpack[OpfKeywords],
) -> Result:
    """Solve one OPF: at the forecast, or in a scenario that a study found.

    The result has the tables `buses`, `generators`, `branches` and `marginals`, and `outages`
    where some are listed. To replay a scenario, give the case and the uncertainty of its study.

    Args:
        case: a network, as for `run`.
        out: a folder for the results. Without it, nothing is written.
        scenarios: a study's result, its table `scenarios`, or the path of its scenarios.csv.
        scenario: the number of the scenario to replay.
        against: another system's solution, to judge in this model: a GDX file, a solved MATPOWER
            case, a results folder or a result. The verdict is in `summary["against"]`.
    """
    job = Job("opf", case, out, options)
    job.keeps_base = against is not None  # another system's p.u. are on the case's base
    replay = Replay(job, scenarios, scenario)
    study, noise, scenario = job.study, replay.noise, replay.number
    with job.solving("nlp"):
        intact = job.context()
        other = None if against is None else Against(job, intact, against)
        try:
            context, point = replay.solve(intact)
        except NoSolutionError as error:
            if other and noise is None:
                raise other.explain(error, intact) from None
            raise
        reserves = held_reserves(context, point) if noise is None else []
        found = {**operating_tables(context.opf, point), **requirement_tables(reserves)}
        at = np.zeros(len(study.symbols)) if noise is None else noise
        checked_outages, solves, kept = _check_outages(job, intact, at)
        summary, stages = describe_point(context.opf, point, scenario or 0), {}
        if other:
            stages["against"] = other.add_to(summary, context, point.solution)
    stages["opf"] = data = opf_blocks(context.state, job.models)
    if noise is not None:
        data.append(Table([symbol.key for symbol in study.symbols], {table.NOISE: noise.tolist()}))
    summary |= {"scenario": scenario, "opf_solves": (1 if noise is None else 2) + solves}
    if checked_outages:
        outages, failing = outage_table(checked_outages, 0)
        found["outages"] = {**outages, "scenario": [scenario] * len(checked_outages)}
        summary["outages"] = describe_outages(found["outages"], study)
        summary["intact_status"] = summary["status"]
        summary["status"] = "insecure" if failing else summary["status"]
    summary = with_requirements(summary, reserves)
    result = job.finish(job.summary(summary), found, stage_files(study.name, stages))
    if kept:
        kept.discard()
    return result
