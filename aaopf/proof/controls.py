"""What a policy sets, and what that and the sources inject at each bus.

The *inputs* are one, the noise symbols, then the controls: every variable of the OPF but its
voltages. Injections are linear in the inputs.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from math import fsum
from typing import Any

import numpy as np
from scipy import sparse

from aaopf.dispatch.opf import Opf
from aaopf.interface import table
from aaopf.solvers.functions import Matrix
from aaopf.solvers.program import Program
from aaopf.study import Span, Study
from aaopf.study.blocks import Ints

Name = tuple[str, int]  # the quantity and the element of a row of policy.csv
_QUANTITIES = {
    table.PG: "pg",
    table.QG: "qg",
    table.SOURCE_UNIT_QG: "qg",
    table.CURTAILMENT: "curtailed",
    table.STORAGE_P: "storage",
    table.STORAGE_Q: "storage_q",
    table.DC_FLOW: "dc_flow",
    table.DC_REACTIVE: "dc_q",
    table.B_SWITCHED: "shunt",
}
REAL = ("pg", "curtailed", "storage")  # those that can take up an island's losses


@dataclass(frozen=True)
class Controls:
    variables: Ints  # the controls' places among the variables of the OPF
    first: int  # the input that is the first control
    places: dict[Name, int]  # the inputs of the controls that the interface knows
    injections: Matrix  # complex; buses by inputs
    sizes: Matrix  # the sum of the sizes of each entry's terms, which bounds its rounding

    def __len__(self) -> int:
        return self.first + len(self.variables)

    def columns(self, program: Program) -> Ints:
        """Of the inputs."""
        return np.concatenate([[0], program.parameters, program.variables[self.variables]])

    @property
    def reactive(self) -> Ints:
        """Those that can hold a bus's voltage."""
        return self.of("qg", "storage_q", "dc_q_from", "dc_q_to")

    def of(self, *quantities: str) -> Ints:
        return np.array([k for (name, _), k in self.places.items() if name in quantities], int)


def read_controls(opf: Opf, study: Study, variables: Ints) -> Controls:
    program, m, first = opf.program, opf.instance, 1 + len(opf.program.parameters)
    columns = program.variables[variables]
    input_of = {id(program.leaves[column]): k for k, column in enumerate(columns, first)}
    places = {
        _name(quantity, index): input_of[id(variable)]
        for entry, quantity in _QUANTITIES.items()
        for index, variable in entry.members(m).items()
    }
    row_of = {bus: k for k, bus in enumerate(study.buses.keys)}
    buses, inputs, terms = zip(*_injections(study, places), strict=True)
    where, shape = ([row_of[bus] for bus in buses], inputs), (len(row_of), first + len(columns))
    injections, sizes = (
        sparse.csr_array((each, where), shape) for each in (np.array(terms, complex), np.abs(terms))
    )
    return Controls(variables, first, places, injections, sizes)


def source_spans(study: Study) -> list[Span]:
    """Those that a policy answers. It cannot see an uncertain parameter."""
    return [span for span in study.spans if span.unit != "own"]


def _name(quantity: str, index: Any) -> Name:
    return (f"{quantity}_{index[1]}", index[0]) if isinstance(index, tuple) else (quantity, index)


def _injections(study: Study, places: dict[Name, int]) -> Iterator[tuple[int, int, complex]]:
    """Each term's bus, input and factor."""
    units, stores, lines = study.generators, study.storage, study.dc_lines
    losing = lines.by_key("dc_loss_share")
    wiring = [
        (units.by_key("gen_bus"), {"pg": 1, "qg": 1j}),
        (stores.by_key("storage_bus"), {"storage": 1, "storage_q": 1j}),
        (lines.by_key("dc_from_bus"), {"dc_flow": -1, "dc_q_from": 1j}),
        (lines.by_key("dc_to_bus"), {"dc_flow": 1, "dc_q_to": 1j}),
    ]
    for bus_of, factors in wiring:
        for (quantity, element), place in places.items():
            if quantity in factors:
                yield bus_of[element], place, factors[quantity]
    for line, bus, fixed in zip(lines.keys, lines.dc_to_bus, lines.dc_loss_fixed, strict=True):
        yield from ((bus, 0, -fixed), (bus, places["dc_flow", line], -losing[line]))
    yield from _demand_and_sources(study, places)


def _demand_and_sources(
    study: Study, places: dict[Name, int]
) -> Iterator[tuple[int, int, complex]]:
    """An uncertain load replaces the demand of its bus, or scales that of its area."""
    sources, buses, base = study.sources, study.buses, study.base_mva
    real: dict[int, list[tuple[int, float]]] = {source: [] for source in sources.keys}
    reactive = {key: [(0, q / base)] for key, q in sources.by_key("source_q_min_mvar").items()}
    for span in source_spans(study):
        terms = [(0, span.forecast / base), (1 + span.symbol, span.half_width / base)]
        (real if span.unit == "mw" else reactive)[span.source] = terms
    demand = {
        bus: complex(p, q)
        for bus, p, q in zip(buses.keys, buses.p_demand, buses.q_demand, strict=True)
    }
    certain = set(demand)
    columns = sources.source_bus, sources.source_area, sources.source_kind, sources.source_q_per_p
    for source, bus, area, kind, q_per_p in zip(sources.keys, *columns, strict=True):
        if ("curtailed", source) in places:
            real[source].append((places["curtailed", source], -1))
        if bus is None:
            within = [each for each, own in buses.by_key("bus_area").items() if own == area]
            total = fsum(demand[each].real for each in within)
            yield from ((b, k, -x * demand[b] / total) for b in within for k, x in real[source])
            certain -= set(within)
            continue
        sign = -1 if kind == "load" else 1
        yield from ((bus, k, sign * x * complex(1, q_per_p)) for k, x in real[source])
        yield from ((bus, k, sign * x * 1j) for k, x in reactive[source])
        if kind == "load":
            certain.discard(bus)
    yield from ((bus, 0, -demand[bus]) for bus in buses.keys if bus in certain)
