"""The data of commitment.py that a day has before any cut."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from math import inf
from typing import Any

import numpy as np

from aaopf.commitment.injections import Injections
from aaopf.commitment.offers import Offers, committing
from aaopf.dispatch.context import OpfContext
from aaopf.security.outage import in_outage
from aaopf.study import Period, Study
from aaopf.study.blocks import Block, Grid, Members, Scalar, Table
from aaopf.study.outages import LOST_LOAD, Elements, Outage, outages_of
from aaopf.study.state import State
from aaopf.workers.executor import Executor, in_order

SHORTFALL_SHARE = 1e-5  # of the peak demand: the least shortfall that is worth any unit
_ABOVE_DEAREST = 50  # times the highest marginal cost, where costs are in a smaller currency
_RULES = (
    "gen_name", "ramp_mw_per_min", "min_up_h", "min_down_h", "must_run", "initial_h", "initial_mw",
    "startup_cost", "shutdown_cost",
)  # fmt: skip


@dataclass(frozen=True)
class Reading:
    """What the master needs of one period's OPF."""

    offers: Offers
    injections: Injections
    after_outage: Injections | None


@dataclass(frozen=True)
class System:
    periods: Sequence[Period]
    readings: Sequence[Reading]
    is_given: bool  # whether the periods' own commitment stands
    with_start_costs: bool

    @classmethod
    def of(
        cls, periods: Sequence[Period], context: OpfContext, executor: Executor, is_given: bool
    ) -> "System":
        jobs = [(period.study, 2 * peak_mw(periods), not is_given) for period in periods]
        readings = list(in_order(executor, _read, jobs))
        return cls(periods, readings, is_given, not context.options.minimise_losses)

    @property
    def study(self) -> Study:
        return self.periods[0].study

    @property
    def units(self) -> list[int]:
        return units_of(self.study)

    @property
    def choices(self) -> list[int]:
        """The units that are not always on by their nature: as condensers, loads or grid ties."""
        offers, dispatchable = self.readings[0].offers, self.study.generators.by_key("dispatchable")
        limits = self.study.generators.by_key("p_min"), self.study.generators.by_key("p_max")
        return [
            gen
            for k, gen in enumerate(self.units)
            if dispatchable[gen]
            and any(end[gen] for end in limits)
            and not (limits[0][gen] < 0 and offers.can_idle(k))
        ]

    @property
    def shedding_price(self) -> float:
        """The study's, or else one at which no load is shed that could be served."""
        given = self.study.shedding_price
        return given if given < inf else self._penalty

    @property
    def _penalty(self) -> float:
        slopes = (x.slope for each in self.readings for unit in each.offers.pieces for x in unit)
        return max(LOST_LOAD, round(_ABOVE_DEAREST * max(slopes, default=0)))

    def alike(self) -> list[list[int]]:
        """For each period, those whose OPF differs from its own only in loads and sources."""
        keys = [
            (
                repr(period.study.extras),
                x.injections.keys,
                x.offers.p_mw.tobytes(),
                x.offers.q_mvar.tobytes(),
            )
            for period, x in zip(self.periods, self.readings, strict=True)
        ]
        groups: dict[object, list[int]] = {}
        for t, key in enumerate(keys):
            groups.setdefault(key, []).append(t)
        return [groups[key] for key in keys]

    def blocks(self, is_bundled: bool) -> list[Block]:
        """An edited commitment.py may have a reason to stop a unit that can idle for nothing."""
        offers, rules = (
            [each.offers for each in self.readings],
            _rules(self.study, self.with_start_costs),
        )
        choices = set(self.choices)
        for k, gen in enumerate(self.units):
            must_start = (rules["initial_h"][k] or 1) <= 0 and rules["startup_cost"][k] > 0
            if gen not in choices:
                rules["must_run"][k], rules["initial_h"][k] = 1, None
            elif is_bundled and not must_start and all(each.can_idle(k) for each in offers):
                rules["must_run"][k] = 1
        limits = np.array([each.p_mw for each in offers])
        rules["p_min_mw"] = limits[:, 0].min(axis=0).tolist()
        rules["p_max_mw"] = limits[:, 1].max(axis=0).tolist()
        given = [
            [period.study.generators.by_key("committed")[gen] for gen in self.units]
            for period in self.periods
        ] * self.is_given
        imbalance, shortfall = self._penalty, self._shortfall_price(rules)
        if self.study.storage or self.study.enforce_ramps:  # or the bands would gain by a false one
            imbalance = 2 * shortfall / min(self.periods[0].hours, 1)
        return [
            *_day_blocks(self.periods, rules),
            Scalar("imbalance_price", imbalance),
            Scalar("shortfall_price", shortfall),
            *self._demands(),
            *_exceptions("given_on", self.units, given, None),
            *_exceptions("can_run", self.units, [1 * each.can_run for each in offers], 1),
            *_exceptions("can_stop", self.units, [1 * each.can_stop for each in offers], 1),
            *_exceptions("period_p_min_mw", self.units, limits[:, 0], rules["p_min_mw"]),
            *_exceptions("period_p_max_mw", self.units, limits[:, 1], rules["p_max_mw"]),
            *self._pieces(offers),
            *self._supplies(),
        ]

    def _demands(self) -> Iterator[Block]:
        plate, every = self.readings[0].injections.balances(), [x.injections for x in self.readings]
        plates = [plate if each.keys == every[0].keys else each.balances() for each in every]
        sums = [(-x.firm(w), -x.least(w), x.least(-w)) for x, w in zip(every, plates, strict=True)]
        columns = (np.array(sums).round(6) + 0.0).T.tolist()
        names = "demand_mw", "highest_mw", "lowest_mw"
        yield Table(range(1, len(every) + 1), dict(zip(names, columns, strict=True)))

    def _pieces(self, offers: Sequence[Offers]) -> Iterator[Block]:
        """A period with fewer pieces than another repeats its last."""
        counts = np.array([[len(unit) for unit in each.pieces] for each in offers]).max(axis=0)
        places = [(k, number) for k, count in enumerate(counts) for number in range(count)]
        units = self.units
        keys = [(units[k], number + 1) for k, number in places]
        table = np.array(
            [[x.pieces[k][min(n, len(x.pieces[k]) - 1)] for k, n in places] for x in offers]
        ).reshape(len(offers), -1, 4)
        slopes, no_load = table[0, :, :2].T.tolist()
        yield Table(keys, {"piece_slope": slopes, "piece_no_load": no_load}, "PIECES")
        yield from _exceptions("period_slope", keys, table[..., 0], slopes)
        yield from _exceptions("period_no_load", keys, table[..., 1], no_load)
        if nonconvex := self.nonconvex:
            ends = {
                (*key, t): piece[2:]
                for t, pieces in enumerate(table.tolist(), 1)
                for key, piece in zip(keys, pieces, strict=True)
                if key[0] in nonconvex
            }
            columns = dict(
                zip(("piece_from_mw", "piece_to_mw"), zip(*ends.values(), strict=True), strict=True)
            )
            yield Members("NONCONVEX_UNITS", nonconvex)
            yield Table(list(ends), columns, "NONCONVEX_PIECES")

    @property
    def nonconvex(self) -> list[int]:
        places = enumerate(self.units)
        return [g for k, g in places if not all(x.offers.is_convex(k) for x in self.readings)]

    def _supplies(self) -> Iterator[Block]:
        sources = self.study.sources
        buses = sources.where(sources.source_curtailable).source_bus
        numbers, times = range(1, len(buses) + 1), range(1, len(self.periods) + 1)
        prices = [each.offers.source_prices for each in self.readings]
        available = np.array([each.injections.available_mw for each in self.readings])
        yield Table(numbers, {"supply_bus": buses, "supply_price": prices[0].tolist()}, "SUPPLIES")
        yield Grid("supply_mw", numbers, times, available.T.round(6))
        yield from _exceptions("period_supply_price", numbers, prices, prices[0])

    def _shortfall_price(self, rules: Mapping[str, list[Any]]) -> float:
        """A shortfall of any size that matters must cost more than the dearest way to avoid it."""
        if self.is_given:
            return 10 * self._penalty
        offers, hours = self.readings[0].offers, self.periods[0].hours
        rows = zip(rules["startup_cost"], rules["p_max_mw"], rules["min_up_h"], strict=True)
        costs = (
            start + offers.cost(k, mw) * max(up, hours) for k, (start, mw, up) in enumerate(rows)
        )
        price = max(costs, default=0) / (SHORTFALL_SHARE * peak_mw(self.periods))
        return max(self._penalty, float(f"{price:.0e}"))


