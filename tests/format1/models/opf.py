"""Stages 1 and 5: the AC optimal power flow (14)-(23), at one point of the sources' ranges.

The data is declared in case.py and the network equations in network.py. Whatever is added here
takes effect in every OPF that a study solves.
"""

from math import cos, inf, isfinite, radians, sin
from pathlib import Path
from runpy import run_path
from typing import Any

from pyomo.environ import Constraint, Param, Set, Var

Model = Any
Term = Any
Relation = Any

model = run_path(str(Path(__file__).with_name("case.py")))["model"]
model.name = "opf"

model.noise = Param(
    model.SYMBOLS,
    default=0.0,
    mutable=True,
    doc="(62)-(63) Where each source stands in its range: -1 lowest, 0 forecast, 1 highest [-]",
)

# Variables

model.e = Var(
    model.BUSES,
    initialize=lambda m, bus: m.vm_start[bus] * cos(radians(m.va_start_deg[bus])),
    doc="(17) Real part of the voltage [p.u.]",
)
model.f = Var(
    model.BUSES,
    initialize=lambda m, bus: m.vm_start[bus] * sin(radians(m.va_start_deg[bus])),
    doc="(17) Imaginary part of the voltage [p.u.]",
)
model.pg = Var(
    model.GENERATORS,
    bounds=lambda m, gen: (m.p_min[gen], m.p_max[gen]),
    initialize=lambda m, gen: min(max(m.p_start[gen], m.p_min[gen]), m.p_max[gen]),
    doc="(18) Real output, within its limits [p.u.]",
)
model.qg = Var(
    model.GENERATORS,
    bounds=lambda m, gen: (m.q_min[gen], m.q_max[gen]),
    initialize=lambda m, gen: min(max(m.q_start[gen], m.q_min[gen]), m.q_max[gen]),
    doc="(19) Reactive output, within its limits [p.u.]",
)

add_network = run_path(str(Path(__file__).with_name("network.py")))["add_network"]
add_network(model, product=lambda m, x, y: x * y, position=lambda m, symbol: m.noise[symbol])

# Cost


def output(m: Model, gen: int, axis: str) -> Term:
    return m.pg[gen] if axis == "P" else m.qg[gen]


def priced_in_pieces(m: Model) -> list[tuple[int, str]]:
    pieces = ((gen, axis) for gen, axis, _ in m.COST_SEGMENTS if gen in m.GENERATORS)
    return list(dict.fromkeys(pieces))


model.PIECEWISE = Set(
    initialize=priced_in_pieces,
    dimen=2,
    doc="Outputs with a piecewise linear cost: generator, axis",
)


# Divided by base_mva, so that the solver sees a variable and a gradient of ordinary size.
model.piecewise_cost = Var(
    model.PIECEWISE, initialize=0.0, doc="(14) Piecewise linear cost [$/h per MVA of base]"
)


@model.Constraint(model.COST_SEGMENTS, doc="(14) The cost lies on or above each piece [$/h/MVA]")
def cost_pieces(m: Model, gen: int, axis: str, number: int) -> Relation:
    if gen not in m.GENERATORS:
        return Constraint.Skip
    slope, intercept = m.segment_slope[gen, axis, number], m.segment_intercept[gen, axis, number]
    return m.piecewise_cost[gen, axis] >= (slope * output(m, gen, axis) + intercept) / m.base_mva


@model.Objective(doc="(14) Cost of generation [$/h]")
def cost(m: Model) -> Term:
    polynomial = sum(
        m.cost_coefficient[gen, axis, power] * output(m, gen, axis) ** power
        for gen, axis, power in m.COST_TERMS
        if gen in m.GENERATORS
    )
    return polynomial + m.base_mva * sum(m.piecewise_cost.values())


# Balances and limits


@model.Constraint(model.BUSES, doc="(15) Real power balance [p.u.]")
def p_balance(m: Model, bus: int) -> Relation:
    return m.p_mismatch[bus] == 0


@model.Constraint(model.BUSES, doc="(16) Reactive power balance [p.u.]")
def q_balance(m: Model, bus: int) -> Relation:
    return m.q_mismatch[bus] == 0


@model.Constraint(model.ENDS, doc="(20) Branch rating, squared [p.u.]")
def flow_limits(m: Model, branch: int, end: str) -> Relation:
    if m.rating[branch] == inf:
        return Constraint.Skip
    return m.flow_squared[branch, end] <= m.rating[branch] ** 2


@model.Constraint(model.BUSES, doc="(21) Voltage limits, squared [p.u.]")
def voltage_limits(m: Model, bus: int) -> Relation:
    return m.v_min[bus] ** 2, m.v_squared[bus], m.v_max[bus] ** 2


# Beyond the paper: the rest of MATPOWER's model


@model.Constraint(model.REFERENCE_BUSES, doc="The reference bus keeps its angle [p.u.]")
def reference_angle(m: Model, bus: int) -> Relation:
    angle = radians(m.va_start_deg[bus])
    return cos(angle) * m.f[bus] - sin(angle) * m.e[bus] == 0


@model.Expression(model.BRANCHES, doc="|V_from| |V_to| times the cosine of the angle across [p.u.]")
def angle_cosine(m: Model, branch: int) -> Term:
    i, j = m.from_bus[branch], m.to_bus[branch]
    return m.e[i] * m.e[j] + m.f[i] * m.f[j]


@model.Expression(model.BRANCHES, doc="|V_from| |V_to| times the sine of the angle across [p.u.]")
def angle_sine(m: Model, branch: int) -> Term:
    i, j = m.from_bus[branch], m.to_bus[branch]
    return m.f[i] * m.e[j] - m.e[i] * m.f[j]


@model.Constraint(
    model.BRANCHES, ["min", "max"], doc="Angle limits, as the sine of the excess angle [p.u.]"
)
def angle_limits(m: Model, branch: int, side: str) -> Relation:
    limit = radians(m.angle_min_deg[branch] if side == "min" else m.angle_max_deg[branch])
    if not isfinite(limit):
        return Constraint.Skip
    excess = cos(limit) * m.angle_sine[branch] - sin(limit) * m.angle_cosine[branch]
    return excess >= 0 if side == "min" else excess <= 0


@model.Constraint(model.GENERATORS, doc="A dispatchable load keeps its power factor [p.u.]")
def load_power_factor(m: Model, gen: int) -> Relation:
    q_limit = m.q_min[gen] or m.q_max[gen]
    if not (m.p_min[gen] < 0 == m.p_max[gen] and q_limit):
        return Constraint.Skip
    return m.qg[gen] == q_limit / m.p_min[gen] * m.pg[gen]
