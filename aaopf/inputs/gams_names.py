"""The names that a model's components have in GAMS, which ignores case and reserves some words."""

import re
from collections.abc import Iterable
from typing import Any

from pyomo.common.collections import ComponentMap
from pyomo.core import Constraint, Objective, Var

OBJECTIVE, MODEL = "GAMS_OBJECTIVE", "GAMS_MODEL"
_LONGEST = 56  # of GAMS's 63 characters, which leaves room for a number and a side
_RESERVED = """
    abort abs acronym acronyms alias all and arccos arcsin arctan binary break card continue cos
    cosh diag display do else elseif endfor endif endloop endwhile eps eq equation equations eqv
    execute execute_load execute_unload exp file files for free ge gt if imp inf integer le log
    log10 loop lt max maximizing min minimizing model models na ne negative no nonnegative not
    option options or ord parameter parameters pi positive power prod put putclose repeat sameas
    sand scalar scalars semicont semiint set sets sin singleton sinh smax smin solve sor sos1 sos2
    sqr sqrt sum system table tables tan tanh then undf until using variable variables while xor
    yes
"""


class GamsNames:
    """Gives each text a legal name that no earlier one has."""

    def __init__(self, reserved: Iterable[str] = ()) -> None:
        self._taken = {name.lower() for name in reserved}

    def new(self, text: str) -> str:
        stem = re.sub(r"\W", "_", text, flags=re.ASCII)
        name = stem = (stem if stem[0].isalpha() else f"s_{stem}")[:_LONGEST]
        count = 1
        while name.lower() in self._taken:
            count += 1
            name = f"{stem}_{count}"
        self._taken.add(name.lower())
        return name


def scalar_names(instance: Any) -> ComponentMap:
    """Of each Var, Constraint and Objective, one for each index: pg[2] is pg_2_."""
    names = GamsNames([OBJECTIVE, MODEL, *_RESERVED.split()])
    members = instance.component_data_objects
    parts = [*members(Var), *members((Constraint, Objective), active=True)]
    return ComponentMap((each, names.new(_plain(each))) for each in parts)


def _plain(member: Any) -> str:
    name, index = member.parent_component().name, member.index()
    if index is None:
        return str(name)
    return f"{name}_{'_'.join(map(str, index if isinstance(index, tuple) else [index]))}_"
