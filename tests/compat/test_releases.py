"""What a user stored with a release still opens, and the built package works on its own.

The files of format1/ to format4/ were written by releases 0.1 to 0.4. Never write them again.
"""

import json
import os
import pickle
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path
from runpy import run_path

import pandas
import pytest
from hatchling.builders.wheel import WheelBuilder
from pyomo.environ import SolverFactory, value

import aaopf
from aaopf import bundle
from days import small_day, table, times
from networks import PD, changed, merit_order

FORMAT_1, FORMAT_2, FORMAT_3, FORMAT_4 = (Path(__file__).parents[1] / f"format{k}" for k in "1234")
STUDY, STORED = FORMAT_1 / "study.dat", FORMAT_1 / "stored"
SUMMARY = json.loads((STORED / "summary.json").read_text())
KEYS = "cost", "reserve_up_mw", "reserve_down_mw", "contraction_objective"


@pytest.mark.parametrize("uncertainty", [None, FORMAT_1 / "sources.csv"])
def test_a_stored_study_gives_its_results_with_every_key_and_column(uncertainty):
    result = aaopf.run(STUDY, uncertainty=uncertainty, workers=1)
    assert result.summary.keys() >= SUMMARY.keys()
    for key in KEYS:
        assert result.summary[key] == pytest.approx(SUMMARY[key], rel=1e-3)
    for path in STORED.glob("*.csv"):
        columns = list(pandas.read_csv(path))
        assert list(getattr(result, path.stem))[: len(columns)] == columns


def test_a_stored_scenario_replays():
    stored = pandas.read_csv(STORED / "scenarios.csv")
    replayed = aaopf.opf(STUDY, scenarios=STORED / "scenarios.csv", scenario=2)
    assert replayed.summary["cost"] == pytest.approx(stored.cost[2], rel=1e-6)


@pytest.mark.parametrize("models", [bundle.MODELS, FORMAT_1 / "models"], ids=["today's", "copied"])
def test_stored_stage_files_solve(models):
    def solved(stage):
        return aaopf.solve(models / f"{stage}.py", STORED / "stages" / f"{stage}.dat")

    assert solved("opf").summary["objective"] == pytest.approx(SUMMARY["cost"])
    assert solved("perturbation").summary["objective"] < SUMMARY["cost"] - 1  # more wind
    centres = solved("affine").forms.set_index("component").centre
    assert centres["cost"] == pytest.approx(SUMMARY["cost"])
    objective = solved("contraction").summary["objective"]
    assert objective == pytest.approx(SUMMARY["contraction_objective"])


def test_a_rerun_knows_stored_results_for_its_own():
    shutil.copytree(STORED, "out")
    aaopf.run(STUDY, out="out", method="paper", workers=1)
    assert json.loads(Path("out/summary.json").read_text())["method"] == "paper"
    assert not list(Path("out").rglob("*.kept"))


def test_a_program_of_the_release_finds_its_names_in_the_models():
    m = run_path(str(bundle.MODELS / "opf.py"))["model"].create_instance(str(STUDY))
    assert [list(each) for each in (m.BUSES, m.GENERATORS, m.BRANCHES)] == [
        [1, 2, 3],
        [1, 2],
        [1, 2, 3],
    ]
    m.pg[1], m.pg[2], m.piecewise_cost[2, "P"], m.noise["P1"] = 1, 0, 0, -1
    assert [value(x) for x in (m.cost, m.e[1], m.f[1], m.qg[1])] == [2200, 1, 0, 0]
    assert value(m.p_source[1]) == pytest.approx(0.2)


# Copied models. The numbers are what release 0.1 gave.


@pytest.fixture
def old_copy(edited):
    shutil.copytree(FORMAT_1 / "models", "models")
    return edited


OWN_NAMES = """
model.budget = Param()
model.curtailment = Var(model.BUSES, bounds=(0, 1), initialize=0)
model.cap = Constraint(rule=lambda m: m.pg[1] + m.curtailment[3] <= m.budget)
"""
COST = "polynomial + m.base_mva * sum(m.piecewise_cost.values())"
LOSSES = "100 * sum(m.p_injection.values()) + 1e-3 * sum(m.piecewise_cost.values())"
GROWTH = "else 1.1 * demand[bus])", "network.py", "else demand[bus])"


