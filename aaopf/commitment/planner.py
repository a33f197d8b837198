"""Plan a day, and say what the plan owes to the network and what it leaves unserved."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from math import inf, log10
from time import time

import numpy as np

from aaopf.commitment import benders
from aaopf.commitment.benders import Benders, Candidate
from aaopf.commitment.causes import broken_limits, data_warnings, exhausted
from aaopf.commitment.cuts import Cuts, Start
from aaopf.commitment.evaluation import Evaluation, Failure
from aaopf.commitment.master import Master, Solved
from aaopf.commitment.master_solver import MasterSolver
from aaopf.commitment.minimum_times import Given
from aaopf.commitment.plan import Comparison, Plan, Unserved, Verdict
from aaopf.commitment.states import states_of
from aaopf.commitment.system import System
from aaopf.commitment.tolerances import COARSE, EXACT
from aaopf.dispatch.context import OpfContext
from aaopf.errors import InputError
from aaopf.interface.models import UPDATE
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
        self._sense = context.opf.program.sense
        self._executor, deadline = executor, time() + (options.time_limit or inf)
        with activity("Building the master problem"):
            self._system = system = System.of(
                periods, context, executor, not commit, locks if commit else None
            )
            self._blind = _Blind(system, self._options, deadline)
            self._first = executor.begin(_first_plan, self._blind) if commit else None
            self._benders = Benders(self._blind.master(context), executor, deadline)
        self._candidate: Candidate | None = None

    def propose(self) -> list[State]:
        self._candidate = self._benders.plan()
        return self._published(self._candidate)

    def revise(self, failing: Mapping[int, Sequence[Start]]) -> list[State]:
        """The same states, if no plan does better at these outcomes and outages."""
        assert self._candidate
        if any(failing.values()):
            self._candidate = self._benders.revised(self._candidate, failing)
        return self._published(self._candidate)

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
        candidate, search = self._candidate, self._benders
        assert candidate
        blocks = search.master.blocks()
        warnings = [*search.master.warnings, *data_warnings(search.master)]
        with activity("Comparing the plan with one that ignores the network"):
            comparison, timed_out = self._compared(candidate)
        timed_out |= search.master.timed_out
        bound, gap = self._bounded(candidate)
        limits = dict(self._limits(candidate, timed_out, gap))
        unserved = [
            self._unserved(candidate, t, failure, (t, None) not in candidate.open_cases)
            for (t, outage), failure in candidate.failures.items()
            if outage is None
        ]
        broken = list(broken_limits(self._system, candidate.solved))
        return Plan(
            states=self._published(candidate),
            units=self._system.choices,
            comparison=comparison,
            status=next(iter(limits), "unserved" if candidate.failures or broken else "ok"),
            unserved=unserved,
            unavoidable=[each.unmendable for each in candidate.evaluations],
            limits=list(limits.values()),
            broken=broken,
            rounds=search.rounds,
            gap=100 * gap,
            solves=search.subproblems.solves,
            blocks=blocks,
            warnings=warnings,
            bound=bound and self._sense * bound,
        )

    def _bounded(self, candidate: Candidate) -> tuple[float | None, float]:
        """A bound on the true cost, and the gap to it. None where costs and penalties would mix."""
        solved, system = candidate.solved, self._system
        if (
            solved.broken
            or candidate.open_cases
            or any(label is None for _, label in candidate.failures)
        ):
            return None, inf
        with activity("Bounding the cost"):
            bound = self._benders.bound()
        cost = candidate.cost
        if not (solved.intact_slack_mw or solved.outage_penalty):  # for an edit of the objective
            cost += max(solved.objective - solved.steering - solved.cost, 0)
        hours = system.periods[0].hours
        for reading, found in zip(system.readings, candidate.evaluations, strict=True):
            assert found.forecast
            ties, curves = reading.offers.tie_prices, reading.offers.curves
            cost -= hours * float(ties @ found.forecast.multipliers.sources_mw)
            bound -= hours * float(ties.clip(0) @ reading.injections.available_mw)
            bound -= hours * sum(curve.overstatement for curve in curves)
        if bound == -inf:
            return None, inf
        bound = float(min(bound, cost))
        return bound, (cost - bound) / abs(cost) if cost else 0.0

    def _published(self, candidate: Candidate) -> list[State]:
        """A period that fails keeps a price of shedding, so that it has results."""
        price, failures = self._system.study.shedding_price, candidate.failures
        return [
            state
            if (t, None) in failures and price == inf
            else replace(state, study=replace(state.study, shedding_price=price))
            for t, state in enumerate(candidate.states)
        ]

    def _compared(self, candidate: Candidate) -> tuple[Comparison | None, bool]:
        """And whether the first plan's search ran out of time."""
        if self._first is None:
            return None, False
        system, plan, hours = self._system, candidate.solved.plan, self._system.periods[0].hours
        is_late = self._benders.master.is_late
        trimming = None if is_late else self._executor.begin(_without_network, (self._blind, plan))
        first, timed_out = self._first()
        first_states = states_of(self._benders.master, first)
        at_first = self._benders.subproblems.forecasts(first_states)
        needed, saving = trimming() if trimming else (plan, None)

        def cost(solved: Solved, evaluations: Sequence[Evaluation]) -> float | None:
            rates = [each.forecast.cost for each in evaluations if each.forecast]
            switching = self._sense * (solved.cost - solved.dispatch_cost)
            return hours * sum(rates) + switching if len(rates) == len(evaluations) else None

        first_cost = cost(first, at_first)
        shed = hours * sum(each.forecast.shed_mw for each in at_first if each.forecast)
        beyond = zip(system.units, plan > needed, plan > first.plan, strict=True)
        rows = [(gen, np.flatnonzero(only).tolist(), added.any()) for gen, only, added in beyond]
        comparison = Comparison(
            first=first_states,
            cost=cost(candidate.solved, candidate.evaluations),
            first_cost=first_cost,
            first_shed_mwh=None
            if first_cost is None
            else round(shed, 2 + round(-log10(100 * resolution_mw(system.study)))),
            added=[gen for gen, _, is_added in rows if is_added],
            network_only={gen: periods for gen, periods, _ in rows if periods},
            network_cost=saving,
        )
        return comparison, timed_out

    def _limits(
        self, candidate: Candidate, timed_out: bool, gap: float
    ) -> Iterator[tuple[Verdict, str]]:
        search = self._benders
        rounds = f"{search.rounds} round{'s' * (search.rounds != 1)}"
        better = "a plan that serves every period" if candidate.open_cases else "a better plan"
        within = f": this one is within {gap:.2%} of the bound" if gap < inf else ""
        if search.was_stopped:
            limit = f"its time limit of {self._options.time_limit:g} s after {rounds}"
            yield "time_limit", f"planning reached {limit}, so {better} may exist{within}."
        elif candidate.open_cases and search.rounds >= benders.MOST_ROUNDS:
            limit = f"its limit of {rounds}"
            yield "iteration_limit", f"planning reached {limit}, so {better} may exist."
        elif timed_out:
            solver = self._options.milp_solver
            yield "time_limit", f"{solver} reached its time limit, so {better} may exist{within}."

    def _unserved(self, candidate: Candidate, t: int, failure: Failure, given_up: bool) -> Unserved:
        causes = [*exhausted(self._system, candidate.states, t, failure), *failure.causes]
        period = self._system.periods[t].time
        return Unserved(period, failure.shed_mw, failure.where_mw, causes[:_MOST_CAUSES], given_up)


