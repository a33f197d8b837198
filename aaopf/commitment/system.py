"""The data of commitment.py that a day has before any cut."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from math import inf, log10
from typing import Any

import numpy as np

from aaopf.commitment.injections import Injections
from aaopf.commitment.minimum_times import Given, broken_times, start_hours
from aaopf.commitment.offers import Offers, committing
from aaopf.commitment.tolerances import SHORTFALL
from aaopf.dispatch.context import OpfContext
from aaopf.interface import commitment as names
from aaopf.interface import table
from aaopf.interface.reserves import requirement_blocks
from aaopf.security.outage import in_outage
from aaopf.study import Period, Study
from aaopf.study.blocks import Block, Floats, Grid, Members, Scalar, Table
from aaopf.study.outages import Elements, Outage, outages_of
from aaopf.study.reserves import without_requirements
from aaopf.study.scale import lost_load_price
from aaopf.study.state import State
from aaopf.workers.executor import Executor, in_order

_ABOVE_DEAREST = 50  # times the highest marginal cost: a price at which shedding is the last resort
_TIE_SHARE = 1e-5  # of that cost: a price that only breaks ties
_MOST_CASES = 64  # outages in a period that shed on their own; any more share the last number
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
    locks: Given = field(default_factory=dict)
    unramped: Sequence[int] = ()  # units of sources, which the OPF cannot keep to their ramps

    @classmethod
    def of(
        cls,
        periods: Sequence[Period],
        context: OpfContext,
        executor: Executor,
        is_given: bool,
        locks: Given | None = None,
    ) -> "System":
        fed, scheduled = _ramped_sources(periods), table.P_SCHEDULED.of(context.opf.instance)
        unramped = [gen for gen in fed if scheduled is None or gen not in scheduled.index_set()]
        fed = {gen: mw for gen, mw in fed.items() if gen not in unramped}
        jobs = [(period.study, 2 * peak_mw(periods), fed, not is_given) for period in periods]
        readings = list(in_order(executor, _read, jobs))
        with_starts = not context.options.minimise_losses
        locks = _with_units_out(periods, locks or {})
        return cls(periods, readings, is_given, with_starts, locks, unramped)

    @property
    def study(self) -> Study:
        return self.periods[0].study

    @property
    def units(self) -> Sequence[int]:
        return self.readings[0].offers.units

    @cached_property
    def given(self) -> Given:
        """The states that are not the plan's to choose."""
        return given_states(self.periods) if self.is_given else self.locks

    @property
    def choices(self) -> list[int]:
        """The units that are not always on by their nature: as condensers, loads or grid ties."""
        offers, dispatchable = self.readings[0].offers, self.study.generators.by_key("dispatchable")
        lowest = self.study.generators.by_key("p_min")
        tables = [period.study.generators for period in self.periods]
        limits = [each.by_key(end) for each in tables for end in ("p_min", "p_max")]
        return [
            gen
            for k, gen in enumerate(units_of(self.study))
            if dispatchable[gen]
            and any(end[gen] for end in limits)
            and not (lowest[gen] < 0 and offers.can_idle(k))
        ]

    @property
    def idling(self) -> list[int]:
        """The places of the units that can stay on all day for nothing."""
        rules = _rules(self.study, self.units, self.with_start_costs)
        rows = zip(self.units, rules["initial_h"], rules["startup_cost"], strict=True)
        return [
            k
            for k, (gen, so_far, start_cost) in enumerate(rows)
            if not ((so_far or 1) <= 0 and start_cost > 0) and 0 not in self.locks.get(gen, ())
            if all(each.offers.can_idle(k) for each in self.readings)
        ]

    @cached_property
    def peak_mw(self) -> float:
        return peak_mw(self.periods)

    @cached_property
    def dearest(self) -> float:
        """The highest marginal cost, or 1 if nothing has a cost."""
        curves = (curve for each in self.readings for curve in each.offers.curves)
        return max((abs(piece.slope) for x in curves for piece in x.pieces), default=0) or 1.0

    @cached_property
    def scales(self) -> tuple[float, float]:
        """Powers of ten for the size of a power and of a price. They are 1 for ordinary ones."""
        power = 1 if self.peak_mw >= 10 else self.peak_mw / 100
        price = 1 if 1 <= self.dearest <= 1000 else self.dearest / 30
        return 10.0 ** round(log10(power)), 10.0 ** round(log10(price))

    @cached_property
    def shedding_price(self) -> float:
        """The study's; or where that is none or below some unit's cost, one far above all."""
        given = self.study.shedding_price
        return given if 2 * self.dearest < given < inf else self._penalty

    @property
    def _penalty(self) -> float:
        return max(lost_load_price(self.study), round(_ABOVE_DEAREST * self.dearest))

    @cached_property
    def alike(self) -> list[list[int]]:
        """For each period, those whose network differs from its own only in loads and sources."""
        keys = [
            (
                repr((x.study.extras, x.study.branches)),
                y.injections.keys,
                np.array([y.offers.p_mw, y.offers.q_mvar]).tobytes(),
            )
            for x, y in zip(self.periods, self.readings, strict=True)
        ]
        groups: dict[object, list[int]] = {}
        for t, key in enumerate(keys):
            groups.setdefault(key, []).append(t)
        return [groups[key] for key in keys]

    @cached_property
    def reach_mw(self) -> Floats:
        """How far each unit can move from its base point, in every period."""
        return np.min([each.offers.reach_mw for each in self.readings], axis=0)

    @property
    def nonconvex(self) -> list[int]:
        places = enumerate(self.units)
        return [
            g for k, g in places if not all(x.offers.curves[k].is_convex for x in self.readings)
        ]

    def blocks(self) -> list[Block]:
        offers, units, choices = [each.offers for each in self.readings], self.units, self.choices
        rules, fed = _rules(self.study, units, self.with_start_costs), offers[0].fed
        for k, gen in enumerate(units):
            if gen not in choices:
                rules["must_run"][k], rules["initial_h"][k] = 1, None
            if gen in fed and not self.study.enforce_ramps:
                rules["ramp_mw_per_min"][k] = rules[names.SUSTAINED_MW_PER_MIN][k] = inf
        minutes = self.study.response_minutes
        rules[names.RESPONSE_MW] = [
            None
            if np.isclose(mw, rate * minutes if minutes < inf else inf)
            else min(mw, 4 * self.peak_mw)
            for mw, rate in zip(self.reach_mw.tolist(), rules["ramp_mw_per_min"], strict=True)
        ]
        return [
            *_day_blocks(self.periods, units, rules, np.array([each.p_mw for each in offers])),
            *self._prices(rules),
            *self._demands(),
            *self._states(),
            *_exceptions(names.CAN_RUN, units, [1 * each.can_run for each in offers], 1),
            *_exceptions(names.CAN_STOP, units, [1 * each.can_stop for each in offers], 1),
            *self._pieces(offers),
            *self._supplies(),
            *requirement_blocks(self.periods, units),
            *[Members(names.CASES, range(1, self.cases + 1))] * bool(self.cases),
        ]

    @cached_property
    def cases(self) -> int:
        """An outage may both shed load and leave no solution, which count apart."""
        return 0 if self.is_given else min(2 * len(outages_of(self.study)), _MOST_CASES)

    def _states(self) -> Iterator[Block]:
        """A unit whose locks cannot keep its minimum times takes them as given."""
        if self.is_given:
            given, locks = self.given, dict[int, Sequence[int | None]]()
        else:
            broken = {each.generator for each in broken_times(self.periods, self.locks)}
            given = {gen: self.locks[gen] for gen in sorted(broken)}
            locks = {gen: states for gen, states in self.locks.items() if gen not in broken}
        for name, states in ((names.GIVEN_ON, given), (names.LOCKED_ON, locks)):
            cells = {
                (gen, t): state
                for gen in self.units
                for t, state in enumerate(states.get(gen, ()), 1)
                if state is not None
            }
            yield from [Table(list(cells), {name: list(cells.values())})] * bool(cells)

    def _demands(self) -> Iterator[Block]:
        every = [(x.injections, x.injections.copper_plate) for x in self.readings]
        sums = [(-x.firm(w), -x.least(w), x.least(-w)) for x, w in every]
        columns = (np.array(sums).round(9) + 0.0).T.tolist()
        titles = names.DEMAND_MW, names.HIGHEST_MW, names.LOWEST_MW
        yield Table(range(1, len(every) + 1), dict(zip(titles, columns, strict=True)))

    def _pieces(self, offers: Sequence[Offers]) -> Iterator[Block]:
        """A period with fewer pieces than another repeats its last."""
        pieces = [[curve.pieces for curve in each.curves] for each in offers]
        counts = np.array([list(map(len, each)) for each in pieces]).max(axis=0)
        places = [(k, number) for k, count in enumerate(counts) for number in range(count)]
        keys = [(self.units[k], number + 1) for k, number in places]
        cells = np.array([[x[k][min(n, len(x[k]) - 1)] for k, n in places] for x in pieces])
        cells = cells.reshape(len(offers), -1, 4)
        slopes, no_load = cells[0, :, :2].T.tolist()
        yield Table(keys, {names.PIECE_SLOPE: slopes, names.PIECE_NO_LOAD: no_load}, names.PIECES)
        yield from _exceptions(names.PERIOD_SLOPE, keys, cells[..., 0], slopes)
        yield from _exceptions(names.PERIOD_NO_LOAD, keys, cells[..., 1], no_load)
        if nonconvex := self.nonconvex:
            ends = {
                (*key, t): piece[2:]
                for t, row in enumerate(cells.tolist(), 1)
                for key, piece in zip(keys, row, strict=True)
                if key[0] in nonconvex
            }
            starts, stops = zip(*ends.values(), strict=True)
            columns: dict[str, Any] = {names.PIECE_FROM_MW: starts, names.PIECE_TO_MW: stops}
            yield Members(names.NONCONVEX_UNITS, nonconvex)
            yield Table(list(ends), columns, names.NONCONVEX_PIECES)

    def _supplies(self) -> Iterator[Block]:
        """A source that feeds one of the units gives its power through that."""
        sources, fed = self.study.sources, self.readings[0].offers.fed
        buses = sources.where(sources.source_curtailable).source_bus
        numbers, times = range(1, len(buses) + 1), range(1, len(self.periods) + 1)
        prices = [each.offers.source_prices for each in self.readings]
        available = np.array([each.injections.available_mw for each in self.readings])
        available[:, np.isin(self.readings[0].injections.generators, fed)] = 0
        columns: dict[str, Any] = {names.SUPPLY_BUS: buses, names.SUPPLY_PRICE: prices[0].tolist()}
        yield Table(numbers, columns, names.SUPPLIES)
        yield Grid(names.SUPPLY_MW, numbers, times, available.T.round(9))
        yield from _exceptions(names.PERIOD_SUPPLY_PRICE, numbers, prices, prices[0])
        if fed:
            yield Members(names.FED_UNITS, fed)
            for name, end in (
                (names.FED_FORECAST_MW, "forecasts_mw"),
                (names.FED_LEAST_MW, "source_p_min_mw"),
            ):
                sums = [[_fed_mw(x.study, gen, end) for x in self.periods] for gen in fed]
                yield Grid(name, fed, times, np.array(sums))

    def _prices(self, rules: Mapping[str, list[Any]]) -> Iterator[Block]:
        """A shortfall of any size that matters must cost more than the dearest way to avoid it.

        Load at the forecast gives way last, or a plan would drop some to make room in the range.
        A requirement gives way first.
        """
        hours, shortfall = self.periods[0].hours, 10 * self._penalty
        if not self.is_given:
            curves = self.readings[0].offers.curves
            rows = zip(curves, rules["startup_cost"], rules["min_up_h"], strict=True)
            costs = (start + abs(x(x.high_mw)) * max(up, hours) for x, start, up in rows)
            price = max(costs, default=0) / (SHORTFALL * self.peak_mw)
            shortfall = max(self._penalty, float(f"{price:.0e}"))
        requirements = max(len(period.study.requirements) for period in self.periods)
        yield Scalar(names.IMBALANCE_PRICE, 2 * shortfall / min(hours, 1))
        yield Scalar(names.SHORTFALL_PRICE, shortfall)
        if self.study.outages:
            yield Scalar(names.UNMENDABLE_PRICE, min(self.shedding_price * hours, shortfall))
        yield Scalar(names.WIDTH_PRICE, tie := float(f"{_TIE_SHARE * self.dearest:.0e}"))
        if requirements:
            yield Scalar(names.MISSED_RESERVE_PRICE, shortfall / (10 * requirements))
        if np.isfinite(self.reach_mw).any():
            yield Scalar(names.MOVE_PRICE, tie)
            yield Scalar(names.EXCESS_LOSS_PRICE, float(f"{2 * self.dearest:.1e}"))


