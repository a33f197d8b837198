"""Put the limits of opf.py into an operator's words and units."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import degrees, isclose, isnan, pi
from typing import Any, NamedTuple

import numpy as np
from pyomo.environ import value

from aaopf.dispatch.opf import Opf
from aaopf.interface import table
from aaopf.solvers.canonical import Reading
from aaopf.study.blocks import Ints

_COSTS = (table.PIECEWISE_COST, table.STORAGE_GIVEN, table.STORAGE_DEVIATION)
# These define a cost or a share, so to name them explains nothing.
DEFINITIONS = (*_COSTS, table.CURTAILMENT, table.P_SOURCE, table.SHED_SHARE)
_OF_BRANCHES = (table.FLOW_SQUARED, table.P_FLOW, table.ANGLE_EXCESS)
_OF_DC_LINES = (table.DC_FLOW, table.DC_REACTIVE)
IN_MW = (table.PG, table.P_MISMATCH, table.DC_FLOW, table.P_RESPONSE, table.STORAGE_P, table.P_FLOW)
IN_MVAR = (
    *(table.QG, table.Q_MISMATCH, table.DC_REACTIVE),
    *(table.SOURCE_UNIT_QG, table.STORAGE_Q, table.CURVE_EXCESS),
)


class Limited(NamedTuple):
    """What a row or a bound limits. `name` is an entry of the interface, or else empty."""

    name: str
    key: Any
    component: Any
    row: int | None


@dataclass(frozen=True)
class Limit:
    limit: str
    place: str  # the buses of a branch or a DC line, with the case's names for them

    def __str__(self) -> str:
        return placed(self.limit, self.place)


@dataclass(frozen=True)
class Violation:
    limit: str
    reached: float
    allowed: float
    unit: str
    place: str = ""

    @property
    def subject(self) -> str:
        """The same for both ends of a branch."""
        return self.limit.removesuffix(" (from end)").removesuffix(" (to end)")

    def __str__(self) -> str:
        excess = abs(self.reached - self.allowed)
        if self.limit.endswith(("shortfall", "surplus")):
            return f"{self.limit} of {excess:.4g} {self.unit}"
        allowed = f"{self.allowed:.6g} {self.unit}".rstrip()
        failure = f"{self.limit} of {allowed} fails by {excess:.3g}: it reaches {self.reached:.6g}"
        return placed(failure, self.place)


@dataclass(frozen=True)
class Switch:
    """A limit that binds in some scenarios and not in others."""

    limit: str
    binds_at_centre: bool
    share: float  # of the solved scenarios, in which it binds
    scenario: int  # the first that differs from the centre
    place: str


def switching_limits(opf: Opf, binding: Sequence[Ints | None]) -> list[Switch]:
    """`binding` is each scenario's binding limits, as in `Point`, with the centre's first."""
    solved = {k: limits for k, limits in enumerate(binding) if limits is not None}
    limits, places = np.unique(np.concatenate([*solved.values()]), return_inverse=True)
    binds = np.zeros((len(solved), len(limits)), bool)
    binds[np.repeat(np.arange(len(solved)), [*map(len, solved.values())]), places] = True
    switching, numbers = np.flatnonzero(~binds.all(axis=0)), list(solved)
    names, switches, program = LimitNames(opf), [], opf.program
    is_lifted = np.isinf(program.row_lower) & np.isinf(program.row_upper)
    is_absent = np.append(is_lifted, program.lower == program.upper)
    for limit, where in zip(limits[switching].tolist(), binds[:, switching].T, strict=True):
        if is_absent[abs(limit)]:  # it holds at the forecast alone, as a reserve requirement does
            continue
        what, scenario = names.limited(limit), numbers[(where != where[0]).argmax()]
        name, place = names.limit(what, limit), names.place(what)
        switches.append(Switch(name, where.item(0), where.mean().item(), scenario, place))
    return sorted(
        switches, key=lambda switch: (-abs(switch.binds_at_centre - switch.share), switch.limit)
    )


class LimitNames:
    def __init__(self, opf: Opf) -> None:
        self._opf, self._study = opf, opf.study
        self._curtailable = opf.study.sources.where(opf.study.sources.source_curtailable).name_of
        self._scales = {each.row: each.scale for each in opf.program.statements[::-1]}

    def limited(self, limit: int) -> Limited:
        """Of one of a `Point`'s binding limits."""
        program, place = self._opf.program, abs(limit)
        if place < len(program.row_lower):
            row, component, reading = place, program.constraints[place], program.readings.get(place)
            reading = reading or self._cost_in(row)
        else:
            row, component = None, program.leaves[place - len(program.row_lower)]
            reading = Reading(component.parent_component().name, component.index())
        m = self._opf.compiled.model
        if (
            reading
            and reading.name in table.ENTRIES
            and table.Entry(reading.name).of(m) is not None
        ):
            return Limited(reading.name, reading.key, component, row)
        return Limited("", None, component, row)

    def _cost_in(self, row: int) -> Reading | None:
        compiled = self._opf.compiled
        for name in _COSTS:
            for column in np.intersect1d(compiled.columns(name), compiled.columns_in(row)):
                return Reading(name, compiled.program.leaves[column].index())
        return None

    def limit(self, what: Limited, side: int) -> str:
        """Such as "bus 7 upper voltage limit". `side` is positive for an upper limit."""
        study, index = self._study, what.key
        bus, unit, dc_line = study.buses.label, study.generators.label, study.dc_lines.label
        end, extreme = ("upper", "maximum") if side > 0 else ("lower", "minimum")
        edge, battery = "top" if side > 0 else "bottom", study.storage.label
        match what.name, index:
            case table.V_SQUARED, _:
                return f"{bus(index)} {end} voltage limit"
            case table.PG, _ if self._is_band(what, side):
                return f"{unit(index)} {edge} of its ramp band"
            case table.PG | table.QG | table.SOURCE_UNIT_QG, _:
                return f"{unit(index)} {extreme} {'P' if what.name == table.PG else 'Q'}"
            case table.P_RESPONSE, _:
                return f"{unit(index)} ramp {'up' if side > 0 else 'down'}"
            case table.CURVE_EXCESS, (gen, _):
                return f"{unit(gen)} {end} capability curve"
            case table.STORAGE_P, _ if (
                index in self._opf.state.bands.storage and not self._opf.state.outage
            ):
                return f"{battery(index)} {edge} of its band"
            case table.STORAGE_P, _ if self._is_energy_limit(what, side):
                return f"{battery(index)} {'empty' if side > 0 else 'full'}"
            case table.STORAGE_P | table.STORAGE_Q, _:
                return f"{battery(index)} {extreme} {'P' if what.name == table.STORAGE_P else 'Q'}"
            case table.B_SWITCHED, _:
                return f"{bus(index)} shunt at its {extreme}"
            case table.FLOW_SQUARED | table.P_FLOW, (branch, branch_end):
                return f"{study.branches.label(branch)} flow limit ({branch_end} end)"
            case table.ANGLE_EXCESS, (branch, _):
                return f"{study.branches.label(branch)} {end} angle limit"
            case table.DC_FLOW, _:
                return f"{dc_line(index)} {extreme} flow"
            case table.DC_REACTIVE, (line, line_end):
                return f"{dc_line(line)} {extreme} Q ({line_end} end)"
            case table.PIECEWISE_COST, (gen, axis):
                owner, own = dc_line(gen) if axis == "DC" else unit(gen), what.component.index()
                piece = own[-1] if isinstance(own, tuple) else own
                return f"{owner} piece {piece} of the cost of {'flow' if axis == 'DC' else axis}"
            case table.CURTAILMENT, _ if index in self._curtailable and side < 0:
                return f"{self._curtailable[index]} used in full"
            case table.CURTAILMENT | table.P_SOURCE, _ if index in self._curtailable:
                return f"{self._curtailable[index]} curtailed to zero"
            case table.SHED_SHARE, _:
                return f"{bus(index)} load {'shed' if side > 0 else 'served'} in full"
            case table.P_MISMATCH | table.Q_MISMATCH, _:
                axis = "P" if what.name == table.P_MISMATCH else "Q"
                return f"{bus(index)} {axis} balance: {'surplus' if side > 0 else 'shortfall'}"
        is_upper = side * self._scales.get(what.row or 0, 1) > 0  # as the model states it
        return f"{what.component.name} {'upper' if is_upper else 'lower'} limit"

    def _allowed(self, what: Limited, side: int) -> float:
        program = self._opf.program
        return float((program.row_upper if side > 0 else program.row_lower)[what.row])

    def _is_band(self, what: Limited, side: int) -> bool:
        band = self._opf.state.bands.units.get(what.key)
        if band is None or what.row is None or self._opf.state.outage:
            return False
        end = (band.highest if side > 0 else band.lowest) / self._study.base_mva
        return isclose(self._allowed(what, side), end, abs_tol=2e-5)

    def _is_energy_limit(self, what: Limited, side: int) -> bool:
        if what.row is None:
            return False
        stores = self._study.storage
        power = stores.by_key("storage_power_mw" if side > 0 else "storage_charge_mw")[what.key]
        return not isclose(side * self._allowed(what, side) * self._study.base_mva, power)

    def place(self, what: Limited) -> str:
        """Such as "bus 101 (ABEL) to bus 102 (ADAMS)". Other limits name their own place."""
        study, key = self._study, what.key[0] if isinstance(what.key, tuple) else what.key
        if what.name in _OF_BRANCHES:
            row = study.branches.keys.index(key)
            ends = study.branches.from_bus[row], study.branches.to_bus[row]
        elif what.name in _OF_DC_LINES:
            row = study.dc_lines.keys.index(key)
            ends = study.dc_lines.dc_from_bus[row], study.dc_lines.dc_to_bus[row]
        else:
            return ""
        return " to ".join(map(study.buses.label, ends))

    def violation(
        self, row: int, component: Any, side: int, ends: tuple[float, float]
    ) -> Violation:
        """Of the slack OPF. `side`, the value reached and the limit are the model's own."""
        what, scale = self.limited(row)._replace(component=component), self._scales[row]
        side, base = side if scale > 0 else -side, self._study.base_mva
        limit, allowed = self.limit(what, side), self._allowed(what, side)
        reached = allowed + scale * (ends[0] - ends[1])
        if what.name and self._opf.program.readings.get(row, Reading("", 0)).moves:
            reached = value(table.Entry(what.name).of(self._opf.compiled.model)[what.key])
            allowed = reached - scale * (ends[0] - ends[1])
        ratios = self._study.details.unit_ratios  # to the case's base
        if what.name == table.V_SQUARED:
            found = Violation(limit, abs(reached) ** 0.5, abs(allowed) ** 0.5, "p.u.")
        elif what.name == table.FLOW_SQUARED:
            current = ratios.get(table.FLOW_SQUARED, 1) ** 0.5, "p.u."
            size, unit = (base, "MVA") if self._study.flow_limit == "power" else current
            found = Violation(limit, size * abs(reached) ** 0.5, size * abs(allowed) ** 0.5, unit)
        elif what.name in (*IN_MW, *IN_MVAR):
            unit = "MW" if what.name in IN_MW else "MVAr"
            found = Violation(limit, base * reached, base * allowed, unit)
        elif what.name == table.ANGLE_EXCESS:
            found = self._angle_violation(what)
        else:
            ratio = ratios.get(component.parent_component().name, 1)
            ratio = 1 if isnan(ratio) else ratio
            found = Violation(limit, ratio * ends[0], ratio * ends[1], "")
        return replace(found, place=self.place(what))

    def _angle_violation(self, what: Limited) -> Violation:
        """A limit's half-plane ends 180 degrees on, so the angle may have left it at either end."""
        branches, angles = self._study.branches, table.V_ANGLE.of(self._opf.compiled.model)
        row = branches.keys.index(what.key[0])
        across = value(angles[branches.from_bus[row]] - angles[branches.to_bus[row]])
        angle = degrees((across + pi) % (2 * pi) - pi)
        low, high = branches.angle_min_deg[row], branches.angle_max_deg[row]
        low, high = max(low, high - 180), min(high, low + 180)
        side = 1 if angle > (low + high) / 2 else -1
        return Violation(self.limit(what, side), angle, high if side > 0 else low, "degrees")


def placed(text: str, place: str) -> str:
    return f"{text}, {place}" if place else text


def list_violations(violations: list[Violation], most: int = 8) -> str:
    lines = [f"  {violation}" for violation in violations[:most]]
    if len(violations) > most:
        lines.append(f"  and {len(violations) - most} smaller ones")
    return "\n".join(lines)
