"""--prove with each feature of a study, in a run and in a day."""

import json
from pathlib import Path

import numpy as np
import pytest
from checker import check
from following import InTheModel

import aaopf
from aaopf.compat.copies import read_models
from aaopf.dispatch.context import OpfContext
from aaopf.errors import InputError
from aaopf.inputs.cases import load_study
from aaopf.options import Options
from aaopf.proof import proving
from days import BATTERY, command, small_day, table
from networks import (
    ANGMAX,
    BR_B,
    BR_R,
    BR_X,
    BS,
    PD,
    PMAX,
    QD,
    QMAX,
    QMIN,
    RATE,
    branch,
    bus,
    changed,
    cost,
    extended,
    gen,
    merit_order,
    triangle,
)  # fmt: skip

QUICK = {"prove": True, "workers": 1, "method": "paper"}
WIND = "wind,3,wind,10,50"
BEYOND = "abs(m.pg[1] - 2.9) + m.pg[1] - 2.9"
CLOSE = 1e-9  # p.u., for the power flows of the tests


def proof_of(case, uncertainty, **options):
    return aaopf.run(case, uncertainty=uncertainty, out="out", **QUICK, **options).summary["proof"]


def proof_alone(case, uncertainty, models=None, **options):
    """Without the rest of a run."""
    options, models = Options(uncertainty=uncertainty, **options), read_models(models)
    return proving.prove(OpfContext(load_study(case, options, models), models, options))


def ends_of(proof):
    return np.array([row[2:] for row in proof.proven])


def test_a_lossless_policy_is_the_one_worked_out_by_hand(cli, write, sources):
    """Unit 1 cannot pass 100 MW, so at the least cost unit 2 takes the whole of a 10 MW lull."""
    files = write("grid.m", merit_order()), "--uncertainty", sources("<i>=wind,2,wind,0,20")
    printed = cli("run", *files, "--prove", "--workers", 1, "--out", "out")
    result = aaopf.Result.open("out")
    proof, units = result.summary["proof"], result.policy.query("quantity == 'pg'")
    assert (printed.status, proof["share"], proof["stopped_by"]) == (0, 1, None)
    assert list(result.policy) == [
        "quantity",
        "element",
        "at_forecast",
        "loss_share",
        "per_mw:<i>=wind",
    ]
    assert list(units["per_mw:<i>=wind"]) == pytest.approx([0, -1], abs=0.01)
    assert list(units.at_forecast) == pytest.approx([100, 10], abs=0.3)
    assert proof["cost"] == pytest.approx(1300, rel=5e-3)
    assert [proof["reserve_up_mw"], proof["reserve_down_mw"]] == pytest.approx([10, 10], abs=0.01)
    assert "at every outcome in the range" in " ".join(printed.out.split())
    report = Path("out/report.html").read_text()
    assert 'id="proof"' in report and "<i>=wind" not in report
    solved = aaopf.solve(Path(__file__).parents[2] / "models/policy.py", "out/stages/policy.dat")
    assert solved.summary["objective"] == pytest.approx(proof["cost"], rel=1e-5)


def test_a_range_beyond_the_units_is_proven_as_far_as_they_reach(cli, write, sources):
    """The units have 150 MW, which a load of 120 +- 50 MW reaches at 60% of its deviation."""
    files = write("grid.m", merit_order()), "--uncertainty", sources("town,2,load,70,170")
    printed = cli(
        "run",
        *files,
        "--prove",
        "--shedding",
        1000,
        "--method",
        "paper",
        "--workers",
        1,
        "--out",
        "out",
    )
    proof = json.loads(Path("out/summary.json").read_text())["proof"]
    assert printed.status == 4
    assert 0.57 < proof["share"] <= 0.6
    assert "maximum P" in proof["stopped_by"]
    assert proof["stopped_by"] in " ".join(printed.out.split())


def test_no_proof_sheds_load(write, sources):
    proof = proof_alone(merit_order(), sources("town,2,load,155,165"), shedding=1000)
    assert (proof.share, proof.policy) == (0, ())


def test_dc_lines_batteries_shunts_and_shared_symbols_follow_the_policy(write, sources):
    case = changed(triangle(), "bus", 2, BS, 20)
    case = extended(case, gen=[gen(2, 40)], gencost=[cost(18, 0.05)])
    line = "mpc.dcline = [1 3 1 0 0 0 0 1 1 -30 30 -5 5 -5 5 1 0.02];"
    header = "name,bus,kind,p_min_mw,p_max_mw,q_min_mvar,q_max_mvar,symbol,curtailable"
    rows = "a,3,wind,10,50,,,gust,yes", "b,2,wind,5,15,,,gust,", "town,2,load,20,40,5,15,,"
    options = {"storage": table(*BATTERY), "switch_shunts": True, "flow_limit": "current"}
    case = write("grid.m", changed(case, "branch", 1, RATE, 60), line)
    assert proof_of(case, sources(*rows, header=header), **options)["share"] == 1
    model = InTheModel("out")
    assert {"dc_flow", "storage", "shunt", "curtailed"} <= set(model.policy.quantity)
    assert model.worst_of_corners() < CLOSE


