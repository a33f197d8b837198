"""What each outage of a study's list takes out, and the limits that hold after it."""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from math import inf
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from aaopf.study import Study
from aaopf.study.blocks import Flags, Floats, Ints
from aaopf.study.scale import bus_loads, lost_load_price

_TABLES = {"branch": "branches", "generator": "generators", "dc_line": "dc_lines"}
_LARGEST = 1e9  # p.u.; stands for a limit that is not given


class Action(NamedTuple):
    """A row of the study's outages, without its label."""

    kind: str
    element: int
    factor: float = 1
    added: float = 0


class LoadChange(NamedTuple):
    """A bus's load is multiplied by the factor, and then raised by what is added, in p.u."""

    p_factor: float = 1
    p_added: float = 0
    q_factor: float = 1
    q_added: float = 0


@dataclass(frozen=True)
class Elements:
    branches: tuple[int, ...] = ()
    generators: tuple[int, ...] = ()
    dc_lines: tuple[int, ...] = ()
    sources: tuple[int, ...] = ()
    buses: tuple[int, ...] = ()  # that go dark
    references: tuple[int, ...] = ()  # that take over from a reference bus that does
    loads: tuple[int, ...] = ()  # buses whose load changes

    @classmethod
    def union(cls, parts: Sequence["Elements"]) -> "Elements":
        names = [each.name for each in fields(cls)]
        return cls(*(tuple(sorted({k for p in parts for k in getattr(p, n)})) for n in names))


@dataclass(frozen=True)
class Outage:
    label: str
    name: str  # the case's own names for what is out
    lost: Elements  # with what an island that goes dark takes along
    among: Elements = field(repr=False)  # what any outage of its list loses
    actions: tuple[Action, ...] = ()  # as listed
    load_changes: tuple[LoadChange, ...] = ()  # at `lost.loads`
    circuits: tuple[tuple[int, int], ...] = ()  # each branch that keeps some, and how many it loses
    unsupplied: tuple[int, ...] = ()  # the buses that stay connected, but to no running unit

    @property
    def unit(self) -> int | None:
        """The generator, if the outage is of just that one."""
        is_of_unit = len(self.actions) == 1 and self.actions[0].kind == "generator"
        return self.actions[0].element if is_of_unit else None

    def applies(self, committed: Mapping[int, float]) -> bool:
        """False for the outage of units that are all off."""
        are_units = all(each.kind == "generator" for each in self.actions)
        is_any_on = any(committed[gen] for gen in self.lost.generators)
        return not are_units or is_any_on or bool(self.lost.sources)

    def with_remaining_circuits(self, study: Study) -> Study:
        """The study in which each branch that loses some of its circuits is made of the rest."""
        for key, count in self.circuits:
            study = _without_circuits(study, key, count)
        return study


def outages_of(study: Study, only: str | None = None) -> list[Outage]:
    """In the order of the list, and as if every unit in service were running."""
    listed: dict[str, list[Action]] = {}
    columns = (getattr(study.outages, name) for name in study.outages.names())
    for label, *action in zip(*columns, strict=True):
        if only in (None, label):
            listed.setdefault(label, []).append(Action(*action))
    network = Network(study, study.generators.by_key("in_service"))
    outages = [network.outage(label, actions) for label, actions in listed.items()]
    among = Elements.union([each.lost for each in outages])
    return [replace(each, among=among) for each in outages]


def with_emergency_limits(study: Study) -> Study:
    """The study with the limits, and the price of shedding, that hold after an outage."""
    branches, buses, choice = study.branches, study.buses, study.emergency_rating
    by_letter = {"C": branches.rating_c, "B": branches.rating_b, "A": branches.rating}
    if isinstance(choice, str):
        columns = list(by_letter.values())[list(by_letter).index(choice or "C") :]
        rating = [next((x for x in row if x < inf), inf) for row in zip(*columns, strict=True)]
    else:
        rating = [choice * x for x in branches.rating]

    def voltages(normal: Sequence[float], own: Sequence[float | None], wider: float) -> list[float]:
        pairs = zip(normal, own, strict=True)
        return [max((usual if given is None else given) + wider, 0) for usual, given in pairs]

    buses = replace(
        buses,
        v_min=voltages(buses.v_min, buses.emergency_v_min, -study.emergency_voltage),
        v_max=voltages(buses.v_max, buses.emergency_v_max, study.emergency_voltage),
        emergency_v_min=(),
        emergency_v_max=(),
    )
    price = study.shedding_price
    return replace(
        study,
        branches=replace(branches, rating=rating),
        buses=buses,
        emergency_rating="A",
        emergency_voltage=0,
        shedding_price=lost_load_price(study) if price == inf else price,
    )


