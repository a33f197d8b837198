"""Outages over the range, against values worked out by hand and against PYPOWER."""

import itertools
from copy import deepcopy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from pytest import approx

import aaopf
import networks as n
from aaopf.dispatch.opf import Opf
from aaopf.jobs.job import Job
from aaopf.security import checks
from aaopf.security.worst_case import WorstCase
from aaopf.solvers.program import Solution
from aaopf.solvers.status import Status
from aaopf.study.outages import outages_of, with_emergency_limits
from networks import branch, bus, changed, cost, extended, gen, network, triangle
from workers.test_cluster import cluster  # noqa: F401

PRICE = 1000  # of shed load; PYPOWER does not converge at the default
QUICK = {"workers": 1, "method": "paper"}


def sources(*rows):
    return pd.DataFrame(rows, columns=n.HEADER.split(","))


def line(first, second, rating=900):
    """So short that it carries its rating in MW."""
    return branch(first, second, r=0, x=0.002, rating=rating)


def two_circuits():
    """A town at bus 2, on circuits of 100 and 60 MW, and with a dear unit of 50 MW."""
    return network(
        [bus(1, 3), bus(2, 2, 120)],
        [gen(1), gen(2, p_max=50)],
        [line(1, 2, 100), line(2, 1, 60)],
        [cost(10), cost(30)],
    )


TOWN = sources(("town", 2, "load", 100, 140))


def checked(case, uncertainty=TOWN, outages="all", **options):
    result = aaopf.run(case, uncertainty=uncertainty, outages=outages, **QUICK | options)
    return result.outages.set_index("outage")


def outcome(table, label):
    """Its status, and the MW cut off, shed at the forecast, and shed at most."""
    row = table.loc[label]
    return row.status, approx([row.cut_off_mw, row.forecast_shed_mw, row.most_shed_mw], abs=0.02)


def shed_by_pypower(case, injections=()):
    """Each load becomes a dispatchable one, which keeps its power factor."""
    case = deepcopy(case)
    loads = case["bus"][case["bus"][:, n.PD] > 0][:, [0, n.PD, n.QD]]
    case["bus"][:, [n.PD, n.QD]] = 0
    rows = [[at, -p, -q, 0, -q, 1, 100, 1, 0, -p] + [0] * 11 for at, p, q in loads]
    case = extended(case, gen=rows, gencost=[cost(PRICE)] * len(rows))
    return loads[:, 1].sum() + n.by_pypower(case, injections)["gen"][-len(rows) :, 1].sum()


# What is lost


def test_one_of_two_circuits_whichever_way_it_is_written_and_each_unit():
    result = aaopf.run(two_circuits(), uncertainty=TOWN, outages="all", workers=1)
    table, summary = result.outages.set_index("outage"), result.summary
    assert list(table.index) == ["generator 1", "branch 1", "generator 2", "branch 2"]
    assert outcome(table, "generator 1") == ("sheds_load", [0, 70, 90])  # the reference bus's
    assert outcome(table, "branch 1") == ("sheds_load", [0, 10, 30])
    assert outcome(table, "generator 2") == ("sheds_load", [0, 0, 20])  # each circuit takes half
    assert outcome(table, "branch 2") == ("secure", [0, 0, 0])
    assert "branch 2" in table.cause["branch 1"] and "maximum" in table.cause["generator 1"]
    assert (summary["status"], summary["intact_status"]) == ("insecure", "ok")
    assert summary["outage_reserve_up_mw"] == approx(50, abs=0.05)
    assert table.reserve_up_mw["branch 2"] == approx(20, abs=0.05)
    assert summary["reserve_up_mw"] == approx(20, abs=0.05)


def test_the_exit_status_says_whether_every_outage_is_secure(cli, write):
    TOWN.to_csv("town.csv", index=False)
    run = "run", write("case.m", two_circuits()), "--uncertainty", "town.csv", "--workers", 1
    assert cli(*run, "--outages", "branches").status == 4
    assert cli(*run, "--outages", "branches", "--emergency-rating", "200%").status == 0


