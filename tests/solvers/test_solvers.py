"""Every optional solver, run for real."""

import os
import shutil
import sys
from pathlib import Path

import gurobipy
import numpy as np
import pandas
import pytest
from pyomo.solvers.plugins.solvers.gurobi_direct import GurobiDirect

import aaopf
from aaopf import bundle
from aaopf.solvers import glpk, ipopt
from aaopf.solvers.external import ExternalNlp
from networks import merit_order

POUNCE = shutil.which("pounce", path=Path(sys.executable).parent)


@pytest.mark.parametrize(("solver", "bundled"), [("highs", False), ("gurobi", True)])
def test_lp_solvers_agree(solver, bundled, study30):
    case = "ieee30" if bundled else study30
    ours, theirs = (
        aaopf.run(case, method="paper", lp_solver=s, workers=1) for s in ("glpk", solver)
    )
    objective = ours.summary["contraction_objective"]
    assert theirs.summary["contraction_objective"] == pytest.approx(objective, rel=1e-6)
    ends = ["lower", "upper"]
    np.testing.assert_allclose(theirs.intervals[ends], ours.intervals[ends], atol=1e-3)


@pytest.mark.parametrize("solver", ["glpk", "highs", "gurobi"])
def test_a_tie_in_the_lp_is_broken_the_same_way(solver, write):
    data = write(
        "tie.dat",
        """param : SYMBOLS : cost_slope := a -1 b -1;
        param cost_centre := 0; param cost_truncation := 0; param tolerance := 0;
        param : FORMS : centre truncation highest := sum 0 0 0.5;
        set P_OUTPUTS := sum; param slope : a b := sum 1 1;""",
    )
    result = aaopf.solve(bundle.MODELS / "contraction.py", data, lp_solver=solver)
    assert list(result.solution.value[:2]) == pytest.approx([1, -0.5], abs=1e-6)


def test_a_simplex_method_that_cycles_is_stopped(monkeypatch):
    monkeypatch.setattr(glpk, "_PIVOTS_EACH", 0)
    with pytest.raises(aaopf.NoSolutionError, match=r"contraction LP \(limit"):
        aaopf.run("ieee30", method="paper", workers=1)


def test_a_second_nlp_solver_agrees(study30, run30):
    result = aaopf.run(study30, nlp_solver="pounce", max_solves=8, workers=2)
    for key in ("cost", "reserve_up_mw", "reserve_down_mw"):
        assert result.summary[key] == pytest.approx(run30.summary[key], rel=1e-5)
    assert result.summary["slopes"] == "KKT system"
    objective = run30.summary["contraction_objective"]
    assert result.summary["contraction_objective"] == pytest.approx(objective, rel=1e-4)


def test_a_solver_without_multipliers_completes_a_study(monkeypatch, write, sources):
    honest = ExternalNlp.solve

    def without_multipliers(self, start, effort):
        solution = honest(self, start, effort)
        return type(solution)(solution.status, solution.z)

    monkeypatch.setattr(ExternalNlp, "solve", without_multipliers)
    case, rows = write("case.m", merit_order()), sources("w,2,wind,0,60")
    result = aaopf.run(case, uncertainty=rows, nlp_solver="pounce", workers=1)
    assert result.summary["slopes"].startswith(
        "perturbed OPFs at the centre, as the solver gave no"
    )
    assert 20 <= result.intervals.upper[1] <= 22
    prices = aaopf.opf(case, nlp_solver="pounce").buses.price_per_mwh
    assert list(prices) == pytest.approx([30, 30], abs=0.01)


@pytest.mark.parametrize("solver", ["ipopt", "pounce"])
def test_options_pass_through_and_an_iteration_limit_is_not_solved(solver, cli):
    status, _, err = cli("opf", "ieee30", "--nlp-solver", solver, "--nlp-option", "max_iter=0")
    assert status == 3 and "(limit:" in err and "its limits can all be met" in err


def test_the_solvers_logs_can_be_shown(cli):
    assert "Number of Iterations" not in cli("opf", "ieee30").out
    shown = cli("run", "ieee30", "--method", "paper", "--solver-log").out
    assert "Number of Iterations" in shown and "GLPK Simplex" in shown


