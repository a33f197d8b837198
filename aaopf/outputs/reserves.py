"""What a day's tables say of its spare reserve and its batteries, for the terminal and report."""

from math import isfinite
from typing import Any

from aaopf.outputs.columns import Columns, records

BATTERY_COLUMNS = (
    "Gives MWh", "Takes MWh", "Least MWh", "Most MWh", "End MWh", "Up MW", "Down MW",
)  # fmt: skip
BATTERY_KEY = (
    "Gives, takes and the end are at the forecast. Least and most are stored on any path. Up and "
    "down are the most reserve that it holds in any period."
)


def least_spare(periods: Columns) -> dict[str, tuple[float, str]]:
    """Up and down: the least MW available beyond those needed, and the first time of it."""
    found = {}
    for way in ("up", "down"):
        columns = periods.get(f"available_{way}_mw", ()), periods[f"reserve_{way}_mw"]
        rows = zip(*columns, periods["time"], strict=False)
        spares = [(round(has - needs, 2), time) for has, needs, time in rows]
        if known := [spare for spare in spares if isfinite(spare[0])]:
            found[way] = min(known, key=lambda spare: spare[0])
    return found


def battery_totals(schedule: Columns, hours: float) -> list[dict[str, Any]]:
    """A row for each battery, with its `element`, its `name` and the BATTERY_COLUMNS."""
    bands: dict[int, dict[str, list[dict[str, Any]]]] = {}
    for row in records(schedule):
        if row["quantity"] != "pg":
            bands.setdefault(row["element"], {}).setdefault(row["quantity"], []).append(row)
    found = []
    for battery, rows in bands.items():
        power, stored = rows["storage"], rows["stored"]
        numbers = (
            hours * sum(max(row["scheduled"], 0) for row in power),
            hours * sum(max(-row["scheduled"], 0) for row in power),
            min(row["lowest"] for row in stored),
            max(row["highest"] for row in stored),
            stored[-1]["scheduled"],
            max(row["highest"] - row["scheduled"] for row in power),
            max(row["scheduled"] - row["lowest"] for row in power),
        )
        named = {"element": battery, "name": power[0]["name"]}
        found.append(named | dict(zip(BATTERY_COLUMNS, numbers, strict=True)))
    return found
