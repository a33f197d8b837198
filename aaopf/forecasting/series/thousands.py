"""Tell from the rest of an export whether 55,518 or 55.518 is a number of thousands."""

import re
from collections.abc import Collection, Iterable, Sequence

_AMERICAN = re.compile(r"\d ?[ap]\.?m\b|^\d\d?/(1[3-9]|[23]\d)/\d\d", re.IGNORECASE)
_HUNDREDS = re.compile(r"-?[1-9]\d\d?")


def thousands_mark(columns: Sequence[Collection[str]], times: Iterable[str]) -> tuple[str, str]:
    """The thousands mark, if any, and an example number if the mark is only a guess."""
    for mark, other in (",", "."), (".", ","):
        group = rf"-?[1-9]\d{{0,2}}[{mark}]\d{{3}}"
        ambiguous = [sorted(filter(re.compile(group).fullmatch, column)) for column in columns]
        if not any(ambiguous):
            continue
        cells = {cell for column in columns for cell in column}
        grouped = re.compile(rf"{group}([{mark}]\d{{3}})*([{other}]\d+)?")
        marked = re.compile(rf"[-+]?[\d{other}]*[{mark}]\d+")
        if any(marked.fullmatch(cell) and not grouped.fullmatch(cell) for cell in cells):
            continue  # it is a decimal mark, as in 0,25
        if any(map(re.compile(rf"{group}[.,]\d+").fullmatch, cells)):
            return mark, ""
        # With three decimals 523 would be 523,000, and with as few as needed 1,230 would be 1,23.
        is_whole = any(
            any(cell.endswith("0") for cell in own) and any(map(_HUNDREDS.fullmatch, column))
            for own, column in zip(ambiguous, columns, strict=True)
        )
        if is_whole or (mark == "," and any(map(_AMERICAN.search, times))):
            return mark, next(filter(None, ambiguous))[0]
    return "", ""
