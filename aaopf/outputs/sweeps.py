"""The tables and the summary of a sweep."""

from collections import Counter
from collections.abc import Mapping, Sequence
from math import nan
from pathlib import Path
from typing import Any

from aaopf.dispatch.opf import Opf, Point
from aaopf.options import grid
from aaopf.outputs.columns import Columns
from aaopf.outputs.run_tables import places, rounded
from aaopf.outputs.summary import Summary, versions
from aaopf.study import FORMAT

Row = dict[str, Any]  # what one run found
NUMBERS = ("cost", "cost_lower", "cost_upper", "reserve_up_mw", "reserve_down_mw")
_SHARED = ("job", "study", "buses", "sources", "parameters", "cost_unit", "meaning", "solvers")
_KEPT = (*_SHARED, *NUMBERS, "status", "opf_solves", "warnings", "data", "resolution_mw")
_TAKEN = {*NUMBERS, "status", "message", "time", "quantity", "element", "unit", "centre", "lower"}
_TAKEN |= {"upper", "bus", "from_bus", "to_bus", "name"}


def row_of(summary: Summary, intervals: Columns) -> Row:
    kept = {key: summary[key] for key in _KEPT if key in summary}
    return {**kept, "intervals": {name: list(column) for name, column in intervals.items()}}


def at_one_point(opf: Opf, point: Point) -> Columns:
    """The intervals of a study with no uncertainty, which have no width."""
    layout = opf.layout
    return {
        "quantity": [quantity for quantity, _ in layout.keys],
        "element": [element for _, element in layout.keys],
        "unit": [layout.quantities[quantity].unit for quantity, _ in layout.keys],
        **dict.fromkeys(
            ("centre", "lower", "upper"), rounded(point.values * layout.scales).tolist()
        ),
        **places(opf.study, layout),
    }


def column_of(name: str) -> str:
    """The title of a varied name, which may be that of another column."""
    return f"vary:{name}" if name in _TAKEN else name


def tables(vary: Mapping[str, list[Any]], rows: Sequence[Row]) -> dict[str, Columns]:
    points = grid.points(vary)
    first = {column_of(name): [each[name] for each in points] for name in vary}
    found = [row.get("intervals", {}) for row in rows]
    sizes = [len(each.get("quantity", ())) for each in found]
    intervals = {
        name: [cell for cell, size in zip(cells, sizes, strict=True) for _ in range(size)]
        for name, cells in first.items()
    }
    for name in dict.fromkeys(name for each in found for name in each):
        parts = (each.get(name, [None] * size) for each, size in zip(found, sizes, strict=True))
        intervals[name] = [cell for part in parts for cell in part]
    sweep = {
        **first,
        "status": [row["status"] for row in rows],
        **{key: [nan if row.get(key) is None else row[key] for row in rows] for key in NUMBERS},
        "message": [row.get("message") for row in rows],
    }
    return {"sweep": sweep, "intervals": intervals}


def describe(case: Any, vary: Mapping[str, Sequence[Any]], rows: Sequence[Row]) -> Summary:
    solved = [row for row in rows if "job" in row]
    name = Path(case).stem if isinstance(case, str | Path) else "case"
    first = {"study": name, "solvers": {}} | (solved[0] if solved else {})
    statuses = Counter(row["status"] for row in rows)
    is_covered = statuses.keys() <= {"ok", "not_converged"}
    warned = Counter(text for row in solved for text in dict.fromkeys(row["warnings"]))
    meanings = dict.fromkeys(row["meaning"] for row in solved if "meaning" in row)
    return {
        "format": FORMAT,
        **{key: first.get(key) for key in _SHARED},
        "job": "sweep",
        "sources": max((row["sources"] for row in solved), default=None),
        "resolution_mw": min(
            (x["resolution_mw"] for x in solved if "resolution_mw" in x), default=0.01
        ),
        "repeats": first.get("job"),
        "status": min(statuses) if is_covered else "some_not_ok",
        "meaning": " ".join(meanings),
        "vary": dict(vary),
        "data": _common([row["data"] for row in solved]),
        "runs": len(rows),
        "statuses": dict(statuses),
        "opf_solves": sum(row["opf_solves"] for row in solved),
        "warnings": [
            *(
                text if count == len(solved) else f"in {count} of {len(rows)} runs: {text}"
                for text, count in warned.items()
            ),
            *["the runs' costs are in different units"]
            * (len({x["cost_unit"] for x in solved}) > 1),
        ],
        "versions": versions(),
    }


def alerts(summary: Mapping[str, Any]) -> list[str]:
    others = {status: n for status, n in summary["statuses"].items() if status != "ok"}
    listed = ", ".join(f"{n} {status}" for status, n in others.items())
    return [
        f"Not every run is ok: {listed}, of {summary['runs']}. "
        f"`aaopf {summary['repeats'] or 'run'}` with one run's values says why."
    ] * bool(others)


def _common(records: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    first = records[0] if records else {}
    return {key: x for key, x in first.items() if all(each.get(key) == x for each in records)}
