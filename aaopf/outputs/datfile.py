"""Write model data as a .dat file that plain Pyomo loads."""

import re
from collections.abc import Iterable, Iterator, Sequence
from math import isfinite
from typing import Any

from aaopf.study.blocks import Block, Grid, Key, Members, Scalar, Table, is_left_out

_BARE = re.compile(r"[A-Za-z]\w*", re.ASCII)
_RESERVED = re.compile(
    "data|set|param|end|store|load|table|include|namespace|default|true|false|tr", re.IGNORECASE
)


def dat_lines(blocks: Iterable[Block], heading: str) -> Iterator[str]:
    for line in heading.splitlines():
        yield f"# {line}".rstrip() + "\n"
    for block in blocks:
        yield "\n"
        match block:
            case Scalar(name, value):
                yield f"param {name} := {_word(value)} ;\n"
            case Members(name, members, index):
                family = "" if index is None else f"[{_words(index, ',')}]"
                yield f"set {name}{family} := {' '.join(map(_member, members))} ;\n"
            case Table() if block.keys or block.default is not None:
                yield from _table(block)
            case Grid(name, rows, columns, values) if values.size:
                yield f"param {name} : {' '.join(map(_word, columns))} :=\n"
                for key, row in zip(rows, values, strict=True):
                    yield f"{_word(key)} {' '.join(map(repr, row.tolist()))}\n"
                yield ";\n"


def _table(table: Table) -> Iterator[str]:
    names = " ".join(table.columns)
    if table.defines:
        yield f"param : {table.defines} : {names} :=\n"
    elif table.default is not None:  # Pyomo refuses a default alone, but takes an empty template
        yield f"param {names} default {_word(table.default)} :={'' if table.keys else ' [*]'}\n"
    else:
        yield f"param : {names} :=\n" if len(table.columns) > 1 else f"param {names} :=\n"
    for key, *cells in zip(table.keys, *map(_column, table.columns.values()), strict=True):
        if table.defines or cells != ["."]:
            yield f"{_words(key)} {' '.join(cells)}\n"
    yield ";\n"


def _column(values: Sequence[Any]) -> Iterable[str]:
    if set(map(type, values)) <= {int, float} and isfinite(sum(values)):
        return [text.removesuffix(".0") for text in map(repr, values)]
    return ["." if is_left_out(value) else _word(value) for value in values]


def _member(key: Key) -> str:
    return f"({', '.join(map(_word, key))})" if isinstance(key, tuple) else _word(key)


def _words(key: Key, between: str = " ") -> str:
    return between.join(map(_word, key)) if isinstance(key, tuple) else _word(key)


def _word(value: Any) -> str:
    if not isinstance(value, str):
        return repr(value).removesuffix(".0")
    if _BARE.fullmatch(value) and not _RESERVED.fullmatch(value):
        return value
    return '"' + value.replace('"', '""') + '"'
