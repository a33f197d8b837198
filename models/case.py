"""The data of a study: a network and its uncertain sources.

opf.py and affine.py each start from this model, so a Param added here reaches both. Values are
per unit on base_mva unless the name ends in a unit. A limit left out of the .dat file is no limit.
What changes from one period or outage to the next is mutable.
"""

from math import inf
from pathlib import Path
from runpy import run_path
from typing import Any

from pyomo.core.expr.numeric_expr import NPV_Expr_ifExpression as IfElse
from pyomo.environ import Any as Text
from pyomo.environ import (
    BuildCheck,
    NonNegativeReals,
    Param,
    PositiveReals,
    Set,
    UnitInterval,
    value,
)

Model = Any
Term = Any

# The file in formulations/. A model that starts from this one passes its `globals()` on.
FORMULATION = globals().get("FORMULATION", "rectangular")
model = run_path(str(Path(__file__).with_name("base.py")))["Case"](FORMULATION)

model.format = Param(within=[1, 2, 3, 4], default=4, doc="Version of the data layout [-]")
model.formulation = Param(within=[FORMULATION], default=FORMULATION, doc="Of the network [-]")
model.base_mva = Param(within=PositiveReals, doc="Base of the per-unit system [MVA]")
model.flow_limit = Param(within=["power", "current"], doc="(20) What a branch rating limits [-]")

# Buses

model.BUSES = Set(dimen=1, doc="Bus numbers, the paper's N")
model.REFERENCE_BUSES = Set(within=model.BUSES, doc="Buses held at va_start_deg, one an island")
model.p_demand = Param(model.BUSES, doc="(15) Real demand [p.u.]")
model.q_demand = Param(model.BUSES, doc="(16) Reactive demand [p.u.]")
model.g_shunt = Param(model.BUSES, doc="(32) Shunt conductance [p.u.]")
model.b_shunt = Param(model.BUSES, doc="(32) Shunt susceptance [p.u.]")
model.b_shunt_min = Param(
    model.BUSES, default=lambda m, bus: min(m.b_shunt[bus], 0), doc="Least, if switched [p.u.]"
)
model.b_shunt_max = Param(
    model.BUSES, default=lambda m, bus: max(m.b_shunt[bus], 0), doc="Most, if switched [p.u.]"
)
model.switch_shunts = Param(default=0, doc="1 if the OPF sets each shunt's susceptance [-]")
model.v_min = Param(model.BUSES, within=NonNegativeReals, doc="(21) Lowest voltage [p.u.]")
model.v_max = Param(model.BUSES, default=inf, doc="(21) Highest voltage [p.u.]")
model.emergency_v_min = Param(model.BUSES, within=Text, default=None, doc="After an outage [p.u.]")
model.emergency_v_max = Param(model.BUSES, within=Text, default=None, doc="After an outage [p.u.]")
model.vm_start = Param(model.BUSES, doc="Voltage magnitude that a solve starts from [p.u.]")
model.va_start_deg = Param(model.BUSES, doc="Voltage angle that a solve starts from [degrees]")
model.bus_area = Param(model.BUSES, within=Text, default=None, doc="Area of the bus")
model.bus_name = Param(model.BUSES, within=Text, default="", doc="Name in the case")

model.ISOLATED_BUSES = Set(dimen=1, initialize=(), doc="Buses of the case that take no part")
model.p_isolated = Param(model.ISOLATED_BUSES, doc="Real demand that is not served [p.u.]")
model.q_isolated = Param(model.ISOLATED_BUSES, doc="Reactive demand that is not served [p.u.]")

# Branches: a pi model behind an ideal transformer at the from end

