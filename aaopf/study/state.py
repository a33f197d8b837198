"""An operating state: a period's data, the units on, an outage, and the schedule's bands."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from math import inf
from typing import Any, NamedTuple

from aaopf.study import Study
from aaopf.study.outages import Elements, Outage


class Band(NamedTuple):
    lowest: float
    scheduled: float
    highest: float


@dataclass(frozen=True)
class Bands:
    """What a day's schedule leaves to one period, by generator or battery."""

    units: Mapping[int, Band] = field(default_factory=dict)  # MW
    storage: Mapping[int, Band] = field(default_factory=dict)  # MW
    stored: Mapping[int, Band] = field(default_factory=dict)  # MWh at the period's start
    stored_at_end: Mapping[int, Band] = field(default_factory=dict)
    # The least and the most of a unit's base point, in MW. They hold at the forecast alone.
    base: Mapping[int, tuple[float, float]] = field(default_factory=dict)


@dataclass(frozen=True)
class State:
    study: Study  # with the units on; after an outage, with the emergency limits
    bands: Bands = Bands()
    outage: Outage | None = None
    # Each unit's output at the intact forecast, in p.u. None in the state of that forecast itself.
    dispatch: Mapping[int, float] | None = None

    @property
    def lost(self) -> Elements:
        return self.outage.lost if self.outage else Elements()

    @property
    def committed(self) -> dict[int, float]:
        """A unit that an outage takes is off."""
        return self.study.generators.by_key("committed") | dict.fromkeys(self.lost.generators, 0)

    @property
    def is_tied_to_forecast(self) -> bool:
        """Whether the limits at other outcomes differ from those at the forecast."""
        study, bands = self.study, self.bands
        return study.response_minutes < inf or any((bands.storage, bands.base, study.requirements))

    def responding(self, dispatch: Mapping[int, float]) -> "State":
        """The state away from the forecast."""
        return replace(self, dispatch=dispatch)


def stored_after(m: Any, battery: int, before: Band, output: Band) -> Band:
    """By the rule of storage.py, for an instance that has loaded it. Most output leaves least."""
    limits = m.storage_min_mwh[battery], m.storage_energy_mwh[battery]
    levels = (
        float(m.stored_after(m, battery, mwh, max(mw, 0), max(-mw, 0)))
        for mwh, mw in zip(before, reversed(output), strict=True)
    )
    return Band(*(round(_onto(mwh, limits), 6) + 0.0 for mwh in levels))


def _onto(mwh: float, limits: tuple[float, float]) -> float:
    """Rounding alone takes the energy past a limit by so little."""
    nearest = min(max(mwh, limits[0]), limits[1])
    return nearest if abs(nearest - mwh) < 1e-3 else mwh
