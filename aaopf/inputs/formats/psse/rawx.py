"""Read the records of a .rawx file, which is JSON with a table for each section."""

import json
from pathlib import Path
from typing import Any

from aaopf.errors import InputError
from aaopf.files.text import quoted, some
from aaopf.inputs.formats.psse.layouts import FURTHER_LINES, LABELS, REVISIONS, TITLES, layout
from aaopf.inputs.formats.psse.records import Document

_SETTINGS = ("general", "gauss", "newton", "adjust", "tysl", "solver", "rating")
_MULTI_TERMINAL_PARTS = ("ntermdcconv", "ntermdcbus", "ntermdclink")


def parse_rawx(text: str, path: Path) -> Document:
    document = Document(path)
    for section, table in _network(text, path).items():
        if section in (*LABELS, *_SETTINGS, *_MULTI_TERMINAL_PARTS):
            continue
        names, rows = _table(table, f"{path}: the table {quoted(section)}")
        if section in TITLES:
            for row in rows:
                document.add(section, 0, dict(zip(names, map(_written, row), strict=False)))
            if rows:
                _check_names(document, section, names)
        elif rows:
            document.omissions.append(f"the {len(rows)} rows of the table {quoted(section)}")
    if not document["caseid"]:
        raise InputError(f"{path}: it has no table `caseid`")
    if (revision := document["caseid"][0].whole("rev", REVISIONS[-1])) > REVISIONS[-1]:
        raise InputError(f"{path}: revision {revision} is not read. Save the case in revision 35.")
    return document


def _network(text: str, path: Path) -> dict[str, Any]:
    def distinct(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        content: dict[str, Any] = {}
        for key, value in pairs:
            if key.lower() in content:
                raise InputError(f"{path}: it holds {quoted(key)} twice")
            content[key.lower()] = value
        return content

    try:
        content = json.loads(text, strict=False, parse_int=str, object_pairs_hook=distinct)
    except json.JSONDecodeError as error:
        raise InputError.at(path, error.lineno, f"this is not JSON: {error.msg}") from None
    except RecursionError:
        raise InputError(f"{path}: its brackets nest too deeply") from None
    if not isinstance(content.get("network"), dict):
        raise InputError(f"{path}: this is not a PSS/E case: it has no `network`")
    return content["network"]


def _table(table: Any, where: str) -> tuple[list[str], list[list[Any]]]:
    names, rows = (table.get("fields"), table.get("data", [])) if type(table) is dict else (0, 0)
    if not (isinstance(names, list) and isinstance(rows, list)):
        raise InputError(f"{where} needs the lists `fields` and `data`")
    if rows and not isinstance(rows[0], list):  # a table of one row may stand without brackets
        rows = [rows]
    names = _with_ratings([str(name).lower() for name in names], rows)
    for number, row in enumerate(rows, 1):
        if not isinstance(row, list) or len(row) > len(names):
            raise InputError(f"{where} has {len(names)} fields, which row {number} does not fit")
    return names, [row for row in rows if row]


def _with_ratings(names: list[str], rows: list[Any]) -> list[str]:
    """Some files title a switch's three or twelve ratings with the one field `rsetnam`."""
    count = max((len(row) for row in rows if isinstance(row, list)), default=0) - len(names) + 1
    if "rsetnam" not in names or count not in (3, 12):
        return names
    at = names.index("rsetnam")
    return [*names[:at], *(f"rate{k}" for k in range(1, count + 1)), *names[at + 1 :]]


def _written(value: Any) -> str:
    return "" if value is None else f"'{value}'"


def _check_names(document: Document, section: str, names: list[str]) -> None:
    """A misnamed field would otherwise take its default in silence."""
    lines = ((section, ""), *FURTHER_LINES.get(section, ()))
    known = [name for kind, suffix in lines for name in layout(kind, REVISIONS[-1], suffix)]
    known += ["rsetnam"] * (section == "subswd")  # no rating within a substation is used
    unknown = [quoted(name) for name in names if name not in (*known, "isub", "title1", "title2")]
    if unknown and not set(known) <= set(names):
        cause = f"the {TITLES[section]} table lacks some fields, and has the unknown"
        document.warnings.append(f"{cause} {some(unknown)}, which are not read")
