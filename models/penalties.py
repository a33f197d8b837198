"""Terms that steer a solve, and are no part of any cost that is reported.

`add_penalties` takes an instance that is already built, since an edit may have changed or replaced
the objective. The penalties follow the size of that objective, in any currency.
"""

from math import log10
from statistics import median
from typing import Any

from pyomo.core.expr import differentiate, identify_variables
from pyomo.core.expr.calculus.diff_with_pyomo import DifferentiationException
from pyomo.environ import Expression, Objective, Param, value
from pyomo.repn import generate_standard_repn

Model = Any
Term = Any

ORDINARY_COST = 25  # the marginal cost for which the penalties' prices are stated [$/MWh]


def marginal_costs(m: Model, objective: Objective) -> list[float]:
    """The objective's rise for a MW more of each unit, and along each piece of a cost."""
    pieces = m.component("piecewise_cost") or {}
    variables = [*m.pg.values(), *pieces.values()]
    try:
        in_numbers = generate_standard_repn(objective.expr).to_expression()
        slopes = differentiate(in_numbers, wrt_list=variables, mode="reverse_numeric")
    except (ValueError, ArithmeticError, DifferentiationException):
        return []
    rises = [int(objective.sense) * slope / value(m.base_mva) for slope in slopes]
    of_piece = dict(zip(pieces, rises[len(m.pg) :], strict=True))
    along = (
        of_piece.get((gen, axis), 0) * value(slope / m.base_mva)
        for (gen, axis, _), slope in m.segment_slope.items()
    )
    return [cost for cost in (*rises[: len(m.pg)], *along) if cost > 0]


def penalties(m: Model, objective: Objective, costs: list[float]) -> list[Term]:
    def has(name: str) -> bool:
        return name not in getattr(m, "users_own", ()) and len(m.component(name) or ()) > 0

    found = [m.complete_reserves(m, costs)] if has("REQUIREMENTS") else []
    used = {id(x) for x in identify_variables(objective.expr)}
    shares = {id(x) for x in (m.component("shed_share") or {}).values() if not x.fixed}
    if shares and shares.isdisjoint(used):  # or else shedding would be free
        found.append(m.shedding_price * m.base_mva * sum(m.p_shed.values()))
    level = value(m.cost_level) or 1
    is_about_output = costs or used <= shares | {id(x) for x in m.pg.values()}
    if has("CURTAILABLE") and is_about_output and m.component("tie_break") is not None:
        # Below every unit's cost, so that no source is curtailed to make room for a unit.
        most = min(costs, default=1) / 2 / (value(m.tie_break_price) or 1)
        found.append(min(level, max(most, level / 100)) * m.tie_break)
    if has("SCHEDULED_STORAGE"):
        price, most = value(m.storage_deviation_price), value(m.shedding_price) / 2
        scaled = min(level * (1000 if price == most else price), most)
        found.append(scaled / (price or 1) * m.storage_deviation_cost)
    return found


def add_penalties(m: Model) -> None:
    """Name the active objective's value, and solve for it and the penalties together."""
    objectives = list(m.component_data_objects(Objective, active=True))
    if len(objectives) != 1 or m.component("pg") is None:
        return
    objective = objectives[0]
    m.objective_value = Expression(expr=objective.expr, doc=objective.parent_component().doc)
    costs = [] if m.name == "imbalance" else marginal_costs(m, objective)
    level = 10.0 ** round(log10(median(costs) / ORDINARY_COST)) if costs else 0
    m.cost_level = Param(initialize=level, doc="Marginal costs over the ordinary, or 0 [-]")
    # Beside ordinary costs on 100 MVA. The solvers' tolerances suit any size from 0.01 to 100.
    size = level * value(m.base_mva) / 100
    m.objective_size = size if size and not 0.01 <= size <= 100 else 1.0
    if m.name != "imbalance" and (terms := penalties(m, objective, costs)):
        objective.deactivate()
        m.tied_cost = Objective(
            expr=objective.expr + int(objective.sense) * sum(terms),
            sense=objective.sense,
            doc="The objective and the penalties",
        )
