"""An operating state: a period's data, the units on, an outage, and the schedule's bands."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from math import inf
from typing import Any, NamedTuple

from aaopf.study import Study
from aaopf.study.blocks import Block, Members, Scalar, Table
from aaopf.study.outages import Elements, Outage

_FAR = 1e3  # p.u.; stands for no limit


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

    def blocks(self) -> list[Block]:
        """The data that the state adds to its study's, or puts in its place."""
        blocks = [*self._bands(), *self._outage()]
        if self.dispatch is not None:
            kept = self.dispatch.keys() - set(self.lost.generators)
            outputs = [output * (gen in kept) for gen, output in self.dispatch.items()]
            blocks += [Scalar("responding", 1), Table([*self.dispatch], {"p_scheduled": outputs})]
        return blocks

    def _bands(self) -> list[Block]:
        """After an outage only --response and the stored energy bound the redispatch."""
        base, blocks = self.study.base_mva, list[Block]()

        def ends(bands: Mapping[int, Band], scale: float, **columns: str) -> dict[str, list[float]]:
            return {
                name: [getattr(band, end) / scale for band in bands.values()]
                for name, end in columns.items()
            }

        storage, stored = self.bands.storage, self.bands.stored
        if (units := self._unit_limits()) and not self.outage:
            low, high = zip(*units.values(), strict=True)
            blocks.append(Table([*units], {"band_low": low, "band_high": high}, "BANDED_UNITS"))
        if storage:
            scheduled = ends(storage, base, storage_scheduled="scheduled")
            energy = ends(stored, 1, stored_least_mwh="lowest", stored_most_mwh="highest")
            blocks += [Table([*storage], scheduled, "SCHEDULED_STORAGE"), Table([*stored], energy)]
        if storage and self.study.requirements:
            columns = ends(storage, 1, battery_band_low_mw="lowest", battery_band_high_mw="highest")
            blocks.append(Table([*storage], columns))
        if storage and not self.outage:
            first, last = ("scheduled",) * 2 if self.dispatch is None else ("lowest", "highest")
            columns = ends(storage, base, storage_low=first, storage_high=last)
            blocks.append(Table([*storage], columns, "BANDED_STORAGE"))
        return blocks

    def _unit_limits(self) -> dict[int, tuple[float, float]]:
        """In p.u. A unit with a base point has some in every state, so one instance serves."""
        base, units, bands = self.study.base_mva, self.study.generators, self.bands
        limits = {gen: (x.lowest / base, x.highest / base) for gen, x in bands.units.items()}
        for gen, *own in (
            zip(units.keys, units.p_min, units.p_max, strict=True) if bands.base else ()
        ):
            if gen in bands.base:
                far = min(1 + 2 * max(map(abs, own)), _FAR)
                low, high = limits.setdefault(gen, (-far, far))
                if self.dispatch is None:
                    least, most = (min(max(mw / base, low), high) for mw in bands.base[gen])
                    limits[gen] = least, most
        return dict(sorted(limits.items()))

    def _outage(self) -> list[Block]:
        if not self.outage:
            return []
        committed = self.committed
        blocks: list[Block] = [Table([*committed], {"committed": [*committed.values()]})]
        blocks += self.outage.blocks()
        sources = self.study.sources
        rows = zip(sources.keys, sources.source_kind, sources.source_p_min_mw, strict=True)
        curtailable = [source for source, kind, low in rows if kind != "load" and low >= 0]
        return [*blocks, Members("EMERGENCY_CURTAILABLE", curtailable)]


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
