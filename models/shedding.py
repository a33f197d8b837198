"""The least load that must be shed, whatever it costs to serve the rest.

This is the OPF of opf.py with shedding as its whole objective. Its multipliers have no cost of fuel
in them, and become a feasibility cut of commitment.py.
"""

from pathlib import Path
from runpy import run_path
from typing import Any

from pyomo.core.expr import identify_variables
from pyomo.environ import BuildAction, Constraint, Expression, Objective, Param

Model = Any

model = run_path(str(Path(__file__).with_name("opf.py")), globals())["model"]
model.name = "shedding"

COSTS = ("piecewise_cost", "storage_given", "storage_deviation")  # only a price holds these down


def minimise_shedding(m: Model) -> None:
    own = (name for name in COSTS if name not in getattr(m, "users_own", ()))
    costs = {id(x): x for name in own for x in (m.component(name) or {}).values()}
    for cost in costs.values():
        cost.fix(0)
    for row in m.component_data_objects(Constraint, active=True) if costs else ():
        if any(id(x) in costs for x in identify_variables(row.expr)):
            row.deactivate()
    for objective in m.component_objects(Objective):
        objective.deactivate()
    # With these two declared, penalties.py adds nothing.
    m.objective_value = Expression(expr=sum(m.p_shed.values()), doc="Load shed [p.u.]")
    m.cost_level = Param(initialize=0, doc="Output costs nothing [-]")
    m.least_shedding = Objective(expr=m.objective_value, doc="Load shed [p.u.]")


model.shedding_alone = BuildAction(rule=minimise_shedding, doc="Drop every cost but shedding")
