"""Give a summary that an earlier release wrote the keys that today's pages read."""

from collections.abc import Mapping
from typing import Any

_LATER_KEYS = (
    "shedding",
    "curtailment",
    "outages",
    "created",
    "available_up_mw",
    "available_down_mw",
)


def current_summary(stored: Mapping[str, Any]) -> dict[str, Any]:
    """A copy, for showing. `Result.summary` stays as it was written."""
    summary = {
        **dict.fromkeys(_LATER_KEYS),
        "cost_unit": "$/h",
        "inputs": {},
        "scope": {},
        **stored,
    }
    if part := summary.get("no_solution"):  # format 1 named one cause, and had no recourse
        later = {"causes": [part], "unused_recourse": ["curtailment", "shedding"]}
        summary["no_solution"] = later | part
    for key in ("shedding", "curtailment"):
        if isinstance(relief := summary[key], list):
            summary[key] = [*map(_with_limits, relief)]
        elif relief:
            summary[key] = _with_limits(relief)
    return summary


def _with_limits(relief: Mapping[str, Any]) -> dict[str, Any]:
    """Format 2 gave its causes no places."""
    limits = [{"limit": text, "place": "", "text": text} for text in relief["causes"]]
    return {"limits": limits, **relief}