def units_of(study: Study) -> list[int]:
    """As GENERATORS in case.py."""
    replaced = set(study.sources.source_generator)
    units = study.generators
    return [gen for gen in units.where(units.in_service).keys if gen not in replaced]


def given_states(periods: Sequence[Period]) -> Given:
    committed = [period.study.generators.by_key("committed") for period in periods]
    return {gen: [each[gen] for each in committed] for gen in units_of(periods[0].study)}


def _with_units_out(periods: Sequence[Period], locks: Given) -> Given:
    """A unit that a period's data leaves no output, and switches off, is locked off there."""
    found = {gen: list(states) for gen, states in locks.items()}
    for t, period in enumerate(periods):
        units = period.study.generators
        for gen, *row in zip(units.keys, units.committed, units.p_min, units.p_max, strict=True):
            if not any(row) and gen in units_of(period.study):
                found.setdefault(gen, [None] * len(periods))[t] = 0
    return found


def peak_mw(periods: Sequence[Period]) -> float:
    """A bound on the power that any period's loads and sources move."""
    study = periods[0].study
    fixed = study.base_mva * (
        np.abs(study.buses.p_demand).sum() + np.abs(study.buses.q_demand).sum()
    )
    ranged = (sum(max(-span.low, span.high) for span in each.study.spans) for each in periods)
    return max(float(fixed), *ranged) or study.base_mva


