"""What the report of a comparison of solvers shows: a performance profile, and every solve."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import cycle
from math import inf, log10
from typing import Any

from aaopf.outputs.columns import Columns, records
from aaopf.outputs.comparisons import time_ratios
from aaopf.outputs.report import charts
from aaopf.outputs.report.charts import Figure, as_text, points, titled
from aaopf.outputs.report.listings import MOST_ROWS, listing, number_in, text_in

_COLOURS = (charts.BLUE, charts.ORANGE, charts.GREEN, charts.RED, "#7b4fa3", "#8c6d46", charts.INK)
_DASHES = ("solid", "dash", "dot", "dashdot")
_FIGURES = {"nlp": "profile", "milp": "profile", "lp": "contraction_profile"}


def solvers_content(summary: Mapping[str, Any], tables: Mapping[str, Columns]) -> dict[str, Any]:
    rows = records(tables["solvers"])
    named = ("case", "formulation", "kind", "solver", "options", "status")
    labels = {name.capitalize(): text_in(name) for name in named}
    numbers = {
        "Objective": number_in("objective", None),
        "Bound": number_in("bound", None),
        "Gap %": number_in("gap_pct"),
        "Iterations": number_in("iterations", 0),
        "Seconds": number_in("seconds", 3),
        "Largest violation": text_in("max_violation"),
    }
    labels["Message"] = text_in("message")
    unsolved = sum(row["status"] != "optimal" for row in rows)
    return {
        "figures": dict(solver_figures(summary, tables)),
        "listings": {
            "runs": listing(rows[:MOST_ROWS], labels, numbers, ("solvers.csv", len(rows)))
        },
        "alerts": [f"{unsolved} of {len(rows)} runs found no optimum."] * bool(unsolved),
    }


def solver_figures(_: object, tables: Mapping[str, Columns]) -> Iterator[tuple[str, Figure]]:
    rows = records(tables["solvers"]) if "case" in tables["solvers"] else []
    for kind, name in _FIGURES.items():
        if of_kind := [row for row in rows if row["kind"] == kind]:
            yield name, _profile(time_ratios(of_kind))


def _profile(ratios: Mapping[tuple[str, str, str], Sequence[float]]) -> Figure:
    """An entry keeps its colour in every formulation, and a formulation its dashes."""
    end = 1.5 * max((x for each in ratios.values() for x in each if x < inf), default=1)
    colours = dict(zip(dict.fromkeys(key[:2] for key in ratios), cycle(_COLOURS), strict=False))
    dashes = dict(zip(dict.fromkeys(key[2] for key in ratios), cycle(_DASHES), strict=False))
    traces = []
    for (solver, options, formulation), own in ratios.items():
        factors = sorted({1.0, end, *(x for x in own if x < inf)})
        name = f"{solver} {options}".strip() + f", {formulation}" * (len(dashes) > 1)
        line = {"shape": "hv", "color": colours[solver, options], "dash": dashes[formulation]}
        shares = (sum(x <= factor for x in own) / len(own) for factor in factors)
        curve = {"x": points(factors), "y": points(shares), "line": line}
        traces.append({"type": "scatter", "mode": "lines", "name": as_text(name), **curve})
    x = titled("Time, as a multiple of the fastest entry's") | {"type": "log", "dtick": log10(2)}
    y = titled("Share of cases solved") | {"range": [-0.02, 1.02], "tickformat": ".0%"}
    return charts.figure(traces, x, y, showlegend=True, height=420)
