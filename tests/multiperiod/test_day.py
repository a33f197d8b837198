"""A day of reserves, against dispatches worked out by hand."""

import json
from pathlib import Path

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from pytest import approx

import aaopf
from aaopf.multiperiod import solving
from days import WINDS, command, small_day, table, times
from networks import PMIN, changed, merit_order, triangle

STARTUP = 1
MW = {"abs": 0.01}


def test_each_period_has_its_reserve_and_the_day_its_cost(cli):
    printed = cli(*command(small_day(at=times(3, minutes=30))))
    periods = pd.read_csv("results/grid-day/periods.csv")
    summary = json.loads(Path("results/grid-day/summary.json").read_text())
    assert printed.status == 0 and "30.00 MW at most, at 2024-03-05 01:00" in printed.out
    assert ",".join(periods) == (
        "time,status,total_pg_mw,reserve_up_mw,reserve_down_mw,cost,most_shed_mw,most_curtailed_mw,"
        "available_up_mw,available_down_mw,outage_reserve_up_mw,outage_spare_up_mw"
    )
    assert list(periods.total_pg_mw) == approx([80, 110, 40], **MW)
    assert list(periods.reserve_up_mw) == approx([10, 10, 30], **MW)
    assert list(periods.reserve_down_mw) == approx([20, 20, 10], **MW)
    assert list(periods.available_up_mw) == approx([70, 40, 110], **MW)
    assert list(periods.available_down_mw) == approx([80, 110, 40], **MW)
    assert list(periods.cost) == approx([800, 1300, 400], **MW)
    assert (summary["cost"], summary["cost_unit"]) == (approx(2500 / 2, **MW), "$")


def test_a_period_is_the_run_at_its_time_on_any_workers():
    arguments = small_day(case=triangle(), actuals=[35, 50, 85])
    alone, shared = aaopf.day(**arguments), aaopf.day(**arguments | {"workers": 2})
    for name in ("periods", "intervals", "outcomes"):
        assert_frame_equal(getattr(alone, name), getattr(shared, name), check_exact=True)
    del arguments["actuals"]
    run, last = aaopf.run(**arguments, time=times(3)[2]), alone.intervals.groupby("time")
    assert_frame_equal(
        last.get_group(times(3)[2]).drop(columns="time").reset_index(drop=True), run.intervals
    )


def test_a_cluster_gives_the_local_results():
    from distributed import LocalCluster

    arguments = small_day(actuals=[35, 50, 85])
    with LocalCluster(n_workers=1, processes=False, dashboard_address=None) as cluster:
        remote = aaopf.day(**arguments, scheduler=cluster.scheduler_address)
    assert_frame_equal(remote.outcomes, aaopf.day(**arguments).outcomes, check_exact=True)


def test_outcomes_are_the_opf_at_what_happened():
    result = aaopf.day(**small_day([*WINDS, WINDS[0]], actuals=[35, 50, "", 130]))
    first, second, third, fourth = times(4)
    units = result.outcomes.query("quantity == 'pg'")
    assert list(units.time) == [first, first, second, second]
    assert list(units.value) == approx([85, 0, 70, 0], **MW)
    assert list(units.inside) == [1, 1, 0, 1]
    found = result.summary["outcomes"]
    assert (found["periods"], found["in_range"]) == (3, 1)
    assert (found["out_of_range"], found["unsolved"]) == ([second, fourth], [fourth])
    assert found["quantities"]["pg"] == {
        "values": 4, "inside": 3, "values_in_range": 2, "inside_in_range": 2,
    }  # fmt: skip
    assert any("lack actuals" in each and third in each for each in result.summary["warnings"])


def test_a_period_with_no_solution_leaves_the_others_and_no_cost(cli):
    case = changed(merit_order(), "gen", 0, PMIN, 50)
    printed = cli(*command(small_day(case=case), "--out", "out"))
    result = aaopf.Result.open("out")
    assert printed.status == 4 and printed.out.startswith("No solution at the forecast in 1 of 3")
    assert "minimum outputs pass the load in 1 of 3" in printed.err
    assert "50.0 MW" in printed.err and "--commit " in printed.err and "--commitment" in printed.err
    assert list(result.periods.status) == ["ok", "ok", "no_solution"]
    assert result.periods.iloc[2, 2:].isna().all() and result.summary["cost"] is None
    assert set(result.intervals.time) == set(times(2))


