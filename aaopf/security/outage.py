"""Find the worst case after each of some outages. This is the task that a worker gets."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from aaopf.dispatch.context import OpfContext
from aaopf.dispatch.relief import NOTICEABLE_MW, explain_relief
from aaopf.search.transfers import Transfers
from aaopf.security.worst_case import Trial, WorstCase
from aaopf.solvers.program import Solution
from aaopf.solvers.status import Status
from aaopf.study.blocks import Floats
from aaopf.study.outages import Elements, Outage, outages_of, with_emergency_limits
from aaopf.study.state import State

Verdict = Literal["no_solution", "failed", "partly_infeasible", "sheds_load", "secure"]
_CARRIED = 2  # worst outcomes of earlier outages, which each later one is tried at
_STEEPEST = 2  # outages of a task, and outcomes of each, from which the total output is climbed
_MOST_CAUSES = 3


@dataclass(frozen=True)
class OutageResult:
    """The numbers are in MW, and None where no OPF gives them."""

    label: str
    name: str
    status: Verdict
    cut_off_mw: float
    forecast_shed_mw: float | None
    most_shed_mw: float | None
    rise_mw: float | None  # the most that the surviving units rise together
    worst: Sequence[float] | None  # the noise of the worst outcome, unless the outage is secure
    cause: str
    solves: int


def in_outage(context: OpfContext, centre: Solution | None, outage: Outage) -> OpfContext:
    """The context after an outage. `centre` is the intact forecast, if the state is tied to it."""
    state = context.responding_to(centre).state if centre else context.state
    return context.at(replace(state, study=with_emergency_limits(state.study), outage=outage))


def chosen_outage(context: OpfContext) -> Outage:
    return outages_of(context.study, context.study.outage)[0]


class BeforeOutages:
    """The intact network under the emergency limits, from whose points every outage starts."""

    def __init__(self, context: OpfContext, centre: Solution, among: Elements) -> None:
        self.dispatch = context.opf.dispatch(centre)
        self.context = in_outage(context, centre, Outage("", "", Elements(), among))
        self.search = search = WorstCase(self.context)
        search.solve(search.forecast)
        self.lowest, self.regional = search.net_demand(-1), search.regional_outcomes()
        solved = [search.solve(noise) for noise in self.regional]
        self.highest = search.highest_output(max(solved, key=search.output_mw))
        self.transfers = Transfers(self.context.study)
        for noise in (search.forecast, self.highest.noise, *self.regional, self.lowest):
            search.interior(noise, centred=True)
        # By about so much the units give more at an interior point than at the optimum.
        inside = search.interior(self.highest.noise) or self.highest
        self.excess_mw = max(search.output_mw(inside) - search.output_mw(self.highest), 0) + 0.1

    @classmethod
    def of(
        cls, shared: OpfContext, key: str, state: State, among: Elements
    ) -> "BeforeOutages | None":
        """None if the intact forecast has no solution. A worker keeps the latest."""
        if shared.memory.get(cls, ("",))[0] != key:
            context = shared.at(state)
            answer = context.solve(np.zeros(len(state.study.symbols)))
            shared.memory[cls] = (
                key,
                cls(context, answer.solution, among) if answer.solved else None,
            )
        return shared.memory[cls][1]

    def after(self, outage: Outage) -> WorstCase:
        return WorstCase(self.context.at(replace(self.context.state, outage=outage)), self.search)


def check_outages(
    shared: OpfContext, job: tuple[str, State, Sequence[Outage]]
) -> list[OutageResult]:
    """The key stands for the state."""
    key, state, outages = job
    before = BeforeOutages.of(shared, key, state, outages[0].among)
    if before is None:
        return []
    results, carried = [], deque[Floats](maxlen=_CARRIED)
    steepest: list[tuple[float, int, WorstCase]] = []
    for place, outage in enumerate(outages):
        search = searched(before, outage, list(carried))
        if search.failures or _gives_more_elsewhere(before, search):
            _raise_output(search)
        results.append(result := _result(before, outage, search))
        if result.status == "sheds_load" and not result.forecast_shed_mw:
            carried.append(np.array(result.worst))
        if result.rise_mw is not None and not search.failures:
            steepest = sorted([*steepest, (-result.rise_mw, place, search)])[:_STEEPEST]
    for _, place, search in steepest:
        _raise_output(search)
        results[place] = _result(before, outages[place], search)
    return results


def searched(before: BeforeOutages, outage: Outage, carried: Sequence[Floats]) -> WorstCase:
    """Try the extremes of net demand, and each side of what is lost short of power.

    An outage that fails at one of them is tried in every region too.
    """
    search = before.after(outage)
    if search.check(search.forecast).status is Status.OPTIMAL:
        search.solve(before.highest.noise)
        across = before.transfers.across(outage.lost)
        sides = [search.demand.dearest(sign * across) for sign in (1, -1)]
        search.search([search.net_demand(1), *sides, before.lowest, *carried])
        if search.failures:
            search.search(before.regional)
    return search


def _gives_more_elsewhere(before: BeforeOutages, search: WorstCase) -> bool:
    """Whether the units give most at another outcome than they do in the intact network."""
    usual = search.output_mw(search.solve(before.highest.noise))
    most = max(search.trials, key=search.output_mw)
    if search.output_mw(most) > usual + before.excess_mw:
        search.solve(most.noise)
    return max(map(search.output_mw, search.optima), default=usual) > usual + before.excess_mw


def _raise_output(search: WorstCase) -> None:
    for trial in sorted(search.optima, key=search.output_mw)[-_STEEPEST:]:
        search.highest_output(trial)


def _result(before: BeforeOutages, outage: Outage, search: WorstCase) -> OutageResult:
    opf, forecast, failures = search.opf, search.check(search.forecast), search.failures
    program, base = opf.program, opf.study.base_mva
    cut_off = program.functions.values(program.at(program.start, forecast.noise))[
        opf.compiled.cut_off
    ]
    dispatchable = opf.study.generators.by_key("dispatchable")
    surviving = (gen for gen in before.dispatch.keys() - set(outage.lost.generators))
    scheduled = base * sum(before.dispatch[gen] for gen in sorted(surviving) if dispatchable[gen])
    outputs = [search.output_mw(trial) for trial in search.optima]
    statuses = [trial.status for trial in failures]
    status: Verdict = "sheds_load" if failures else "secure"
    if forecast.status is Status.INFEASIBLE:
        status = "no_solution"
    elif Status.FAILED in statuses:
        status, failures = "failed", [failures[statuses.index(Status.FAILED)], *failures]
    elif Status.INFEASIBLE in statuses:
        status = "partly_infeasible"

    def shed(trials: Sequence[Trial]) -> float | None:
        most = max((trial.shed_mw for trial in trials), default=0.0)
        return round(most, 4) * (most > NOTICEABLE_MW) + 0.0 if forecast.solution else None

    return OutageResult(
        label=outage.label,
        name=outage.name,
        status=status,
        cut_off_mw=round(float(cut_off) * base, 4) + 0.0,
        forecast_shed_mw=shed([forecast]),
        most_shed_mw=shed(failures),
        rise_mw=round(max(outputs) - scheduled, 4) if outputs else None,
        worst=failures[0].noise.tolist() if failures else None,
        cause="; ".join(causes_of(search, failures[0])[:_MOST_CAUSES]) if failures else "",
        solves=search.solves,
    )


def causes_of(search: WorstCase, failure: Trial) -> list[str]:
    """The limits that shed the load, or that leave no solution."""
    if failure.solution:
        point = search.opf.point(failure.noise, failure.solution)
        causes = explain_relief(search.opf, point, "shed", 0).causes
        return causes or ["the price of shedding is below that of serving the load"]
    violations = failure.diagnosis.violations if failure.diagnosis else []
    return [str(each) for each in violations] or ["the solver did not converge from any start"]
