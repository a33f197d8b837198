"""`day --commit`, against enumeration, hand calculations and PYPOWER."""

import json
from itertools import groupby, product
from pathlib import Path
from runpy import run_path

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from pyomo.environ import SolverFactory, value
from pytest import approx

import aaopf
from aaopf.commitment import benders, cuts, system
from aaopf.commitment.planner import Planner
from aaopf.commitment.subproblems import Subproblems
from aaopf.outputs.day_summary import describe_plan
from aaopf.solvers import milp
from days import (
    certain,
    command,
    day_of,
    on_and_off,
    planned,
    priced,
    states,
    times,
    two_buses,
)
from networks import (
    BR_B,
    PD,
    QD,
    QMAX,
    QMIN,
    STATUS,
    by_pypower,
    changed,
    gen,
)


def keeps_its_times(on, up, down, must_run, so_far):
    history = [int(so_far > 0)] * abs(so_far) if so_far else [on[0]] * 99
    runs = [(state, len(list(run))) for state, run in groupby([*history, *on])]
    return all(n >= (up if state else down) for state, n in runs[:-1]) and must_run <= min(on)


def hour_cost(on, units, load):
    """By merit order, or infinite if the units cannot span the load's range."""
    running = sorted((u for u, state in zip(units, on, strict=True) if state), key=lambda u: u[2])
    lowest, highest = (sum(unit[end] for unit in running) for end in (0, 1))
    left, cost = load[1] - lowest, 0
    for low, high, marginal, no_load, _ in running:
        above = min(left, high - low)
        left, cost = left - above, cost + no_load + marginal * (low + above)
    return cost if lowest <= load[0] and load[2] <= highest else np.inf


def day_cost(plan, units, rules, hourly):
    starts = (
        unit[4] * np.diff([on[0] if not rule[3] else rule[3] > 0, *on]).clip(0).sum()
        for on, unit, rule in zip(plan, units, rules, strict=True)
    )
    return sum(starts) + sum(hourly[t][on] for t, on in enumerate(zip(*plan, strict=True)))


@pytest.mark.parametrize(
    ("seed", "solver"), [(1, "highs"), (2, "highs"), (3, "glpk"), (4, "gurobi")]
)
def test_the_plan_is_the_cheapest_of_all_that_keep_the_rules(seed, solver):
    draw = np.random.default_rng(seed).integers
    sizes = (20, 120), (10, 80), (10, 50)
    units = [(*size, draw(10, 60), draw(50, 600), draw(0, 900)) for size in sizes]
    so_far = 1, -1, (-3, 0)[seed % 2]
    rules = [(draw(2, 4), draw(2, 4), int(seed == 1 and h == 1), h) for h in so_far]
    units, rules = [*units, units[2]], [*rules, rules[2]]  # identical copies
    loads = [(mw - 20, mw, mw + 20) for mw in (85, *(10 * draw(6, 26, size=4) + 5))]
    hourly = [
        {on: hour_cost(on, units, load) for on in product((0, 1), repeat=4)} for load in loads
    ]
    allowed = [
        [on for on in product((0, 1), repeat=5) if keeps_its_times(on, *rule)] for rule in rules
    ]
    cheapest = min(day_cost(plan, units, rules, hourly) for plan in product(*allowed))
    assert cheapest < np.inf

    case = two_buses(
        [gen(1, high, low) for low, high, *_ in units], [priced(*u[2:]) for u in units]
    )
    rows = [(k, up, down, 99, must, h or "") for k, (up, down, must, h) in enumerate(rules, 1)]
    plan = planned(day_of(case, loads, rows, milp_solver=solver))
    chosen = [tuple(map(int, word)) for word in states(plan)]
    assert all(on in options for on, options in zip(chosen, allowed, strict=True))
    assert [plan.comparison.cost, day_cost(chosen, units, rules, hourly)] == approx(
        [cheapest] * 2, abs=0.1
    )
    assert (plan.status, plan.comparison.network_only, plan.comparison.network_cost) == (
        "ok",
        {},
        0,
    )


def far_and_near(**line):
    """A cheap unit that could serve the load alone, and a dear one beside the load."""
    return two_buses([gen(1, 300, 10), gen(2, 100, 20)], [priced(10), priced(40, 100, 500)], **line)


