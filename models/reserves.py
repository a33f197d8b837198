"""Reserve requirements: at the forecast, the units can move so much within so many minutes.

`add_reserves` states them once, for one period in opf.py and for every period in commitment.py.
A megawatt counts for every requirement that it meets. Away from the forecast and after an outage
the reserve is in use, and nothing is required.
"""

from collections.abc import Iterator
from math import inf
from typing import Any

from pyomo.core import expr
from pyomo.core.expr import Expr_if, is_potentially_variable
from pyomo.environ import Any as Text
from pyomo.environ import Constraint, NonNegativeReals, Param, Set, Var, value
from pyomo.repn import generate_standard_repn

Model = Any
Term = Any
Relation = Any

UNLIMITED_MW = 1e5  # stands for a limit or a ramp that is not given
ROOM = 1e-5  # keeps two limits apart, as an interior-point method needs [p.u.]


def lesser(x: Term, y: Term) -> Term:
    if isinstance(is_less := x <= y, bool):
        return x if is_less else y
    if is_potentially_variable(is_less):
        return Expr_if(is_less, x, y)
    return expr.NPV_Expr_ifExpression((is_less, x, y))  # which Pyomo's writers take as a number


def add_reserve_data(model: Model, units: Set) -> None:
    model.REQUIREMENTS = Set(dimen=1, initialize=(), doc="Reserve requirements by number")
    rows = model.REQUIREMENTS
    model.requirement_name = Param(rows, within=Text, doc="Name of the requirement")
    model.requirement_direction = Param(rows, within=["up", "down"], doc="Which way units move")
    model.requirement_minutes = Param(rows, doc="Time that they have to move [min]")
    model.requirement_mw = Param(rows, mutable=True, doc="How far they must move together [MW]")
    model.requirement_area = Param(rows, within=Text, default=None, doc="Only this area counts")
    model.requirement_offline = Param(rows, default=0, doc="1 if units that are off count too [-]")

    model.ZONE_ROWS = Set(dimen=1, initialize=(), doc="Each unit of each reserve zone, by number")
    model.zone_requirement = Param(model.ZONE_ROWS, doc="A requirement that only its zone meets")
    model.zone_generator = Param(model.ZONE_ROWS, doc="A generator of that zone")

    model.start_minutes = Param(units, default=inf, doc="From off to the lowest output [min]")
    model.reserve_max_mw = Param(units, default=inf, doc="Most reserve that the unit offers [MW]")
    model.reserve_price = Param(units, default=0, doc="Price of that reserve [$/h per MW]")