@pytest.mark.parametrize(
    ("edit", "data", "options", "expected"),
    [
        ([""], "", {"workers": 2}, [2725.87139, 45.32122, 45.57863, 1631.24428]),
        ([""], "", {"method": "paper"}, [2725.87139, 45.71039, 45.71039, 1631.44512]),
        ([OWN_NAMES], "param budget := 1.1;", {}, [2955.36797, 45.23638, 45.46161, 2440.5137]),
        (GROWTH, "", {"compare": 3}, [2826.7708, 45.27584, 45.60134, 1724.21513]),
        ([LOSSES, "opf.py", COST], "", {}, [1.14072, 45.50208, 45.27031, 41.9505]),
    ],
    ids=["as copied", "the paper's method", "names since taken", "network", "objective"],
)
def test_copied_models_give_their_results(edit, data, options, expected, old_copy, write):
    study = write("study.dat", STUDY.read_text() + data)
    summary = aaopf.run(study, models=old_copy(*edit), **{"workers": 1, **options}).summary
    assert [summary[key] for key in KEYS] == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(
    ("row", "options", "file"),
    [
        ("w,wind,2,0,9", {"budget": 1}, "contraction.py"),
        ("w,wind,2,0,9,,g\ng,group,,1,8", {}, "contraction.py"),
        ("w,wind,2,0,9,,,sun\nv,wind,2,0,9,,,sun", {}, "network.py"),
        ("a,load,,110,130,,,,1", {}, "network.py"),
        ("w,wind,2,0,9,yes", {}, "opf.py"),
        ("w,wind,2,0,9", {"shedding": 900}, "opf.py"),
    ],
)
def test_what_a_copy_lacks_is_named_with_the_remedy(row, options, file, sources):
    table = sources(row, header="name,kind,bus,p_min_mw,p_max_mw,curtailable,group,symbol,area")
    with pytest.raises(aaopf.InputError, match=rf"{file}: .* lacks. Run `aaopf models NEW`"):
        aaopf.run(merit_order(), uncertainty=table, models=FORMAT_1 / "models", **options)


def test_a_copy_keeps_to_an_off_centre_range_and_leaves_dc_lines_out_as_it_did(sources):
    case = merit_order() | {"dcline": [[1, 2, 1, 0, 0, 0, 0, 1, 1, 5, 9, 0, 0, 0, 0, 3, 0]]}
    table = sources("dam,hydro,2,0,10,40", header="name,kind,bus,p_min_mw,forecast_mw,p_max_mw")
    summary = aaopf.run(case, uncertainty=table, models=FORMAT_1 / "models", workers=1).summary
    keys = "total_pg_mw", "reserve_up_mw", "reserve_down_mw"
    assert [summary[key] for key in keys] == pytest.approx([110, 10, 30], abs=0.01)
    no_lines, one_sided = summary["warnings"]
    assert "has no DC lines" in no_lines and "on the longer" in one_sided


# Format 2


def stored_2(*keys, tolerance=None):
    summary = aaopf.Result.open(FORMAT_2 / "stored").summary
    return pytest.approx([summary[key] for key in keys], rel=1e-3, abs=tolerance)


@pytest.mark.parametrize("files", [(), ("uncertainty", "units", "ranges", "commitment")])
def test_a_study_with_every_addition_gives_its_results(files):
    options = {name: FORMAT_2 / f"{name}.csv" for name in files}
    options["time"] = "2020-07-17 18:00" if files else None
    result = aaopf.run(FORMAT_2 / "study.dat", workers=1, **options)
    stored = aaopf.Result.open(FORMAT_2 / "stored")
    # The most output is where shedding begins, on a ridge that the search finds to 0.1 MW.
    assert [result.summary[key] for key in KEYS] == stored_2(*KEYS, tolerance=0.1)
    assert result.summary["status"] == "sheds_load"
    assert result.summary.keys() >= stored.summary.keys()
    labels = ["quantity", "element", "unit", "name"]
    earlier = result.intervals.query("quantity != 'losses'").reset_index()
    assert earlier[labels].equals(stored.intervals[labels])
    for name in ("intervals", "scenarios", "drivers", "limits"):
        assert set(getattr(result, name)) >= set(getattr(stored, name))


def test_its_stage_files_solve_and_its_scenarios_replay():
    def solved(stage):
        return aaopf.solve(bundle.MODELS / f"{stage}.py", FORMAT_2 / f"stored/stages/{stage}.dat")

    objectives = [solved(stage).summary["objective"] for stage in ("opf", "contraction")]
    assert objectives == stored_2("cost", "contraction_objective")
    assert [solved("affine").forms.set_index("component").centre["cost"]] == stored_2("cost")
    assert solved("perturbation").summary["objective"] < objectives[0] - 1  # more wind
    stored = aaopf.Result.open(FORMAT_2 / "stored")
    number = stored.summary["shedding"]["scenario"]
    replayed = aaopf.opf(FORMAT_2 / "study.dat", scenarios=stored, scenario=number).summary
    assert replayed["cost"] == pytest.approx(stored.scenarios.cost[number], rel=1e-4)


