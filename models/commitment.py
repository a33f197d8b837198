"""The master problem of a day: which units run, their base points, and the bands. A MILP.

The network enters only as the Benders cuts of cuts.py. With no cuts this is the network-blind,
copper-plate commitment. The units' limits and costs are read from opf.py, so a price or a cap
belongs there. What spans periods belongs here.

The plan keeps a linear constraint that is added here. So does the published dispatch: where a
period's OPF would break it, the units in it are held to their base points.

The minimum times are those of Rajan and Takriti, which are as tight as any can be.
"""

from math import inf
from pathlib import Path
from runpy import run_path
from typing import Any

from pyomo.environ import (
    AbstractModel,
    Binary,
    Constraint,
    NonNegativeIntegers,
    NonNegativeReals,
    Param,
    PositiveReals,
    Set,
    Var,
    value,
)
from pyomo.environ import Any as Text

Model = Any
Term = Any
Relation = Any

model = AbstractModel(name="commitment")
storage, reserves, base_points, cuts = (
    run_path(str(Path(__file__).with_name(f"{name}.py")))
    for name in ("storage", "reserves", "base_points", "cuts")
)

# Periods. Net demand is the load less the sources.

model.PERIODS = Set(dimen=1, doc="Periods, numbered from 1")
model.period_h = Param(within=PositiveReals, doc="Length of a period [h]")
model.time = Param(model.PERIODS, within=Text, default="", doc="When the period starts")
model.start_h = Param(
    model.PERIODS,
    default=lambda m, t: (t - 1) * value(m.period_h),
    doc="That time, from the first [h]",
)
model.demand_mw = Param(
    model.PERIODS, default=0, doc="Forecast net demand, all curtailable sources off [MW]"
)
model.highest_mw = Param(model.PERIODS, default=0, doc="Highest net demand in the range [MW]")
model.lowest_mw = Param(model.PERIODS, default=0, doc="Lowest, curtailable sources off [MW]")
model.response_minutes = Param(default=inf, doc="Time that units have to give reserve [min]")
model.enforce_ramps = Param(default=0, doc="1 if every path keeps to the ramp rates [-]")

# Units

model.UNITS = Set(dimen=1, doc="Generators by row")
model.gen_name = Param(model.UNITS, within=Text, default="", doc="Name in the case")
model.copies = Param(model.UNITS, default=1, doc="Identical units that it stands for [-]")
model.p_min_mw = Param(model.UNITS, doc="Lowest output while on [MW]")
model.p_max_mw = Param(model.UNITS, doc="Highest output [MW]")
model.ramp_mw_per_min = Param(model.UNITS, default=inf, doc="Ramp rate [MW/min]")
model.sustained_mw_per_min = Param(
    model.UNITS, default=lambda m, unit: m.ramp_mw_per_min[unit], doc="Over a period [MW/min]"
)
model.response_mw = Param(
    model.UNITS, within=Text, default=None, doc="Reach in the response time, if not by that [MW]"
)
model.min_up_h = Param(model.UNITS, default=0, doc="Shortest time on [h]")
model.min_down_h = Param(model.UNITS, default=0, doc="Shortest time off [h]")
model.must_run = Param(model.UNITS, default=0, doc="1 for a unit that stays on [-]")
model.initial_h = Param(
    model.UNITS, within=Text, default=None, doc="Time on so far, negative for off, if known [h]"
)
model.initial_mw = Param(model.UNITS, within=Text, default=None, doc="Output so far, if known [MW]")
model.startup_cost = Param(model.UNITS, default=0, doc="Cost of a start [$]")
model.shutdown_cost = Param(model.UNITS, default=0, doc="Cost of a stop [$]")

model.PIECES = Set(dimen=2, initialize=(), doc="Linear pieces of a running cost: unit, number")
model.piece_slope = Param(model.PIECES, doc="Marginal cost along the piece [$/MWh]")
model.piece_no_load = Param(model.PIECES, doc="The piece's cost at no load [$/h]")
model.NONCONVEX_UNITS = Set(dimen=1, initialize=(), doc="Units whose marginal cost falls somewhere")
model.NONCONVEX_PIECES = Set(dimen=3, initialize=(), doc="Their pieces: unit, number, period")
model.piece_from_mw = Param(model.NONCONVEX_PIECES, doc="Where the piece begins [MW]")
model.piece_to_mw = Param(model.NONCONVEX_PIECES, doc="Where it ends [MW]")

# Where one period differs from the others

