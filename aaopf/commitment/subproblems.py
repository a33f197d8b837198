"""Hand a solution of the master to the periods' subproblems, and solve none of them twice."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from aaopf.commitment.base_points import BasePoints
from aaopf.commitment.cuts import Cuts, Start
from aaopf.commitment.evaluation import Evaluation, Subproblem, evaluate
from aaopf.commitment.master import Master, Solved
from aaopf.commitment.states import states_of, trial_plan
from aaopf.security.checks import state_key
from aaopf.study.blocks import Floats
from aaopf.study.outages import outages_of
from aaopf.study.state import State
from aaopf.workers.executor import Executor, in_order
from aaopf.workers.progress import progress

_KNOWN_STARTS, _KNOWN_OUTAGES = 4, 20  # the tightest bottlenecks, that each plan is tried at


class Subproblems:
    """Each OPF at a forecast gives `cuts` an optimality cut."""

    def __init__(self, master: Master, cuts: Cuts, executor: Executor) -> None:
        self._master, self._cuts, self._executor = master, cuts, executor
        self._system, self._base_points = (system := master.system), BasePoints(master)
        self.outages = [] if system.is_given else outages_of(system.study)
        self._known: dict[tuple[int, str], Evaluation] = {}  # by period and state
        self._tried: dict[tuple[int, str], set[object]] = {}  # the starts of the states searched
        self._latest: dict[int, Evaluation] = {}
        self._reported: list[dict[object, Start]] = [{} for _ in system.periods]
        self._unmendable: list[frozenset[str]] = [frozenset() for _ in system.periods]
        self.solves = 0

    def add_starts(self, failing: Mapping[int, Sequence[Start]]) -> None:
        """Outcomes and outages that were seen to fail, at which every later plan is tried."""
        for t, starts in failing.items():
            self._reported[t] |= {_key(start): start for start in starts}

    def forecasts(self, states: Sequence[State]) -> list[Evaluation]:
        keys = [(t, state_key(state)) for t, state in enumerate(states)]
        jobs = {t: self._job(t, states[t]) for t, key in enumerate(keys) if key not in self._known}
        self._known |= {keys[t]: found for t, found in self._solved(jobs).items()}
        return [self._known[key] for key in keys]

    def of_relaxation(
        self, relaxed: Solved, periods: Iterable[int], is_searched: bool, swept: Sequence[int]
    ) -> dict[int, Evaluation]:
        """The `swept` periods are tried against every outage."""
        states, jobs = states_of(self._master, relaxed), {}
        outputs = relaxed.decisions.output * (trial_plan(relaxed) > 0) / self._system.study.base_mva
        for t in periods:
            starts = self._starts(t, relaxed) if is_searched else None
            jobs[t] = self._job(t, states[t], starts, is_swept=t in swept)
            if self._master.slow.any():
                base = dict(zip(self._system.units, outputs[:, t].tolist(), strict=True))
                jobs[t] = replace(jobs[t], base=base)
        return self._solved(jobs)

    def of_plan(self, solved: Solved) -> tuple[list[State], list[Evaluation]]:
        states, jobs = self._dispatched(solved), {}
        keys = [(t, state_key(state)) for t, state in enumerate(states)]
        for t, key in enumerate(keys):
            is_repeat, tried = key in self._tried, self._tried.setdefault(key, set())
            starts = self._reported[t].values() if is_repeat else self._starts(t, solved)
            fresh = [start for start in starts if _key(start) not in tried]
            tried.update(map(_key, fresh))
            if self._known[key].forecast and (fresh or not is_repeat):
                jobs[t] = self._job(t, states[t], fresh, is_repeat=is_repeat)
        for t, found in self._solved(jobs, is_new=False).items():
            known = self._known[keys[t]]
            failures = [*known.failures, *(x for x in found.failures if not x.at_forecast)]
            unmendable = known.unmendable | found.unmendable
            self._known[keys[t]] = replace(known, failures=failures, unmendable=unmendable)
        return states, [self._known[key] for key in keys]

    def _dispatched(self, solved: Solved) -> list[State]:
        """The states whose OPFs at the forecast keep every row of the master."""
        free, rows = states_of(self._master, solved), self._base_points.on_one_output
        unknown = np.full(len(self._system.units), np.nan)
        while True:
            states = self._base_points.held(free, solved, rows)
            found = (each.forecast for each in self.forecasts(states))
            outputs = np.array([x.multipliers.output_mw if x else unknown for x in found]).T
            if not (broken := self._base_points.broken(solved, outputs) & ~rows).any():
                return states
            rows = rows | broken

    def _starts(self, t: int, solved: Solved) -> list[Start]:
        """Those reported, the tightest of the intact network, and each outage's tightest."""
        intact, by_label = [], dict[str, Start]()
        for outage, noise in self._cuts.tightest(t, solved):
            if outage:
                by_label.setdefault(outage.label, (outage, noise))
            else:
                intact.append((outage, noise))
        others = list(by_label.values())[:_KNOWN_OUTAGES]
        return [*self._reported[t].values(), *intact[:_KNOWN_STARTS], *others]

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
        offers, near = self._system.readings[t].offers, forecast.solution if forecast else None
        if starts is None:
            return Subproblem(state, offers, near)
        by_label: dict[str | None, list[Floats]] = {}
        for outage, noise in starts:
            by_label.setdefault(outage.label if outage else None, []).append(noise)
        on = state.committed
        outages = [
            (outage, None if is_swept else by_label[outage.label])
            for outage in self.outages
            if (is_swept or outage.label in by_label) and outage.applies(on)
        ]
        intact, leeway = by_label.get(None, None if is_repeat else []), self._cuts.leeway_mw
        return Subproblem(state, offers, near, intact, outages, None, leeway, self._unmendable[t])

    def _solved(self, jobs: Mapping[int, Subproblem], is_new: bool = True) -> dict[int, Evaluation]:
        found = {}
        with progress("Solving the subproblems", len(jobs), unit="period") as advance:
            for t, each in zip(
                jobs, in_order(self._executor, evaluate, [*jobs.values()]), strict=True
            ):
                found[t], self.solves = each, self.solves + each.solves
                self._unmendable[t] |= each.unmendable
                if each.forecast and is_new:
                    self._latest[t] = each
                    self._cuts.add_optimality_cut(t, each.forecast)
                advance(1)
        return found


def _key(start: Start) -> object:
    return start[0] and start[0].label, (np.round(start[1], 4) + 0.0).tobytes()
