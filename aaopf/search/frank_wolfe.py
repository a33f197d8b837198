"""The Frank-Wolfe step of each end: from its best point to where its tangent is highest.

M. Frank and P. Wolfe, "An algorithm for quadratic programming", 1956. An OPF's optimum has kinks
where a limit starts to bind, and a step across one falls short. The tangent from beyond then cuts
the first, as in Kelley's cutting-plane method, and the next step aims at the ridge where the two
meet. If that falls short too, a trust region shortens the step.
"""

from collections.abc import Callable

import numpy as np

from aaopf.polytope.range import Range
from aaopf.search.ends import Ends, Tangent, dot
from aaopf.study.blocks import Flags, Floats, Ints

_MOST_STEPS = 6  # of a climb, which seldom takes more than two
_KEPT = 0.7  # a point tests a promise if it is predicted to keep this share of it
_SHRINK, _GROW = 0.4, 2  # the trust region, as a multiple of a step that went badly or well
_WELL = 0.5  # a step went well if it gained this share of its promise
_BEYOND = 1.5  # a point further away than this many radii says nothing about a step
_RIDGE_STEPS = 4  # each is exact on one more edge of the range
_NEGLIGIBLE = 0.1  # of the resolution: a tangent that cannot gain more needs no target


def climb(
    space: Range, start: Tangent, solve: Callable[[Floats], Tangent | None], resolution: float
) -> None:
    """Raise one quantity until no step promises more than the resolution. `solve` sees each."""
    steps = FrankWolfe(Ends(start, np.full(2, resolution)), space)
    for _ in range(_MOST_STEPS):
        if steps.promise[1] <= resolution:
            return
        if (tangent := solve(space.drawn_in(steps.target[1].astype(float)))) is None:
            return
        steps.add(0, tangent)


