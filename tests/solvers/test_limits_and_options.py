"""A limit is told from a failure, an option that is not taken is named, and Ctrl-C is obeyed."""

import os
import shutil
import signal
import sys
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.common import Executable

from aaopf.errors import InputError
from aaopf.options import SolverChoice
from aaopf.signals import kept_interrupts
from aaopf.solvers import glpk
from aaopf.solvers.catalogue import nlp_solver, solve_lp
from aaopf.solvers.compiler import compile_program
from aaopf.solvers.milp import Milp, Stop
from aaopf.solvers.program import Effort, Solution
from aaopf.solvers.smoothness import non_smooth
from aaopf.solvers.status import Status
from networks import merit_order

needs_cbc = pytest.mark.skipif(not shutil.which("cbc"), reason="no cbc")
# A stand-in for GAMS. It answers Pyomo's checks, and then ends as its environment says.
GAMS = r"""#!/bin/sh
[ "$1" = audit ] && { echo "GAMSX 47.1.0"; exit; }
for word; do case $word in curdir=*) cd "${word#curdir=}";; esac; done
grep -q GAMS_OBJECTIVE "$1" || exit 0
printf "$LISTING" > output.lst
[ -z "$SOLVESTAT" ] && exit 7
{ echo; sed -n "s/^put \([A-Za-z_0-9]*\) ' ' .*\.l.*/\1 $LEVEL 0/p" "$1"; } > results.dat
{ echo; echo MODELSTAT $MODELSTAT; echo SOLVESTAT $SOLVESTAT
  printf '%s 0\n' OBJEST OBJVAL NUMVAR NUMEQU NUMDVAR NUMNZ ETSOLVE; } > resultsstat.dat
"""


def cover(domain=pyo.Binary):
    m = pyo.ConcreteModel()
    m.x = pyo.Var([1, 2, 3], within=domain)
    m.demand = pyo.Constraint(expr=30 * m.x[1] + 50 * m.x[2] + 40 * m.x[3] >= 60)
    m.cost = pyo.Objective(expr=4 * m.x[1] + 7 * m.x[2] + 5 * m.x[3])
    return m


def split():
    """It has a solution, every other item, which takes hours to find."""
    sizes = np.random.default_rng(1).integers(100, size=(6, 50)).tolist()
    m = pyo.ConcreteModel()
    m.x, m.rows = pyo.Var(range(50), within=pyo.Binary), pyo.ConstraintList()
    for row in sizes:
        m.rows.add(sum(a * m.x[k] for k, a in enumerate(row)) == sum(row[::2]))
    m.cost = pyo.Objective(expr=sum(m.x.values()))
    return m


@pytest.fixture
def gams(monkeypatch, write):
    if sys.platform == "win32" or shutil.which("gams"):
        pytest.skip("the stand-in is a shell script, and would hide a real GAMS")
    write("gams", GAMS).chmod(0o755)
    monkeypatch.setenv("PATH", str(Path.cwd()), prepend=os.pathsep)
    Executable("gams").rehash()

    def ending(solver="", model="", level=0, listing=None):
        statuses = f"**** SOLVER STATUS  {solver} Words\n**** MODEL STATUS  {model} Words\n"
        given = {"SOLVESTAT": solver, "MODELSTAT": model, "LEVEL": level}
        for name, value in (given | {"LISTING": listing or statuses}).items():
            monkeypatch.setenv(name, str(value))
        return SolverChoice("gams")

    yield ending
    monkeypatch.undo()
    Executable("gams").rehash()


@pytest.mark.parametrize(
    ("solver", "model", "level", "expected"),
    [
        (3, 14, 0, ("limit", None)),
        (3, 9, 0.7, ("limit", None)),  # a point that is not whole
        (2, 6, 0, ("limit", None)),  # one that is not feasible
        (3, 8, 1, ("limit", 16)),
        (4, 6, 0, ("failed", None)),
        (1, 10, 0, ("infeasible", None)),
        (1, 1, 1, ("optimal", 16)),
    ],
)
def test_the_statuses_of_gams(solver, model, level, expected, gams):
    outcome = Milp(cover(), gams(solver, model, level)).solve(Stop(seconds=1))
    assert (outcome.status, outcome.objective) == expected


def test_the_size_limit_of_gams_is_shown(gams):
    choice = gams(listing="**** The model exceeds the demo license limits\n")
    with pytest.raises(InputError, match=r"(?s)exceeds the demo.*over the size limit"):
        solve_lp(cover(pyo.NonNegativeReals), choice)


