"""Turn the subproblems' multipliers into cuts, and give the master those that it breaks."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from math import inf
from typing import Any

import numpy as np

from aaopf.commitment.evaluation import Evaluation, Failure, Forecast
from aaopf.commitment.master import FORECAST, OUTAGE, RANGE, Decisions, Kind, Master, Solved
from aaopf.commitment.multipliers import Multipliers
from aaopf.commitment.tolerances import FINE, LEEWAY, MINOR, SHORTFALL
from aaopf.study.blocks import Flags, Floats
from aaopf.study.outages import Outage
from aaopf.study.scale import resolution_mw

Start = tuple[Outage | None, Floats]  # an outcome to try
Case = tuple[str | None, bool]  # an outage's label if any, and whether it leaves a solution

# A cut is a tangent, and promises too much. So a repair asks for a margin, which is a fine share
# of the load behind the bottleneck, and grows after each repair that failed.
_GROWTH = 3
_MOST_REPAIRS = 8  # of one case, before it is given up
_ROOM_FOR_LOSSES = 1.5  # times the most that an OPF had
_MOST_WEIGHT = 100  # MW shed for one MW or MVAr; where all is shed, the multipliers are unbounded
_SHED_ERROR = 0.01  # the master knows of a failure if it predicts the shedding to this share


@dataclass
class _Cut:
    """In each period, the weighted decisions must reach its need."""

    kind: Kind
    weights: Decisions
    needs: Floats  # what every plan that works reaches; minus infinity where that is not known
    targets: Floats  # what is asked for
    case: Case = None, True
    margin: float = 0.0  # asked for besides, as far as there is room
    outage: Outage | None = None
    outcomes: dict[int, Floats] = field(default_factory=dict)  # the worst of each period
    rows: dict[int, list[Any]] = field(default_factory=dict)  # in the master, by period

    def __post_init__(self) -> None:
        self.vector = self.weights.stacked


class Cuts:
    def __init__(self, master: Master) -> None:
        self._master, self._system = master, (system := master.system)
        self._cuts: dict[tuple[Kind, Case], list[_Cut]] = {}
        self._numbers: list[dict[Case, int]] = [{} for _ in system.periods]
        self._repairs = Counter[tuple[int, str | None]]()
        self._tightened: list[tuple[_Cut, int]] = []
        self._resolution_mw = resolution_mw(system.study)
        self.leeway_mw = LEEWAY * system.peak_mw

    @property
    def are_exact(self) -> bool:
        """Whether the master asks for no more than every plan that works gives."""
        return not self._tightened

    @property
    def has_given_up(self) -> bool:
        return max(self._repairs.values(), default=0) >= _MOST_REPAIRS

    # Making cuts

    def add_optimality_cut(self, t: int, forecast: Forecast) -> None:
        """It teaches the master the losses, the congestion, and the costs of no one unit."""
        master, reading, found = self._master, self._system.readings[t], forecast.multipliers
        injections, has_other_costs = reading.injections, reading.offers.has_other_costs
        losses = forecast.made_mw + forecast.shed_mw + injections.firm(injections.copper_plate)
        master.set_losses(t, losses, _ROOM_FOR_LOSSES * losses)
        weights = self._at_forecast(t, found, other_cost=has_other_costs / found.scale)
        if has_other_costs:
            master.allow_other_cost(t, -10 * (abs(forecast.other_cost) + abs(forecast.objective)))
        if not has_other_costs or weights.other_cost.any():
            lacking = found.shed_mw + forecast.other_cost / found.scale
            needs = self._forecast_needs(t, found, lacking, is_general=not has_other_costs)
            self._keep(_Cut(FORECAST, weights, needs, needs.copy()))

    def add_feasibility_cuts(
        self, solved: Solved, evaluations: Mapping[int, Evaluation]
    ) -> set[tuple[int, str | None]]:
        """Gives the periods and outages whose failure the master did not foresee."""
        failures = [(t, each) for t, found in evaluations.items() for each in found.failures]
        # A failure without multipliers gives a weak cut, so it counts as three repairs.
        repairs = {
            (t, each.label): 1 if each.multipliers else 3
            for t, each in failures
            if self._add_feasibility_cut(t, solved, each)
        }
        self._repairs.update(repairs if solved.is_whole else {})
        return set(repairs)

    def _add_feasibility_cut(self, t: int, solved: Solved, failure: Failure) -> bool:
        """Says whether the failure is news to the master, so that another plan may mend it."""
        master, found, shed = self._master, failure.multipliers, failure.shed_mw
        case, repairs = (failure.label, shed is not None), self._repairs[t, failure.label]
        self._allow(t, case, failure)
        cut = self._no_good(t, solved, failure) if found is None else self._cut(t, failure, found)
        reached, slack = cut.vector @ solved.decisions.stacked[:, t], self._slack(cut, solved)[t]
        lacking = max(cut.targets[t] - reached, 0) if shed is None else shed
        if failure.least_mw and failure.lacking_mw:  # the OPF sheds the rest only for its price
            lacking = failure.lacking_mw
        intact = solved.shortfall_mw[t], solved.surplus_mw[t]
        foreseen = slack if failure.outage else max(slack, *intact)
        is_known = foreseen > master.trace_mw and (
            lacking <= (1 + _SHED_ERROR) * foreseen + max(self._resolution_mw, self.leeway_mw / 2)
        )
        if not solved.is_whole:
            if cut.needs[t] > -inf:
                self._keep(cut)
            return not is_known
        if is_known or repairs >= _MOST_REPAIRS:
            return False
        if cut.targets[t] - reached < 0.9 * lacking:  # the master overrates what this plan gives
            cut.targets[t] = reached + lacking
        if repairs or not lacking:
            cut.margin = max(cut.margin, SHORTFALL * self._system.peak_mw) * _GROWTH**repairs
        self._keep(cut)
        self._enforce(cut, t)
        return True

    def _cut(self, t: int, failure: Failure, found: Multipliers) -> _Cut:
        """Its unit is the MW shed, so that the master can predict what it cannot avoid."""
        outage, reading, factor = failure.outage, self._system.readings[t], failure.per_weight
        lacking, factor = found.slack_mw + failure.lacking_mw / factor, min(factor, _MOST_WEIGHT)
        is_general = not (failure.least_mw or failure.is_for_price)
        is_general &= not (outage and (outage.lost.sources or outage.lost.loads))
        kind, outcomes = OUTAGE if outage else RANGE, dict[int, Floats]()
        if failure.at_forecast:
            kind, weights = FORECAST, self._at_forecast(t, found)
            needs = self._forecast_needs(t, found, lacking, is_general)
        else:
            weights, counted = self._at_outcome(t, failure, found)
            every = [(outage and x.after_outage) or x.injections for x in self._system.readings]
            rows, needs = every[t].weights(found.rows), np.full(len(every), -inf)
            total = found.devices_mw + found.sources @ found.sources_mw + lacking
            total += every[t].firm(rows, failure.noise)
            outcomes = {k: every[k].worst(rows, counted) for k in self._system.alike[t]}
            for k, noise in outcomes.items() if is_general else ():
                need = total - every[k].at(rows, noise, counted)
                # Near the most, that period's own search must say what no plan avoids.
                if not outage or need <= self._most(weights, k, MINOR):
                    needs[k] = need
            needs[t] = max(needs[t], total - every[t].at(rows, failure.noise, counted))
        if failure.shed_mw is None:  # as of a surplus, whose limit is not convex: no tangent holds
            needs = np.where(needs >= needs[t], needs[t], -inf)
        weights = self._master.weights(**{k: factor * x for k, x in weights._asdict().items()})
        needs = factor * needs - self._resolution_mw / 1000  # the solver's error
        cut = _Cut(kind, weights, needs, needs.copy(), (failure.label, failure.shed_mw is not None))
        cut.outage, cut.outcomes = outage, outcomes
        if failure.is_for_price:
            needs[t] = -inf
        is_first = self._master.is_small and not self._repairs[t, failure.label]
        if not (failure.least_mw or is_first):  # a small plan may lie on the very limit
            behind = reading.injections.load_mw(reading.injections.weights(found.rows))
            cut.margin = FINE * self._master.gap * factor * behind
        return cut

    def _no_good(self, t: int, solved: Solved, failure: Failure) -> _Cut:
        """All that is known: not these units."""
        on, unknown = solved.plan[:, t], np.full(len(self._system.periods), -inf)
        kind, weights = OUTAGE if failure.outage else RANGE, self._master.weights(on=1 - 2 * on)
        cut = _Cut(kind, weights, unknown, unknown.copy(), (failure.label, False))
        cut.targets[t] = 1 - on.sum()
        return cut

    def _at_forecast(self, t: int, found: Multipliers, **more: float) -> Decisions:
        reading = self._system.readings[t]
        is_supply = np.isin(reading.injections.generators, reading.offers.fed, invert=True)
        scheduled = np.outer(found.storage, [0, 1, 0])
        return self._master.weights(
            on=found.on, output=found.p, used=is_supply * found.sources, storage=scheduled, **more
        )

    def _forecast_needs(
        self, t: int, found: Multipliers, lacking: float, is_general: bool
    ) -> Floats:
        every = [each.injections for each in self._system.readings]
        rows, needs = every[t].weights(found.rows), np.full(len(every), -inf)
        total = found.devices_mw + found.sources @ found.sources_mw + lacking + every[t].firm(rows)
        for k in self._system.alike[t] if is_general else [t]:
            needs[k] = total - every[k].firm(rows)
        return needs

    def _at_outcome(self, t: int, failure: Failure, found: Multipliers) -> tuple[Decisions, Flags]:
        """Each device counts at the end of its reach that helps. The flags say which sources count.

        A source that its unit's ramp holds back counts as that unit, and any other as a source.
        """
        master, reading, outage = self._master, self._system.readings[t], failure.outage
        injections, p = (outage and reading.after_outage) or reading.injections, found.p.copy()
        counted = np.isin(injections.sources, outage.lost.sources if outage else (), invert=True)
        for gen in reading.offers.fed:
            k, own = reading.offers.units.index(gen), injections.generators == gen
            best = (counted * injections.available(failure.noise))[own].sum() * (p[k] > 0)
            is_held_back = abs(found.output_mw[k] - best) > self._resolution_mw
            counted[own] &= not is_held_back
            p[k] *= is_held_back
        up, down, slow = np.maximum(p, 0), np.minimum(p, 0), master.slow
        in_band = master.banded & ~slow & (not outage)
        past_band = master.banded & bool(outage)
        stores = np.array([np.minimum(found.storage, 0), np.maximum(found.storage, 0)]).T
        weights = master.weights(
            on=found.on + ~(slow | in_band) * (p * reading.offers.p_mw).max(axis=0, initial=-inf),
            output=slow * p,
            lowest=in_band * down,
            highest=in_band * up,
            rise=~past_band * up,
            fall=~past_band * -down,
            emergency_rise=past_band * up,
            emergency_fall=past_band * -down,
            storage=np.insert(stores, 1, 0, axis=1) * (not outage),
            emergency_storage=stores * bool(outage),
        )
        return weights, counted

    def _most(self, weights: Decisions, t: int, minor: float = 0.0) -> float:
        """An upper bound on a cut's left side: every unit on that helps, at its best output.

        A unit is left out if it helps less than the share `minor` of the one that helps most.
        """
        master, storage = self._master, self._system.study.storage
        limits, outputs = self._system.readings[t].offers.p_mw, weights[1:4]
        worth = weights.on + sum((x * limits).max(axis=0, initial=-inf) for x in outputs)
        is_on = worth > minor * worth.max(initial=0)
        most = worth @ np.where(is_on, master.upper[:, t], master.lower[:, t])
        powers = np.array([np.negative(storage.storage_charge_mw), storage.storage_power_mw])
        for each in (weights.storage, weights.emergency_storage) if storage else ():
            most += (powers[..., None] * each.reshape(len(storage), -1)).max(axis=0).sum()
        return float(most + weights.used.clip(0) @ self._system.readings[t].injections.available_mw)

    def _keep(self, cut: _Cut) -> None:
        self._cuts.setdefault((cut.kind, cut.case), []).append(cut)

    # Giving them to the master

    def separate(self, solved: Solved) -> bool:
        """Enforce the most broken cut of each case in each period. Says if there was any."""
        decisions, found = solved.decisions.stacked, False
        trace = self._master.trace_mw
        error = max(FINE * self._master.gap * self._system.peak_mw, 10 * trace)
        for (kind, _), cuts in self._cuts.items():
            broken = np.array([cut.targets - cut.vector @ decisions for cut in cuts])
            broken -= self._slack(cuts[0], solved) + (error if kind is FORECAST else trace)
            for row, cut in zip(broken, cuts, strict=True):
                row[list(cut.rows)] = -inf
            for t, place in enumerate(broken.argmax(axis=0).tolist()):
                if broken[place, t] > 0:
                    self._enforce(cuts[place], t)
                    found = True
        return found

    def _enforce(self, cut: _Cut, t: int) -> None:
        target = cut.targets[t]
        if cut.margin:  # a tenth of the room, lest units of next to no worth be started for it
            target += np.clip((self._most(cut.weights, t) - target) / 10, 0, cut.margin)
        case = [self._number(t, cut.case)] if cut.kind is OUTAGE else []
        cut.rows[t] = self._master.add_cut(cut.kind, cut.weights, target, t, *case)
        if target > cut.needs[t]:
            self._tightened.append((cut, t))

    def drop_margins(self) -> None:
        """Leave the master only what holds for every plan that works, so that it gives a bound."""
        for cut, t in self._tightened:
            for row in cut.rows.pop(t):
                row.deactivate()
        for cut in self._every():
            cut.targets, cut.margin = cut.needs, 0.0
        for t in range(len(self._system.periods)):
            self._master.set_losses(t, inf, 0)
        self._tightened = []

    def _every(self) -> Iterator[_Cut]:
        return (cut for cuts in self._cuts.values() for cut in cuts)

    def _number(self, t: int, case: Case) -> int:
        numbers = self._numbers[t]
        return numbers.setdefault(case, min(len(numbers), self._system.cases - 1))

    def is_priced(self, failure: Failure) -> bool:
        """Whether the plan weighs its shedding against the cost.

        A large MILP cannot tell the least shedding exactly, and the last MW can take a whole unit.
        """
        return failure.is_unmendable and failure.shed_mw is not None and not self._master.is_small

    def _allow(self, t: int, case: Case, failure: Failure) -> None:
        """Tell the master what an outage sheds under any plan."""
        if not (self.is_priced(failure) or (failure.least_mw and failure.shed_mw is not None)):
            return
        allowed, k = self._master.allowed_mw.copy(), self._number(t, case)
        if list(self._numbers[t].values()).count(k) > 1:  # it would excuse another outage
            return
        if failure.least_mw:
            allowed[k, t] = max(allowed[k, t], failure.least_mw + self.leeway_mw / 2)
            self._master.allow_shedding(allowed)
        if self.is_priced(failure):
            self._master.price_shedding(k, t)

    def _slack(self, cut: _Cut, solved: Solved) -> Floats:
        """By how much the master lets such a cut give way in each period."""
        if cut.kind is not OUTAGE:
            return solved.unmet_mw if cut.kind is FORECAST else solved.shortfall_mw
        shed, numbers = self._master.allowed_mw + solved.outage_shed_mw, enumerate(self._numbers)
        return np.array([shed[own[cut.case], t] if cut.case in own else 0 for t, own in numbers])

    def tightest(self, t: int, solved: Solved) -> list[Start]:
        """The known bottlenecks' worst outcomes in a period, those with the least room first."""
        decisions = solved.decisions.stacked[:, t]

        def room(cut: _Cut) -> float:
            spare = float(cut.vector @ decisions - cut.targets[t])
            return spare / (cut.margin or self._resolution_mw)

        cuts = sorted((cut for cut in self._every() if t in cut.outcomes), key=room)
        starts = ((cut.case[0], (cut.outage, cut.outcomes[t])) for cut in cuts)
        return list({(label, start[1].tobytes()): start for label, start in starts}.values())
