"""Find the outcome in the range that an operating state serves worst.

Shedding is zero over most of the range, and gives a search no slope there. So the search starts
from several outcomes. At each, an AC power flow within every limit shows that it is served, and
that point's multipliers give the direction in which the limits come nearer. Only where no such
point is found is the OPF solved, and from where that sheds most, Frank-Wolfe steps go on.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from aaopf.acopf.context import OpfContext
from aaopf.acopf.diagnosis import Diagnosis
from aaopf.acopf.relief import NOTICEABLE_MW
from aaopf.search.ends import Tangent
from aaopf.search.frank_wolfe import climb
from aaopf.solvers import kkt
from aaopf.solvers.interior import find_interior
from aaopf.solvers.program import Effort, Program, Solution
from aaopf.solvers.status import Status
from aaopf.study.blocks import Floats

_ROOM = 0.02  # p.u.; about how far an interior point keeps from a limit that is worth a price
_RESOLUTION_MW = 0.05
_CLIMBS = 2  # from so many of the outcomes that shed most


@dataclass(frozen=True)
class Trial:
    """What became of one outcome."""

    noise: Floats
    status: Status
    solution: Solution | None = None  # an optimum, or else an interior point
    is_optimum: bool = False
    shed_mw: float = 0.0
    diagnosis: Diagnosis | None = None

    @property
    def is_served(self) -> bool:
        return self.status is Status.OPTIMAL and self.shed_mw <= NOTICEABLE_MW


class WorstCase:
    """The context's state has a price of shedding. Solves start from the points of `near`.

    That is the search of a state on the same instance, such as the network before its outage.
    """

    def __init__(self, context: OpfContext, near: "WorstCase | None" = None) -> None:
        self.context, self.opf, self.solves = context, context.opf, 0
        self.forecast = np.zeros(len(context.study.symbols))
        is_alike = near and near.opf.program.functions.shape == self.opf.program.functions.shape
        self._near = near if is_alike else None
        self._trials: dict[bytes, Trial] = {}
        self._interior: list[Trial] = []
        self._optima: list[Trial] = []

    @property
    def failures(self) -> list[Trial]:
        """The worst first: those with no solution, and then by the load shed."""
        failing = (trial for trial in self._trials.values() if not trial.is_served)
        return sorted(failing, key=lambda each: (each.status is Status.OPTIMAL, -each.shed_mw))

    @property
    def optima(self) -> list[Trial]:
        return self._optima

    def check(self, noise: Floats) -> Trial:
        """Whether the outcome is served, by the cheapest means that settles it."""
        if _key(noise) not in self._trials:
            found = self.interior(noise)
            self._trials[_key(noise)] = found or self.solve(noise)
        return self._trials[_key(noise)]

    def solve(self, noise: Floats, start: Solution | None = None) -> Trial:
        """The OPF at the outcome."""
        known = self._trials.get(_key(noise))
        if known and (known.is_optimum or known.solution is None):
            return known
        start = start or self._nearest(noise, "_optima")
        answer = self.context.solve(noise, start, Effort.BRIEF if start else Effort.QUICK)
        self.solves += answer.solves
        if answer.solved:
            solution = self.opf.with_multipliers(answer.solution)
            trial = Trial(noise, answer.status, solution, True, self.opf.total("shed", solution))
            self._optima.append(trial)
        else:
            trial = known or Trial(noise, answer.status, diagnosis=answer.opinion)
        self._trials[_key(noise)] = trial
        return trial

    def interior(self, noise: Floats) -> Trial | None:
        """A point within every limit that sheds nothing, if one is found quickly."""
        start = self._nearest(noise, "_interior") or self._nearest(noise, "_optima")
        if start is None or self._serving.is_contradictory:
            return None
        self.solves += 1
        start = replace(start, z=self._serving.at(start.z, noise))
        if (found := find_interior(self._serving, start, self._barrier)) is None:
            return None
        self._interior.append(Trial(noise, Status.OPTIMAL, found))
        return self._interior[-1]

    def search(self, starts: Iterable[Floats]) -> None:
        """Check these outcomes, and go on from those that shed most."""
        for noise in starts:
            self.check(noise)
        price = self.opf.study.shedding_price

        def tangent(trial: Trial) -> Tangent | None:
            """Of the OPF's value, in MW of shed load. Near the worst case, that is all it is."""
            if trial.solution is None or not trial.is_optimum:
                return None
            value = self.opf.program.functions.values(trial.solution.z)[:1]
            return _tangent(trial.noise, value / price, self.opf.slopes(trial.solution) / price)

        for trial in [each for each in self.failures if each.is_optimum][:_CLIMBS]:
            if first := tangent(trial):
                resolution = _RESOLUTION_MW + 0.002 * trial.shed_mw
                climb(self.context.range, first, lambda x: tangent(self.solve(x)), resolution)

    def highest_output(self, start: Trial) -> Trial:
        """From a solved outcome, the one at which the units give most."""
        program, row = self.opf.program, self.opf.output_row("total_pg")
        total, base = replace(program, outputs=np.array([row])), self.opf.study.base_mva
        tried = [start]

        def tangent(trial: Trial) -> Tangent | None:
            if trial.solution is None or not trial.is_optimum:
                return None
            tried.append(trial)
            slopes = kkt.derivatives(total, trial.solution, rough=True).outputs[0]
            value = program.functions.values(trial.solution.z)[[row]]
            return _tangent(trial.noise, base * value, base * slopes)

        if first := tangent(start):
            resolution = _RESOLUTION_MW + 1e-4 * abs(first.values.item())
            climb(self.context.range, first, lambda x: tangent(self.solve(x)), resolution)
        return max(tried, key=self.output_mw)

    def output_mw(self, trial: Trial) -> float:
        return self.opf.total("total_pg", trial.solution) if trial.solution else -np.inf

    def slopes(self, trial: Trial) -> Floats:
        """How each symbol raises the cost, or at an interior point brings the limits nearer."""
        return self.opf.slopes(trial.solution) if trial.solution else 0 * trial.noise

    def net_demand(self, sign: int) -> Floats:
        """The outcome of the highest net demand, or with -1 the lowest."""
        program = self.opf.program
        weights = np.zeros(len(program.row_lower))
        weights[list(self.opf.rows("p_balance").values())] = -sign
        z = self._serving.at(program.start, self.forecast)
        return self.context.range.furthest(
            program.functions.gradient(z, weights)[program.parameters]
        )

    def _nearest(self, noise: Floats, kind: str) -> Solution | None:
        trials: list[Trial] = [*getattr(self, kind), *(getattr(self._near, kind, ()))]
        nearest = min(trials, key=lambda each: abs(each.noise - noise).sum(), default=None)
        return nearest.solution if nearest else None

    @cached_property
    def _serving(self) -> Program:
        return self.opf.program.holding(self.opf.columns("shed_share"), 0.0)

    @cached_property
    def _barrier(self) -> float:
        """The same for every state that starts from these points."""
        if self._near and self._near._optima:
            return self._near._barrier
        prices = [abs(self.opf.prices(t.solution, "p_balance")) for t in self._optima if t.solution]
        usual = min(np.nanmedian(prices, axis=1).max(), 0.01 * self.opf.study.shedding_price)
        return _ROOM * self.opf.study.base_mva * max(float(usual), 1.0)


def _tangent(noise: Floats, value: Floats, slopes: Floats) -> Tangent:
    return Tangent(noise.astype(np.float32), value, slopes[None].astype(np.float32))


def _key(noise: Floats) -> bytes:
    return (noise.round(4) + 0.0).tobytes()
