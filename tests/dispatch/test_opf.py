"""The OPF against PYPOWER, on small networks with one feature each, and against hand sums."""

from math import acos, tan

import numpy as np
import pytest
from pypower.api import case9, case39, case118

import aaopf
import networks as n
from networks import branch, bus, by_pypower, changed, cost, extended, gen, merit_order, triangle

BASE = triangle()
FEATURES = {
    "tap": changed(BASE, "branch", 1, n.TAP, 0.95),
    "phase shift": changed(BASE, "branch", 1, n.SHIFT, 3),
    "tap and shift": changed(changed(BASE, "branch", 2, n.SHIFT, -4), "branch", 2, n.TAP, 1.04),
    "shunt conductance": changed(BASE, "bus", 2, n.GS, 12),
    "shunt susceptance": changed(BASE, "bus", 2, n.BS, 35),
    "line charging": changed(BASE, "branch", 1, n.BR_B, 0.4),
    "parallel branches": extended(BASE, branch=[branch(1, 3, 0.03, 0.2)]),
    "reversed parallel shifter": changed(extended(BASE, branch=[branch(3, 1)]), "branch", 3, 9, 5),
    "two units on a bus": extended(BASE, gen=[gen(2, 40)], gencost=[cost(12, 0.05)]),
    "branch out of service": changed(BASE, "branch", 0, n.BR_STATUS, 0),
    "unit out of service": changed(BASE, "gen", 1, n.STATUS, 0),
    "MVA limit": changed(BASE, "branch", 1, n.RATE, 100),
    "voltage limit": changed(BASE, "bus", 2, n.VMAX, 0.97),
    "reactive limit": changed(BASE, "gen", 1, n.QMAX, 5),
    "negative minimum": changed(changed(BASE, "gen", 1, n.PMIN, -40), "gencost", 1, 5, 60),
}


def agree(result, peer):
    assert result.summary["cost"] == pytest.approx(peer["f"], rel=1e-6)
    on = peer["gen"][:, n.STATUS] > 0
    np.testing.assert_allclose(result.generators.pg_mw, peer["gen"][on, 1], atol=0.02)
    np.testing.assert_allclose(result.buses.vm_pu, peer["bus"][:, 7], atol=3e-4)
    np.testing.assert_allclose(result.buses.va_deg, peer["bus"][:, 8], atol=0.01)
    np.testing.assert_allclose(result.buses.price_per_mwh, peer["bus"][:, 13], rtol=1e-3)
    on = peer["branch"][:, n.BR_STATUS] > 0
    flows = result.branches[["p_from_mw", "q_from_mvar", "p_to_mw", "q_to_mvar"]]
    np.testing.assert_allclose(flows, peer["branch"][on, 13:17], atol=0.3)


@pytest.fixture(scope="module")
def plain_cost():
    return by_pypower(BASE)["f"]


@pytest.mark.parametrize("feature", FEATURES)
def test_one_feature(feature, write, plain_cost):
    peer = by_pypower(FEATURES[feature])
    assert abs(peer["f"] - plain_cost) > 0.1, "the feature has no effect"
    agree(aaopf.opf(write("case.m", FEATURES[feature])), peer)


@pytest.mark.parametrize("case", [triangle, case9, n.thirty, case39, case118])
def test_whole_networks(case, write):
    agree(aaopf.opf(write("case.m", case())), by_pypower(case()))


def test_current_limit(write):
    case = FEATURES["MVA limit"]
    peer = by_pypower(case, OPF_FLOW_LIM=2)
    assert peer["f"] < by_pypower(case)["f"] - 1
    agree(aaopf.opf(write("case.m", case), flow_limit="current"), peer)


@pytest.mark.parametrize(
    ("ends", "column", "limit"), [((1, 3), n.ANGMAX, 5), ((3, 1), n.ANGMIN, -5)]
)
def test_angle_limit(ends, column, limit, write):
    case = changed(changed(BASE, "branch", 1, slice(2), ends), "branch", 1, column, limit)
    result = aaopf.opf(write("case.m", case))
    assert result.buses.va_deg[0] - result.buses.va_deg[2] == pytest.approx(5, abs=1e-5)
    agree(result, by_pypower(case))


def test_sources_stand_at_the_middle_of_their_range(write, sources):
    rows = sources("w,3,wind,10,50", "s,3,solar,0,20", "l,2,load,50,70")
    peer = by_pypower(changed(BASE, "bus", 1, [n.PD, n.QD], [60, 20]), {3: 40})
    agree(aaopf.opf(write("case.m", BASE), uncertainty=rows), peer)


def test_a_source_with_a_power_factor_replaces_a_unit(write, sources):
    rows = sources("w,2,wind,40,60,0.9,2", header=f"{n.HEADER},power_factor,generator")
    case = changed(BASE, "bus", 1, [n.PD, n.QD], [30 - 50, 10 - 50 * tan(acos(0.9))])
    peer = by_pypower(changed(case, "gen", 1, n.STATUS, 0))
    agree(aaopf.opf(write("case.m", BASE), uncertainty=rows), peer)


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        ("2 0 0 2 10 0; 2 0 0 2 30 0", 100 * 10 + 20 * 30),
        ("2 0 0 4 1e-4 0 10 7; 2 0 0 2 30 5 0 0", 1e-4 * 100**3 + 1007 + 605),
        ("2 0 0 1 4 0; 2 0 0 2 30 0", 4 + 600),
        ("1 0 0 3 0 0 80 800 100 1800; 2 0 0 2 30 0 0 0 0 0", 800 + 40 * 30),
        ("1 0 0 2 0 100 50 600; 1 0 0 2 0 0 10 300", 1100 + 600),
    ],
)
def test_costs_by_hand(rows, expected, write):
    case = write("case.m", merit_order(), f"mpc.gencost = [{rows}];")
    assert aaopf.opf(case).summary["cost"] == pytest.approx(expected, rel=1e-7)


