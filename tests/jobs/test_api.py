"""The API as a notebook uses it: signatures, values, and what a Result can do."""

import inspect
import pickle
import re
import shutil
from dataclasses import fields
from datetime import datetime
from pathlib import Path

import pandas
import pytest
from pandas.testing import assert_frame_equal

import aaopf
from aaopf import InputError, Result
from aaopf.cli.arguments import build_parser
from aaopf.options import Options, keywords
from jobs.test_failures import contents
from networks import HEADER, merit_order

STORED = Path(__file__).parents[1] / "format1" / "stored"
COMMANDS = {"copy_models": "models", "compare_solvers": "solvers"}
NAMES = ["007", "NA", "1e3", "=1+1", "name", "<b>é</b>"]


@pytest.mark.parametrize("name", [name for name in aaopf.__all__ if name.islower()])
def test_a_function_shows_and_describes_the_options_of_its_command(name):
    function = getattr(aaopf, name)
    parameters = inspect.signature(function).parameters
    assert all(each.kind is not each.VAR_KEYWORD for each in parameters.values())
    assert re.findall(r"^    (\w+): ", function.__doc__.split("Args:")[1], re.M) == list(parameters)
    command = build_parser()._subparsers._group_actions[0].choices[COMMANDS.get(name, name)]
    assert {action.dest for action in command._actions} - {"help", "json"} == set(parameters)


def test_every_option_belongs_to_a_function_and_completion_shows_the_public_names():
    typed = {*keywords.RunKeywords.__annotations__, *keywords.DayKeywords.__annotations__}
    assert typed == {each.name for each in fields(Options)}
    assert dir(aaopf) == sorted([*aaopf.__all__, "__version__"])


def test_values_are_read_as_on_the_command_line():
    given = Options(load_deviation="5%", perturbation="0.5 %", track="tap", workers="2")
    assert given == Options(load_deviation=5, perturbation=0.5, track=["tap"], workers=2)
    assert Options(time=datetime(2020, 7, 17, 18)).time == "2020-07-17 18:00"
    assert Options(time=pandas.Timestamp("2020-07-17T18Z")).time == "2020-07-17 18:00+00:00"


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ({"load_deviation": "0.05"}, "--load-deviation 0.05 is ambiguous: write 0.05% or 5%"),
        ({"renewables": "120%"}, "--renewables must be 0% to 100%"),
        ({"budget": -1}, "--budget must be zero or more"),
        ({"shedding": float("nan")}, "--shedding must be above zero"),
        ({"workers": 1.5}, "--workers must be a whole number"),
        ({"minimise_losses": "no"}, "--minimise-losses must be True or False"),
        ({"uncertainty": [1, 2]}, "--uncertainty must be a path or a pandas DataFrame"),
        ({"nlp_options": "tol=1"}, "--nlp-option must be a dictionary"),
        ({"uncertanty": "a.csv"}, "run has no option uncertanty. Did you mean uncertainty?"),
        ({"sed": 1}, "Did you mean seed?"),
    ],
)
def test_a_wrong_option_is_named(option, message):
    with pytest.raises(InputError, match=re.escape(message)):
        aaopf.run("ieee30", **option)


def test_an_unknown_keyword_is_a_type_error_and_one_of_another_function_is_not():
    with pytest.raises(TypeError):
        aaopf.check("ieee30", nonesuch=1)
    assert aaopf.check("ieee30", workers=1, method="paper")["buses"] == 30


def test_a_number_that_may_be_meant_as_a_share_gets_a_warning(caplog):
    aaopf.check("ieee30", load_deviation="0.5%")
    aaopf.check("ieee30", load_deviation=0.05)
    assert caplog.messages == ['load_deviation=0.05 is 0.05%. For a share, give "5%".']


def test_a_misspelt_flag_gets_a_suggestion(cli, capfd):
    with pytest.raises(SystemExit, match="2"):
        cli("export", "--fromat", "lp", "ieee30")
    assert "no option --fromat. Did you mean --format?" in capfd.readouterr().err


@pytest.fixture
def oddly_named(write):
    rows = write("rows.csv", "\n".join([HEADER, *(f"{name},2,wind,0,5" for name in NAMES)]))
    case = write("case.m", merit_order())
    return aaopf.run(case, uncertainty=rows, method="paper", compare=2, out="out", workers=1)


def assert_same_tables(first, second):
    assert set(dir(first)) == set(dir(second))
    for name in first._tables:
        assert_frame_equal(getattr(first, name), getattr(second, name), rtol=1e-10)


@pytest.mark.parametrize("manifest", [True, False])
def test_a_folder_opens_as_the_result_that_wrote_it(oddly_named, manifest, write):
    write("out/mine.csv", "not,a\ntable")
    if not manifest:
        Path("out/.aaopf-files.json").unlink()
    opened = Result.open("out")
    assert_same_tables(opened, oddly_named)
    assert sorted(opened.drivers.source) == sorted(NAMES) == sorted(opened.scenarios.columns[5:])
    assert {**opened.summary, "seconds": 0} == {**oddly_named.summary, "seconds": 0}
    assert opened.summary["inputs"] == {"case": "case.m", "uncertainty": "rows.csv"}


def test_a_pickle_and_an_opened_folder_write_the_same_files(oddly_named):
    pickle.loads(pickle.dumps(oddly_named)).write("unpickled")
    pickle.loads(pickle.dumps(Result.open("out"))).write("reopened")
    written = [contents(folder) for folder in ("out", "unpickled", "reopened")]
    for files in written:
        del files["summary.json"], files[".aaopf-files.json"]
    assert written[0] == written[1] == written[2] and "report.html" in written[0]


def test_a_folder_of_format_1_opens():
    result = Result.open(STORED)
    assert result.intervals.set_index(["quantity", "element"]).centre["pg", 1] == 121.52519607
    assert "ridge farm" in result.scenarios and "<table>" in result._repr_html_()


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("summary.json", None, "out: no summary.json is there"),
        ("summary.json", "{\n,", "summary.json, line 2: this is not JSON"),
        ("summary.json", '{"job": "run", "status": "", "seconds": 0, "format": 99}', "later"),
        ("limits.csv", "a,b\n1,2\n3\n", "limits.csv, line 3: it has 1 cells"),
    ],
)
def test_a_damaged_folder_is_named(name, content, message, write):
    shutil.copytree(STORED, "out")
    write(f"out/{name}", content) if content else Path("out", name).unlink()
    with pytest.raises(InputError, match=message):
        Result.open("out")


def test_a_result_is_short_at_a_prompt_and_a_table_in_a_notebook(run30):
    reserve = f"{run30.summary['reserve_up_mw']:.2f} MW up"
    assert len(repr(run30)) < 160 and "run thirty: ok" in repr(run30) and reserve in repr(run30)
    assert reserve in run30._repr_html_() and "<td>total_pg</td>" in run30._repr_html_()
    page = Result({**run30.summary, "study": "<i>"}, {"drivers": {"<u>": ["<b>"]}})._repr_html_()
    assert "&lt;i&gt;" in page and "<th>&lt;u&gt;</th>" in page and "<td>&lt;b&gt;</td>" in page
    with pytest.raises(AttributeError, match="its tables are intervals, scenarios"):
        run30.buses  # noqa: B018
