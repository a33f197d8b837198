"""Put the limits of opf.py into an operator's words and units."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from math import atan2, degrees
from typing import Any

from pyomo.environ import value

from aaopf.modeldata import Ints
from aaopf.solvers.program import Program
from aaopf.study import Study


@dataclass(frozen=True)
class Violation:
    limit: str
    reached: float
    allowed: float
    unit: str

    def __str__(self) -> str:
        excess = abs(self.reached - self.allowed)
        if self.limit.endswith(("shortfall", "surplus")):
            return f"{self.limit} of {excess:.4g} {self.unit}"
        return (
            f"{self.limit} of {self.allowed:.6g} {self.unit} fails by {excess:.3g}: "
            f"it reaches {self.reached:.6g}"
        ).replace("  ", " ")


@dataclass(frozen=True)
class Switch:
    """A limit that binds in some scenarios and not in others."""

    limit: str
    binds_at_centre: bool
    share: float  # of the solved scenarios, in which it binds
    scenario: int  # the first that differs from the centre


def switching_limits(program: Program, binding: Sequence[Ints | None]) -> list[Switch]:
    """`binding` is each scenario's binding limits, as in `Point`, with the centre's first."""
    solved = {k: set(limits.tolist()) for k, limits in enumerate(binding) if limits is not None}
    counts = Counter(limit for limits in solved.values() for limit in limits)
    first: dict[int, int] = {}
    for scenario, limits in solved.items():
        for limit in limits ^ solved[0]:
            first.setdefault(limit, scenario)
    rows, switches = len(program.row_lower), []
    for limit, scenario in first.items():
        place = abs(limit)
        component = program.constraints[place] if place < rows else program.leaves[place - rows]
        name = name_limit(component, limit)
        switches.append(Switch(name, limit in solved[0], counts[limit] / len(solved), scenario))
    return sorted(
        switches, key=lambda switch: (-abs(switch.binds_at_centre - switch.share), switch.limit)
    )


def name_limit(component: Any, side: int) -> str:
    """Such as "bus 7 upper voltage limit". `side` is positive for an upper limit."""
    index, end = component.index(), "upper" if side > 0 else "lower"
    match component.parent_component().local_name, index:
        case "voltage_limits", int():
            return f"bus {index} {end} voltage limit"
        case "pg" | "qg" as name, int():
            return f"generator {index} {'maximum' if side > 0 else 'minimum'} {name[0].upper()}"
        case "flow_limits", (branch, branch_end):
            return f"branch {branch} flow limit ({branch_end} end)"
        case "angle_limits", (branch, _):
            return f"branch {branch} {end} angle limit"
        case "p_balance" | "q_balance" as name, int():
            return (
                f"bus {index} {name[0].upper()} balance: {'surplus' if side > 0 else 'shortfall'}"
            )
    return f"{component.name} {end} limit"


def describe_violation(
    study: Study, component: Any, side: int, reached: float, allowed: float
) -> Violation:
    limit, m, base = name_limit(component, side), component.model(), study.base_mva
    match component.parent_component().local_name, component.index():
        case "voltage_limits", _:
            return Violation(limit, abs(reached) ** 0.5, abs(allowed) ** 0.5, "p.u.")
        case "flow_limits", _:
            scale, unit = (base, "MVA") if study.flow_limit == "power" else (1.0, "p.u.")
            return Violation(limit, scale * abs(reached) ** 0.5, scale * abs(allowed) ** 0.5, unit)
        case "pg" | "p_balance" | "qg" | "q_balance" as name, _:
            return Violation(limit, base * reached, base * allowed, "MW" if "p" in name else "MVAr")
        case "angle_limits", (branch, _):
            angle = degrees(atan2(value(m.angle_sine[branch]), value(m.angle_cosine[branch])))
            stated = m.angle_max_deg[branch] if side > 0 else m.angle_min_deg[branch]
            return Violation(limit, angle, stated, "degrees")
    return Violation(limit, reached, allowed, "")


def list_violations(violations: list[Violation], most: int = 8) -> str:
    lines = [f"  {violation}" for violation in violations[:most]]
    if len(violations) > most:
        lines.append(f"  and {len(violations) - most} smaller ones")
    return "\n".join(lines)
