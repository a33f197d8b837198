"""The subproblem: one period's OPF under the master's decisions, at its worst outcomes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import inf

import numpy as np

from aaopf.commitment.cuts import Multipliers, least_shedding
from aaopf.commitment.offers import Offers, committing
from aaopf.commitment.rows import gradient
from aaopf.commitment.system import units_of
from aaopf.dispatch.context import OpfContext
from aaopf.dispatch.relief import NOTICEABLE_MW, explain_relief
from aaopf.security.outage import BeforeOutages, causes_of, searched
from aaopf.security.worst_case import Trial, WorstCase
from aaopf.solvers.program import Solution
from aaopf.solvers.status import Status
from aaopf.study.blocks import Floats
from aaopf.study.outages import Outage
from aaopf.study.state import State

# After an outage, a plan may shed so much more than any must, and a cut may leave it so much.
_EXCESS_MW, _LEEWAY_MW = 0.95, 0.8
_TRACE_MW = 1e-4
_MOST_FAILURES = 3  # of one search, that give a cut


@dataclass(frozen=True)
class Subproblem:
    state: State  # with a price of shedding
    offers: Offers
    near: Solution | None  # of a forecast, to start from
    starts: Sequence[Floats] | None = None  # for the search of the range; None for no search
    # Each outage with the outcomes to start from, or with None for its own.
    outages: Sequence[tuple[Outage, Sequence[Floats] | None]] = ()


@dataclass(frozen=True)
class Failure:
    noise: Floats
    shed_mw: float | None  # that a plan could avoid; None if the OPF has no solution
    causes: Sequence[str]
    where_mw: Mapping[str, float]
    multipliers: Multipliers | None  # None if not even the slack OPF was solved
    deficit_mw: float  # in the weights of those
    leeway_mw: float  # what is worth having besides, where that takes little
    is_general: bool  # whether the multipliers say as much of other periods
    at_forecast: bool = False  # with the batteries on their schedule
    outage: Outage | None = None

    @property
    def label(self) -> str | None:
        return self.outage.label if self.outage else None


@dataclass(frozen=True)
class Forecast:
    solution: Solution
    cost: float  # $/h, without shedding
    offered_cost: float  # the same by the offers
    other_cost: float  # what the objective has besides
    shed_mw: float
    losses_mw: float
    output_mw: Floats
    curtailed_mw: Floats
    multipliers: Multipliers


@dataclass(frozen=True)
class Evaluation:
    forecast: Forecast | None
    failures: Sequence[Failure] = ()  # the worst of each search first
    unavoidable: frozenset[str] = field(default_factory=frozenset)  # outages that no plan mends
    solves: int = 0


def evaluate(shared: OpfContext, job: Subproblem) -> Evaluation:
    context = shared.at(job.state)
    centre = WorstCase(context)
    near = job.near if job.near and len(job.near.z) == len(centre.opf.program.lower) else None
    trial = centre.solve(centre.forecast, near)
    failures = [replace(each, at_forecast=True) for each in _failures(centre, job.offers)]
    if trial.solution is None:
        return Evaluation(None, failures, solves=centre.solves)
    forecast, searches = _forecast(centre, trial.solution, job.offers), [centre]
    if job.starts is not None:
        responding = context.responding_to(trial.solution)
        searches.append(search := WorstCase(responding, centre))
        extremes = search.net_demand(1), search.net_demand(-1)
        search.solve(extremes[0])
        search.search([*job.starts, *extremes, *search.regional_outcomes()])
        failures += _failures(search, job.offers)
    unavoidable = set()
    # An outage that is known to be tight fails wherever the intact network does.
    outages = [x for x in job.outages if x[1] is None or job.starts is None or not failures]
    if outages:
        before = BeforeOutages(context, trial.solution, outages[0][0].among)
        for outage, starts in outages:
            search = searched(before, outage, []) if starts is None else before.after(outage)
            search.search(starts or ())
            searches.append(search)
            if search.failures:
                failure, is_unavoidable = _avoidable(search, job.offers)
                failures += [replace(failure, outage=outage)] if failure else []
                unavoidable |= {outage.label} if is_unavoidable else set()
    return Evaluation(forecast, failures, frozenset(unavoidable), sum(x.solves for x in searches))


def _forecast(search: WorstCase, solution: Solution, offers: Offers) -> Forecast:
    opf, study = search.opf, search.opf.study
    output, curtailed, given = (
        study.base_mva * solution.z[opf.columns(name)]
        for name in ("pg", "curtailment", "storage_p")
    )
    committed = opf.state.committed
    on = [committed[gen] for gen in units_of(study)]
    available = np.array(study.sources.where(study.sources.source_curtailable).forecasts_mw)
    offered = sum(x * offers.cost(k, output[k] / x) for k, x in enumerate(on) if x)
    offered += offers.source_prices @ (available - curtailed)
    offered += np.maximum(given, 0) @ np.array(study.storage.storage_cost_per_mwh)
    shed = max(opf.total("shed", solution), 0.0)
    objective = opf.program.functions.values(solution.z)[0] - study.shedding_price * shed
    # With no voltages the network carries nothing, and the balances add up to the losses.
    z = solution.z.copy()
    z[opf.columns("e")] = z[opf.columns("f")] = 0
    mismatches = opf.program.functions.values(opf.program.complete(z))
    rows = list(opf.rows("p_balance").values())
    losses = np.nan_to_num(mismatches[rows] - opf.program.row_lower[rows], neginf=0, posinf=0)
    cost, shares = np.eye(1, len(mismatches), opf.output_row("cost"))[0], opf.columns("shed_share")
    shedding = gradient(opf.program, solution.z, cost)[shares] @ solution.z[shares]
    return Forecast(
        solution,
        cost=opf.total("cost", solution) - float(shedding),
        offered_cost=float(offered),
        other_cost=float(objective - offered) * offers.has_other_costs,
        shed_mw=shed,
        losses_mw=study.base_mva * float(losses.sum()),
        output_mw=output,
        curtailed_mw=curtailed,
        multipliers=Multipliers.of(
            opf, solution, offers, "other" if offers.has_other_costs else "none"
        ),
    )


def _failures(search: WorstCase, offers: Offers) -> list[Failure]:
    """Of the intact network. A trace of shed load counts, since a day may allow none."""
    traces = (x for x in search.optima if x.is_served and x.shed_mw > _TRACE_MW)
    failing = search.failures or [x for x in traces if search.interior(x.noise) is None]
    return [_failure(search, trial, offers) for trial in failing[:_MOST_FAILURES]]


def _avoidable(search: WorstCase, offers: Offers) -> tuple[Failure | None, bool]:
    """A failure after an outage that is worse than with every unit free to run.

    Where there is none, the flag says whether the outage fails even with every unit free.
    """
    state, is_unavoidable = search.context.state, False
    study = committing(state.study, dict.fromkeys(units_of(state.study), 1))
    units = replace(study.generators, p_min=[min(low, 0) for low in study.generators.p_min])
    state = replace(state, study=replace(study, generators=units), dispatch=None)
    free = WorstCase(search.context.at(state), search)
    for trial in search.failures[:_MOST_FAILURES]:
        least = free.solve(trial.noise)
        search.solves += 1
        is_unavoidable |= least.status is not Status.FAILED and not least.is_served
        if least.solution and (
            trial.solution is None or trial.shed_mw > least.shed_mw + _EXCESS_MW
        ):
            return _failure(search, trial, offers, least.shed_mw, _LEEWAY_MW), False
    return None, is_unavoidable


def _failure(
    search: WorstCase, trial: Trial, offers: Offers, least_mw: float = 0, leeway_mw: float = 0
) -> Failure:
    """The cut asks for no more shedding than the least that there can be, with some leeway."""
    opf, causes, allowed = search.opf, causes_of(search, trial), least_mw + leeway_mw
    is_general = least_mw <= NOTICEABLE_MW and not opf.state.lost.sources
    is_general &= opf.study.response_minutes == inf
    if trial.solution is None:
        if not (trial.diagnosis and trial.diagnosis.refutes):
            return Failure(trial.noise, None, causes, {}, None, 0.0, 0.0, False)
        slack, solution = search.context.slack.opf, trial.diagnosis.solution
        found = Multipliers.of(slack, solution, offers)
        deficit = slack.total("cost", solution) / found.scale
        return Failure(trial.noise, None, causes, {}, found, deficit, 0.0, is_general)
    where = explain_relief(opf, opf.point(trial.noise, trial.solution), "shed", 0).where
    least = least_shedding(opf, trial.solution)
    search.solves += 1
    if least and opf.total("shed", least) > min(trial.shed_mw, NOTICEABLE_MW) / 2:
        found, price = Multipliers.of(opf, least, offers), 1 / opf.study.base_mva
    else:  # the load can be served, but only for more than its price
        found, price = Multipliers.of(opf, trial.solution, offers, "all"), opf.study.shedding_price
        is_general = False
    deficit, leeway = (mw * price / found.scale for mw in (trial.shed_mw - allowed, leeway_mw))
    return Failure(
        trial.noise, trial.shed_mw - least_mw, causes, where, found, deficit, leeway, is_general
    )
