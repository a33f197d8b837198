"""What a period's loads and sources put into the OPF's constraints, over its range.

The multipliers of a solved OPF weigh its constraints so that the network can carry no injections
with a smaller weighted sum. That is a fact about the network alone: it holds for every commitment,
outcome and period. It is exact where the OPF is as good as convex.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from aaopf.commitment.rows import RowKey, margins, row_keys
from aaopf.dispatch.context import OpfContext
from aaopf.polytope.range import Range
from aaopf.study.blocks import Floats

_TIE_BREAK = 1e-7


@dataclass(frozen=True)
class Injections:
    """In MW, with a row a constraint. A weight is positive where the lower limit binds."""

    keys: tuple[RowKey, ...]
    forecast: Floats  # against the lower limits and the upper, with nothing curtailed
    by_noise: Any  # sparse, with a column a symbol
    by_curtailment: Any  # with a column a curtailable source, for each MW
    available_mw: Floats  # of each of those, at the forecast
    available_by_noise: Any
    range: Range

    @classmethod
    def of(cls, context: OpfContext) -> "Injections":
        opf, study = context.opf, context.study
        sources = list(opf.instance.component("CURTAILABLE") or ())
        program, keys = opf.compiled.program.reread(), row_keys(opf)
        z = program.complete(np.eye(1, len(program.lower))[0])  # with no voltages, nothing flows
        with np.errstate(all="ignore"):
            slopes = csr_array(program.functions.jacobian(z))[: len(keys)]
            forecast = study.base_mva * margins(program, z)
        slopes.data = np.nan_to_num(slopes.data, posinf=0, neginf=0)
        span_of = {span.source: span for span in study.spans if span.unit == "mw"}
        widths = np.zeros((len(sources), len(study.symbols)))
        for row, source in enumerate(sources):
            widths[row, span_of[source].symbol] = span_of[source].half_width
        return cls(
            keys,
            forecast,
            study.base_mva * slopes[:, program.parameters],
            slopes[:, opf.columns("curtailment")],
            np.array([span_of[source].forecast for source in sources]),
            csr_array(widths),
            context.range,
        )

    @cached_property
    def _row_of(self) -> dict[RowKey, int]:
        return {key: row for row, key in enumerate(self.keys)}

    def weights(self, by_key: Mapping[RowKey, float]) -> Floats:
        weights = np.zeros(len(self.keys))
        for key in by_key.keys() & self._row_of.keys():
            weights[self._row_of[key]] = by_key[key]
        return weights

    def balances(self, name: str = "p_balance") -> Floats:
        """The weights of a copper plate."""
        return np.array([key[0] == name for key in self.keys], float)

    def load_mw(self, weights: Floats) -> float:
        """The size of what the weights reach, as the scale of a margin."""
        return float(abs(weights * self.forecast[0]) @ self._is_balance)

    @cached_property
    def _is_balance(self) -> Floats:
        return self.balances() + self.balances("q_balance")

    def firm(self, weights: Floats) -> float:
        """The weighted sum at the forecast, with every curtailable source off."""
        return self._uncurtailed(weights) + weights @ self.by_curtailment @ self.available_mw

    def at(self, weights: Floats, noise: Floats) -> float:
        """The weighted sum at an outcome, with the sources of negative weight curtailed."""
        available = self.available_mw + self.available_by_noise @ noise
        curtailed = np.maximum(weights @ self.by_curtailment, 0) @ available
        return self._uncurtailed(weights) + float(weights @ self.by_noise @ noise + curtailed)

    def worst(self, weights: Floats) -> Floats:
        """The outcome with the least weighted sum. A source that is curtailed there is low."""
        gains = weights @ self.by_curtailment
        slopes = weights @ self.by_noise + np.maximum(gains, 0) @ self.available_by_noise
        return self.range.furthest(-slopes - _TIE_BREAK * (2 - gains) @ self.available_by_noise)

    def least(self, weights: Floats) -> float:
        return self.at(weights, self.worst(weights))

    def _uncurtailed(self, weights: Floats) -> float:
        return float(weights @ np.where(weights > 0, *self.forecast))
