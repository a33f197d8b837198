"""The range: the polytope of noise that the sources' bounds, their groups and the budget allow.

contraction.py starts from this model, and the search, the nearest solvable point and Monte Carlo
all read it. A linear constraint on `noise` that is added here reaches them all. Noise is zero at
the forecast, which the range must hold.
"""

from math import inf
from typing import Any

from pyomo.environ import (
    AbstractModel,
    Constraint,
    NonNegativeReals,
    NonPositiveReals,
    Param,
    Set,
    Var,
)

Model = Any
Relation = Any

model = AbstractModel(name="range")

model.SYMBOLS = Set(dimen=1, doc="(1) Noise symbols")
model.noise_min = Param(model.SYMBOLS, within=NonPositiveReals, default=-1, doc="(62) Lowest [-]")
model.noise_max = Param(model.SYMBOLS, within=NonNegativeReals, default=1, doc="(63) Highest [-]")

model.GROUPS = Set(dimen=1, initialize=(), doc="Groups of sources by number")
model.group_weight = Param(
    model.GROUPS, model.SYMBOLS, default=0, doc="Change of the sum per unit of noise [MW]"
)
model.group_fall = Param(model.GROUPS, default=inf, doc="Most that the sum may fall [MW]")
model.group_rise = Param(model.GROUPS, default=inf, doc="Most that the sum may rise [MW]")
model.budget = Param(default=inf, doc="Most that the symbols may deviate, in whole ranges [-]")

model.noise = Var(
    model.SYMBOLS,
    bounds=lambda m, j: (m.noise_min[j], m.noise_max[j]),
    initialize=0,
    doc="(62)-(63) Noise symbol [-]",
)


@model.Constraint(model.GROUPS, doc="A group's sum stays in its band about the forecast [MW]")
def group_limits(m: Model, group: int) -> Relation:
    terms = [m.group_weight[group, j] * m.noise[j] for j in m.SYMBOLS if m.group_weight[group, j]]
    if not terms or m.group_fall[group] == m.group_rise[group] == inf:
        return Constraint.Skip
    return -m.group_fall[group], sum(terms), m.group_rise[group]


model.BUDGETED = Set(
    dimen=1,
    initialize=lambda m: list(m.SYMBOLS) if m.budget.value < inf else [],
    doc="Symbols that draw on the budget",
)
model.budget_used = Var(
    model.BUDGETED, bounds=(0, 1), initialize=0, doc="Deviation over the range on its side [-]"
)


@model.Constraint(model.BUDGETED, ["min", "max"], doc="A symbol deviates by what it uses [-]")
def budget_shares(m: Model, j: str, side: str) -> Relation:
    if side == "min":
        return m.noise[j] >= m.noise_min[j] * m.budget_used[j]
    return m.noise[j] <= m.noise_max[j] * m.budget_used[j]


@model.Constraint(doc="The budget of uncertainty, after Bertsimas and Sim [-]")
def budget_limit(m: Model) -> Relation:
    return sum(m.budget_used.values()) <= m.budget if m.BUDGETED else Constraint.Skip