UNIT_PERIODS = model.UNITS, model.PERIODS
model.given_on = Param(*UNIT_PERIODS, within=Text, default=None, doc="A given commitment [-]")
model.locked_on = Param(*UNIT_PERIODS, within=Text, default=None, doc="A state that is locked [-]")
model.can_run = Param(*UNIT_PERIODS, default=1, doc="0 if opf.py leaves the unit no output [-]")
model.can_stop = Param(*UNIT_PERIODS, default=1, doc="0 if opf.py needs some output of it [-]")
model.period_p_min_mw = Param(
    *UNIT_PERIODS, default=lambda m, unit, t: m.p_min_mw[unit], doc="Lowest output then [MW]"
)
model.period_p_max_mw = Param(
    *UNIT_PERIODS, default=lambda m, unit, t: m.p_max_mw[unit], doc="Highest output then [MW]"
)
model.period_slope = Param(
    model.PIECES,
    model.PERIODS,
    default=lambda m, unit, number, t: m.piece_slope[unit, number],
    doc="Marginal cost then [$/MWh]",
)
model.period_no_load = Param(
    model.PIECES,
    model.PERIODS,
    default=lambda m, unit, number, t: m.piece_no_load[unit, number],
    doc="Cost at no load then [$/h]",
)

# Curtailable sources and batteries

model.SUPPLIES = Set(dimen=1, initialize=(), doc="Curtailable sources, numbered from 1")
model.supply_bus = Param(model.SUPPLIES, doc="Bus of the source")
model.supply_price = Param(model.SUPPLIES, doc="Cost of its output [$/MWh]")
model.supply_mw = Param(model.SUPPLIES, model.PERIODS, default=0, doc="Its forecast [MW]")
model.period_supply_price = Param(
    model.SUPPLIES,
    model.PERIODS,
    default=lambda m, supply, t: m.supply_price[supply],
    doc="That cost in one period [$/MWh]",
)
storage["add_storage_data"](model)
storage["add_storage_schedule"](model)

# Room for what the cuts ask

model.most_losses_mw = Param(default=0, mutable=True, doc="Above the losses of any OPF so far [MW]")
model.least_other_cost = Param(
    model.PERIODS, default=0, mutable=True, doc="Below what any cut gives [$/h]"
)

# Every demand on the plan can give way at a price, so there is always a plan.

model.imbalance_price = Param(default=0, doc="Price of unmet load or of surplus [$/MWh]")
model.shortfall_price = Param(default=0, doc="Price of missing a reserve, ramp or range cut [$/MW]")
model.missed_reserve_price = Param(default=0, doc="Price of missing a requirement [$/MW]")
model.width_price = Param(default=0.01, doc="Of equal plans, take that with wider bands [$/MW]")


def has_passed(m: Model, hours: float, since_h: float, t: int) -> bool:
    return bool(m.start_h[t] - since_h >= hours - 1e-6)


def on_limits(m: Model, unit: int, t: int) -> tuple[int, int]:
    """A unit first serves out the minimum time that it began before the day."""
    for given in (m.given_on[unit, t], m.locked_on[unit, t]):
        if given is not None:
            return given, given
    so_far = m.initial_h[unit]
    was_on, was_off = so_far is not None and so_far > 0, so_far is not None and so_far <= 0
    if not m.can_run[unit, t] or (was_off and not has_passed(m, m.min_down_h[unit], so_far, t)):
        return 0, 0
    held = was_on and not has_passed(m, m.min_up_h[unit], -so_far, t)
    must_run = held or m.must_run[unit] or not m.can_stop[unit, t]
    return m.copies[unit] if must_run else 0, m.copies[unit]


def span(m: Model, unit: int) -> float:
    return float(m.p_max_mw[unit] - m.p_min_mw[unit])


def reach(m: Model, unit: int) -> float:
    """How far a unit can move within the response time [MW]."""
    if m.response_mw[unit] is not None:
        return float(m.response_mw[unit])
    return inf if m.response_minutes == inf else m.ramp_mw_per_min[unit] * m.response_minutes


def ramp(m: Model, unit: int, t: int = 1) -> float:
    """How far it can move into a period from the one before, which may lie across a gap [MW]."""
    hours = m.start_h[t] - m.start_h[t - 1] if t > 1 else value(m.period_h)
    return float(m.sustained_mw_per_min[unit] * 60 * hours)


