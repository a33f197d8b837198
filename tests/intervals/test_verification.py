"""Stage 5: the intervals hold, say what they rest on, and say where there is no solution."""

import json
from itertools import product
from pathlib import Path

import numpy as np
import pandas
import pytest
from pandas.testing import assert_frame_equal
from pypower.api import case39

import aaopf
import networks as n
from aaopf.dispatch import solving
from aaopf.dispatch.opf import Opf
from aaopf.solvers.program import Solution
from aaopf.solvers.status import Status
from networks import by_pypower, merit_order


def ends(result, quantity):
    table = result.intervals
    return table[table.quantity == quantity][["lower", "upper"]].to_numpy()


def test_a_unit_at_its_minimum_covers_a_lull(write, sources):
    case, rows = write("case.m", merit_order()), sources("w,2,wind,0,60")
    paper, verified = (aaopf.run(case, uncertainty=rows, method=m) for m in ("paper", "verified"))
    assert ends(paper, "pg")[1] == pytest.approx([0, 0], abs=1e-3)
    assert 20 <= ends(verified, "pg")[1, 1] <= 22
    assert ends(verified, "total_pg")[0] == pytest.approx([60, 120], abs=1e-3)
    assert ends(verified, "cost")[0] == pytest.approx([600, 1600], abs=0.05)
    summary = verified.summary
    assert (summary["reserve_up_mw"], summary["reserve_down_mw"]) == pytest.approx(
        (30, 30), abs=1e-3
    )
    limits = verified.limits.set_index("limit").change
    assert limits["generator 2 minimum P"] == "stops binding"
    assert limits["generator 1 maximum P"] == "starts binding"


def test_intervals_hold_the_peers_corners_and_are_not_much_wider(write, sources):
    buses, low, high = (4, 8, 20), (50, 0, 100), (450, 300, 400)
    rows = sources(*(f"w{b},{b},wind,{x},{y}" for b, x, y in zip(buses, low, high, strict=True)))
    result = aaopf.run(write("case.m", case39()), uncertainty=rows)
    corners = product(*zip(low, high, strict=True))
    solved = [by_pypower(case39(), zip(buses, corner, strict=True)) for corner in corners]
    for quantity, values, tolerance, widest in (
        ("pg", [s["gen"][:, 1] for s in solved], 0.05, 1.25),
        ("qg", [s["gen"][:, 2] for s in solved], 0.5, 1.5),
        ("vm", [s["bus"][:, 7] for s in solved], 3e-4, 1.5),
        ("flow", [s["branch"][:, 13] for s in solved], 0.1, 1.25),
        ("total_pg", [[s["gen"][:, 1].sum()] for s in solved], 0.05, 1.001),
        ("cost", [[s["f"]] for s in solved], 0.05, 1.001),
    ):
        lower, upper = ends(result, quantity).T
        assert (lower - tolerance <= np.min(values, axis=0)).all(), quantity
        assert (upper + tolerance >= np.max(values, axis=0)).all(), quantity
        assert (upper - lower).sum() <= widest * np.ptp(values, axis=0).sum(), quantity
    assert result.summary["converged"] is True


def test_any_number_of_workers_gives_the_same_study(run30, study30):
    result = aaopf.run(study30, workers=3)
    assert_frame_equal(result.intervals, run30.intervals, check_exact=True)
    assert_frame_equal(result.scenarios, run30.scenarios, check_exact=True)


def test_a_capped_run_says_that_it_has_not_converged(cli, study30):
    status, out, _ = cli("run", study30, "--max-solves", 5, "--out", "out")
    summary = json.loads(Path("out/summary.json").read_text())
    assert (status, summary["status"], summary["opf_solves"]) == (0, "not_converged", 6)
    assert out.startswith("Verification has not converged")


@pytest.mark.parametrize("end", ["lower", "upper"])
def test_the_scenario_of_a_bound_replays_to_the_value_reached(end, run30, study30):
    unit = run30.intervals.iloc[2]
    file, number = study30.parent / "results" / "scenarios.csv", int(unit[f"{end}_scenario"])
    replayed = aaopf.opf(study30, scenarios=file, scenario=number).generators.pg_mw[2]
    assert replayed == pytest.approx(unit[f"reached_{end}"], abs=1e-3)
    assert unit.lower <= unit.reached_lower < unit.centre < unit.reached_upper <= unit.upper


