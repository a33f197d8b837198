"""What one file gives for one Param or Set."""

from dataclasses import dataclass, field
from typing import Any

from pyomo.core import Param

from aaopf.inputs.dat.names import Names
from aaopf.study.blocks import Key

Entries = dict[Key, Any]  # as `create_instance` takes them


@dataclass
class Given:
    name: str
    place: str
    entries: Entries = field(default_factory=dict)  # for every period
    by_period: list[Entries] = field(default_factory=list)
    default: Any = None
    lines: dict[str | None, int] = field(default_factory=dict)  # as in Origin
    of_elements: bool | None = False  # None if the other sources of this name decide


def refusal(name: str, names: Names) -> str | None:
    """Why --data cannot give this name a value, if it cannot."""
    return {
        "case": f"{name} is the study's own data, which the case and the other options give",
        "study": f"a study works out {name} itself",
        "user": None,
    }[names.owner(name)]


def has_default(component: Any) -> bool:
    """Whether the model has a value of its own for an entry that the data leaves out."""
    if component.ctype is Param:
        return component.default() is not Param.NoValue or component._rule is not None
    return component._init_values is not None
