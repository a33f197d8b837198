"""Who holds each reserve requirement at the forecast, and its price."""

from collections.abc import Mapping
from typing import TypedDict

import numpy as np
from pyomo.environ import value

from aaopf.dispatch.context import OpfContext
from aaopf.dispatch.opf import Opf, Point
from aaopf.errors import InputError
from aaopf.interface.reserves import REQUIREMENT_MW, RESERVE_HELD_MW
from aaopf.solvers.program import Program, Solution
from aaopf.study.blocks import Floats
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
    price: float | None  # None if it falls short, or if the model has no derivative by it
    holders: list[Holding]


def held_reserves(context: OpfContext, centre: Point) -> list[HeldReserve]:
    """`context` is that of the centre. Nothing is required after an outage."""
    study, state = context.study, context.state
    if not study.requirements or state.outage:
        return []
    least, holders = resolution_mw(study), _holders(context, centre)
    prices, found = _prices(context.opf, centre.solution), list[HeldReserve]()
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
    m = context.opf.loaded(centre.solution)
    if RESERVE_HELD_MW.of(m) is None:
        cause = f"a study with reserve requirements needs a component named {RESERVE_HELD_MW}"
        raise InputError(f"{context.models.path('opf')}: {cause}")
    for (row, kind, key), held in RESERVE_HELD_MW.members(m).items():
        mw, is_on = max(round(value(held), 6), 0.0), kind == "battery" or bool(on[key])
        found[row].append(
            Holding(kind=kind, element=key, name=names[kind][key], held_mw=mw, is_on=is_on)
        )
    return found


def _prices(opf: Opf, solution: Solution) -> Mapping[int, float]:
    """The optimal value's derivative by each requirement, which is the Lagrangian's."""
    if REQUIREMENT_MW not in opf.program.params - opf.fixed_params:
        return {}
    solution, step, prices = opf.with_multipliers(solution), resolution_mw(opf.study), {}
    before = _lagrangian_terms(opf.compiled.program.reread(), solution)
    for key, required in REQUIREMENT_MW.of(opf.instance).items():
        mw = required.value
        try:
            required.set_value(mw + step)
            after = _lagrangian_terms(opf.compiled.program.reread(), solution)
        finally:
            required.set_value(mw)
        prices[key] = round(opf.program.sense * float(np.sum(after - before)) / step, 6) + 0.0
    return prices


def _lagrangian_terms(program: Program, solution: Solution) -> Floats:
    """The objective, and for each row and column its multiplier times its excess."""
    z = program.complete(solution.z)
    values = np.append(program.functions.values(z), z)
    multipliers = np.concatenate([solution.row_multipliers, solution.column_multipliers])  # type: ignore[arg-type]
    lower = np.append(program.row_lower, program.lower)
    limits = np.where(multipliers > 0, np.append(program.row_upper, program.upper), lower)
    terms = multipliers * np.where(np.isfinite(limits), values - limits, 0)
    return np.append(terms, values[program.objective])
