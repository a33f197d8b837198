"""The search has stalled when next to no end has left its interval in a window of latest points."""

import numpy as np

from aaopf.search.policy import Policy
from aaopf.study.blocks import Flags

# A solve's time grows with the buses. A window may cost this many buses times points, but fewer
# points than the shortest say too little, and more than the longest found nothing new.
_WORK = 60_000
_SHORTEST, _LONGEST = 24, 128
_PER_RETRY = 7  # a solve after a failure counts this many times, as it is that much slower
_PER_VERTEX = 8  # a range of few symbols has few vertices, and needs no more points for each
# A late escape of an essential end shows a hard study, and so do many such ends that move. The
# window lasts as long as the search took to get there, and a point for each of those ends, for up
# to this many times the usual work.
_HARD = 3
# Late in a search a round teaches little, and on a small network its choice takes as long as its
# solves. So it may hold a share of the points so far, and of those that a window may cost.
_OF_THE_POINTS, _OF_THE_WORK, _LARGEST_ROUND = 1 / 8, 1 / 32, 32


class Stopping:
    def __init__(self, policy: Policy, buses: int, dimensions: int) -> None:
        self._policy, self._buses, self._points, self._work = policy, buses, 0, 0
        self._last_escape = np.zeros(len(policy.limit), int)  # the point's number, for each end
        self._kinds = [np.flatnonzero(policy.kind == kind) for kind in np.unique(policy.kind)]
        self._longest = min(_LONGEST, _PER_VERTEX * 2**dimensions)

    def count(self, escaped: Flags | None, solves: int) -> None:
        """Count a point. `escaped` are the ends that left their intervals, if it was solved."""
        self._points += 1
        self._work += self._buses * (1 + _PER_RETRY * (solves - 1))
        if escaped is not None:
            self._last_escape[escaped] = self._points

    def has_stalled(self, moves: Flags) -> bool:
        return self._points_left(moves) <= 0

    def next_points(self, moves: Flags) -> float:
        """About how many to choose at once: at least one, unless the search has stalled."""
        worth = min(_OF_THE_POINTS * self._points, _OF_THE_WORK * self._affordable, _LARGEST_ROUND)
        return min(max(worth, 1), self._points_left(moves))

    def _points_left(self, moves: Flags) -> float:
        """Until the search has stalled, if no more ends leave their intervals."""
        policy, (usual, needed) = self._policy, self._windows(moves)
        allowed, end = (policy.escapes * policy.count_alike(moves)).astype(int), needed
        for alike in self._kinds:
            if (count := allowed[alike[0]]) < len(alike):
                latest = np.partition(self._last_escape[alike], -1 - count)[-1 - count]
                end = max(end, latest + (needed if policy.essential[alike[0]] else usual))
        return float(end - self._points)

    @property
    def affords_more(self) -> bool:
        """Whether the points so far are fewer than a range of many symbols would get."""
        return self._points < min(self._affordable, _LONGEST)

    @property
    def _affordable(self) -> float:
        return _WORK * self._points / max(self._work, 1)

    def _windows(self, moves: Flags) -> tuple[float, float]:
        """The usual one, and that of the essential ends."""
        affordable = self._affordable
        usual = min(max(affordable, _SHORTEST), self._longest)
        hard = min(max(_HARD * affordable, usual), _HARD * self._longest)
        essential = self._policy.essential
        needed = max(self._last_escape[essential].max(), np.count_nonzero(essential & moves))
        return usual, float(np.clip(needed, usual, hard))
