"""Alternate between the master and the subproblems until a plan serves every outcome tried."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from math import inf
from time import time

import numpy as np

from aaopf.commitment.master import Master, Solved
from aaopf.commitment.pool import Pool
from aaopf.commitment.rounding import Rounding
from aaopf.commitment.states import states_of
from aaopf.commitment.subproblem import Evaluation, Failure, Subproblem, evaluate
from aaopf.commitment.system import System
from aaopf.dispatch.context import OpfContext
from aaopf.options import Options
from aaopf.security.checks import state_key
from aaopf.study.blocks import Floats
from aaopf.study.outages import Outage, outages_of
from aaopf.study.state import State
from aaopf.workers.executor import Executor, in_order
from aaopf.workers.progress import Reporter, progress

Case = tuple[int, str | None]  # a period, and the label of an outage if any
Start = tuple[Outage | None, Floats]  # an outcome to try

MOST_ROUNDS = 50
_MOST_RELAXED_ROUNDS = 30
_SETTLED = 0.05  # of the gap: the relaxation has settled once a round raises it by less
_LEAST_RISE = 5e-5  # of the cost: the least that is worth a round
_UNDERESTIMATE = 0.25  # of the gap: by so much the OPFs may cost more than the master says
_SAMPLED = 8  # periods in a relaxed round; their cuts serve those that are alike
_SWEPT = 4  # periods in which the relaxation is tried against every outage
_FREE_ROUNDS = 5  # after so many commitments, a repair only adds units if it can
_STRIKES = 3  # cuts that no plan meets, before a case is given up
_KNOWN_STARTS, _KNOWN_OUTAGES = 4, 20  # the tightest bottlenecks, that each plan is tried at


@dataclass(frozen=True)
class Draft:
    """A whole solution of the master, and what the subproblems made of it."""

    solved: Solved
    gap: float
    states: Sequence[State]
    evaluations: Sequence[Evaluation]
    given_up: frozenset[Case]

    @property
    def failures(self) -> dict[Case, Failure]:
        """The worst of each case."""
        pairs = [
            ((t, x.label), x) for t, each in enumerate(self.evaluations) for x in each.failures
        ]
        return dict(sorted(pairs, key=lambda pair: (pair[0][0], pair[1].shed_mw or inf)))

    @property
    def open_periods(self) -> set[int]:
        return {t for t, _ in self.failures.keys() - self.given_up}

    @property
    def underestimate(self) -> float:
        """By how much the OPFs at the forecast cost more than the master's own dispatch."""
        forecasts = [each.forecast for each in self.evaluations if each.forecast]
        if len(forecasts) < len(self.evaluations):
            return 0.0
        running = sum(each.offered_cost + each.other_cost for each in forecasts)
        return self.states[0].study.period_h * running - self.solved.running_cost

    @property
    def rank(self) -> tuple[float, ...]:
        """The intact network comes first, and cost last."""
        harm = []
        for is_intact in (True, False):
            shed = [
                x.shed_mw for (_, label), x in self.failures.items() if (label is None) == is_intact
            ]
            harm += [shed.count(None), round(sum(filter(None, shed)), 1), len(shed)]
        return *harm, self.solved.objective - self.solved.shortfall_cost + self.underestimate


