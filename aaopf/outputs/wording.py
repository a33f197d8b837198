"""The sentences that qualify a result, shared by the terminal, the summary and the report."""

from collections.abc import Mapping
from typing import Any

MEANINGS = {
    "verified": (
        "The intervals are checked at solved points, not proven, and each OPF optimum is local."
    ),
    "paper": (
        "These are the paper's intervals, from one expansion at the centre. They are not verified, "
        "and miss limits that start or stop binding. Do not set reserves by them."
    ),
    "montecarlo": (
        "These are the extremes of uniform samples, each a local optimum. With many sources they "
        "fall well short of the true range. Do not set reserves by them."
    ),
}


def alerts(summary: Mapping[str, Any]) -> list[str]:
    """What a reader must know before any number, in sentences."""
    lines, counts = [], summary["scenarios"]
    tried = sum(counts.values())
    if part := summary["no_solution"]:
        lines.append(
            f"Part of the range has no solution: {counts['infeasible']} of {tried} scenarios. "
            f"In scenario {part['scenario']} "
            + ("these limits fail:" if part["violations"] else "no failing limit could be named.")
        )
        lines += [f"  {violation['text']}" for violation in part["violations"][:8]]
        if more := part["violations"][8:]:
            lines.append(f"  and {len(more)} smaller ones")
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
    return lines
