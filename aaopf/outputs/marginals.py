"""The table `marginals`: each constraint's level, its bounds, and its marginal."""

from math import isfinite
from typing import Any

from pyomo.common.collections import ComponentMap
from pyomo.environ import Constraint

from aaopf.dispatch.quantities import element_of
from aaopf.outputs.columns import Columns
from aaopf.solvers.evaluation import Evaluator

_COLUMNS = ("constraint", "element", "level", "lower", "upper", "marginal")


def marginal_table(instance: Any, marginals: ComponentMap) -> Columns:
    """Of an instance that holds its solution, in the model's own units."""
    evaluator = Evaluator()
    rows = [
        (
            each.parent_component().name,
            None if each.index() is None else element_of(each.index()),
            *map(_rounded, (*_level_and_bounds(each, evaluator), marginals.get(each))),
        )
        for each in instance.component_data_objects(Constraint, active=True)
    ]
    return {name: [row[k] for row in rows] for k, name in enumerate(_COLUMNS)}


def _level_and_bounds(constraint: Any, evaluator: Evaluator) -> list[float | None]:
    lower, body, upper = constraint.to_bounded_expression()
    found: list[float | None] = []
    for term in (body, lower, upper):
        try:
            found.append(None if term is None else evaluator(term))
        except (TypeError, ValueError, ArithmeticError):  # a Var with no value
            found.append(None)
    return found


def _rounded(number: float | None) -> float | None:
    return float(f"{number:.10g}") + 0.0 if number is not None and isfinite(number) else None
