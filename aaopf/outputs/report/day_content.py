"""What the report of a day shows."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

from aaopf.outputs.columns import Columns, records
from aaopf.outputs.day_wording import (
    EXAMPLE,
    RISKS,
    added_for,
    bound_sentence,
    day_alerts,
    money,
    network_sentence,
    outcome_sentence,
    sites_sentence,
    some_times,
    switching_costs,
)
from aaopf.outputs.report.day_figures import TOTALS, DayFigures, first_row
from aaopf.outputs.report.day_sheets import day_sheets
from aaopf.outputs.report.fitted import fitted_listings
from aaopf.outputs.report.listings import MOST_ROWS, Listing, first_few, listing, number_in, text_in
from aaopf.outputs.report.outages import outage_listing
from aaopf.outputs.report.rows import kind_of, number
from aaopf.outputs.reserves import BATTERY_COLUMNS, BATTERY_KEY, battery_totals, least_spare
from aaopf.outputs.wording import causes_of

Record = Mapping[str, Any]


def day_content(summary: Record, tables: Mapping[str, Columns]) -> dict[str, Any]:
    figures = DayFigures(summary, tables)
    outcomes, plan = summary["outcomes"], summary["commitment"]
    units = dict(zip(tables["intervals"]["quantity"], tables["intervals"]["unit"], strict=True))
    cost_unit, schedule = units.get("cost", "$/h") or "", tables.get("schedule", {})
    titles = {name: first_row(course).title for name, course in figures.units.items()}
    return {
        "figures": dict(figures),
        "listings": {
            "periods": _periods(records(tables["periods"]), outcomes, cost_unit),
            "ramps": _ramps(records(tables["ramps"])),
            "shed": _recourse(summary["shedding"]),
            "curtailed": _recourse(summary["curtailment"]),
            "network": _network(plan["network_only"] if plan else []),
            "outages": outage_listing(summary, tables.get("outages", {})),
            "batteries": _batteries(battery_totals(schedule, summary["period_hours"], number)),
            "binding_ramps": _binding_ramps(records(tables.get("binding_ramps", {}))),
            **day_sheets(summary, tables),
            **fitted_listings(summary, tables),
        },
        "alerts": day_alerts(summary),
        "risks": RISKS,
        "example": EXAMPLE,
        "first_time": tables["periods"]["time"][0],
        "dispatch_choices": {"dispatch": "All units together", **titles},
        "other_choices": {name: first_row(each).title for name, each in figures.others.items()},
        "source_choices": {name: TOTALS[rows[0]["kind"]] for name, rows in figures.totals.items()},
        "battery_choices": {
            quantity: {name: first_row(course).title for name, course in courses.items()}
            for quantity, courses in figures.batteries.items()
        },
        "sites_sentence": sites_sentence,
        "battery_key": BATTERY_KEY,
        "by_time": {row["time"]: row for row in records(tables["periods"])},
        "least_spare": least_spare(tables["periods"]),
        "switching_costs": switching_costs(summary, partial(money, summary=summary)),
        "money": partial(money, summary=summary),
        "bound_sentence": plan and bound_sentence(summary),
        "holder_count": len(figures.holders),
        "holders_shown": len(figures.units),
        "has_ramps": bool(len(tables["ramps"]["time"])),
        "network_sentence": plan and network_sentence(summary),
        "added_for": added_for(summary),
        "outcome_sentence": outcomes and outcome_sentence(outcomes),
        "out_of_range": outcomes and some_times(outcomes["out_of_range"]),
        "coverage": list(_coverage(outcomes["quantities"], units)) if outcomes else [],
    }


def _periods(rows: Sequence[Record], outcomes: Record | None, cost_unit: str) -> Listing:
    cost = kind_of("cost", cost_unit)
    beyond = set(outcomes["out_of_range"]) if outcomes else set()
    labels: dict[str, Callable[[Record], str]] = {
        "Time": text_in("time"),
        "Status": text_in("status"),
        "Outcome": lambda row: "beyond the range" * (row["time"] in beyond),
    }
    numbers = {
        "Generation MW": number_in("total_pg_mw"),
        "Reserve up MW": number_in("reserve_up_mw"),
        "Available up MW": number_in("available_up_mw"),
        "Reserve down MW": number_in("reserve_down_mw"),
        "Available down MW": number_in("available_down_mw"),
        "Up after an outage MW": number_in("outage_reserve_up_mw"),
        "Spare then MW": number_in("outage_spare_up_mw"),
        f"{cost.title} {cost_unit}".strip(): number_in("cost", cost.digits),
        "Most shed MW": number_in("most_shed_mw"),
        "Most curtailed MW": number_in("most_curtailed_mw"),
    }
    return listing(rows[:MOST_ROWS], labels, numbers, ("periods.csv", len(rows)))


def _ramps(rows: Sequence[Record]) -> Listing:
    labels = {"Into": text_in("time"), "Generator": text_in("generator"), "Name": text_in("name")}
    numbers = {f"{key.title()} MW": number_in(f"{key}_mw") for key in ("from", "to", "allowed")}
    return listing(rows[:MOST_ROWS], labels, numbers, ("ramps.csv", len(rows)))


def _binding_ramps(rows: Sequence[Record]) -> Listing:
    labels = {column.title(): text_in(column) for column in ("time", "generator", "name", "way")}
    columns = {"Forecast MW": "forecast_mw", "Held to MW": "band_mw", "Limit MW": "limit_mw"}
    numbers = {title: number_in(column) for title, column in columns.items()}
    return listing(rows[:MOST_ROWS], labels, numbers, ("binding_ramps.csv", len(rows)))


def _batteries(rows: Sequence[Record]) -> Listing:
    labels = {"Battery": text_in("element"), "Name": text_in("name")}
    return listing(rows[:MOST_ROWS], labels, {key: text_in(key) for key in BATTERY_COLUMNS})


def _recourse(entries: Sequence[Record]) -> Listing:
    columns: dict[str, Callable[[Record], str]] = {
        "Time": text_in("time"),
        "Where": lambda entry: "\n".join(first_few([each["text"] for each in entry["where"]])),
        "Why": lambda entry: "\n".join(first_few(causes_of(entry))),
    }
    numbers = {
        "Most found MW": number_in("most_mw"),
        "At the forecast MW": number_in("forecast_mw"),
    }
    found = listing(entries[:MOST_ROWS], columns, numbers, ("summary.json", len(entries)))
    found["columns"].sort(key=lambda column: column["title"] in ("Where", "Why"))
    return found


def _network(units: Sequence[Record]) -> Listing:
    labels: dict[str, Callable[[Record], str]] = {
        "Generator": text_in("generator"),
        "Name": text_in("name"),
        "When": lambda unit: some_times(unit["times"]),
    }
    return listing(units, labels, {"Periods": lambda unit: str(len(unit["times"]))})


def _coverage(
    counts: Mapping[str, Record], units: Mapping[str, str]
) -> Iterator[tuple[str, str, str]]:
    def share(count: Record, suffix: str) -> str:
        inside, values = count[f"inside{suffix}"], count[f"values{suffix}"]
        percent = number(int(1000 * inside / values) / 10, 1) if values else ""  # never rounded up
        return f"{percent}% of {values:,}" if values else ""

    for quantity, count in counts.items():
        yield (
            kind_of(quantity, units.get(quantity)).title,
            share(count, "_in_range"),
            share(count, ""),
        )
