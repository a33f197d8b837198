"""Name the terms of a model that have a kink, at which an NLP solver cannot converge."""

from typing import Any

from pyomo.core import Constraint, Objective, is_fixed
from pyomo.core.expr import Expr_ifExpression, UnaryFunctionExpression

_REMEDY = "For abs(x) in a cost, add a Var t with t >= x and t >= -x, and use t."


def non_smooth(instance: Any) -> str:
    """A sentence for the message of a failed solve, with a leading space, or else nothing."""
    seen: dict[int, Any] = {}  # holds each node, so that no other takes its id
    for component in instance.component_data_objects((Objective, Constraint), active=True):
        nodes = [component.expr]
        while nodes:
            node = nodes.pop()
            if id(node) in seen or not hasattr(node, "args") or not node.is_potentially_variable():
                continue
            seen[id(node)] = node
            if (name := _kink(node)) and not node.is_fixed():
                return f" {component.name} uses {name}(), which is not smooth. {_REMEDY}"
            nodes += node.args
    return ""


def _kink(node: Any) -> str | None:
    if isinstance(node, Expr_ifExpression):
        return None if is_fixed(node.args[0]) else "Expr_if"
    is_function = isinstance(node, UnaryFunctionExpression)
    return "abs" if is_function and node.getname() == "abs" else None
