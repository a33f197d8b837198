"""The Benders cuts of commitment.py: all that the plan knows of the network.

A cut weighs one period's decisions by the multipliers of a solved OPF. Its weights describe the
network alone, so one set of them can serve many periods, each with its own right-hand side.
"""

from collections.abc import Iterator
from typing import Any

from pyomo.environ import NonNegativeReals, Param, Set, Var, value

Model = Any
Term = Any
Relation = Any


def add_weights(model: Model) -> None:
    model.CUTS = Set(dimen=1, initialize=(), doc="Sets of weights by number")

    def weights(*index: Set, doc: str) -> Param:
        return Param(model.CUTS, *index, default=0, mutable=True, doc=doc)

    model.on_worth = weights(model.UNITS, doc="Of a unit's being on [MW]")
    model.p_weight = weights(model.UNITS, doc="Of its output at the forecast [-]")
    model.high_weight = weights(model.UNITS, doc="Of the top of its band [-]")
    model.low_weight = weights(model.UNITS, doc="Of the bottom of its band [-]")
    model.rise_weight = weights(model.UNITS, doc="Of its rise from its base point [-]")
    model.fall_weight = weights(model.UNITS, doc="Of its fall [-]")
    model.emergency_rise_weight = weights(model.UNITS, doc="Of its rise after an outage [-]")
    model.emergency_fall_weight = weights(model.UNITS, doc="Of its fall then [-]")
    model.supply_weight = weights(model.SUPPLIES, doc="Of a source's output [-]")
    model.storage_weight = weights(model.STORAGE, model.PATHS, doc="Of a battery's output [-]")
    model.emergency_weight = weights(
        model.STORAGE, model.BAND_ENDS, doc="Of that after an outage [-]"
    )
    model.other_weight = weights(doc="Of the other costs [MW per $/h]")


def weighted(m: Model, cut: int, t: int) -> Term:
    def terms() -> Iterator[tuple[Term, Term]]:
        for unit in m.UNITS:
            yield m.on_worth[cut, unit], m.on[unit, t]
            yield m.p_weight[cut, unit], m.output[unit, t]
        for unit in m.BANDED_UNITS:
            yield m.high_weight[cut, unit], m.highest_output[unit, t]
            yield m.low_weight[cut, unit], m.lowest_output[unit, t]
        for unit in m.SLOW_UNITS:
            yield m.rise_weight[cut, unit], m.rise[unit, t]
            yield m.fall_weight[cut, unit], m.fall[unit, t]
        for unit in m.SLOW_BANDED_UNITS:
            yield m.emergency_rise_weight[cut, unit], m.emergency_rise[unit, t]
            yield m.emergency_fall_weight[cut, unit], m.emergency_fall[unit, t]
        for supply in m.SUPPLIES:
            yield m.supply_weight[cut, supply], m.used[supply, t]
        for b, path in m.STORAGE * m.PATHS:
            yield m.storage_weight[cut, b, path], m.storage_output[b, t, path]
        for b, end in m.STORAGE * m.BAND_ENDS:
            yield m.emergency_weight[cut, b, end], m.emergency_output[b, t, end]
        yield m.other_weight[cut], m.other_cost[t]

    return sum(weight.value * decision for weight, decision in terms() if weight.value)


def add_network_cuts(model: Model) -> None:
    model.FORECAST_CUTS = Set(dimen=2, initialize=(), doc="On the dispatch: cut, period")
    model.forecast_need = Param(model.FORECAST_CUTS, mutable=True, doc="What it must reach [MW]")

    @model.Constraint(model.FORECAST_CUTS, doc="The OPF can carry the dispatch, at its cost [MW]")
    def forecast_cuts(m: Model, cut: int, t: int) -> Relation:
        return weighted(m, cut, t) + m.unmet[t] >= m.forecast_need[cut, t]

    model.RANGE_CUTS = Set(dimen=2, initialize=(), doc="On a worst outcome: cut, period")
    model.range_need = Param(model.RANGE_CUTS, mutable=True, doc="What it must reach [MW]")

    @model.Constraint(model.RANGE_CUTS, doc="The intact network serves that outcome [MW]")
    def range_cuts(m: Model, cut: int, t: int) -> Relation:
        return weighted(m, cut, t) + m.shortfall[t] >= m.range_need[cut, t]


def add_outage_cuts(model: Model) -> None:
    """Each outage sheds on its own, so one that no plan mends does not excuse another."""
    model.CASES = Set(dimen=1, initialize=(), doc="Numbers for the outages that fail in a period")
    cases = model.CASES, model.PERIODS
    model.allowed_shed_mw = Param(*cases, default=0, mutable=True, doc="No plan sheds less [MW]")
    model.unavoidable_shed = Var(
        *cases, bounds=lambda m, k, t: (0, m.allowed_shed_mw[k, t]), doc="Shed at no price [MW]"
    )
    model.outage_shed = Var(*cases, within=NonNegativeReals, doc="Shed besides [MW]")
    model.unmendable_price = Param(default=0, doc="Of more shedding where every plan sheds [$/MW]")
    model.unmendable_mw = Param(*cases, default=0, mutable=True, doc="The most at that price [MW]")
    model.unmendable_shed = Var(
        *cases, bounds=lambda m, k, t: (0, m.unmendable_mw[k, t]), doc="Shed at that price [MW]"
    )
    model.OUTAGE_CUTS = Set(dimen=3, initialize=(), doc="After an outage: cut, period, case")
    model.outage_need = Param(model.OUTAGE_CUTS, mutable=True, doc="What it must reach [MW]")

    @model.Constraint(model.OUTAGE_CUTS, doc="The outage's worst outcome is served [MW]")
    def outage_cuts(m: Model, cut: int, t: int, case: int) -> Relation:
        shed = m.unavoidable_shed[case, t] + m.unmendable_shed[case, t] + m.outage_shed[case, t]
        return weighted(m, cut, t) + shed >= m.outage_need[cut, t, case]

    @model.Expression(doc="Price of what the outages shed besides [$]")
    def outage_penalty(m: Model) -> Term:
        unmendable = m.unmendable_price * sum(m.unmendable_shed.values())
        return unmendable + m.shortfall_price * sum(m.outage_shed.values())


def add_cost_cuts(model: Model) -> None:
    model.TANGENTS = Set(dimen=3, initialize=(), doc="To a convex cost: unit, period, number")
    model.tangent_slope = Param(model.TANGENTS, mutable=True, doc="Its marginal cost [$/MWh]")
    model.tangent_no_load = Param(model.TANGENTS, mutable=True, doc="Its cost at no load [$/h]")

    @model.Constraint(model.TANGENTS, doc="The cost lies on or above each tangent [$/h]")
    def cost_cuts(m: Model, unit: int, t: int, number: int) -> Relation:
        slope, no_load = (value(x[unit, t, number]) for x in (m.tangent_slope, m.tangent_no_load))
        return m.running_cost[unit, t] >= slope * m.output[unit, t] + no_load * m.on[unit, t]


def add_cuts(model: Model) -> None:
    add_weights(model)
    add_network_cuts(model)
    add_outage_cuts(model)
    add_cost_cuts(model)
