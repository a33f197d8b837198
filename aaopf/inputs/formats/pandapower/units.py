"""Everything that feeds or draws power: loads as demand, and the rest as generator rows."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from math import acos, inf, tan

from aaopf.errors import InputError
from aaopf.inputs.formats.pandapower.frames import Element, Net, listed
from aaopf.inputs.formats.pandapower.grid import Grid, Inner, Node, thyristor_susceptance

Range = tuple[float, float]
LOADS = ("load", "asymmetric_load")
CONSUMERS = (*LOADS, "storage", "motor", "ward", "xward")  # their power counts as drawn
FLEXIBLE = ("sgen", "load", "storage")
_ALWAYS_FIXED = ("motor", "ward", "xward", "asymmetric_sgen")
_LIMITS = ("min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar")
_UNLIMITED = (-inf, inf)
# MATPOWER ties Q to P where PMIN < 0 and PMAX = 0, and pandapower does not. This PMAX says so.
_NOT_QUITE_ZERO_MW = 1e-10
_FUELS = {
    "wind": r"wind(park|farm|turbine|power)?|wp|wt|wka|wea",
    "solar": r"solar(park|farm)?|photovoltaics?|pv",
}
_SAYS_NO_FUEL = ("", "wye", "delta", "sgen", "static", "sync", "async")


@dataclass(frozen=True)
class Unit:
    """A generator row, in MW and MVAr fed into the network."""

    element: Element
    node: Node
    start: complex
    p_range: Range
    q_range: Range
    holds: tuple[Node, float] | None = None  # a bus, and the voltage at which it is kept
    is_dispatchable: bool = True
    part: str = ""

    @property
    def fuel(self) -> str:
        """Wind or solar by the type, or by the name where the type says nothing."""
        if not self.element.table.endswith("gen"):
            return ""
        text = self.element.text("type")
        if text.lower() in _SAYS_NO_FUEL:
            text = self.element.text("name")
            if self.element.table == "gen":  # there, PV is as likely the kind of bus
                text = text.lower().replace("pv", "")
        words = re.findall(r"[^\W\d_]+", text.lower())
        matches = (
            fuel for word in words for fuel, names in _FUELS.items() if re.fullmatch(names, word)
        )
        return next(matches, "")


def is_controllable(element: Element) -> bool:
    if element.table in FLEXIBLE:
        return element.flag("controllable")
    return element.table in ("ext_grid", "gen")


def injection(element: Element) -> complex:
    """The set point, in MW and MVAr fed into the network."""
    number = element.number
    if element.table == "motor":
        p = number("pn_mech_mw") * number("loading_percent") / number("efficiency_percent")
        if not 0 < number("cos_phi") <= 1:
            raise element.error("cos_phi must be above 0, and at most 1")
        power = complex(p, p * tan(acos(number("cos_phi"))))
    elif element.table.endswith("ward"):
        power = complex(number("ps_mw"), number("qs_mvar"))
    elif element.table.startswith("asymmetric"):
        power = sum(complex(number(f"p_{k}_mw"), number(f"q_{k}_mvar")) for k in "abc")
    elif element.table == "ext_grid":
        power = 0
    elif is_controllable(element) and element.flag("controllable", default=True):
        power = complex(number("p_mw", 0), number("q_mvar", 0))  # only a start
    else:
        power = complex(number("p_mw"), 0 if element.table == "gen" else number("q_mvar"))
    return power * number("scaling", 1) * (-1 if element.table in CONSUMERS else 1)


def demand(net: Net, grid: Grid) -> dict[Node, complex]:
    """By bus. Where no power reaches, a controllable load counts too, as load that is left out."""
    drawn: dict[Node, complex] = defaultdict(complex)
    for load in net.in_service(*LOADS):
        if not (is_controllable(load) and net.bus_of(load) in grid):
            drawn[net.bus_of(load)] -= injection(load)
    return drawn


def units_of(net: Net, grid: Grid) -> list[Unit]:
    """In the order of their rows: those of pandapower's own OPF, then fixed ones, then spares."""

    def energised(*tables: str) -> list[Element]:
        return [row for row in net.in_service(*tables) if net.bus_of(row) in grid]

    controllable = [row for row in energised("ext_grid", "gen", *FLEXIBLE) if is_controllable(row)]
    _require_limits(net, controllable)
    fixed = [
        row for row in energised("sgen", "storage", *_ALWAYS_FIXED) if not is_controllable(row)
    ]
    return [
        *(_controllable(net, row) for row in controllable),
        *map(_xward_source, energised("xward")),
        *(_fixed(net, row) for row in fixed),
        *(_svc(net, row) for row in energised("svc") if row.flag("controllable")),
        *(_statcom(net, row) for row in energised("ssc") if row.flag("controllable")),
        *_spares(net, grid),
    ]