@pytest.mark.parametrize("format", ["gams", "nl"])
def test_it_exports(format):
    summary = aaopf.export(FORMAT_2 / "study.dat", format=format, out="out").summary
    assert [summary["cost"]] == stored_2("cost")
    text = "".join(path.read_text() for path in Path("out").glob("opf.*"))
    assert all(name in text for name in ("dc_flow", "curtailment", "shed_share"))


def test_its_commitment_file_solves_with_its_cuts():
    path, data = bundle.MODELS / "commitment.py", FORMAT_2 / "commitment.dat"
    assert aaopf.solve(path, data).summary["objective"] == pytest.approx(6399.908, abs=0.01)
    m = run_path(str(path))["model"].create_instance(str(data))
    SolverFactory("appsi_highs").solve(m)
    assert value(m.cost) == pytest.approx(6399.908, abs=0.01)


def test_its_data_gives_the_loadability():
    path, data = bundle.MODELS / "loadability.py", FORMAT_2 / "study.dat"
    assert len(run_path(str(path))["model"].create_instance(str(data)).p_balance) == 3
    assert aaopf.solve(path, data).summary["objective"] == pytest.approx(-49.4988, abs=1e-3)


def test_its_pickled_day_opens_whole():
    result = pickle.loads((FORMAT_2 / "day.pickle").read_bytes())
    result.write("out")
    assert aaopf.Result.open("out").periods.equals(aaopf.Result.open(FORMAT_2 / "day").periods)


@pytest.fixture
def copy_2(edited):
    shutil.copytree(FORMAT_2 / "models", "models")
    return edited


OWN_BATTERY = """
model.STORAGE = Set(initialize=[1])
model.storage_p = Var(model.STORAGE, bounds=(0, 0.1), initialize=0)
model.band_limits = Constraint(rule=lambda m: m.pg[1] <= 0.8 + m.storage_p[1])
"""
OWN_STARTS = """
model.start_cost = Var(bounds=(0, 5))
model.charging = Var(model.PERIODS, bounds=(0, 1))
model.few = Constraint(rule=lambda m: sum(m.start.values()) + m.charging[1] <= m.start_cost)
"""


@pytest.mark.parametrize(
    ("edit", "cost"),
    [([""], 2500), ([OWN_BATTERY], 2700), ([OWN_STARTS, "commitment.py"], 2500)],
    ids=["as copied", "names since taken in opf.py", "in commitment.py"],
)
def test_its_copied_models_commit_a_day_and_solve_its_stage_file(edit, cost, copy_2):
    result = aaopf.day(**small_day(), models=copy_2(*edit), commit=True, out="out")
    assert (result.summary["status"], result.summary["cost"]) == ("ok", pytest.approx(cost, 1e-4))
    solved = aaopf.solve("models/commitment.py", "out/stages/commitment.dat")
    assert solved.summary["objective"] == pytest.approx(cost, rel=1e-3)


def test_an_edit_of_its_imbalance_model_gives_way(copy_2):
    day = small_day(case=changed(merit_order(), "bus", 1, PD, 155))
    summary = aaopf.run(**day, time=times(2)[1], models=copy_2("# mine", "imbalance.py")).summary
    assert summary["status"] == "partly_infeasible" and summary["no_solution"]["violations"]
    assert "imbalance.py is too old" in summary["warnings"][0]


@pytest.mark.parametrize(
    ("options", "file"),
    [
        ({"outages": "all"}, "network.py"),
        ({"storage": "storage.csv"}, "network.py"),
        ({"ramps": True, "units": "units.csv"}, "opf.py"),
        ({"switch_shunts": True}, "recourse.py"),
    ],
)
def test_what_its_models_lack_is_named_with_the_remedy(options, file, copy_2):
    columns = "name,bus,power_mw,energy_mwh,initial_mwh,efficiency_pct"
    table("storage.csv", columns, [("b", 2, 5, 10, 5, 90)])
    table("units.csv", "generator,ramp_mw_per_min", [(1, 1)])
    with pytest.raises(aaopf.InputError, match=rf"{file}: .* lacks. Run `aaopf models NEW`"):
        aaopf.day(**small_day(), models=copy_2(OWN_BATTERY), **options)


# Format 3


