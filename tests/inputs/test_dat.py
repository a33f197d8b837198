"""Studies as .dat files."""

import csv
import locale
import shutil
from functools import partial
from math import inf
from pathlib import Path
from runpy import run_path

import pytest
from pyomo.environ import DataPortal

import aaopf
from aaopf import bundle
from aaopf.compat.copies import read_models
from aaopf.inputs.cases import read_case
from aaopf.inputs.dat.statements import read_dat
from aaopf.study import FORMAT
from aaopf.study.blocks import Scalar
from networks import HEADER, merit_order

NAMES = [
    "two words", 'a "quote"', "it's", "x; include other.dat;", "# no comment", "12", "1e3", ".",
    ":=", "param", "true", "a[1]", "(*)", "/* open", "Éole 風", "back\\slash", "=1+1", "scenario",
]  # fmt: skip


@pytest.fixture
def named(write):
    with Path("sources.csv").open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows([HEADER.split(","), *([x, 2, "wind", 0, 1] for x in NAMES)])
    aaopf.convert(write("case.m", merit_order()), uncertainty="sources.csv", out="study.dat")
    return Path("study.dat")


def test_names_stay_text_for_aaopf_and_for_plain_pyomo(named):
    assert [source["name"] for source in aaopf.check(named)["sources"]] == NAMES
    m = run_path(str(bundle.MODELS / "opf.py"))["model"].create_instance(str(named))
    # Pyomo takes a dot for a missing value, even in quotes.
    assert list(m.source_name.values()) == ["" if name == "." else name for name in NAMES]


def test_names_stay_text_in_spreadsheets_and_still_replay(named):
    result = aaopf.run(named, out="out", max_solves=2, workers=1)
    for name in ("scenarios.csv", "drivers.csv"):
        lines = Path("out", name).read_text(encoding="utf-8").splitlines()
        cells = {cell for row in csv.reader(lines) for cell in row}
        assert "'=1+1" in cells and "=1+1" not in cells
    replayed = aaopf.opf(named, scenarios="out/scenarios.csv", scenario=2).summary["cost"]
    assert replayed == pytest.approx(result.scenarios.cost[2], abs=1e-3)


@pytest.mark.parametrize(
    "command",
    [
        "include other.dat;",
        "load other.tab : p_demand;",
        "load other.db using=sqlite3 query='select 1' : p_demand;",
        "store out.tab : p_demand;",
        "namespace x { include other.dat; }",
        "param tolerance := 1 include other.dat;",
    ],
)
@pytest.mark.parametrize("job", [["check"], ["solve", bundle.MODELS / "opf.py"]])
def test_a_dat_file_opens_no_other_file(command, job, cli, write, study30):
    write("other.dat", "param base_mva := 5;")
    study = write("study.dat", study30.read_text() + command)
    status, _, err = cli(*job, study)
    assert status == 2 and f"study.dat, line {len(study.read_text().splitlines())}:" in err
    assert {path.name for path in Path().iterdir()} == {"other.dat", "study.dat"}


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("\n2 1.2 0 ", "\n2 1.2 ", "each row here needs 10 values"),
        ("\n2 1.2 0 ", "\n2 lots 0 ", "p_demand of '2' is 'lots', not a number"),
        ("\n2 2 0 0 0 0.5 ", "\n2 7 0 0 0 0.5 ", "bus 7 is not in the case"),
        (f"\nparam format := {FORMAT}", f"\nparam format := {FORMAT + 1}", "Upgrade aaopf"),
    ],
)
def test_a_mistake_is_named_with_its_line(old, new, cause, cli, write):
    aaopf.convert(write("case.m", merit_order()), out="study.dat")
    text = Path("study.dat").read_text()
    line = text[: text.index(old)].count("\n") + 2
    status, _, err = cli("check", write("study.dat", text.replace(old, new)))
    assert status == 2 and err.startswith(f"error: study.dat, line {line}:") and cause in err


def test_a_default_alone_is_read_and_kept(edited, write):
    models = edited(
        "model.most = Param(model.GENERATORS, default=9)\n"
        "model.cap = Constraint(rule=lambda m: m.pg[1] <= m.most[1])"
    )
    aaopf.convert(write("case.m", merit_order()), out="a.dat")
    study = write("a.dat", Path("a.dat").read_text() + "param most default 0.8;")
    assert aaopf.opf(study, models=models, out="out").generators.pg_mw[0] == pytest.approx(80)
    m = run_path(str(models / "opf.py"))["model"].create_instance("out/stages/opf.dat")
    assert m.cap.ub == 0.8


