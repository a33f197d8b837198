"""Keep the cuts that the hunts find, and give the MILP those that its solutions break."""

from dataclasses import dataclass, field
from math import inf

import numpy as np

from aaopf.commitment.balance import Cut
from aaopf.commitment.hunt import Catch
from aaopf.commitment.master import Master, Solved
from aaopf.commitment.system import SHORTFALL_SHARE, System
from aaopf.study.blocks import Floats

MARGIN = 1e-3  # of the load behind a bottleneck; a cut is a tangent, and promises a little too much
_ALIKE = 0.01  # two cuts whose weights differ by less are one
_LOSS_ERROR = 1e-4  # of the peak demand; a dispatch may break a cut by so much
_ROOM_FOR_LOSSES = 1.5  # times the most that an OPF had
_ROUNDING = 1e-4  # MW


@dataclass
class _Shared:
    """A cut for every period, as the rows of its Params and its need in each."""

    weights: Floats
    rows: dict[str, Floats]
    needs: Floats
    load_mw: float = 1.0
    outcomes: list[Floats] = field(default_factory=list)  # the worst of each period
    number: int | None = None  # in the MILP
    enforced: set[int] = field(default_factory=set)


class Pool:
    def __init__(self, system: System, master: Master) -> None:
        self._system, self._master, fleet = system, master, system.fleet
        self._shared: dict[str, list[_Shared]] = {"forecast": [], "range": []}
        row_of = {bus: row for row, bus in enumerate(system.periods[0].study.buses.keys)}
        self._p_rows = np.array([row_of[unit.bus] for unit in fleet.units])
        self._q_rows = self._p_rows + len(row_of)
        self._p_limits = np.array([fleet.column("p_min_mw"), fleet.column("p_max_mw")])
        self._q_limits = np.array([fleet.column("q_min_mvar"), fleet.column("q_max_mvar")])
        self._firm = np.array([balance.firm for balance in system.balances])

    def learn(self, catch: Catch) -> None:
        """Keep what a hunt found out about the network."""
        self._master.allow_losses(_ROOM_FOR_LOSSES * catch.losses_mw)
        if (cut := catch.dispatch_cut) and self._is_new("forecast", cut):
            by_source = -cut.weights @ self._system.balances[0].by_curtailment
            rows = {
                "p_weight": cut.weights[self._p_rows],
                "on_worth": self._reactive_worth(cut),
                "supply_weight": by_source[[places[0] for places in self._system.supplies]],
            }
            needs = cut.need_mw - self._firm @ cut.weights
            self._shared["forecast"].append(_Shared(cut.weights, rows, needs))
        for cut in catch.bottlenecks:
            if self._is_new("range", cut):
                worst = [balance.worst(cut.weights) for balance in self._system.balances]
                needs = cut.need_mw + MARGIN * cut.load_mw - np.array([mw for _, mw in worst])
                rows, outcomes = {"on_worth": self._worth(cut)}, [noise for noise, _ in worst]
                self._shared["range"].append(
                    _Shared(cut.weights, rows, needs, cut.load_mw, outcomes)
                )

    def rule_out(self, t: int, on: Floats, catch: Catch) -> bool:
        """Cut off a period's commitment that failed. False if no commitment can meet the cuts.

        These cuts are measured from that commitment, so they hold it off whatever the OPF is like.
        """
        failure, attainable = catch.failures[0], []
        tightest = max(
            catch.bottlenecks, key=lambda cut: cut.deficit_mw / cut.load_mw, default=None
        )
        for cut in (failure.cut, tightest):
            if cut and cut.deficit_mw > _ROUNDING:
                priced = cut is failure.cut and failure.shed_mw is not None
                worth = self._worth(cut, priced, catch.output_mw, on)
                least = float(worth @ on) + cut.deficit_mw
                attainable.append(least <= self._best(worth)[t] + _ROUNDING)
                margin = max(MARGIN * cut.load_mw, SHORTFALL_SHARE * self._system.peak_mw)
                need = min(least + margin, self._most(worth)[t])
                need = max(need, least) if attainable[-1] else need
                self._master.enforce("range", self._master.new_cut(on_worth=worth), t, need)
        return bool(attainable) and all(attainable)

    def tightest(self, t: int, on: Floats, count: int) -> list[Floats]:
        """The worst outcomes of the bottlenecks that leave a period's commitment least room."""

        def room(cut: _Shared) -> float:
            return float(cut.rows["on_worth"] @ on - cut.needs[t]) / cut.load_mw

        outcomes = {
            c.outcomes[t].tobytes(): c.outcomes[t] for c in sorted(self._shared["range"], key=room)
        }
        return list(outcomes.values())[:count]

    def separate(self, solved: Solved) -> set[int]:
        """Enforce the cut of each kind that a solution breaks most in each period.

        Gives the periods that got one. For a whole plan, only range cuts call for a repair.
        """
        periods, is_whole = set(), solved.is_whole
        for kind, cuts in self._shared.items():
            if not cuts:
                continue
            broken = np.array([self._broken_by(kind, cut, solved) for cut in cuts])
            for t, place in enumerate(broken.argmax(axis=0).tolist()):
                if broken[place, t] > 0:
                    self._enforce(kind, cuts[place], t)
                    if kind == "range" or not is_whole:
                        periods.add(t)
        return periods

    def _broken_by(self, kind: str, cut: _Shared, solved: Solved) -> Floats:
        """In each period, by how much more than it may."""
        worth = cut.rows["on_worth"]
        if kind == "range":
            needs = np.minimum(cut.needs - MARGIN * cut.load_mw, self._most(worth)) - _ROUNDING
            broken = needs - worth @ solved.plan - solved.shortfall_mw
        else:
            real = cut.rows["p_weight"] @ solved.output_mw
            supplied = cut.rows["supply_weight"] @ solved.used_mw
            needs = cut.needs - _LOSS_ERROR * self._system.peak_mw
            broken = needs - worth @ solved.plan - real - supplied - solved.unmet_mw
        broken[list(cut.enforced)] = -inf
        return broken

    def _enforce(self, kind: str, cut: _Shared, t: int) -> None:
        cut.number = cut.number or self._master.new_cut(**cut.rows)
        most = self._most(cut.rows["on_worth"])[t] if kind == "range" else inf
        self._master.enforce(kind, cut.number, t, min(cut.needs[t], most))
        cut.enforced.add(t)

    def _best(self, worth: Floats) -> Floats:
        """In each period, with every unit on that helps and none that harms."""
        return np.maximum(worth, 0) @ self._master.upper + np.minimum(worth, 0) @ self._master.lower

    def _most(self, worth: Floats) -> Floats:
        """What a cut can be asked for. Units of next to no worth are not started for it."""
        return self._best(worth) - MARGIN * abs(worth).max()

    def _is_new(self, kind: str, cut: Cut) -> bool:
        return all(abs(cut.weights - old.weights).max() > _ALIKE for old in self._shared[kind])

    def _reactive_worth(self, cut: Cut) -> Floats:
        return (cut.weights[self._q_rows] * self._q_limits).max(axis=0)

    def _worth(
        self,
        cut: Cut,
        priced: bool = False,
        centre_mw: dict[int, float] | None = None,
        on: Floats | None = None,
    ) -> Floats:
        """What a unit adds to the weighted sum at best. `priced` weights include its own cost."""
        fleet, weights, limits = self._system.fleet, cut.weights[self._p_rows], self._p_limits
        if priced:
            weights = weights - np.array([unit.pieces[-1][0] for unit in fleet.units]) / cut.scale
        minutes = self._system.periods[0].study.response_minutes
        if minutes == inf or not centre_mw or on is None:
            return (weights * limits).max(axis=0) + self._reactive_worth(cut)
        # A unit stays near its centre output, and the others make up for that output at the centre.
        outputs = np.array([sum(centre_mw[gen] for gen in same) for same in fleet.members])
        centre = np.where(on > 0, outputs / np.maximum(on, 1e-9), limits[0])
        reach = minutes * fleet.column("ramp_mw_per_min")
        limits = np.clip([centre - reach, centre + reach], *limits)
        displaced = np.average(weights, weights=abs(outputs) + 1e-9) * centre
        return (weights * limits).max(axis=0) - displaced + self._reactive_worth(cut)
