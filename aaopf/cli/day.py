"""What `aaopf day` prints."""

from collections import Counter
from collections.abc import Iterator, Mapping
from math import isfinite
from typing import Any

from aaopf.cli.fitted import describe_validation
from aaopf.cli.requirements import describe_requirements
from aaopf.cli.text import fixed, plain, table, wrapped
from aaopf.dispatch.requirements import SHORT
from aaopf.outputs.columns import Columns, records
from aaopf.outputs.day_wording import (
    EXAMPLE,
    bound_sentence,
    day_alerts,
    network_sentence,
    outcome_sentence,
    switching_costs,
)
from aaopf.outputs.decimals import decimals
from aaopf.outputs.report.rows import number
from aaopf.outputs.reserves import BATTERY_COLUMNS, BATTERY_KEY, battery_totals, least_spare

Summary = Mapping[str, Any]
_MOST_ROWS = 50  # a day of half hours on which the clocks go back
_NUMBERS = {
    "total_pg_mw": "Generation MW",
    "reserve_up_mw": "Up MW",
    "available_up_mw": "Available",
    "reserve_down_mw": "Down MW",
    "available_down_mw": "Available",
}
_IF_ANY = {
    "most_shed_mw": "Most shed MW",
    "most_curtailed_mw": "Most curtailed MW",
    "outage_reserve_up_mw": "Outage up MW",
}
_MOST_RAMPS = 5


def describe_day(summary: Summary, tables: Mapping[str, Columns]) -> Iterator[str]:
    if notices := [*day_alerts(summary), *_worst_period(summary)]:
        yield from (*(line for notice in notices for line in wrapped(notice)), "")
    resumed = f" ({summary['resumed']} resumed from an earlier run)" * bool(summary["resumed"])
    sources = f"{summary['sources']} uncertain source{'s' * (summary['sources'] != 1)}"
    periods = f"{summary['periods']} period{'s' * (summary['periods'] != 1)}{resumed}"
    yield (
        f"{summary['study']}: {summary['buses']} buses, {sources}, {periods}, "
        f"{summary['opf_solves']} OPF solves"
    )
    if summary["example"]:
        yield EXAMPLE
    yield from ("", *_periods(tables), "")
    for title, key in (("Reserve up  ", "reserve_up"), ("Reserve down", "reserve_down")):
        if summary[f"{key}_time"]:
            yield f"{title}  {fixed(summary[f'{key}_mw'])} MW at most, at {summary[f'{key}_time']}"
    yield from _spare(summary, tables["periods"])
    yield _cost(summary)
    yield from describe_requirements(tables)
    yield from _batteries(tables.get("schedule", {}), summary["period_hours"])
    yield from _binding_ramps(tables.get("binding_ramps", {}))
    if summary["commitment"]:
        yield from ("", *wrapped(network_sentence(summary)))
        yield from wrapped(bound_sentence(summary))
    if summary["outcomes"]:
        yield from ("", *wrapped(outcome_sentence(summary["outcomes"])))
    yield from describe_validation(summary, tables)


def _spare(summary: Summary, periods: Columns) -> Iterator[str]:
    spare = least_spare(periods)
    when = "with no outage" if summary["outages"] else "ignoring the network"
    for way in (way for way in ("up", "down") if way in spare):
        mw, time = spare[way]
        yield f"{'Spare ' + way:14}{fixed(mw)} MW at the least, at {time}, {when}"
    if (rise := summary["outage_reserve_up_mw"]) is not None:
        yield f"After outage  {fixed(rise)} MW up at most, by the surviving units"
    if "outage" in spare:
        mw, time = spare["outage"]
        yield f"Spare then    {fixed(mw)} MW up at the least, at {time}, ignoring the network"


def _worst_period(summary: Summary) -> list[str]:
    """One period's causes in full: the first with no solution, or the one that sheds most."""
    shed = {each["time"]: each["most_mw"] for each in summary["shedding"]}
    worst = max(
        summary["at_risk"],
        key=lambda x: (x["status"] == "no_solution", shed.get(x["time"], 0), x["status"] != SHORT),
        default=None,
    )
    if not worst or worst["status"] == SHORT:  # the alerts have said it all
        return []
    others = ["The report has the causes in the other periods."] * bool(summary["at_risk"][1:])
    return [f"At {worst['time']}:", *(f"  {line}" for line in worst["why"]), *others]


def _periods(tables: Mapping[str, Columns]) -> Iterator[str]:
    periods, outages = tables["periods"], records(tables.get("outages", {}))
    rows = records(periods)[:_MOST_ROWS]
    shown = _NUMBERS | {
        k: _IF_ANY[k] for k in _IF_ANY if any(round(x, decimals()) > 0 for x in periods[k])
    }
    studied = Counter(row["time"] for row in outages)
    failing = Counter(row["time"] for row in outages if row["status"] != "secure")

    def cells(row: Summary) -> list[str]:
        numbers = (fixed(row[key]) if isfinite(row[key]) else "" for key in shown)
        time = row["time"]
        return [time, row["status"], *numbers, f"{failing[time]} of {studied[time]}"][: len(header)]

    header = ["Time", "Status", *shown.values(), *["Insecure"] * bool(outages)]
    yield from table(header, map(cells, rows), left=2)
    if rest := len(periods["time"]) - len(rows):
        yield f"and {rest} more; periods.csv has them all."


def _batteries(schedule: Columns, hours: float) -> Iterator[str]:
    rows = [
        [plain(row["name"] or row["element"]), *(row[key] for key in BATTERY_COLUMNS)]
        for row in battery_totals(schedule, hours, fixed)
    ]
    if rows:
        yield from ("", *table(["Battery", *BATTERY_COLUMNS], rows, left=1), *wrapped(BATTERY_KEY))


def _binding_ramps(binding: Columns) -> Iterator[str]:
    """Those that keep back most."""
    found = sorted(records(binding), key=lambda row: -abs(row["limit_mw"] - row["band_mw"]))
    rows = [
        [row["time"], f"{row['generator']} {row['name'] or ''}", row["way"]]
        + [fixed(row[key]) for key in ("forecast_mw", "band_mw", "limit_mw")]
        for row in found[:_MOST_RAMPS]
    ]
    if rows:
        header = ["Ramp binds at", "Generator", "Way", "Forecast MW", "Held to MW", "Limit MW"]
        yield from ("", *table(header, rows, left=3))
    if rest := len(found) - len(rows):
        yield f"and {rest} more; binding_ramps.csv has them all."


def _cost(summary: Summary) -> str:
    cost, unit = summary["cost"], summary["cost_unit"]
    if cost is None:
        return "Cost          not known, as a period has no solution"
    switching = switching_costs(summary, lambda amount: f"{fixed(amount)} {unit}".strip())
    if unit != "$":
        shown = f"{number(cost, None)} {unit}".strip()
        return f"Objective     {shown} over the day, at the forecast{switching}"
    return f"Cost          {fixed(cost)} $ at the forecast{switching}"