def test_drivers_rank_the_sources_by_the_reserve_that_they_call_for(write, sources):
    rows = sources("small,2,solar,0,4", "large,1,wind,0,12")
    drivers = aaopf.run(write("case.m", merit_order()), uncertainty=rows).drivers
    assert list(drivers.source) == ["large", "small"]
    assert list(drivers.reserve_mw) == pytest.approx([6, 2], abs=1e-3)


@pytest.mark.parametrize(
    ("rows", "reserve"),
    [
        (["w,2,wind,10,10"], 0),
        (["w,2,wind,10,10", "s,2,solar,0,8"], 4),
        (["w,2,wind,0,6", "s,2,solar,0,8", "l,2,load,110,120"], 12),
    ],
)
@pytest.mark.parametrize("method", ["verified", "paper"])
def test_zero_widths_and_several_sources_on_a_bus(rows, reserve, method, write, sources):
    result = aaopf.run(write("case.m", merit_order()), uncertainty=sources(*rows), method=method)
    assert result.summary["status"] == "ok"
    if method == "verified" or reserve < 10:  # the LP stops where the dear unit reaches zero
        assert result.summary["reserve_up_mw"] == pytest.approx(reserve, abs=0.01)


def test_sources_that_cannot_move_leave_the_search_as_it_is(sources):
    rows = "w,2,wind,0,60", "l,2,load,110,170"  # the highest load has no solution in a lull
    few = aaopf.run(merit_order(), uncertainty=sources(*rows), workers=1)
    more = sources("night,1,solar,0,0", rows[0], "dusk,2,solar,0,0", rows[1])
    many = aaopf.run(merit_order(), uncertainty=more, workers=1)
    assert many.summary["status"] == "partly_infeasible"
    assert many.summary["no_solution"] == few.summary["no_solution"]
    np.testing.assert_allclose(ends(many, "pg"), ends(few, "pg"), atol=1e-3)


def test_a_range_that_is_partly_infeasible(cli, write, sources):
    # The units can give 150 MW, so three quarters of the load's range work.
    case, rows = write("case.m", merit_order()), sources("town,2,load,90,170")
    status, out, _ = cli("run", case, "--uncertainty", rows, "--out", "out")
    assert status == 4
    assert out.startswith("Part of the range has no solution")
    summary = json.loads(Path("out/summary.json").read_text())
    part = summary["no_solution"]
    assert summary["status"] == "partly_infeasible"
    assert part["solvable_share"] == pytest.approx(0.75, abs=0.02)
    assert part["solvable_deviation"] == pytest.approx(0.5, abs=0.01)
    assert summary["reserve_up_mw"] == pytest.approx(20, abs=0.1)
    scenario = pandas.read_csv("out/scenarios.csv").iloc[part["scenario"]]
    excess = sum(each["reached"] - each["allowed"] for each in part["violations"])
    assert (scenario.status, excess) == ("infeasible", pytest.approx(scenario.town - 150, abs=0.01))
    assert "maximum P" in out and "Part of the range" in Path("out/report.html").read_text()


@pytest.fixture
def unreliable(monkeypatch):
    """Make the solver claim infeasibility wherever `fails(noise, start)` holds."""

    def make(fails):
        honest = Opf.attempt

        def attempt(self, noise, start, *effort):
            if fails(noise, start):
                return Solution(Status.INFEASIBLE if start.solved else Status.FAILED, start.z)
            return honest(self, noise, start, *effort)

        monkeypatch.setattr(Opf, "attempt", attempt)
        monkeypatch.setattr(solving, "batch_size", lambda _: 1)

    return make


def test_a_failure_from_one_start_is_not_taken_for_infeasibility(unreliable, write, sources):
    unreliable(lambda noise, start: noise[0] < -0.9 and start.solved)
    case, rows = write("case.m", merit_order()), sources("w,2,wind,0,60")
    summary = aaopf.run(case, uncertainty=rows, workers=1).summary
    assert (summary["status"], summary["reserve_up_mw"]) == ("ok", pytest.approx(30, abs=1e-3))


def test_a_failure_from_every_start_is_reported_as_one(unreliable, cli, write, sources):
    unreliable(lambda noise, start: noise[0] < -0.9)
    case, rows = write("case.m", n.merit_order()), sources("w,2,wind,0,60")
    status, out, _ = cli("run", case, "--uncertainty", rows, "--workers", 1, "--out", "out")
    assert (status, out.split(" in ")[0]) == (4, "The solver failed from every start")
    assert json.loads(Path("out/summary.json").read_text())["status"] == "partly_unsolved"
