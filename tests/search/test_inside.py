"""Ranges of few symbols, against the OPF at every point of a grid."""

from itertools import product

import numpy as np
import pandas as pd
import pytest

import aaopf
import networks as n
from aaopf.intervals.centre import solve_centre
from aaopf.intervals.verification import verify
from aaopf.jobs.job import Job
from aaopf.workers.executor import InProcess


def ring(loads, units, branches, costs, size=1):
    """Five buses. A unit is its bus and its limits of Q and P, and a branch has its charging."""
    case = n.network(
        [n.bus(k, 3 if k == 1 else 1, *load) for k, load in enumerate(loads, 1)],
        [n.gen(bus, p_max) for bus, _, p_max in units],
        [n.branch(*each[:4], each[5]) for each in branches],
        [n.cost(linear, quadratic / size) for linear, quadratic in costs],
    )
    case["bus"][:, [n.VMAX, n.VMIN]] = 1.05, 0.95
    case["gen"][:, [n.QMAX, n.QMIN]] = [(q, -q) for _, q, _ in units]
    case["branch"][:, n.BR_B] = [each[4] for each in branches]
    case["baseMVA"] *= size
    case["bus"][:, [n.PD, n.QD]] *= size
    case["gen"][:, [n.QMAX, n.QMIN, n.PMAX]] *= size
    case["branch"][:, n.RATE] *= size
    return case


def wind(buses, forecasts, tops):
    columns = {"bus": buses, "p_min_mw": 0, "forecast_mw": forecasts, "p_max_mw": tops}
    return pd.DataFrame({"name": [f"w{bus}" for bus in buses], "kind": "wind", **columns})


@pytest.mark.parametrize("size", [1, 1e-3])
def test_a_narrow_dip_inside_the_range_is_found(size):
    """The last unit's Q is 18 MVAr or more at the vertices. PYPOWER's is 12.4 on one face."""
    case = ring(
        [(30, 8), (0, 0), (40, 9), (40, 2), (90, 27)],
        [(3, 25, 85), (1, 50, 94), (2, 100, 97), (5, 100, 123)],
        [
            (1, 2, 0.0087, 0.161, 0.011, 45),
            (2, 3, 0.0242, 0.078, 0.019, 0),
            (3, 4, 0.0162, 0.069, 0.006, 0),
            (4, 5, 0.0126, 0.244, 0.039, 30),
            (5, 1, 0.0305, 0.223, 0.048, 80),
            (5, 1, 0.0532, 0.224, 0.009, 30),
        ],
        [(37.1, 0.01), (12.6, 0.01), (42.7, 0.05), (37.9, 0)],
        size,
    )
    sources = wind([2, 1], size * np.array([14, 72]), size * np.array([61, 93]))
    result = aaopf.run(case, uncertainty=sources, workers=1)
    q = result.intervals.query("quantity == 'qg'").iloc[3]
    assert 10 < q.lower / size < 12.3 < q.reached_lower / size < 14
    assert not result.scenarios[["w2", "w1"]].duplicated().any()


@pytest.mark.parametrize("seed", [0, 1, 3])
def test_intervals_hold_a_grid_over_a_random_network(seed):
    random = np.random.default_rng(seed)
    loads = random.choice([0, 30, 40, 60], 5)
    ends = [(1, 2), (2, 3), (3, 4), (4, 5), (5, 1), (2, 4)]
    case = ring(
        [(p, 0.2 * p) for p in loads],
        [(bus, 50, random.uniform(80, 130)) for bus in random.permutation(5)[:4] + 1],
        [(*x, 0.02, random.uniform(0.06, 0.25), 0.02, random.choice([0, 45])) for x in ends],
        [(random.uniform(10, 45), random.choice([0, 0.05])) for _ in range(4)],
    )
    tops = random.uniform(0.2, 0.45, 2) * loads.sum()
    sources = wind(random.permutation(5)[:2] + 1, tops * random.uniform(size=2), tops)
    context = Job("run", case, None, {"uncertainty": sources}).context()
    opf, space, centre = context.opf, context.range, solve_centre(context)
    found = verify(context, InProcess(context), centre, next(opf.derivatives([centre]))[1], 1000)
    grid = np.array([*product(*np.linspace(space.lower, space.upper, 7).T)])
    values = np.array([opf.point(x, opf.attempt(x, centre.solution)).values for x in grid])
    allowed = 1e-3 * np.ptp(values, axis=0) + 2e-4 * np.maximum(1, abs(centre.values))
    assert found.converged
    assert (found.intervals[0] - allowed <= values.min(axis=0)).all()
    assert (found.intervals[1] + allowed >= values.max(axis=0)).all()
