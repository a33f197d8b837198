"""The job that writes the models for other systems."""

from typing import Any, Literal, Unpack

import numpy as np
from pyomo.common.collections import ComponentMap
from pyomo.core import Objective, value

from aaopf.dispatch.context import OpfContext
from aaopf.dispatch.opf import Opf, Point
from aaopf.errors import InputError, NoSolutionError
from aaopf.files.folder import Writer, rendered
from aaopf.inputs.gdx import new_container
from aaopf.interface import table
from aaopf.interface.models import Model, reported
from aaopf.intervals.pipeline import find_centre, run_paper_stages
from aaopf.jobs.job import Job
from aaopf.jobs.replay import Replay
from aaopf.options import CaseInput, Place, TableInput, checked, values
from aaopf.options.keywords import ExchangeKeywords, public
from aaopf.outputs.export import SUFFIXES, export_file, fits, maximises
from aaopf.outputs.result import Result
from aaopf.solvers.marginals import marginals_of


@public
def export(
    case: CaseInput,
    *,
    format: str,
    out: Place,
    commit: bool = False,
    scenarios: "TableInput | Result | None" = None,
    scenario: int | None = None,
    start: Literal["flat", "case"] | None = None,
    **options: Unpack[ExchangeKeywords],
) -> Result:
    """Write the OPF and the contraction LP, with aaopf's solutions as their start values.

    The result's summary lists the `files`, and has each one's objective.

    Args:
        case: a network, as for `run`.
        format: "gams" or "nl" for any model; "lp" or "mps" for a linear one; "gdx" for the OPF's
            data and solution.
        out: the folder for the files.
        commit: write the commitment MILP of the periods of `ranges` in their place.
        scenarios: a study's result, its table `scenarios`, or the path of its scenarios.csv.
        scenario: write only the OPF, in the scenario of this number.
        start: "flat" or "case", for those start values in place of the solution.
    """
    checked("format", format, values.one_of(tuple(SUFFIXES)))
    if start is not None:
        checked("start", start, values.one_of(("flat", "case")))
    if format == "gdx":
        new_container()  # without the extra, fail before any solve
    if checked("commit", commit, values.switch):
        from aaopf.jobs.planning import Planning

        if (scenario, start) != (None, None):
            raise InputError("--scenario and --start are for the OPF, and not for --commit")
        planning = Planning("export", case, out, options)
        written, milp = _Export(planning.job, format), planning.build()
        written.warnings = planning.warnings
        written.add("commitment", milp, planning.solve(milp, planning.job.options).objective)
    else:
        job = Job("export", case, out, options)
        written = _Export(job, format)
        written.add_period(Replay(job, scenarios, scenario), start)
    return written.finish()


class _Export:
    def __init__(self, job: Job, format: str) -> None:
        self.warnings: list[str] = []
        self._job, self._format = job, format
        self._files: dict[str, Writer] = {}
        self._names: list[str] = []
        self._found: dict[str, Any] = {}

    def add(self, stage: str, instance: Model, objective: Any, marginals: Any = None) -> None:
        """The instance is written now, with the values that it holds."""
        job, format, known = self._job, self._format, marginals or ComponentMap()
        self._names.append(f"{stage}.{SUFFIXES[format]}")
        self._found[f"{stage}_objective"] = objective
        with reported(job.models.path(stage), job.study.origin):
            write = export_file(instance, stage, format, lambda member: known.get(member, 0.0))
            self._files |= rendered({self._names[-1]: write})
        if format == "mps" and maximises(instance):
            self.warnings.append("glpsol cannot read an MPS file that maximises; it reads LP")

    def add_period(self, replay: Replay, start: str | None) -> None:
        job, is_replay = self._job, replay.noise is not None
        has_lp = bool(job.study.symbols) and not is_replay and self._format != "gdx"
        job.require_room_for_slopes()
        with job.solving("nlp", "lp"):
            context, point = job.context(), None
            self.warnings += context.study.warnings
            has_opf = fits(context.opf.instance, self._format)
            if not (has_opf or has_lp):
                raise InputError(
                    f"{job.study.name}: the OPF is not linear, so --format {self._format} could "
                    "hold only the contraction LP, which needs uncertainty and takes no "
                    "--scenario. Try --formulation dc, or --format gams."
                )
            try:
                context, point = replay.solve(context)
            except NoSolutionError as error:
                if not has_opf:
                    raise
                values_of = "flat" if start == "flat" else "the case's"
                self.warnings.append(
                    f"only the OPF is exported, with {values_of} start values: {error}"
                )
                context = self._unsolved(context, replay)
            self._found |= {"scenario": replay.number, "start": start}
            self._found["cost"] = point and point.values[context.opf.layout["cost"]].item()
            if has_opf:
                self._add_opf(context.opf, point, replay, start)
            if point and has_lp:
                self._add_contraction(context, point, start)

    def _unsolved(self, context: OpfContext, replay: Replay) -> OpfContext:
        """A scenario with no solution still responds from the forecast, which must have one."""
        if replay.noise is None:
            return context
        return context.responding_to(find_centre(context, self._job.clock).solution)

    def _add_opf(self, opf: Opf, point: Point | None, replay: Replay, start: str | None) -> None:
        m, program, objective, marginals = opf.instance, opf.program, None, None
        if point:
            program.load(point.solution.z)
            objective = value(next(m.component_data_objects(Objective, active=True)))
        if point and not start:
            marginals = marginals_of(program, opf.with_multipliers(point.solution))
        else:
            noise = np.zeros(len(opf.study.symbols)) if replay.noise is None else replay.noise
            first = opf.flat_start() if start == "flat" else opf.case_start()
            program.load(program.at(first.z, noise))
        self.add("opf", m, objective, marginals)

    def _add_contraction(self, context: OpfContext, centre: Point, start: str | None) -> None:
        job, study = self._job, self._job.study
        paper = run_paper_stages(context, job.options, centre, job.clock)
        lp = job.models.build("contraction", paper.stage_data["contraction"], study.origin)
        for symbol, noise in zip(study.symbols, paper.contraction.noise.tolist(), strict=True):
            table.NOISE.of(lp)[symbol.key].set_value(0 if start else noise, skip_validation=True)
        self.warnings += paper.warnings
        self.add("contraction", lp, paper.contraction.objective)

    def finish(self) -> Result:
        found = {**self._found, "files": self._names, "warnings": self.warnings}
        return self._job.finish(self._job.summary(found), {}, self._files)
