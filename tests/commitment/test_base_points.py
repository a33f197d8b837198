"""Base points, locks and the bound, against hand calculations."""

import json
from pathlib import Path

import pandas as pd
import pytest
from pytest import approx

import aaopf
from days import (
    certain,
    command,
    day_of,
    on_and_off,
    planned,
    priced,
    rows_of,
    states,
    table,
    times,
    two_buses,
)
from networks import branch, bus, gen, network

RATES = "generator,ramp_mw_per_min"
STORAGE = "name,bus,power_mw,energy_mwh,initial_mwh,final_mwh,efficiency_pct"


def cheap_and_slow(**line):
    """The range needs 20 MW up, and the dear unit gives 5 in time. So the cheap one runs at 85."""
    case = two_buses([gen(1, 100, 10), gen(1, 200, 20)], [priced(10), priced(30)], **line)
    return day_of(case, [(130, 150, 170)], [(1, 10), (2, 0.5)], columns=RATES, response=10)


def test_a_unit_is_backed_off_and_every_file_gives_that_output():
    arguments = cheap_and_slow()
    day = aaopf.day(**arguments, commit=True, out="out")
    assert day.summary["status"] == "ok" and day.summary["cost"] == approx(2800, abs=0.1)
    assert list(day.schedule.scheduled) == list(rows_of(day, "pg").centre)
    assert list(day.schedule.scheduled) == approx([85, 65], abs=0.01)
    assert day.summary["commitment"]["bound"] == approx(2800, abs=0.1)
    run = aaopf.run(**arguments, time=times(1)[0], schedule="out/schedule.csv")
    for end in ("lower", "centre", "upper"):
        assert list(rows_of(run, "pg")[end]) == approx(list(rows_of(day, "pg")[end]), abs=1e-4)


def test_losses_are_not_made_up_to_lift_a_slow_unit():
    day = aaopf.day(**cheap_and_slow(r=0.03), commit=True)
    assert day.summary["status"] == "ok" and day.summary["commitment"]["gap_percent"] < 5
    assert rows_of(day, "vm", 1).centre.item() == approx(1.08, abs=0.005)  # the least loss


def test_the_reach_is_that_of_an_edited_opf(edited):
    rule = "m.responding * (m.pg[2] - m.p_scheduled[2]) <= 0.02"
    models = edited(f"model.slower = Constraint(rule=lambda m: {rule})")
    plan = planned(cheap_and_slow() | {"models": models})
    assert (plan.status, plan.comparison.cost) == ("ok", approx(82 * 10 + 68 * 30, abs=0.2))


def test_a_schedule_alone_switches_a_unit_off():
    case = two_buses([gen(1, 200, 10), gen(1, 200, 20)], [priced(10), priced(30, 50)])
    arguments = day_of(case, [(70, 80, 90)])
    day = aaopf.day(**arguments, commit=True, method="paper")
    assert list(day.schedule.on) == [1, 0]
    solved = aaopf.opf(**arguments, time=times(1)[0], schedule=day.schedule)
    assert solved.summary["cost"] == approx(800, abs=0.01)


def test_the_dispatch_keeps_the_ramps_between_forecasts():
    case = two_buses([gen(1, 300, 10), gen(1, 100, 5)], [priced(10), priced(40, 100)])
    arguments = day_of(case, certain(50, 150), [(1, 1), (2, 9)], columns=RATES)
    day = aaopf.day(**arguments, commit=True, method="paper")
    assert list(rows_of(day, "pg", 1).centre) == approx([50, 110], abs=0.01) and day.ramps.empty


def test_a_square_cost_under_ramps_is_solved_exactly():
    """With 20 MW between its outputs, the slow unit minimises x^2 + (x + 20)^2 + the rest at 65."""
    case = two_buses([gen(1, 300), gen(1, 300)], [priced(0, square=0.1)] * 2)
    arguments = day_of(case, certain(100, 200), [(1, 1 / 3), (2, 99)], columns=RATES, ramps=True)
    summary = aaopf.day(**arguments, method="paper").summary
    least = 0.1 * (65**2 + 35**2 + 85**2 + 115**2)
    assert summary["cost"] == approx(least, rel=2e-5)
    assert summary["schedule"]["bound"] == approx(least, rel=2e-5)