def serves(case, load_mw, near_on):
    case = changed(case, "gen", 1, STATUS, near_on)
    case["bus"][1, [PD, QD]] *= load_mw / 100
    try:
        return bool(by_pypower(case))
    except AssertionError:
        return False


FORCING = {
    "voltage": {"x": 0.2, "q_load": 50},  # the line's rating is 900 MVA
    "line": {"rating": 130},  # the voltage drops by less than 1%
}
PEAK = [(50, 60, 70), (90, 100, 150), (50, 60, 70)]  # only the top of one range is too much


@pytest.mark.parametrize("line", FORCING.values(), ids=FORCING)
def test_the_network_alone_forces_a_unit_on(line):
    case = far_and_near(**line)
    assert [serves(case, *at) for at in ((100, 0), (150, 0), (150, 1))] == [True, False, True]
    result = aaopf.day(**day_of(case, PEAK), commit=True, shedding=1000)
    record = result.summary["commitment"]
    assert result.commitment.iloc[:, 1:].T.values.tolist() == [[1, 1, 1], [0, 1, 0]]
    assert not result.first_commitment.iloc[:, 2].any()
    assert result.summary["status"] == "ok" and result.periods.most_shed_mw.max() < 0.01
    assert record["network_only"] == [{"generator": 2, "name": "", "times": [times(3)[1]]}]
    extra = 500 + 100 + 20 * (40 - 10)
    assert [record[name] for name in ("first_cost", "network_cost", "cost")] == approx(
        [2200, extra, 2200 + extra], abs=0.1
    )
    assert result.summary["cost"] == approx(record["cost"], abs=0.1)


def test_a_voltage_too_high_starts_a_unit_that_absorbs():
    case = changed(far_and_near(x=0.2), "branch", 0, BR_B, 1.0)
    case["gen"][0, [QMAX, QMIN]] = 150, -60
    assert [serves(case, *at) for at in ((40, 0), (40, 1), (140, 0))] == [False, True, True]
    plan = planned(day_of(case, [(140, 150, 160), (40, 150, 160)]))
    assert (plan.status, states(plan)) == ("ok", ["11", "01"])


def test_a_minimum_output_above_the_lowest_load_stops_the_cheap_unit():
    case = two_buses([gen(1, 300, 60), gen(1, 200, 5)], [priced(10), priced(40)])
    assert states(planned(day_of(case, [(70, 80, 90), (50, 80, 90)]))) == ["10", "01"]


def slow_and_quick():
    return two_buses([gen(1, 300, 10), gen(1, 100, 5)], [priced(10), priced(40, 100)])


def test_a_ramp_calls_on_a_peaker():
    loads = [(mw - 5, mw, mw + 5) for mw in (50, 150, 160)]
    plan = planned(day_of(slow_and_quick(), loads, [(1, 0, 0, 1, 0, ""), (2, 0, 0, 9, 0, "")]))
    assert states(plan) == ["111", "010"]


def test_the_reserve_is_one_that_the_units_can_give_in_time():
    units, loads = [(1, 0, 0, 2, 0, ""), (2, 0, 0, 9, 0, "")], [(90, 100, 115), (90, 100, 140)]
    arguments = day_of(slow_and_quick(), loads, units)
    assert states(planned(arguments)) == ["11", "00"]
    result = aaopf.day(**arguments, commit=True, response=10)
    assert result.summary["status"] == "ok" and list(result.commitment.iloc[:, 2]) == [0, 1]


def test_a_condenser_stays_on_and_a_square_cost_is_weighed():
    gens = [gen(1, 200, 10), gen(1, 200, 10), gen(2, 0, 0)]
    case = two_buses(gens, [priced(10, 500, square=0.1)] * 2 + [priced(0, 70)])
    plan = planned(day_of(case, [(70, 80, 90), (110, 120, 130)]))
    # A second unit saves 0.1 * load**2 / 2 for its 500 $/h, which pays from 100 MW.
    assert (sorted(states(plan)[:2]), states(plan)[2], plan.units) == (["01", "11"], "11", [1, 2])
    assert plan.comparison.cost == approx(
        10 * 200 + 0.1 * (80**2 + 2 * 60**2) + 3 * 500 + 2 * 70, abs=0.1
    )


