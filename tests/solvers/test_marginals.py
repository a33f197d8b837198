"""Marginals against finite differences, and LP solvers on compiled programs."""

import shutil

import numpy as np
import pandas
import pyomo.environ as pyo
import pytest
from scipy import sparse

import aaopf
from aaopf import bundle
from aaopf.errors import InputError
from aaopf.options import SolverChoice
from aaopf.solvers.catalogue import nlp_solver, solve_lp
from aaopf.solvers.compiler import compile_program
from aaopf.solvers.linear import Linear, with_digits_restored
from aaopf.solvers.marginals import linear_marginals, marginals_of
from aaopf.solvers.program import Effort, Solution
from aaopf.solvers.status import Status
from networks import HEADER, merit_order

KINDS = ("upper", "lower", "range", "moving", "equality", "alone", "alone", "twin", "twin")
STEP = 1e-4


def random_model(seed, sense, curved=False, moved=None, step=0.0):
    """Rows of every kind and scale around one point. Both bounds of the `moved` row take a step.

    The twins limit one function from either side, and the compiler joins them. It splits the range
    that moves with the parameter.
    """
    draw, m = np.random.default_rng(seed), pyo.ConcreteModel()
    inside, shared = draw.uniform(-1, 1, 5), draw.normal(size=5)
    m.x, m.rows = pyo.Var(range(5), bounds=(-2, 2)), pyo.Constraint(range(len(KINDS)))
    m.p = pyo.Param(mutable=True, initialize=0.0)
    for k, kind in enumerate(KINDS):
        scale = 10 ** draw.uniform(-1, 2)
        sizes = scale * draw.normal(size=5) * (np.arange(5) == k % 5 if kind == "alone" else 1)
        sizes = (-1) ** k * scale * shared if kind == "twin" else sizes
        body = sum(a * m.x[j] for j, a in enumerate(sizes.tolist()) if a) + 3
        level = float(sizes @ inside + 3 + step * (k == moved))
        low, high = (level + scale * draw.uniform(0.05, 0.3, 2) * [-1, 1]).tolist()
        limits = {"upper": body <= high, "lower": body >= low, "equality": body == level}
        limits |= {"twin": body <= high, "moving": (low + m.p, body, high + m.p)}
        m.rows[k] = limits.get(kind, (low, body, high))
    terms = zip(*draw.uniform((-3, 0.2), (3, 1), (5, 2)).T.tolist(), m.x.values(), strict=True)
    cost = sum(a * x + (b * x**2 if curved else 0) for a, b, x in terms)
    m.goal = pyo.Objective(expr=sense * cost + 7, sense=sense)
    return m


def as_program(m, name):
    program = compile_program(m, m.component_data_objects(pyo.Param))
    start = Solution(Status.FAILED, program.complete(program.start))
    solver = nlp_solver(m, program, SolverChoice(name))
    solution = program.checked(solver.solve(start, Effort.PRECISE))
    assert solution.solved
    program.load(solution.z)
    return marginals_of(program, solution)


def as_matrices(m, name):
    solve_lp(m, SolverChoice(name))
    return linear_marginals(m, SolverChoice(name))


def finite_differences(seed, sense, curved):
    def optimum(row, step):
        m = random_model(seed, sense, curved, row, step)
        as_program(m, "highs") if curved else as_matrices(m, "glpk")
        return m.goal()

    return [(optimum(k, STEP) - optimum(k, -STEP)) / (2 * STEP) for k in range(len(KINDS))]


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
@pytest.mark.parametrize("seed", range(6))
def test_marginals_agree_with_finite_differences(seed, sense):
    curved = seed >= 4
    expected = finite_differences(seed, sense, curved)
    ways = [(as_program, "ipopt"), (as_program, "highs")]
    if not curved:
        ways += [(as_program, "glpk"), (as_matrices, "glpk"), (as_matrices, "highs")]
    if seed in (0, 5):
        ways += [(as_program, "pounce"), (as_program, "gurobi")]
    if seed == 0 and shutil.which("cbc"):
        ways += [(as_program, "cbc"), (as_matrices, "cbc"), (as_matrices, "gurobi")]
    assert np.count_nonzero(np.round(expected, 5)) >= 2
    for solve, name in ways:
        m = random_model(seed, sense, curved)
        found = solve(m, name)
        marginals = [found[row] for row in m.rows.values()]
        assert marginals == pytest.approx(expected, rel=1e-3, abs=1e-5), (solve.__name__, name)


