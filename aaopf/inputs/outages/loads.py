"""Turn a listed change of load into the actions of an outage."""

from collections.abc import Iterable
from functools import cached_property

from aaopf.study import Study
from aaopf.study.outages import Action
from aaopf.study.scale import bus_loads


class NotModelledError(ValueError):
    """An action that the format allows and the study cannot state. Its outage is left out."""


class Loads:
    """A change applies to whatever a load is at each outcome of its range."""

    def __init__(self, study: Study) -> None:
        self._study = study

    @cached_property
    def _forecasts(self) -> dict[int, complex]:
        isolated = dict.fromkeys(self._study.isolated.keys, 0j)
        return isolated | bus_loads(self._study)

    def change(self, buses: Iterable[int], kind: str, factor: float, mw: float) -> list[Action]:
        """Multiply each bus's `p_load` or `q_load`, and then add so many MW or MVAr to each."""
        added, buses = mw / self._study.base_mva, list(buses)
        for bus in buses if kind == "p_load" else ():
            if (load := self._forecasts[bus].real) >= 0 and factor * load + added < -1e-9:
                raise NotModelledError(f"it makes the load of bus {bus} negative")
        if factor < 0:
            raise NotModelledError("it turns the sign of a load")
        changed = [bus for bus in buses if added or self._has_load(bus)] or buses[:1]
        return [Action(kind, bus, factor, added) for bus in changed]

    def change_total(
        self, buses: Iterable[int], factor: float, mw: float, with_reactive: bool = True
    ) -> list[Action]:
        """Multiply the load of these buses, and then share so many MW among them by their load.

        With the reactive power, each keeps the power factor of its forecast.
        """
        buses = list(buses)
        loads = {bus: self._forecasts[bus] for bus in buses if self._has_load(bus)}
        total = sum(load.real for load in loads.values())
        if not total:
            if mw and len(buses) > 1:
                raise NotModelledError("its buses have no load by which to share the change")
            loads, total = (dict.fromkeys(buses, 1 + 0j) if mw or not loads else loads), 1
        actions = []
        for bus, load in loads.items():
            actions += self.change([bus], "p_load", factor, mw * load.real / total)
            if with_reactive:
                actions += self.change([bus], "q_load", factor, mw * load.imag / total)
        return actions

    def _has_load(self, bus: int) -> bool:
        sources = self._study.sources
        rows = zip(sources.source_bus, sources.source_kind, strict=True)
        return bool(self._forecasts[bus]) or (bus, "load") in rows
