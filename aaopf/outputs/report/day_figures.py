"""The charts of a day."""

from collections.abc import Iterator, Mapping, Sequence
from math import isfinite, nan
from statistics import fmean
from typing import Any

from aaopf.outputs.columns import Columns, records
from aaopf.outputs.day_wording import added_for
from aaopf.outputs.decimals import decimals
from aaopf.outputs.report import charts
from aaopf.outputs.report.charts import Figure, Trace, as_text
from aaopf.outputs.report.outages import outages_by_period
from aaopf.outputs.report.rows import Row, distinct_labels, number, plain
from aaopf.outputs.report.timeline import Timeline

Course = dict[str, Row]  # one element's rows by time
TOTALS = {
    "load": "Load",
    "wind": "Wind",
    "solar": "Solar",
    "hydro": "Hydro",
    "net_load": "Load less the other sources",
}
_LEFT_TO_THE_CSV = ("qg", "vm", "flow")
_IN_THEIR_OWN_CHARTS = ("pg", "total_pg", "price", "shed", "curtailed")
_READ = ("time", "quantity", "element", "unit", "centre", "lower", "upper", "bus", "name")
# These keep the page small on any network and over any time, by the elements of a kind it charts.
_MOST_ELEMENTS, _FEWEST_ELEMENTS, _MOST_CELLS = 60, 4, 6000
_OFF, _ON, _FOR_THE_NETWORK = range(3)


