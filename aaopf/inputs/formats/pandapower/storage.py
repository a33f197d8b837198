"""Controllable storage as batteries, which take its generator rows' place in a timed study."""

from collections.abc import Sequence
from math import inf
from typing import Any

from aaopf.inputs.formats.pandapower.frames import Element, Net, listed
from aaopf.inputs.formats.pandapower.units import Unit
from aaopf.study import Storage

_NO_LIMIT = 1e5  # MW or MVAr, for an empty cell


def batteries_of(net: Net, units: Sequence[Unit]) -> tuple[Storage, list[str]]:
    """By generator row, and what must be said where they are used."""
    able = {
        row: unit
        for row, unit in enumerate(units, 1)
        if unit.element.table == "storage"
        and unit.is_dispatchable
        and unit.p_range[0] <= 0 <= unit.p_range[1]
        and 0 < unit.element.number("max_e_mwh", 0) < inf
    }
    costs = (*net.rows("poly_cost"), *net.rows("pwl_cost"))
    priced = {cost.number("element") for cost in costs if cost.text("et") == "storage"}
    elements = [unit.element for unit in able.values()]
    notes = {
        "{} has no soc_percent, so it starts half full": [
            each for each in elements if each.cells.get("soc_percent") is None
        ],
        "the cost of {} is left out, because a day prices stored energy by its use": [
            each for each in elements if each.index in priced
        ],
    }
    batteries = Storage.from_rows([(row, *_battery(unit)) for row, unit in able.items()])
    return batteries, [f"{net.path}: {k.format(listed(rows))}" for k, rows in notes.items() if rows]


def _battery(unit: Unit) -> tuple[Any, ...]:
    """In the order of the columns of Storage. pandapower has no efficiency."""
    element = unit.element
    p_min, p_max, q_min, q_max = (
        round(max(-_NO_LIMIT, min(limit, _NO_LIMIT)), 9) + 0.0
        for limit in (*unit.p_range, *unit.q_range)
    )
    most, least, initial = _energies(element)
    energies = most, least, initial, initial
    return unit.node, p_max, abs(p_min), *energies, 100.0, q_min, q_max, 0.0, element.name()


def _energies(element: Element) -> tuple[float, float, float]:
    most, least = element.number("max_e_mwh"), element.number("min_e_mwh", 0)
    if element.cells.get("soc_percent") is None:
        return most, least, max(least, most / 2)
    return most, least, round(most * element.number("soc_percent", 0) / 100, 12)