model.SLOW_UNITS = Set(
    dimen=1,
    initialize=lambda m: [unit for unit in m.UNITS if reach(m, unit) < span(m, unit)],
    doc="Units that cannot cross their range within the response time",
)
model.BANDED_UNITS = Set(
    dimen=1,
    initialize=lambda m: [u for u in m.UNITS if m.enforce_ramps and ramp(m, u) < span(m, u)],
    doc="Units that cannot cross it within a period, and are held to a band",
)

# Variables

SLOW_PERIODS, BANDS = (model.SLOW_UNITS, model.PERIODS), (model.BANDED_UNITS, model.PERIODS)
model.on = Var(*UNIT_PERIODS, within=NonNegativeIntegers, bounds=on_limits, doc="1 while on [-]")
model.start = Var(*UNIT_PERIODS, within=NonNegativeReals, doc="1 where it starts [-]")
model.stop = Var(*UNIT_PERIODS, within=NonNegativeReals, doc="1 where it stops [-]")
model.above = Var(*UNIT_PERIODS, within=NonNegativeReals, doc="Output above the lowest [MW]")
model.running_cost = Var(*UNIT_PERIODS, doc="No-load cost included [$/h]")
model.on_piece = Var(model.NONCONVEX_PIECES, within=Binary, doc="1 if the output is on it [-]")
model.piece_output = Var(model.NONCONVEX_PIECES, doc="The output, if so [MW]")
model.rise = Var(*SLOW_PERIODS, within=NonNegativeReals, doc="Reserve up [MW]")
model.fall = Var(*SLOW_PERIODS, within=NonNegativeReals, doc="Reserve down [MW]")
model.band_up = Var(*BANDS, within=NonNegativeReals, doc="The band above the output [MW]")
model.band_down = Var(*BANDS, within=NonNegativeReals, doc="The band below the output [MW]")
model.width = Var(*BANDS, bounds=lambda m, unit, t: (0, ramp(m, unit)), doc="Up to one ramp [MW]")
model.used = Var(
    model.SUPPLIES,
    model.PERIODS,
    bounds=lambda m, supply, t: (0, m.supply_mw[supply, t]),
    doc="Output of curtailable sources [MW]",
)
model.losses = Var(model.PERIODS, bounds=lambda m, t: (0, m.most_losses_mw), doc="Losses [MW]")
model.other_cost = Var(
    model.PERIODS,
    bounds=lambda m, t: (m.least_other_cost[t], None),
    doc="What the objective of opf.py has besides the cost of each output [$/h]",
)
model.unmet = Var(model.PERIODS, within=NonNegativeReals, doc="Load not met at the forecast [MW]")
model.surplus = Var(model.PERIODS, within=NonNegativeReals, doc="Output with no taker [MW]")
model.shortfall = Var(model.PERIODS, within=NonNegativeReals, doc="Most missed in the range [MW]")
model.first_ramp_excess = Var(
    model.UNITS, within=NonNegativeReals, doc="By how much a unit must pass its ramp rate [MW]"
)


@model.Expression(*UNIT_PERIODS, doc="Output at the forecast [MW]")
def output(m: Model, unit: int, t: int) -> Term:
    return m.p_min_mw[unit] * m.on[unit, t] + m.above[unit, t]


@model.Expression(*UNIT_PERIODS, doc="Most that the OPF may ask of the unit [MW]")
def highest_output(m: Model, unit: int, t: int) -> Term:
    if unit in m.BANDED_UNITS:
        return m.output[unit, t] + m.band_up[unit, t]
    return m.period_p_max_mw[unit, t] * m.on[unit, t]


@model.Expression(*UNIT_PERIODS, doc="Least that the OPF may ask of it [MW]")
def lowest_output(m: Model, unit: int, t: int) -> Term:
    if unit in m.BANDED_UNITS:
        return m.output[unit, t] - m.band_down[unit, t]
    return m.period_p_min_mw[unit, t] * m.on[unit, t]


reserves["add_reserve_plan"](model)
base_points["add_base_points"](model, reach)
cuts["add_cuts"](model)

# Cost


@model.Constraint(model.PIECES, model.PERIODS, doc="The cost lies on or above each piece [$/h]")
def cost_pieces(m: Model, unit: int, number: int, t: int) -> Relation:
    if unit in m.NONCONVEX_UNITS:
        return Constraint.Skip
    slope, no_load = m.period_slope[unit, number, t], m.period_no_load[unit, number, t]
    return m.running_cost[unit, t] >= slope * m.output[unit, t] + no_load * m.on[unit, t]


