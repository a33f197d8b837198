"""The least power that buses must be given or relieved of, where the OPF has no solution.

Shedding cannot cure a surplus from minimum outputs, or a voltage that is too high. This is the OPF
of opf.py with a slack on every balance, and their sum as its objective. The prices at its optimum
become a cut of commitment.py.
"""

from pathlib import Path
from runpy import run_path
from typing import Any

from pyomo.environ import BuildAction, Expression, NonNegativeReals, Var

Model = Any
Term = Any
Relation = Any

model = run_path(str(Path(__file__).with_name("opf.py")))["model"]
model.name = "imbalance"
for name in ("cost", "tie_break", "cost_pieces", "p_balance", "q_balance"):
    model.del_component(name)

model.makeshift = Var(
    ["P", "Q"],
    model.BUSES,
    ["given", "taken"],
    within=NonNegativeReals,
    initialize=0,
    doc="Power that the bus is given, or that is taken from it [p.u.]",
)


def hold_unused(m: Model) -> None:
    m.shed_share.fix(0)
    m.piecewise_cost.fix(0)


model.unused = BuildAction(rule=hold_unused, doc="No load is shed, and output costs nothing")
model.tie_break = Expression(expr=0, doc="Any optimum will do [-]")


@model.Objective(doc="All that is given and taken [p.u.]")
def cost(m: Model) -> Term:
    return sum(m.makeshift.values())


@model.Constraint(model.BUSES, doc="(15) Real power balance [p.u.]")
def p_balance(m: Model, bus: int) -> Relation:
    return m.p_mismatch[bus] + m.makeshift["P", bus, "given"] - m.makeshift["P", bus, "taken"] == 0


@model.Constraint(model.BUSES, doc="(16) Reactive power balance [p.u.]")
def q_balance(m: Model, bus: int) -> Relation:
    return m.q_mismatch[bus] + m.makeshift["Q", bus, "given"] - m.makeshift["Q", bus, "taken"] == 0