def plain_blocks(periods: Sequence[Period]) -> list[Block]:
    """With the case's own limits and no costs of running: enough to check starts and ramps."""
    study, most, units = periods[0].study, 2 * peak_mw(periods), units_of(periods[0].study)
    tables = [period.study.generators for period in periods]
    limits = [[[*map(x.by_key(end).get, units)] for end in ("p_min", "p_max")] for x in tables]
    in_mw = np.nan_to_num(study.base_mva * np.array(limits, float), posinf=most, neginf=-most)
    return _day_blocks(periods, units, _rules(study, units, True), in_mw.round(9))


def _ramped_sources(periods: Sequence[Period]) -> dict[int, float]:
    """The units of curtailable sources that a ramp rate holds back, and the most that each has."""
    study = periods[0].study
    minutes = min(study.response_minutes, 60 * periods[0].hours if study.enforce_ramps else inf)
    if minutes == inf:
        return {}
    rates, curtailable = study.generators.ramp_rates(minutes), study.sources.source_curtailable
    units = sorted(set(study.sources.where(curtailable).source_generator) - {0})
    most = {gen: max(_fed_mw(x.study, gen, "source_p_max_mw") for x in periods) for gen in units}
    return {gen: mw for gen, mw in most.items() if rates[gen] * minutes < mw}


