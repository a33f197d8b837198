"""Limits that change through --data, a battery's two efficiencies, and --replan."""

import shlex
from pathlib import Path

import numpy as np
import pytest

import aaopf
from days import certain, command, day_of, on_and_off, priced, rows_of, table, times, two_buses
from networks import gen
from reading import converted, periods, study

BATTERY = "name,bus,power_mw,energy_mwh,initial_mwh"
AT = times(6)
QUICK = {"method": "paper", "formulation": "dc"}


def two_units(**line):
    """Up to 200 MW at 10, and from 20 to 200 MW at 30, with a start of 500."""
    return two_buses([gen(1, 200), gen(2, 200, 20)], [priced(10), priced(30, 100, 500)], **line)


def test_a_period_with_no_row_keeps_the_cases_limit():
    units = table(
        "a.csv", "time,generator,p_min_mw,p_max_mw", [(AT[1], 1, "", 60), (AT[2], 2, 50, "")]
    )
    lines = table("b.csv", "time,branch,rating_mva", [(AT[3], 1, 45)])
    result = aaopf.day(**day_of(two_units(), certain(*[100] * 5)), data=[units, lines])
    assert list(rows_of(result, "pg", 1).centre) == pytest.approx([80, 60, 50, 45, 80], abs=0.02)


def test_a_unit_derated_to_zero_is_off_even_within_its_minimum_time():
    arguments = day_of(two_units(), certain(100, 100, 100), [(2, 9, "", "", "", 1)], commit=True)
    data = table("out.csv", "time,generator,p_max_mw", [(time, 2, 0) for time in AT[1:3]])
    result = aaopf.day(**arguments, data=data, method="paper")
    assert on_and_off(result)[1] == "100" and result.summary["status"] == "ok"
    assert result.summary["cost"] == pytest.approx(1500 + 2000, abs=0.1)


def test_a_limit_survives_convert_and_moves_the_emergency_rating():
    case = two_units()
    case["branch"][0, 7] = 1080
    again = converted(case, data={"rating_mva[1]": 50, "p_max_mw[2]": 70})
    assert (again.branches.rating[0], again.generators.p_max[1]) == (0.5, 0.7)
    assert again.branches.rating_c[0] == pytest.approx(0.6)


@pytest.mark.parametrize(
    ("header", "row", "cause"),
    [
        ("generator,p_max_mw", (2, 10), "line 2: generator 2 would have a lowest output of 20"),
        ("branch,rating_mva", (1, 0), "line 2: rating_mva is 0"),
        ("bus,p_max_mw", (1, 10), "line 1: .* no column generator"),
        ("generator,p_min_mw", (1, "lots"), "line 2: .* is not a number"),
    ],
)
def test_a_bad_limit_is_refused_with_its_line(header, row, cause):
    with pytest.raises(aaopf.InputError, match=f"limits.csv, {cause}"):
        study(two_units(), data=table("limits.csv", header, [row]))


def test_a_battery_loses_differently_each_way():
    """It takes 10 MW at 10 $, stores 9.5 MWh, and gives 7.6 of them in place of the dear unit."""
    header = f"{BATTERY},charge_efficiency_pct,discharge_efficiency_pct"
    storage = table("storage.csv", header, [("cell", 2, 10, 50, 0, 95, 80)])
    result = aaopf.day(**day_of(two_units(), certain(100, 300)), storage=storage, method="paper")
    assert list(rows_of(result, "stored").centre) == pytest.approx([9.5, 0], abs=0.01)
    assert list(rows_of(result, "storage").centre) == pytest.approx([-10, 7.6], abs=0.01)
    assert converted(two_units(), storage=storage).storage.storage_charge_efficiency_pct == [95]


@pytest.mark.parametrize(
    ("columns", "cells", "cause"),
    [
        ("charge_efficiency_pct", [95], "no column discharge_efficiency_pct"),
        ("charge_efficiency_pct,discharge_efficiency_pct", [0.95, 90], "Write 95 for 95%"),
        ("efficiency_pct,charge_efficiency_pct,discharge_efficiency_pct", [85, 95, 90], "or else"),
    ],
)
def test_efficiencies_are_given_one_way_or_the_other(columns, cells, cause):
    storage = table("storage.csv", f"{BATTERY},{columns}", [("cell", 2, 10, 50, 0, *cells)])
    with pytest.raises(aaopf.InputError, match=cause):
        study(two_units(), storage=storage)


def morning():
    """The dear unit starts for the second hour's peak, and must then run for three hours."""
    arguments = day_of(
        two_units(),
        certain(100, 260, 100, 100, 100),
        [(1, "", "", 1.5, "", 2), (2, 3, "", "", "", -4)],
    )
    storage = table("storage.csv", f"{BATTERY},efficiency_pct", [("cell", 2, 10, 40, 20, 81)])
    return arguments | {"storage": storage, "ramps": True, "formulation": "dc"}