def units_of(study: Study) -> list[int]:
    """As GENERATORS in case.py."""
    replaced = set(study.sources.source_generator)
    units = study.generators
    return [gen for gen in units.where(units.in_service).keys if gen not in replaced]


def peak_mw(periods: Sequence[Period]) -> float:
    """A bound on the power that any period's loads and sources move."""
    study = periods[0].study
    fixed = study.base_mva * (
        np.abs(study.buses.p_demand).sum() + np.abs(study.buses.q_demand).sum()
    )
    ranged = (sum(max(-span.low, span.high) for span in each.study.spans) for each in periods)
    return max(float(fixed), *ranged, 1.0)


def plain_blocks(periods: Sequence[Period]) -> list[Block]:
    """With the case's own limits and no costs of running: enough to check starts and ramps."""
    study, most = periods[0].study, 2 * peak_mw(periods)
    rules = _rules(study, True)
    for name in ("p_min", "p_max"):
        limits = study.generators.by_key(name)
        in_mw = study.base_mva * np.array([limits[gen] for gen in units_of(study)])
        rules[f"{name}_mw"] = np.nan_to_num(in_mw, posinf=most, neginf=-most).round(6).tolist()
    return _day_blocks(periods, rules)


def _read(shared: OpfContext, job: tuple[Study, float, bool]) -> Reading:
    study, most_mw, with_outages = job
    context = shared.at(State(committing(study, dict.fromkeys(units_of(study), 1))))
    after_outage = None
    if with_outages and study.outages:
        nothing = Outage("", "", Elements(), outages_of(study)[0].among)
        after_outage = Injections.of(in_outage(context, None, nothing))
    return Reading(Offers.of(context, most_mw), Injections.of(context), after_outage)


