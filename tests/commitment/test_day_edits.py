"""An edit to the models reaches every period of a day, and its commitment."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal
from pytest import approx

import aaopf
from days import certain, day_of, on_and_off, planned, priced, rows_of, table, times, two_buses
from networks import gen

CARBON = """
model.emission_rate = Param(model.GENERATORS, default=0)
model.carbon_price = Param(default=0, mutable=True)


@model.BuildAction()
def add_carbon(m):
    m.cost.expr += m.carbon_price * m.base_mva * sum(m.emission_rate[g] * m.pg[g] for g in m.pg)
"""
RESERVE = "model.spinning = Constraint(rule=lambda m: sum({} - m.pg[g] for g in m.pg) >= {})"
READINGS = {
    "bounds": RESERVE.format("m.pg[g].ub", 0.3),
    "bounds by another name": RESERVE.format("m.pg[g].bounds[1]", 0.3),
    "a Param": RESERVE.format("m.committed[g] * m.p_max[g]", 0.3),
    "a Param's value": RESERVE.format("m.committed[g].value * m.p_max[g]", 0.3),
    "a Param by call": RESERVE.format("m.p_max[g] * bool(m.committed[g]())", 0.3),
    "the range": RESERVE.format("m.committed[g] * m.p_max[g]", "m.source_p_max_mw[1].value / 300"),
}


def three_units():
    """Coal, gas and a peaker."""
    gens = [gen(1, 120, 40), gen(1, 120, 30), gen(2, 60, 10)]
    return two_buses(gens, [priced(10), priced(20), priced(50, 100)])


def committed(models, loads, **options):
    return aaopf.day(**day_of(three_units(), loads, models=models, **options), commit=True)


def test_a_carbon_price_by_period_changes_the_plan(edited):
    rates = table("rates.csv", "generator,emission_rate", [(1, 1), (2, 0.2)])
    prices = table("prices.csv", "time,carbon_price", zip(times(2), (0, 50), strict=True))
    result = committed(edited(CARBON), certain(100, 100), data=[rates, prices])
    assert on_and_off(result) == ["10", "01", "00"]
    assert result.summary["cost"] == approx(100 * 10 + 100 * (20 + 10), abs=0.1)


TERMS = {
    "no load": "3000 * m.committed[1]",
    "a cube": "1500 * m.pg[1] ** 3",
    "a product of two units": "1500 * (m.pg[1] + 0.1 * m.pg[2]) ** 2",
    "a variable of its own": "40 * m.base_mva * m.excess",
}
ADDING = """
model.excess = Var(bounds=(0, None), initialize=0)
model.over = Constraint(rule=lambda m: m.excess >= m.pg[1] - 0.5)


@model.BuildAction()
def add_term(m):
    m.cost.expr += {}
"""


@pytest.mark.parametrize("term", TERMS.values(), ids=TERMS)
def test_the_plan_is_the_cheapest_of_all_by_the_edited_objective(edited, term):
    models = edited(ADDING.format(term))
    arguments = day_of(three_units(), certain(100), models=models)
    costs = {}
    for on in ("100", "010", "110", "101", "011", "111"):
        given = table("plan.csv", "time,1,2,3", [(times(1)[0], *on)])
        costs[on] = aaopf.opf(**arguments, commitment=given).summary["cost"]
    result = aaopf.day(**arguments, commit=True)
    assert "".join(on_and_off(result)) == min(costs, key=costs.get) != "100"
    assert result.summary["cost"] == approx(min(costs.values()), abs=0.1)


@pytest.mark.parametrize(
    "cap",
    [
        "m.pg[1] <= 0.3",
        "m.pg[1] ** 2 <= 0.09",
        "2 * m.pg[1] + 0.1 * m.pg[2] <= 0.7",
        "m.committed[1] + m.e[1] <= 1.5",
    ],
)
def test_a_cap_below_a_units_minimum_switches_it_off(edited, cap):
    result = committed(edited(f"model.cap = Constraint(rule=lambda m: {cap})"), certain(100, 150))
    assert on_and_off(result) == ["00", "11", "01"] and result.summary["status"] == "ok"
    assert result.summary["cost"] == approx(2000 + 2400 + 1500 + 100, abs=0.1)


def test_a_cap_above_it_is_weighed(edited):
    """Coal at 45 MW and gas at 55 cost 1,550 $, and gas alone 2,000 $."""
    result = committed(
        edited("model.cap = Constraint(rule=lambda m: m.pg[1] <= 0.45)"), certain(100)
    )
    assert on_and_off(result) == ["1", "1", "0"] and result.summary["cost"] == approx(1550, abs=0.1)


@pytest.mark.parametrize("rule", list(READINGS.values())[:5], ids=list(READINGS)[:5])
def test_a_reserve_rule_starts_a_unit(edited, rule):
    """Coal alone keeps 30 MW spare up to a load of 90. The peaker adds 500 $, and gas 300 $."""
    result = committed(edited(rule), [(70, 80, 89), (70, 80, 95)])
    assert on_and_off(result) == ["11", "01", "00"] and result.summary["status"] == "ok"
    assert result.summary["cost"] == approx(800 + 800 + 300, abs=0.1)


@pytest.mark.parametrize("rule", READINGS.values(), ids=READINGS)
def test_each_period_is_what_run_gives(edited, rule):
    models = edited(rule)

    @settings(max_examples=1)
    @given(st.permutations([("110", 150), ("100", 100), ("011", 130)]), st.integers(1, 9))
    def check(hours, width):
        loads = [(mw - width, mw, mw + width) for _, mw in hours]
        rows = [(time, *on) for time, (on, _) in zip(times(3), hours, strict=True)]
        plan = table("plan.csv", "time,1,2,3", rows)
        arguments = day_of(three_units(), loads, models=models, commitment=plan)
        day = aaopf.day(**arguments)
        for time, status, (on, _) in zip(times(3), day.periods.status, hours, strict=True):
            if on == "100":  # 20 MW are spare, and the rule wants 30 or more
                assert status == "no_solution"
                with pytest.raises(aaopf.NoSolutionError, match="spinning"):
                    aaopf.run(**arguments, time=time)
                continue
            run = aaopf.run(**arguments, time=time)
            own = day.intervals[day.intervals.time == time].drop(columns="time")
            assert status == run.summary["status"]
            assert_frame_equal(own.reset_index(drop=True), run.intervals, check_dtype=False)

    check()


DAILY_CAP = "model.daily_cap = Constraint(rule=lambda m: {} <= 150, doc='Coal in a day [MWh]')"


@pytest.mark.parametrize(
    "text",
    [
        DAILY_CAP.format("sum(m.output[1, t] for t in m.PERIODS)"),
        "model.coal = Var()\n"
        "model.adding = Constraint(rule=lambda m: m.coal == sum(m.output[1, :]))\n"
        + DAILY_CAP.format("m.coal"),
    ],
    ids=["directly", "by a variable of its own"],
)
def test_the_published_dispatch_keeps_a_daily_cap(edited, text):
    """Each period's OPF alone would give coal 90 MW."""
    result = committed(edited(text, "commitment.py"), certain(120, 120))
    assert rows_of(result, "pg", 1).centre.sum() == approx(150, abs=0.01)
    assert result.summary["cost"] == approx(150 * 10 + 90 * 20, abs=0.1)
    assert not result.summary["broken_constraints"]


