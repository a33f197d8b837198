"""What a modeller adds: variables and expressions to track, and objectives that are not costs."""

import re
from math import degrees
from pathlib import Path
from runpy import run_path

import pytest
from pyomo.environ import value

import aaopf
import networks as n
from networks import changed, merit_order, triangle

PAGE = Path(__file__).parents[2] / "docs" / "formulations.md"
ENDS = ["reached_lower", "centre", "reached_upper"]
OWN = """
from pyomo.environ import Expression
model.co2 = Expression(rule=lambda m: 90 * m.pg[1] + 40 * m.pg[2], doc="Emissions [t/h]")
model.spare = Var(model.GENERATORS, bounds=(0, None), initialize=0)
model.room = Constraint(model.GENERATORS, rule=lambda m, g: m.spare[g] == m.p_max[g] - m.pg[g])
"""
LOSSES = "sum(m.p_injection.values())"


def objective(expression, settings=""):
    return (
        "from pyomo.environ import Objective, maximize\nmodel.del_component('cost')\n"
        f"model.cost = Objective(rule=lambda m: {expression}, {settings})"
    )


@pytest.fixture
def study(write, sources):
    return write("case.m", merit_order()), "--uncertainty", sources("w,2,wind,0,60")


@pytest.mark.parametrize("workers", [1, 2])
def test_a_tracked_var_or_expression_has_verified_intervals(workers, cli, edited, study):
    tracks = [word for name in ("co2", "spare", "p_flow") for word in ("--track", name)]
    options = "--models", edited(OWN), "--workers", workers, "--compare", 5, "--out", "out"
    status, out, _ = cli("run", *study, *tracks, *options)
    rows = aaopf.Result.open("out").intervals.set_index(["quantity", "element"])
    for row, unit, expected in [
        (("co2", "system"), "t/h", [54, 81, 98]),
        (("spare", 1), None, [0, 0.1, 0.4]),
        (("p_flow", "1,to"), "p.u.", [-1, -0.9, -0.6]),
    ]:
        found = rows.loc[row]
        assert list(found[ENDS]) == pytest.approx(expected, abs=1e-3)
        assert found.lower <= found.montecarlo_lower < found.montecarlo_upper <= found.upper
        assert found.unit == unit or (unit is None and found.isna().unit)
    assert status == 0 and re.search(r"co2 +system +5\d", out)
    assert "co2" in Path("out/report.html").read_text(encoding="utf-8")


def test_one_opf_tabulates_what_is_tracked(edited):
    tracked = aaopf.opf(merit_order(), models=edited(OWN), track=["spare", "co2"]).tracked
    assert list(tracked.element) == [1, 2, "system"]
    assert list(tracked.value) == pytest.approx([0, 0.3, 98], abs=1e-4)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("co", "no Var, Expression or Constraint of that name. Did you mean co2?"),
        ("spare[1]", "Did you mean spare?"),
        ("p_max", "no Var, Expression or Constraint"),
        ("curtailment", "it has no members in this study"),
        ("flow", "a study has its own flow"),
    ],
)
def test_what_cannot_be_tracked_is_refused(name, cause, cli, edited, study):
    models = edited(f"{OWN}model.flow = Expression(rule=lambda m: m.pg[1])")
    status, out, err = cli("run", *study, "--models", models, "--track", name)
    assert (status, out) == (2, "") and err.startswith(f"error: --track {name}:") and cause in err


# A new Var in the network equations


@pytest.fixture
def moving_tap(edited, write, sources):
    """On a triangle whose second branch is the transformer."""
    edited(
        "from pyomo.environ import Var\nmodel.REGULATING = Set(within=model.BRANCHES)\n"
        "model.ratio = Var(model.REGULATING, bounds=(0.9, 1.1), initialize=1, doc='Ratio [-]')",
        "case.py",
    )
    models = edited(
        "def turns_ratio(m, branch):\n"
        "    return m.ratio[branch] if branch in m.REGULATING else m.tap[branch]",
        "network.py",
    )
    aaopf.convert(triangle(), uncertainty=sources("town,3,load,150,210"), out="case.dat")
    study = write("tapped.dat", Path("case.dat").read_text() + "set REGULATING := 2;\n")
    return study, models


def test_the_manuals_equipment_gives_pypowers_cost_at_its_settings(edited):
    for file, text in re.findall(r'append="own/(.*?)"\n(.*?)```', PAGE.read_text("utf-8"), re.S):
        models = edited(text, file)
    case = n.thirty()
    result = aaopf.opf(case, models=models, track=["shifter", "svc"])
    shift, susceptance = result.tracked.value
    case["bus"][:, n.GS] += 0.3 * case["bus"][:, n.PD]  # a load that follows V squared is a shunt
    case["bus"][:, n.PD] *= 0.7
    case["bus"][29, n.BS] += 100 * susceptance
    case["branch"][14, n.SHIFT] = degrees(shift)
    assert abs(shift) > 1e-3 and abs(susceptance) > 1e-3
    assert result.summary["cost"] == pytest.approx(n.by_pypower(case)["f"], rel=1e-6)