def test_every_outage_of_a_ring_with_a_phase_shifter_sheds_what_pypower_does():
    case = extended(triangle(), branch=branch(3, 1, 0.02, 0.12))
    case["branch"][:, n.RATE] = 100, 90, 80, 70
    case["branch"][3, [n.TAP, n.SHIFT]] = 1.02, 3
    case["gen"][:, n.PMAX] = 190, 150
    table = checked(case, sources(("wind", 3, "wind", 0, 30)), shedding=PRICE)
    assert (table.status == "sheds_load").sum() >= 5
    for label, row in table.iterrows():
        kind, number = label.split()
        matrix, column = ("branch", n.BR_STATUS) if kind == "branch" else ("gen", n.STATUS)
        after = changed(case, matrix, int(number) - 1, column, 0)
        peer = [shed_by_pypower(after, {3: mw}) for mw in (15, 0)]
        assert [row.forecast_shed_mw, row.most_shed_mw] == approx(peer, abs=0.02), label


def with_dc_line():
    link = [1, 2, 1, 0, 0, 0, 0, 1, 1, 0, 40, -5, 5, -5, 5, 2, 0]
    return changed(two_circuits(), "branch", 0, n.BR_STATUS, 0) | {"dcline": [link]}


def test_a_dc_line_takes_its_fixed_loss_along():
    table = checked(with_dc_line())
    assert outcome(table, "dc line 1") == ("sheds_load", [0, 10, 30])
    assert outcome(table, "generator 2") == ("sheds_load", [0, 22, 42])
    lost = aaopf.opf(with_dc_line(), outage="dc line 1").dc_lines
    assert [lost.p_from_mw[0], lost.loss_mw[0]] == [0, 0]


def test_the_reference_bus_goes_dark_and_the_larger_part_lives():
    case = network(
        [bus(1, 3, 7), bus(2, 2), bus(3, 1, 120)],
        [gen(1), gen(2, p_max=130)],
        [line(1, 2), line(2, 3)],
        [cost(10), cost(30)],
    )
    table = checked(case, sources(("town", 3, "load", 100, 140)))
    assert outcome(table, "branch 1") == ("sheds_load", [7, 0, 10])
    assert outcome(table, "branch 2") == ("secure", [120, 0, 0])
    assert outcome(table, "generator 1") == ("sheds_load", [0, 0, 17])
    point = aaopf.opf(case, outage="branch 1")
    assert point.summary["cost"] == approx(30 * 120, abs=0.1)
    assert list(point.generators.generator) == [2] and point.buses.vm_pu[0] == 0


def test_elements_that_go_out_together_and_one_that_is_out_already(write):
    case = network(
        [bus(1, 3, 7), bus(2, 2), bus(3, 1, 120)],
        [gen(1), gen(2, p_max=130)],
        [line(1, 2), line(1, 3), line(2, 3), line(2, 3)],
        [cost(10), cost(30)],
    )
    listed = write("list.csv", "name,branch\nreference,1\nreference,2\nidle,4\n")
    town = sources(("town", 3, "load", 100, 140))
    table = checked(changed(case, "branch", 3, n.BR_STATUS, 0), town, listed)
    assert outcome(table, "reference") == ("sheds_load", [7, 0, 10])
    assert outcome(table, "idle") == ("secure", [0, 0, 0])


def weak_feeder():
    """Only the condenser at bus 2 holds up its voltage."""
    return network(
        [bus(1, 3), bus(2, 2, 100, 50)],
        [gen(1), gen(2, p_max=0)],
        [branch(1, 2, 0.03, 0.3)],
        [cost(10), cost(0)],
    )


BREEZE = sources(("wind", 2, "wind", 0, 10))