def _without_circuits(study: Study, key: int, count: int) -> Study:
    branches, buses, row = study.branches, study.buses, list(study.branches.keys).index(key)
    left = 1 - count / branches.parallel_circuits[row]
    shunts: dict[str, Any] = {
        name: list(getattr(buses, name))
        for name in ("g_shunt", "b_shunt", "b_shunt_min", "b_shunt_max")
    }
    for end in ("from", "to"):
        at = list(buses.keys).index(getattr(branches, f"{end}_bus")[row])
        for name, column in shunts.items():
            if column[at] is not None:
                column[at] -= (1 - left) * getattr(branches, f"{name[0]}_{end}")[row]
    factors = dict.fromkeys(("resistance", "reactance"), 1 / left)
    factors |= dict.fromkeys(("charging", "rating", "g_from", "b_from", "g_to", "b_to"), left)
    scaled: dict[str, Any] = {name: list(getattr(branches, name)) for name in factors}
    for name, factor in factors.items():
        scaled[name][row] *= factor
    return replace(study, branches=replace(branches, **scaled), buses=replace(buses, **shunts))


class Network:
    """Works out what goes out with the listed elements, while the `committed` units run."""

    def __init__(self, study: Study, committed: Mapping[int, float]) -> None:
        self._study, branches = study, study.branches
        self._buses, self._branches = np.array(study.buses.keys), np.array(branches.keys, int)
        self._place = {bus: k for k, bus in enumerate(study.buses.keys)}
        self._ends = np.array([self._places(branches.from_bus), self._places(branches.to_bus)])
        self._circuits = branches.by_key("parallel_circuits")
        self._intact = self._parts(np.ones(len(branches), bool))
        self._is_reference = np.isin(self._buses, study.reference_buses)
        self._loads = np.array([load.real for load in bus_loads(study).values()])
        self._supplies = list(self._running(committed))
        self._is_supplied = np.bincount(self._intact, self._capacity(()))[self._intact] > 0

    def outage(self, label: str, actions: Sequence[Action]) -> Outage:
        """An element that the study lacks is out already."""
        listed = Counter((each.kind, each.element) for each in actions)
        named = {key: n for (kind, key), n in listed.items() if kind == "branch"}
        opened = [key for key, count in named.items() if count >= self._circuits.get(key, inf)]
        is_cut = np.isin(self._buses, [key for kind, key in listed if kind == "bus"])
        is_closed = ~np.isin(self._branches, opened) & ~is_cut[self._ends].any(axis=0)
        capacity = self._capacity(listed)
        is_live, references = self._live(self._parts(is_closed), is_cut, capacity)
        changes = self._load_changes(actions)
        lost = self._lost(listed, is_live, is_closed)
        lost = replace(lost, references=tuple(references), loads=tuple(changes))
        circuits = [
            x for x in named.items() if x[0] in self._circuits and x[0] not in lost.branches
        ]
        has_none = np.bincount(self._intact, capacity * is_live)[self._intact] == 0
        unsupplied = self._buses[is_live & has_none & self._is_supplied].tolist()
        name = "; ".join(filter(None, (self._name(*element) for element in listed)))
        parts = actions, changes.values(), circuits, unsupplied
        return Outage(label, name, lost, lost, *map(tuple, parts))  # type: ignore[arg-type]

    def with_these_units(self, outage: Outage) -> Outage:
        """The same outage under this network's commitment and loads."""
        if outage.lost == Elements(outage.lost.branches):  # every bus and unit stays
            return outage
        again = self.outage(outage.label, outage.actions)
        is_same = again.lost == outage.lost
        return replace(again, among=outage.among) if is_same else _among(again, outage.among)

    def blacked_out(self, outage: Outage) -> Outage:
        """The outage in which the buses that have no unit left are dark too."""
        actions = [*outage.actions, *(Action("bus", bus) for bus in outage.unsupplied)]
        return _among(replace(self.outage(outage.label, actions), name=outage.name), outage.among)

    def _places(self, buses: Iterable[int]) -> Ints:
        return np.array([self._place[bus] for bus in buses], int)

    def _parts(self, is_closed: Flags) -> Ints:
        ends, shape = self._ends[:, is_closed], (len(self._buses),) * 2
        links = sparse.coo_array((np.ones(ends.shape[1]), tuple(ends)), shape=shape)
        return connected_components(links, directed=False)[1]

    def _running(self, committed: Mapping[int, float]) -> Iterable[tuple[str, int, int, float]]:
        """What can hold up a part of the network: its kind, key and bus, and its p.u."""
        study, units, lines = self._study, self._study.generators, self._study.dc_lines
        sources, storage, base = study.sources, study.storage, study.base_mva
        for row, gen in enumerate(units.keys):
            is_unit = units.dispatchable[row] or units.q_min[row] < units.q_max[row]
            is_on = units.in_service[row] and committed[gen]
            if is_unit and is_on and gen not in sources.source_generator:
                yield "generator", gen, units.gen_bus[row], units.p_max[row]
        columns = sources.source_generator, sources.source_bus, sources.source_curtailable
        for gen, bus, is_curtailable, mw in zip(*columns, sources.forecasts_mw, strict=True):
            if gen and is_curtailable and bus is not None:
                yield "generator", gen, bus, mw / base
        for row, key in enumerate(storage.keys):
            yield "battery", key, storage.storage_bus[row], storage.storage_power_mw[row] / base
        for row, key in enumerate(lines.keys):
            first, second = lines.dc_from_bus[row], lines.dc_to_bus[row]
            if self._intact[self._place[first]] != self._intact[self._place[second]]:
                yield "dc_line", key, first, -lines.dc_p_min[row]
                yield "dc_line", key, second, lines.dc_p_max[row]

    def _capacity(self, listed: Collection[tuple[str, int]]) -> Floats:
        """At each bus, of what runs and is not listed."""
        capacity = np.zeros(len(self._buses))
        for kind, key, bus, most in self._supplies:
            if most > 0 and (kind, key) not in listed:
                capacity[self._place[bus]] += min(most, _LARGEST)
        return capacity

    def _live(self, parts: Ints, is_cut: Flags, capacity: Floats) -> tuple[Flags, list[int]]:
        """The buses that stay live, and the references that they then need.

        Of each island, the part that can serve the most load from its own units stays live. A tie
        goes to the most buses, and then to the reference bus.
        """
        is_live, references = ~is_cut, []
        if parts.max() == self._intact.max() and is_live.all():
            return is_live, []
        loads = np.bincount(parts, self._loads.clip(min=0))
        served = np.minimum(loads, np.bincount(parts, capacity)).round(12)
        has_reference = np.bincount(parts, self._is_reference) > 0
        rank = np.lexsort((-np.arange(len(served)), has_reference, np.bincount(parts), served))
        merit, angles = rank.argsort()[parts], np.array(self._study.buses.va_start_deg)
        for number in np.unique(self._intact[is_live]):
            island = self._intact == number
            best = merit == merit[island & ~is_cut].max()
            is_live[island & ~best] = False
            if not self._is_reference[best].any():
                nearest = abs(angles[best] - angles[island & self._is_reference][0]).argmin()
                references.append(int(self._buses[best][nearest]))
        return is_live, references

    def _lost(
        self, listed: Collection[tuple[str, int]], is_live: Flags, is_closed: Flags
    ) -> Elements:
        units, lines, sources = self._study.generators, self._study.dc_lines, self._study.sources
        dark = set(self._buses[~is_live].tolist())
        branches = self._branches[~(is_closed & is_live[self._ends[0]])].tolist()
        at_bus = zip(units.keys, units.gen_bus, units.in_service, strict=True)
        generators = [
            gen
            for gen, bus, is_used in at_bus
            if bus in dark
            or (("generator", gen) in listed and (is_used or gen in sources.source_generator))
        ]
        ends = zip(lines.keys, lines.dc_from_bus, lines.dc_to_bus, strict=True)
        dc_lines = [k for k, *buses in ends if ("dc_line", k) in listed or dark.intersection(buses)]
        of_sources = sources.source_bus, sources.source_generator, sources.source_kind
        tripped = [
            source
            for source, bus, gen, kind in zip(sources.keys, *of_sources, strict=True)
            if kind != "load" and (bus in dark or gen in generators)
        ]
        return Elements(*map(tuple, (branches, generators, dc_lines, tripped, sorted(dark))))

    def _load_changes(self, actions: Sequence[Action]) -> dict[int, LoadChange]:
        """By bus. Each acts on what the earlier ones leave."""
        changes: dict[int, list[float]] = {}
        for kind, bus, factor, added in actions:
            if kind in ("p_load", "q_load") and bus in self._place:
                own, at = changes.setdefault(bus, [*LoadChange()]), 2 * (kind == "q_load")
                own[at : at + 2] = factor * own[at], factor * own[at + 1] + added
        if lowered := [bus for bus, own in changes.items() if own[1] < 0]:
            sources = self._study.sources
            lowest, highest = (
                bus_loads(self._study, mw)
                for mw in (sources.source_p_min_mw, sources.source_p_max_mw)
            )
            for bus in lowered:
                own, low, high = changes[bus], lowest[bus].real, highest[bus].real
                if low >= 0 > own[0] * low + own[1]:
                    # A load stops at zero. This line is exact at both ends of its range.
                    slope = max(own[0] * high + own[1], 0) / (high - low or 1)
                    own[:2] = slope, -slope * low
        return {bus: LoadChange(*changes[bus]) for bus in sorted(changes)}

    def _name(self, kind: str, key: int) -> str:
        """The element's own name, or else its buses'."""
        study = self._study
        if kind not in _TABLES:
            return study.buses.label(key) if kind == "bus" else ""
        table = getattr(study, _TABLES[kind])
        if key not in table.name_of or table.name_of[key]:
            return str(table.name_of.get(key, ""))
        row = list(table.keys).index(key)
        columns = {"branch": ("from_bus", "to_bus"), "dc_line": ("dc_from_bus", "dc_to_bus")}
        buses = [getattr(table, column)[row] for column in columns.get(kind, ("gen_bus",))]
        places = " to ".join(study.buses.label(bus) for bus in buses)
        return f"at {places}" if kind == "generator" else places


def _among(outage: Outage, among: Elements) -> Outage:
    return replace(outage, among=Elements.union([among, outage.lost]))
