"""Plan a day if there is anything to choose, check each period, and give the planner what fails."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from aaopf.commitment.audit import Audit, Dispatch, audit
from aaopf.commitment.cuts import Start
from aaopf.commitment.minimum_times import Given, broken_times
from aaopf.commitment.plan import Plan, Unserved
from aaopf.commitment.planner import Planner
from aaopf.dispatch.context import OpfContext
from aaopf.multiperiod.period import Actuals, Studied, Tabulator, Task, study_period
from aaopf.multiperiod.schedule import Scheduled, schedule
from aaopf.multiperiod.stored_energy import initially_stored, with_stored_rows
from aaopf.options import Options
from aaopf.security.checks import Security
from aaopf.security.outage import OutageResult
from aaopf.study import Period
from aaopf.study.state import Band, State, stored_after
from aaopf.workers.checkpoint import Checkpoint, Memo, fingerprint
from aaopf.workers.executor import Executor
from aaopf.workers.progress import activity


@dataclass(frozen=True)
class SolvedPeriod:
    time: str
    state: State
    studied: Studied
    unserved: Unserved | None  # what the planner's own search found, which the stages may miss
    outages: Sequence[OutageResult]

    @property
    def intact_status(self) -> str:
        if self.unserved and self.studied.is_covered:
            return "partly_infeasible" if self.unserved.shed_mw is None else "sheds_load"
        return self.studied.status

    @property
    def status(self) -> str:
        is_secure = all(outage.status == "secure" for outage in self.outages)
        return self.intact_status if is_secure else "insecure"


@dataclass(frozen=True)
class SolvedDay:
    periods: Sequence[SolvedPeriod]
    hours: float  # of each period
    plan: Plan | None
    audit: Audit
    solves: int
    resumed: int  # periods that an earlier run had finished
    schedule: Sequence[Scheduled] = ()
    broken_times: Sequence[str] = ()  # a sentence for each minimum time that given states break

    @property
    def is_committed(self) -> bool:
        """Whether the plan chose the units."""
        return bool(self.plan and self.plan.comparison)


class DaySolver:
    """`context` is the executor's. `actuals` go by time. `earlier` has what release 0.2 kept."""

    def __init__(
        self,
        periods: Sequence[Period],
        actuals: Mapping[str, Actuals],
        context: OpfContext,
        executor: Executor,
        checkpoint: Checkpoint,
        options: Options,
        earlier: Callable[[str, State], Studied | None],
        tabulator: Tabulator,
    ) -> None:
        self._periods, self._actuals, self._options = periods, actuals, options
        self._context, self._executor, self._earlier = context, executor, earlier
        self._tabulator = tabulator
        self._stages = Memo(executor, checkpoint, study_period, Studied.restored, vars)
        self._security = Security(periods[0].study, executor, checkpoint)
        self._planner: Planner | None = None

    def finished(self) -> dict[str, int]:
        return {"period": len(list(self._stages.answers)), "outage": self._security.finished}

    def best_so_far(
        self, commit: bool
    ) -> tuple[Sequence[str], Sequence[State], Sequence[int] | None, Sequence[Scheduled]] | None:
        """Of a day that was stopped: its times and states, the units to choose, the schedule."""
        if not (best := self._planner and self._planner.best_so_far()):
            return None
        times, (states, units, outputs) = [period.time for period in self._periods], best
        return times, states, units if commit else None, [*schedule(times, states, outputs, commit)]

    def solve(self, commit: bool, given: Given) -> SolvedDay:
        """`given` has the states that the user gave, which with `commit` are locked."""
        periods, study, plan = self._periods, self._periods[0].study, None
        states: Sequence[State] = [State(period.study) for period in periods]
        if commit or study.storage or study.enforce_ramps:
            self._planner = Planner(
                periods, self._context, self._executor, self._options, commit, given
            )
            plan = self._planned(self._planner, [self._insecure] * commit + [self._unserved])
            states = plan.states
        studied, outages = self._studied(states), self._security.check(states)
        day = [
            Dispatch(state, each.column("pg", "centre") if each.solved else None, each.sources_mw)
            for state, each in zip(states, studied, strict=True)
        ]
        with activity("Checking the dispatch"):
            checked = audit(periods, day, self._context, self._executor, self._options)
        if study.storage:
            studied = _with_stored_energy(self._context.opf.instance, states, studied)
        unserved = {each.time: each for each in plan.unserved} if plan else {}
        solved = [
            SolvedPeriod(period.time, state, each, unserved.get(period.time), results)
            for period, state, each, results in zip(periods, states, studied, outages, strict=True)
        ]
        solves = sum(each.solves for each in self._stages.answers)
        solves += self._security.solves + (plan.solves if plan else 0)
        outputs = [*map(_outputs, states, studied)]
        rows = list(schedule([period.time for period in periods], states, outputs, commit))
        broken = [x.sentence for x in broken_times(periods, given)]
        hours, resumed = periods[0].hours, self._stages.resumed
        return SolvedDay(solved, hours, plan, checked, solves, resumed, rows, broken)

    def _planned(
        self, planner: Planner, checks: Sequence[Callable[[Sequence[State]], list[list[Start]]]]
    ) -> Plan:
        """A later check waits until the earlier ones leave the plan as it is."""
        states = planner.propose()
        while True:
            revisions = (planner.revise(dict(enumerate(check(states)))) for check in checks)
            if (revised := next((each for each in revisions if each != states), None)) is None:
                return planner.finish()
            states = revised

    def _insecure(self, states: Sequence[State]) -> list[list[Start]]:
        outages = self._security.outages
        return [
            [
                (outages[each.label], np.array(each.worst))
                for each in results
                if each.worst is not None
            ]
            for results in self._security.check(states)
        ]

    def _unserved(self, states: Sequence[State]) -> list[list[Start]]:
        return [[(None, np.array(noise)) for noise in x.unserved] for x in self._studied(states)]

    def _studied(self, states: Sequence[State]) -> list[Studied]:
        tasks = {}
        for period, state in zip(self._periods, states, strict=True):
            name = _name(period.time, state)
            actuals = self._actuals.get(period.time)
            tasks[name] = Task(period.time, state, actuals, self._options, self._tabulator)
            if name not in self._stages and (kept := self._earlier(period.time, state)):
                self._stages.resume(name, kept)
        return list(self._stages.run(tasks, "Studying", "period").values())


