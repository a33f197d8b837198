"""Put the limits of opf.py into an operator's words and units."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import atan2, degrees
from typing import Any

from pyomo.environ import value

from aaopf.compat.copies import bundled_name
from aaopf.solvers.program import Program
from aaopf.study import Study
from aaopf.study.blocks import Ints

# These define a cost or a share, so to break them or to name them explains nothing.
DEFINITIONS = (
    "cost_pieces", "curtailment", "curtailment_limits", "shed_share",
    "storage_given", "storage_cost_pieces", "storage_deviations",
)  # fmt: skip
_OF_BRANCHES, _OF_DC_LINES = ("flow_limits", "angle_limits"), ("dc_flow", "dc_reactive")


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


def switching_limits(
    study: Study, program: Program, binding: Sequence[Ints | None]
) -> list[Switch]:
    """`binding` is each scenario's binding limits, as in `Point`, with the centre's first."""
    solved = {k: set(limits.tolist()) for k, limits in enumerate(binding) if limits is not None}
    counts = Counter(limit for limits in solved.values() for limit in limits)
    first: dict[int, int] = {}
    for scenario, limits in solved.items():
        for limit in limits ^ solved[0]:
            first.setdefault(limit, scenario)
    names, switches = LimitNames(study), []
    for limit, scenario in first.items():
        component, share = names.component(program, limit), counts[limit] / len(solved)
        name, place = names.limit(component, limit), names.place(component)
        switches.append(Switch(name, limit in solved[0], share, scenario, place))
    return sorted(
        switches, key=lambda switch: (-abs(switch.binds_at_centre - switch.share), switch.limit)
    )


class LimitNames:
    def __init__(self, study: Study) -> None:
        self._study = study
        self._curtailable = study.sources.where(study.sources.source_curtailable).name_of

    @staticmethod
    def component(program: Program, limit: int) -> Any:
        """The constraint or the variable of one of a `Point`'s binding limits."""
        place, rows = abs(limit), len(program.row_lower)
        return program.constraints[place] if place < rows else program.leaves[place - rows]

    def limit(self, component: Any, side: int) -> str:
        """Such as "bus 7 upper voltage limit". `side` is positive for an upper limit."""
        study, index = self._study, component.index()
        bus, unit, dc_line = study.buses.label, study.generators.label, study.dc_lines.label
        end, extreme = ("upper", "maximum") if side > 0 else ("lower", "minimum")
        match bundled_name(component), index:
            case "voltage_limits", int():
                return f"{bus(index)} {end} voltage limit"
            case "pg" | "qg" | "source_unit_qg" as name, int():
                return f"{unit(index)} {extreme} {name[-2].upper()}"
            case "response_limits", int():
                return f"{unit(index)} ramp {'up' if side > 0 else 'down'}"
            case "band_limits", int():
                return f"{unit(index)} {'top' if side > 0 else 'bottom'} of its ramp band"
            case "capability_curves", (gen, _):
                return f"{unit(gen)} {end} capability curve"
            case "storage_p", int() if index in component.model().BANDED_STORAGE:
                return f"{study.storage.label(index)} {'top' if side > 0 else 'bottom'} of its band"
            case "storage_p" | "storage_q" as name, int():
                return f"{study.storage.label(index)} {extreme} {name[-1].upper()}"
            case "storage_energy_limits", (battery, level):
                return f"{study.storage.label(battery)} {'empty' if level == 'min' else 'full'}"
            case "b_switched", int():
                return f"{bus(index)} shunt at its {extreme}"
            case "flow_limits", (branch, branch_end):
                return f"{study.branches.label(branch)} flow limit ({branch_end} end)"
            case "angle_limits", (branch, _):
                return f"{study.branches.label(branch)} {end} angle limit"
            case "dc_flow", int():
                return f"{dc_line(index)} {extreme} flow"
            case "dc_reactive", (line, line_end):
                return f"{dc_line(line)} {extreme} Q ({line_end} end)"
            case "cost_pieces", (gen, axis, piece):
                owner = dc_line(gen) if axis == "DC" else unit(gen)
                return f"{owner} piece {piece} of the cost of {'flow' if axis == 'DC' else axis}"
            case "curtailment", int() if index in self._curtailable and side < 0:
                return f"{self._curtailable[index]} used in full"
            case "curtailment" | "curtailment_limits", int() if index in self._curtailable:
                return f"{self._curtailable[index]} curtailed to zero"
            case "shed_share", int():
                return f"{bus(index)} load {'shed' if side > 0 else 'served'} in full"
            case "p_balance" | "q_balance" as name, int():
                gap = "surplus" if side > 0 else "shortfall"
                return f"{bus(index)} {name[0].upper()} balance: {gap}"
        return f"{component.name} {end} limit"

    def place(self, component: Any) -> str:
        """Such as "bus 101 (ABEL) to bus 102 (ADAMS)". Other limits name their own place."""
        study, kind, index = self._study, component.parent_component().local_name, component.index()
        key = index[0] if isinstance(index, tuple) else index
        if kind in _OF_BRANCHES and key in study.branches.keys:
            row = study.branches.keys.index(key)
            ends = study.branches.from_bus[row], study.branches.to_bus[row]
        elif kind in _OF_DC_LINES and key in study.dc_lines.keys:
            row = study.dc_lines.keys.index(key)
            ends = study.dc_lines.dc_from_bus[row], study.dc_lines.dc_to_bus[row]
        else:
            return ""
        return " to ".join(map(study.buses.label, ends))

    def violation(self, component: Any, side: int, reached: float, allowed: float) -> Violation:
        measured = self._measured(component, side, reached, allowed)
        return replace(measured, place=self.place(component))

    def _measured(self, component: Any, side: int, reached: float, allowed: float) -> Violation:
        limit, base = self.limit(component, side), self._study.base_mva
        match bundled_name(component), component.index():
            case "voltage_limits", _:
                return Violation(limit, abs(reached) ** 0.5, abs(allowed) ** 0.5, "p.u.")
            case "flow_limits", _:
                scale, unit = (base, "MVA") if self._study.flow_limit == "power" else (1, "p.u.")
                ends = (scale * abs(square) ** 0.5 for square in (reached, allowed))
                return Violation(limit, next(ends), next(ends), unit)
            case (
                "pg" | "p_balance" | "dc_flow" | "response_limits" | "band_limits" | "storage_p",
                _,
            ):
                return Violation(limit, base * reached, base * allowed, "MW")
            case (
                "qg"
                | "q_balance"
                | "dc_reactive"
                | "source_unit_qg"
                | "storage_q"
                | "capability_curves",
                _,
            ):
                return Violation(limit, base * reached, base * allowed, "MVAr")
            case "angle_limits", (branch, _):
                return self._angle_violation(component, branch)
        return Violation(limit, reached, allowed, "")

    def _angle_violation(self, component: Any, branch: int) -> Violation:
        """A limit's half-plane ends 180 degrees on, so the angle may have left it at either end."""
        m = component.model()
        angle = degrees(atan2(value(m.angle_sine[branch]), value(m.angle_cosine[branch])))
        low, high = m.angle_min_deg[branch], m.angle_max_deg[branch]
        low, high = max(low, high - 180), min(high, low + 180)
        side = 1 if angle > (low + high) / 2 else -1
        return Violation(self.limit(component, side), angle, high if side > 0 else low, "degrees")


def placed(text: str, place: str) -> str:
    return f"{text}, {place}" if place else text


def list_violations(violations: list[Violation], most: int = 8) -> str:
    lines = [f"  {violation}" for violation in violations[:most]]
    if len(violations) > most:
        lines.append(f"  and {len(violations) - most} smaller ones")
    return "\n".join(lines)
