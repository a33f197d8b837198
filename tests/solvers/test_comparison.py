"""`aaopf solvers` with cases: its rows, its trace file and its performance profile."""

import sys
from math import inf
from pathlib import Path

import pandas
import pytest

import aaopf
from aaopf.jobs import comparison, trials
from aaopf.options import SolverChoice
from aaopf.options.entries import read_entries
from aaopf.outputs.comparisons import time_ratios
from networks import merit_order

on_posix = pytest.mark.skipif(sys.platform == "win32", reason="its solver is a shell script")


def read_trace(path):
    """As PAVER does: the names stand in a comment, and every comma splits."""
    lines = Path(path).read_text().splitlines()
    names = next(line for line in lines if "InputFileName" in line).lstrip("* ").split(",")
    rows = [line.split(",") for line in lines if not line.startswith("*")]
    return pandas.DataFrame([dict(zip(names, row, strict=True)) for row in rows])


def test_entries_on_several_cases(cli, write):
    Path("other").mkdir()
    cases = [write(name, merit_order()) for name in ("a,b.m", "other/a,b.m", "14.m")]
    entries = "ipopt", "ipopt mu_strategy=adaptive", "ipopt max_iter=1", "highs", "nonesuch"
    options = [word for entry in entries for word in ("--solver", entry)]
    status, out, _ = cli("solvers", *cases, *options, "--start=flat", "--out=out", "--workers=1")
    result = aaopf.Result.open("out")
    table, trace = result.solvers, read_trace("out/solvers.trc")
    assert status == 0 and "mu_strategy=adaptive" in out
    assert list(table.case.unique()) == ["a,b", "a,b_2", "14"]
    assert list(table.status) == ["optimal", "optimal", "limit", "refused", "unavailable"] * 3
    solved = table[table.status == "optimal"]
    assert list(solved.objective) == pytest.approx([aaopf.opf(cases[0]).summary["cost"]] * 6)
    assert (solved.max_violation < 1e-6).all() and table.max_violation[2] > 1e-4
    assert len(trace) == 15 and not trace.duplicated(["InputFileName", "SolverName"]).any()
    assert list(trace.SolverStatus[:3]) == ["1", "1", "2"] and trace.ObjectiveValue[2] == "NA"
    assert float(trace.SolverTime[0]) == table.seconds[0]
    assert [curve.y[-1] for curve in result.figures()["profile"].data] == [1, 1, 0, 0, 0]
    assert "Performance profile" in Path("out/report.html").read_text(encoding="utf-8")


def test_the_profile_has_each_time_over_the_best():
    times = {"a": (1, 8, None), "b": (3, 2, None), "c": (None, 4, None)}
    rows = [
        {"solver": solver, "options": "", "formulation": "polar", "case": case}
        | {"seconds": seconds or 0.1, "status": "optimal" if seconds else "failed"}
        for solver, own in times.items()
        for case, seconds in enumerate(own)
    ]
    assert list(time_ratios(rows).values()) == [[1, 4, inf], [3, 1, inf], [inf, 2, inf]]


@on_posix
def test_a_solver_that_hangs_or_dies_is_a_row(write):
    for name, body in (("hangs", "exec sleep 60"), ("dies", "kill -9 $$")):
        write(name, f'#!/bin/sh\n[ "$1" = -v ] && echo 1.0 ASL && exit\n{body}\n').chmod(0o755)
    case, entries = write("case.m", merit_order()), ["./hangs", "./dies"]
    table = aaopf.compare_solvers(case, solver=entries, time_limit=1, workers=1).solvers
    assert list(table.status) == ["limit", "failed"]
    table = aaopf.compare_solvers(case, solver="ipopt", time_limit=1e-6, workers=1).solvers
    assert table.status[0] == "limit" and pandas.isna(table.objective[0])


def test_the_median_time_is_kept(monkeypatch):
    times = iter([0, 9, 10, 11, 20, 22])
    monkeypatch.setattr("aaopf.solvers.stopwatch.perf_counter", lambda: next(times))
    assert trials.repeated(lambda: {"status": "optimal"}, 3)["seconds"] == 2


def test_an_interrupted_comparison_resumes(monkeypatch, write):
    def compare():
        entries = ["ipopt", "ipopt tol=1e-4"]
        return aaopf.compare_solvers(write("case.m", merit_order()), solver=entries, out="out")

    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(comparison.comparisons, "table", interrupt)
        compare()
    summary = compare().summary
    assert summary["resumed"] >= 2 and not summary["solves_by_solver"]
    assert not list(Path("out").glob(".aaopf-solvers-*"))


def test_an_entry_is_a_solver_and_its_options():
    given = ["ipopt tol=1e-4  max_iter=9 output_file='a b.txt'", "highs", "highs"]
    options = {"tol": 1e-4, "max_iter": 9, "output_file": "a b.txt"}
    assert read_entries(given) == [SolverChoice("ipopt", options), SolverChoice("highs")]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--solver", "ipopt adaptive"], "--solver needs a solver and then any KEY=VALUE"),
        (["--solver", "tol=1"], "--solver needs a solver and then any KEY=VALUE"),
        (["--solver", "nonesuch"], "Pyomo knows no such name"),
        (["--start", "warm"], "--start"),
        (["--repeats", "0"], "--repeats"),
        (["missing.m"], "missing.m"),
    ],
)
def test_bad_usage_is_refused(arguments, cause, cli, write):
    status, _, err = cli("solvers", write("case.m", merit_order()), *arguments, "--workers=1")
    assert status == 2 and cause in err