model.BRANCHES = Set(dimen=1, initialize=(), doc="In-service branches by row, the paper's L")
model.from_bus = Param(model.BRANCHES, within=model.BUSES, doc="Bus at the transformer end")
model.to_bus = Param(model.BRANCHES, within=model.BUSES, doc="Bus at the impedance end")
model.resistance = Param(model.BRANCHES, doc="(65)-(66) Series resistance [p.u.]")
model.reactance = Param(model.BRANCHES, doc="(65)-(66) Series reactance [p.u.]")
model.charging = Param(model.BRANCHES, doc="(65)-(66) Total charging susceptance [p.u.]")
model.tap = Param(model.BRANCHES, doc="(65)-(66) Turns ratio, 1 for a line [-]")
model.shift_deg = Param(model.BRANCHES, doc="(65)-(66) Phase shift [degrees]")
model.rating = Param(model.BRANCHES, default=inf, doc="(20) Highest power or current [p.u.]")
model.rating_b = Param(model.BRANCHES, default=inf, doc="Short-term rating [p.u.]")
model.rating_c = Param(model.BRANCHES, default=inf, doc="Emergency rating [p.u.]")
model.angle_min_deg = Param(model.BRANCHES, default=-inf, doc="Lowest angle across [degrees]")
model.angle_max_deg = Param(model.BRANCHES, default=inf, doc="Highest angle across [degrees]")
model.branch_name = Param(model.BRANCHES, within=Text, default="", doc="Name in the case")
model.circuit = Param(model.BRANCHES, within=Text, default="", doc="Circuit id in the case")
model.parallel_circuits = Param(model.BRANCHES, default=1, doc="Equal circuits that it lumps [-]")
model.g_from = Param(model.BRANCHES, default=0, doc="Its part of the from bus's g_shunt [p.u.]")
model.b_from = Param(model.BRANCHES, default=0, doc="Its part of the from bus's b_shunt [p.u.]")
model.g_to = Param(model.BRANCHES, default=0, doc="Its part of the to bus's g_shunt [p.u.]")
model.b_to = Param(model.BRANCHES, default=0, doc="Its part of the to bus's b_shunt [p.u.]")

# DC lines: real power leaves the from bus, and each converter may inject reactive power

model.DC_LINES = Set(dimen=1, initialize=(), doc="In-service DC lines by row")
model.dc_from_bus = Param(model.DC_LINES, within=model.BUSES, doc="Bus that sends")
model.dc_to_bus = Param(model.DC_LINES, within=model.BUSES, doc="Bus that receives")
model.dc_p_min = Param(model.DC_LINES, default=-inf, doc="Least real power sent [p.u.]")
model.dc_p_max = Param(model.DC_LINES, default=inf, doc="Most real power sent [p.u.]")
model.dc_q_from_min = Param(model.DC_LINES, default=-inf, doc="Least Q into the from bus [p.u.]")
model.dc_q_from_max = Param(model.DC_LINES, default=inf, doc="Most Q into the from bus [p.u.]")
model.dc_q_to_min = Param(model.DC_LINES, default=-inf, doc="Least Q into the to bus [p.u.]")
model.dc_q_to_max = Param(model.DC_LINES, default=inf, doc="Most Q into the to bus [p.u.]")
model.dc_loss_fixed = Param(model.DC_LINES, doc="Loss at no flow [p.u.]")
model.dc_loss_share = Param(model.DC_LINES, doc="Further loss, as a share of what is sent [-]")
model.dc_name = Param(model.DC_LINES, within=Text, default="", doc="Name in the case")
model.dc_circuit = Param(model.DC_LINES, within=Text, default="", doc="Its id in the case")

# Generators