def test_response_holds_each_unit_to_its_ramp_about_its_own_base_point(sources):
    """Together the units move 15 MW in 5 minutes, which is 75% of the wind's 20 MW."""
    units = table("units.csv", "generator,ramp_mw_per_min", [(1, 1), (2, 2)])
    share = proof_of(triangle(), sources(WIND), units=units, response=5)["share"]
    assert 0.65 < share < 0.75
    assert InTheModel("out").worst_of_corners(share) < CLOSE


ADDED = """
model.spare = Var(bounds=(None, 1.25), initialize=0)
model.spare_is = Constraint(rule=lambda m: m.spare == m.pg[1] + 0.1 * m.pg[2])
model.corridor = Constraint(rule=lambda m: -3 * (m.p_flow[1, "from"] + m.p_flow[2, "from"]) >= -3.2)
model.low_bus = Constraint(rule=lambda m: 7 - 5 * m.v_squared[3] >= 2)
model.fumes = Constraint(rule=lambda m: m.pg[1] ** 2 + m.pg[2] ** 2 <= 9)
"""


def test_an_added_constraint_is_proven_or_named(sources, edited):
    models = edited(ADDED)
    proof = proof_of(triangle(), sources(WIND), models=models, formulation="polar")
    assert (proof["share"], proof["not_covered"]) == (1, ["fumes"])
    model = InTheModel("out", models.absolute())
    assert model.worst_of_corners(ignoring=("spare_is",)) < CLOSE
    assert model.proven["pg", "1"][1] > 100  # near the corridor's 106.7 MW
    assert model.proven["pg", "1"][1] + 0.1 * model.proven["pg", "2"][1] < 125


def test_a_rule_for_agc_is_the_policy(sources, edited):
    rule = "m.responding * (m.pg[1] - m.p_scheduled[1] - 3 * (m.pg[2] - m.p_scheduled[2])) == 0"
    models = edited(f"model.agc = Constraint(rule=lambda m: {rule})")
    proof = proof_alone(triangle(), sources(WIND), models)
    first, second = (row[2:] for row in proof.policy if row[0] == "pg")
    assert (proof.share, proof.not_covered) == (1, [])
    assert first[1:] == pytest.approx([3 * x for x in second[1:]], rel=1e-4)


RESTATED = """
for name in ("p_balance", "q_balance", "flow_limits", "voltage_limits"):
    model.del_component(name)
model.real = Constraint(model.BUSES, [1, -1], rule=lambda m, i, k: k * m.p_mismatch[i] <= 0)
model.kirchhoff = Constraint(model.BUSES, rule=lambda m, i: 5 - 100 * m.q_mismatch[i] == 5)
model.heat = Constraint(
    model.ENDS, rule=lambda m, k, end: 1e-5 * (m.rating[k] ** 2 - m.flow_squared[k, end]) >= 0
)
model.sag = Constraint(model.BUSES, rule=lambda m, i: 1e4 * m.v_squared[i] >= 1e4 * m.v_min[i] ** 2)
model.swell = Constraint(model.BUSES, rule=lambda m, i: 3 - m.v_squared[i] >= 3 - m.v_max[i] ** 2)
"""


def congested():
    return changed(triangle(), "branch", 1, RATE, 70)


def in_kilowatts(case):
    """On a base of 1 MVA, and in a currency a thousand times smaller."""
    for matrix, columns in (("bus", [PD, QD]), ("gen", [QMAX, QMIN, PMAX]), ("branch", [RATE])):
        case[matrix][:, columns] /= 1000
    case["branch"][:, [BR_R, BR_X, BR_B]] *= [10, 10, 0.1]
    case["gencost"][:, 4:6] *= [1e9, 1e6]
    return case | {"baseMVA": 1}


def test_the_form_of_the_model_and_the_units_do_not_change_the_policy(sources, edited):
    plain = proof_alone(congested(), sources(WIND))
    restated = proof_alone(congested(), sources(WIND), edited(RESTATED), formulation="polar")
    assert (restated.share, restated.not_covered) == (1, [])
    assert restated.cost == pytest.approx(plain.cost, rel=1e-5)
    assert ends_of(restated) == pytest.approx(ends_of(plain), abs=0.05)
    small = proof_of(in_kilowatts(congested()), sources("wind,3,wind,0.01,0.05"))
    assert [small["share"], small["cost"]] == pytest.approx([1, 1000 * plain.cost], rel=1e-4)
    check("out")


def test_a_range_that_the_model_scales_is_proven_as_scaled(sources, edited):
    models = edited("return m.range_scale / 2 * (", "case.py", replacing="return m.range_scale * (")
    proof = proof_alone(merit_order(), sources("wind,2,wind,0,20"), models)
    assert [proof.share, *ends_of(proof)[-1]] == pytest.approx([1, 105, 110, 115], abs=0.01)