@pytest.mark.parametrize("files", [(), ("storage", "outages", "units")])
def test_a_study_with_storage_outages_and_switched_shunts_gives_its_results(files):
    options = {name: FORMAT_3 / f"{name}.csv" for name in files}
    result = aaopf.run(FORMAT_3 / "study.dat", workers=1, **options)
    stored, keys = aaopf.Result.open(FORMAT_3 / "stored"), (*KEYS, "outage_reserve_up_mw")
    assert result.summary.keys() >= stored.summary.keys()
    for key in keys:
        assert result.summary[key] == pytest.approx(stored.summary[key], rel=1e-3, abs=0.1)
    assert result.outages[["outage", "status"]].equals(stored.outages[["outage", "status"]])


def test_a_stored_schedule_gives_its_period_and_its_stage_files_solve():
    day = aaopf.Result.open(FORMAT_3 / "day")
    files = {"ranges": FORMAT_3 / "ranges.csv", "schedule": FORMAT_3 / "day/schedule.csv"}
    files["commitment"] = FORMAT_3 / "day/commitment.csv"
    period = aaopf.run(FORMAT_3 / "study.dat", time=day.periods.time[1], workers=1, **files)
    assert period.summary["cost"] == pytest.approx(day.periods.cost[1], rel=1e-4)
    plan = aaopf.solve(bundle.MODELS / "commitment.py", FORMAT_3 / "day/stages/commitment.dat")
    assert plan.summary["objective"] == pytest.approx(day.summary["cost"], rel=0.01)
    solved = aaopf.solve(bundle.MODELS / "opf.py", FORMAT_3 / "stored/stages/opf.dat")
    cost = aaopf.Result.open(FORMAT_3 / "stored").summary["cost"]
    assert solved.summary["objective"] == pytest.approx(cost, rel=1e-4)


def test_the_copied_models_of_release_3_give_its_results():
    result = aaopf.run(FORMAT_3 / "study.dat", models=FORMAT_3 / "models", workers=1)
    stored = aaopf.Result.open(FORMAT_3 / "stored")
    assert [result.summary[key] for key in KEYS] == [
        pytest.approx(stored.summary[key], rel=1e-3, abs=0.1) for key in KEYS
    ]
    now, then = (x.intervals.query("quantity == 'price'").centre for x in (result, stored))
    assert list(now) == pytest.approx(list(then), abs=0.01)
    with pytest.raises(aaopf.InputError, match=r"no formulation named 'dc'\. Run `aaopf models"):
        aaopf.opf(FORMAT_3 / "study.dat", models=FORMAT_3 / "models", formulation="dc")


# Format 4


@pytest.mark.parametrize("files", [(), ("uncertainty", "reserves", "storage", "units")])
def test_a_study_with_a_formulation_parameters_and_requirements_gives_its_results(files):
    options = {name: FORMAT_4 / f"{name}.csv" for name in files}
    result = aaopf.run(FORMAT_4 / "study.dat", workers=1, **options)
    stored = aaopf.Result.open(FORMAT_4 / "stored")
    assert result.summary.keys() >= stored.summary.keys()
    for key in KEYS:
        assert result.summary[key] == pytest.approx(stored.summary[key], rel=1e-3, abs=0.1)
    assert list(result.affine) == list(stored.affine)
    assert list(result.reserves.held_mw) == pytest.approx(list(stored.reserves.held_mw), abs=0.1)


def test_its_stage_files_and_its_plan_solve():
    stored, day = (aaopf.Result.open(FORMAT_4 / name).summary for name in ("stored", "day"))
    solved = aaopf.solve(bundle.MODELS / "opf.py", FORMAT_4 / "stored/stages/opf.dat")
    assert solved.summary["objective"] == pytest.approx(stored["cost"], rel=1e-4)
    plan = aaopf.solve(bundle.MODELS / "commitment.py", FORMAT_4 / "day/stages/commitment.dat")
    assert plan.summary["objective"] == pytest.approx(day["cost"], rel=0.01)


def test_the_wheel_runs_a_bundled_study_in_any_folder():
    builder = WheelBuilder(str(Path(__file__).parents[2]))
    (wheel,) = builder.build(directory=".", versions=["standard"])
    site = Path("site").absolute()
    zipfile.ZipFile(wheel).extractall(site)
    assert [path.name for path in site.iterdir() if "dist-info" not in path.name] == ["aaopf"]
    assert (site / "aaopf/compat/format2_models.zip").is_file()
    script = "import aaopf.bundle as b, aaopf; aaopf.run('ieee30', out='out'); print(b.MODELS)"
    environment = {**os.environ, "PYTHONPATH": str(site)}
    printed = subprocess.check_output([sys.executable, "-c", script], env=environment, text=True)
    assert Path(printed.strip()) == site / "aaopf" / "models"
    assert "Reserve up" in Path("out/report.html").read_text(encoding="utf-8")
