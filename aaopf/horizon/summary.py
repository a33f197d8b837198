"""The content of a day's summary.json."""

from collections.abc import Mapping, Sequence
from typing import Any

from aaopf.horizon.outcomes import describe_outcomes
from aaopf.horizon.period import NO_SOLUTION, Studied
from aaopf.horizon.schedule import SolvedDay
from aaopf.horizon.units import start_costs
from aaopf.options import Options
from aaopf.outputs.columns import Columns, records
from aaopf.outputs.summary import Summary
from aaopf.outputs.wording import MEANINGS, alerts
from aaopf.study import Period

_WORST_FIRST = (NO_SOLUTION, "sheds_load", "partly_infeasible", "partly_unsolved", "not_converged")
_OVER_TIME = {"$/h": "$", "MW": "MWh"}


def describe_day(day: SolvedDay, ramps: Columns, options: Options) -> Summary:
    periods, studied, plan = day.periods, day.studied, day.plan
    by_time = {period.time: each.summary for period, each in zip(periods, studied, strict=True)}
    statuses = {each.status for each in studied}
    worst = next((status for status in _WORST_FIRST if status in statuses), "ok")
    return {
        "status": "partly_infeasible" if worst == NO_SOLUTION else worst,
        "method": options.method,
        "meaning": MEANINGS[options.method],
        "periods": len(periods),
        "period_hours": periods[0].hours,
        **_costs(periods, studied),
        **_peak(by_time, "reserve_up"),
        **_peak(by_time, "reserve_down"),
        "at_risk": [
            {"time": time, "status": summary["status"], "why": _why(summary, options)}
            for time, summary in by_time.items()
            if summary["status"] != "ok"
        ],
        **{
            key: [{"time": time, **each[key]} for time, each in by_time.items() if each.get(key)]
            for key in ("shedding", "curtailment")
        },
        "outcomes": describe_outcomes(periods, studied),
        "commitment": plan and {**plan.summary(), "units": list(plan.units), "alerts": plan.alerts},
        "opf_solves": day.solves,
        "resumed": day.resumed,
        "warnings": [*_period_warnings(periods, studied), *_ramp_warning(ramps)],
    }


def _period_warnings(periods: Sequence[Period], studied: Sequence[Studied]) -> list[str]:
    """Each once, and with its first time unless every period that was solved has it."""
    times: dict[str, list[str]] = {}
    for period, each in zip(periods, studied, strict=True):
        for warning in each.summary["warnings"]:
            if warning not in periods[0].study.warnings:
                times.setdefault(warning, []).append(period.time)
    solved = sum(each.solved for each in studied)

    def when(at: list[str]) -> str:
        more = f" and in {len(at) - 1} more periods" if at[1:] else ""
        return "" if len(at) >= solved else f"at {at[0]}{more}: "

    return [when(at) + warning for warning, at in times.items()]


def _ramp_warning(ramps: Columns) -> list[str]:
    moves = records(ramps)
    if not moves:
        return []
    worst = max(moves, key=lambda move: abs(move["move_mw"]) - move["allowed_mw"])
    unit = f"generator {worst['generator']}" + (f" ({worst['name']})" if worst["name"] else "")
    others = f" ramps.csv lists all {len(moves)} such moves." if moves[1:] else ""
    return [
        f"{unit} moves by {worst['move_mw']:+.1f} MW into {worst['time']}, where its ramp rate "
        f"allows {worst['allowed_mw']:.1f} MW. Each period is dispatched on its own.{others}"
    ]


def _costs(periods: Sequence[Period], studied: Sequence[Studied]) -> Summary:
    """A day with a period unsolved has no cost, and starts add only to an objective in dollars."""
    rate = next((each.summary["cost_unit"] for each in studied if each.solved), "$/h")
    starts = start_costs(periods)
    start_cost = sum(starts) if rate == "$/h" else 0.0

    def total(key: str) -> float | None:
        rates: list[Any] = [each.summary.get(key) for each in studied]
        if None in rates:
            return None
        return start_cost + sum(r * period.hours for r, period in zip(rates, periods, strict=True))

    return {
        **{key: total(key) for key in ("cost", "cost_lower", "cost_upper")},
        "cost_unit": _OVER_TIME.get(rate, ""),
        "starts": len(starts),
        "start_cost": start_cost,
    }


def _peak(by_time: Mapping[str, Summary], name: str) -> Summary:
    sizes = {time: each[f"{name}_mw"] for time, each in by_time.items() if f"{name}_mw" in each}
    time = max(sizes, key=sizes.__getitem__, default=None)
    return {f"{name}_mw": sizes[time] if time else None, f"{name}_time": time}


def _why(summary: Mapping[str, Any], options: Options) -> list[str]:
    if "cause" in summary:
        return str(summary["cause"]).splitlines()
    return alerts({**summary, "job": "run", "options": vars(options)})
