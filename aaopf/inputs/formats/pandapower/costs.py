"""The cost tables as rows of MATPOWER's `gencost`, matched to units by table and index."""

from collections.abc import Iterator, Sequence
from math import inf

import numpy as np

from aaopf.files.text import quoted
from aaopf.inputs.formats.pandapower.frames import Element, Net
from aaopf.inputs.formats.pandapower.units import CONSUMERS, Unit, is_controllable
from aaopf.study.blocks import Floats

_PIECEWISE, _POLYNOMIAL = 1, 2
_COEFFICIENTS = {
    "p": ("cp2_eur_per_mw2", "cp1_eur_per_mw", "cp0_eur"),
    "q": ("cq2_eur_per_mvar2", "cq1_eur_per_mvar", "cq0_eur"),
}
_FREE = [_POLYNOMIAL, 0, 0, 1, 0.0]


class Costs:
    def __init__(self, net: Net) -> None:
        self._net = net
        self._rows: dict[tuple[str, str], Element] = {}
        for row, axis in self._priced():
            owner = f"{row.text('et')} {row.number('element'):.0f}"
            if (earlier := self._rows.setdefault((owner, axis), row)) is not row:
                raise row.error(f"{owner} already has a cost, in {earlier}")
        self._warn_of_strays()

    def _priced(self) -> Iterator[tuple[Element, str]]:
        for row in self._net.rows("poly_cost"):
            for axis, columns in _COEFFICIENTS.items():
                if any(row.number(column, 0) for column in columns):
                    yield row, axis
        for row in self._net.rows("pwl_cost"):
            if (axis := row.text("power_type")) not in _COEFFICIENTS:
                raise row.error(f"power_type is {quoted(axis)}, but must be p or q")
            yield row, axis

    def _warn_of_strays(self) -> None:
        tables = ("ext_grid", "gen", "sgen", "load", "storage", "dcline")
        known = {str(row): row for table in tables for row in self._net.rows(table)}
        strays = [row for (owner, _), row in self._rows.items() if owner not in known]
        self._net.warn("the cost in {} is for no element of the network, and is left out", strays)
        priced = (known[owner] for owner, _ in self._rows if owner in known)
        fixed = (
            row
            for row in priced
            if row.in_service and row.table != "dcline" and not is_controllable(row)
        )
        self._net.warn("the cost of {} is left out, because it is not controllable", fixed)

    def of_units(self, units: Sequence[Unit]) -> Floats:
        """A row for each unit's P, and then for its Q if any has such a cost."""
        axes = "pq" if any(axis == "q" for _, axis in self._rows) else "p"
        return _padded(
            [
                self._row(unit.element, axis) if is_controllable(unit.element) else _FREE
                for axis in axes
                for unit in units
            ]
        )

    def of_dc_lines(self, lines: Sequence[Element]) -> Floats | None:
        """On the power sent, or None if no line has a cost."""
        reactive = (line for line in lines if (str(line), "q") in self._rows)
        self._net.warn("the cost of reactive power at {} is left out", reactive)
        rows = [self._row(line, "p") for line in lines]
        return _padded(rows) if any(row is not _FREE for row in rows) else None

    def _row(self, element: Element, axis: str) -> list[float]:
        """A consumer's cost is a function of what it draws, so it is mirrored."""
        row, sign = self._rows.get((str(element), axis)), -1 if element.table in CONSUMERS else 1
        if row is None:
            return _FREE
        if row.table == "poly_cost":
            square, linear, constant = (row.number(column, 0) for column in _COEFFICIENTS[axis])
            return [_POLYNOMIAL, 0, 0, 3, square, sign * linear, constant]
        corners = sorted((sign * power, cost) for power, cost in _corners(row))
        return [_PIECEWISE, 0, 0, len(corners), *(value for point in corners for value in point)]


def _corners(row: Element) -> list[tuple[float, float]]:
    """As in pandapower, the line of the first piece passes through the origin."""
    try:
        pieces = [
            (float(low), float(high), float(slope)) for low, high, slope in row.cells["points"]
        ]
        (low, high, slope), *_ = pieces
    except (TypeError, ValueError):
        raise row.error("points must be a list of [from, to, price]") from None
    # The outer pieces go on for ever in any case, so an infinite end may be put anywhere.
    power = min(high, 0) - 1 if low == -inf else low
    corners, reached = [(power, power * slope)], low
    for low, high, slope in pieces:
        if low != reached or not low <= high:
            raise row.error("each piece must start where the last one ends, and run upwards")
        (power, cost), reached = corners[-1], high
        end = power + 1 if high == inf else high
        corners.append((end, cost + (end - power) * slope))
    return corners


def _padded(rows: list[list[float]]) -> Floats:
    width = max(map(len, rows))
    return np.array([row + [0] * (width - len(row)) for row in rows], float)
