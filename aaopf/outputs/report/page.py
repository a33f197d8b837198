"""Put a report together from its template, its scripts and a job's results."""

import json
from collections.abc import Iterator, Mapping
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from aaopf.options import flag
from aaopf.outputs.columns import Columns
from aaopf.outputs.commands import chosen_options
from aaopf.outputs.decimals import showing
from aaopf.outputs.insecure import insecure_groups
from aaopf.outputs.report.day_content import day_content
from aaopf.outputs.report.proof import with_proof
from aaopf.outputs.report.rows import number
from aaopf.outputs.report.run_content import run_content
from aaopf.outputs.report.solvers_content import solvers_content
from aaopf.outputs.report.sweep_content import sweep_content
from aaopf.outputs.scope import checked

_HERE = Path(__file__).parent
_CONTENTS = {
    "run": run_content,
    "day": day_content,
    "sweep": sweep_content,
    "solvers": solvers_content,
}
_RELAXED = "is a relaxation"  # a warning that says so bears on every number of the page
_MOST_OUTAGES = 8  # of a group, with their commands


def report_lines(
    summary: Mapping[str, Any], tables: Mapping[str, Columns], folder: str | Path = "."
) -> Iterator[str]:
    with showing(summary):
        return iter([*_lines(summary, tables, folder)])


def _lines(
    summary: Mapping[str, Any], tables: Mapping[str, Columns], folder: str | Path
) -> Iterator[str]:
    content = _CONTENTS[summary["job"]](summary, tables)
    if summary["job"] in ("run", "day"):
        content = with_proof(content, summary, tables)
        content["checked"] = checked(summary, tables)
        content["insecure"] = list(insecure_groups(summary, tables, folder, _MOST_OUTAGES))
    content["alerts"] = [*(x for x in summary["warnings"] if _RELAXED in x), *content["alerts"]]
    data = {part: content[part] for part in ("figures", "listings")}
    options = {k: v for k, v in summary["options"].items() if k not in summary["inputs"]}
    options["data"] = [x for x in summary["options"].get("data", ()) if isinstance(x, Mapping)]
    return (
        _templates()
        .get_template(f"{summary['job']}.html")
        .generate(
            **content,
            summary=summary,
            options=[
                f"{flag(name)} {text or ''}".rstrip() for name, text in chosen_options(options)
            ],
            # With no `<` in it, nothing in a user's name can end the element that holds the data.
            data=json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c"),
            style=_read(_HERE / "page.css"),
            scripts=[_read(_plotly_js()), _read(_HERE / "page.js")],
        )
    )


@cache
def _templates() -> Any:
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_HERE), autoescape=True, undefined=jinja2.StrictUndefined
    )
    environment.filters["number"] = lambda *arguments: number(*arguments) or "none"
    return environment


def _plotly_js() -> Path:
    """The script that the plotly package carries. Importing the package would only cost time."""
    package = find_spec("plotly")
    assert package and package.origin
    return Path(package.origin).parent / "package_data" / "plotly.min.js"


def _read(path: Path) -> str:
    return path.read_text(encoding="utf-8")
