"""What commitment.py needs besides to choose each unit's base point: its output at the forecast.

A slow unit reaches its base point plus `rise`, and less `fall`. The published dispatch keeps each
unit near enough to its base point to give those, so the plan asks for no more than it needs.
"""

from math import inf
from typing import Any

from pyomo.environ import Constraint, NonNegativeReals, Param, Set, Var

Model = Any
Term = Any
Relation = Any


def add_emergency_reach(model: Model, reach: Any) -> None:
    """After an outage a unit may leave its band, as far as it can ramp in the response time."""
    model.SLOW_BANDED_UNITS = Set(
        dimen=1,
        initialize=lambda m: [unit for unit in m.SLOW_UNITS if unit in m.BANDED_UNITS],
        doc="Slow units that also have a band",
    )
    model.move_price = Param(default=0, doc="Of equal plans, take that with less rise [$/MW]")
    cells = model.SLOW_BANDED_UNITS, model.PERIODS
    model.emergency_rise = Var(*cells, within=NonNegativeReals, doc="Rise after an outage [MW]")
    model.emergency_fall = Var(*cells, within=NonNegativeReals, doc="Fall after an outage [MW]")

    @model.Constraint(*cells, ["up", "down"], doc="It moves in time [MW]")
    def emergency_response(m: Model, unit: int, t: int, way: str) -> Relation:
        move = m.emergency_rise if way == "up" else m.emergency_fall
        return move[unit, t] <= reach(m, unit) * m.on[unit, t]

    @model.Constraint(*cells, ["up", "down"], doc="And within its limits [MW]")
    def emergency_limits(m: Model, unit: int, t: int, way: str) -> Relation:
        output, on = m.output[unit, t], m.on[unit, t]
        if way == "up":
            return output + m.emergency_rise[unit, t] <= m.period_p_max_mw[unit, t] * on
        return output - m.emergency_fall[unit, t] >= m.period_p_min_mw[unit, t] * on


def add_source_units(model: Model) -> None:
    """The unit of a curtailable source is one of UNITS wherever its ramp rate matters."""
    model.FED_UNITS = Set(within=model.UNITS, initialize=(), doc="Units that a source feeds")
    cells = model.FED_UNITS, model.PERIODS
    model.fed_forecast_mw = Param(*cells, default=0, doc="What the source has at the forecast [MW]")
    model.fed_least_mw = Param(*cells, default=0, doc="The least that it has in its range [MW]")

    @model.Constraint(*cells, doc="The unit gives no more than the source has [MW]")
    def fed_output(m: Model, unit: int, t: int) -> Relation:
        return m.output[unit, t] <= m.fed_forecast_mw[unit, t]

    @model.Constraint(*cells, doc="Its band reaches down to the least that there may be [MW]")
    def fed_band(m: Model, unit: int, t: int) -> Relation:
        if unit not in m.BANDED_UNITS:
            return Constraint.Skip
        return m.lowest_output[unit, t] <= m.fed_least_mw[unit, t]


def add_loss_estimates(model: Model) -> None:
    """Cuts bound the losses only from below, and made-up losses would lift slow units for free."""
    model.solved_losses_mw = Param(
        model.PERIODS, default=inf, mutable=True, doc="Losses of the period's latest OPF [MW]"
    )
    model.excess_loss_price = Param(default=0, doc="Price of losses beyond those [$/MWh]")
    model.solved_losses = Var(
        model.PERIODS, bounds=lambda m, t: (0, m.solved_losses_mw[t]), doc="Up to those [MW]"
    )
    model.excess_losses = Var(model.PERIODS, within=NonNegativeReals, doc="Beyond them [MW]")

    @model.Constraint(model.PERIODS, doc="The losses, in these two parts [MW]")
    def loss_parts(m: Model, t: int) -> Relation:
        return m.losses[t] <= m.solved_losses[t] + m.excess_losses[t]


def steering(m: Model, reach: Any) -> Term:
    """Of equal plans, that which asks for the least rise and fall. And no made-up losses."""
    moves = m.rise, m.fall, m.emergency_rise, m.emergency_fall
    unused = sum(reach(m, unit) - move[unit, t] for move in moves for unit, t in move)
    excess = m.period_h * sum(m.excess_losses.values())
    return m.excess_loss_price * excess - m.move_price * unused


def add_base_points(model: Model, reach: Any) -> None:
    """`reach(m, unit)` is how far a slow unit moves within the response time [MW]."""
    add_emergency_reach(model, reach)
    add_source_units(model)
    add_loss_estimates(model)

    @model.Expression(doc="Cost of the day's OPFs, as the plan estimates it [$]")
    def dispatch_estimate(m: Model) -> Term:
        rates = [
            *m.running_cost.values(),
            *(m.period_supply_price[k] * m.used[k] for k in m.used),
            *(m.storage_cost_per_mwh[b] * m.given[b, t, "scheduled"] for b, t in m.charging),
            *m.reserve_cost.values(),
            *m.other_cost.values(),
        ]
        return m.period_h * sum(rates)

    @model.Expression(doc="Steers the base points, and is no part of the cost [$]")
    def base_point_terms(m: Model) -> Term:
        return steering(m, reach)
