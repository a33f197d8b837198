"""The data of a study: a network and its uncertain sources.

opf.py and affine.py each start from this model, so a Param added here reaches both. Values are
per unit on base_mva unless the name ends in a unit. A limit left out of the .dat file is no limit.
"""

from math import inf
from typing import Any

from pyomo.environ import AbstractModel, BuildCheck, NonNegativeReals, Param, PositiveReals, Set
from pyomo.environ import Any as Text

Model = Any

model = AbstractModel(name="case")

model.format = Param(within=[1], default=1, doc="Version of the data layout [-]")
model.base_mva = Param(within=PositiveReals, doc="Base of the per-unit system [MVA]")
model.flow_limit = Param(within=["power", "current"], doc="(20) What a branch rating limits [-]")

# Buses

model.BUSES = Set(dimen=1, doc="Bus numbers, the paper's N")
model.REFERENCE_BUSES = Set(within=model.BUSES, doc="Buses held at va_start_deg, one an island")
model.p_demand = Param(model.BUSES, doc="(15) Real demand [p.u.]")
model.q_demand = Param(model.BUSES, doc="(16) Reactive demand [p.u.]")
model.g_shunt = Param(model.BUSES, doc="(32) Shunt conductance [p.u.]")
model.b_shunt = Param(model.BUSES, doc="(32) Shunt susceptance [p.u.]")
model.v_min = Param(model.BUSES, within=NonNegativeReals, doc="(21) Lowest voltage [p.u.]")
model.v_max = Param(model.BUSES, default=inf, doc="(21) Highest voltage [p.u.]")
model.vm_start = Param(model.BUSES, doc="Voltage magnitude that a solve starts from [p.u.]")
model.va_start_deg = Param(model.BUSES, doc="Voltage angle that a solve starts from [degrees]")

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
model.angle_min_deg = Param(model.BRANCHES, default=-inf, doc="Lowest angle across [degrees]")
model.angle_max_deg = Param(model.BRANCHES, default=inf, doc="Highest angle across [degrees]")

# Generators

model.CASE_GENERATORS = Set(dimen=1, doc="In-service generators by row, replaced ones included")
model.gen_bus = Param(model.CASE_GENERATORS, within=model.BUSES, doc="Bus of the generator")
model.p_min = Param(model.CASE_GENERATORS, default=-inf, doc="(18) Lowest real output [p.u.]")
model.p_max = Param(model.CASE_GENERATORS, default=inf, doc="(18) Highest real output [p.u.]")
model.q_min = Param(model.CASE_GENERATORS, default=-inf, doc="(19) Lowest reactive output [p.u.]")
model.q_max = Param(model.CASE_GENERATORS, default=inf, doc="(19) Highest reactive output [p.u.]")
model.p_start = Param(model.CASE_GENERATORS, doc="Real output given in the case [p.u.]")
model.q_start = Param(model.CASE_GENERATORS, doc="Reactive output given in the case [p.u.]")
model.fuel = Param(model.CASE_GENERATORS, within=Text, default="", doc="Fuel named in the case")

# Costs of real ("P") and reactive ("Q") output

model.COST_TERMS = Set(dimen=3, initialize=(), doc="(14) Polynomial terms: generator, axis, power")
model.cost_coefficient = Param(model.COST_TERMS, doc="(14) Coefficient [$/h per p.u.^power]")
model.COST_SEGMENTS = Set(dimen=3, initialize=(), doc="Linear pieces: generator, axis, number")
model.segment_slope = Param(model.COST_SEGMENTS, doc="Slope of the piece [$/h per p.u.]")
model.segment_intercept = Param(model.COST_SEGMENTS, doc="Its value at zero output [$/h]")

# Uncertain sources: wind and solar inject at their bus; loads replace its demand

model.SOURCES = Set(dimen=1, initialize=(), doc="Uncertain sources by number, the paper's ND")
model.source_name = Param(model.SOURCES, within=Text, default="", doc="Name of the source")
model.source_bus = Param(model.SOURCES, within=model.BUSES, doc="Bus of the source")
model.source_kind = Param(model.SOURCES, within=["wind", "solar", "load"], doc="Kind of source")
model.source_p_min_mw = Param(model.SOURCES, doc="(22) Lowest real power [MW]")
model.source_p_max_mw = Param(model.SOURCES, doc="(22) Highest real power [MW]")
model.source_q_min_mvar = Param(model.SOURCES, doc="(23) Lowest Q that does not follow P [MVAr]")
model.source_q_max_mvar = Param(model.SOURCES, doc="(23) Highest such Q [MVAr]")
model.source_q_per_p = Param(model.SOURCES, doc="(23) Q that follows P [MVAr per MW]")
model.source_generator = Param(model.SOURCES, doc="Generator that the source replaces, or 0")


def not_replaced(m: Model) -> list[int]:
    replaced = {m.source_generator[source] for source in m.SOURCES}
    return [gen for gen in m.CASE_GENERATORS if gen not in replaced]


model.GENERATORS = Set(
    initialize=not_replaced, dimen=1, doc="Dispatchable generators by row, the paper's NPG"
)


def noise_symbols(m: Model) -> list[str]:
    with_q = [s for s in m.SOURCES if m.source_q_min_mvar[s] < m.source_q_max_mvar[s]]
    return [f"P{source}" for source in m.SOURCES] + [f"Q{source}" for source in with_q]


model.SYMBOLS = Set(
    initialize=noise_symbols, dimen=1, doc="(1) Noise symbols: P3 and Q3 belong to source 3"
)


def source_range(m: Model, symbol: str) -> tuple[float, float]:
    source = int(symbol[1:])
    if symbol.startswith("P"):
        return m.source_p_min_mw[source], m.source_p_max_mw[source]
    return m.source_q_min_mvar[source], m.source_q_max_mvar[source]


@model.Param(model.SYMBOLS, doc="(22)-(23) Middle of the symbol's range [p.u.]")
def forecast(m: Model, symbol: str) -> float:
    low, high = source_range(m, symbol)
    return float((high + low) / 2 / m.base_mva)


@model.Param(model.SYMBOLS, within=NonNegativeReals, doc="(2) Half of the symbol's range [p.u.]")
def half_width(m: Model, symbol: str) -> float:
    low, high = source_range(m, symbol)
    return float((high - low) / 2 / m.base_mva)


model.has_impedance = BuildCheck(
    model.BRANCHES,
    rule=lambda m, branch: m.resistance[branch] != 0 or m.reactance[branch] != 0,
    doc="(65)-(66) need a branch impedance other than zero",
)
