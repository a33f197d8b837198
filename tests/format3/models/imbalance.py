"""The slack OPF: the least by which the limits must give way, where the OPF has no solution.

This is the OPF of opf.py with a slack on every constraint and bound, and their weighted sum as its
objective. The slacks that are needed name the cause. The multipliers at its optimum become a
feasibility cut of commitment.py.
"""

from pathlib import Path
from runpy import run_path
from typing import Any

from pyomo.core.expr.compare import compare_expressions
from pyomo.environ import (
    BuildAction,
    Constraint,
    ConstraintList,
    NonNegativeReals,
    Objective,
    Var,
    VarList,
    is_constant,
    value,
)

Model = Any
Term = Any

model = run_path(str(Path(__file__).with_name("opf.py")))["model"]
model.name = "imbalance"

# These define a cost, a share or a state, so to break them explains nothing.
DEFINITIONS = (
    "cost_pieces", "curtailment", "curtailment_limits", "shed_share", "b_switched", "e", "f",
    "storage_given", "storage_cost_pieces", "storage_deviations", "makeshift", "slack",
)  # fmt: skip
EQUALITY_WEIGHT = 1000  # a balance or a set point gives way only when no limit can
VOLTAGE_WEIGHT = 2  # a higher voltage relieves a line a little, and must not hide its overload
TRACE = 1e-6  # of a cost, which nothing else holds down

model.makeshift = Var(
    ["P", "Q"],
    model.BUSES,
    ["given", "taken"],
    within=NonNegativeReals,
    initialize=0,
    doc="Slack of a balance: power that the bus is given, or that is taken from it [p.u.]",
)
model.slack = VarList(within=NonNegativeReals, initialize=0, doc="Of any other limit [its unit]")
model.bound_limits = ConstraintList(doc="The bounds of the variables, with slacks [their units]")


def weight(name: str, lower: Term, upper: Term) -> float:
    if lower is not None and upper is not None and compare_expressions(lower, upper):
        return EQUALITY_WEIGHT
    if name == "flow_limits" and upper is not None and is_constant(upper) and value(upper) > 0:
        return float(0.5 / value(upper) ** 0.5)  # from the square of a flow to the flow
    return VOLTAGE_WEIGHT if name == "voltage_limits" else 1


def new_slack(m: Model, limit: Term, side: int) -> Term:
    name = limit.parent_component().local_name
    if name in ("p_balance", "q_balance") and limit.index() in m.BUSES:
        return m.makeshift[name[0].upper(), limit.index(), "taken" if side > 0 else "given"]
    return m.slack.add()


def add_slacks(m: Model) -> None:
    def limits(kind: type) -> list[Term]:
        found = m.component_data_objects(kind, active=True)
        return [each for each in found if each.parent_component().local_name not in DEFINITIONS]

    bounded = [(each, *each.to_bounded_expression()) for each in limits(Constraint)]
    for variable in limits(Var):
        if not variable.fixed and (variable.lower is not None or variable.upper is not None):
            bounded.append((variable, variable.lower, variable, variable.upper))
            variable.bounds = None, None
    m.slacks, penalties = [], []  # each limit, its body, its side, its value and its slack
    for limit, lower, body, upper in bounded:
        sides = [(side, end) for side, end in ((-1, lower), (1, upper)) if end is not None]
        own = [(limit, body, side, end, new_slack(m, limit, side)) for side, end in sides]
        relaxed = lower, body - sum(side * slack for _, _, side, _, slack in own), upper
        if limit.ctype is Var:
            m.bound_limits.add(relaxed)
        else:
            limit.set_value(relaxed)
        size = weight(limit.parent_component().local_name, lower, upper)
        penalties += [size * slack for *_, slack in own]
        m.slacks += own
    for name in ("piecewise_cost", "storage_given", "storage_deviation"):
        penalties += [TRACE * cost for cost in (m.component(name) or {}).values()]
    for objective in m.component_objects(Objective):
        objective.deactivate()
    m.cost.activate()
    m.cost.set_value(sum(penalties))
    m.cost.sense = 1


model.elastic = BuildAction(rule=add_slacks, doc="Give every limit a slack, and minimise those")
