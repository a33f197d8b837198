"""Which parts of an instance of opf.py a study reports, with their units and limits."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from math import inf
from typing import Any

import numpy as np
from pyomo.environ import Expression, Objective, Var, value
from pyomo.repn import generate_standard_repn

from aaopf.compat.copies import bundled_part
from aaopf.dispatch.layout import Element, Layout, Quantity
from aaopf.errors import InputError
from aaopf.options import Options
from aaopf.study import Study

COST_UNIT = "$/h"
Limits = tuple[float, float]
_STEP = 1e-4  # p.u.
_FREE = -inf, inf
# The constraints on a variable alone, and what follows its index in theirs.
_NARROWING: dict[str, list[tuple[str, ...]]] = {
    "pg": [("response_limits",), ("band_limits",)],
    "storage_p": [("storage_energy_limits", "min"), ("storage_energy_limits", "max")],
}


@dataclass(frozen=True)
class Reported:
    """A quantity's expression for each element, in any state. A price's expression is a dummy."""

    nodes: Mapping[Element, Any]
    limits: Callable[[Any], Limits]  # of an element, in the state that the instance holds
    unit: str
    scale: float = 1.0
    tracked: bool = False


def reported_quantities(m: Any, study: Study, options: Options) -> dict[str, Reported]:
    base, dispatchable = study.base_mva, study.generators.by_key("dispatchable")
    summed = [gen for gen in m.GENERATORS if dispatchable[gen]]

    def variables(name: str, unit: str) -> Reported:
        nodes = dict(m.component(name).items())
        return Reported(nodes, lambda key: _narrowed(m, nodes[key]), unit, base)

    def system(node: Any, limits: Callable[[Any], Limits] = lambda _: (0, inf)) -> Reported:
        return Reported({"system": node}, limits, "MW", base)

    def total_limits(_: str) -> Limits:
        ends = [_narrowed(m, m.pg[gen]) for gen in summed if _is_on(m, gen)]
        return sum(low for low, _ in ends), sum(high for _, high in ends)

    buses = study.buses
    voltages = dict(zip(buses.keys, zip(buses.v_min, buses.v_max, strict=True), strict=True))
    balances = m.component("p_balance") or {}
    priced = [bus for bus in m.BUSES if bus in balances and balances[bus].active]
    cost_unit = "MW" if options.minimise_losses else _objective_unit(m)
    solved = next(m.component_data_objects(Objective, active=True), m.cost)
    is_cost = solved.name == "cost" or (solved.name == "tied_cost" and solved.doc is None)
    solved_unit = cost_unit if is_cost else _stated_unit(solved)
    price_unit = "$/MWh" if solved_unit == COST_UNIT else f"{solved_unit or '1'}/MW"
    flows = {branch: m.p_flow[branch, "from"] for branch in m.BRANCHES}
    found = {
        "pg": variables("pg", "MW"),
        "qg": variables("qg", "MVAr"),
        "vm": Reported({bus: m.v_squared[bus] for bus in m.BUSES}, voltages.__getitem__, "p.u."),
        "flow": Reported(flows, _flow_limits(study).__getitem__, "MW", base),
        "price": Reported(dict.fromkeys(priced, 0), lambda _: _FREE, price_unit, 1 / base),
    }
    if study.dc_lines:
        found["dc_flow"] = variables("dc_flow", "MW")
    if study.storage:
        found["storage"] = variables("storage_p", "MW")
    if any(study.sources.source_curtailable) or bundled_part(m, "EMERGENCY_CURTAILABLE"):
        found["curtailed"] = system(sum(m.curtailment.values()))
    if study.shedding_price < inf:
        found["shed"] = system(sum(m.p_shed.values()))
    last = {
        "total_pg": system(sum(m.pg[gen] for gen in summed), total_limits),
        "cost": Reported({"system": m.cost.expr}, lambda _: _FREE, cost_unit),
    }
    for name in dict.fromkeys(options.track):
        if name not in found | last:
            found[name] = _tracked(m, name)
        elif name not in ("pg", "qg", "dc_flow", "cost") and m.component(name) is not None:
            raise InputError(f"--track {name}: a study has its own {name}. Rename yours.")
    return found | last


def layout_of(found: Mapping[str, Reported], elements: Mapping[str, Sequence[Element]]) -> Layout:
    """Of these elements of each quantity."""
    quantities = {k: Quantity(elements[k], x.unit, x.scale, x.tracked) for k, x in found.items()}
    limits = [x.limits(element) for name, x in found.items() for element in elements[name]]
    return Layout(quantities, np.array(limits, float).T)


def _is_on(m: Any, gen: int) -> bool:
    return m.component("committed") is None or bool(value(m.committed[gen]))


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

    def limits(element: Element) -> Limits:
        return _bounds(nodes[element]) if component.ctype is Var else _FREE

    return Reported(nodes, limits, _stated_unit(component), tracked=True)


def _bounds(variable: Any) -> Limits:
    lower, upper = (variable.value,) * 2 if variable.fixed else variable.bounds
    return -inf if lower is None else lower, inf if upper is None else upper


def _narrowed(m: Any, variable: Any) -> Limits:
    """A variable's bounds, within what --response, a band and the stored energy leave of them."""
    low, high = _bounds(variable)
    for name, *more in _NARROWING.get(variable.parent_component().local_name, ()):
        index = (variable.index(), *more) if more else variable.index()
        constraints = bundled_part(m, name) or {}
        if index not in constraints or not (row := constraints[index]).active:
            continue
        terms = generate_standard_repn(row.body)
        if terms.is_linear() and [id(x) for x in terms.linear_vars] == [id(variable)]:
            ends = -inf if row.lb is None else row.lb, inf if row.ub is None else row.ub
            least, most = sorted((end - terms.constant) / terms.linear_coefs[0] for end in ends)
            low, high = max(low, least), min(high, most)
    return low, high


def _flow_limits(study: Study) -> dict[int, Limits]:
    branches, v_max = study.branches, study.buses.by_key("v_max")
    ratings = branches.rating
    if study.flow_limit == "current":
        ratings = [x * v_max[bus] for x, bus in zip(ratings, branches.from_bus, strict=True)]
    return {key: (-x, x) for key, x in zip(branches.keys, ratings, strict=True)}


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
