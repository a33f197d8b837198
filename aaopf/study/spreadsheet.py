"""How users' names stand in the CSV files that aaopf writes and reads back."""

from collections.abc import Sequence

from aaopf.study import Span

SCENARIO_FIELDS = ("scenario", "reason", "status", "total_pg_mw", "cost")


def as_text(text: str) -> str:
    """Keep a spreadsheet from taking the text for a formula."""
    return f"'{text}" if text.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r")) else text


def scenario_columns(spans: Sequence[Span]) -> list[str]:
    """A source's or a parameter's name, and the name with _mvar for a Q range of its own."""
    taken, columns = set(SCENARIO_FIELDS), []
    for span in spans:
        column = f"{span.name}_mvar" if span.unit == "mvar" else span.name
        while as_text(column) in taken:
            column += f"_{span.unit}"
        taken.add(as_text(column))
        columns.append(column)
    return columns
