"""How much more load the network can serve at one outcome, with the units that are on.

This is the OPF of opf.py with every load grown by one share, and that share as its objective. It is
negative where load must be shed. The prices at its optimum single out the tightest bottleneck. No
study solves it: use `aaopf solve` with the data of a study that has --shedding.
"""

from pathlib import Path
from runpy import run_path
from typing import Any

from pyomo.environ import BuildAction, Expression, Var

Model = Any
Term = Any
Relation = Any

model = run_path(str(Path(__file__).with_name("opf.py")))["model"]
model.name = "loadability"
for name in ("cost", "tie_break", "cost_pieces", "p_balance", "q_balance"):
    model.del_component(name)

model.growth = Var(bounds=(-1, 1), initialize=0, doc="Share by which every load grows [-]")


def hold_unused(m: Model) -> None:
    m.shed_share.fix(0)
    m.piecewise_cost.fix(0)


model.unused = BuildAction(rule=hold_unused, doc="No load is shed, and output costs nothing")
model.tie_break = Expression(expr=0, doc="Any optimum will do [-]")


@model.Objective(doc="The growth, negated [%]")
def cost(m: Model) -> Term:
    return -100 * m.growth


@model.Constraint(model.BUSES, doc="(15) Real power balance [p.u.]")
def p_balance(m: Model, bus: int) -> Relation:
    return m.p_mismatch[bus] - (m.growth * m.p_load[bus] if bus in m.SHEDDING_BUSES else 0) == 0


@model.Constraint(model.BUSES, doc="(16) Reactive power balance [p.u.]")
def q_balance(m: Model, bus: int) -> Relation:
    return m.q_mismatch[bus] - (m.growth * m.q_load[bus] if bus in m.SHEDDING_BUSES else 0) == 0
