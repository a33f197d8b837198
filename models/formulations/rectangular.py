"""The paper's formulation: the real and imaginary parts of each voltage, (17).

The network's equations are then quadratic. `product` multiplies two variables: exactly in the OPF,
and by (13) in the expansion.
"""

from collections.abc import Callable
from math import cos, radians, sin
from pathlib import Path
from runpy import run_path
from typing import Any

from pyomo.environ import Var, atan, sqrt

Model = Any
Term = Any
Relation = Any
Product = Callable[[Model, Term, Term], Term]


def add_variables(model: Model) -> None:
    model.e = Var(
        model.BUSES,
        bounds=lambda m, bus: m.unless_dark(m, bus),
        initialize=lambda m, bus: m.vm_start[bus] * cos(radians(m.va_start_deg[bus])),
        doc="(17) Real part of the voltage [p.u.]",
    )
    model.f = Var(
        model.BUSES,
        bounds=lambda m, bus: m.unless_dark(m, bus),
        initialize=lambda m, bus: m.vm_start[bus] * sin(radians(m.va_start_deg[bus])),
        doc="(17) Imaginary part of the voltage [p.u.]",
    )


def flat_voltage(angle: float) -> dict[str, float]:
    return {"e": cos(angle), "f": sin(angle)}


def add_flows(model: Model, product: Product) -> None:
    @model.Expression(model.ENDS, doc="(65) Real part of the current into the end [p.u.]")
    def current_real(m: Model, branch: int, end: str) -> Term:
        i, j = m.buses_of(m, branch, end)
        g_own, b_own, g_other, b_other = m.admittances(m, branch, end)
        current = g_own * m.e[i] - b_own * m.f[i] + g_other * m.e[j] - b_other * m.f[j]
        return m.status(m.branch_on, branch) * current

    @model.Expression(model.ENDS, doc="(66) Imaginary part of the current into the end [p.u.]")
    def current_imag(m: Model, branch: int, end: str) -> Term:
        i, j = m.buses_of(m, branch, end)
        g_own, b_own, g_other, b_other = m.admittances(m, branch, end)
        current = g_own * m.f[i] + b_own * m.e[i] + g_other * m.f[j] + b_other * m.e[j]
        return m.status(m.branch_on, branch) * current

    @model.Expression(model.ENDS, doc="(37) Real power into the end [p.u.]")
    def p_flow(m: Model, branch: int, end: str) -> Term:
        bus, _ = m.buses_of(m, branch, end)
        real, imag = m.current_real[branch, end], m.current_imag[branch, end]
        return product(m, m.e[bus], real) + product(m, m.f[bus], imag)

    @model.Expression(model.ENDS, doc="(38) Reactive power into the end [p.u.]")
    def q_flow(m: Model, branch: int, end: str) -> Term:
        bus, _ = m.buses_of(m, branch, end)
        real, imag = m.current_real[branch, end], m.current_imag[branch, end]
        return product(m, m.f[bus], real) - product(m, m.e[bus], imag)

    @model.Expression(model.ENDS, doc="(20), (60) Square of what the rating limits [p.u.]")
    def flow_squared(m: Model, branch: int, end: str) -> Term:
        if m.flow_limit.value == "current":
            first, second = m.current_real[branch, end], m.current_imag[branch, end]
        else:
            first, second = m.p_flow[branch, end], m.q_flow[branch, end]
        return product(m, first, first) + product(m, second, second)

    @model.Expression(model.BUSES, doc="(17), (30)-(31) Square of the voltage magnitude [p.u.]")
    def v_squared(m: Model, bus: int) -> Term:
        return product(m, m.e[bus], m.e[bus]) + product(m, m.f[bus], m.f[bus])

    @model.Expression(model.BUSES, doc="(32)-(33), (35) Real part of the bus current [p.u.]")
    def bus_current_real(m: Model, bus: int) -> Term:
        g, b = m.shunt(m, bus)
        return g * m.e[bus] - b * m.f[bus] + sum(m.current_real[end] for end in m.ENDS_AT[bus])

    @model.Expression(model.BUSES, doc="(32), (34), (36) Imaginary part of the bus current [p.u.]")
    def bus_current_imag(m: Model, bus: int) -> Term:
        g, b = m.shunt(m, bus)
        return g * m.f[bus] + b * m.e[bus] + sum(m.current_imag[end] for end in m.ENDS_AT[bus])

    @model.Expression(model.BUSES, doc="(39), (41), (43), (45), (47) Real injection [p.u.]")
    def p_injection(m: Model, bus: int) -> Term:
        real, imag = m.bus_current_real[bus], m.bus_current_imag[bus]
        return product(m, m.e[bus], real) + product(m, m.f[bus], imag)

    @model.Expression(model.BUSES, doc="(40), (42), (44), (46), (48) Reactive injection [p.u.]")
    def q_injection(m: Model, bus: int) -> Term:
        real, imag = m.bus_current_real[bus], m.bus_current_imag[bus]
        sent = product(m, m.f[bus], real) - product(m, m.e[bus], imag)
        if bus in m.SWITCHED_SHUNTS:
            return sent - product(m, m.b_switched[bus], m.v_squared[bus])
        return sent


def add_limits(model: Model) -> None:
    ac = run_path(str(Path(__file__).parents[1] / "ac.py"))
    ac["add_ratings_and_voltage_limits"](model)

    def off_its_angle(m: Model, bus: int) -> Term:
        angle = radians(m.va_start_deg[bus])
        return cos(angle) * m.f[bus] - sin(angle) * m.e[bus]

    model.add_references(model, off_its_angle)

    @model.Expression(model.BRANCHES, doc="|V_from| |V_to| cos of the angle across [p.u.]")
    def angle_cosine(m: Model, branch: int) -> Term:
        i, j = m.from_bus[branch], m.to_bus[branch]
        return m.e[i] * m.e[j] + m.f[i] * m.f[j]

    @model.Expression(model.BRANCHES, doc="|V_from| |V_to| sin of the angle across [p.u.]")
    def angle_sine(m: Model, branch: int) -> Term:
        i, j = m.from_bus[branch], m.to_bus[branch]
        return m.f[i] * m.e[j] - m.e[i] * m.f[j]

    model.add_angle_limits(model, ac["sine_of_excess"])

    @model.Expression(model.BUSES, doc="Angle of the voltage [radians]")
    def v_angle(m: Model, bus: int) -> Term:
        return 2 * atan(m.f[bus] / (sqrt(m.v_squared[bus]) + m.e[bus]))
