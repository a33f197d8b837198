"""The tables of a report that have a row for each unit, and a column for each period."""

from collections.abc import Mapping, Sequence
from math import isfinite
from typing import Any

from aaopf.outputs.columns import Columns, records
from aaopf.outputs.report.listings import MOST_ROWS, Listing, listing, number_in, text_in
from aaopf.outputs.report.rows import number, plain
from aaopf.outputs.requirements import title_of

Record = Mapping[str, Any]
Sheet = dict[tuple[str, ...], dict[str, str]]  # by a row's labels, its cells by time
_MOST_PERIODS, _MOST_CELLS = 100, 40_000  # these keep the page small
_NOUNS = {"pg": "Generator", "generator": "Generator", "storage": "Battery", "battery": "Battery"}


def day_sheets(summary: Record, tables: Mapping[str, Columns]) -> dict[str, Listing]:
    times, intervals = tables["periods"]["time"], tables["intervals"]
    kinds = ("pg", "total_pg", *["storage"] * bool(summary.get("scope", {}).get("batteries")))
    places = [k for k, quantity in enumerate(intervals["quantity"]) if quantity in kinds]
    rows = [{name: column[k] for name, column in intervals.items()} for k in places]
    digits = _digits(rows)
    return {
        "outputs": _listing(_outputs(rows, digits), "Unit", times, "intervals.csv"),
        "switches": _switches(summary.get("starts_and_stops", ()), digits),
        "range_holders": _listing(
            _range_holders(rows, tables.get("schedule", {}), digits),
            "Way: unit",
            times,
            "intervals.csv",
        ),
        **requirement_sheets(tables, times, digits),
    }


def requirement_sheets(
    tables: Mapping[str, Columns], times: Sequence[str] = ("",), digits: int = 2
) -> dict[str, Listing]:
    """Of a day, or without `times` of one period."""
    totals: Sheet = {}
    for row in records(tables.get("reserves", {})):
        for what, column, places in (
            ("required", "requirement_mw", digits),
            ("held", "held_mw", digits),
            ("price", "price", 2),
        ):
            shown = number(row[column], places)
            totals.setdefault((title_of(row), what), {})[row.get("time", "")] = shown
    holders: Sheet = {}
    held = records(tables.get("reserve_units", {}))
    for row in sorted(held, key=lambda row: (row["kind"] == "battery", row["element"])):
        unit = _unit(row["kind"], row["element"], row["unit_name"])
        labels = title_of(row), unit + ", while off" * (row["state"] == "off")
        holders.setdefault(labels, {})[row.get("time", "")] = number(row["held_mw"], digits)
    order = [title for title, _ in totals]
    holders = dict(sorted(holders.items(), key=lambda item: order.index(item[0][0])))
    return {
        "requirements": _listing(totals, "Requirement", times, "reserves.csv"),
        "requirement_holders": _listing(holders, "Requirement: unit", times, "reserve_units.csv"),
    }


def _digits(rows: Sequence[Record]) -> int:
    """So that a day of hours fits across the page, and a feeder's kilowatts still show."""
    largest = max((abs(row["upper"]) for row in rows if isfinite(row["upper"])), default=0)
    return next(digits for digits in range(7) if largest * 10**digits >= 1000 or digits == 6)


def _unit(kind: str, element: Any, name: Any) -> str:
    return plain(name) or f"{_NOUNS[kind]} {plain(element)}"


def _labelled(rows: Sequence[Record]) -> list[tuple[str, Record]]:
    """In the order of the case. Units that share a name get their rows too."""
    own = sorted(
        (row for row in rows if row["quantity"] != "total_pg"),
        key=lambda row: (row["quantity"], row["element"]),
    )
    names = {
        (x["quantity"], x["element"]): _unit(x["quantity"], x["element"], x.get("name"))
        for x in own
    }
    uses = list(names.values())
    labels = {k: f"{x} #{plain(k[1])}" if uses.count(x) > 1 else x for k, x in names.items()}
    return [(labels[row["quantity"], row["element"]], row) for row in own]


def _outputs(rows: Sequence[Record], digits: int) -> Sheet:
    totals = {x["time"]: number(x["centre"], digits) for x in rows if x["quantity"] == "total_pg"}
    sheet: Sheet = {("All generators",): totals}
    for label, row in _labelled(rows):
        cells = sheet.setdefault((label,), dict.fromkeys(totals, "off"))
        cells[row["time"]] = number(row["centre"], digits)
    return sheet


def _range_holders(rows: Sequence[Record], schedule: Columns, digits: int) -> Sheet:
    """A battery holds the whole of its band, whether or not an outcome calls on it."""
    bands = {(x["time"], x["element"]): x for x in records(schedule) if x["quantity"] == "storage"}
    sheet: Sheet = {}
    for way, end, edge in (("up", "upper", "highest"), ("down", "lower", "lowest")):
        for label, row in _labelled(rows):
            band = row["quantity"] == "storage" and bands.get((row["time"], row["element"]))
            mw = abs(band[edge] - band["scheduled"] if band else row[end] - row["centre"])
            if round(mw, digits):
                sheet.setdefault((way, label), {})[row["time"]] = number(mw, digits)
    return sheet


def _switches(changes: Sequence[Record], digits: int) -> Listing:
    labels = {column.title(): text_in(column) for column in ("time", "change", "generator", "name")}
    numbers = {"First or last output MW": number_in("output_mw", digits)}
    return listing(changes[:MOST_ROWS], labels, numbers, ("summary.json", len(changes)))


def _listing(sheet: Sheet, title: str, times: Sequence[str], file: str) -> Listing:
    """Every period keeps its column, even with nothing in it."""
    shown = times[:_MOST_PERIODS]
    rows = list(sheet)[: _MOST_CELLS // len(shown)]
    columns = [{"title": title, "label": True, "cells": [": ".join(row) for row in rows]}] + [
        {"title": heading, "label": False, "cells": [sheet[row].get(time, "") for row in rows]}
        for heading, time in zip(_headings(shown), shown, strict=True)
    ]
    is_cut = len(rows) < len(sheet) or len(shown) < len(times)
    more = f", in {len(shown)} periods; {file} has all" if is_cut else ""
    return {"columns": columns if rows else [], "more": more}


def _headings(times: Sequence[str]) -> list[str]:
    """The shortest that tell the periods apart."""
    clocks = [time[11:16] for time in times]
    if len(set(clocks)) < len(clocks):
        return [time[5:] for time in times]
    return [f"{x[:2]}h" for x in clocks] if all(x.endswith(":00") for x in clocks) else clocks
