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
    doc="(62)-(63) Where each symbol stands in the range of range.py; 0 is the forecast [-]",
)
model.responding = Param(default=0, mutable=True, doc="1 away from the centre, and 0 at it [-]")
model.p_scheduled = Param(
    model.GENERATORS, default=0.0, mutable=True, doc="Real output at the centre [p.u.]"
)
model.BANDED_UNITS = Set(within=model.GENERATORS, initialize=(), doc="Units that a schedule bounds")
model.band_low = Param(model.BANDED_UNITS, mutable=True, doc="Low end of the unit's band [p.u.]")
model.band_high = Param(model.BANDED_UNITS, mutable=True, doc="High end of its band [p.u.]")

# Variables


def when_on(m: Model, gen: int, *limits: float) -> tuple[Term, ...]:
    """A unit's limits, which are zero while it is off."""
    return m.when_on(m.committed[gen], *limits)


def unless_dark(m: Model, bus: int) -> tuple[Term, ...]:
    return m.when_on(m.status(m.bus_on, bus), -inf, inf)


model.e = Var(
    model.BUSES,
    bounds=unless_dark,
    initialize=lambda m, bus: m.vm_start[bus] * cos(radians(m.va_start_deg[bus])),
    doc="(17) Real part of the voltage [p.u.]",
)
model.f = Var(
    model.BUSES,
    bounds=unless_dark,
    initialize=lambda m, bus: m.vm_start[bus] * sin(radians(m.va_start_deg[bus])),
    doc="(17) Imaginary part of the voltage [p.u.]",
)
model.pg = Var(
    model.GENERATORS,
    bounds=lambda m, gen: when_on(m, gen, m.p_min[gen], m.p_max[gen]),
    initialize=lambda m, gen: min(max(m.p_start[gen], m.p_min[gen]), m.p_max[gen]),
    doc="(18) Real output, within its limits [p.u.]",
)
model.qg = Var(
    model.GENERATORS,
    bounds=lambda m, gen: when_on(m, gen, m.q_min[gen], m.q_max[gen]),
    initialize=lambda m, gen: min(max(m.q_start[gen], m.q_min[gen]), m.q_max[gen]),
    doc="(19) Reactive output, within its limits [p.u.]",
)

add_network = run_path(str(Path(__file__).with_name("network.py")))["add_network"]
add_network(model, product=lambda m, x, y: x * y, position=lambda m, symbol: m.noise[symbol])
run_path(str(Path(__file__).with_name("storage.py")))["add_storage_limits"](model)
run_path(str(Path(__file__).with_name("reserves.py")))["add_reserve_limits"](model)

# Cost


def takes_part(m: Model, gen: int, axis: str) -> bool:
    return axis == "DC" or gen in m.GENERATORS or gen in m.SOURCE_UNITS


def output(m: Model, gen: int, axis: str) -> Term:
    """What a cost is a function of. On the axis DC, `gen` is a DC line."""
    if axis == "DC":
        return m.dc_flow[gen]
    if gen in m.GENERATORS:
        return m.pg[gen] if axis == "P" else m.qg[gen]
    return sum(m.p_source[s] for s in m.SOURCES_OF[gen]) if axis == "P" else m.source_unit_qg[gen]


def running(m: Model, gen: int, axis: str) -> Term:
    """The factor on the constant part of a cost."""
    if axis == "DC":
        return m.status(m.dc_on, gen)
    return m.committed[gen] if gen in m.GENERATORS else 1


def priced_in_pieces(m: Model) -> list[tuple[int, str]]:
    pieces = ((gen, axis) for gen, axis, _ in m.COST_SEGMENTS if takes_part(m, gen, axis))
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
    if not takes_part(m, gen, axis):
        return Constraint.Skip
    slope, intercept = m.segment_slope[gen, axis, number], m.segment_intercept[gen, axis, number]
    piece = slope * output(m, gen, axis) + intercept * running(m, gen, axis)
    return m.piecewise_cost[gen, axis] >= piece / m.base_mva