@pytest.mark.parametrize("wider", [0, 0.02])
def test_the_last_unit_that_holds_a_voltage_and_the_emergency_voltage(wider):
    table = checked(weak_feeder(), BREEZE, "generators", shedding=PRICE, emergency_voltage=wider)
    after = changed(weak_feeder(), "gen", 1, n.STATUS, 0)
    after["bus"][:, [n.VMAX, n.VMIN]] += wider, -wider
    row = table.loc["generator 2"]
    assert row.most_shed_mw == approx(shed_by_pypower(after), abs=0.02)
    assert row.status == "sheds_load" and "voltage" in row.cause


def test_a_dark_island_takes_its_units_its_sources_and_its_part_of_an_areas_load():
    case = network(
        [bus(1, 3), bus(2, 1, 60), bus(3, 1, 15), bus(4, 2, 20), bus(5, 1, 5)],
        [gen(1, p_max=80), gen(4, p_max=50, p_min=10)],
        [line(1, 2), line(2, 3), line(3, 4), line(4, 5)],
        [cost(10), cost(30)],
    )
    rows = sources(("wind", 5, "wind", 10, 20), ("area", None, "load", 80, 120))
    table = checked(case, rows.assign(area=[None, 1]), "branches")
    # Buses 2 and 3 have 75% of up to 120 MW, and the unit at bus 1 has 80.
    assert outcome(table, "branch 3") == ("sheds_load", [25, 0, 10])
    assert outcome(table, "branch 4") == ("secure", [5, 0, 0])


def test_a_unit_that_is_off_is_neither_lost_nor_called_on():
    case = extended(two_circuits(), gen=[gen(2), gen(2)], gencost=[cost(40), cost(40)])
    case = changed(case, "gen", 3, n.STATUS, 0)
    time = "2030-01-01 00:00"
    ranges = pd.DataFrame([(time, "town", 100, 140)], columns=["time", "name", *TOWN.columns[3:]])
    plan = pd.DataFrame({"time": [time], "1": 1, "2": 1, "3": 0})
    table = checked(case, ranges=ranges, time=time, commitment=plan)
    assert sorted(table.index) == ["branch 1", "branch 2", "generator 1", "generator 2"]
    assert outcome(table, "generator 1") == ("sheds_load", [0, 70, 90])


def test_the_outage_of_what_is_already_out_changes_nothing():
    case = changed(triangle(), "branch", 0, n.BR_STATUS, 0)
    assert "branch 1" not in checked(case, BREEZE).index
    summary = aaopf.opf(case, outage="branch 1").summary
    assert summary["cost"] == approx(n.by_pypower(case)["f"], rel=1e-6)
    assert "already out" in summary["warnings"][0]


def test_a_name_that_the_case_lacks_and_an_empty_list_are_refused():
    with pytest.raises(aaopf.InputError, match="no generator 3"):
        aaopf.opf(two_circuits(), outage="generator 3")
    alone = network([bus(1, 3, 50)], [gen(1)], np.zeros((0, 13)), [cost(10)])
    with pytest.raises(aaopf.InputError, match="the list is empty"):
        checked(alone, sources(("wind", 1, "wind", 0, 10)), "branches")


def test_minimum_outputs_that_leave_no_solution_at_the_forecast_or_in_part_of_the_range():
    case = network(
        [bus(1, 3), bus(2, 1, 50), bus(3, 1, 20), bus(4, 1, 45)],
        [gen(1, p_min=85)],
        [line(1, 2), line(2, 3), line(2, 4)],
        [cost(10)],
    )
    table = checked(case, sources(("town", 2, "load", 30, 70)), "branches")
    assert table.status[["branch 3", "branch 2"]].tolist() == ["no_solution", "partly_infeasible"]
    assert "generator 1 minimum P of 85 MW fails by 15" in table.cause["branch 3"]
    assert "fails by 10" in table.cause["branch 2"] and np.isnan(table.most_shed_mw["branch 3"])


