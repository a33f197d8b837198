"""Read what --set, or a mapping in `data`, gives to the Params and Sets of edited models."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from math import isnan
from typing import Any

from pyomo.core import Param, Set

from aaopf.errors import InputError
from aaopf.files.text import quoted
from aaopf.inputs.dat.indices import kinds_in, named_elements
from aaopf.inputs.dat.names import Names
from aaopf.inputs.dat.statements import holds_text
from aaopf.inputs.data.given import Given, refusal
from aaopf.inputs.data.limits import LIMITS, is_limit
from aaopf.inputs.tables.unitnames import Finder
from aaopf.options import flag
from aaopf.options.assignments import EVERY, Index, number_or_text, split_list, split_target
from aaopf.options.keywords import FIELDS, suggestion
from aaopf.study import Study
from aaopf.study.blocks import Key


@dataclass(frozen=True)
class Assignment:
    target: str
    name: str
    index: Index
    value: Any
    place: str = "--set"

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.place} {self.target}: {cause}")

    def number(self) -> float:
        number = number_or_text(self.value) if isinstance(self.value, str) else self.value
        if not isinstance(number, int | float) or isnan(number):
            raise self.error(f"it must be a number, not {quoted(self.value)}")
        return number

    def require_places(self, count: int) -> None:
        if len(self.index) == count:
            return
        if not count:
            raise self.error(f"{self.name} has no index")
        raise self.error(
            f"{self.name} has an index of {count} place{'s' * (count > 1)}. Give it in brackets; "
            f"{self.name}[{','.join(EVERY * count)}] stands for every entry."
        )

    def element(self, finder: Finder, part: Any) -> int:
        try:
            return finder.find(str(part), [])
        except ValueError as error:
            raise self.error(str(error)) from None


def assignments(data: Iterable[Any]) -> list[Assignment]:
    mappings = (each for each in data if isinstance(each, Mapping))
    return [Assignment(k, *split_target(k), value) for x in mappings for k, value in x.items()]


class Indices:
    """Finds the keys that an index stands for. An element may be given by its name."""

    def __init__(self, study: Study, periods: int) -> None:
        self._named = named_elements(study) | {"time": dict.fromkeys(range(1, periods + 1), "")}
        self._finders = {
            kind: Finder(named, "period" if kind == "time" else kind, "number")
            for kind, named in self._named.items()
        }

    def keys(self, members: Any, given: Assignment, index: Index) -> list[Key]:
        """`members` is the abstract set that the keys belong to."""
        places: list[Iterable[Any]] = []
        for kind, part in zip(kinds_in(members), index, strict=True):
            if kind is None and part == EVERY:
                raise given.error("* stands only for the case's elements here. Name each entry.")
            places.append([part] if kind is None else self.elements(kind, given, part))
        return [key if len(key) > 1 else key[0] for key in product(*places)]

    def elements(self, kind: str, given: Assignment, part: Any) -> Iterable[int]:
        return self._named[kind] if part == EVERY else [given.element(self._finders[kind], part)]


def read_assignments(given: Sequence[Assignment], names: Names, indices: Indices) -> list[Given]:
    """Those of the study's own data have been applied to its tables, and are passed over."""
    return [
        _limit(each, indices)
        if is_limit(each.name, names)
        else _read(each, _component(each, names), indices)
        for each in given
        if names.owner(each.name) != "case"
    ]


def _limit(given: Assignment, indices: Indices) -> Given:
    given.require_places(1)
    keys = indices.elements(LIMITS[given.name], given, given.index[0])
    return Given(given.name, f"{given.place} {given.target}", dict.fromkeys(keys, given.number()))


def _component(given: Assignment, names: Names) -> Any:
    name, model = given.name, names.model_with(given.name)
    if name in FIELDS and (model is None or refusal(name, names)):
        raise given.error(f"{name} is an option. Give it as {flag(name)}.")
    if model is None:
        hint = suggestion(name, [x for x in names.declared() if names.owner(x) != "study"])
        hint = hint or " Check its spelling, or pass --models if it belongs to edited models."
        raise given.error(f"no model declares {quoted(name)}.{hint}")
    component = model.component(name)
    if component.ctype not in (Param, Set):
        raise given.error(f"it is of the kind {component.ctype.__name__}, not a Param or a Set")
    if cause := refusal(name, names):
        raise given.error(cause)
    return component


def _read(given: Assignment, component: Any, indices: Indices) -> Given:
    kinds = kinds_in(component.index_set()) if component.is_indexed() else []
    given.require_places(len(kinds))
    value = (
        _members(given, component, indices)
        if component.ctype is Set
        else value_for(given, component)
    )
    read = Given(given.name, f"{given.place} {given.target}", lines={None: 0}, of_elements=None)
    if set(given.index) == {EVERY} and component.ctype is Param and component._rule is None:
        read.default = value
        return read
    keys = indices.keys(component.index_set(), given, given.index) if kinds else [None]
    read.entries = dict.fromkeys(keys, value)
    read.of_elements = EVERY in given.index or None
    return read


def value_for(given: Assignment, param: Any) -> Any:
    if isinstance(given.value, list):
        raise given.error("a Param takes one value for each index. Give them as a mapping.")
    if isinstance(given.value, str) and (holds_text(param) or param.domain.isdiscrete()):
        return given.value
    return given.number()


def _members(given: Assignment, members: Any, indices: Indices) -> list[Key]:
    listed = given.value if isinstance(given.value, list) else split_list(str(given.value))
    rows = [tuple(each) if isinstance(each, list) else (each,) for each in listed]
    if members.is_indexed() or not any(kinds := kinds_in(members)):
        return [row if len(row) > 1 else row[0] for row in rows]
    if any(len(row) != len(kinds) for row in rows):
        raise given.error(f"each member of {given.name} has {len(kinds)} places")
    return [key for row in rows for key in indices.keys(members, given, row)]
