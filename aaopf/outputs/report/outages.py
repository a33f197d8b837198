"""The chart and the table of a run's or a day's outages."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from aaopf.outputs.columns import Columns, records
from aaopf.outputs.outage_wording import effect, title
from aaopf.outputs.outages import foremost, worst_first, worst_rows
from aaopf.outputs.report import charts
from aaopf.outputs.report.charts import Figure, as_text, points
from aaopf.outputs.report.listings import MOST_ROWS, Listing, listing, number_in, text_in
from aaopf.outputs.report.timeline import Timeline

Record = Mapping[str, Any]
_MOST_BARS, _MOST_LINES = 12, 40
_LEAST_HEIGHT = 230  # pixels, for the legend and the colour bar
_SHED_SCALE = [[0, "#fbd9b5"], [0.4, charts.ORANGE], [1, charts.RED]]
_NOT_SHED = {"secure": "#dcefe7", "no solution, or not known": charts.INK}


def outage_listing(summary: Record, table: Columns) -> Listing:
    """A day has too many secure rows to list those that cut nothing off."""
    rows = worst_first(table)
    shown = [
        row for row in rows if "time" not in row or row["scenario"] is not None or row["cut_off_mw"]
    ]
    outages = summary.get("outages") or {}
    plans = dict.fromkeys(outages.get("unmendable", ()), "none can mend it")
    plans |= dict.fromkeys(outages.get("unmended", ()), "this one leaves it")
    labels: dict[str, Callable[[Record], str]] = {
        "Outage": text_in("outage"),
        "Time": text_in("time"),
        "Status": text_in("status"),
        "Plan": lambda row: plans.get(row["outage"], ""),
        "Name": text_in("name"),
        "Why": text_in("cause"),
    }
    numbers = {
        "Most shed MW": number_in("most_shed_mw"),
        "At the forecast MW": number_in("forecast_shed_mw"),
        "Cut off MW": number_in("cut_off_mw"),
        "Scenario": text_in("scenario"),
    }
    found = listing(shown[:MOST_ROWS], labels, numbers, ("outages.csv", len(rows)))
    found["columns"].sort(key=lambda column: column["title"] in ("Plan", "Name", "Why"))
    return found


def shed_by_outage(table: Columns) -> Iterator[tuple[str, Figure]]:
    shedding = (row for row in records(table) if row["most_shed_mw"] > 0)
    if rows := sorted(shedding, key=lambda row: -row["most_shed_mw"])[:_MOST_BARS]:
        series = [
            {
                "name": name,
                "x": points(row[column] for row in rows),
                "marker": {"color": colour},
                "hovertext": [*map(_hover, rows)],
            }
            for name, column, colour in (
                ("Worst outcome", "most_shed_mw", charts.ORANGE),
                ("Forecast", "forecast_shed_mw", charts.RED),
            )
        ]
        yield "outages", charts.ranked([row["outage"] for row in rows], series, "Load shed, MW")


def outages_by_period(table: Columns, timeline: Timeline) -> Iterator[tuple[str, Figure]]:
    """The MW shed, beneath a layer for the cells that have none."""
    failing = foremost([row for row in worst_rows(table) if row["periods"]], _MOST_LINES)
    if not failing:
        return
    found = {(row["outage"], row["time"]): row for row in records(table)}
    cells = {x["outage"]: [found.get((x["outage"], t)) for t in timeline.times] for x in failing}
    hover = [[_hover(row) if row else "" for row in line] for line in cells.values()]

    def layer(value: Callable[[Record], float | None]) -> dict[str, Sequence[float | None]]:
        return {k: [value(row) if row else None for row in line] for k, line in cells.items()}

    shed = layer(lambda row: row["most_shed_mw"] if row["status"] == "sheds_load" else None)
    others = layer(lambda row: {"secure": 0, "sheds_load": None}.get(row["status"], 1))
    bar = charts.colour_bar("MW shed")
    figure = timeline.grid(shed, hover, colorscale=_SHED_SCALE, zmin=0, colorbar=bar)
    figure["data"] += timeline.states(others, hover, _NOT_SHED)["data"]
    figure["layout"]["height"] = max(figure["layout"]["height"], _LEAST_HEIGHT)
    yield "outages", figure


def _hover(row: Record) -> str:
    return f"<b>{as_text(title(row))}</b><br>{effect(row)}"
