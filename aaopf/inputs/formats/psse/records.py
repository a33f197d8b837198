"""The records of a case, with fields by the names that .rawx gives them."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from math import isinf
from pathlib import Path

from aaopf.errors import InputError
from aaopf.files.text import quoted
from aaopf.inputs.formats.psse.layouts import TITLES

QUOTES = ("'", '"')
_NUMBER = re.compile(r"[-+]?(?:(?:\d+(?:\.\d*)?|\.\d+)(?:e[-+]?\d+)?|inf(?:inity)?)", re.ASCII)
_LARGEST_WHOLE = 2**31


@dataclass(frozen=True, slots=True)
class Record:
    """One piece of equipment. A field that the file leaves out takes the caller's default."""

    path: Path
    section: str
    row: int  # in its section, from one
    line: int  # 0 in a .rawx file
    fields: Mapping[str, str]  # as written, quotes included

    def error(self, cause: str) -> InputError:
        subject = f"{TITLES[self.section]} record {self.row}"
        return InputError.at(self.path, self.line, f"{subject}: {cause}")

    def wrong(self, name: str, cause: str) -> InputError:
        return self.error(f"{name.upper()} is {quoted(self.text(name))}, {cause}")

    def text(self, name: str, default: str = "") -> str:
        written = self.fields.get(name, "")
        return (written[1:-1] if written.startswith(QUOTES) else written).strip() or default

    def limit(self, name: str, default: float | None = None) -> float:
        """A number that may be infinite."""
        written = self.text(name).lower().replace("d", "e")  # Fortran writes 1.0D-3
        if not written:
            if default is None:
                raise self.error(f"{name.upper()} is missing")
            return default
        if not _NUMBER.fullmatch(written):
            raise self.wrong(name, "which is not a number")
        return float(written)

    def number(self, name: str, default: float | None = 0.0) -> float:
        if isinf(value := self.limit(name, default)):
            raise self.wrong(name, "which is not finite")
        return value

    def positive(self, name: str, default: float | None = None) -> float:
        if (value := self.number(name, default)) <= 0:
            raise self.wrong(name, "but must be positive")
        return value

    def whole(self, name: str, default: int | None = None) -> int:
        value = self.number(name, default)
        if value % 1 or abs(value) > _LARGEST_WHOLE:
            raise self.wrong(name, "but must be a whole number of at most nine digits")
        return int(value)

    def code(self, name: str, allowed: Collection[int], default: int) -> int:
        if (value := self.whole(name, default)) not in allowed:
            *others, last = allowed
            raise self.wrong(name, f"but must be {', '.join(map(str, others))} or {last}")
        return value

    def pair(self, real: str, imaginary: str) -> complex:
        return complex(self.number(real), self.number(imaginary))

    @property
    def in_service(self) -> bool:
        return bool(self.code("stat", (0, 1), 1))


@dataclass
class Document:
    path: Path
    sections: dict[str, list[Record]] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    omissions: list[str] = field(default_factory=list)

    def __getitem__(self, section: str) -> list[Record]:
        return self.sections.get(section, [])

    def add(self, section: str, line: int, fields: Mapping[str, str]) -> Record:
        records = self.sections.setdefault(section, [])
        records.append(Record(self.path, section, len(records) + 1, line, fields))
        return records[-1]
