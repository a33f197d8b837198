"""The sentences about outages, shared by the terminal and the report."""

from collections.abc import Mapping
from math import isfinite
from typing import Any

from aaopf.outputs.decimals import visible

Record = Mapping[str, Any]
_FAILURES = {  # of one outage, and of several
    "no_solution": ("has no solution at the forecast", "have no solution at the forecast"),
    "failed": ("could not be solved", "could not be solved"),
    "partly_infeasible": (
        "has no solution in part of the range",
        "have no solution in part of the range",
    ),
    "sheds_load": ("sheds load", "shed load"),
}


def outage_alerts(summary: Record) -> list[str]:
    if not (count := insecure_count(summary)):
        return []
    outages = summary["outages"]
    counts, verb = outages["statuses"], "is" if count == 1 else "are"
    kinds = [f"{counts[k]} {said[counts[k] > 1]}" for k, said in _FAILURES.items() if k in counts]
    lines = [f"{count} of {outages['studied']} outages {verb} not secure: {', '.join(kinds)}."]
    for sheds in (False, True):  # no solution is worse than any load shed
        alike = (row for row in outages["worst"] if (row["status"] == "sheds_load") == sheds)
        if worst := next(alike, None):
            lines.append(f"The loss of {title(worst)} {effect(worst)}.")
    if beyond := outages.get("unmendable"):
        lines.append(f"No plan can mend {len(beyond)} of the outages.")
    if left := outages.get("unmended"):
        lines.append(f"This plan leaves {len(left)} that another might mend.")
    return lines


def insecure_count(summary: Record) -> int:
    outages = summary.get("outages")
    return outages["studied"] - outages["statuses"].get("secure", 0) if outages else 0


def title(row: Record) -> str:
    """Of a row of outages.csv."""
    return f"{row['outage']} ({row['name']})" if row["name"] else str(row["outage"])


def effect(row: Record) -> str:
    """What the outage does, to follow its title."""
    most, at_forecast = (megawatts(row[key]) for key in ("most_shed_mw", "forecast_shed_mw"))
    shed = f"sheds up to {most}" + f" ({at_forecast} at the forecast)" * bool(at_forecast)
    said = [_FAILURES[row["status"]][0]] if row["status"] not in ("secure", "sheds_load") else []
    cut_off = megawatts(row["cut_off_mw"])
    said += [shed] * bool(most) + [f"cuts off {cut_off}"] * bool(cut_off)
    when = f"at {row['time']} " if "time" in row else ""
    return when + (" and ".join(said) or "is secure")


def megawatts(value: float | None) -> str:
    """Nothing for none."""
    return f"{visible(value)} MW" if value and isfinite(value) else ""
