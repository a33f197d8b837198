"""Give a copy of an older release's models the parts of today's interface that it lacks."""

from math import cos, sin
from typing import Any

from pyomo.environ import BuildAction, Expression, Param, atan, quicksum, sqrt

Model = Any
# The interface's entries, by the format that brought them.
_SINCE = {
    3: """
    storage_p storage_q storage_given storage_deviation STORAGE_AT SCHEDULED_STORAGE BANDED_STORAGE
    BANDED_UNITS band_low band_high b_switched p_cut_off bus_on EMERGENCY_CURTAILABLE band_limits
    capability_curves spare_reference_angle storage_energy_limits
    """,
    4: """
    p_extra q_extra v_angle angle_excess p_response curve_excess real_losses dc_loss range_scale
    REQUIREMENTS RESERVE_AREAS area_pg PARAMETERS OUTAGE_LOADS
    """,
}
_OF_CONSTRAINTS = {
    "angle_excess": "angle_limits",
    "curve_excess": "capability_curves",
    "p_response": "response_limits",
}
_FLAT = {"flat_voltage": lambda angle: {"e": cos(angle), "f": sin(angle)}}


def complete(model: Model, format: int) -> None:
    """For any model that starts from the copy's case.py."""
    later = {name for since, names in _SINCE.items() if since > format for name in names.split()}
    model.users_own = {name for name in later if model.component(name) is not None}
    model.reactive, model.network_variables, model.stated = True, ["e", "f"], _FLAT.get
    model.expanded = lambda: ["e", "f", "pg", "qg"]
    if hasattr(model, "measure"):  # affine.py
        return
    for name in {"p_extra", "q_extra"} - model.users_own:
        model.add_component(name, Param(model.BUSES, default=0.0, mutable=True))
    model.interface_added = BuildAction(rule=_add_expressions)


def _add_expressions(m: Model) -> None:
    def add(name: str, members: dict[Any, Any]) -> None:
        if name not in m.users_own:
            m.add_component(name, Expression(list(members), initialize=members))

    for extra, injection in (("p_extra", "p_injection"), ("q_extra", "q_injection")):
        for bus, sent in (m.component(injection) or {}).items() if extra not in m.users_own else ():
            sent.expr = sent.expr + m.component(extra)[bus]
    unrelaxed = {id(limit): body for limit, body, *_ in getattr(m, "slacks", ())}
    for name, constraint in _OF_CONSTRAINTS.items():
        rows = {} if constraint in m.users_own else m.component(constraint) or {}
        add(name, {key: unrelaxed.get(id(row), row.body) for key, row in rows.items()})
    add("v_angle", {b: 2 * atan(m.f[b] / (sqrt(m.v_squared[b]) + m.e[b])) for b in m.BUSES})
    on = m.component("dc_on") or {}
    lost = {
        k: (on[k] if k in on else 1) * m.dc_loss_fixed[k] + m.dc_loss_share[k] * flow  # noqa: SIM401
        for k, flow in (m.component("dc_flow") or {}).items()
    }
    add("dc_loss", lost)
    if "real_losses" not in m.users_own and m.component("p_injection") is not None:
        m.real_losses = Expression(expr=quicksum([*m.p_injection.values(), *lost.values()]))
