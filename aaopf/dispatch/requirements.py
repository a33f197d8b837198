"""Who holds each reserve requirement at the forecast, and its price."""

from collections.abc import Mapping
from typing import TypedDict

from pyomo.environ import value

from aaopf.dispatch.context import OpfContext
from aaopf.dispatch.opf import Point
from aaopf.interface.reserves import RESERVE_HELD_MW
from aaopf.study.scale import resolution_mw

SHORT = "short_of_reserve"  # the status of a result that misses a requirement


class Holding(TypedDict):
    kind: str  # generator or battery
    element: int
    name: str
    held_mw: float
    is_on: bool


class HeldReserve(TypedDict):
    name: str
    direction: str
    minutes: float
    area: int | None
    requirement_mw: float
    held_mw: float
    short_mw: float
    price: float | None  # None for one that falls short, whose multiplier is only the penalty
    holders: list[Holding]


def held_reserves(context: OpfContext, centre: Point) -> list[HeldReserve]:
    """`context` is that of the centre. Nothing is required after an outage."""
    study, state = context.study, context.state
    if not study.requirements or state.outage:
        return []
    least, holders = resolution_mw(study), _holders(context, centre)
    prices, found = _prices(context, centre), list[HeldReserve]()
    rows = study.requirements
    for k, key in enumerate(rows.keys):
        held = round(sum(each["held_mw"] for each in holders[key]), 6) + 0.0
        short = round(rows.requirement_mw[k] - held, 6)
        found.append(
            HeldReserve(
                name=rows.requirement_name[k],
                direction=rows.requirement_direction[k],
                minutes=rows.requirement_minutes[k],
                area=rows.requirement_area[k],
                requirement_mw=rows.requirement_mw[k],
                held_mw=held,
                short_mw=short if short >= least else 0.0,
                price=None if short >= least else prices.get(key),
                holders=[each for each in holders[key] if each["held_mw"] >= least / 2],
            )
        )
    return found


def _holders(context: OpfContext, centre: Point) -> Mapping[int, list[Holding]]:
    """By requirement."""
    study, on = context.study, context.state.committed
    names = {"generator": study.generators.name_of, "battery": study.storage.name_of}
    found: dict[int, list[Holding]] = {key: [] for key in study.requirements.keys}
    m = context.opf.instance
    for leaf, x in zip(context.opf.program.leaves, centre.solution.z, strict=False):
        if leaf is not None and leaf.is_variable_type():
            leaf.set_value(float(x), skip_validation=True)
    for (row, kind, key), held in RESERVE_HELD_MW.members(m).items():
        mw, is_on = max(round(value(held), 6), 0.0), kind == "battery" or bool(on[key])
        found[row].append(
            Holding(kind=kind, element=key, name=names[kind][key], held_mw=mw, is_on=is_on)
        )
    return found


def _prices(context: OpfContext, centre: Point) -> Mapping[int, float]:
    """What one more MW of each adds to the cost of an hour, with the same units on."""
    opf = context.opf
    x = opf.with_multipliers(centre.solution).row_multipliers
    return {
        k: round(abs(x[r]) / opf.study.base_mva, 4)
        for k, r in opf.rows("reserve_requirements").items()
    }
