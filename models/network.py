"""The network, stated once for opf.py and affine.py, over the flows of any formulation.

It stands over the formulation's variables, pg, qg and those of recourse.py, which the expansion
turns into affine forms. `product` multiplies two of them: exactly in the OPF, and by (13) in the
expansion.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable
from math import pi
from pathlib import Path
from runpy import run_path
from typing import Any

from pyomo.environ import Expression, Param, Set, cos, quicksum, sin

Model = Any
Term = Any
Product = Callable[[Model, Term, Term], Term]


def add_ends(model: Model) -> None:
    model.ENDS = Set(
        initialize=lambda m: [(branch, end) for branch in m.BRANCHES for end in ("from", "to")],
        dimen=2,
        doc="Branch ends: (branch, from) and (branch, to)",
    )


def add_incidence(model: Model) -> None:
    """Which branch ends, converters, generators and sources meet at each bus."""

    def by_bus(m: Model, members: Iterable[tuple[int | None, Any]]) -> dict[int, list[Any]]:
        groups = defaultdict(list)
        for bus, member in members:
            groups[bus].append(member)
        return {bus: groups[bus] for bus in m.BUSES}

    model.ENDS_AT = Set(
        model.BUSES,
        dimen=2,
        initialize=lambda m: by_bus(m, ((buses_of(m, *end)[0], end) for end in m.ENDS)),
        doc="Branch ends at the bus",
    )
    model.GENERATORS_AT = Set(
        model.BUSES,
        dimen=1,
        initialize=lambda m: by_bus(m, ((m.gen_bus[gen], gen) for gen in m.GENERATORS)),
        doc="Generators at the bus",
    )
    model.SOURCES_AT = Set(
        model.BUSES,
        dimen=1,
        initialize=lambda m: by_bus(m, ((m.source_bus[s], s) for s in m.SOURCES)),
        doc="Uncertain sources at the bus",
    )
    model.SOURCE_UNITS_AT = Set(
        model.BUSES,
        dimen=1,
        initialize=lambda m: by_bus(m, ((m.gen_bus[gen], gen) for gen in m.SOURCE_UNITS)),
        doc="Generators of curtailable sources at the bus",
    )

    model.STORAGE_AT = Set(
        model.BUSES,
        dimen=1,
        initialize=lambda m: by_bus(m, ((m.storage_bus[b], b) for b in m.STORAGE)),
        doc="Batteries at the bus",
    )

    def converters(m: Model) -> Iterable[tuple[int, tuple[int, str]]]:
        for line in m.DC_LINES:
            yield from ((m.dc_from_bus[line], (line, "from")), (m.dc_to_bus[line], (line, "to")))

    model.CONVERTERS_AT = Set(
        model.BUSES,
        dimen=2,
        initialize=lambda m: by_bus(m, converters(m)),
        doc="Ends of DC lines at the bus",
    )


def buses_of(m: Model, branch: int, end: str) -> tuple[int, int]:
    """The bus at this end of a branch, and the bus at the other."""
    first, second = m.from_bus[branch], m.to_bus[branch]
    return (first, second) if end == "from" else (second, first)


def turns_ratio(m: Model, branch: int) -> Term:
    return m.tap[branch]


def phase_shift(m: Model, branch: int) -> Term:
    return pi / 180 * m.shift_deg[branch]


def admittances(m: Model, branch: int, end: str) -> tuple[Term, Term, Term, Term]:
    """The current into this end per unit of voltage: g and b of its own bus, then the other's."""
    r, x, tap = m.resistance[branch], m.reactance[branch], turns_ratio(m, branch)
    g, b = r / (r**2 + x**2), -x / (r**2 + x**2)
    shift, behind = (
        (phase_shift(m, branch), tap**2) if end == "from" else (-phase_shift(m, branch), 1)
    )
    real, imag = cos(shift), sin(shift)
    own = g / behind, (b + m.charging[branch] / 2) / behind
    return *own, (b * imag - g * real) / tap, -(b * real + g * imag) / tap