def test_a_list_with_hundreds_of_radial_lines_compiles():
    leaves = range(2, 402)
    case = network(
        [bus(1, 3), *(bus(k, 1, 0.5) for k in leaves)],
        [gen(1)],
        [line(1, k) for k in leaves],
        [cost(10)],
    )
    context = Job("opf", case, None, {"outages": "branches"}).context()
    outage = outages_of(context.study)[0]
    study = with_emergency_limits(context.study)
    after = context.at(replace(context.state, study=study, outage=outage))
    assert after.opf.total("total_pg", after.solve(np.zeros(0)).solution) == approx(199.5)


# The search


def three_regions():
    """Wind at buses 2, 3 and 4 gives 90 MW or more in all. Each has 40 MW of load."""
    case = network(
        [bus(1, 3), bus(2, 1, 40), bus(3, 1, 40), bus(4, 1, 40)],
        [gen(1)],
        [*(line(1, k, rating) for k in (2, 3, 4) for rating in (100, 20 + 3 * k))],
        [cost(10)],
    )
    rows = [(f"wind {k}", k, "wind", 0, 90, "yes", "weather") for k in (2, 3, 4)]
    rows.append(("weather", None, "group", 90, 200, None, None))
    return case, pd.DataFrame(rows, columns=[*TOWN.columns, "curtailable", "group"])


def test_the_worst_outcome_is_calm_behind_the_lost_line_and_windy_elsewhere():
    table = checked(*three_regions(), "branches")
    for label, mw in (("branch 1", 14), ("branch 3", 11), ("branch 5", 8)):
        assert outcome(table, label) == ("sheds_load", [0, 0, mw])
    assert set(table.status[["branch 2", "branch 4", "branch 6"]]) == {"secure"}


def test_the_wind_of_a_group_may_all_blow_in_the_island_that_goes_dark():
    case = network([bus(1, 3, 100), bus(2, 1), bus(3, 1)], [gen(1, p_max=80)], [], [cost(10)])
    case["branch"] = np.array([line(1, 2), line(1, 3)], float)
    rows = three_regions()[1].query("name != 'wind 4'")
    assert outcome(checked(case, rows, "branches"), "branch 1") == ("sheds_load", [0, 0, 20])


def test_the_regional_outcomes_leave_each_region_calm_and_lie_in_the_range():
    case, rows = three_regions()
    context = Job("run", case, None, {"uncertainty": rows, "shedding": PRICE}).context()
    outcomes = np.array(WorstCase(context).regional_outcomes())
    assert context.range.holds(outcomes).all()
    assert outcomes.min(axis=0) == approx(context.range.lower)


def test_no_corner_of_the_range_sheds_more_than_is_found(study30):
    options = {"outages": "all", "emergency_rating": "85%"}
    table = aaopf.run(study30, **options, **QUICK).outages.set_index("outage")
    assert {"secure", "sheds_load"} <= set(table.status)
    context = Job("run", study30, None, options).context()
    study = with_emergency_limits(context.study)
    corners = np.array([*itertools.product((-1.0, 1.0), repeat=len(study.symbols))])
    for outage in outages_of(study)[::4]:
        search = WorstCase(context.at(replace(context.state, study=study, outage=outage)))
        most = max(search.solve(corner).shed_mw for corner in corners)
        assert table.most_shed_mw[outage.label] == approx(most, abs=0.06), outage.label


def test_the_trace_of_a_slack_is_no_proof_that_there_is_no_solution():
    case = changed(triangle(), "branch", 0, n.RATE, 90_000)
    context = Job("opf", case, None, {}).context()
    assert context.slack.diagnose(np.zeros(0)).violations == []


@pytest.mark.parametrize("is_at_forecast", [True, False])
def test_an_outage_whose_solve_fails_is_not_secure(is_at_forecast, monkeypatch):
    attempt, interior = Opf.attempt, WorstCase.interior

    def fails(opf, noise):
        return opf.state.lost.branches == (2,) and (is_at_forecast or noise.any())

    def failing_attempt(opf, noise, start, *effort):
        if fails(opf, noise):
            return Solution(Status.FAILED, start.z)
        return attempt(opf, noise, start, *effort)

    def failing_interior(search, noise, **more):
        return None if fails(search.opf, noise) else interior(search, noise, **more)

    monkeypatch.setattr(Opf, "attempt", failing_attempt)
    monkeypatch.setattr(WorstCase, "interior", failing_interior)
    options = {"outages": "branches", "emergency_rating": "200%"}
    result = aaopf.run(two_circuits(), uncertainty=TOWN, **options, **QUICK)
    assert result.outages.status.tolist() == ["failed", "secure"]
    assert "did not converge" in result.outages.cause[0]
    assert result.summary["status"] == "insecure"