def test_reactive_costs_share_the_reactive_load(write):
    case = n.network([bus(1, 3, 50, 30)], [gen(1), gen(1)], np.zeros((0, 13)), [cost(10)] * 2)
    result = aaopf.opf(write("case.m", extended(case, gencost=[cost(0, 1), cost(0, 2)])))
    assert list(result.generators.qg_mvar) == pytest.approx([20, 10], abs=1e-4)
    assert result.summary["cost"] == pytest.approx(500 + 400 + 200)


def test_a_dispatchable_load_keeps_its_power_factor(write):
    load = [2, 0, 0, 0, -10, 1, 100, 1, 0, -40] + [0] * 11
    case = extended(changed(merit_order(), "bus", 1, n.PD, 80), gen=[load], gencost=[cost(20)])
    served = aaopf.opf(write("case.m", case)).generators.iloc[2]
    assert (served.pg_mw, served.qg_mvar) == pytest.approx((-20, -5), abs=1e-4)


def test_islands_are_solved_together_and_isolated_buses_left_out(write):
    case = extended(
        merit_order(),
        bus=[bus(7, 2), bus(8, 1, 25, 5), bus(9, 4, 999, 0)],
        gen=[gen(7), gen(9)],
        branch=[branch(7, 8, r=0), branch(8, 9)],
        gencost=[cost(4), cost(1)],
    )
    summary = aaopf.opf(write("case.m", case)).summary
    assert summary["cost"] == pytest.approx(1600 + 25 * 4)
    assert "isolated bus 9 and 999 MW" in " ".join(summary["warnings"])


def test_a_reference_bus_needs_no_generator(write):
    case = changed(changed(BASE, "bus", 0, 1, 2), "bus", 2, 1, 3)
    result = aaopf.opf(write("case.m", case))
    assert result.summary["cost"] == pytest.approx(by_pypower(BASE)["f"], rel=1e-6)
    assert result.buses.va_deg[2] == 0


def test_zero_ratings_and_zero_angle_limits_are_no_limits(write):
    case = changed(BASE, "branch", slice(None), [n.RATE, n.ANGMIN, n.ANGMAX], 0)
    agree(aaopf.opf(write("case.m", case)), by_pypower(BASE))


def test_minimising_losses_needs_no_costs(write):
    case = {name: part for name, part in BASE.items() if name != "gencost"}
    peer = by_pypower({**BASE, "gencost": np.array([cost(1)] * 2, float)})
    result = aaopf.opf(write("case.m", case), minimise_losses=True)
    assert result.summary["loss_mw"] == pytest.approx(peer["f"] - 210, abs=1e-4)


def test_the_bundled_pegase_network_has_its_published_cost(sources):
    result = aaopf.opf("pegase1354", uncertainty=sources("none,3,wind,0,0"))
    assert result.summary["cost"] == pytest.approx(1258844.0, rel=1e-6)  # MATPOWER's, and PGLib's


def test_an_angle_beyond_a_shifter_is_told_which_limit_it_breaks(cli, write):
    case = changed(n.triangle(), "branch", [0, 1], [[n.TAP], [n.SHIFT]], [[1], [150]])
    case = changed(case, "branch", 0, [n.ANGMIN, n.ANGMAX], [-60, 60])
    status, _, err = cli("opf", write("case.m", case))
    assert (
        status == 3
        and "branch 1 upper angle limit of 60 degrees" in err
        and "lower angle" not in err
    )


@pytest.mark.parametrize("command", [["opf"], ["run", "--load-deviation", 1, "--workers", 1]])
def test_a_low_voltage_solution_comes_with_a_warning(command, cli, write):
    """With x = 0.2 and 1.2 p.u. of load at unity power factor, V^4 - V^2 + 0.24^2 = 0."""
    case = changed(changed(n.merit_order(), "branch", 0, n.BR_X, 0.2), "gen", 1, n.STATUS, 0)
    case = changed(
        case, "bus", [[0], [1]], [n.VMIN, n.VMAX, 7, 8], [[1, 1, 1, 0], [0, 0.5, 0.25, -76]]
    )
    status, _, err = cli(*command, write("case.m", changed(case, "gen", 0, [n.PMAX, n.QMAX], 900)))
    assert status == 0 and "the voltage at bus 2 is only 0.248 p.u." in err


def test_a_start_at_the_low_voltage_solution_does_not_end_there():
    case = changed(changed(n.merit_order(), "branch", 0, n.BR_X, 0.2), "gen", 1, n.STATUS, 0)
    case = changed(
        case, "bus", [[0], [1]], [n.VMIN, n.VMAX, 7, 8], [[1, 1, 1, 0], [0, 1.1, 0.25, -76]]
    )
    result = aaopf.opf(changed(case, "gen", 0, [n.PMAX, n.QMAX], 900))
    assert (
        result.buses.vm_pu[1] == pytest.approx(0.9688, abs=1e-4) and not result.summary["warnings"]
    )
