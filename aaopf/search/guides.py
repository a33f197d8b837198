"""Prices that stand in for units which have no slope to follow.

A unit at its minimum, or at a corner of a piecewise linear cost, stands still until the price at
its bus passes its marginal cost. Its output never falls as that price rises, so the point of the
highest price is also that of the highest output.
"""

from dataclasses import dataclass

import numpy as np

from aaopf.modeldata import Flags, Floats, Ints
from aaopf.powerflow.opf import Opf, Point
from aaopf.search.ends import Ends, both_ends
from aaopf.search.frank_wolfe import FrankWolfe

_IN_REACH = 0.25  # of the price's width: a unit whose cost lies further out is taken to stay


@dataclass(frozen=True)
class PriceGuides:
    """Each array has an entry for each end of each unit's output."""

    outputs: Ints  # ends
    prices: Ints  # ends
    release: Floats  # the price must pass this, at least, to move the output

    @classmethod
    def of(cls, opf: Opf, centre: Point) -> "PriceGuides":
        place = {key: k for k, key in enumerate(opf.layout.keys)}
        bus = opf.study.generators.by_key("gen_bus")
        units = [gen for gen in opf.layout.elements["pg"] if ("price", bus[gen]) in place]
        outputs = np.array([place["pg", gen] for gen in units], int)
        prices = np.array([place["price", bus[gen]] for gen in units], int)
        release = centre.values[prices] - opf.rents(centre.solution, units)
        outputs, prices = (np.append(each, each + len(place)) for each in (outputs, prices))
        if opf.program.sense < 0:  # a maximised objective has its prices the other way up
            prices, release = np.roll(prices, len(units)), -release
        return cls(outputs, prices, both_ends(release))

    def needed(self, ends: Ends, steps: FrankWolfe, limit: Floats) -> Flags:
        """The ends of the prices that may yet release a unit."""
        outputs, prices = self.outputs, self.prices
        still = steps.steepness[outputs] < ends.resolution[outputs]
        has_room = ends.best[outputs] < (limit - ends.resolution)[outputs]
        reach = ends.best + steps.promise + _IN_REACH * ends.width + ends.resolution
        needed = np.zeros(len(ends), bool)
        needed[prices[still & has_room & (reach[prices] > self.release)]] = True
        return needed
