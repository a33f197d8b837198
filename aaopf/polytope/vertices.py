"""Maximise linear functions over the range: greedily where that is exact, or else by an LP."""

from dataclasses import dataclass

import numpy as np

from aaopf.study.blocks import Flags, Floats, Ints


def within_budget(directions: Floats, lower: Floats, upper: Floats, budget: float) -> Floats:
    """A continuous knapsack: the symbols that gain most go to their ends first."""
    ends = np.where(directions > 0, upper, lower) * (directions != 0)
    rank = np.argsort(np.argsort(-directions * ends, axis=1, kind="stable"), axis=1)
    return ends * np.clip(budget - rank, 0, 1)


def _ascending(rows: Floats) -> Ints:
    """A stable argsort in single precision, by NumPy's far faster sort of integers."""
    bits = (rows.astype(np.float32) + 0).view(np.int32)
    keys = (bits ^ (bits >> 31 & 0x7FFFFFFF)).astype(np.int64) << 32 | np.arange(rows.shape[1])
    keys.sort()
    return keys & 0xFFFFFFFF


@dataclass(frozen=True)
class NestedSums:
    """Bands on sums that nest, a generalised polymatroid, over which the greedy order is optimal.

    The sums are of weight times noise, with one weight for a symbol in all of them.
    """

    weights: Floats
    lowest: Floats  # of each term
    highest: Floats
    bands: list[tuple[Flags, float, float]]  # members, least sum and greatest; the inner ones first

    @classmethod
    def of(
        cls, lower: Floats, upper: Floats, rows: Floats, fall: Floats, rise: Floats
    ) -> "NestedSums | None":
        """None if there are no rows, or they do not nest."""
        weights, bands = np.zeros(len(lower)), list[tuple[Flags, float, float]]()
        for k in np.argsort(-(rows != 0).sum(axis=1), kind="stable"):
            members = rows[k] != 0
            if any((members & outer).any() and (members & ~outer).any() for outer, _, _ in bands):
                return None
            if not weights[members].any():
                weights[members] = rows[k, members]
            factors = rows[k, members] / weights[members]
            if not np.allclose(factors, factors[0], rtol=1e-9, atol=0):
                return None
            bands.insert(0, (members, *sorted([-fall[k] / factors[0], rise[k] / factors[0]])))
        weights[weights == 0] = 1
        lowest, highest = np.sort([weights * lower, weights * upper], axis=0)
        return cls(weights, lowest, highest, bands) if bands else None

    def furthest(self, directions: Floats, otherwise: Floats | float) -> Floats:
        """The optimum for each direction: that of a box inside the polytope, found band by band.

        A band's least sum is best met by raising the members that gain most, and its greatest by
        lowering those that gain least.
        """
        losses = directions * (-1 / self.weights)
        order = _ascending(losses)
        places = order + np.arange(0, order.size, order.shape[1])[:, None]
        low, high = self.lowest.take(order), self.highest.take(order)
        for members, least, greatest in self.bands:
            within = members.take(order)
            room = (high - low) * within
            filled = room.cumsum(axis=1) - room + np.vecdot(low, within)[:, None]
            high += np.minimum(np.maximum(greatest - filled, 0), room) - room
            low += np.minimum(np.maximum(least - filled, 0), room)
        if losses.all():
            terms = np.where(losses.take(places) < 0, high, low)
        else:
            wanted = np.where(losses == 0, otherwise * self.weights, np.copysign(np.inf, -losses))
            terms = np.minimum(np.maximum(wanted.take(places), low), high)
        losses.put(places, terms)
        return losses / self.weights


class LinearProgram:
    """Over the shares of its range by which each symbol falls and rises."""

    def __init__(
        self, lower: Floats, upper: Floats, rows: Floats, fall: Floats, rise: Floats, budget: float
    ) -> None:
        import highspy

        self._ends = np.concatenate([lower, upper])
        self._columns = np.arange(count := len(self._ends), dtype=np.int32)
        self._highs = highspy.Highs()
        self._highs.setOptionValue("output_flag", False)
        self._highs.setOptionValue("presolve", "off")
        self._highs.addVars(count, np.zeros(count), np.ones(count))
        bands = zip(-fall, rise, np.tile(rows, 2) * self._ends, strict=True)
        for least, greatest, row in (*bands, (0, budget, np.ones(count))):
            self._highs.addRow(least, greatest, count, self._columns, row)

    def maximise(self, direction: Floats) -> Floats:
        gains = np.tile(direction, 2) * self._ends
        self._highs.changeColsCost(len(gains), self._columns, -gains / (abs(gains).max() or 1))
        self._highs.run()
        return (self._highs.getSolution().col_value * self._ends).reshape(2, -1).sum(axis=0)
