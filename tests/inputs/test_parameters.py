"""Uncertain parameters, against hand calculation and against --set at the ends of their ranges."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pyomo.environ import value

import aaopf
from aaopf.interface.models import load_model
from networks import PMAX, RATE, changed, merit_order, triangle

HEADER = "name,kind,parameter,element,deviation_pct,min,max,symbol,bus,p_min_mw,p_max_mw"
CONGESTED = changed(changed(triangle(), "branch", 1, RATE, 100), "gen", 0, PMAX, 125)
CAP = """
model.cap = Param(default=90, mutable=True, doc="Emissions cap [t/h]")
model.rate = Param(model.GENERATORS, default=1, doc="Emissions [t/MWh]")
model.emissions = Constraint(rule=lambda m: m.rate[1] * m.base_mva * m.pg[1] <= m.cap)
"""


@pytest.fixture
def table(sources):
    return lambda *rows: sources(*rows, header=HEADER)


def interval(result, quantity, element):
    row = result.intervals.set_index(["quantity", "element"]).loc[quantity, element]
    return [row.reached_lower, row.centre, row.reached_upper]


@pytest.mark.parametrize(
    ("name", "element", "ends", "formulation"),
    [
        ("reactance", "2", (0.09, 0.11), "polar"),
        ("rating", "2", (0.9, 1.1), "dc"),
        ("p_max", "1", (1.125, 1.375), "rectangular"),
    ],
)
def test_the_cost_ranges_between_those_of_the_ends(name, element, ends, formulation, table):
    given = {"formulation": formulation}
    file = table(f"u,parameter,{name},{element},10")
    result = aaopf.run(CONGESTED, uncertainty=file, max_solves=4, workers=1, **given)
    at_ends = [aaopf.opf(CONGESTED, data={f"{name}[{element}]": x}, **given) for x in ends]
    costs = sorted(each.summary["cost"] for each in at_ends)
    assert costs[1] > costs[0] + 10 and not result.summary["warnings"]
    assert interval(result, "cost", "system")[::2] == pytest.approx(costs, rel=1e-6)
    assert [result.scenarios.u.min(), result.scenarios.u.max()] == pytest.approx(ends)
    scenario = int(result.scenarios.u.idxmin())
    again = aaopf.opf(CONGESTED, uncertainty=file, scenarios=result, scenario=scenario, **given)
    for part in ("generators", "branches"):  # with the limits as they are in that scenario
        ours, theirs = (getattr(x, part).select_dtypes("number") for x in (again, at_ends[0]))
        np.testing.assert_allclose(ours, theirs, atol=0.01)


def test_a_users_params_vary_beside_a_load_and_survive_convert(edited, table):
    rows = "permit,parameter,cap,,,60,90", "town,load,,,,,,,2,115,125"
    given = {"models": edited(CAP), "uncertainty": table(*rows), "data": {"cap": 80}}
    aaopf.convert(merit_order(), out="study.dat", **given | {"uncertainty": table(*rows[:1])})
    assert aaopf.check("study.dat", models="models", data={"cap": 70})["parameters"] == [
        {"name": "permit", "parameter": "cap", "min": 60, "forecast": 70, "max": 90}
    ]
    plain = load_model(Path("models/opf.py")).create_instance("study.dat")
    plain.noise["U1"] = -1
    assert value(plain.emissions.upper) == 60

    table("permit,parameter,cap,,,76,90", rows[1])
    result = aaopf.run(merit_order(), compare=5, max_solves=12, workers=1, out="out", **given)
    assert interval(result, "pg", 1) == pytest.approx([76, 80, 90], abs=1e-3)
    assert interval(result, "pg", 2) == pytest.approx([25, 40, 49], abs=1e-3)
    form = result.affine.set_index(["quantity", "element"]).loc["pg", 2]
    assert [form["noise:permit"], form["noise:town"]] == pytest.approx([-10, 5], abs=1e-3)
    driver = result.drivers.set_index("source").loc["permit"]
    assert [driver.kind, driver.lower, driver.upper] == ["parameter", 76, 90]
    assert "1 uncertain source and 1 parameter" in Path("out/report.html").read_text()


def test_a_star_moves_every_member_in_proportion(table):
    rows = pd.DataFrame(
        {"kind": "parameter", "parameter": "cost_coefficient", "deviation_pct": 10}, [0]
    )
    result = aaopf.run(merit_order(), uncertainty=rows.assign(element=[("*", "P", 1)]), workers=1)
    assert interval(result, "cost", "system") == pytest.approx([1440, 1600, 1760])
    assert result.scenarios.iloc[:, -1].max() == pytest.approx(1.1)


def test_the_contraction_follows_an_uncertain_limit(table):
    """The dear unit takes what the line cannot, 40 + noise, within 50 + 25 noise."""
    case = changed(merit_order(), "branch", 0, RATE, 80)
    file = table("u,parameter,p_max,2,50,,,s", "town,load,,,,,,s,2,119,121")
    result = aaopf.run(case, uncertainty=file, method="paper", formulation="dc", workers=1)
    assert result.summary["contraction"]["share"] == pytest.approx(10 / 24, abs=1e-3)
    assert result.summary["contraction"]["stopped_by"] == ["generator 2 maximum P"]


def test_each_period_and_each_outage_has_the_parameter(edited, table, write):
    first, second = "2030-01-01 00:00", "2030-01-01 01:00"
    write("ranges.csv", f"time,name,p_min_mw,p_max_mw\n{first},town,110,110\n{second},town,99,99")
    write("caps.csv", f"time,cap\n{first},80\n{second},70")
    file = table("permit,parameter,cap,,10", "town,load,,,,,,,2")
    given = {"models": edited(CAP), "ranges": "ranges.csv", "data": "caps.csv", "workers": 1}
    units = aaopf.day(merit_order(), uncertainty=file, **given).intervals.query("quantity == 'pg'")
    assert [*units.query("element == 1").reached_lower] == pytest.approx([72, 63], abs=1e-3)

    # Without one of its two lines, bus 2 gets 72 to 88 MW, and its own unit gives 40 at most.
    case = changed(changed(merit_order(), "branch", 0, RATE, 80), "gen", 1, PMAX, 40)
    case["branch"] = np.tile(case["branch"], (2, 1))
    given = {"outages": "branches", "formulation": "dc", "workers": 1}
    found = aaopf.run(case, uncertainty=table("u,parameter,rating,*,10"), **given)
    assert found.summary["status"] == "insecure"
    assert [*found.outages.most_shed_mw] == pytest.approx([8, 8], abs=1e-3)

    # Of three lines, two are left, and the one of 20% less reactance takes 1 / 1.8 of the flow.
    case = changed(case, "branch", slice(None), RATE, 42)
    case["branch"] = case["branch"][[0, 0, 0]]
    found = aaopf.run(case, uncertainty=table("u,parameter,reactance,1,,0.016,0.02"), **given)
    shed = found.outages.set_index("outage").most_shed_mw
    assert [shed["branch 1"], shed["branch 2"]] == pytest.approx([0, 80 - 42 * 1.8], abs=1e-3)


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("from_bus,1,5", "from_bus shapes the model"),
        ("ratng,1,5", "no Param 'ratng'. Did you mean rating?"),
        ("rating,9,5", "the case has no branch 9"),
        ("rating,,5", "rating needs an element of 1 place"),
        ('cost_coefficient,"1,Q,1",5', "cost_coefficient[1,Q,1] is not in this study"),
        ("p_extra,1,,0,1", "a study works out p_extra itself"),
        ("p_demand,1,5", "p_demand is 0 there"),
        ("rating_b,1,5", "rating_b is infinite"),
        ("rating,2,,90,110", "rating is 1 in the model, outside min 90 and max 110"),
        ("rating,*,,0.5,10", "the values of rating differ"),
        ("rating,2,5,0.9,1.1", "either deviation_pct, or both min and max"),
        ("v_max,1,50", "at the end 0.54 of its range, bus 1"),
        ("rating,2,5,,,,3", "a parameter has no bus"),
        ("vm_start,1,5", "vm_start would have no effect"),
    ],
)
def test_a_bad_row_is_refused_by_its_line(row, cause, table):
    with pytest.raises(aaopf.InputError, match=rf"sources.csv, line 2: .*{re.escape(cause)}"):
        aaopf.check(CONGESTED, uncertainty=table(f"u,parameter,{row}"))


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        (["b,parameter,rating,*,5"], r"rating\[2\] already varies, as 'a'"),
        (["a,parameter,rating,1,5"], "another row is named 'a'"),
        (["b,parameter,tap,1,,0.99,1.1,s"], "must stand at the same place"),
        (["b,wind,,,,1,2,,3"], "min is only for a row of kind parameter"),
    ],
)
def test_rows_that_contradict_each_other_are_refused(rows, cause, table):
    with pytest.raises(aaopf.InputError, match=cause):
        aaopf.check(CONGESTED, uncertainty=table("a,parameter,rating,2,5,,,s", *rows))


@pytest.mark.parametrize(
    ("use", "cause"),
    [
        ("m.pg[2] <= m.twice", "other would not follow cap"),
        ("m.pg[2] <= value(m.cap)", "other would not follow cap"),
        ("m.pg[2] <= (1 if m.cap >= 50 else 2)", r"opf.py, line \d+ needs its value"),
    ],
)
def test_a_param_that_a_rule_has_fixed_is_refused(use, cause, edited, table):
    models = edited(
        f"""from pyomo.environ import value
model.cap = Param(default=90)
model.twice = Param(initialize=lambda m: 2 * value(m.cap))
model.first = Constraint(rule=lambda m: m.pg[1] <= m.cap)
model.other = Constraint(rule=lambda m: {use})"""
    )
    with pytest.raises(aaopf.InputError, match=cause):
        aaopf.check(CONGESTED, models=models, uncertainty=table("u,parameter,cap,,5"))


def test_a_file_without_parameters_keeps_its_own_column_named_element(sources):
    file = sources("a,3,wind,1,2,T1", header="name,bus,kind,p_min_mw,p_max_mw,element")
    (warning,) = aaopf.check(CONGESTED, uncertainty=file)["warnings"]
    assert "column 'element' is not one that aaopf reads" in warning
