"""What is added to each end's best value for the points that were not solved."""

import numpy as np

from aaopf.search.ends import Ends
from aaopf.search.policy import Policy
from aaopf.study.blocks import Flags, Floats

_STRAIGHT = 0.01  # of the width: the margin of a quantity that keeps to its tangent at the centre
_PER_BEND = 2  # and it grows by this many times the furthest that the quantity left that tangent
_STEEP = 0.1  # of what a tangent's rise exceeds the width by


def margins(ends: Ends, steepness: Floats, policy: Policy, monotone: Flags) -> Floats:
    """A quantity that stands still at its extreme, as at a limit, needs none.

    One whose tangent there is far steeper than its width moves only in a small part of the range,
    and is easily missed at its best. A bend hides nothing where the quantity is `monotone`.
    """
    width = ends.width
    for_bends = _STRAIGHT * width + _PER_BEND * ends.bend * ~monotone
    usual = np.minimum.reduce([policy.margin * width, for_bends, steepness])
    return np.maximum(usual, np.minimum(policy.steep_margin * width, _STEEP * (steepness - width)))
