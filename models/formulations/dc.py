"""MATPOWER's DC network: angles alone, with no losses, reactive power or voltage magnitudes."""

from math import radians
from typing import Any

from pyomo.environ import BuildCheck, Constraint, Expression, Var

Model = Any
Term = Any
Relation = Any

REACTIVE = False


def add_variables(model: Model) -> None:
    model.va = Var(
        model.BUSES,
        bounds=lambda m, bus: m.unless_dark(m, bus),
        initialize=lambda m, bus: radians(m.va_start_deg[bus]),
        doc="Angle of the voltage [radians]",
    )


def flat_voltage(angle: float) -> dict[str, float]:
    return {"va": angle}


def across(m: Model, branch: int) -> Term:
    return m.va[m.from_bus[branch]] - m.va[m.to_bus[branch]]


def add_flows(model: Model, product: Any) -> None:
    model.has_reactance = BuildCheck(
        model.BRANCHES,
        rule=lambda m, branch: m.nominal(m.reactance[branch]) != 0,
        doc="The DC network needs a branch reactance other than zero",
    )

    @model.Expression(model.ENDS, doc="Real power into the end [p.u.]")
    def p_flow(m: Model, branch: int, end: str) -> Term:
        susceptance = 1 / (m.reactance[branch] * m.turns_ratio(m, branch))
        sent = susceptance * (across(m, branch) - m.phase_shift(m, branch))
        return (1 if end == "from" else -1) * m.status(m.branch_on, branch) * sent


def add_limits(model: Model) -> None:
    @model.Constraint(model.BRANCHES, doc="Branch rating [p.u.]")
    def flow_limits(m: Model, branch: int) -> Relation:
        if m.is_unlimited(m.rating[branch]):
            return Constraint.Skip
        return -m.rating[branch], m.p_flow[branch, "from"], m.rating[branch]

    model.add_references(model, lambda m, bus: m.va[bus] - radians(m.va_start_deg[bus]))
    model.add_angle_limits(model, lambda m, branch, limit: across(m, branch) - limit)
    model.v_angle = Expression(
        model.BUSES, rule=lambda m, bus: m.va[bus], doc="Angle of the voltage [radians]"
    )