@pytest.mark.parametrize("solve", [as_program, as_matrices])
def test_a_variable_at_its_bound_has_a_marginal(solve):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 3)), pyo.Var(bounds=(0, 10))
    m.total = pyo.Constraint(expr=2 * m.x + 2 * m.y <= 14)
    m.gain = pyo.Objective(expr=5 * m.x + m.y, sense=pyo.maximize)
    found = solve(m, "highs")
    assert [found[m.total], found[m.x], found[m.y]] == pytest.approx([0.5, 4, 0])


def test_a_large_variable_does_not_shift_the_marginals_of_a_qp():
    m = pyo.ConcreteModel()
    m.x, m.y, m.bill = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None)), pyo.Var()
    m.demand = pyo.Constraint(expr=m.x + m.y == 100)
    m.tariff = pyo.Constraint(expr=m.bill >= 3000 * m.y + 1e5)
    m.cost = pyo.Objective(expr=500 * m.x**2 + m.bill)
    found = as_program(m, "highs")
    assert [found[m.demand], m.x.value] == pytest.approx([3000, 3], rel=1e-6)


def test_digits_that_a_solver_does_not_print_are_restored():
    matrix = sparse.csr_array([[3e4, -3e4, -1.0], [1, 0, 0], [0, 1, 1]])
    exact, limits = np.array([1 / 3, 1 / 3 - 1 / 3e4, 1]), [[0, 1 / 3, 0], [0, 1 / 3, 9]]
    bounds = np.array([*limits, [0, 0, 0], [1, 1, 1]], float)
    problem = Linear(np.zeros(3), 0, matrix, *bounds, np.zeros(3, bool))
    assert with_digits_restored(problem, np.add(exact.round(7), [3e-8, 1e-8, 0])) == pytest.approx(
        exact, abs=1e-12
    )


PLANTS = """from pyomo.environ import *
model = AbstractModel()
model.x = Var(["a", "b"], [1], bounds=(0, None))
model.on = Var(within={}, bounds=(1, 1))
model.demand = Constraint(rule=lambda m: sum(m.x.values()) == 10)
model.room = Constraint(["a", "b"], [1], rule=lambda m, p, t: (1, m.x[p, t] + 2 - m.on, 8))
model.cost = Objective(rule=lambda m: 2 * m.x["a", 1] + 5 * m.x["b", 1] ** {})
"""


@pytest.mark.parametrize(
    ("domain", "power", "price"), [("Reals", 1, 5), ("Integers", 1, 5), ("Reals", 2, 30)]
)
def test_solve_writes_them_for_an_lp_a_milp_and_an_nlp(domain, power, price, cli, write):
    files = write("plants.py", PLANTS.format(domain, power)), write("empty.dat", "")
    assert cli("solve", *files, "--out", "out").status == 0
    table = pandas.read_csv("out/marginals.csv")
    assert list(table) == ["constraint", "element", "level", "lower", "upper", "marginal"]
    assert list(table.element.fillna("")) == ["", "a,1", "b,1"]
    expected = [[10, 10, 10, price], [8, 1, 8, 2 - price], [4, 1, 8, 0]]
    np.testing.assert_allclose(table.iloc[:, 2:], expected, atol=1e-5)


def test_a_nonlinear_model_with_integers_is_solved_without_them(write):
    files = write("plants.py", PLANTS.format("Integers", 2)), write("empty.dat", "")
    result = aaopf.solve(*files, milp_solver="gurobi")
    assert result.summary["objective"] == pytest.approx(59)
    assert result.marginals.marginal.isna().all()


def test_solve_reports_a_linear_opf_without_its_penalties(write, sources):
    wind = sources("w,2,wind,20,40,yes", header=f"{HEADER},curtailable")
    aaopf.opf(write("case.m", merit_order()), uncertainty=wind, formulation="dc", out="out")
    solved = aaopf.solve(bundle.MODELS / "opf.py", "out/stages/opf.dat")
    assert solved.summary["objective"] == pytest.approx(900, rel=1e-5)


