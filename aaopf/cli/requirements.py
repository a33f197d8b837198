"""What the commands print of reserve requirements."""

from collections.abc import Iterator, Mapping
from math import isfinite

from aaopf.cli.text import fixed, plain, table
from aaopf.outputs.columns import Columns
from aaopf.outputs.requirements import requirement_totals, title_of

_MOST_ROWS = 20


def describe_requirements(tables: Mapping[str, Columns]) -> Iterator[str]:
    if not (rows := requirement_totals(tables.get("reserves", {}))):
        return
    is_day = "time" in rows[0]
    lines = [
        [
            title_of(row),
            *([row["time"]] if is_day else []),
            plain(row["minutes"]),
            *(fixed(row[key]) for key in ("requirement_mw", "held_mw")),
            fixed(row["price"]) if isfinite(row["price"]) else "",
        ]
        for row in rows[:_MOST_ROWS]
    ]
    header = ["Requirement", *["Tightest at"] * is_day, "Minutes", "Required MW", "Held MW"]
    yield from ("", *table([*header, "Highest price" if is_day else "Price"], lines, 1 + is_day))
    if rest := len(rows) - len(lines):
        yield f"and {rest} more; reserves.csv has them all."
