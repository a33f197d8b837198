"""Turn the subproblems' multipliers into cuts, and give the master those that it breaks."""

from collections import Counter
from dataclasses import dataclass
from math import inf

import numpy as np

from aaopf.commitment.cuts import Multipliers
from aaopf.commitment.master import Master, Solved
from aaopf.commitment.states import trial_plan
from aaopf.commitment.subproblem import Evaluation, Failure, Forecast
from aaopf.commitment.system import SHORTFALL_SHARE, System, peak_mw
from aaopf.study.blocks import Flags, Floats
from aaopf.study.outages import Outage

_MARGIN = 1e-3  # of the load behind a bottleneck: a cut is a tangent, and promises too much
_LOSS_ERROR = 5e-3  # of the gap, as a share of the peak: a dispatch may break a cut by so much
_ROOM_FOR_LOSSES = 1.5  # times the most that an OPF had
_AT_END_MW = 0.02
_ROUNDING = 1e-4  # MW
_ROOM_FOR_MARGIN = 0.1  # of what all the units could add to a need


@dataclass(frozen=True)
class _Cut:
    """In each period, the weighted decisions must reach its need."""

    weights: Floats
    needs: Floats
    is_due: Flags  # where the cut holds, and the master lacks it
    margin: float = 0.0  # asked for besides, once the cut is enforced
    outcomes: dict[int, Floats] | None = None  # the worst of each period
    outage: Outage | None = None


