"""The AC network in the magnitude and the angle of each voltage."""

from collections.abc import Callable
from math import radians
from pathlib import Path
from runpy import run_path
from typing import Any

from pyomo.environ import Expression, Var, cos, sin

Model = Any
Term = Any
Product = Callable[[Model, Term, Term], Term]

ac = run_path(str(Path(__file__).parents[1] / "ac.py"))


def add_variables(model: Model) -> None:
    model.vm = Var(
        model.BUSES,
        bounds=lambda m, bus: m.unless_dark(m, bus),
        initialize=lambda m, bus: m.vm_start[bus],
        doc="Magnitude of the voltage [p.u.]",
    )
    model.va = Var(
        model.BUSES,
        bounds=lambda m, bus: m.unless_dark(m, bus),
        initialize=lambda m, bus: radians(m.va_start_deg[bus]),
        doc="Angle of the voltage [radians]",
    )


def flat_voltage(angle: float) -> dict[str, float]:
    return {"vm": 1.0, "va": angle}


def across(m: Model, branch: int) -> Term:
    return m.va[m.from_bus[branch]] - m.va[m.to_bus[branch]]


def add_flows(model: Model, product: Product) -> None:
    @model.Expression(model.BUSES, doc="Square of the voltage magnitude [p.u.]")
    def v_squared(m: Model, bus: int) -> Term:
        return product(m, m.vm[bus], m.vm[bus])

    def magnitudes(m: Model, branch: int) -> Term:
        return product(m, m.vm[m.from_bus[branch]], m.vm[m.to_bus[branch]])

    @model.Expression(model.BRANCHES, doc="|V_from| |V_to| cos of the angle across [p.u.]")
    def angle_cosine(m: Model, branch: int) -> Term:
        return product(m, magnitudes(m, branch), cos(across(m, branch)))

    @model.Expression(model.BRANCHES, doc="|V_from| |V_to| sin of the angle across [p.u.]")
    def angle_sine(m: Model, branch: int) -> Term:
        return product(m, magnitudes(m, branch), sin(across(m, branch)))

    ac["add_flows"](model, product)


def add_limits(model: Model) -> None:
    ac["add_ratings_and_voltage_limits"](model)
    model.add_references(model, lambda m, bus: m.va[bus] - radians(m.va_start_deg[bus]))
    model.add_angle_limits(model, lambda m, branch, limit: across(m, branch) - limit)
    model.v_angle = Expression(
        model.BUSES, rule=lambda m, bus: m.va[bus], doc="Angle of the voltage [radians]"
    )
