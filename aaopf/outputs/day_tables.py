"""The tables of a day."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain
from math import nan
from typing import Any

import numpy as np

from aaopf.commitment.audit import Move
from aaopf.dispatch.context import OpfContext
from aaopf.inputs.tables.schedule import COLUMNS
from aaopf.multiperiod.outcomes import inside_flags
from aaopf.multiperiod.schedule import Scheduled
from aaopf.multiperiod.solving import SolvedDay, SolvedPeriod
from aaopf.outputs.columns import Columns
from aaopf.outputs.day_units import spare_after_outage
from aaopf.outputs.outages import outage_table, reserve_up
from aaopf.outputs.requirements import requirement_tables
from aaopf.outputs.run_tables import scenarios
from aaopf.study.outages import outages_of
from aaopf.study.scale import resolution_mw
from aaopf.study.state import State

_AS_IN_A_RUN = ("total_pg_mw", "reserve_up_mw", "reserve_down_mw", "cost")
_AVAILABLE = ("available_up_mw", "available_down_mw")
_OUTCOME_COLUMNS = ("time", "quantity", "element", "value", "lower", "upper", "inside")
_FIRST_COLUMNS = ("quantity", "element", "unit", "centre", "lower", "upper")
_BINDING_COLUMNS = ("time", "generator", "way", "forecast_mw", "band_mw", "limit_mw", "name")
_NEAR = 5  # resolutions


def day_tables(day: SolvedDay, shared: OpfContext) -> dict[str, Columns]:
    periods, plan, times = day.periods, day.plan, [period.time for period in day.periods]
    found = {
        "periods": _periods(periods),
        "intervals": _intervals(periods),
        "ramps": _by_column(day.audit.moves, Move._fields),
    }
    if any(period.studied.in_range is not None for period in periods):
        found["outcomes"] = _outcomes(periods)
    found |= requirement_tables(timed_reserves(periods))
    if any(period.outages for period in periods):
        found["outages"], found["scenarios"] = _outages(periods, shared)
    if plan:
        found |= plan_tables(
            times, plan.states, plan.units if plan.comparison else None, day.schedule
        )
    if periods[0].state.study.enforce_ramps:
        binding = [row for period in periods for row in _binding_ramps(period)]
        found["binding_ramps"] = _by_column(binding, _BINDING_COLUMNS)
    if plan and plan.comparison:
        found["first_commitment"] = _commitment(times, plan.comparison.first, plan.units)
    return found


def timed_reserves(periods: Sequence[SolvedPeriod]) -> list[dict[str, Any]]:
    return [{"time": each.time, **row} for each in periods for row in each.studied.reserves]


def plan_tables(
    times: Sequence[str],
    states: Sequence[State],
    units: Sequence[int] | None,
    schedule: Sequence[Scheduled],
) -> dict[str, Columns]:
    """The commitment of these units, if any were chosen, and the schedule."""
    found = {} if units is None else {"commitment": _commitment(times, states, units)}
    has_base_points = any(row.on is not None for row in schedule)
    found["schedule"] = _by_column(schedule, Scheduled._fields if has_base_points else COLUMNS)
    return found


def _periods(periods: Sequence[SolvedPeriod]) -> Columns:
    def most(period: SolvedPeriod, quantity: str) -> float:
        found = period.unserved.shed_mw or 0.0 if period.unserved and quantity == "shed" else 0.0
        uppers = period.studied.column(quantity, "upper").values()
        return max(found, next(iter(uppers), 0.0)) if period.studied.solved else nan

    def known(numbers: Iterable[float | None]) -> list[float]:
        return [nan if number is None else number for number in numbers]

    def from_runs(keys: Sequence[str]) -> Columns:
        return {key: known(period.studied.summary.get(key) for period in periods) for key in keys}

    listed = outages_of(periods[0].state.study) if any(x.outages for x in periods) else []
    outages = {outage.label: outage for outage in listed}
    return {
        "time": [period.time for period in periods],
        "status": [period.status for period in periods],
        **from_runs(_AS_IN_A_RUN),
        "most_shed_mw": [most(period, "shed") for period in periods],
        "most_curtailed_mw": [most(period, "curtailed") for period in periods],
        **from_runs(_AVAILABLE),
        "outage_reserve_up_mw": known(reserve_up(period.outages) for period in periods),
        "outage_spare_up_mw": [spare_after_outage(period, outages) for period in periods],
    }


def _intervals(periods: Sequence[SolvedPeriod]) -> Columns:
    parts = [_timed(x.time, x.studied.intervals) for x in periods if x.studied.solved]
    return _stacked(parts, list(parts[0]) if parts else ("time", *_FIRST_COLUMNS))


def _outcomes(periods: Sequence[SolvedPeriod]) -> Columns:
    parts = [
        _timed(time, {**each.intervals, "value": each.outcome, "inside": inside_flags(each)})
        for time, each in ((period.time, period.studied) for period in periods)
        if each.outcome is not None
    ]
    return _stacked(parts, _OUTCOME_COLUMNS)


def _outages(periods: Sequence[SolvedPeriod], shared: OpfContext) -> tuple[Columns, Columns]:
    """The outages, and the scenarios that replay their worst outcomes."""
    rows, replays, count = [], [], 0
    for period in periods:
        table, worst = outage_table(period.outages, count)
        rows.append(_timed(period.time, table))
        study = shared.at(period.state).stated if worst else period.state.study
        replays.append(_timed(period.time, scenarios(study, worst, count)))
        count += len(worst)
    return _stacked(rows, list(rows[0])), _stacked(replays, list(replays[0]))


def _commitment(times: Sequence[str], states: Sequence[State], units: Sequence[int]) -> Columns:
    """As --commitment reads it. A unit goes by its row, unless it has a name that only it has."""
    name_of = states[0].study.generators.by_key("gen_name")
    uses = Counter(name.strip().casefold() for name in name_of.values())
    committed = [state.committed for state in states]

    def title(gen: int) -> str:
        name = name_of[gen].strip()
        is_a_name = name[:1].isalnum() and any(c.isalpha() for c in name) and name.lower() != "time"
        return name if is_a_name and uses[name.casefold()] == 1 else str(gen)

    return {
        "time": list(times),
        **{title(gen): [int(on[gen]) for on in committed] for gen in units},
    }


def _binding_ramps(period: SolvedPeriod) -> Iterator[tuple[Any, ...]]:
    """Where a unit's interval reaches an end of its band, short of the unit's own limit."""
    study, column = period.state.study, period.studied.column
    units, centres = study.generators, column("pg", "centre")
    near = _NEAR * resolution_mw(study)
    for way, sign, end, own in (("down", -1, "lower", "p_min"), ("up", 1, "upper", "p_max")):
        limits = units.by_key(own)
        for gen, reached in column("pg", end).items():
            if band := period.state.bands.units.get(gen):
                edge, limit = band[1 + sign], round(limits[gen] * study.base_mva, 8)
                if sign * (edge - reached) < near < sign * (limit - edge):
                    name = units.name_of[gen] or None
                    yield period.time, gen, way, centres[gen], edge, limit, name


def _timed(time: str, table: Mapping[str, Any]) -> Columns:
    return {"time": [time] * len(next(iter(table.values()))), **table}


def _by_column(rows: Sequence[Sequence[Any]], names: Sequence[str]) -> Columns:
    return {name: [row[k] for row in rows] for k, name in enumerate(names)}


def _stacked(parts: Sequence[Mapping[str, Any]], names: Sequence[str]) -> Columns:
    """These columns of the parts, one below the other. Arrays stay arrays."""

    def column(pieces: list[Any]) -> Any:
        if pieces and all(isinstance(piece, np.ndarray) for piece in pieces):
            return np.concatenate(pieces)
        return list(chain.from_iterable(pieces))

    return {name: column([part[name] for part in parts]) for name in names}
