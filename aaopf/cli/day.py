"""What `aaopf day` prints."""

from collections.abc import Iterator, Mapping
from math import isfinite
from typing import Any

from aaopf.cli.fitted import describe_validation
from aaopf.cli.text import fixed, table, wrapped
from aaopf.outputs.columns import Columns, records
from aaopf.outputs.day_wording import EXAMPLE, day_alerts, network_sentence, outcome_sentence
from aaopf.outputs.report.rows import number

Summary = Mapping[str, Any]
_MOST_ROWS = 50  # a day of half hours on which the clocks go back
_NUMBERS = {
    "Generation MW": "total_pg_mw",
    "Up MW": "reserve_up_mw",
    "Down MW": "reserve_down_mw",
    "Most shed MW": "most_shed_mw",
    "Most curtailed MW": "most_curtailed_mw",
}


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
    yield from ("", *_periods(tables["periods"]), "")
    for title, key in (("Reserve up  ", "reserve_up"), ("Reserve down", "reserve_down")):
        if summary[f"{key}_time"]:
            yield f"{title}  {fixed(summary[f'{key}_mw'])} MW at most, at {summary[f'{key}_time']}"
    yield _cost(summary)
    if summary["commitment"]:
        yield from ("", *wrapped(network_sentence(summary["commitment"])))
    if summary["outcomes"]:
        yield from ("", *wrapped(outcome_sentence(summary["outcomes"])))
    yield from describe_validation(summary, tables)
    yield from ("", *wrapped(summary["meaning"]))


def _worst_period(summary: Summary) -> list[str]:
    """One period's causes in full: the first with no solution, or the one that sheds most."""
    shed = {each["time"]: each["most_mw"] for each in summary["shedding"]}
    worst = max(
        summary["at_risk"],
        key=lambda each: (each["status"] == "no_solution", shed.get(each["time"], 0)),
        default=None,
    )
    if not worst:
        return []
    others = ["The report has the causes in the other periods."] * bool(summary["at_risk"][1:])
    return [f"At {worst['time']}:", *(f"  {line}" for line in worst["why"]), *others]


def _periods(periods: Columns) -> Iterator[str]:
    rows = records(periods)[:_MOST_ROWS]
    shown = {
        title: column
        for title, column in _NUMBERS.items()
        if not column.startswith("most_") or any(round(x, 2) > 0 for x in periods[column])
    }

    def cells(row: Summary) -> list[str]:
        numbers = (fixed(row[key]) if isfinite(row[key]) else "" for key in shown.values())
        return [row["time"], row["status"], *numbers]

    yield from table(["Time", "Status", *shown], map(cells, rows), left=2)
    if rest := len(periods["time"]) - len(rows):
        yield f"and {rest} more; periods.csv has them all."


def _cost(summary: Summary) -> str:
    cost, unit = summary["cost"], summary["cost_unit"]
    if cost is None:
        return "Cost          not known, as a period has no solution"
    if unit != "$":
        return (
            f"Objective     {f'{number(cost, None)} {unit}'.strip()} over the day, at the forecast"
        )
    starts = f", with {fixed(summary['start_cost'])} $ for starts" * bool(summary["start_cost"])
    return f"Cost          {fixed(cost)} $ at the forecast{starts}"
