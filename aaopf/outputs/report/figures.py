"""The report's charts, for those who want them outside it."""

from collections.abc import Mapping
from typing import Any

from aaopf.outputs.columns import Columns
from aaopf.outputs.decimals import showing
from aaopf.outputs.report.charts import Figure
from aaopf.outputs.report.day_figures import DayFigures
from aaopf.outputs.report.run_figures import RunFigures
from aaopf.outputs.report.solvers_content import solver_figures
from aaopf.outputs.report.sweep_content import SweepFigures

_DRAWERS: dict[str, Any] = {
    "run": RunFigures,
    "day": DayFigures,
    "sweep": SweepFigures,
    "solvers": solver_figures,
}


def figures(summary: Mapping[str, Any], tables: Mapping[str, Columns]) -> dict[str, Figure]:
    """By name. A job that writes no report has none."""
    drawer = _DRAWERS.get(summary["job"])
    with showing(summary):
        return dict(drawer(summary, tables)) if drawer else {}
