"""The time axis of a day's charts, and the shapes that are drawn along it."""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from math import ceil
from typing import Any

from aaopf.outputs.decimals import decimals
from aaopf.outputs.report import charts
from aaopf.outputs.report.charts import Figure, Trace, points, titled

Numbers = Iterable[float | None]
_CLOCK = slice(11, 16)  # of a time as results write it
_RISK_SHADE, _BAND_SHADE = "rgba(194, 65, 12, 0.13)", "rgba(31, 111, 178, 0.22)"
_MOST_MARKED = 100  # periods; beyond that, their markers would hide the line


class Timeline:
    """Periods are categories, as Plotly's dates know no offsets and would fold a 25-hour day."""

    def __init__(self, times: Sequence[str], at_risk: Collection[str]) -> None:
        self.times = times
        self._at_risk = [k for k, time in enumerate(times) if time in at_risk]
        one_day = len({time[:10] for time in times}) == 1
        labels = [time[_CLOCK] + ("" if one_day else f"<br>{time[5:10]}") for time in times]
        uses = Counter(labels)
        self.x = [x if uses[x] == 1 else time for x, time in zip(labels, times, strict=True)]
        self._title = times[0][:10] if one_day else f"{times[0][:10]} to {times[-1][:10]}"

    def figure(self, traces: Sequence[Trace], unit: str, **y: Any) -> Figure:
        """With the periods at risk shaded."""
        shade = {"type": "rect", "yref": "paper", "y0": 0, "y1": 1, "layer": "below"}
        shade |= {"fillcolor": _RISK_SHADE, "line": {"width": 0}, "name": "At risk"}
        shapes = [
            {**shade, "x0": k - 0.5, "x1": k + 0.5, "showlegend": k == self._at_risk[0]}
            for k in self._at_risk
        ]
        layout = {"shapes": shapes, "hovermode": "x unified", "showlegend": True}
        return charts.figure(traces, self._axis(), {**titled(unit), **y}, **layout)

    def line(self, name: str, values: Numbers, colour: str, digits: str = "") -> Trace:
        return {
            "name": name,
            "x": self.x,
            "y": points(values),
            "mode": "lines+markers" if len(self.x) <= _MOST_MARKED else "lines",
            "line": {"color": colour, "width": 2},
            "marker": {"size": 5},
            "yhoverformat": digits or f",.{decimals()}f",
        }

    def interval(self, lower: Numbers, upper: Numbers, hover: Sequence[str]) -> Trace:
        """As bars, since a filled line would run straight across a period that has no interval."""
        ends = list(zip(points(lower), points(upper), strict=True))
        return {
            "type": "bar",
            "name": "Interval",
            "x": self.x,
            "base": [low for low, _ in ends],
            "y": points(None if low is None or high is None else high - low for low, high in ends),
            "width": 1,
            "marker": {"color": _BAND_SHADE, "line": {"width": 0}},
            "hovertext": hover,
            "hoverinfo": "text",
        }

    def guide(self, name: str, values: Numbers, colour: str) -> Trace:
        """A limit, which holds over the whole of each period."""
        style = {"color": colour, "width": 1.5, "dash": "dot", "shape": "hvh"}
        mode = "lines" if self.x[1:] else "markers"
        return {**self.line(name, values, colour), "mode": mode, "line": style}

    def marks(self, name: str, values: Numbers, colour: str, symbol: str) -> Trace:
        marker = {"color": colour, "symbol": symbol, "size": 8}
        return {**self.line(name, values, colour), "mode": "markers", "marker": marker}

    def grid(
        self, rows: Mapping[str, Numbers], hover: Sequence[Sequence[str]], **colours: Any
    ) -> Figure:
        """A heat map with a row for each label."""
        gap = 1 if len(self.x) <= _MOST_MARKED else 0
        cells = {"x": self.x, "z": [points(row) for row in rows.values()], "xgap": gap, "ygap": 1}
        text = {"hovertext": hover, "hoverinfo": "text", "hoverongaps": False}
        axis = {**charts.listed(list(rows)), "tickfont": {"size": 11}}
        heat = {"type": "heatmap", **cells, **text, **colours}
        height = 130 + len(rows) * (28 if len(rows) < 10 else 15)
        return charts.figure([heat], self._axis(), axis, height=height)

    def states(
        self,
        rows: Mapping[str, Numbers],
        hover: Sequence[Sequence[str]],
        colours: Mapping[str, str],
    ) -> Figure:
        """A heat map whose cells count through the `colours`, with the legend that it lacks."""
        last = len(colours) - 1
        scale = [[k / last, colour] for k, colour in enumerate(colours.values())]
        figure = self.grid(rows, hover, colorscale=scale, zmin=0, zmax=last, showscale=False)
        for name, colour in colours.items():
            key = {"color": colour, "symbol": "square", "size": 12}
            figure["data"].append(
                {"name": name, "x": [None], "y": [None], "mode": "markers", "marker": key}
            )
        return figure

    def _axis(self) -> dict[str, Any]:
        ticks = {"tick0": 0, "dtick": ceil(len(self.x) / 4), "tickangle": 0, "showgrid": False}
        order = {"type": "category", "categoryorder": "array", "categoryarray": self.x}
        return {**order, **ticks, "range": [-0.5, len(self.x) - 0.5], **titled(self._title)}
