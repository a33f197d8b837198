"""The derivative of a solved OPF's Lagrangian by each device's output, without its own rows."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from aaopf.commitment.offers import Offers
from aaopf.commitment.rows import RowKey, feeding, gradient, rows_of
from aaopf.dispatch.opf import Opf
from aaopf.interface import table
from aaopf.solvers.program import Solution
from aaopf.study.blocks import Floats

# The costs that count against an output: none, those that the offers lack, or all.
Costs = Literal["none", "other", "all"]
_TRACE = 1e-5  # of the largest weight; less than this is left by the barrier


@dataclass(frozen=True)
class Multipliers:
    """What one more MW or MVAr of each device saves, in shares of `scale`.

    Where the OPF is as good as convex, no operating point has a smaller weighted sum than the
    solution, so the weights give a cut.
    """

    rows: dict[RowKey, float]  # the same for the rows that couple the devices
    p: Floats  # by unit, in the order of the offers
    on: Floats  # of a unit's being on, with its best reactive output [MW]
    sources: Floats  # those that the OPF may curtail
    storage: Floats
    scale: float  # in the objective's unit for each MW
    # At the solution:
    devices_mw: float  # the weighted sum of GENERATORS and batteries
    shed_mw: float  # the weighted load shed
    slack_mw: float  # the weighted slacks of the coupling rows, in the slack OPF
    output_mw: Floats  # by unit
    sources_mw: Floats

    @classmethod
    def of(
        cls,
        opf: Opf,
        solution: Solution,
        offers: Offers,
        costs: Costs = "none",
        plain: Opf | None = None,
    ) -> "Multipliers":
        """`plain` is the OPF itself, if the solution is that of the slack OPF."""
        program, z, base = opf.program, solution.z, opf.study.base_mva
        keys = rows_of(opf, plain).keys
        pg, qg, stores = map(opf.columns, (table.PG, table.QG, table.STORAGE_P))
        duals = _coupling(opf, solution, offers) / base
        balances = opf.compiled.balances[opf.compiled.balances >= 0]
        sizes = duals[balances], gradient(program, z, duals)[[*pg, *qg, *stores]]
        scale = max(abs(each).max(initial=0) for each in sizes) or abs(duals).max() or 1.0
        weights = np.where(abs(duals) > _TRACE * scale, duals / scale, 0.0)
        gains = gradient(program, z, weights)
        if costs != "none":
            marginal = gradient(program, z, np.ones(1)) / base
            curves = zip(offers.curves, base * z[pg], strict=False)
            offered = [curve.tangent(mw)[0] * (costs == "all") for curve, mw in curves]
            marginal[pg] = np.where(offers.is_separable[: len(pg)], offered, marginal[pg])
            gains[[*pg, *qg, *stores]] -= marginal[[*pg, *qg, *stores]] / scale
        rows: dict[RowKey, float] = {}
        for row in np.flatnonzero(weights).tolist():  # the two sides of a balance share a key
            rows[keys[row]] = rows.get(keys[row], 0.0) + weights[row].item()

        on, p, q, output = np.zeros((4, len(offers.units)))
        p[: len(pg)], q[: len(qg)], output[: len(pg)] = gains[pg], gains[qg], base * z[pg]
        for key in rows.keys() & offers.switching.keys():
            on += base * rows[key] * offers.switching[key][int(rows[key] < 0)]
        sources, sources_mw = -gains[opf.columns(table.CURTAILMENT)], _sources_mw(opf, z)
        for k, gen in enumerate(offers.fed, len(pg)):
            own = feeding(opf) == gen
            p[k], output[k] = sources[own].mean(), sources_mw[own].sum()
        is_left = np.isin(offers.units, opf.state.lost.generators, invert=True)
        committed, shares = opf.state.committed, opf.columns(table.SHED_SHARE)
        devices = gains[[*pg, *qg, *stores]] @ z[[*pg, *qg, *stores]]
        return cls(
            rows,
            p=is_left * p,
            on=is_left * (on + (q * offers.q_mvar).max(axis=0, initial=-np.inf)),
            sources=sources,
            storage=gains[stores],
            scale=float(scale),
            devices_mw=float(base * devices + on @ [committed[gen] for gen in offers.units]),
            shed_mw=base * float(gains[shares] @ z[shares]),
            slack_mw=base * float(gains[rows_of(opf).slacks] @ z[rows_of(opf).slacks]),
            output_mw=output,
            sources_mw=sources_mw,
        )


def _coupling(opf: Opf, solution: Solution, offers: Offers) -> Floats:
    """The rows' multipliers, positive at a lower limit, and zero where the master has the row."""
    rows, curtailments = rows_of(opf), opf.columns(table.CURTAILMENT)
    duals = -np.asarray(opf.with_multipliers(solution).row_multipliers)[: len(rows.keys)]
    is_own = rows.device >= 0
    # The master knows that a source gives no less than zero, but of no cap on it.
    on_source = np.isin(rows.device, curtailments[~np.isin(feeding(opf), offers.fed)])
    if len(capping := np.flatnonzero(on_source & ~rows.has_cost)):
        slopes = opf.program.functions.jacobian(solution.z).tocsr()[capping, rows.device[capping]]
        is_own[capping] = duals[capping] * np.ravel(slopes) <= 0
    if offers.switching:
        is_own &= [key not in offers.switching for key in rows.keys]
    is_own[0] = True
    return np.where(is_own | rows.has_reserve, 0.0, duals)


def _sources_mw(opf: Opf, z: Floats) -> Floats:
    """What each source that the OPF may curtail gives."""
    noise, sources = z[opf.program.parameters], table.CURTAILMENT.members(opf.compiled.model)
    spans = {span.source: span for span in opf.study.spans if span.unit == "mw"}
    lost = opf.state.lost.sources
    available = [(s not in lost) * spans[s].at(noise[spans[s].symbol]) for s in sources]
    return np.array(available) - opf.study.base_mva * z[opf.columns(table.CURTAILMENT)]
