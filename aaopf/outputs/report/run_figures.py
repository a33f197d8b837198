"""The charts of one study."""

from collections.abc import Iterator, Mapping, Sequence
from math import isfinite
from statistics import median
from typing import Any

from aaopf.outputs.columns import Columns, records
from aaopf.outputs.report import charts
from aaopf.outputs.report.charts import Figure, Trace, as_text, points, titled
from aaopf.outputs.report.outages import shed_by_outage
from aaopf.outputs.report.rows import (
    KINDS,
    Row,
    by_quantity,
    distinct_labels,
    moving_most,
    nearest_a_limit,
    number,
    plain,
)

MOST_BARS = 50
MOST_RANKED = 12
_BAR_PIXELS = 16  # room for a label; on a phone, a chart of many bars scrolls sideways
_MOST_DIFFERENCES = 20
_MOST_DEVIATIONS = 3000
_CLOSE_UPS = {"vm": 5, "pg": 1, "qg": 1}  # as many elements as the paper's Figs. 3, 5 and 7 show
_IN_THE_CARDS = ("total_pg", "cost", "curtailed", "shed")
_LOG_SCALE_FROM = 100  # the largest deviation over the median


class RunFigures:
    def __init__(self, summary: Mapping[str, Any], tables: Mapping[str, Columns]) -> None:
        self.rows = by_quantity(tables["intervals"])
        self._drivers = records(tables["drivers"])
        self._outages = tables.get("outages", {})
        self._verified = summary["method"] == "verified"
        self._sampled = "montecarlo_lower" in tables["intervals"]
        self._ours = "Verified interval" if self._verified else "Paper's interval"

    def __iter__(self) -> Iterator[tuple[str, Figure]]:
        """Each chart that has something to show, by name."""
        if providers := moving_most(self.rows.get("pg", ()))[:MOST_RANKED]:
            yield "providers", self._providers(providers)
        yield from shed_by_outage(self._outages)
        for quantity in self.rows:
            for name, rows in self.selections(quantity).items():
                yield name, self._intervals(rows)
                yield f"{name}_change", self._intervals(rows, relative=True)
        if drivers := [row for row in self._drivers[:MOST_RANKED] if row["reserve_mw"]]:
            yield "drivers", _drivers(drivers)
        if differing := self._verified and _most_corrected(self.rows.get("pg", ())):
            yield "differences", self._intervals(differing, relative=True, close_up=True)
        for quantity, count in _CLOSE_UPS.items() if self._sampled else ():
            if moving := moving_most(self.rows.get(quantity, ())):
                yield f"{quantity}_close_up", self._intervals(moving[:count], close_up=True)
                yield f"{quantity}_deviation", self._deviations(self.rows[quantity])

    def selections(self, quantity: str) -> dict[str, list[Row]]:
        """All the rows if they fit, or else those that move most and those nearest a limit."""
        rows = [row for row in self.rows[quantity] if isfinite(row.width)]
        has_card = quantity in _IN_THE_CARDS or self.rows[quantity][0].kind is KINDS["losses"]
        chosen = {quantity: [] if has_card else rows}
        if len(rows) > MOST_BARS:
            chosen = {quantity: moving_most(rows), f"{quantity}_near_limit": nearest_a_limit(rows)}
        return {name: rows[:MOST_BARS] for name, rows in chosen.items() if rows}

    def _providers(self, rows: Sequence[Row]) -> Figure:
        sides = [
            {
                "name": name,
                "x": points(row[end] - row["centre"] for row in rows),
                "marker": {"color": colour},
                "hovertext": [self._hover(row) for row in rows],
            }
            for name, end, colour in (("Down", "lower", charts.LIGHT), ("Up", "upper", charts.BLUE))
        ]
        labels = distinct_labels(rows, alone=True)
        return charts.ranked(labels, sides, "Change from the forecast, MW")

    def _intervals(
        self, rows: Sequence[Row], relative: bool = False, close_up: bool = False
    ) -> Figure:
        x = [as_text(label) for label in distinct_labels(rows)]

        def at(*columns: str) -> list[float]:
            return [row[column] - relative * row["centre"] for column in columns for row in rows]

        def bars(name: str, prefix: str, colour: str, **more: float) -> Trace:
            heights = points(row[f"{prefix}upper"] - row[f"{prefix}lower"] for row in rows)
            shape = {"x": x, "base": points(at(f"{prefix}lower")), "y": heights, **more}
            style = {"marker": {"color": colour}, "hoverinfo": "skip"}
            return {"type": "bar", "name": name, **shape, **style}

        def marks(name: str, *columns: str, **more: Any) -> Trace:
            place = {"x": x * len(columns), "y": points(at(*columns))}
            return {"mode": "markers", "name": name, **place, "hoverinfo": "skip", **more}

        traces = [bars(self._ours, "", charts.LIGHT, width=0.7)]
        if self._verified and any(map(isfinite, at("contracted_lower"))):
            offset = -0.28 if self._sampled else -0.09
            traces += [
                bars("Paper's interval", "contracted_", charts.ORANGE, width=0.18, offset=offset)
            ]
        if self._sampled:
            traces += [bars("Monte Carlo", "montecarlo_", charts.GREEN, width=0.18, offset=0.1)]
        hover = {"hoverinfo": "text", "hovertext": [self._hover(row) for row in rows]}
        traces += [marks("Forecast", "centre", marker={"color": charts.INK, "size": 6}, **hover)]
        limits = [y for y in at("limit_lower", "limit_upper") if isfinite(y)]
        if limits and not close_up:
            dash = {"symbol": "line-ew", "size": 12, "line": {"color": charts.RED, "width": 2}}
            traces += [marks("Limits", "limit_lower", "limit_upper", marker=dash)]
        ends = at("lower", "upper", "montecarlo_lower", "montecarlo_upper")
        view = _view(ends, [] if close_up or relative else limits)
        kind, unit = rows[0].kind, rows[0].unit or rows[0].kind.title
        return charts.figure(
            traces,
            {"type": "category", "showgrid": False, **titled(kind.noun)},
            {"range": view, **titled(f"Change, {unit}" if relative else unit)},
            hovermode="x",
            height=340 + 5 * min(max(map(len, x)), 24),  # upright labels take their length
            meta={"least_width": 80 + _BAR_PIXELS * len(rows)},
        )

    def _deviations(self, rows: Sequence[Row]) -> Figure:
        rows = [row for row in rows if isfinite(row["deviation_pct"])]
        if len(rows) > _MOST_DEVIATIONS:
            rows = moving_most(rows)[:_MOST_DEVIATIONS]
        traces = [
            {
                "mode": "markers",
                "name": name,
                "x": [as_text(label) for label in distinct_labels(rows)],
                "y": points(row[column] for row in rows),
                "marker": {"color": colour, "symbol": symbol, "size": 4 if len(rows) > 300 else 8},
                "hovertemplate": "%{x}: %{y:.3f}%<extra></extra>",
            }
            for name, column, colour, symbol in (
                (self._ours, "deviation_pct", charts.BLUE, "circle"),
                ("Monte Carlo", "montecarlo_deviation_pct", charts.GREEN, "diamond-open"),
            )
        ]
        # A forecast near zero gives a percentage in the thousands, which only a log scale can show.
        sizes = [row["deviation_pct"] for row in rows if row.moves] or [1]
        scale = "log" if max(sizes) > _LOG_SCALE_FROM * median(sizes) else "linear"
        noun = rows[0].kind.noun if rows else ""
        return charts.figure(
            traces,
            {"type": "category", "showgrid": False, "nticks": 30, **titled(noun)},
            {"type": scale, "rangemode": "tozero", **titled("Deviation, %")},
        )

    def _hover(self, row: Row) -> str:
        spans = {self._ours: "", "Monte Carlo": "montecarlo_", "Limits": "limit_"}
        if self._verified:
            spans = {self._ours: "", "Paper's interval": "contracted_", **spans}
        lines = [f"Forecast: {row.shown(row['centre'])} {row.unit}"]
        for title, prefix in spans.items():
            low, high = (row.shown(row[prefix + end]) for end in ("lower", "upper"))
            if low or high:
                lines.append(f"{title}: {low or 'none'} to {high or 'none'} {row.unit}")
        return "<br>".join([f"<b>{as_text(row.title)}</b>", *map(as_text, lines)])