def test_a_day_with_no_solution_at_all_is_an_error_that_names_the_cure(cli):
    case = changed(merit_order(), "gen", 0, PMIN, 50)
    printed = cli(*command(small_day([WINDS[2]] * 2, case=case)))
    assert printed.status == 3 and "--commit" in printed.err.split("error:")[1]


@pytest.mark.parametrize(("initial_h", "starts"), [("", 1), (5, 1), (-5, 2)])
def test_starts_cost_and_fast_moves_are_warned_of(initial_h, starts):
    case = changed(changed(merit_order(), "gencost", 0, STARTUP, 700), "gencost", 1, STARTUP, 700)
    case = changed(case, "gen", 1, PMIN, 15)
    header = "generator,ramp_mw_per_min,min_up_h,min_down_h,initial_h"
    result = aaopf.day(
        **small_day(case=case),
        commitment=table("on.csv", "time,2", zip(times(3), [0, 1, 0], strict=True)),
        units=table("units.csv", header, [(1, 0.5, 1, 1, initial_h), (2, 0.1, 1, 1, "")]),
    )
    assert result.summary["cost"] == approx(800 + (950 + 450) + 400 + 700 * starts, **MW)
    # Unit 1 goes from 80 to 95 to 40 MW. Unit 2 only starts to its minimum, and stops from it.
    *first, move = result.ramps.itertuples()
    assert [(x.from_mw, x.allowed_mw) for x in first] == [(0, 30)] * (starts - 1)
    assert (move.time, move.generator, move.allowed_mw) == (times(3)[2], 1, 30)
    assert move.move_mw == approx(-55, **MW)
    assert (
        f"generator 1 moves by {'+80.0' if first else '-55.0'} MW" in result.summary["warnings"][-1]
    )


def test_shedding_and_curtailment_show_in_their_periods(cli):
    arguments = small_day([(0, 30, 40), (100, 110, 135)], curtailable="yes")
    arguments["commitment"] = table("on.csv", "time,2", zip(times(2), [0, 0], strict=True))
    printed = cli(*command(arguments, "--shedding", 1000, "--out", "out"))
    result = aaopf.Result.open("out")
    assert printed.status == 4 and printed.out.startswith("Load can be shed in 1 of 2 periods")
    assert result.summary["status"] == "sheds_load" and "bus 2" in printed.out
    assert [each["most_mw"] for each in result.summary["shedding"]] == approx([20], **MW)
    assert list(result.periods.most_shed_mw) == approx([20, 0], abs=1)
    assert list(result.periods.most_curtailed_mw) == approx([0, 15], abs=1.1)  # with its margin


def test_the_hour_that_stands_twice_keeps_its_place():
    at = ["2024-10-27 01:00+02:00", "2024-10-27 02:00+02:00", "2024-10-27 02:00+01:00"]
    result = aaopf.day(**small_day(at=at))
    assert list(result.periods.time) == at and result.summary["cost"] == approx(2500, **MW)
    assert len(set(result.figures()["reserves"].data[0].x)) == 3


@pytest.fixture
def studied(monkeypatch):
    """The times that were studied. Ctrl-C comes when there are as many as `stop` says."""
    honest = solving.study_period

    class Studied(list):
        stop = None

    def counting(context, task):
        if len(seen) == seen.stop:
            raise KeyboardInterrupt
        seen.append(task.time)
        return honest(context, task)

    seen = Studied()
    monkeypatch.setattr(solving, "study_period", counting)
    return seen


def test_an_interrupted_day_resumes_and_another_day_leaves_it_alone(cli, studied):
    line = command(small_day(actuals=[35, 50, 85]))
    studied.stop = 2
    printed = cli(*line, "--out", "out")
    assert printed.status == 130 and "2 finished periods are kept" in printed.err

    studied.stop = None
    printed = cli(*line, "--out", "out", "--method", "paper")
    assert "2 parts of an unfinished day" in printed.err and len(studied) == 2 + 3

    studied.clear()
    assert "2 resumed" in cli(*line, "--out", "out").out and studied == times(3)[2:]
    assert not list(Path("out").glob(".aaopf-day-*"))
    cli(*line, "--out", "whole")
    for name in ("periods.csv", "intervals.csv", "outcomes.csv"):
        assert Path("out", name).read_text() == Path("whole", name).read_text()


