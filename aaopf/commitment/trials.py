"""Send a plan's periods to be hunted, and remember what each commitment of a period came to."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from math import inf

import numpy as np

from aaopf.commitment.hunt import Catch, Depth, Hunt, hunt
from aaopf.commitment.pool import Pool
from aaopf.commitment.system import System, shedding_price
from aaopf.study import Period
from aaopf.study.blocks import Floats
from aaopf.workers.executor import Executor, in_order
from aaopf.workers.progress import progress

_KNOWN_STARTS = {Depth.FORECAST: 0, Depth.CUTS: 2, Depth.THOROUGH: 4}
_SLIVER = 0.01  # of a unit; limits that close together would trouble the barrier


class Trials:
    def __init__(self, system: System, pool: Pool, executor: Executor) -> None:
        self._system, self._pool, self._executor = system, pool, executor
        self._known: dict[tuple[int, bytes], tuple[Depth, Catch]] = {}
        given = system.periods[0].study.shedding_price
        price = given if given < inf else shedding_price(system.fleet)
        self._periods = [
            replace(period, study=replace(period.study, shedding_price=price))
            for period in system.periods
        ]
        self.solves = 0

    def periods(self, plan: Floats) -> list[Period]:
        """With the plan's commitment, and with shedding."""
        return self._system.fleet.committed(self._periods, np.where(plan < _SLIVER, 0, plan))

    def run(
        self,
        plan: Floats,
        depth: Depth,
        only: Iterable[int] | None = None,
        suspects: Mapping[int, Sequence[Floats]] | None = None,
        learning: bool = True,
    ) -> dict[int, Catch]:
        """Each period's catch. None is hunted twice to one depth, unless it has suspects."""
        periods, suspects = self.periods(plan), suspects or {}
        keys = {t: (t, plan[:, t].tobytes()) for t in only or range(len(periods))}
        due = [t for t, key in keys.items() if t in suspects or self._depth(key) < depth]
        jobs = [self._job(t, periods[t], plan[:, t], depth, suspects.get(t, ())) for t in due]
        with progress("Trying a plan", len(due), unit="period") as advance:
            for t, catch in zip(due, in_order(self._executor, hunt, jobs), strict=True):
                self._known[keys[t]] = depth, catch
                if learning:
                    self._pool.learn(catch)
                self.solves += catch.solves
                advance(1)
        return {t: self._known[key][1] for t, key in keys.items()}

    def _depth(self, key: tuple[int, bytes]) -> int:
        return self._known[key][0] if key in self._known else -1

    def _job(
        self, t: int, period: Period, on: Floats, depth: Depth, suspects: Sequence[Floats]
    ) -> Hunt:
        balance = self._system.balances[t]
        starts = self._pool.tightest(t, on, _KNOWN_STARTS[depth])
        all_low = balance.worst(balance.real_power)[0]
        return Hunt(period.study, balance, depth, starts or [all_low], suspects)
