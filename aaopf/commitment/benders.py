"""Benders' loop: solve the master, solve the subproblems, add their cuts, and begin again."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import inf
from time import time

from aaopf.commitment.cuts import Cuts, Start
from aaopf.commitment.master import Master, Solved
from aaopf.commitment.rounding import Rounding
from aaopf.commitment.subproblem import Evaluation, Failure
from aaopf.commitment.trials import Trials
from aaopf.study.scale import resolution_mw
from aaopf.study.state import State
from aaopf.workers.executor import Executor
from aaopf.workers.progress import Reporter

MOST_ROUNDS = 50
_MOST_RELAXED_ROUNDS = 30
_FLAT = 0.05  # of the gap: the relaxation is flat once a round raises it by less
_UNDERESTIMATE = 0.25  # of the gap: by so much the OPFs may cost more than the master says
_SAMPLED = 8  # periods in a relaxed round; their cuts serve those that are alike
_FEWEST_SAMPLES = 3  # rounds, since the periods of one may have nothing to teach
_SWEPT = 4  # periods in which the relaxation is tried against every outage
_FREE_ROUNDS = 5  # after so many commitments of a large system, a repair only adds units


@dataclass(frozen=True)
class Draft:
    """A whole solution of the master, and what the subproblems made of it."""

    solved: Solved
    states: Sequence[State]
    evaluations: Sequence[Evaluation]
    open_cases: frozenset[tuple[int, str | None]]  # periods and outages that a repair may mend

    @property
    def failures(self) -> dict[tuple[int, str | None], Failure]:
        """The worst of each period and outage."""
        pairs = [
            ((t, x.label), x) for t, each in enumerate(self.evaluations) for x in each.failures
        ]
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
            shed = [x.shed_mw - x.least_mw for x in own if x.shed_mw is not None]
            sizes += [len(own) - len(shed), round(sum(shed) / step), len(own)]
        return *sizes, round(sum(size for *_, size in self.solved.broken) / step)


class Benders:
    """With a given commitment it chooses the base points and the bands alone."""

    def __init__(self, master: Master, executor: Executor, deadline: float) -> None:
        self.master, self._halfway, self._cuts = master, (time() + deadline) / 2, Cuts(master)
        self.trials = Trials(master, self._cuts, executor)
        self._rounding, self._report = Rounding(master, self._cuts), Reporter()
        self._drafts: list[Draft] = []
        self.rounds = 0
        self.was_stopped = False  # by the deadline
        self.solved: Solved | None = None  # the latest plan, tried or not

    @property
    def best(self) -> Draft | None:
        return min(reversed(self._drafts), key=lambda x: (x.unserved, x.cost), default=None)

    def plan(self) -> Draft:
        self._relax(with_outages=False)
        if (
            self.trials.outages
        ):  # only now, or every outage would fail where the intact network does
            self._relax(with_outages=True)
        self._report("Choosing the bands" if self.master.is_fixed else "Committing the units")
        first, self.rounds = self._rounding.plan(), 1
        assert first
        return self._iterate(first)

    def revised(self, draft: Draft, failing: Mapping[int, Sequence[Start]]) -> Draft:
        """The best plan, now that some outcomes or outages were seen to fail under this one."""
        self.trials.add_starts(failing)
        self._drafts = [each for each in self._drafts if each.unserved > draft.unserved]
        return self._iterate(draft.solved)

    def bound(self) -> float:
        """No plan that serves as much has a lower objective. This ends the planning."""
        return self._rounding.valid_bound()

    def _iterate(self, solved: Solved) -> Draft:
        while True:
            draft = self._tried(solved)
            is_done = not draft.open_cases and not self._is_underestimated(draft)
            following = None if is_done else self._next(draft)
            if following is None:
                break
            solved, self.rounds = following, self.rounds + 1
        self.was_stopped |= self.master.is_late and (
            not is_done or self.master.timed_out or self._rounding.gap(solved) > self.master.gap
        )
        best = self.best
        assert best
        if is_done and best.open_cases and not self._cuts.has_given_up:
            return draft  # the other sheds less only by the leeway, and costs more
        if best is not draft:
            self._report(f"An earlier plan is best: cost {best.cost:,.0f}")
        return best

    def _tried(self, solved: Solved) -> Draft:
        """Solve the subproblems, and add their cuts."""
        is_new, self.solved, cases = (
            solved is not self.solved,
            solved,
            set[tuple[int, str | None]](),
        )
        states, evaluations = self.trials.of_plan(solved)
        for t, found in enumerate(evaluations):
            news = [x for x in found.failures if self._cuts.add_feasibility_cut(t, solved, x)]
            self._cuts.count_repairs(t, news)
            cases |= {(t, each.label) for each in news}
        self._drafts.append(draft := Draft(solved, states, evaluations, frozenset(cases)))
        if is_new or cases:
            failing = len({t for t, _ in draft.failures})
            line = f"Round {self.rounds}: {failing} of {len(states)} periods fail"
            self._report(f"{line}, cost {draft.cost:,.0f}{self._gap_so_far(draft)}")
        return draft

    def _gap_so_far(self, draft: Draft) -> str:
        """Only of a plan that works, and only where the master's bound holds."""
        if any(draft.unserved) or not (self._rounding.is_bound_valid and draft.cost):
            return ""
        return f", gap {max(draft.cost - self._rounding.bound, 0) / abs(draft.cost):.2%}"

    def _is_underestimated(self, draft: Draft) -> bool:
        """Whether the master owes its plan to costs that it has too low, and a cut says so."""
        allowed = _UNDERESTIMATE * self.master.gap * abs(draft.cost)
        return draft.cost - draft.solved.cost > allowed and self._cuts.separate(draft.solved)

    def _next(self, draft: Draft) -> Solved | None:
        """Solve the master. None at a limit."""
        if self.rounds >= MOST_ROUNDS or self.master.is_late:
            return None
        commitments = {each.solved.plan.tobytes() for each in self._drafts}
        only_add = len(commitments) >= _FREE_ROUNDS and not self.master.is_small
        only_add |= self.rounds >= MOST_ROUNDS / 2
        return self._rounding.plan(draft.solved, {t for t, _ in draft.open_cases}, only_add)

    def _relax(self, with_outages: bool) -> None:
        """The same loop on the LP relaxation, where a round costs a fraction of a MILP."""
        master, alike, last, is_searched = self.master, self.master.system.alike, inf, True
        strides = [1 if master.is_fixed else -(-len(group) // _SAMPLED) for group in alike]
        fewest = min(max(strides), _FEWEST_SAMPLES)
        for turn in range(_MOST_RELAXED_ROUNDS):
            if time() > self._halfway or not (relaxed := self._rounding.relaxed()):
                return
            rise, last = abs(relaxed.objective - last), relaxed.objective
            if turn >= fewest and rise <= _FLAT * master.gap * abs(relaxed.objective):
                return
            self._report(
                f"Relaxation{' with outages' * with_outages} {turn + 1}: cost {relaxed.cost:,.0f}"
            )
            due = [t for t, group in enumerate(alike) if (group.index(t) - turn) % strides[t] == 0]
            swept = due[:: -(-len(due) // _SWEPT)] if with_outages and not turn else []
            found = self.trials.of_relaxation(relaxed, due, is_searched, swept).items()
            news = [
                self._cuts.add_feasibility_cut(t, relaxed, x) for t, y in found for x in y.failures
            ]
            is_searched = (
                any(news) or not master.is_fixed
            )  # or else only the costs are left to settle
