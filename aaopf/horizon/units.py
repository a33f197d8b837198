"""What the periods together ask of the units: starts, ramps, and room to back down."""

from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from itertools import pairwise

from aaopf.horizon.period import Studied
from aaopf.outputs.columns import Columns
from aaopf.study import Period, Study

_RAMP_COLUMNS = ("time", "generator", "from_mw", "to_mw", "move_mw", "allowed_mw", "name")
_RAMP_SLACK_MW = 0.01  # the solver's accuracy


def running(study: Study) -> set[int]:
    """The units that are on, without those that sources replace."""
    units = study.generators
    states = zip(units.keys, units.in_service, units.committed, strict=True)
    on = {gen for gen, in_service, committed in states if in_service and committed}
    return on - set(study.sources.source_generator)


def start_costs(periods: Sequence[Period]) -> list[float]:
    """Of each start. A unit starts in the first period only if `initial_h` says that it was off."""
    units = periods[0].study.generators
    before = {gen for gen, hours in units.by_key("initial_h").items() if (hours or 0) >= 0}
    on = [before, *(running(period.study) for period in periods)]
    cost_of = units.by_key("startup_cost")
    return [cost_of[gen] for earlier, later in pairwise(on) for gen in sorted(later - earlier)]


def ramp_table(periods: Sequence[Period], studied: Sequence[Studied]) -> Columns:
    """The moves from one period's forecast to the next that pass a unit's ramp rate."""
    rows = [
        row
        for (earlier, before), (later, after) in pairwise(zip(periods, studied, strict=True))
        if before.solved and after.solved and _adjoin(earlier, later)
        for row in _too_fast(later, _outputs(before), _outputs(after))
    ]
    return {name: [row[k] for row in rows] for k, name in enumerate(_RAMP_COLUMNS)}


def _adjoin(earlier: Period, later: Period) -> bool:
    start, end = datetime.fromisoformat(earlier.time), datetime.fromisoformat(later.time)
    return end - start <= timedelta(hours=earlier.hours, seconds=1)


def _outputs(studied: Studied) -> dict[int, float]:
    table = studied.intervals
    return {table["element"][row]: float(table["centre"][row]) for row in studied.rows_of("pg")}


def _too_fast(
    period: Period, before: dict[int, float], after: dict[int, float]
) -> Iterator[tuple[object, ...]]:
    units = period.study.generators
    for gen, rate, p_min, name in zip(
        units.keys, units.ramp_mw_per_min, units.p_min, units.gen_name, strict=True
    ):
        allowed = rate * 60 * period.hours
        if (gen in before) != (gen in after):  # a unit starts to, and stops from, its minimum
            allowed += max(p_min, 0) * period.study.base_mva
        start, end = before.get(gen, 0.0), after.get(gen, 0.0)
        if abs(end - start) > allowed + _RAMP_SLACK_MW:
            yield period.time, gen, start, end, round(end - start, 8), round(allowed, 8), name


def surplus_warning(periods: Sequence[Period]) -> str:
    """For a day that leaves every unit on, where they cannot back down as far as the load."""
    sums = [(_least_output(each.study), _net_load(each.study), each.time) for each in periods]
    passing = [(least, load, time) for least, load, time in sums if least > load]
    if not passing:
        return ""
    least, load, time = max(passing, key=lambda each: each[0] - each[1])
    return (
        f"The units' minimum outputs pass the load in {len(passing)} of {len(periods)} periods. "
        f"At {time} they add up to {least:.1f} MW, and the load, less what cannot be curtailed, is "
        f"{load:.1f} MW. Let --commit choose which units run, or name them with --commitment FILE."
    )


def _least_output(study: Study) -> float:
    p_min = study.generators.by_key("p_min")
    return study.base_mva * sum(p_min[gen] for gen in running(study))


def _net_load(study: Study) -> float:
    """At the forecast, in MW. A load source stands in for the demand of its bus or its area."""
    sources, buses = study.sources, study.buses
    net, covered_buses, covered_areas = 0.0, set(), set()
    for row, forecast in enumerate(sources.forecasts_mw):
        if sources.source_kind[row] == "load":
            net += forecast
            covered_buses.add(sources.source_bus[row])
            covered_areas.add(sources.source_area[row])
        elif not sources.source_curtailable[row]:
            net -= forecast
    covered_areas.discard(None)
    demands = zip(buses.keys, buses.bus_area, buses.p_demand, strict=True)
    rest = (p for bus, area, p in demands if bus not in covered_buses and area not in covered_areas)
    return net + study.base_mva * sum(rest)