def _missing_limits(element: Element) -> list[str]:
    needs_limits = is_controllable(element) and element.table != "ext_grid"
    return [column for column in _LIMITS if needs_limits and column not in element.cells]


def _require_limits(net: Net, elements: list[Element]) -> None:
    lacking: dict[str, list[Element]] = defaultdict(list)
    for element in filter(_missing_limits, elements):
        lacking[element.table].append(element)
    causes = [
        f"`{table}` has no column {', '.join(_missing_limits(rows[0]))}, for {listed(rows)}"
        for table, rows in lacking.items()
    ]
    if causes:
        raise InputError(
            f"{net.path}: an OPF needs the limits of what it dispatches, but {'; '.join(causes)}. "
            "Add the columns; an empty cell means no limit."
        )


def _controllable(net: Net, element: Element) -> Unit:
    bus, start, holds = net.bus_of(element), injection(element), None
    p, q = element.limits("p_mw", *_UNLIMITED), element.limits("q_mvar", *_UNLIMITED)
    if element.table in CONSUMERS:
        p, q = (-p[1], -p[0]), (-q[1], -q[0])
    if not element.flag("controllable", default=element.table == "gen"):
        holds = bus, element.number("vm_pu")
        if element.table == "gen":
            p = start.real, start.real
    if p[0] < 0 == p[1] and q != (0, 0):
        p = p[0], _NOT_QUITE_ZERO_MW
    return Unit(element, bus, start, p, q, holds)


def _fixed(net: Net, element: Element) -> Unit:
    power = injection(element)
    p, q = (power.real, power.real), (power.imag, power.imag)
    return Unit(element, net.bus_of(element), power, p, q, is_dispatchable=False)


def _compensator(element: Element, node: Node, q_range: Range, holds: tuple[Node, float]) -> Unit:
    part = "source" if isinstance(node, str) else ""
    return Unit(element, node, 0, (0, 0), q_range, holds, is_dispatchable=False, part=part)


def _xward_source(element: Element) -> Unit:
    source = Inner(element, "source").key
    return _compensator(element, source, _UNLIMITED, (source, element.number("vm_pu")))


def _statcom(net: Net, element: Element) -> Unit:
    holds = net.bus_of(element), element.number("set_vm_pu")
    return _compensator(element, Inner(element, "source").key, _UNLIMITED, holds)


def _svc(net: Net, element: Element) -> Unit:
    bus, vm = net.bus_of(element), element.number("set_vm_pu")
    angles = element.number("min_angle_degree", 90), element.number("max_angle_degree", 180)
    low, high = sorted(
        thyristor_susceptance(element, angle, net.base_ohm(bus)) * vm**2 * net.base_mva
        for angle in angles
    )
    return _compensator(element, bus, (low, high), (bus, vm))


def _spares(net: Net, grid: Grid) -> Iterator[Unit]:
    """Units out of service that a source or a commitment could call on, if their data is whole."""
    for element in (*net.rows("gen"), *net.rows("sgen")):
        try:
            if not (element.in_service or _missing_limits(element)) and net.bus_of(element) in grid:
                yield (_controllable if is_controllable(element) else _fixed)(net, element)
        except InputError:
            continue
