"""Write a network's grid, units and costs as MATPOWER's matrices."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from math import floor, inf, log10
from typing import Any

import numpy as np

from aaopf.inputs.formats.casefile import END_SHUNTS, CaseStruct
from aaopf.inputs.formats.pandapower.costs import Costs
from aaopf.inputs.formats.pandapower.frames import Element, Net
from aaopf.inputs.formats.pandapower.grid import Branch, Grid, Node, grid_of, thyristor_susceptance
from aaopf.inputs.formats.pandapower.library import Circuit
from aaopf.inputs.formats.pandapower.notes import note_differences
from aaopf.inputs.formats.pandapower.storage import batteries_of
from aaopf.inputs.formats.pandapower.units import Unit, demand, units_of
from aaopf.inputs.formats.pandapower.voltages import Voltage, voltages
from aaopf.study import details
from aaopf.study.blocks import Floats

_LOAD_BUS, _REFERENCE, _ISOLATED = 1, 3, 4
# A closed switch becomes a reactance of this share of the least impedance beside it, so that it
# shifts flows by no more than this share, and turns the voltage by no more than this many radians
# under all the power at its buses. With a tenth of these, Ipopt often stalls.
_TIE_SHARE, _TIE_ANGLE = 1e-3, 1e-4
_LEAST_TIE = 1e-8  # p.u. Below it, rounding in the power balance nears the solver's tolerance.
_TOTAL_LOAD_PU = 10  # on a well-chosen base, the load is this much to ten times more
_TABLES = {
    "branch": ("line", "trafo", "trafo3w", "impedance"),
    "generator": ("ext_grid", "gen", "sgen"),
    "dc_line": ("dcline",),
}
_DC_LIMITS = ("max_p_mw", "min_q_from_mvar", "max_q_from_mvar", "min_q_to_mvar", "max_q_to_mvar")


def case_from(net: Net) -> CaseStruct:
    net.base_mva = _base_mva(net)
    grid = grid_of(net)
    units, drawn = units_of(net, grid), demand(net, grid)
    note_differences(net, grid)
    branches = [*grid.branches, *_sized_ties(net, grid, units, drawn)]
    dc_lines = _energised_dc_lines(net, grid)
    fields: dict[str, Any] = {
        "baseMVA": np.array([[net.base_mva]]),
        "bus": _buses(net, grid, drawn, voltages(net, grid, units)),
        "gen": np.array([_generator(net, grid, unit) for unit in units], float),
        "branch": np.array([_branch(grid, branch) for branch in branches], float).reshape(-1, 13),
        "bus_name": _texts(
            [
                *(bus.text("name") for bus in net.rows("bus")),
                *(b.element.name(b.part) for b in grid.inner),
            ]
        ),
        "gen_name": _texts(unit.element.name(unit.part) for unit in units),
        "branch_name": _texts(branch.element.name(branch.part) for branch in branches),
        "genfuel": _texts(unit.fuel for unit in units),
        "gen_dispatchable": np.array([[unit.is_dispatchable] for unit in units], float),
    }
    fields["bus_bs_min"], fields["bus_bs_max"] = _shunt_ranges(net, grid)
    at_ends = np.array([_end_shunts(branch.circuit) for branch in branches], complex)
    for name, column in zip(END_SHUNTS, at_ends.view(float).reshape(-1, 4).T, strict=True):
        fields[f"branch_{name}"] = column
    fields["branch_parallel"] = np.array([_parallel(branch.element) for branch in branches])
    if dc_lines:
        fields["dcline"] = np.array([_dc_line(net, line) for line in dc_lines], float)
        fields["dcline_name"] = _texts(line.name() for line in dc_lines)
    if net.rows("poly_cost") or net.rows("pwl_cost"):
        costs = Costs(net)
        fields["gencost"] = costs.of_units(units)
        if (dc_costs := costs.of_dc_lines(dc_lines)) is not None:
            fields["dclinecost"] = dc_costs
    studied = {
        "branch": [branch.element for branch in branches],
        "generator": [unit.element for unit in units],
        "dc_line": dc_lines,
    }
    batteries, notes = batteries_of(net, units)
    known = details.CaseDetails(
        list(_left_out(net, studied)), batteries=batteries, battery_warnings=notes
    )
    # pandapower rates a branch by its current.
    return CaseStruct(net.path, fields, {}, net.warnings, "current", net.omissions, known)


def _left_out(net: Net, studied: dict[str, list[Element]]) -> Iterator[details.Element]:
    """What has no row in the case, numbered well past the rows so that a list may name it."""
    for kind, elements in studied.items():
        present = set(map(str, elements))
        absent = (
            row for table in _TABLES[kind] for row in net.rows(table) if str(row) not in present
        )
        for number, row in enumerate(absent, 10 ** (len(str(len(elements))) + 2) + 1):
            yield details.Element(kind, number, (), row.name(), in_service=False)


def _base_mva(net: Net) -> float:
    """On the default `sn_mva` of 1, a transmission grid's ties would be lost in rounding."""
    if not any(switch.text("et") == "b" for switch in net.rows("switch")):
        return net.base_mva
    load_mw = sum(abs(load.number("p_mw", 0)) for load in net.in_service("load"))
    return max(net.base_mva, 10.0 ** floor(log10(max(load_mw / _TOTAL_LOAD_PU, net.base_mva))))


