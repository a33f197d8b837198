"""The exported files. GAMS itself is not run: its text is read and evaluated here."""

import math
import operator
import re
import shutil
import subprocess
import sys
from pathlib import Path
from random import Random

import highspy
import pyomo.environ as pyo
import pytest

import aaopf
import networks as n
from aaopf.outputs.gams.expressions import Printer
from networks import changed, triangle

FUNCTIONS = {"power": pow, "sqr": lambda x: x * x, **vars(math), "arctan": math.atan}


class Gams:
    """The variables, values and equations of a file in scalar form."""

    def __init__(self, path):
        self.text = re.sub(r"^[*$].*$", "", Path(path).read_text(), flags=re.M)
        self.names, self.equations, self.attributes = [], {}, {}
        for statement in (" ".join(part.split()) for part in self.text.split(";")):
            if declared := re.match(r"(?:POSITIVE )?(?:VARIABLES|EQUATIONS) (.*)", statement):
                self.names += re.findall(r'(\S+) "[^"]+"', declared[1])
                assert not re.sub(r'\S+ "[^"]+"', "", declared[1]).strip(), (
                    "a description is missing"
                )
            elif equation := re.match(r"(\w+)\.\. (.*) =([elg])= (.*)", statement):
                self.equations[equation[1]] = equation.groups()[1:]
            elif given := re.match(r"(\w+)\.(l|lo|up) = (.*)", statement):
                self.attributes[given[1], given[2]] = eval(given[3].lower(), dict(FUNCTIONS))
        self.levels = {name: x for (name, kind), x in self.attributes.items() if kind == "l"}

    def residual(self, name):
        left, _, right = self.equations[name]
        return eval(f"({left}) - ({right})", {**FUNCTIONS, "GAMS_OBJECTIVE": 0, **self.levels})


@pytest.fixture
def awkward(write, sources):
    """Negative constants, a missing limit, and a name that is legal nowhere."""
    case = changed(changed(triangle(), "gen", 1, n.PMIN, -40), "branch", 1, n.RATE, 90)
    path = write("case.m", case, "mpc.gen(1, 4:5) = [Inf -Inf]; mpc.bus(2, 3) = -15;")
    return {"case": path, "uncertainty": sources('"$call rm; * é",3,wind,5,25')}


@pytest.mark.parametrize(
    ("stage", "key"), [("opf", "cost"), ("contraction", "contraction_objective")]
)
def test_the_gams_equations_hold_at_our_solution(stage, key, awkward, edited):
    models = edited(
        "from pyomo.environ import exp\nmodel.cap = Constraint(rule=lambda m: exp(-m.pg[1]) <= 0.9)"
    )
    summary = aaopf.export(**awkward, models=models, format="gams", out="out").summary
    gams = Gams(f"out/{stage}.gms")
    assert len(gams.equations) > 8
    for name, (left, sense, _) in gams.equations.items():
        residual = gams.residual(name)
        if "GAMS_OBJECTIVE" in left:
            assert -residual == pytest.approx(summary[key], rel=1e-9)
        else:
            assert {"e": abs(residual), "l": residual, "g": -residual}[sense] < 1e-6, name


def test_gams_names_signs_and_bounds_are_legal(awkward):
    aaopf.export(**awkward, format="gams", out="out")
    for stage in ("opf", "contraction"):
        gams = Gams(f"out/{stage}.gms")
        assert all(re.fullmatch(r"[A-Za-z]\w{0,62}", name, re.ASCII) for name in gams.names)
        assert len({name.lower() for name in gams.names}) == len(gams.names)
        assert not re.search(r"[-+*/] *[-+] *[\d.]", gams.text.replace("=", " = "))
        assert not re.search(r"\bnan\b|\$call", Path(f"out/{stage}.gms").read_text())
        assert max(map(len, gams.text.splitlines())) < 80_000
    opf = Gams("out/opf.gms")
    assert {"p_balance_3_", "pg_2_", "e_1_"} <= set(opf.names)
    assert opf.attributes["pg_2_", "lo"] == -0.4
    assert opf.attributes.get(("qg_1_", "up"), math.inf) == math.inf
    assert opf.attributes.get(("qg_1_", "lo"), -math.inf) == -math.inf


@pytest.mark.parametrize("format", ["lp", "mps"])
def test_highs_reaches_our_objective(format, cli, study30, run30):
    status, out, err = cli("export", study30, "--format", format, "--out", "out")
    assert (status, err) == (0, "") and "WARNING" not in out
    highs = highspy.Highs()
    highs.readModel(f"out/contraction.{format}")
    highs.run()
    expected = run30.summary["contraction_objective"]
    assert highs.getObjectiveValue() == pytest.approx(expected, rel=1e-8)


