"""Hand a day's periods to the workers, and study none of them twice."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from aaopf.commitment.plan import Plan, Unserved
from aaopf.horizon.checkpoint import DayCheckpoint
from aaopf.horizon.period import Actuals, Studied, study_period
from aaopf.options import Options
from aaopf.outputs.checkpoint import fingerprint
from aaopf.outputs.day_wording import sentence
from aaopf.study import Period
from aaopf.study.blocks import Floats
from aaopf.workers.executor import Executor
from aaopf.workers.progress import progress


@dataclass(frozen=True)
class SolvedDay:
    periods: Sequence[Period]  # with the units on that the plan chose, if there is one
    studied: Sequence[Studied]
    plan: Plan | None
    solves: int
    resumed: int  # periods that an earlier run had finished


class Schedule:
    """The executor's context is a OpfContext of any of the periods. `actuals` go by time."""

    def __init__(
        self,
        executor: Executor,
        options: Options,
        actuals: Mapping[str, Actuals],
        checkpoint: DayCheckpoint,
    ) -> None:
        self._executor, self._options = executor, options
        self._actuals, self._checkpoint = actuals, checkpoint
        self._known: dict[str, Studied] = {}
        self.resumed = self.solves = 0

    @property
    def finished(self) -> int:
        return len(self._known)

    def study(self, periods: Sequence[Period]) -> list[Studied]:
        names = [_name(period) for period in periods]
        for name in set(names) - self._known.keys():
            if kept := self._checkpoint.load(name):
                self._note(name, kept)
                self.resumed += 1
        due = [k for k, name in enumerate(names) if name not in self._known]
        tasks = [(periods[k], self._actuals.get(periods[k].time), self._options) for k in due]
        with progress("Studying", len(names), len(names) - len(due), "period") as advance:
            for position, studied in self._executor.run(study_period, tasks):
                self._checkpoint.save(names[due[position]], studied)
                self._note(names[due[position]], studied)
                advance(1)
        return [self._known[name] for name in names]

    def unserved(self, periods: Sequence[Period]) -> list[list[Floats]]:
        """What the five stages find against a commitment, as the planner asks for it."""
        return [list(map(np.array, studied.unserved)) for studied in self.study(periods)]

    def _note(self, name: str, studied: Studied) -> None:
        self._known[name] = studied
        self.solves += studied.summary.get("opf_solves", 0) + (studied.outcome is not None)


def with_findings_of(plan: Plan, studied: Sequence[Studied]) -> list[Studied]:
    """The planner may know of a failure that the five stages missed, or a worse one."""
    failures = {each.time: each for each in plan.unserved}
    pairs = zip(plan.periods, studied, strict=True)
    return [_failing(s, failures[p.time]) if p.time in failures else s for p, s in pairs]


def _failing(studied: Studied, failure: Unserved) -> Studied:
    summary, intervals = dict(studied.summary), dict(studied.intervals)
    if studied.status in ("ok", "not_converged"):
        summary["status"] = "partly_infeasible" if failure.shed_mw is None else "sheds_load"
        summary["cause"] = sentence(str(failure))
    for row in studied.rows_of("shed"):
        intervals["upper"] = uppers = intervals["upper"].copy()
        uppers[row] = max(uppers[row], failure.shed_mw or 0)
    return replace(studied, summary=summary, intervals=intervals)


def _name(period: Period) -> str:
    """Within a day, this is all that a commitment can change."""
    study = period.study
    return fingerprint(period.time, list(study.generators.committed), study.shedding_price)
