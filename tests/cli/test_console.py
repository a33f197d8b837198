"""What the commands print, against hand calculations on two units that cost 10 and 30 $/MWh."""

import highspy
import pandas
import pytest

import aaopf
from aaopf import bundle
from networks import HEADER, merit_order

NAMES = "mpc.gen_name = {'cheap'; 'dear'}; mpc.bus_name = {'North'; 'South'};"


def lines_of(printed):
    return [" ".join(line.split()) for line in printed.out.splitlines()]


def test_names_shedding_and_tracked_values_are_printed(cli, write, sources):
    case = write("case.m", merit_order(), NAMES)
    rows = sources("town,2,load,120,160,no", "w,1,wind,0,0,yes", header=f"{HEADER},curtailable")
    options = "--uncertainty", rows, "--shedding", 1000, "--track", "p_injection", "--workers", 1
    printed = cli("run", case, *options)
    lines = lines_of(printed)
    assert printed.status == 4 and lines[0].startswith("Load is shed: up to 10.00 MW")
    assert "Generator Name Bus Bus name Lower MW Forecast MW Upper MW Down MW Up MW" in lines
    starts = "2 dear 2 South ", "Curtailed 0.00 MW", "Load shed 0.00 MW at the", "p_injection 2 "
    assert all(any(line.startswith(start) for line in lines) for start in starts), lines


def test_an_objective_that_is_no_cost_keeps_its_digits(cli, edited, write, sources):
    models = edited(
        "model.del_component('cost')\nfrom pyomo.environ import Objective\n"
        "model.cost = Objective(rule=lambda m: 1e-3 * (m.pg[1] + 2 * m.pg[2]))"
    )
    study = write("case.m", merit_order()), "--uncertainty", sources("w,2,wind,25,35")
    for command in (["opf"], ["run", "--method", "paper", "--workers", 1]):
        printed = cli(*command, *study, "--models", models)
        line = next(line for line in lines_of(printed) if line.startswith("Objective"))
        assert "$" not in printed.out
        assert float(line.split()[1]) == pytest.approx(0.9e-3, rel=1e-2)


@pytest.fixture
def two_hours(write, sources):
    """The cheap unit alone covers the first hour, and the second needs 20 MW from the dear one."""
    ranges = pandas.DataFrame({"time": ["2024-01-01 00:00", "2024-01-01 01:00"], "name": "town"})
    ranges = ranges.assign(p_min_mw=[75, 115], forecast_mw=[80, 120], p_max_mw=[85, 125])
    rows = sources("town,2,load", header="name,bus,kind")
    return {"case": write("case.m", merit_order()), "uncertainty": rows, "ranges": ranges}


def test_the_commitment_is_exported_compared_and_solved(two_hours, cli):
    cost = pytest.approx((80 + 100) * 10 + 20 * 30, abs=0.5)
    aaopf.export(**two_hours, commit=True, format="mps", out="out", workers=1)
    highs = highspy.Highs()
    highs.readModel("out/commitment.mps")
    highs.run()
    assert highs.getObjectiveValue() == cost

    table = aaopf.compare_solvers(**two_hours, commit=True, workers=1).solvers.set_index("solver")
    assert [table.objective[name] for name in ("highs", "glpk", "gurobi")] == [cost] * 3

    aaopf.day(**two_hours, commit=True, out="out", workers=1)
    printed = cli("solve", bundle.MODELS / "commitment.py", "out/stages/commitment.dat")
    assert printed.out.startswith("commitment: optimal, by highs")
    assert float(lines_of(printed)[1].removeprefix("Objective")) == cost
