"""The range's vertices against an LP, and its samples against exact moments and plain rejection."""

from dataclasses import replace
from math import inf

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

from aaopf.polytope.range import Range
from aaopf.polytope.sampling import uniform_samples

MEMBERS = {
    "none": np.zeros((0, 6)),
    "nested": np.array([[1, 1, 0, 0, 0, 0], [0, 0, 1, 1, 0, 0], [1, 1, 1, 1, 1, 0]]),
    "crossing": np.array([[1, 1, 1, 0, 0, 0], [0, 0, 1, 1, 1, 0]]),
}
shapes = pytest.mark.parametrize(
    ("bands", "budget"), [(bands, budget) for bands in MEMBERS for budget in (inf, 2.5)]
)


def drawn_range(random, bands, budget):
    rows = MEMBERS[bands] * random.uniform(0.5, 2, 6) * random.choice([-1, 1], 6)
    fall, rise = random.uniform(0.3, 1.5, (2, len(rows)))
    return Range(-random.uniform(0.1, 1, 6), random.uniform(0.1, 1, 6), rows, fall, rise, budget)


def by_lp(space, direction):
    """Over the noise, and for each symbol a share that is at least its deviation on either side."""
    eye, nothing = np.eye(len(space)), np.zeros_like(space.rows)
    rows = [[space.rows, nothing], [-space.rows, nothing]]
    rows += [[eye / space.upper, -eye], [eye / space.lower, -eye], [0 * eye[:1], 1 + 0 * eye[:1]]]
    limits = np.r_[space.rise, space.fall, np.zeros(2 * len(space)), min(space.budget, len(space))]
    bounds = [*zip(space.lower, space.upper, strict=True), *[(0, 1)] * len(space)]
    return -linprog(np.r_[-direction, 0 * direction], np.block(rows), limits, bounds=bounds).fun


@shapes
@given(seed=st.integers(0, 10**6))
def test_the_furthest_point_is_the_lps(bands, budget, seed):
    random = np.random.default_rng(seed)
    space = drawn_range(random, bands, budget)
    direction = random.normal(size=6) * (random.uniform(size=6) > 0.2)
    point = space.furthest(direction, space.furthest(random.normal(size=6)))
    assert space.holds(point)
    assert direction @ point == pytest.approx(by_lp(space, direction), abs=1e-7)


@shapes
def test_samples_have_the_moments_of_those_that_rejection_keeps(bands, budget):
    random = np.random.default_rng(5)
    space = drawn_range(random, bands, budget)
    box = random.uniform(space.lower, space.upper, (200_000, 6))
    sums, shares = box @ space.rows.T, np.maximum(box / space.upper, box / space.lower)
    kept = box[((-space.fall < sums) & (sums < space.rise)).all(axis=1) & (shares.sum(1) < budget)]
    samples = uniform_samples(space, 4000, seed=1)
    assert space.holds(samples).all()
    np.testing.assert_allclose(samples.mean(axis=0), kept.mean(axis=0), atol=0.025)
    np.testing.assert_allclose(np.cov(samples.T), np.cov(kept.T), atol=0.015)


def test_samples_of_a_simplex_have_its_exact_moments():
    """Rejection would keep one draw in 10^18. Each share is Beta(1, 20), their sum Beta(20, 1)."""
    samples = uniform_samples(replace(Range.box(np.zeros(20), np.ones(20)), budget=1), 4000, seed=1)
    assert samples.sum(axis=1).mean() == pytest.approx(20 / 21, abs=0.003)
    np.testing.assert_allclose(samples.mean(axis=0), 1 / 21, atol=0.003)
    assert samples.var() == pytest.approx(20 / (21**2 * 22), rel=0.03)


def test_samples_spread_along_a_band_of_no_width():
    space = Range(-np.ones(2), np.ones(2), np.ones((1, 2)), np.zeros(1), np.zeros(1))
    samples = uniform_samples(space, 4000, seed=1)
    np.testing.assert_allclose(np.cov(samples.T), np.array([[1, -1], [-1, 1]]) / 3, atol=0.02)


def test_a_point_outside_is_drawn_in_towards_the_forecast():
    space = Range(-np.ones(2), np.ones(2), np.ones((1, 2)), np.ones(1), np.full(1, 0.5), budget=1)
    assert space.drawn_in(np.array([0.8, 0.2])) == pytest.approx([0.4, 0.1])
    assert space.drawn_in(np.array([1.0, -1.0])) == pytest.approx([0.5, -0.5])
    assert space.drawn_in(np.array([0.2, -0.3])) == pytest.approx([0.2, -0.3])
