"""opf --against, with solutions from PYPOWER, from gams.transfer and by hand."""

from pathlib import Path

import gamspy_base
import numpy as np
import pytest
from gams.transfer import Container

import aaopf
import networks as n
from aaopf import InputError, NoSolutionError
from networks import changed, merit_order, triangle

CAP = "model.cap = Constraint(rule=lambda m: m.pg[1] * m.base_mva <= 80)"


def gdx(**symbols):
    container = Container(system_directory=gamspy_base.directory)
    for name, levels in symbols.items():
        if isinstance(levels, dict):
            container.addParameter(name, ["*"], records=[(str(k), x) for k, x in levels.items()])
        else:
            container.addVariable(name, records=levels)
    container.write("theirs.gdx")
    return "theirs.gdx"


def judged(case, against, **options):
    return aaopf.opf(case, against=against, workers=1, **options).summary["against"]


def broken(found):
    return {(x["constraint"], x["element"]): x["amount"] for x in found["violations"]}


@pytest.fixture(scope="module")
def peer():
    return n.by_pypower(triangle(), PDIPM_FEASTOL=1e-10)


@pytest.mark.parametrize("formulation", ["rectangular", "polar", "soc"])
def test_a_case_that_pypower_solved_is_feasible_at_its_cost(peer, write, formulation):
    solved = {**triangle(), "bus": peer["bus"][:, :13].copy(), "gen": peer["gen"][:, :10]}
    solved["bus"][:, 8] += 20  # another reference angle is the same solution
    found = judged(triangle(), write("solved.m", solved), formulation=formulation)
    assert found["feasible"] and found["cost"] == pytest.approx(peer["f"], rel=1e-8)


def test_a_tighter_rating_is_broken_by_what_the_flow_passes_it(peer):
    voltages = {"VM": dict(enumerate(peer["bus"][:, 7], 1))}
    voltages["va"] = dict(enumerate(np.radians(peer["bus"][:, 8]), 1))
    found = judged(changed(triangle(), "branch", 1, n.RATE, 95), gdx(**voltages))
    flow = np.hypot(*peer["branch"][1, 13:15]) / 100
    assert broken(found)["flow_limits", "2,from"] == pytest.approx(flow - 0.95, abs=1e-6)
    assert {name for name, _ in broken(found)} == {"flow_limits"} and not found["feasible"]
    assert found["chosen"] == ["pg", "qg"] and found["cost"] == pytest.approx(peer["f"], rel=1e-6)


def test_a_dispatch_alone_is_completed_and_priced_in_pieces(edited, cli, write):
    pieces = np.array([[1, 0, 0, 2, 0, 0, 100, 1000], [1, 0, 0, 2, 0, 0, 50, 1500]], float)
    case = write("grid.m", {**merit_order(), "gencost": pieces})
    theirs = gdx(pg_1_=0.9, pg_2_=0.3, GAMS_OBJECTIVE=0)
    printed = cli("opf", case, "--models", edited(CAP), "--against", theirs, "--out", "o")
    found = aaopf.Result.open("o").summary["against"]
    assert found["cost"] == pytest.approx(900 + 900, abs=0.01)
    assert list(broken(found)) == [("cap", None)]
    first = found["differences"][0]
    assert abs(first["theirs"] - first["ours"]) == pytest.approx(0.1, abs=1e-5)
    assert printed.status == 0 and "it breaks 1 limit" in printed.out and "-10.0000%" in printed.out
    assert aaopf.solve("models/against.py", "o/stages/against.dat").summary["status"] == "ok"


def test_a_missing_megawatt_and_a_bound_are_found():
    found = judged(merit_order(), gdx(pg={1: 1.05, 2: 0.14}), formulation="dc")
    amounts = broken(found)
    assert amounts.pop(("pg", 1)) == pytest.approx(0.05)
    assert sum(amounts.values()) == pytest.approx(0.01, abs=1e-6)
    assert {name for name, _ in amounts} == {"p_balance"}


def test_our_own_results_are_feasible_in_another_formulation(study30, run30):
    aaopf.opf(study30, out="folder")
    aaopf.export(study30, format="gdx", out="gdx")
    for theirs in ("folder", "gdx/opf.gdx", run30):
        found = judged(study30, theirs, formulation="polar")
        assert found["feasible"] and found["cost"] == pytest.approx(run30.summary["cost"], rel=1e-6)


def test_where_we_find_no_solution_the_error_says_what_theirs_breaks():
    case = changed(merit_order(), "gen", 1, n.PMAX, 10)
    with pytest.raises(NoSolutionError, match=r"breaks 1 limit(.|\n)*pg\[2\] by 0.1"):
        judged(case, gdx(pg={1: 1, 2: 0.2}))


@pytest.mark.parametrize(
    ("symbols", "message"),
    [
        ({"pg": {1: 1, 7: 1}}, r"another network than .*: it has pg\[7\]"),
        ({"pg_1_": 1, "pg_7_": 1}, "another network than .*: it has a generator 7"),
        ({"output": {1: 1}}, "none of its symbols is named as a Var"),
        ({"pg": 1}, "an index of 0 places here"),
    ],
)
def test_a_gdx_that_does_not_fit_is_refused(symbols, message):
    with pytest.raises(InputError, match=message):
        judged(merit_order(), gdx(**symbols))


def test_a_solution_for_another_network_is_refused(write, study30):
    aaopf.opf(triangle(), out="folder")
    aaopf.export(triangle(), format="gdx", out="gdx")
    smaller = gdx(e={1: 1, 2: 1, 3: 1}, f={2: 0.1, 3: 0.1})
    for theirs in (write("other.m", triangle()), "folder", Path("gdx/opf.gdx"), smaller):
        with pytest.raises(InputError, match="a solution for another network than thirty"):
            judged(study30, theirs)
