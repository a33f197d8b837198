"""A solver that is named does every solve, and the summary counts each solver's."""

import shutil
import sys
from pathlib import Path

import pytest

import aaopf
from aaopf.options import SolverChoice
from aaopf.solvers.catalogue import second_opinion
from aaopf.solvers.counts import count_solve, counted_once, counting, with_counts, without_counts
from days import day_of, priced, two_buses
from networks import PD, gen, merit_order

POUNCE = shutil.which("pounce", path=Path(sys.executable).parent)


@pytest.fixture
def study(write, sources):
    return {"case": write("case.m", merit_order()), "uncertainty": sources("w,2,wind,0,60")}


def test_auto_is_the_default_and_ipopt_does_it_all_when_named(study):
    mixed, named = (
        aaopf.run(**study, outages="generators", workers=1, **chosen).summary
        for chosen in ({}, {"nlp_solver": "ipopt"})
    )
    assert mixed["solvers"]["nlp"]["name"] == "auto"
    assert list(mixed["solves_by_solver"]) == ["aaopf", "ipopt"]
    assert list(named["solves_by_solver"]) == ["ipopt"]
    assert named["status"] == mixed["status"] == "insecure"
    for key in ("cost", "reserve_up_mw", "reserve_down_mw"):
        assert named[key] == pytest.approx(mixed[key], rel=1e-5)


@pytest.mark.skipif(sys.platform == "win32", reason="its solver is a shell script")
def test_the_count_is_that_of_the_solvers_own_runs(study, write, sources):
    """The range goes beyond what the units can serve, so the nearest point is sought too."""
    script = f'#!/bin/sh\n[ "$1" = -v ] || echo >> "{Path.cwd()}/runs"\nexec "{POUNCE}" "$@"\n'
    write("counted", script).chmod(0o755)
    study["uncertainty"] = sources("more,2,load,100,180")
    summary = aaopf.run(**study, nlp_solver="./counted", max_solves=4, workers=1).summary
    assert summary["status"] == "partly_infeasible"
    assert summary["solves_by_solver"] == {"./counted": len(Path("runs").read_text())}


@pytest.mark.parametrize(("formulation", "solver"), [("rectangular", "ipopt"), ("dc", "highs")])
def test_a_named_solver_gives_the_cuts_of_a_plan(formulation, solver):
    """The line carries 80 MW, so the top of the range needs the dear unit too."""
    case = two_buses([gen(1, 200), gen(2, 50, 10)], [priced(10), priced(30, 100)], rating=80)
    chosen = {"formulation": formulation, "nlp_solver": solver, "commit": True}
    summary = aaopf.day(**day_of(case, [(60, 70, 100)], **chosen)).summary
    assert summary["cost"] == pytest.approx(60 * 10 + 10 * 30 + 100, rel=1e-4)
    assert list(summary["solves_by_solver"]) == [solver]


def test_pounce_keeps_within_a_large_bound():
    """At Ipopt's defaults it passes 900 p.u. by 9e-6, which breaks the balance once clipped."""
    case = two_buses([gen(1, 9e4), gen(2, 9e4)], [priced(10), priced(30)], x=1e-5, rating=0)
    case["bus"][1, PD] = 1e5
    summary = aaopf.opf(case, formulation="dc", nlp_solver="pounce").summary
    assert summary["cost"] == pytest.approx(9e5 + 3e5)


def test_the_counts_are_the_same_on_any_workers(study, monkeypatch):
    monkeypatch.setattr("aaopf.security.checks._CHUNK", 1)  # so that workers repeat the intact OPFs
    one, two = (aaopf.run(**study, outages="generators", workers=n).summary for n in (1, 2))
    assert one["solves_by_solver"] == two["solves_by_solver"]


def test_what_each_worker_repeats_counts_once():
    def task():
        with counted_once("intact"):
            count_solve("ipopt")
        count_solve("aaopf")

    returned = [with_counts(task) for _ in range(3)]
    with counting() as counts:
        for each in returned:
            without_counts(each)
    assert counts.by_solver() == {"aaopf": 3, "ipopt": 1}


def test_a_second_opinion_keeps_the_solver_and_drops_its_limits():
    chosen = SolverChoice("gams", {"solver": "conopt", "reslim": 1, "iterlim": 2})
    assert second_opinion(chosen) == SolverChoice("gams", {"solver": "conopt"})
    assert second_opinion(SolverChoice("glpk"), is_quadratic=True).name == "ipopt"
