"""The table `marginals`: each constraint's level, its bounds, and its marginal."""

from math import isfinite
from typing import Any

from pyomo.common.collections import ComponentMap
from pyomo.environ import Constraint, value

from aaopf.dispatch.quantities import element_of
from aaopf.outputs.columns import Columns

_COLUMNS = ("constraint", "element", "level", "lower", "upper", "marginal")


def marginal_table(instance: Any, marginals: ComponentMap) -> Columns:
    """Of an instance that holds its solution, in the model's own units."""
    rows = [
        (
            each.parent_component().name,
            None if each.index() is None else element_of(each.index()),
            *map(_rounded, (_level(each), each.lb, each.ub, marginals.get(each))),
        )
        for each in instance.component_data_objects(Constraint, active=True)
    ]
    return {name: [row[k] for row in rows] for k, name in enumerate(_COLUMNS)}


def _level(constraint: Any) -> float | None:
    return value(constraint.body, exception=False)


def _rounded(number: float | None) -> float | None:
    return float(f"{number:.10g}") + 0.0 if number is not None and isfinite(number) else None
