"""The point of the range nearest to a given one at which the OPF has a solution.

This is the OPF of opf.py with the noise set free, and its distance from `wanted` as the objective.
The range is that of range.py, as rows of data.
"""

from math import inf
from pathlib import Path
from runpy import run_path
from typing import Any

from pyomo.core.expr import replace_expressions
from pyomo.environ import Constraint, ConstraintList, Expression, Objective, Param, Set, Var

Model = Any
Term = Any
Relation = Any

model = run_path(str(Path(__file__).with_name("opf.py")), globals())["model"]
model.name = "projection"

# The wanted point lies in the range and its solvable part is about convex, so faces a little
# outside seldom bind. That keeps the barrier from pushing the answer off a vertex.
OUTSIDE = 1e-3
WEIGHT = 1e3  # makes a distance of 1e-4 stand out from the solver's tolerance

model.wanted = Param(model.SYMBOLS, default=0.0, mutable=True, doc="The given point [-]")
model.reach_min = Param(model.SYMBOLS, default=-1, doc="(62) Lowest noise [-]")
model.reach_max = Param(model.SYMBOLS, default=1, doc="(63) Highest noise [-]")
model.reach_budget = Param(default=inf, doc="The budget of range.py [-]")
model.FACES = Set(dimen=1, initialize=(), doc="The range's other rows, such as those of groups")
model.face_weight = Param(model.FACES, model.SYMBOLS, default=0, doc="Coefficient [the row's unit]")
model.face_fall = Param(model.FACES, default=inf, doc="Most that the row may fall [its unit]")
model.face_rise = Param(model.FACES, default=inf, doc="Most that it may rise [its unit]")


def reach(m: Model, j: str) -> tuple[float, float]:
    room = OUTSIDE * (m.reach_min[j] < m.reach_max[j])
    return m.reach_min[j] - room, m.reach_max[j] + room


model.nearest = Var(model.SYMBOLS, bounds=reach, initialize=0, doc="The noise that is found [-]")


@model.Constraint(model.FACES, doc="The point keeps to the range's rows [their units]")
def face_limits(m: Model, face: int) -> Relation:
    weights = {j: m.face_weight[face, j] for j in m.SYMBOLS if m.face_weight[face, j]}
    room = OUTSIDE * sum(map(abs, weights.values()))
    body = sum(weight * m.nearest[j] for j, weight in weights.items())
    return -m.face_fall[face] - room, body, m.face_rise[face] + room


model.ON_BUDGET = Set(
    initialize=lambda m: list(m.SYMBOLS) if m.reach_budget.value < inf else [], doc="Symbols"
)
model.reach_used = Var(model.ON_BUDGET, bounds=(0, 1), initialize=0, doc="Share of its range [-]")


@model.Constraint(model.ON_BUDGET, ["min", "max"], doc="A symbol deviates by what it uses [-]")
def reach_shares(m: Model, j: str, side: str) -> Relation:
    if side == "min":
        return m.nearest[j] >= m.reach_min[j] * m.reach_used[j] - OUTSIDE
    return m.nearest[j] <= m.reach_max[j] * m.reach_used[j] + OUTSIDE


@model.Constraint(doc="The point keeps to the budget [-]")
def reach_limit(m: Model) -> Relation:
    return sum(m.reach_used.values()) <= m.reach_budget if m.ON_BUDGET else Constraint.Skip


model.moving_limits = ConstraintList(doc="The OPF's limits that follow the noise [their units]")


@model.BuildAction(doc="Put the variable `nearest` wherever the OPF has the Param `noise`")
def freed(m: Model) -> None:
    nearest = {id(m.noise[j]): m.nearest[j] for j in m.SYMBOLS}

    def holds_noise(term: Term) -> bool:
        """Outside the named Expressions, which are freed themselves."""
        if id(term) in nearest:
            return True
        is_inner = hasattr(term, "args") and not term.is_named_expression_type()
        return is_inner and any(map(holds_noise, term.args))

    def free(term: Term) -> Term:
        return replace_expressions(term, nearest, False, False)

    for each in m.component_data_objects(Expression):
        if holds_noise(each.expr):
            each.set_value(free(each.expr))
    for each in list(m.component_data_objects(Constraint, active=True)):
        if holds_noise(each.expr):
            lower, body, upper = map(free, each.to_bounded_expression())
            if each.equality:
                each.set_value(body == upper)
                continue
            each.deactivate()
            if lower is not None:
                m.moving_limits.add(body >= lower)
            if upper is not None:
                m.moving_limits.add(body <= upper)
    for x in m.component_data_objects(Var):
        if holds_noise(x.lower):
            m.moving_limits.add(x >= free(x.lower))
            x.setlb(None)
        if holds_noise(x.upper):
            m.moving_limits.add(x <= free(x.upper))
            x.setub(None)
    for objective in m.component_data_objects(Objective):
        objective.deactivate()


@model.Objective(doc="The squared distance, weighted [-]")
def squared_distance(m: Model) -> Term:
    return WEIGHT * sum((m.nearest[j] - m.wanted[j]) ** 2 for j in m.SYMBOLS)