def add_reserves(model: Model, host: Any, *periods: Set) -> None:
    """`host` is OnePeriod or WholeDay, below. Each `*t` is a period, or nothing."""

    def holders(m: Model) -> Iterator[tuple[int, str, int]]:
        for row in m.REQUIREMENTS:
            zone = {m.zone_generator[k] for k in m.ZONE_ROWS if m.zone_requirement[k] == row}
            for (kind, key), area in host.areas(m).items():
                is_in_zone = not zone or (kind == "generator" and key in zone)
                if is_in_zone and m.requirement_area[row] in (None, area):
                    yield row, kind, key

    model.HOLDERS = Set(
        dimen=3,
        initialize=lambda m: list(holders(m)),
        doc="Who may meet a requirement: requirement, generator or battery, row",
    )
    by_holder = model.HOLDERS, *periods

    def ramp_mw(m: Model, gen: int, minutes: float) -> float:
        return min(value(host.ramp_mw(m, gen, minutes)), UNLIMITED_MW) if minutes > 0 else 0

    def reach_mw(m: Model, row: int, kind: str, key: int) -> float:
        """A battery moves at once."""
        if kind == "battery":
            return float(m.storage_power_mw[key] + m.storage_charge_mw[key])
        return float(min(ramp_mw(m, key, m.requirement_minutes[row]), m.reserve_max_mw[key]))

    def room_mw(m: Model, row: int, kind: str, key: int, *t: int) -> Term:
        lowest, output, highest = host.outputs_mw(m, kind, key, *t)
        return highest - output if m.requirement_direction[row] == "up" else output - lowest

    def offline_mw(m: Model, row: int, kind: str, key: int, *t: int) -> Term:
        """A unit that starts in time gives its lowest output, and ramps for the time left."""
        if kind == "battery" or not m.requirement_offline[row]:
            return 0
        if (left := m.requirement_minutes[row] - m.start_minutes[key]) < 0:
            return 0
        lowest, highest = host.limits_mw(m, key, *t)
        reached = min(max(lowest, 0) + ramp_mw(m, key, left), highest, m.reserve_max_mw[key])
        return max(reached, 0) * host.off(m, key, *t)

    def in_time(m: Model, row: int, kind: str, key: int, *t: int) -> tuple[Term, Term]:
        on = host.on(m, key, *t) if kind == "generator" else 1
        if is_potentially_variable(on):  # then reserve_ramps sees to it
            return 0, None
        reach = reach_mw(m, row, kind, key) / host.base(m)
        gap = getattr(m, "limit_gap", ROOM)  # of opf.py
        return -gap * on * host.holding(m), reach * on * host.holding(m)

    model.reserve = Var(
        *by_holder, bounds=in_time, initialize=0, doc="What counts for a requirement [p.u. or MW]"
    )
    model.reserve_shortfall = Var(
        model.REQUIREMENTS,
        *periods,
        bounds=lambda m, *_: (0, host.holding(m) * UNLIMITED_MW / host.base(m)),
        initialize=0,
        doc="By how much the requirement is missed [p.u. or MW]",
    )

    @model.Constraint(*by_holder, doc="A unit holds no more than its ramp while on [p.u. or MW]")
    def reserve_ramps(m: Model, row: int, kind: str, key: int, *t: int) -> Relation:
        if kind == "battery" or not is_potentially_variable(on := host.on(m, key, *t)):
            return Constraint.Skip
        return m.reserve[row, kind, key, *t] <= reach_mw(m, row, kind, key) / host.base(m) * on

    @model.Constraint(*by_holder, doc="And no more than its room to its limit [p.u. or MW]")
    def reserve_rooms(m: Model, *holder: Any) -> Relation:
        return host.holding(m) * (m.reserve[holder] - room_mw(m, *holder) / host.base(m)) <= 0

    @model.Constraint(model.REQUIREMENTS, *periods, doc="The requirement is met [p.u. or MW]")
    def reserve_requirements(m: Model, row: int, *t: int) -> Relation:
        own: list[Any] = [(*holder, *t) for holder in m.HOLDERS if holder[0] == row]
        held = sum(m.reserve[k] + offline_mw(m, *k) / host.base(m) for k in own)
        needed = host.needed_mw(m, row, *t) / host.base(m)
        return host.holding(m) * (held + m.reserve_shortfall[row, *t] - needed) >= 0

    @model.Expression(*by_holder, doc="All that it holds, also beyond the requirement [MW]")
    def reserve_held_mw(m: Model, row: int, kind: str, key: int, *t: int) -> Term:
        reach = reach_mw(m, row, kind, key) * (host.on(m, key, *t) if kind == "generator" else 1)
        room = room_mw(m, row, kind, key, *t)
        return lesser(room, reach) + offline_mw(m, row, kind, key, *t)

    model.PAID_HOLDERS = Set(
        dimen=3,
        initialize=lambda m: [
            k for k in m.HOLDERS if k[1] == "generator" and m.reserve_price[k[2]] > 0
        ],
        doc="Those whose reserve has a price",
    )
    model.PAID_UNITS = Set(
        dimen=1,
        initialize=lambda m: list(dict.fromkeys(key for _, _, key in m.PAID_HOLDERS)),
        doc="Their generators",
    )
    model.reserve_bought = Var(
        model.PAID_UNITS,
        *periods,
        bounds=lambda m, *_: (0, host.holding(m) * UNLIMITED_MW / host.base(m)),
        initialize=0,
        doc="Reserve that is paid for [p.u. or MW]",
    )

    @model.Constraint(model.PAID_HOLDERS, *periods, doc="It is paid for once [p.u. or MW]")
    def reserve_purchases(m: Model, row: int, kind: str, key: int, *t: int) -> Relation:
        return host.holding(m) * (m.reserve[row, kind, key, *t] - m.reserve_bought[key, *t]) <= 0

    @model.Expression(*periods, doc="Cost of that reserve [$/h]")
    def reserve_cost(m: Model, t: int | None = None) -> Term:
        paid = (m.reserve_price[g] * m.reserve_bought[(g, t) if t else g] for g in m.PAID_UNITS)
        return host.base(m) * sum(paid)

    @model.Expression(*periods, doc="What the requirements are missed by together [MW]")
    def reserve_missed_mw(m: Model, t: int | None = None) -> Term:
        return host.base(m) * sum(m.reserve_shortfall[(k, t) if t else k] for k in m.REQUIREMENTS)


# In one period


