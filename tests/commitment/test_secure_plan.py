"""`day --outages`, with and without a plan against them."""

import pytest
from pytest import approx

import aaopf
from aaopf.solvers import milp
from days import certain, day_of, on_and_off, priced, table, times
from networks import branch, bus, gen, network

LOADS = [(50, 60, 70), (90, 100, 130)]


def two_circuits(spur=0):
    """Either circuit alone carries 100 MVA. `spur` MW hang on two more, of 20 MVA each."""
    lines = [branch(1, 2, 0, 0.02, 100)] * 2 + [branch(2, 3, 0, 0.02, 20)] * 2
    gens, costs = (
        [gen(1, 300, 10), gen(2, 140, 20), gen(1, 150, 10)],
        [priced(10), priced(40, 100), priced(20, 50)],
    )
    return network([bus(1, 3), bus(2, 1, 100), bus(3, 1, spur)], gens, lines, costs)


def test_a_day_checks_each_period_and_replays_the_worst():
    plan = table("plan.csv", "time,2,3", [(time, 0, 0) for time in times(2)])
    arguments = day_of(two_circuits(), LOADS, commitment=plan, outages="branches")
    day = aaopf.day(**arguments)
    assert list(day.periods.status) == ["ok", "insecure"] and day.summary["status"] == "insecure"
    worst = day.outages[day.outages.time == times(2)[1]].iloc[0]
    assert (worst.outage, worst.most_shed_mw) == ("branch 1", approx(30, abs=0.1))
    assert day.periods.outage_reserve_up_mw[0] == approx(10, abs=0.01)
    replay = {"time": worst.time, "outage": worst.outage, "scenario": int(worst.scenario)}
    shed = aaopf.opf(**arguments, **replay, scenarios=day).summary["shedding"]
    assert shed["most_mw"] == approx(worst.most_shed_mw, abs=0.01)


@pytest.mark.parametrize(
    ("outages", "plan", "cost"),
    [("branches", ["11", "01", "00"], 1600 + 700), ("all", ["11", "01", "10"], 1600 + 700 + 150)],
)
def test_the_plan_holds_through_each_outage(outages, plan, cost):
    """The near unit costs 700 $ to keep on, and the far spare 150 $."""
    day = aaopf.day(**day_of(two_circuits(), LOADS, outages=outages), commit=True)
    assert on_and_off(day) == plan and day.summary["cost"] == approx(cost, abs=0.1)
    assert day.summary["status"] == "ok" and set(day.outages.status) == {"secure"}


def test_an_outage_that_no_plan_mends_is_listed_and_starts_no_unit():
    day = aaopf.day(**day_of(two_circuits(spur=25), LOADS, outages="branches"), commit=True)
    assert on_and_off(day) == ["11", "01", "00"] and day.summary["status"] == "insecure"
    found = day.summary["outages"]
    assert (found["unmendable"], found["unmended"]) == (["branch 3", "branch 4"], [])
    assert day.outages.most_shed_mw.max() == approx(5, abs=0.05)


@pytest.mark.parametrize(
    ("is_large", "no_load", "on", "shed"),
    [(False, 50_000, "1", 3), (True, 30_000, "1", 3), (True, 50_000, "0", 5)],
)
def test_a_large_plan_prices_the_shedding_after_an_outage_that_no_plan_mends(
    monkeypatch, is_large, no_load, on, shed
):
    """A unit on the spur saves 2 MW after each of two outages: 40,000 $ at 10,000 $/MWh."""
    monkeypatch.setattr(milp, "_SMALL", 0 if is_large else 200)
    lines = [branch(1, 2, 0, 0.02, 300)] * 2 + [branch(2, 3, 0, 0.02, 20)] * 2
    buses, gens = [bus(1, 3), bus(2, 1, 100), bus(3, 1, 25)], [gen(1, 300, 10), gen(3, 2, 1)]
    case = network(buses, gens, lines, [priced(10), priced(40, no_load)])
    day = aaopf.day(**day_of(case, LOADS[:1], outages="branches", shedding=10_000), commit=True)
    assert on_and_off(day)[1] == on and day.outages.most_shed_mw.max() == approx(shed, abs=0.05)
    found = day.summary["outages"]
    assert (found["unmendable"], found["unmended"]) == (["branch 3", "branch 4"], [])
    assert day.summary["commitment"]["status"] == "ok"


@pytest.mark.parametrize(("stored", "near"), [(35, "0"), (25, "1")])
def test_a_battery_covers_an_outage_as_far_as_its_energy_lasts(stored, near):
    header = "name,bus,power_mw,energy_mwh,initial_mwh,efficiency_pct"
    store = table("storage.csv", header, [("store", 2, 50, stored, stored, 100)])
    day = aaopf.day(
        **day_of(two_circuits(), LOADS[1:], outages="branches", storage=store), commit=True
    )
    assert on_and_off(day)[1] == near and day.summary["status"] == "ok"


def test_the_spare_must_respond_in_time():
    """The slow spare gains 10 MW in ten minutes, so the cheap unit must be backed off to that."""
    units = [(1, 0, 0, 99, 1, ""), (2, 0, 0, 9, 0, ""), (3, 0, 0, 1, 0, "")]
    outages = table("outages.csv", "name,generator", [("coal", 1)])
    arguments = day_of(two_circuits(), certain(70), units, outages=outages)
    assert on_and_off(aaopf.day(**arguments, commit=True)) == ["1", "0", "1"]
    day = aaopf.day(**arguments, commit=True, response=10)
    assert on_and_off(day) == ["1", "0", "1"] and day.summary["status"] == "ok"
    assert list(day.schedule.scheduled) == approx([10, 0, 60], abs=0.01)


def test_an_edit_holds_after_an_outage_in_the_plan(edited):
    models = edited("model.cap = Constraint(rule=lambda m: m.pg[3] <= 0.5)")
    day = aaopf.day(
        **day_of(two_circuits(), LOADS[:1], outages="generators", models=models), commit=True
    )
    assert on_and_off(day) == ["1", "1", "0"] and day.summary["status"] == "ok"
