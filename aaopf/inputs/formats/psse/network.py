"""The network as it is built from the records, and its matrices in MATPOWER's columns."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from aaopf.errors import InputError
from aaopf.files.text import loose, some
from aaopf.inputs.formats.casefile import END_SHUNTS, CaseStruct
from aaopf.inputs.formats.psse.records import Document, Record
from aaopf.study import FlowLimit
from aaopf.study.details import CaseDetails

LOAD_BUS, ISOLATED = 1, 4
_LEAST_IMPEDANCE = 1e-5  # p.u.; stands for zero, and drops 0.01% of the voltage at 1,000 MVA
RATINGS = ("RATE_A", "RATE_B", "RATE_C")
_IDS = {"gen": "machid", "branch": "ckt", "dcline": "name"}
_COLUMNS = {
    "bus": "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN",
    "gen": "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN",
    "branch": "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS",
    "dcline": "F_BUS T_BUS BR_STATUS PF PT QF QT VF VT PMIN PMAX QMINF QMAXF QMINT QMAXT "
    "LOSS0 LOSS1",
}


@dataclass
class Bus:
    record: Record
    number: int
    name: str
    kind: int
    base_kv: float
    area: int
    vm: float
    va_deg: float
    v_min: float
    v_max: float
    demand_mva: complex = 0
    loads: dict[str, complex] = field(default_factory=dict)  # the demand's parts, by id
    shunt_mva: complex = 0  # G + jB at 1 p.u.
    fall_mvar: float = 0  # how far switching its shunts can lower B
    rise_mvar: float = 0

    def add_shunt(self, mva: complex, *reach_mvar: float) -> None:
        """One that can be switched to zero, or to any of these values."""
        self.shunt_mva += mva
        self.fall_mvar += mva.imag - min(0, mva.imag, *reach_mvar)
        self.rise_mvar += max(0, mva.imag, *reach_mvar) - mva.imag

    @property
    def live(self) -> bool:
        return self.kind != ISOLATED


class _Row(NamedTuple):
    record: Record
    name: str
    columns: dict[str, float]


class Network:
    def __init__(self, document: Document) -> None:
        self.document = document
        header = document["caseid"][0]
        self.base_mva = header.positive("sbase", 100.0)
        if header.whole("ic", 0):
            document.warnings.append(
                "it is marked as changes to a case, but is read as a whole one"
            )
        self.buses: dict[int, Bus] = {}
        self._rows: dict[str, list[_Row]] = {matrix: [] for matrix in _COLUMNS}
        self._warnings: dict[str, list[str]] = defaultdict(list)
        self._omissions: dict[str, list[str]] = defaultdict(list)
        for record in document["bus"]:
            bus = _bus(record)
            bus.add_shunt(record.pair("gl", "bl"))
            if self.buses.setdefault(bus.number, bus) is not bus:
                raise record.wrong("ibus", "which an earlier bus already has")
        if not self.buses:
            raise InputError(f"{document.path}: it has no bus data")

    def bus(self, record: Record, field: str = "ibus") -> Bus:
        number = abs(record.whole(field))  # a minus sign marks the metered end
        if number not in self.buses:
            raise record.wrong(field, "but the file has no such bus")
        return self.buses[number]

    def add(self, matrix: str, record: Record, name: str, **columns: float) -> None:
        self._rows[matrix].append(_Row(record, name, columns))

    def add_branch(
        self,
        record: Record,
        name: str,
        ends: tuple[Bus, Bus],
        z: complex,
        shunts: tuple[complex, complex] = (0, 0),
        /,
        **columns: float,
    ) -> None:
        """The shunts at its ends are in p.u. They count among their buses' shunts."""
        if columns["BR_STATUS"] and all(bus.live for bus in ends):
            for bus, shunt, end in zip(ends, shunts, ("from", "to"), strict=True):
                bus.shunt_mva += shunt * self.base_mva
                columns |= {f"g_{end}": shunt.real, f"b_{end}": shunt.imag}
        if abs(z) < _LEAST_IMPEDANCE:
            z = _LEAST_IMPEDANCE * 1j
        columns |= {"F_BUS": ends[0].number, "T_BUS": ends[1].number}
        self.add("branch", record, name, BR_R=z.real, BR_X=z.imag, **columns)

    def warn(self, note: str, element: object) -> None:
        """Elements with the same note share one warning, in which they replace the {}."""
        self._warnings[note].append(str(element))

    def omit(self, note: str, element: object) -> None:
        """The same for equipment that changes the flows and is left out."""
        self._omissions[note].append(str(element))

    def case_struct(self) -> CaseStruct:
        tables = self._rows | {"bus": [_bus_row(bus) for bus in self.buses.values()]}
        fields: dict[str, Any] = {"baseMVA": np.array([[self.base_mva]])}
        for matrix, rows in tables.items():
            fields[matrix] = _matrix(rows, _COLUMNS[matrix].split())
            fields[f"{matrix}_name"] = np.array([row.name for row in rows], object).reshape(-1, 1)
        are_units = [row.record.section == "generator" for row in tables["gen"]]
        fields["gen_dispatchable"] = np.array(are_units, float).reshape(-1, 1)
        for matrix, name in _IDS.items():
            ids = [_id(row.record, name) for row in tables[matrix]]
            fields[f"{matrix}_id"] = np.array(ids, object).reshape(-1, 1)
        buses = self.buses.values()
        fields["bus_bs_min"] = np.array([bus.shunt_mva.imag - bus.fall_mvar for bus in buses])
        fields["bus_bs_max"] = np.array([bus.shunt_mva.imag + bus.rise_mvar for bus in buses])
        flow_limit = self._flow_limit()
        fields["bus_evlo"], fields["bus_evhi"] = np.array([*map(_emergency_limits, buses)]).T
        for name in END_SHUNTS:
            fields[f"branch_{name}"] = _matrix(tables["branch"], [name])
        details = CaseDetails(
            loads={bus.number: bus.loads for bus in buses if bus.loads},
            multi_section_lines=dict(map(_multi_section_line, self.document["msline"])),
        )
        return CaseStruct(
            self.document.path,
            fields,
            {matrix: [row.record.line for row in rows] for matrix, rows in tables.items()},
            warnings=self.document.warnings + _sentences(self._warnings),
            omissions=self.document.omissions + _sentences(self._omissions),
            flow_limit=flow_limit,
            details=details,
        )

    def _flow_limit(self) -> FlowLimit:
        """XFRRAT and NXFRAT say whether ratings are currents. A study has one kind for all."""
        header, rated = self.document["caseid"][0], Counter[FlowLimit]()
        for row in self._rows["branch"]:
            if row.columns["BR_STATUS"] and any(row.columns[name] for name in RATINGS):
                column = "xfrrat" if row.record.section == "transformer" else "nxfrat"
                rated["current" if header.number(column) > 0 else "power"] += 1
        kind: FlowLimit = "current" if rated["current"] >= max(rated["power"], 1) else "power"
        if len(rated) > 1:
            self.document.warnings.append(
                f"by XFRRAT and NXFRAT, {rated['current']} ratings are currents and "
                f"{rated['power']} are MVA. All are taken to limit the {kind}, "
                "unless --flow-limit says otherwise"
            )
        return kind


