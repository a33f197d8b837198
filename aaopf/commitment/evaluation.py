"""Solve a subproblem: one period's OPF under the master's decisions, at its worst outcomes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from pyomo.environ import value

from aaopf.commitment.multipliers import Multipliers
from aaopf.commitment.offers import Offers, committing
from aaopf.commitment.rows import gradient
from aaopf.commitment.system import units_of
from aaopf.dispatch.context import OpfContext
from aaopf.dispatch.opf import Opf
from aaopf.dispatch.relief import explain_relief
from aaopf.interface import commitment as names
from aaopf.interface import table
from aaopf.security.outage import before_outages, causes_of
from aaopf.security.worst_case import Trial, WorstCase
from aaopf.solvers.program import Effort, Program, Solution
from aaopf.solvers.status import Status
from aaopf.study.blocks import Floats
from aaopf.study.outages import Outage
from aaopf.study.reserves import without_requirements
from aaopf.study.state import Band, State

_MOST_FAILURES = 3  # of one search, that give a cut
_MOST_SWEPT_FAILURES = 10  # the cuts of so many outages may mend the rest, so a sweep pauses
_LEAST_MULTIPLIER = 1e-4  # of a slack OPF, whose slacks weigh 1; less is the barrier's trace
_TRACE = 0.01  # of the resolution: the least shedding that an OPF without a price for it notices


@dataclass(frozen=True)
class Subproblem:
    state: State  # with a price of shedding
    offers: Offers
    near: Solution | None  # of a forecast, to start from
    starts: Sequence[Floats] | None = None  # for the search of the range; None for no search
    outages: Sequence[tuple[Outage, Sequence[Floats]]] = ()  # each with the outcomes to start from
    swept: Sequence[Outage] = ()  # more outages, to be screened in this order
    base: Mapping[int, float] | None = None  # p.u.; to respond from, if not the OPF's own dispatch
    leeway_mw: float = 0.0  # where every plan sheds, so much more than the least is as good
    unmendable: frozenset[str] = frozenset()  # outages that are known to fail under any plan


@dataclass(frozen=True)
class Failure:
    noise: Floats
    shed_mw: float | None  # None if the OPF has no solution
    causes: Sequence[str]
    where_mw: Mapping[str, float]
    multipliers: Multipliers | None = None  # None if not even the slack OPF was solved
    lacking_mw: float = 0.0  # what is shed at any price
    per_weight: float = 1.0  # the MW shed for each weighted MW that is lacking
    is_for_price: bool = False  # whether the load could be served, for more than its price
    at_forecast: bool = False
    outage: Outage | None = None
    least_mw: float = 0.0  # what is shed there with every device free
    is_unmendable: bool = False  # whether the outage fails under any plan, there or elsewhere

    @property
    def label(self) -> str | None:
        return self.outage.label if self.outage else None

    @property
    def excess_mw(self) -> float:
        """What is shed beyond the least."""
        return (self.shed_mw or 0.0) - self.least_mw


@dataclass(frozen=True)
class Forecast:
    solution: Solution
    cost: float  # $/h, without shedding
    objective: float  # that, as it is minimised and with the price that breaks ties
    other_cost: float  # the part of it that the master has no term for
    shed_mw: float
    made_mw: float  # by units, batteries and curtailable sources
    multipliers: Multipliers


@dataclass(frozen=True)
class Evaluation:
    forecast: Forecast | None
    failures: Sequence[Failure] = ()  # the worst of each search first
    unmendable: frozenset[str] = frozenset()  # outages that fail, but no worse than under any plan
    solves: int = 0
    swept: int = 0  # how many of those were screened
    unsolvable: Sequence[tuple[Outage, Floats]] = ()  # outcomes with no solution under any plan


def evaluate(shared: OpfContext, job: Subproblem) -> Evaluation:
    context = shared.at(job.state)
    centre = WorstCase(context)
    trial = centre.solve(centre.forecast, job.near if _fits(job.near, centre.opf.program) else None)
    if trial.solution is None and job.near:  # a warm start gives up early
        centre = WorstCase(context)
        trial = centre.solve(centre.forecast)
    failures = [replace(each, at_forecast=True) for each in _failures(centre, job.offers)]
    if trial.solution is None:
        return Evaluation(None, failures, solves=centre.solves)
    forecast, searches = _forecast(centre, trial.solution, job.offers), [centre]
    if job.base is not None:
        context = context.at(context.state.responding(job.base))
    if job.starts is not None:
        searches.append(search := WorstCase(context.responding_to(trial.solution), centre))
        extremes = search.net_demand(1), search.net_demand(-1)
        search.solve(extremes[0])
        search.search([*job.starts, *extremes, *search.regional_outcomes()])
        failures += _failures(search, job.offers)
    # An outage that is known to be tight fails wherever the intact network does.
    known = job.outages if job.starts is None or not failures else ()
    solves = sum(each.solves for each in searches)
    if not (first := next(iter([*job.swept, *(outage for outage, _ in known)]), None)):
        return Evaluation(forecast, failures, solves=solves)
    after, swept = _AfterOutages(before_outages(context, trial.solution, first.among), job), 0
    for outage, starts in known:
        after.search(outage, starts)
    enough = len(after.failures) + _MOST_SWEPT_FAILURES
    while swept < len(job.swept) and len(after.failures) < enough:
        after.screen(job.swept[swept])
        swept += 1
    failures, unmendable = [*failures, *after.failures], frozenset(after.unmendable)
    solves += after.solves
    return Evaluation(forecast, failures, unmendable, solves, swept, after.unsolvable)


class _AfterOutages:
    """Gathers the failures after outages that are worse than with every device free."""

    def __init__(self, intact: WorstCase, job: Subproblem) -> None:
        self._intact, self._job, self.solves = intact, job, 0
        self.failures, self.unmendable = list[Failure](), set[str]()
        self.unsolvable = list[tuple[Outage, Floats]]()
        for noise in (intact.forecast, intact.net_demand(1), intact.net_demand(-1)):
            intact.solve(noise)
            intact.interior(noise, centred=True)

    def search(self, outage: Outage, starts: Sequence[Floats]) -> None:
        (search := self._intact.after(outage)).search(starts)
        self._record(search, outage)

    def screen(self, outage: Outage) -> None:
        """Try the extremes of net demand, and each side of what is lost short, until one fails.

        The search goes on from there, since a cut must know the least shedding at the worst case.
        """
        search, across = self._intact.after(outage), self._intact.transfers.across(outage.lost)
        sides = (search.demand.dearest(sign * across) for sign in (1, -1))
        for noise in (search.net_demand(1), *sides, self._intact.net_demand(-1)):
            if not search.check(noise).is_served:
                break
        search.search(())
        self._record(search, outage)

    @cached_property
    def _free(self) -> WorstCase:
        context = self._intact.context
        free = WorstCase(context.at(_unrestricted(context.state)), self._intact)
        free.solve(free.forecast)
        free.interior(free.forecast, centred=True)
        return free

    def _record(self, search: WorstCase, outage: Outage) -> None:
        if search.failures:
            free = self._free.after(outage)
            self._compare(search, free, outage)
            self.solves += free.solves
        self.solves += search.solves

    def _compare(self, search: WorstCase, free: WorstCase, outage: Outage) -> None:
        is_unmendable = outage.label in self._job.unmendable
        for trial in search.failures[:_MOST_FAILURES]:
            least = free.check(trial.noise)
            least_mw = 0.0 if least.is_served else least.shed_mw
            is_worse = least.is_served or trial.shed_mw > least_mw + self._job.leeway_mw
            if not (least.is_served or least.solution is None or is_unmendable):
                free.solves += 1  # load may have been shed only for its price
                opf, solution = _least_shedding(free, least)
                is_unmendable = solution.solved and opf.total("shed", solution) > free.resolution_mw
            if least.solution and (trial.solution is None or is_worse):
                failure = replace(_failure(search, trial, self._job.offers), outage=outage)
                self.failures.append(
                    replace(failure, least_mw=least_mw, is_unmendable=is_unmendable)
                )
                return
            if least.status is Status.INFEASIBLE:
                is_unmendable = True
                self.unsolvable.append((outage, trial.noise))
        self.unmendable.update([outage.label] * is_unmendable)


def _fits(start: Solution | None, program: Program) -> bool:
    if start is None or start.row_multipliers is None:
        return False
    return (len(start.row_multipliers), len(start.z)) == program.functions.shape


def _forecast(search: WorstCase, solution: Solution, offers: Offers) -> Forecast:
    opf, study, z = search.opf, search.opf.study, solution.z
    found = Multipliers.of(opf, solution, offers, "other" if offers.has_other_costs else "none")
    row, shares = opf.output_row("cost"), opf.columns(table.SHED_SHARE)
    shedding = float(gradient(opf.program, z, np.eye(1, row + 1, row)[0])[shares] @ z[shares])
    objective = opf.program.sense * (opf.program.functions.values(z)[row] - shedding)
    objective += offers.tie_prices @ found.sources_mw
    given = study.base_mva * z[opf.columns(table.STORAGE_P)]
    units, other = units_of(study), 0.0
    if offers.has_other_costs:
        on = map(opf.state.committed.__getitem__, units)
        rows = zip(on, offers.curves, found.output_mw, strict=False)
        other = objective - sum(x * curve(mw / x) for x, curve, mw in rows if x)
        other -= offers.source_prices @ found.sources_mw
        other -= np.maximum(given, 0) @ np.array(study.storage.storage_cost_per_mwh)
        if study.requirements:
            opf.program.load(z)
            other -= value(names.RESERVE_COST.of(opf.instance))
    return Forecast(
        solution,
        cost=opf.total("cost", solution) - shedding,
        objective=float(objective),
        other_cost=float(other),
        shed_mw=max(opf.total("shed", solution), 0.0),
        made_mw=float(found.output_mw[: len(units)].sum() + found.sources_mw.sum() + given.sum()),
        multipliers=found,
    )


def _failures(search: WorstCase, offers: Offers) -> list[Failure]:
    """Of the intact network. A trace of shed load counts, since a day may allow none."""
    traces = (x for x in search.optima if x.is_served and x.shed_mw > _TRACE * search.resolution_mw)
    failing = search.failures or [x for x in traces if search.interior(x.noise) is None]
    return [_failure(search, trial, offers) for trial in failing[:_MOST_FAILURES]]


def _unrestricted(state: State) -> State:
    """No plan does better: each unit may be at any output, and each battery is full and empty."""
    study = committing(without_requirements(state.study), dict.fromkeys(units_of(state.study), 1))
    units, storage = study.generators, study.storage
    units = replace(
        units,
        p_min=[min(low, 0) for low in units.p_min],
        p_max=[max(high, 0) for high in units.p_max],
    )
    levels = zip(storage.keys, storage.storage_energy_mwh, storage.storage_min_mwh, strict=True)
    stored = {battery: Band(full, full, empty) for battery, full, empty in levels}
    bands = replace(state.bands, stored=stored)
    return replace(state, study=replace(study, generators=units), bands=bands, dispatch=None)


def _failure(search: WorstCase, trial: Trial, offers: Offers) -> Failure:
    opf, causes = search.opf, causes_of(search, trial)
    if trial.solution is None:
        failure = Failure(trial.noise, None, causes, {})
        if not (trial.diagnosis and trial.diagnosis.refutes):
            return failure
        slack, solution = search.context.slack.opf, trial.diagnosis.solution
        found = Multipliers.of(slack, solution, offers, plain=opf)
        is_trace = found.scale * opf.study.base_mva < _LEAST_MULTIPLIER
        return failure if is_trace else replace(failure, multipliers=found)
    where = explain_relief(opf, opf.point(trial.noise, trial.solution), "shed", 0).where
    failure = Failure(trial.noise, trial.shed_mw, causes, where)
    (least, solution), search.solves = _least_shedding(search, trial), search.solves + 1
    least_mw = least.total("shed", solution) if solution.solved else 0.0
    if least_mw > min(trial.shed_mw, search.resolution_mw) / 2:
        found = Multipliers.of(least, solution, offers)
        per_weight = found.scale * opf.study.base_mva
        return replace(failure, multipliers=found, per_weight=per_weight, lacking_mw=least_mw)
    found = Multipliers.of(opf, trial.solution, offers, "all")
    per_weight = found.scale / opf.study.shedding_price
    return replace(failure, multipliers=found, per_weight=per_weight, is_for_price=True)


def _least_shedding(search: WorstCase, trial: Trial) -> tuple[Opf, Solution]:
    """Solve shedding.py at the outcome. Its multipliers have no cost of fuel in them."""
    assert trial.solution
    least, state = search.context.least_shedding, trial.solution.z[search.opf.program.variables]
    return least, least.attempt_from(trial.noise, state, Effort.PRECISE)
