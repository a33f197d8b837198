"""Where a solved OPF sheds load or curtails a source, and the limits that make it."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from pyomo.environ import value

from aaopf.dispatch.limits import DEFINITIONS, Limit, LimitNames
from aaopf.dispatch.opf import Opf, Point
from aaopf.interface import table
from aaopf.study.scale import resolution_mw

_MOST_NAMED = 5
_MINOR = 0.05  # a limit worth less than this share of the dearest goes unnamed
# In p.u. of the constraint, about the easing that matters as much as one p.u. of power.
_EASING: dict[str, float] = {table.V_SQUARED: 0.1, table.ANGLE_EXCESS: 0.1}
_OF_UNITS = (
    *(table.PG, table.QG, table.SOURCE_UNIT_QG, table.P_RESPONSE),
    *(table.STORAGE_P, table.STORAGE_Q, table.CURVE_EXCESS, table.B_SWITCHED),
)


@dataclass(frozen=True)
class Relief:
    scenario: int
    total_mw: float
    where: Mapping[str, float]  # MW, the most first
    limits: list[Limit]  # that make it, the dearest first

    @property
    def causes(self) -> list[str]:
        return [str(limit) for limit in self.limits]


def explain_relief(opf: Opf, point: Point, quantity: str, scenario: int) -> Relief:
    """`quantity` is "shed" or "curtailed"."""
    m, study, base = opf.loaded(point.solution), opf.study, opf.study.base_mva
    if quantity == "shed":
        members, name = table.P_SHED.of(m), study.buses.label
    else:
        members, name = table.CURTAILMENT.of(m), study.sources.name_of.__getitem__  # type: ignore[assignment]
    amounts, least = {name(k): value(x) * base for k, x in members.items()}, resolution_mw(study)
    most = sorted(amounts, key=lambda place: -amounts[place])
    where = {place: amounts[place] for place in most if amounts[place] > least}
    causes = _causes(opf, point, LimitNames(opf), side=1 if quantity == "shed" else -1)
    return Relief(scenario, point.values[opf.layout[quantity]].item() * base, where, causes)


def _causes(opf: Opf, point: Point, names: LimitNames, side: int) -> list[Limit]:
    """The units, if none has room on this side. Otherwise the limits with the highest prices."""
    total = opf.layout["total_pg"].start
    room_mw = (
        abs(opf.layout.limits[int(side > 0), total] - point.values[total]) * opf.study.base_mva
    )
    if room_mw < 10 * resolution_mw(opf.study):
        limit = "maximum" if side > 0 else "minimum"
        is_banded = bool(opf.state.bands.units) and not opf.state.outage
        ramps = opf.study.response_minutes < np.inf or is_banded
        stores = ", and every battery as far as its energy allows" * bool(opf.study.storage)
        ramped = ", or as far as it can ramp" * ramps
        return [Limit(f"every running unit is at its {limit} output{ramped}{stores}", "")]
    solution = opf.with_multipliers(point.solution)
    assert solution.row_multipliers is not None and solution.column_multipliers is not None
    prices = np.concatenate([solution.row_multipliers, solution.column_multipliers])
    network, units = dict[Limit, float](), dict[Limit, float]()
    for limit in point.binding.tolist():
        what = names.limited(limit)
        if (kind := what.name) not in DEFINITIONS:
            worth = abs(prices[abs(limit)]) * _EASING.get(kind, 1)
            named = Limit(names.limit(what, limit), names.place(what))
            (units if kind in _OF_UNITS else network)[named] = worth
    # Behind a binding network limit every unit is at one of its own, which says nothing more.
    worths = network if max(network.values(), default=0) > 0 else units
    dearest = sorted(worths, key=lambda limit: -worths[limit])[:_MOST_NAMED]
    return [limit for limit in dearest if worths[limit] >= _MINOR * worths[dearest[0]]]
