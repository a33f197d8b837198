"""The tables and the sentences of reserve requirements, for one period or for a day."""

from collections.abc import Mapping, Sequence
from math import isfinite, nan
from typing import Any

from aaopf.dispatch.requirements import SHORT
from aaopf.outputs.columns import Columns, records
from aaopf.outputs.decimals import decimals, visible

Record = Mapping[str, Any]  # a HeldReserve, with its `time` in a day
_RESERVES = ("name", "requirement_mw", "held_mw", "price", "direction", "minutes", "area")
_MOST_NAMED = 5


def requirement_tables(reserves: Sequence[Record]) -> dict[str, Columns]:
    """reserves.csv and reserve_units.csv, or neither."""
    if not reserves:
        return {}
    time = ["time"] * ("time" in reserves[0])
    holdings = [(row, holder) for row in reserves for holder in row["holders"]]
    units = {
        **{column: [row[column] for row, _ in holdings] for column in (*time, "name")},
        **{column: [each[column] for _, each in holdings] for column in ("kind", "element")},
        "held_mw": [each["held_mw"] for _, each in holdings],
        "state": ["on" if each["is_on"] else "off" for _, each in holdings],
        "unit_name": [each["name"] or None for _, each in holdings],
        **{column: [row[column] for row, _ in holdings] for column in ("direction", "area")},
    }
    columns = {column: [row[column] for row in reserves] for column in (*time, *_RESERVES)}
    columns["price"] = [nan if price is None else price for price in columns["price"]]
    return {"reserves": columns, "reserve_units": units}


def with_requirements(summary: Record, reserves: Sequence[Record]) -> dict[str, Any]:
    """The summary with each shortfall, and with the status of one unless it has a worse."""
    keys = "time", "name", "direction", "area", "requirement_mw", "held_mw", "short_mw"
    short = [{k: row[k] for k in keys if k in row} for row in reserves if row["short_mw"]]
    statuses = [key for key in ("status", "intact_status") if short and key in summary]
    return {
        **summary,
        **{key: SHORT for key in statuses if summary[key] in ("ok", "not_converged")},
        **({"reserve_shortfalls": short} if reserves else {}),
    }


def has_area(row: Record) -> bool:
    """An empty cell is NaN in a table that was read back."""
    return row["area"] is not None and isfinite(row["area"])


def title_of(row: Record) -> str:
    """Such as "spin (up, area 2)"."""
    area = f", area {row['area']:g}" if has_area(row) else ""
    return f"{row['name']} ({row['direction']}{area})"


def requirement_totals(reserves: Columns) -> list[dict[str, Any]]:
    """A row for each requirement, with its period of least spare and its highest price."""
    by_title: dict[str, list[dict[str, Any]]] = {}
    for row in records(reserves):
        by_title.setdefault(title_of(row), []).append(row)
    return [
        {
            **min(rows, key=lambda row: round(row["held_mw"] - row["requirement_mw"], decimals())),
            "price": max(filter(isfinite, (row["price"] for row in rows)), default=nan),
        }
        for rows in by_title.values()
    ]


def shortfall_alerts(summary: Record) -> list[str]:
    """A sentence for each requirement that is not met, by its worst period."""
    by_title: dict[str, list[Record]] = {}
    for row in summary.get("reserve_shortfalls", ()):
        by_title.setdefault(title_of(row), []).append(row)
    lines = []
    for title, rows in by_title.items():
        worst = max(rows, key=lambda row: row["short_mw"])
        when = f" at {worst['time']}" if "time" in worst else ""
        more = f", and in {len(rows) - 1} more period{'s' * (len(rows) > 2)}" * (len(rows) > 1)
        lines.append(
            f"The reserve {title} falls short by {visible(worst['short_mw'])} MW{when}{more}: "
            f"{visible(worst['held_mw'])} of {visible(worst['requirement_mw'])} MW is held."
        )
    rest = len(lines) - _MOST_NAMED
    return lines[:_MOST_NAMED] + [f"{rest} more fall short; reserves.csv has all."] * (rest > 0)