def test_a_daily_cap_that_a_given_commitment_breaks_is_named(edited):
    cap = DAILY_CAP.format("sum(m.output[1, t] for t in m.PERIODS)")
    arguments = day_of(three_units(), certain(130, 130), models=edited(cap, "commitment.py"))
    summary = aaopf.day(**arguments, method="paper").summary
    (broken,) = summary["broken_constraints"]
    assert (broken["constraint"], broken["by"]) == ("daily_cap", approx(30, abs=0.02))
    assert any("breaks daily_cap of commitment.py by 30" in x for x in summary["warnings"])


def test_a_daily_cap_on_the_highest_output_holds(edited):
    cap = DAILY_CAP.format("sum(m.highest_output[1, t] for t in m.PERIODS)")
    result = committed(edited(cap, "commitment.py"), certain(120, 110))
    assert on_and_off(result)[0] == "10" and not result.summary["broken_constraints"]
    assert result.summary["cost"] == approx(1200 + 2200, abs=0.1)


def test_a_restated_ramp_is_still_reported_as_a_move(edited):
    """The cheap unit moves by 50 MW, where its rate allows 30."""
    text = """
@model.BuildAction()
def restate(m):
    m.renamed = Constraint(Text)
    for k, row in enumerate(m.ramps.values()):
        m.renamed[k] = -0.001 * row.body >= -0.001 * row.upper
    m.del_component(m.ramps)
"""
    case = two_buses([gen(1, 200)], [priced(10)])
    arguments = day_of(case, certain(50, 100), [(1, 0.5)], columns="generator,ramp_mw_per_min")
    result = aaopf.day(**arguments, models=edited(text, "commitment.py"), method="paper")
    assert result.ramps[["move_mw", "allowed_mw"]].to_numpy().tolist() == [
        approx([50, 30], abs=0.01)
    ]
    assert not result.summary["broken_constraints"]


def test_a_start_lowers_an_objective_that_is_maximised(edited):
    text = """
@model.BuildAction()
def negate(m):
    m.cost.set_value(-m.cost.expr)
    m.cost.set_sense(-1)
"""
    case = two_buses([gen(1, 100, 10), gen(1, 100, 10)], [priced(10), priced(25, 0, 50)])
    plan = planned(day_of(case, certain(60, 120), models=edited(text)))
    found = plan.comparison.cost, plan.comparison.first_cost, plan.bound
    assert found == approx([-600 - 1500 - 50] * 3, abs=0.2)


def test_a_comment_changes_nothing(edited):
    arguments = day_of(three_units(), [(90, 100, 130), (50, 60, 70)])
    plain = aaopf.day(**arguments, commit=True)
    for file in ("opf.py", "commitment.py", "case.py"):
        models = edited("# m.pg[g].ub, value(m.committed[g]), copies, format", file)
    assert_frame_equal(aaopf.day(**arguments, commit=True, models=models).periods, plain.periods)
