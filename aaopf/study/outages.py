"""What each outage of a study's list takes out, and the limits that hold after it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, fields, replace
from math import inf

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from aaopf.study import Study
from aaopf.study.blocks import Ints

LOST_LOAD = 10_000.0  # $/MWh, a common value of lost load
_TABLES = {"branch": "branches", "generator": "generators", "dc_line": "dc_lines"}


@dataclass(frozen=True)
class Elements:
    branches: tuple[int, ...] = ()
    generators: tuple[int, ...] = ()
    dc_lines: tuple[int, ...] = ()
    sources: tuple[int, ...] = ()
    buses: tuple[int, ...] = ()  # that go dark
    references: tuple[int, ...] = ()  # that take over from a reference bus that does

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
    unit: int | None = None  # the generator, if the outage is just that one and goes by its row


def outages_of(study: Study, only: str | None = None) -> list[Outage]:
    """In the order of the list."""
    listed: dict[str, list[tuple[str, int]]] = {}
    table = study.outages
    rows = zip(table.outage_label, table.outage_kind, table.outage_element, strict=True)
    for label, *element in rows:
        if only in (None, label):
            listed.setdefault(label, []).append(tuple(element))  # type: ignore[arg-type]
    network = _Network(study)
    lost = [network.without(elements) for elements in listed.values()]
    among = Elements.union(lost)
    return [
        Outage(label, network.name(out), each, among, _only_unit(label, out))
        for (label, out), each in zip(listed.items(), lost, strict=True)
    ]


def _only_unit(label: str, elements: list[tuple[str, int]]) -> int | None:
    kind, key = elements[0]
    return key if len(elements) == 1 and label == f"{kind} {key}" == f"generator {key}" else None


def with_emergency_limits(study: Study) -> Study:
    """The study with the limits, and the price of shedding, that hold after an outage."""
    branches, buses, choice = study.branches, study.buses, study.emergency_rating
    by_letter = {"C": branches.rating_c, "B": branches.rating_b, "A": branches.rating}
    if isinstance(choice, str):
        columns = list(by_letter.values())[list(by_letter).index(choice or "C") :]
        rating = [next((x for x in row if x < inf), inf) for row in zip(*columns, strict=True)]
    else:
        rating = [choice * x for x in branches.rating]
    wider = study.emergency_voltage
    v_min, v_max = [max(v - wider, 0) for v in buses.v_min], [v + wider for v in buses.v_max]
    return replace(
        study,
        branches=replace(branches, rating=rating),
        buses=replace(buses, v_min=v_min, v_max=v_max),
        emergency_rating="A",
        emergency_voltage=0,
        shedding_price=LOST_LOAD if study.shedding_price == inf else study.shedding_price,
    )


class _Network:
    def __init__(self, study: Study) -> None:
        self._study, branches = study, study.branches
        self._buses = np.array(study.buses.keys)
        place = {bus: k for k, bus in enumerate(study.buses.keys)}
        self._ends = np.array([[place[b] for b in s] for s in (branches.from_bus, branches.to_bus)])
        self._row = {key: row for row, key in enumerate(branches.keys)}
        self._intact = self._islands(())

    def _islands(self, opened: Iterable[int]) -> Ints:
        ends = np.delete(self._ends, [self._row[key] for key in opened], axis=1).astype(int)
        shape = (len(self._buses),) * 2
        links = sparse.coo_array((np.ones(ends.shape[1]), tuple(ends)), shape=shape)
        return connected_components(links, directed=False)[1]

    def without(self, elements: Sequence[tuple[str, int]]) -> Elements:
        """An element that the study lacks is out already."""
        study = self._study
        named = {kind: {key for k, key in elements if k == kind} for kind in _TABLES}
        branches = sorted(named["branch"] & self._row.keys())
        dark, references = self._dark(branches) if branches else (set(), [])
        units, lines, sources = study.generators, study.dc_lines, study.sources
        at_bus = zip(units.keys, units.gen_bus, strict=True)
        generators = [gen for gen, bus in at_bus if gen in named["generator"] or bus in dark]
        ends = zip(lines.keys, lines.dc_from_bus, lines.dc_to_bus, strict=True)
        dc_lines = [k for k, *buses in ends if k in named["dc_line"] or dark.intersection(buses)]
        of_sources = sources.source_bus, sources.source_generator, sources.source_kind
        tripped = [
            source
            for source, bus, gen, kind in zip(sources.keys, *of_sources, strict=True)
            if kind != "load" and (bus in dark or gen in generators)
        ]
        parts = branches, generators, dc_lines, tripped, sorted(dark), references
        return Elements(*map(tuple, parts))

    def _dark(self, opened: Sequence[int]) -> tuple[set[int], list[int]]:
        """Of each island, the part with the most buses stays live. A tie goes to the reference."""
        parts = self._islands(opened)
        if parts.max() == self._intact.max():
            return set(), []
        is_reference = np.isin(self._buses, self._study.reference_buses)
        size = np.bincount(parts) + 0.5 * np.bincount(parts, is_reference).clip(max=1)
        angles = np.array(self._study.buses.va_start_deg)
        dark, references = set[int](), []
        for island in (self._intact == number for number in range(self._intact.max() + 1)):
            live = parts == parts[island][size[parts[island]].argmax()]
            dark.update(self._buses[island & ~live].tolist())
            if not is_reference[live].any():
                nearest = abs(angles[live] - angles[island & is_reference][0]).argmin()
                references.append(int(self._buses[live][nearest]))
        return dark, references

    def name(self, elements: Sequence[tuple[str, int]]) -> str:
        return "; ".join(filter(None, (self._name(*element) for element in elements)))

    def _name(self, kind: str, key: int) -> str:
        """The element's own name, or else its buses'."""
        study = self._study
        table = getattr(study, _TABLES[kind])
        if key not in table.name_of or table.name_of[key]:
            return str(table.name_of.get(key, ""))
        row = self._row[key] if kind == "branch" else list(table.keys).index(key)
        columns = {"branch": ("from_bus", "to_bus"), "dc_line": ("dc_from_bus", "dc_to_bus")}
        buses = [getattr(table, column)[row] for column in columns.get(kind, ("gen_bus",))]
        places = " to ".join(study.buses.label(bus) for bus in buses)
        return f"at {places}" if kind == "generator" else places
