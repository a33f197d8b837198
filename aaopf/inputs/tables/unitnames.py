"""Find a generator by its row or its name, as the tables beside a case give it."""

import difflib
import re

from aaopf.inputs.tables.cells import Cell
from aaopf.inputs.tables.sheets import title_of
from aaopf.inputs.text import loose, quoted, some
from aaopf.study import Generators

_ROW = re.compile(r"\+?(\d{1,15})([.,]0{1,2})?", re.ASCII)


class UnitFinder:
    """A whole number is a row. Anything else is a name, in which case and blanks are forgiven."""

    def __init__(self, generators: Generators) -> None:
        self._name_of = generators.by_key("gen_name")
        self._rows: dict[str, list[int]] = {}
        for key, name in self._name_of.items():
            # A pandapower element is named "sgen 3: its own name", and either part will do.
            for part in {name, *name.split(": ", 1)}:
                self._rows.setdefault(loose(part), []).append(key)
        self._rows.pop("", None)

    def find(self, cell: Cell, notes: list[str]) -> int:
        text = title_of(cell)
        named = self._rows.get(loose(text), [])
        named = [key for key in named if self._name_of[key] == text] or named
        row = int(number[1]) if (number := _ROW.fullmatch(text)) else None
        if row in self._name_of:
            if named and row not in named:
                notes.append(
                    "a generator's number is read as its row, though units bear such names"
                )
            return int(row or 0)
        if len(named) > 1:
            raise ValueError(f"generators {some(named)} are all named {quoted(text)}; give the row")
        if named:
            return named[0]
        if row is not None:
            raise ValueError(f"the case has no generator {row} that could be in service")
        if not self._rows:
            raise ValueError(f"the case names no generators, so give the row of {quoted(text)}")
        close = difflib.get_close_matches(loose(text)[:60], self._rows, n=1)
        hint = f". Did you mean {quoted(self._name_of[self._rows[close[0]][0]])}?" if close else ""
        raise ValueError(f"the case has no generator named {quoted(text)}{hint}")

    def has_name(self, name: str) -> bool:
        return loose(name) in self._rows

    def label(self, key: int) -> str:
        """What `find` reads as this generator: its name if that is plain, and else its row."""
        name: str = self._name_of[key]
        return (
            name if self._rows.get(loose(name)) == [key] and not _ROW.fullmatch(name) else str(key)
        )