def test_a_cyclic_battery_burns_no_energy(edited):
    """At 64% a round trip, it takes 50 MW and gives 32, which wastes 18 MWh that earn 20 $."""
    rule = "lambda m: m.stored[1, 2, 'scheduled'] == 20"
    models = edited(f"model.cyclic = Constraint(rule={rule})", "commitment.py")
    store = table("storage.csv", STORAGE, [("store", 2, 50, 100, 20, 20, 64)])
    case = two_buses([gen(1, 300)], [priced(-20)])
    day = aaopf.day(**day_of(case, certain(100, 100), storage=store, models=models), method="paper")
    assert day.summary["cost"] == approx(-20 * 218, abs=0.1)


def test_a_battery_charges_for_an_outage():
    lines = [branch(1, 2, 0, 0.005, 90)] * 2
    case = network([bus(1, 3), bus(2, 1, 100)], [gen(1, 300)], lines, [priced(10)])
    store = table("storage.csv", STORAGE, [("store", 2, 20, 20, 0, 0, 90)])
    plan = planned(day_of(case, [(55, 60, 65), (95, 100, 105)], storage=store, outages="branches"))
    assert plan.status == "ok" and not any(plan.unavoidable)
    assert plan.states[1].bands.stored[1].lowest > 15 / 0.9**0.5


@pytest.mark.parametrize(
    ("size", "money", "shedding"), [(1, 1, 200), (0.009, 1, None), (1, 1e-3, None)]
)
def test_a_backup_runs_whatever_its_price_and_the_size_of_the_system(size, money, shedding):
    gens = [gen(1, 200 * size), gen(1, 200 * size, 10 * size)]
    case = two_buses(gens, [priced(10 * money), priced(300 * money, 50 * money)])
    loads = [(90 * size, 100 * size, 110 * size)]
    plan = planned(day_of(case, loads, outages="generators", shedding=shedding))
    assert (states(plan), plan.status, plan.unavoidable) == (["1", "1"], "ok", [frozenset()])


def test_the_intact_network_comes_before_an_outage():
    """The backup would mend the loss of the cheap unit, but the two cannot fall to 58 MW."""
    case = two_buses([gen(1, 200, 30), gen(1, 200, 30)], [priced(10), priced(20)])
    arguments = day_of(case, [(58, 100, 150)], outages="generators")
    day = aaopf.day(**arguments, commit=True, method="paper")
    assert on_and_off(day) == ["1", "0"] and not day.summary["commitment"]["unserved"]
    assert day.summary["outages"]["unmendable"] == []


def dam_and_gas(loads, water, **options):
    case = two_buses([gen(1, 100), gen(1, 200)], [priced(1), priced(50)])
    arguments = day_of(case, loads, [(1, 0.5), (2, 9)], columns=RATES, **options)
    rows = [("town", 2, "load", "", ""), ("dam", 1, "hydro", 1, "yes")]
    table("sources.csv", "name,bus,kind,generator,curtailable", rows)
    with Path("ranges.csv").open("a") as ranges:
        ranges.writelines(f"{time},dam,{water},{water},{water}\n" for time in times(len(loads)))
    return arguments


def test_the_unit_of_a_source_keeps_its_ramp():
    day = aaopf.day(**dam_and_gas(certain(20, 100), 100, ramps=True), method="paper")
    assert day.summary["cost"] == approx(20 + 50 + 50 * 50, abs=0.1)
    assert list(day.schedule[day.schedule.element == 1].scheduled) == approx([20, 50], abs=0.01)


def test_the_unit_of_a_source_responds_at_its_rate():
    """The dam falls only 5 MW in time, so gas must run at 15 MW to give the rest of the 20."""
    plan = planned(dam_and_gas([(60, 80, 90)], 100, response=10))
    assert (plan.status, plan.comparison.cost) == ("ok", approx(65 + 15 * 50, abs=0.2))