def test_solve_takes_values_in_place_of_the_files(cli, write):
    model = PLANTS.format("Reals", 1).replace("== 10", "== m.need")
    model = model.replace("model.demand", "model.need = Param()\nmodel.demand")
    files = write("plants.py", model), write("a.dat", "param need := 10;")
    assert cli("solve", *files, "--set", "need=3", "--out", "out").status == 0
    result = aaopf.Result.open("out")
    assert (result.summary["objective"], result.marginals.marginal[0]) == (6, 2)
    assert result.summary["data"] == {"need": 3}


# The first unit costs 10 and the second 30, so one more MW of the first saves 20.
CAPS = {
    "100 * m.pg[1] <= 80": [80, -20],
    "-m.pg[1] >= -0.8": [-0.8, 2000],
    "(-5, 7 - 10 * m.pg[2], 3)": [3, -200],
    "m.pg[1] - 2 * m.pg[2] == 0": [0, -2000 / 3],
    "100 * m.p_flow[1, 'to'] >= -80": [-80, 20],
}


@pytest.mark.parametrize(
    ("cap", "formulation", "solver"),
    list(
        zip(
            CAPS,
            ("rectangular", "dc", "dc", "polar", "dc"),
            ("auto", "glpk", "highs", "pounce", "ipopt"),
            strict=True,
        )
    ),
)
def test_opf_gives_the_shadow_price_of_a_cap_as_it_is_stated(
    cap, formulation, solver, edited, write
):
    models = edited(f"model.cap = Constraint(rule=lambda m: {cap})")
    chosen = {"models": models, "formulation": formulation, "nlp_solver": solver}
    aaopf.opf(write("case.m", merit_order()), out="out", **chosen)
    table = pandas.read_csv("out/marginals.csv").set_index("constraint")
    assert list(table.loc["cap", ["level", "marginal"]]) == pytest.approx(CAPS[cap], 1e-3, 1e-5)
    assert table.loc["p_balance"].marginal.iloc[-1] == pytest.approx(
        100 * aaopf.Result.open("out").buses.price_per_mwh.iloc[-1]
    )
    restated = aaopf.solve(models / "opf.py", "out/stages/opf.dat").marginals.set_index(
        "constraint"
    )
    assert restated.marginal["cap"] == pytest.approx(CAPS[cap][1], 1e-3)


@pytest.mark.parametrize("name", ["highs", "glpk"])
def test_a_function_of_the_parameters_is_a_coefficient_to_an_lp_solver(name):
    m = pyo.ConcreteModel()
    m.x, m.p = pyo.Var(), pyo.Param(mutable=True, initialize=1.0)
    m.row = pyo.Constraint(expr=m.x / (1 + m.p) + m.p**3 * m.x >= 3)
    m.cost = pyo.Objective(expr=(2 + m.p) * m.x)
    program = compile_program(m, [m.p])
    start = Solution(Status.FAILED, program.at(program.start, np.array([3.0])))
    solution = nlp_solver(m, program, SolverChoice(name)).solve(start, Effort.QUICK)
    weights = np.r_[1, solution.row_multipliers[1:]]
    slope = program.functions.gradient(solution.z, weights)[program.parameters]

    def optimum(p):
        return 3 * (2 + p) / (1 / (1 + p) + p**3)

    assert program.functions.values(solution.z)[0] == pytest.approx(optimum(3))
    assert slope == pytest.approx((optimum(3 + STEP) - optimum(3 - STEP)) / (2 * STEP))


@pytest.mark.parametrize(
    ("name", "row", "cost", "cause"),
    [
        ("highs", lambda x, y: x * y, None, "row is not linear"),
        ("gurobi", lambda x, y: abs(x - y), None, "row is not linear"),
        ("highs", lambda x, y: (x + y) ** 4, None, "row is not linear"),
        ("glpk", None, lambda x, y: x**2, "glpk needs a linear objective"),
        ("highs", None, lambda x, y: x**2 + y**2 + 3 * x * y, "not a convex quadratic"),
        ("highs", None, lambda x, y: pyo.exp(x), "not a convex quadratic"),
        ("highs", None, lambda x, y: x**3, "the objective is not"),
    ],
)
def test_an_lp_solver_refuses_what_it_cannot_solve(name, row, cost, cause):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 3), initialize=0), pyo.Var(bounds=(0, 3), initialize=0)
    m.row = pyo.Constraint(expr=(row(m.x, m.y) if row else m.x + m.y) >= 1)
    m.goal = pyo.Objective(expr=cost(m.x, m.y) if cost else m.x)
    with pytest.raises(InputError, match=cause):
        as_program(m, name)
