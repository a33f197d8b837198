"""The network equations, stated once for opf.py and affine.py.

They stand over the model's e, f, pg and qg, which are variables in the OPF and affine forms in the
expansion. `product` multiplies two of them: exactly in the OPF, and by (13) in the expansion.
"""

from cmath import rect
from collections import defaultdict
from collections.abc import Callable, Iterable
from math import radians
from typing import Any

from pyomo.environ import Expression, Param, Set

Model = Any
Term = Any
Product = Callable[[Model, Term, Term], Term]


def add_incidence(model: Model) -> None:
    """Which branch ends, generators and sources meet at each bus."""

    def by_bus(m: Model, members: Iterable[tuple[int, Any]]) -> dict[int, list[Any]]:
        groups = defaultdict(list)
        for bus, member in members:
            groups[bus].append(member)
        return {bus: groups[bus] for bus in m.BUSES}

    def both_ends(m: Model) -> list[tuple[int, str]]:
        return [(branch, end) for branch in m.BRANCHES for end in ("from", "to")]

    model.ENDS = Set(
        initialize=both_ends, dimen=2, doc="Branch ends: (branch, from) and (branch, to)"
    )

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


def buses_of(m: Model, branch: int, end: str) -> tuple[int, int]:
    """The bus at this end of a branch, and the bus at the other."""
    first, second = m.from_bus[branch], m.to_bus[branch]
    return (first, second) if end == "from" else (second, first)


def admittances(m: Model, branch: int, end: str) -> tuple[complex, complex]:
    """The current into this end per unit of voltage at its own bus, and at the other [p.u.]."""
    series = 1 / complex(m.resistance[branch], m.reactance[branch])
    own = series + 0.5j * m.charging[branch]
    ratio = rect(m.tap[branch], radians(m.shift_deg[branch]))
    if end == "from":
        return own / abs(ratio) ** 2, -series / ratio.conjugate()
    return own, -series / ratio


def add_branch_flows(model: Model, product: Product) -> None:
    """What enters each end of each branch."""

    @model.Expression(model.ENDS, doc="(65) Real part of the current into the end [p.u.]")
    def current_real(m: Model, branch: int, end: str) -> Term:
        i, j = buses_of(m, branch, end)
        own, other = admittances(m, branch, end)
        return own.real * m.e[i] - own.imag * m.f[i] + other.real * m.e[j] - other.imag * m.f[j]

    @model.Expression(model.ENDS, doc="(66) Imaginary part of the current into the end [p.u.]")
    def current_imag(m: Model, branch: int, end: str) -> Term:
        i, j = buses_of(m, branch, end)
        own, other = admittances(m, branch, end)
        return own.real * m.f[i] + own.imag * m.e[i] + other.real * m.f[j] + other.imag * m.e[j]

    @model.Expression(model.ENDS, doc="(37) Real power into the end [p.u.]")
    def p_flow(m: Model, branch: int, end: str) -> Term:
        bus, _ = buses_of(m, branch, end)
        real, imag = m.current_real[branch, end], m.current_imag[branch, end]
        return product(m, m.e[bus], real) + product(m, m.f[bus], imag)

    @model.Expression(model.ENDS, doc="(38) Reactive power into the end [p.u.]")
    def q_flow(m: Model, branch: int, end: str) -> Term:
        bus, _ = buses_of(m, branch, end)
        real, imag = m.current_real[branch, end], m.current_imag[branch, end]
        return product(m, m.f[bus], real) - product(m, m.e[bus], imag)

    @model.Expression(model.ENDS, doc="(20), (60) Square of what the rating limits [p.u.]")
    def flow_squared(m: Model, branch: int, end: str) -> Term:
        if m.flow_limit.value == "current":
            first, second = m.current_real[branch, end], m.current_imag[branch, end]
        else:
            first, second = m.p_flow[branch, end], m.q_flow[branch, end]
        return product(m, first, first) + product(m, second, second)