def test_pyomos_other_forms_are_read_and_kept(edited, write, study30):
    models = edited(
        "model.ZONES = Set(); model.IN_ZONE = Set(model.ZONES); model.PAIRS = Set(dimen=2)\n"
        "model.share = Param(model.ZONES, model.ZONES)",
        "case.py",
    )
    forms = """
        set ZONES := north south; set IN_ZONE[north] := 1 2; set IN_ZONE[south] := 3;
        set PAIRS := (1, north) (2, south);
        param share default 0.5 := [north, *] south 0.25;
    """
    aaopf.convert(write("a.dat", study30.read_text() + forms), models=models, out="b.dat")
    m = run_path(str(models / "opf.py"))["model"].create_instance("b.dat")
    assert (list(m.IN_ZONE["north"]), list(m.PAIRS)) == ([1, 2], [(1, "north"), (2, "south")])
    assert (m.share["north", "south"], m.share["south", "north"]) == (0.25, 0.5)
    edited('model.cap = Constraint(rule=lambda m: m.pg[2] <= m.share["south", "north"])')
    assert aaopf.opf("b.dat", models=models).generators.pg_mw[1] == pytest.approx(50)


@pytest.mark.parametrize(
    "data",
    [
        "param cap :=\n9O;",
        "param cap :=\n90MW;",
        "param most := 1 80\n2 O9;",
        "param most := 1 80\n2 1.2.3;",
        "param most\ndefault 1.O;",
    ],
)
@pytest.mark.parametrize("job", [["check", "--models", "models"], ["solve", "models/opf.py"]])
def test_a_mistyped_number_names_its_own_line(data, job, cli, edited, write, study30):
    edited("model.cap = Param(default=1); model.most = Param(model.GENERATORS, default=9)")
    status, _, err = cli(*job, write("study.dat", f"{data}\n{study30.read_text()}"))
    assert status == 2 and err.startswith("error: study.dat, line 2:") and "not a number" in err


def test_models_of_format_1_read_a_later_study_and_keep_their_own_names(write):
    shutil.copytree(Path(__file__).parents[1] / "format1" / "models", "old")
    write("old/opf.py", Path("old/opf.py").read_text() + "\nmodel.budget = Param()")
    aaopf.convert(merit_order() | {"bus_name": ["A", "B"]}, out="a.dat")
    write("a.dat", Path("a.dat").read_text() + "param budget := 7;")
    study = read_case("a.dat", read_models(Path("old")))
    assert (study.buses.bus_name, study.budget) == (["A", "B"], inf)
    assert study.extras == [Scalar("budget", 7)]


DECLARED = """
from pyomo.environ import *
model = AbstractModel()
model.A, model.B, model.PAIRS = Set(), Set(), Set(dimen=2)
model.OF, model.PAIRS_OF = Set(model.A), Set(model.A, dimen=2)
model.s, model.p = Param(default=1), Param(model.A, default=1)
model.q, model.r = Param(model.A, model.B, default=1), Param(model.A, model.B, default=1)
model.cube = Param(model.A, model.B, model.A, default=1)
model.share = Param(model.A, within=UnitInterval, default=1)
model.label = Param(model.A, within=Any, default="")
model.x = Var(bounds=(1, 2))
model.cost = Objective(
    rule=lambda m: m.x * m.s * sum(m.p[a] * m.q[a, b] for a in m.A for b in m.B)
)
"""
SETS = 'set A := 1 2; set B := u "Mühle";\n'


def values_in(path):
    model = run_path("model.py")["model"]
    dat = read_dat(Path(path), lambda name: None if model.component(name) is None else model)
    return dat.values, dat.defaults