model.CASE_GENERATORS = Set(dimen=1, doc="Generators by row, spare and replaced ones included")
model.gen_bus = Param(model.CASE_GENERATORS, within=model.BUSES, doc="Bus of the generator")
model.p_min = Param(model.CASE_GENERATORS, default=-inf, doc="(18) Lowest real output [p.u.]")
model.p_max = Param(model.CASE_GENERATORS, default=inf, doc="(18) Highest real output [p.u.]")
model.q_min = Param(model.CASE_GENERATORS, default=-inf, doc="(19) Lowest reactive output [p.u.]")
model.q_max = Param(model.CASE_GENERATORS, default=inf, doc="(19) Highest reactive output [p.u.]")
model.p_start = Param(model.CASE_GENERATORS, doc="Real output given in the case [p.u.]")
model.q_start = Param(model.CASE_GENERATORS, doc="Reactive output given in the case [p.u.]")
model.fuel = Param(model.CASE_GENERATORS, within=Text, default="", doc="Fuel named in the case")
model.gen_name = Param(model.CASE_GENERATORS, within=Text, default="", doc="Name in the case")
model.machine_id = Param(model.CASE_GENERATORS, within=Text, default="", doc="Its id at the bus")
model.in_service = Param(model.CASE_GENERATORS, default=1, doc="0 for a spare unit [-]")
model.dispatchable = Param(model.CASE_GENERATORS, default=1, doc="0 for a fixed injection [-]")
model.committed = Param(
    model.CASE_GENERATORS, default=1, mutable=True, doc="0 for a unit that is off this period [-]"
)
model.ramp_mw_per_min = Param(model.CASE_GENERATORS, default=inf, doc="Ramp rate [MW/min]")
model.ramp_30_mw = Param(
    model.CASE_GENERATORS, within=Text, default=None, doc="Its move in 30 minutes, if given [MW]"
)


def ramp_mw(m: Model, gen: int, minutes: float) -> Term:
    """How far a unit moves in this time: a line through its moves in 10 and in 30 minutes."""
    in_10, in_30 = 10 * m.ramp_mw_per_min[gen], m.ramp_30_mw[gen]
    if in_30 is None or minutes <= 10:
        return minutes * m.ramp_mw_per_min[gen]
    return in_10 + (in_30 - in_10) * (minutes - 10) / 20 if minutes < 30 else in_30 * minutes / 30


model.ramp_mw = ramp_mw

# A capability curve: the reactive limits at two real outputs, and straight lines through them

model.curve_p1 = Param(model.CASE_GENERATORS, default=0, doc="The lower real output [p.u.]")
model.curve_p2 = Param(model.CASE_GENERATORS, default=0, doc="The higher, or the same [p.u.]")
model.curve_q1_min = Param(model.CASE_GENERATORS, default=0, doc="Lowest Q at the lower [p.u.]")
model.curve_q1_max = Param(model.CASE_GENERATORS, default=0, doc="Highest Q at the lower [p.u.]")
model.curve_q2_min = Param(model.CASE_GENERATORS, default=0, doc="Lowest Q at the higher [p.u.]")
model.curve_q2_max = Param(model.CASE_GENERATORS, default=0, doc="Highest Q at the higher [p.u.]")

# What a commitment must know of the generators besides

model.startup_cost = Param(model.CASE_GENERATORS, default=0, doc="Cost of a start [$]")
model.shutdown_cost = Param(model.CASE_GENERATORS, default=0, doc="Cost of a stop [$]")
model.min_up_h = Param(model.CASE_GENERATORS, default=0, doc="Shortest time on [h]")
model.min_down_h = Param(model.CASE_GENERATORS, default=0, doc="Shortest time off [h]")
model.must_run = Param(model.CASE_GENERATORS, default=0, doc="1 for a unit that stays on [-]")
model.initial_h = Param(
    model.CASE_GENERATORS, within=Text, default=None, doc="Time on so far, negative for off [h]"
)
model.initial_mw = Param(
    model.CASE_GENERATORS, within=Text, default=None, doc="Output before the first period [MW]"
)
model.enforce_ramps = Param(default=0, doc="1 if a day keeps every path to the ramp rates [-]")
model.period_h = Param(within=PositiveReals, default=1, doc="Length of the period [h]")

# Batteries

run_path(str(Path(__file__).with_name("storage.py")))["add_storage_data"](model)

# Reserve requirements

reserves = run_path(str(Path(__file__).with_name("reserves.py")))
reserves["add_reserve_data"](model, model.CASE_GENERATORS)

# Outages: the rows of one label go out together

