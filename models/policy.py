"""The base points of a proven policy: the OPF of opf.py at the forecast, with tightened limits.

A policy moves each limited quantity by some radius as the outcome varies. A limit that is drawn in
by that margin at the forecast therefore holds at every outcome. A margin can give way at a price,
so that there is a solution wherever opf.py has one.

A limit is a constraint or a variable of opf.py, by its full name. `margin_unit` undoes whatever
scale it was written in.
Nothing here is trusted: the proof checks the base points that come of it.
"""

from pathlib import Path
from runpy import run_path
from typing import Any

from pyomo.environ import BuildAction, Constraint, Objective, Param, Set, Var, quicksum

Model = Any

model = run_path(str(Path(__file__).with_name("opf.py")), globals())["model"]
model.name = "policy"

model.LIMITS = Set(dimen=1, initialize=(), doc="The limits that may be tightened, by name")
model.SIDES = Set(initialize=("lower", "upper"), doc="The ends of a limit")


def of_limits(doc: str) -> Param:
    return Param(model.LIMITS, default=0.0, mutable=True, doc=doc)


model.margin_unit = Param(model.LIMITS, default=1.0, doc="A margin of one [the limit's unit]")
model.lower_margin = of_limits("By how much the lower end rises [p.u.]")
model.upper_margin = of_limits("By how much the upper end falls [p.u.]")
model.margin_price = of_limits("Price of giving up margin [the objective's unit per p.u.]")

model.margin_lost = Var(
    model.LIMITS,
    model.SIDES,
    bounds=lambda m, k, side: (0, m.lower_margin[k] if side == "lower" else m.upper_margin[k]),
    initialize=0,
    doc="The part of a margin that is given up [p.u.]",
)
model.tightened_bounds = Constraint(model.LIMITS, doc="Variables' bounds, with margins [their own]")


def tighten(m: Model) -> None:
    named = {each.name: each for each in m.component_data_objects((Constraint, Var), active=True)}
    for name in m.LIMITS:
        limit, unit = named[name], m.margin_unit[name]
        is_variable = limit.ctype is Var
        lower, body, upper = (
            (limit.lower, limit, limit.upper) if is_variable else limit.to_bounded_expression()
        )
        tightened = (
            None if lower is None else lower + unit * m.lower_margin[name],
            body + unit * (m.margin_lost[name, "lower"] - m.margin_lost[name, "upper"]),
            None if upper is None else upper - unit * m.upper_margin[name],
        )
        if is_variable:
            m.tightened_bounds[name] = tightened
        else:
            limit.set_value(tightened)
    penalty = quicksum(m.margin_price[name] * lost for (name, _), lost in m.margin_lost.items())
    for objective in m.component_data_objects(Objective, active=True):
        objective.set_value(objective.expr + int(objective.sense) * penalty)


model.tightening = BuildAction(rule=tighten, doc="Draw each limit in, and price what gives way")
