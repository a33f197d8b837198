"""Data for a Pyomo model, in the shapes that a .dat file has.

The same blocks feed `create_instance` and the .dat writer, so a stage file holds exactly what the
run solved. None or an infinite value means "left out", which the models read as no limit.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product
from math import inf
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]
Key = Any  # a number, a string or a tuple of them
_LEFT_OUT = frozenset((inf, -inf, "", None))


@dataclass(frozen=True)
class Scalar:
    name: str
    value: float | str


@dataclass(frozen=True)
class Members:
    """A set, or with `index` one set of an indexed family."""

    name: str
    members: Sequence[Key]
    index: Key = None


@dataclass(frozen=True)
class Table:
    """Params over one set. With `defines`, the keys are that set's members."""

    keys: Sequence[Key]
    columns: Mapping[str, Sequence[Any]]
    defines: str | None = None
    default: Any = None  # of a single column, wherever it has no value


@dataclass(frozen=True)
class Grid:
    """A Param over two sets, whose default is zero."""

    name: str
    rows: Sequence[Key]
    columns: Sequence[Key]
    values: Floats


Block = Scalar | Members | Table | Grid


@dataclass(frozen=True)
class Origin:
    """Where data came from: for each name, the line of its statement (None) and of each key."""

    path: str = ""
    lines: Mapping[str, Mapping[str | None, int]] = field(default_factory=dict)
    paths: Mapping[str, str] = field(default_factory=dict)  # of the names from other files
    of_elements: Sequence[str] = ()  # Params by the case's elements, some outside their index
    given: Mapping[str, Any] = field(default_factory=dict)  # by --data and --set, for the summary


def is_left_out(value: object) -> bool:
    return value in _LEFT_OUT


def name_of(block: Block) -> str:
    """The component that a block fills; for a table, that of its first column."""
    return next(iter(block.columns)) if isinstance(block, Table) else block.name


def for_pyomo(blocks: Iterable[Block]) -> dict[str, dict[Key, Any]]:
    """What `create_instance` takes for one namespace. It has no place for defaults."""
    data: dict[str, dict[Key, Any]] = {}
    for block in blocks:
        match block:
            case Scalar(name, value):
                data[name] = {None: value}
            case Members(name, members, index):
                data.setdefault(name, {})[index] = list(members)
            case Table(keys, columns, defines):
                if defines:
                    data[defines] = {None: list(keys)}
                for name, column in columns.items():
                    data[name] = cells = dict(zip(keys, column, strict=True))
                    if not _LEFT_OUT.isdisjoint(column):
                        data[name] = {k: x for k, x in cells.items() if x not in _LEFT_OUT}
            case Grid(name, rows, columns, values):
                data[name] = dict(zip(product(rows, columns), values.ravel().tolist(), strict=True))
    return data
