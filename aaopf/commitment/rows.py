"""Read the rows of a compiled OPF by name, whatever an edit has made of them."""

from collections.abc import Iterable
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from aaopf.dispatch.opf import Opf
from aaopf.solvers.program import Program
from aaopf.study.blocks import Floats, Ints

RowKey = tuple[str, Any]  # a constraint's name, and an index
_keys = WeakKeyDictionary[Any, tuple[RowKey, ...]]()


def row_keys(opf: Opf) -> tuple[RowKey, ...]:
    """Of the objective and each constraint."""
    if opf.compiled not in _keys:
        rows = opf.program.constraints[1:]
        _keys[opf.compiled] = ("", None), *((c.parent_component().name, c.index()) for c in rows)
    return _keys[opf.compiled]


def columns(opf: Opf, names: Iterable[str]) -> Ints:
    return np.concatenate([opf.columns(name) for name in names])


def margins(program: Program, z: Floats) -> Floats:
    """Each constraint's value less its lower limit, and less its upper. Row 0 is the objective."""
    values = program.functions.values(z)
    with np.errstate(invalid="ignore"):
        found = values - np.array([program.row_lower, program.row_upper])
    found[:, 0] = values[0]
    return np.nan_to_num(found[:, : len(program.constraints)], posinf=0, neginf=0)


def gradient(program: Program, z: Floats, weights: Floats) -> Floats:
    """Of a weighted sum of the first rows, by the model's own variables."""
    full = np.zeros(len(program.row_lower))
    full[: len(weights)] = weights
    found = program.functions.gradient(z, full)
    if found[program.lifted].any():
        full[program.definitions] = found[program.lifted]
        found = program.functions.gradient(z, full)
    return np.nan_to_num(found)