def _texts(texts: Iterable[str]) -> Any:
    return np.array(list(texts), object).reshape(-1, 1)


def _buses(net: Net, grid: Grid, drawn: dict[Node, complex], vm: dict[Node, Voltage]) -> Floats:
    to_earth, areas = _shunts(net, grid), _areas(net)
    rows = []
    for node, number in grid.numbers.items():
        slack, voltage = grid.references.get(node), vm.get(node, Voltage(1, 0, 2))
        kind = _REFERENCE if slack else _LOAD_BUS if node in grid else _ISOLATED
        load, shunt = drawn.get(node, 0), to_earth[node] * net.base_mva
        start = voltage.start, slack.number("va_degree", 0) if slack else 0
        powers = load.real, load.imag, shunt.real, shunt.imag
        rows.append([number, kind, *powers, areas.get(node, 1), *start, 0, 1, *voltage[:0:-1]])
    return np.array(rows, float)


def _areas(net: Net) -> dict[Node, float]:
    """The zones, if all are whole numbers."""
    zones = {index: bus.text("zone").removesuffix(".0") for index, bus in net.buses.items()}
    is_numbered = all(zone.isdecimal() for zone in zones.values())
    return {index: float(zone) for index, zone in zones.items()} if is_numbered else {}


def _end_shunts(circuit: Circuit) -> tuple[complex, complex]:
    """MATPOWER's branch has only equal charging at its ends. This rest goes to their buses."""
    charging = 1j * circuit.shunt_from.imag
    return (circuit.shunt_from - charging) / circuit.tap**2, circuit.shunt_to - charging


def _parallel(element: Element) -> float:
    return max(element.number("parallel", 1), 1) if element.table in ("line", "trafo") else 1


def _shunts(net: Net, grid: Grid) -> dict[Node, complex]:
    to_earth: dict[Node, complex] = defaultdict(complex)
    for index, admittance in grid.to_earth.items():
        to_earth[index] = admittance
    for branch in grid.branches:
        for end, admittance in zip(branch.ends, _end_shunts(branch.circuit), strict=True):
            to_earth[end] += admittance
    for svc in net.in_service("svc"):
        if not svc.flag("controllable"):
            bus, angle = net.bus_of(svc), svc.number("thyristor_firing_angle_degree")
            to_earth[bus] += 1j * thyristor_susceptance(svc, angle, net.base_ohm(bus))
    return to_earth


