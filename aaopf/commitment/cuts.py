"""The derivative of a solved OPF's value by what the master decides."""

from dataclasses import dataclass, replace

import numpy as np

from aaopf.commitment.offers import Offers
from aaopf.commitment.rows import RowKey, columns, gradient, row_keys
from aaopf.compat.copies import bundled_part
from aaopf.dispatch.opf import Opf
from aaopf.solvers.ipopt import EmbeddedIpopt
from aaopf.solvers.program import Effort, Solution
from aaopf.solvers.status import Status
from aaopf.study.blocks import Floats

# The master states these itself, or they only price something.
_OF_ONE_DEVICE = (
    "response_limits", "band_limits", "curtailment_limits", "bound_limits",
    "storage_energy_limits", "storage_cost_pieces", "storage_deviations",
)  # fmt: skip
_COSTS = ("piecewise_cost", "storage_given", "storage_deviation")
_TRACE = 1e-5  # of the largest weight; less than this is left by the barrier


@dataclass(frozen=True)
class Multipliers:
    """What one more MW or MVAr of each device saves, in shares of `scale`."""

    rows: dict[RowKey, float]  # the same for the constraints that tie the devices together
    p: Floats  # by unit
    q: Floats
    on: Floats  # of a unit's being on, beside its outputs [MW]
    sources: Floats  # the curtailable ones
    storage: Floats
    scale: float  # in the objective's unit for each MW
    shed_mw: float  # the weighted load that the solution sheds

    @classmethod
    def of(cls, opf: Opf, solution: Solution, offers: Offers, costs: str = "none") -> "Multipliers":
        """The `costs` that count are "none", "all", or the "other" ones that no offer has."""
        program, keys, base = opf.program, row_keys(opf), opf.study.base_mva
        duals = -np.asarray(opf.with_multipliers(solution).row_multipliers)[: len(keys)] / base
        m = opf.compiled.model
        stated = {name for name in _OF_ONE_DEVICE if bundled_part(m, name) is not None}
        for row in np.flatnonzero(duals).tolist():
            is_offered = keys[row] in offers.own_rows and costs != "all"
            duals[row] *= row > 0 and keys[row][0] not in stated and not is_offered
        devices = columns(opf, ("pg", "qg", "storage_p"))
        balances = [*opf.rows("p_balance").values(), *opf.rows("q_balance").values()]
        sizes = duals[balances], gradient(program, solution.z, duals)[devices]
        scale = max(abs(each).max(initial=0) for each in sizes) or abs(duals).max() or 1.0
        weights = np.where(abs(duals) > _TRACE * scale, duals / scale, 0.0)
        gains = gradient(program, solution.z, weights)
        if costs != "none":
            marginal = gradient(program, solution.z, np.ones(1)) / (base * scale)
            marginal[opf.columns("pg")] *= ~offers.is_separable | (costs == "all")
            gains[devices] -= marginal[devices]
        rows = {keys[row]: weights[row].item() for row in np.flatnonzero(weights).tolist()}
        on = np.zeros(len(offers.can_run))
        for key in rows.keys() & offers.switching.keys():
            on += base * rows[key] * offers.switching[key][int(rows[key] < 0)]
        left = np.isin(list(opf.compiled.outputs["pg"]), opf.state.lost.generators, invert=True)
        shares = opf.columns("shed_share")
        return cls(
            rows,
            p=left * gains[opf.columns("pg")],
            q=left * gains[opf.columns("qg")],
            on=left * on,
            sources=-gains[opf.columns("curtailment")],
            storage=gains[opf.columns("storage_p")],
            scale=float(scale),
            shed_mw=base * float(gains[shares] @ solution.z[shares]),
        )


def least_shedding(opf: Opf, solution: Solution) -> Solution | None:
    """The OPF that minimises shedding alone, whose multipliers have no cost of fuel in them."""
    program, costs = opf.program, columns(opf, _COSTS)
    priced = program.functions.depends_on(np.isin(np.arange(len(solution.z)), costs))
    program = program.holding(costs, 0.0).without_rows(np.flatnonzero(priced))
    program = replace(program, objective=opf.output_row("shed"))
    start = Solution(Status.OPTIMAL, program.at(solution.z, solution.z[program.parameters]))
    found = program.checked(EmbeddedIpopt(program, {}, False).solve(start, Effort.PRECISE))
    return found if found.solved else None
