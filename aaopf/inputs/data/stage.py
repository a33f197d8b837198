"""Change the data of one stage by --set. No study is read, so every name is the model's own."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

from pyomo.core import Param

from aaopf.files.text import quoted
from aaopf.inputs.dat.indices import kinds_in
from aaopf.inputs.data.assigned import Assignment, assignments, value_for
from aaopf.options.assignments import EVERY
from aaopf.options.keywords import suggestion
from aaopf.study.blocks import Block, Origin, Scalar, Table, for_pyomo, name_of


def with_assignments(
    blocks: Sequence[Block], origin: Origin, model: Any, data: Iterable[Any]
) -> tuple[list[Block], Origin]:
    """`blocks` has one name a block, as a .dat file gives them."""
    changed = list(blocks)
    for given in assignments(data):
        known = [each.local_name for each in model.component_objects(Param)]
        if given.name not in known:
            hint = suggestion(given.name, known)
            raise given.error(f"the model has no Param {quoted(given.name)}.{hint}")
        earlier = [block for block in changed if name_of(block) == given.name]
        changed = [block for block in changed if name_of(block) != given.name]
        changed.append(_assigned(given, model.component(given.name), earlier))
        origin = replace(
            origin,
            lines={**origin.lines, given.name: {None: 0}},
            paths={**origin.paths, given.name: f"--set {given.target}"},
            given={**origin.given, given.target: given.value},
        )
    return changed, origin


def _assigned(given: Assignment, param: Any, earlier: Sequence[Block]) -> Block:
    given.require_places(len(kinds_in(param.index_set())) if param.is_indexed() else 0)
    name, index, value = given.name, given.index, value_for(given, param)
    if not index:
        return Scalar(name, value)
    entries = for_pyomo(earlier).get(name, {})
    default = next((block.default for block in earlier if isinstance(block, Table)), None)
    if set(index) == {EVERY} and param._rule is None:
        return Table([], {name: []}, default=value)
    if EVERY in index:
        raise given.error("* cannot stand there in a stage alone. Name each entry.")
    entries[index if len(index) > 1 else index[0]] = value
    return Table(list(entries), {name: list(entries.values())}, default=default)
