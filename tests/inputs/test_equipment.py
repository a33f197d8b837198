"""What a case's names, spare units, DC lines and extra fields become in a study."""

from copy import deepcopy
from math import inf
from pathlib import Path

import numpy as np
import pytest
from pypower.api import case9
from scipy.io import loadmat, savemat

import aaopf
import networks as n
from networks import by_pypower, changed, extended, triangle
from reading import study, with_spare

SAMPLES = Path(__file__).parents[1] / "inputs_samples"
NAMES = "mpc.bus_name = {'Abel'; 'Bach  '; 'Cole'}; mpc.gen_name = {'A1' 'CT'; 'B1' 'ST'};"
RAMP_10 = 17


def test_names_come_from_the_first_column_and_appear_in_messages(write):
    read = study(write("case.m", triangle(), NAMES))
    assert read.buses.bus_name == ["Abel", "Bach", "Cole"]
    assert read.generators.gen_name == ["A1", "B1"]
    with pytest.raises(aaopf.InputError, match=r"line 11: generator 2 \(B1\): the minimum"):
        study(write("case.m", changed(triangle(), "gen", 1, n.PMIN, 400), NAMES))


def test_a_unit_out_of_service_is_a_spare_with_its_costs_and_ramp():
    case = changed(with_spare(), "gen", 2, RAMP_10, 25)
    units = study(case).generators
    assert (units.in_service, units.ramp_mw_per_min) == ([1, 1, 0], [inf, inf, 2.5])
    assert (units.startup_cost[2], units.shutdown_cost[2]) == (500, 40)
    assert study(case).cost_terms.by_key("cost_coefficient")[3, "P", 1] == 7000
    assert aaopf.check(case)["generators"] == 2


@pytest.mark.parametrize(
    "case",
    [with_spare(p_min=400), with_spare(p_max=np.nan), with_spare([0] * 7), with_spare([1] * 7)],
)
def test_a_spare_with_unsound_data_is_left_out(case):
    assert study(case).generators.keys == [1, 2]


def test_pieces_on_one_line_are_merged():
    case = triangle()
    case["gencost"] = np.array(
        [[1, 0, 0, 4, 0, 5, 10, 105, 20, 205, 30, 305], [1, 0, 0, 4, 0, 0, 1, 2, 2, 4, 3, 9]]
    )
    read = study(case)
    assert read.cost_terms.by_key("cost_coefficient") == {(1, "P", 0): 5, (1, "P", 1): 1000}
    pieces = read.cost_segments
    assert (pieces.segment_slope, pieces.segment_intercept) == ([200, 500], [0, -6])


def test_a_dc_line_feeds_an_island_and_its_negative_limit_holds_at_the_to_end():
    line = [3, 4, 1, 0, 0, 0, 0, 1, 1, -47, 60, -5, 6, -7, 8, 2, 0.1]
    case = extended(triangle(), bus=n.bus(4, 3, 20))
    case |= {"dcline": [[1, 2, 0, *line[3:]], line], "dclinecost": [[0] * 6, [2, 0, 0, 2, 3, 0]]}
    read = study(case)
    lines = read.dc_lines
    assert (lines.keys, read.reference_buses, read.warnings) == ([2], [1, 4], ())
    # Sending -50 MW delivers -50 - (2 - 5) = -47 MW.
    assert (*lines.dc_p_min, *lines.dc_p_max) == pytest.approx((-0.5, 0.6))
    assert (*lines.dc_q_from_max, *lines.dc_q_to_min, *lines.dc_loss_fixed) == (0.06, -0.07, 0.02)
    assert read.cost_terms.by_key("cost_coefficient")[2, "DC", 1] == 300


