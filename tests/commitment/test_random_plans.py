"""Random days against enumeration. AAOPF_SEEDS=100:200 tries other seeds."""

import os
from math import inf

import pytest

import aaopf
from enumeration import arguments_of, least_cost, random_day

SEEDS = range(*map(int, os.environ.get("AAOPF_SEEDS", "0:6").split(":")))
TIGHT = 53  # on a base of 1,000 MVA, its best plan has nothing to spare after an outage
# The seeds take these in turn: the formulation, the factor on every power, and that on every price.
VARIANTS = (
    ("rectangular", 1, 1),
    ("dc", 10, 1e-3),
    ("polar", 1e-4, 1e3),
    ("rectangular", 0.01, 1e-3),
)


@pytest.mark.parametrize("seed", sorted({*SEEDS, TIGHT}))
def test_a_plan_is_within_its_gap_of_the_best_and_serves_where_any_does(seed):
    day, (formulation, size, money) = random_day(seed), VARIANTS[seed % len(VARIANTS)]
    arguments = arguments_of(day, size, money, formulation=formulation)
    result = aaopf.day(**arguments, commit=True, method="paper")
    best = size * money * least_cost(day)
    summary, plan = result.summary, result.summary["commitment"]
    if best == inf:
        assert summary["status"] != "ok" or not result.ramps.empty
        return
    assert (summary["status"], plan["status"]) == ("ok", "ok") and result.ramps.empty
    error = 2e-5 * best  # the OPF widens a band by a kilowatt
    assert plan["bound"] - error <= best <= summary["cost"] + 5 * error
    assert summary["cost"] - best <= summary["cost"] * plan["gap_percent"] / 100 + error
    assert plan["gap_percent"] < 0.05
