"""Read numbers as people type them, and refuse the ones that could mean two things."""

import re
from collections.abc import Iterable, Mapping
from math import isfinite

from aaopf.files.cells import Cell
from aaopf.files.text import quoted

_EXPONENT = r"(?:e[-+]?\d+)?"
_STYLES = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group} ']\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        + _EXPONENT,
        re.ASCII,
    )
    for mark, group in ((".", ","), (",", "."))
}
_PLAIN = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2019": "'", "\xa0": " ", "\u202f": " "})
_UNIT = re.compile(r"(%|mw|mvar)$")

_UNITS = {"mw": "mw", "mvar": "mvar", "pct": "%"}
_ANSWERS = {
    **dict.fromkeys(("yes", "y", "true", "1", "1.0", "x"), 1),
    **dict.fromkeys(("no", "n", "false", "0", "0.0", "-"), 0),
}


class Numerals:
    """The numbers of one table, whose other cells can settle what `1,234` means."""

    def __init__(self, cells: Iterable[Cell], delimiter: str, thousands: str = "") -> None:
        self._thousands = thousands
        readings = [_readings(_split(cell)[0]) for cell in cells if isinstance(cell, str)]
        self._marks = {next(iter(reading)) for reading in readings if len(reading) == 1}
        # Only a file with semicolons is likely to use the point for thousands.
        self._point_is_usual = delimiter != ";" and "," not in self._marks

    def read(self, cell: Cell, unit: str = "") -> float:
        """The cell's number. It may end in `unit`."""
        if not isinstance(cell, str):
            return cell
        text, given = _split(cell)
        readings = _readings(text)
        if not readings or not all(map(isfinite, readings.values())):
            raise ValueError(f"{quoted(cell)} is not a number")
        if given not in ("", unit):
            raise ValueError(f"{quoted(cell)} is in the wrong unit for this column")
        if len(set(readings.values())) == 1:
            return next(iter(readings.values()))
        mark = "." if "." in text else ","
        if mark == self._thousands:
            return readings["," if mark == "." else "."]
        if not self.is_ambiguous(mark):
            return readings[mark]
        small, large = sorted(readings.values(), key=abs)
        raise ValueError(
            f"{quoted(cell)} is ambiguous: it could be {small:g} or {large:.0f}. "
            f"Write it with no thousands separator, or as {text}0."
        )

    def is_ambiguous(self, mark: str) -> bool:
        """Whether the mark may stand for thousands."""
        return self._marks != {mark} and not (mark == "." and self._point_is_usual)

    def number(self, row: Mapping[str, Cell], column: str) -> float:
        """A row's number in a column, whose name may end in its unit."""
        cell = row[column]
        if column.endswith("_pct") and isinstance(cell, str):
            cell = cell.removeprefix("±").removeprefix("+/-")
        try:
            return self.read(cell, _UNITS.get(column.rpartition("_")[2], ""))
        except ValueError as error:
            raise ValueError(f"{column}: {error}") from None

    def whole(self, row: Mapping[str, Cell], column: str) -> int:
        number = self.number(row, column)
        if not number.is_integer():
            raise ValueError(f"{column}: {quoted(row[column])} is not a whole number")
        return int(number)


def yes_or_no(row: Mapping[str, Cell], column: str) -> int:
    """1 or 0. An empty cell says no."""
    answer = _ANSWERS.get(str(row.get(column, "no")).lower())
    if answer is None:
        raise ValueError(f"{column}: {quoted(row[column])} is not yes or no")
    return answer


def _split(cell: str) -> tuple[str, str]:
    text = cell.translate(_PLAIN).lower().strip().removeprefix("'")
    unit = _UNIT.search(text)
    return (text[: unit.start()].rstrip(), unit[1]) if unit else (text, "")


def _readings(text: str) -> dict[str, float]:
    """The text's value under each decimal mark with which it is a number."""
    return {
        mark: float(re.sub(rf"[^-+\de{mark}]", "", text).replace(mark, "."))
        for mark, style in _STYLES.items()
        if len(text) < 100 and style.fullmatch(text)
    }
