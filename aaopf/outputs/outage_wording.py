"""The sentences about outages, shared by the terminal and the report."""

from collections.abc import Mapping
from math import isfinite
from typing import Any

Record = Mapping[str, Any]
VERDICTS = {
    "no_solution": "no solution at the forecast",
    "failed": "the solver failed",
    "partly_infeasible": "no solution in part of the range",
    "sheds_load": "load shed",
    "secure": "secure",
}


def outage_alerts(summary: Record) -> list[str]:
    if not (count := insecure_count(summary)):
        return []
    outages = summary["outages"]
    counts = outages["statuses"]
    kinds = [f"{VERDICTS[k]} in {counts[k]}" for k in VERDICTS if k in counts and k != "secure"]
    verb = "is" if count == 1 else "are"
    lines = [f"{count} of {outages['studied']} outages {verb} not secure: {', '.join(kinds)}."]
    if worst := next((row for row in outages["worst"] if row["status"] == "sheds_load"), None):
        lines.append(f"The loss of {title(worst)} {harm(worst)}.")
    if outages.get("planned"):
        beyond, left = (len(outages[key]) or "none" for key in ("unmendable", "unmended"))
        lines.append(f"Beyond any plan: {beyond}. Left by this plan: {left}.")
    return lines


def insecure_count(summary: Record) -> int:
    outages = summary.get("outages")
    return outages["studied"] - outages["statuses"].get("secure", 0) if outages else 0


def title(row: Record) -> str:
    """Of a row of outages.csv."""
    return f"{row['outage']} ({row['name']})" if row["name"] else str(row["outage"])


def harm(row: Record) -> str:
    """What the outage does, to follow its title."""
    most, at_forecast = (_mw(row[key]) for key in ("most_shed_mw", "forecast_shed_mw"))
    shed = f"sheds up to {most}" + f" ({at_forecast} at the forecast)" * bool(at_forecast)
    said = {
        "no_solution": ["has no solution at the forecast"],
        "failed": ["is not known, as the solver failed"],
        "partly_infeasible": ["has no solution in part of the range"],
    }.get(row["status"], [])
    said += [shed] * bool(most) + [f"cuts off {_mw(row['cut_off_mw'])}"] * bool(row["cut_off_mw"])
    when = f" at {row['time']}" if "time" in row else ""
    return (" and ".join(said) or "is secure") + when


def _mw(value: float | None) -> str:
    return f"{value:,.2f} MW" if value and isfinite(value) else ""
