"""Refuse the parts of a Pyomo model that a solver or a writer would pass over in silence."""

from typing import Any

from aaopf.errors import ComponentError

# Besides the algebra itself, these only hold data, name variables, or act while the model is built.
_KNOWN = {
    "Var", "Expression", "Objective", "Constraint", "Block", "Piecewise", "ExternalFunction", "Set",
    "SetOf", "RangeSet", "Param", "Suffix", "BuildAction", "BuildCheck", "BooleanVar", "Port",
}  # fmt: skip


def refuse_unknown_components(instance: Any) -> None:
    """A Disjunction, for one, counts as known only once a transformation has deactivated it."""
    unknown = [
        component
        for component in instance.component_objects(active=True)
        if component.ctype.__name__ not in _KNOWN and _has_effect(component)
    ]
    if unknown:
        first, *others = unknown
        also = ", ".join(f"{each.name} ({each.ctype.__name__})" for each in others)
        raise ComponentError(
            first,
            f"is a Pyomo {first.ctype.__name__}, which aaopf cannot solve or export"
            f"{f'; nor {also}' * bool(also)}. State it with plain Vars and Constraints.",
        )


def _has_effect(component: Any) -> bool:
    if hasattr(component, "get_discretization_info"):  # a ContinuousSet, until it is a plain one
        return not component.get_discretization_info()
    members = component.values() if component.is_indexed() else [component]
    return any(member.active for member in members)
