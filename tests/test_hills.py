"""The search for a higher hill, on one generator whose P is max(10 + x + y, 9 - 2x - 2y)."""

import numpy as np

from aaopf.search.hills import Hills
from aaopf.search.hull import Hull
from aaopf.search.policy import Policy

CENTRE, LOWER_TOP, FAR_SIDE = (0, 10, 1), (1, 12, 1), (-0.5, 11, -2)  # x = y, P, both slopes


def offers(*points, maximum=20):
    rule = {"resolution": 0.01, "margin": 0.07, "steep_margin": 1, "climb": 0.02, "escapes": 0}
    arrays = {name: np.full(2, value) for name, value in rule.items()}
    policy = Policy(np.array([0, maximum]), np.zeros(2, int), weight=np.ones(2), **arrays)
    solved = [
        (np.full(2, x, float), np.array([p], float), np.full((1, 2), slope, np.float32))
        for x, p, slope in (CENTRE, *points)
    ]
    hull = Hull(*solved[0][1:], policy.resolution)
    hills = Hills(hull, policy)
    for scenario, point in enumerate(solved):
        hull.add(scenario, *point)
        hills.add(*point)
    return [list(corner) for corner in hills.best_first()]


def test_a_lower_point_on_a_higher_hill_offers_its_top():
    assert offers(LOWER_TOP) == []
    assert offers(LOWER_TOP, FAR_SIDE) == [[-1, -1]]


def test_a_slope_that_is_seen_to_level_off_offers_nothing():
    assert offers(LOWER_TOP, FAR_SIDE, (-0.9, 11.5, 0)) == []


def test_a_generator_that_has_reached_its_limit_needs_no_other_hill():
    assert offers(LOWER_TOP, FAR_SIDE, maximum=12) == []
