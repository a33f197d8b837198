"""Parse the part of MATLAB that case files use into statements and expression trees."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from aaopf.files import limits
from aaopf.files.text import quoted
from aaopf.inputs.formats.matlab.tokens import MatlabError, Token, Tokens


@dataclass(frozen=True, slots=True)
class Node:
    """An expression or a statement; `kind` says what its parts are."""

    kind: str
    parts: tuple[Any, ...]
    line: int


_PRECEDENCE = {
    "||": 1, "&&": 2, "|": 3, "&": 4,
    "==": 5, "~=": 5, "!=": 5, "<": 5, "<=": 5, ">": 5, ">=": 5,
    ":": 6, "+": 7, "-": 7, "*": 8, "/": 8, ".*": 8, "./": 8,
}  # fmt: skip
_UNARY = ("-", "+", "~", "!")
_ENDS = ("end", "endif", "endfor", "endfunction")
_REFUSED = ("while", "switch", "try", "parfor", "global", "persistent", "break", "continue")
_COMMANDS = ("clc", "format", "warning", "close", "more", "clear")


def parse(text: str) -> tuple[list[str], list[Node]]:
    """The names that the file's function returns, and its statements."""
    return _Parser(text).file()


class _Parser:
    def __init__(self, text: str) -> None:
        self._tokens = Tokens(text)
        self._token, self._next = next(self._tokens), next(self._tokens)
        self._depth = 0
        self._in_matrix = False

    def file(self) -> tuple[list[str], list[Node]]:
        self._skip_separators()
        returned = self._header() if self._at_word("function") else []
        statements = self._block()
        if self._at_word(*_ENDS):
            self._take()
            self._skip_separators()
        # What follows a further `function` runs only if it is called, and such a call is refused.
        if self._token.kind != "end" and not self._at_word("function"):
            raise self._unexpected()
        return returned, statements

    # Statements

    def _header(self) -> list[str]:
        self._take()
        words = self._rest_of_statement()
        texts = [word.text for word in words]
        before = words[: texts.index("=")] if "=" in texts else []
        return [word.text for word in before if word.kind == "name"]

    def _rest_of_statement(self) -> list[Token]:
        words, depth = [], 0
        while self._token.kind not in ("newline", "end") and (depth or not self._at(";", ",")):
            depth += self._at("(", "[") - self._at(")", "]")
            words.append(self._take())
        return words

    def _block(self) -> list[Node]:
        statements: list[Node] = []
        while True:
            self._skip_separators()
            if self._token.kind == "end" or self._at_word(*_ENDS, "else", "elseif", "function"):
                return statements
            statements.append(self._statement())

    def _statement(self) -> Node:
        line = self._token.line
        if self._at_word(*_REFUSED):
            raise MatlabError(line, f"`{self._token.text}` is not understood in a case file")
        if self._at_word("if"):
            return self._if()
        if self._at_word("for"):
            return self._for()
        if self._at_word("return"):
            return Node(self._take().text, (), line)
        if self._at_word(*_COMMANDS) and self._next.text not in ("=", "(", "."):
            return Node("command", tuple(word.text for word in self._rest_of_statement()), line)
        statement = Node("evaluate", (self._expression(),), line)
        if self._accept("="):
            statement = Node("assign", (*statement.parts, self._expression()), line)
        if self._token.kind not in ("newline", "end") and not self._at(";", ","):
            raise self._unexpected()
        return statement

    def _if(self) -> Node:
        line = self._token.line
        branches: list[tuple[Node, list[Node]]] = []
        with self._nested():
            while not branches or self._at_word("elseif"):
                self._take()
                branches.append((self._expression(), self._block()))
            if self._at_word("else"):
                branches.append((Node("number", (1.0,), self._take().line), self._block()))
        self._end_of_block(line)
        return Node("if", tuple(branches), line)

    def _for(self) -> Node:
        line = self._take().line
        name = self._take()
        if name.kind != "name" or not self._accept("="):
            raise MatlabError(line, "this `for` is not understood")
        with self._nested():
            loop = Node("for", (name.text, self._expression(), self._block()), line)
        self._end_of_block(line)
        return loop

    def _end_of_block(self, line: int) -> None:
        if not self._at_word(*_ENDS):
            raise MatlabError(line, "this block has no `end`")
        self._take()

    # Expressions

    def _expression(self, weakest: int = 1) -> Node:
        """Operators of one strength form a flat chain, so a long sum needs no deep recursion."""
        left = self._unary()
        while (strength := self._strength()) >= weakest:
            chain: list[Any] = [left]
            while self._strength() == strength:
                chain += [self._take().text, self._expression(strength + 1)]
            left = Node("range" if chain[1] == ":" else "chain", tuple(chain), left.line)
        return left

    def _strength(self) -> int:
        token = self._token
        if token.kind != "symbol":
            return 0
        # In a matrix, `1 -2` is two elements, while `1 - 2` and `1-2` are one.
        if self._in_matrix and token.text in ("+", "-") and token.spaced and not self._next.spaced:
            return 0
        return _PRECEDENCE.get(token.text, 0)

    def _unary(self, in_exponent: bool = False) -> Node:
        if self._at(*_UNARY):
            token = self._take()
            with self._nested():
                return Node("unary", (token.text, self._unary(in_exponent)), token.line)
        chain: list[Any] = [self._postfix()]
        while not in_exponent and self._at("^", ".^"):
            chain += [self._take().text, self._unary(in_exponent=True)]
        return Node("chain", tuple(chain), chain[0].line) if len(chain) > 1 else chain[0]

    def _postfix(self) -> Node:
        node = self._primary()
        for _ in range(limits.NESTING):
            if self._in_matrix and self._token.spaced:
                return node
            if self._at("(", "{"):
                closer = ")" if self._take().text == "(" else "}"
                kind = "index" if closer == ")" else "content"
                node = Node(kind, (node, *self._arguments(closer)), node.line)
            elif self._at(".") and self._next.kind == "name":
                self._take()
                node = Node("field", (node, self._take().text), node.line)
            elif self._accept("'") or self._accept(".'"):
                node = Node("transpose", (node,), node.line)
            else:
                return node
        raise self._too_deep()

    def _arguments(self, closer: str) -> list[Node]:
        arguments: list[Node] = []
        with self._nested():
            while not self._accept(closer):
                if arguments and not self._accept(","):
                    raise self._unexpected()
                if self._at(":") and self._next.text in (",", closer):
                    arguments.append(Node("all", (), self._take().line))
                else:
                    arguments.append(self._expression())
        return arguments

    def _primary(self) -> Node:
        token = self._token
        if token.kind == "number":
            number = float(self._take().text.lower().replace("d", "e"))
            return Node("number", (number,), token.line)
        if token.kind in ("name", "string"):
            return Node(token.kind, (self._take().text,), token.line)
        if self._at("[", "{"):
            return self._matrix()
        if self._accept("("):
            with self._nested():
                node = self._expression()
            if self._accept(")"):
                return node
        raise self._unexpected()

    def _matrix(self) -> Node:
        opener = self._take()
        closer = "]" if opener.text == "[" else "}"
        rows: list[tuple[int, Any]] = []
        with self._nested(in_matrix=True):
            while not self._accept(closer):
                if self._token.kind == "end":
                    raise MatlabError(opener.line, f"this `{opener.text}` is never closed")
                if self._token.kind == "newline" or self._at(";"):
                    self._take()
                elif self._token.kind == "row":
                    rows.append((self._token.line, self._take().numbers))
                else:
                    rows.append((self._token.line, self._row(closer)))
        return Node("matrix" if closer == "]" else "cell", tuple(rows), opener.line)

    def _row(self, closer: str) -> list[Node]:
        elements = []
        while self._token.kind not in ("newline", "end") and not self._at(";", closer):
            if self._at("~") and self._next.text in (",", closer):
                elements.append(Node("name", ("~",), self._take().line))
            else:
                elements.append(self._expression())
            ends = self._token.kind in ("newline", "end") or self._at(";", closer)
            if not (ends or self._accept(",") or self._token.spaced):
                raise self._unexpected()
        return elements

    # Tokens

    def _take(self) -> Token:
        token, self._token, self._next = self._token, self._next, next(self._tokens)
        return token

    def _at(self, *symbols: str) -> bool:
        return self._token.kind == "symbol" and self._token.text in symbols

    def _at_word(self, *words: str) -> bool:
        return self._token.kind == "name" and self._token.text in words

    def _accept(self, symbol: str) -> bool:
        return self._at(symbol) and bool(self._take())

    def _skip_separators(self) -> None:
        while self._token.kind == "newline" or self._at(";", ","):
            self._take()

    @contextmanager
    def _nested(self, in_matrix: bool = False) -> Iterator[None]:
        if self._depth >= limits.NESTING:
            raise self._too_deep()
        outer, self._in_matrix = self._in_matrix, in_matrix
        self._depth += 1
        yield
        self._depth -= 1
        self._in_matrix = outer

    def _too_deep(self) -> MatlabError:
        return MatlabError(self._token.line, f"nesting is past the limit of {limits.NESTING}")

    def _unexpected(self) -> MatlabError:
        token = self._token
        if token.kind in ("newline", "end"):
            return MatlabError(token.line, "the statement stops short")
        return MatlabError(token.line, f"{quoted(token.text)} is not understood here")