model.OUTAGE_ROWS = Set(dimen=1, initialize=(), doc="Each element of each outage, by number")
model.outage_label = Param(model.OUTAGE_ROWS, within=Text, doc="The outage that it belongs to")
model.outage_kind = Param(
    model.OUTAGE_ROWS,
    within=["branch", "generator", "dc_line", "bus", "p_load", "q_load"],
    doc="Kind of element",
)
model.outage_element = Param(model.OUTAGE_ROWS, doc="The element's row in the case, or its bus")
model.outage_factor = Param(model.OUTAGE_ROWS, default=1, doc="What a load is multiplied by [-]")
model.outage_added = Param(model.OUTAGE_ROWS, default=0, doc="What is then added to it [p.u.]")
model.outage = Param(within=Text, default="", doc="The outage that the whole study is in, if any")
model.emergency_rating = Param(
    within=Text, default="", doc="Branch limit after an outage: A, B, C, or a multiple of A [-]"
)
model.emergency_voltage = Param(default=0, doc="By how much the voltage limits widen then [p.u.]")

# Costs of a generator's real ("P") and reactive ("Q") output, and of a DC line's flow ("DC")

model.COST_TERMS = Set(dimen=3, initialize=(), doc="(14) Polynomial terms: generator, axis, power")
model.cost_coefficient = Param(model.COST_TERMS, doc="(14) Coefficient [$/h per p.u.^power]")
model.COST_SEGMENTS = Set(dimen=3, initialize=(), doc="Linear pieces: generator, axis, number")
model.segment_slope = Param(model.COST_SEGMENTS, doc="Slope of the piece [$/h per p.u.]")
model.segment_intercept = Param(model.COST_SEGMENTS, doc="Its value at zero output [$/h]")

# Uncertain sources: wind, solar and hydro inject at their bus; loads replace its demand

model.SOURCES = Set(dimen=1, initialize=(), doc="Uncertain sources by number, the paper's ND")
model.source_name = Param(model.SOURCES, within=Text, default="", doc="Name of the source")
model.source_bus = Param(model.SOURCES, within=Text, default=None, doc="Bus of the source")
model.source_area = Param(model.SOURCES, within=Text, default=None, doc="Or the area of a load")
model.source_kind = Param(
    model.SOURCES, within=["wind", "solar", "hydro", "load"], doc="Kind of source"
)
model.source_p_min_mw = Param(model.SOURCES, mutable=True, doc="(22) Lowest real power [MW]")
model.source_p_max_mw = Param(model.SOURCES, mutable=True, doc="(22) Highest real power [MW]")
model.source_q_min_mvar = Param(model.SOURCES, doc="(23) Lowest Q that does not follow P [MVAr]")
model.source_q_max_mvar = Param(model.SOURCES, doc="(23) Highest such Q [MVAr]")
model.source_q_per_p = Param(model.SOURCES, doc="(23) Q that follows P [MVAr per MW]")
model.source_generator = Param(model.SOURCES, doc="Generator that the source replaces, or 0")
model.source_forecast_mw = Param(
    model.SOURCES,
    mutable=True,
    default=lambda m, source: value(m.source_p_min_mw[source] + m.source_p_max_mw[source]) / 2,
    doc="(22) Real power at the centre [MW]",
)
model.source_symbol = Param(model.SOURCES, within=Text, default="", doc="(1) Symbol that it shares")
model.source_curtailable = Param(model.SOURCES, default=0, doc="1 if it may be curtailed [-]")
model.source_capacity_mw = Param(model.SOURCES, default=inf, doc="Most that it can reach [MW]")
model.source_group = Param(model.SOURCES, default=0, doc="Group that it belongs to, or 0")

# Groups and the budget cut the box of the sources' ranges; range.py states how

model.GROUPS = Set(dimen=1, initialize=(), doc="Groups of sources by number")
model.group_name = Param(model.GROUPS, within=Text, default="", doc="Name of the group")
model.group_min_mw = Param(model.GROUPS, default=-inf, mutable=True, doc="Least of its sum [MW]")
model.group_max_mw = Param(model.GROUPS, default=inf, mutable=True, doc="Most of its sum [MW]")
model.group_parent = Param(model.GROUPS, default=0, doc="Group that it belongs to, or 0")
model.budget = Param(default=inf, doc="Most that the symbols may deviate, in whole ranges [-]")
model.range_scale = Param(within=UnitInterval, default=1, doc="Factor on every deviation [-]")