@model.Constraint(
    model.NONCONVEX_UNITS, model.PERIODS, ["on", "output", "cost"], doc="Or else on one piece"
)
def one_piece(m: Model, unit: int, t: int, what: str) -> Relation:
    pieces = [(unit, number, t) for owner, number in m.PIECES if owner == unit]
    if what == "on":
        return m.on[unit, t] == sum(m.on_piece[k] for k in pieces)
    if what == "output":
        return m.output[unit, t] == sum(m.piece_output[k] for k in pieces)
    costs = (
        m.period_slope[k] * m.piece_output[k] + m.period_no_load[k] * m.on_piece[k] for k in pieces
    )
    return m.running_cost[unit, t] == sum(costs)


@model.Constraint(model.NONCONVEX_PIECES, ["from", "to"], doc="Between that piece's ends [MW]")
def piece_ends(m: Model, unit: int, number: int, t: int, end: str) -> Relation:
    k = unit, number, t
    if end == "from":
        return m.piece_output[k] >= m.piece_from_mw[k] * m.on_piece[k]
    return m.piece_output[k] <= m.piece_to_mw[k] * m.on_piece[k]


@model.Expression(doc="Cost of the starts [$]")
def start_cost(m: Model) -> Term:
    return sum(m.startup_cost[unit] * m.start[unit, t] for unit, t in m.start)


@model.Expression(doc="Cost of the stops [$]")
def stop_cost(m: Model) -> Term:
    return sum(m.shutdown_cost[unit] * m.stop[unit, t] for unit, t in m.stop)


@model.Expression(doc="Cost of running, of reserve, of starts and of stops [$]")
def operating_cost(m: Model) -> Term:
    return m.dispatch_estimate + m.start_cost + m.stop_cost


@model.Expression(doc="Price of what gives way. A ramp and a final energy are the last to. [$]")
def penalty(m: Model) -> Term:
    imbalance = m.period_h * sum(m.unmet[t] + m.surplus[t] for t in m.PERIODS)
    broken = sum(m.first_ramp_excess.values()) + sum(m.final_deficit.values())
    shortfall = sum(m.shortfall.values()) + 10 / min(value(m.period_h), 1) * broken
    missed = m.missed_reserve_price * sum(m.reserve_missed_mw.values())
    return m.imbalance_price * imbalance + m.shortfall_price * shortfall + m.outage_penalty + missed


@model.Objective(doc="Cost of the day at the forecast, with the price of what gives way [$]")
def cost(m: Model) -> Term:
    widths = sum(m.width.values()) + sum(m.storage_width.values())
    return m.operating_cost + m.penalty + m.base_point_terms - m.width_price * widths


# Each unit


@model.Constraint(*UNIT_PERIODS, doc="Starts and stops change the state [-]")
def switching(m: Model, unit: int, t: int) -> Relation:
    if t > 1:
        before = m.on[unit, t - 1]
    elif m.initial_h[unit] is None:  # the first period is free
        return m.start[unit, t] + m.stop[unit, t] == 0
    else:
        before = m.copies[unit] if m.initial_h[unit] > 0 else 0
    return m.on[unit, t] - before == m.start[unit, t] - m.stop[unit, t]


def recent(m: Model, t: int, hours: float) -> range:
    """Period t, and those that began less than so many hours before it."""
    first = t
    while first > 1 and not has_passed(m, hours, m.start_h[first - 1], t):
        first -= 1
    return range(first, t + 1)


def binding(m: Model, unit: int, t: int, hours: Param) -> range:
    """The periods of a minimum time. A given commitment need not keep it."""
    return recent(m, t, hours[unit] if m.given_on[unit, t] is None else 0)


@model.Constraint(*UNIT_PERIODS, doc="What started lately is still on [-]")
def minimum_up_time(m: Model, unit: int, t: int) -> Relation:
    return sum(m.start[unit, k] for k in binding(m, unit, t, m.min_up_h)) <= m.on[unit, t]


@model.Constraint(*UNIT_PERIODS, doc="What stopped lately is still off [-]")
def minimum_down_time(m: Model, unit: int, t: int) -> Relation:
    stopped = sum(m.stop[unit, k] for k in binding(m, unit, t, m.min_down_h))
    return stopped <= m.copies[unit] - m.on[unit, t]


@model.Constraint(*UNIT_PERIODS, doc="Highest output [MW]")
def capacity(m: Model, unit: int, t: int) -> Relation:
    held = m.band_up if unit in m.BANDED_UNITS else m.rise if unit in m.SLOW_UNITS else None
    top = m.above[unit, t] + (0 if held is None else held[unit, t])
    return top <= (m.period_p_max_mw[unit, t] - m.p_min_mw[unit]) * m.on[unit, t]


