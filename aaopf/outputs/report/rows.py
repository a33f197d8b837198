"""The rows of intervals.csv, with the names and the digits that a reader sees."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import floor, inf, isfinite, log10, nan
from typing import Any

from aaopf.outputs.columns import Columns, records
from aaopf.outputs.decimals import USUAL, decimals


@dataclass(frozen=True)
class Kind:
    title: str
    noun: str = ""  # for one of its elements
    still: float | None = None  # a narrower interval is the solver's noise
    digits: int | None = 2  # None where the scale is the user's own


KINDS = {
    "pg": Kind("Generator P", "Generator", 0.005),
    "qg": Kind("Generator Q", "Generator", 0.005),
    "vm": Kind("Voltage", "Bus", 5e-5, 4),
    "flow": Kind("Branch flow", "Branch", 0.005),
    "dc_flow": Kind("DC line flow", "DC line", 0.005),
    "storage": Kind("Battery power", "Battery", 0.005),
    "stored": Kind("Stored energy", "Battery", 0.005),
    "price": Kind("Price", "Bus", 0.005),
    "total_pg": Kind("Total generation", still=0.005),
    "area_pg": Kind("Area generation", "Area", 0.005),
    "losses": Kind("Losses", still=0.005),
    "curtailed": Kind("Curtailment", still=0.005),
    "shed": Kind("Shed load", still=0.005),
    "cost": Kind("Cost", still=0.005),
}
# A model may have a quantity of its own under one of these names.
_UNITS = {"storage": "MW", "stored": "MWh", "losses": "MW", "area_pg": "MW"}
_SIGNIFICANT = 6  # digits of a number whose scale is not known
_STILL_SHARE = 1e-6  # of such a number


def kind_of(quantity: str, unit: str | None) -> Kind:
    """A tracked quantity goes by its own name, and an objective is a cost only in $/h."""
    if quantity == "cost" and unit != "$/h":
        return Kind("Objective", digits=None)
    if quantity in KINDS and unit == _UNITS.get(quantity, unit):
        return KINDS[quantity]
    return Kind(quantity, digits=None)


def number(value: float | None, digits: int | None = 2) -> str:
    """With that many decimals, or with six significant digits. Empty if there is no number.

    The usual two become more for a small system.
    """
    if value is None or not isfinite(value):
        return ""
    if digits == USUAL:
        digits = decimals()
    elif digits is None:
        digits = max(_SIGNIFICANT - 1 - floor(log10(abs(value))), 0) if value else 0
    return f"{value:z,.{digits}f}"


def plain(value: Any) -> str:
    """A cell as text. One that was read back from a file may be NaN, or 12.0 for bus 12."""
    if isinstance(value, float):
        return f"{value:.12g}" if isfinite(value) else ""
    return "" if value is None else str(value)


class Row:
    """`row[column]` is a number, and NaN for an empty cell or a column that is not there."""

    def __init__(self, cells: Mapping[str, Any]) -> None:
        self.cells = cells
        self.quantity: str = cells["quantity"]
        self.element, self.unit, self.name = map(self.text, ("element", "unit", "name"))
        self.kind = kind_of(self.quantity, self.unit)
        self.width = self["upper"] - self["lower"]

    def __getitem__(self, column: str) -> float:
        value = self.cells.get(column)
        return nan if value is None else float(value)

    def text(self, column: str) -> str:
        return plain(self.cells.get(column))

    def shown(self, value: float) -> str:
        return number(value, self.kind.digits)

    @property
    def moves(self) -> bool:
        finer = 10 ** (decimals() - USUAL) if self.unit.startswith("M") else 1
        return self.width > (self.kind.still or _STILL_SHARE * abs(self["centre"])) / finer

    @cached_property
    def room(self) -> float:
        """How near the interval comes to a limit."""
        gaps = self["lower"] - self["limit_lower"], self["limit_upper"] - self["upper"]
        return min((max(gap, 0.0) for gap in gaps if isfinite(gap)), default=inf)

    @property
    def buses(self) -> str:
        ends = self.text("from_bus"), self.text("to_bus")
        return " → ".join(ends) if all(ends) else self.text("bus")

    @property
    def label(self) -> str:
        """For an axis whose title gives the noun."""
        if self.text("from_bus"):
            return f"{self.name or self.element} ({self.buses.replace(' ', '')})"
        if self.kind.noun == "Bus":
            return f"{self.element} {self.name}".strip()
        return self.name or self.element

    @property
    def title(self) -> str:
        """What it is and where, to stand alone."""
        if not self.kind.noun:
            indexed = self.element not in ("", "system")
            return f"{self.kind.title}[{self.element}]" if indexed else self.kind.title
        title = f"{self.kind.noun} {self.element}" + (f" ({self.name})" if self.name else "")
        if self.kind.noun == "Bus" or not self.buses:
            return title
        return (
            f"{title}, bus {self.buses}"
            if self.text("from_bus")
            else f"{title} at bus {self.buses}"
        )


def by_quantity(intervals: Columns) -> dict[str, list[Row]]:
    grouped: dict[str, list[Row]] = {}
    for row in map(Row, records(intervals)):
        grouped.setdefault(row.quantity, []).append(row)
    return grouped


def moving_most(rows: Iterable[Row]) -> list[Row]:
    """Those that move at all, the widest first."""
    return sorted((row for row in rows if row.moves), key=lambda row: -row.width)


def nearest_a_limit(rows: Iterable[Row]) -> list[Row]:
    return sorted((row for row in rows if row.room < inf), key=lambda row: (row.room, -row.width))


def distinct_labels(rows: Sequence[Row], alone: bool = False) -> list[str]:
    """Cases repeat names, and a chart would draw two elements of one label on top of each other.

    `alone` is for an axis with no title, where a bare number needs its noun.
    """
    labels = [
        f"{row.kind.noun} {row.label}".strip() if alone and not row.name else row.label
        for row in rows
    ]
    counts = Counter(labels)
    return [
        f"{label} #{row.element}" if counts[label] > 1 else label
        for label, row in zip(labels, rows, strict=True)
    ]
