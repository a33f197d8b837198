"""The extremes that solved points have reached, and how much further their slopes promise.

Every end is a maximum to climb to, as in policy.py, and keeps the tangent at its best point. Where
a climb along that tangent fell short, a limit started to bind on the way: the end then keeps the
tangent from beyond too, and aims at the ridge where the two meet. If it falls short again, the next
step is shorter.
"""

import numpy as np

from aaopf.modeldata import Flags, Floats, Ints

_FOLLOWED = 0.7  # a point has followed a promise if it was predicted to keep this share of it
_SHORTER = 0.4  # the next step after one that fell short, as a share of it


def both_ends(values: Floats) -> Floats:
    return np.concatenate([-values, values])


def slopes_of(slopes: Floats, ends: Ints) -> Floats:
    """The slopes of some ends, from those of the quantities."""
    side, quantity = np.divmod(ends, len(slopes))
    return slopes[quantity] * (2 * side - 1).astype(np.float32)[:, None]


class Hull:
    def __init__(self, space, values: Floats, slopes: Floats, resolution: Floats) -> None:
        """Start from the centre, which is scenario 0. Gains below `resolution` are noise."""
        self.space, self.resolution = space, resolution
        self.best = both_ends(values)
        self.scenario = np.zeros(len(self.best), int)
        self.slopes = both_ends(slopes)
        self.position = np.zeros_like(self.slopes)
        self.target = np.zeros_like(self.slopes)
        self.promise = np.zeros(len(self.best))
        self.bend = np.zeros(len(self.best))  # the furthest that it has left the centre's tangent
        self._centre = values, slopes
        self._far_slopes = np.zeros_like(self.slopes)
        self._far_height = np.full(len(self.best), np.inf)  # above the best, at its position
        self._stride = np.full(len(self.best), np.inf)  # the longest step, summed over the symbols
        self._aim(np.arange(len(self.best)))

    @property
    def reached(self) -> Floats:
        """The lowest values, then the highest."""
        return self.best.reshape(2, -1) * [[-1], [1]]

    @property
    def width(self) -> Floats:
        return np.tile(self.best.reshape(2, -1).sum(axis=0), 2)

    @property
    def moves(self) -> Flags:
        return self.width > self.resolution

    def followed_by(self, noise: Floats, ends: Ints) -> Flags:
        """The ends whose promise a solve at this point would put to the test."""
        position, slopes = self.position[ends], self.slopes[ends]
        step = noise.astype(np.float32) - position
        far = self._far_height[ends] + _dot(self._far_slopes[ends], step)
        kept = np.minimum(_dot(slopes, step), far) >= _FOLLOWED * self.promise[ends]
        return kept & (abs(step).sum(axis=1) <= 1.5 * self._stride[ends])

    def gains_at(self, points: Floats, ends: Ints) -> Floats:
        """How far the tangents say that each end (a row) passes its best at each point."""
        position, near, far = self.position[ends], self.slopes[ends], self._far_slopes[ends]
        points = points.astype(np.float32).T
        ridge = (self._far_height[ends] - _dot(far, position)).astype(np.float32)[:, None]
        gains = np.minimum(near @ points - _dot(near, position)[:, None], ridge + far @ points)
        return np.clip(gains, 0, self.promise[ends, None])

    def shorten(self, ends: Ints) -> None:
        """Aim nearer, for ends whose target has been tried."""
        self._stride[ends] = _SHORTER * abs(self.target[ends] - self.position[ends]).sum(axis=1)
        self._aim(ends)

    def add(self, scenario: int, noise: Floats, values: Floats, slopes: Floats) -> None:
        straight = self._centre[0] + self._centre[1] @ noise.astype(np.float32)
        self.bend = np.maximum(self.bend, np.tile(abs(values - straight), 2))
        gain = both_ends(values) - self.best
        better = gain > 1e-3 * self.resolution
        open_ends = np.flatnonzero(~better & (self.promise > self.resolution))
        short = open_ends[self.followed_by(noise, open_ends)]
        moved = np.flatnonzero(better)
        self._block(short, noise, gain[short], slopes_of(slopes, short))
        self._move(moved, noise, gain[moved], slopes_of(slopes, moved))
        self._aim(np.concatenate([short, moved]))
        self.scenario[gain > 0] = scenario
        self.best += np.maximum(gain, 0)

    def _block(self, ends: Ints, noise: Floats, gain: Floats, slopes: Floats) -> None:
        height = gain + _dot(slopes, self.position[ends] - noise.astype(np.float32))
        is_ridge = height > -self.resolution[ends]
        again = ~is_ridge | np.isfinite(self._far_height[ends])
        self._stride[ends[again]] = _SHORTER * abs(self.position[ends[again]] - noise).sum(axis=1)
        ridged = ends[is_ridge]
        self._far_slopes[ridged] = slopes[is_ridge]
        self._far_height[ridged] = np.maximum(height[is_ridge], 0)

    def _move(self, ends: Ints, noise: Floats, gain: Floats, slopes: Floats) -> None:
        step = noise.astype(np.float32) - self.position[ends]
        # Of the two old tangents, keep the one that cuts the new promise more, if either does.
        onward = self.space.furthest(slopes, noise.astype(np.float32)) - noise.astype(np.float32)
        lowest = _FOLLOWED * _dot(slopes, onward)
        kept_slopes, kept_height = np.zeros_like(slopes), np.full(len(ends), np.inf)
        for old, height in (
            (self.slopes[ends], 0),
            (self._far_slopes[ends], self._far_height[ends]),
        ):
            rise = height + _dot(old, step) - gain
            cut = rise + _dot(old, onward)
            keep = (rise > -self.resolution[ends]) & (cut < lowest)
            kept_slopes[keep], kept_height[keep] = old[keep], np.maximum(rise[keep], 0)
            lowest = np.where(keep, cut, lowest)
        self._far_slopes[ends], self._far_height[ends] = kept_slopes, kept_height
        self.slopes[ends], self.position[ends] = slopes, noise
        length = abs(step).sum(axis=1)
        went_well = gain > 0.5 * self.promise[ends]
        self._stride[ends] = np.maximum(self._stride[ends], np.where(went_well, 2, 1) * length)

    def _aim(self, ends: Ints) -> None:
        slopes, position = self.slopes[ends], self.position[ends]
        target = self.space.furthest(slopes, position)
        far, height = self._far_slopes[ends], self._far_height[ends]
        cut = height + _dot(far - slopes, target - position) < 0
        target[cut] = _ridge_top(self.space, slopes[cut], far[cut], height[cut], position[cut])
        step = target - position
        step *= np.minimum(self._stride[ends] / (abs(step).sum(axis=1) + 1e-9), 1)[:, None]
        promise = np.minimum(_dot(slopes, step), height + _dot(far, step))
        self.target[ends], self.promise[ends] = position + step, np.maximum(promise, 0)


def _dot(first: Floats, second: Floats) -> Floats:
    return np.einsum("ij,ij->i", first, second)


def _ridge_top(space, near: Floats, far: Floats, height: Floats, position: Floats) -> Floats:
    """The point of the box where the lower of two tangents is highest.

    This is a small LP for each row, solved by bisection on the weight between the tangents.
    """
    difference = far - near
    offset = height - _dot(difference, position)
    low, high = np.zeros(len(near), np.float32), np.ones(len(near), np.float32)

    def corner(weight: Floats) -> tuple[Floats, Floats]:
        point = space.furthest(near + weight[:, None] * difference)
        return point, offset + _dot(difference, point)

    for _ in range(10):
        middle = (low + high) / 2
        far_is_lower = corner(middle)[1] < 0
        low, high = np.where(far_is_lower, middle, low), np.where(far_is_lower, high, middle)
    (first, below), (second, above) = corner(low), corner(high)
    share = np.clip(-below / np.maximum(above - below, 1e-30), 0, 1)
    return first + share[:, None] * (second - first)