PARAMETERS = "name,bus,kind,p_min_mw,p_max_mw,parameter,element,deviation_pct"


def test_uncertain_costs_and_limits_are_proven_at_every_value(sources):
    rows = "rating,2,5", "p_max,2,40", "v_max,*,1", 'cost_coefficient,"1,P,1",20'
    rows = (f"x{k},,parameter,,,{row}" for k, row in enumerate(rows))
    proof = proof_of(congested(), sources(f"{WIND},,,", *rows, header=PARAMETERS))
    assert (proof["share"], proof["not_covered"]) == (1, [])
    model = InTheModel("out")
    assert list(model.policy)[4:] == ["per_mw:wind"]
    assert model.worst_of_corners() < CLOSE


@pytest.mark.parametrize(("row", "named"), [("reactance,2,1", "p_b"), ("angle_max_deg,1,5", "ang")])
def test_other_uncertain_parameters_are_refused_by_name(row, named, sources):
    rows = f"{WIND},,,", "fine,,parameter,,,rating,1,5", f"aged,,parameter,,,{row}"
    case = changed(triangle(), "branch", 0, ANGMAX, 30)
    with pytest.raises(InputError, match=rf"'aged' \({row[:5]}\w+\), which enters {named}"):
        proof_of(case, sources(*rows, header=PARAMETERS))


@pytest.mark.parametrize("formulation", ["dc", "soc"])
def test_a_formulation_without_the_ac_equations_is_refused(formulation, sources):
    with pytest.raises(InputError, match=f"the formulation {formulation} does not"):
        proof_of(triangle(), sources(WIND), formulation=formulation)


@pytest.mark.parametrize(
    ("file", "old", "new", "named"),
    [
        (
            "network.py",
            "return m.tap[branch]",
            "return m.tap[branch] * 1.000001",
            "real power balance of bus 1",
        ),
        ("opf.py", "m.q_mismatch[bus] == 0", "m.q_mismatch[bus] == 1e-6", "q_balance"),
        # It differs only above 290 MW, far from any point at which it is evaluated.
        ("opf.py", "m.p_mismatch[bus] == 0", f"m.p_mismatch[bus] == {BEYOND}", "p_balance"),
    ],
)
def test_edited_network_equations_are_refused(file, old, new, named, sources, edited):
    with pytest.raises(InputError, match=f"edited network equations.*{named}"):
        proof_of(triangle(), sources(WIND), models=edited(new, file, replacing=old))


def test_an_outage_and_a_network_that_is_too_large_are_refused(sources, monkeypatch):
    with pytest.raises(InputError, match="intact network"):
        proof_of(triangle(), sources(WIND), outage="branch 1")
    monkeypatch.setattr(proving, "MOST_GAINS", 100)
    with pytest.raises(InputError, match="3 buses and 3 branches, and its limit"):
        proof_of(triangle(), sources(WIND))


def test_each_island_takes_up_its_own_losses(sources):
    more = {"bus": [bus(4, 3), bus(5, 1, 40, 10)], "gen": [gen(4)], "branch": [branch(4, 5)]}
    case = extended(triangle(), **more, gencost=[cost(30)])
    result = aaopf.run(case, uncertainty=sources(WIND, "far,5,wind,0,10"), **QUICK)
    units = result.policy.query("quantity == 'pg'")
    assert result.summary["proof"]["share"] == 1
    assert [units.loss_share[:2].sum(), units.loss_share[2]] == pytest.approx([1, 1])
    assert list(units["per_mw:far"]) == pytest.approx([0, 0, -1], abs=0.02)


def test_each_period_of_a_day_is_proven_within_its_bands_on_workers(cli):
    arguments = small_day(winds=[(30, 40, 60), (0, 10, 30), (-60, 10, 30)])
    units = table("units.csv", "generator,ramp_mw_per_min", [(1, 0.8), (2, 5)])
    arguments |= {"units": units, "workers": 2}
    printed = cli(*command(arguments, "--ramps", "--prove", "--out", "out"))
    result = aaopf.Result.open("out")
    first, second, third = (each["share"] for each in result.summary["proof"]["periods"])
    assert (printed.status, first, second) == (4, 1, 1)
    assert 0.4 < third <= 40 / 70  # the units have 40 MW to spare
    assert result.summary["proof"]["share"] == third == result.periods.proven_share[2]
    assert "in 2 of 3 periods" in " ".join(printed.out.split())
    proven = result.proven.query("quantity == 'pg' and element == 1")
    assert (proven.upper[1:].to_numpy() - proven.lower[:-1].to_numpy()).max() <= 48.01
    assert (proven.upper[:-1].to_numpy() - proven.lower[1:].to_numpy()).max() <= 48.01
