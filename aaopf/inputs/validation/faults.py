"""A failed check of a study, and the name of the element at fault."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from aaopf.files.text import quoted
from aaopf.study import Columns, Study
from aaopf.study.blocks import Key

Findings = Iterator[tuple[str, Key, str | None, str]]  # the fields of a Fault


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
    columns = getattr(study, table)
    if table in ("sources", "groups", "storage") and (name := columns.name_of.get(key)):
        return f"{columns.NOUN} {quoted(name)}"
    if table == "branches":
        first, second = (columns.by_key(end)[key] for end in ("from_bus", "to_bus"))
        return columns.label(key, f"bus {first} to {second}")
    return columns.label(key)


def rows(columns: Columns, *names: str) -> Iterator[Any]:
    return zip(columns.keys, *(getattr(columns, name) for name in names), strict=True)
