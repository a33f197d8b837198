"""The slack OPF: the least by which the limits must give way, where the OPF has no solution.

This is the OPF of opf.py with a slack on every constraint and bound, and their weighted sum as its
objective. The slacks that are needed name the cause.
"""

from pathlib import Path
from runpy import run_path
from typing import Any

from pyomo.core.expr import identify_variables
from pyomo.core.expr.compare import compare_expressions
from pyomo.environ import (
    BuildAction,
    Constraint,
    ConstraintList,
    NonNegativeReals,
    Objective,
    Param,
    PositiveIntegers,
    Var,
    VarList,
)

Model = Any
Term = Any

model = run_path(str(Path(__file__).with_name("opf.py")), globals())["model"]
model.name = "imbalance"

# A limit on these alone, or one that holds a cost up, is a definition, and gets no slack.
SHARES = ("curtailment", "shed_share", "b_switched")
COSTS = ("piecewise_cost", "storage_given", "storage_deviation")
TRACE = 1e-6  # of a cost, which nothing else holds down

model.slack = VarList(within=NonNegativeReals, initialize=0, doc="Of a limit [its unit]")
model.bound_limits = ConstraintList(doc="The bounds of the variables, with slacks [their units]")
model.equality_weight = Param(default=1000, doc="A balance gives way only when no limit can [-]")
model.voltage_weight = Param(default=2, doc="A higher voltage must not hide an overload [-]")
model.slack_weight = Param(
    PositiveIntegers,
    mutable=True,
    default=1.0,
    doc="Of each slack. A study sets these, from the two above and each limit's scale [-]",
)


def add_slacks(m: Model) -> None:
    def ids(*names: str) -> set[int]:
        own = (name for name in names if name not in getattr(m, "users_own", ()))
        return {id(x) for name in own for x in (m.component(name) or {}).values()}

    shares, costs = ids(*SHARES), ids(*COSTS)

    def is_definition(body: Term) -> bool:
        used = {id(x) for x in identify_variables(body)}
        return not used.isdisjoint(costs) or (bool(used) and used <= shares)

    rows = m.component_data_objects(Constraint, active=True)
    bounded = [(each, *each.to_bounded_expression()) for each in rows]
    bounded = [each for each in bounded if not is_definition(each[2])]
    kept = shares | costs | ids(*m.network_variables)
    for variable in m.component_data_objects(Var):
        is_bounded = variable.lower is not None or variable.upper is not None
        if is_bounded and not variable.fixed and id(variable) not in kept:
            bounded.append((variable, variable.lower, variable, variable.upper))
            variable.bounds = None, None
    m.slacks = []  # each limit, its body, its side, its value and its slack
    for limit, lower, body, upper in bounded:
        sides = [(side, end) for side, end in ((-1, lower), (1, upper)) if end is not None]
        own = [(limit, body, side, end, m.slack.add()) for side, end in sides]
        relaxed = lower, body - sum(side * slack for _, _, side, _, slack in own), upper
        if limit.ctype is Var:
            m.bound_limits.add(relaxed)
        else:
            limit.set_value(relaxed)
        is_equality = len(sides) == 2 and compare_expressions(lower, upper)
        for *_, slack in own:
            m.slack_weight[slack.index()] = m.equality_weight.value if is_equality else 1.0
        m.slacks += own
    held_down = [x for x in m.component_data_objects(Var) if id(x) in costs]
    for objective in m.component_objects(Objective):
        objective.deactivate()
    m.violation = Objective(
        expr=sum(m.slack_weight[k] * slack for k, slack in m.slack.items())
        + TRACE * sum(held_down),
        doc="The weighted sum of the slacks [p.u.]",
    )


model.elastic = BuildAction(rule=add_slacks, doc="Give every limit a slack, and minimise those")
