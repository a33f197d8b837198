import json
from pathlib import Path

import pandas
import pytest
from pandas.testing import assert_frame_equal

import aaopf
from aaopf.intervals import montecarlo
from networks import merit_order


def test_the_ends_are_the_extremes_of_uniform_samples(write, sources):
    case, rows = write("case.m", merit_order()), sources("w,2,wind,0,60")
    result = aaopf.montecarlo(case, uncertainty=rows, samples=200, seed=4)
    wind = result.scenarios.w[1:]
    total = result.intervals.set_index("quantity").loc["total_pg"]
    assert (total.lower, total.upper) == pytest.approx((120 - wind.max(), 120 - wind.min()))
    assert result.scenarios.w[total.upper_scenario] == wind.min()
    assert pandas.cut(wind, [0, 20, 40, 60]).value_counts().between(50, 85).all()


def test_the_seed_decides_the_result_and_the_workers_do_not(study30):
    one, three, other = (
        aaopf.montecarlo(study30, samples=23, seed=seed, workers=workers)
        for seed, workers in ((7, 1), (7, 3), (8, 1))
    )
    assert_frame_equal(one.intervals, three.intervals, check_exact=True)
    assert_frame_equal(one.scenarios, three.scenarios, check_exact=True)
    assert not one.intervals.equals(other.intervals)


def test_samples_without_a_solution_are_counted(cli, write, sources):
    case, rows = write("case.m", merit_order()), sources("town,2,load,90,170")
    status, out, _ = cli("montecarlo", case, "--uncertainty", rows, "--samples", 40, "--out", "out")
    beyond = int((pandas.read_csv("out/scenarios.csv").town > 150).sum())
    counts = json.loads(Path("out/summary.json").read_text())["montecarlo"]
    assert (status, counts["infeasible"], counts["solved"]) == (4, beyond, 40 - beyond)
    assert beyond > 0 and f"{beyond} infeasible" in out


@pytest.fixture
def solved(monkeypatch):
    """The samples that were solved. The 18th is interrupted."""
    seen, honest = [], montecarlo.solve_at

    def solve_at(context, noise, *more):
        seen.append(noise.tobytes())
        if len(seen) == 18:
            raise KeyboardInterrupt
        return honest(context, noise, *more)

    monkeypatch.setattr(montecarlo, "solve_at", solve_at)
    return seen


def test_an_interrupted_run_resumes_without_repeating_samples(solved, cli, study30):
    command = "montecarlo", study30, "--samples", 30, "--workers", 1, "--out"
    assert cli(*command, "out").status == 130
    assert not Path("out/intervals.csv").exists()
    status, out, _ = cli(*command, "out")
    assert (status, len(solved)) == (0, 18 + 15)
    assert set(solved[:15]).isdisjoint(solved[18:]) and "15 resumed" in out
    cli(*command, "whole")
    for name in ("intervals.csv", "scenarios.csv"):
        assert Path("out", name).read_text() == Path("whole", name).read_text()
    assert not list(Path("out").glob(".aaopf-montecarlo*"))


def test_a_different_run_does_not_resume(solved, cli, study30):
    command = "montecarlo", study30, "--samples", 30, "--workers", 1, "--out", "out"
    assert cli(*command).status == 130
    assert "resumed" not in cli(*command, "--flow-limit", "current").out
    assert len(solved) == 18 + 30