# Uncertain parameters: each row moves one member of a Param, or with * many, about its value

model.PARAMETERS = Set(dimen=1, initialize=(), doc="Uncertain parameters by number")
model.parameter_label = Param(model.PARAMETERS, within=Text, default="", doc="Name of the row")
model.parameter_name = Param(model.PARAMETERS, within=Text, doc="The Param that it moves")
model.parameter_element = Param(model.PARAMETERS, within=Text, default="", doc="The member's index")
model.parameter_low = Param(model.PARAMETERS, doc="Lowest value [its own unit]")
model.parameter_value = Param(model.PARAMETERS, doc="Value at the centre [its own unit]")
model.parameter_high = Param(model.PARAMETERS, doc="Highest value [its own unit]")
model.parameter_relative = Param(model.PARAMETERS, doc="1 if members move by their own value [-]")
model.parameter_symbol = Param(model.PARAMETERS, within=Text, default="", doc="Symbol it shares")

# The state after an outage. Each set holds what some outage of the list takes out, so that one
# instance serves them all. `rating`, `v_min` and `v_max` then hold the emergency limits.

model.OUTAGE_BRANCHES = Set(within=model.BRANCHES, initialize=(), doc="Branches that may open")
model.OUTAGE_DC_LINES = Set(within=model.DC_LINES, initialize=(), doc="DC lines that may trip")
model.OUTAGE_SOURCES = Set(within=model.SOURCES, initialize=(), doc="Sources that may trip")
model.OUTAGE_BUSES = Set(within=model.BUSES, initialize=(), doc="Buses that may go dark")
model.SPARE_REFERENCES = Set(within=model.BUSES, initialize=(), doc="For a reference gone dark")
model.branch_on = Param(model.OUTAGE_BRANCHES, default=1, mutable=True, doc="0 while open [-]")
model.dc_on = Param(model.OUTAGE_DC_LINES, default=1, mutable=True, doc="0 while out [-]")
model.source_on = Param(model.OUTAGE_SOURCES, default=1, mutable=True, doc="0 while out [-]")
model.bus_on = Param(model.OUTAGE_BUSES, default=1, mutable=True, doc="0 while dark [-]")
model.holds_angle = Param(model.SPARE_REFERENCES, default=0, mutable=True, doc="1 while in use [-]")
model.OUTAGE_LOADS = Set(within=model.BUSES, initialize=(), doc="Buses whose load may change")
model.p_factor = Param(model.OUTAGE_LOADS, default=1, mutable=True, doc="On its real load [-]")
model.q_factor = Param(model.OUTAGE_LOADS, default=1, mutable=True, doc="On its reactive load [-]")
model.p_added = Param(model.OUTAGE_LOADS, default=0, mutable=True, doc="Real load added [p.u.]")
model.q_added = Param(model.OUTAGE_LOADS, default=0, mutable=True, doc="Reactive load added [p.u.]")
model.EMERGENCY_CURTAILABLE = Set(
    within=model.SOURCES, initialize=(), doc="Sources that may be curtailed only after an outage"
)


def status(on: Param, element: int) -> Term:
    """1 for an element in service, and 0 while an outage takes it out."""
    return on[element] if element in on.index_set() else 1


def is_unlimited(limit: Term) -> bool:
    return isinstance(limit, float) and abs(limit) == inf


def when_on(on: Term, *limits: Term) -> tuple[Term, ...]:
    """An element's limits, which are zero while it is off."""
    if type(on) is int:
        return limits
    return tuple(IfElse((on <= 0, 0, x)) if is_unlimited(x) else on * x for x in limits)


