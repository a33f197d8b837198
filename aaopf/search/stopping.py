"""The search stops after a quiet spell: a run of points in which next to no end escaped."""

import numpy as np

from aaopf.modeldata import Flags
from aaopf.search.policy import Policy

# A solve takes about as long as its network has buses. A spell may cost this many buses' worth, but
# fewer points than the shortest say too little, and more than the longest found nothing new.
_WORK = 45_000
_SHORTEST, _LONGEST = 24, 128
_PER_VERTEX = 8  # a range of few symbols has few vertices, and needs no more points for each
# A late escape of an essential end shows a hard study. The spell then lasts as long as the search
# took to get there, for up to this many times the usual work.
_HARD = 3


class Stopping:
    def __init__(self, policy: Policy, buses: int, dimensions: int) -> None:
        self._policy, self._points = policy, 0
        self._last_escape = np.zeros(len(policy.limit), int)  # the point's number, for each end
        most = min(_LONGEST, _PER_VERTEX * 2**dimensions)
        self._usual = min(max(_WORK // buses, _SHORTEST), most)
        self._hard = min(max(_HARD * _WORK // buses, self._usual), _HARD * most)

    def count(self, escaped: Flags | None) -> None:
        """Count a point. `escaped` are the ends that left their intervals, if it was solved."""
        self._points += 1
        if escaped is not None:
            self._last_escape[escaped] = self._points

    def is_quiet(self, moves: Flags) -> bool:
        policy = self._policy
        spell = np.clip(self._last_escape[policy.essential].max(), self._usual, self._hard)
        escapes = policy.count_alike(self._last_escape > self._points - spell)
        allowed = policy.escapes * policy.count_alike(moves)
        return bool(self._points >= spell and (escapes <= allowed).all())
