"""Choose what the report shows from a study's tables."""

from collections.abc import Iterator, Mapping
from math import isfinite
from typing import Any

import numpy as np

from aaopf.modeldata import Floats, Ints
from aaopf.outputs.columns import Columns

NAMES = {
    "pg": "Generator P",
    "qg": "Generator Q",
    "vm": "Voltage",
    "flow": "Branch flow",
    "total_pg": "Total generation",
    "cost": "Cost",
}
_STILL = {"pg": 0.1, "qg": 0.5, "vm": 5e-4, "flow": 0.5, "total_pg": 0.1, "cost": 0.01}
# These keep the page small on any network. The CSV files have every row.
_MOST_OF_A_KIND, _MOST_ROWS, _LONGEST_TEXT = 1500, 2000, 200


class Intervals:
    """The columns of intervals.csv as arrays."""

    def __init__(self, table: Columns) -> None:
        self._table = table
        self._quantities = np.array(table["quantity"])
        self.width = self["upper"] - self["lower"]

    def __getitem__(self, column: str) -> Floats:
        return np.array(self._table[column], float)

    def rows_of(self, quantity: str) -> Ints:
        return np.flatnonzero(self._quantities == quantity)

    def record(self, row: int) -> dict[str, Any]:
        return {name: column[row] for name, column in self._table.items()}

    def providers(self) -> list[dict[str, Any]]:
        """The generators that move, those that move most first."""
        rows = self.rows_of("pg")
        rows = rows[np.argsort(-self.width[rows], kind="stable")]
        return [self.record(row) for row in rows[self.width[rows] > _STILL["pg"] / 20]]

    def misses(self) -> Iterator[dict[str, Any]]:
        """For each quantity, how the paper's intervals fare against the values that were solved."""
        low, high = self["reached_lower"], self["reached_upper"]
        beyond = np.maximum(self["contracted_lower"] - low, high - self["contracted_upper"])
        for quantity, name in NAMES.items():
            rows = self.rows_of(quantity)
            rows = rows[(high - low)[rows] > _STILL[quantity]]
            if rows.size:
                held = beyond[rows] <= _STILL[quantity] + 0.01 * (high - low)[rows]
                worst = rows[beyond[rows].argmax()]
                counts = {"moving": len(rows), "held": int(held.sum())}
                yield {**self.record(worst), **counts, "name": name, "miss": beyond[worst]}

    def notable_rows(self) -> list[int]:
        """Of each quantity, the rows that move most and those that come nearest a limit."""
        room = np.fmin(self["lower"] - self["limit_lower"], self["limit_upper"] - self["upper"])
        kept: set[int] = set()
        for rows in map(self.rows_of, NAMES):
            for order in (
                np.argsort(-self.width[rows]),
                np.lexsort((-self.width[rows], room[rows])),
            ):
                kept.update(rows[order[:_MOST_OF_A_KIND]].tolist())
        return sorted(kept)


def for_script(tables: Mapping[str, Columns], intervals: Intervals) -> dict[str, Any]:
    """The tables that the page's script draws, each with the count of rows that it has in full."""
    chosen = {}
    for name in ("intervals", "drivers", "limits"):
        table = tables[name]
        count = len(next(iter(table.values())))
        rows = intervals.notable_rows() if name == "intervals" else range(min(count, _MOST_ROWS))
        columns = {
            key: [_short(column[row]) for row in rows]
            for key, column in table.items()
            if not key.startswith("reached_")
        }
        chosen[name] = {"columns": columns, "count": count}
    counts = {quantity: len(intervals.rows_of(quantity)) for quantity in NAMES}
    return {**chosen, "counts": counts, "names": NAMES}


def _short(value: Any) -> Any:
    if isinstance(value, float):
        return round(value, 6 if abs(value) < 2 else 4) if isfinite(value) else None
    return value[:_LONGEST_TEXT] if isinstance(value, str) else value