def add_bus_injections(model: Model, product: Product) -> None:
    """What each bus sends into the network and its shunt."""

    @model.Expression(model.BUSES, doc="(17), (30)-(31) Square of the voltage magnitude [p.u.]")
    def v_squared(m: Model, bus: int) -> Term:
        return product(m, m.e[bus], m.e[bus]) + product(m, m.f[bus], m.f[bus])

    @model.Expression(model.BUSES, doc="(32)-(33), (35) Real part of the bus current [p.u.]")
    def bus_current_real(m: Model, bus: int) -> Term:
        shunt = m.g_shunt[bus] * m.e[bus] - m.b_shunt[bus] * m.f[bus]
        return shunt + sum(m.current_real[end] for end in m.ENDS_AT[bus])

    @model.Expression(model.BUSES, doc="(32), (34), (36) Imaginary part of the bus current [p.u.]")
    def bus_current_imag(m: Model, bus: int) -> Term:
        shunt = m.g_shunt[bus] * m.f[bus] + m.b_shunt[bus] * m.e[bus]
        return shunt + sum(m.current_imag[end] for end in m.ENDS_AT[bus])

    @model.Expression(model.BUSES, doc="(39), (41), (43), (45), (47) Real injection [p.u.]")
    def p_injection(m: Model, bus: int) -> Term:
        real, imag = m.bus_current_real[bus], m.bus_current_imag[bus]
        return product(m, m.e[bus], real) + product(m, m.f[bus], imag)

    @model.Expression(model.BUSES, doc="(40), (42), (44), (46), (48) Reactive injection [p.u.]")
    def q_injection(m: Model, bus: int) -> Term:
        real, imag = m.bus_current_real[bus], m.bus_current_imag[bus]
        return product(m, m.f[bus], real) - product(m, m.e[bus], imag)


def add_mismatches(model: Model, position: Callable[[Model, str], Term]) -> None:
    """Generation less demand less injection. `position` is where in its range a symbol stands."""

    @model.Expression(model.SOURCES, doc="(22) Real power of the source [p.u.]")
    def p_source(m: Model, source: int) -> Term:
        symbol = f"P{source}"
        return m.forecast[symbol] + m.half_width[symbol] * position(m, symbol)

    @model.Expression(model.SOURCES, doc="(23) Reactive power of the source [p.u.]")
    def q_source(m: Model, source: int) -> Term:
        symbol = f"Q{source}"
        if symbol in m.SYMBOLS:
            own = m.forecast[symbol] + m.half_width[symbol] * position(m, symbol)
        else:
            own = m.source_q_min_mvar[source] / m.base_mva
        return own + m.source_q_per_p[source] * m.p_source[source]

    def net_demand(m: Model, bus: int, demand: Param, power: Expression) -> Term:
        loads = [power[s] for s in m.SOURCES_AT[bus] if m.source_kind[s] == "load"]
        injections = [power[s] for s in m.SOURCES_AT[bus] if m.source_kind[s] != "load"]
        return (sum(loads) if loads else demand[bus]) - sum(injections)

    @model.Expression(model.BUSES, doc="(37) Real power mismatch [p.u.]")
    def p_mismatch(m: Model, bus: int) -> Term:
        generation = sum(m.pg[gen] for gen in m.GENERATORS_AT[bus])
        return generation - net_demand(m, bus, m.p_demand, m.p_source) - m.p_injection[bus]

    @model.Expression(model.BUSES, doc="(38) Reactive power mismatch [p.u.]")
    def q_mismatch(m: Model, bus: int) -> Term:
        generation = sum(m.qg[gen] for gen in m.GENERATORS_AT[bus])
        return generation - net_demand(m, bus, m.q_demand, m.q_source) - m.q_injection[bus]


def add_network(model: Model, product: Product, position: Callable[[Model, str], Term]) -> None:
    add_incidence(model)
    add_branch_flows(model, product)
    add_bus_injections(model, product)
    add_mismatches(model, position)
