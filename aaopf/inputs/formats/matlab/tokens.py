"""Split MATLAB source into tokens, one at a time."""

import re
from typing import NamedTuple

import numpy as np

from aaopf.study.blocks import Floats


class MatlabError(Exception):
    def __init__(self, line: int, cause: str) -> None:
        super().__init__(cause)
        self.line = line


class Token(NamedTuple):
    kind: str  # number, name, string, symbol, newline, row, unknown or end
    text: str
    line: int
    spaced: bool  # white space comes before it
    numbers: Floats | None = None  # for a row


_DIGITS = r"(?:\d++(?:\.(?![*/\\^']|\.\.)\d*+)?+|\.\d++)(?:[eEdD][-+]?\d++)?+"
_GAP = re.compile(r"(?:[^\S\n]++|\.\.\.[^\n]*+\n?|[%#][^\n]*+)*+")
_TOKEN = re.compile(
    rf"(?P<number>{_DIGITS})(?![A-Za-z_])|(?P<name>[A-Za-z]\w*+)|(?P<newline>\n)"
    r"|(?P<symbol>\.[*/^']|[=~!<>]=|&&|\|\||[-+*/^()\[\]{},;:=<>&|~!.'])",
    re.ASCII,
)
_STRINGS = {
    "'": re.compile(r"'((?:[^'\n]++|'')*+)'"),
    '"': re.compile(r'"((?:[^"\n]++|"")*+)"'),
}
# Nearly all of a case is rows of plain numbers, which are read whole.
_PLAIN = r"[-+]?+(?:(?:\d++\.?+\d*+|\.\d++)(?:[eE][-+]?\d++)?+|[Ii]nf)"
_ROW = re.compile(
    rf"{_PLAIN}(?:(?:[ \t]*+,[ \t]*+|[ \t]++){_PLAIN})*+(?=[ \t]*+[;\n%\]])", re.ASCII
)
_BLOCK_MARK = re.compile(r"^[^\S\n]*+[%#]([{}])[^\S\n]*+$", re.MULTILINE)
_CLOSERS = {")": "(", "]": "[", "}": "{"}


class Tokens:
    def __init__(self, text: str) -> None:
        self._text = _without_block_comments(text)
        self._at, self._line = 0, 1
        self._open: list[str] = []
        self._last = Token("newline", "\n", 0, False)

    def __iter__(self) -> "Tokens":
        return self

    def __next__(self) -> Token:
        gap = _GAP.match(self._text, self._at)
        assert gap
        self._at, self._line = gap.end(), self._line + gap[0].count("\n")
        self._last = token = self._read(spaced=bool(gap[0]))
        if token.kind == "newline":
            self._line += 1
        elif token.kind == "symbol" and token.text in "([{":
            self._open.append(token.text)
        elif token.kind == "symbol" and self._open[-1:] == [_CLOSERS.get(token.text)]:
            self._open.pop()
        return token

    def _read(self, spaced: bool) -> Token:
        text, at, line, last = self._text, self._at, self._line, self._last
        if at >= len(text):
            return Token("end", "", line, spaced)
        inside = self._open[-1] if self._open else ""
        starts_row = last.kind in ("symbol", "newline") and last.text in "[;\n"
        if inside == "[" and starts_row and (row := _ROW.match(text, at)):
            self._at = row.end()
            return Token("row", "", line, spaced, np.array(row[0].replace(",", " ").split(), float))
        if text[at] in _STRINGS:
            after_value = last.kind in ("number", "name", "string") or last.text in tuple(")]}'")
            transposes = text[at] == "'" and after_value and not (spaced and inside != "(")
            if not transposes and (string := _STRINGS[text[at]].match(text, at)):
                self._at = string.end()
                return Token("string", string[1].replace(text[at] * 2, text[at]), line, spaced)
        if match := _TOKEN.match(text, at):
            self._at = match.end()
            return Token(str(match.lastgroup), match[0], line, spaced)
        word = re.compile(r"\w++|.").match(text, at)
        assert word
        self._at = word.end()
        return Token("unknown", word[0], line, spaced)


def _without_block_comments(text: str) -> str:
    """The text with each %{ ... %} block turned into comment lines. Blocks nest."""
    kept, depth, start = [], 0, 0
    for mark in _BLOCK_MARK.finditer(text):
        if mark[1] == "{":
            if depth == 0:
                kept.append(text[start : mark.start()])
                start = mark.start()
            depth += 1
        elif depth:
            depth -= 1
            if depth == 0:
                kept.append("%\n" * text.count("\n", start, mark.end()))
                start = mark.end()
    if depth:
        raise MatlabError(text.count("\n", 0, start) + 1, "this block comment is never closed")
    return "".join(kept) + text[start:]
