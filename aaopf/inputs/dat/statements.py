"""Read Pyomo's .dat format, with the line of every value and without opening any other file.

Lists and tables are read here, in linear time. The rarer forms, such as templates, go to Pyomo's
own parser one statement at a time. Statements that reach outside the file never get that far.
"""

import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from aaopf.errors import InputError
from aaopf.files import limits
from aaopf.files.text import quoted, read_text
from aaopf.inputs.dat.tokens import (
    STARTS_AS_NUMBER,
    Mark,
    is_mark,
    is_misread_number,
    not_a_number,
    spelt,
    statements,
)
from aaopf.study.blocks import Key

_BOOLEANS = {"true": True, "false": False}


@dataclass
class DatFile:
    path: Path
    values: dict[str, dict[Key, Any]] = field(default_factory=dict)  # as `create_instance` takes
    sets: set[str] = field(default_factory=set)
    defaults: dict[str, Any] = field(default_factory=dict)
    statement_lines: dict[str, int] = field(default_factory=dict)
    entry_lines: dict[str, dict[Key, int]] = field(default_factory=dict)

    def line(self, name: str | None, key: Key = None) -> int | None:
        return self.entry_lines.get(name or "", {}).get(key) or self.statement_lines.get(name or "")

    def error(self, name: str | None, key: Key, cause: str) -> InputError:
        return InputError.at(self.path, self.line(name, key), cause)


def read_dat(path: Path, model_with: Callable[[str], Any]) -> DatFile:
    """`model_with` gives the abstract model that declares a name, or None."""
    dat = DatFile(path)
    for tokens, lines in statements(read_text(path, limits.CASE_BYTES), path):
        if tokens[0] == "end":
            break
        if tokens != ["data"]:
            _Statement(dat, model_with, tokens, lines).read()
    return dat


