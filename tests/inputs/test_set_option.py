"""--set, and `data` as a mapping. The load is 120 MW, and the units cost 10 and 30 $/MWh."""

import json
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import aaopf
from aaopf import InputError
from aaopf.options.assignments import split_target, target_of
from days import small_day, times
from networks import merit_order
from reading import study

CAP = """
from pyomo.environ import NonNegativeReals
model.cap_mw = Param(model.GENERATORS, default=999)
model.margin_mw = Param(default=0, within=NonNegativeReals)
model.CAPPED = Set(within=model.GENERATORS, initialize=[1, 2])
model.capped = Constraint(
    model.CAPPED, rule=lambda m, g: m.pg[g] * m.base_mva <= m.cap_mw[g] - m.margin_mw
)
"""


@pytest.fixture
def grid(write):
    return write("grid.m", merit_order(), "mpc.gen_name = {'Coal'; 'Gas'};")


@pytest.mark.parametrize(
    ("data", "cheap_mw"),
    [
        ({"cap_mw[1]": 80}, 80),
        ({"cap_mw": {"coal": 90}, "margin_mw": 5}, 85),
        ({"cap_mw": pd.Series({1: 75.0, 2: 60.0})}, 75),
        ({"cap_mw[*]": 72}, 72),
        ({"cap_mw[*]": 72, "CAPPED": [2]}, 100),
        ({"p_max[Coal]": 0.9}, 90),
        ({"rating[*]": 0.75, "q_demand[2]": 0}, 75),
    ],
)
def test_a_value_takes_effect_and_its_record_repeats_it(grid, edited, data, cheap_mw):
    options = {"models": edited(CAP), "workers": 1}
    summary = aaopf.opf(grid, data=data, **options).summary
    assert summary["cost"] == pytest.approx(10 * cheap_mw + 30 * (120 - cheap_mw), abs=0.1)
    again = study(grid, data=json.loads(json.dumps(summary["data"])), **options)
    first = study(grid, data=data, **options)
    assert (again.blocks(), again.extras) == (first.blocks(), first.extras)


def test_set_replaces_a_files_value_and_both_are_recorded(grid, edited, write, cli):
    caps = write("caps.csv", "generator,cap_mw\n1,80\n2,60\n")
    given = "--set", "cap_mw[1]=90", "--data", caps, "--set", "cost_coefficient[2,P,1]=2000"
    assert cli("opf", grid, "--models", edited(CAP), *given, "--out", "o").status == 0
    summary = json.loads(Path("o/summary.json").read_text())
    assert summary["cost"] == pytest.approx(90 * 10 + 30 * 20, abs=0.01)
    assert summary["data"] == {"cost_coefficient[2,P,1]": 2000, "cap_mw[1]": 90, "cap_mw[2]": 60}


def test_an_uncertain_load_follows_its_demand_and_survives_convert(grid):
    aaopf.convert(grid, data={"p_demand[2]": 1.0}, load_deviation=10, out="study.dat")
    (load,) = aaopf.check("study.dat")["sources"]
    assert (load["p_min_mw"], load["p_max_mw"]) == pytest.approx((90, 110))


def test_a_day_takes_values_and_records_those_by_time(edited):
    caps = pd.DataFrame({"time": times(3), "margin_mw": [0, 1, 2]})
    data = [caps, {"cap_mw[1]": 71}]
    summary = aaopf.day(**small_day(), models=edited(CAP), data=data).summary
    assert summary["cost"] == pytest.approx(71 * 10 + 9 * 30 + 70 * 10 + 40 * 30 + 400, abs=0.1)
    assert summary["data"] == {"margin_mw": dict(zip(times(3), range(3), strict=True)), **data[1]}
    with pytest.raises(InputError, match="source_p_max_mw comes from another input"):
        aaopf.day(**small_day(), data={"source_p_max_mw[wind]": 70})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("cap_mv[1]=1", "no model declares 'cap_mv'. Did you mean cap_mw?"),
        ("cap_mw=1", "cap_mw has an index of 1 place"),
        ("cap_mw[1,2]=1", "cap_mw has an index of 1 place"),
        ("cap_mw[7]=1", "the case has no generator 7"),
        ("margin_mw[1]=1", "margin_mw has no index"),
        ("margin_mw=much", "must be a number"),
        ("margin_mw=-1", "--set margin_mw: "),
        ("rating[9]=1", "the case has no branch 9"),
        ("p_max[1]=-1", "generator 1"),
        ("reactance[1]=inf", "cannot be inf"),
        ("cost_coefficient[1,X,1]=1", "It has cost_coefficient[1,P,"),
        ("pg[1]=1", "not a Param"),
        ("noise[P1]=1", "works out noise itself"),
        ("method=paper", "Give it as --method"),
        ("BUSES=1", "shapes the study"),
    ],
)
def test_a_mistake_is_named(grid, edited, cli, text, message):
    printed = cli("opf", grid, "--models", edited(CAP), "--set", text)
    assert printed.status == 2 and message in printed.err, printed.err


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.lists(st.integers() | st.text("a1,\"' ]=\n"), min_size=1, max_size=3).map(tuple))
def test_any_index_is_read_as_it_was_written(index):
    assert split_target(target_of("name", index)) == ("name", index)
