"""Alternate between the MILP and the AC network until a plan serves every outcome that is tried."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from aaopf.acopf.context import OpfContext
from aaopf.commitment import account
from aaopf.commitment.balance import Balance
from aaopf.commitment.hunt import Catch, Depth
from aaopf.commitment.master import Master, Solved
from aaopf.commitment.plan import Plan, Verdict
from aaopf.commitment.pool import Pool
from aaopf.commitment.rounding import Rounding
from aaopf.commitment.system import System
from aaopf.commitment.trials import Trials
from aaopf.errors import InputError
from aaopf.modelling.formulations import Formulations
from aaopf.options import Options
from aaopf.study import Period, Study
from aaopf.study.blocks import Floats
from aaopf.study.state import State
from aaopf.workers.executor import Executor, in_order
from aaopf.workers.launch import open_executor
from aaopf.workers.progress import activity

# For each period of a plan, the outcomes at which it sheds load or has no solution.
Check = Callable[[Sequence[Period]], Sequence[Sequence[Floats]]]

MOST_ROUNDS = 25
_MODELS = ("commitment.py", "loadability.py", "imbalance.py")
_RELAXED_ROUNDS = 5  # after these, new cuts raise the relaxation by less than 0.1% on RTS-GMLC
_SAMPLED = 8  # periods in each of those rounds; their cuts serve the others too
_FREE_ROUNDS = 5  # after these, a repair only adds units if it can
_STRIKES = 3  # cuts that no commitment meets, before a period is given up
_MILP_OPTIONS = ("milp_solver", "milp_options", "milp_gap", "milp_time_limit", "solver_log")


def require_models(formulations: Formulations) -> None:
    if missing := [name for name in _MODELS if name not in formulations.files]:
        raise InputError(
            f"{formulations.folder}: --commit needs {', '.join(missing)}, which this copy lacks. "
            "Run `aaopf models NEW`, and carry your edits over to that folder."
        )


def plan_alone(periods: Sequence[Period], formulations: Formulations, options: Options) -> Plan:
    """Plan a day without the five stages."""
    require_models(formulations)
    context = OpfContext(periods[0].study, formulations, options)
    workers = min(options.worker_count, len(periods))
    with open_executor(context, workers, options.scheduler) as executor:
        return commit_units(periods, context, executor, lambda _: [], options)


def commit_units(
    periods: Sequence[Period],
    context: OpfContext,
    executor: Executor,
    check: Check,
    options: Options,
) -> Plan:
    """`context` is the executor's context. `check` sees each plan that the hunts have passed."""
    require_models(context.formulations)
    options = Options(**{name: getattr(options, name) for name in _MILP_OPTIONS})
    with activity("Building the commitment"):
        balances = list(in_order(executor, _balance, [period.study for period in periods]))
        system = System.of(periods, balances, context)
        blind = account.Blind(system, options)
        first = executor.begin(account.first_plan, blind)
        search = _Search(system, blind.master(context), executor, check)
    search.collect_cuts()
    best = search.best_plan()

    plan, fleet = best.solved.plan, system.fleet
    trimming = executor.begin(account.without_network, (blind, plan))
    first_solved, first_timed_out = first()
    at_first = search.trials.run(first_solved.plan, Depth.FORECAST, learning=False)
    shedding = search.trials.periods(plan)
    jobs = [(shedding[t], best.catches[t].failures[0], t in best.given_up) for t in best.failing]
    unserved = list(in_order(executor, account.explain, jobs))
    needed, saving = trimming()
    status, limits = _verdict(best, search.master.timed_out or first_timed_out, options)
    first_cost = _cost(system, first_solved.plan, at_first)
    first_shed = periods[0].hours * sum(catch.shed_mw for catch in at_first.values())
    return Plan(
        periods=search.periods(plan, best.given_up | set(best.failing)),
        first=fleet.committed(periods, first_solved.plan),
        units=fleet.choices,
        cost=_cost(system, plan, best.catches),
        first_cost=first_cost,
        first_shed_mwh=None if first_cost is None else round(first_shed, 2),
        network_only=fleet.beyond(plan, needed),
        network_cost=saving,
        status=status,
        unserved=unserved,
        limits=limits,
        rounds=search.rounds,
        gap=best.gap * 100,
        solves=search.trials.solves,
        blocks=search.master.blocks(),
    )


@dataclass(frozen=True)
class _Round:
    solved: Solved
    gap: float
    catches: Mapping[int, Catch]
    given_up: frozenset[int]

    @property
    def failing(self) -> list[int]:
        return [t for t, catch in self.catches.items() if catch.failures]

    @property
    def harm(self) -> tuple[int, float]:
        """The periods with an outcome that has no solution, and what the others shed at worst."""
        worst = [self.catches[t].failures[0].shed_mw for t in self.failing]
        return worst.count(None), round(sum(filter(None, worst)), 1)


