"""outages.csv, the scenarios that replay its rows, and the summary's account of it."""

from collections import Counter
from collections.abc import Mapping, Sequence
from math import nan
from typing import Any, get_args

import numpy as np

from aaopf.dispatch.scenarios import Scenario
from aaopf.outputs.columns import Columns, records
from aaopf.security.outage import OutageResult, Verdict
from aaopf.solvers.status import Status
from aaopf.study import Study

_WORST_FIRST = get_args(Verdict)
_STATUSES = {"sheds_load": Status.OPTIMAL, "failed": Status.FAILED}
_COLUMNS = (
    "outage", "status", "cut_off_mw", "forecast_shed_mw", "most_shed_mw", "scenario", "cause",
    "name", "reserve_up_mw",
)  # fmt: skip
_MOST_LISTED = 10


def _rank(status: str, most_shed_mw: float | None) -> tuple[int, float]:
    return _WORST_FIRST.index(status), -np.nan_to_num(most_shed_mw or 0.0)


def outage_table(results: Sequence[OutageResult], first: int) -> tuple[Columns, list[Scenario]]:
    """The table, worst first, and the worst outcomes as scenarios numbered from `first`."""
    rows, scenarios = [], list[Scenario]()
    for each in sorted(results, key=lambda x: (_rank(x.status, x.most_shed_mw), -x.cut_off_mw)):
        number = None if each.worst is None else first + len(scenarios)
        if each.worst is not None:
            status = _STATUSES.get(each.status, Status.INFEASIBLE)
            scenarios.append(Scenario(f"outage {each.label}", status, np.array(each.worst)))
        shed = [nan if mw is None else mw for mw in (each.forecast_shed_mw, each.most_shed_mw)]
        words = each.cause or None, each.name or None
        rise = nan if each.rise_mw is None else each.rise_mw
        rows.append((each.label, each.status, each.cut_off_mw, *shed, number, *words, rise))
    return {name: [row[k] for row in rows] for k, name in enumerate(_COLUMNS)}, scenarios


def reserve_up(results: Sequence[OutageResult]) -> float | None:
    return max((each.rise_mw for each in results if each.rise_mw is not None), default=None)


def worst_first(table: Mapping[str, Any]) -> list[dict[str, Any]]:
    return sorted(records(table), key=lambda row: _rank(row["status"], row["most_shed_mw"]))


def worst_rows(table: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Each outage's worst row, worst first, with the number of `periods` in which it fails."""
    worst: dict[str, dict[str, Any]] = {}
    failing = Counter[str]()
    for row in worst_first(table):
        worst.setdefault(row["outage"], {k: None if v != v else v for k, v in row.items()})
        failing[row["outage"]] += row["status"] != "secure"
    return [{**row, "periods": failing[label]} for label, row in worst.items()]


def foremost(insecure: Sequence[dict[str, Any]], most: int) -> list[dict[str, Any]]:
    """Those with no solution come first, and must not crowd out those that shed most."""
    shedding = [row for row in insecure if row["status"] == "sheds_load"]
    others = [row for row in insecure if row["status"] != "sheds_load"]
    return [*others[: max(most // 2, most - len(shedding))], *shedding][:most]


def describe_outages(table: Mapping[str, Any], study: Study) -> dict[str, Any]:
    """Each outage counts once, by its worst period."""
    worst, rating = worst_rows(table), study.emergency_rating
    return {
        "studied": len(worst),
        "statuses": dict(Counter(row["status"] for row in worst)),
        "cut_off": sum(row["cut_off_mw"] > 0 for row in worst),
        "worst": foremost([row for row in worst if row["periods"]], _MOST_LISTED),
        "emergency_rating": rating or "C" if isinstance(rating, str) else f"{100 * rating:g}%",
        "emergency_voltage": study.emergency_voltage,
    }
