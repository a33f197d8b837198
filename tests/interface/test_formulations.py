"""Each formulation against PYPOWER or a hand calculation, and edits of stages 2 to 4."""

import numpy as np
import pytest
from pypower.api import ppoption, rundcopf

import aaopf
from networks import (
    BR_X,
    GS,
    HEADER,
    PMIN,
    RATE,
    SHIFT,
    TAP,
    by_pypower,
    changed,
    merit_order,
    triangle,
)

WIND = f"{HEADER}\nwind,2,wind,30,50\n"


def with_equipment():
    case = changed(changed(triangle(), "branch", 1, TAP, 0.97), "branch", 1, SHIFT, -2)
    return changed(changed(case, "bus", 2, GS, 4), "branch", 1, RATE, 100)


@pytest.mark.parametrize("formulation", ["rectangular", "polar"])
def test_the_ac_formulations_give_the_peers_optimum(formulation):
    result, peer = (
        aaopf.opf(with_equipment(), formulation=formulation),
        by_pypower(with_equipment()),
    )
    assert result.summary["cost"] == pytest.approx(peer["f"], rel=1e-6)
    np.testing.assert_allclose(result.buses.price_per_mwh, peer["bus"][:, 13], atol=1e-2)
    np.testing.assert_allclose(result.buses.va_deg, peer["bus"][:, 8], atol=1e-2)


def test_dc_gives_the_peers_optimum_and_no_voltage(cli, write):
    peer = rundcopf(with_equipment(), ppoption(VERBOSE=0, OUT_ALL=0))
    status, out, _ = cli("opf", write("a.m", with_equipment()), "--formulation", "dc", "--out", "o")
    result = aaopf.Result.open("o")
    assert status == 0 and "nan" not in out and "Voltage" not in out
    assert result.summary["cost"] == pytest.approx(peer["f"], rel=1e-6)
    np.testing.assert_allclose(result.branches.p_from_mw, peer["branch"][:, 13], atol=1e-3)


def test_soc_is_a_lower_bound_and_says_so():
    found = aaopf.opf(with_equipment(), formulation="soc").summary
    assert 0.9 < found["cost"] / by_pypower(with_equipment())["f"] <= 1 + 1e-6
    assert "no operating point" in found["warnings"][0]


def test_polar_has_the_same_verified_intervals(write):
    options = {"uncertainty": write("wind.csv", WIND), "workers": 1}
    usual, polar = (
        aaopf.run(with_equipment(), formulation=name, **options).intervals
        for name in ("rectangular", "polar")
    )
    ends = ["centre", "reached_lower", "reached_upper"]
    np.testing.assert_allclose(polar[ends], usual[ends], atol=0.02)


def test_an_unknown_formulation_is_refused_with_the_choices():
    with pytest.raises(aaopf.InputError, match=r"'acp'\. There are: dc, polar, rectangular, soc"):
        aaopf.opf(triangle(), formulation="acp")


def test_a_stage_file_keeps_its_formulation(write):
    cost = aaopf.opf(triangle(), formulation="dc", out="o").summary["cost"]
    solved = aaopf.solve(aaopf.bundle.MODELS / "opf.py", "o/stages/opf.dat")
    assert solved.summary["objective"] == pytest.approx(cost)


@pytest.fixture
def paper(write):
    """The wind is 40 MW ± 10 of a load of 120, so the cheap unit gives 80 ± 10."""
    options = {"uncertainty": write("wind.csv", WIND), "workers": 1, "method": "paper"}
    return lambda **more: aaopf.run(merit_order(), **options | more)


def test_the_affine_forms_are_in_the_units_of_the_intervals(paper):
    forms = paper().affine.set_index(["quantity", "element"])
    assert list(forms) == ["centre", "error", "noise:wind"]
    assert list(forms.loc["pg", 1]) == pytest.approx([80, 0, -10], abs=0.02)
    assert list(forms.loc["cost", "system"]) == pytest.approx([800, 0, -100], abs=0.2)
    assert 0.92 <= forms.centre["vm", 2] <= 1.08


def test_the_run_says_how_far_the_symbols_were_contracted_and_by_what(cli, write):
    case = write("a.m", changed(merit_order(), "gen", 0, PMIN, 76))
    _, out, _ = cli("run", case, "--uncertainty", write("w.csv", WIND), "--method", "paper")
    found = aaopf.Result.open("results/a").summary["contraction"]
    assert found["share"] == pytest.approx(0.4, abs=0.01)
    assert found["stopped_by"] == ["generator 1 minimum P"]
    assert "of a symbol's range" in out and "minimum P" in " ".join(out.split())


@pytest.mark.parametrize(
    ("edit", "up", "down"),
    [
        ("def magnified(m, symbol):\n    return 1.5", 15, 15),
        (
            "model.del_component('interval_end')\n"
            "model.interval_end = Expression(model.RESULTS, [-1, 1], rule=lambda m, q, k, sign:"
            " m.measure(m, m.form[q, k])[0] + sign * m.radius[q, k] * (2 if sign < 0 else 1))",
            20,
            10,
        ),
    ],
)
def test_an_edit_of_the_affine_stage_decides_the_papers_reserve(edit, up, down, paper, edited):
    found = paper(models=edited(edit, "affine.py")).summary
    assert [found["reserve_up_mw"], found["reserve_down_mw"]] == pytest.approx([up, down], abs=0.1)


