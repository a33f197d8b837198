"""What a run or a day did and did not check, in sentences."""

from collections.abc import Iterator, Mapping
from typing import Any

from aaopf.outputs.columns import Columns, records
from aaopf.outputs.decimals import visible
from aaopf.outputs.outage_wording import insecure_count, title
from aaopf.outputs.requirements import requirement_totals, title_of

Summary = Mapping[str, Any]
Tables = Mapping[str, Columns]
_LEFT_OUT = {"branches": "a unit", "generators": "a branch"}


def checked(summary: Summary, tables: Tables) -> dict[str, str]:
    """By topic. Results of earlier releases have no `scope`."""
    scope = {"response_minutes": summary["options"].get("response"), **summary.get("scope", {})}
    topics = {"Outages": _outages, "Ramps": _ramps, "Storage": _storage}
    topics |= {"Reserves": _requirements} if "reserves" in tables else {}
    return {topic: " ".join(say(summary, tables, scope)) for topic, say in topics.items()}


def counted(count: int, noun: str, plural: str = "") -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def _outages(summary: Summary, tables: Tables, scope: Summary) -> Iterator[str]:
    if scope.get("outage"):
        yield f"Every number is for the network without {scope['outage']}. No other was studied."
        return
    if not (outages := summary.get("outages")):
        yield "None was studied."
        if not summary["options"].get("outages"):
            yield "--outages checks the loss of each line and unit."
        return
    failing, minutes = insecure_count(summary), scope["response_minutes"]
    secure = outages["studied"] - failing
    verdict = f"{secure:,} secure, {failing:,} not" if failing else "all secure"
    wider = f", voltage limits {outages['emergency_voltage']:g} p.u. wider"
    speed = "at any speed" if minutes is None else f"within {minutes:g} minutes"
    yield (
        f"{outages['studied']:,} studied: {verdict}, with rating {outages['emergency_rating']}"
        f"{wider * bool(outages['emergency_voltage'])} and redispatch {speed}."
    )
    if left_out := _LEFT_OUT.get(str(summary["options"]["outages"]).lower()):
        yield f"The loss of {left_out} was not studied."
    if dark := [row for row in records(tables.get("outages", {})) if row["cut_off_mw"] > 0]:
        most, count = max(dark, key=lambda row: row["cut_off_mw"]), len({r["outage"] for r in dark})
        yield (
            f"Load is cut off in {count}, up to {visible(most['cut_off_mw'])} MW by {title(most)}; "
            "that alone does not make an outage insecure."
        )
    if "periods" in tables and (left := summary["periods"] - len({*tables["outages"]["time"]})):
        yield f"None was studied in {counted(left, 'period')}."
    yield "Dynamics, protection and the minutes before redispatch were not studied."


def _ramps(summary: Summary, tables: Tables, scope: Summary) -> Iterator[str]:
    if scope.get("units_with_ramp_rate") == 0:
        yield "Not checked: no unit has a ramp rate. --units gives them."
        return
    is_day, minutes = summary["job"] == "day", scope["response_minutes"]
    is_banded = summary["options"].get("schedule")
    if is_day:
        moves = len(tables["ramps"]["time"])
        passing = (
            f"{counted(moves, 'move passes', 'moves pass') if moves else 'no move passes'} a rate"
        )
        if not (summary.get("schedule") or {}).get("ramps"):
            yield f"Checked only from one forecast to the next: {passing}."
            yield "--ramps keeps to them on any path through the ranges."
        else:
            yield f"Not kept: {passing}." if moves else "Kept on any path through the ranges."
            binding = tables.get("binding_ramps", {})
            if units := len({*binding.get("generator", ())}):
                periods = counted(len({*binding["time"]}), "period")
                yield f"They hold back {counted(units, 'unit')}, in {periods}."
    elif is_banded:
        yield "Units keep to the bands that --schedule has for them."
    elif minutes is None:
        yield "Not checked. --response holds units to what they can ramp in so many minutes."
    if minutes is not None:
        yield f"Units stay within {minutes:g} minutes' ramp of their output at the forecast."
    if (is_day or minutes is not None) and (free := scope.get("units_without_ramp_rate")):
        yield f"{counted(free, 'unit has', 'units have')} no ramp rate, and may move at any speed."


def _requirements(summary: Summary, tables: Tables, scope: Summary) -> Iterator[str]:
    count = counted(len(requirement_totals(tables["reserves"])), "requirement")
    short = len(set(map(title_of, summary["reserve_shortfalls"])))
    yield f"{count}, {f'{short} not met' if short else 'met'} at the forecast."
    yield "Whether the network can deliver that reserve was not checked."


def _storage(summary: Summary, tables: Tables, scope: Summary) -> Iterator[str]:
    if not (count := scope.get("batteries")):
        yield "No battery was studied. --storage adds some."
        return
    batteries = counted(count, "battery", "batteries")
    if summary["job"] == "day":
        yield f"{batteries}, within the energy stored on any path through the ranges."
    elif summary["options"].get("schedule"):
        yield f"{batteries}, within the bands of --schedule."
    else:
        yield f"{batteries}, within the energy stored for this period alone."
    yield "The units' reserve, needed and available, leaves storage out."
