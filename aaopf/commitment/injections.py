"""What a period's loads and sources put into the OPF's constraints, over its range.

The multipliers of a solved OPF weigh its constraints so that the network can carry no injections
with a smaller weighted sum. That is a fact about the network alone: it holds for every commitment,
outcome and period. It is exact where the OPF is as good as convex.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from aaopf.commitment.rows import RowKey, feeding, margins, rows_of, unheld
from aaopf.dispatch.context import OpfContext
from aaopf.interface import table
from aaopf.polytope.range import Range
from aaopf.study.blocks import Flags, Floats, Ints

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
    sources: Sequence[int]  # those
    generators: Ints  # of each, or 0
    balances: Floats  # for real and for reactive power: 1 in each row that balances a bus
    range: Range

    @classmethod
    def of(cls, context: OpfContext) -> "Injections":
        opf, study = context.opf, context.study
        sources = list(table.CURTAILMENT.members(opf.compiled.model))
        program, keys = unheld(opf), rows_of(opf).keys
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
            slopes[:, opf.columns(table.CURTAILMENT)],
            np.array([span_of[source].forecast for source in sources]),
            csr_array(widths),
            sources,
            feeding(opf),
            np.array([1.0 * np.isin(range(len(keys)), rows) for rows in opf.compiled.balances]),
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

    @property
    def copper_plate(self) -> Floats:
        return self.balances[0]

    def load_mw(self, weights: Floats) -> float:
        """The size of what the weights reach, as the scale of a margin."""
        return float(abs(weights * self.forecast[0]) @ self.balances.sum(axis=0))

    def firm(self, weights: Floats, noise: Floats | None = None) -> float:
        """The weighted sum with every curtailable source off, at an outcome or the forecast."""
        constant = weights @ np.where(weights > 0, *self.forecast)
        moved = 0 if noise is None else weights @ self.by_noise @ noise
        return float(constant + moved + weights @ self.by_curtailment @ self.available(noise))

    def available(self, noise: Floats | None) -> Floats:
        return self.available_mw + (0 if noise is None else self.available_by_noise @ noise)

    def at(self, weights: Floats, noise: Floats, counted: Flags | bool = True) -> float:
        """The weighted sum at an outcome, with each source that is counted and helps in full."""
        return self.firm(weights, noise) + float(
            self._helps(weights, counted) @ self.available(noise)
        )

    def worst(self, weights: Floats, counted: Flags | bool = True) -> Floats:
        """The outcome with the least weighted sum. A source that is curtailed there is low."""
        gains = weights @ self.by_curtailment
        used = gains + self._helps(weights, counted)
        slopes = weights @ self.by_noise + used @ self.available_by_noise
        return self.range.furthest(-slopes - _TIE_BREAK * (2 - gains) @ self.available_by_noise)

    def least(self, weights: Floats) -> float:
        return self.at(weights, self.worst(weights))

    def _helps(self, weights: Floats, counted: Flags | bool) -> Floats:
        return counted * np.maximum(-weights @ self.by_curtailment, 0)
