"""The data of commitment.py that a day has before any cut: its units, demands and supplies."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import inf
from typing import Any

import numpy as np

from aaopf import bundle
from aaopf.acopf.context import OpfContext
from aaopf.commitment.balance import Balance
from aaopf.commitment.fleet import Fleet, cost_pieces
from aaopf.modelling.formulations import Formulations
from aaopf.study import Period, Study
from aaopf.study.blocks import Block, Floats, Grid, Scalar, Table

_LOST_LOAD = 10_000.0  # $/MWh, a common value of lost load
_ABOVE_DEAREST = 50  # times the highest marginal cost, where costs are in a smaller currency
SHORTFALL_SHARE = 1e-5  # of the peak demand: the least shortfall that is worth any unit


@dataclass(frozen=True)
class System:
    periods: Sequence[Period]
    balances: Sequence[Balance]
    fleet: Fleet
    supplies: Sequence[Sequence[int]]  # places among the curtailable sources
    peak_mw: float
    blocks: Sequence[Block]

    @classmethod
    def of(
        cls, periods: Sequence[Period], balances: Sequence[Balance], context: OpfContext
    ) -> "System":
        study, hours = periods[0].study, periods[0].hours
        formulations, plate = context.formulations, balances[0].real_power
        if context.options.minimise_losses:  # dollars do not add to megawatts
            study = replace(study, generators=replace(study.generators, startup_cost=()))
        peak = max(abs(each.firm).sum() + abs(each.by_noise).sum() for each in balances)
        as_bundled = formulations.files == Formulations.read(bundle.MODELS).files
        fleet = Fleet.of(study, hours, float(peak), as_bundled)
        demands: dict[str, list[Any]] = {
            "time": [period.time for period in periods],
            "demand_mw": _rounded([-plate @ each.firm for each in balances]),
            "highest_mw": _rounded([-each.worst(plate)[1] for each in balances]),
            "lowest_mw": _rounded([each.worst(-plate)[1] for each in balances]),
        }
        available = np.array([each.available_mw for each in balances]).T
        supplies = _supplies(study, available)
        times, numbers = range(1, len(periods) + 1), range(1, len(supplies) + 1)
        supplied: dict[str, list[Any]] = {
            "supply_bus": [k[0] for k in supplies],
            "supply_price": [k[1] for k in supplies],
        }
        sums = np.array([available[places].sum(axis=0) for places in supplies.values()])
        price = shedding_price(fleet)
        blocks = [
            *formulations.declared_in("commitment", study.extras),
            Scalar("period_h", hours),
            Scalar("imbalance_price", price),
            Scalar("shortfall_price", _shortfall_price(fleet, hours, peak, price)),
            *[Scalar("response_minutes", study.response_minutes)] * (study.response_minutes < inf),
            Table(times, demands, "PERIODS"),
            *fleet.blocks(),
            Table(numbers, supplied, "SUPPLIES"),
            Grid("supply_mw", numbers, times, sums.round(6)),
        ]
        return cls(periods, balances, fleet, list(supplies.values()), float(peak), blocks)


def shedding_price(fleet: Fleet) -> float:
    """A price at which no load is shed that could be served."""
    dearest = max(slope for unit in fleet.units for slope, _ in unit.pieces)
    return max(_LOST_LOAD, round(_ABOVE_DEAREST * dearest))


def _shortfall_price(fleet: Fleet, hours: float, peak_mw: float, least: float) -> float:
    """A shortfall of any size that matters must cost more than the dearest way to avoid it."""
    dearest = max(
        unit.startup_cost + unit.cost(unit.p_max_mw) * max(unit.min_up_h, hours)
        for unit in fleet.units
    )
    return max(least, float(f"{dearest / (SHORTFALL_SHARE * peak_mw):.0e}"))


def _supplies(study: Study, available: Floats) -> dict[tuple[int, float, float], list[int]]:
    """The curtailable sources that share a bus, a mean price and a power factor."""
    sources, supplies = study.sources, dict[tuple[int, float, float], list[int]]()
    curtailable = sources.where(sources.source_curtailable)
    rows = zip(curtailable.source_bus, curtailable.source_generator, strict=True)
    for place, (bus, gen) in enumerate(rows):
        most = float(available[place].max())
        pieces = cost_pieces(study, gen, 0.0, most)
        low, high = (max(slope * mw + no_load for slope, no_load in pieces) for mw in (0, most))
        assert bus is not None  # only a load has an area
        price = round((high - low) / most, 6) if most else 0.0
        supplies.setdefault((bus, price, curtailable.source_q_per_p[place]), []).append(place)
    return supplies


def _rounded(numbers: Sequence[Floats]) -> list[float]:
    return (np.array(numbers).round(6) + 0.0).tolist()