@pytest.mark.parametrize(
    "data",
    [
        'param q (tr) : 1 2 := u 3 4 "Mühle" 5 .;',
        "param q default 7 (tr) : 1 2 := u 3 4;",
        'param q : u "Mühle" := 1 3 5 2 4 6;',
        'param q default 0 := [*,u] 1 3 2 4 [1,*] "Mühle" 5;',
        "param cube := [1,*,*] u 1 3 u 2 4 [*,u,2] 2 5;",
        "param : q r := 1 u 3 . 2 u 4 5;",
        'param label default "none" := 1 "7" 2 true;',
        'set PAIRS := (1, u) (2, "Mühle");',
        "set PAIRS := (1,*) u v (*,w) 1 2;",
        'set PAIRS : 1 2 := "Mühle" + - u + +;',
        "set OF[1] := u v; set OF[2] := ; set PAIRS_OF[1] := (1,u) (2,u);",
        'table q(A,B) : A B q := 1 "Mühle" 3 2 u 4;',
        "table s := 4;",
    ],
)
def test_each_form_gives_what_pyomo_reads(data, write, monkeypatch):
    write("model.py", DECLARED)
    Path("a.dat").write_text(SETS + data, encoding=locale.getencoding())
    portal = DataPortal(model=run_path("model.py")["model"], filename="a.dat")
    assert values_in("a.dat") == (portal.data(), portal._default)
    Path("windows.dat").write_text(SETS + data, encoding="cp1252")
    monkeypatch.setattr("builtins.open", partial(open_in, "cp1252", open))
    assert values_in("windows.dat") == (portal.data(), portal._default)


def open_in(code_page, plain, file, mode="r", *more, **named):
    return plain(file, mode, *more, **(named if "b" in mode else {"encoding": code_page, **named}))


def test_text_that_is_not_utf8_is_in_the_code_page_of_the_system(write, monkeypatch):
    write("model.py", DECLARED)
    Path("a.dat").write_text('set A := "Ветер";', encoding="cp1251")
    monkeypatch.setattr(locale, "getencoding", lambda: "cp1251")
    assert values_in("a.dat")[0] == {"A": {None: ["Ветер"]}}


@pytest.mark.parametrize(
    ("data", "values"),
    [
        ("param default 0 : q := 1 u 3;", {"q": {(1, "u"): 3}}),
        ("param q : u := 1 3 : v := 1 4;", {"q": {(1, "u"): 3, (1, "v"): 4}}),
        ('param q := [*, "Mühle"] 1 3;', {"q": {(1, "Mühle"): 3}}),
        ("param q := [1,u] 3 [2,u] 4;", {"q": {(1, "u"): 3, (2, "u"): 4}}),
        (
            "param cube := [*,*,1] : u := 2 3 [*,*,2] (tr) : 1 := u 4;",
            {"cube": {(2, "u", 1): 3, (1, "u", 2): 4}},
        ),
        ('set OF["two words"] := 1;', {"OF": {"two words": [1]}}),
    ],
)
def test_forms_that_only_ampl_reads(data, values, write):
    write("model.py", DECLARED)
    assert values_in(write("a.dat", data))[0] == values


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        ('param p := 1 2\n2 "0.3";', "Remove the quotes"),
        ("param q : u :=\n1 '3';", "Remove the quotes"),
        ("param q := [*,u] 1 2\n2 3O;", "not a number"),
        ("param q := [*,u] 1 2\n2;", "each row here needs 2 values"),
        ("param q := [*,u] 1 2\n[1,*] u 3;", "stands twice"),
        ("param q :=\n[*] 1 2;", "an index of 2 parts, not 1"),
        ("param q :=\n[*,u 1 2;", "never closed"),
        ("param q (tr) : 1 2 :=\nu 3;", "each row here needs 3 values"),
        ("param p := 1 2\n2 0,5;", "with a point"),
        ("param p := 1 2\n2 \u22125;", "cannot stand outside quotes"),
        ("\nparam p : u := 1 2;", "does not have two indices"),
        ("\nparam q r := 1 u 2 3;", "start with `param :`"),
        ("\nparam p default := 1 2;", "`default` needs a value"),
        ("\nparam s := 1 2;", "takes one value"),
        ("\nparam s = 1;", "no `:=`"),
        ("set PAIRS := (1,u)\n(2,u,3);", "each member of PAIRS has 2 parts"),
        ("\nset OF := 1 2;", "write `set OF[INDEX] :=`"),
        ("\nset PAIRS[1] := 1 2;", "has no index"),
        ("\ntable q(A,B) : A B q := 1 u;", "Pyomo cannot read this `table` statement"),
    ],
)
def test_a_mistake_in_any_form_names_the_datas_line(data, cause, cli, write):
    status, _, err = cli("solve", write("model.py", DECLARED), write("a.dat", SETS + data))
    assert status == 2 and err.startswith("error: a.dat, line 3:") and cause in err
    assert "Error" not in err
