"""What a day's periods say of its units: their starts and stops, and their room after an outage."""

from collections.abc import Iterator, Mapping, Sequence
from math import inf, isfinite, nan
from typing import Any

from aaopf.multiperiod.solving import SolvedPeriod
from aaopf.study.outages import Outage


def starts_and_stops(periods: Sequence[SolvedPeriod]) -> Iterator[dict[str, Any]]:
    """With the output after a start, or before a stop."""
    study = periods[0].state.study
    units, replaced = study.generators, set(study.sources.source_generator)
    own = [gen for gen in units.where(units.in_service).keys if gen not in replaced]
    was_on = {gen: h > 0 for gen, h in units.by_key("initial_h").items() if h is not None}
    before: Mapping[int, float | None] = units.by_key("initial_mw")
    for period in periods:
        committed, outputs = period.state.committed, period.studied.column("pg", "centre")
        for gen in own:
            if (is_on := bool(committed[gen])) != was_on.get(gen, is_on):
                yield {
                    "time": period.time,
                    "generator": gen,
                    "name": units.name_of[gen],
                    "change": "start" if is_on else "stop",
                    "output_mw": (outputs if is_on else before).get(gen),
                }
            was_on[gen] = is_on
        before = outputs


def spare_after_outage(period: SolvedPeriod, outages: Mapping[str, Outage]) -> float:
    """The least MW by which the surviving units could rise further, ignoring the network."""
    study = period.state.study
    units, minutes = study.generators, study.response_minutes
    p_max, dispatchable = units.by_key("p_max"), units.by_key("dispatchable")
    rates = units.ramp_rates(minutes) if minutes < inf else {}
    rooms = {
        gen: min(p_max[gen] * study.base_mva - mw, rates[gen] * minutes if rates else inf)
        for gen, mw in period.studied.column("pg", "centre").items()
        if dispatchable[gen]
    }
    spares = (
        sum(mw for gen, mw in rooms.items() if gen not in outages[each.label].lost.generators)
        - each.rise_mw
        for each in period.outages
        if each.rise_mw is not None
    )
    least = min(spares, default=nan)
    return max(round(least, 6), 0.0) if isfinite(least) else nan
