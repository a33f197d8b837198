"""Numbers, tables and paragraphs as text for a terminal."""

import textwrap
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from aaopf.outputs.decimals import decimals

_WIDTH = 96


def printable(text: str) -> str:
    """Users' names cannot send control codes to the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


def one_line(text: str) -> str:
    return printable(text).replace("\n", r"\n")


def table(header: Sequence[str], rows: Iterable[Sequence[str]], left: int = 0) -> Iterator[str]:
    """Columns are set to the right, except the first `left`."""
    lines = [header, *([*map(one_line, row)] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        cells = enumerate(zip(line, widths, strict=True))
        yield "  ".join(c.ljust(w) if k < left else c.rjust(w) for k, (c, w) in cells).rstrip()


def wrapped(text: str, later: str = "") -> list[str]:
    """`later` starts each line after the first."""
    return textwrap.wrap(text, _WIDTH, subsequent_indent=later, break_on_hyphens=False)


def paragraph(notices: Sequence[str]) -> list[str]:
    """Sentences that each start a line, and an empty line after the last."""
    return [*(line for notice in notices for line in wrapped(notice)), ""] if notices else []


def fixed(number: float) -> str:
    return f"{round(number, decimals()) + 0.0:.{decimals()}f}"


def significant(number: float) -> str:
    """For a quantity of unknown size."""
    return f"{number + 0.0:.7g}"


def plain(value: Any) -> str:
    return "" if value is None else f"{value:.10g}" if isinstance(value, float) else str(value)
