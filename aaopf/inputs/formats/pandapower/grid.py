"""The buses and branches of a network, as its switches connect them."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import count
from math import hypot, pi, radians, sin
from typing import Any, NamedTuple

import numpy as np

from aaopf.errors import InputError
from aaopf.inputs.formats.pandapower.frames import Element, Net
from aaopf.inputs.formats.pandapower.library import Circuit, option, per_unit

_WINDINGS = ("hv", "mv", "lv")
_ENDS = {
    "line": ("from_bus", "to_bus"),
    "trafo": ("hv_bus", "lv_bus"),
    "trafo3w": ("hv_bus", "mv_bus", "lv_bus"),
    "impedance": ("from_bus", "to_bus"),
    **dict.fromkeys(("xward", "ward", "shunt"), ("bus",)),
}
_SWITCHED = {"l": "line", "t": "trafo", "t3": "trafo3w"}
_NUMBERS = {  # those without which pandapower would return NaN
    "line": ("length_km", "r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km", "g_us_per_km"),
    "trafo": ("sn_mva", "vn_hv_kv", "vn_lv_kv", "vk_percent", "vkr_percent"),
    "shunt": ("p_mw", "q_mvar", "step"),
}


class Inner(NamedTuple):
    """A bus that is not in the bus table: a star point, an open end, or behind an impedance."""

    element: Element
    part: str

    @property
    def key(self) -> str:
        return f"{self.element} {self.part}"


Node = int | str  # a bus's index, or the key of an inner bus


@dataclass
class Branch:
    element: Element
    part: str
    ends: list[Node]
    circuit: Circuit


@dataclass
class Grid:
    """What is energised. Branches are in the order of their rows in the case."""

    branches: list[Branch]
    ties: list[Branch]  # closed switches: a tree over each set of fused buses, then the others
    fused_to: dict[Node, Node]  # every energised bus, and the one that stands for its set
    inner: list[Inner]
    references: dict[Node, Element]  # the slack that sets each island's angle
    to_earth: dict[int, complex]
    numbers: dict[Node, int] = field(default_factory=dict)

    def __contains__(self, node: Node) -> bool:
        return node in self.fused_to


def grid_of(net: Net) -> Grid:
    from scipy.cluster.hierarchy import DisjointSet  # slow to import, and seldom needed

    _check_cells(net)
    circuits, to_earth = per_unit(net)
    inner = [
        *(Inner(row, "source") for row in net.in_service("xward")),
        *(Inner(row, "star") for row in net.in_service("trafo3w")),
    ]
    branches = [
        Branch(element, part, ends, circuit)
        for (element, part, ends), circuit in zip(_terminals(net), circuits, strict=True)
    ]
    inner += _open_ends(net, branches)
    branches += [*_closed_switches(net), *_facts(net)]
    inner += [
        Inner(branch.element, "source") for branch in branches if branch.element.table == "ssc"
    ]

    nodes: list[Node] = [*(bus.index for bus in net.in_service("bus")), *(bus.key for bus in inner)]
    fused, joined = DisjointSet(nodes), DisjointSet(nodes)
    branches = [branch for branch in branches if all(end in joined for end in branch.ends)]
    for branch in branches:
        joined.merge(*branch.ends)
    switches = (each for each in branches if _fuses(each) and each.ends[0] != each.ends[1])
    # A switch that closes a ring carries the load when another opens.
    ties = sorted(switches, key=lambda switch: not fused.merge(*switch.ends))
    references = _references(net, joined)
    supplied = {joined[bus] for bus in references}
    fused_to = {node: fused[node] for node in nodes if joined[node] in supplied}
    grid = Grid(
        [branch for branch in branches if branch.ends[0] in fused_to and not _fuses(branch)],
        [tie for tie in ties if tie.ends[0] in fused_to],
        fused_to,
        [bus for bus in inner if bus.key in fused_to],
        references,
        to_earth,
    )
    _number(net, grid)
    _check_circuits(net, grid)
    return grid


def thyristor_susceptance(element: Element, angle_deg: float, base_ohm: float) -> float:
    """Of a capacitor beside a reactor that is fired at this angle, in per unit."""
    angle = radians(angle_deg)
    conducting = (2 * (pi - angle) + sin(2 * angle)) / pi
    return -base_ohm * (conducting / element.number("x_l_ohm") + 1 / element.number("x_cvar_ohm"))


def _check_cells(net: Net) -> None:
    for bus in net.rows("bus"):
        if bus.number("vn_kv") <= 0:
            raise bus.error("vn_kv is not positive")
    for table, columns in _ENDS.items():
        for row in net.in_service(table):
            for column in columns:
                net.bus_of(row, column)
            for column in _NUMBERS.get(table, ()):
                row.number(column)


def _terminals(net: Net) -> Iterator[tuple[Element, str, list[Node]]]:
    """In the order of the circuits of `per_unit`."""

    def two_ended(table: str) -> Iterator[tuple[Element, str, list[Node]]]:
        for row in net.in_service(table):
            yield row, "", [net.bus_of(row, column) for column in _ENDS[table]]

    yield from two_ended("line")
    yield from two_ended("trafo")
    for winding in _WINDINGS:
        for row in net.in_service("trafo3w"):
            bus, star = net.bus_of(row, f"{winding}_bus"), Inner(row, "star").key
            yield row, winding, [bus, star] if winding == "hv" else [star, bus]
    yield from two_ended("impedance")
    for row in net.in_service("xward"):
        yield row, "", [net.bus_of(row), Inner(row, "source").key]


def _open_ends(net: Net, branches: list[Branch]) -> Iterator[Inner]:
    """Move each open end to a bus of its own: the branch still draws its charging current."""
    at_bus = {(str(branch.element), end): branch for branch in branches for end in branch.ends}
    in_service = {str(branch.element) for branch in branches}
    opened: list[tuple[str, Node]] = []
    for code, table in _SWITCHED.items():
        for switch in net.rows("switch"):
            if switch.text("et") == code and not switch.flag("closed", default=True):
                name, bus = f"{table} {switch.number('element'):.0f}", net.bus_of(switch)
                if name in in_service and (name, bus) not in at_bus:
                    raise switch.error(f"{name} does not end at its bus, {bus}")
                opened.append((name, bus))
    out = {bus.index for bus in net.rows("bus") if not bus.in_service}
    opened += [(name, end) for name, end in at_bus if end in out and name.startswith("line")]
    for name, end in opened:
        if branch := at_bus.pop((name, end), None):
            open_end = Inner(branch.element, f"open at bus {end}")
            branch.ends[branch.ends.index(end)] = open_end.key
            yield open_end


def _closed_switches(net: Net) -> Iterator[Branch]:
    ratio = option(net, "switch_rx_ratio")
    for switch in net.rows("switch"):
        if switch.text("et") == "b" and switch.flag("closed", default=True):
            bus, other = net.bus_of(switch), net.bus_of(switch, "element")
            size = max(switch.number("z_ohm", 0), 0) / net.base_ohm(bus)
            series = size * complex(ratio, 1) / hypot(ratio, 1)
            yield Branch(switch, "", [bus, other], Circuit(series))


def _fuses(branch: Branch) -> bool:
    return branch.element.table == "switch" and branch.circuit.series == 0


def _facts(net: Net) -> Iterator[Branch]:
    """Series capacitors at a fixed angle, and the reactors of STATCOMs that hold a voltage."""
    for row in net.in_service("tcsc"):
        if not row.flag("controllable"):
            bus, other = net.bus_of(row, "from_bus"), net.bus_of(row, "to_bus")
            angle = row.number("thyristor_firing_angle_degree")
            susceptance = thyristor_susceptance(row, angle, net.base_ohm(bus))
            yield Branch(row, "", [bus, other], Circuit(-1j / susceptance))
    for row in net.in_service("ssc"):
        if row.flag("controllable"):
            bus = net.bus_of(row)
            series = complex(row.number("r_ohm"), row.number("x_ohm")) / net.base_ohm(bus)
            yield Branch(row, "", [bus, Inner(row, "source").key], Circuit(series))


def _references(net: Net, joined: Any) -> dict[Node, Element]:
    """Of the slacks in an island, the first by its bus's place in the table, as in `runopp`."""
    slacks = [*net.in_service("ext_grid"), *(g for g in net.in_service("gen") if g.flag("slack"))]
    place = {bus: row for row, bus in enumerate(net.buses)}
    first: dict[Node, Element] = {}
    others = []
    for slack in sorted(slacks, key=lambda slack: place[net.bus_of(slack)]):
        bus = net.bus_of(slack)
        if bus in joined and net.bus_of(first.setdefault(joined[bus], slack)) != bus:
            others.append(slack)
    if not first:
        raise InputError(f"{net.path}: it has no ext_grid, and no gen with slack=True, in service")
    net.warn(
        "an island has several slacks. The angle of {} is left free, as in runopp; runpp holds it",
        others,
    )
    return {net.bus_of(slack): slack for slack in first.values()}


def _number(net: Net, grid: Grid) -> None:
    """Inner buses follow the highest index, by their place in pandapower's own case."""
    outer = len(set(grid.fused_to.values())) - len(grid.inner)
    numbers = count(max(net.buses, default=0) + 1 + outer)
    grid.numbers.update({bus: bus for bus in net.buses})
    grid.numbers.update({bus.key: next(numbers) for bus in grid.inner})


def _check_circuits(net: Net, grid: Grid) -> None:
    for branch in grid.branches:
        if not np.isfinite(branch.circuit).all():
            raise branch.element.error("its impedance or its ratio is not a finite number")
        if branch.circuit.series == 0:
            raise branch.element.error("it has zero impedance. Use a closed switch in its place.")
    one_way = (branch.element for branch in grid.branches if not branch.circuit.is_reciprocal)
    net.omit("its series impedance in the reverse direction, which differs", one_way)
