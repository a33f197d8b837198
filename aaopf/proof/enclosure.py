"""The proof itself: bounds on a solution of the AC equations under a policy, at every outcome.

With the remainders r taken as given, the equations are linear in the unknowns x:

    f + B noise + J x + R r + e = 0,

where f is the centre's own mismatch, and e is what rounding did to f, B, J and R. If every r in a
box gives an x whose own remainders lie in that box, Brouwer's theorem gives a true solution there.

No inverse is trusted. For any rows G and Y, G x = (G + Y J) x - Y (J x). With Y close to -G / J,
the first term is small, and is bounded like the residuals of the other solves.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from aaopf.polytope.range import Range
from aaopf.proof import support
from aaopf.proof.network import OPERATIONS, ROUNDING, blocks, selector, zeros
from aaopf.proof.policy import PowerFlow
from aaopf.solvers.functions import Matrix
from aaopf.study import Study
from aaopf.study.blocks import Flags, Floats

_BLOCK = 64  # rows of Y at a time, which then stay in the processor's cache
_INFLATION, _ITERATIONS = 1.02, 100
_FEEDBACK = 3  # times that a price is followed from the swings to the remainders and back
_TINY = 1e-18  # added to single-precision factors, whose products then cannot underflow
# With s, b and t at most one, they and the remainders sum to less than 16. The rounding of Y R is
# less than as much again.
TERMS = 32


def gains_needed(study: Study) -> int:
    """About how many numbers the dense map from the remainders holds."""
    buses, branches = study.buses, len(study.branches)
    shunts = sum(map(any, zip(buses.g_shunt, buses.b_shunt, strict=True)))
    return (len(buses) + 2 * branches) * (5 * branches + shunts)


@dataclass(frozen=True)
class Forms:
    """Quantities that are linear in an expansion's changes."""

    centre: Floats
    rows: Matrix
    error: Floats  # the most by which rounding has made them differ from the true quantities


@dataclass(frozen=True)
class Box:
    """The part of the bounded quantities that is not linear in the noise, then the remainders."""

    share: float
    middle: Floats
    radius: Floats


