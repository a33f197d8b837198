"""One of a case's matrices, with columns by MATPOWER's names."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from aaopf.errors import InputError
from aaopf.files.text import some
from aaopf.inputs.formats.casefile import CaseStruct
from aaopf.inputs.formats.matlab.library import DC_LINE_COLUMNS, INDEX_FUNCTIONS
from aaopf.study.blocks import Flags, Floats

# The columns of each matrix, and how many of them a case must give.
_LAYOUTS = {
    "bus": (INDEX_FUNCTIONS["idx_bus"], 13),
    "gen": (INDEX_FUNCTIONS["idx_gen"], 10),
    "branch": (INDEX_FUNCTIONS["idx_brch"], 11),
    "gencost": (INDEX_FUNCTIONS["idx_cost"], 4),
    "dcline": (DC_LINE_COLUMNS, 17),
    "dclinecost": (INDEX_FUNCTIONS["idx_cost"], 4),
}


class Matrix:
    """A matrix that the case lacks has no rows, and a column that it lacks holds zeros."""

    def __init__(self, case: CaseStruct, name: str) -> None:
        self.case, self.name = case, name
        self._columns, least = _LAYOUTS[name]
        values = case.get(name) if name in case.fields else np.zeros((0, 0))
        if not isinstance(values, np.ndarray) or values.dtype.kind not in "bf" or values.ndim != 2:
            raise InputError(f"{case.path}: `{name}` is not a matrix of real numbers")
        if values.size and values.shape[1] < least:
            raise self.error(0, f"`{name}` has {values.shape[1]} columns, but needs {least}")
        self.values: Floats = values.astype(float) if values.size else np.zeros((0, least))
        self.names = self.texts(f"{name}_name")
        self.ids = self.texts(f"{name}_id")  # of circuits and machines

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, name: str) -> Floats:
        column = self._columns[name] - 1
        return self.values[:, column] if column < self.width else np.zeros(len(self))

    @property
    def width(self) -> int:
        return int(self.values.shape[1])

    def keep_columns_to(self, last: str) -> None:
        self.values = self.values[:, : self._columns[last]]

    def texts(self, field: str) -> Any:
        """A text for each row, from the first column of a cell array. Any other field is blank."""
        cells = self.case.fields.get(field)
        if isinstance(cells, np.ndarray) and cells.dtype.kind in "OU" and cells.size:
            cells = cells[:, 0] if cells.ndim == 2 and len(cells) == len(self) else cells.ravel()
        if not isinstance(cells, np.ndarray | list | tuple) or np.size(cells) != len(self):
            cells = [""] * len(self)
        return np.array([" ".join(c.split()) if isinstance(c, str) else "" for c in cells], object)

    def numbers(self, field: str, otherwise: float) -> Floats:
        """A number for each row, from a field beside the matrix."""
        values = self.case.get(field)
        if values is None or not np.size(values):
            return np.full(len(self), otherwise, float)
        values = np.ravel(values)
        if values.dtype.kind not in "biuf" or len(values) != len(self):
            cause = f"`{field}` must hold one real number for each row of `{self.name}`"
            raise InputError(f"{self.case.path}: {cause}")
        return values.astype(float)

    def listed(self, rows: Flags | Sequence[int]) -> str:
        """Some of the rows for a message, each by its number and its name."""
        places = np.arange(len(self))[rows]
        keys = whole(self["BUS_I"][places] if self.name == "bus" else places + 1)
        pairs = zip(keys, self.names[places], strict=True)
        return some([f"{key} ({name})" if name else key for key, name in pairs])

    def error(self, row: int, cause: str) -> InputError:
        return self.case.error(self.name, row, cause)

    def refuse(self, wrong: Flags, column: str, cause: str) -> None:
        for row in np.flatnonzero(wrong)[:1]:
            what = f"{self.name} row {row + 1}: {column} is {self[column][row]:.10g}"
            raise self.error(row, f"{what}, {cause}")


def row_numbers(rows: Flags) -> list[int]:
    return whole(np.flatnonzero(rows) + 1)


def whole(numbers: Any) -> list[int]:
    return numbers.astype(np.int64).tolist()


def lists(rows: Flags, *columns: Floats) -> Any:
    return [_tidy(column[rows]).tolist() for column in columns]


def _tidy(values: Floats) -> Floats:
    """Drop the last-digit noise of a change to per unit, so that a .dat file shows 0.942."""
    with np.errstate(all="ignore"):
        short = np.round(values, 12)
        return np.where(abs(short - values) <= 4e-16 * abs(values), short, values)