def shunt(m: Model, bus: int) -> tuple[Term, Term]:
    """A bus's fixed g and b, less the parts that go out with a branch."""
    g, b = m.g_shunt[bus], 0 if bus in m.SWITCHED_SHUNTS else m.b_shunt[bus]
    for branch, end in m.ENDS_AT[bus] if m.OUTAGE_BRANCHES else ():
        own_g, own_b = (m.g_from, m.b_from) if end == "from" else (m.g_to, m.b_to)
        if own_g[branch] or own_b[branch]:
            out = 1 - m.status(m.branch_on, branch)
            g, b = g - out * own_g[branch], b - out * own_b[branch]
    return g, b


def add_bus_injections(model: Model, product: Product) -> None:
    """What each bus sends into its branches and its shunt, unless the formulation states that."""

    def drawn(m: Model, bus: int, admittance: Term) -> Term:
        if m.component("v_squared") is None:
            return m.status(m.bus_on, bus) * admittance
        return admittance * m.v_squared[bus]

    def real(m: Model, bus: int) -> Term:
        return sum(m.p_flow[end] for end in m.ENDS_AT[bus]) + drawn(m, bus, shunt(m, bus)[0])

    def reactive(m: Model, bus: int) -> Term:
        sent = sum(m.q_flow[end] for end in m.ENDS_AT[bus]) - drawn(m, bus, shunt(m, bus)[1])
        if bus in m.SWITCHED_SHUNTS:
            return sent - product(m, m.b_switched[bus], m.v_squared[bus])
        return sent

    if model.component("p_injection") is None:
        model.p_injection = Expression(model.BUSES, rule=real, doc="Real injection [p.u.]")
    if model.reactive and model.component("q_injection") is None:
        model.q_injection = Expression(model.BUSES, rule=reactive, doc="Reactive injection [p.u.]")


def add_sources(model: Model, position: Callable[[Model, str], Term]) -> None:
    """What the uncertain sources give or draw. `position` is where in its range a symbol stands."""

    def at_position(m: Model, span: str) -> Term:
        return m.forecast[span] + m.half_width[span] * position(m, m.symbol_of[span])

    @model.Expression(model.SOURCES, doc="(22) Real power of the source, less curtailment [p.u.]")
    def p_source(m: Model, source: int) -> Term:
        curtailed = m.curtailment[source] if source in m.CURTAILABLE else 0
        return m.status(m.source_on, source) * at_position(m, f"P{source}") - curtailed

    @model.Expression(model.SOURCES, doc="(23) Reactive power of the source [p.u.]")
    def q_source(m: Model, source: int) -> Term:
        span = f"Q{source}"
        own = at_position(m, span) if span in m.SPANS else m.source_q_min_mvar[source] / m.base_mva
        return m.status(m.source_on, source) * own + m.source_q_per_p[source] * m.p_source[source]

    model.UNCERTAIN_AREAS = Set(
        dimen=1,
        initialize=lambda m: sorted({m.source_area[s] for s in m.SOURCES} - {None}),
        doc="Areas whose total load is a source",
    )

    @model.Expression(model.UNCERTAIN_AREAS, doc="(22)-(23) The area's load over the case's [-]")
    def area_scale(m: Model, area: int) -> Term:
        total = sum(m.p_source[s] for s in m.SOURCES if m.source_area[s] == area)
        return 1 / sum(m.p_demand[bus] for bus in m.BUSES if m.bus_area[bus] == area) * total


def add_loads(model: Model, product: Product) -> None:
    """Each bus's load, and the part that is shed. Uncertain loads replace the case's."""

    def load(m: Model, bus: int, demand: Param, power: Expression) -> Term:
        loads = [power[s] for s in m.SOURCES_AT[bus] if m.source_kind[s] == "load"]
        scale = m.area_scale[m.bus_area[bus]] if m.bus_area[bus] in m.UNCERTAIN_AREAS else 1
        return scale * (sum(loads) if loads else demand[bus])

    def in_state(m: Model, bus: int, intact: Term, factor: Param, added: Param) -> Term:
        changed = factor[bus] * intact + added[bus] if bus in m.OUTAGE_LOADS else intact
        return m.status(m.bus_on, bus) * changed

    @model.Expression(model.BUSES, doc="(15), (22) Real load [p.u.]")
    def p_load(m: Model, bus: int) -> Term:
        return in_state(m, bus, load(m, bus, m.p_demand, m.p_source), m.p_factor, m.p_added)

    @model.Expression(model.BUSES, doc="(16), (23) Reactive load [p.u.]")
    def q_load(m: Model, bus: int) -> Term:
        return in_state(m, bus, load(m, bus, m.q_demand, m.q_source), m.q_factor, m.q_added)

    @model.Expression(doc="Real load at the buses that an outage leaves dark [p.u.]")
    def p_cut_off(m: Model) -> Term:
        dark = ((1 - on) * load(m, bus, m.p_demand, m.p_source) for bus, on in m.bus_on.items())
        return quicksum(dark)  # `sum` would nest its terms, one level a bus

    @model.Expression(model.SHEDDING_BUSES, doc="Real load that is shed [p.u.]")
    def p_shed(m: Model, bus: int) -> Term:
        return product(m, m.shed_share[bus], m.p_load[bus])

    @model.Expression(model.SHEDDING_BUSES, doc="Reactive load that is shed with it [p.u.]")
    def q_shed(m: Model, bus: int) -> Term:
        return product(m, m.shed_share[bus], m.q_load[bus])