class _Statement:
    def __init__(
        self, dat: DatFile, model_with: Callable[[str], Any], tokens: list[Any], lines: list[int]
    ) -> None:
        self.dat, self.model_with, self.tokens, self.lines = dat, model_with, tokens, lines

    def error(self, cause: str, at: int = 0) -> InputError:
        return InputError.at(self.dat.path, self.lines[at], cause)

    def read(self) -> None:
        command = self.tokens[0]
        if is_mark(command, "include", "load", "store", "import", "export"):
            raise self.error(
                f"`{command}` would open another file or a database, which aaopf does not do. "
                "Paste that data into this file."
            )
        if not is_mark(command, "set", "param", "table"):
            raise self.error(f"a statement starts with `set` or `param`, not {quoted(command)}")
        starts = [k for k, token in enumerate(self.tokens) if is_mark(token, ":=")]
        for k, token in enumerate(self.tokens[1:], 1):
            if is_mark(token, "set", "param", "table", "include", "load", "store", "namespace"):
                raise self.error(f"a `;` is missing before `{token}`", k)
        if not starts and not any(is_mark(token, "default") for token in self.tokens):
            raise self.error("this statement has no `:=`")
        marks = (token for token in self.tokens[1:] if type(token) is Mark)
        plain = len(starts) == 1 and not any("[" in mark or mark in "(*={" for mark in marks)
        head = self.tokens[1 : starts[0]] if plain else []
        body = starts[0] + 1 if plain else 0
        colons = [k for k, token in enumerate(head) if is_mark(token, ":")]
        if command == "set" and len(head) == 1:
            self._members(head[0], body)
        elif command == "param" and len(head) == 1 and not colons:
            self._table(None, head, body)
        elif command == "param" and colons == [0] and len(head) > 1:
            self._table(None, head[1:], body)
        elif command == "param" and colons == [0, 2] and len(head) > 3:
            self._table(head[1], head[3:], body)
        elif command == "param" and colons == [1] and len(head) > 2:
            self._grid(head[0], head[2:], body)
        else:
            self._by_pyomo()

    def _component(self, name: Any, kind: str) -> Any:
        model = self.model_with(name) if isinstance(name, str) else None
        if model is None:
            raise self.error(
                f"no model declares {quoted(name)}. Check its spelling, "
                "or pass --models if it belongs to edited models."
            )
        component = model.component(name)
        if component.ctype.__name__ != kind:
            raise self.error(f"{name} is not a {kind}")
        self.dat.statement_lines.setdefault(str(name), self.lines[0])
        if kind == "Set":
            self.dat.sets.add(str(name))
        return component

    def _rows(self, start: int, dimen: int, width: int) -> Iterator[tuple[Key, int, list[Any]]]:
        """Each row's key, position and values, which are None where a dot leaves them out."""
        stride, count = dimen + width, len(self.tokens) - start
        if count % stride:
            raise self.error(f"each row here needs {stride} values", self._odd_row(start, stride))
        seen = set()
        for at in range(start, len(self.tokens), stride):
            row = self.tokens[at : at + stride]
            for k, token in enumerate(row):
                if type(token) is Mark:
                    if token in ":,)}":
                        raise self.error(f"{quoted(token)} is not expected here", at + k)
                    left_out = token == "." and k >= dimen
                    row[k] = None if left_out else _BOOLEANS.get(token.lower(), str(token))
            key = row[0] if dimen == 1 else tuple(row[:dimen]) or None
            if key in seen:
                odd = self._odd_row(start, stride, otherwise=at)
                raise self.error(f"{quoted(key)} stands twice, or a row has a wrong length", odd)
            seen.add(key)
            yield key, at, row[dimen:]

    def _odd_row(self, start: int, stride: int, otherwise: int = -1) -> int:
        """Where the first line begins that does not hold whole rows."""
        first = start
        for at in range(start, len(self.tokens) + 1):
            if at == len(self.tokens) or self.lines[at] != self.lines[first]:
                if (at - first) % stride:
                    return first
                first = at
        return otherwise

    def _members(self, name: str, start: int) -> None:
        dimen = dimen_of(self._component(name, "Set"))
        self.dat.values[str(name)] = {None: [key for key, _, _ in self._rows(start, dimen, 0)]}

    def _table(self, defines: str | None, names: list[Any], start: int) -> None:
        params = [self._component(name, "Param") for name in names]
        dimens = {dimen_of(param.index_set()) if param.is_indexed() else 0 for param in params}
        if len(dimens) > 1 or len(set(names)) < len(names):
            raise self.error("a table's Params must differ, and share one index")
        if defines is not None and dimens != {dimen_of(self._component(defines, "Set"))}:
            raise self.error(f"the Params of this table are not indexed by {defines}")
        rows = list(self._rows(start, dimen := dimens.pop(), len(names)))
        lines = {key: self.lines[at] for key, at, _ in rows}
        for k, param in enumerate(params):
            self._refuse_mistyped(param, [at + dimen + k for _, at, _ in rows])
        if defines is not None:
            self.dat.values[str(defines)] = {None: list(lines)}
            self.dat.entry_lines[str(defines)] = lines
        for k, name in enumerate(map(str, names)):
            given = {key: row[k] for key, _, row in rows if row[k] is not None}
            self.dat.values.setdefault(name, {}).update(given)
            self.dat.entry_lines.setdefault(name, {}).update(lines)

    def _grid(self, name: str, columns: list[Any], start: int) -> None:
        param = self._component(name, "Param")
        if not param.is_indexed() or dimen_of(param.index_set()) != 2:
            raise self.error(f"{name} does not have two indices, so it cannot be given as a grid")
        keys = [str(column) if type(column) is Mark else column for column in columns]
        values = self.dat.values.setdefault(str(name), {})
        lines = self.dat.entry_lines.setdefault(str(name), {})
        rows = list(self._rows(start, 1, len(keys)))
        self._refuse_mistyped(param, [at + 1 + k for _, at, _ in rows for k in range(len(keys))])
        for key, at, row in rows:
            for column, value in zip(keys, row, strict=True):
                if value is not None:
                    values[key, column], lines[key, column] = value, self.lines[at]

    def _refuse_mistyped(self, param: Any, places: list[int]) -> None:
        """A Param with no domain takes any word, and the model would fail far from this line."""
        words = [at for at in places if type(self.tokens[at]) is Mark and self.tokens[at] != "."]
        if not words or holds_text(param):
            return
        has_numbers = any(type(self.tokens[at]) in (int, float) for at in places)
        for at in words:
            word = self.tokens[at]
            if (STARTS_AS_NUMBER.match(word) and (has_numbers or len(places) == 1)) or (
                has_numbers and is_misread_number(word)
            ):
                raise self.error(not_a_number(word), at)

    def _by_pyomo(self) -> None:
        from pyomo.environ import DataPortal

        words = (token.partition("[")[0] for token in self.tokens[1:50] if type(token) is Mark)
        name = next((word for word in words if word.isidentifier() and self.model_with(word)), None)
        if name is None:
            self._component(self.tokens[1], "Param")
        portal = DataPortal(model=self.model_with(str(name)))
        tokens = self.tokens
        if tokens[2:3] == ["default"] and tokens[4:] in ([], [":="]):  # as AMPL allows
            tokens = [*tokens[:4], Mark(":="), Mark("[*]")]
        with tempfile.TemporaryDirectory() as folder:
            # Written again from the tokens, so that Pyomo sees this one statement and no more.
            file = Path(folder, "statement.dat")
            file.write_text(" ".join(map(spelt, tokens)) + " ;\n", encoding="utf-8")
            try:
                portal.load(filename=str(file))
            except Exception as error:  # Pyomo's parser raises many kinds
                cause = " ".join(str(error).replace(str(file), "it").split())[:200]
                raise self.error(f"Pyomo cannot read this statement: {cause}") from error
        for name, values in portal._data.get(None, {}).items():
            self._component(name, "Set" if self._is_set(name) else "Param")
            self.dat.values.setdefault(name, {}).update(values)
        self.dat.defaults |= portal._default

    def _is_set(self, name: str) -> bool:
        model = self.model_with(name)
        return model is not None and model.component(name).ctype.__name__ == "Set"


def holds_text(param: Any) -> bool:
    """Whether it is declared `within=Any`. One with no domain is meant for numbers."""
    return type(param.domain).__name__ == "_AnySet"


def dimen_of(members: Any) -> int:
    """How many values make one member of an abstract set."""
    total = 0
    for factor in members.subsets():
        dimen = factor.dimen
        if type(dimen) is not int and (parent := parent_of(factor)) is not None:
            dimen = dimen_of(parent)
        total += dimen if type(dimen) is int else 1
    return total


def parent_of(members: Any) -> Any:
    """The set that an abstract set was declared to be within, or None."""
    within = getattr(getattr(members, "_init_domain", None), "_set", None)
    parent = getattr(within, "val", None)
    return parent if hasattr(parent, "subsets") else None
