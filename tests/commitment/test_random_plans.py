"""Random days against enumeration. AAOPF_SEEDS=100:200 tries other seeds."""

import os
from math import inf

import pytest

import aaopf
from enumeration import arguments_of, least_cost, random_day

SEEDS = range(*map(int, os.environ.get("AAOPF_SEEDS", "0:6").split(":")))


@pytest.mark.parametrize("seed", SEEDS)
def test_a_plan_is_within_its_gap_of_the_best_and_serves_where_any_does(seed):
    day = random_day(seed)
    best, result = least_cost(day), aaopf.day(**arguments_of(day), commit=True, method="paper")
    summary, plan = result.summary, result.summary["commitment"]
    if best == inf:
        assert summary["status"] != "ok" or not result.ramps.empty
        return
    assert (summary["status"], plan["status"]) == ("ok", "ok") and result.ramps.empty
    error = 2e-5 * best  # the OPF widens a band by a kilowatt
    assert plan["bound"] - error <= best <= summary["cost"] + 5 * error
    assert summary["cost"] - best <= summary["cost"] * plan["gap_percent"] / 100 + error
    assert plan["gap_percent"] < 0.05
