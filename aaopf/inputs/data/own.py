"""Change the study's own data, such as a rating or a cost, by --set or a mapping in `data`."""

from collections.abc import Collection, Iterator
from dataclasses import replace
from math import inf
from typing import Any

from aaopf.errors import InputError
from aaopf.files.text import quoted, some
from aaopf.inputs.dat.names import Names
from aaopf.inputs.data.assigned import Assignment, assignments
from aaopf.inputs.tables.unitnames import Finder
from aaopf.inputs.validation import find_fault
from aaopf.interface.models import Models
from aaopf.options import Options
from aaopf.options.assignments import EVERY, target_of
from aaopf.study import LEFT_OUT, SETTINGS, TABLES, Columns, Study
from aaopf.study.blocks import Key

_SCALARS = {"base_mva": 0.0, "flow_limit": "", **SETTINGS}
_TABLE_OF = {name: table for table, kind in TABLES.items() for name in kind.names()}
_ADDED = ("sources", "groups", "parameters", "storage")  # options add their rows
_REPLACED = ("p_min", "p_max", "p_demand", "q_demand")  # by a source's range


def with_network_values(study: Study, options: Options, models: Models) -> Study:
    """Before the sources are added, which follow from the loads and the units."""
    return _with(study, [x for x in _own(options, models) if _TABLE_OF.get(x.name) not in _ADDED])


def with_source_values(study: Study, options: Options, models: Models) -> Study:
    own = _own(options, models)
    study = _with(study, [each for each in own if _TABLE_OF.get(each.name) in _ADDED])
    return study.warn(*(text for each in own for text in _without_effect(study, each, options)))


def require_held(study: Study, options: Options, models: Models) -> None:
    """Refuse a value that a period's range, its commitment or another option has replaced."""
    own = _own(options, models)
    wanted = _with(study, own) if own else study
    for each in own:
        if _held(wanted, each.name) != _held(study, each.name):
            raise each.error(f"{each.name} comes from another input of this study. Change that.")


def _own(options: Options, models: Models) -> list[Assignment]:
    return [x for x in assignments(options.data) if Names(models).owner(x.name) == "case"]


def _held(study: Study, name: str) -> Any:
    return (
        list(getattr(getattr(study, _TABLE_OF[name]), name))
        if name in _TABLE_OF
        else (getattr(study, name))
    )


def _with(study: Study, given: Collection[Assignment]) -> Study:
    changed = study
    for each in given:
        changed = _assigned(changed, each)
    if given and (fault := find_fault(changed)) and fault != find_fault(study):
        raise InputError(f"--set {some([each.target for each in given])}: {fault.cause}")
    return changed


def _assigned(study: Study, given: Assignment) -> Study:
    name = given.name
    if name in _SCALARS:
        given.require_places(0)
        return replace(study, **{name: _scalar(given)})
    if name not in _TABLE_OF or _TABLE_OF[name] == "outages":
        raise given.error(f"{name} shapes the study, so only the case and the options give it")
    columns = getattr(study, _TABLE_OF[name])
    given.require_places(columns.DIMEN)
    values = columns.by_key(name) | dict.fromkeys(
        _keys(study, columns, given), _cell(columns, given)
    )
    columns = replace(columns, keys=list(values), **{name: list(values.values())})
    return replace(study, **{_TABLE_OF[name]: columns})


def _scalar(given: Assignment) -> Any:
    name = given.name
    if name == "flow_limit" and given.value not in ("power", "current"):
        raise given.error("it must be power or current")
    if isinstance(_SCALARS[name], str):
        return given.value if name == "emergency_rating" else str(given.value)
    number = given.number()
    if name == "base_mva" and not 0 < number < inf:
        raise given.error("it must be a positive number")
    return number


def _cell(columns: Columns, given: Assignment) -> Any:
    (kind,) = columns.__dataclass_fields__[given.name].type.__args__  # type: ignore[union-attr]
    kind = getattr(kind, "__args__", [kind])[0]  # of `int | None`
    if kind is str:
        return str(given.value)
    number = given.number()
    if abs(number) == inf and number != LEFT_OUT.get(given.name):
        raise given.error(f"it cannot be {number}")
    if kind is int and number % 1:
        raise given.error(f"it must be a whole number, not {number}")
    return kind(number)


def _keys(study: Study, columns: Columns, given: Assignment) -> list[Key]:
    first, *rest = given.index
    if first != EVERY:
        named = columns
        if rest:  # a cost is that of a generator, or on the axis DC of a DC line
            named = study.dc_lines if rest[0] == "DC" else study.generators
        known = {key: named.name_of.get(key, "") for key in named.keys}
        first = given.element(Finder(known, named.NOUN, "number"), first)
    pattern = (first, *rest)
    found = [
        key
        for key in columns.keys
        if all(p in (EVERY, k) for p, k in zip(pattern, key if rest else [key], strict=True))
    ]
    if not found and columns is study.cost_terms and _is_new_term(pattern):
        return [pattern]
    if not found:
        known_keys = f" It has {target_of(given.name, columns.keys[0])}." if columns else ""
        raise given.error(f"this study has no such entry.{known_keys}")
    return found


def _is_new_term(key: tuple[Any, ...]) -> bool:
    """A case leaves out the terms of a cost that are zero."""
    return key[0] != EVERY and key[1] in ("P", "Q", "DC") and type(key[2]) is int and key[2] >= 0


def _without_effect(study: Study, given: Assignment, options: Options) -> Iterator[str]:
    if given.name not in _REPLACED:
        return
    sources, columns = study.sources, getattr(study, _TABLE_OF[given.name])
    if columns is study.buses:
        rows = zip(sources.source_bus, sources.source_kind, strict=True)
        replaced, follows = [b if kind == "load" else 0 for b, kind in rows], options.load_deviation
    else:
        replaced, follows = list(sources.source_generator), options.renewables
    keys = set(_keys(study, columns, given))
    names = [
        quoted(name) for name, k in zip(sources.source_name, replaced, strict=True) if k in keys
    ]
    if names and follows is None:
        yield f"--set {given.target} does not change the range of {some(names)}, which replaces it"
