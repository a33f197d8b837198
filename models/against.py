"""Complete another system's solution: choose the variables that it lacks so as to violate least.

This is the OPF of opf.py with the given variables fixed, and a slack on each constraint that the
others can move. Of the points that violate least, it takes the one with the best objective.
"""

from pathlib import Path
from runpy import run_path
from typing import Any

from pyomo.core.expr import identify_variables
from pyomo.environ import (
    BuildAction,
    Constraint,
    ConstraintList,
    NonNegativeReals,
    Objective,
    Param,
    Set,
    Var,
    VarList,
)

Model = Any

model = run_path(str(Path(__file__).with_name("opf.py")), globals())["model"]
model.name = "against"

model.GIVEN_VARIABLES = Set(dimen=1, initialize=(), doc="Variables by name, such as pg[2]")
model.given_level = Param(model.GIVEN_VARIABLES, doc="Value in the other solution [its unit]")
model.GIVEN_MAGNITUDES = Set(within=model.BUSES, initialize=(), doc="Buses with a given voltage")
model.given_magnitude = Param(model.GIVEN_MAGNITUDES, doc="Voltage magnitude there [p.u.]")
model.GIVEN_ANGLES = Set(within=model.BUSES, initialize=(), doc="Buses with a given angle")
model.given_angle = Param(model.GIVEN_ANGLES, doc="Voltage angle there [radians]")
model.violation_price = Param(default=1e7, doc="Above every marginal [$/h per unit of slack]")

model.violation_slack = VarList(within=NonNegativeReals, initialize=0, doc="Of a limit [its unit]")
model.voltage_bounds = ConstraintList(doc="Bounds that a given voltage may break [their units]")


def fix_and_relax(m: Model) -> None:
    for variable in m.component_data_objects(Var):
        if variable.name in m.GIVEN_VARIABLES:
            variable.fix(m.given_level[variable.name], skip_validation=True)
        elif variable.parent_component().name in m.network_variables and any(
            end is not None for end in variable.bounds
        ):
            m.voltage_bounds.add((variable.lb, variable, variable.ub))
            variable.bounds = None, None
    for row in list(m.component_data_objects(Constraint, active=True)):
        if next(identify_variables(row.body, include_fixed=False), None) is None:
            row.deactivate()
            continue
        below, above = (0 if end is None else m.violation_slack.add() for end in (row.lb, row.ub))
        body = row.body + below - above
        row.set_value(body == row.ub if row.equality else (row.lb, body, row.ub))
    objective = next(m.component_data_objects(Objective, active=True))
    objective.deactivate()
    violation = sum(m.violation_slack.values())
    m.least_violation = Objective(
        expr=int(objective.sense) * objective.expr + m.violation_price * violation,
        doc="The priced slacks, and the OPF's own objective [$/h]",
    )


model.fixed_and_relaxed = BuildAction(rule=fix_and_relax, doc="Fix what is given, and add slacks")


@model.Constraint(model.GIVEN_MAGNITUDES, doc="The voltage is the given one, squared [p.u.]")
def given_magnitudes(m: Model, bus: int) -> Any:
    return m.v_squared[bus] == m.given_magnitude[bus] ** 2


@model.Constraint(model.GIVEN_ANGLES, doc="The angle is the given one [radians]")
def given_angles(m: Model, bus: int) -> Any:
    return m.v_angle[bus] == m.given_angle[bus]
