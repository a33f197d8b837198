"""Put the report together from its template, its scripts and a study's results."""

import json
from collections.abc import Iterator, Mapping
from importlib.util import find_spec
from math import isfinite
from pathlib import Path

from aaopf.outputs.columns import Columns, records
from aaopf.outputs.report.content import Intervals, for_script
from aaopf.outputs.summary import Summary
from aaopf.outputs.wording import alerts

_HERE = Path(__file__).parent


def report_lines(summary: Summary, tables: Mapping[str, Columns]) -> Iterator[str]:
    import jinja2

    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    environment.filters["number"] = _number
    intervals = Intervals(tables["intervals"])
    verified = summary["method"] == "verified"
    data = {**for_script(tables, intervals), "verified": verified}
    return environment.from_string(_read(_HERE / "page.html")).generate(
        summary=summary,
        alerts=alerts(summary),
        total=intervals.record(intervals.rows_of("total_pg")[0]),
        providers=intervals.providers(),
        verified=verified,
        misses=list(intervals.misses()) if verified else [],
        comparison=records(tables.get("comparison", {})),
        # With no `<` in it, nothing in a user's name can end the element that holds the data.
        data=json.dumps(data, separators=(",", ":")).replace("<", "\\u003c"),
        style=_read(_HERE / "page.css"),
        scripts=[_read(_plotly_js()), _read(_HERE / "tables.js"), _read(_HERE / "plots.js")],
    )


def _plotly_js() -> Path:
    """The script that the plotly package carries. Importing the package would only cost time."""
    package = find_spec("plotly")
    assert package and package.origin
    return Path(package.origin).parent / "package_data" / "plotly.min.js"


def _read(path: Path) -> str:
    return path.read_text(encoding="utf-8")


def _number(value: float | None, digits: int = 2) -> str:
    if value is None or not isfinite(value):
        return "none"
    return f"{round(value, digits) + 0.0:,.{digits}f}"
