"""Transformers of two and three windings, in all of PSS/E's units.

PSS/E puts the impedance between two ideal transformers, t1:1 and 1:t2, whose ratios are in per unit
of the bus voltages. The magnetising admittance stands at the first bus.
"""

from collections import defaultdict
from dataclasses import dataclass, replace
from itertools import count, pairwise
from math import sqrt

import numpy as np

from aaopf.inputs.formats.psse.equipment import branch_name
from aaopf.inputs.formats.psse.network import ISOLATED, LOAD_BUS, Bus, Network, ratings
from aaopf.inputs.formats.psse.records import Record

Tables = dict[int, list[tuple[float, complex]]]

_WATTS_PER_MW = 1e6
_ROUNDING = 1.001  # a loss may pass its magnitude by this factor, as files round both
_WINDINGS_IN_SERVICE = {0: "", 1: "123", 2: "13", 3: "12", 4: "23"}  # by STAT
_PHASE_CONTROLS = (3, 5)  # values of COD
_LARGEST_RATIO = 2.0  # a correction table that reaches past this, or to zero, lists angles
_STAR_VOLTAGES = 0.5, 1.5  # a star point is no real bus, so its limits must never bind


@dataclass(frozen=True)
class _Winding:
    number: str
    bus: Bus
    ratio: float
    shift_deg: float
    ratings: dict[str, float]
    correction: complex  # factor on the impedance


def add_transformers(network: Network) -> None:
    tables = _correction_tables(network.document["impcor"])
    records = network.document["transformer"]
    for record in records:
        if not record.whole("kbus", 0):
            _add_two_windings(network, record, tables)
    star_numbers = count(10 ** len(str(max(network.buses))) + 1)  # as MATPOWER numbers them
    stars = [
        _add_three_windings(network, record, tables, next(star_numbers))
        for record in records
        if record.whole("kbus", 0)
    ]
    network.buses |= {star.number: star for star in stars}


def _add_two_windings(network: Network, record: Record, tables: Tables) -> None:
    first = _winding(network, record, "1", "ibus", tables)
    second = network.bus(record, "jbus")
    second_ratio = _ratio(record, "2", second)
    is_on = record.in_service and second.live
    magnetising = _magnetising_mva(record, first.bus, network.base_mva) if is_on else 0
    # MATPOWER's branch has one ratio, so the impedance moves through the second.
    network.add_branch(
        record,
        branch_name(record, first.bus, second),
        (first.bus, second),
        _impedance(record, "1_2", network.base_mva) * first.correction * second_ratio**2,
        (magnetising / network.base_mva, 0),
        TAP=first.ratio / second_ratio,
        SHIFT=first.shift_deg,
        **first.ratings,
        BR_STATUS=record.in_service,
    )


def _add_three_windings(network: Network, record: Record, tables: Tables, number: int) -> Bus:
    """Add a branch from each winding's bus to a star point, and return that."""
    windings = [
        _winding(network, record, winding, bus, tables)
        for winding, bus in zip("123", ("ibus", "jbus", "kbus"), strict=True)
    ]
    name = branch_name(record, *(winding.bus for winding in windings))
    closed = _WINDINGS_IN_SERVICE[record.code("stat", _WINDINGS_IN_SERVICE, 1)]
    live = [winding for winding in windings if winding.number in closed and winding.bus.live]
    is_on = windings[0] in live
    magnetising = _magnetising_mva(record, windings[0].bus, network.base_mva) if is_on else 0
    if record.whole("zcod", 0) and any(winding.correction != 1 for winding in live):
        network.omit("the bus-to-bus impedance correction (ZCOD 1) of transformer {}", name)
        windings = [replace(winding, correction=1) for winding in windings]
    star = _star_point(record, number, name, live)
    z12, z23, z31 = (_impedance(record, pair, network.base_mva) for pair in ("1_2", "2_3", "3_1"))
    for winding, opposite in zip(windings, (z23, z31, z12), strict=True):
        network.add_branch(
            record,
            f"{name} winding {winding.number}",
            (winding.bus, star),
            ((z12 + z23 + z31) / 2 - opposite) * winding.correction,
            (magnetising / network.base_mva if winding.number == "1" else 0, 0),
            TAP=winding.ratio,
            SHIFT=winding.shift_deg,
            **winding.ratings,
            BR_STATUS=winding.number in closed,
        )
    return star


