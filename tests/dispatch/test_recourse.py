"""Curtailment, shedding, response times and DC lines, against hand calculations and MATPOWER."""

import pandas
import pytest

import aaopf
import networks as n
from aaopf import bundle
from networks import changed, extended, merit_order, triangle

HEADER = "name,kind,bus,p_min_mw,forecast_mw,p_max_mw,curtailable,generator"
NAMES = {"bus_name": ["North", "South"], "gen_name": ["Coal", "Gas"]}
RAMP_10 = 17


def ends(result, quantity, element="system", columns=("lower", "centre", "upper")):
    rows = result.intervals.set_index(["quantity", "element"])
    return pytest.approx(list(rows.loc[(quantity, element), list(columns)]), abs=0.02)


def reached(result, *row):
    return ends(result, *row, columns=("reached_lower", "centre", "reached_upper"))


@pytest.fixture
def run(sources):
    def run(case, *rows, **options):
        return aaopf.run(case, uncertainty=sources(*rows, header=HEADER), workers=1, **options)

    return run


# Curtailment


def test_wind_is_curtailed_where_the_units_cannot_go_lower(run):
    result = run(changed(merit_order(), "gen", 0, n.PMIN, 60), "w,wind,2,0,40,100,yes", compare=8)
    assert (result.summary["status"], result.summary["cost"]) == ("ok", pytest.approx(800))
    assert reached(result, "curtailed") == [0, 0, 40]
    assert ends(result, "total_pg") == [60, 80, 120]
    assert reached(result, "price", 2) == [0.05, 10, 30]  # the first only breaks ties
    curtailment = result.summary["curtailment"]
    assert [each["place"] for each in curtailment["where"]] == ["w"]
    assert curtailment["causes"] == ["every running unit is at its minimum output"]


def test_a_curtailable_source_keeps_its_units_q_limits_and_cost_as_in_pypower(sources):
    case = extended(triangle(), gen=n.gen(3, p_max=150), gencost=n.cost(17, 0.04))
    case = changed(case, "gen", 2, [n.QMIN, n.QMAX], [-5, 5])
    peer = n.by_pypower(changed(case, "gencost", 2, 5, 17.05))  # with the term that breaks ties
    used = peer["gen"][2, 1]
    table = sources("farm,wind,,0,150,200,yes,3", header=HEADER)
    result = aaopf.opf(changed(case, "gen", 2, n.STATUS, 0), uncertainty=table)
    assert result.summary["cost"] == pytest.approx(peer["f"] - 0.05 * used, rel=1e-6)
    assert result.summary["total_pg_mw"] == pytest.approx(peer["gen"][:2, 1].sum(), abs=1e-3)
    found = result.curtailment.loc[0, ["used_mw", "curtailed_mw", "q_mvar"]]
    assert list(found) == pytest.approx([used, 150 - used, 5], abs=1e-3)


def test_of_two_free_sources_the_one_with_less_loss_is_used(sources):
    table = sources("far,wind,1,0,300,300,yes", "near,wind,3,0,300,300,yes", header=HEADER)
    result = aaopf.opf(triangle(), uncertainty=table)
    assert result.summary["cost"] == pytest.approx(0, abs=1e-3)
    assert result.curtailment.used_mw[1] > 180 and result.summary["loss_mw"] < 0.5


# Shedding


@pytest.mark.parametrize(
    ("case", "most", "why"),
    [
        (merit_order(), 20, "every running unit is at its maximum output"),
        (changed(merit_order(), "branch", 0, n.RATE, 80), 40, "branch 1 flow limit"),
    ],
)
def test_shedding_is_said_first_with_where_and_why(case, most, why, cli, write, sources):
    names = "mpc.bus_name = {'North'; 'South'};"
    table = sources("town,load,2,100,120,170", header=HEADER)
    arguments = "--uncertainty", table, "--shedding", 1000, "--workers", 1, "--out", "out"
    status, out, _ = cli("run", write("case.m", case, names), *arguments)
    first, where, _, cause = out.splitlines()[:4]
    assert status == 4 and first.startswith(f"Load is shed: up to {most}.0")
    assert where.endswith("MW at bus 2 (South)") and why in cause
    result = aaopf.Result.open("out")
    assert result.summary["status"] == "sheds_load"
    assert reached(result, "shed") == [0, 0, most]
    assert ends(result, "price", 2, ["reached_upper"]) == [1000]
    dearest = result.intervals.reached_upper.iloc[-1]
    assert dearest == pytest.approx((120 - most) * 10 + 50 * 30 + most * 1000, rel=1e-3)


def test_a_study_that_need_not_shed_is_ok(run):
    result = run(merit_order(), "town,load,2,100,120,140", shedding=1000)
    assert (result.summary["status"], result.summary["shedding"]) == ("ok", None)
    assert result.summary["cost"] == pytest.approx(1600)
    assert ends(result, "shed") == [0, 0, 0]


def test_load_is_shed_at_its_power_factor_as_pypowers_dispatchable_load_is():
    case = changed(triangle(), "gen", [0, 1], n.PMAX, 90)
    as_unit = [3, -180, -50, 0, -50, 1, 100, 1, 0, -180] + [0] * 11
    peer = extended(changed(case, "bus", 2, [n.PD, n.QD], 0), gen=as_unit, gencost=n.cost(500))
    peer = n.by_pypower(peer)
    result = aaopf.opf(case, shedding=500)
    assert result.summary["status"] == "sheds_load"
    assert result.summary["cost"] == pytest.approx(peer["f"] + 180 * 500, rel=1e-6)
    assert list(result.buses.shed_mw) == pytest.approx([0, 0, 180 + peer["gen"][2, 1]], abs=1e-3)