def unless_dark(m: Model, bus: int) -> tuple[Term, ...]:
    """The bounds of a variable that is free, but zero while an outage leaves its bus dark."""
    return when_on(status(m.bus_on, bus), -inf, inf)


model.status, model.is_unlimited = status, is_unlimited
model.when_on, model.unless_dark = when_on, unless_dark

# Recourse

model.shedding_price = Param(default=inf, doc="Price of shed load; none is shed without [$/MWh]")
model.response_minutes = Param(default=inf, doc="Time that units have to leave the centre [min]")


def exporting(m: Model) -> list[int]:
    lowest = dict[int, float]()
    for source in m.SOURCES:
        if m.source_kind[source] == "load" and (bus := m.source_bus[source]) is not None:
            lowest[bus] = lowest.get(bus, 0) + value(m.source_p_min_mw[source])
    return [bus for bus, load in lowest.items() if load < 0]


model.EXPORTING_BUSES = Set(
    dimen=1, initialize=exporting, doc="Buses whose uncertain load can be negative"
)


def not_replaced(m: Model) -> list[int]:
    replaced = {m.source_generator[source] for source in m.SOURCES}
    return [gen for gen in m.CASE_GENERATORS if m.in_service[gen] and gen not in replaced]


model.GENERATORS = Set(
    initialize=not_replaced, dimen=1, doc="Dispatchable generators by row, the paper's NPG"
)


def spans(m: Model) -> list[str]:
    with_q = [s for s in m.SOURCES if m.source_q_min_mvar[s] < m.source_q_max_mvar[s]]
    kinds = {"P": m.SOURCES, "Q": with_q, "U": m.PARAMETERS}
    return [f"{kind}{number}" for kind, numbers in kinds.items() for number in numbers]


model.SPANS = Set(
    initialize=spans, dimen=1, doc="(22)-(23) Ranges: P3 and Q3 of source 3, U3 of parameter 3"
)


def own_or_shared(m: Model) -> dict[str, str]:
    """Spans that name one symbol all take that of the first of them."""
    symbols, first = {span: span for span in m.SPANS}, dict[str, str]()
    for kind, shared in (("P", m.source_symbol), ("U", m.parameter_symbol)):
        for number in shared.index_set():
            if shared[number] != "":
                symbols[f"{kind}{number}"] = first.setdefault(shared[number], f"{kind}{number}")
    return symbols


model.symbol_of = Param(
    model.SPANS, within=Text, initialize=own_or_shared, doc="(1) Symbol that moves the span"
)
model.SYMBOLS = Set(
    initialize=lambda m: [span for span in m.SPANS if m.symbol_of[span] == span],
    dimen=1,
    doc="(1) Noise symbols",
)


def span_of(m: Model, span: str) -> tuple[Term, Term, Term]:
    """The lowest value, the forecast and the highest, in per unit or a parameter's own unit."""
    number = int(span[1:])
    if span.startswith("U"):
        return m.parameter_low[number], m.parameter_value[number], m.parameter_high[number]
    if span.startswith("P"):
        ends = m.source_p_min_mw[number], m.source_forecast_mw[number], m.source_p_max_mw[number]
    else:
        low, high = m.source_q_min_mvar[number], m.source_q_max_mvar[number]
        ends = low, (low + high) / 2, high
    return ends[0] / m.base_mva, ends[1] / m.base_mva, ends[2] / m.base_mva


@model.Expression(model.SPANS, doc="(22)-(23) Value at the centre, where noise is zero [p.u.]")
def forecast(m: Model, span: str) -> Term:
    return span_of(m, span)[1]


@model.Expression(model.SPANS, doc="(2) A unit of noise: the longer side of the range [p.u.]")
def half_width(m: Model, span: str) -> Term:
    low, centre, high = span_of(m, span)
    return m.range_scale * ((high - low) / 2 + abs(centre - (high + low) / 2))


model.has_impedance = BuildCheck(
    model.BRANCHES,
    rule=lambda m, branch: m.resistance[branch] != 0 or m.reactance[branch] != 0,
    doc="(65)-(66) need a branch impedance other than zero",
)
