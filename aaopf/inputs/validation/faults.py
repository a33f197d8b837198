"""What a broken rule is, and how a message names the element at fault."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from aaopf.inputs.text import quoted
from aaopf.modeldata import Key
from aaopf.study import Columns, Study

Findings = Iterator[tuple[str, Key, str | None, str]]  # the fields of a Fault
_NOUNS = {
    "buses": ("bus", "bus_name"),
    "isolated": ("bus", ""),
    "branches": ("branch", "branch_name"),
    "dc_lines": ("DC line", "dc_name"),
    "generators": ("generator", "gen_name"),
    "sources": ("source", "source_name"),
    "groups": ("group", "group_name"),
}


@dataclass(frozen=True)
class Fault:
    """What is wrong, and in which entry of the study, so that a reader can name the line."""

    table: str
    key: Key
    column: str | None
    cause: str


def first_fault(study: Study, checks: Iterable[Callable[[Study], Findings]]) -> Fault | None:
    """Each check may rely on the study having passed those before it."""
    for check in checks:
        for table, key, column, cause in check(study):
            subject = "" if key is None else f"{describe(study, table, key)}: "
            return Fault(table, key, column, subject + cause)
    return None


def describe(study: Study, table: str, key: Key) -> str:
    """An element for a message, with the case's name for it if it has one."""
    if table.startswith("cost"):
        return f"cost of {describe(study, 'dc_lines' if key[1] == 'DC' else 'generators', key[0])}"
    (noun, name_column), columns = _NOUNS[table], getattr(study, table)
    name = columns.by_key(name_column).get(key) if name_column else ""
    if name and table in ("sources", "groups"):
        return f"{noun} {quoted(name)}"
    details = [name] if name else []
    if table == "branches":
        details.append(f"bus {columns.by_key('from_bus')[key]} to {columns.by_key('to_bus')[key]}")
    return f"{noun} {key} ({', '.join(details)})" if details else f"{noun} {key}"


def rows(columns: Columns, *names: str) -> Iterator[Any]:
    return zip(columns.keys, *(getattr(columns, name) for name in names), strict=True)
