"""Work out the variables of a case file from its syntax tree. Nothing in the file is executed.

A value is a matrix, a string, a cell array (a matrix of objects) or a struct (a dict). An
assignment whose right side is not understood leaves an `Unknown`, which is an error only if the
case's data comes to depend on it.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from aaopf.files import limits
from aaopf.inputs.formats.matlab import library
from aaopf.inputs.formats.matlab.arrays import (
    ALL,
    Arrays,
    NotUnderstood,
    PastLimit,
    as_array,
    numeric,
    real,
    scalar,
    whole,
)
from aaopf.inputs.formats.matlab.library import Array
from aaopf.inputs.formats.matlab.syntax import Node, parse
from aaopf.inputs.formats.matlab.tokens import MatlabError

_STEP = 500  # the work that one node in a loop counts for
# These can change variables other than the one that their result is assigned to.
_REACHING = ("eval", "evalc", "evalin", "assignin", "feval", "load", "run", "source")


@dataclass(frozen=True)
class Unknown:
    error: MatlabError


@dataclass(frozen=True)
class Workspace:
    returned: list[str]
    variables: dict[str, Any]
    row_lines: dict[str, list[int]]  # such as "mpc.bus": the line of each row as it was written


def interpret(text: str) -> Workspace:
    returned, statements = parse(text)
    interpreter = _Interpreter()
    with np.errstate(all="ignore"):
        interpreter.run(statements)
    return Workspace(returned, interpreter.variables, interpreter.row_lines)


class _Interpreter:
    def __init__(self) -> None:
        self.variables: dict[str, Any] = {}
        self.row_lines: dict[str, list[int]] = {}
        self._arrays = Arrays()
        self._ends: list[int] = []  # what `end` means in the indices being worked out
        self._sizes: dict[str, int] = {}
        self._held = 0
        self._loops = 0

    # Statements

    def run(self, statements: list[Node]) -> bool:
        """Run a block. False once it has returned."""
        for statement in statements:
            try:
                if not self._statement(statement):
                    return False
            except (NotUnderstood, PastLimit) as error:
                raise MatlabError(statement.line, str(error)) from None
        return True

    def _statement(self, node: Node) -> bool:
        match node.kind, node.parts:
            case "assign", (target, source):
                self._assignment(target, source)
            case "if", branches:
                for condition, body in branches:
                    truth = numeric(self._value(condition))
                    if truth.size and truth.all():
                        return self.run(body)
            case "for", (name, source, body):
                return self._loop(name, numeric(self._value(source)), body)
            case "evaluate", (expression,):
                self._evaluation(expression)
            case "command", ("clear", *names):
                everything = not names or "all" in names
                if not all(name.isidentifier() for name in names):
                    raise NotUnderstood("this form of `clear` is not understood")
                for name in list(self.variables) if everything else names:
                    self.variables.pop(name, None)
        return node.kind != "return"

    def _loop(self, name: str, columns: Array, body: list[Node]) -> bool:
        self._loops += 1
        self._arrays.spend(_STEP * columns.shape[1])
        for column in columns.T:
            self.variables[name] = column.reshape(-1, 1)
            if not self.run(body):
                return False
        self._loops -= 1
        return True

    def _evaluation(self, node: Node) -> None:
        name = _root(node)
        if name == "define_constants":
            for columns in library.INDEX_FUNCTIONS.values():
                self.variables |= {name: as_array(number) for name, number in columns.items()}
        elif name in library.PRINTING and name not in self.variables:
            _refuse_reaching(node)
        else:
            self._value(node)

    def _assignment(self, target: Node, source: Node) -> None:
        if target.kind == "matrix":
            self._multiple_assignment(target, source)
            return
        try:
            value = self._value(source)
        except (NotUnderstood, MatlabError) as error:
            _refuse_reaching(source)
            if isinstance(error, NotUnderstood):
                error = MatlabError(source.line, str(error))
            value = Unknown(error.with_traceback(None))
        self._store(target, value, deletes=source.kind == "matrix" and not source.parts)
        path = _path(target)
        if path and source.kind == "matrix" and len(source.parts) == _height(value):
            self.row_lines[path] = [line for line, _ in source.parts]

    def _multiple_assignment(self, target: Node, source: Node) -> None:
        if len(target.parts) != 1 or not isinstance(targets := target.parts[0][1], list):
            raise NotUnderstood("this is not something to assign to")
        name = _root(source)
        if name in library.INDEX_FUNCTIONS:
            values = list(library.INDEX_FUNCTIONS[name].values())
        elif name == "size" and len(targets) == 2 and len(source.parts) == 2:
            values = list(numeric(self._value(source)).ravel())
        else:
            raise NotUnderstood("an assignment to several names is not understood here")
        if len(targets) > len(values):
            raise NotUnderstood(f"{name} returns only {len(values)} values")
        for one, number in zip(targets, values, strict=False):
            self._store(one, as_array(number))

    def _store(self, target: Node, value: Any, deletes: bool = False) -> None:
        if target.kind == "name":
            self.variables[target.parts[0]] = value
        elif target.kind == "field":
            owner = self._current(target.parts[0], {})
            if isinstance(owner, dict):
                self._arrays.spend(len(owner) * 10)
                owner = {**owner, target.parts[1]: value}
            elif not isinstance(owner, Unknown):
                raise NotUnderstood("only a struct has fields")
            self._store(target.parts[0], owner)
        elif target.kind in ("index", "content"):
            self._store(target.parts[0], self._changed(target, value, deletes))
        else:
            raise NotUnderstood("this is not something to assign to")
        if path := _path(target):
            self._account_for(path, value)

    def _account_for(self, path: str, value: Any) -> None:
        if len(self.row_lines.get(path, ())) != _height(value):
            self.row_lines.pop(path, None)
        size = getattr(value, "size", 0)
        self._held += size - self._sizes.get(path, 0)
        self._sizes[path] = size
        if self._held > limits.NUMBERS:
            raise PastLimit(f"the variables hold more than the limit of {limits.NUMBERS:,} numbers")

    def _changed(self, target: Node, value: Any, deletes: bool) -> Any:
        """The matrix that an indexed assignment leaves."""
        array = self._current(target.parts[0], np.zeros((0, 0)))
        if isinstance(array, Unknown) or isinstance(value, Unknown):
            return array if isinstance(array, Unknown) else value
        if not isinstance(array, np.ndarray):
            raise NotUnderstood("only a matrix or a cell array can be indexed")
        indices = self._indices(array, target.parts[1:])
        if target.kind == "content":
            return self._arrays.assign(array.astype(object), indices, _cell(value))
        if deletes:
            return self._arrays.delete(array, indices)
        if not isinstance(value, np.ndarray):
            raise NotUnderstood("text or a struct cannot go into a matrix")
        return self._arrays.assign(array, indices, value)

    def _current(self, target: Node, missing: Any) -> Any:
        """What a target holds now, or `missing`."""
        if target.kind == "name":
            return self.variables.get(target.parts[0], missing)
        if target.kind == "field":
            owner = self._current(target.parts[0], {})
            return owner.get(target.parts[1], missing) if isinstance(owner, dict) else owner
        return Unknown(MatlabError(target.line, "an array of structs is not understood"))

    # Expressions

    def _value(self, node: Node) -> Any:
        self._arrays.spend(_STEP if self._loops else 0)
        value = getattr(self, f"_{node.kind}")(*node.parts)
        if isinstance(value, Unknown):
            raise value.error
        return value

    def _number(self, number: float) -> Array:
        return np.array([[number]])

    def _string(self, text: str) -> str:
        return text

    def _all(self) -> Any:
        raise NotUnderstood("`:` stands outside an index")

    def _name(self, name: str) -> Any:
        if name == "end" and self._ends:
            return as_array(self._ends[-1])
        if name in self.variables:
            return self.variables[name]
        if name in library.CONSTANTS:
            return as_array(library.CONSTANTS[name])
        return self._call(name, [])

    def _field(self, owner: Node, name: str) -> Any:
        struct = self._value(owner)
        if not isinstance(struct, dict) or name not in struct:
            raise NotUnderstood(f"there is no field `{name}`")
        return struct[name]

    def _transpose(self, operand: Node) -> Array:
        return self._array(operand).T

    def _array(self, node: Node) -> Array:
        value = self._value(node)
        return value if isinstance(value, np.ndarray) else numeric(value)

    def _unary(self, operator: str, operand: Node) -> Array:
        value = numeric(self._value(operand))
        self._arrays.spend(value.size)
        return {"-": np.negative, "+": np.positive}.get(operator, np.logical_not)(value)

    def _chain(self, first: Node, *rest: Any) -> Array:
        value = self._value(first)
        for operator, operand in zip(rest[::2], rest[1::2], strict=True):
            if operator in ("&&", "||") and bool(scalar(value)) == (operator == "||"):
                return as_array(operator == "||")
            value = self._arrays.combine(operator, value, self._value(operand))
        return value

    def _range(self, *parts: Any) -> Array:
        first, *step, last = (scalar(self._value(part)) for part in parts[::2])
        if len(step) > 1:
            raise NotUnderstood("a range has two parts or three")
        return self._arrays.span(first, step[0] if step else 1, last)

    def _matrix(self, *rows: tuple[int, Any]) -> Array:
        joined: list[Array] = []
        for line, row in rows:
            try:
                if isinstance(row, list):
                    row = self._arrays.join([self._array(element) for element in row], axis=1)
            except NotUnderstood as error:
                raise MatlabError(line, str(error)) from None
            if joined and row.size and row.shape[-1] != joined[0].shape[1]:
                cause = (
                    f"this row has {row.shape[-1]} values, but the first has {joined[0].shape[1]}"
                )
                raise MatlabError(line, cause)
            if row.size:
                joined.append(row if row.ndim == 2 else row[None])
        return self._arrays.join(joined, axis=0)

    def _cell(self, *rows: tuple[int, Any]) -> Array:
        cells = [[_cell(self._value(element)) for element in row] for _, row in rows]
        return self._arrays.join([self._arrays.join(row, axis=1) for row in cells], axis=0)

    def _content(self, owner: Node, *indices: Node) -> Any:
        cells = self._index(owner, *indices)
        if getattr(cells, "dtype", None) != np.dtype(object) or cells.size != 1:
            raise NotUnderstood("`{}` must pick one cell of a cell array")
        return cells.item() if isinstance(cells.item(), str | dict) else as_array(cells.item())

    def _index(self, owner: Node, *arguments: Node) -> Any:
        if owner.kind == "name" and owner.parts[0] not in self.variables:
            return self._call(owner.parts[0], [self._value(argument) for argument in arguments])
        array = self._array(owner)
        return self._arrays.select(array, self._indices(array, arguments))

    def _indices(self, array: Array, nodes: tuple[Node, ...]) -> list[Any]:
        indices = []
        for axis, node in enumerate(nodes):
            self._ends.append(array.size if len(nodes) == 1 else (*array.shape, 1)[min(axis, 2)])
            try:
                indices.append(ALL if node.kind == "all" else self._value(node))
            finally:
                self._ends.pop()
        return indices

    def _call(self, name: str, arguments: list[Any]) -> Any:
        self._arrays.spend(sum(getattr(argument, "size", 0) for argument in arguments))
        match name, arguments:
            case "struct", pairs if len(pairs) % 2 == 0 and all(type(k) is str for k in pairs[::2]):
                return dict(zip(pairs[::2], pairs[1::2], strict=True))
            case "isfield", [dict() as struct, str() as field]:
                return as_array(field in struct)
            case _, [np.ndarray() as array] if name in library.MEASURES:
                return as_array(library.MEASURES[name](array))
            case "size", [np.ndarray() as array, axis] if whole(axis) in (1, 2):
                return as_array(array.shape[whole(axis) - 1])
            case _, [operand] if name in library.MAPS:
                return real(library.MAPS[name](numeric(operand)), operand)
            case _, [operand] if name in library.REDUCTIONS and numeric(operand).size:
                axis = int(operand.shape[0] == 1)
                return as_array(library.REDUCTIONS[name](numeric(operand), axis, keepdims=True))
            case _, [left, right] if name in library.ELEMENTWISE:
                return self._arrays.combine(name, left, right)
            case "find", [operand]:
                found = as_array(np.flatnonzero(numeric(operand).T) + 1)
                return found if operand.shape[0] == 1 else found.T
            case "ismember", [members, among]:
                return np.isin(numeric(members), numeric(among))
            case _, [_, *_] if name in library.FILLS:
                return self._tiled(as_array(library.FILLS[name]), arguments)
            case "repmat", [np.ndarray() as array, *counts]:
                return self._tiled(array, counts)
        raise NotUnderstood(f"`{name}` is not defined here, or not in this form")

    def _tiled(self, array: Array, counts: list[Any]) -> Array:
        if sum(numeric(count).size for count in counts) not in (1, 2):
            raise NotUnderstood("a matrix has two dimensions")
        times = [max(whole(as_array(n)), 0) for count in counts for n in count.ravel()]
        self._arrays.reserve(array.size, times[0], times[-1])
        return np.tile(array, (times[0], times[-1]))


def _cell(value: Any) -> Array:
    cell = np.empty((1, 1), object)
    cell[0, 0] = value
    return cell


def _height(value: Any) -> int:
    return len(value) if isinstance(value, np.ndarray) else 0


def _root(node: Node) -> str:
    """The name of a variable or of a function that is called."""
    node = node.parts[0] if node.kind == "index" else node
    return node.parts[0] if node.kind == "name" else ""


def _path(target: Node) -> str:
    """Such as "mpc.bus", for a target without indices."""
    if target.kind == "field":
        owner = _path(target.parts[0])
        return owner and f"{owner}.{target.parts[1]}"
    return target.parts[0] if target.kind == "name" else ""


def _refuse_reaching(part: Any) -> None:
    if isinstance(part, Node):
        if part.kind == "name" and part.parts[0] in _REACHING:
            raise MatlabError(part.line, f"`{part.parts[0]}` could change the data, and is not run")
        _refuse_reaching(part.parts)
    elif isinstance(part, tuple | list):
        for inner in part:
            _refuse_reaching(inner)
