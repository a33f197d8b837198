"""Turn bounds that were fitted one by one into ranges that agree with each other."""

from collections.abc import Mapping

import numpy as np

from aaopf.forecasting.fitting.fleet import Fleet, Group
from aaopf.forecasting.series.times import Floats

DECIMALS = 6  # of a MW, to which forecasts are kept, so that their sums are exact as written
_FIGURES = 4  # significant, of a range's width
_CUT_WEIGHT = 100  # a MW that a shared symbol cuts off a range, against one that it adds
_SHARES_TRIED = np.linspace(0, 1, 9)  # quantiles of the shares that its sources have alone


def source_ranges(fleet: Fleet, forecast: Floats, errors: Floats, floor: Floats) -> Floats:
    """[low or high, period, source] in MW, from the bounds on the errors."""
    ranges = _rounded_out(forecast, forecast + errors).clip(floor, fleet.capacity)
    for members in fleet.symbols:
        centre = forecast[:, members]
        room = np.array([centre - floor[:, members], fleet.capacity[members] - centre])
        down, up = _in_step(np.abs(ranges[..., members] - centre), room)
        ends = np.array([centre - down, centre + up]).round(DECIMALS + 3)
        ranges[..., members] = ends.clip(floor[:, members], fleet.capacity[members])
    return ranges


def group_ranges(
    fleet: Fleet, forecast: Floats, ranges: Floats, errors: Mapping[str, Floats]
) -> dict[str, tuple[Floats, Floats]]:
    """Each group's forecast, and its [low or high, period] range.

    That is cut to what its sources' ranges can reach. Where the groups within it cannot reach its
    ends, they are widened: cutting it instead would cost it its coverage.
    """
    # All of this is in net injection, as [down or up] from the forecast.
    sides = np.abs(ranges - forecast)
    sides = np.where(fleet.injection > 0, sides, sides[::-1])
    reach = {group.name: sides @ group.members for group in fleet.groups}
    moves = {name: np.minimum(np.abs(errors[name]), reach[name]) for name in reach}
    found = {}
    for group in fleet.groups:
        centre = (forecast @ fleet.weights(group)).round(DECIMALS)
        turned = slice(None, None, int(fleet.sign(group)))
        ends, widest = (centre + [[-1], [1]] * each[group.name][turned] for each in (moves, reach))
        ends = _rounded_out(centre, ends).clip(*widest.round(DECIMALS + 3))
        found[group.name] = centre, ends
        moves[group.name] = np.abs(ends - centre)[turned]
        _widen_within(group, fleet, moves, reach)
    return found


def _widen_within(
    group: Group, fleet: Fleet, moves: dict[str, Floats], reach: Mapping[str, Floats]
) -> None:
    """Widen the inner groups in proportion, until together they can reach this group's range."""
    cuts = {g.name: reach[g.name] - moves[g.name] for g in fleet.groups if g.parent == group.name}
    if cuts:
        total, allowed = np.sum(list(cuts.values()), axis=0), reach[group.name] - moves[group.name]
        kept = np.divide(allowed, total, out=np.ones_like(total), where=total > allowed.clip(0))
        for name, cut in cuts.items():
            moves[name] = moves[name] + cut * (1 - kept)


def _in_step(sides: Floats, room: Floats) -> Floats:
    """Adjust [down or up, period, source] so that every forecast is at one share of its range.

    Ranges grow where zero and the capacity leave room, and are cut where they do not.
    """
    widths = sides.sum(axis=0)
    pooled = sides[0].sum(axis=1) / np.maximum(widths.sum(axis=1), np.finfo(float).tiny)
    own = np.divide(sides[0], widths, out=pooled[:, None] + 0 * widths, where=widths > 0)
    best, least = sides, np.full(len(pooled), np.inf)
    for share in pooled, *np.quantile(own, _SHARES_TRIED, axis=1):
        shares = np.array([share, 1 - share])[..., None]
        wanted = np.divide(sides, shares, out=np.zeros_like(sides), where=shares > 0)
        allowed = np.divide(room, shares, out=np.full_like(sides, np.inf), where=shares > 0)
        tried = shares * np.minimum(wanted.max(axis=0), allowed.min(axis=0))
        change = tried - sides
        cost = np.maximum(change, -_CUT_WEIGHT * change).sum(axis=(0, 2))
        best, least = np.where((cost < least)[:, None], tried, best), np.minimum(cost, least)
    return best


def _rounded_out(centre: Floats, ends: Floats) -> Floats:
    """Round [low or high, ...] outwards to a few digits. An end at the forecast stays there."""
    width = np.maximum(ends[1] - ends[0], 10.0 ** (_FIGURES - 1 - DECIMALS))
    unit = 10 ** (np.floor(np.log10(width)) + 1 - _FIGURES)
    rounded = np.array([np.floor(ends[0] / unit), np.ceil(ends[1] / unit)]) * unit
    return np.where(ends == centre, centre, rounded.round(DECIMALS))
