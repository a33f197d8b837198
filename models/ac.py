"""What the AC formulations share: the flows in products of voltages, the ratings and the limits.

A formulation gives `v_squared`, and for each branch `angle_cosine` and `angle_sine`, which are the
real and imaginary parts of V_from conj(V_to). Every flow is linear in those.
"""

from collections.abc import Callable
from typing import Any

from pyomo.environ import Constraint, Expression, cos, sin

Model = Any
Term = Any
Relation = Any
Product = Callable[[Model, Term, Term], Term]


def parts_across(m: Model, branch: int, end: str) -> tuple[Term, Term]:
    """Of this end's voltage times the conjugate of the other's."""
    return m.angle_cosine[branch], (1 if end == "from" else -1) * m.angle_sine[branch]


def power_into(m: Model, branch: int, end: str) -> tuple[Term, Term]:
    g_own, b_own, g_other, b_other = m.admittances(m, branch, end)
    square, on = m.v_squared[m.buses_of(m, branch, end)[0]], m.status(m.branch_on, branch)
    cosine, sine = parts_across(m, branch, end)
    return (
        on * (g_own * square + g_other * cosine + b_other * sine),
        on * (-b_own * square - b_other * cosine + g_other * sine),
    )


def current_squared(m: Model, branch: int, end: str) -> Term:
    g_own, b_own, g_other, b_other = m.admittances(m, branch, end)
    own, other = (m.v_squared[bus] for bus in m.buses_of(m, branch, end))
    cosine, sine = parts_across(m, branch, end)
    squares = (g_own**2 + b_own**2) * own + (g_other**2 + b_other**2) * other
    real, imag = g_own * g_other + b_own * b_other, b_own * g_other - g_own * b_other
    return m.status(m.branch_on, branch) * (squares + 2 * (real * cosine - imag * sine))


def add_flows(model: Model, product: Product) -> None:
    model.p_flow = Expression(
        model.ENDS, rule=lambda m, *end: power_into(m, *end)[0], doc="Real power into it [p.u.]"
    )
    model.q_flow = Expression(
        model.ENDS, rule=lambda m, *end: power_into(m, *end)[1], doc="Reactive power [p.u.]"
    )
    add_flow_squared(model, product)


def add_flow_squared(model: Model, product: Product) -> None:
    @model.Expression(model.ENDS, doc="(20), (60) Square of what the rating limits [p.u.]")
    def flow_squared(m: Model, branch: int, end: str) -> Term:
        if m.flow_limit.value == "current":
            return current_squared(m, branch, end)
        real, reactive = m.p_flow[branch, end], m.q_flow[branch, end]
        return product(m, real, real) + product(m, reactive, reactive)


def add_ratings_and_voltage_limits(model: Model) -> None:
    @model.Constraint(model.ENDS, doc="(20) Branch rating, squared [p.u.]")
    def flow_limits(m: Model, branch: int, end: str) -> Relation:
        if m.is_unlimited(m.rating[branch]):
            return Constraint.Skip
        return m.flow_squared[branch, end] <= m.rating[branch] ** 2

    @model.Constraint(model.BUSES, doc="(21) Voltage limits, squared [p.u.]")
    def voltage_limits(m: Model, bus: int) -> Relation:
        return m.status(m.bus_on, bus) * m.v_min[bus] ** 2, m.v_squared[bus], m.v_max[bus] ** 2


def sine_of_excess(m: Model, branch: int, limit: Term) -> Term:
    """|V_from| |V_to| times the sine of the angle across less its limit."""
    return cos(limit) * m.angle_sine[branch] - sin(limit) * m.angle_cosine[branch]
