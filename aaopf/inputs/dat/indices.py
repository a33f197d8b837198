"""What a Param's index holds: generators, buses, branches, sources, periods, or something else."""

from collections.abc import Iterable
from typing import Any

from aaopf.inputs.dat.names import Names
from aaopf.inputs.dat.statements import dimen_of, parent_of
from aaopf.interface.table import ELEMENTS
from aaopf.study import Study
from aaopf.study.blocks import Key

_KIND_OF = {name: kind for kind, names in ELEMENTS.items() for name in names}
KEYS = tuple(ELEMENTS)


def kinds_in(members: Any) -> list[str | None]:
    """For each place in a member of an abstract set, one of KEYS, or None if it does not show."""
    kinds: list[str | None] = []
    for factor in members.subsets():
        if factor.local_name in _KIND_OF:
            kinds.append(_KIND_OF[factor.local_name])
        elif (parent := parent_of(factor)) is not None:
            kinds += kinds_in(parent)
        else:
            kinds += [None] * dimen_of(factor)
    return kinds


def named_elements(study: Study) -> dict[str, dict[int, str]]:
    """The name of each element of each kind by its key, those out of service included."""
    named = {
        "generator": dict(study.generators.name_of),
        "bus": {**study.buses.name_of, **dict.fromkeys(study.isolated.keys, "")},
        "branch": dict(study.branches.name_of),
        "source": dict(study.sources.name_of),
    }
    for element in study.details.left_out:
        named.get(element.kind, {})[element.row] = element.name
    return named


def is_by_elements(names: Names, name: str, keys: Iterable[Key], study: Study) -> bool:
    """Whether every key names elements of the case. Keys outside the index are then no mistake."""
    kinds = kinds_in(names.model_with(name).component(name).index_set())
    known = named_elements(study)
    return any(kind in known for kind in kinds) and all(
        kind == "time" or part in known.get(kind or "", ())
        for key in keys
        for kind, part in zip(kinds, key if isinstance(key, tuple) else [key], strict=False)
    )
