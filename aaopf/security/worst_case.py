"""Find the outcome in the range that an operating state serves worst.

Shedding is zero over most of the range, and gives a search no slope there. So the search starts
from several outcomes. At each, an AC power flow within every limit shows that it is served, and
that point's prices lead to the outcome at which the limits come nearest. Only where no such point
is found is the OPF solved, and from where that sheds most, Frank-Wolfe steps go on.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from aaopf.dispatch.context import OpfContext
from aaopf.dispatch.diagnosis import Diagnosis
from aaopf.interface import table
from aaopf.search.demand import NetDemand
from aaopf.search.ends import Tangent
from aaopf.search.frank_wolfe import climb
from aaopf.search.transfers import Transfers
from aaopf.solvers import kkt
from aaopf.solvers.catalogue import allows_own_method
from aaopf.solvers.counts import OWN_METHOD, count_solve
from aaopf.solvers.functions import Terms
from aaopf.solvers.interior import find_interior
from aaopf.solvers.program import Effort, Program, Solution
from aaopf.solvers.status import Status
from aaopf.study.blocks import Flags, Floats
from aaopf.study.outages import Outage
from aaopf.study.scale import lost_load_price, resolution_mw, size_mw

# About how far an interior point keeps from a limit that is worth a price: in p.u., or as a share
# of a load that is below one p.u.
_CLEARANCE = 0.02
_LEAST_GAIN = 5  # resolutions; a climb ends where a step would gain less
_LEAST_PRICE = 1e-4  # of that of lost load; the usual price where the margin costs nothing
_CLIMBS = 2  # from so many of the outcomes that shed most, and of those nearest a limit
_NEAR_LIMIT = 1  # a limit is near where prices differ by this many usual prices
_MOST_APPROACHES = 3
_REGIONS = 5
_MOST_VARIED = 8  # parameters


@dataclass(frozen=True)
class Trial:
    """What became of one outcome."""

    noise: Floats
    status: Status
    solution: Solution | None = None  # an optimum, or else an interior point
    is_optimum: bool = False
    shed_mw: float = 0.0
    diagnosis: Diagnosis | None = None
    is_served: bool = False  # whether it has a solution that sheds no load
    output_mw: float = -np.inf  # of all the units


class WorstCase:
    """The context's state has a price of shedding. Solves start from the points of `near`.

    That is the search of a state on the same instance, such as the network before its outage.
    """

    def __init__(self, context: OpfContext, near: "WorstCase | None" = None) -> None:
        self.context, self.opf, self.solves = context, context.opf, 0
        self.resolution_mw: float = near.resolution_mw if near else resolution_mw(context.study)
        self.forecast = np.zeros(len(context.study.symbols))
        is_alike = near and near.opf.program.functions.shape == self.opf.program.functions.shape
        self._near = near if is_alike else None
        if self._near and self._near.opf.compiled is self.opf.compiled:
            self.opf.program = replace(self.opf.program, frame=self._near.opf.program)
        self._trials: dict[bytes, Trial] = {}
        self._interior: list[Trial] = []
        self._optima: list[Trial] = []
        # The rows that interior points heed. Outages share the factors' pattern while it stays.
        self._watched: Flags = self._near._watched if self._near else ~self.opf.program.lazy

    def after(self, outage: Outage) -> "WorstCase":
        """The search after an outage, which starts from the points of this one."""
        study = outage.with_remaining_circuits(self.context.study)
        state = replace(self.context.state, study=study, outage=outage)
        return WorstCase(self.context.at(state), self)

    @property
    def failures(self) -> list[Trial]:
        """The worst first: those with no solution, and then by the load shed."""
        failing = (trial for trial in self._trials.values() if not trial.is_served)
        return sorted(failing, key=lambda each: (each.status is Status.OPTIMAL, -each.shed_mw))

    @property
    def trials(self) -> list[Trial]:
        return list(self._trials.values())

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
        start = start or self._nearest_optimum(noise)
        is_brief = start and not known  # where a point is known, there is a solution to be found
        answer = self.context.solve(noise, start, Effort.BRIEF if is_brief else Effort.QUICK)
        self.solves += answer.solves
        if answer.solved:
            solution = self.opf.with_multipliers(answer.solution)
            shed_mw = self.opf.total("shed", solution)
            is_served = shed_mw <= self.resolution_mw
            output_mw = self.opf.total("total_pg", solution)
            trial = Trial(noise, answer.status, solution, True, shed_mw, None, is_served, output_mw)
            self._optima.append(trial)
        else:
            trial = known or Trial(noise, answer.status, diagnosis=answer.opinion)
        self._trials[_key(noise)] = trial
        return trial

    def interior(self, noise: Floats, centred: bool = False) -> Trial | None:
        """A point within every limit that sheds nothing, if one is found quickly.

        A solver that the user named does every solve, so then there is none.
        """
        if not allows_own_method(self.context.options.nlp):
            return None
        start = self._nearest(noise, self._interior + (self._near._interior if self._near else []))
        start = start or self._nearest_optimum(noise)
        if start is None:
            return None
        self.solves += 1
        count_solve(OWN_METHOD)
        program = self._bounding_curtailment(start.z, noise)
        start = replace(start, z=program.at(start.z, noise))
        found = find_interior(program, self._watched, start, self._barrier, centred)
        if found is None or not self.opf.program.checked(found).solved:
            return None
        self._watched = self._watched | (found.row_multipliers != 0)
        output_mw = self.opf.total("total_pg", found)
        self._interior.append(
            Trial(noise, found.status, found, is_served=True, output_mw=output_mw)
        )
        return self._interior[-1]

    def search(self, starts: Iterable[Floats]) -> None:
        """Check these outcomes, and go on from those nearest a limit or that shed most."""
        for noise in starts:
            self.check(noise)
        served = [trial for trial in self._trials.values() if trial.is_served]
        for trial in sorted(served, key=self._price_spread, reverse=True)[:_CLIMBS]:
            self._approach_limits(trial)
            self._vary_parameters(trial)
        price = self.opf.study.shedding_price

        def tangent(trial: Trial) -> Tangent | None:
            """Of the OPF's value, in MW of shed load. Near the worst case, that is all it is."""
            if trial.solution is None or not trial.is_optimum:
                return None
            value = self.opf.program.functions.values(trial.solution.z)[:1]
            return _tangent(trial.noise, value / price, self.opf.slopes(trial.solution) / price)

        for trial in [each for each in self.failures if each.is_optimum][:_CLIMBS]:
            if first := tangent(trial):
                resolution = _LEAST_GAIN * self.resolution_mw + 0.002 * trial.shed_mw
                climb(self.context.range, first, lambda x: tangent(self.solve(x)), resolution)

    def _approach_limits(self, trial: Trial) -> None:
        """Go to the outcome that the prices weigh most, while limits raise them."""
        for _ in range(_MOST_APPROACHES):
            if not trial.is_served or self._price_spread(trial) < _NEAR_LIMIT:
                return
            noise = self.demand.dearest(*self._prices(trial))
            if _key(noise) in self._trials:
                return
            trial = self.check(noise)

    def _vary_parameters(self, trial: Trial) -> None:
        """No price speaks for a parameter. Follow the slopes, and try the steepest at each end."""
        space, places = self.context.range, self.demand.of_parameters
        for _ in range(_MOST_APPROACHES if len(places) else 0):
            trial = self.check(space.furthest(self.slopes(trial), trial.noise))
            if not trial.is_served:
                return
        for place in sorted(places, key=lambda k: -abs(self.slopes(trial)[k]))[:_MOST_VARIED]:
            for end in (space.lower[place], space.upper[place]):
                self.check(
                    space.drawn_in(np.where(np.arange(len(space)) == place, end, trial.noise))
                )

    def _price_spread(self, trial: Trial) -> float:
        """The spread of the real prices, or the largest reactive one, in usual prices."""
        real, reactive = self._prices(trial) / self._usual_price
        return float(max(np.ptp(real), abs(reactive).max()))

    def highest_output(self, start: Trial) -> Trial:
        """From a solved outcome, the one at which the units give most."""
        program, row = self.opf.program, self.opf.output_row("total_pg")
        total, base = replace(program, outputs=np.array([row])), self.opf.study.base_mva
        tried = [start]

        def tangent(trial: Trial) -> Tangent | None:
            if trial.solution is None or not trial.is_optimum:
                return None
            tried.append(trial)
            slopes = next(kkt.derivatives(total, [trial.solution], rough=True)).outputs[0]
            value = program.functions.values(trial.solution.z)[[row]]
            return _tangent(trial.noise, base * value, base * slopes)

        if first := tangent(start):
            resolution = _LEAST_GAIN * self.resolution_mw + 1e-4 * abs(first.values.item())
            climb(self.context.range, first, lambda x: tangent(self.solve(x)), resolution)
        return max(tried, key=self.output_mw)

    def output_mw(self, trial: Trial) -> float:
        return trial.output_mw

    def slopes(self, trial: Trial) -> Floats:
        """How each symbol raises the cost, or at an interior point brings the limits nearer."""
        return self.opf.slopes(trial.solution) if trial.solution else 0 * trial.noise

    def net_demand(self, sign: int) -> Floats:
        """The outcome of the highest net demand, or with -1 the lowest."""
        return self.demand.extreme(sign)

    def regional_outcomes(self) -> list[Floats]:
        """The highest net demand, and outcomes that leave each region short, or all but it."""
        patterns = self.transfers.around(self.demand.widths, _REGIONS)
        outcomes = (self.demand.dearest(sign * each) for each in patterns for sign in (1, -1))
        return list({_key(noise): noise for noise in (self.net_demand(1), *outcomes)}.values())

    @cached_property
    def transfers(self) -> Transfers:
        return Transfers(self.context.study)

    @cached_property
    def demand(self) -> NetDemand:
        near = self._near
        if near and near.opf.study is self.opf.study:
            ours, theirs = self.opf.state.lost, near.opf.state.lost
            if (ours.sources, ours.buses) == (theirs.sources, theirs.buses):
                return near.demand
        return NetDemand(self.opf, self.context.range)

    def _prices(self, trial: Trial) -> Floats:
        """Real and reactive, at each bus, in the objective's units for a p.u."""
        assert trial.solution and trial.solution.row_multipliers is not None
        return -np.append(trial.solution.row_multipliers, 0)[self.opf.compiled.balances]

    def _nearest(self, noise: Floats, trials: list[Trial]) -> Solution | None:
        if not trials:
            return None
        distances = abs(np.array([each.noise for each in trials]) - noise) @ self.demand.sizes
        return trials[distances.argmin()].solution

    def _nearest_optimum(self, noise: Floats) -> Solution | None:
        return self._nearest(noise, self._optima + (self._near._optima if self._near else []))

    @cached_property
    def _serving(self) -> Program:
        """With no shedding, and without the rows that `_bounding_curtailment` makes bounds of."""
        program = self.opf.program.holding(self.opf.columns(table.SHED_SHARE), 0.0)
        program = program.without_rows(self.opf.compiled.curtailing[0])
        return replace(program, frame=self._near._serving if program.frame and self._near else None)

    @cached_property
    def _of_sources(self) -> Terms:
        """Those of the rows that limit curtailment."""
        if self._near and self._near.opf.compiled is self.opf.compiled:
            return self._near._of_sources
        return self.opf.program.functions.terms_of(self.opf.compiled.curtailing[0])

    def _bounding_curtailment(self, z: Floats, noise: Floats) -> Program:
        """With what each source has at this noise as a bound, which a barrier never crosses."""
        program, (rows, columns) = self._serving, self.opf.compiled.curtailing
        if not len(rows):
            return program
        z, upper = np.clip(z, program.lower, program.upper), program.upper.copy()
        z[program.parameters] = noise
        given = program.functions.evaluator(self._of_sources)(z[:, None])[:, 0]
        spare = given - self.opf.program.row_lower[rows]
        upper[columns] = np.clip(z[columns] + spare, program.lower[columns], upper[columns])
        return replace(program, upper=upper)

    @cached_property
    def _usual_price(self) -> float:
        """For a p.u. It is the same for every state that starts from these points."""
        if self._near and self._near._optima:
            return self._near._usual_price
        study = self.opf.study
        prices = [abs(self.opf.prices(t.solution)) for t in self._optima if t.solution]
        usual = min(np.nanmedian(prices, axis=1).max(), 0.01 * study.shedding_price)
        return study.base_mva * max(float(usual), _LEAST_PRICE * lost_load_price(study))

    @cached_property
    def _barrier(self) -> float:
        if self._near and self._near._optima:
            return self._near._barrier
        study = self.opf.study
        return _CLEARANCE * min(size_mw(study) / study.base_mva, 1) * self._usual_price


def _tangent(noise: Floats, value: Floats, slopes: Floats) -> Tangent:
    return Tangent(noise.astype(np.float32), value, slopes[None].astype(np.float32))


def _key(noise: Floats) -> bytes:
    return (noise.round(4) + 0.0).tobytes()
