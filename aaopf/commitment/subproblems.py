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
from aaopf.study.outages import Outage, outages_of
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
        # By period: the label of each start that no plan solves, and that is not tried again.
        self._unsolvable: list[dict[object, str]] = [{} for _ in system.periods]
        self.unswept: dict[int, list[Outage]] = {}  # by period: what the relaxation has yet to try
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

    def start_sweep(self, periods: Iterable[int]) -> None:
        """The largest units go first, since the reserve for their loss mends many other outages."""
        size = self._system.study.generators.by_key("p_max")
        ordered = sorted(self.outages, key=lambda x: -sum(size[gen] for gen in x.lost.generators))
        self.unswept = dict.fromkeys(periods, ordered)

    def of_relaxation(
        self, relaxed: Solved, periods: Iterable[int], is_searched: bool
    ) -> dict[int, Evaluation]:
        """Of these periods, and of those that are being swept."""
        states, jobs = states_of(self._master, relaxed), {}
        outputs = relaxed.decisions.output * (trial_plan(relaxed) > 0) / self._system.study.base_mva
        for t in sorted({*periods, *self.unswept}):
            job = self._job(t, states[t], self._starts(t, relaxed) if is_searched else None)
            on, known = states[t].committed, {outage.label for outage, _ in job.outages}
            swept = [x for x in self.unswept.get(t, ()) if x.applies(on) and x.label not in known]
            base = dict(zip(self._system.units, outputs[:, t].tolist(), strict=True))
            jobs[t] = replace(job, swept=swept, base=base if self._master.slow.any() else None)
        found = self._solved(jobs)
        rests = {t: [*jobs[t].swept[each.swept :]] for t, each in found.items() if each.forecast}
        self.unswept = {t: rest for t, rest in rests.items() if rest}
        return found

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
            if _key((outage, noise)) not in self._unsolvable[t]:
                by_label.setdefault(outage.label if outage else None, []).append(noise)
        on = state.committed
        outages = [
            (x, by_label[x.label]) for x in self.outages if x.label in by_label and x.applies(on)
        ]
        intact = by_label.get(None, None if is_repeat else [])
        leeway, unmendable = self._cuts.leeway_mw, self._unmendable[t]
        return Subproblem(state, offers, near, intact, outages, (), None, leeway, unmendable)

    def _solved(self, jobs: Mapping[int, Subproblem], is_new: bool = True) -> dict[int, Evaluation]:
        found = {}
        with progress("Solving the subproblems", len(jobs), unit="period") as advance:
            for t, each in zip(
                jobs, in_order(self._executor, evaluate, [*jobs.values()]), strict=True
            ):
                self._unsolvable[t] |= {_key(x): x[0].label for x in each.unsolvable}
                unmendable = each.unmendable.union(self._unsolvable[t].values())
                found[t] = replace(each, unmendable=unmendable)
                self._unmendable[t] |= unmendable
                self.solves += each.solves
                if each.forecast and is_new:
                    self._latest[t] = each
                    self._cuts.add_optimality_cut(t, each.forecast)
                advance(1)
        return found


def _key(start: Start) -> object:
    return start[0] and start[0].label, (np.round(start[1], 4) + 0.0).tobytes()