class OnePeriod:
    """What the requirements take from opf.py."""

    def base(self, m: Model) -> float:
        return float(value(m.base_mva))

    def holding(self, m: Model) -> Term:
        return 1 - m.responding

    def needed_mw(self, m: Model, row: int) -> Term:
        return m.requirement_mw[row]

    def areas(self, m: Model) -> dict[tuple[str, int], Any]:
        units = (g for g in m.GENERATORS if m.dispatchable[g] and any(self.limits_mw(m, g)))
        buses = {("generator", gen): m.gen_bus[gen] for gen in units}
        buses |= {("battery", battery): m.storage_bus[battery] for battery in m.STORAGE}
        return {holder: m.bus_area[bus] for holder, bus in buses.items()}

    def ramp_mw(self, m: Model, gen: int, minutes: float) -> Term:
        return m.ramp_mw(m, gen, minutes)

    def on(self, m: Model, gen: int) -> Term:
        return m.committed[gen]

    def off(self, m: Model, gen: int) -> Term:
        return 1 - m.committed[gen]

    def limits_mw(self, m: Model, gen: int) -> tuple[float, float]:
        low, high = (value(m.base_mva * limit[gen]) for limit in (m.p_min, m.p_max))
        return max(low, -UNLIMITED_MW), min(high, UNLIMITED_MW)

    def outputs_mw(self, m: Model, kind: str, key: int) -> tuple[Term, Term, Term]:
        """The lowest output that the holder could move to, its output, and the highest."""
        if kind == "generator":
            low, high = (m.output_limit[key, way] for way in ("down", "up"))
            return m.base_mva * low, m.base_mva * m.pg[key], m.base_mva * high
        output = m.base_mva * m.storage_p[key]
        if key in m.SCHEDULED_STORAGE:  # its band keeps every path within its energy
            return m.battery_band_low_mw[key], output, m.battery_band_high_mw[key]
        per_mw_given, per_mw_taken = (m.stored_after(m, key, 0, *mw) for mw in ((1, 0), (0, 1)))
        gives = value((m.storage_min_mwh[key] - m.stored_least_mwh[key]) / per_mw_given)
        takes = value((m.storage_energy_mwh[key] - m.stored_most_mwh[key]) / per_mw_taken)
        return -min(m.storage_charge_mw[key], takes), output, min(m.storage_power_mw[key], gives)


def limits_on_one_unit(m: Model) -> Iterator[tuple[int, Term, Term]]:
    """Each unit's bounds, and each linear constraint on its output alone: unit, lowest, highest."""
    unit_of = {id(output): gen for gen, output in m.pg.items()}
    not_its_own = {id(x) for each in (m.band_low, m.band_high, m.p_extra) for x in each.values()}
    for gen, output in m.pg.items():
        yield gen, *((output.value,) * 2 if output.fixed else (output.lower, output.upper))
    for row in m.component_data_objects(Constraint, active=True):
        variables = [id(x) for x in expr.identify_variables(row.expr, include_fixed=False)]
        if len(variables) != 1 or variables[0] not in unit_of:
            continue
        if not_its_own.isdisjoint(map(id, expr.identify_mutable_parameters(row.expr))):
            low, body, high = row.to_bounded_expression()
            line = generate_standard_repn(body, compute_values=False, quadratic=False)
            if line.is_linear() and line.linear_coefs and expr.is_constant(line.linear_coefs[0]):
                slope = value(line.linear_coefs[0])
                low, high = (x if x is None else (x - line.constant) / slope for x in (low, high))
                yield unit_of[variables[0]], *((low, high) if slope > 0 else (high, low))


def shortfall_price(m: Model, costs: list[float]) -> float:
    """Far above what any redispatch costs, yet so low that no load is shed to hold reserve."""
    at_most_output = dict.fromkeys(m.GENERATORS, 0.0)
    for (gen, axis, power), size in m.cost_coefficient.items():
        if axis == "P" and power and gen in at_most_output:
            at = min(abs(value(m.p_max[gen])), 100)
            at_most_output[gen] += abs(power * value(size) * at ** (power - 1) / value(m.base_mva))
    dearest = max([0, *costs, *at_most_output.values()]) + max([0, *m.reserve_price.values()])
    ups = [holder[1:] for holder in m.HOLDERS if m.requirement_direction[holder[0]] == "up"]
    counted = max(map(ups.count, set(ups)), default=1)  # times that one megawatt can count
    return float(min(100 * (dearest or 10), value(m.shedding_price) / (2 * counted)))


def complete_reserves(m: Model, costs: list[float]) -> Term:
    """penalties.py calls this after any edit, with the objective's marginal costs.

    It gives each unit's room the limits that the instance has. It returns the shortfall's penalty.
    """
    forecast = {id(noise): 0 for noise in m.noise.values()}
    far = UNLIMITED_MW / value(m.base_mva)
    tightest = {(gen, way): far if way == "up" else -far for gen, way in m.output_limit}
    for gen, low, high in limits_on_one_unit(m):
        for way, sign, end in (("down", -1, low), ("up", 1, high)):
            if end is not None:
                new, old = expr.replace_expressions(end, forecast), tightest[gen, way]
                tightest[gen, way] = sign * lesser(sign * new, sign * old)
    for key, limit in tightest.items():
        m.output_limit[key] = limit
    return (value(m.reserve_shortfall_price) or shortfall_price(m, costs)) * m.reserve_missed_mw