@pytest.mark.parametrize(
    ("loads", "water", "shed"), [((80, 80, 80), (20, 70, 90), 0), ((80, 80, 100), (100,) * 3, 10)]
)
def test_a_source_may_fall_faster_than_its_unit_but_not_rise(loads, water, shed):
    """The dam moves 5 MW in time. Gas follows its fall of 50 MW, or else gains only 5."""
    arguments = dam_and_gas([loads], 0, response=10, shedding=1000)
    rows = [(times(1)[0], "town", *loads), (times(1)[0], "dam", *water)]
    table("ranges.csv", "time,name,p_min_mw,forecast_mw,p_max_mw", rows)
    table("units.csv", RATES, [(1, 0.5), (2, 0.5 if shed else 9)])
    run = aaopf.run(**arguments, time=times(1)[0])
    assert rows_of(run, "shed").upper.item() == approx(shed, abs=0.1)
    assert run.summary["status"] == ("sheds_load" if shed else "ok")


def test_a_model_without_the_rows_of_a_cut_is_refused(edited):
    models = edited("model.del_component('forecast_cuts')", "commitment.py")
    with pytest.raises(aaopf.InputError, match="active Constraint over the Set FORECAST_CUTS"):
        planned(cheap_and_slow(r=0.03) | {"models": models})


def test_an_edit_of_the_least_shedding_problem_is_read(edited):
    case = two_buses([gen(1, 300, 10), gen(2, 100, 20)], [priced(10), priced(40)], rating=130)
    models = edited("model.wrong = Param(initialize=lambda m: 1 / 0)", "shedding.py")
    with pytest.raises(aaopf.InputError, match=r"shedding.py, line \d+: ZeroDivisionError"):
        planned(day_of(case, [(90, 100, 150)], models=models))


def lockable(*cells, at=None):
    """The dear unit costs 300 $ an hour to keep on, and stays on for two."""
    case = two_buses([gen(1, 200), gen(1, 100, 10)], [priced(10), priced(30, 100)])
    units = [(1, 0, 0, 99, 0, ""), (2, 2, 0, 99, 0, -5)]
    locks = table("locks.csv", "time,2", zip(at or times(4), cells, strict=True))
    return day_of(case, certain(*[100] * 4), units, commitment=locks, method="paper")


@pytest.mark.parametrize(
    ("cells", "at", "plan"), [(("", 1, 0, ""), None, "1100"), ((0, 1), times(4)[:2], "0110")]
)
def test_a_filled_cell_is_locked_and_the_rest_keeps_the_minimum_times(cells, at, plan):
    day = aaopf.day(**lockable(*cells, at=at), commit=True)
    assert on_and_off(day)[1] == plan and day.summary["status"] == "ok"
    assert day.summary["cost"] == approx(4000 + 600, abs=0.1)


@pytest.mark.parametrize("more", [(), ("--commit",)])
def test_states_that_break_a_minimum_time_exit_4(cli, more):
    printed = cli(*command(lockable(0, 1, 0, 0), *more, "--out", "out"))
    line = f"enerator 2 stops at {times(4)[2]} after 1 h on, but its minimum up time is 2 h"
    assert printed.status == 4 and any(line in each for each in printed.out.splitlines())
    summary = json.loads(Path("out/summary.json").read_text())
    assert summary["status"] == "breaks_minimum_time"


def test_an_edit_may_stop_a_unit_that_idles_for_nothing_and_a_comment_does_not(edited):
    case = two_buses([gen(1, 200), gen(1, 200)], [priced(10), priced(30)])
    arguments = day_of(case, certain(80, 80), models=edited("# a comment", "commitment.py"))
    assert states(planned(arguments)) == ["11", "11"]
    edited("model.rest = Constraint(rule=lambda m: m.on[2, 2] == 0)", "commitment.py")
    assert states(planned(arguments))[1][1] == "0"


def test_a_finished_day_removes_the_plan_of_an_interrupted_one():
    Path("out").mkdir()
    pd.DataFrame({"time": times(1), "2": [1]}).to_csv("out/interrupted_commitment.csv")
    aaopf.day(**cheap_and_slow(), commit=True, method="paper", out="out")
    assert not list(Path("out").glob("interrupted_*"))
