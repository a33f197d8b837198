"""Generators, loads, shunts, lines and switches."""

from collections.abc import Iterator
from math import acos, copysign, tan

from aaopf.files.text import loose
from aaopf.inputs.formats.psse.network import LOAD_BUS, Bus, Network, ratings
from aaopf.inputs.formats.psse.records import Record

_NO_LIMIT = 9999.0  # PSS/E's default for a generator's limits
# MATPOWER takes PMIN < 0 = PMAX for a load with a fixed power factor, which no machine here is.
_JUST_ABOVE_ZERO_MW = 1e-9
_POWER_FACTOR_MODES, _FIXED_POWER_FACTOR = (2, 3), 3  # values of WMOD
_SHUNT_BLOCKS = 8
_LOCKED = 0  # a switched shunt's MODSW
_SWITCH_REACTANCE = 1e-4  # PSS/E's default


def add_generators(network: Network) -> None:
    seen = set()
    for row, record in enumerate(network.document["generator"], 1):
        bus = network.bus(record)
        name = f"{bus.number} unit {record.text('machid', '1')}"
        p_min, p_max = record.limit("pb", -_NO_LIMIT), record.limit("pt", _NO_LIMIT)
        q_min, q_max = _reactive_limits(record)
        if record.in_service and bus.live:
            if bus.kind == LOAD_BUS:
                network.warn("generator {} runs, though PSS/E would idle it at a load bus", row)
            if p_min <= -_NO_LIMIT:
                network.warn("generator {} has no lower limit PB, so it may draw power", row)
            if record.whole("wmod", 0) in _POWER_FACTOR_MODES:
                network.warn("generator {} has fixed Q limits in place of its power factor", row)
            if name in seen:
                network.warn("generator {} repeats an earlier bus and ID; both are kept", row)
            seen.add(name)
        network.add(
            "gen",
            record,
            name,
            GEN_BUS=bus.number,
            PG=record.number("pg"),
            QG=record.number("qg"),
            QMAX=q_max,
            QMIN=q_min,
            VG=record.number("vs", 1.0),
            MBASE=record.number("mbase", network.base_mva),
            GEN_STATUS=record.in_service,
            PMAX=_JUST_ABOVE_ZERO_MW if p_min < 0 == p_max else p_max,
            PMIN=p_min,
        )


def _reactive_limits(record: Record) -> tuple[float, float]:
    """PSS/E writes out the limits that follow from a power factor. Other programs may not."""
    q_min, q_max = record.limit("qb", -_NO_LIMIT), record.limit("qt", _NO_LIMIT)
    mode = record.whole("wmod", 0)
    if mode not in _POWER_FACTOR_MODES or q_max < _NO_LIMIT:
        return q_min, q_max
    q = record.number("pg") * q_per_p(record, "wpf")
    return (q, q) if mode == _FIXED_POWER_FACTOR else (-abs(q), abs(q))


def q_per_p(record: Record, power_factor: str) -> float:
    """Q has the sign of P at a positive power factor."""
    value = record.number(power_factor, 1.0)
    if not 0 < abs(value) <= 1:
        raise record.wrong(power_factor, "which is not a power factor")
    return copysign(tan(acos(abs(value))), value)


def add_loads(network: Network) -> None:
    for record in network.document["load"]:
        bus = network.bus(record)
        name = loose(record.text("loadid", "1"))
        bus.loads.setdefault(name, 0)
        if not record.in_service:
            continue
        # YQ is a susceptance: it is negative where the load draws Q.
        current, admittance = record.pair("ip", "iq"), record.pair("yp", "yq").conjugate()
        mva = record.pair("pl", "ql") + current * bus.vm + admittance * bus.vm**2
        bus.demand_mva += mva
        bus.loads[name] += mva
        if (current or admittance) and bus.live:
            note = "the load at bus {} depends on voltage; it is held as at the file's voltage"
            network.warn(note, bus.number)
        if record.whole("dgenm", 0) and (output := record.pair("dgenp", "dgenq")):
            _add_distributed_generation(network, record, bus, output)


def _add_distributed_generation(network: Network, load: Record, bus: Bus, output: complex) -> None:
    """It stays apart from the load, so that a range on the load does not vary or erase it."""
    network.add(
        "gen",
        load,
        f"{bus.number} load {load.text('loadid', '1')} generation",
        GEN_BUS=bus.number,
        GEN_STATUS=1,
        VG=bus.vm,
        MBASE=network.base_mva,
        **dict.fromkeys(("PG", "PMIN", "PMAX"), output.real),
        **dict.fromkeys(("QG", "QMIN", "QMAX"), output.imag),
    )


def add_shunts(network: Network) -> None:
    for record in network.document["fixshunt"]:
        network.bus(record).add_shunt(record.in_service * record.pair("gl", "bl"))
    for record in network.document["swshunt"]:
        bus, initial = network.bus(record), record.number("binit")
        if record.in_service and record.whole("modsw", 1) == _LOCKED:
            bus.shunt_mva += initial * 1j
        elif record.in_service:
            blocks = list(_blocks_mvar(record))
            reactors, capacitors = (sum(side(b, 0) for b in blocks) for side in (min, max))
            bus.add_shunt(initial * 1j, reactors, capacitors)


def _blocks_mvar(shunt: Record) -> Iterator[float]:
    """Each block in service with all its steps on. The first empty one ends the list."""
    for block in range(1, _SHUNT_BLOCKS + 1):
        if not (mvar := shunt.number(f"n{block}") * shunt.number(f"b{block}")):
            return
        if shunt.number(f"s{block}", 1):
            yield mvar


def add_lines(network: Network) -> None:
    for record in network.document["acline"]:
        ends = network.bus(record), network.bus(record, "jbus")
        network.add_branch(
            record,
            branch_name(record, *ends),
            ends,
            complex(record.number("rpu"), record.number("xpu", None)),
            (record.pair("gi", "bi"), record.pair("gj", "bj")),
            BR_B=record.number("bpu"),
            BR_STATUS=record.in_service,
            **ratings(record),
        )


def add_switches(network: Network) -> None:
    for record in network.document["sysswd"]:
        ends = network.bus(record), network.bus(record, "jbus")
        network.add_branch(
            record,
            branch_name(record, *ends),
            ends,
            record.number("xpu", _SWITCH_REACTANCE) * 1j,
            BR_STATUS=is_closed(record),
            **ratings(record),
        )


def is_closed(switch: Record) -> bool:
    return bool(switch.code("stat", (0, 1, 2), 1))  # 2 is stuck closed


def branch_name(record: Record, *ends: Bus) -> str:
    buses = "-".join(str(bus.number) for bus in ends)
    return record.text("name", f"{buses} circuit {record.text('ckt', '1')}")
