"""What an operator can do besides redispatch: steer DC lines and shunts, curtail and shed.

network.py states these variables' part in the balances, and opf.py their costs and further limits.
"""

from math import inf
from pathlib import Path
from runpy import run_path
from typing import Any

from pyomo.environ import Set, Var

Model = Any


def middle(m: Model, *values: Any) -> float:
    """Of a start and its two limits, the one between the others."""
    return sorted(map(m.nominal, values))[1]


def add_dc_lines(model: Model) -> None:
    model.dc_flow = Var(
        model.DC_LINES,
        bounds=lambda m, k: m.when_on(m.status(m.dc_on, k), m.dc_p_min[k], m.dc_p_max[k]),
        initialize=lambda m, line: middle(m, 0, m.dc_p_min[line], m.dc_p_max[line]),
        doc="Real power that a DC line takes from its from bus [p.u.]",
    )

    def q_limits(m: Model, line: int, end: str) -> tuple[float, float]:
        if end == "from":
            return m.dc_q_from_min[line], m.dc_q_from_max[line]
        return m.dc_q_to_min[line], m.dc_q_to_max[line]

    model.dc_reactive = Var(
        model.DC_LINES,
        ["from", "to"],
        bounds=lambda m, k, end: m.when_on(m.status(m.dc_on, k), *q_limits(m, k, end)),
        initialize=lambda m, line, end: middle(m, 0, *q_limits(m, line, end)),
        doc="Reactive power that a converter injects [p.u.]",
    )


def add_curtailment(model: Model) -> None:
    model.CURTAILABLE = Set(
        dimen=1,
        initialize=lambda m: [
            s for s in m.SOURCES if m.source_curtailable[s] or s in m.EMERGENCY_CURTAILABLE
        ],
        doc="Sources of which the OPF may use anything from zero to their value",
    )
    model.curtailment = Var(
        model.CURTAILABLE,
        bounds=lambda m, s: (0, m.status(m.source_on, s) * m.source_p_max_mw[s] / m.base_mva),
        initialize=0,
        doc="Real power that the source could give and does not [p.u.]",
    )

    def own_units(m: Model) -> list[int]:
        units = (m.source_generator[s] for s in m.SOURCES if m.source_curtailable[s])
        return [gen for gen in units if gen]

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

    def q_limits(m: Model, gen: int) -> tuple[Any, ...]:
        on = m.status(m.source_on, m.SOURCES_OF[gen].first())
        return m.when_on(on, m.q_min[gen], m.q_max[gen])

    model.source_unit_qg = Var(
        model.SOURCE_UNITS,
        bounds=q_limits,
        initialize=lambda m, gen: middle(m, 0, m.q_min[gen], m.q_max[gen]),
        doc="(19) Reactive output of such a unit [p.u.]",
    )


def add_shedding(model: Model) -> None:
    def with_load(m: Model) -> list[int]:
        """The buses whose real load is never negative, and not always zero."""
        if m.nominal(m.shedding_price) == inf:
            return []
        loads = {m.source_bus[s] for s in m.SOURCES if m.source_kind[s] == "load"}
        loads |= {bus for bus in m.OUTAGE_LOADS if m.nominal(m.p_demand[bus]) == 0}
        with_demand = (bus for bus in m.BUSES if bus in loads or m.nominal(m.p_demand[bus]) > 0)
        return [bus for bus in with_demand if bus not in m.EXPORTING_BUSES]

    model.SHEDDING_BUSES = Set(dimen=1, initialize=with_load, doc="Buses that may shed load")
    model.shed_share = Var(
        model.SHEDDING_BUSES,
        bounds=(0, 1),
        initialize=0,
        doc="Share of the bus's load that is shed, real and reactive alike [-]",
    )


def add_switched_shunts(model: Model) -> None:
    model.SWITCHED_SHUNTS = Set(
        dimen=1,
        initialize=lambda m: [
            bus
            for bus in m.BUSES
            if m.switch_shunts and m.nominal(m.b_shunt_min[bus]) < m.nominal(m.b_shunt_max[bus])
        ],
        doc="Buses whose shunt the OPF sets",
    )
    model.b_switched = Var(
        model.SWITCHED_SHUNTS,
        bounds=lambda m, bus: (m.b_shunt_min[bus], m.b_shunt_max[bus]),
        initialize=lambda m, bus: middle(m, m.b_shunt_min[bus], m.b_shunt[bus], m.b_shunt_max[bus]),
        doc="Susceptance of such a shunt, in place of b_shunt; it has no steps [p.u.]",
    )


def add_recourse(model: Model) -> None:
    run_path(str(Path(__file__).with_name("storage.py")))["add_storage_outputs"](model)
    add_switched_shunts(model)
    add_dc_lines(model)
    add_curtailment(model)
    add_shedding(model)