def _shunt_ranges(net: Net, grid: Grid) -> Floats:
    """The least and the most MVAr at each bus, as the rows of `shunt` step and all else stays."""
    to_earth = _shunts(net, grid)
    own: dict[Node, complex] = dict(grid.to_earth.items())
    ranges = {
        node: np.full(2, (to_earth[node] - own.get(node, 0)).imag * net.base_mva)
        for node in grid.numbers
    }
    for ward in net.in_service("ward", "xward"):
        ranges[net.bus_of(ward)] -= ward.number("qz_mvar", 0)
    for shunt in net.in_service("shunt"):
        drawn = [0, shunt.number("q_mvar") * max(shunt.number("max_step", 1), shunt.number("step"))]
        if shunt.flag("step_dependency_table"):
            table = shunt.number("id_characteristic_table")
            steps = net.rows("shunt_characteristic_table")
            drawn[1:] = (
                s.number("q_mvar") for s in steps if s.number("id_characteristic") == table
            )
        bus_kv = net.buses[net.bus_of(shunt)].number("vn_kv")
        scale = (bus_kv / shunt.number("vn_kv", bus_kv)) ** 2
        ranges[net.bus_of(shunt)] -= scale * np.array([max(drawn), min(drawn)])
    return np.array(list(ranges.values())).T


def _sized_ties(
    net: Net, grid: Grid, units: list[Unit], drawn: dict[Node, complex]
) -> list[Branch]:
    """Fused buses stay apart, so that each keeps its number and its load."""
    reactance: dict[Node, float] = defaultdict(lambda: _TIE_SHARE)
    power: dict[Node, float] = defaultdict(float)
    for node, mva in (*drawn.items(), *((unit.node, unit.start) for unit in units)):
        if node in grid:
            power[grid.fused_to[node]] += abs(mva) / net.base_mva
    for group, total in power.items():
        reactance[group] = _TIE_ANGLE / max(total, _TIE_ANGLE / _TIE_SHARE)
    for branch in grid.branches:
        for group in (grid.fused_to[end] for end in branch.ends):
            reactance[group] = min(reactance[group], _TIE_SHARE * abs(branch.circuit.series))
    sizes = (max(reactance[grid.fused_to[tie.ends[0]]], _LEAST_TIE) for tie in grid.ties)
    return [replace(tie, circuit=Circuit(1j * x)) for tie, x in zip(grid.ties, sizes, strict=True)]


def _branch(grid: Grid, branch: Branch) -> list[float]:
    c, ends = branch.circuit, (grid.numbers[end] for end in branch.ends)
    pi_section = c.series.real, c.series.imag, 2 * c.shunt_from.imag
    ratings = c.rating_mva, 0, c.emergency_rating_mva
    return [*ends, *pi_section, *ratings, c.tap, c.shift_deg, 1, -360, 360]


def _generator(net: Net, grid: Grid, unit: Unit) -> list[float]:
    (p_min, p_max), (q_min, q_max) = unit.p_range, unit.q_range
    bus, status = grid.numbers[unit.node], unit.element.in_service
    start = unit.start.real, unit.start.imag
    return [bus, *start, q_max, q_min, 1, net.base_mva, status, p_max, p_min]


def _energised_dc_lines(net: Net, grid: Grid) -> list[Element]:
    live: list[Element] = []
    cut_off: list[Element] = []
    for line in net.in_service("dcline"):
        if missing := [column for column in _DC_LIMITS if column not in line.cells]:
            raise line.error(f"`dcline` has no column {', '.join(missing)}")
        is_live = all(net.bus_of(line, end) in grid for end in ("from_bus", "to_bus"))
        (live if is_live else cut_off).append(line)
    net.warn("{} ends where no slack is connected, and is left out", cut_off)
    net.warn(
        "{} has a p_mw of zero, so as in runopp it sends only from its to_bus to its from_bus. "
        "A p_mw above zero turns it round",
        (line for line in live if not line.number("p_mw", 0)),
    )
    return live


def _dc_line(net: Net, line: Element) -> list[float]:
    """Power flows one way only: as in `runopp`, forwards only where `p_mw` is above zero."""
    p_mw = line.number("p_mw", 0)
    sides = ("to", "from") if p_mw <= 0 else ("from", "to")
    ends = (net.bus_of(line, f"{side}_bus") for side in sides)
    q_limits = (limit for side in sides for limit in line.limits(f"q_{side}_mvar", -inf, inf))
    losses = line.number("loss_mw", 0), line.number("loss_percent", 0) / 100
    return [*ends, 1, abs(p_mw), 0, 0, 0, 1, 1, 0, line.number("max_p_mw", inf), *q_limits, *losses]
