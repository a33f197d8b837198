"""A result at a glance: one line for a prompt, and a table for a notebook."""

from collections.abc import Mapping
from html import escape
from itertools import islice
from math import isfinite
from typing import Any

from aaopf.outputs.columns import Columns, records
from aaopf.outputs.wording import alerts

Summary = Mapping[str, Any]
_MOST_ROWS = 30  # a day's periods fit
_MOST_WARNINGS = 5
_INTERVAL_COLUMNS = ("quantity", "element", "name", "unit", "lower", "centre", "upper")


def line(summary: Summary, tables: Mapping[str, Columns]) -> str:
    held = f"; tables {', '.join(tables)}" if tables else ""
    return f"<Result of {_headline(summary)}{held}>"


def html(summary: Summary, tables: Mapping[str, Columns]) -> str:
    notices = alerts(summary) if summary["job"] in ("run", "montecarlo") else []
    warnings = [f"Warning: {each}" for each in summary.get("warnings", ())]
    if len(warnings) > _MOST_WARNINGS:
        warnings[_MOST_WARNINGS:] = ['The other warnings are in summary["warnings"].']
    header, rows = _main_table(tables)
    shown = f"The first {_MOST_ROWS} of {len(rows)} rows. " * (len(rows) > _MOST_ROWS)
    notes = [summary.get("meaning"), tables and f"{shown}Tables: {', '.join(tables)}."]
    body = "".join(_row("td", row) for row in islice(rows, _MOST_ROWS))
    return "".join(
        [
            # These classes keep Jupyter from reading the text between two $ as a formula.
            '<div class="tex2jax_ignore mathjax_ignore">',
            f"<p><b>{escape(_headline(summary))}</b></p>",
            *(f"<p>{escape(text)}</p>" for text in (*notices, *warnings)),
            f"<table><thead>{_row('th', header)}</thead><tbody>{body}</tbody></table>",
            *(f"<p><small>{escape(text)}</small></p>" for text in notes if text),
            "</div>",
        ]
    )


def _headline(summary: Summary) -> str:
    subject = summary.get("study") or summary.get("model")
    parts = [f"{summary['job']}{f' {subject}' if subject else ''}: {summary['status']}"]
    up, down = summary.get("reserve_up_mw"), summary.get("reserve_down_mw")
    if up is not None and down is not None:
        parts.append(f"reserve {up:.2f} MW up and {down:.2f} MW down")
    elif (objective := summary.get("objective")) is not None:
        parts.append(f"objective {objective:.8g}")
    elif (cost := summary.get("cost")) is not None:
        parts.append(f"cost {cost:.8g}")
    return ", ".join(parts)


def _main_table(tables: Mapping[str, Columns]) -> tuple[list[str], list[list[Any]]]:
    name = next((k for k in ("periods", "intervals", "generators", *tables) if k in tables), None)
    table = tables[name] if name else {}
    header, rows = list(table), records(table)
    if name == "intervals":  # the system's totals, then each unit's output
        totals = [row for row in rows if row["element"] == "system"]
        rows = totals + [row for row in rows if row["quantity"] == "pg"]
        header = [key for key in _INTERVAL_COLUMNS if any(row.get(key) is not None for row in rows)]
    return header, [[row[key] for key in header] for row in rows]


def _row(tag: str, cells: list[Any]) -> str:
    return f"<tr>{''.join(f'<{tag}>{escape(_text(cell))}</{tag}>' for cell in cells)}</tr>"


def _text(cell: Any) -> str:
    if isinstance(cell, float):
        return f"{cell:.{7 if abs(cell) >= 1e4 else 5}g}" if isfinite(cell) else ""
    return "" if cell is None else str(cell)