def test_a_period_that_no_commitment_serves_is_explained(cli):
    arguments = day_of(far_and_near(rating=130), [(50, 60, 70), (90, 100, 250), (90, 100, 150)])
    printed = cli(*command(arguments, "--commit", "--out", "out"))
    record = json.loads(Path("out/summary.json").read_text())["commitment"]
    (unserved,) = record["unserved"]
    assert (printed.status, record["status"], unserved["time"]) == (4, "unserved", times(3)[1])
    assert unserved["where_mw"] == approx({"bus 2": 250 - 130 - 100}, abs=0.05)
    assert "branch 1 flow limit" in unserved["causes"][0]
    assert f"No commitment was found that serves {times(3)[1]}: up to 20." in printed.out
    assert list(pd.read_csv("out/commitment.csv").iloc[:, 2]) == [0, 1, 1]


def test_a_failure_that_only_the_planner_finds_marks_its_period():
    arguments = day_of(far_and_near(rating=130), [(50, 60, 70), (90, 100, 250)])
    result = aaopf.day(**arguments, commit=True, method="paper")  # the forecast alone is served
    assert list(result.periods.status) == ["ok", "sheds_load"]
    assert list(result.periods.most_shed_mw) == approx([0, 20], abs=0.05)
    assert "20." in result.summary["at_risk"][0]["why"][0]


def test_a_surplus_that_no_commitment_avoids_is_explained():
    case = two_buses([gen(1, 300, 60)], [priced(10)])
    plan = planned(day_of(case, [(70, 80, 90), (40, 80, 90)], [(1, 0, 0, 9, 1, "")]))
    (unserved,) = plan.unserved
    assert (plan.status, unserved.shed_mw) == ("unserved", None)
    assert "generator 1 minimum P" in unserved.causes[0] and unserved.time == times(2)[1]


@pytest.fixture
def blind_search(monkeypatch):
    """Subproblems that solve only the forecast, unless they are told where to look."""
    job = Subproblems._job

    def blinded(self, t, state, starts=None, *more, **named):
        return job(self, t, state, starts or None, *more, **named)

    monkeypatch.setattr(Subproblems, "_job", blinded)


@pytest.mark.parametrize("shedding", [None, 1000])
def test_what_the_five_stages_find_goes_back(blind_search, shedding):
    arguments = day_of(far_and_near(rating=130), PEAK, shedding=shedding)
    assert states(planned(arguments)) == ["111", "000"]
    result = aaopf.day(**arguments, commit=True)
    assert result.summary["status"] == "ok" and list(result.commitment.iloc[:, 2]) == [0, 1, 0]


def test_an_earlier_plan_is_tried_at_what_failed_since_before_it_is_preferred(
    blind_search, monkeypatch
):
    """The first plan fails by a little at the peak. Every plan fails by far more at night."""
    propose = Planner.propose

    def propose_and_revise(planner):
        propose(planner)
        planner.revise({1: [(None, np.ones(1))]})
        return planner.revise({0: [(None, np.full(1, 100.0))]})

    monkeypatch.setattr(Planner, "propose", propose_and_revise)
    monkeypatch.setattr(cuts, "_MOST_REPAIRS", 1)
    plan = planned(day_of(far_and_near(rating=130), PEAK))
    assert states(plan) == ["111", "110"]
    assert [each.time for each in plan.unserved] == times(1)


def test_a_large_plan_keeps_no_shortfall_that_would_cost_less_than_its_gap(
    blind_search, monkeypatch
):
    """Half a MW is short, at 10,000 $/MW, on a day that costs three million."""
    monkeypatch.setattr(milp, "_SMALL", 0)
    monkeypatch.setattr(system, "SHORTFALL", 1)
    costs = [priced(10, 1e6), priced(40, 1000, 9000)]
    case = two_buses([gen(1, 300, 10), gen(2, 20, 5)], costs, rating=75)
    result = aaopf.day(**day_of(case, [(50, 60, 70), (50, 60, 75.5), (50, 60, 70)]), commit=True)
    assert result.summary["status"] == "ok" and on_and_off(result)[1][1] == "1"


