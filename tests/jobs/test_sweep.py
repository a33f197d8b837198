"""Sweeps, on two buses with no losses: a load of 120 MW, 100 MW at 10 $/MWh and 50 MW at 30."""

import json
import re
from pathlib import Path

import pandas as pd
import pytest

import aaopf
from aaopf import InputError
from aaopf.jobs import packed
from aaopf.jobs.job import Job
from days import small_day
from networks import extended, merit_order

CAP = """
model.cap_mw = Param(default=999)
model.capped = Constraint(rule=lambda m: m.pg[1] * m.base_mva <= m.cap_mw)
"""
COLUMNS = ["status", "cost", "cost_lower", "cost_upper", "reserve_up_mw", "reserve_down_mw"]


def cost(load_mw, cap_mw=100):
    return 10 * min(load_mw, cap_mw) + 30 * max(load_mw - cap_mw, 0)


@pytest.fixture
def grid(write):
    return write("grid.m", merit_order())


def test_a_grid_of_a_param_and_an_option_with_a_run_that_fails(grid, edited, cli):
    vary = "--vary", "cap_mw=10,90", "--vary", "load-deviation=5%,10%"
    printed = cli("sweep", grid, "--models", edited(CAP), *vary, "--set", "q_demand[2]=0")
    assert printed.status == 4 and "2 no_solution, of 4" in printed.out
    result = aaopf.Result.open("results/grid-sweep")
    runs = result.sweep
    assert list(runs)[:8] == ["cap_mw", "load_deviation", *COLUMNS]
    assert list(runs.status) == ["no_solution"] * 2 + ["ok"] * 2
    for run, mw in zip(runs[2:].itertuples(), (6, 12), strict=True):
        wanted = cost(120, 90), cost(120 - mw, 90), cost(120 + mw, 90), mw, mw
        assert run[4:9] == pytest.approx(wanted, rel=2e-3)
    dear = result.intervals.query("quantity == 'pg' and element == 2")
    assert list(dear)[:3] == ["cap_mw", "load_deviation", "quantity"]
    assert list(dear.reached_upper) == pytest.approx([36, 42], abs=0.01)
    assert result.summary["vary"] == {"cap_mw": [10, 90], "load_deviation": [5, 10]}
    assert result.summary["data"]["q_demand[2]"] == 0
    curve = result.figures()["cost"].data[1]
    assert curve.name == "load_deviation=10" and curve.x == (10, 90)
    assert curve.y == (None, pytest.approx(cost(120, 90), abs=0.01))
    assert "no_solution" in result._repr_html_() and "cap_mw=10,90" in Path(
        "results/grid-sweep/report.html"
    ).read_text(encoding="utf-8")


def test_a_case_with_no_uncertainty_gets_one_opf_for_each_value(grid):
    result = aaopf.sweep(grid, vary={"p_demand[2]": pd.Series([0.5, 1.4])}, workers=1)
    assert list(result.sweep.cost) == pytest.approx([cost(50), cost(140)], abs=0.01)
    prices = result.intervals.query("quantity == 'price' and element == 2").centre
    assert list(prices) == pytest.approx([10, 30], abs=0.01)


def test_a_scenario_of_a_scaled_range_is_replayed_where_it_was(grid):
    given = {"load_deviation": 10, "data": {"range_scale": 0.5}, "formulation": "dc", "workers": 1}
    found = aaopf.run(grid, max_solves=2, **given)
    dearest = int(found.scenarios.cost.idxmax())
    assert found.scenarios.load_bus_2[dearest] == pytest.approx(126)
    again = aaopf.opf(grid, scenarios=found, scenario=dearest, **given)
    assert again.summary["cost"] == pytest.approx(cost(126), abs=0.01)


def test_its_outages_are_checked_too():
    """Bus 2 needs 70 MW over the line that is left."""
    case = extended(merit_order(), branch=merit_order()["branch"])
    given = {"outages": "branches", "formulation": "dc", "workers": 1}
    runs = aaopf.sweep(case, vary={"rating[*]": [0.6, 0.8]}, **given).sweep
    assert list(runs.status) == ["insecure", "ok"]


def test_a_days_inputs_repeat_the_day():
    result = aaopf.sweep(**small_day(), vary={"p_max[1]": [0.9, 1]}, method="paper")
    wanted = [sum(cost(load, cap) for load in (80, 110, 40)) for cap in (90, 100)]
    assert list(result.sweep.cost) == pytest.approx(wanted, abs=0.1)
    assert list(result.intervals)[:2] == ["p_max[1]", "time"]


def test_a_sweep_resumes_unless_an_input_has_changed(grid, write, monkeypatch):
    def interrupted():
        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(Job, "written", lambda *_: (_ for _ in ()).throw(KeyboardInterrupt))
            swept([1.1])

    def swept(loads):
        return aaopf.sweep(grid, vary={"p_demand[2]": loads}, workers=1, out="o")

    interrupted()
    result = swept([0.5, 1.1])
    assert result.summary["resumed"] == 1 and not list(Path("o").glob(".aaopf-sweep*"))
    assert list(result.sweep.cost) == pytest.approx([cost(50), cost(110)], abs=0.01)
    interrupted()
    write("grid.m", merit_order(), "mpc.gencost(2, 6) = 50;")
    assert swept([1.1]).sweep.cost[0] == pytest.approx(1000 + 500, abs=0.01)
    assert json.loads(Path("o/summary.json").read_text())["resumed"] == 0


def test_inputs_travel_to_a_worker_that_has_no_such_files(grid, edited, write):
    data = [write("cap.dat", "param cap_mw := 80;"), {"q_demand[2]": 0}]
    arguments = {"case": grid, "models": edited(CAP), "data": data, "nlp_solver": "ipopt"}
    files = packed.pack([arguments])
    for path in (grid, data[0], Path("models")):
        path.rename(f"{path}.gone")
    with packed.unpacked(arguments, files) as there:
        summary = aaopf.opf(**there).summary
    assert (summary["study"], summary["cost"]) == ("grid", pytest.approx(cost(120, 80), abs=0.01))


@pytest.mark.parametrize(
    ("vary", "message"),
    [
        ({}, "a sweep needs --vary"),
        ({"budget": []}, "--vary budget has no values"),
        ({"budget": "1,2"}, "needs a list of values"),
        ({"budget": [1, -1]}, "--vary budget must be zero or more"),
        ({"budget": [1, "1"]}, "has the value 1.0 twice"),
        ({"workers": [1, 2]}, "changes no result"),
        ({"ratng[1]": [1]}, "--vary ratng[1]: no model declares 'ratng'. Did you mean rating"),
        ({"rating[4]": [1]}, "--vary rating[4]: the case has no branch 4"),
    ],
)
def test_a_mistake_is_named(grid, vary, message):
    with pytest.raises(InputError, match=re.escape(message)):
        aaopf.sweep(grid, vary=vary, workers=1, out="o")
    assert not list(Path("o").glob(".aaopf-sweep*"))
