"""What the report of one study shows."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from math import isfinite
from typing import Any

from aaopf.outputs.columns import Columns, records
from aaopf.outputs.decimals import USUAL, decimals
from aaopf.outputs.report.day_sheets import requirement_sheets
from aaopf.outputs.report.listings import MOST_ROWS, Listing, listing, number_in, text_in
from aaopf.outputs.report.outages import outage_listing
from aaopf.outputs.report.rows import Row, moving_most, nearest_a_limit, number
from aaopf.outputs.report.run_figures import MOST_RANKED, RunFigures
from aaopf.outputs.wording import alerts, causes_of, contraction_note

_MOST_OF_A_KIND = 1500
# The paper's interval counts as holding a range that passes it by this much, plus 1% of its width.
_NEAR_ENOUGH = {"pg": 0.1, "qg": 0.5, "vm": 5e-4, "flow": 0.5, "total_pg": 0.1, "cost": 0.01}


def run_content(summary: Mapping[str, Any], tables: Mapping[str, Columns]) -> dict[str, Any]:
    figures = RunFigures(summary, tables)
    rows, verified = figures.rows, summary["method"] == "verified"
    providers = moving_most(rows.get("pg", ()))
    return {
        "figures": dict(figures),
        "listings": {
            "intervals": _intervals(rows, verified),
            "drivers": _drivers(records(tables["drivers"])),
            "limits": _limits(records(tables["limits"])),
            "outages": outage_listing(summary, tables.get("outages", {})),
            "batteries": _batteries(rows if summary["scope"].get("batteries") else {}),
            **requirement_sheets(tables),
        },
        "alerts": alerts(summary),
        "contraction": contraction_note(summary),
        "rows": rows,
        "causes_of": causes_of,
        "selections": {quantity: figures.selections(quantity) for quantity in rows},
        "provider_count": len(providers),
        "providers": providers[:MOST_RANKED],
        "bus_labels": {row.element: row.label for row in rows.get("price", ())},
        "verified": verified,
        "misses": list(_misses(rows)) if verified else [],
        "comparison": records(tables.get("comparison", {})),
    }


def _misses(rows: Mapping[str, Sequence[Row]]) -> Iterator[dict[str, Any]]:
    """For each quantity, how the paper's intervals fare against the values that were solved."""

    def reach(row: Row) -> float:
        return row["reached_upper"] - row["reached_lower"]

    def miss(row: Row) -> float:
        below = row["contracted_lower"] - row["reached_lower"]
        return max(below, row["reached_upper"] - row["contracted_upper"])

    for quantity, slack in _NEAR_ENOUGH.items():
        slack /= 1 if quantity == "vm" else 10 ** (decimals() - USUAL)
        moving = [
            row for row in rows.get(quantity, ()) if reach(row) > slack and isfinite(miss(row))
        ]
        if moving:
            held = sum(miss(row) <= slack + 0.01 * reach(row) for row in moving)
            worst = max(moving, key=miss)
            yield {"moving": len(moving), "held": held, "worst": worst, "miss": miss(worst)}


def _intervals(rows: Mapping[str, Sequence[Row]], verified: bool) -> Listing:
    def value(column: str) -> Callable[[Row], str]:
        return lambda row: row.shown(row[column])

    labels: dict[str, Callable[[Row], str]] = {
        "Quantity": lambda row: row.kind.title,
        "Element": lambda row: row.element,
        "Name": lambda row: row.name,
        "Bus": lambda row: row.buses,
        "Unit": lambda row: row.unit,
    }
    numbers: dict[str, Callable[[Row], str]] = {
        "Lower": value("lower"),
        "Forecast": value("centre"),
        "Upper": value("upper"),
        "Width": lambda row: row.shown(row.width),
        "Deviation %": lambda row: number(row["deviation_pct"]),
    }
    if verified:
        numbers |= {
            "Paper lower": value("contracted_lower"),
            "Paper upper": value("contracted_upper"),
            "Lower scenario": lambda row: row.text("lower_scenario"),
            "Upper scenario": lambda row: row.text("upper_scenario"),
        }
    numbers |= {"MC lower": value("montecarlo_lower"), "MC upper": value("montecarlo_upper")}
    shown = [row for of_a_kind in rows.values() for row in _notable(of_a_kind)]
    return listing(shown, labels, numbers, ("intervals.csv", sum(map(len, rows.values()))))


def _batteries(rows: Mapping[str, Sequence[Row]]) -> Listing:
    batteries = rows.get("storage", ())[:MOST_ROWS]
    stored = {row.element: row for row in rows.get("stored", ())}
    numbers: dict[str, Callable[[Row], str]] = {
        "Forecast MW": lambda row: number(row["centre"]),
        "Down MW": lambda row: number(row["centre"] - row["lower"]),
        "Up MW": lambda row: number(row["upper"] - row["centre"]),
        "Least MWh at the end": lambda row: number(stored[row.element]["lower"]),
        "Most MWh at the end": lambda row: number(stored[row.element]["upper"]),
    }
    return listing(batteries, {"Battery": lambda row: row.title}, numbers)


def _notable(rows: Sequence[Row]) -> Sequence[Row]:
    if len(rows) <= 2 * _MOST_OF_A_KIND:
        return rows
    kept = {*moving_most(rows)[:_MOST_OF_A_KIND], *nearest_a_limit(rows)[:_MOST_OF_A_KIND]}
    return [row for row in rows if row in kept]


def _drivers(rows: Sequence[Mapping[str, Any]]) -> Listing:
    labels = {column.title(): text_in(column) for column in ("source", "kind", "bus", "unit")}

    def end(column: str) -> Callable[[Mapping[str, Any]], str]:
        return lambda row: (
            f"{row[column]:.6g}" if row["kind"] == "parameter" else number(row[column])
        )

    numbers = {
        "Lower": end("lower"),
        "Upper": end("upper"),
        "Reserve MW": number_in("reserve_mw"),
        "Share %": number_in("share_pct", 1),
    }
    return listing(rows[:MOST_ROWS], labels, numbers, ("drivers.csv", len(rows)))


def _limits(rows: Sequence[Mapping[str, Any]]) -> Listing:
    labels = {"Limit": text_in("limit"), "Where": text_in("place"), "Change": text_in("change")}
    numbers = {
        "Binds in % of scenarios": number_in("binding_pct", 1),
        "Scenario": text_in("scenario"),
    }
    return listing(rows[:MOST_ROWS], labels, numbers, ("limits.csv", len(rows)))