def test_monte_carlo_says_that_samples_shed(cli, write, sources):
    table = sources("town,load,2,140,145,200", header=HEADER)
    arguments = "--uncertainty", table, "--shedding", 1000, "--samples", 6, "--workers", 1
    status, out, _ = cli("montecarlo", write("case.m", merit_order()), *arguments, "--out", "out")
    shed = pandas.read_csv("out/scenarios.csv").town.max() - 150
    assert status == 4 and out.startswith(f"Load is shed: up to {shed:.2f} MW")


# Response


@pytest.mark.parametrize("ramps", ["units", "RAMP_10"])
def test_a_slow_unit_leaves_the_rest_to_a_dear_one(ramps, run):
    case, options = merit_order() | NAMES, {"response": 5, "compare": 8}
    if ramps == "units":
        options["units"] = pandas.DataFrame(
            {"generator": ["Coal", "Gas"], "ramp_mw_per_min": [1, 9]}
        )
    else:
        case = changed(case, "gen", [0, 1], RAMP_10, [10, 90])
    result = run(case, "town,load,2,76,80,100", **options)
    assert reached(result, "pg", 1) == [76, 80, 85]
    assert ends(result, "pg", 1, ["limit_lower", "upper", "limit_upper"]) == [75, 85, 85]
    assert reached(result, "pg", 2) == [0, 0, 15]
    assert result.summary["montecarlo"]["intervals_exceeded"] == 0
    assert "generator 1 (Coal) ramp up" in list(result.limits.limit)
    number = result.intervals.upper_scenario.iloc[-1]
    del options["compare"]
    replayed = aaopf.opf(
        case, uncertainty="sources.csv", scenarios=result, scenario=number, out="out", **options
    )
    solved = aaopf.solve(bundle.MODELS / "opf.py", "out/stages/opf.dat")
    for cost in (replayed.summary["cost"], solved.summary["objective"]):
        assert cost == pytest.approx(85 * 10 + 15 * 30)


def test_what_no_unit_can_reach_in_time_is_shed_or_has_no_solution(run):
    case = changed(merit_order(), "gen", [0, 1], RAMP_10, [10, 20])
    options = case, "town,load,2,78,80,100"
    shedding = run(*options, response=5, shedding=1000).summary
    assert shedding["reserve_up_mw"] == pytest.approx(15, abs=0.01)
    assert shedding["shedding"]["most_mw"] == pytest.approx(5, abs=0.01)
    assert "as far as it can ramp" in shedding["shedding"]["causes"][0]
    failing = run(*options, response=5).summary
    assert failing["reserve_up_mw"] == pytest.approx(15, abs=0.1)
    assert "ramp up" in failing["no_solution"]["violations"][0]["limit"]


# DC lines


def with_dc_line(case, most, fixed=1, share=0.02, q=10):
    return case | {
        "dcline": [[1, len(case["bus"]), 1, 0, 0, 0, 0, 1, 1, 0, most, -q, q, -q, q, fixed, share]]
    }


def test_a_dc_line_and_its_losses_are_matpowers():
    """MATPOWER 8's runopf with toggle_dcline, to a tolerance of 1e-9."""
    case = changed(changed(triangle(), "branch", 1, n.RATE, 60), "bus", 1, n.GS, 2)
    result = aaopf.opf(with_dc_line(case, 80))
    assert result.summary["cost"] == pytest.approx(4114.965425, rel=1e-6)
    assert result.dc_lines.p_from_mw[0] == pytest.approx(80, abs=1e-3)
    assert result.summary["loss_mw"] == pytest.approx(result.summary["total_pg_mw"] - 210, abs=1e-4)


@pytest.mark.parametrize("method", ["verified", "paper"])
def test_a_dc_line_carries_what_the_ac_line_cannot(method, run):
    case = with_dc_line(changed(merit_order(), "branch", 0, n.RATE, 40), 70) | NAMES
    result = run(case, "town,load,2,58.6,68.4,88", method=method)
    exact = ends if method == "paper" else reached
    assert exact(result, "dc_flow", 1) == [20, 30, 50]  # 40 MW + 0.98 of the flow - 1 MW
    assert ends(result, "price", 2) == [10 / 0.98] * 3
    names = result.intervals.groupby("quantity").name.agg(list)
    assert names["pg"] == names["qg"] == NAMES["gen_name"]
    assert names["vm"] == names["price"] == NAMES["bus_name"]


# Where there is no solution


def test_each_cause_of_no_solution_is_named_once_with_the_cures(cli, write, sources):
    case = n.network(
        [n.bus(1, 3), n.bus(2, 1, 100), n.bus(3, 1, 30)],
        [n.gen(1, p_min=90)],
        [n.branch(1, 2, r=0), n.branch(1, 3, r=0, rating=40)],
        [n.cost(10)],
    )
    table = sources("town,load,2,50,100,110", "mill,load,3,25,30,50", header=HEADER)
    case = write("case.m", case, "mpc.gen_name = {'Coal'};")
    status, out, _ = cli("run", case, "--uncertainty", table, "--workers", 1, "--out", "out")
    part = aaopf.Result.open("out").summary["no_solution"]
    named = sorted(
        cause["violations"][0]["limit"].split(" (from")[0].split(" (to")[0]
        for cause in part["causes"]
    )
    assert (status, named) == (4, ["branch 2 flow limit", "generator 1 (Coal) minimum P"])
    # Of 60 x 25 MW, a strip 10 wide overloads the branch, and a triangle of 15 x 15 is too light.
    assert part["solvable_share"] == pytest.approx(1 - (600 + 112.5) / 1500, abs=0.03)
    assert "curtailment" in out and "--shedding" in out