@pytest.mark.skipif(not shutil.which("glpsol"), reason="needs glpsol, from Debian's glpk-utils")
@pytest.mark.parametrize(("format", "flag"), [("lp", "--lp"), ("mps", "--freemps")])
def test_glpsol_reaches_our_objective(format, flag, study30, run30):
    aaopf.export(study30, format=format, out="out")
    subprocess.run(["glpsol", flag, f"out/contraction.{format}", "-o", "solution"], check=True)
    objective = re.search(r"Objective: .*= (\S+)", Path("solution").read_text())[1]
    assert float(objective) == pytest.approx(run30.summary["contraction_objective"], rel=1e-8)


def test_an_ampl_solver_reaches_our_cost_from_the_nl_file(study30, run30):
    aaopf.export(study30, format="nl", out="out")
    pounce = shutil.which("pounce", path=Path(sys.executable).parent)
    printed = subprocess.run([pounce, "out/opf.nl"], capture_output=True, text=True).stdout
    objective = re.search(r"Objective\.+: +\S+ +(\S+)", printed)[1]
    assert float(objective) == pytest.approx(run30.summary["cost"], rel=1e-6)
    assert "pg[1]" in Path("out/opf.col").read_text()


def test_no_gams_equation_has_a_zero_term_and_a_doc_stays_text(write, edited):
    doc = 'a "cap"; 5%sysenv.HOME%\\n$call é'
    rule = "0 * m.pg[2] + m.qg[1] - m.qg[1] + m.pg[1] + 2 <= 2.9"
    models = edited(f"model.Sum = Constraint(rule=lambda m: {rule}, doc='{doc}')")
    aaopf.export(write("a.m", n.merit_order()), models=models, format="gams", out="out")
    gams, text = Gams("out/opf.gms"), Path("out/opf.gms").read_text(encoding="utf-8")
    assert gams.equations["Sum_2_hi"] == ("pg_1_", "l", repr(2.9 - 2))
    assert not any(re.search(r"(?<![\w.])0(?![\w.])", left) for left, *_ in gams.equations.values())
    assert "%" not in text and "\n$call" not in text and "(18) Real output" in text
    assert text.endswith('execute_unload "opf_solution.gdx";\n')


def test_the_gams_printer_keeps_the_value_of_any_expression():
    random, m = Random(0), pyo.ConcreteModel()
    m.x, m.p = pyo.Var([0, 1], initialize={0: 0.7, 1: -1.3}), pyo.Param(initialize=0, mutable=True)
    operations = (
        *(operator.add, operator.sub, operator.mul, lambda a, b: a / (1 + b * b)),
        *(lambda a, b: -a * a, lambda a, b: a**3, lambda a, b: (2 + pyo.sin(a)) ** pyo.atan(b)),
        lambda a, b: abs(a) * pyo.sqrt(1 + b**2),
    )

    def drawn(depth):
        if not depth:
            return random.choice([m.x[0], m.x[1], m.p, -2.5, 1])
        return random.choice(operations)(drawn(depth - 1), drawn(random.randrange(depth)))

    for _ in range(300):
        node = drawn(3)
        text = str(Printer(lambda x: f"x{x.index()}")(node))
        assert not re.search(r"[-+*/] *[-+]", text.replace("e-", "")), text
        found = eval(text, {**FUNCTIONS, "x0": 0.7, "x1": -1.3})
        assert found == pytest.approx(pyo.value(node), rel=1e-9, abs=1e-9), text


def test_a_scenario_is_exported_from_a_chosen_start(study30, run30):
    number = int(run30.scenarios.cost.idxmax())
    given = {"format": "gams", "scenarios": run30, "scenario": number}
    summary = aaopf.export(study30, **given, out="solved").summary
    assert summary["files"] == ["opf.gms"]
    assert summary["cost"] == pytest.approx(run30.scenarios.cost[number], rel=1e-5)
    aaopf.export(study30, **given, start="flat", out="flat")
    solved, flat = Gams("solved/opf.gms"), Gams("flat/opf.gms")
    assert flat.equations == solved.equations and flat.levels["e_30_"] == 1
    assert max(abs(solved.residual(f"p_balance_{bus}_")) for bus in range(1, 31)) < 1e-6
