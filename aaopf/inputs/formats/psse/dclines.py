"""Two-terminal DC lines, held at their schedules. Quantities are in kV, kA, ohms and MW.

The converter equations are those of a six-pulse bridge, as in Kundur, Power System Stability and
Control, chapter 10.
"""

from dataclasses import dataclass
from math import acos, cos, pi, radians, sin, sqrt

from aaopf.files.text import quoted
from aaopf.inputs.formats.psse.equipment import q_per_p
from aaopf.inputs.formats.psse.network import Bus, Network
from aaopf.inputs.formats.psse.records import Record

_BLOCKED, _POWER, _CURRENT = 0, 1, 2  # values of MDC
_HOLDS_VOLTAGE, _HOLDS_POWER = 1, 2  # values of a VSC's TYPE
_FIXED_POWER_FACTOR = 2  # a value of its MODE
_BRIDGE = 3 * sqrt(2) / pi  # no-load DC voltage over AC line voltage
_KILO = 1000.0
_TAP_RANGE = 0.51, 1.5  # PSS/E's defaults
_REACHED = 0.995  # of the scheduled voltage; a solved file's numbers are rounded
_NO_LIMIT = 9999.0


@dataclass(frozen=True)
class _Terminal:
    """What a converter feeds into its AC bus."""

    bus: Bus
    p: float = 0.0
    q_min: float = 0.0
    q_max: float = 0.0


def add_dc_lines(network: Network) -> None:
    for record in network.document["twotermdc"]:
        ends = network.bus(record, "ipr"), network.bus(record, "ipi")
        on = record.code("mdc", (_BLOCKED, _POWER, _CURRENT), _BLOCKED) != _BLOCKED
        terminals = _line_commutated(network, record, *ends) if on else map(_Terminal, ends)
        _add(network, record, on, *terminals)
        if on and (record.number("xcapr") or record.number("xcapi")):
            note = "the Q of DC line {} is that of converters without their series capacitors"
            network.warn(note, quoted(record.text("name")))
    for record in network.document["vscdc"]:
        ends = network.bus(record, "ibus1"), network.bus(record, "ibus2")
        on = vsc_is_on(record)
        _add(network, record, on, *(_voltage_source(record, *ends) if on else map(_Terminal, ends)))


def vsc_is_on(record: Record) -> bool:
    return all(record.whole(field, 1) for field in ("mdc", "type1", "type2"))


def _add(network: Network, record: Record, on: bool, *terminals: _Terminal) -> None:
    sending, receiving = sorted(terminals, key=lambda terminal: terminal.p)
    network.add(
        "dcline",
        record,
        record.text("name"),
        F_BUS=sending.bus.number,
        T_BUS=receiving.bus.number,
        BR_STATUS=on,
        **dict.fromkeys(("PF", "PMIN", "PMAX"), -sending.p),
        PT=receiving.p,
        LOSS0=-sending.p - receiving.p,
        QF=(sending.q_min + sending.q_max) / 2,
        QT=(receiving.q_min + receiving.q_max) / 2,
        VF=sending.bus.vm,
        VT=receiving.bus.vm,
        QMINF=sending.q_min,
        QMAXF=sending.q_max,
        QMINT=receiving.q_min,
        QMAXT=receiving.q_max,
    )


def _line_commutated(
    network: Network, record: Record, rectifier: Bus, inverter: Bus
) -> list[_Terminal]:
    demand, resistance = record.number("setvl", None), record.number("rdc", None)
    if not demand:
        return [_Terminal(rectifier), _Terminal(inverter)]
    # Each of these bounds the inverter's DC voltage by a straight line in the current. The
    # scheduled voltage holds at RCOMP ohms from the inverter, if both converters can reach it.
    schedule = record.positive("vschd"), record.number("rcomp")
    highest, slope = _ceiling(record, "r", rectifier)
    rectified, inverted = (highest, slope + resistance), _ceiling(record, "i", inverter)
    by_power = record.whole("mdc") == _POWER

    def operating(line: tuple[float, float], order: float, by_power: bool) -> tuple[float, float]:
        """The inverter's voltage, and the current. A positive power is the rectifier's."""
        beyond = (resistance if order > 0 else 0) - line[1]
        current = _current(record, abs(order), line[0], beyond) if by_power else abs(order) / _KILO
        return line[0] - line[1] * current, current

    def within_reach(order: float, by_power: bool) -> tuple[float, float]:
        point = min(operating(line, order, by_power) for line in (schedule, inverted))
        if operating(rectified, order, by_power) < point:  # the inverter holds a lower order
            order *= 1 - record.number("delti")
            point = min(
                operating(line, order, by_power) for line in (schedule, inverted, rectified)
            )
        return point

    received, current = operating(schedule, demand, by_power)
    if min(high - slope * current for high, slope in (rectified, inverted)) < _REACHED * received:
        received, current = within_reach(demand, by_power)
        if by_power and received < record.number("vcmod"):  # it then holds the scheduled current
            received, current = within_reach(demand / schedule[0] * _KILO, by_power=False)
        note = "the taps of DC line {} cannot reach VSCHD, so it runs at a lower DC voltage"
        network.warn(note, f"{quoted(record.text('name'))} ({received:.4g} kV)")
    return [
        _bridges(record, "r", rectifier, received + resistance * current, current),
        _bridges(record, "i", inverter, received, current),
    ]


