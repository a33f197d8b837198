"""GDX files both ways, against GAMS's own gams.transfer. 100 MW cost 10 $/MWh, and 50 MW 30."""

import math
import re
from pathlib import Path

import gamspy_base
import pytest
from gams.transfer import Container, SpecialValues

import aaopf
from aaopf import InputError
from networks import merit_order
from reading import study

CAP = """
model.cap_mw = Param(model.GENERATORS, doc="Most output [MW]")
model.margin_mw = Param(default=5)
model.CAPPED = Set(within=model.GENERATORS, initialize=[1, 2])
model.label = Param(within=["a", "b c"], default="a")
model.capped = Constraint(
    model.CAPPED,
    rule=lambda m, g: m.pg[g] * m.base_mva + m.margin_mw <= m.cap_mw[g],
    doc="A unit's cap [MW]",
)
"""


def container(path=None):
    return Container(path, system_directory=gamspy_base.directory)


def rows(symbol):
    return symbol.records.to_numpy(object).tolist()


@pytest.fixture
def given(write, edited):
    case = write("grid.m", merit_order(), "mpc.gen_name = {'Coal \"A\"'; 'Gas'};")
    return {"case": case, "models": edited(CAP)}


def test_gams_reads_the_data_the_solution_and_the_marginals(given):
    data = {"cap_mw": {1: 85, 2: 99}, "label": "b c"}
    aaopf.export(**given, data=data, format="gdx", out="out")
    gdx = container("out/opf.gdx")
    assert gdx.isValid() and gdx["cap_mw"].domain_names == ["GENERATORS"]
    assert rows(gdx["cap_mw"]) == [["1", 85], ["2", 99]]
    assert rows(gdx["gen_name"]) == [["1", 'Coal "A"'], ["2", "Gas"]]
    assert gdx["capped"].description == "A unit's cap [MW]"
    assert rows(gdx["capped"])[0][1:5] == pytest.approx([80, 10 - 30, -math.inf, 80], abs=1e-3)
    assert rows(gdx["pg"])[1][1:5] == pytest.approx([0.4, 0, 0, 0.5], abs=1e-3)
    assert gdx["cost"].toValue() == pytest.approx(80 * 10 + 40 * 30, abs=0.01)
    again = aaopf.opf(**given, data="out/opf.gdx").summary
    assert again["cost"] == pytest.approx(2000, abs=0.01) and again["data"]["label"] == "b c"
    assert again["data"]["CAPPED"] == [1, 2] and not again["warnings"]


def test_a_bound_has_its_marginal(write):
    aaopf.export(write("grid.m", merit_order()), format="gdx", out="out")
    assert rows(container("out/opf.gdx")["pg"])[0][2] == pytest.approx((10 - 30) * 100, abs=0.01)


def test_what_gams_writes_is_read(given):
    gdx = container()
    gdx.addParameter("CAP_MW", ["*"], records=[("gas", 30)])  # the cap of Coal is a zero
    gdx.addParameter("margin_mw", records=SpecialValues.EPS)
    gdx.addSet("capped_units", records=["1"])
    gdx.addSet("CAPPED", records=["2"])
    gdx.addVariable("x")
    gdx.write("caps.gdx")
    summary = aaopf.opf(**given, data="caps.gdx").summary
    assert summary["data"] == {"cap_mw[*]": 0, "cap_mw[2]": 30, "margin_mw": 0, "CAPPED": [2]}
    assert summary["warnings"] == ["caps.gdx: skipped capped_units, which no model declares"]
    assert summary["cost"] == pytest.approx(100 * 10 + 20 * 30, abs=0.01)


@pytest.mark.parametrize(
    ("name", "domain", "records", "message"),
    [
        ("cap_mw", ["*"], [("g7", 1)], "cap_mw[g7]: the case has no generator named 'g7'"),
        ("cap_mw", ["*"], [("1", SpecialValues.NA)], "cap_mw[1]: it is NA or UNDF"),
        ("cap_mw", ["*", "*"], [("1", "1", 1)], "an index of 2 places here, and of 1"),
        ("rating", ["*"], [("1", 3)], "rating[1] is 3.0 here and 9.0 in the study"),
        ("other", [], 1, "no model declares any of its Sets and Parameters"),
    ],
)
def test_a_wrong_symbol_is_named(given, name, domain, records, message):
    gdx = container()
    gdx.addParameter(name, domain, records=records)
    gdx.write("bad.gdx")
    with pytest.raises(InputError, match=f"^bad.gdx: .*{re.escape(message)}"):
        study(**given, data="bad.gdx")


@pytest.mark.parametrize("compress", [False, True])
def test_a_file_that_is_no_gdx_or_is_cut_short_is_refused(given, write, compress):
    with pytest.raises(InputError, match="this is not a GDX file"):
        study(**given, data=write("text.gdx", "param cap_mw := 1 2;"))
    gdx = container()
    gdx.addParameter("cap_mw", ["*"], records=[("1", 30), ("2", 40)])
    gdx.write("whole.gdx", compress=compress)
    assert study(**given, data="whole.gdx").extras
    whole = Path("whole.gdx").read_bytes()
    for size in (40, len(whole) // 2, len(whole) - 60):
        with pytest.raises(InputError, match="damaged"):
            study(**given, data=write("cut.gdx", whole[:size]))
