"""Read a GDX file of --data: a Parameter for each Param, and a Set for each Set."""

from collections.abc import Iterator
from math import isclose
from pathlib import Path
from typing import Any

from pyomo.core import Set

from aaopf.errors import InputError
from aaopf.files.text import some
from aaopf.inputs.dat.indices import kinds_in
from aaopf.inputs.dat.names import Names
from aaopf.inputs.data.assigned import Assignment, Indices
from aaopf.inputs.data.given import Given, has_default
from aaopf.inputs.gdx import Symbol, label_of, read_gdx
from aaopf.interface import table
from aaopf.options.assignments import Index, target_of
from aaopf.study import Study
from aaopf.study.blocks import Key, for_pyomo


def read_gdx_data(
    path: Path, study: Study, names: Names, indices: Indices, warnings: list[str]
) -> list[Given]:
    declared, own = names.declared(), for_pyomo(study.blocks())
    for uncertain in (*study.parameters.names(), *study.parameters.parameter_name):
        own.pop(uncertain, None)  # not yet centred here, and there perhaps at some outcome
    spelled = {name.lower(): name for name in declared} | {name: name for name in declared}
    given, unknown, is_of_a_study = [], list[str](), False
    symbols = read_gdx(path)
    held_as = {symbol.name.lower(): symbol.name for symbol in symbols}
    # `export` numbers the second of two names that differ only in case.
    spelled = {f"{x}_2": x for x in declared if held_as.get(x.lower(), x) != x} | spelled
    for symbol in symbols:
        name = spelled.get(symbol.name) or spelled.get(symbol.name.lower())
        if symbol.kind in ("Variable", "Equation") or symbol.name == table.COST_LEVEL:
            continue
        if name is None:
            unknown.append(symbol.name)
        elif names.owner(name) == "user":
            component = names.model_with(name).component(name)
            given.append(_read(path, symbol, component, indices, warnings))
        else:  # as in a GDX that `export` wrote
            _require_same(path, symbol, name, own.get(name, {}))
            is_of_a_study = True
    if not (given or is_of_a_study):
        held = f" It holds {some(unknown)}." if unknown else ""
        raise InputError(
            f"{path}: no model declares any of its Sets and Parameters.{held} "
            "Pass --models if they belong to edited models."
        )
    if unknown:
        warnings.append(f"{path}: skipped {', '.join(unknown)}, which no model declares")
    return given


def _require_same(path: Path, symbol: Symbol, name: str, own: dict[Key, Any]) -> None:
    for index, number in symbol.records.items() if symbol.kind == "Parameter" else ():
        ours = own.get(_key(index))
        if isinstance(ours, int | float) and not (number is not None and isclose(ours, number)):
            raise InputError(
                f"{path}: {target_of(name, index)} is {number} here and {ours} in the study. "
                "That is the study's own data, which --set changes and --data cannot."
            )


def _read(
    path: Path, symbol: Symbol, component: Any, indices: Indices, warnings: list[str]
) -> Given:
    name, is_set = component.local_name, component.ctype is Set
    given = Given(name, str(path), lines={None: 0})
    kinds = kinds_in(component.index_set()) if component.is_indexed() else []
    if is_set:
        if symbol.kind != "Set":
            raise InputError(f"{path}: {symbol.name} is a Parameter here, and a Set in the model")
        given.entries = _families(path, symbol, component, len(kinds), indices)
        return given
    records = symbol.records
    if symbol.kind == "Set" and not kinds:  # text, under a label of its own
        texts = [text or index[0] for index, text in records.items()]
        if len(texts) != 1:
            raise InputError(f"{path}: {symbol.name} has {len(texts)} members, and takes one value")
        records = {(): texts[0]}
    elif symbol.dimension != len(kinds):
        raise InputError(
            f"{path}: {symbol.name} has an index of {symbol.dimension} places here, "
            f"and of {len(kinds)} in the model"
        )
    for index, cell in records.items():
        entry = Assignment(target_of(name, index), name, index, cell, f"{path}:")
        if cell is None:
            raise entry.error("it is NA or UNDF")
        keys = indices.keys(component.index_set(), entry, index) if kinds else [None]
        given.entries |= dict.fromkeys(keys, _value(cell))
    given.of_elements = bool(kinds) and all(kinds)
    if symbol.kind == "Parameter":
        warnings += _with_zeros(given, component, bool(kinds))
    return given


def _with_zeros(given: Given, param: Any, is_indexed: bool) -> Iterator[str]:
    """GAMS stores no zeros, so they cannot be told from entries that are left out."""
    if not is_indexed:
        given.entries.setdefault(None, 0)
    elif not has_default(param):
        given.default = 0
    elif param.default() != 0:
        yield (
            f"{given.place}: GAMS stores no zeros, so an entry that {given.name} lacks keeps the "
            "model's default. Give a zero as EPS."
        )


def _value(cell: Any) -> Any:
    if isinstance(cell, str):
        return label_of(cell) if cell else 1  # a Set marks the entries of a Param that are one
    return (
        int(cell) if isinstance(cell, float) and cell.is_integer() and abs(cell) < 2**53 else cell
    )


def _families(
    path: Path, symbol: Symbol, members: Any, places: int, indices: Indices
) -> dict[Key, list[Key]]:
    """The first places of a record pick one set of an indexed family."""
    found: dict[Key, list[Key]] = {} if places else {None: []}
    for index in symbol.records:
        keys = [_key(index[places:])]
        if not places and any(kinds := kinds_in(members)) and len(kinds) == len(index):
            entry = Assignment(symbol.name, symbol.name, index, None, f"{path}:")
            keys = indices.keys(members, entry, index)
        found.setdefault(_key(index[:places]), []).extend(keys)
    return found


def _key(index: Index) -> Key:
    return index[0] if len(index) == 1 else index or None