class Pool:
    def __init__(self, system: System, master: Master, gap: float) -> None:
        self._system, self._master, self._alike = system, master, system.alike()
        self._peak_mw = peak_mw(system.periods)
        self._tolerance = _LOSS_ERROR * max(gap, 1e-3) * self._peak_mw
        self._cuts: dict[str, list[_Cut]] = {"forecast": [], "range": []}
        self._banded = np.isin(system.units, [key[0] for key in master.keys["high_weight"]])
        self._repeats = Counter[tuple[int, str | None]]()

    def learn(self, t: int, solved: Solved, found: Evaluation) -> list[Failure]:
        """Keep the cuts of a period's evaluation. Gives the failures whose cut no plan meets."""
        if found.forecast:
            self._add_forecast_cut(t, solved, found.forecast)
        if solved.is_whole:
            self._repeats.update({(t, x.label) for x in found.failures})
        return [x for x in found.failures if not self._add_range_cut(t, solved, x, found.forecast)]

    def separate(self, solved: Solved) -> dict[str, set[int]]:
        """Enforce the cut of each kind that a solution breaks most in a period. Says where."""
        periods, decisions = {kind: set[int]() for kind in self._cuts}, solved.stacked
        slacks = {
            "forecast": solved.unmet_mw + self._tolerance,
            "range": solved.shortfall_mw + _ROUNDING,
        }
        for kind, cuts in self._cuts.items():
            if cuts:
                broken = np.array([cut.needs - cut.weights @ decisions for cut in cuts])
                broken -= slacks[kind]
                broken[~np.array([cut.is_due for cut in cuts])] = -inf
                for t, place in enumerate(broken.argmax(axis=0).tolist()):
                    if broken[place, t] > 0:
                        self._enforce(kind, place, t)
                        periods[kind].add(t)
        return periods

    def tightest(self, t: int, solved: Solved) -> list[tuple[Outage | None, Floats]]:
        """The known bottlenecks' worst outcomes in a period, those with the least room first."""
        decisions = solved.stacked[:, t]
        cuts = [cut for cut in self._cuts["range"] if t in (cut.outcomes or ())]
        cuts.sort(
            key=lambda cut: (cut.weights @ decisions - cut.needs[t]) / (cut.margin or _ROUNDING)
        )
        found = [(cut.outage, cut.outcomes[t]) for cut in cuts if cut.outcomes]
        distinct = {(outage and outage.label, x.tobytes()): (outage, x) for outage, x in found}
        return list(distinct.values())

    def _enforce(self, kind: str, place: int, t: int) -> None:
        cut = self._cuts[kind][place]
        room = self._most(cut.weights, t) - cut.needs[t] if cut.margin else 0
        margin = min(cut.margin, max(_ROOM_FOR_MARGIN * room, 0))
        self._master.enforce(kind, cut.weights, t, cut.needs[t] + margin)
        cut.is_due[t] = False

    def _add_forecast_cut(self, t: int, solved: Solved, forecast: Forecast) -> None:
        master, readings, found = self._master, self._system.readings, forecast.multipliers
        offers, injections = readings[t].offers, readings[t].injections
        master.allow_losses(_ROOM_FOR_LOSSES * forecast.losses_mw)
        on_worth = found.on + (found.q * offers.q_mvar).max(axis=0, initial=-inf)
        scheduled = np.outer(found.storage, [0, 1, 0])
        weights = master.stacked(
            on_worth=on_worth,
            p_weight=found.p,
            supply_weight=found.sources,
            storage_weight=scheduled,
            other_weight=offers.has_other_costs / found.scale,
        )
        needs = np.full(len(readings), -inf)
        needs[t] = (
            on_worth @ trial_plan(solved)[:, t]
            + found.p @ forecast.output_mw
            + found.sources @ (injections.available_mw - forecast.curtailed_mw)
            + scheduled.ravel() @ solved.decisions["storage_weight"][:, t]
            + forecast.other_cost / found.scale
            + found.shed_mw
        )
        if offers.has_other_costs:
            size = abs(forecast.other_cost) + abs(forecast.offered_cost)
            master.allow_other_cost(t, -10 * size)
        else:
            rows = injections.weights(found.rows)
            total = needs[t] + injections.firm(rows)
            needs[self._alike[t]] = [
                total - readings[k].injections.firm(rows) for k in self._alike[t]
            ]
        if master.keys["other_weight"] or not offers.has_other_costs:
            self._cuts["forecast"].append(_Cut(weights, needs, needs > -inf))

    def _add_range_cut(
        self, t: int, solved: Solved, failure: Failure, forecast: Forecast | None
    ) -> bool:
        """The need is measured from the plan that failed, so the cut holds it off in any case."""
        system, found = self._system, failure.multipliers
        weights = self._weights(t, solved, failure, found, forecast) if found else np.zeros(0)
        if found is None or failure.deficit_mw <= 0 or not weights.any():
            if solved.is_whole and not system.is_given:  # all that is known: not these units
                on = solved.plan[:, t]
                flips = self._master.stacked(on_worth=1 - 2 * on)
                self._master.enforce("range", flips, t, 1 - on.sum())
            return False
        ranged = (x.after_outage if failure.outage else x.injections for x in system.readings)
        every = [each for each in ranged if each]
        rows = every[t].weights(found.rows)
        least = weights @ self._trial(solved, t) + failure.deficit_mw
        outcomes = {k: every[k].worst(rows) for k in self._alike[t]}
        needs, is_due = np.full(len(every), -inf), np.zeros(len(every), bool)
        total = least + every[t].at(rows, failure.noise)
        is_general = failure.is_general and not (failure.at_forecast and system.study.storage)
        # So much is not asked for, lest units of next to no worth be started for it.
        spared = max(failure.leeway_mw, _MARGIN * abs(weights).max())
        for k, noise in outcomes.items():
            need, most = total - every[k].at(rows, noise), self._most(weights, k) - spared
            needs[k] = min(need, most)
            is_due[k] = is_general and (need <= most or not failure.outage)
        most = self._most(weights, t)
        is_attainable = bool(least <= most + _ROUNDING)
        own = least if is_attainable else most - spared
        needs[t], is_due[t] = max(own, needs[t]) if is_due[t] else own, True
        margin = max(_MARGIN * every[t].load_mw(rows), SHORTFALL_SHARE * self._peak_mw)
        margin = failure.leeway_mw + margin * max(self._repeats[t, failure.label] - 1, 1)
        if failure.outage and not is_general:  # it sheds in any case, so each further MW is dear
            margin = _ROOM_FOR_MARGIN * failure.leeway_mw
        self._cuts["range"].append(_Cut(weights, needs, is_due, margin, outcomes, failure.outage))
        if solved.is_whole:
            self._enforce("range", len(self._cuts["range"]) - 1, t)
        return is_attainable

    def _trial(self, solved: Solved, t: int) -> Floats:
        decisions = solved.stacked[:, t]
        decisions[: len(solved.plan)] = trial_plan(solved)[:, t]
        return decisions

    def _weights(
        self,
        t: int,
        solved: Solved,
        failure: Failure,
        found: Multipliers,
        forecast: Forecast | None,
    ) -> Floats:
        """What each decision adds to the weighted sum, when the OPF makes the best of it."""
        offers, study = self._system.readings[t].offers, self._system.study
        limits, in_band = offers.p_mw, self._banded & (failure.outage is None)
        worth = found.on + (found.q * offers.q_mvar).max(axis=0, initial=-inf)
        units, batteries = np.zeros((3, len(worth))), np.zeros((3, len(found.storage)))  # by path
        if study.response_minutes < inf and forecast and not failure.at_forecast:
            on, rates = trial_plan(solved)[:, t], study.generators.by_key("ramp_mw_per_min")
            centre = np.where(on > 0, forecast.output_mw / np.maximum(on, 1e-9), limits[0])
            speeds = np.array([rates[gen] for gen in self._system.units], float)
            reach = np.multiply(study.response_minutes, speeds, out=speeds, where=speeds < inf)
            limits, band = np.clip([centre - reach, centre + reach], *limits), on * offers.p_mw
            band[:, self._banded] = [solved.decisions[f"{x}_weight"][:, t] for x in ("low", "high")]
            in_band &= (found.p * band).max(axis=0) < on * (found.p * limits).max(axis=0)
            # What a device gives at the forecast, the others need not: so only its move counts.
            displaced = np.average(found.p, weights=abs(forecast.output_mw) + 1e-9)
            at_end = abs(band - forecast.output_mw) < _AT_END_MW
            path = np.where(at_end[1], 2, np.where(at_end[0], 0, 1))
            units[path, range(len(worth))] -= in_band * displaced
            worth -= ~in_band * displaced * centre
            batteries[1] -= displaced
        units[::2] += in_band * _by_end(found.p)
        if failure.at_forecast:
            batteries[1] += found.storage
        elif failure.outage is None:
            batteries[::2] += _by_end(found.storage)
        return self._master.stacked(
            on_worth=worth + ~in_band * (found.p * limits).max(axis=0, initial=-inf),
            low_weight=units[0, self._banded],
            p_weight=units[1],
            high_weight=units[2, self._banded],
            storage_weight=batteries.T,
            emergency_weight=_by_end(found.storage).T * (failure.outage is not None),
        )

    def _most(self, weights: Floats, t: int) -> float:
        """What no plan passes: with every unit on that helps, and every output at its best."""
        master, storage = self._master, self._system.study.storage
        sizes = np.cumsum([len(keys) for keys in master.keys.values()])
        parts = dict(zip(master.keys, np.split(weights, sizes[:-1]), strict=True))
        limits = self._system.readings[t].offers.p_mw
        worth = parts["on_worth"] + (parts["p_weight"] * limits).max(axis=0, initial=-inf)
        for end in ("low_weight", "high_weight"):
            worth[self._banded] += (parts[end] * limits[:, self._banded]).max(axis=0, initial=-inf)
        most = np.maximum(worth * master.lower[:, t], worth * master.upper[:, t]).sum()
        powers = np.array([np.negative(storage.storage_charge_mw), storage.storage_power_mw])
        for name in ("storage_weight", "emergency_weight") if storage else ():
            most += (powers[..., None] * parts[name].reshape(len(storage), -1)).max(axis=0).sum()
        return float(most)


def _by_end(weights: Floats) -> Floats:
    """A device helps from the low end of its band, or else from the high end."""
    return np.array([np.minimum(weights, 0), np.maximum(weights, 0)])
