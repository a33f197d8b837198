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


class Stopping:
    def __init__(self, policy: Policy, buses: int, dimensions: int) -> None:
        self._policy, self._buses, self._points, self._work = policy, buses, 0, 0
        self._last_escape = np.zeros(len(policy.limit), int)  # the point's number, for each end
        self._longest = min(_LONGEST, _PER_VERTEX * 2**dimensions)

    def count(self, escaped: Flags | None, solves: int) -> None:
        """Count a point. `escaped` are the ends that left their intervals, if it was solved."""
        self._points += 1
        self._work += self._buses * (1 + _PER_RETRY * (solves - 1))
        if escaped is not None:
            self._last_escape[escaped] = self._points

    def has_stalled(self, moves: Flags) -> bool:
        policy, window = self._policy, self._window(moves)
        escapes = policy.count_alike(self._last_escape > self._points - window)
        allowed = policy.escapes * policy.count_alike(moves)
        return bool(self._points >= window and (escapes <= allowed).all())

    @property
    def affords_more(self) -> bool:
        """Whether the points so far are fewer than a range of many symbols would get."""
        return self._points < min(self._affordable, _LONGEST)

    @property
    def _affordable(self) -> float:
        return _WORK * self._points / max(self._work, 1)

    def _window(self, moves: Flags) -> float:
        affordable = self._affordable
        usual = min(max(affordable, _SHORTEST), self._longest)
        hard = min(max(_HARD * affordable, usual), _HARD * self._longest)
        essential = self._policy.essential
        needed = max(self._last_escape[essential].max(), np.count_nonzero(essential & moves))
        return float(np.clip(needed, usual, hard))
