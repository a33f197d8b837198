"""The exported files. GAMS itself is not run: its text is read and evaluated here."""

import math
import re
import shutil
import subprocess
import sys
from pathlib import Path

import highspy
import pytest

import aaopf
import networks as n
from networks import changed, triangle

FUNCTIONS = {"power": pow, "sqr": lambda x: x * x, "exp": math.exp, "inf": math.inf}


class Gams:
    """The variables, values and equations of a file in the scalar form that Pyomo writes."""

    def __init__(self, path):
        self.text = re.sub(r"^[*$].*$", "", Path(path).read_text(), flags=re.M)
        self.names, self.equations, self.attributes = [], {}, {}
        for statement in (" ".join(part.split()) for part in self.text.split(";")):
            if declared := re.match(r"(?:POSITIVE )?(?:VARIABLES|EQUATIONS) (.*)", statement):
                self.names += declared[1].split()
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
