"""Read Pyomo's .dat format, with the line of every value and without opening any other file.

Lists, tables, grids and templates are read here, in linear time. Only `table` statements and sets
given as grids of + and - go to Pyomo's own parser.
"""

import tempfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pyomo.core import Any as Anything

from aaopf.errors import InputError
from aaopf.files import limits
from aaopf.files.text import quoted, read_text
from aaopf.inputs.dat.tokens import (
    STARTS_AS_NUMBER,
    Mark,
    is_mark,
    is_misread_number,
    is_number,
    not_a_number,
    statements,
)
from aaopf.study.blocks import Key

_BOOLEANS = {"true": True, "false": False}
_CLOSING = {"[": "]", "(": ")"}
_PUNCTUATION = {":=", "(tr)", *":()[],*={}"}
_Entry = tuple[Key, int]  # a key, and the position of its value among the tokens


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
        for k, token in enumerate(self.tokens[1:], 1):
            if is_mark(token, "set", "param", "table", "include", "load", "store", "namespace"):
                raise self.error(f"a `;` is missing before `{token}`", k)
        if not any(is_mark(token, ":=", "default") for token in self.tokens):
            raise self.error("this statement has no `:=`")
        if command == "table" or (command == "set" and self._is(2, ":")):
            self._by_pyomo()
        elif command == "set":
            self._set()
        elif self._is(1, ":") or (self._is(1, "default") and self._is(3, ":")):
            self._table()
        else:
            self._param()

    def _is(self, at: int, *marks: str) -> bool:
        return at < len(self.tokens) and is_mark(self.tokens[at], *marks)

    def _next(self, start: int, *marks: str) -> int:
        """The position of the first of these marks from `start` on, or the statement's end."""
        tokens = self.tokens
        found = (k for k in range(start, len(tokens)) if is_mark(tokens[k], *marks))
        return next(found, len(tokens))

    def _value(self, at: int) -> Any:
        token = self.tokens[at]
        if type(token) is not Mark:
            return token
        if token in _PUNCTUATION:
            advice = ". Separate values by blanks, and write 0.5 with a point." * (token == ",")
            raise self.error(f"{quoted(token)} is not expected here{advice}", at)
        return _BOOLEANS.get(token.lower(), str(token))

    def _bracketed(self, at: int) -> tuple[list[Any], int]:
        """The values in the brackets that open here, with None for `*`, and the next position."""
        end = self._next(at + 1, *_CLOSING, *_CLOSING.values(), ":=")
        if not self._is(end, _CLOSING[self.tokens[at]]):
            raise self.error(f"{quoted(self.tokens[at])} is never closed", at)
        places = [k for k in range(at + 1, end) if not self._is(k, ",")]
        return [None if self._is(k, "*") else self._value(k) for k in places], end + 1

    def _default(self, at: int, params: Sequence[Any]) -> int:
        """Read `default VALUE` if it stands here, and return the next position."""
        if not self._is(at, "default"):
            return at
        if at + 1 == len(self.tokens) or self._is(at + 1, *_PUNCTUATION):
            raise self.error("`default` needs a value", at)
        for param in params:
            self._refuse_text(param, [at + 1])
            self.dat.defaults[param.local_name] = self._value(at + 1)
            self.dat.values.setdefault(param.local_name, {})
        return at + 2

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

    def _rows(
        self, start: int, end: int, dimen: int, width: int
    ) -> Iterator[tuple[tuple[Any, ...], int]]:
        """Each row's key, and the position of its first value."""
        stride = dimen + width
        for at in (at for at in range(start, end) if type(self.tokens[at]) is Mark):
            self._value(at)
        if (end - start) % stride:
            cause = f"each row here needs {stride} values"
            parts = f": {dimen} for the index and {width} more" * bool(dimen and width)
            raise self.error(cause + parts, self._odd_row(start, end, stride, end - 1))
        seen = set()
        for at in range(start, end, stride):
            key = tuple(map(self._value, range(at, at + dimen)))
            if key in seen:
                twice = f"{quoted(_key(key))} stands twice, or a row has a wrong length"
                cause = twice if key else "a Param with no index left to give takes one value"
                raise self.error(cause, self._odd_row(start, end, stride, at))
            seen.add(key)
            yield key, at + dimen

    def _odd_row(self, start: int, end: int, stride: int, otherwise: int) -> int:
        """Where the first line begins that does not hold whole rows."""
        first = start
        for at in range(start, end + 1):
            if at == end or self.lines[at] != self.lines[first]:
                if (at - first) % stride:
                    return first
                first = at
        return otherwise

    def _set(self) -> None:
        declared = self._component(name := self.tokens[1], "Set")
        index, at = self._bracketed(2) if self._is(2, "[") else ([], 2)
        if not self._is(at, ":="):
            raise self.error(f"`:=` must follow `set {name}`")
        if bool(index) != declared.is_indexed():
            form = "has no index" if index else f"is indexed, so write `set {name}[INDEX] :=`"
            raise self.error(f"{name} {form}")
        dimen = _declared_dimen(declared)
        template, members, at = [None] * (dimen or 1), list[Key](), at + 1
        while at < len(self.tokens):
            if self._is(at, *_CLOSING):
                given, end = self._bracketed(at)
                if len(given) != (dimen or len(given)):
                    raise self.error(f"each member of {name} has {dimen} parts", at)
                if None in given:
                    template = given
                else:
                    members.append(_key(given))
            else:
                end = self._next(at, *_CLOSING)
                rows = self._rows(at, end, template.count(None), 0)
                members += [_filled(template, key) for key, _ in rows]
            at = end
        self.dat.values.setdefault(str(name), {})[_key(index)] = list(dict.fromkeys(members))

    def _param(self) -> None:
        """One Param: lists and grids, each under the template, such as [1, *], before it."""
        param = self._component(self.tokens[1], "Param")
        at, dimen = self._default(2, [param]), _index_length(param)
        if at < len(self.tokens) and not self._is(at, ":=", ":", "(tr)", "["):
            raise self.error(
                f"`:=` must follow `param {param.name}`. Several Params start with `param :`."
            )
        at += self._is(at, ":=")
        template, entries, is_transposed = [None] * dimen, list[_Entry](), False
        while at < len(self.tokens):
            if self._is(at, *_CLOSING):
                template, end = self._bracketed(at)
                if len(template) != dimen and end < len(self.tokens):
                    cause = f"{param.name} has an index of {dimen} parts, not {len(template)}"
                    raise self.error(cause, at)
                end, is_transposed = end + self._is(end, ":="), False
            elif self._is(at, ":", "(tr)"):
                is_transposed |= self._is(at, "(tr)")
                if template.count(None) != 2:
                    cause = f"{param.name} does not have two indices left, as a grid needs"
                    raise self.error(cause, at)
                cells, end = self._grid(at + 1 + (self._is(at, "(tr)") and self._is(at + 1, ":")))
                order = -1 if is_transposed else 1
                entries += [(_filled(template, key[::order]), k) for key, k in cells]
            else:
                end = self._next(at, *_CLOSING, ":", "(tr)")
                rows = self._rows(at, end, template.count(None), 1)
                entries += [(_filled(template, key), k) for key, k in rows]
            at = end
        self._store(param, entries)

    def _grid(self, start: int) -> tuple[list[tuple[tuple[Any, Any], int]], int]:
        """The row, column and position of each cell, and the position after the grid."""
        body = self._next(start, ":=", ":")
        if not self._is(body, ":="):
            raise self.error("`:=` must follow the titles of a grid's columns", start - 1)
        columns = [self._value(k) for k in range(start, body)]
        end = self._next(body + 1, *_CLOSING, ":", "(tr)")
        rows = self._rows(body + 1, end, 1, len(columns))
        return [((row, c), at + k) for (row,), at in rows for k, c in enumerate(columns)], end

    def _table(self) -> None:
        """`param : SET : NAME NAME :=`, with a column for each Param. The Set is optional."""
        start = self._next(1, ":") + 1
        defines = self.tokens[start] if self._is(start + 1, ":") else None
        body = self._next(start, ":=")
        names = self.tokens[start + 2 * (defines is not None) : body]
        params = [self._component(name, "Param") for name in names]
        dimens = set(map(_index_length, params))
        if len(dimens) != 1 or len(set(names)) < len(names):
            raise self.error("a table's Params must differ, and share one index")
        if defines is not None and dimens != {dimen_of(self._component(defines, "Set"))}:
            raise self.error(f"the Params of this table are not indexed by {defines}")
        self._default(1, params)
        found = self._rows(body + 1, len(self.tokens), dimens.pop(), len(names))
        rows = [(_key(key), at) for key, at in found]
        if defines is not None:
            self.dat.values[str(defines)] = {None: [key for key, _ in rows]}
            self.dat.entry_lines[str(defines)] = {key: self.lines[at] for key, at in rows}
        for k, param in enumerate(params):
            self._store(param, [(key, at + k) for key, at in rows])

    def _store(self, param: Any, entries: list[_Entry]) -> None:
        """A dot in place of a value leaves the entry out."""
        given = [(key, at) for key, at in entries if not is_mark(self.tokens[at], ".")]
        if len(places := dict(given)) < len(given):
            key = next(key for key, at in given if places[key] != at)
            raise self.error(f"{quoted(key)} stands twice", places[key])
        self._refuse_text(param, list(places.values()))
        values = {key: self._value(at) for key, at in given}
        self.dat.values.setdefault(param.local_name, {}).update(values)
        lines = {key: self.lines[at] for key, at in entries}
        self.dat.entry_lines.setdefault(param.local_name, {}).update(lines)

    def _refuse_text(self, param: Any, places: list[int]) -> None:
        """Refuse mistyped and quoted numbers, which a Param with no domain would take as text."""
        texts = {at: self.tokens[at] for at in places if isinstance(self.tokens[at], str)}
        if not texts or holds_text(param):
            return
        has_numbers = len(texts) < len(places)
        for at, text in texts.items():
            if type(text) is Mark and (
                (STARTS_AS_NUMBER.match(text) and (has_numbers or len(places) == 1))
                or (has_numbers and is_misread_number(text))
            ):
                raise self.error(not_a_number(text), at)
        if all(map(is_number, texts.values())):
            at = next(iter(texts))
            raise self.error(
                f"{quoted(texts[at])} is in quotes, so it is text and not a number. Remove the "
                f"quotes, or declare {param.name} with `within=Any` if it holds names.",
                at,
            )

    def _by_pyomo(self) -> None:
        from pyomo.environ import DataPortal

        words = [token for token in self.tokens[1:50] if type(token) is Mark]
        models = (self.model_with(word) for word in words if word.isidentifier())
        model = next((each for each in models if each is not None), None)
        if model is None:
            self._component(self.tokens[1], "Param")
        # Pyomo opens files in the system's code page, so it is given ASCII stand-ins for texts.
        texts = {f"text_{k}_": token for k, token in enumerate(self.tokens) if type(token) is str}
        stand_ins = {text: name for name, text in texts.items()}
        spelt = (stand_ins[token] if type(token) is str else str(token) for token in self.tokens)

        def restored(data: Any) -> Any:
            if isinstance(data, dict):
                return {restored(key): restored(value) for key, value in data.items()}
            if isinstance(data, list | tuple):
                return type(data)(map(restored, data))
            return texts.get(data, data)

        portal = DataPortal(model=model)
        with tempfile.TemporaryDirectory() as folder:
            # Written again from the tokens, so that Pyomo sees this one statement and no more.
            file = Path(folder, "statement.dat")
            file.write_text(" ".join(spelt) + " ;\n", encoding="ascii")
            try:
                portal.load(filename=str(file))
            except Exception as error:  # Pyomo's parser raises many kinds, and says little
                raise self.error(
                    f"Pyomo cannot read this `{self.tokens[0]}` statement. Check that its titles "
                    "are the declared ones, and that each row has a value under each."
                ) from error
        for name, values in portal._data.get(None, {}).items():
            self._component(name, "Set" if self._is_set(name) else "Param")
            self.dat.values.setdefault(name, {}).update(restored(values))

    def _is_set(self, name: str) -> bool:
        model = self.model_with(name)
        return model is not None and model.component(name).ctype.__name__ == "Set"


def _key(parts: Sequence[Any]) -> Key:
    return parts[0] if len(parts) == 1 else tuple(parts) or None


def _filled(template: Sequence[Any], parts: Sequence[Any]) -> Key:
    """The key with these parts in the open places of the template."""
    if len(parts) == len(template):
        return _key(parts)
    rest = iter(parts)
    return _key([next(rest) if part is None else part for part in template])


def _index_length(param: Any) -> int:
    return dimen_of(param.index_set()) if param.is_indexed() else 0


def _declared_dimen(members: Any) -> int | None:
    """The length of a Set's members, or None if its declaration leaves that to the data."""
    stated = getattr(members._init_dimen, "val", None)
    if type(stated) is int:
        return stated
    if (parent := parent_of(members)) is not None and dimen_of(parent) > 1:
        return dimen_of(parent)
    return None


def holds_text(param: Any) -> bool:
    """Whether it is declared `within=Any`. One with no domain is meant for numbers."""
    return param.domain is Anything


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
