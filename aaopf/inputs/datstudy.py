"""Make a study, or the data of one stage, from a .dat file."""

from dataclasses import fields
from math import inf
from pathlib import Path
from typing import Any

from aaopf.formulations import Formulations
from aaopf.inputs import limits
from aaopf.inputs.datfile import DatFile, read_dat
from aaopf.inputs.text import quoted
from aaopf.inputs.validation import find_fault
from aaopf.modeldata import Block, Members, Origin, Scalar, Table, name_of
from aaopf.study import FORMAT, LEFT_OUT, TABLES, Columns, Study

_SCALARS = ("format", "base_mva", "flow_limit", "REFERENCE_BUSES")
_OWN = {*_SCALARS, *(name for kind in TABLES.values() for name in (kind.SET, *kind.names()))}


def read_dat_study(path: Path, formulations: Formulations) -> Study:
    dat = read_dat(path, formulations.model_with)
    if (version := dat.values.get("format", {}).get(None, FORMAT)) not in (1, FORMAT):
        cause = f"this is format {version}, and this aaopf reads format {FORMAT}. Upgrade aaopf."
        raise dat.error("format", None, cause)
    for name in (*_SCALARS[1:], "BUSES", "CASE_GENERATORS"):
        if None not in dat.values.get(name, {}):
            raise dat.error(None, None, f"this is not a study: it has no {name}")
    base_mva, flow_limit, references = (dat.values[name][None] for name in _SCALARS[1:])
    if type(base_mva) not in (int, float) or not 0 < base_mva < inf:
        raise dat.error("base_mva", None, "base_mva must be a positive number")
    if flow_limit not in ("power", "current"):
        raise dat.error("flow_limit", None, "flow_limit must be power or current")
    limits.require_within(len(dat.values["BUSES"][None]), limits.BUSES, "buses", path)
    tables: dict[str, Any] = {name: _columns(dat, kind) for name, kind in TABLES.items()}
    limits.require_within(len(tables["sources"]), limits.SOURCES, "sources", path)
    extras = [block for block in blocks_of(dat) if name_of(block) not in _OWN]
    derived = _worked_out_by_a_study({name_of(block) for block in extras})
    extras = [block for block in extras if name_of(block) not in derived]
    study = Study(
        path.stem,
        base_mva,
        flow_limit,
        references,
        **tables,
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
    return study


def _worked_out_by_a_study(names: set[str]) -> list[str]:
    """Those of the names that the bundled models declare, less the LP's one setting."""
    bundled = Formulations.read()
    return sorted(name for name in names - {"tolerance"} if bundled.model_with(name) is not None)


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
        if column.name in kind.optional():
            continue
        name, given = column.name, dat.values.get(column.name, {})
        for key in given.keys() - members:
            raise dat.error(name, key, f"{name} is given for {quoted(key)}, not in {kind.SET}")
        default = dat.defaults.get(name, LEFT_OUT.get(name))
        columns.append([_entry(dat, column, key, given.get(key, default)) for key in keys])
    return kind(keys, *columns)


def _entry(dat: DatFile, column: Any, key: Any, value: Any) -> Any:
    name, (wanted,) = column.name, column.type.__args__
    wanted = getattr(wanted, "__args__", [wanted])[0]
    if value is None:
        raise dat.error(name, key, f"{name} has no value for {quoted(key)}")
    if name == "source_name" and value == "":
        return f"source{key}"
    if wanted is not str and (type(value) not in (int, float) or (wanted is int and value % 1)):
        kind = "a whole number" if wanted is int else "a number"
        raise dat.error(name, key, f"{name} of {quoted(key)} is {quoted(value)}, not {kind}")
    return wanted(value)