def _view(ends: Sequence[float], limits: Sequence[float]) -> list[float]:
    """A limit far from every interval would flatten them all, so the chart opens without it."""
    shown = [y for y in ends if isfinite(y)]
    low, high = min(shown), max(shown)
    shown += [y for y in limits if 2 * low - high <= y <= 2 * high - low]
    margin = 0.05 * (max(shown) - min(shown)) or 0.01
    return [min(shown) - margin, max(shown) + margin]


def _most_corrected(rows: Sequence[Row]) -> list[Row]:
    def gap(row: Row) -> float:
        return sum(abs(row[end] - row[f"contracted_{end}"]) for end in ("lower", "upper"))

    differing = (row for row in rows if gap(row) > (row.kind.still or 0))
    return sorted(differing, key=gap, reverse=True)[:_MOST_DIFFERENCES]


def _drivers(rows: Sequence[Mapping[str, Any]]) -> Figure:
    names = [plain(row["source"]) + (" (Q)" if row["unit"] == "MVAr" else "") for row in rows]
    places = [f" at bus {bus}" if (bus := plain(row["bus"])) else "" for row in rows]
    bars = {
        "x": points(row["reserve_mw"] for row in rows),
        "marker": {"color": charts.BLUE},
        "hovertext": [
            as_text(f"{name}{place}: {number(row['reserve_mw'])} MW")
            for name, place, row in zip(names, places, rows, strict=True)
        ],
    }
    return charts.ranked(names, [bars], "Reserve, MW")