def add_mismatches(model: Model) -> None:
    """Generation less demand less injection."""
    model.p_extra = Param(
        model.BUSES, default=0.0, mutable=True, doc="Extra real demand, which is priced [p.u.]"
    )

    def net_demand(m: Model, bus: int, load: Term, power: Term, shed: Term) -> Term:
        injections = [power[s] for s in m.SOURCES_AT[bus] if m.source_kind[s] != "load"]
        return load[bus] - (shed[bus] if bus in m.SHEDDING_BUSES else 0) - sum(injections)

    @model.Expression(model.DC_LINES, doc="Loss of the DC line [p.u.]")
    def dc_loss(m: Model, line: int) -> Term:
        fixed = m.status(m.dc_on, line) * m.dc_loss_fixed[line]
        return fixed + m.dc_loss_share[line] * m.dc_flow[line]

    def dc_injection(m: Model, line: int, end: str) -> Term:
        return -m.dc_flow[line] if end == "from" else m.dc_flow[line] - m.dc_loss[line]

    @model.Expression(doc="Real losses of the branches, the shunts and the DC lines [p.u.]")
    def real_losses(m: Model) -> Term:
        return quicksum([*m.p_injection.values(), *m.dc_loss.values()])

    @model.Expression(model.BUSES, doc="(37) Real power mismatch [p.u.]")
    def p_mismatch(m: Model, bus: int) -> Term:
        generation = sum(m.pg[gen] for gen in m.GENERATORS_AT[bus])
        generation += sum(m.storage_p[battery] for battery in m.STORAGE_AT[bus])
        generation += sum(dc_injection(m, *end) for end in m.CONVERTERS_AT[bus])
        demand = net_demand(m, bus, m.p_load, m.p_source, m.p_shed)
        return generation - demand - m.p_injection[bus] - m.p_extra[bus]

    if not model.reactive:
        return
    model.q_extra = Param(
        model.BUSES, default=0.0, mutable=True, doc="Extra reactive demand, likewise [p.u.]"
    )

    @model.Expression(model.BUSES, doc="(38) Reactive power mismatch [p.u.]")
    def q_mismatch(m: Model, bus: int) -> Term:
        generation = sum(m.qg[gen] for gen in m.GENERATORS_AT[bus])
        generation += sum(m.source_unit_qg[gen] for gen in m.SOURCE_UNITS_AT[bus])
        generation += sum(m.storage_q[battery] for battery in m.STORAGE_AT[bus])
        generation += sum(m.dc_reactive[end] for end in m.CONVERTERS_AT[bus])
        demand = net_demand(m, bus, m.q_load, m.q_source, m.q_shed)
        return generation - demand - m.q_injection[bus] - m.q_extra[bus]


def add_network(
    model: Model,
    product: Product,
    position: Callable[[Model, str], Term],
    add_variables: Callable[[Model], None],
) -> None:
    """`add_variables` declares those of the formulation, and the units' outputs."""
    model.buses_of, model.admittances, model.shunt = buses_of, admittances, shunt
    model.turns_ratio, model.phase_shift = turns_ratio, phase_shift
    add_ends(model)
    add_variables(model)
    run_path(str(Path(__file__).with_name("recourse.py")))["add_recourse"](model)
    add_incidence(model)
    model.stated("add_flows")(model, product)
    add_bus_injections(model, product)
    add_sources(model, position)
    add_loads(model, product)
    add_mismatches(model)
