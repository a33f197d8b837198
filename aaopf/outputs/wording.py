"""The sentences that qualify a result, shared by the terminal, the summary and the report."""

from collections.abc import Mapping
from typing import Any

from aaopf.outputs.decimals import visible
from aaopf.outputs.outage_wording import outage_alerts
from aaopf.outputs.requirements import shortfall_alerts

MEANINGS = {
    "verified": (
        "The intervals are checked at solved points, not proven, and each OPF optimum is local."
    ),
    "paper": (
        "These are the paper's intervals, from one expansion at the forecast. They are not "
        "verified, and miss limits that start or stop binding. Do not set reserves by them."
    ),
    "montecarlo": (
        "These are the extremes of uniform samples, each a local optimum. With many sources they "
        "fall well short of the true range. Do not set reserves by them."
    ),
}
_CURES = {
    "curtailment": "allow curtailment with the uncertainty file's column `curtailable`",
    "shedding": "allow shedding with --shedding PRICE",
}
_MOST_LINES = 8


def alerts(summary: Mapping[str, Any]) -> list[str]:
    """What a reader must know before any number, in sentences."""
    lines, counts = [*shedding_alerts(summary), *shortfall_alerts(summary)], summary["scenarios"]
    tried = sum(counts.values())
    if part := summary["no_solution"]:
        lines.append(
            f"Part of the range has no solution: {counts['infeasible']} of {tried} scenarios."
        )
        for cause in part["causes"]:
            named = "these limits fail:" if cause["violations"] else "no limit could be named."
            lines.append(f"In scenario {cause['scenario']} {named}")
            lines += _listed([violation["text"] for violation in cause["violations"]])
        if part["solvable_deviation"] is not None:
            lines.append(
                f"It still works with every source within about {part['solvable_deviation']:.0%} "
                "of its stated deviation."
            )
        if (share := part["solvable_share"]) is not None:
            amount = "Over 99%" if share > 0.99 else f"About {share:.0%}"
            lines.append(f"{amount} of the range, by volume, has a solution.")
        if summary["method"] != "paper":
            lines.append("The intervals and reserves cover only the part that has a solution.")
            lines.append("Quantities can move steeply at its edge, and pass their intervals there.")
        if cures := [_CURES[name] for name in part["unused_recourse"]]:
            lines.append(f"To study more of the range, {', and '.join(cures)}.")
    if failed := counts.get("failed"):
        lines.append(
            f"The solver failed from every start in {failed} of {tried} scenarios that were not "
            "shown to be infeasible. The intervals leave them out, and may be too narrow."
        )
    if summary["converged"] is False:
        lines.append(
            "Verification has not converged: it stopped at --max-solves "
            f"{summary['options']['max_solves']}. The intervals may be too narrow."
        )
    exceeded = (summary["montecarlo"] or {}).get("intervals_exceeded")
    if exceeded and summary["method"] == "verified":
        lines.append(f"Monte Carlo samples fall outside {exceeded} of the intervals.")
    return [*lines, *outage_alerts(summary)]


def contraction_note(summary: Mapping[str, Any]) -> str:
    """How far the paper's LP contracted the symbols. Empty unless its intervals are the result."""
    if summary["method"] != "paper" or not (found := summary.get("contraction")):
        return ""
    rows, kept = found["stopped_by"], 100 * found["share"]
    if kept >= 100:
        return "The contraction LP left every symbol its whole range."
    more = f", and {len(rows) - _MOST_LINES} more" * (len(rows) > _MOST_LINES)
    stopped = f" These rows stopped it: {'; '.join(rows[:_MOST_LINES])}{more}." * bool(rows)
    return f"The contraction LP kept {kept:.4g}% of a symbol's range, on average.{stopped}"


def shedding_alerts(summary: Mapping[str, Any]) -> list[str]:
    if not (shed := summary["shedding"]):
        return []
    first = f"Load is shed: up to {visible(shed['most_mw'])} MW, in scenario {shed['scenario']}"
    if summary["job"] == "opf":
        first = f"Load is shed: {visible(shed['most_mw'])} MW"
    elif shed["forecast_mw"] >= summary.get("resolution_mw", 0.01):
        first += f", and {visible(shed['forecast_mw'])} MW at the forecast"
    lines = [f"{first}. Where:", *_listed([place["text"] for place in shed["where"]])]
    if shed["causes"]:
        return [*lines, "Why:", *_listed(causes_of(shed))]
    return [*lines, "No limit forces it: the price of shedding is below that of serving the load."]


def causes_of(relief: Mapping[str, Any]) -> list[str]:
    """The limits behind shedding or curtailment, with their places."""
    return [limit["text"] for limit in relief["limits"]] or relief["causes"]


def _listed(items: list[str]) -> list[str]:
    more = [f"and {len(items) - _MOST_LINES} smaller ones"] * (len(items) > _MOST_LINES)
    return [f"  {item}" for item in (*items[:_MOST_LINES], *more)]
