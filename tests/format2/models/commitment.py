"""Unit commitment: which units run in each period of a day. A mixed-integer linear program.

The network enters only as cuts, which the AC OPF supplies from its prices. With no cuts this is the
network-blind, copper-plate commitment. Whatever is added here takes effect in `day --commit`.

The minimum times are those of Rajan and Takriti, which are as tight as any can be. Identical units
on a bus share one integer variable, unless the models are edited: then each has its own.
"""

from math import ceil, inf
from typing import Any

from pyomo.environ import (
    AbstractModel,
    Constraint,
    NonNegativeIntegers,
    NonNegativeReals,
    Param,
    PositiveIntegers,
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

# Periods. Net demand is the load less the sources.

model.PERIODS = Set(dimen=1, doc="Periods, numbered from 1")
model.period_h = Param(within=PositiveReals, doc="Length of a period [h]")
model.time = Param(model.PERIODS, within=Text, default="", doc="When the period starts")
model.demand_mw = Param(model.PERIODS, doc="Forecast net demand, all curtailable sources off [MW]")
model.highest_mw = Param(model.PERIODS, doc="Highest net demand in the range [MW]")
model.lowest_mw = Param(model.PERIODS, doc="Lowest in the range, curtailable sources off [MW]")
model.response_minutes = Param(default=inf, doc="Time that units have to give reserve [min]")

# Units

model.UNITS = Set(dimen=1, doc="Generators by row")
model.gen_name = Param(model.UNITS, within=Text, default="", doc="Name in the case")
model.copies = Param(model.UNITS, within=PositiveIntegers, doc="Identical units it stands for [-]")
model.p_min_mw = Param(model.UNITS, doc="Lowest output while on [MW]")
model.p_max_mw = Param(model.UNITS, doc="Highest output [MW]")
model.ramp_mw_per_min = Param(model.UNITS, default=inf, doc="Ramp rate [MW/min]")
model.min_up_h = Param(model.UNITS, default=0, doc="Shortest time on [h]")
model.min_down_h = Param(model.UNITS, default=0, doc="Shortest time off [h]")
model.must_run = Param(model.UNITS, default=0, doc="1 for a unit that stays on [-]")
model.initial_h = Param(
    model.UNITS, within=Text, default=None, doc="Time on so far, negative for off, if known [h]"
)
model.startup_cost = Param(model.UNITS, default=0, doc="Cost of a start [$]")

model.PIECES = Set(dimen=2, doc="Linear pieces of a convex running cost: unit, number")
model.piece_slope = Param(model.PIECES, doc="Marginal cost along the piece [$/MWh]")
model.piece_no_load = Param(model.PIECES, doc="The piece's cost at no load [$/h]")

model.SUPPLIES = Set(dimen=1, initialize=(), doc="Curtailable sources, summed by bus and price")
model.supply_bus = Param(model.SUPPLIES, doc="Bus of the sources")
model.supply_price = Param(model.SUPPLIES, doc="Cost of their output [$/MWh]")
model.supply_mw = Param(model.SUPPLIES, model.PERIODS, default=0, doc="Their forecast [MW]")

# Cuts. Each weighs P and Q at every bus by the prices of one AC OPF, scaled to at most 1.

model.CUTS = Set(dimen=1, initialize=(), doc="Sets of prices by number")
model.p_weight = Param(model.CUTS, model.UNITS, default=0, mutable=True, doc="Weight of P [-]")
model.on_worth = Param(model.CUTS, model.UNITS, default=0, mutable=True, doc="Of being on [MW]")
model.supply_weight = Param(
    model.CUTS, model.SUPPLIES, default=0, mutable=True, doc="Weight of a supply's P [-]"
)
model.FORECAST_CUTS = Set(dimen=2, initialize=(), doc="On the dispatch: cut, period")
model.forecast_need = Param(model.FORECAST_CUTS, mutable=True, doc="What it must reach [MW]")
model.RANGE_CUTS = Set(dimen=2, initialize=(), doc="On the worst outcome: cut, period")
model.range_need = Param(model.RANGE_CUTS, mutable=True, doc="What it must reach [MW]")
model.most_losses_mw = Param(
    default=0, mutable=True, doc="Room for the cuts to ask for losses [MW]"
)

# Every demand on the plan can give way at a price, so there is always a plan.

model.imbalance_price = Param(doc="Price of load not met at the forecast, or of surplus [$/MWh]")
model.shortfall_price = Param(doc="Price of missing the reserve or a range cut in a period [$/MW]")


def periods_in(m: Model, hours: float) -> int:
    return ceil(round(hours / value(m.period_h), 6))


def on_limits(m: Model, unit: int, t: int) -> tuple[int, int]:
    """A unit first serves out the minimum time that it began before the day."""
    so_far = m.initial_h[unit]
    if so_far is not None and so_far <= 0 and t <= periods_in(m, m.min_down_h[unit] + so_far):
        return 0, 0
    held = so_far is not None and so_far > 0 and t <= periods_in(m, m.min_up_h[unit] - so_far)
    return m.copies[unit] if held or m.must_run[unit] else 0, m.copies[unit]


def span(m: Model, unit: int) -> float:
    return float(m.p_max_mw[unit] - m.p_min_mw[unit])


def reach(m: Model, unit: int) -> float:
    """How far a unit can move within the response time [MW]."""
    return inf if m.response_minutes == inf else m.ramp_mw_per_min[unit] * m.response_minutes


model.SLOW_UNITS = Set(
    dimen=1,
    initialize=lambda m: [unit for unit in m.UNITS if reach(m, unit) < span(m, unit)],
    doc="Units that cannot cross their range within the response time",
)

# Variables

model.on = Var(
    model.UNITS, model.PERIODS, within=NonNegativeIntegers, bounds=on_limits, doc="Copies on [-]"
)
model.start = Var(model.UNITS, model.PERIODS, within=NonNegativeReals, doc="Copies started [-]")
model.stop = Var(model.UNITS, model.PERIODS, within=NonNegativeReals, doc="Copies stopped [-]")
model.above = Var(
    model.UNITS, model.PERIODS, within=NonNegativeReals, doc="Output above the lowest [MW]"
)
model.running_cost = Var(model.UNITS, model.PERIODS, doc="No-load cost included [$/h]")
model.rise = Var(model.SLOW_UNITS, model.PERIODS, within=NonNegativeReals, doc="Reserve up [MW]")
model.fall = Var(model.SLOW_UNITS, model.PERIODS, within=NonNegativeReals, doc="Reserve down [MW]")
model.used = Var(
    model.SUPPLIES,
    model.PERIODS,
    bounds=lambda m, supply, t: (0, m.supply_mw[supply, t]),
    doc="Output of curtailable sources [MW]",
)
model.losses = Var(model.PERIODS, bounds=lambda m, t: (0, m.most_losses_mw), doc="Losses [MW]")
model.unmet = Var(model.PERIODS, within=NonNegativeReals, doc="Load not met at the forecast [MW]")
model.surplus = Var(model.PERIODS, within=NonNegativeReals, doc="Output with no taker [MW]")
model.shortfall = Var(model.PERIODS, within=NonNegativeReals, doc="Most missed in the range [MW]")


@model.Expression(model.UNITS, model.PERIODS, doc="Output at the forecast [MW]")
def output(m: Model, unit: int, t: int) -> Term:
    return m.p_min_mw[unit] * m.on[unit, t] + m.above[unit, t]


# Cost


@model.Constraint(model.PIECES, model.PERIODS, doc="The cost lies on or above each piece [$/h]")
def cost_pieces(m: Model, unit: int, number: int, t: int) -> Relation:
    slope, no_load = m.piece_slope[unit, number], m.piece_no_load[unit, number]
    return m.running_cost[unit, t] >= slope * m.output[unit, t] + no_load * m.on[unit, t]


@model.Expression(doc="Cost of running and of starts [$]")
def operating_cost(m: Model) -> Term:
    supplies = sum(m.supply_price[supply] * m.used[supply, t] for supply, t in m.used)
    starts = sum(m.startup_cost[unit] * m.start[unit, t] for unit, t in m.start)
    return m.period_h * (sum(m.running_cost.values()) + supplies) + starts


@model.Objective(doc="Cost of the day at the forecast, with the price of what gives way [$]")
def cost(m: Model) -> Term:
    imbalance = m.period_h * sum(m.unmet[t] + m.surplus[t] for t in m.PERIODS)
    shortfall = sum(m.shortfall.values())
    return m.operating_cost + m.imbalance_price * imbalance + m.shortfall_price * shortfall


# Each unit


@model.Constraint(model.UNITS, model.PERIODS, doc="Starts and stops change the state [-]")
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
    return range(max(t - max(periods_in(m, hours), 1), 0) + 1, t + 1)


@model.Constraint(model.UNITS, model.PERIODS, doc="What started lately is still on [-]")
def minimum_up_time(m: Model, unit: int, t: int) -> Relation:
    return sum(m.start[unit, k] for k in recent(m, t, m.min_up_h[unit])) <= m.on[unit, t]


@model.Constraint(model.UNITS, model.PERIODS, doc="What stopped lately is still off [-]")
def minimum_down_time(m: Model, unit: int, t: int) -> Relation:
    stopped = sum(m.stop[unit, k] for k in recent(m, t, m.min_down_h[unit]))
    return stopped <= m.copies[unit] - m.on[unit, t]


@model.Constraint(model.UNITS, model.PERIODS, doc="Highest output [MW]")
def capacity(m: Model, unit: int, t: int) -> Relation:
    held = m.rise[unit, t] if unit in m.SLOW_UNITS else 0
    return m.above[unit, t] + held <= span(m, unit) * m.on[unit, t]


@model.Constraint(
    model.UNITS, model.PERIODS, ["up", "down"], doc="Ramps, on the output above the lowest [MW]"
)
def ramps(m: Model, unit: int, t: int, way: str) -> Relation:
    ramp = m.ramp_mw_per_min[unit] * 60 * m.period_h
    if t == 1 or ramp >= span(m, unit):
        return Constraint.Skip
    high, low = (t, t - 1) if way == "up" else (t - 1, t)
    return m.above[unit, high] - m.above[unit, low] <= ramp * m.on[unit, high]


@model.Constraint(model.SLOW_UNITS, model.PERIODS, doc="Reserve down stops at the lowest [MW]")
def footroom(m: Model, unit: int, t: int) -> Relation:
    return m.fall[unit, t] <= m.above[unit, t]


@model.Constraint(model.SLOW_UNITS, model.PERIODS, ["up", "down"], doc="Reserve in time [MW]")
def response(m: Model, unit: int, t: int, way: str) -> Relation:
    return (m.rise if way == "up" else m.fall)[unit, t] <= reach(m, unit) * m.on[unit, t]


# The system


@model.Constraint(model.PERIODS, doc="Power balance at the forecast [MW]")
def balance(m: Model, t: int) -> Relation:
    made = sum(m.output[unit, t] for unit in m.UNITS) + sum(m.used[s, t] for s in m.SUPPLIES)
    return made + m.unmet[t] - m.surplus[t] == m.demand_mw[t] + m.losses[t]


@model.Constraint(model.PERIODS, doc="The units can rise to the highest net demand [MW]")
def reserve_up(m: Model, t: int) -> Relation:
    quick = sum(m.p_max_mw[unit] * m.on[unit, t] for unit in m.UNITS if unit not in m.SLOW_UNITS)
    slow = sum(m.output[unit, t] + m.rise[unit, t] for unit in m.SLOW_UNITS)
    return quick + slow + m.shortfall[t] >= m.highest_mw[t]


@model.Constraint(model.PERIODS, doc="The units can fall to the lowest net demand [MW]")
def reserve_down(m: Model, t: int) -> Relation:
    quick = sum(m.p_min_mw[unit] * m.on[unit, t] for unit in m.UNITS if unit not in m.SLOW_UNITS)
    slow = sum(m.output[unit, t] - m.fall[unit, t] for unit in m.SLOW_UNITS)
    return quick + slow - m.shortfall[t] <= m.lowest_mw[t] + m.losses[t]


# The network


@model.Constraint(model.FORECAST_CUTS, doc="The network can carry the dispatch [MW]")
def forecast_cuts(m: Model, cut: int, t: int) -> Relation:
    real = sum(m.p_weight[cut, unit] * m.output[unit, t] for unit in m.UNITS)
    reactive = sum(m.on_worth[cut, unit] * m.on[unit, t] for unit in m.UNITS)
    supplies = sum(m.supply_weight[cut, s] * m.used[s, t] for s in m.SUPPLIES)
    return real + reactive + supplies + m.unmet[t] >= m.forecast_need[cut, t]


@model.Constraint(model.RANGE_CUTS, doc="The units on can serve the cut's worst outcome [MW]")
def range_cuts(m: Model, cut: int, t: int) -> Relation:
    worth = sum(m.on_worth[cut, unit] * m.on[unit, t] for unit in m.UNITS)
    return worth + m.shortfall[t] >= m.range_need[cut, t]
