"""Benders' loop: solve the master, solve the subproblems, add their cuts, and begin again."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from math import ceil, inf
from time import time

from aaopf.commitment.cuts import Cuts, Start
from aaopf.commitment.evaluation import Evaluation, Failure
from aaopf.commitment.master import Master, Solved
from aaopf.commitment.master_solver import MasterSolver
from aaopf.commitment.subproblems import Subproblems
from aaopf.commitment.tolerances import COARSE, FINE
from aaopf.study.scale import resolution_mw
from aaopf.study.state import State
from aaopf.workers.executor import Executor
from aaopf.workers.progress import Reporter

MOST_ROUNDS = 50
_SAMPLED = 8  # periods in a relaxed round; their cuts serve those that are alike
_FEWEST_SAMPLES = 3  # rounds, since the periods of one may give no cut
_FREE_ROUNDS = 5  # after so many commitments of a large system, a repair only adds units


@dataclass(frozen=True)
class Candidate:
    """An integer solution of the master, with the results of its subproblems."""

    solved: Solved
    states: Sequence[State]
    evaluations: Sequence[Evaluation]
    shed_cost: float  # of what outages that no plan mends shed beyond the least, if that is priced
    open_cases: set[tuple[int, str | None]]  # the periods and outages that gave a new cut
    is_stale: bool = False  # whether outcomes have since been reported that it was not tried at

    @property
    def failures(self) -> dict[tuple[int, str | None], Failure]:
        """The worst of each period and outage."""
        pairs = [((t, x.label), x) for t, y in enumerate(self.evaluations) for x in y.failures]
        return dict(sorted(pairs, key=lambda pair: (pair[0][0], pair[1].shed_mw or inf)))

    @property
    def cost(self) -> float:
        """With the OPFs' costs at the forecast in place of the master's estimate of them."""
        rates = [each.forecast.objective for each in self.evaluations if each.forecast]
        if len(rates) < len(self.evaluations):
            return self.solved.cost
        running = self.states[0].study.period_h * sum(rates)
        return self.solved.cost - self.solved.dispatch_cost + running

    @property
    def unserved(self) -> tuple[float, ...]:
        """To compare plans by: the intact network comes first, and the requirements last."""
        step, sizes = 10 * resolution_mw(self.states[0].study), list[float]()
        for is_intact in (True, False):
            own = [x for (_, label), x in self.failures.items() if (label is None) == is_intact]
            shed = [x.excess_mw for x in own if x.shed_mw is not None]
            sizes += [len(own) - len(shed), round(sum(shed) / step), len(own)]
        return *sizes, round(sum(size for *_, size in self.solved.broken) / step)


class Benders:
    """With a given commitment it chooses the base points and the bands alone."""

    def __init__(self, master: Master, executor: Executor, deadline: float) -> None:
        self.master, self._cuts = master, Cuts(master)
        self.subproblems = Subproblems(master, self._cuts, executor)
        self._solver = MasterSolver(master, self._cuts)
        self._halfway, self._report = (time() + deadline) / 2, Reporter()
        self._candidates: list[Candidate] = []
        self._is_checked = False  # against every outage, which a period that changes repeats
        self.rounds = 0
        self.was_stopped = False  # by the deadline
        self.solved: Solved | None = None  # the latest plan, tried or not

    @property
    def best(self) -> Candidate | None:
        latest_first = reversed(self._candidates)
        return min(latest_first, key=lambda x: (x.unserved, x.cost + x.shed_cost), default=None)

    def plan(self) -> Candidate:
        self._relax(with_outages=False)
        if self.subproblems.outages:  # or else each would fail wherever the intact network does
            self._relax(with_outages=True)
        self._report("Choosing the bands" if self.master.is_fixed else "Committing the units")
        first, self.rounds = self._solver.plan(), 1
        assert first
        return self._iterate(first)

    def revised(self, last: Candidate, failing: Mapping[int, Sequence[Start]]) -> Candidate:
        """The best plan, now that some outcomes or outages were seen to fail under the last."""
        self.subproblems.add_starts(failing)
        self._is_checked = bool(self.subproblems.outages)
        others = (each for each in self._candidates if each.unserved > last.unserved)
        self._candidates = [replace(each, is_stale=True) for each in others]
        return self._iterate(last.solved)

    def bound(self) -> float:
        """No plan that serves as much has a lower objective. This ends the planning."""
        return self._solver.valid_bound()

    def _iterate(self, solved: Solved) -> Candidate:
        while True:
            is_new, self.solved = solved is not self.solved, solved
            states, evaluations = self.subproblems.of_plan(solved)
            open_cases = self._cuts.add_feasibility_cuts(solved, dict(enumerate(evaluations)))
            latest = Candidate(solved, states, *self._priced(evaluations), open_cases)
            self._candidates.append(latest)
            if is_new or open_cases:
                self._report_round(latest)
            has_converged = not open_cases and not self._is_underestimated(latest)
            if has_converged or not (following := self._solve_master(latest)):
                return self._chosen(latest, has_converged)
            solved, self.rounds = following, self.rounds + 1

    def _priced(self, evaluations: Sequence[Evaluation]) -> tuple[list[Evaluation], float]:
        """Shedding that has a price counts as a cost, and not as a failure of the plan."""
        system, rests, shed_mw = self.master.system, [], 0.0
        for found in evaluations:
            priced = sorted(filter(self._cuts.is_priced, found.failures), key=lambda x: x.excess_mw)
            worst = {each.label or "": each.excess_mw for each in priced}
            failures = [each for each in found.failures if not self._cuts.is_priced(each)]
            unmendable = found.unmendable.union(worst)
            rests.append(replace(found, failures=failures, unmendable=unmendable))
            shed_mw += sum(worst.values())
        return rests, system.shedding_price * system.periods[0].hours * shed_mw

    def _relax(self, with_outages: bool) -> None:
        """The same loop on the LP relaxation, where a round costs a fraction of a MILP.

        It ends when the objective is flat, and every outage has been tried in a few periods.
        """
        master, alike, last, is_searched = self.master, self.master.system.alike, inf, True
        strides = [1 if master.is_fixed else ceil(len(group) / _SAMPLED) for group in alike]
        fewest = min(max(strides), _FEWEST_SAMPLES)
        for turn in range(MOST_ROUNDS):
            if time() > self._halfway or not (relaxed := self._solver.relaxed()):
                return
            is_flat = abs(relaxed.objective - last) <= FINE * master.gap * abs(relaxed.objective)
            if is_flat and turn >= fewest and not self.subproblems.unswept:
                return
            last, stage = relaxed.objective, "Relaxation" + " with outages" * with_outages
            self._report(f"{stage} {turn + 1}: cost {_shown(relaxed.cost)}")
            due = [t for t, group in enumerate(alike) if (group.index(t) - turn) % strides[t] == 0]
            if with_outages and not turn:
                self.subproblems.start_sweep(due[:: ceil(2 * len(due) / _SAMPLED)])
            evaluations = self.subproblems.of_relaxation(relaxed, due, is_searched)
            open_cases = self._cuts.add_feasibility_cuts(relaxed, evaluations)
            is_searched = bool(open_cases) or not master.is_fixed  # or else only costs are left

    def _solve_master(self, last: Candidate) -> Solved | None:
        """None at a limit."""
        if self.rounds >= MOST_ROUNDS or self.master.is_late:
            return None
        commitments = {each.solved.plan.tobytes() for each in self._candidates}
        is_settled = self._is_checked or len(commitments) >= _FREE_ROUNDS
        only_add = is_settled and not self.master.is_small
        only_add |= self.rounds >= MOST_ROUNDS / 2
        return self._solver.plan(last.solved, {t for t, _ in last.open_cases}, only_add)

    def _is_underestimated(self, latest: Candidate) -> bool:
        """Whether the OPFs cost more than the master says, and an optimality cut is broken."""
        allowed = COARSE * self.master.gap * abs(latest.cost)
        return latest.cost - latest.solved.cost > allowed and self._cuts.separate(latest.solved)

    def _chosen(self, latest: Candidate, has_converged: bool) -> Candidate:
        while (best := self.best) and best.is_stale:
            evaluations, shed_cost = self._priced(self.subproblems.of_plan(best.solved)[1])
            tried = replace(best, evaluations=evaluations, shed_cost=shed_cost, is_stale=False)
            self._candidates = [tried if each is best else each for each in self._candidates]
        assert best
        master = self.master
        is_short = master.timed_out or self._solver.gap(latest.solved) > master.gap
        self.was_stopped |= master.is_late and (is_short or not has_converged)
        if has_converged and best.open_cases and not self._cuts.has_given_up:
            return latest  # the other sheds less only by the leeway, and costs more
        if best is not latest:
            self._report(f"An earlier plan is best: cost {_shown(best.cost)}")
        return best

    def _report_round(self, latest: Candidate) -> None:
        """With a gap only for a plan that works, and only where the master's bound holds."""
        failing, cost = len({t for t, _ in latest.failures}), latest.cost
        line = f"{failing} of {len(latest.states)} periods fail, cost {_shown(cost)}"
        if cost and self._solver.is_bound_valid and not any(latest.unserved):
            line += f", gap {max(cost - self._solver.bound, 0) / abs(cost):.2%}"
        self._report(f"Round {self.rounds}: {line}")


def _shown(cost: float) -> str:
    return f"{cost:,.0f}" if abs(cost) >= 100 else f"{cost:.3g}"