# The limits after an outage


@pytest.mark.parametrize(
    ("rating", "b_and_c", "shed"),
    [
        (None, (70, 80), 10),
        (None, (70, 0), 20),
        (None, (0, 0), 30),
        ("A", (70, 80), 30),
        ("B", (70, 80), 20),
        ("125%", (70, 80), 15),
    ],
)
def test_the_emergency_rating(rating, b_and_c, shed):
    case = changed(two_circuits(), "branch", 1, [n.RATE + 1, n.RATE + 2], b_and_c)
    table = checked(case, outages="branches", emergency_rating=rating)
    assert table.most_shed_mw["branch 1"] == approx(shed, abs=0.02)


def test_an_edited_opf_holds_after_an_outage(edited):
    models = edited("model.cap = Constraint(rule=lambda m: m.pg[2] <= 0.35)")
    table = checked(two_circuits(), models=models)
    assert outcome(table, "branch 2") == ("sheds_load", [0, 0, 5])
    assert table.cause["branch 2"].startswith("branch 1 flow limit")
    assert outcome(table, "generator 2") == ("sheds_load", [0, 0, 20])


RAMPS = pd.DataFrame({"generator": [1, 2], "ramp_mw_per_min": [10, 2.5]})


def test_units_respond_from_their_output_at_the_intact_forecast():
    options = {"units": RAMPS, "response": 10}
    table = checked(two_circuits(), **options)
    assert outcome(table, "branch 1") == ("sheds_load", [0, 35, 55])
    assert outcome(table, "branch 2") == ("sheds_load", [0, 0, 15])
    assert outcome(table, "generator 1") == ("sheds_load", [0, 95, 115])  # it trips at once
    point = aaopf.opf(two_circuits(), uncertainty=TOWN, outage="branch 1", **options)
    assert point.buses.shed_mw.sum() == approx(35, abs=0.02)


@pytest.mark.parametrize(("initial_mwh", "shed"), [(10, 21), (100, 5)])
def test_a_battery_holds_reserve_as_far_as_its_energy_lasts(initial_mwh, shed):
    columns = ["name", "bus", "power_mw", "energy_mwh", "initial_mwh", "efficiency_pct"]
    battery = pd.DataFrame([("cell", 2, 25, 100, initial_mwh, 81)], columns=columns)
    table = checked(two_circuits(), outages="branches", storage=battery)
    assert table.most_shed_mw["branch 1"] == approx(shed, abs=0.02)


def test_a_source_is_curtailed_after_an_outage_though_not_before():
    wind = sources(("wind", 1, "wind", 70, 90))
    assert outcome(checked(two_circuits(), wind), "branch 1") == ("sheds_load", [0, 10, 10])
    used = aaopf.opf(two_circuits(), uncertainty=wind, outage="branch 1").curtailment
    assert [used.used_mw[0], used.curtailed_mw[0]] == approx([60, 20], abs=0.02)


# A whole job in one outage


def test_opf_replays_each_row_to_the_same_mw(study30):
    options = {"emergency_rating": "85%"}
    result = aaopf.run(study30, outages="all", out="out", **options, **QUICK)
    rows = pd.read_csv("out/outages.csv").query("status == 'sheds_load'")
    assert len(rows) >= 3 and list(rows.most_shed_mw) == sorted(rows.most_shed_mw)[::-1]
    for row, given in zip(rows.itertuples(), (result, "out/scenarios.csv") * 2, strict=False):
        replay = {"outage": row.outage, "scenarios": given, "scenario": int(row.scenario)}
        shed = aaopf.opf(study30, **replay, **options).buses.shed_mw.sum()
        assert shed == approx(row.most_shed_mw, abs=0.01)


