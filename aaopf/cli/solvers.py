"""What the console shows of `aaopf solvers`."""

from collections.abc import Iterator, Mapping
from typing import Any

from aaopf.cli.text import table, wrapped
from aaopf.outputs.columns import Columns, records
from aaopf.outputs.report.rows import plain

_LABELS = ("case", "formulation", "kind", "solver", "options", "status")
_FORMATS = {
    "objective": ".10g",
    "iterations": "d",
    "seconds": ".3g",
    "gap_pct": ".2f",
    "max_violation": ".0e",
    "largest_difference": ".3g",
    "unit": "",
    "where": "",
}


def describe_solvers(_: Mapping[str, Any], tables: Mapping[str, Columns]) -> Iterator[str]:
    columns, rows = tables["solvers"], records(tables["solvers"])
    if "status" not in columns:
        yield from table([*columns], [[*map(plain, row.values())] for row in rows], left=3)
        return
    varied = [name for name in _LABELS[:2] if len(set(columns[name])) > 1]
    labels = [*varied, *(name for name in _LABELS[2:] if any(columns[name]))]
    shown = [*labels, *(name for name in _FORMATS if any(x is not None for x in columns[name]))]
    cells = [
        ["" if row[name] is None else format(row[name], _FORMATS.get(name, "")) for name in shown]
        for row in rows
    ]
    yield from table(shown, cells, left=len(labels))
    for row in rows:
        if row["message"]:
            subject = " ".join(filter(None, (row[name] for name in (*varied, "solver", "options"))))
            yield from ("", *wrapped(f"{subject}: {row['message']}"))
