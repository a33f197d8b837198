"""How users' names stand in the CSV files that aaopf writes and reads back."""

from collections.abc import Sequence

from aaopf.study import Symbol

SCENARIO_FIELDS = ("scenario", "reason", "status", "total_pg_mw", "cost")


def as_text(text: str) -> str:
    """Keep a spreadsheet from taking the text for a formula."""
    return f"'{text}" if text.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r")) else text


def scenario_columns(symbols: Sequence[Symbol]) -> list[str]:
    """A source's name for its MW, and the name with _mvar for a Q symbol of its own."""
    taken, columns = set(SCENARIO_FIELDS), []
    for symbol in symbols:
        column = symbol.source if symbol.unit == "mw" else f"{symbol.source}_mvar"
        while as_text(column) in taken:
            column += f"_{symbol.unit}"
        taken.add(as_text(column))
        columns.append(column)
    return columns
