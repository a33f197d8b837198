"""Read a results folder back."""

import csv
import io
import json
import re
from collections.abc import Sequence
from contextlib import suppress
from math import nan
from pathlib import Path
from typing import Any

from aaopf.errors import InputError
from aaopf.files import manifest
from aaopf.outputs.columns import Columns
from aaopf.study import FORMAT
from aaopf.study.spreadsheet import SCENARIO_FIELDS, as_text

# What a column holds goes by its name, so that a source named 007 or NA stays as it was.
_TEXT = re.compile(
    r"(\w+_)?name|source|group|symbol|time|version|message|solver|component|outage|cause|place"
    r"|case|formulation|options"
)
_LABELS = re.compile(
    r"(\w+_)?(bus|scenario)|element|index|generator|branch|dc_line|inside|iterations|hour|periods"
    r"|area"
)
_WHOLE = re.compile(r"0|-?[1-9][0-9]{0,17}")
# In these tables, the user names the columns after so many. Those hold numbers of this kind.
_NAMED_BY_USER = {
    "scenarios": (len(SCENARIO_FIELDS), "mw"),
    "commitment": (1, "index"),
    "first_commitment": (1, "index"),
}
# For a folder that was copied without its manifest.
_USUAL = (
    "intervals.csv", "scenarios.csv", "drivers.csv", "limits.csv", "comparison.csv", "buses.csv",
    "generators.csv", "branches.csv", "dc_lines.csv", "curtailment.csv", "tracked.csv",
    "solution.csv", "forms.csv", "solvers.csv", "solvers.trc", "periods.csv",
    "outcomes.csv", "ramps.csv", "commitment.csv", "first_commitment.csv", "ranges.csv",
    "outages.csv", "schedule.csv", "binding_ramps.csv", "source_totals.csv", "backtest_days.csv",
    "backtest_hours.csv", "backtest_misses.csv", "reserves.csv", "reserve_units.csv", "sweep.csv",
    "policy.csv", "proven.csv",
    "marginals.csv", "affine.csv", "report.html", "stages/*.dat",
)  # fmt: skip


def read_folder(
    folder: Path, job: str | None
) -> tuple[dict[str, Any], dict[str, Columns], dict[str, bytes]]:
    """A command's summary, its tables, and the content of each of its files but the summary."""
    paths = _files_of(folder, job)
    try:
        files = {name: path.read_bytes() for name, path in paths.items()}
    except OSError as error:
        raise InputError(f"{error.filename}: cannot read: {error.strerror}") from error
    summary = _summary(paths[manifest.SUMMARY], files.pop(manifest.SUMMARY))
    tables = {
        name.removesuffix(".csv"): _table(paths[name], Path(name).stem, content)
        for name, content in files.items()
        if name.endswith(".csv")
    }
    return summary, tables, files


def _files_of(folder: Path, job: str | None) -> dict[str, Path]:
    owners, first = manifest.read(folder), manifest.job_of(folder)
    if first not in owners:
        found = (path for pattern in (manifest.SUMMARY, *_USUAL) for path in folder.glob(pattern))
        owners[first] = dict.fromkeys((p.relative_to(folder).as_posix() for p in found), "")
    job = job or first
    paths = {manifest.unmarked(name, job): folder / name for name in owners.get(job, ())}
    paths = {name: path for name, path in paths.items() if path.is_file()}
    if manifest.SUMMARY not in paths:
        held = [name for name, files in owners.items() if files and name != job]
        hint = f" It has results of {' and '.join(held)}: name one as `job`." if held else ""
        cause = f"no {manifest.SUMMARY} is there" if folder.is_dir() else "no such folder"
        raise InputError(f"{folder}: {cause}{f' for {job}' * bool(held)}.{hint}")
    return paths


def _summary(path: Path, content: bytes) -> dict[str, Any]:
    try:
        summary = json.loads(content)
    except ValueError as error:
        raise InputError.at(path, getattr(error, "lineno", None), "this is not JSON") from error
    if not (isinstance(summary, dict) and {"job", "status", "seconds"} <= summary.keys()):
        raise InputError(f"{path}: this is not a summary that aaopf wrote")
    if summary.get("format", FORMAT) not in range(1, FORMAT + 1):
        raise InputError(f"{path}: format {summary['format']} needs a later version of aaopf")
    return summary


def _table(path: Path, name: str, content: bytes) -> Columns:
    reader = csv.reader(io.StringIO(content.decode("utf-8-sig", "replace"), newline=""))
    try:
        header, rows = next(reader, []), []
        for row in filter(None, reader):
            if len(row) != len(header):
                raise csv.Error(f"it has {len(row)} cells, and the header {len(header)}")
            rows.append(row)
    except csv.Error as error:
        raise InputError.at(path, reader.line_num, str(error)) from error
    fixed, later = _NAMED_BY_USER.get(name, (len(header), ""))
    return {
        _unescaped(column): _column(column if k < fixed else later, [row[k] for row in rows])
        for k, column in enumerate(header)
    }


def _column(name: str, cells: Sequence[str]) -> list[Any]:
    if _LABELS.fullmatch(name):
        return [int(cell) if _WHOLE.fullmatch(cell) else _unescaped(cell) or None for cell in cells]
    if not _TEXT.fullmatch(name):
        with suppress(ValueError):
            return [float(cell) if cell else nan for cell in cells]
    return [_unescaped(cell) or None for cell in cells]


def _unescaped(cell: str) -> str:
    return cell[1:] if cell and as_text(cell[1:]) == cell else cell
