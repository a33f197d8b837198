"""Linear and mixed-integer models whose answers are known by hand, on every solver found."""

import _thread
import shutil
import threading
from math import inf

import numpy as np
import pyomo.environ as pyo
import pytest

from aaopf.errors import ComponentError
from aaopf.options import SolverChoice
from aaopf.solvers import highs
from aaopf.solvers.catalogue import solve_lp
from aaopf.solvers.milp import Milp, Stop

EMBEDDED = ["highs", "glpk"]
SOLVERS = [
    *EMBEDDED,
    "gurobi",
    *(
        pytest.param(name, marks=pytest.mark.skipif(not shutil.which(name), reason=f"no {name}"))
        for name in ("cbc", "scip")
    ),
]
STEPPED = """from pyomo.environ import *
model = AbstractModel()
model.x = Var(within={})
model.y = Var(bounds=(0, 10))
model.total = Constraint(rule=lambda m: m.x + m.y <= 7)
model.gain = Objective(rule=lambda m: -2 * m.x - m.y)
"""


def model(bounds=(0, None), domain=pyo.Integers):
    """Maximise 2x + y, with y up to 10."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(within=domain, bounds=bounds), pyo.Var(bounds=(0, 10))
    m.gain = pyo.Objective(expr=2 * m.x + m.y, sense=pyo.maximize)
    m.rows = pyo.ConstraintList()
    return m


def solved(m, solver):
    return Milp(m, SolverChoice(solver)).solve(Stop())


def market_split(rows=5, columns=40):
    """Cornuejols and Dawande's problem, whose optimum takes hours to prove."""
    sizes = np.random.default_rng(0).integers(100, size=(rows, columns)).tolist()
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(columns), within=pyo.Binary)
    m.short = pyo.Var(range(rows), bounds=(0, None))
    m.split = pyo.ConstraintList()
    for k, row in enumerate(sizes):
        m.split.add(sum(a * m.x[j] for j, a in enumerate(row)) + m.short[k] == sum(row) // 2)
    m.miss = pyo.Objective(expr=1000 + sum(m.short.values()))
    return m


@pytest.mark.parametrize("solver", [*EMBEDDED, "gurobi"])
@pytest.mark.parametrize(
    "domain",
    ["RangeSet(0, 10, 5)", "RangeSet(0.5, 3.5)", "[0, 5, 8]", "RangeSet(0, 0) | RangeSet(8, 9, 0)"],
)
def test_a_domain_with_steps_or_gaps_is_refused_by_line(domain, solver, cli, write):
    files = write("step.py", STEPPED.format(domain)), write("empty.dat", "")
    status, _, err = cli("solve", *files, "--milp-solver", solver)
    assert status == 2 and "step.py, line 3: x has a domain with steps or gaps" in err


@pytest.mark.parametrize("solver", SOLVERS)
def test_an_integer_may_have_fractional_bounds(solver):
    m = model(bounds=(0.5, 3.7))
    m.rows.add(m.x + m.y <= 7)
    milp = Milp(m, SolverChoice(solver))
    assert milp.solve_relaxation().objective == pytest.approx(2 * 3.7 + 3.3)
    assert milp.solve(Stop()).objective == pytest.approx(2 * 3 + 4) and m.x.value == 3
    m.x.bounds = 0.2, 0.8
    outcome = milp.solve(Stop())
    assert (outcome.status, outcome.objective) == ("infeasible", None)


@pytest.mark.parametrize("solver", EMBEDDED)
def test_round_off_in_a_bound_loses_no_integer(solver):
    assert solved(model(bounds=(0, 0.3 / 0.1)), solver).objective == 2 * 3 + 10


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("domain", [pyo.Integers, pyo.Reals], ids=str)
def test_unbounded_is_told_from_infeasible(domain, solver):
    def outcome():
        return solved(m, solver) if domain is pyo.Integers else solve_lp(m, SolverChoice(solver))

    m = model(domain=domain)
    m.rows.add(m.x - m.y >= 1)
    assert outcome().status == "unbounded" and getattr(outcome(), "objective", None) is None
    m.z = pyo.Var(range(3), within=domain, bounds=(0, 1))
    for k in range(3):  # each pair sums to 1, so the three sum to 1.5
        m.rows.add(m.z[k] + m.z[(k + 1) % 3] == 1)
    if domain is pyo.Reals:
        m.rows.add(sum(m.z.values()) >= 1.6)
    assert outcome().status == "infeasible"
    assert str(m.gain.expr) == "2*x + y"


@pytest.mark.parametrize("domain", [pyo.Integers, pyo.Reals], ids=str)
def test_a_row_that_highs_cannot_take_is_named(domain):
    solve = solved if domain is pyo.Integers else lambda m, name: solve_lp(m, SolverChoice(name))
    m = model(bounds=(0, 10), domain=domain)
    m.rows.add(m.x <= 3)
    m.rows.add(m.x <= 1e16 * m.y)
    with pytest.raises(ComponentError, match=r"rows\[2\] has a coefficient of -1e\+16"):
        solve(m, "highs")
    m = model(bounds=(0, 1e12), domain=domain)
    m.rows.add(1e-10 * m.x + m.y <= 10)
    with pytest.raises(ComponentError, match=r"rows\[1\] .* 1e-10, which HiGHS takes for zero"):
        solve(m, "highs")
    m.x.setub(3)
    assert solve(m, "highs").status == "optimal" and m.gain() == pytest.approx(16)
    m.x.bounds = 1e25, None
    assert solve(m, "highs").status == "failed"


@pytest.mark.parametrize(("excess", "status"), [(1e-6, "optimal"), (1e-2, "failed")])
def test_an_optimum_that_highs_itself_calls_infeasible_is_checked(monkeypatch, excess, status):
    """On a large LP it can end a little beyond a limit, once it has undone its scaling."""

    class Inexact(highs.highspy.Highs):
        def getInfo(self):
            info = super().getInfo()
            info.primal_solution_status = highs.highspy.kSolutionStatusInfeasible
            return info

        def getSolution(self):
            solution = super().getSolution()
            solution.col_value = [x + excess for x in solution.col_value]
            return solution

    monkeypatch.setattr(highs.highspy, "Highs", Inexact)
    m = model(domain=pyo.Reals)
    m.rows.add(m.x + m.y <= 700)
    m.y.setlb(5)
    assert solve_lp(m, SolverChoice("highs")).status == status


@pytest.mark.parametrize("solver", EMBEDDED)
@pytest.mark.parametrize("size", [inf, float("nan")])
def test_a_coefficient_must_be_a_finite_number(size, solver):
    m = model(bounds=(0, 3))
    m.rows.add(size * m.x + m.y <= 7)
    with pytest.raises(ComponentError, match=r"rows\[1\] has a coefficient that is not a finite"):
        solved(m, solver)


@pytest.mark.parametrize("solver", SOLVERS)
def test_cuts_may_come_and_go_between_solves(solver):
    m = model(bounds=(0, 9))
    m.rows.add(m.x + m.y <= 12)
    milp = Milp(m, SolverChoice(solver))

    def optima():
        return pytest.approx([milp.solve_relaxation(60).objective, milp.solve(Stop()).objective])

    assert optima() == [21, 21]
    cut = m.rows.add(2 * m.x <= 9)
    assert optima() == [16.5, 16]
    cut.deactivate()
    assert optima() == [21, 21]
    cut.activate()
    assert optima() == [16.5, 16]


def test_highs_starts_a_relaxation_from_the_last_basis():
    m = market_split(30, 200)
    milp = Milp(m, SolverChoice("highs"))
    assert milp.solve_relaxation().iterations > 20
    m.split.add(m.x[0] + m.x[1] <= 3)
    assert milp.solve_relaxation().iterations == 0


@pytest.mark.parametrize("solver", [*EMBEDDED, "gurobi"])
def test_a_relaxation_out_of_time_has_no_objective(solver):
    milp = Milp(market_split(30, 150), SolverChoice(solver))
    for seconds in (0, -1):
        outcome = milp.solve_relaxation(seconds)
        assert (outcome.status, outcome.objective) == ("limit", None)
    assert milp.solve_relaxation().objective == pytest.approx(1000)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_solution_within_the_gap_is_optimal(solver):
    outcome = Milp(market_split(), SolverChoice(solver)).solve(Stop(gap=0.2))
    assert outcome.status == "optimal" and 1000 <= outcome.objective <= 1250


@pytest.mark.parametrize("asks_whether_to_stop", [True, False])
def test_ctrl_c_ends_a_solve_by_highs(asks_whether_to_stop, monkeypatch):
    honest, go_on = highs._pass_model, threading.Event()
    if asks_whether_to_stop:
        go_on.set()

    def pass_model(solver, problem):
        def interrupt(_):
            if not pressed:
                pressed.append(threading.current_thread())
                _thread.interrupt_main()
                go_on.wait()

        solver.cbMipInterrupt.subscribe(interrupt)
        return honest(solver, problem)

    pressed = []
    monkeypatch.setattr(highs, "_pass_model", pass_model)
    with pytest.raises(KeyboardInterrupt):
        Milp(market_split(), SolverChoice("highs")).solve(Stop(gap=0))
    go_on.set()
    pressed[0].join()
    assert solved(model(bounds=(0, 3)), "highs").objective == 16