@pytest.mark.parametrize(
    ("name", "options", "seconds"),
    [
        pytest.param("cbc", {}, 0.1, marks=needs_cbc),
        pytest.param("cbc", {"maxNodes": 5}, 60, marks=needs_cbc),
        ("gurobi", {"WorkLimit": 0.005}, 60),
        ("glpk", {}, 0.05),
    ],
)
def test_a_limit_with_no_solution_is_a_limit(name, options, seconds):
    outcome = Milp(split(), SolverChoice(name, options)).solve(Stop(seconds=seconds))
    assert (outcome.status, outcome.objective) == ("limit", None) and "limit" in outcome.message


@needs_cbc
@pytest.mark.parametrize("option", [{"bogus": 1}, {"primalT": "abc"}, {"presolve": "no"}])
def test_an_option_that_cbc_does_not_take_is_named(option):
    with pytest.raises(InputError, match=f"CBC does not take the option {next(iter(option))}="):
        solve_lp(cover(pyo.NonNegativeReals), SolverChoice("cbc", {"sec": 9, **option}))


@pytest.mark.parametrize(
    ("option", "cause"),
    [
        ("linear_solver=ma27", "HSL"),
        ("nlp_scaling_method=user-scaling", "scaling_factor"),
        ("tol=-1", "not allowed"),
        ("nonesuch=1", "no such option"),
    ],
)
def test_an_option_that_ipopt_does_not_take_is_named(option, cause, cli, write):
    case = write("case.m", merit_order())
    status, _, err = cli("opf", case, "--nlp-option", "max_iter=99", "--nlp-option", option)
    if status == 0 and cause == "HSL":
        pytest.skip("HSL is installed")
    assert status == 2 and option in err and cause in err and "max_iter" not in err


@pytest.mark.parametrize("name", [pytest.param("appsi_cbc", marks=needs_cbc), "gurobi_persistent"])
def test_a_persistent_interface_is_taken_for_its_solver(name):
    assert Milp(cover(), SolverChoice(name)).solve(Stop(seconds=60)).objective == 9


def test_ctrl_c_ends_a_search_by_glpk(monkeypatch):
    honest, reports, hooks = glpk.glpk.glp_term_hook, [], []

    def hook(text):
        reports.append(text)
        signal.raise_signal(signal.SIGINT)
        hooks[0](text)

    def pressing(report):
        hooks.append(report)
        honest(report and hook)  # which keeps no reference to it

    monkeypatch.setattr(glpk.glpk, "glp_term_hook", pressing)
    with pytest.raises(KeyboardInterrupt):
        Milp(split(), SolverChoice("glpk")).solve(Stop(seconds=20))
    assert len(reports) < 20  # it reports five times a second


def test_glpk_returns_to_python_during_a_long_lp(monkeypatch):
    m = split()
    whole = Milp(m, SolverChoice("glpk")).solve_relaxation()
    monkeypatch.setattr(glpk, "_PIVOTS_A_CALL", 2)
    in_parts = Milp(m, SolverChoice("glpk")).solve_relaxation()
    assert whole.iterations > 6 and in_parts.objective == pytest.approx(whole.objective)
    stopped = Milp(m, SolverChoice("glpk", {"it_lim": 3})).solve_relaxation()
    assert (stopped.status, stopped.iterations) == ("limit", 3)


@pytest.mark.parametrize("instead", [None, ValueError])
def test_a_ctrl_c_that_a_library_catches_is_not_lost(instead):
    before = signal.getsignal(signal.SIGINT)
    with pytest.raises(KeyboardInterrupt), kept_interrupts():
        try:
            signal.raise_signal(signal.SIGINT)
        except KeyboardInterrupt:
            if instead:
                raise instead from None
    assert signal.getsignal(signal.SIGINT) is before


@pytest.mark.parametrize(("short", "is_solved"), [(3e-9, True), (1e-4, False)])
def test_the_last_attempt_passes_over_a_shortfall_of_rounding(short, is_solved):
    m = pyo.ConcreteModel()
    m.x = pyo.Var([1, 2, 3], bounds=(0, 1))
    m.total = pyo.Constraint(expr=sum(m.x.values()) == 3 + short)
    m.cost = pyo.Objective(expr=1000 * m.x[1] + 3000 * m.x[2] + 5000 * m.x[3] ** 2)
    program = compile_program(m)
    solver = nlp_solver(m, program, SolverChoice("ipopt"))
    start = Solution(Status.FAILED, program.start)
    assert program.checked(solver.solve(start, Effort.PATIENT)).solved == is_solved


def test_a_kink_is_named_only_if_a_variable_moves_it():
    m = cover(pyo.Reals)
    m.weight = pyo.Param(initialize=-2, mutable=True)
    m.cap = pyo.Constraint(expr=abs(m.weight) * m.x[1] <= 5)
    assert non_smooth(m) == ""
    m.deviation = pyo.Expression(expr=abs(m.x[2] - 1))
    m.cost.expr += 3 * m.deviation
    assert "cost uses abs()" in non_smooth(m)
