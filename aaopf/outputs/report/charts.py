"""What every chart shares. A figure is a plain dict in Plotly's schema, so plotly need not load."""

from collections.abc import Iterable, Sequence
from html import escape
from math import isfinite
from typing import Any

Figure = dict[str, Any]
Trace = dict[str, Any]

INK, BLUE, LIGHT, PALE = "#1c2733", "#1f6fb2", "#9cc4e8", "#f3f6f9"
ORANGE, GREEN, RED = "#e08a00", "#13795b", "#c0392b"
_AXIS = {
    "automargin": True,
    "gridcolor": "#e8ecf1",
    "zerolinecolor": "#b9c2cc",
    "exponentformat": "none",
}
_LONGEST_LABEL = 22  # characters; a longer one would leave a phone no room for the chart


def figure(traces: Iterable[Trace], x: dict[str, Any], y: dict[str, Any], **layout: Any) -> Figure:
    shared = {
        "height": 340,
        "margin": {"t": 34, "r": 10, "b": 40, "l": 40},
        "font": {"family": "system-ui, sans-serif", "color": INK},
        "plot_bgcolor": "#fff",
        "legend": {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom", "traceorder": "normal"},
        "hoverlabel": {"bgcolor": "#fff", "align": "left", "font": {"color": INK}},
        "barmode": "overlay",
    }
    axes = {"xaxis": _AXIS | x, "yaxis": _AXIS | y}
    return {"data": list(traces), "layout": shared | axes | layout}


def titled(title: str) -> dict[str, Any]:
    return {"title": {"text": as_text(title)}}


def listed(labels: Sequence[str]) -> dict[str, Any]:
    """A vertical axis that names the positions 0, 1, 2... from the top."""
    return {
        "tickvals": list(range(len(labels))),
        "ticktext": [f"{as_text(_shortened(label))} " for label in labels],
        "autorange": "reversed",
        "showgrid": False,
        "zeroline": False,
    }


def ranked(labels: Sequence[str], series: Iterable[Trace], title: str) -> Figure:
    """Horizontal bars, the first on top."""
    bar = {"type": "bar", "orientation": "h", "y": list(range(len(labels))), "hoverinfo": "text"}
    height = max(170, 90 + 25 * len(labels))
    return figure([bar | each for each in series], titled(title), listed(labels), height=height)


def colour_bar(title: str) -> dict[str, Any]:
    return {
        "title": {"text": title, "side": "right"},
        "thickness": 10,
        "outlinewidth": 0,
        "xpad": 2,
    }


def as_text(text: str) -> str:
    """Plotly reads tags and entities in its labels, and in a notebook TeX between dollars."""
    return escape(text, quote=False).replace("$", "&#36;")


def points(values: Iterable[float | None]) -> list[float | None]:
    """Numbers for JSON, with no more digits than a chart can show."""
    return [float(f"{x:.8g}") if x is not None and isfinite(x) else None for x in values]


def _shortened(label: str) -> str:
    """Names tend to differ at their ends, so the middle goes."""
    half = _LONGEST_LABEL // 2
    return label if len(label) <= _LONGEST_LABEL else f"{label[:half]}…{label[1 - half :]}"
