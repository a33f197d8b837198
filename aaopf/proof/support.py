"""Upper bounds on linear functions over the range.

Weak duality gives a bound for any prices of the groups' bands and of the budget. So the prices need
only be good, and nothing rests on a solver's answer.
"""

from math import inf

import numpy as np

from aaopf.polytope.range import Range
from aaopf.proof.network import OPERATIONS, ROUNDING
from aaopf.study.blocks import Floats

# range.py gets a symbol's ends to 12 decimals, and a band's data in MW to 9.
_END_ROUNDING, _BAND_ROUNDING = 1e-12, 1e-9
_SWEEPS = 4


def extent(polytope: Range) -> Floats:
    """The largest size of each symbol."""
    return np.maximum(polytope.upper, -polytope.lower) + _END_ROUNDING


def reach(polytope: Range, slopes: Floats) -> Floats:
    """How far each row of slopes, times the noise, can fall; then how far it can rise."""
    return np.array([_most(polytope, -slopes), _most(polytope, slopes)])


def _most(polytope: Range, slopes: Floats) -> Floats:
    prices = np.zeros((len(slopes), len(polytope.rows)))
    bound = _bound(polytope, slopes, prices)
    if not len(polytope.rows):
        return bound
    inner_first = np.argsort((polytope.rows != 0).sum(axis=1), kind="stable")
    for band in np.tile(inner_first, _SWEEPS if len(inner_first) > 1 else 1):
        prices[:, band] = 0
        prices[:, band] = _best_price(polytope, slopes - prices @ polytope.rows, band)
    return np.minimum(bound, _bound(polytope, slopes, prices))


def _best_price(polytope: Range, slopes: Floats, band: int) -> Floats:
    """As the price rises, each member in turn changes ends, until the sum is within the band."""
    members = polytope.rows[band] != 0
    weights = polytope.rows[band, members]
    low, high = np.sort([weights * polytope.lower[members], weights * polytope.upper[members]], 0)
    turning = slopes[:, members] / weights
    order = np.argsort(turning, axis=1)
    sums = high.sum() - np.cumsum((high - low)[order], axis=1)
    turning = np.take_along_axis(turning, order, axis=1)

    def price_for(total: float) -> Floats:
        if not low.sum() < total < high.sum():
            return np.full(len(slopes), inf if total <= low.sum() else -inf)
        passed = np.minimum((sums > total).sum(axis=1), len(weights) - 1)
        return turning[np.arange(len(slopes)), passed]

    at_top, at_bottom = price_for(polytope.rise[band]), price_for(-polytope.fall[band])
    price = np.minimum(np.maximum(at_top, 0), at_bottom)
    return np.where(np.isfinite(price), price, 0)


def _bound(polytope: Range, slopes: Floats, prices: Floats) -> Floats:
    left = slopes - prices @ polytope.rows
    gains = np.maximum(left * polytope.upper, left * polytope.lower)
    if polytope.budget < len(polytope):  # the largest gains, and a part of the next
        gains = -np.sort(-gains, axis=1) * np.clip(polytope.budget - np.arange(len(polytope)), 0, 1)
    room = np.where(prices > 0, polytope.rise, np.where(prices < 0, polytope.fall, 0))
    bound = gains.sum(axis=1) + (abs(prices) * room).sum(axis=1)
    rounding = (OPERATIONS + len(polytope) + len(polytope.rows)) * ROUNDING
    sizes = abs(slopes) + abs(prices) @ abs(polytope.rows)
    lost = sizes @ (rounding * extent(polytope) + _END_ROUNDING)
    lost += abs(prices).sum(axis=1) * _BAND_ROUNDING * (1 + len(polytope))
    return (bound + lost) * (1 + rounding)
