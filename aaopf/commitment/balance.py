"""A period's power balances without its units and its network, and the cuts that weigh them.

At a solved OPF, its prices weigh the P and Q of every bus so that the network can carry no
injections with a smaller weighted sum. That is a fact about the network alone: it holds in every
period, at every outcome and for every commitment. It is exact where the OPF is as good as convex.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from aaopf.acopf.context import OpfContext
from aaopf.acopf.opf import Opf
from aaopf.polytope.range import Range
from aaopf.solvers.program import Solution
from aaopf.study.blocks import Floats

BALANCES = ("p_balance", "q_balance")
_DEVICES = ("pg", "qg", "curtailment")
_MAKESHIFTS = ("shed_share", "growth", "makeshift")  # what a plan must do without
_TRACE = 1e-5  # of the largest price; less than this is left by the barrier
_TIE_BREAK = 1e-7


@dataclass(frozen=True)
class Cut:
    """The weighted sum of the buses' injections must reach `need_mw`."""

    weights: Floats  # of P at each bus, then of Q; the largest is one in size
    need_mw: float
    deficit_mw: float  # how far the solved point falls short without makeshifts
    load_mw: float  # the weighted load, where the OPF let it grow
    scale: float  # the price that a weight of one stands for


def cut_at(opf: Opf, solution: Solution) -> Cut:
    prices = np.nan_to_num(np.concatenate([opf.prices(solution, name) for name in BALANCES]))
    scale = abs(prices).max() or 1.0
    weights = np.where(abs(prices) > _TRACE * scale, prices / scale, 0.0)
    need, met = (
        float(weights @ _injections(opf, _keeping(opf, solution.z, names)))
        for names in (_DEVICES + _MAKESHIFTS, _DEVICES)
    )
    doubled = _keeping(opf, solution.z, _DEVICES)
    doubled[_columns(opf, ("growth",))] = 1
    load = met - float(weights @ _injections(opf, doubled))
    return Cut(weights, need, need - met, load, scale)


def losses_mw(opf: Opf, solution: Solution) -> float:
    injections = _injections(opf, _keeping(opf, solution.z, _DEVICES + _MAKESHIFTS))
    return float(injections[: len(opf.study.buses)].sum())


@dataclass(frozen=True)
class Balance:
    """What loads and sources inject at each bus, in MW and MVAr: the rows of P, then those of Q."""

    forecast: Floats  # with nothing curtailed
    by_noise: Any  # sparse, with a column a symbol
    by_curtailment: Any  # with a column a curtailable source, for each MW
    available_mw: Floats  # of each of those, at the forecast
    available_by_noise: Any
    range: Range

    @classmethod
    def of(cls, context: OpfContext) -> "Balance":
        """Read from the OPF, so that it follows an edit to the loads or the sources."""
        opf, study = context.opf, context.study
        z = _keeping(opf, opf.program.start, ())
        slopes = csr_array(opf.program.functions.jacobian(z))[_rows(opf)]
        flags = zip(study.spans, study.sources.source_curtailable, strict=False)
        spans = [span for span, curtailable in flags if curtailable]
        widths = np.zeros((len(spans), len(study.symbols)))
        for row, span in enumerate(spans):
            widths[row, span.symbol] = span.half_width
        return cls(
            _injections(opf, z),
            study.base_mva * slopes[:, opf.program.parameters],
            slopes[:, opf.columns("curtailment")],
            np.array([span.forecast for span in spans]),
            csr_array(widths),
            context.range,
        )

    @property
    def real_power(self) -> Floats:
        """The weights of a copper plate."""
        return np.repeat([1.0, 0.0], len(self.forecast) // 2)

    @property
    def firm(self) -> Floats:
        """The injections at the forecast with every curtailable source off."""
        return self.forecast + self.by_curtailment @ self.available_mw

    def weighed(self, weights: Floats, noise: Floats) -> Floats:
        """The weighted injection at an outcome, with the sources of negative weight curtailed."""
        available = self.available_mw + noise @ self.available_by_noise.T
        curtailed = np.maximum(weights @ self.by_curtailment, 0) * available
        injections = self.forecast + noise @ self.by_noise.T
        return (weights * injections).sum(axis=-1) + curtailed.sum(axis=-1)

    def worst(self, weights: Floats) -> tuple[Floats, Floats]:
        """For each row of weights, the outcome with the least weighted injection, and that sum.

        A source that is curtailed there is taken as low as the others allow.
        """
        gains = weights @ self.by_curtailment
        slopes = weights @ self.by_noise + np.maximum(gains, 0) @ self.available_by_noise
        noise = self.range.furthest(-slopes - _TIE_BREAK * (2 - gains) @ self.available_by_noise)
        return noise, self.weighed(weights, noise)


def _rows(opf: Opf) -> list[int]:
    rows = [opf.rows(name) for name in BALANCES]
    return [by_bus[bus] for by_bus in rows for bus in opf.study.buses.keys]


def _columns(opf: Opf, names: tuple[str, ...]) -> list[int]:
    present = (name for name in names if opf.instance.component(name) is not None)
    return [column for name in present for column in opf.columns(name)]


def _keeping(opf: Opf, z: Floats, names: tuple[str, ...]) -> Floats:
    """The point with all other variables zero. Without voltages, the network carries nothing."""
    kept, columns = np.zeros_like(z), [0, *opf.program.parameters, *_columns(opf, names)]
    kept[columns] = z[columns]
    return kept


def _injections(opf: Opf, z: Floats) -> Floats:
    program, rows = opf.program, _rows(opf)
    mismatches = program.functions.values(program.complete(z))[rows] - program.row_lower[rows]
    return opf.study.base_mva * mismatches