@model.Constraint(*UNIT_PERIODS, doc="Lowest output [MW]")
def footroom(m: Model, unit: int, t: int) -> Relation:
    held = m.band_down if unit in m.BANDED_UNITS else m.fall if unit in m.SLOW_UNITS else None
    least = m.period_p_min_mw[unit, t] - m.p_min_mw[unit]
    if held is None and not least:
        return Constraint.Skip
    return m.above[unit, t] - (0 if held is None else held[unit, t]) >= least * m.on[unit, t]


@model.Constraint(*UNIT_PERIODS, ["up", "down"], doc="Ramps, between bands or else forecasts [MW]")
def ramps(m: Model, unit: int, t: int, way: str) -> Relation:
    """A unit starts to, and stops from, the output nearest zero, plus one period's ramp."""
    most, idle = ramp(m, unit, t), sorted([m.p_min_mw[unit], 0, m.p_max_mw[unit]])[1]
    was_off = m.initial_h[unit] is not None and m.initial_h[unit] <= 0
    so_far = 0 if was_off else m.initial_mw[unit]
    is_moot = m.given_on[unit, t] is not None and not m.enforce_ramps  # no OPF would keep to it
    if is_moot or most >= span(m, unit) or (t == 1 and so_far is None):
        return Constraint.Skip

    def level(k: int, end: Any) -> Term:
        if k == 0:
            return sorted([m.p_min_mw[unit], so_far, m.p_max_mw[unit]])[1] - idle if so_far else 0
        return (end if unit in m.BANDED_UNITS else m.output)[unit, k] - idle * m.on[unit, k]

    high, low = (t, t - 1) if way == "up" else (t - 1, t)
    running = m.on[unit, high] if high and m.p_min_mw[unit] >= 0 else 1
    excess = m.first_ramp_excess[unit] if t == 1 else 0
    return level(high, m.highest_output) - level(low, m.lowest_output) - excess <= most * running


@model.Constraint(*BANDS, doc="Two neighbours share two ramps of width, so each counts one [MW]")
def band_width(m: Model, unit: int, t: int) -> Relation:
    return m.width[unit, t] <= m.band_up[unit, t] + m.band_down[unit, t]


@model.Constraint(*SLOW_PERIODS, ["up", "down"], doc="Reserve in time [MW]")
def response(m: Model, unit: int, t: int, way: str) -> Relation:
    return (m.rise if way == "up" else m.fall)[unit, t] <= reach(m, unit) * m.on[unit, t]


@model.Constraint(*SLOW_PERIODS, ["up", "down"], doc="Reserve within the band [MW]")
def banded_response(m: Model, unit: int, t: int, way: str) -> Relation:
    if unit not in m.BANDED_UNITS:
        return Constraint.Skip
    reserve, band = (m.rise, m.band_up) if way == "up" else (m.fall, m.band_down)
    return reserve[unit, t] <= band[unit, t]


# The system


def batteries(m: Model, t: int, path: str) -> Term:
    return sum(m.storage_output[battery, t, path] for battery in m.STORAGE)


@model.Constraint(model.PERIODS, doc="Power balance at the forecast [MW]")
def balance(m: Model, t: int) -> Relation:
    made = sum(m.output[unit, t] for unit in m.UNITS) + sum(m.used[s, t] for s in m.SUPPLIES)
    made += batteries(m, t, "scheduled")
    return made + m.unmet[t] - m.surplus[t] == m.demand_mw[t] + m.losses[t]


@model.Constraint(model.PERIODS, doc="The units can rise to the highest net demand [MW]")
def reserve_up(m: Model, t: int) -> Relation:
    quick = sum(m.highest_output[unit, t] for unit in m.UNITS if unit not in m.SLOW_UNITS)
    slow = sum(m.output[unit, t] + m.rise[unit, t] for unit in m.SLOW_UNITS)
    return quick + slow + batteries(m, t, "highest") + m.shortfall[t] >= m.highest_mw[t]


@model.Constraint(model.PERIODS, doc="The units can fall to the lowest net demand [MW]")
def reserve_down(m: Model, t: int) -> Relation:
    quick = sum(m.lowest_output[unit, t] for unit in m.UNITS if unit not in m.SLOW_UNITS)
    slow = sum(m.output[unit, t] - m.fall[unit, t] for unit in m.SLOW_UNITS)
    return quick + slow + batteries(m, t, "lowest") - m.shortfall[t] <= m.lowest_mw[t] + m.losses[t]
