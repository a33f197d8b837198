"""The rows of a network's tables, with errors that name the table, the index and the column."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from math import inf, isfinite
from pathlib import Path
from typing import Any

from aaopf.errors import InputError
from aaopf.files.text import quoted

_MOST_LISTED = 5


@dataclass(frozen=True)
class Element:
    path: Path
    table: str
    index: int
    cells: Mapping[str, Any]  # None where one is empty

    def __str__(self) -> str:
        return f"{self.table} {self.index}"

    def name(self, part: str = "") -> str:
        """As results show it: `trafo3w 0 hv: Substation`."""
        label, own = f"{self} {part}".strip(), self.text("name")
        return f"{label}: {own}" if own else label

    @property
    def in_service(self) -> bool:
        return self.flag("in_service", default=True)

    def text(self, column: str) -> str:
        value = self.cells.get(column)
        return "" if value is None else " ".join(str(value).split())

    def flag(self, column: str, *, default: bool = False) -> bool:
        value = self.cells.get(column)
        if value not in (None, True, False):
            raise self.error(f"{column} is {quoted(str(value))}, but must be True or False")
        return default if value is None else bool(value)

    def number(self, column: str, default: float | None = None) -> float:
        """Without a default, the cell must hold a finite number."""
        value = self.cells.get(column)
        if value is None:
            if default is None:
                raise self.error(f"it has no {column}")
            return default
        try:
            number = float(value)
        except (TypeError, ValueError):
            raise self.error(f"{column} is {quoted(str(value))}, which is no number") from None
        if default is None and not isfinite(number):
            raise self.error(f"{column} is {number}")
        return number

    def limits(self, quantity: str, low: float, high: float) -> tuple[float, float]:
        """The columns `min_QUANTITY` and `max_QUANTITY`, or these values where they are empty."""
        low, high = self.number(f"min_{quantity}", low), self.number(f"max_{quantity}", high)
        if low > high:
            raise self.error(f"min_{quantity} ({low:g}) is above max_{quantity} ({high:g})")
        return low, high

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.path}: {self}: {cause}")


class Net:
    """A view of a network that never writes to it, and what its readers have to tell the user."""

    def __init__(self, tables: Mapping[str, Any], path: Path) -> None:
        self.tables, self.path = tables, path
        self.warnings: list[str] = []
        self.omissions: list[str] = []
        self._rows: dict[str, list[Element]] = {}
        self.base_mva = float(tables["sn_mva"])
        if not 0 < self.base_mva < inf:
            raise InputError(f"{path}: sn_mva must be a positive number")
        self.buses = {bus.index: bus for bus in self.rows("bus")}

    def rows(self, table: str) -> list[Element]:
        if table not in self._rows:
            frame = self.tables.get(table)
            self._rows[table] = [] if frame is None or frame.empty else self._read(table, frame)
        return self._rows[table]

    def _read(self, table: str, frame: Any) -> list[Element]:
        for index in frame.index[frame.index.duplicated()]:
            raise InputError(f"{self.path}: two rows of `{table}` have the index {index}")
        rows = frame.astype(object).where(frame.notna(), None).to_dict("index")
        return [Element(self.path, table, int(index), cells) for index, cells in rows.items()]

    def in_service(self, *tables: str) -> list[Element]:
        return [row for table in tables for row in self.rows(table) if row.in_service]

    def bus_of(self, element: Element, column: str = "bus") -> int:
        bus = element.number(column)
        if bus not in self.buses:
            raise element.error(f"{column} is {bus:g}, but the network has no such bus")
        return int(bus)

    def base_ohm(self, bus: int) -> float:
        return self.buses[bus].number("vn_kv") ** 2 / self.base_mva

    def warn(self, text: str, elements: Iterable[Element]) -> None:
        """Warn if there are any such elements. They take the place of `{}`."""
        if names := listed(elements):
            self.warnings.append(text.replace("{}", names, 1))

    def omit(self, cause: str, elements: Iterable[Element]) -> None:
        if names := listed(elements):
            self.omissions.append(f"{names} ({cause})")


def listed(elements: Iterable[Element]) -> str:
    names = list(dict.fromkeys(map(str, elements)))
    more = f" and {len(names) - _MOST_LISTED} more" if len(names) > _MOST_LISTED else ""
    return ", ".join(names[:_MOST_LISTED]) + more
