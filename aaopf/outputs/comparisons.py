"""The results of a comparison of solvers: its table, its GAMS trace and its performance profile."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from math import inf, isfinite
from pathlib import Path
from typing import Any

from aaopf.outputs.columns import Columns

Row = Mapping[str, Any]
_COLUMNS = (
    "kind", "solver", "version", "status", "objective", "iterations", "seconds",
    "largest_difference", "unit", "where", "message",
    "case", "formulation", "options", "bound", "gap_pct", "max_violation",
)  # fmt: skip
_OF_ANY_CASES = (
    "format", "job", "status", "warnings", "solves_by_solver", "seconds", "inputs", "created",
    "options", "solvers", "versions",
)  # fmt: skip
_TRACED = (
    "InputFileName", "ModelType", "SolverName", "Direction", "ModelStatus", "SolverStatus",
    "ObjectiveValue", "ObjectiveValueEstimate", "SolverTime", "NumberOfIterations",
)  # fmt: skip
# GAMS's model status and solver status. Any other outcome is a solver's failure.
_GAMS_STATUSES = {
    "optimal": (2, 1),
    "infeasible": (5, 1),
    "unbounded": (3, 1),
    "limit": (14, 3),
    "refused": (14, 6),
    "unavailable": (14, 9),
    "crashed": (13, 13),
}
_FAILURE, _OPTIMAL, _INTEGER_SOLUTION, _ITERATION_LIMIT = (13, 10), 1, 8, 2
_TOLERANCE = 1e-6  # of the objective: a bound may pass it by so much


def table(rows: Sequence[Row]) -> Columns:
    baselines: dict[Any, Row] = {}
    full = []
    for row in rows:
        difference: Row = {}
        if "intervals" in row:  # from those of the first solver on the same problem
            baseline = baselines.setdefault((row["kind"], row["case"], row["formulation"]), row)
            difference = _largest_difference(baseline["intervals"], row["intervals"])
        full.append({**row, **difference, **_gap(row)})
    return {column: [row.get(column) for row in full] for column in _COLUMNS}


def _largest_difference(first: Mapping[str, Any], second: Mapping[str, Any]) -> Row:
    """The end that differs most in per unit."""
    gaps = {
        where: max(abs(ends[k] - second[where][k]) for k in (0, 1))
        for where, ends in first.items()
        if where in second
    }
    where = max(gaps, key=lambda where: gaps[where] if isfinite(gaps[where]) else -1)
    *_, size, unit = first[where]
    return {
        "largest_difference": size * gaps[where],
        "unit": unit,
        "where": where if gaps[where] else None,
    }


def _gap(row: Row) -> Row:
    """A relaxation whose value passes a solution's does not relax that model, and is left out."""
    objective, bound = row.get("objective"), row.get("bound")
    if objective is None or bound is None:
        return {"bound": bound}
    gap = (bound - objective if row.get("is_maximum") else objective - bound) / (
        abs(objective) or 1
    )
    if gap < -_TOLERANCE and row["kind"] == "nlp":
        return {"bound": None}
    return {"bound": bound, "gap_pct": round(100 * abs(gap), 6)}


def describe(first: Mapping[str, Any], rows: Sequence[Row], resumed: int) -> dict[str, Any]:
    """`first` is the summary of the first case, whose own facts stay only if it is the only one."""
    cases = list(dict.fromkeys(row["case"] for row in rows))
    if len(cases) > 1:
        first = {"study": f"{len(cases)} cases"} | {
            k: first[k] for k in _OF_ANY_CASES if k in first
        }
    statuses = dict(Counter(row["status"] for row in rows))
    return {**first, "cases": cases, "statuses": statuses, "resumed": resumed}


def distinct(names: Iterable[str]) -> list[str]:
    """The names, with a number after each that has been used."""
    found: list[str] = []
    for name in names:
        numbered = (f"{name}_{k}" if k > 1 else name for k in range(1, len(found) + 2))
        found.append(next(each for each in numbered if each not in found))
    return found


def entry_of(row: Row) -> tuple[str, str, str]:
    """What one curve of a profile stands for. A table that was read back has NaN for no text."""
    options = row["options"] if isinstance(row["options"], str) else ""
    return row["solver"], options, row["formulation"]


def trace_lines(rows: Sequence[Row]) -> Iterator[str]:
    """Its readers split at every comma, and need each pair of case and solver to stand once."""

    def named(keys: Iterable[tuple[str, ...]]) -> dict[tuple[str, ...], str]:
        texts = {key: "_".join(filter(None, (Path(key[0]).name, *key[1:]))) for key in keys}
        plain = (re.sub(r"[^\w.=+-]", "_", text) for text in texts.values())
        return dict(zip(texts, distinct(plain), strict=True))

    problems = [(row["case"], "contraction" * (row["kind"] == "lp")) for row in rows]
    cases, solvers = named(problems), named(map(entry_of, rows))
    yield f"* Trace Record Definition\n* GamsSolve\n* {','.join(_TRACED)}\n*\n"
    for row, problem in zip(rows, problems, strict=True):
        cells = (
            cases[problem],
            {"milp": "MIP"}.get(row["kind"], row["kind"].upper()),
            solvers[entry_of(row)],
            int(row.get("is_maximum", False)),
            *_gams_statuses(row),
            row.get("objective"),
            _gap(row)["bound"],
            row.get("seconds"),
            row.get("iterations"),
        )
        yield ",".join("NA" if cell is None else str(cell) for cell in cells) + "\n"


def _gams_statuses(row: Row) -> tuple[int, int]:
    of_model, of_solver = _GAMS_STATUSES.get(row["status"], _FAILURE)
    if row.get("objective") is not None and row["kind"] != "nlp":
        of_model = _INTEGER_SOLUTION if row["kind"] == "milp" else _OPTIMAL
    if row["status"] == "limit" and "iteration" in (row.get("message") or "").lower():
        of_solver = _ITERATION_LIMIT
    return of_model, of_solver


def time_ratios(rows: Sequence[Row]) -> dict[tuple[str, str, str], list[float]]:
    """For each entry and case, its time over the best entry's, or inf where it did not solve it.

    The share of an entry's ratios up to a factor is its performance profile: Dolan and Moré,
    "Benchmarking optimization software with performance profiles", Math. Program. 91 (2002).
    """
    times = {(entry_of(x), x["case"]): x["seconds"] for x in rows if x["status"] == "optimal"}
    entries, cases = dict.fromkeys(map(entry_of, rows)), dict.fromkeys(x["case"] for x in rows)
    best = {case: min(times.get((each, case), inf) for each in entries) for case in cases}
    return {
        each: [times[each, case] / best[case] if (each, case) in times else inf for case in cases]
        for each in entries
    }
