"""Step through the lines of a .raw file, and split them into fields."""

import re
from dataclasses import dataclass
from pathlib import Path

from aaopf.errors import InputError
from aaopf.inputs.formats.psse.layouts import section_called

# A quote closes a name only before a separator, so that 'O'BRIEN' is one field.
_FIELD = re.compile(
    r"""\s*(?: (?P<comment>/.*|$)
             | (?P<field> '.*?'(?=[\s,/]|$) | ".*?"(?=[\s,/]|$) | (?!['"])[^\s,/]* ) \s*,?
             | (?P<unclosed>.+) )""",
    re.VERBOSE,
)
_TERMINATOR = re.compile(r"\s*0+(?:\.0*)?(?:[\s,]+0)*[\s,]*(?:$|/|(?<=[\s,])[A-Za-z@!#])")
_QUIT = re.compile(r"\s*Q\s*(?:$|/)", re.IGNORECASE)
# What follows the titles: a bus's number, name, voltage and type, or the system-wide data.
_NO_TITLE = re.compile(r"""\s*(?:\d+[\s,]*(['"]).*\1[\s,]*[\d.]+[\s,]+\d|0\s*/\s*END|GENERAL,)""")
_TITLE_LINES = 2
_BEGIN = re.compile(r"\b(?:BEGIN|START)", re.IGNORECASE)
_END = re.compile(r"\bEND", re.IGNORECASE)


@dataclass(frozen=True)
class Terminator:
    """The 0 after a section, with the sections that its comment names."""

    ends: str | None
    begins: str | None


class Lines:
    def __init__(self, text: str, path: Path) -> None:
        numbered = enumerate(text.removesuffix("\n").split("\n"), 1)
        self._lines = [(k, line) for k, line in numbered if not line.lstrip().startswith("@!")]
        self._next = 0
        self.path = path
        self.number = 0  # of the line last taken

    def error(self, cause: str) -> InputError:
        return InputError.at(self.path, self.number, cause)

    def peek(self) -> str:
        """The next line that is neither blank nor a comment. It is empty at the file's end."""
        while self._next < len(self._lines):
            line = self._lines[self._next][1]
            if line.strip()[:1] not in ("", "/"):
                return line
            self._next += 1
        return ""

    def take(self) -> str:
        """The very next line: within a record, a blank one leaves its fields at their defaults."""
        if self._next == len(self._lines):
            raise self.error("the file ends in the middle of a record")
        self.number, line = self._lines[self._next]
        self._next += 1
        return line

    def skip_titles(self) -> None:
        """A file edited by hand has often lost its blank ones."""
        for _, line in self._lines[self._next : self._next + _TITLE_LINES]:
            if _NO_TITLE.match(line):
                break
            self.take()

    def take_fields(self) -> list[str]:
        return self.split(self.take())

    def split(self, line: str) -> list[str]:
        """Fields stand between commas or blanks, up to a slash. An omitted one is empty."""
        fields = []
        for match in _FIELD.finditer(line):
            if match.lastgroup == "comment":
                break
            if match.lastgroup == "unclosed":
                raise self.error("a quote is not closed")
            fields.append(match["field"])
        while fields and not fields[-1]:
            fields.pop()
        return fields

    def at_quit(self) -> bool:
        return bool(_QUIT.match(self.peek()))

    def at_end(self) -> bool:
        return not self.peek() or self.at_quit()

    def at_terminator(self) -> bool:
        return bool(_TERMINATOR.match(self.peek()))

    def take_terminator(self) -> Terminator:
        before, *after = _BEGIN.split(self.take(), maxsplit=1)
        ends = section_called(before) if _END.search(before) else None
        return Terminator(ends, section_called("".join(after)))
