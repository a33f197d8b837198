"""Read an outage list that is a MATPOWER change table, as `apply_changes` takes it."""

from collections.abc import Sequence
from math import isfinite
from pathlib import Path

import numpy as np

from aaopf.errors import InputError
from aaopf.files.cells import Place
from aaopf.inputs.formats.matlab.interpreter import Unknown, interpret
from aaopf.inputs.formats.matlab.library import INDEX_FUNCTIONS
from aaopf.inputs.formats.matlab.tokens import MatlabError
from aaopf.inputs.outages.elements import Elements, Entry, Listing
from aaopf.inputs.outages.loads import NotModelledError
from aaopf.study import Study

_CODE = {name: code for function in INDEX_FUNCTIONS.values() for name, code in function.items()}
_STATUS_OF = {
    (_CODE["CT_TBRCH"], _CODE["BR_STATUS"]): "branch",
    (_CODE["CT_TGEN"], _CODE["GEN_STATUS"]): "generator",
}
_TO_ZERO = ((_CODE["CT_REP"], 0), (_CODE["CT_REL"], 0), (_CODE["CT_ADD"], -1))
_OF_BUSES = (_CODE["CT_TBUS"], _CODE["CT_TAREABUS"])
_OF_LOADS = (_CODE["CT_TLOAD"], _CODE["CT_TAREALOAD"])
_BY_AREA = (_CODE["CT_TAREABUS"], _CODE["CT_TAREALOAD"])
_LOAD_COLUMNS = {_CODE["PD"]: "p_load", _CODE["QD"]: "q_load"}
_FIXED_LOADS = (_CODE["CT_LOAD_FIX_PQ"], _CODE["CT_LOAD_FIX_P"])
_ALL_LOADS = (_CODE["CT_LOAD_ALL_PQ"], _CODE["CT_LOAD_ALL_P"])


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
    for row, (number, _, *change) in enumerate(table.tolist() if table.size else []):
        label, line = f"{number:.15g}", lines[row] if lines else None
        where = "" if lines else f"row {row + 1}: "
        try:
            listing.entries += [(label, each) for each in _entries(change, elements)]
        except NotModelledError as error:
            listing.leave_out(label, line, where + str(error))
        except ValueError as error:
            raise InputError.at(path, line, where + str(error)) from None
    return listing


def _is_table(value: object) -> bool:
    return isinstance(value, np.ndarray) and value.dtype.kind == "f" and value.shape[1:] == (7,)


def _entries(change: Sequence[float], elements: Elements) -> Sequence[Entry]:
    if not all(map(isfinite, change[:-1])) or any(number % 1 for number in change[:-1]):
        raise ValueError("CT_TABLE, CT_ROW, CT_COL and CT_CHGTYPE must be whole numbers")
    table, row, column, how = map(int, change[:-1])
    value, study = change[-1], elements.study
    if row < 0:
        raise ValueError(f"CT_ROW is {row}, but rows count from 1")
    if (table, column) in _STATUS_OF and (how, value) in _TO_ZERO and row:
        return [elements.find(_STATUS_OF[table, column], str(row))]
    changes = {
        _CODE["CT_REP"]: (0, value),
        _CODE["CT_REL"]: (value, 0),
        _CODE["CT_ADD"]: (1, value),
    }
    if how not in changes:
        raise ValueError(f"CT_CHGTYPE is {how}, but must be CT_REP, CT_REL or CT_ADD")
    if table in _OF_BUSES and column in _LOAD_COLUMNS and isfinite(value):
        buses = _buses(study, row, table in _BY_AREA)
        return elements.loads.change(buses, _LOAD_COLUMNS[column], *changes[how])
    if table in _OF_LOADS and abs(column) in (*_FIXED_LOADS, *_ALL_LOADS) and isfinite(value):
        buses, units = _buses(study, row, table in _BY_AREA), study.generators
        boxes = zip(units.gen_bus, units.in_service, units.p_min, units.p_max, strict=True)
        dispatchable = {bus for bus, on, low, high in boxes if on and low < 0 == high}
        if abs(column) in _ALL_LOADS and dispatchable.intersection(buses):
            raise NotModelledError("a change of dispatchable load is not modelled")
        with_reactive = abs(column) in (_FIXED_LOADS[0], _ALL_LOADS[0])
        return elements.loads.change_total(buses, *changes[how], with_reactive)
    raise NotModelledError(
        "this change is not modelled: an outage sets one BR_STATUS or GEN_STATUS to 0, or "
        "changes a load"
    )


def _buses(study: Study, row: int, is_area: bool) -> Sequence[int]:
    """Those of an area, the one in a row of the bus matrix, or all for row 0."""
    if is_area:
        if buses := [bus for bus, area in study.buses.by_key("bus_area").items() if area == row]:
            return buses
        raise ValueError(f"the case has no area {row}")
    if not row:
        return study.buses.keys
    if study.isolated and not study.details.bus_rows:
        raise NotModelledError("a .dat study with isolated buses does not keep its buses' rows")
    if row > len(numbers := study.details.bus_rows or study.buses.keys):
        raise ValueError(f"the bus matrix has no row {row}")
    return [numbers[row - 1]]