@model.Objective(doc="(14) Cost of generation and of shed load [$/h]")
def cost(m: Model) -> Term:
    polynomial = sum(
        m.cost_coefficient[gen, axis, power]
        * (output(m, gen, axis) ** power if power else running(m, gen, axis))
        for gen, axis, power in m.COST_TERMS
        if takes_part(m, gen, axis)
    )
    shedding = sum(m.shedding_price * shed for shed in m.p_shed.values())
    others = m.storage_cost + m.reserve_cost
    return polynomial + others + m.base_mva * (sum(m.piecewise_cost.values()) + shedding)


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
    return m.status(m.bus_on, bus) * m.v_min[bus] ** 2, m.v_squared[bus], m.v_max[bus] ** 2


# Beyond the paper: the rest of MATPOWER's model


def off_its_angle(m: Model, bus: int) -> Term:
    angle = radians(m.va_start_deg[bus])
    return cos(angle) * m.f[bus] - sin(angle) * m.e[bus]


@model.Constraint(model.REFERENCE_BUSES, doc="The reference bus keeps its angle [p.u.]")
def reference_angle(m: Model, bus: int) -> Relation:
    return off_its_angle(m, bus) == 0


@model.Constraint(model.SPARE_REFERENCES, doc="Or, while it is dark, another bus does [p.u.]")
def spare_reference_angle(m: Model, bus: int) -> Relation:
    return m.holds_angle[bus] * off_its_angle(m, bus) == 0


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
    excess *= m.status(m.branch_on, branch)
    return excess >= 0 if side == "min" else excess <= 0


@model.Constraint(model.GENERATORS, doc="A dispatchable load keeps its power factor [p.u.]")
def load_power_factor(m: Model, gen: int) -> Relation:
    if not m.p_min[gen] < 0 == m.p_max[gen] or (m.q_min[gen] == 0) == (m.q_max[gen] == 0):
        return Constraint.Skip
    return m.qg[gen] == (m.q_min[gen] or m.q_max[gen]) / m.p_min[gen] * m.pg[gen]


@model.Constraint(model.CASE_GENERATORS, ["min", "max"], doc="The PQ capability curve [p.u.]")
def capability_curves(m: Model, gen: int, side: str) -> Relation:
    p1, p2 = m.curve_p1[gen], m.curve_p2[gen]
    q1, q2 = (m.component(f"curve_q{k}_{side}")[gen] for k in (1, 2))
    if p1 == p2 or q1 == q2 or not takes_part(m, gen, "P"):
        return Constraint.Skip
    slope = (q2 - q1) / (p2 - p1)
    on = (
        m.committed[gen]
        if gen in m.GENERATORS
        else m.status(m.source_on, m.SOURCES_OF[gen].first())
    )
    beyond = output(m, gen, "Q") - slope * output(m, gen, "P") - on * (q1 - slope * p1)
    return beyond >= 0 if side == "min" else beyond <= 0


# Recourse

ROOM = 1e-5  # keeps two limits apart, as an interior-point method needs [p.u.]


@model.Constraint(model.CURTAILABLE, doc="A source gives no less than zero [p.u.]")
def curtailment_limits(m: Model, source: int) -> Relation:
    return m.p_source[source] >= -ROOM


@model.Constraint(model.GENERATORS, doc="A unit stays within its ramp of its centre output [p.u.]")
def response_limits(m: Model, gen: int) -> Relation:
    if inf in (m.response_minutes.value, m.ramp_mw_per_min[gen]):
        return Constraint.Skip
    reach = max(m.response_minutes * m.ramp_mw_per_min[gen] / m.base_mva, ROOM)
    return -reach, m.responding * (m.pg[gen] - m.p_scheduled[gen]), reach


@model.Constraint(model.BANDED_UNITS, doc="A unit stays in the band of a day's schedule [p.u.]")
def band_limits(m: Model, gen: int) -> Relation:
    return m.band_low[gen] - ROOM, m.pg[gen], m.band_high[gen] + ROOM


model.tie_break_price = Param(default=0.05, doc="Price of curtailable output in tie_break [$/MWh]")


@model.Expression(doc="Added to the cost in a solve: of equal optima, the one of least loss [$/h]")
def tie_break(m: Model) -> Term:
    return m.tie_break_price * m.base_mva * sum(m.p_source[source] for source in m.CURTAILABLE)
