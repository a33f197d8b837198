"""Read a row of kind parameter. Its Param's value is looked up later, in the built model."""

from typing import NamedTuple

from aaopf.files.numerals import Numerals
from aaopf.files.sheets import title_of
from aaopf.inputs.tables.uncertainty.layout import OF_PARAMETERS
from aaopf.inputs.tables.uncertainty.rows import Row, deviation_share

_COLUMNS = ("name", "kind", "deviation_pct", "symbol", *OF_PARAMETERS)


class Parameter(NamedTuple):
    """A row of `Parameters`, less its number. A percentage stands as a range about one."""

    name: str
    low: float
    value: float
    high: float
    relative: int
    label: str
    element: str
    symbol: str


def read_parameter(row: Row, numerals: Numerals, notes: list[str]) -> Parameter:
    if unused := [column for column in row if column not in _COLUMNS]:
        raise ValueError(
            f"a parameter has no {unused[0]}. It takes parameter, element, symbol, "
            "and deviation_pct or min and max."
        )
    if "parameter" not in row:
        raise ValueError("give the name of a Param, such as rating, in the column parameter")
    name, element, symbol = (title_of(row.get(x, "")) for x in ("parameter", "element", "symbol"))
    if element[:1] + element[-1:] in ("()", "[]"):  # as a DataFrame's tuple is written
        element = element[1:-1]
    label = title_of(row.get("name", f"{name}[{element}]" if element else name))
    given = row.keys() & {"deviation_pct", "min", "max"}
    if given == {"deviation_pct"}:
        share = deviation_share(row, numerals, notes)
        return Parameter(name, 1 - share, 1, 1 + share, 1, label, element, symbol)
    if given != {"min", "max"}:
        raise ValueError("give a parameter either deviation_pct, or both min and max")
    low, high = (numerals.number(row, end) for end in ("min", "max"))
    return Parameter(name, low, (low + high) / 2, high, 0, label, element, symbol)