def _first_plan(context: OpfContext, blind: _Blind) -> tuple[Solved, bool]:
    """The network-blind plan, and whether a time limit cut its search short."""
    master = blind.master(context)
    first = MasterSolver(master, Cuts(master)).plan()
    assert first
    return first, master.timed_out and not master.is_late


def _without_network(
    context: OpfContext, job: tuple[_Blind, Floats]
) -> tuple[Floats, float | None]:
    """What is left of a plan when the blind master may switch units off, and what that saves.

    In a large MILP only the states that the relaxation lowers are in question.
    """
    master, plan = job[0].master(context), job[1]
    solver = MasterSolver(master, Cuts(master))
    if (whole := solver.dispatched(plan)) is None:
        return plan, None
    scale = min(abs(whole.cost / (whole.objective or 1)), 1)
    relaxed = None if master.is_small else master.relaxed(master.lower, plan)
    lower = np.floor(relaxed.plan) if relaxed else master.lower
    trimmed = master.whole(lower, plan, COARSE * scale * master.gap, plan)
    trimmed = trimmed and solver.dispatched(trimmed.plan)
    if trimmed is None or trimmed.cost >= whole.cost - EXACT * abs(whole.cost):
        return plan, None if master.timed_out else 0.0
    return trimmed.plan, whole.cost - trimmed.cost