def test_a_fixed_injection_keeps_its_q_as_a_source_and_has_no_price():
    case = triangle() | {"gen_dispatchable": [1, 0], "genfuel": ["coal", "solar"]}
    case["gen"][1, [1, n.PMIN, n.PMAX, 2, n.QMIN, n.QMAX]] = 40, 40, 40, -6, -6, -6
    read = study(case, renewables=10, minimise_losses=True)
    assert (read.sources.source_q_min_mvar, read.sources.source_q_max_mvar) == ([-6], [-6])
    assert read.cost_terms.keys == [(1, "P", 1)]


def test_a_unit_that_absorbs_with_free_q_is_not_a_dispatchable_load():
    pump = n.gen(3, p_max=0, p_min=-20)
    case = extended(triangle(), gen=pump, gencost=n.cost(60))
    result = aaopf.opf(case)
    assert "generator 3 has PMIN < 0 = PMAX" in result.summary["warnings"][0]
    peer = by_pypower(changed(case, "gen", 2, n.PMAX, -1e-7))
    assert result.summary["cost"] == pytest.approx(peer["f"], rel=1e-5)


@pytest.mark.parametrize("stated", [{}, {"version": "1"}])
def test_a_solved_case_of_version_1_has_flows_where_angle_limits_would_be(stated):
    case = {name: part for name, part in triangle().items() if name != "version"} | stated
    case["gen"] = np.hstack([case["gen"][:, :10], np.full((2, 4), 3.0)])
    case["branch"] = np.hstack([case["branch"][:, :11], np.tile([40, 9, -39, -8, 0, 0], (3, 1))])
    read = study(case)
    assert (read.branches.angle_min_deg, read.warnings) == ([-inf] * 3, ())


def test_iron_losses_in_a_mat_file_count():
    cost = aaopf.opf(SAMPLES / "iron_losses.mat").summary["cost"]
    assert cost == pytest.approx(478.919, rel=1e-5)  # pandapower's runopp, before the export


def test_shunts_at_a_branchs_ends_go_to_its_buses():
    extra = {"branch_g": [0, 0.02, 0], "branch_b_asym": [0, 0.06, 0]}
    buses = study(changed(triangle(), "branch", 1, n.TAP, 0.5) | extra).buses
    assert (buses.g_shunt, buses.b_shunt) == ([0.04, 0, 0.01], [0, 0, 0.03])


def test_equipment_that_would_be_left_out_needs_consent():
    savemat("case.mat", {"mpc": triangle() | {"branch_x_asym": np.array([0, 0.1, 0])}})
    with pytest.raises(aaopf.InputError, match=r"(?s)branch_x_asym.*--accept-omissions"):
        study("case.mat")
    assert "left out: a reactance" in study("case.mat", accept_omissions=True).warnings[0]


def test_a_dict_has_pypowers_cost_and_is_not_changed():
    case = case9()
    before = deepcopy(case)
    assert aaopf.opf(case).summary["cost"] == pytest.approx(by_pypower(before)["f"])
    assert all(np.array_equal(case[name], before[name]) for name in before)


def test_a_dict_may_hold_lists_or_come_from_scipy():
    case = triangle() | {"gen_name": np.array([["A"], ["B"]], object)}
    savemat("case.mat", {"mpc": case})
    as_lists = {name: np.asarray(part).tolist() for name, part in case.items()}
    for given in (as_lists, loadmat("case.mat"), loadmat("case.mat", simplify_cells=True)):
        assert study(given).blocks() == study("case.mat").blocks()


@pytest.mark.parametrize(
    ("case", "cause"),
    [
        ({"bus": []}, "it has no baseMVA, gen, branch"),
        (triangle() | {"bus": [[1, 3], [2]]}, "`bus` is not a matrix"),
        (triangle() | {"branch_g": [1]}, "one real number for each row"),
        (triangle() | {"dcline": [[1, 9, 1, *[0] * 14]]}, "dcline row 1: T_BUS is 9"),
        (7, "not int"),
    ],
)
def test_a_wrong_case_in_memory(case, cause):
    with pytest.raises(aaopf.InputError, match=cause):
        study(case)
