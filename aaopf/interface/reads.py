"""Find the mutable Params whose values a model used while its instance was built.

An expression that holds a Param follows it. A rule that takes its value, as `value(m.x)` and
`m.pg[g].ub` do, has fixed that value in the instance, which then cannot serve another.
"""

import sys
from functools import cache, partial
from typing import Any

from pyomo.core.base.param import Param
from pyomo.core.base.var import VarData


def watch_params(model: Any) -> None:
    """Prepare an abstract model."""
    model.values_taken, model._initialize_component = set(), partial(_built_and_watched, model)


def values_taken(instance: Any) -> set[str]:
    """End the watch. Gives the names of the Params that were read, or that the model itself set."""
    for param in instance.component_objects(Param):
        for member in _members(param):
            member.__class__ = getattr(member, "unwatched", type(member))
    del instance._initialize_component
    return vars(instance).pop("values_taken")


def _members(param: Param) -> list[Any]:
    if not param.mutable:
        return []
    return list(param.sparse_values()) if param.is_indexed() else [param]


def _built_and_watched(m: Any, *arguments: Any) -> None:
    type(m)._initialize_component(m, *arguments)
    param = m.component(arguments[2])
    if isinstance(param, Param) and param.mutable:
        if param.is_indexed() and param.index_set().isfinite():
            list(param.values())  # Pyomo makes a member that has the default on first use
        for member in _members(param):
            if hasattr(member, "parent_component"):
                kind: Any = type(member)
                member.__class__ = _watched(kind)


@cache
def _watched(kind: Any) -> type:
    def note(member: Any) -> None:
        member.model().values_taken.add(member.parent_component().local_name)

    def read(self: Any, *arguments: Any, **keywords: Any) -> Any:
        if not _checks_a_start():
            note(self)
        return kind.__call__(self, *arguments, **keywords)

    def write(self: Any, *arguments: Any, **keywords: Any) -> None:
        note(self)
        kind.set_value(self, *arguments, **keywords)

    own = {"__slots__": (), "__call__": read, "set_value": write, "unwatched": kind}
    return kind if hasattr(kind, "unwatched") else type(kind)(kind.__name__, (kind,), own)


def _checks_a_start() -> bool:
    """Pyomo reads a variable's bounds when it is given a value, but only to warn."""
    frame: Any = sys._getframe()
    while frame and frame.f_code is not VarData.set_value.__code__:
        frame = frame.f_back
    return frame is not None
