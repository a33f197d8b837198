"""Each step of the search, on a function or a network whose extremes can be worked out by hand."""

import numpy as np
import pytest

import aaopf
import networks as n
from aaopf.polytope.range import Range
from aaopf.search.ends import Ends, Tangent
from aaopf.search.frank_wolfe import FrankWolfe
from aaopf.search.multistart import Multistart
from aaopf.search.nearest import Nearest
from aaopf.search.policy import Policy
from aaopf.search.stopping import Stopping
from aaopf.search.weighted_sum import weighted_sum_steps

SQUARE = Range.box(-np.ones(2), np.ones(2))
UPPER = 1  # the end of a lone quantity


def tangent(noise, pick, planes):
    """Of the lowest or the highest of some planes, each a height at zero and its slopes."""
    noise, planes = np.array(noise, np.float32), np.array(planes, np.float32)
    heights = planes @ np.r_[1, noise]
    return Tangent(noise, heights[[pick(heights)]], planes[[pick(heights)], 1:])


def ends_at(centre):
    return Ends(centre, np.full(2 * len(centre.values), 1e-4))


def test_a_step_that_falls_short_next_aims_at_the_top_of_the_ridge():
    """The lower of 2x + y and 3 - 4x + y is highest at x = 1/2 and y = 1, where it is 2."""
    roof = np.argmin, [(0, 2, 1), (3, -4, 1)]
    ends = ends_at(tangent([0, 0], *roof))
    steps = FrankWolfe(ends, SQUARE)
    assert (steps.target[UPPER].tolist(), steps.promise[UPPER]) == ([1, 1], 3)
    steps.add(1, tangent(steps.target[UPPER], *roof))
    assert steps.target[UPPER] == pytest.approx([0.5, 1])
    steps.add(2, tangent(steps.target[UPPER], *roof))
    assert (ends.best[UPPER], ends.scenario[UPPER]) == (pytest.approx(2), 2)
    assert steps.promise[UPPER] == pytest.approx(0, abs=1e-6)


def test_a_unit_that_has_barely_left_its_minimum_is_followed():
    """The higher of 0 and x + y - 1 has risen by less than the resolution, and will rise by 1."""
    hinge = np.argmax, [(0, 0, 0), (-1, 1, 1)]
    steps = FrankWolfe(ends_at(tangent([0, 0], *hinge)), SQUARE)
    steps.add(1, tangent([0.5, 0.50005], *hinge))
    assert steps.target[UPPER].tolist() == [1, 1]
    assert steps.promise[UPPER] == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize(("units", "points"), [(10, 60), (50, 100), (200, 180)])
def test_the_search_waits_a_point_for_each_end_of_a_unit_that_moves(units, points):
    """On 1,000 buses the window is 60 points, and at most three times that."""
    zeros = np.zeros(2 * units)
    stopping = Stopping(Policy(zeros, zeros.astype(int), *[zeros] * 6), 1000, 30)
    stalled = []
    for _ in range(200):
        stopping.count(zeros > 0, 1)
        stalled.append(stopping.has_stalled(zeros == 0))
    assert stalled.index(True) + 1 == points


@pytest.mark.parametrize(("late", "points"), [(None, 200), (0, 340), (2, 230)])
def test_only_a_units_late_escape_lengthens_the_wait(late, points):
    """The window is 60 points. A unit escapes at point 100, and it or a voltage again at 170."""
    kind, zeros = np.array([0, 0, 1, 1]), np.zeros(4)
    stopping = Stopping(Policy(zeros, kind, *[zeros] * 4, 0.01 * kind, zeros), 1000, 30)
    escapes, stalled = {50: 0, 100: 0, 170: late}, []
    for point in range(1, 400):
        stopping.count(np.arange(4) == escapes.get(point), 1)
        stalled.append(stopping.has_stalled(zeros == 0))
    assert stalled[169:].index(True) + 170 == points


@pytest.mark.parametrize(("buses", "sizes"), [(50, [1, 15, 32, 3]), (3000, [1, 1, 1, -101])])
def test_rounds_grow_on_a_small_network_and_end_with_the_window(buses, sizes):
    """A voltage escapes until point 400. The window is 128 points on 50 buses, and 24 on 3,000."""
    kind, zeros, found = np.array([0, 1]), np.zeros(2), []
    stopping = Stopping(Policy(zeros, kind, *[zeros] * 4, 0.01 * kind, zeros), buses, 30)
    for point in range(1, 526):
        stopping.count(np.array([False, point <= 400]), 1)
        found.append(stopping.next_points(zeros == 0))
    assert [found[k - 1] for k in (6, 120, 360, 525)] == pytest.approx(sizes)