def ratings(record: Record, prefix: str = "") -> dict[str, float]:
    """The first three, by MATPOWER's columns."""
    return {name: record.limit(f"{prefix}rate{k}", 0.0) for k, name in enumerate(RATINGS, 1)}


def _id(record: Record, field: str) -> str:
    """A load's generation is no machine, and has none."""
    return "" if record.section == "load" else record.text(field, "" if field == "name" else "1")


def _bus(record: Record) -> Bus:
    if (number := record.whole("ibus")) <= 0:
        raise record.wrong("ibus", "but must be positive")
    return Bus(
        record,
        number,
        record.text("name"),
        kind=abs(record.code("ide", (-2, 1, 2, 3, 4), 1)),  # -2 is a generator bus at a Q limit
        base_kv=record.number("baskv"),
        area=record.whole("area", 1),
        vm=record.number("vm") or 1.0,
        va_deg=record.number("va"),
        v_min=record.number("nvlo", 0.9),
        v_max=record.number("nvhi") or 1.1,
    )


def _emergency_limits(bus: Bus) -> tuple[float, float]:
    """EVLO and EVHI. Where one is left out, its default is no tighter than the normal limit."""
    if bus.record.section != "bus":  # a star point
        return bus.v_min, bus.v_max
    low = bus.record.number("evlo", min(bus.v_min, 0.9))
    return max(low, 0), bus.record.number("evhi") or max(bus.v_max, 1.1)


def _multi_section_line(record: Record) -> tuple[tuple[int, int, str], list[int]]:
    first, last = (abs(record.whole(end)) for end in ("ibus", "jbus"))
    joints = filter(None, (abs(record.whole(f"dum{k}", 0)) for k in range(1, 10)))
    key = min(first, last), max(first, last), loose(record.text("mslid", "&1"))
    return key, [first, *joints, last]


def _bus_row(bus: Bus) -> _Row:
    columns = {
        "BUS_I": bus.number,
        "BUS_TYPE": bus.kind,
        "PD": bus.demand_mva.real,
        "QD": bus.demand_mva.imag,
        "GS": bus.shunt_mva.real,
        "BS": bus.shunt_mva.imag,
        "BUS_AREA": bus.area,
        "VM": bus.vm,
        "VA": bus.va_deg,
        "BASE_KV": bus.base_kv,
        "VMAX": bus.v_max,
        "VMIN": bus.v_min,
    }
    return _Row(bus.record, bus.name, columns)


def _matrix(rows: list[_Row], names: list[str]) -> Any:
    values = [[row.columns.get(name, 0) for name in names] for row in rows]
    return np.array(values, float).reshape(-1, len(names))


def _sentences(notes: dict[str, list[str]]) -> list[str]:
    return [note.format(some(list(dict.fromkeys(elements)))) for note, elements in notes.items()]