def _star_point(record: Record, number: int, name: str, live: list[_Winding]) -> Bus:
    vm, va_deg = record.number("vmstar") or 1.0, record.number("anstar")
    if live and (vm, va_deg) == (1, 0):  # never solved, so start from a winding's voltage
        vm, va_deg = live[0].bus.vm / live[0].ratio, live[0].bus.va_deg - live[0].shift_deg
    kind, area = (LOAD_BUS, live[0].bus.area) if live else (ISOLATED, 1)
    return Bus(record, number, f"{name} star point", kind, 0.0, area, vm, va_deg, *_STAR_VOLTAGES)


def _winding(network: Network, record: Record, number: str, field: str, tables: Tables) -> _Winding:
    bus = network.bus(record, field)
    ratio, shift_deg = _ratio(record, number, bus), record.number(f"ang{number}")
    correction = 1 + 0j
    if (table := record.whole(f"tab{number}", 0)) in tables:
        steps, factors = zip(*tables[table], strict=True)
        shifts_phase = abs(record.whole(f"cod{number}", 0)) in _PHASE_CONTROLS
        by_angle = shifts_phase or steps[0] <= 0 or steps[-1] > _LARGEST_RATIO
        correction = complex(np.interp(shift_deg if by_angle else ratio, steps, factors))
    elif table:
        network.warn("impedance correction table {} is named but not given; its factor is 1", table)
    return _Winding(number, bus, ratio, shift_deg, ratings(record, f"wdg{number}"), correction)


def _ratio(record: Record, winding: str, bus: Bus) -> float:
    """The winding's voltage in per unit of its bus's."""
    field = f"windv{winding}"
    units = record.code("cw", (1, 2, 3), 1)
    # MATPOWER writes a zero for the nominal ratio of a phase shifter.
    voltage = record.positive(field) if record.number(field) else None
    if units == 2 and voltage:
        return voltage / _base_kv(record, bus)
    return (voltage or 1.0) * (_nominal_ratio(record, winding, bus) if units == 3 else 1.0)


def _nominal_ratio(record: Record, winding: str, bus: Bus) -> float:
    field = f"nomv{winding}"
    return record.positive(field) / _base_kv(record, bus) if record.number(field) else 1.0


def _base_kv(record: Record, bus: Bus) -> float:
    if bus.base_kv <= 0:
        raise record.error(f"it gives a voltage in kV, but bus {bus.number} has no base voltage")
    return bus.base_kv


def _impedance(record: Record, pair: str, base_mva: float) -> complex:
    """The impedance between two windings, on the system's MVA base."""
    r, x = record.number(f"r{pair}"), record.number(f"x{pair}", None)
    if (units := record.code("cz", (1, 2, 3), 1)) == 1:
        return complex(r, x)
    own_mva = record.positive(f"sbase{pair}", base_mva)
    if units == 3:  # load loss in watts, and the impedance's magnitude
        r /= _WATTS_PER_MW * own_mva
        x = _quadrature(record, f"x{pair}", r)
    return complex(r, x) * base_mva / own_mva


def _magnetising_mva(record: Record, bus: Bus, base_mva: float) -> complex:
    if record.code("cm", (1, 2), 1) == 1:
        return record.pair("mag1", "mag2") * base_mva
    # No-load loss in watts and exciting current, both at the winding's nominal voltage.
    own_mva = record.positive("sbase1_2", base_mva)
    g = record.number("mag1") / (_WATTS_PER_MW * own_mva)
    b = -abs(_quadrature(record, "mag2", g)) if record.number("mag2") else 0.0
    return complex(g, b) * own_mva / _nominal_ratio(record, "1", bus) ** 2


def _quadrature(record: Record, field: str, real: float) -> float:
    """The imaginary part of a value whose magnitude stands in the field."""
    magnitude = record.number(field)
    if abs(real) > abs(magnitude) * _ROUNDING:
        raise record.wrong(field, f"which is less than the {real:g} p.u. that its loss implies")
    return float(np.copysign(sqrt(max(magnitude**2 - real**2, 0)), magnitude))


def _correction_tables(points: list[Record]) -> Tables:
    records = defaultdict(list)
    for point in points:
        if point.number("tap") or point.number("refact"):  # zeros end a table
            records[point.whole("itable")].append(point)
    for table in records.values():
        for earlier, later in pairwise(table):
            if later.number("tap") < earlier.number("tap"):
                raise later.wrong("tap", "but a table's steps must rise")
    return {
        number: [
            (point.number("tap"), complex(point.positive("refact"), point.number("imfact")))
            for point in table
        ]
        for number, table in records.items()
    }