class _Search:
    def __init__(self, system: System, master: Master, executor: Executor, check: Check) -> None:
        self._system, self.master, self._check = system, master, check
        self._pool, self._rounding = Pool(system, master), Rounding(system, master)
        self.trials, self.rounds = Trials(system, self._pool, executor), 0
        self._ruled_out: set[tuple[int, bytes]] = set()
        self._strikes = Counter[int]()

    def collect_cuts(self) -> None:
        """Try the relaxation on the network, where a round costs a fraction of a MILP."""
        count = len(self._system.periods)
        step = -(-count // _SAMPLED)
        for turn in range(_RELAXED_ROUNDS):
            self.trials.run(self._relaxed().plan, Depth.CUTS, range(turn % step, count, step))

    def best_plan(self) -> _Round:
        with activity("Committing the units"):
            solved = self._rounding.first(self._relaxed())
        rounds = []
        while True:
            self.rounds += 1
            # A cut from another period may show a failure that no OPF need confirm.
            to_repair = self._pool.separate(solved) if self.rounds < MOST_ROUNDS else set()
            if not to_repair:
                rounds.append(self._tried(solved))
                to_repair = self._rule_out(rounds[-1])
            if not to_repair or self.rounds == MOST_ROUNDS:
                return min(reversed(rounds), key=lambda each: each.harm)
            with activity(f"Repairing {len(to_repair)} periods"):
                only_add = len(rounds) >= _FREE_ROUNDS or self.rounds >= MOST_ROUNDS / 2
                solved = self._rounding.repaired(self._relaxed(), solved, to_repair, only_add)

    def periods(self, plan: Floats, shedding: frozenset[int]) -> list[Period]:
        """Those that shed are allowed to, so that they have results."""
        plain = self._system.fleet.committed(self._system.periods, plan)
        pairs = enumerate(zip(plain, self.trials.periods(plan), strict=True))
        return [with_shedding if t in shedding else period for t, (period, with_shedding) in pairs]

    def _relaxed(self) -> Solved:
        while True:
            relaxed = self.master.relaxed()
            if not self._pool.separate(relaxed):
                return relaxed

    def _tried(self, solved: Solved) -> _Round:
        plan = solved.plan
        found = self._judged(solved, self.trials.run(plan, Depth.THOROUGH))
        if set(found.failing) <= found.given_up:
            seen = enumerate(self._check(self.periods(plan, found.given_up)))
            suspects = {t: noise for t, noise in seen if len(noise) and t not in found.given_up}
            found = self._judged(solved, self.trials.run(plan, Depth.THOROUGH, suspects=suspects))
        return found

    def _judged(self, solved: Solved, catches: Mapping[int, Catch]) -> _Round:
        """A period is given up if the MILP could not leave a commitment that was ruled out."""
        given_up = frozenset(
            t
            for t, catch in catches.items()
            if catch.failures
            and (
                (t, solved.plan[:, t].tobytes()) in self._ruled_out or self._strikes[t] >= _STRIKES
            )
        )
        return _Round(solved, self._rounding.gap(solved), catches, given_up)

    def _rule_out(self, found: _Round) -> set[int]:
        plan, periods = found.solved.plan, set(found.failing) - found.given_up
        for t in sorted(periods):
            self._ruled_out.add((t, plan[:, t].tobytes()))
            self._strikes[t] += not self._pool.rule_out(t, plan[:, t], found.catches[t])
        return periods


def _balance(context: OpfContext, study: Study) -> Balance:
    return Balance.of(context.at(State(study)))


def _cost(system: System, plan: Floats, catches: Mapping[int, Catch]) -> float | None:
    costs = [catch.cost for catch in catches.values() if catch.cost is not None]
    running = system.periods[0].hours * sum(costs)
    return running + system.fleet.startup_cost(plan) if len(costs) == len(catches) else None


def _verdict(best: _Round, timed_out: bool, options: Options) -> tuple[Verdict, list[str]]:
    limits: dict[Verdict, str] = {}
    if set(best.failing) - best.given_up:
        limits["iteration_limit"] = (
            f"the commitment reached its limit of {MOST_ROUNDS} rounds, so a plan that serves "
            "every period may exist. The best one tried is kept."
        )
    if timed_out:
        limits["time_limit"] = (
            f"{options.milp_solver} reached its time limit, so a better plan may exist: "
            f"this one is within {best.gap:.2%} of the bound."
        )
    return next(iter(limits), "unserved" if best.failing else "ok"), list(limits.values())