def _no_load(record: Record, end: str, bus: Bus) -> tuple[float, float, float]:
    """A bridge's no-load DC voltage: the least that its taps give, at TAP, and the most."""
    tap = record.positive(f"tap{end}", 1.0)
    most = max(tap, record.number(f"tmx{end}") or _TAP_RANGE[1])
    least = min(tap, abs(record.number(f"tmn{end}")) or _TAP_RANGE[0])
    voltage = _BRIDGE * bus.vm * record.positive(f"ebas{end}") * record.positive(f"tr{end}", 1.0)
    return voltage / most, voltage / tap, voltage / least


def _ceiling(record: Record, end: str, bus: Bus) -> tuple[float, float]:
    """A converter's highest DC voltage at no current, and the ohms by which that falls."""
    count, sign = record.positive(f"nb{end}"), 1 if end == "r" else -1
    highest = _no_load(record, end, bus)[2] * cos(radians(record.number(f"anmn{end}", None)))
    ohms = 3 / pi * abs(record.number(f"xc{end}")) + sign * 2 * record.number(f"rc{end}")
    return count * highest, count * ohms


def _current(record: Record, power: float, voltage: float, resistance: float) -> float:
    """Solve power = (voltage + resistance * current) * current."""
    discriminant = voltage**2 + 4 * resistance * power
    if discriminant < 0:
        raise record.error(f"the line cannot carry {abs(power):g} MW at {voltage:g} kV")
    return 2 * power / (voltage + sqrt(discriminant))


def _bridges(record: Record, end: str, bus: Bus, dc_voltage: float, current: float) -> _Terminal:
    """The rectifier (r) or the inverter (i). Both draw Q."""
    count, sign = record.positive(f"nb{end}"), 1 if end == "r" else -1
    # The DC voltage of one bridge before its resistive drop, and what commutation takes off it.
    voltage = dc_voltage / count + sign * 2 * record.number(f"rc{end}") * current
    drop = 3 / pi * abs(record.number(f"xc{end}")) * current
    if voltage <= 0:
        raise record.error("its schedule leaves a converter with no DC voltage")
    cosines = (max(min((voltage + drop) / each, 1), -1) for each in _no_load(record, end, bus))
    lowest, given, _ = map(acos, cosines)
    # In a file that is not solved, the taps have yet to bring the angle within its limits.
    least, most = (radians(record.number(f"{limit}{end}", None)) for limit in ("anmn", "anmx"))
    angle = max(min(given, most), least, lowest)
    if not 0 <= angle < pi / 2:
        raise record.error("its schedule needs a firing angle outside 0 to 90 degrees")
    after = acos(cos(angle) * (voltage - drop) / (voltage + drop))  # when commutation ends
    q_over_p = sin(angle) / cos(angle)
    if drop:
        overlap = 2 * (after - angle) + sin(2 * angle) - sin(2 * after)
        q_over_p = overlap / (cos(2 * angle) - cos(2 * after))
    power = count * voltage * current
    return _Terminal(bus, -sign * power, -q_over_p * power, -q_over_p * power)


def _voltage_source(record: Record, *ends: Bus) -> list[_Terminal]:
    roles = {record.whole(f"type{end}"): (end, bus) for end, bus in zip("12", ends, strict=True)}
    if set(roles) != {_HOLDS_VOLTAGE, _HOLDS_POWER}:
        raise record.error("one converter must hold the voltage (TYPE 1) and one the power (2)")
    (held, held_bus), (free, free_bus) = roles[_HOLDS_POWER], roles[_HOLDS_VOLTAGE]
    fed, voltage = record.number(f"dcset{held}", None), record.positive(f"dcset{free}")
    resistance = record.number("rdc", None)
    # The current towards the converter that holds the power covers that converter's loss too.
    current = 0.0
    for _ in range(10):  # the loss is a few percent, so each round gains two digits
        current = _current(record, fed + _loss(record, held, current), voltage, -resistance)
    drawn = voltage * current + _loss(record, free, current)
    return [_converter(record, held, held_bus, fed), _converter(record, free, free_bus, -drawn)]


def _loss(record: Record, end: str, current: float) -> float:
    loss_kw = record.number(f"aloss{end}") + record.number(f"bloss{end}") * abs(current) * _KILO
    return max(loss_kw, record.number(f"minloss{end}")) / _KILO


def _converter(record: Record, end: str, bus: Bus, p: float) -> _Terminal:
    if record.code(f"mode{end}", (1, 2), 1) == _FIXED_POWER_FACTOR:
        q = p * q_per_p(record, f"acset{end}")
        return _Terminal(bus, p, q, q)
    q_min, q_max = record.number(f"minq{end}", -_NO_LIMIT), record.number(f"maxq{end}", _NO_LIMIT)
    if rating := record.number(f"smax{end}"):
        room = sqrt(max(rating**2 - p**2, 0))
        q_min, q_max = (max(-room, min(q, room)) for q in (q_min, q_max))
    return _Terminal(bus, p, q_min, q_max)
