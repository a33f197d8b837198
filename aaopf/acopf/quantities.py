"""Which parts of an instance of opf.py a study reports, with their units and limits."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from difflib import get_close_matches
from math import inf
from typing import Any

import numpy as np
from pyomo.environ import Expression, Objective, Var, value

from aaopf.acopf.layout import Element, Layout, Quantity
from aaopf.errors import InputError
from aaopf.options import Options
from aaopf.study import Study

COST_UNIT = "$/h"
Limits = tuple[float, float]
_STEP = 1e-4  # p.u.
_FREE = -inf, inf


@dataclass(frozen=True)
class Reported:
    """A quantity's expression and limits for each element. A price's expression is a dummy."""

    nodes: Mapping[Element, Any]
    limits: list[Limits]
    unit: str
    scale: float = 1.0
    tracked: bool = False


def reported_quantities(m: Any, study: Study, options: Options) -> dict[str, Reported]:
    base, units = study.base_mva, study.generators
    committed, dispatchable = units.by_key("committed"), units.by_key("dispatchable")
    on = [gen for gen in m.GENERATORS if committed[gen]]

    def variables(name: str, keys: list[Any], unit: str) -> Reported:
        nodes = {key: m.component(name)[key] for key in keys}
        return Reported(nodes, [_bounds(node) for node in nodes.values()], unit, base)

    def system(node: Any, limits: Limits) -> Reported:
        return Reported({"system": node}, [limits], "MW", base)

    pg = variables("pg", on, "MW")
    pg = replace(pg, limits=[_in_reach(m, *each) for each in zip(on, pg.limits, strict=True)])
    summed = [limits for gen, limits in zip(on, pg.limits, strict=True) if dispatchable[gen]]
    voltages = list(zip(study.buses.v_min, study.buses.v_max, strict=True))
    balances = m.component("p_balance") or {}
    priced = [bus for bus in m.BUSES if bus in balances and balances[bus].active]
    cost_unit = "MW" if options.minimise_losses else _objective_unit(m)
    solved = next(m.component_data_objects(Objective, active=True), m.cost)
    solved_unit = cost_unit if solved.name in ("cost", "tied_cost") else _stated_unit(solved)
    price_unit = "$/MWh" if solved_unit == COST_UNIT else f"{solved_unit or '1'}/MW"
    flows = {branch: m.p_flow[branch, "from"] for branch in m.BRANCHES}
    found = {
        "pg": pg,
        "qg": variables("qg", on, "MVAr"),
        "vm": Reported({bus: m.v_squared[bus] for bus in m.BUSES}, voltages, "p.u."),
        "flow": Reported(flows, _flow_limits(study), "MW", base),
        "price": Reported(dict.fromkeys(priced, 0), [_FREE] * len(priced), price_unit, 1 / base),
    }
    if study.dc_lines:
        found["dc_flow"] = variables("dc_flow", list(m.DC_LINES), "MW")
    if any(study.sources.source_curtailable):
        found["curtailed"] = system(sum(m.curtailment.values()), (0, inf))
    if study.shedding_price < inf:
        found["shed"] = system(sum(m.p_shed.values()), (0, inf))
    total = sum(m.pg[gen] for gen in on if dispatchable[gen])
    last = {
        "total_pg": system(total, (sum(x for x, _ in summed), sum(x for _, x in summed))),
        "cost": Reported({"system": m.cost.expr}, [_FREE], cost_unit),
    }
    for name in dict.fromkeys(options.track):
        if name not in found | last:
            found[name] = _tracked(m, name)
        elif name not in ("pg", "qg", "dc_flow", "cost") and m.component(name) is not None:
            raise InputError(f"--track {name}: a study has its own {name}. Rename yours.")
    return found | last


def layout_of(found: Mapping[str, Reported]) -> Layout:
    quantities = {k: Quantity(list(x.nodes), x.unit, x.scale, x.tracked) for k, x in found.items()}
    return Layout(
        quantities, np.array([pair for x in found.values() for pair in x.limits], float).T
    )


def _tracked(m: Any, name: str) -> Reported:
    known = {each.name: each for each in m.component_objects((Var, Expression))}
    if (component := known.get(name)) is None:
        near = get_close_matches(name.partition("[")[0], known)
        advice = f" Did you mean {near[0]}?" if near else ""
        raise InputError(f"--track {name}: opf.py has no Var or Expression of that name.{advice}")
    if not len(component):
        raise InputError(f"--track {name}: it has no members in this study")

    def label(index: Any) -> Element:
        if isinstance(index, tuple):
            return ",".join(map(str, index))
        return "system" if index is None else index

    nodes = {label(index): node for index, node in component.items()}
    limits = [_bounds(node) if component.ctype is Var else _FREE for node in nodes.values()]
    return Reported(nodes, limits, _stated_unit(component), tracked=True)


def _bounds(variable: Any) -> Limits:
    lower, upper = (variable.value,) * 2 if variable.fixed else variable.bounds
    return -inf if lower is None else lower, inf if upper is None else upper


def _in_reach(m: Any, gen: int, limits: Limits) -> Limits:
    """A unit's limits, within what --response leaves of them."""
    if gen not in (m.component("response_limits") or ()) or not m.responding.value:
        return limits
    scheduled, reach = value(m.p_scheduled[gen]), m.response_limits[gen].ub
    return max(limits[0], scheduled - reach), min(limits[1], scheduled + reach)


def _flow_limits(study: Study) -> list[Limits]:
    branches, v_max = study.branches, study.buses.by_key("v_max")
    ratings = branches.rating
    if study.flow_limit == "current":
        ratings = [x * v_max[bus] for x, bus in zip(ratings, branches.from_bus, strict=True)]
    return [(-rating, rating) for rating in ratings]


def _stated_unit(component: Any) -> str:
    """The unit in brackets at the end of a component's doc."""
    stated = re.search(r"\[([^][]*)\]\s*$", component.doc or "")
    return stated[1] if stated and stated[1] != "-" else ""


def _objective_unit(m: Any) -> str:
    """An edit often leaves the bundled doc. That is believed while the case's costs are in it."""
    stated = _stated_unit(m.cost)
    if stated not in (COST_UNIT, ""):
        return stated
    return COST_UNIT if holds_the_costs(m) else ""


def holds_the_costs(m: Any) -> bool:
    """Whether `cost` rises with the units' output about as the case's costs say that it should."""
    marginal = dict.fromkeys(m.GENERATORS, 0.0)
    for (gen, axis, power), size in m.cost_coefficient.items():
        if axis == "P" and power and gen in marginal:
            marginal[gen] += power * size * m.pg[gen].value ** (power - 1)
    pairs = [(m.pg[gen], size) for gen, size in marginal.items() if size > 0]
    pairs += [
        (piece, value(m.base_mva)) for piece in (m.component("piecewise_cost") or {}).values()
    ]
    if not pairs:
        return _stated_unit(m.cost) == COST_UNIT
    starts = [variable.value for variable, _ in pairs]
    try:
        before = value(m.cost)
        for variable, _ in pairs:
            variable.set_value(variable.value + _STEP, skip_validation=True)
        slope = int(m.cost.sense) * (value(m.cost) - before) / _STEP
    except (ValueError, ArithmeticError):  # the compiler explains a term that cannot be evaluated
        return False
    finally:
        for (variable, _), start in zip(pairs, starts, strict=True):
            variable.set_value(start, skip_validation=True)
    # An edit may discount some fuel; losses or emissions are off by orders of magnitude.
    return slope > 0.5 * sum(size for _, size in pairs)
