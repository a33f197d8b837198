"""Ranges that are not a centred box, through every stage, on a network with no losses.

There, total output is the load less the injections, so each reserve can be worked out by hand.
"""

from pathlib import Path
from runpy import run_path
from typing import NamedTuple

import highspy
import pytest
from pyomo.environ import SolverFactory, value

import aaopf
import networks as n
from aaopf import bundle
from aaopf.interface.models import STAGES

HEADER = "name,kind,bus,p_min_mw,forecast_mw,p_max_mw,group,symbol,area"
AREA, PRICE = 6, 10


class Range(NamedTuple):
    rows: list[str]
    total: float
    up: float
    down: float
    budget: float | None = None


RANGES = {
    "off-centre": Range(["w,wind,2,0,10,40"], 190, 10, 30),
    "forecast at an end": Range(["w,wind,2,0,40,40", "s,solar,3,0,0,5"], 160, 40, 5),
    # The outer group sets the least sum, 27. The inner one and c set the most, 45 + 20.
    "nested groups": Range(
        [
            *("a,wind,2,0,10,40,inner", "b,solar,3,0,20,30,inner", "c,hydro,4,0,10,20,outer"),
            *("inner,group,,22,,45,outer", "outer,group,,27,,70"),
        ],
        *(160, 13, 25),
    ),
    "a group with a load": Range(
        ["w,wind,3,0,20,40,net", "l,load,2,100,120,140,net", "net,group,,-110,,-85"], 180, 10, 15
    ),
    # The load takes back half of what the sun gives.
    "a shared symbol": Range(["s,solar,3,0,10,40,,sun", "l,load,2,115,120,135,,sun"], 190, 5, 15),
    "an area's load": Range(["east,load,,60,90,120,,,2"], 210, 30, 30),
    # Up: all of b's 20 and half of a's 10. Down: all of a's 30 and half of b's 10.
    "a budget": Range(
        ["a,wind,2,0,10,40", "b,wind,3,0,20,30", "c,wind,4,0,8,12"], 162, 25, 35, 1.5
    ),
    # Down: the group holds a to 6 MW, a fifth of its side, which leaves b 8 MW.
    "a budget and a group": Range(
        ["a,wind,2,0,10,40,g", "b,wind,3,0,20,30", "g,group,,0,,16"], 170, 20, 14, 1
    ),
}
every_range = pytest.mark.parametrize("name", RANGES)


def lossless():
    """200 MW of load, of which area 2 has 60 at bus 3 and 20 at bus 4."""
    buses = [n.bus(1, 3), n.bus(2, 1, 120), n.bus(3, 1, 60, 12), n.bus(4, 1, 20, -4)]
    branches = [n.branch(1, far, r=0, x=0.001) for far in (2, 3, 4)]
    case = n.network(buses, [n.gen(1, p_max=400)], branches, [n.cost(PRICE)])
    case = n.changed(case, "bus", 0, [n.VMIN, n.VMAX], 1)  # or any voltage would be optimal
    return n.changed(case, "bus", [2, 3], AREA, 2)


@pytest.fixture
def given(sources):
    def given(name):
        table = sources(*RANGES[name].rows, header=HEADER)
        return {"uncertainty": table, "budget": RANGES[name].budget}

    return given


def reserves(result):
    return [result.summary[key] for key in ("total_pg_mw", "reserve_up_mw", "reserve_down_mw")]


@every_range
def test_the_reserves_are_the_ranges_and_no_scenario_leaves_it(name, given):
    _, total, up, down, _ = RANGES[name]
    result = aaopf.run(lossless(), **given(name), compare=12, workers=1)
    assert reserves(result) == pytest.approx([total, up, down], abs=0.01)
    assert result.summary["status"] == "ok"
    assert result.scenarios.total_pg_mw.between(total - down - 1e-3, total + up + 1e-3).all()
    assert result.scenarios.query("reason == 'sample'").total_pg_mw.nunique() == 12