def _rules(study: Study, with_start_costs: bool) -> dict[str, list[Any]]:
    units = units_of(study)
    columns = {name: study.generators.by_key(name) for name in _RULES}
    rules = {name: [column[gen] for gen in units] for name, column in columns.items()}
    if not with_start_costs:  # dollars do not add to megawatts
        rules |= {name: [0] * len(units) for name in ("startup_cost", "shutdown_cost")}
    return {**rules, "copies": [1] * len(units)}


def _day_blocks(periods: Sequence[Period], rules: Mapping[str, list[Any]]) -> list[Block]:
    study, times = periods[0].study, [period.time for period in periods]
    starts = [datetime.fromisoformat(time) for time in times]
    hours = [round((start - starts[0]).total_seconds() / 3600, 9) for start in starts]
    even = [t * periods[0].hours for t in range(len(periods))]
    numbers = range(1, len(periods) + 1)
    return [
        Scalar("period_h", periods[0].hours),
        *[Scalar("response_minutes", study.response_minutes)] * (study.response_minutes < inf),
        *[Scalar("enforce_ramps", 1)] * study.enforce_ramps,
        Table(numbers, {"time": times}, "PERIODS"),
        *[Table(numbers, {"start_h": hours})] * (not np.allclose(hours, even)),
        Table(units_of(study), rules, "UNITS"),
        *([study.storage.table()] if study.storage else []),
    ]


def _exceptions(name: str, keys: Sequence[Any], by_period: Any, usual: Any) -> list[Block]:
    """A Param over some keys and the periods, where it differs from its default."""
    table = np.array(by_period)
    cells = {
        (*(keys[k] if isinstance(keys[k], tuple) else (keys[k],)), t + 1): table[t, k].item()
        for t, k in np.argwhere(table != np.array(usual)).tolist()
    }
    return [Table(list(cells), {name: list(cells.values())})] if cells else []