def test_a_new_member_of_the_results_is_reported(paper, edited):
    edited('("cost", "system"), ("p_source", 1)]', "affine.py", '("cost", "system")]')
    row = paper(models="models").intervals.iloc[-1]
    assert (row.quantity, row.element) == ("p_source", 1)
    assert [row.lower, row.centre, row.upper] == pytest.approx([0.3, 0.4, 0.5])


def test_a_tracked_marginal_spans_the_rent_of_a_cap(paper, edited):
    """Above 85 MW the cap shifts output from a unit at 10 $/MWh to one at 30."""
    models = edited("model.cap = Constraint(rule=lambda m: -2 * m.base_mva * m.pg[1] >= -170)")
    row = paper(models=models, track=["cap"], method="verified").intervals.query(
        "quantity == 'cap'"
    )
    ends = row[["reached_lower", "centre", "reached_upper"]].iloc[0]
    assert sorted(abs(ends)) == pytest.approx([0, 0, 10], abs=0.01)


@pytest.mark.parametrize("buses", ["1, 2", "2,"])
def test_a_balance_of_ones_own_is_priced_once(buses, edited):
    models = edited(
        "from pyomo.environ import BuildAction\n"
        f"model.gone = BuildAction([{buses}], rule=lambda m, k: m.p_balance[k].deactivate())\n"
        f"model.own = Constraint([{buses}], rule=lambda m, k:"
        " 3 * (m.p_injection[k] + m.p_load[k]) <= 3 * m.pg[k])"
    )
    assert list(aaopf.opf(merit_order(), models=models).buses.price_per_mwh) == pytest.approx(
        [30] * 2
    )


def test_a_voltage_limit_past_reading_is_left_out_with_a_warning(edited):
    models = edited(
        "model.del_component('voltage_limits')\n"
        "model.own = Constraint(model.BUSES, rule=lambda m, k: (0.9, m.v_squared[k] ** 0.5, 1.02))"
    )
    result = aaopf.opf(triangle(), models=models)
    assert result.buses.vm_pu.max() == pytest.approx(1.02) and result.buses.v_max_pu.isna().all()
    assert "no plain limit on the voltage of bus 1 and others" in result.summary["warnings"][0]


def test_flows_that_no_balance_uses_are_left_out(cli, edited, write):
    models = edited(
        "for gone in 'p_balance q_balance flow_limits voltage_limits reference_angle'.split():\n"
        "    model.del_component(gone)\n"
        "model.copper = Constraint(rule=lambda m: sum(m.pg.values()) == sum(m.p_load.values()))"
    )
    status, out, err = cli("opf", write("a.m", merit_order()), "--models", models)
    assert status == 0 and "1600.0000" in out and "nan" not in out
    assert "flow" in err and "left out" in err


OWN_NETWORK = """
for gone in "p_balance q_balance flow_limits voltage_limits reference_angle".split():
    model.del_component(gone)
model.carried = Var(model.BRANCHES, bounds=lambda m, k: (-1.2 * {on}, 1.2 * {on}), initialize=0)


@model.Constraint(model.BUSES)
def balance(m, bus):
    sent = sum(m.carried[k] * (1 if end == "from" else -1) for k, end in m.ENDS_AT[bus])
    return sum(m.pg[gen] for gen in m.GENERATORS_AT[bus]) - {load} == sent
"""


def test_outages_of_a_network_that_ignores_them_are_refused(edited):
    models = edited(OWN_NETWORK.format(on=1, load="m.p_load[bus]"))
    with pytest.raises(aaopf.InputError, match="no balance uses p_flow or branch_on"):
        aaopf.opf(triangle(), models=models, outages="branches", workers=1)


def test_a_network_of_ones_own_may_follow_the_outages(edited):
    """Bus 3 needs 180 MW, and one line brings 120."""
    load = "m.p_load[bus] + (m.p_shed[bus] if bus in m.p_shed else 0)"
    models = edited(OWN_NETWORK.format(on="m.status(m.branch_on, k)", load=load))
    found = aaopf.opf(triangle(), models=models, outages="branches", workers=1).outages
    assert sorted(found.most_shed_mw) == pytest.approx([0, 60, 60], abs=0.01)


def test_a_balance_with_no_place_for_extra_demand_has_no_prices_and_says_so(edited):
    result = aaopf.opf(triangle(), models=edited(OWN_NETWORK.format(on=1, load="m.p_demand[bus]")))
    assert result.buses.price_per_mwh.isna().all()
    assert "so prices are left out" in "".join(result.summary["warnings"])


def test_deactivating_what_is_not_built_is_refused_with_the_remedy(edited):
    models = edited("model.flow_limits.deactivate()")
    with pytest.raises(aaopf.InputError, match=r'line \d+: .*del_component\("flow_limits"\)'):
        aaopf.opf(changed(triangle(), "branch", 0, BR_X, 0.1), models=models)
