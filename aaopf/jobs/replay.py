"""The one OPF that `opf` and `export` solve: at the forecast, or in a scenario of a study."""

from pathlib import Path

from aaopf.dispatch.context import OpfContext
from aaopf.dispatch.opf import Point
from aaopf.errors import InputError
from aaopf.inputs.tables.scenarios import read_scenario
from aaopf.intervals.centre import replay
from aaopf.intervals.pipeline import find_centre
from aaopf.jobs.job import Job
from aaopf.options import TableInput, checked, values
from aaopf.outputs.result import Result


class Replay:
    def __init__(
        self, job: Job, scenarios: "TableInput | Result | None", scenario: int | None
    ) -> None:
        if (scenario is None) != (scenarios is None):
            raise InputError("a replay needs both --scenario NUMBER and --scenarios FILE")
        self._job, self.number, self.noise = job, None, None
        if scenarios is not None:
            given = scenarios.scenarios if isinstance(scenarios, Result) else scenarios
            job.inputs["scenarios"] = given = checked("scenarios", given, values.table)
            self.number = checked("scenario", scenario, values.whole)
            table = given if values.is_frame(given) else Path(given)
            self.noise = read_scenario(table, self.number, job.intact.stated)

    def solve(self, context: OpfContext) -> tuple[OpfContext, Point]:
        """The point, and the context that holds there."""
        centre = find_centre(context, self._job.clock)
        if self.noise is None:
            return context, centre
        context = context.responding_to(centre.solution)
        return context, replay(context, centre, self.noise, f"scenario {self.number}")