class FrankWolfe:
    """A target is worked out only once something depends on it, so that many share that work."""

    def __init__(self, ends: Ends, space: Range) -> None:
        self._ends, self._range = ends, space
        self._target, self._promise = np.zeros_like(ends.slopes), np.zeros(len(ends))
        self._vertex = np.zeros_like(ends.slopes)  # the top of the tangent at the best point
        self._cut_slopes = np.zeros_like(ends.slopes)
        self._cut_height = np.full(len(ends), np.inf)  # above the best, at its position
        self._at_forecast = np.zeros((2, len(ends)), np.float32)  # the tangent's gain, the cut's
        self._radius = np.full(len(ends), np.inf)  # the longest step, summed over the symbols
        self.steepness = np.zeros(len(ends))  # the tangent's rise from the forecast to its top
        self._is_stale = np.zeros(len(ends), bool)  # of the target and the promise
        everything = np.arange(len(ends))
        self._find_vertices(everything, ends.slopes, ends.position)
        self._note_change(everything)

    @property
    def target(self) -> Floats:
        """Where each end would go next."""
        self._aim()
        return self._target

    @property
    def promise(self) -> Floats:
        """What each end should gain at its target."""
        self._aim()
        return self._promise

    def add(self, scenario: int, tangent: Tangent) -> None:
        """Take in a solved point, and pass it on to the ends."""
        ends = self._ends
        improved = ends.are_improved(gains := ends.gains(tangent))
        expected, moved = self._gains_to(tangent.noise), improved.nonzero()[0]
        hopeful = (~improved & (expected > _KEPT * ends.resolution)).nonzero()[0]
        stale = hopeful[self._is_stale[hopeful]]
        if self._is_stale[moved].any() or self._reach(tangent.noise, stale).any():
            self._aim()
        hopeful = hopeful[self._promise[hopeful] > ends.resolution[hopeful]]
        short = hopeful[self._tested(tangent.noise, expected, hopeful)]
        if len(short):
            self._fall_short(short, tangent, gains[short])
        if len(moved):
            self._advance(moved, tangent, gains[moved])
        ends.add(scenario, tangent, gains)
        if len(short) or len(moved):
            self._note_change(np.concatenate([short, moved]))

    def tested_by(self, noise: Floats, which: Ints) -> Flags:
        """Which of these ends' promises a solve at this point would put to the test."""
        self._aim()
        return self._tested(noise, self._gains_to(noise.astype(np.float32)), which)

    def gains_at(self, points: Floats, which: Ints) -> Floats:
        """What each of these ends (a row) should gain at each point (a column)."""
        planes = zip((self._ends.slopes, self._cut_slopes), self._at_forecast, strict=True)
        gains, by_cut = (x.take(which, 0) @ points.T + at[which, None] for x, at in planes)
        most = self.promise[which, None].astype(np.float32)
        return np.minimum(np.maximum(np.minimum(gains, by_cut), 0), most)

    def shorten(self, end: int) -> None:
        """Aim nearer, as this end's target has been tried."""
        self._radius[end] = _SHRINK * abs(self.target[end] - self._ends.position[end]).sum()
        self._is_stale[end] = True

    def _gains_to(self, noise: Floats) -> Floats:
        """Of every end, by the lower of its tangent and its cut."""
        rises = np.array([self._ends.slopes @ noise, self._cut_slopes @ noise])
        return (self._at_forecast + rises).min(axis=0)

    def _tested(self, noise: Floats, gains: Floats, which: Ints) -> Flags:
        kept = gains[which] >= _KEPT * self._promise[which]
        kept[kept] = self._reach(noise, which[kept])
        return kept

    def _reach(self, noise: Floats, which: Ints) -> Flags:
        distance = abs(noise - self._ends.position.take(which, 0)).sum(axis=1)
        return distance <= _BEYOND * self._radius[which]

    def _note_change(self, which: Ints) -> None:
        """Of the tangent or the cut of these ends."""
        position = self._ends.position[which]
        rise, of_cut = (dot(x[which], position) for x in (self._ends.slopes, self._cut_slopes))
        self._at_forecast[:, which] = -rise, self._cut_height[which] - of_cut
        self._is_stale[which] = True

    def _fall_short(self, which: Ints, tangent: Tangent, gains: Floats) -> None:
        slopes, step = tangent.slopes_of(which), tangent.noise - self._ends.position[which]
        height = gains - dot(slopes, step)
        cuts = height > -self._ends.resolution[which]  # it passes above the best point
        again = ~cuts | np.isfinite(self._cut_height[which])
        self._radius[which[again]] = _SHRINK * abs(step[again]).sum(axis=1)
        self._cut_slopes[which[cuts]] = slopes[cuts]
        self._cut_height[which[cuts]] = np.maximum(height[cuts], 0)

    def _advance(self, which: Ints, tangent: Tangent, gains: Floats) -> None:
        """Of an end's two old tangents, keep the one that cuts its new promise more, if any."""
        ends, slopes = self._ends, tangent.slopes_of(which)
        self._find_vertices(which, slopes, np.broadcast_to(tangent.noise, slopes.shape))
        step, onward = tangent.noise - ends.position[which], self._vertex[which] - tangent.noise
        lowest = _KEPT * dot(slopes, onward)
        cut_slopes, cut_height = np.zeros_like(slopes), np.full(len(which), np.inf)
        olds = (ends.slopes[which], 0), (self._cut_slopes[which], self._cut_height[which])
        # A flat tangent, of a unit that has just left its limit, lies below by the whole gain.
        below = np.minimum(ends.resolution[which], gains / 2)
        for old, height in olds:
            here = height + dot(old, step) - gains
            there = here + dot(old, onward)
            cuts = (here > -below) & (there < lowest)
            cut_slopes[cuts], cut_height[cuts] = old[cuts], np.maximum(here[cuts], 0)
            lowest = np.where(cuts, there, lowest)
        self._cut_slopes[which], self._cut_height[which] = cut_slopes, cut_height
        reach = np.where(gains > _WELL * self._promise[which], _GROW, 1) * abs(step).sum(axis=1)
        self._radius[which] = np.maximum(self._radius[which], reach)

    def _find_vertices(self, which: Ints, slopes: Floats, positions: Floats) -> None:
        steep = abs(slopes).sum(axis=1) > _NEGLIGIBLE * self._ends.resolution[which]
        vertices = positions.copy()
        vertices[steep] = self._range.furthest(slopes[steep], positions[steep])
        self._vertex[which], self.steepness[which] = vertices, abs(dot(slopes, vertices))

    def _aim(self) -> None:
        if not len(which := self._is_stale.nonzero()[0]):
            return
        self._is_stale[which] = False
        slopes, position = self._ends.slopes[which], self._ends.position[which]
        cut_slopes, cut_height = self._cut_slopes[which], self._cut_height[which]
        target, tilt = self._vertex[which], cut_slopes - slopes
        offset = cut_height - dot(tilt, position)
        if (cut := offset + dot(tilt, target) < 0).any():
            target[cut] = self._ridge_top(slopes[cut], tilt[cut], offset[cut], target[cut])
        step = target - position
        step *= np.minimum(self._radius[which] / (abs(step).sum(axis=1) + 1e-9), 1)[:, None]
        self._target[which] = position + step
        gains = np.minimum(dot(slopes, step), cut_height + dot(cut_slopes, step))
        self._promise[which] = np.maximum(gains, 0)

    def _ridge_top(self, slopes: Floats, tilt: Floats, offset: Floats, beyond: Floats) -> Floats:
        """Where the lower of a tangent and its cut is highest, for each row.

        The cut lies `offset + tilt @ x` above the tangent, which is negative at `beyond`. The top
        is on the segment from a vertex beyond the ridge to one before it. The blend of the two
        planes that is level along that segment finds a better vertex, as in column generation.
        """
        before = self._range.furthest(slopes + tilt)
        for _ in range(_RIDGE_STEPS):
            across = before - beyond
            blend = _share(-dot(slopes, across), dot(tilt, across))
            vertex = self._range.furthest(slopes + blend * tilt)
            if ((vertex == beyond).all(axis=1) | (vertex == before).all(axis=1)).all():
                break
            is_beyond = (offset + dot(tilt, vertex) < 0)[:, None]
            beyond = np.where(is_beyond, vertex, beyond)
            before = np.where(is_beyond, before, vertex)
        across = before - beyond
        return beyond + _share(-(offset + dot(tilt, beyond)), dot(tilt, across)) * across


def _share(part: Floats, whole: Floats) -> Floats:
    """From zero to one, as a column."""
    return np.minimum(np.maximum(part / np.maximum(whole, 1e-30), 0), 1)[:, None]
