"""Plan a day, and say what the plan owes to the network and what it leaves unserved."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from math import inf, log10
from time import time

import numpy as np

from aaopf.commitment import benders
from aaopf.commitment.benders import Benders, Draft
from aaopf.commitment.causes import broken_limits, data_warnings, exhausted
from aaopf.commitment.cuts import Cuts, Start
from aaopf.commitment.master import EXACT, UPDATE, Master, Solved
from aaopf.commitment.minimum_times import Given
from aaopf.commitment.plan import Comparison, Plan, Unserved, Verdict
from aaopf.commitment.rounding import Rounding
from aaopf.commitment.states import states_of
from aaopf.commitment.subproblem import Evaluation, Failure
from aaopf.commitment.system import System
from aaopf.dispatch.context import OpfContext
from aaopf.errors import InputError
from aaopf.options import Options
from aaopf.study import Period
from aaopf.study.blocks import Floats
from aaopf.study.scale import resolution_mw
from aaopf.study.state import State
from aaopf.workers.executor import Executor
from aaopf.workers.progress import activity

_MILP_OPTIONS = (
    "milp_solver", "milp_options", "milp_gap", "milp_time_limit", "time_limit", "solver_log",
)  # fmt: skip
_TRIM_SHARE = 0.1  # of the gap: the units in question cost about as much as the whole of it
_MOST_CAUSES = 5


@dataclass(frozen=True)
class _Blind:
    """What a worker needs to build the master without cuts."""

    system: System
    options: Options
    deadline: float

    def master(self, context: OpfContext) -> Master:
        return Master(self.system, context.models, self.options, self.deadline)


class Planner:
    """`context` is the executor's. Without `commit`, the periods' own commitment stands."""

    def __init__(
        self,
        periods: Sequence[Period],
        context: OpfContext,
        executor: Executor,
        options: Options,
        commit: bool,
        locks: Given | None = None,
    ) -> None:
        if context.models.format < 2:
            path = context.models.folder / "case.py"
            raise InputError(f"{path}: --commit needs `committed`, which this copy lacks. {UPDATE}")
        self._options = Options(**{name: getattr(options, name) for name in _MILP_OPTIONS})
        self._executor, deadline = executor, time() + (options.time_limit or inf)
        with activity("Building the master problem"):
            self._system = system = System.of(
                periods, context, executor, not commit, locks if commit else None
            )
            self._blind = _Blind(system, self._options, deadline)
            self._first = executor.begin(_first_plan, self._blind) if commit else None
            self._benders = Benders(self._blind.master(context), executor, deadline)
        self._draft: Draft | None = None

    def propose(self) -> list[State]:
        self._draft = self._benders.plan()
        return self._published(self._draft)

    def revise(self, failing: Mapping[int, Sequence[Start]]) -> list[State]:
        """The same states, if no plan does better at these outcomes and outages."""
        assert self._draft
        if any(failing.values()):
            self._draft = self._benders.revised(self._draft, failing)
        return self._published(self._draft)

    def best_so_far(self) -> tuple[Sequence[State], list[int], list[dict[int, float]]] | None:
        """For a planner that was stopped: the states, the units chosen among, and the outputs."""
        best, units = self._benders.best, self._system.units
        if not (solved := best.solved if best else self._benders.solved):
            return None
        outputs = solved.decisions.output.T.copy()
        for t, found in enumerate(best.evaluations if best else ()):
            outputs[t] = found.forecast.multipliers.output_mw if found.forecast else outputs[t]
        states = best.states if best else states_of(self._benders.master, solved)
        by_unit = [dict(zip(units, row, strict=True)) for row in outputs.tolist()]
        return states, self._system.choices, by_unit

    def finish(self) -> Plan:
        draft, search = self._draft, self._benders
        assert draft
        blocks, warnings = (
            search.master.blocks(),
            [*search.master.warnings, *data_warnings(search.master)],
        )
        comparison, timed_out = self._compared(draft)
        timed_out |= search.master.timed_out
        bound, gap = self._bounded(draft)
        limits = dict(self._limits(draft, timed_out, gap))
        unserved = [
            self._unserved(draft, t, failure, (t, None) not in draft.open_cases)
            for (t, outage), failure in draft.failures.items()
            if outage is None
        ]
        broken = list(broken_limits(self._system, draft.solved))
        return Plan(
            states=self._published(draft),
            units=self._system.choices,
            comparison=comparison,
            status=next(iter(limits), "unserved" if draft.failures or broken else "ok"),
            unserved=unserved,
            unavoidable=[each.unmendable for each in draft.evaluations],
            limits=list(limits.values()),
            broken=broken,
            rounds=search.rounds,
            gap=100 * gap,
            solves=search.trials.solves,
            blocks=blocks,
            warnings=warnings,
            bound=bound,
        )

    def _bounded(self, draft: Draft) -> tuple[float | None, float]:
        """A bound on the true cost, and the gap to it. None where costs and penalties would mix."""
        solved, system = draft.solved, self._system
        if solved.broken or draft.open_cases or any(label is None for _, label in draft.failures):
            return None, inf
        with activity("Bounding the cost"):
            bound = self._benders.bound()
        cost = draft.cost
        if not (
            solved.intact_slack_mw or solved.outage_penalty
        ):  # an edit may add to the objective
            cost += max(solved.objective - solved.steering - solved.cost, 0)
        for period, reading, found in zip(
            system.periods, system.readings, draft.evaluations, strict=True
        ):
            offers = reading.offers
            assert found.forecast
            cost -= period.hours * offers.tie_prices @ found.forecast.multipliers.sources_mw
            bound -= period.hours * offers.tie_prices.clip(0) @ reading.injections.available_mw
            bound -= period.hours * sum(curve.overstatement for curve in offers.curves)
        if bound == -inf:
            return None, inf
        bound = float(min(bound, cost))
        return bound, (cost - bound) / abs(cost) if cost else 0.0

    def _published(self, draft: Draft) -> list[State]:
        """A period that fails keeps a price of shedding, so that it has results."""
        price, failures = self._system.study.shedding_price, draft.failures
        return [
            state
            if (t, None) in failures and price == inf
            else replace(state, study=replace(state.study, shedding_price=price))
            for t, state in enumerate(draft.states)
        ]

    def _compared(self, draft: Draft) -> tuple[Comparison | None, bool]:
        """And whether the first plan's search ran out of time."""
        if self._first is None:
            return None, False
        system, plan, hours = self._system, draft.solved.plan, self._system.periods[0].hours
        is_late = self._benders.master.is_late
        trimming = None if is_late else self._executor.begin(_without_network, (self._blind, plan))
        first, timed_out = self._first()
        first_states = states_of(self._benders.master, first)
        at_first = self._benders.trials.forecasts(first_states)
        needed, saving = trimming() if trimming else (plan, None)

        def cost(solved: Solved, evaluations: Sequence[Evaluation]) -> float | None:
            rates = [each.forecast.cost for each in evaluations if each.forecast]
            switching = solved.cost - solved.dispatch_cost
            return hours * sum(rates) + switching if len(rates) == len(evaluations) else None

        first_cost = cost(first, at_first)
        shed = hours * sum(each.forecast.shed_mw for each in at_first if each.forecast)
        beyond = zip(system.units, plan > needed, plan > first.plan, strict=True)
        rows = [(gen, np.flatnonzero(only).tolist(), added.any()) for gen, only, added in beyond]
        comparison = Comparison(
            first=first_states,
            cost=cost(draft.solved, draft.evaluations),
            first_cost=first_cost,
            first_shed_mwh=None
            if first_cost is None
            else round(shed, 2 + round(-log10(100 * resolution_mw(system.study)))),
            added=[gen for gen, _, is_added in rows if is_added],
            network_only={gen: periods for gen, periods, _ in rows if periods},
            network_cost=saving,
        )
        return comparison, timed_out

    def _limits(self, draft: Draft, timed_out: bool, gap: float) -> Iterator[tuple[Verdict, str]]:
        search = self._benders
        rounds = f"{search.rounds} round{'s' * (search.rounds != 1)}"
        better = "a plan that serves every period" if draft.open_cases else "a better plan"
        within = f": this one is within {gap:.2%} of the bound" if gap < inf else ""
        if search.was_stopped:
            limit = f"its time limit of {self._options.time_limit:g} s after {rounds}"
            yield "time_limit", f"planning reached {limit}, so {better} may exist{within}."
        elif draft.open_cases and search.rounds >= benders.MOST_ROUNDS:
            limit = f"its limit of {rounds}"
            yield "iteration_limit", f"planning reached {limit}, so {better} may exist."
        elif timed_out:
            solver = self._options.milp_solver
            yield "time_limit", f"{solver} reached its time limit, so {better} may exist{within}."

    def _unserved(self, draft: Draft, t: int, failure: Failure, given_up: bool) -> Unserved:
        causes = [*exhausted(self._system, draft.states, t, failure), *failure.causes]
        period = self._system.periods[t].time
        return Unserved(period, failure.shed_mw, failure.where_mw, causes[:_MOST_CAUSES], given_up)


def _first_plan(context: OpfContext, blind: _Blind) -> tuple[Solved, bool]:
    """The network-blind plan, and whether a time limit cut its search short."""
    master = blind.master(context)
    first = Rounding(master, Cuts(master)).plan()
    assert first
    return first, master.timed_out and not master.is_late


def _without_network(
    context: OpfContext, job: tuple[_Blind, Floats]
) -> tuple[Floats, float | None]:
    """What is left of a plan when the blind master may switch units off, and what that saves."""
    master, plan = job[0].master(context), job[1]
    rounding = Rounding(master, Cuts(master))
    if (whole := rounding.dispatched(plan)) is None:
        return plan, None
    scale = min(abs(whole.cost / (whole.objective or 1)), 1)
    trimmed = master.whole(master.lower, plan, _TRIM_SHARE * scale * master.gap, plan)
    trimmed = trimmed and rounding.dispatched(trimmed.plan)
    if trimmed is None or trimmed.cost >= whole.cost - EXACT * abs(whole.cost):
        return plan, None if master.timed_out else 0.0
    return trimmed.plan, whole.cost - trimmed.cost
