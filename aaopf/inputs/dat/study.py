"""Make a study, or the data of one stage, from a .dat file."""

import re
from dataclasses import fields, replace
from math import inf
from pathlib import Path
from typing import Any

from aaopf.errors import InputError
from aaopf.files import limits
from aaopf.files.text import quoted, read_text
from aaopf.inputs.dat.indices import is_by_elements
from aaopf.inputs.dat.names import OWN, SCALARS, Names
from aaopf.inputs.dat.statements import DatFile, read_dat
from aaopf.inputs.formats.start_angles import with_shifted_start
from aaopf.inputs.validation import find_fault
from aaopf.interface.models import Models
from aaopf.study import FORMAT, LEFT_OUT, SETTINGS, TABLES, Columns, Study
from aaopf.study.blocks import Block, Members, Origin, Scalar, Table, name_of

_FORMAT = re.compile(r"^\s*param\s+format\s*:=\s*(\d+)\s*;", re.MULTILINE)


def read_dat_study(path: Path, models: Models) -> Study:
    names = Names(models)
    dat = _read(path, names)
    for name in (*SCALARS[1:], "BUSES", "CASE_GENERATORS"):
        if None not in dat.values.get(name, {}):
            raise dat.error(None, None, f"this is not a study: it has no {name}")
    base_mva, flow_limit, references = (dat.values[name][None] for name in SCALARS[1:])
    if type(base_mva) not in (int, float) or not 0 < base_mva < inf:
        raise dat.error("base_mva", None, "base_mva must be a positive number")
    if flow_limit not in ("power", "current"):
        raise dat.error("flow_limit", None, "flow_limit must be power or current")
    limits.require_within(len(dat.values["BUSES"][None]), limits.BUSES, "buses", path)
    owners = {name: names.owner(name) for name in dat.values}
    extras = [block for block in blocks_of(dat) if owners[name_of(block)] == "user"]
    for name in names.users(OWN & dat.values.keys()):
        del dat.values[name]
        dat.defaults.pop(name, None)
    parts: dict[str, Any] = {name: _columns(dat, kind) for name, kind in TABLES.items()}
    parts |= {name: _setting(dat, name) for name in SETTINGS}
    limits.require_within(len(parts["sources"]), limits.SOURCES, "sources", path)
    derived = sorted(name for name, owner in owners.items() if owner == "study")
    study = Study(
        path.stem,
        base_mva,
        flow_limit,
        references,
        **parts,
        extras=extras,
        origin=origin_of(dat, extras),
    )
    if derived:
        study = study.warn(
            f"{path}: a study works out {', '.join(derived)} itself, and ignores the values here. "
            "`aaopf solve` takes a stage file as it stands."
        )
    if fault := find_fault(study):
        raise dat.error(fault.column or TABLES[fault.table].SET, fault.key, fault.cause)
    indexed = [name_of(block) for block in extras if isinstance(block, Table)]
    known = [name for name in indexed if is_by_elements(names, name, dat.values[name], study)]
    return with_shifted_start(replace(study, origin=replace(study.origin, of_elements=known)))


def _read(path: Path, names: Names) -> DatFile:
    try:
        dat = read_dat(path, names.model_with)
    except InputError:  # a later format has names that no model here declares
        stated = _FORMAT.search(read_text(path, limits.CASE_BYTES))
        if stated and float(stated[1]) > FORMAT:
            raise InputError(f"{path}: {_too_new(stated[1])}") from None
        raise
    if (version := dat.values.get("format", {}).get(None, FORMAT)) not in range(1, FORMAT + 1):
        raise dat.error("format", None, _too_new(version))
    return dat


def _too_new(version: object) -> str:
    return f"this is format {version}, and this aaopf reads up to format {FORMAT}. Upgrade aaopf."


def _setting(dat: DatFile, name: str) -> Any:
    value = dat.values.get(name, {}).get(None, SETTINGS[name])
    if isinstance(SETTINGS[name], str):
        return value if name == "emergency_rating" else str(value)
    if type(value) not in (int, float):
        raise dat.error(name, None, f"{name} is {quoted(value)}, not a number")
    return value


def blocks_of(dat: DatFile) -> list[Block]:
    """All of the file's data, one name a block."""
    blocks: list[Block] = []
    for name, values in dat.values.items():
        if name in dat.sets:
            blocks += [Members(name, members, index) for index, members in values.items()]
        elif None in values:
            blocks.append(Scalar(name, values[None]))
        elif values or name in dat.defaults:
            column = {name: list(values.values())}
            blocks.append(Table(list(values), column, default=dat.defaults.get(name)))
    return blocks


def origin_of(dat: DatFile, blocks: list[Block]) -> Origin:
    lines: dict[str, dict[str | None, int]] = {}
    for name in map(name_of, blocks):
        lines[name] = {str(key): line for key, line in dat.entry_lines.get(name, {}).items()}
        lines[name][None] = dat.statement_lines.get(name, 0)
    return Origin(str(dat.path), lines)


def _columns(dat: DatFile, kind: type[Columns]) -> Columns:
    keys = dat.values.get(kind.SET, {}).get(None, [])
    for key in keys:
        first = key[0] if kind.DIMEN > 1 and type(key) is tuple and len(key) == kind.DIMEN else key
        if type(first) is not int or (kind.DIMEN > 1) == (first is key):
            raise dat.error(kind.SET, key, f"{quoted(key)} cannot be a member of {kind.SET}")
    columns, members = [], set(keys)
    for column in fields(kind)[1:]:
        name, given = column.name, dat.values.get(column.name, {})
        for key in given.keys() - members:
            raise dat.error(name, key, f"{name} is given for {quoted(key)}, not in {kind.SET}")
        default = dat.defaults.get(name, LEFT_OUT.get(name))
        (wanted,) = column.type.__args__  # type: ignore[union-attr]
        wanted = getattr(wanted, "__args__", [wanted])[0]
        columns.append([_entry(dat, name, wanted, key, given.get(key, default)) for key in keys])
    return kind(keys, *columns)


def _entry(dat: DatFile, name: str, wanted: type, key: Any, value: Any) -> Any:
    if value is None and name in LEFT_OUT:
        return None
    if value is None:
        raise dat.error(name, key, f"{name} has no value for {quoted(key)}")
    if name in ("source_name", "group_name") and value == "":
        return f"{name.removesuffix('_name')}{key}"
    if wanted is not str and (type(value) not in (int, float) or (wanted is int and value % 1)):
        kind = "a whole number" if wanted is int else "a number"
        raise dat.error(name, key, f"{name} of {quoted(key)} is {quoted(value)}, not {kind}")
    return wanted(value)
