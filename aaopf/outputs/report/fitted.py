"""The tables that say how far a day's fitted ranges can be trusted."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from aaopf.outputs.columns import Columns, records
from aaopf.outputs.report.listings import MOST_ROWS, Listing, listing, number_in, text_in

Record = Mapping[str, Any]


def fitted_listings(summary: Record, tables: Mapping[str, Columns]) -> dict[str, Listing]:
    found, asked = {}, summary.get("coverage_pct")
    for key in ("record", "backtest"):
        if record := summary.get(key):
            rows = [{"name": name, **score} for name, score in record["groups"].items()]
            found[key] = _scores(rows, {}, asked)
    if "backtest_days" in tables:
        days, hours = records(tables["backtest_days"]), records(tables["backtest_hours"])
        found["backtest_days"] = _scores(days, {"Day": text_in("day")}, asked)
        found["backtest_hours"] = _scores(hours, {"Hour": lambda x: f"{x['hour']:02}:00"}, asked)
        found["backtest_misses"] = _misses(records(tables["backtest_misses"]))
    return found


def _scores(
    rows: Sequence[Record], labels: Mapping[str, Callable[[Record], str]], asked: float | None
) -> Listing:
    """The least covered first."""
    numbers: dict[str, Callable[[Record], str]] = {
        "Asked %": lambda _: f"{asked:g}",
        "Covered %": number_in("covered_pct", 1),
        "Width MW": number_in("width_mw"),
        "Interval score MW": number_in("interval_score_mw"),
    }
    ranked = sorted(rows, key=lambda row: row["covered_pct"])[:MOST_ROWS]
    return listing(ranked, {**labels, "Group": text_in("name")}, numbers)


def _misses(rows: Sequence[Record]) -> Listing:
    columns = {"From": "p_min", "To": "p_max", "Actual": "actual", "Miss": "miss"}
    numbers = {f"{title} MW": number_in(f"{column}_mw") for title, column in columns.items()}
    return listing(rows[:MOST_ROWS], {"Time": text_in("time"), "Group": text_in("name")}, numbers)