@every_range
def test_the_papers_method_and_its_stage_files_keep_to_it(name, given):
    _, total, up, down, _ = RANGES[name]
    result = aaopf.run(lossless(), **given(name), method="paper", out="out", workers=1)
    assert reserves(result) == pytest.approx([total, up, down], abs=0.2)  # and truncation
    plain = {
        stage: run_path(str(bundle.MODELS / f"{stage}.py"))["model"].create_instance(
            f"out/stages/{stage}.dat"
        )
        for stage in STAGES
    }
    assert value(plain["affine"].form["total_pg", "system"]) == pytest.approx(total / 100, abs=2e-3)
    SolverFactory("highs").solve(plain["contraction"])
    assert value(plain["contraction"].cost) == pytest.approx(PRICE * (total - down), abs=2)
    assert value(plain["contraction"].cost) == pytest.approx(
        result.summary["contraction_objective"]
    )


@pytest.mark.parametrize("name", ["nested groups", "a budget and a group"])
def test_solve_and_export_keep_to_it(name, given):
    _, total, _, down, _ = RANGES[name]
    aaopf.run(lossless(), **given(name), method="paper", out="out", workers=1)
    for stage, mw in (("opf", total), ("contraction", total - down)):
        solved = aaopf.solve(bundle.MODELS / f"{stage}.py", f"out/stages/{stage}.dat")
        assert solved.summary["objective"] == pytest.approx(PRICE * mw, abs=2)
    for format in ("mps", "lp"):
        aaopf.export(lossless(), **given(name), format=format, out=format)
        highs = highspy.Highs()
        highs.readModel(f"{format}/contraction.{format}")
        highs.run()
        assert highs.getObjectiveValue() == pytest.approx(solved.summary["objective"])
    aaopf.export(lossless(), **given(name), format="gams", out="gams")
    assert "group_limits" in Path("gams/contraction.gms").read_text()


def test_an_areas_buses_scale_in_proportion_as_pypowers_would(sources):
    case = n.changed(n.triangle(), "bus", [1, 2], AREA, 2)
    table = sources("east,load,,168,231,252,,,2", header=HEADER)
    cost = aaopf.run(case, uncertainty=table, workers=1).intervals.iloc[-1]
    for column, scale in (("reached_lower", 0.8), ("centre", 1.1), ("reached_upper", 1.2)):
        loads = case["bus"][:, [n.PD, n.QD]] * scale
        peer = n.by_pypower(n.changed(case, "bus", slice(None), [n.PD, n.QD], loads))
        assert cost[column] == pytest.approx(peer["f"], rel=1e-6)


def test_a_scenario_of_a_shared_symbol_replays(given):
    result = aaopf.run(lossless(), **given("a shared symbol"), workers=1)
    number = result.intervals.set_index("quantity").upper_scenario["total_pg"]
    assert list(result.scenarios.loc[number, ["s", "l"]]) == pytest.approx([0, 115], abs=1e-3)
    replayed = aaopf.opf(lossless(), uncertainty="sources.csv", scenarios=result, scenario=number)
    assert replayed.summary["total_pg_mw"] == pytest.approx(195)


def test_a_constraint_added_to_the_range_reaches_every_stage(edited, given):
    models = edited(
        'model.calm = Constraint(rule=lambda m: m.noise["P1"] + m.noise["P2"] <= 0.5)', "range.py"
    )
    options = {**given("a budget"), "budget": None, "models": models, "workers": 1}
    # a gains 30 MW at a noise of 1 while b loses 10, and c gains its 4.
    result = aaopf.run(lossless(), **options, compare=12)
    assert reserves(result) == pytest.approx([162, 38, 24], abs=0.01)
    total = result.intervals.set_index("quantity").loc["total_pg"]
    assert [total.contracted_lower, total.contracted_upper] == pytest.approx([138, 200], abs=0.2)
    assert result.scenarios.total_pg_mw.min() > 138 - 1e-3
