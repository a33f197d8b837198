"""The commitment MILP of a day by itself, for `export` and `solvers`."""

from collections.abc import Mapping, Sequence
from typing import Any

from aaopf.commitment.plan import Plan
from aaopf.commitment.planner import Planner
from aaopf.dispatch.context import OpfContext
from aaopf.errors import InputError
from aaopf.inputs.locks import Locks
from aaopf.inputs.periods import load_locked
from aaopf.interface.models import Model, Models, reported
from aaopf.jobs.day_inputs import bundled_day
from aaopf.jobs.job import Job
from aaopf.options import CaseInput, Options, Place
from aaopf.outputs.day_summary import describe_plan
from aaopf.solvers.milp import Milp, MilpOutcome, stop_of
from aaopf.study import Period
from aaopf.study.blocks import Block
from aaopf.workers.launch import open_executor


def plan_alone(
    periods: Sequence[Period], models: Models, options: Options, locks: Locks | None = None
) -> Plan:
    """Commit a day's units without the five stages."""
    context = OpfContext(periods[0].study, models, options)
    workers = min(options.worker_count, len(periods))
    with open_executor(context, workers, options.scheduler) as executor:
        planner = Planner(periods, context, executor, options, True, locks)
        planner.propose()
        return planner.finish()


class Planning:
    """Plans the day as `day --commit` does, but for the five stages, and keeps the final cuts."""

    def __init__(
        self, name: str, case: CaseInput, out: Place | None, options: Mapping[str, Any]
    ) -> None:
        given = {**options, **bundled_day(case, options)}
        given.pop("actuals", None)
        self.job = job = Job(name, case, out, given)
        if job.options.time is not None:
            raise InputError("--commit plans every period, so it cannot go with --time")
        with job.clock.timing("read"):
            periods, locks = load_locked(case, job.options, job.models, None, commit=True)
        job.study = periods[0].study
        with job.solving("nlp", "milp"), job.clock.timing("commitment"):
            plan = plan_alone(periods, job.models, job.options, locks)
        self.warnings = [*job.study.warnings, *plan.warnings, *describe_plan(plan)["alerts"]]
        self._blocks: Sequence[Block] = plan.blocks

    def build(self) -> Model:
        return self.job.models.build("commitment", self._blocks, self.job.study.origin)

    def solve(self, instance: Model, options: Options) -> MilpOutcome:
        with reported(self.job.models.path("commitment"), self.job.study.origin):
            return Milp(instance, options.milp).solve(stop_of(options))