class Benders:
    """`context` is the executor's. With a given commitment it chooses the bands alone."""

    def __init__(
        self,
        system: System,
        context: OpfContext,
        executor: Executor,
        options: Options,
        deadline: float,
    ) -> None:
        self.system, self._executor, self._halfway = system, executor, (time() + deadline) / 2
        self.master = Master(system, context.models, options, deadline)
        self._pool = Pool(system, self.master, self.master.gap)
        self._rounding = Rounding(self.master, lambda x: any(self._pool.separate(x).values()))
        self._outages = [] if system.is_given else outages_of(system.study)
        self._known: dict[tuple[int, str], Evaluation] = {}
        self._tried: dict[tuple[int, str], set[object]] = {}
        self._latest: dict[int, Evaluation] = {}
        self._suspects: dict[int, dict[object, Start]] = {t: {} for t in range(len(system.periods))}
        self._strikes, self._drafts = Counter[Case](), list[Draft]()
        self._report = Reporter()
        self.gap = self._rounding.gap
        self.rounds = self.solves = 0
        self.was_stopped = False  # by the deadline
        self.solved: Solved | None = None  # the latest plan, tried or not

    @property
    def best(self) -> Draft | None:
        return min(reversed(self._drafts), key=lambda draft: draft.rank, default=None)

    def plan(self) -> Draft:
        self._collect_cuts(with_outages=False)
        if self._outages:  # only now, or every outage would fail where the intact network does
            self._collect_cuts(with_outages=True)
        self._report("Choosing the bands" if self.master.is_fixed else "Committing the units")
        return self._until_served(self._rounding.first())

    def revised(self, draft: Draft, suspects: Mapping[int, Sequence[Start]]) -> Draft:
        """The best plan, now that some outcomes or outages were seen to fail under this one."""
        for t, starts in suspects.items():
            self._suspects[t] |= {_start_key(start): start for start in starts}
        self._drafts = [each for each in self._drafts if each.rank[:-1] > draft.rank[:-1]]
        return self._until_served(draft.solved, is_new=False)

    def states(self, solved: Solved) -> list[State]:
        return states_of(self.system, self.master, solved, self.system.shedding_price)

    def forecasts(self, solved: Solved) -> list[Evaluation]:
        """Of a plan that is only to be compared."""
        jobs = [self._job(t, state) for t, state in enumerate(self.states(solved))]
        return self._evaluated(jobs)

    def _collect_cuts(self, with_outages: bool) -> None:
        """Try the relaxation on the network, where a round costs a fraction of a MILP."""
        alike, last = self.system.alike(), inf
        strides = [1 if self.master.is_fixed else -(-len(group) // _SAMPLED) for group in alike]
        settled = max(_SETTLED * self.master.gap, _LEAST_RISE)
        for turn in range(_MOST_RELAXED_ROUNDS):
            if time() > self._halfway or not (relaxed := self._rounding.relaxed()):
                return
            rise, last, cost = relaxed.objective - last, relaxed.objective, relaxed.operating_cost
            if turn >= max(strides) and rise <= settled * abs(cost):
                return
            self._report(f"Relaxation{' with outages' * with_outages} {turn + 1}: cost {cost:,.0f}")
            due = [t for t, group in enumerate(alike) if (group.index(t) - turn) % strides[t] == 0]
            swept = due[:: -(-len(due) // _SWEPT)] if with_outages and not turn else []
            states = self.states(relaxed)
            jobs = [self._job(t, states[t], self._starts(t, relaxed), t in swept) for t in due]
            for t, found in zip(due, self._evaluated(jobs), strict=True):
                self._learn(t, relaxed, found)

    def _until_served(self, solved: Solved, is_new: bool = True) -> Draft:
        while True:
            self.solved, self.rounds = solved, self.rounds + is_new
            is_last = self.rounds >= MOST_ROUNDS or self.master.is_late
            # A cut from another period may show a failure that no OPF need confirm.
            failing = set() if is_last or not is_new else self._pool.separate(solved)["range"]
            is_done, unserved = False, failing
            if not failing:
                self._drafts.append(draft := self._judged(solved, is_new))
                failing, unserved = draft.open_periods, {t for t, _ in draft.failures}
                is_done = not failing and not self._is_too_cheap(draft)
            if is_new or failing:
                self._report(
                    f"Round {self.rounds}: {len(unserved)} of {len(self.system.periods)} periods "
                    f"fail, cost {solved.operating_cost:,.0f}, gap {self.gap(solved):.2%}"
                )
            commitments = {draft.solved.plan.tobytes() for draft in self._drafts}
            only_add = len(commitments) >= _FREE_ROUNDS or self.rounds >= MOST_ROUNDS / 2
            repaired = (
                None if is_done or is_last else self._rounding.repaired(solved, failing, only_add)
            )
            if repaired is None:
                self.was_stopped |= self.master.is_late and (
                    not is_done or self.master.timed_out or self.gap(solved) > self.master.gap
                )
                if not self._drafts or self._drafts[-1].solved is not solved:
                    self._drafts.append(self._judged(solved, is_new))
                best = self.best
                assert best
                if best.solved is not solved:
                    self._report(f"An earlier plan is best: cost {best.solved.operating_cost:,.0f}")
                return best
            solved, is_new = repaired, True

    def _is_too_cheap(self, draft: Draft) -> bool:
        """Whether the master owes its plan to costs that it has too low, and a cut says so."""
        share = max(_UNDERESTIMATE * self.master.gap, _LEAST_RISE)
        allowed = share * abs(draft.solved.operating_cost)
        return draft.underestimate > allowed and bool(self._pool.separate(draft.solved)["forecast"])

    def _judged(self, solved: Solved, is_new: bool) -> Draft:
        """A case is given up if the master could not leave a plan that failed, or meet its cuts."""
        states = self.states(solved)
        keys = [(t, state_key(state)) for t, state in enumerate(states)]
        due = {}
        for t, key in enumerate(keys):
            tried = self._tried.setdefault(key, set())
            starts = (
                self._starts(t, solved) if key not in self._known else self._suspects[t].values()
            )
            fresh = [start for start in starts if _start_key(start) not in tried]
            tried.update(map(_start_key, fresh))
            if key in self._known:
                cases = {(t, failure.label) for failure in self._known[key].failures}
                self._strikes.update(dict.fromkeys(cases, _STRIKES * is_new))
            if fresh or key not in self._known:
                due[t] = self._job(t, states[t], fresh, is_repeat=key in self._known)
        for t, found in zip(due, self._evaluated(list(due.values())), strict=True):
            unmet = self._learn(t, solved, found)
            is_short = solved.shortfall_mw[t] > 1e-3
            self._strikes.update({(t, x.label) for x in (found.failures if is_short else unmet)})
            if known := self._known.get(keys[t]):
                failures = [*known.failures, *found.failures]
                unavoidable = known.unavoidable | found.unavoidable
                found = replace(known, failures=failures, unavoidable=unavoidable)
            self._known[keys[t]] = found
        given_up = frozenset(case for case, count in self._strikes.items() if count >= _STRIKES)
        evaluations = [self._known[key] for key in keys]
        return Draft(solved, self._rounding.gap(solved), states, evaluations, given_up)

    def _learn(self, t: int, solved: Solved, found: Evaluation) -> list[Failure]:
        if found.forecast:
            self._latest[t] = found
        kept = [x for x in found.failures if self._strikes[(t, x.label)] < _STRIKES]
        return self._pool.learn(t, solved, replace(found, failures=kept))

    def _starts(self, t: int, solved: Solved) -> list[Start]:
        tightest = self._pool.tightest(t, solved)
        intact = [start for start in tightest if start[0] is None]
        by_label = {outage.label: (outage, x) for outage, x in reversed(tightest) if outage}
        others = [
            start for start in tightest if start[0] and by_label[start[0].label][1] is start[1]
        ]
        return [*self._suspects[t].values(), *intact[:_KNOWN_STARTS], *others[:_KNOWN_OUTAGES]]

    def _job(
        self,
        t: int,
        state: State,
        starts: Iterable[Start] | None = None,
        is_swept: bool = False,
        is_repeat: bool = False,
    ) -> Subproblem:
        """With no starts, the forecast alone. A repeat tries nothing but them."""
        nearest = min(self._latest, key=lambda other: abs(other - t), default=None)
        forecast = None if nearest is None else self._latest[nearest].forecast
        job = Subproblem(
            state, self.system.readings[t].offers, forecast.solution if forecast else None
        )
        if starts is None:
            return job
        by_label: dict[str | None, list[Floats]] = {}
        for outage, noise in starts:
            by_label.setdefault(outage.label if outage else None, []).append(noise)
        on = state.committed
        outages = [
            (outage, None if is_swept else by_label[outage.label])
            for outage in self._outages
            if (is_swept or outage.label in by_label) and on.get(outage.unit or 0, 1)
        ]
        return replace(job, starts=by_label.get(None, None if is_repeat else []), outages=outages)

    def _evaluated(self, jobs: Sequence[Subproblem]) -> list[Evaluation]:
        found = []
        with progress("Solving the subproblems", len(jobs), unit="period") as advance:
            for evaluation in in_order(self._executor, evaluate, jobs):
                found.append(evaluation)
                self.solves += evaluation.solves
                advance(1)
        return found


def _start_key(start: Start) -> object:
    return start[0] and start[0].label, (np.round(start[1], 4) + 0.0).tobytes()
