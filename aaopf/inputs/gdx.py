"""Open GDX files with GAMS's own `gams.transfer`, which needs no licence."""

from dataclasses import dataclass
from math import isnan
from pathlib import Path
from typing import Any

from aaopf.errors import InputError
from aaopf.options.assignments import Index, number_or_text

_MARK = b"GAMSGDX"  # within the first bytes of every GDX file


@dataclass(frozen=True)
class Symbol:
    name: str
    kind: str  # Set, Parameter, Variable or Equation
    dimension: int
    records: dict[Index, Any]  # a Set's element texts, a Parameter's values, or else the levels


def new_container() -> Any:
    try:
        import gamspy_base
        from gams.transfer import Container
    except ImportError as missing:
        raise InputError(
            'GDX files need the `gams` extra. Run `pip install ".[gams]"` in the aaopf folder.'
        ) from missing
    return Container(system_directory=gamspy_base.directory)


def read_gdx(path: Path) -> list[Symbol]:
    try:
        with path.open("rb") as file:
            start = file.read(64)
    except OSError as error:
        raise InputError(f"{path}: cannot read: {error.strerror}") from error
    if _MARK not in start:
        raise InputError(f"{path}: this is not a GDX file")
    container = new_container()
    try:
        container.read(str(path))
    except Exception as error:  # it raises no narrower kind
        raise InputError(f"{path}: this GDX file is damaged: {error}") from error
    kinds = "Set", "Parameter", "Variable", "Equation"
    return [_symbol(each) for _, each in container if type(each).__name__ in kinds]


def _symbol(symbol: Any) -> Symbol:
    kind, places = type(symbol).__name__, symbol.dimension
    rows = [] if symbol.records is None else symbol.records.to_numpy(object).tolist()
    records = {tuple(map(label_of, row[:places])): row[places] for row in rows}
    if kind != "Set":  # EPS is a negative zero
        records = {key: None if isnan(x) else x + 0.0 for key, x in records.items()}
    return Symbol(symbol.name, kind, places, records)


def label_of(text: str) -> Any:
    """A label is text in GAMS. One that is a number as Python writes it stands for that number."""
    number = number_or_text(text)
    return number if str(number) == text and text not in ("inf", "-inf", "nan") else text
