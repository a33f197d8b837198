"""Which parts of an instance of opf.py a study reports, and in which units."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from difflib import get_close_matches
from math import inf
from typing import Any

from pyomo.environ import Constraint, Expression, Var

from aaopf.dispatch.layout import Element
from aaopf.errors import InputError
from aaopf.interface import table
from aaopf.options import Options
from aaopf.study import Study


@dataclass(frozen=True)
class Reported:
    """A quantity's expression for each element. It is 0 for a price or a constraint's marginal."""

    nodes: Mapping[Element, Any]
    unit: str
    scale: float = 1.0
    tracked: bool = False
    of_network: bool = False  # whether it has a meaning only while the balances use the flows
    constraints: Mapping[Element, Any] = field(default_factory=dict)  # whose marginals these are


def reported_quantities(m: Any, study: Study, options: Options) -> dict[str, Reported]:
    base, dispatchable = study.base_mva, study.generators.by_key("dispatchable")

    def power(entry: table.Entry, unit: str = "MW", of_network: bool = False) -> Reported:
        return Reported(dict(entry.members(m).items()), unit, base, of_network=of_network)

    def total(terms: Any, of_network: bool = False) -> Reported:
        return Reported({"system": sum(terms)}, "MW", base, of_network=of_network)

    objective = table.OBJECTIVE_VALUE.of(m)
    cost_unit = "MW" if options.minimise_losses else _label(objective)
    per_mw = f"{cost_unit[:-2]}/MWh" if cost_unit.endswith("/h") else f"{cost_unit or '1'}/MW"
    flows = {branch: table.P_FLOW.of(m)[branch, "from"] for branch in table.BRANCHES.of(m)}
    found = {
        "pg": power(table.PG),
        "qg": power(table.QG, "MVAr", True),
        "vm": Reported(dict(table.V_SQUARED.members(m).items()), "p.u.", of_network=True),
        "flow": Reported(flows, "MW", base, of_network=True),
        "price": Reported(dict.fromkeys(table.P_EXTRA.members(m), 0), per_mw, 1 / base),
    }
    if study.dc_lines:
        found["dc_flow"] = power(table.DC_FLOW)
    if study.storage:
        found["storage"] = power(table.STORAGE_P)
    if any(study.sources.source_curtailable) or table.EMERGENCY_CURTAILABLE.members(m):
        found["curtailed"] = total(table.CURTAILMENT.of(m).values())
    if study.shedding_price < inf:
        found["shed"] = total(table.P_SHED.of(m).values())
    if table.AREA_PG.members(m):
        found["area_pg"] = power(table.AREA_PG)
    last = {
        "total_pg": total(x for gen, x in table.PG.of(m).items() if dispatchable[gen]),
        "cost": Reported({"system": 0 if objective is None else objective}, cost_unit),
    }
    for name in dict.fromkeys(options.track):
        if name not in found | last and (name != "losses" or m.component(name) is not None):
            found[name] = _tracked(m, name, cost_unit, study.details.unit_ratios.get(name, 1))
        elif name not in ("pg", "qg", "vm", "dc_flow", "area_pg", "cost") and hasattr(m, name):
            raise InputError(f"--track {name}: a study has its own {name}. Rename yours.")
    if "losses" not in found and (losses := table.REAL_LOSSES.of(m)) is not None:
        found["losses"] = total([losses], of_network=True)
    return found | last


def element_of(index: Any) -> Element:
    if isinstance(index, tuple):
        return ",".join(map(str, index))
    return "system" if index is None else index


def _tracked(m: Any, name: str, cost_unit: str, ratio: float) -> Reported:
    """`ratio` takes its values to the case's base."""
    known = {each.name: each for each in m.component_objects((Var, Expression, Constraint))}
    if (component := known.get(name)) is None:
        near = get_close_matches(name.partition("[")[0], known)
        advice = f" Did you mean {near[0]}?" if near else ""
        raise InputError(
            f"--track {name}: opf.py has no Var, Expression or Constraint of that name.{advice}"
        )
    members = {element_of(k): x for k, x in component.items() if getattr(x, "active", True)}
    if not members:
        raise InputError(f"--track {name}: it has no members in this study")
    if component.ctype is Constraint:
        unit = f"{cost_unit or 1} per {_label(component) or 'unit'}"
        return Reported(dict.fromkeys(members, 0), unit, 1 / ratio, True, constraints=members)
    return Reported(members, _label(component), ratio, tracked=True)


def _label(component: Any) -> str:
    """The unit in brackets at the end of a component's doc. It is shown, and decides nothing."""
    stated = re.search(r"\[([^][]*)\]\s*$", getattr(component, "doc", None) or "")
    return stated[1] if stated and stated[1] != "-" else ""
