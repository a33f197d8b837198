"""Prices that stand in for units which have no slope to follow.

A unit at its minimum, or at a corner of a piecewise linear cost, stands still until the price at
its bus passes its marginal cost. Its output never falls as that price rises, so the point of the
highest price is also that of the highest output.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from aaopf.dispatch.layout import Element
from aaopf.dispatch.opf import Opf, Point
from aaopf.interface import table
from aaopf.search.ends import Ends, both_ends
from aaopf.search.frank_wolfe import FrankWolfe
from aaopf.study import CostSegments
from aaopf.study.blocks import Flags, Floats, Ints

# Shares of the price's width. A unit whose cost lies out of reach is taken to stay, and one that is
# about to move gets the margin of a unit that moves.
_IN_REACH, _ABOUT_TO_MOVE = 0.25, 0.005
_SETS_THE_PRICE = 0.01  # of the resolution: a unit this near is on no corner; the network holds it


@dataclass(frozen=True)
class PriceGuides:
    """Each array has a row for each end of each unit's output."""

    outputs: Ints  # ends
    prices: Ints  # ends
    at_centre: Floats  # the unit's marginal cost there
    pieces: Floats  # the slopes and intercepts of a piecewise linear cost, signed as the end is

    @classmethod
    def of(cls, opf: Opf, centre: Point) -> "PriceGuides":
        layout, study = opf.layout, opf.study
        place = {key: k for k, key in enumerate(layout.keys)}
        bus = study.generators.by_key("gen_bus")
        units = [gen for gen in layout.elements["pg"] if ("price", bus[gen]) in place]
        outputs = np.array([place["pg", gen] for gen in units], int)
        prices = np.array([place["price", bus[gen]] for gen in units], int)
        marginal = centre.values[prices] - opf.rents(centre.solution, units)
        outputs, prices = (np.append(each, each + len(place)) for each in (outputs, prices))
        pieces = _pieces(study.cost_segments, units)
        if opf.program.sense < 0:  # a maximised objective has its prices the other way up
            prices, marginal = np.roll(prices, len(units)), -marginal
        weights = np.eye(1, len(opf.program.row_lower))[0]
        gradient = opf.program.functions.gradient(centre.solution.z, weights) / study.base_mva
        for row, gen in enumerate(units):  # what the objective makes of the case's costs
            weight = gradient[opf.columns(table.PIECEWISE_COST, [(gen, "P")])].sum()
            pieces[row, 1:] = pieces[row, 1:] * weight if weight > 0 else pieces[row, :1]
        return cls(outputs, prices, both_ends(marginal), np.vstack([pieces * [-1, 1], pieces]))

    def shortfalls(self, ends: Ends, steps: FrankWolfe, limit: Floats) -> Floats:
        """How far each end of a price is from a unit's marginal cost; infinity if out of reach."""
        prices, gaps = self.prices, self._gaps(ends, steps, limit)
        in_reach = gaps < (steps.promise + _IN_REACH * ends.width + ends.resolution)[prices]
        least = np.full(len(ends), np.inf)
        np.minimum.at(least, prices[in_reach], abs(gaps[in_reach]))
        return least

    def about_to_move(self, ends: Ends, steps: FrankWolfe, limit: Floats) -> Flags:
        """The ends of the outputs whose price nearly reaches their marginal cost."""
        gaps, found = self._gaps(ends, steps, limit), np.zeros(len(ends), bool)
        near = gaps < (steps.promise + _ABOUT_TO_MOVE * ends.width)[self.prices]
        found[self.outputs] = near & (gaps > _SETS_THE_PRICE * ends.resolution[self.prices])
        return found

    def _gaps(self, ends: Ends, steps: FrankWolfe, limit: Floats) -> Floats:
        """The marginal cost just beyond each output's best, less the best price at its bus."""
        resolution = ends.resolution[self.outputs]
        beyond = ends.best[self.outputs] + resolution
        slopes, intercepts = np.moveaxis(self.pieces, -1, 0)
        piece = (slopes * beyond[:, None] + intercepts).argmax(axis=1)
        marginal = np.where(piece, slopes[np.arange(len(piece)), piece], self.at_centre)
        # Next to its marginal cost, the barrier gives a slope to a unit that has yet to move.
        rise = np.minimum(steps.steepness, np.maximum(ends.width, steps.promise))
        waits = (rise[self.outputs] < resolution) & (beyond < limit[self.outputs])
        return np.where(waits, marginal - ends.best[self.prices], np.inf)


def _pieces(segments: CostSegments, units: Sequence[Element]) -> Floats:
    """A row for each unit. The first piece, and those that a unit lacks, are never the highest."""
    lines = {unit: [(0.0, -np.inf)] for unit in units}
    rows = zip(segments.keys, segments.segment_slope, segments.segment_intercept, strict=True)
    for (gen, axis, _), slope, intercept in rows:
        if axis == "P" and gen in lines:
            lines[gen].append((slope, intercept))
    most = max(map(len, lines.values()), default=1)
    padded = [each + each[:1] * (most - len(each)) for each in lines.values()]
    return np.reshape(padded, (-1, most, 2))
