"""Open GDX files with GAMS's own `gams.transfer`, which needs no licence."""

import struct
from dataclasses import dataclass
from math import isnan
from pathlib import Path
from typing import Any

from aaopf.errors import InputError
from aaopf.options.assignments import Index, number_or_text

_MARK = b"GAMSGDX"  # within the first bytes of every GDX file
_SECTIONS = struct.pack("<i", 19510624)  # in the header, before where each section starts
_END = b"\xff\xff\xff\xff\x06_DOMS_"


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
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot read: {error.strerror}") from error
    if _MARK not in content[:64]:
        raise InputError(f"{path}: this is not a GDX file")
    if not _is_whole(content):
        raise InputError(f"{path}: this GDX file is damaged: it is cut short")
    container = new_container()
    try:
        container.read(str(path))
    except Exception as error:  # it raises no narrower kind
        raise InputError(f"{path}: this GDX file is damaged: {error}") from error
    kinds = "Set", "Parameter", "Variable", "Equation"
    return [_symbol(each) for _, each in container if type(each).__name__ in kinds]


def _is_whole(content: bytes) -> bool:
    """GAMS's reader takes memory without end on a file that is cut short, so look first."""
    header = content[:1024].partition(_MARK)[2]
    sections = header.partition(_SECTIONS)[2]
    if len(sections) < 48:
        return len(header) > 8 and 0 < header[0] < 6  # the first versions have no such list
    is_compressed, places = header[4], struct.unpack("<6q", sections[:48])
    if (last := max(places)) >= len(content):
        return False
    if not is_compressed:
        return not places[5] or content.endswith(_END)
    while last < len(content):  # a block is a flag, its length in two bytes, and its data
        last += 3 + int.from_bytes(content[last + 1 : last + 3])
    return last == len(content)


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
