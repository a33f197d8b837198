"""Stages 1 and 5: the AC optimal power flow (14)-(23), at one point of the sources' ranges.

The data is declared in case.py, the voltages and flows in formulations/, and the rest of the
network in network.py. Whatever is added here takes effect in every OPF that a study solves.
"""

from collections.abc import Callable
from math import inf, pi
from pathlib import Path
from runpy import run_path
from typing import Any

from pyomo.environ import Constraint, Param, Set, Var

Model = Any
Term = Any
Relation = Any

model = run_path(str(Path(__file__).with_name("case.py")), globals())["model"]
model.name = "opf"

model.noise = Param(
    model.SYMBOLS,
    default=0.0,
    mutable=True,
    doc="(62)-(63) Where each symbol stands in the range of range.py; 0 is the forecast [-]",
)
model.position = lambda m, symbol: m.noise[symbol]
model.responding = Param(default=0, mutable=True, doc="1 away from the centre, and 0 at it [-]")
model.p_scheduled = Param(
    model.CASE_GENERATORS, default=0.0, mutable=True, doc="Real output at the centre [p.u.]"
)
model.BANDED_UNITS = Set(within=model.CASE_GENERATORS, initialize=(), doc="Units that have a band")
model.band_low = Param(model.BANDED_UNITS, mutable=True, doc="Low end of the unit's band [p.u.]")
model.band_high = Param(model.BANDED_UNITS, mutable=True, doc="High end of its band [p.u.]")
model.limit_gap = Param(
    default=1e-5, doc="Keeps two limits apart, as an interior-point method needs [p.u.]"
)

# Variables


def when_on(m: Model, gen: int, *limits: float) -> tuple[Term, ...]:
    """A unit's limits, which are zero while it is off."""
    return m.when_on(m.committed[gen], *limits)


def start_within(m: Model, *values: Term) -> float:
    return sorted(map(m.nominal, values))[1]


def add_variables(model: Model) -> None:
    model.add_voltages(model)
    model.pg = Var(
        model.GENERATORS,
        bounds=lambda m, gen: when_on(m, gen, m.p_min[gen], m.p_max[gen]),
        initialize=lambda m, gen: start_within(m, m.p_start[gen], m.p_min[gen], m.p_max[gen]),
        doc="(18) Real output, within its limits [p.u.]",
    )
    if model.reactive:
        model.qg = Var(
            model.GENERATORS,
            bounds=lambda m, gen: when_on(m, gen, m.q_min[gen], m.q_max[gen]),
            initialize=lambda m, gen: start_within(m, m.q_start[gen], m.q_min[gen], m.q_max[gen]),
            doc="(19) Reactive output, within its limits [p.u.]",
        )


add_network = run_path(str(Path(__file__).with_name("network.py")))["add_network"]
add_network(model, lambda m, x, y: x * y, model.position, add_variables)
run_path(str(Path(__file__).with_name("storage.py")))["add_storage_limits"](model)
run_path(str(Path(__file__).with_name("reserves.py")))["add_reserve_limits"](model)

# Cost


def takes_part(m: Model, gen: int, axis: str) -> bool:
    if axis == "Q" and not m.reactive:
        return False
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


if model.reactive:

    @model.Constraint(model.BUSES, doc="(16) Reactive power balance [p.u.]")
    def q_balance(m: Model, bus: int) -> Relation:
        return m.q_mismatch[bus] == 0


def add_references(model: Model, off_its_angle: Callable[[Model, int], Term]) -> None:
    @model.Constraint(model.REFERENCE_BUSES, doc="The reference bus keeps its angle [p.u.]")
    def reference_angle(m: Model, bus: int) -> Relation:
        return m.status(m.bus_on, bus) * off_its_angle(m, bus) == 0

    @model.Constraint(model.SPARE_REFERENCES, doc="Or, while it is dark, another bus does [p.u.]")
    def spare_reference_angle(m: Model, bus: int) -> Relation:
        return m.holds_angle[bus] * off_its_angle(m, bus) == 0


def add_angle_limits(model: Model, excess: Callable[[Model, int, Term], Term]) -> None:
    """`excess` has the sign of a branch's angle less a limit in radians."""

    def limit(m: Model, branch: int, side: str) -> Term:
        return (m.angle_min_deg if side == "min" else m.angle_max_deg)[branch]

    def limited(m: Model) -> list[tuple[int, str]]:
        sides = ((branch, side) for branch in m.BRANCHES for side in ("min", "max"))
        return [each for each in sides if not m.is_unlimited(limit(m, *each))]

    model.LIMITED_ANGLES = Set(dimen=2, initialize=limited, doc="Angle limits: branch, min or max")

    @model.Expression(model.LIMITED_ANGLES, doc="The angle across, less its limit [about radians]")
    def angle_excess(m: Model, branch: int, side: str) -> Term:
        beyond = excess(m, branch, pi / 180 * limit(m, branch, side))
        return m.status(m.branch_on, branch) * beyond

    @model.Constraint(model.LIMITED_ANGLES, doc="Angle limits [about radians]")
    def angle_limits(m: Model, branch: int, side: str) -> Relation:
        beyond = m.angle_excess[branch, side]
        return beyond >= 0 if side == "min" else beyond <= 0


# The formulation states its ratings (20), its voltage limits (21) and its angles, with these two.
model.add_references, model.add_angle_limits = add_references, add_angle_limits
model.stated("add_limits")(model)

# Beyond the paper: the rest of MATPOWER's model