@pytest.mark.parametrize(
    ("arguments", "remedy"),
    [
        (["--lp-solver", "nonesuch"], "Pyomo knows no such name"),
        (["--nlp-solver", "./nonesuch"], "no executable at this path"),
        (["--nlp-solver", "glpk"], "Pass it as --lp-solver"),
        (["--nlp-option", "nonesuch=1"], "nonesuch"),
        (["--lp-option", "tol_bnd=7"], "tol_bnd cannot be 7"),
        (["--lp-solver", "gams"], "put its executable on PATH"),
        (["--nlp-solver", "gams"], "put its executable on PATH"),
    ],
)
def test_a_solver_that_cannot_run_gets_advice(arguments, remedy, cli):
    if "gams" in arguments and shutil.which("gams"):
        pytest.skip("GAMS is installed")
    status, _, err = cli("run", "ieee30", "--method", "paper", *arguments)
    assert status == 2 and remedy in err


def test_gurobi_over_its_size_limit_gets_advice(cli, write):
    slopes = " ".join(f"s{k} 1" for k in range(2500))
    data = f"param : SYMBOLS : cost_slope := {slopes}; param cost_centre := 0; "
    write("large.dat", data + "param cost_truncation := 0;")
    status, _, err = cli(
        "solve", bundle.MODELS / "contraction.py", "large.dat", "--lp-solver=gurobi"
    )
    if status == 0:
        pytest.skip("this Gurobi has a full licence")
    assert status == 2 and "over the size limit of its licence" in err


def test_the_comparison_has_a_row_for_each_solver_found(cli):
    status, out, _ = cli("solvers", "ieee30", "--max-solves", 4, "--out", "out")
    table = pandas.read_csv("out/solvers.csv").set_index("solver")
    names = ["ipopt", "pounce", "glpk", "highs", "gurobi"]
    assert status == 0 and all(name in out for name in names)
    assert (table.status[names] == "optimal").all() and (table.seconds[names] > 0).all()
    assert table.objective["pounce"] == pytest.approx(table.objective["ipopt"], rel=1e-5)
    assert table.iterations["pounce"] > 3 and 0 < table.largest_difference["pounce"] < 0.5


def test_a_feasible_solve_that_runs_out_of_iterations_goes_on(monkeypatch, cli):
    def iterations():
        log = cli("opf", "ieee30", "--solver-log").out
        return [int(part.split()[0]) for part in log.split("Number of Iterations....:")[1:]]

    needed = iterations()[0]
    monkeypatch.setitem(ipopt._TUNED, "max_iter", needed - 1)
    first, second, *_ = iterations()
    assert first == needed - 1 and second < needed / 2  # a new start would take as many again


def test_gurobis_own_word_on_its_licence_is_shown(cli, monkeypatch):
    def expired(*_, **__):
        raise gurobipy.GurobiError(10009, "License expired 2020-01-01")

    monkeypatch.setattr(GurobiDirect, "available", lambda *_, **__: False)
    monkeypatch.setattr(gurobipy, "Env", expired)
    status, _, err = cli("run", "ieee30", "--lp-solver", "gurobi")
    assert status == 2 and "License expired 2020-01-01" in err and "pip install" not in err
    assert "License expired 2020-01-01" in cli("solvers").out


@pytest.mark.skipif(sys.platform == "win32", reason="makes a symbolic link")
def test_an_ipopt_on_the_path_is_compared_with_the_embedded_one(monkeypatch, write, sources):
    executable = Path("ipopt").absolute()
    executable.symlink_to(shutil.which("ipopt") or POUNCE)  # either speaks AMPL's protocol
    monkeypatch.setenv("PATH", str(executable.parent), prepend=os.pathsep)
    assert list(aaopf.compare_solvers().solvers.solver[:2]) == ["ipopt", str(executable)]
    case, rows = write("case.m", merit_order()), sources("w,2,wind,0,60")
    others = [*filter(shutil.which, ("cbc", "scip"))]
    chosen = {"solver": ["ipopt", str(executable), "glpk", *others], "method": "paper"}
    table = aaopf.compare_solvers(case, uncertainty=rows, **chosen, workers=1).solvers
    table = table.set_index("solver")
    assert table.objective[str(executable)] == pytest.approx(table.objective["ipopt"], rel=1e-5)
    for name in others:
        assert table.objective[name] == pytest.approx(table.objective["glpk"], rel=1e-5)