def _outputs(state: State, studied: Studied) -> dict[int, float]:
    """Each unit's at the forecast, in MW, with those of the curtailable sources."""
    sources = state.study.sources
    outputs, units = (
        defaultdict[int, float](float),
        sources.where(sources.source_curtailable).source_generator,
    )
    for gen, mw in zip(units, studied.sources_mw, strict=False):
        outputs[gen] += mw
    return dict(outputs) | studied.column("pg", "centre")


def _name(time: str, state: State) -> str:
    """Within a day, this is all that a plan can change in the intact network."""
    study, bands = state.study, list[object]([state.bands.units, state.bands.storage])
    bands += [state.bands.base] * bool(state.bands.base)
    return fingerprint(time, study.generators.committed, study.shedding_price, bands)


def _with_stored_energy(m: Any, states: Sequence[State], day: Sequence[Studied]) -> list[Studied]:
    """A battery's energy adds up over the day. Where its output is unknown, the schedule holds."""
    stored, actual, found = initially_stored(m), initially_stored(m), []
    for state, studied in zip(states, day, strict=True):
        bands, rows = state.bands.storage, studied.rows_of("storage")
        outputs = (
            [band.scheduled for band in bands.values()]
            if studied.outcome is None
            else studied.outcome[rows]
        )
        actual = {
            b: stored_after(m, b, actual[b], Band(mw, mw, mw))
            for b, mw in zip(bands, outputs, strict=True)
        }
        if studied.solved:
            intervals, stored = with_stored_rows(m, studied.intervals, stored)
            energies = [band.scheduled for band in actual.values()]
            outcome = None if studied.outcome is None else [*studied.outcome, *energies]
            studied = replace(studied, intervals=intervals, outcome=outcome).packed()
        else:
            stored = {b: stored_after(m, b, stored[b], band) for b, band in bands.items()}
        found.append(studied)
    return found
