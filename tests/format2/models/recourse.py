"""What an operator can do besides redispatch: steer DC lines, curtail sources and shed load.

network.py states these variables' part in the balances, and opf.py their costs and further limits.
"""

from math import inf
from typing import Any

from pyomo.environ import Set, Var, value

Model = Any


def add_dc_lines(model: Model) -> None:
    model.dc_flow = Var(
        model.DC_LINES,
        bounds=lambda m, line: (m.dc_p_min[line], m.dc_p_max[line]),
        initialize=lambda m, line: min(max(0, m.dc_p_min[line]), m.dc_p_max[line]),
        doc="Real power that a DC line takes from its from bus [p.u.]",
    )

    def q_limits(m: Model, line: int, end: str) -> tuple[float, float]:
        if end == "from":
            return m.dc_q_from_min[line], m.dc_q_from_max[line]
        return m.dc_q_to_min[line], m.dc_q_to_max[line]

    model.dc_reactive = Var(
        model.DC_LINES,
        ["from", "to"],
        bounds=q_limits,
        initialize=lambda m, line, end: sorted([0, *q_limits(m, line, end)])[1],
        doc="Reactive power that a converter injects [p.u.]",
    )


def add_curtailment(model: Model) -> None:
    model.CURTAILABLE = Set(
        dimen=1,
        initialize=lambda m: [s for s in m.SOURCES if m.source_curtailable[s]],
        doc="Sources of which the OPF may use anything from zero to their value",
    )
    model.curtailment = Var(
        model.CURTAILABLE,
        bounds=lambda m, source: (0, m.source_p_max_mw[source] / m.base_mva),
        initialize=0,
        doc="Real power that the source could give and does not [p.u.]",
    )

    def own_units(m: Model) -> list[int]:
        return [m.source_generator[s] for s in m.CURTAILABLE if m.source_generator[s]]

    model.SOURCE_UNITS = Set(
        dimen=1,
        initialize=lambda m: list(dict.fromkeys(own_units(m))),
        doc="Generators of curtailable sources, which keep their Q limits and their cost",
    )
    model.SOURCES_OF = Set(
        model.SOURCE_UNITS,
        dimen=1,
        initialize=lambda m, gen: [s for s in m.SOURCES if m.source_generator[s] == gen],
        doc="Sources that make up the unit's real output",
    )
    model.source_unit_qg = Var(
        model.SOURCE_UNITS,
        bounds=lambda m, gen: (m.q_min[gen], m.q_max[gen]),
        initialize=lambda m, gen: min(max(0, m.q_min[gen]), m.q_max[gen]),
        doc="(19) Reactive output of such a unit [p.u.]",
    )


def add_shedding(model: Model) -> None:
    def with_load(m: Model) -> list[int]:
        """The buses whose real load is never negative, and not always zero."""
        if m.shedding_price.value == inf:
            return []
        lowest = {bus: m.p_demand[bus] for bus in m.BUSES if m.p_demand[bus]}
        loads = [s for s in m.SOURCES if m.source_kind[s] == "load" and m.source_bus[s] is not None]
        lowest |= {m.source_bus[source]: 0 for source in loads}
        for source in loads:
            lowest[m.source_bus[source]] += value(m.source_p_min_mw[source])
        return [bus for bus in m.BUSES if lowest.get(bus, -1) >= 0]

    model.SHEDDING_BUSES = Set(dimen=1, initialize=with_load, doc="Buses that may shed load")
    model.shed_share = Var(
        model.SHEDDING_BUSES,
        bounds=(0, 1),
        initialize=0,
        doc="Share of the bus's load that is shed, real and reactive alike [-]",
    )


def add_recourse(model: Model) -> None:
    add_dc_lines(model)
    add_curtailment(model)
    add_shedding(model)