def test_a_new_plan_starts_from_the_old_ones_states_and_keeps_its_final_energy():
    first = aaopf.day(**morning(), commit=True, method="paper", out="first")
    assert on_and_off(first) == ["11111", "01110"]
    now = periods(**morning(), replan="first", time=f"{AT[2]}..")[0]
    assert list(now.generators.initial_h) == [4, 1]
    outputs = rows_of(first, "pg").query("time == @AT[1]").centre
    assert list(now.generators.initial_mw) == pytest.approx(list(outputs))
    stored = rows_of(first, "stored").centre.iloc[1]
    assert now.storage.storage_initial_mwh == [pytest.approx(stored, abs=1e-3)]
    assert now.storage.storage_final_mwh == [20] and stored < 20

    second = aaopf.day(
        **morning(), commit=True, replan="first", time=f"{AT[2]}..", out="second", method="paper"
    )
    assert on_and_off(second) == ["111", "110"]
    later = periods(**morning(), replan="second", time=f"{AT[3]}..")[0]
    assert list(later.generators.initial_h) == [5, 2]


def test_planning_again_from_any_period_costs_what_the_rest_did():
    draw = np.random.default_rng(0).uniform
    starts = draw(0, 400, 3)
    costs = [priced(draw(10, 50), draw(0, 200), start) for start in starts]
    case = two_buses([gen(1, draw(70, 100), draw(10, 25)) for _ in starts], costs)
    loads = [(mw - 3, mw, mw + 3) for mw in draw(70, 150, 4)]
    units = [(k, k, 4 - k, draw(0.6, 1.2), "", "") for k in (1, 2, 3)]
    arguments = day_of(case, loads, units, commit=True, ramps=True, **QUICK)
    first = aaopf.day(**arguments, out="first")
    changes = [x for x in first.summary["starts_and_stops"] if x["change"] == "start"]
    assert len(changes) == first.summary["starts"]
    for time in AT[1:4]:
        rest = first.periods.query("time >= @time").cost.sum()
        rest += sum(starts[x["generator"] - 1] for x in changes if x["time"] >= time)
        again = aaopf.day(**arguments, replan="first", time=f"{time}..")
        assert again.summary["cost"] == pytest.approx(rest, rel=0.02)


def test_an_earlier_releases_day_can_be_continued():
    folder = Path(__file__).parents[1] / "format3"
    old = aaopf.Result.open(folder / "day")
    given = {name: folder / f"{name}.csv" for name in ("ranges", "storage")}
    start = old.periods.time[1]
    now = periods(folder / "study.dat", **given, replan=folder / "day", time=f"{start}..")[0]
    stored = old.schedule.query("quantity == 'stored'").scheduled.iloc[0]
    assert now.storage.storage_initial_mwh == [stored]


def test_an_outage_of_the_first_new_period_replays_with_the_energy_then_stored(cli):
    aaopf.day(**morning(), commit=True, method="paper", out="first")
    arguments = morning() | {"replan": "first", "time": f"{AT[2]}..", "outages": "generators"}
    loads = [(time, "town", mw, mw, mw) for time, mw in zip(AT[2:], (250, 100), strict=False)]
    table("ranges.csv", "time,name,p_min_mw,forecast_mw,p_max_mw", loads)
    del arguments["ramps"]
    printed = cli(*command(arguments, "--out", "second"))
    assert printed.status == 4, printed.err
    line = next(line for line in printed.out.splitlines() if line.startswith("  aaopf opf"))
    stored = aaopf.Result.open("second").summary["initial_mwh"]["1"]
    assert f"storage_initial_mwh[1]={stored}" in shlex.split(line) and stored < 20
    shed = aaopf.Result.open("second").outages.most_shed_mw[0]
    assert f"Load is shed: {shed:.2f} MW" in cli(*shlex.split(line)[1:]).out


def test_a_replan_that_cannot_be_right_is_refused():
    aaopf.day(**morning() | {"ramps": False}, method="paper", time=f"..{AT[1]}", out="first")
    for change, cause in (
        ({"time": None}, "needs --time START"),
        ({"time": f"{AT[3]}.."}, f"runs from {AT[0]} to {AT[2]}"),
        ({"replan": "nowhere"}, "no such folder"),
        ({"replan": "."}, "no results of `aaopf day`"),
        ({"storage": None}, r"that day has a battery 1 \(cell\)"),
        ({"out": "first"}, "would replace"),
    ):
        with pytest.raises(aaopf.InputError, match=cause):
            aaopf.day(**morning() | {"replan": "first", "time": f"{AT[1]}.."} | change)
