"""What the report of a sweep shows: each result as a curve over the varied values."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import cycle
from math import isfinite
from typing import Any

from aaopf.outputs import sweeps
from aaopf.outputs.columns import Columns, records
from aaopf.outputs.report import charts
from aaopf.outputs.report.charts import Figure, Trace, as_text, points, titled
from aaopf.outputs.report.listings import MOST_ROWS, listing, number_in, text_in
from aaopf.outputs.report.rows import Row, plain

Run = Mapping[str, Any]  # the cells of a row
_COLOURS = (charts.BLUE, charts.ORANGE, charts.GREEN, charts.RED, "#7b4fa3", "#8c6d46", charts.INK)
_DASHES = ("solid", "dash", "dot", "dashdot")
_MOST_OF_A_KIND = 6
_HEADLINE = ("cost", "reserve_up", "reserve_down")


def sweep_content(summary: Mapping[str, Any], tables: Mapping[str, Columns]) -> dict[str, Any]:
    drawer, runs = SweepFigures(summary, tables), records(tables["sweep"])
    figures = dict(drawer)
    labels = {name: text_in(sweeps.column_of(name)) for name in summary["vary"]}
    labels |= {"Status": text_in("status"), "Message": _first_sentence}
    titles = "Cost", "Lowest cost", "Highest cost", "Reserve up MW", "Reserve down MW"
    digits = 2 if summary["cost_unit"] in ("$/h", "$") else None
    numbers = {
        title: number_in(name, digits if name.startswith("cost") else 2)
        for title, name in zip(titles, sweeps.NUMBERS, strict=True)
    }
    return {
        "figures": figures,
        "listings": {"runs": listing(runs[:MOST_ROWS], labels, numbers, ("sweep.csv", len(runs)))},
        "alerts": sweeps.alerts(summary),
        "elements": {
            name: figure["layout"]["meta"]["title"]
            for name, figure in figures.items()
            if name not in _HEADLINE
        },
    }


class SweepFigures:
    """The first name whose values are numbers lies along x. The others' values each get a curve."""

    def __init__(self, summary: Mapping[str, Any], tables: Mapping[str, Columns]) -> None:
        self._summary, self._tables, vary = summary, tables, summary["vary"]
        numeric = [k for k, v in vary.items() if all(isinstance(x, int | float) for x in v)]
        self._x = next((name for name in numeric if len(vary[name]) > 1), next(iter(vary)))
        self._is_numeric = self._x in numeric
        self._names = [self._x, *(name for name in vary if name != self._x)]
        self._runs = records(tables["sweep"])

    def __iter__(self) -> Iterator[tuple[str, Figure]]:
        runs, unit = self._runs, self._summary["cost_unit"]
        cost = "Cost" if unit in ("$/h", "$") else "Objective"
        peak = "Peak reserve" if self._summary["repeats"] == "day" else "Reserve"
        for name, title, columns in (
            ("cost", _with_unit(cost, unit), ("cost", "cost_lower", "cost_upper")),
            ("reserve_up", f"{peak} up (MW)", ("reserve_up_mw",)),
            ("reserve_down", f"{peak} down (MW)", ("reserve_down_mw",)),
        ):
            if any(isfinite(run[columns[0]]) for run in runs):
                yield name, self._chart(runs, title, *columns)
        if "time" not in self._tables["intervals"]:
            yield from self._elements()

    def _elements(self) -> Iterator[tuple[str, Figure]]:
        """Of each quantity, the elements whose intervals change most."""
        found: dict[str, dict[str, list[Row]]] = {}
        for row in map(Row, records(self._tables["intervals"])):
            if row.quantity != "cost" and isfinite(row.width):
                found.setdefault(row.quantity, {}).setdefault(row.element, []).append(row)
        tracked = self._summary["options"]["track"]
        for quantity in sorted(found, key=lambda name: name not in tracked):
            ranked = sorted(found[quantity].values(), key=_change, reverse=True)
            for rows in ranked[:_MOST_OF_A_KIND]:
                first = rows[0]
                if quantity in tracked or _change(rows) > (first.kind.still or 0):
                    title = first.title
                    title = f"{first.kind.title}: {title}" if first.kind.noun else title
                    cells, axis = (
                        [row.cells for row in rows],
                        _with_unit(first.kind.title if first.kind.noun else title, first.unit),
                    )
                    figure = self._chart(cells, axis, "centre", "lower", "upper")
                    figure["layout"]["meta"] = {"title": title}
                    yield f"{quantity}[{first.element}]".removesuffix("[system]"), figure

    def _key(self, run: Run) -> tuple[str, ...]:
        return tuple(plain(run[sweeps.column_of(name)]) for name in self._names)

    def _chart(self, rows: Sequence[Run], title: str, centre: str, *ends: str) -> Figure:
        found, curves = {self._key(row): row for row in rows}, dict[Any, list[Run]]()
        for run in self._runs:
            curves.setdefault(self._key(run)[1:], []).append(run)
        styles = cycle((colour, dash) for dash in _DASHES for colour in _COLOURS)
        traces: list[Trace] = []
        for (others, runs), (colour, dash) in zip(curves.items(), styles, strict=False):
            x: list[Any] = [as_text(self._key(run)[0]) for run in runs]
            if self._is_numeric:
                runs.sort(key=lambda run: float(self._key(run)[0]))
                x = [float(self._key(run)[0]) for run in runs]
            y, *band = (
                points(found.get(self._key(run), {}).get(column) for run in runs)
                for column in (centre, *ends)
            )
            name = ", ".join(f"{k}={v}" for k, v in zip(self._names[1:], others, strict=True))
            trace = {
                "type": "scatter",
                "mode": "lines+markers" if self._is_numeric else "markers",
                "name": as_text(name),
                "x": x,
                "y": y,
                "hovertext": [as_text(run["status"]) for run in runs],
                "line": {"color": colour, "dash": dash},
                "marker": {
                    "size": 8,
                    "symbol": ["circle" if run["status"] == "ok" else "x-open" for run in runs],
                },
            }
            traces.append(trace | (_error_bars(y, *band) if band and band[0] != band[1] else {}))
        axis = titled(self._x) | ({} if self._is_numeric else {"type": "category"})
        apart = {} if self._is_numeric else {"scattermode": "group", "scattergap": 0.7}
        return charts.figure(traces, axis, titled(title), showlegend=len(curves) > 1, **apart)


def _error_bars(centre: Sequence[Any], lower: Sequence[Any], upper: Sequence[Any]) -> Trace:
    def gaps(ends: Sequence[Any]) -> list[float | None]:
        pairs = zip(centre, ends, strict=True)
        return points(None if None in pair else abs(pair[1] - pair[0]) for pair in pairs)

    sides = {"array": gaps(upper), "arrayminus": gaps(lower)}
    return {"error_y": {"type": "data", "symmetric": False, "thickness": 1.2, **sides}}


def _first_sentence(run: Run) -> str:
    return plain(run["message"]).partition("\n")[0].partition(". ")[0]


def _change(rows: Sequence[Row]) -> float:
    columns = ([row[name] for row in rows] for name in ("lower", "centre", "upper"))
    return max(max(column) - min(column) for column in columns)


def _with_unit(title: str, unit: str | None) -> str:
    return f"{title} ({unit})" if unit else title