def add_reserve_limits(model: Model) -> None:
    """What opf.py adds."""
    model.battery_band_low_mw = Param(
        model.SCHEDULED_STORAGE, default=0, mutable=True, doc="Low end of the battery's band [MW]"
    )
    model.battery_band_high_mw = Param(
        model.SCHEDULED_STORAGE, default=0, mutable=True, doc="High end of its band [MW]"
    )
    model.HOLDING_UNITS = Set(
        dimen=1,
        initialize=lambda m: list(m.GENERATORS) if m.REQUIREMENTS else [],
        doc="The units, in a study with requirements",
    )

    @model.Expression(model.HOLDING_UNITS, ["down", "up"], doc="Where the unit's room ends [p.u.]")
    def output_limit(m: Model, gen: int, way: str) -> Term:
        return OnePeriod().limits_mw(m, gen)[way == "up"] / m.base_mva * m.committed[gen]

    add_reserves(model, OnePeriod())
    model.reserve_shortfall_price = Param(
        within=NonNegativeReals,
        default=0,
        doc="Price of missing a requirement, no part of `cost`; 0 takes shortfall_price [$/MWh]",
    )
    model.complete_reserves = complete_reserves

    model.RESERVE_AREAS = Set(
        dimen=1,
        initialize=lambda m: sorted({*m.requirement_area.values()} - {None}),
        doc="Areas that a requirement names",
    )

    @model.Expression(model.RESERVE_AREAS, doc="Real output of the area's units [p.u.]")
    def area_pg(m: Model, area: int) -> Term:
        units = (gen for gen in m.GENERATORS if m.bus_area[m.gen_bus[gen]] == area)
        return sum(m.pg[gen] for gen in units if m.dispatchable[gen])


# Over a day


class WholeDay:
    """What the requirements take from commitment.py."""

    def base(self, m: Model) -> float:
        return 1

    def holding(self, m: Model) -> Term:
        return 1

    def needed_mw(self, m: Model, row: int, t: int) -> Term:
        return m.period_requirement_mw[row, t]

    def areas(self, m: Model) -> dict[tuple[str, int], Any]:
        units = {("generator", unit): m.unit_area[unit] for unit in m.UNITS}
        return units | {("battery", battery): m.battery_area[battery] for battery in m.STORAGE}

    def ramp_mw(self, m: Model, unit: int, minutes: float) -> Term:
        return m.mean_ramp_mw_per_min[unit, minutes] * minutes

    def on(self, m: Model, unit: int, t: int) -> Term:
        return m.on[unit, t]

    def off(self, m: Model, unit: int, t: int) -> Term:
        return m.can_run[unit, t] * (m.copies[unit] - m.on[unit, t])

    def limits_mw(self, m: Model, unit: int, t: int) -> tuple[float, float]:
        return m.period_p_min_mw[unit, t], m.period_p_max_mw[unit, t]

    def outputs_mw(self, m: Model, kind: str, key: int, t: int) -> tuple[Term, ...]:
        if kind == "battery":
            return tuple(m.storage_output[key, t, path] for path in m.PATHS)
        low, high = (limit * m.on[key, t] for limit in self.limits_mw(m, key, t))
        return low, m.output[key, t], high


def ramp_times(m: Model) -> list[float]:
    delays = {0, *m.start_minutes.values()}
    times = {minutes - delay for minutes in m.requirement_minutes.values() for delay in delays}
    return sorted(minutes for minutes in times if minutes > 0)


def add_reserve_plan(model: Model) -> None:
    """What commitment.py adds. It prices `reserve_missed_mw` itself."""
    add_reserve_data(model, model.UNITS)
    model.unit_area = Param(model.UNITS, within=Text, default=None, doc="Area of the unit")
    model.battery_area = Param(model.STORAGE, within=Text, default=None, doc="Area of the battery")
    model.RAMP_TIMES = Set(dimen=1, initialize=ramp_times, doc="Times that units ramp for [min]")
    model.mean_ramp_mw_per_min = Param(
        model.UNITS,
        model.RAMP_TIMES,
        default=lambda m, unit, _: m.ramp_mw_per_min[unit],
        doc="Ramp rate over that time, which differs where the case has RAMP_30 [MW/min]",
    )
    model.period_requirement_mw = Param(
        model.REQUIREMENTS,
        model.PERIODS,
        default=lambda m, row, t: value(m.requirement_mw[row]),
        doc="The requirement in one period [MW]",
    )
    add_reserves(model, WholeDay(), model.PERIODS)