@pytest.mark.parametrize("outage", ["branch 1", "branch 4", "generator 2"])
def test_run_and_montecarlo_in_an_outage_are_those_of_the_case_without_it(outage):
    case = extended(triangle(), bus=bus(4, 1, 9, 2), branch=branch(3, 4))
    without = {
        "branch 1": changed(case, "branch", 0, n.BR_STATUS, 0),
        "branch 4": triangle(),
        "generator 2": changed(case, "gen", 1, n.STATUS, 0),
    }[outage]
    ends = [n.by_pypower(without, {2: mw})["f"] for mw in (10, 0)]
    options = {"uncertainty": BREEZE, "outage": outage, "workers": 1}

    def cost_range(result):
        return result.intervals.set_index("quantity").loc["cost", ["lower", "upper"]].tolist()

    result = aaopf.run(case, **options)
    assert cost_range(result) == approx(ends, rel=1e-3) and result.summary["status"] == "ok"
    assert result.summary["reserve_up_mw"] == approx(5, rel=0.1)
    assert cost_range(aaopf.montecarlo(case, samples=40, **options)) == approx(ends, rel=0.01)


def test_the_files_of_an_outage_hold_it():
    options = {"uncertainty": TOWN, "outage": "branch 1"}
    by_hand = 60 * 10 + 50 * 30 + 10 * 10_000
    summary = aaopf.export(two_circuits(), format="nl", out="nl", **options).summary
    assert summary["cost"] == approx(by_hand, rel=1e-4) and Path("nl/opf.nl").exists()
    aaopf.opf(two_circuits(), out="out", **options)
    aaopf.copy_models("models")
    alone = aaopf.solve("models/opf.py", "out/stages/opf.dat")
    assert alone.summary["objective"] == approx(by_hand, rel=1e-4)


# How the work is done


def test_workers_and_dask_give_the_same_table(study30, cluster, monkeypatch):  # noqa: F811
    monkeypatch.setattr(checks, "_CHUNK", 9)
    options = {"outages": "all", "emergency_rating": "85%", "method": "paper"}
    alone = aaopf.run(study30, workers=1, **options)
    for how in ({"workers": 2}, {"scheduler": cluster[0]}):
        shared = aaopf.run(study30, **how, **options)
        assert_frame_equal(shared.outages, alone.outages, check_exact=True)
        assert_frame_equal(shared.scenarios, alone.scenarios, check_exact=True)


def test_an_interrupted_job_resumes(monkeypatch, caplog):
    monkeypatch.setattr(checks, "_CHUNK", 1)
    whole, honest, done = checked(two_circuits()), checks.check_outages, []

    def interrupted(context, job):
        done.append(job[2][0].label)
        if len(done) == 3:
            raise KeyboardInterrupt
        return honest(context, job)

    monkeypatch.setattr(checks, "check_outages", interrupted)
    with pytest.raises(KeyboardInterrupt):
        checked(two_circuits(), out="out")
    assert "2 finished outages are kept" in caplog.text
    assert_frame_equal(checked(two_circuits(), out="out"), whole, check_exact=True)
    assert done[3:] == ["generator 1", "generator 2"]
    assert not list(Path("out").glob(".aaopf-run-*"))


def test_another_solver_finds_the_same():
    case = extended(two_circuits(), bus=bus(3, 1, 5), branch=line(2, 3))
    columns = ["status", "cut_off_mw", "forecast_shed_mw", "most_shed_mw", "reserve_up_mw"]
    own, other = (checked(case, nlp_solver=name)[columns] for name in ("ipopt", "pounce"))
    assert_frame_equal(other, own, atol=0.02)
    assert outcome(other, "branch 1") == ("sheds_load", [0, 15, 35])
