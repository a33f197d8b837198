"""What aaopf cannot honour in an edited model, or trust in a solver's answer, is never passed."""

import sys
from pathlib import Path

import highspy
import pytest

import aaopf
from aaopf import bundle
from networks import merit_order

UNKNOWN = {
    "Disjunction": "gdp.Disjunction(rule=lambda m: [[{0} <= 0.5], [{0} >= 0.9]])",
    "Disjunct": "gdp.Disjunct()",
    "Complementarity": "mpec.Complementarity(rule=lambda m: mpec.complements({0} >= 0, {0} <= 1))",
    "LogicalConstraint": "environ.LogicalConstraint(rule=lambda m: environ.lnot({0} >= 0.5))",
    "ContinuousSet": "dae.ContinuousSet(bounds=(0, 1))",
    "SOSConstraint": "environ.SOSConstraint(rule=lambda m: [{0}], sos=1)",
}
IMPORTS = "from pyomo import dae, environ, gdp, mpec\n"
SHUNT = "model.switched = environ.Var({})"


def last_line(path):
    return f"error: {path}, line {len(Path(path).read_text().splitlines())}:"


@pytest.fixture
def study(write, sources):
    return write("case.m", merit_order()), "--uncertainty", sources("w,2,wind,25,35")


@pytest.mark.parametrize("kind", UNKNOWN)
def test_a_component_that_would_be_ignored_is_refused_by_name(kind, cli, edited, study):
    models = edited(f"{IMPORTS}model.odd = {UNKNOWN[kind].format('m.pg[1]')}")
    status, _, err = cli("opf", *study, "--models", models)
    assert status == 2 and err.startswith(f"{last_line(models / 'opf.py')} odd is a Pyomo {kind}")


@pytest.mark.parametrize(
    ("file", "variable", "command"),
    [
        ("opf.py", "m.pg[1]", ["export", "--format", "gams"]),
        ("opf.py", "m.pg[1]", ["opf", "--nlp-solver", "pounce"]),
        ("contraction.py", "m.noise['P1']", ["export", "--format", "lp"]),
        ("contraction.py", "m.noise['P1']", ["run", "--lp-solver", "highs", "--workers", 1]),
    ],
)
def test_so_it_is_in_an_export_and_with_other_solvers(file, variable, command, cli, edited, study):
    models = edited(f"{IMPORTS}model.odd = {UNKNOWN['Disjunction'].format(variable)}", file)
    status, _, err = cli(*command, *study, "--models", models)
    assert status == 2 and err.startswith(f"{last_line(models / file)} odd is a Pyomo Disjunction")


def test_what_a_transformation_has_made_algebraic_is_solved(edited, write):
    models = edited(
        f"{IMPORTS}model.pair = mpec.Complementarity(\n"
        "    rule=lambda m: mpec.complements(m.pg[1] <= 0.8, m.pg[2] >= 0))\n"
        "model.smoothed = environ.BuildAction(\n"
        "    rule=lambda m: environ.TransformationFactory('mpec.simple_nonlinear').apply_to(m))"
    )
    cost = aaopf.opf(write("case.m", merit_order()), models=models).summary["cost"]
    assert cost == pytest.approx(80 * 10 + 40 * 30, abs=0.01)


@pytest.mark.parametrize("early", [True, False])
def test_a_var_in_the_wrong_file_is_named_where_it_is_declared(early, cli, edited, study):
    declared = f"{IMPORTS}{SHUNT.format('model.BUSES, bounds=(0, 0.1), initialize=0')}"
    anchor = 'model.name = "opf"\n'
    edited(f"{anchor}{declared}\n", replacing=anchor) if early else edited(declared)
    term = "- m.q_injection[bus]"
    models = edited(f"{term} + m.switched[bus]", "network.py", replacing=term)
    lines = (models / "opf.py").read_text().splitlines()
    line = next(k for k, text in enumerate(lines, 1) if text.startswith("model.switched"))
    status, _, err = cli("run", *study, "--models", models, "--workers", 1)
    assert status == 2 and err.startswith(f"error: {models / 'opf.py'}, line {line}: switched is")
    assert "network.py" in err and "case.py" in err


@pytest.mark.parametrize("use", ["environ.value(m.switched)", "1 / m.switched"])
def test_a_var_with_no_initial_value_is_named_where_it_is_declared(use, cli, edited, study):
    edited(IMPORTS + SHUNT.format(""), "case.py")
    models = edited(f"{IMPORTS}model.cap = Constraint(rule=lambda m: m.pg[1] <= {use})")
    status, _, err = cli("opf", *study, "--models", models)
    assert status == 2
    assert err.startswith(f"{last_line(models / 'case.py')} switched has no initial value")


def test_an_edit_that_leaves_the_objective_does_not_excuse_missing_costs(cli, edited, write):
    case = write("case.m", merit_order(), "mpc.gencost = [];")
    models = edited('model.name = "mine"', replacing='model.name = "opf"')
    status, _, err = cli("opf", case, "--models", models)
    assert status == 2 and "the generator costs are missing" in err


def test_an_mps_file_keeps_a_maximum(edited, study):
    models = edited(
        f"{IMPORTS}model.del_component(next(iter(model.component_map(environ.Objective))))\n"
        "model.most = environ.Objective(rule=lambda m: 3 * m.noise['P1'], sense=environ.maximize)",
        "contraction.py",
    )
    result = aaopf.export(study[0], uncertainty=study[2], models=models, format="mps", out="out")
    highs = highspy.Highs()
    highs.readModel("out/contraction.mps")
    highs.run()
    assert highs.getObjectiveValue() == pytest.approx(3)
    assert result.summary["contraction_objective"] == pytest.approx(3)


AMPL_SOLVER = """#!{python}
import sys
from pathlib import Path
print("mock 1.0.0")
for stub in [word for word in sys.argv if word.endswith(".nl")]:
    columns, rows = Path(stub).read_text().splitlines()[1].split()[:2]
    lines = ["done", "", "Options", 3, 1, 1, 0, rows, 0, columns, columns, *[0] * int(columns)]
    Path(stub).with_suffix(".sol").write_text("\\n".join(map(str, [*lines, "objno 0 {code}\\n"])))
"""


@pytest.mark.skipif(sys.platform == "win32", reason="runs a script as an executable")
@pytest.mark.parametrize(("code", "status"), [(99, 0), (100, 3), (199, 3)])
def test_a_doubtful_ampl_result_is_not_optimal(code, status, cli, write):
    write("solver", AMPL_SOLVER.format(python=sys.executable, code=code)).chmod(0o755)
    data = (
        "param : SYMBOLS : cost_slope := a 1; param cost_centre := 0; param cost_truncation := 0;"
    )
    model = bundle.MODELS / "contraction.py"
    assert cli("solve", model, write("lp.dat", data), "--lp-solver", "./solver").status == status
