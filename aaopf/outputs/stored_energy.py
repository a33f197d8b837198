"""The rows `stored` of intervals.csv, from the rows `storage` and the energy balance."""

from collections.abc import Mapping
from math import nan
from typing import Any

from aaopf.acopf.context import OpfContext
from aaopf.outputs.columns import Columns, records
from aaopf.study.state import Band


def stored_after(m: Any, battery: int, before_mwh: float, output_mw: float) -> float:
    """By the rule of storage.py, for an instance that has loaded it."""
    given, taken = max(output_mw, 0), max(-output_mw, 0)
    return round(float(m.stored_after(m, battery, before_mwh, given, taken)), 8) + 0.0


def stored_rows(m: Any, intervals: Columns, before: Mapping[int, Band]) -> list[dict[str, Any]]:
    """The energy at the period's end. The most output leaves the least."""
    rows = []
    for row in records(intervals):
        if row["quantity"] == "storage":
            battery = row["element"]
            start = before.get(battery) or Band(*[m.storage_initial_mwh[battery]] * 3)
            outputs = row["upper"], row["centre"], row["lower"]
            low, centre, high = (
                stored_after(m, battery, *x) for x in zip(start, outputs, strict=True)
            )
            blank = {name: nan if isinstance(cell, float) else None for name, cell in row.items()}
            rows.append(
                blank
                | {name: row[name] for name in ("element", "bus", "name")}
                | {
                    "quantity": "stored",
                    "unit": "MWh",
                    "centre": centre,
                    "lower": low,
                    "upper": high,
                }
                | {
                    "limit_lower": float(m.storage_min_mwh[battery]),
                    "limit_upper": float(m.storage_energy_mwh[battery]),
                }
            )
    return rows


def with_rows(table: Columns, rows: list[dict[str, Any]]) -> Columns:
    return (
        {name: [*cells, *(row[name] for row in rows)] for name, cells in table.items()}
        if rows
        else table
    )


def with_stored_energy(intervals: Columns, context: OpfContext) -> Columns:
    """For one period, which starts from its schedule's band or else from the initial energy."""
    if not context.study.storage:
        return intervals
    return with_rows(
        intervals, stored_rows(context.opf.instance, intervals, context.state.bands.stored)
    )
