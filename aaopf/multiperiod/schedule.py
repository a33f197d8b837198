"""A day's schedule: what each unit and battery gives at the forecast, and the band around that."""

from collections.abc import Iterator, Mapping, Sequence
from math import inf, isfinite, nan
from typing import NamedTuple

from aaopf.commitment.system import units_of
from aaopf.study.state import Band, State


class Scheduled(NamedTuple):
    """A row of schedule.csv, in MW. The stored energy is that at the period's end, in MWh."""

    time: str
    quantity: str
    element: int
    lowest: float
    scheduled: float
    highest: float
    name: str | None
    # Only where the plan chooses units or base points:
    on: int | None = None
    base_min: float = nan  # what the plan holds the output at the forecast to
    base_max: float = nan


def schedule(
    times: Sequence[str],
    states: Sequence[State],
    outputs: Sequence[Mapping[int, float]],
    is_committed: bool,
) -> Iterator[Scheduled]:
    """`outputs` are the OPFs' at the forecast. Where one is not known, the master's stands in."""
    for time, state, output in zip(times, states, outputs, strict=True):
        study, bands, on = state.study, state.bands, state.committed
        units, base = study.generators, study.base_mva
        limits = dict(zip(units.keys, zip(units.p_min, units.p_max, strict=True), strict=True))
        listed = {*bands.units, *bands.base, *(units_of(study) if is_committed else ())}
        for gen in sorted(listed):
            low, high = (_finite(base * end) if on[gen] else 0.0 for end in limits[gen])
            low, mw, high = bands.units.get(gen, Band(low, nan if on[gen] else 0.0, high))
            mw = round(output.get(gen, mw), 8) + 0.0
            row = Scheduled(time, "pg", gen, low, mw, high, units.name_of[gen] or None)
            if is_committed or bands.base:
                least, most = map(_finite, bands.base.get(gen, (-inf, inf)))
                row = row._replace(on=int(on[gen]), base_min=least, base_max=most)
            yield row
        for quantity, of_batteries in ("storage", bands.storage), ("stored", bands.stored_at_end):
            for key, band in of_batteries.items():
                yield Scheduled(time, quantity, key, *band, study.storage.name_of[key] or None)


def _finite(mw: float) -> float:
    return round(mw, 8) + 0.0 if isfinite(mw) else nan
