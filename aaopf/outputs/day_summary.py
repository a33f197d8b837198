"""The content of a day's summary.json."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from aaopf.commitment.audit import Audit
from aaopf.commitment.plan import Plan, Unserved
from aaopf.dispatch.requirements import SHORT
from aaopf.multiperiod.outcomes import describe_outcomes
from aaopf.multiperiod.period import NO_SOLUTION
from aaopf.multiperiod.solving import SolvedDay, SolvedPeriod
from aaopf.options import Options
from aaopf.outputs.columns import Columns
from aaopf.outputs.day_tables import timed_reserves
from aaopf.outputs.day_units import starts_and_stops
from aaopf.outputs.day_wording import money, sentence
from aaopf.outputs.decimals import visible
from aaopf.outputs.outages import describe_outages, reserve_up
from aaopf.outputs.requirements import with_requirements
from aaopf.outputs.summary import Summary
from aaopf.outputs.wording import MEANINGS, alerts

_WORST_FIRST = (
    NO_SOLUTION, "sheds_load", "partly_infeasible", "partly_unsolved", SHORT, "not_converged",
)  # fmt: skip
_MOST_PLACES = 5


def describe_day(day: SolvedDay, tables: Mapping[str, Columns], options: Options) -> Summary:
    periods, plan, study = day.periods, day.plan, day.periods[0].state.study
    by_time = {period.time: period.studied.summary for period in periods}
    statuses = {period.intact_status for period in periods}
    worst = next((status for status in _WORST_FIRST if status in statuses), "ok")
    worst = "partly_infeasible" if worst == NO_SOLUTION else worst
    if worst in ("ok", "not_converged") and (day.broken_times or (plan and plan.broken)):
        worst = "breaks_minimum_time" if day.broken_times else "unserved"
    costs = _costs(day, options)
    outages = [outage for period in periods for outage in period.outages]
    hours = study.generators.by_key("initial_h")
    described = {
        "status": "insecure" if any(period.status == "insecure" for period in periods) else worst,
        **({"intact_status": worst} if outages else {}),
        "method": options.method,
        "meaning": MEANINGS[options.method],
        "periods": len(periods),
        "period_hours": day.hours,
        **costs,
        "initial_h": {str(gen): h for gen, h in hours.items() if h is not None},
        "initial_mwh": {str(b): x for b, x in study.storage.by_key("storage_initial_mwh").items()},
        "starts_and_stops": list(starts_and_stops(periods)),
        **_peak(by_time, "reserve_up"),
        **_peak(by_time, "reserve_down"),
        "at_risk": [
            {
                "time": period.time,
                "status": period.intact_status,
                "why": _why(period, plan, options),
            }
            for period in periods
            if period.intact_status != "ok"
        ],
        **{
            key: [{"time": time, **each[key]} for time, each in by_time.items() if each.get(key)]
            for key in ("shedding", "curtailment")
        },
        "outages": _outages(day, tables["outages"]) if outages else None,
        "outage_reserve_up_mw": reserve_up(outages),
        "outcomes": describe_outcomes(periods),
        "commitment": _commitment(day, plan) if plan and plan.comparison else None,
        "schedule": _schedule(day, plan)
        if plan and (study.storage or study.enforce_ramps)
        else None,
        "broken_constraints": [breach._asdict() for breach in day.audit.breaches],
        "broken_times": list(day.broken_times),
        "opf_solves": day.solves,
        "resumed": day.resumed,
        "warnings": [
            *_period_warnings(periods),
            *(plan.warnings if plan else ()),
            *_audit_warnings(day.audit),
            *_stop_warning(costs, day),
        ],
    }
    return with_requirements(described, timed_reserves(periods))


def describe_plan(plan: Plan) -> Summary:
    return {
        "status": plan.status,
        "unserved": [vars(period) for period in plan.unserved],
        "limits": list(plan.limits),
        "rounds": plan.rounds,
        "gap_percent": plan.gap if plan.gap < float("inf") else None,
        "bound": plan.bound,
        "alerts": [*(_unserved(each, plan) for each in plan.unserved), *plan.broken, *plan.limits],
    }


def _commitment(day: SolvedDay, plan: Plan) -> Summary:
    compared = plan.comparison
    assert compared
    names = plan.states[0].study.generators.by_key("gen_name")
    return {
        **describe_plan(plan),
        "cost": compared.cost,
        "first_cost": compared.first_cost,
        "first_shed_at_forecast_mwh": compared.first_shed_mwh,
        "added_units": list(compared.added),
        "network_cost": compared.network_cost,
        "network_only": [
            {"generator": gen, "name": names[gen], "times": [day.periods[t].time for t in on]}
            for gen, on in compared.network_only.items()
        ],
        "units": list(plan.units),
    }


def _schedule(day: SolvedDay, plan: Plan) -> Summary:
    state = day.periods[0].state
    return {
        **describe_plan(plan),
        "ramps": bool(state.study.enforce_ramps),
        "banded_units": list(state.bands.units),
        "batteries": len(state.study.storage),
    }


def _outages(day: SolvedDay, table: Columns) -> Summary:
    """With a plan against them, those that fail are either beyond any plan, or left by this one."""
    described = describe_outages(table, day.periods[0].state.study)
    if not (day.plan and day.plan.comparison):
        return {**described, "planned": False}
    failing = [
        (outage.label, outage.label in unavoidable)
        for period, unavoidable in zip(day.periods, day.plan.unavoidable, strict=True)
        for outage in period.outages
        if outage.status != "secure"
    ]
    unmended = list(dict.fromkeys(label for label, is_unavoidable in failing if not is_unavoidable))
    unmendable = list(dict.fromkeys(label for label, _ in failing if label not in unmended))
    return {**described, "planned": True, "unmendable": unmendable, "unmended": unmended}


def _unserved(period: Unserved, plan: Plan) -> str:
    sought = "commitment" if plan.comparison else "schedule"
    who = f"no {sought} was found that serves" if period.given_up else "the plan does not serve"
    why = "; ".join(period.causes)
    if period.shed_mw is None:
        return f"{who} {period.time}: an outcome in the range has no solution ({why})"
    places = [f"{visible(mw)} at {bus}" for bus, mw in period.where_mw.items()]
    where = ", ".join(places[:_MOST_PLACES] + ["..."] * (len(places) > _MOST_PLACES))
    return (
        f"{who} {period.time}: up to {visible(period.shed_mw)} MW is shed ({where}). Cause: {why}"
    )


def _period_warnings(periods: Sequence[SolvedPeriod]) -> list[str]:
    """Each once, and with its first time unless every period that was solved has it."""
    times: dict[str, list[str]] = {}
    for period in periods:
        for warning in period.studied.summary["warnings"]:
            if warning not in periods[0].state.study.warnings:
                times.setdefault(warning, []).append(period.time)
    solved = sum(period.studied.solved for period in periods)

    def when(at: list[str]) -> str:
        more = f" and in {len(at) - 1} more periods" if at[1:] else ""
        return "" if len(at) >= solved else f"at {at[0]}{more}: "

    return [when(at) + warning for warning, at in times.items()]


def _audit_warnings(audit: Audit) -> Iterator[str]:
    yield from audit.warnings
    for name, size, unit, members in audit.breaches:
        others = f"; it is broken for {members} of its indices" * (members > 1)
        by = f"{round(size, 2) if abs(size) >= 0.1 else float(visible(size)):.10g} {unit}".strip()
        yield f"the published dispatch breaks {name} of commitment.py by {by}{others}"
    if audit.moves:
        worst = max(audit.moves, key=lambda move: abs(move.move_mw) - move.allowed_mw)
        unit = f"generator {worst.generator}" + (f" ({worst.name})" if worst.name else "")
        others = f" ramps.csv lists all {len(audit.moves)} such moves." * (len(audit.moves) > 1)
        move = "+" * (worst.move_mw > 0) + visible(worst.move_mw, 1)
        yield (
            f"{unit} moves by {move} MW into {worst.time}, where its ramp rate allows "
            f"{visible(worst.allowed_mw, 1)} MW. Each period is dispatched on its own; --ramps "
            f"keeps the day to the rates.{others}"
        )


def _stop_warning(costs: Summary, day: SolvedDay) -> Iterator[str]:
    if costs["stop_cost"] and costs["cost"] is not None and not day.is_committed:
        stops, total = (money(costs[key], costs, 2) for key in ("stop_cost", "total_cost"))
        yield (
            f"`cost` has the given commitment's starts, and not its {stops} of stops. Compare "
            f"plans by `total_cost`, which is {total}."
        )


def _costs(day: SolvedDay, options: Options) -> Summary:
    """A day with a period unsolved has no cost, and starts add nothing to the losses."""
    summaries = [period.studied.summary for period in day.periods]
    rate = next((each["cost_unit"] for each in summaries if "cost_unit" in each), "$/h")
    switching = [day.audit.start_cost, day.audit.stop_cost]
    switching = [0.0, 0.0] if options.minimise_losses else switching

    def total(key: str, with_stops: bool) -> float | None:
        rates: list[Any] = [each.get(key) for each in summaries]
        fixed = sum(switching) if with_stops else switching[0]
        return None if None in rates else day.audit.sense * fixed + day.hours * sum(rates)

    return {
        **{key: total(key, day.is_committed) for key in ("cost", "cost_lower", "cost_upper")},
        "total_cost": total("cost", with_stops=True),
        "cost_unit": "MWh" if rate == "MW" else rate.removesuffix("/h") * rate.endswith("/h"),
        **({"maximised": True} if day.audit.sense < 0 else {}),
        "starts": day.audit.starts,
        "start_cost": switching[0],
        "stop_cost": switching[1],
    }


def _peak(by_time: Mapping[str, Summary], name: str) -> Summary:
    sizes = {time: each[f"{name}_mw"] for time, each in by_time.items() if f"{name}_mw" in each}
    time = max(sizes, key=sizes.__getitem__, default=None)
    return {f"{name}_mw": sizes[time] if time else None, f"{name}_time": time}


def _why(period: SolvedPeriod, plan: Plan | None, options: Options) -> list[str]:
    summary = period.studied.summary
    if plan and period.unserved and period.intact_status != period.studied.status:
        return [sentence(_unserved(period.unserved, plan))]
    if "cause" in summary:
        return str(summary["cause"]).splitlines()
    summary = with_requirements(summary, period.studied.reserves)
    return alerts({**summary, "job": "run", "options": vars(options)})