class DayFigures:
    def __init__(self, summary: Mapping[str, Any], tables: Mapping[str, Columns]) -> None:
        self._summary, self._tables = summary, tables
        times = list(tables["periods"]["time"])
        self._timeline = Timeline(times, {each["time"] for each in summary["at_risk"]})
        most = min(max(_MOST_CELLS // len(times), _FEWEST_ELEMENTS), _MOST_ELEMENTS)
        self.courses = _courses(tables["intervals"])
        self._outcomes = _outcomes(tables.get("outcomes", {}))
        self.holders = _by_width(self.courses.get("pg", ()))
        self.units = _named(self.holders[:most])
        self.others: dict[str, Course] = {}
        self.batteries: dict[str, dict[str, Course]] = {}
        for quantity, courses in self.courses.items():
            named = _named(courses if len(courses) <= most else _by_width(courses)[:most])
            if quantity in ("storage", "stored") and summary.get("scope", {}).get("batteries"):
                self.batteries[quantity] = named or _named(courses[:most])
            elif quantity not in _IN_THEIR_OWN_CHARTS:
                self.others |= named
        self.totals: dict[str, list[dict[str, Any]]] = {}
        for row in records(tables.get("source_totals", {})):
            self.totals.setdefault(f"sources[{row['kind']}]", []).append(row)
        self._schedule: dict[tuple[str, str], list[dict[str, Any]]] = {}
        for row in records(tables.get("schedule", {})):
            self._schedule.setdefault((row["quantity"], plain(row["element"])), []).append(row)

    def __iter__(self) -> Iterator[tuple[str, Figure]]:
        """Each chart that has something to show, by name."""
        yield "reserves", self._reserves()
        yield from outages_by_period(self._tables.get("outages", {}), self._timeline)
        for name, rows in self.totals.items():
            yield name, self._total(rows)
        if self._summary.get("commitment") and self._summary["commitment"]["units"]:
            yield "commitment", self._commitment()
        for course in self.courses.get("total_pg", ()):
            yield "dispatch", self._band(course)
        if self.units:
            yield "holders_up", self._holding("upper")
            yield "holders_down", self._holding("lower")
        for quantity in ("shed", "curtailed"):
            for course in self.courses.get(quantity, ()):
                if any(round(row["upper"], decimals()) > 0 for row in course.values()):
                    yield quantity, self._band(course, rangemode="tozero")
        if any(
            isfinite(row.width) for each in self.courses.get("price", ()) for row in each.values()
        ):
            yield "price", self._prices()
        for courses in (self.units, *self.batteries.values(), self.others):
            yield from ((name, self._band(course)) for name, course in courses.items())
        if "storage" in self.batteries:
            yield "storage_up", self._held("highest", "up")
            yield "storage_down", self._held("lowest", "down")

    def _reserves(self) -> Figure:
        periods, line = self._tables["periods"], self._timeline.line
        traces = [
            line("Reserve up", periods["reserve_up_mw"], charts.BLUE),
            line("Reserve down", periods["reserve_down_mw"], charts.ORANGE),
        ]
        for name, column, colour, dash in (
            ("Available up", "available_up_mw", charts.BLUE, "dot"),
            ("Available down", "available_down_mw", charts.ORANGE, "dot"),
            ("Up after an outage", "outage_reserve_up_mw", charts.RED, "solid"),
        ):
            if any(map(isfinite, periods.get(column, ()))):
                style = {"line": {"color": colour, "width": 1.5, "dash": dash}}
                traces.append(line(name, periods[column], colour) | style)
        if any(
            shed := [mw if round(mw, decimals()) > 0 else None for mw in periods["most_shed_mw"]]
        ):
            traces.append(self._timeline.marks("Most shed", shed, charts.INK, "triangle-up"))
        return self._timeline.figure(traces, "MW", rangemode="tozero")

    def _total(self, rows: Sequence[Mapping[str, Any]]) -> Figure:
        timeline, columns = self._timeline, ("p_min_mw", "forecast_mw", "p_max_mw", "actual_mw")
        lower, forecast, upper, actual = ([row[key] for row in rows] for key in columns)
        hover = [f"Range: {number(a)} to {number(b)}" for a, b in zip(lower, upper, strict=True)]
        traces = [
            timeline.interval(lower, upper, hover) | {"name": "Range"},
            timeline.line("Forecast", forecast, charts.INK),
        ]
        happened = {
            time: (mw, max(low - mw, mw - high) <= 10 ** -decimals())
            for time, low, mw, high in zip(timeline.times, lower, actual, upper, strict=True)
            if isfinite(mw)
        }
        return timeline.figure([*traces, *self._marks("Actual", happened)], "MW")

    def _marks(self, what: str, happened: Mapping[str, tuple[float, Any]]) -> Iterator[Trace]:
        for inside, name, colour, symbol in (
            (1, what, charts.GREEN, "diamond"),
            (0, f"{what} outside", charts.RED, "x"),
        ):
            if values := {time: value for time, (value, was) in happened.items() if was == inside}:
                along = map(values.get, self._timeline.times)
                yield self._timeline.marks(name, along, colour, symbol)

    def _scheduled(self, row: Row) -> Iterator[Trace]:
        """The ends of the band that the schedule allows, in the periods that have the element."""
        bands = {each["time"]: each for each in self._schedule.get((row.quantity, row.element), ())}
        for end in ("highest", "lowest") if bands else ():
            values = (bands[time][end] if time in bands else nan for time in self._timeline.times)
            guide = self._timeline.guide("Band allowed", values, charts.ORANGE)
            yield guide | {"legendgroup": "band", "showlegend": end == "highest"}

    def _along(self, course: Course, column: str) -> list[float]:
        return [course[time][column] if time in course else nan for time in self._timeline.times]

    def _band(self, course: Course, **y: Any) -> Figure:
        timeline, first = self._timeline, first_row(course)
        lower, centre, upper = (self._along(course, key) for key in ("lower", "centre", "upper"))
        hover = [
            as_text(f"Interval: {first.shown(low)} to {first.shown(high)} {first.unit}")
            for low, high in zip(lower, upper, strict=True)
        ]
        digits = f",.{decimals()}f" if first.kind.digits else ".6g"
        traces = [
            timeline.interval(lower, upper, hover),
            timeline.line("Forecast", centre, charts.INK, digits),
        ]
        happened = self._outcomes.get((first.quantity, first.element), {})
        traces += [marks | {"yhoverformat": digits} for marks in self._marks("Outcome", happened)]
        traces += self._scheduled(first)
        return timeline.figure(traces, first.unit or first.kind.title, **y)

    def _prices(self) -> Figure:
        """Over all buses."""
        timeline, courses = self._timeline, self.courses["price"]

        def across(column: str, combine: Any) -> list[float]:
            by_time = zip(*(self._along(course, column) for course in courses), strict=True)
            return [combine([x for x in each if isfinite(x)] or [nan]) for each in by_time]

        lower, upper = across("lower", min), across("upper", max)
        hover = [f"Any bus: {number(a)} to {number(b)}" for a, b in zip(lower, upper, strict=True)]
        traces = [
            timeline.interval(lower, upper, hover) | {"name": "Any bus, any outcome"},
            timeline.line("Mean at the forecast", across("centre", fmean), charts.INK),
        ]
        return timeline.figure(traces, first_row(courses[0]).unit)

    def _holding(self, end: str) -> Figure:
        held = {}
        for course in self.units.values():
            pairs = zip(self._along(course, end), self._along(course, "centre"), strict=True)
            held[first_row(course)] = [abs(far - centre) for far, centre in pairs]
        return self._reserve_grid(held, "up" if end == "upper" else "down")

    def _held(self, end: str, way: str) -> Figure:
        """A battery holds the whole of its band, whether or not an outcome calls on it."""
        held = {
            row: [abs(x[end] - x["scheduled"]) for x in self._schedule["storage", row.element]]
            for row in map(first_row, self.batteries["storage"].values())
        }
        return self._reserve_grid(held, way)

    def _reserve_grid(self, held: Mapping[Row, list[float]], way: str) -> Figure:
        rows = dict(zip(distinct_labels(list(held), alone=True), held.values(), strict=True))
        hover = [
            [
                f"<b>{as_text(label)}</b><br>{time}: {number(mw)} MW {way}"
                for time, mw in zip(self._timeline.times, row, strict=True)
            ]
            for label, row in rows.items()
        ]
        bar = charts.colour_bar("MW")
        scale = [[0, "#e9eff5"], [0.3, charts.LIGHT], [1, "#0b4478"]]
        return self._timeline.grid(rows, hover, colorscale=scale, zmin=0, colorbar=bar)

    def _commitment(self) -> Figure:
        """The units that ever run, those that run longest first."""
        plan, times = self._summary["commitment"], self._timeline.times
        needed = {each["generator"]: set(each["times"]) for each in plan["network_only"]}
        columns = [item for item in self._tables["commitment"].items() if item[0] != "time"]
        rows = {
            f"Generator {gen}" if title == str(gen) else title: [
                _FOR_THE_NETWORK if time in needed.get(gen, ()) else _ON if on else _OFF
                for time, on in zip(times, states, strict=True)
            ]
            for gen, (title, states) in zip(plan["units"], columns, strict=True)
        }
        running = sorted(rows.items(), key=lambda item: item[1].count(_OFF))
        rows = {label: row for label, row in running if any(row)} or rows
        names = ["off", "on", f"on for {added_for(self._summary)}"]
        colours = dict(zip(names, (charts.PALE, charts.BLUE, charts.ORANGE), strict=True))
        hover = [
            [f"<b>{as_text(label)}</b><br>{t}: {names[k]}" for t, k in zip(times, row, strict=True)]
            for label, row in rows.items()
        ]
        return self._timeline.states(rows, hover, colours)


def first_row(course: Course) -> Row:
    return next(iter(course.values()))


def _named(courses: Sequence[Course]) -> dict[str, Course]:
    """By names such as `cost` and `pg[3]`."""

    def name(row: Row) -> str:
        return row.quantity + ("" if row.element in ("", "system") else f"[{row.element}]")

    return {name(first_row(course)): course for course in courses}


def _by_width(courses: Sequence[Course]) -> list[Course]:
    """Those that ever move, the widest over the day first."""
    moving = (course for course in courses if any(row.moves for row in course.values()))
    return sorted(moving, key=lambda course: -sum(row.width for row in course.values()))


def _courses(intervals: Columns) -> dict[str, list[Course]]:
    columns = {
        name: intervals[name] for name in (*_READ, "from_bus", "to_bus") if name in intervals
    }
    found: dict[str, dict[str, Course]] = {}
    for k, quantity in enumerate(intervals["quantity"]):
        if quantity not in _LEFT_TO_THE_CSV:
            row = Row({name: column[k] for name, column in columns.items()})
            found.setdefault(quantity, {}).setdefault(row.element, {})[row.text("time")] = row
    return {quantity: list(courses.values()) for quantity, courses in found.items()}


def _outcomes(table: Columns) -> dict[tuple[str, str], dict[str, tuple[float, Any]]]:
    """By quantity and element, then by time: the value, and whether it was inside."""
    found: dict[tuple[str, str], dict[str, tuple[float, Any]]] = {}
    columns = (table.get(name, ()) for name in ("time", "quantity", "element", "value", "inside"))
    for time, quantity, element, value, inside in zip(*columns, strict=True):
        if quantity not in (*_LEFT_TO_THE_CSV, "price"):
            found.setdefault((quantity, plain(element)), {})[time] = value, inside
    return found
