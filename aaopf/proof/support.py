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


def extent(polytope: Range) -> Floats:
    """The largest size of each symbol."""
    return np.maximum(polytope.upper, -polytope.lower) + _END_ROUNDING


def reach(polytope: Range, slopes: Floats) -> Floats:
    """How far each row of slopes, times the noise, can fall; then how far it can rise."""
    return np.array([_most(polytope, -slopes), _most(polytope, slopes)])


def _most(polytope: Range, slopes: Floats) -> Floats:
    bound = _bound(polytope, slopes, np.zeros((len(slopes), len(polytope.rows))))
    if not len(polytope.rows):
        return bound
    return np.minimum(bound, _bound(polytope, slopes, _prices(polytope, slopes)))


def _prices(polytope: Range, slopes: Floats) -> Floats:
    """The best ones, if the bands nest as groups do and there is no budget.

    At a price, the members that gain more stand at their high end and the others at their low end.
    From the inner bands outwards, each finds the prices between which its sum is within it.
    """
    rows, weights = polytope.rows, np.ones(len(polytope))
    inner_first = np.argsort((rows != 0).sum(axis=1), kind="stable")
    for row in rows[inner_first]:
        weights = np.where(row != 0, row, weights)
    order = np.argsort(slopes / weights, axis=1)
    gains = np.take_along_axis(slopes / weights, order, axis=1)
    low, high = np.sort([weights * polytope.lower, weights * polytope.upper], axis=0)[:, order]
    factors, between = (rows / weights)[np.arange(len(rows)), abs(rows).argmax(axis=1)], {}
    for band in inner_first:
        within = (rows[band] != 0)[order]
        least, most = sorted(np.array([-polytope.fall[band], polytope.rise[band]]) / factors[band])
        room = (high - low) * within
        if_low = (low * within).sum(axis=1, keepdims=True)
        after = if_low + room.sum(axis=1, keepdims=True) - room.cumsum(axis=1)
        lowered, raised = np.clip(after + room - most, 0, room), np.clip(least - after, 0, room)
        between[band] = (
            np.where(lowered > 0, gains, -inf).max(axis=1),
            np.where(raised > 0, gains, inf).min(axis=1),
        )
        low, high = low + raised, high - lowered
    prices = np.zeros((len(slopes), len(rows)))
    for band in inner_first[::-1]:
        member = abs(rows[band]).argmax()
        outer = prices @ rows[:, member] / weights[member]
        prices[:, band] = (np.clip(outer, *between[band]) - outer) / factors[band]
    return prices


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
