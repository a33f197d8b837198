"""A result at a glance: one line for a prompt, and a table for a notebook."""

from collections.abc import Mapping
from html import escape
from itertools import islice
from math import isfinite
from typing import Any

from aaopf.outputs import sweeps
from aaopf.outputs.columns import Columns, records
from aaopf.outputs.day_wording import day_alerts
from aaopf.outputs.decimals import decimals, showing
from aaopf.outputs.outage_wording import insecure_count
from aaopf.outputs.requirements import shortfall_alerts
from aaopf.outputs.scope import checked
from aaopf.outputs.wording import alerts, shedding_alerts

Summary = Mapping[str, Any]
_MOST_ROWS = 30  # a day's periods fit
_MOST_WARNINGS = 5
_ALERTS = {"run": alerts, "montecarlo": alerts, "day": day_alerts, "sweep": sweeps.alerts}
_ALERTS["opf"] = lambda summary: [*shedding_alerts(summary), *shortfall_alerts(summary)]
_POWERS = ("mw", "mvar")  # shown to fixed decimals, which hides a solver's version of zero
_INTERVAL_COLUMNS = ("quantity", "element", "name", "unit", "lower", "centre", "upper")


def line(summary: Summary, tables: Mapping[str, Columns]) -> str:
    held = f"; tables {', '.join(tables)}" if tables else ""
    return f"<Result of {_headline(summary)}{held}>"


def html(summary: Summary, tables: Mapping[str, Columns]) -> str:
    notices = _ALERTS[summary["job"]](summary) if summary["job"] in _ALERTS else []
    warnings = [f"Warning: {each}" for each in summary.get("warnings", ())]
    if len(warnings) > _MOST_WARNINGS:
        warnings[_MOST_WARNINGS:] = ['The other warnings are in summary["warnings"].']
    with showing(summary):
        header, rows = _main_table(tables)
    shown = f"The first {_MOST_ROWS} of {len(rows)} rows. " * (len(rows) > _MOST_ROWS)
    scope = checked(summary, tables) if summary["job"] in ("run", "day") else {}
    notes = [f"{topic}: {text}" for topic, text in scope.items()]
    notes += [summary.get("meaning", ""), f"{shown}Tables: {', '.join(tables)}." * bool(tables)]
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
    if failing := insecure_count(summary):
        parts[0] += f" in {failing} of {summary['outages']['studied']} outages"
        parts.append(f"{summary['intact_status']} when intact")
    elif summary["status"] == "unserved":
        parts[0] += " (a first ramp or a final energy is not met)"
    up, down = summary.get("reserve_up_mw"), summary.get("reserve_down_mw")
    if up is not None and down is not None:
        with showing(summary):
            parts.append(
                f"reserve {_text(1.0 * up, 'MW')} MW up and {_text(1.0 * down, 'MW')} MW down"
            )
    elif (objective := summary.get("objective")) is not None:
        parts.append(f"objective {objective:.8g}")
    elif (cost := summary.get("cost")) is not None:
        parts.append(f"cost {cost:.8g} {summary.get('cost_unit') or ''}".rstrip())
    return ", ".join(parts)


def _main_table(tables: Mapping[str, Columns]) -> tuple[list[str], list[list[str]]]:
    name = next(
        (k for k in ("sweep", "periods", "intervals", "generators", *tables) if k in tables), None
    )
    table = tables[name] if name else {}
    header, rows = list(table), records(table)
    if name == "intervals":  # the system's totals, then each unit's output
        totals = [row for row in rows if row["element"] == "system"]
        rows = totals + [row for row in rows if row["quantity"] == "pg"]
        header = list(_INTERVAL_COLUMNS)
    header = [key for key in header if any(row.get(key) is not None for row in rows)]
    return header, [[_text(row[key], row.get("unit") or key) for key in header] for row in rows]


def _row(tag: str, cells: list[str]) -> str:
    return f"<tr>{''.join(f'<{tag}>{escape(cell)}</{tag}>' for cell in cells)}</tr>"


def _text(cell: Any, unit: str) -> str:
    """`unit` is the row's own, or else the name of the column, which ends in it."""
    if not isinstance(cell, float):
        return "" if cell is None else str(cell)
    if not isfinite(cell):
        return ""
    if unit.lower().endswith(_POWERS):
        return f"{round(cell, decimals()) + 0.0:.{decimals()}f}"
    return f"{cell:.7g}"
