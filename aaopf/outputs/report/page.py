"""Put a report together from its template, its scripts and a job's results."""

import json
from collections.abc import Iterator, Mapping
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from aaopf.options import Options, flag
from aaopf.outputs.columns import Columns
from aaopf.outputs.report.day_content import day_content
from aaopf.outputs.report.rows import number, plain
from aaopf.outputs.report.run_content import run_content

_HERE = Path(__file__).parent


def report_lines(summary: Mapping[str, Any], tables: Mapping[str, Columns]) -> Iterator[str]:
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_HERE), autoescape=True, undefined=jinja2.StrictUndefined
    )
    environment.filters["number"] = lambda *arguments: number(*arguments) or "none"
    content = {"run": run_content, "day": day_content}[summary["job"]](summary, tables)
    data = {part: content[part] for part in ("figures", "listings")}
    return environment.get_template(f"{summary['job']}.html").generate(
        **content,
        summary=summary,
        options=list(_chosen_options(summary)),
        # With no `<` in it, nothing in a user's name can end the element that holds the data.
        data=json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c"),
        style=_read(_HERE / "page.css"),
        scripts=[_read(_plotly_js()), _read(_HERE / "page.js")],
    )


def _chosen_options(summary: Mapping[str, Any]) -> Iterator[str]:
    """Those that differ from their defaults and bear on the result, as they are typed."""
    defaults, inputs = Options(), summary.get("inputs", {})
    for name, value in summary["options"].items():
        if name in (*inputs, "workers", "scheduler", "solver_log"):
            continue
        if isinstance(value, Mapping):
            yield from (f"{flag(name)} {key}={each}" for key, each in value.items())
        elif isinstance(value, list | tuple):
            yield from (f"{flag(name)} {each}" for each in value)
        elif value not in (None, getattr(defaults, name, False)):
            yield flag(name) if value is True else f"{flag(name)} {plain(value)}"


def _plotly_js() -> Path:
    """The script that the plotly package carries. Importing the package would only cost time."""
    package = find_spec("plotly")
    assert package and package.origin
    return Path(package.origin).parent / "package_data" / "plotly.min.js"


def _read(path: Path) -> str:
    return path.read_text(encoding="utf-8")
