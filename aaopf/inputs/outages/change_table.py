"""Read an outage list that is a MATPOWER change table, as `apply_changes` takes it."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from aaopf.errors import InputError
from aaopf.files.cells import Place
from aaopf.inputs.formats.matlab.interpreter import Unknown, interpret
from aaopf.inputs.formats.matlab.library import INDEX_FUNCTIONS
from aaopf.inputs.formats.matlab.tokens import MatlabError
from aaopf.inputs.outages.elements import Elements, Listing
from aaopf.study.details import Element

_CODE = {name: code for function in INDEX_FUNCTIONS.values() for name, code in function.items()}
_STATUS_OF = {
    (_CODE["CT_TBRCH"], _CODE["BR_STATUS"]): "branch",
    (_CODE["CT_TGEN"], _CODE["GEN_STATUS"]): "generator",
}
_TO_ZERO = ((_CODE["CT_REP"], 0), (_CODE["CT_REL"], 0), (_CODE["CT_ADD"], -1))


def read_change_table(text: str, path: Path, elements: Elements) -> Listing:
    try:
        workspace = interpret(text)
    except MatlabError as error:
        raise InputError.at(path, error.line, str(error)) from None
    tables = [name for name, value in workspace.variables.items() if _is_table(value)]
    name = (workspace.returned or (tables if len(tables) == 1 else ["chgtab"]))[0]
    table = workspace.variables.get(name)
    if isinstance(table, Unknown):
        raise InputError.at(path, table.error.line, str(table.error))
    if not isinstance(table, np.ndarray) or (table.size and not _is_table(table)):
        raise InputError(f"{path}: this is not a change table, which is a matrix of seven columns")
    listing, lines = Listing(Place(str(path))), workspace.row_lines.get(name)
    for row, (label, _, *change) in enumerate(table.tolist() if table.size else []):
        try:
            listing.entries.append((f"{label:.15g}", _taken_out(change, elements)))
        except ValueError as error:
            cause = str(error) if lines else f"row {row + 1}: {error}"
            raise InputError.at(path, lines[row] if lines else None, cause) from None
    return listing


def _is_table(value: object) -> bool:
    return isinstance(value, np.ndarray) and value.dtype.kind == "f" and value.shape[1:] == (7,)


def _taken_out(change: Sequence[float], elements: Elements) -> Element:
    table, row, column, how, value = change
    kind = next((kind for key, kind in _STATUS_OF.items() if key == (table, column)), None)
    if row < 1 or row % 1:
        raise ValueError(f"CT_ROW is {row:g}, but an outage is of one row, counted from 1")
    if kind is None or (how, value) not in _TO_ZERO:
        raise ValueError(
            "this change is not modelled. An outage sets a BR_STATUS or a GEN_STATUS to 0."
        )
    return elements.find(kind, f"{row:.0f}")