def test_limits_are_reported_as_limits(monkeypatch):
    monkeypatch.setattr(benders.Benders, "_relax", lambda *_, **__: None)
    hurried = planned(day_of(far_and_near(rating=130), PEAK, milp_time_limit=1e-9))
    assert hurried.status == "time_limit" and "highs reached its time limit" in hurried.limits[0]
    monkeypatch.setattr(benders, "MOST_ROUNDS", 1)
    short = planned(day_of(far_and_near(rating=130), PEAK))
    assert short.status == "iteration_limit" and not short.unserved[0].given_up
    alerts = describe_plan(short)["alerts"]
    assert "the plan does not serve" in alerts[0] and "limit of 1 round," in alerts[1]


def test_a_time_limit_keeps_a_plan_that_is_checked(cli):
    arguments = day_of(far_and_near(rating=130), PEAK)
    printed = cli(*command(arguments, "--commit", "--time-limit", 1e-6, "--out", "out"))
    assert printed.status == 0 and "time limit of 1e-06 s after 1 round" in printed.out
    assert "No unit runs only" not in printed.out
    assert pd.read_csv("out/commitment.csv").iloc[:, 1:].values.all()  # the plan of last resort


def test_an_interrupt_keeps_the_best_plan(cli, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("aaopf.multiperiod.solving.DaySolver._unserved", interrupt)
    arguments = day_of(far_and_near(rating=130), PEAK)
    printed = cli(*command(arguments, "--commit", "--out", "out"))
    assert printed.status == 130 and "interrupted_commitment.csv" in printed.err
    again = aaopf.day(**arguments, commitment="out/interrupted_commitment.csv")
    assert again.summary["cost"] == approx(2200 + 500 + 100 + 20 * 30, abs=0.1)


def test_long_planning_shows_its_rounds(cli, monkeypatch):
    monkeypatch.setattr("aaopf.workers.progress._PATIENCE_S", -1)
    printed = cli(*command(day_of(far_and_near(rating=130), PEAK), "--commit"))
    assert "0 of 3 periods fail, cost 3,400, gap 0.00%" in printed.err


def test_the_files_replay_the_plan_on_any_workers():
    arguments = day_of(far_and_near(r=0.02, rating=130), PEAK)
    result = aaopf.day(**arguments | {"workers": 2}, commit=True, out="out")
    assert_frame_equal(
        aaopf.day(**arguments, commit=True).periods, result.periods, check_exact=True
    )
    again = aaopf.day(**arguments, commitment="out/commitment.csv")
    assert again.summary["cost"] == approx(result.summary["cost"])

    aaopf.copy_models("models")
    model = Path("models", "commitment.py")
    m = run_path(str(model))["model"].create_instance("out/stages/commitment.dat")
    SolverFactory("highs").solve(m)
    assert [value(m.on[2, t]) for t in m.PERIODS] == approx([0, 1, 0])
    assert value(m.cost) == approx(result.summary["cost"], rel=2e-3)  # the cuts carry the losses
    assert aaopf.solve(model, "out/stages/commitment.dat").summary["objective"] == approx(
        value(m.cost)
    )


def test_an_edit_reaches_the_plan_and_tells_copies_apart(edited):
    case = two_buses([gen(1, 200, 10)] * 2, [priced(10, 100)] * 2)
    outage = "model.outage = Constraint(model.PERIODS, rule=lambda m, t: m.on[t, t] == 0)"
    arguments = day_of(case, [(70, 80, 90)] * 2, models=edited(outage, "commitment.py"))
    assert states(planned(arguments)) == ["01", "10"]


def test_a_copy_of_the_models_without_the_commitment_gets_todays(edited):
    models = edited("")
    (models / "commitment.py").unlink()
    assert states(planned(day_of(far_and_near(rating=130), PEAK, models=models))) == ["111", "010"]


def committed(gens, costs, loads, units=(), **options):
    return aaopf.day(**day_of(two_buses(gens, costs), loads, units, **options), commit=True)


@pytest.mark.parametrize(("stop", "plan", "cost"), [(2000, "1111", 7000), (300, "0000", 6700)])
def test_a_stop_has_its_cost(stop, plan, cost):
    """To keep the dear unit on at 20 MW costs 150 $/h."""
    gens, costs = [gen(1, 200), gen(1, 60, 20)], [priced(20), priced(25, 50, 100, stop=stop)]
    units = [(1, 0, 0, 99, 1, ""), (2, 0, 0, 99, 0, 6)]
    arguments = day_of(two_buses(gens, costs), [(75, 80, 85)] * 4, units)
    result = aaopf.day(**arguments, commit=True, out="out")
    assert on_and_off(result)[1] == plan and result.summary["cost"] == approx(cost, abs=0.1)
    given = aaopf.day(**arguments, commitment="out/commitment.csv").summary
    assert given["total_cost"] == approx(cost, abs=0.1)
    assert any("300.00 $ of stops" in text for text in given["warnings"]) == (stop == 300)


def test_a_concave_cost_is_followed():
    costs = [priced(35, 100, square=-0.1), priced(26, 130)]
    result = committed([gen(1, 100, 20)] * 2, costs, certain(30, 60, 100, 150))
    assert result.summary["cost"] == approx(910 + 1690 + 2600 + 2600 + 1430, abs=0.1)
    assert any("generator 1 is not convex" in text for text in result.summary["warnings"])


def test_a_pump_runs_only_while_there_is_a_surplus():
    pump = changed(
        two_buses([gen(1, 40, 40), gen(1, -10, -20)], [priced(12), priced(5)]), "gen", 1, QMIN, 0
    )
    pump["gen"][1, QMAX] = 0
    result = aaopf.day(**day_of(pump, certain(40, 25, 25, 40)), commit=True)
    assert on_and_off(result) == ["1111", "0110"]
    assert result.summary["cost"] == approx(4 * 480 - 2 * 75, abs=0.1)


def test_a_period_needs_no_unit_where_there_is_no_load():
    result = committed([gen(1, 100, 10)], [priced(10)], certain(0, 90, 0))
    assert on_and_off(result) == ["010"] and result.summary["cost"] == approx(900, abs=0.1)


@pytest.mark.parametrize(
    ("so_far", "dear"), [((-5, ""), "111"), ((5, 100), "100"), ((5, ""), "000")]
)
def test_the_first_period_keeps_to_the_ramp(so_far, dear):
    """The cheap unit gains 30 MW an hour: from its minimum of 20, or from what it gave before."""
    units = [(1, 0.5, *so_far), (2, 99, 5, "")]
    gens, costs = [gen(1, 200, 20), gen(1, 200, 10)], [priced(10), priced(60, 100)]
    columns = "generator,ramp_mw_per_min,initial_h,initial_mw"
    assert (
        on_and_off(committed(gens, costs, certain(150, 150, 150), units, columns=columns))[1]
        == dear
    )


def test_time_passes_in_a_gap():
    at = [f"2024-03-05 {hour:02}:00" for hour in (2, 3, 18, 19)]
    units = [(1, 0, 0, 99, 1, ""), (2, 0, 4, 0.7, 0, 9)]
    gens, costs = [gen(1, 200), gen(1, 100, 40)], [priced(60), priced(10)]
    result = committed(gens, costs, certain(80, 20, 95, 95), units, at=at)
    assert on_and_off(result)[1] == "1011" and result.ramps.empty
    assert result.summary["cost"] == approx(800 + 1200 + 2 * 950, abs=0.1)


def test_must_run_that_waits_for_a_minimum_down_time_is_told():
    units = [(1, 0, 0, 99, 0, ""), (2, 0, 4, 99, 1, -2)]
    result = committed(
        [gen(1, 200), gen(1, 60, 20)], [priced(20), priced(25)], certain(80, 80, 80), units
    )
    assert on_and_off(result)[1] == "001"
    assert any("must_run, but is off in 2 periods" in text for text in result.summary["warnings"])


def test_a_day_in_which_no_period_solves_says_why(cli):
    arguments = day_of(
        two_buses([gen(1, 100, 40)], [priced(10)]), certain(20, 25), [(1, 0, 0, 9, 1, "")]
    )
    printed = cli(*command(arguments, "--commit"))
    assert printed.status == 3 and "minimum outputs pass the load in 2 of 2" in printed.err
