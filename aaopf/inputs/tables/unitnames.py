"""Find a generator, or another element, by its row or its name, as a user's table gives it."""

import difflib
import re
from collections.abc import Mapping

from aaopf.files.cells import Cell
from aaopf.files.sheets import title_of
from aaopf.files.text import loose, quoted, some
from aaopf.study import Generators

_ROW = re.compile(r"\+?(\d{1,15})([.,]0{1,2})?", re.ASCII)


class Finder:
    """A whole number is a row. Anything else is a name, matched without case or extra blanks."""

    _KNOWN = ""

    def __init__(self, name_of: Mapping[int, str], noun: str, number: str = "row") -> None:
        self._name_of, self._noun, self._number = name_of, noun, number
        self._plural = noun + ("es" if noun in ("bus", "branch") else "s")
        self._rows: dict[str, list[int]] = {}
        for key, name in self._name_of.items():
            # A pandapower element is named "sgen 3: its own name", and either part will do.
            for part in {name, *name.split(": ", 1)}:
                self._rows.setdefault(loose(part), []).append(key)
        self._rows.pop("", None)

    def find(self, cell: Cell, notes: list[str]) -> int:
        text, noun, plural = title_of(cell), self._noun, self._plural
        named = self.rows_named(text)
        row = int(number[1]) if (number := _ROW.fullmatch(text)) else None
        if row in self._name_of:
            if named and row not in named:
                notes.append(
                    f"a {noun}'s number is read as its {self._number}, though "
                    f"{'units' if noun == 'generator' else plural} bear such names"
                )
            return int(row or 0)
        if len(named) > 1:
            raise ValueError(
                f"{plural} {some(named)} are all named {quoted(text)}; give the {self._number}"
            )
        if named:
            return named[0]
        if row is not None:
            raise ValueError(f"the case has no {noun} {row}{self._KNOWN}")
        if not self._rows:
            raise ValueError(
                f"the case names no {plural}, so give the {self._number} of {quoted(text)}"
            )
        close = difflib.get_close_matches(loose(text)[:60], self._rows, n=1)
        hint = f". Did you mean {quoted(self._name_of[self._rows[close[0]][0]])}?" if close else ""
        raise ValueError(f"the case has no {noun} named {quoted(text)}{hint}")

    def rows_named(self, name: str) -> list[int]:
        alike = self._rows.get(loose(name), [])
        return [key for key in alike if self._name_of[key] == name] or alike

    def has_name(self, name: str) -> bool:
        return loose(name) in self._rows

    def label(self, key: int) -> str:
        """The element's name if `find` would read it back as this element, and else its row."""
        name: str = self._name_of[key]
        return (
            name if self._rows.get(loose(name)) == [key] and not _ROW.fullmatch(name) else str(key)
        )


class UnitFinder(Finder):
    _KNOWN = " that could be in service"

    def __init__(self, generators: Generators) -> None:
        super().__init__(generators.name_of, generators.NOUN)
