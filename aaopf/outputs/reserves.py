"""What a day's tables say of its spare reserve and its batteries, for the terminal and report."""

from collections.abc import Callable
from math import isfinite
from typing import Any

from aaopf.outputs.columns import Columns, records
from aaopf.outputs.decimals import decimals

BATTERY_COLUMNS = (
    "Gives MWh", "Takes MWh", "Least MWh", "Most MWh", "End MWh", "Up MW", "Down MW",
)  # fmt: skip
BATTERY_KEY = (
    "Gives, takes and the end are at the forecast. Least and most are stored on any path. Up and "
    "down are the reserve that it holds, from its lowest period to its highest."
)


def least_spare(periods: Columns) -> dict[str, tuple[float, str]]:
    """The least MW available beyond those needed, and its first time: up, down, after an outage."""
    found, spares = {}, {"outage": periods.get("outage_spare_up_mw", ())}
    for way in ("up", "down"):
        columns = periods.get(f"available_{way}_mw", ()), periods[f"reserve_{way}_mw"]
        spares[way] = [has - needs for has, needs in zip(*columns, strict=False)]
    for way, column in spares.items():
        rows = zip(column, periods["time"], strict=False)
        if known := [(round(mw, decimals()), time) for mw, time in rows if isfinite(mw)]:
            found[way] = min(known, key=lambda spare: spare[0])
    return found


def battery_totals(
    schedule: Columns, hours: float, shown: Callable[[float], str]
) -> list[dict[str, Any]]:
    """A row for each battery, with its `element`, its `name` and the BATTERY_COLUMNS as text."""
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
        )
        cells = [*map(shown, numbers)]
        for end in ("highest", "lowest"):
            held = [abs(row[end] - row["scheduled"]) for row in power]
            cells.append(" to ".join(dict.fromkeys([shown(min(held)), shown(max(held))])))
        named = {"element": battery, "name": power[0]["name"]}
        found.append(named | dict(zip(BATTERY_COLUMNS, cells, strict=True)))
    return found
