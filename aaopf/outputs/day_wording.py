"""The sentences about a day, shared by the terminal and the report."""

from collections.abc import Callable, Mapping, Sequence
from math import floor, log10
from typing import Any

from aaopf.dispatch.requirements import SHORT
from aaopf.outputs.outage_wording import outage_alerts
from aaopf.outputs.requirements import shortfall_alerts

Summary = Mapping[str, Any]
RISKS = {
    "no_solution": "No solution at the forecast",
    "sheds_load": "Load can be shed",
    "partly_infeasible": "Part of the range has no solution",
    "partly_unsolved": "The solver failed in part of the range",
    SHORT: "A reserve requirement is not met",
    "not_converged": "Verification stopped at --max-solves",
}
EXAMPLE = "This is the bundled example day, whose series are synthetic."
_MOST_TIMES = 6


def day_alerts(summary: Summary) -> list[str]:
    """What a reader must know before any number."""
    lines = []
    for status, risk in RISKS.items():
        if times := [each["time"] for each in summary["at_risk"] if each["status"] == status]:
            share = f"{len(times)} of {summary['periods']} periods"
            lines.append(f"{risk} in {share}: {some_times(times)}.")
    if plan := summary["commitment"] or summary.get("schedule"):
        lines += [sentence(alert) for alert in plan["alerts"]]
    lines += [sentence(text) for text in summary.get("broken_times", ())]
    lines += [*shortfall_alerts(summary), *outage_alerts(summary)]
    for breach in summary.get("broken_constraints", ()):
        by = f"{breach['by']:.6g} {breach['unit']}".strip()
        lines.append(f"The dispatch breaks {breach['constraint']} of commitment.py by {by}.")
    if summary["outcomes"] and (times := summary["outcomes"]["unsolved"]):
        lines.append(f"The OPF has no solution at what happened: {some_times(times)}.")
    return lines


def outcome_sentence(outcomes: Summary) -> str:
    said = (
        f"The outcome lay in the range in {outcomes['in_range']} of {outcomes['periods']} periods"
    )
    units = outcomes["quantities"].get("pg")
    if not (units and units["values_in_range"]):
        return f"{said}."
    return (
        f"{said}. In those, {units['inside_in_range']} of the units' {units['values_in_range']} "
        "outputs lay in their intervals."
    )


def sites_sentence(record: Summary) -> str:
    """Of the record or the backtest of fitted ranges."""
    sites, least = record["sites_covered_pct"], record["worst_site_covered_pct"]
    worst = f" (the worst, {record['worst_site']}, {least:.1f}%)" * (least < sites)
    return (
        f"A site stayed in its range {sites:.1f}% of the time{worst}. All sites and groups "
        f"did so at once in {record['all_at_once_pct']:.1f}% of the periods."
    )


def money(amount: float, summary: Summary, digits: int = 0) -> str:
    """In the unit of the day's cost. A small amount keeps three significant digits."""
    digits = max(digits, 2 - floor(log10(abs(amount)))) if abs(amount) >= 1e-6 else digits
    return f"{amount:,.{digits}f} {summary['cost_unit']}".strip()


def switching_costs(summary: Summary, shown: Callable[[float], str]) -> str:
    """To follow the day's cost, which has the stops only if the day chose them."""
    kinds = ("start", "stop") if summary.get("commitment") else ("start",)
    costs = {kind: summary.get(f"{kind}_cost") for kind in kinds}
    parts = [f"{shown(cost)} for {kind}s" for kind, cost in costs.items() if cost]
    return f", with {' and '.join(parts)}" * bool(parts)


def added_for(summary: Summary) -> str:
    """What the plan knows and the copper-plate plan does not."""
    return "the network and its outages" if summary.get("outages") else "the network"


def bound_sentence(summary: Summary) -> str:
    if (plan := summary["commitment"]).get("bound") is None:
        return "There is no bound on what a better plan could save."
    better = "gains more" if summary.get("maximised") else "costs less"
    return (
        f"No plan that serves as much {better} than {money(plan['bound'], summary, 2)}, a gap of "
        f"{plan['gap_percent']:.2f}%, if the network's cuts hold. They do where the OPF is convex."
    )


def network_sentence(summary: Summary) -> str:
    commitment, cause = summary["commitment"], added_for(summary)
    units, added = commitment["network_only"], len(commitment.get("added_units", ()))
    if added and not units:
        return (
            f"{added} unit{'s run' if added > 1 else ' runs'} in periods in which the plan made "
            f"without {cause} has {'them' if added > 1 else 'it'} off."
        )
    if commitment["network_cost"] is None:
        return f"There was no time to find which units run only for {cause}."
    if not units:
        return f"No unit runs only for {cause}."
    spare = ", the reserve for a lost unit included" * bool(summary.get("outages"))
    return (
        f"{len(units)} unit{' runs' if len(units) == 1 else 's run'} in some periods only for "
        f"{cause}{spare}. That costs about {money(commitment['network_cost'], summary)}."
    )


def some_times(times: Sequence[str]) -> str:
    """A date is written only where it changes."""
    shown, last = [], None
    for time in times[:_MOST_TIMES]:
        date, _, clock = time.partition(" ")
        shown.append(clock if date == last else time)
        last = date
    rest = len(times) - len(shown)
    return ", ".join(shown) + (f" and {rest} more" if rest else "")


def sentence(text: str) -> str:
    return text[:1].upper() + text[1:].removesuffix(".") + "."