def _fed_mw(study: Study, gen: int, column: str) -> float:
    rows = zip(study.sources.source_generator, getattr(study.sources, column), strict=True)
    return float(sum(mw for own, mw in rows if own == gen))


def _read(shared: OpfContext, job: tuple[Study, float, Mapping[int, float], bool]) -> Reading:
    study, most_mw, fed, with_outages = job
    study = committing(without_requirements(study), dict.fromkeys(units_of(study), 1))
    context, after_outage = shared.at(State(study)), None
    if with_outages and study.outages:
        nothing = Outage("", "", Elements(), outages_of(study)[0].among)
        after_outage = Injections.of(in_outage(context, None, nothing))
    return Reading(Offers.of(context, most_mw, fed), Injections.of(context), after_outage)


def _rules(study: Study, units: Sequence[int], with_start_costs: bool) -> dict[str, list[Any]]:
    columns = {name: study.generators.by_key(name) for name in _RULES}
    rules = {name: [column[gen] for gen in units] for name, column in columns.items()}
    if not with_start_costs:  # dollars do not add to megawatts
        rules |= {name: [0] * len(units) for name in ("startup_cost", "shutdown_cost")}
    sustained, rates = study.generators.ramp_rates(60 * study.period_h), columns["ramp_mw_per_min"]
    differing = [None if sustained[gen] == rates[gen] else sustained[gen] for gen in units]
    return {**rules, names.SUSTAINED_MW_PER_MIN: differing, names.COPIES: [1] * len(units)}


def _day_blocks(
    periods: Sequence[Period], units: Sequence[int], rules: Mapping[str, list[Any]], p_mw: Floats
) -> list[Block]:
    """`p_mw` has each period's lowest and highest outputs."""
    study, hours, numbers = periods[0].study, start_hours(periods), range(1, len(periods) + 1)
    even = [t * periods[0].hours for t in range(len(periods))]
    lowest, highest = p_mw[:, 0].min(axis=0).tolist(), p_mw[:, 1].max(axis=0).tolist()
    columns = {
        name: x for name, x in rules.items() if name in _RULES or any(v is not None for v in x)
    }
    return [
        Scalar("period_h", periods[0].hours),
        *[Scalar("response_minutes", study.response_minutes)] * (study.response_minutes < inf),
        *[Scalar("enforce_ramps", 1)] * study.enforce_ramps,
        Table(numbers, {names.TIME: [period.time for period in periods]}, names.PERIODS),
        *[Table(numbers, {names.START_H: hours})] * (not np.allclose(hours, even)),
        Table(units, {**columns, names.P_MIN_MW: lowest, names.P_MAX_MW: highest}, names.UNITS),
        *_exceptions(names.PERIOD_P_MIN_MW, units, p_mw[:, 0], lowest),
        *_exceptions(names.PERIOD_P_MAX_MW, units, p_mw[:, 1], highest),
        *([study.storage.table()] if study.storage else []),
    ]


def _exceptions(name: str, keys: Sequence[Any], by_period: Any, usual: Any) -> list[Block]:
    """A Param over some keys and the periods, where it differs from its default."""
    rows = np.array(by_period)
    cells = {
        (*(keys[k] if isinstance(keys[k], tuple) else (keys[k],)), t + 1): rows[t, k].item()
        for t, k in np.argwhere(rows != np.array(usual)).tolist()
    }
    return [Table(list(cells), {name: list(cells.values())})] if cells else []