def test_a_tap_settles_where_pypower_finds_the_least_cost(moving_tap):
    result = aaopf.opf(moving_tap[0], models=moving_tap[1], track=["ratio"])
    best = result.tracked.value[0]
    below, at, above = (
        n.by_pypower(changed(triangle(), "branch", 1, n.TAP, best + step))["f"]
        for step in (-0.004, 0, 0.004)
    )
    assert abs(best - 1) > 0.005 and below > at < above
    assert result.summary["cost"] == pytest.approx(at, rel=1e-7)


@pytest.mark.parametrize("method", ["verified", "paper"])
def test_a_tap_has_a_centre_and_slopes_in_the_affine_stage(method, moving_tap):
    study, models = moving_tap
    options = {"track": ["ratio"], "method": method, "compare": 12, "workers": 1}
    result = aaopf.run(study, models=models, out="out", **options)
    table = result.intervals.query("quantity in ('pg', 'qg', 'flow', 'ratio', 'cost')")
    middle = (table.contracted_lower + table.contracted_upper) / 2
    assert list(middle) == pytest.approx(list(table.centre), abs=1e-4)
    moving = table.query("quantity in ('pg', 'flow') and upper - lower > 5")
    assert (
        moving.contracted_upper - moving.centre > (moving.montecarlo_upper - moving.centre) / 2
    ).all()
    assert not result.summary["warnings"]

    forms = aaopf.solve(models / "affine.py", "out/stages/affine.dat").forms
    flow = forms.set_index(["component", "index"]).loc["q_flow", "2 from"]
    plain = run_path(str(models / "affine.py"))
    m = plain["model"].create_instance("out/stages/affine.dat")
    centre, total, error = plain["measure"](m, m.q_flow[2, "from"])
    assert centre == pytest.approx(flow.centre)
    assert total - abs(error) == pytest.approx(
        flow.total_deviation - abs(flow.truncation), rel=1e-4
    )
    assert value(m.state_slope["ratio[2]", "P1"]) != 0


# Objectives


@pytest.mark.parametrize(
    ("edit", "scale", "unit"),
    [
        (objective(LOSSES), 0.01, ""),
        (objective(f"100 * {LOSSES}", "doc='Losses [MW]'"), 1, "MW"),
        (objective(f"-1e-3 * {LOSSES}", "sense=maximize"), -1e-5, ""),
    ],
)
def test_losses_as_the_objective_are_no_cost(edit, scale, unit, cli, edited, write, sources):
    unit_price = changed(triangle(), "gencost", slice(None), [4, 5], [0, 1])
    least = n.by_pypower(unit_price, {3: 20})["f"] - 190
    arguments = write("c.m", triangle()), "--uncertainty", sources("w,3,wind,10,30")
    for command in ("opf", "run"):
        _, out, _ = cli(command, *arguments, "--models", edited(edit), "--out", command)
        number, *rest = out.split("Objective")[1].split()
        assert "$" not in out and rest[: bool(unit)] == unit.split()
        assert float(number) == pytest.approx(least * scale, rel=1e-3)
    row = aaopf.Result.open("run").intervals.iloc[-1]
    for end in ("lower", "upper"):  # the case's costs have no part in the truncation
        assert row[f"contracted_{end}"] == pytest.approx(row[f"reached_{end}"], rel=0.1)


def test_a_carbon_price_leaves_the_objective_a_cost(edited):
    models = edited("return 900 * m.pg[1] + polynomial +", replacing="return polynomial +")
    summary = aaopf.opf(merit_order(), models=models).summary
    assert (summary["cost"], summary["cost_unit"]) == (pytest.approx(1600 + 900), "$/h")


def test_prices_have_the_unit_of_the_objective_that_is_solved(edited):
    models = edited(
        "from pyomo.environ import Objective\nmodel.cost.deactivate()\n"
        "model.co2 = Objective(rule=lambda m: 90 * m.pg[1] + 40 * m.pg[2], doc='CO2 [t/h]')"
    )
    result = aaopf.opf(merit_order(), models=models)
    assert result.summary["cost"] == pytest.approx(0.7 * 90 + 0.5 * 40)
    assert result.summary["price_unit"] == "t/MWh"


def test_the_price_that_breaks_ties_does_not_outweigh_a_small_objective(edited, sources):
    table = sources("w,2,wind,20,40,yes", header=f"{n.HEADER},curtailable")
    result = aaopf.opf(
        merit_order(), uncertainty=table, models=edited(objective("sum(m.pg.values())"))
    )
    assert result.summary["cost"] == pytest.approx(0.9)