@model.Constraint(model.GENERATORS, doc="A dispatchable load keeps its power factor [p.u.]")
def load_power_factor(m: Model, gen: int) -> Relation:
    p_min, p_max, q_min, q_max = (m.nominal(x[gen]) for x in (m.p_min, m.p_max, m.q_min, m.q_max))
    if not m.reactive or not p_min < 0 == p_max or (q_min == 0) == (q_max == 0):
        return Constraint.Skip
    return m.qg[gen] == (q_min or q_max) / p_min * m.pg[gen]


def curve_sides(m: Model) -> list[tuple[int, str]]:
    def binds(gen: int, side: str) -> bool:
        """A level side counts only where it is tighter than the unit's own limit."""
        q1, q2 = (m.component(f"curve_q{k}_{side}")[gen] for k in (1, 2))
        if q1 != q2:
            return True
        return q1 > m.nominal(m.q_min[gen]) if side == "min" else q1 < m.nominal(m.q_max[gen])

    curved = (g for g in m.CASE_GENERATORS if m.curve_p1[g] != m.curve_p2[g])
    sides = ((gen, side) for gen in curved if takes_part(m, gen, "Q") for side in ("min", "max"))
    return [each for each in sides if binds(*each)]


model.CURVE_SIDES = Set(dimen=2, initialize=curve_sides, doc="Of PQ curves: generator, min or max")


@model.Expression(model.CURVE_SIDES, doc="Reactive output, less that on the curve's side [p.u.]")
def curve_excess(m: Model, gen: int, side: str) -> Term:
    p1, p2 = m.curve_p1[gen], m.curve_p2[gen]
    q1, q2 = (m.component(f"curve_q{k}_{side}")[gen] for k in (1, 2))
    slope = (q2 - q1) / (p2 - p1)
    if gen in m.GENERATORS:
        on = m.committed[gen]
    else:
        on = m.status(m.source_on, m.SOURCES_OF[gen].first())
    return output(m, gen, "Q") - slope * output(m, gen, "P") - on * (q1 - slope * p1)


@model.Constraint(model.CURVE_SIDES, doc="The PQ capability curve [p.u.]")
def capability_curves(m: Model, gen: int, side: str) -> Relation:
    return m.curve_excess[gen, side] >= 0 if side == "min" else m.curve_excess[gen, side] <= 0


# Recourse


def reach(m: Model, gen: int) -> Term:
    """How far a unit moves within the response time [p.u.]."""
    if inf in (m.response_minutes.value, m.ramp_mw_per_min[gen]):
        return inf
    return max(m.ramp_mw(m, gen, m.response_minutes.value) / m.base_mva, m.limit_gap.value)


model.SLOW_SOURCE_UNITS = Set(
    dimen=1,
    initialize=lambda m: [gen for gen in m.SOURCE_UNITS if reach(m, gen) < m.nominal(m.p_max[gen])],
    doc="Units of curtailable sources that cannot cross their range within the response time",
)
model.RESPONDING_UNITS = Set(
    dimen=1,
    initialize=lambda m: [*m.GENERATORS, *m.SLOW_SOURCE_UNITS],
    doc="Those, and the dispatchable units",
)


@model.Expression(model.RESPONDING_UNITS, doc="Move from the unit's output at the centre [p.u.]")
def p_response(m: Model, gen: int) -> Term:
    return m.responding * (output(m, gen, "P") - m.p_scheduled[gen])


@model.Constraint(model.RESPONDING_UNITS, doc="A unit stays within its ramp of its centre [p.u.]")
def response_limits(m: Model, gen: int) -> Relation:
    if (most := reach(m, gen)) == inf:
        return Constraint.Skip
    return -most if gen in m.GENERATORS else None, m.p_response[gen], most


@model.Constraint(model.SLOW_SOURCE_UNITS, doc="It falls further only as its source does [p.u.]")
def source_response_limits(m: Model, gen: int) -> Relation:
    """The limit is the lesser of the ramp's end and what the source has: a chord of that."""
    sources, end = m.SOURCES_OF[gen], m.p_scheduled[gen] - reach(m, gen)
    low, high = (
        sum(m.status(m.source_on, s) * mw[s] for s in sources) / m.base_mva
        for mw in (m.source_p_min_mw, m.source_p_max_mw)
    )
    at_low, at_high = ((x + end - abs(x - end)) / 2 for x in (low, high))
    available = sum(m.p_source[s] + m.curtailment[s] for s in sources)
    lowest = at_low + (at_high - at_low) / (high - low + m.limit_gap) * (available - low)
    return m.responding * (output(m, gen, "P") - lowest) >= -m.limit_gap


@model.Constraint(model.BANDED_UNITS, doc="A unit stays in the band of a day's schedule [p.u.]")
def band_limits(m: Model, gen: int) -> Relation:
    return m.band_low[gen] - m.limit_gap, output(m, gen, "P"), m.band_high[gen] + m.limit_gap


@model.Constraint(model.CURTAILABLE, doc="A source gives no less than zero [p.u.]")
def curtailment_limits(m: Model, source: int) -> Relation:
    return m.p_source[source] >= -m.limit_gap


model.tie_break_price = Param(
    default=0.05, doc="Price of curtailable output in tie_break, at ordinary costs [$/MWh]"
)


@model.Expression(doc="A penalty of penalties.py: of equal optima, the one of least loss [$/h]")
def tie_break(m: Model) -> Term:
    return m.tie_break_price * m.base_mva * sum(m.p_source[source] for source in m.CURTAILABLE)
