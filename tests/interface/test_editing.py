"""Edited formulations and added data take effect in every stage."""

from pathlib import Path

import numpy as np
import pytest

import aaopf
import networks as n
from networks import changed, merit_order, thirty

ENDS = ["centre", "lower", "upper"]
CAP = "model.cap = Constraint(rule=lambda m: {})"
WITH_EXP = "from pyomo.environ import exp\n"


@pytest.fixture(scope="module")
def capped_in_the_case(study30):
    path = study30.with_name("capped.m")
    path.write_text(n.case_text(changed(thirty(), "gen", 1, n.PMAX, 52)))
    return aaopf.run(path, uncertainty=study30.with_name("sources.csv"), compare=10, workers=1)


@pytest.mark.parametrize(
    "edit", [CAP.format("m.pg[2] <= 0.52"), WITH_EXP + CAP.format("exp(m.pg[2]) <= exp(0.52)")]
)
def test_an_added_limit_is_that_limit_in_the_case(edit, edited, study30, capped_in_the_case, run30):
    result = aaopf.run(study30, models=edited(edit), compare=10, workers=2)
    columns = [*ENDS, "montecarlo_lower", "montecarlo_upper"]
    expected = capped_in_the_case.intervals
    assert expected.upper[1] == pytest.approx(52) and run30.intervals.upper[1] > 53
    np.testing.assert_allclose(result.intervals[columns], expected[columns], atol=0.1)
    unseen = "the contraction LP does not see the added constraint cap"
    assert (unseen in "".join(result.summary["warnings"])) == ("exp" in edit)


def test_an_edit_reaches_the_perturbed_opfs(edited, write, sources):
    case, rows = write("case.m", merit_order()), sources("w,2,wind,25,35")
    models = edited(CAP.format("m.pg[1] <= 0.7"))
    table = aaopf.run(case, uncertainty=rows, models=models, method="paper", workers=2).intervals
    np.testing.assert_allclose(table[ENDS][:2], [[70, 70, 70], [20, 15, 25]], atol=0.02)


def test_an_added_variable_and_objective(edited, write, sources):
    models = edited(
        "model.shed = Var(bounds=(0, None), initialize=0)\n"
        "model.shedding = Constraint(rule=lambda m: m.shed >= m.pg[1] - 0.6)"
    )
    edited("return 5000 * m.shed + polynomial +", replacing="return polynomial +")
    text = Path(models, "opf.py").read_text().replace("model.shed = Var", "_ = Var")
    Path(models, "opf.py").write_text(
        text.replace("# Cost\n", "model.shed = Var(bounds=(0, None), initialize=0)\n")
    )
    case, rows = write("case.m", merit_order()), sources("w,2,wind,25,35")
    summary = aaopf.run(case, uncertainty=rows, models=models).summary
    assert summary["cost"] == pytest.approx(60 * 10 + 30 * 30, abs=1e-3)
    assert summary["cost_upper"] == pytest.approx(60 * 10 + 35 * 30, abs=1e-2)


def test_a_new_param_in_the_network_reaches_every_stage(edited, write, sources):
    edited('model.growth = Param(doc="Growth of every load [-]")', "case.py")
    models = edited("else m.growth * demand[bus])", "network.py", replacing="else demand[bus])")
    aaopf.convert(write("c.m", merit_order()), uncertainty=sources("w,2,wind,5,15"), out="c.dat")
    study = write("grown.dat", Path("c.dat").read_text() + "param growth := 1.125;\n")
    total = aaopf.run(study, models=models, out="out", workers=2).intervals.iloc[-2]
    assert list(total[[*ENDS, "contracted_upper"]]) == pytest.approx([125, 120, 130, 130], abs=0.02)
    forms = aaopf.solve(models / "affine.py", "out/stages/affine.dat").forms
    assert forms[forms.component == "p_mismatch"].centre.abs().max() < 1e-6
    for stage in ("opf", "perturbation", "affine"):
        assert "param growth := 1.125" in Path("out/stages", f"{stage}.dat").read_text()


def test_an_edit_to_the_lp_takes_effect(edited, write, sources):
    models = edited(CAP.format('m.noise["P1"] <= 0.5'), "contraction.py")
    case, rows = write("case.m", merit_order()), sources("w,2,wind,0,10")
    result = aaopf.run(case, uncertainty=rows, models=models, method="paper")
    assert result.summary["reserve_up_mw"] == pytest.approx(2.5, abs=0.03)  # less truncation


def test_an_edited_stage_file_is_solved_as_it_stands(cli, edited, write):
    aaopf.opf(write("case.m", merit_order()), out="out")
    data = write(
        "edited.dat", Path("out/stages/opf.dat").read_text().replace("\n2 1.2 ", "\n2 1.3 ")
    )
    status, out, _ = cli("solve", edited("") / "opf.py", data)
    assert (status, float(out.split("Objective")[1].split()[0])) == (0, pytest.approx(1900))


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        ("model.cap = Constraint(rule=lambda m: m.pg[1] <= 1", "never closed"),
        (CAP.format("m.pgg[1] <= 1"), "pgg"),
        (CAP.format("m.pg[99] <= 1"), "99"),
        ("model.cap = Constraintt()", "Constraintt"),
        ("model.limit = Param(); " + CAP.format("m.pg[1] <= m.limit"), "Give it a value"),
        ("import pyomo.environ as p; model.on = Var(within=p.Binary)", "discrete"),
        ("import pyomo.environ as p; " + CAP.format("p.floor(m.pg[1]) <= 1"), "floor"),
    ],
)
def test_a_mistake_in_a_model_is_named_with_its_line(edit, cause, cli, edited):
    models = edited(edit.replace("; ", "\n"))
    line = len(Path(models, "opf.py").read_text().splitlines())
    status, out, err = cli("run", "ieee30", "--models", models)
    assert (status, out) == (2, "")
    assert err.startswith(f"error: {models / 'opf.py'}, line {line}:") and cause in err


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        ("param rate := 1 0.5 99 0.2;", "99"),
        ("param rate := 1 -4;", "NonNegativeReals"),
        ("param rat := 1 0.5;", "no model declares 'rat'"),
    ],
)
def test_a_mistake_in_added_data_is_named_with_its_line(data, cause, cli, edited, write, study30):
    models = edited("model.rate = Param(model.CASE_GENERATORS, within=NonNegativeReals)", "case.py")
    study = write("study.dat", study30.read_text() + data)
    status, _, err = cli("opf", study, "--models", models)
    assert status == 2
    assert err.startswith(f"error: study.dat, line {len(study.read_text().splitlines())}:")
    assert cause in err


def test_copying_the_models_keeps_an_edited_copy(cli, edited):
    models = edited("# mine")
    assert cli("models", models).status == 2
    assert Path(models, "opf.py").read_text().endswith("# mine\n")
