"""Find the worst case after each of some outages. This is the task that a worker gets."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil, floor, inf, log10
from typing import Literal, NamedTuple

import numpy as np

from aaopf.dispatch.context import OpfContext
from aaopf.dispatch.opf import Opf
from aaopf.dispatch.relief import explain_relief
from aaopf.errors import NoSolutionError
from aaopf.files.text import some
from aaopf.interface import table
from aaopf.security.worst_case import Trial, WorstCase
from aaopf.solvers.counts import counted_once
from aaopf.solvers.program import Solution
from aaopf.solvers.status import Status
from aaopf.study.blocks import Floats
from aaopf.study.outages import Elements, Network, Outage, outages_of, with_emergency_limits
from aaopf.study.scale import ABOVE_DEAREST, size_mw
from aaopf.study.state import State

Verdict = Literal["no_solution", "failed", "partly_infeasible", "sheds_load", "secure"]
_CARRIED = 2  # worst outcomes of earlier outages, which each later one is tried at
_STEEPEST = 2  # outages of a task, and outcomes of each, from which the total output is climbed
_MOST_CAUSES = 3
_LEAST_ABOVE_DEAREST = 10  # a default price of shedding below so many marginal costs is raised


class OutageJob(NamedTuple):
    key: str  # stands for the state
    state: State
    outages: Sequence[Outage]
    at: Floats | None = None  # the one outcome to check beside the forecast; None for the range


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
    study = outage.with_remaining_circuits(with_emergency_limits(state.study))
    after = context.at(replace(state, study=study, outage=outage))
    if state.study.shedding_price < inf or context.models.are_bundled:
        return after
    study = replace(study, shedding_price=study.shedding_price * _price_factor(after.opf))
    return context.at(replace(after.state, study=study))


def _price_factor(opf: Opf) -> float:
    """What keeps shedding a last resort, where an edited objective makes a unit dearer."""
    program, units, shares = opf.program, opf.columns(table.PG), opf.columns(table.SHED_SHARE)
    z = program.start.copy()
    z[units] = np.minimum(program.upper[units], size_mw(opf.study) / opf.study.base_mva)
    rows = np.array([program.objective, opf.output_row("shed")])
    cost, shed = program.functions.jacobian(program.complete(z), rows).toarray()
    dearest, price = cost[units].max(initial=0), cost[shares].sum() / (shed[shares].sum() or inf)
    is_cheap = 0 < price < _LEAST_ABOVE_DEAREST * dearest < inf
    return 10.0 ** ceil(log10(ABOVE_DEAREST * dearest / price)) if is_cheap else 1.0


def chosen_outage(context: OpfContext) -> Outage:
    """The one that a whole job is in."""
    study = context.study
    network = Network(study, context.state.committed)
    outage = network.blacked_out(network.with_these_units(outages_of(study, study.outage)[0]))
    if len(outage.lost.buses) == len(study.buses):
        raise NoSolutionError(
            f"{study.name}: without {outage.label} no running unit is left, so all the load is lost"
        )
    return outage


def before_outages(context: OpfContext, centre: Solution, among: Elements) -> WorstCase:
    """The intact network under the emergency limits, solved at the forecast."""
    search = WorstCase(in_outage(context, centre, Outage("", "", Elements(), among)))
    search.solve(search.forecast)
    return search


class BeforeOutages:
    """That network, solved at the outcomes from which the check of every outage starts."""

    def __init__(
        self, context: OpfContext, centre: Solution, among: Elements, at: Floats | None = None
    ) -> None:
        self.dispatch, self.at = context.opf.dispatch(centre), at
        self.search = search = before_outages(context, centre, among)
        self.context = search.context
        if at is not None:
            return
        self.lowest, self.regional = search.net_demand(-1), search.regional_outcomes()
        solved = [search.solve(noise) for noise in self.regional]
        self.highest = search.highest_output(max(solved, key=search.output_mw))
        for noise in (search.forecast, self.highest.noise, *self.regional, self.lowest):
            search.interior(noise, centred=True)
        # By about so much the units give more at an interior point than at the optimum.
        inside = search.interior(self.highest.noise) or self.highest
        excess_mw = search.output_mw(inside) - search.output_mw(self.highest)
        self.excess_mw = max(excess_mw, 0) + 10 * search.resolution_mw

    @classmethod
    def of(cls, shared: OpfContext, job: OutageJob) -> "BeforeOutages | None":
        """None if the intact forecast has no solution. A worker keeps the latest."""
        key = job.key, None if job.at is None else job.at.tobytes()
        if shared.memory.get(cls, ("",))[0] != key:
            context, among = shared.at(job.state), job.outages[0].among
            with counted_once(key):
                answer = context.solve(np.zeros(len(job.state.study.symbols)))
                found = cls(context, answer.solution, among, job.at) if answer.solved else None
            shared.memory[cls] = key, found
        return shared.memory[cls][1]

    @cached_property
    def network(self) -> Network:
        return Network(self.context.study, self.context.state.committed)


def check_outages(shared: OpfContext, job: OutageJob) -> list[OutageResult]:
    before = BeforeOutages.of(shared, job)
    if before is None:
        return []
    outages = [*map(before.network.with_these_units, job.outages)]
    results, carried = [], deque[Floats](maxlen=_CARRIED)
    steepest: list[tuple[float, int, WorstCase]] = []
    for place, outage in enumerate(outages):
        if outage.unsupplied or len(outage.lost.buses) == len(job.state.study.buses):
            results.append(_blackout(before, outage))
            continue
        search = searched(before, outage, list(carried))
        if job.at is None and (search.failures or _gives_more_elsewhere(before, search)):
            _raise_output(search)
        results.append(result := _result(before, outage, search))
        if result.status == "sheds_load" and not result.forecast_shed_mw:
            carried.append(np.array(result.worst))
        if job.at is None and result.rise_mw is not None and not search.failures:
            steepest = sorted([*steepest, (-result.rise_mw, place, search)])[:_STEEPEST]
    for _, place, search in steepest:
        _raise_output(search)
        results[place] = _result(before, outages[place], search)
    return results


def searched(before: BeforeOutages, outage: Outage, carried: Sequence[Floats]) -> WorstCase:
    """Try the extremes of net demand, and each side of what is lost short of power.

    An outage that fails at one of them is tried in every region too.
    """
    search = before.search.after(outage)
    if before.at is not None:
        search.solve(before.at)
    elif search.check(search.forecast).status is Status.OPTIMAL:
        search.solve(before.highest.noise)
        weakened = Elements(branches=tuple(branch for branch, _ in outage.circuits))
        across = before.search.transfers.across(Elements.union([outage.lost, weakened]))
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
    base, resolution = opf.study.base_mva, search.resolution_mw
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
        return _rounded(most * (most > resolution), resolution) if forecast.solution else None

    return OutageResult(
        label=outage.label,
        name=outage.name,
        status=status,
        cut_off_mw=_rounded(_cut_off_mw(opf, forecast.noise), resolution),
        forecast_shed_mw=shed([forecast]),
        most_shed_mw=shed(failures),
        rise_mw=_rounded(max(outputs) - scheduled, resolution) if outputs else None,
        worst=failures[0].noise.tolist() if failures else None,
        cause="; ".join(causes_of(search, failures[0])[:_MOST_CAUSES]) if failures else "",
        solves=search.solves,
    )


def _blackout(before: BeforeOutages, outage: Outage) -> OutageResult:
    """An outage that leaves an island no unit. All the load there counts as shed."""
    study, forecast = before.context.study, before.search.forecast
    dark = before.network.blacked_out(outage)
    connected, blacked_out = before.search.after(outage), before.search.after(dark)
    resolution = connected.resolution_mw

    def lost_mw(noise: Floats) -> float:
        return _cut_off_mw(blacked_out.opf, noise) - _cut_off_mw(connected.opf, noise)

    worst = before.at
    if worst is None:
        worst = connected.demand.dearest(1.0 * np.isin(study.buses.keys, outage.unsupplied))
    rest = OutageResult(outage.label, outage.name, "secure", 0.0, 0.0, 0.0, None, None, "", 0)
    shed_mw, where = [(lost_mw(worst), worst)], ""
    if len(dark.lost.buses) < len(study.buses):
        search = searched(before, dark, [worst])
        rest, where = _result(before, dark, search), f" for bus {some(outage.unsupplied)}"
        shed_mw += [(lost_mw(each.noise) + each.shed_mw, each.noise) for each in search.failures]
    rest = replace(rest, cut_off_mw=_rounded(_cut_off_mw(connected.opf, forecast), resolution))
    most, worst = max(shed_mw, key=lambda pair: pair[0])
    if max(lost_mw(noise) for _, noise in shed_mw) <= resolution:
        return rest
    cause = f"no running unit is left{where}, so all the load{' there' * bool(where)} is lost"
    is_solved = rest.status in ("secure", "sheds_load")
    return replace(
        rest,
        status="sheds_load" if is_solved else rest.status,
        forecast_shed_mw=_rounded(lost_mw(forecast) + (rest.forecast_shed_mw or 0), resolution),
        most_shed_mw=_rounded(most, resolution),
        worst=worst.tolist() if is_solved else rest.worst,
        cause="; ".join(filter(None, (cause, rest.cause))),
    )


def _cut_off_mw(opf: Opf, noise: Floats) -> float:
    values = opf.program.functions.values(opf.program.at(opf.program.start, noise))
    return opf.study.base_mva * float(values[opf.compiled.cut_off])


def _rounded(mw: float, resolution_mw: float) -> float:
    """To two digits below the resolution."""
    return round(mw, 2 - floor(log10(resolution_mw) + 1e-9)) + 0.0


def causes_of(search: WorstCase, failure: Trial) -> list[str]:
    """The limits that shed the load, or that leave no solution."""
    if failure.solution:
        point = search.opf.point(failure.noise, failure.solution)
        causes = explain_relief(search.opf, point, "shed", 0).causes
        return causes or ["the price of shedding is below that of serving the load"]
    violations = failure.diagnosis.violations if failure.diagnosis else []
    return [str(each) for each in violations] or ["the solver did not converge from any start"]