class Enclosure:
    """The *bounded* quantities are u at each bus, b and t of each branch, and the slacks."""

    def __init__(self, flow: PowerFlow, slopes: Floats, polytope: Range) -> None:
        self._flow, self._range = flow, polytope
        expansion, network = flow.expansion, flow.expansion.network
        self._network, count = network, 2 * network.buses
        terms = OPERATIONS + count + len(network.controls) + len(polytope)
        self._rounding = 2 * terms * ROUNDING  # of any sum here, by the sizes of its terms
        slack_rows = selector(np.arange(count)[flow.slack_rows], count)
        self._bounded = blocks([[flow.by_unknown[expansion.u :]], [slack_rows]])
        self._remainder_rows = expansion.balance_rows[:, expansion.r :]
        self._mismatches = network.mismatches(expansion.centre)

        extent = support.extent(polytope)
        self.slopes, unknowns = flow.response(slopes)
        self._slope_sizes = abs(flow.by_setting) @ (abs(slopes) @ extent)
        self._slope_sizes += abs(flow.by_unknown) @ (abs(unknowns) @ extent)
        linear = np.r_[self.slopes[expansion.u :], unknowns[flow.slack_rows]]
        self._reach = support.reach(polytope, linear)
        self._reach[:, : expansion.r - expansion.u] += (
            self._rounding * self._slope_sizes[expansion.u :]
        )
        inputs = abs(expansion.centre.inputs) + self._slope_sizes[: expansion.u]
        sizes = TERMS * expansion.balance_sizes + np.tile(network.controls.sizes @ inputs, 2)
        errors = network.rounding * sizes + abs(flow.linear @ self.slopes) @ extent
        self._measure(errors + self._rounding * (abs(flow.linear) @ self._slope_sizes))

    def _measure(self, errors: Floats) -> None:
        """Keep |Y R|, and the sums over each row of Y that bound the errors."""
        flow, bounded = self._flow, self._bounded
        by_remainder, by_unknown = self._remainder_rows.T.tocsr(), flow.jacobian.T.tocsr()
        jacobian_sizes = abs(flow.linear) @ abs(flow.by_unknown).sum(axis=1)
        weights = np.array([errors, np.ones_like(errors), self._rounding * jacobian_sizes])
        self._gains = np.empty((bounded.shape[0], by_remainder.shape[0]), np.float32)
        sums = np.empty((3, bounded.shape[0]))
        for start in range(0, bounded.shape[0], _BLOCK):
            rows = slice(start, start + _BLOCK)
            wanted = bounded[rows].toarray().T
            inverse = np.ascontiguousarray(flow.solve(wanted, transposed=True))
            self._gains[rows] = abs((by_remainder @ inverse).astype(np.float32).T) + _TINY
            sums[:, rows] = weights @ abs(inverse)
            sums[2, rows] += abs(wanted + by_unknown @ inverse).sum(axis=0)
        self._errors, self._norms, residuals = sums * (1 + self._rounding)
        # An angle is the sum of the t along a path, so G x bounds x, and a small residual shows
        # that J is regular.
        self._residuals = residuals * self._network.depth

    def box(self, share: float) -> Box | None:
        """Of remainders that map into themselves at this share of the range, if one is found."""
        if not self._residuals.max() < 0.5:
            return None
        network = self._network
        stops = np.cumsum([network.buses, network.branches, network.branches])
        assumed = share * self._reach.max(axis=0)[: stops[-1]]
        for _ in range(_ITERATIONS):
            u, b, t, _ = np.split(assumed, stops)
            if not np.r_[2 * u, b, t].max() <= 1:
                return None
            box = self._image(share, *network.remainder_ranges(u, b, t))
            middle, radius = box.middle[: stops[-1]], box.radius[: stops[-1]]
            fall, rise = share * self._reach[:, : stops[-1]]
            found = np.maximum(fall - middle, rise + middle) + radius
            found += self._rounding * (fall + rise + abs(middle) + radius)
            if (found <= assumed).all():
                return box
            assumed = np.maximum(assumed, found + (_INFLATION - 1) * (abs(middle) + radius))
        return None

    def _image(self, share: float, middle: Floats, radius: Floats) -> Box:
        flow = self._flow
        known = self._mismatches + self._remainder_rows @ middle
        unknowns = flow.solve(known)
        sizes = abs(self._mismatches) + abs(self._remainder_rows) @ abs(middle)
        sizes += abs(flow.linear) @ (abs(flow.by_unknown) @ abs(unknowns))
        residual = (abs(known + flow.jacobian @ unknowns) + self._rounding * sizes).max()
        spread = (self._gains @ (radius + _TINY).astype(np.float32)).astype(float)
        spread *= 1 + (len(radius) + 4) * 2.0**-23
        spread += self._errors + self._norms * residual
        spread += self._residuals * 2 * spread.max()  # 1 / (1 - residual) is at most two
        spread += self._rounding * (spread + abs(self._bounded) @ abs(unknowns))
        return Box(share, np.r_[self._bounded @ unknowns, middle], np.r_[spread, radius])

    def linear_reach(self, forms: Forms) -> Floats:
        """How far the linear part of each form can fall and rise over the whole range."""
        rows = forms.rows[:, : len(self.slopes)]
        lost = self._rounding_of(rows) * (abs(rows) @ self._slope_sizes)
        return support.reach(self._range, rows @ self.slopes) + lost

    def bounds(self, forms: Forms, reach: Floats, box: Box) -> Floats:
        """The lowest value of each form, then the highest. `reach` is its `linear_reach`."""
        from_box = self._from_box
        rows = forms.rows @ from_box
        sizes = abs(forms.rows) @ (abs(from_box) @ (abs(box.middle) + box.radius))
        sizes += abs(forms.centre) + reach.sum(axis=0)
        radius = abs(rows) @ box.radius + forms.error + self._rounding_of(forms.rows) * sizes
        middle = forms.centre + rows @ box.middle
        return middle + np.array([[-1], [1]]) * (box.share * reach + radius)

    @cached_property
    def _from_box(self) -> Matrix:
        expansion, shares = self._flow.expansion, self._flow.slacks.shares
        network, remainders = expansion.r - expansion.u, self._network.remainders
        return blocks(
            [
                [zeros(expansion.u, network), shares, zeros(expansion.u, remainders)],
                [selector(np.arange(network), network), None, None],
                [None, None, selector(np.arange(remainders), remainders)],
            ]
        )

    def swing_prices(self, forms: Forms, prices: Floats, box: Box) -> Floats:
        """The swings of u, b and t, then about what they cost through the remainders.

        `prices` are those of the forms' two bounds. This guides the search, and proves nothing.
        """
        flow, bounded = self._flow, len(self._gains)
        count, rows = flow.expansion.r - flow.expansion.u, forms.rows @ self._from_box
        swings = (box.share * self._reach.max(axis=0) + abs(box.middle[:bounded]))[:count]
        swings += box.radius[:count]
        signed, sizes = (prices[1] - prices[0]) @ rows, prices.sum(axis=0) @ abs(rows)
        of_balances = flow.solve(signed[:bounded] @ self._bounded, transposed=True)
        of_middles = signed[bounded:] + of_balances @ self._remainder_rows
        found = np.zeros(bounded)
        for _ in range(_FEEDBACK):
            of_radii = sizes[bounded:] + (sizes[:bounded] + found).astype(np.float32) @ self._gains
            found[:count] = self._network.swing_prices(swings, of_middles, of_radii)
        return np.array([swings, found[:count]])

    def is_affine(self, forms: Forms) -> Flags:
        """The forms of settings alone that have no share of a slack."""
        moves = np.ones(forms.rows.shape[1])
        moves[: self._flow.expansion.u] = abs(self._flow.slacks.shares).sum(axis=1)
        return abs(forms.rows) @ moves == 0

    def is_still(self, forms: Forms) -> Flags:
        """Those of them that have no slope either."""
        slopes = abs(forms.rows[:, : len(self._slope_sizes)]) @ self._slope_sizes
        return self.is_affine(forms) & (slopes == 0)

    def _rounding_of(self, rows: Matrix) -> Floats:
        return 2 * ROUNDING * (OPERATIONS + len(self._range) + np.diff(rows.indptr))
