"""Stages 1 to 4, their files, and the paper's own 30-bus study."""

import shutil
import subprocess
import sys
from pathlib import Path
from runpy import run_path

import pandas
import pytest
from pyomo.environ import Constraint, Expression, Objective, Param, SolverFactory, Var, value

import aaopf
from aaopf import bundle
from aaopf.interface.models import STAGES
from networks import merit_order

ROOT = Path(__file__).parents[2]


def plain(stage, folder):
    model = run_path(str(bundle.MODELS / f"{stage}.py"))["model"]
    return model.create_instance(str(folder / "stages" / f"{stage}.dat"))


def test_ieee30_is_set_up_as_in_the_paper():
    (wind,) = aaopf.check("ieee30")["sources"]
    assert (wind["bus"], wind["generator"], wind["power_factor"]) == (2, 2, 1)
    net_demand = [21.7 - wind["p_min_mw"], 21.7 - wind["p_max_mw"]]
    assert net_demand == pytest.approx([-128.3 * 0.7, -128.3 * 1.3])
    assert aaopf.check("ieee30")["flow_limit"] == "current"


def test_ieee30_agrees_with_3000_samples():
    table = aaopf.run("ieee30", method="paper", compare=3000).intervals
    gap = pandas.concat(
        [abs(table.lower - table.montecarlo_lower), abs(table.upper - table.montecarlo_upper)],
        axis=1,
    ).max(axis=1)
    width = table.montecarlo_upper - table.montecarlo_lower
    thermal = (table.quantity == "pg") & (width > 10)
    assert list(table.bus[thermal]) == [1, 8]
    assert (gap[thermal] < 0.05 * width[thermal]).all()
    assert gap[table.quantity == "vm"].max() < 0.003


@pytest.mark.parametrize(("magnification", "reach"), [(1, 10), (1.5, 15), (3, 20)])
def test_magnification_widens_until_the_lp_meets_a_limit(magnification, reach, write, sources):
    case, rows = write("case.m", merit_order()), sources("w,2,wind,-10,10")
    result = aaopf.run(case, uncertainty=rows, method="paper", magnification=magnification)
    unit = result.intervals.iloc[1]
    assert (unit.lower, unit.upper) == pytest.approx((20 - reach, 20 + reach), abs=0.05)
    assert result.summary["contraction_objective"] == pytest.approx(1600 - 30 * reach, abs=2)
    assert result.summary["opf_solves"] == 2


def test_deviation_is_equation_67_and_a_zero_centre_has_none():
    table = aaopf.run("ieee30", method="paper").intervals
    first, condenser = table.iloc[0], table.iloc[1]
    assert first.deviation_pct == pytest.approx(100 * (first.upper - first.lower) / first.centre)
    assert condenser.centre == 0 and pandas.isna(condenser.deviation_pct)
    assert (table.lower <= table.upper).all()
    assert table.lower.equals(table.contracted_lower)


def test_plain_pyomo_builds_every_stage_and_solves_the_lp(run30, study30):
    instances = {stage: plain(stage, study30.parent / "results") for stage in STAGES}
    assert value(instances["affine"].cost_centre) == pytest.approx(run30.summary["cost"])
    SolverFactory("highs").solve(instances["contraction"])
    expected = run30.summary["contraction_objective"]
    assert value(instances["contraction"].cost) == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize(
    ("stage", "key"), [("opf", "cost"), ("contraction", "contraction_objective")]
)
def test_solving_a_stage_file_gives_the_runs_answer(stage, key, run30, study30):
    data = study30.parent / "results" / "stages" / f"{stage}.dat"
    objective = aaopf.solve(bundle.MODELS / f"{stage}.py", data).summary["objective"]
    assert objective == pytest.approx(run30.summary[key], rel=1e-8)


def test_the_perturbation_file_gives_the_runs_first_slope(study30):
    aaopf.run(study30, method="paper", out="out", workers=1)
    solved = aaopf.solve(bundle.MODELS / "perturbation.py", "out/stages/perturbation.dat").solution
    slope = solved[solved.component == "pg_slope"].value.iloc[0]
    assert slope == pytest.approx(plain("affine", Path("out")).pg_slope[1, "P1"], rel=1e-3)


@pytest.mark.skipif(not shutil.which("glpsol"), reason="needs glpsol, from Debian's glpk-utils")
def test_stock_pyomo_solves_the_contraction(run30, study30):
    files = bundle.MODELS / "contraction.py", study30.parent / "results/stages/contraction.dat"
    command = [sys.executable, "-m", "pyomo.scripting.pyomo_main", "solve", *files, "--solver=glpk"]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    objective = float(printed.split("Function Value:")[1].split()[0])
    assert objective == pytest.approx(run30.summary["contraction_objective"], rel=1e-8)


@pytest.mark.parametrize("stage", STAGES)
def test_every_component_has_a_description_and_a_unit(stage):
    model = run_path(str(bundle.MODELS / f"{stage}.py"))["model"]
    parts = list(model.component_objects((Var, Constraint, Objective, Expression, Param)))
    assert len(parts) > 10
    assert [part.name for part in parts if not part.doc] == []
    assert [p.name for p in parts if p.ctype is not Param and not p.doc.endswith("]")] == []


def test_reproduce_writes_every_figure_and_the_table():
    script = ROOT / "scripts" / "paper_figures.py"
    subprocess.run([sys.executable, script, "--samples", "10", "--out", "paper"], check=True)
    for name in (*(f"fig{number:02}" for number in range(2, 11)), "table1"):
        assert Path("paper", f"{name}.png").read_bytes().startswith(b"\x89PNG")
    assert list(pandas.read_csv("paper/fig05.csv").bus) == [8]
    assert len(pandas.read_csv("paper/fig10.csv")) == 1354
    _, ours, sampled, error = pandas.read_csv("paper/table1.csv").iloc[0]
    assert error == pytest.approx(100 * (ours - sampled) / ours, abs=0.01)