@pytest.mark.parametrize("change", ["range", "actual", "damage"])
def test_nothing_stale_or_damaged_is_resumed(change, cli, studied):
    studied.stop = 1
    cli(*command(small_day(WINDS[:2], actuals=[35, 5]), "--out", "out"))
    studied.stop = None
    if change == "damage":
        next(Path("out").glob(".aaopf-day-*/*.json")).write_text('{"summary": {"sta')
    winds = [(31, 40, 60), WINDS[1]] if change == "range" else WINDS[:2]
    result = aaopf.day(**small_day(winds, actuals=[35 + (change == "actual"), 5]), out="out")
    assert result.summary["resumed"] == 0 and len(studied) == 1 + 2


@pytest.mark.parametrize(
    ("first", "then", "resumed"),
    [(None, "rectangular", 1), (None, "dc", 0), ("polar", "polar", 1), ("polar", "edited", 0)],
)
def test_a_period_is_resumed_only_in_its_own_formulation(first, then, resumed, studied, edited):
    arguments = small_day(WINDS[:2]) | {"out": "out", "method": "paper"}
    arguments["models"] = first and edited("")
    studied.stop = 1
    with pytest.raises(KeyboardInterrupt):
        aaopf.day(**arguments, formulation=first)
    studied.stop = None
    if then == "edited":
        edited("# An edit", f"formulations/{first}.py")
    again = aaopf.day(**arguments, formulation=then.replace("edited", "polar"))
    assert again.summary["resumed"] == resumed


def test_starts_are_counted_in_any_currency(cli, edited):
    arguments = small_day(WINDS[:2], case=changed(merit_order(), "gencost", 1, STARTUP, 700))
    arguments["units"] = table("units.csv", "generator,initial_h", [(2, -1)])
    arguments["models"] = edited("shed load [EUR/h]", replacing="shed load [$/h]")
    printed = cli(*command(arguments, "--method", "paper", "--out", "out"))
    assert "2,800.00 EUR over the day, at the forecast, with 700.00 EUR for starts" in printed.out


def test_an_edited_forecast_is_that_of_the_outcomes_and_of_an_outages_scenario(edited):
    edit = """
@model.BuildAction(model.SPANS)
def raised(m, span):
    m.forecast[span].expr += 5 / m.base_mva
"""
    arguments = small_day(WINDS[:1], actuals=[45]) | {"models": edited(edit), "method": "paper"}
    result = aaopf.day(**arguments, outages="generators")
    assert result.outcomes.query("quantity == 'total_pg'").value.item() == approx(75, **MW)
    assert result.outages.most_shed_mw.max() == approx(120 - 35 - 50, **MW)
    assert result.scenarios.iloc[0, -1] == approx(30 + 5)


def test_the_plan_is_written_as_a_commitment_that_gives_the_same_day():
    case = changed(changed(merit_order(), "gen", 1, PMIN, 15), "gencost", 1, STARTUP, 700)
    arguments = small_day(case=case, more="mpc.gen_name = {'coal'; '=gas'};")
    arguments["units"] = table("units.csv", "generator,initial_h", [(2, -1)])
    planned = aaopf.day(**arguments, commit=True, out="out")
    assert planned.commitment.iloc[:, 1:].to_numpy().tolist() == [[1, 0], [1, 1], [1, 0]]
    assert planned.summary["cost"] == approx(800 + (950 + 450) + 400 + 700, **MW)
    assert Path("out/stages/commitment.dat").exists()
    given = aaopf.day(**arguments, commitment="out/commitment.csv")
    assert_frame_equal(given.periods, planned.periods)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"ranges": None}, "needs each period's ranges"),
        ({"forecasts": "ranges.csv"}, "exclude each other"),
        ({"ranges": None, "forecasts": "ranges.csv"}, "needs --actuals FILE and --day DATE"),
        ({"day": "2024-03-05"}, "--day is for fitting"),
    ],
)
def test_options_that_do_not_go_together_are_refused(changes, message):
    with pytest.raises(aaopf.InputError, match=message):
        aaopf.day(**small_day() | changes)
