"""Split a .dat file into statements, and those into numbers, texts and marks with their lines."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from aaopf.errors import InputError
from aaopf.files.text import quoted

_TOKEN = re.compile(
    r"""(?P<gap>\#[^\n]*+|/\*.*?\*/|\s++)
      |(?P<number>[-+]?(?:\d++\.?+\d*+|\.\d++)(?:[eE][-+]?\d++)?+)(?![\w.+\-/\\])
      |(?P<string>"(?:[^"]++|"")*+"|'(?:[^']++|'')*+')
      |(?P<word>(?!/\*)[\w.+\-/\\]++(?:\[[\w.+\-*,\s]{1,500}+\])?)
      |(?P<mark>:=|\(\s*+tr\s*+\)|[:;()\[\],*={}])
      |(?P<unknown>/\*|.)""",
    re.VERBOSE | re.DOTALL | re.ASCII,
)

STARTS_AS_NUMBER = re.compile(r"[-+]?\.?\d[^_]*$")
_LOOKALIKES = str.maketrans("OoIl", "0011")


class Mark(str):
    """Punctuation or a bare word, as opposed to quoted text."""


def statements(text: str, path: Path) -> Iterator[tuple[list[Any], list[int]]]:
    tokens: list[Any] = []
    lines: list[int] = []
    line = 1
    for match in _TOKEN.finditer(text):
        kind, word = match.lastgroup, match[0]
        if kind == "unknown":
            raise InputError.at(path, line, f"{quoted(word)} {_why_unknown(word)}")
        if kind == "word" and STARTS_AS_NUMBER.match(word) and is_misread_number(word):
            raise InputError.at(path, line, not_a_number(word))
        if word == ";" and tokens:
            yield tokens, lines
            tokens, lines = [], []
        elif kind == "word" and len(tokens) == 1 and "[" in word:  # as in `set NAME[INDEX]`
            name, _, index = word.partition("[")
            parts = [_value(each.lastgroup, each[0]) for each in _TOKEN.finditer(f"[{index}")]
            tokens += [Mark(name), *(part for part in parts if part != "")]
            lines += [line] * (len(tokens) - 1)
        elif kind != "gap" and word != ";":
            tokens.append(_value(kind, word))
            lines.append(line)
        if kind != "number":
            line += word.count("\n")
    if tokens and tokens != ["end"]:
        raise InputError.at(path, lines[0], "this statement does not end with `;`")


def _why_unknown(text: str) -> str:
    if text in ('"', "'", "/*"):
        return "is never closed"
    return "cannot stand outside quotes. Put a name in straight quotes, and a number in digits."


def _value(kind: str | None, word: str) -> Any:
    if kind == "number":
        number = float(word)
        return int(number) if "." not in word and number.is_integer() else number
    if kind == "string":
        return word[1:-1].replace(word[0] * 2, word[0])
    return Mark("".join(word.split()))


def is_misread_number(word: str) -> bool:
    """Whether the word is a number with letters for some digits, as in 9O."""
    return is_number(word.translate(_LOOKALIKES)) and any(map(str.isdigit, word))


def not_a_number(word: str) -> str:
    return f"{quoted(word)} is not a number. If it is a name, put it in quotes."


def is_number(text: str) -> bool:
    match = _TOKEN.fullmatch(text.strip())
    return bool(match and match.lastgroup == "number")


def is_mark(token: Any, *marks: str) -> bool:
    return type(token) is Mark and token in marks