def test_the_nearest_point_has_a_like_total_and_the_first_is_never_forgotten():
    """From (1, 1), both (0, 0) and (2, 0) are 2 MW away. Only the second has its total."""
    known = Nearest(np.ones(2), -np.ones(2), 3)
    for noise in [(0, 0), (1, 1), (9, 9), (2, 0)]:
        known.add(np.array(noise), noise)
    assert [known.to(np.array(x)) for x in [(1, 1), (-1, 0), (7, 7)]] == [(2, 0), (0, 0), (9, 9)]


def test_a_sample_of_many_quantities_has_the_one_that_is_needed():
    """Number 4,001 is the valley below. Its best is 2, and the tangent at (-1, 0) promises 3."""
    count, own = 5000, 4001
    slopes, values = np.zeros((count, 2), np.float32), np.zeros(count)
    ends = ends_at(Tangent(np.zeros(2, np.float32), values, slopes))
    is_own = np.arange(2 * count) == count + own
    multistart = Multistart(ends, SQUARE, np.ones(2), is_own, np.random.default_rng(0))
    slopes[own], values[own] = (-2, 2), 1
    multistart.add(Tangent(np.array([-1, 0], np.float32), values, slopes))
    offers = multistart.best_first(1.0 * is_own, 2.0 * is_own, np.full(2 * count, np.inf))
    assert [vertex.tolist() for vertex in offers] == [[-1, 1]]


def test_multistart_leaves_a_local_maximum_for_a_higher_one():
    """The higher of x + y and -1 - 2x + 2y has a top of 2 at (1, 1), and one of 3 at (-1, 1)."""
    valley = np.argmax, [(0, 1, 1), (-1, -2, 2)]
    ends = ends_at(tangent([0, 0], *valley))
    steps = FrankWolfe(ends, SQUARE)
    multistart = Multistart(ends, SQUARE, np.ones(2), np.ones(2, bool), np.random.default_rng(0))

    def offers_after(noise):
        steps.add(1, tangent(noise, *valley))
        multistart.add(tangent(noise, *valley))
        offers = multistart.best_first(np.array([0.0, 1.0]), ends.best, np.full(2, np.inf))
        return [vertex.tolist() for vertex in offers]

    assert offers_after([1, 1]) == []
    assert offers_after([-1, 0]) == [[-1, 1]]
    assert (ends.best[UPPER], steps.promise[UPPER]) == (2, 0)


def test_one_weighted_sum_serves_ends_whose_own_targets_differ():
    """x - y/10 and y - x/10 each want a corner of their own, and keep 9/11 of it at (1, 1)."""
    slopes = np.array([[1, -0.1], [-0.1, 1], [1, 1]], np.float32)
    ends = ends_at(Tangent(np.zeros(2, np.float32), np.zeros(3), slopes))
    upper_ends, random = np.repeat([0.0, 1.0], 3), np.random.default_rng(0)
    points = weighted_sum_steps(ends, FrankWolfe(ends, SQUARE), SQUARE, upper_ends, random)
    assert [point.tolist() for point in points] == [[1, 1]]


@pytest.mark.parametrize("budget", [None, 9])
def test_units_and_prices_that_move_only_in_a_corner_are_found(budget, sources):
    """Twelve sites each lack up to 2 MW. The cheap unit has 15 MW left, and the next one 2."""
    case = n.extended(
        n.changed(n.merit_order(), "gen", [0, 1], n.PMAX, [111, 2]),
        gen=[n.gen(2, p_max=50)],
        gencost=[n.cost(70)],
    )
    rows = sources(*(f"w{k},2,wind,0,4" for k in range(12)))
    found = aaopf.run(case, uncertainty=rows, budget=budget, workers=1).intervals
    found = found.set_index("quantity")
    last = 2 * (budget or 12) - 15 - 2
    assert list(found.loc["pg"].reached_upper) == pytest.approx([111, 2, last], abs=0.01)
    assert list(found.loc["price"].reached_upper) == pytest.approx([70, 70], abs=0.01)
    assert list(found.loc["price"].reached_lower) == pytest.approx([10, 10], abs=0.01)


@pytest.mark.parametrize(("next_price", "upper"), [(30.01, 63.2), (40, 60)])
def test_a_unit_on_a_corner_has_a_margin_only_if_the_price_nears_its_next_piece(
    next_price, upper, sources
):
    """It moves from 20 MW to its corner at 60. The other unit then sets a price of 30."""
    case = n.merit_order()
    pieces = [1, 0, 0, 3, 0, 0, 60, 600, 100, 600 + 40 * next_price]
    case["gencost"] = np.array([pieces, [2, 0, 0, 2, 30, 0, 0, 0, 0, 0]], float)
    found = aaopf.run(case, uncertainty=sources("w,2,wind,40,100"), workers=1).intervals
    assert found.reached_upper[0] == pytest.approx(60, abs=0.02)
    assert found.upper[0] == pytest.approx(upper, abs=0.05)
