"""Read the rows of a compiled OPF by their structure, whatever an edit has made of them."""

from collections.abc import Iterable
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from scipy.sparse import csr_array

from aaopf.dispatch.opf import Opf
from aaopf.interface import commitment as names
from aaopf.interface import table
from aaopf.solvers.program import Program
from aaopf.study.blocks import Flags, Floats, Ints

RowKey = tuple[str, Any]  # tells a row in one instance of the OPF from those in another
COSTS = (table.PIECEWISE_COST, table.STORAGE_GIVEN, table.STORAGE_DEVIATION)


class Rows:
    """The objective, which is row 0, and the constraints.

    A row is a *device's own* if it is linear in one output of a unit, a battery or a curtailable
    source, and holds no other variable but a cost or a slack. The master states such limits itself.
    """

    def __init__(self, opf: Opf, slacks: Flags) -> None:
        program, count = opf.program, len(opf.program.constraints)
        self.keys = _keys(opf)
        self.structure = structure = csr_array(program.functions.structure())[:count]

        def has(some: Ints) -> Flags:
            return np.diff(structure[:, some].indptr) > 0

        self.slacks, others = slacks, ~slacks
        others[0] = others[program.parameters] = others[columns(opf, COSTS)] = False
        lowest, highest = _ends(structure[:, others], _devices(opf)[others])
        is_own = (lowest == highest) & (lowest >= 0)
        is_own[0] = is_own[[row for row in program.functions.curved_rows if row < count]] = False
        self.has_reserve = has(opf.columns(names.RESERVE))
        self.has_cost = has(columns(opf, COSTS))
        is_own &= ~has(program.parameters) | has(opf.columns(table.CURTAILMENT))
        is_own &= ~(self.has_cost & has(opf.columns(table.QG)))
        self.device: Ints = np.where(is_own, lowest, -1)  # a column, or -1 for a row that couples


_rows = WeakKeyDictionary[Any, Rows]()


def rows_of(opf: Opf, plain: Opf | None = None) -> Rows:
    """With `plain`, the variables that it lacks are slacks."""
    if opf.compiled not in _rows:
        slacks = np.zeros(len(opf.program.leaves), bool)
        if plain:
            model, leaves = plain.compiled.model, opf.program.leaves
            slacks[opf.program.variables] = [
                model.component(leaves[k].parent_component().name) is None
                for k in opf.program.variables
            ]
        _rows[opf.compiled] = Rows(opf, slacks)
    return _rows[opf.compiled]


def _keys(opf: Opf) -> tuple[RowKey, ...]:
    """A balance goes by its bus, however it is stated. Any other row goes by its component."""
    rows = opf.program.constraints[1:]
    keys: list[RowKey] = [("", None), *((x.parent_component().name, x.index()) for x in rows)]
    for mismatch, own in zip(
        (table.P_MISMATCH, table.Q_MISMATCH), opf.compiled.balances, strict=True
    ):
        read = ((x.key, row) for row, x in opf.program.readings.items() if x.name == mismatch)
        for bus, row in (*zip(opf.study.buses.keys, own.tolist(), strict=True), *read):
            if row >= 0:
                keys[row] = mismatch, bus
    return tuple(keys)


def feeding(opf: Opf) -> Ints:
    """The generator of each source that the OPF may curtail, or 0."""
    generator = opf.study.sources.by_key("source_generator")
    return np.array([generator[s] for s in table.CURTAILMENT.members(opf.compiled.model)], int)


def _devices(opf: Opf) -> Ints:
    """For a device's column that column, or the first of its unit's sources; for any other -1."""
    devices = np.full(len(opf.program.lower), -1)
    outputs = columns(opf, (table.PG, table.QG, table.STORAGE_P))
    devices[outputs], first = outputs, dict[int, int]()
    for column, gen in zip(opf.columns(table.CURTAILMENT), feeding(opf), strict=True):
        devices[column] = first.setdefault(gen, column) if gen else column
    return devices


def _ends(structure: Any, numbers: Ints) -> tuple[Ints, Ints]:
    """The least and the greatest of these numbers among each row's columns."""
    rows, places = structure.nonzero()
    least, greatest = np.full((2, structure.shape[0]), [[np.iinfo(int).max], [-1]])
    np.minimum.at(least, rows, numbers[places])
    np.maximum.at(greatest, rows, numbers[places])
    return least, greatest


def columns(opf: Opf, variables: Iterable[str]) -> Ints:
    return np.concatenate([opf.columns(name) for name in variables])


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


def unheld(opf: Opf) -> Program:
    """The program in the OPF's state, with every bound and row as the model states it."""
    assert opf.instance is opf.compiled.model  # which now holds the data of this state
    return opf.compiled.program.reread()
