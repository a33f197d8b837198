"""pandapower networks, held to `runpp` and to values found with the fault written another way."""

import copy
import json
from dataclasses import replace

import numpy as np
import pandapower as pp
import pandapower.networks
import pytest
from pandapower.toolbox import nets_equal

import aaopf
from aaopf.inputs.formats.matpower import study_from
from aaopf.inputs.formats.pandapower import read_net
from aaopf.inputs.formats.start_angles import with_shifted_start
from days import small_day
from reading import periods, study

CABLE = {"length_km": 3, "r_ohm_per_km": 0.16, "x_ohm_per_km": 0.12, "c_nf_per_km": 250}
CABLE |= {"max_i_ka": 0.36}
VOLTAGES = {"min_vm_pu": 0.9, "max_vm_pu": 1.1}


def box(p_min, p_max, q_min=0, q_max=0):
    limits = {"min_p_mw": p_min, "max_p_mw": p_max, "min_q_mvar": q_min, "max_q_mvar": q_max}
    return {**limits, "controllable": True}


@pytest.fixture(scope="module")
def ring():
    net = pp.create_empty_network()
    pp.create_buses(net, 4, [110, 20, 20, 20], **VOLTAGES)
    pp.create_ext_grid(net, 0, 1.02, **box(-50, 50, -50, 50) | {"controllable": False})
    pp.create_transformer_from_parameters(
        net, 0, 1, 25, 110, 20, 0.3, 12, 0, 0, max_loading_percent=100
    )
    for ends in ((1, 2), (2, 3), (1, 3)):
        pp.create_line_from_parameters(net, *ends, **CABLE, max_loading_percent=100)
    pp.create_loads(net, [2, 3], [6, 4], [1.5, 1])
    pp.create_gen(net, 3, 1, **box(0, 5, -2, 2))
    pp.create_poly_cost(net, 0, "ext_grid", 50)
    pp.create_poly_cost(net, 0, "gen", 30, cp2_eur_per_mw2=3)
    return net


@pytest.fixture
def net(ring):
    """A ring of three 20 kV buses with two loads and a generator, fed from 110 kV."""
    return copy.deepcopy(ring)


@pytest.fixture
def town(sources):
    return sources("town,2,load,5,7", header="name,bus,kind,p_min_mw,p_max_mw")


def saved(net):
    pp.to_json(net, "net.json")
    return "net.json"


def outputs(result):
    """Each unit's P and Q, by table and index."""
    rows = result.generators.itertuples()
    return {row.name.split(":")[0]: complex(row.pg_mw, row.qg_mvar) for row in rows}


def solved_as_by_runpp(net, tolerance_pu=1e-6, **options):
    """Solve, hand the dispatch to `runpp`, and compare every voltage and the slack's power."""
    result, peer = aaopf.opf(net, **options), copy.deepcopy(net)
    buses, units = result.buses.set_index("bus"), outputs(result)
    for table in ("ext_grid", "gen"):
        peer[table]["vm_pu"] = buses.vm_pu.reindex(peer[table].bus).fillna(1).to_numpy()
    for table, sign in (("gen", 1), ("sgen", 1), ("load", -1), ("storage", -1)):
        for index, row in peer[table].iterrows():
            if str(row.get("controllable")) == "True" and f"{table} {index}" in units:
                power = sign * units[f"{table} {index}"]
                peer[table].loc[index, ["p_mw", "q_mvar", "scaling"]] = power.real, power.imag, 1
    pp.runpp(peer, numba=False, max_iteration=30)
    theirs = peer.res_bus.dropna()
    ours = buses.loc[theirs.index]
    gap = ours.vm_pu * np.exp(1j * np.radians(ours.va_deg - theirs.va_degree)) - theirs.vm_pu
    assert abs(gap).max() < tolerance_pu
    assert units["ext_grid 0"].real == pytest.approx(peer.res_ext_grid.p_mw[0], abs=1e-4)
    return result


def warnings_of(net):
    return "\n".join(study_from(read_net(net)).warnings)


def test_a_load_row_leaves_the_sgen_at_its_bus(net, town):
    pp.create_sgen(net, 2, 3, type="WP")
    cost = aaopf.run(saved(net), uncertainty=town, workers=1).summary["cost"]
    assert cost == pytest.approx(317.244, rel=1e-4)


def test_a_load_deviation_varies_the_load_and_not_the_net_load(net):
    pp.create_sgen(net, 2, 3, type="WP")
    reserve = aaopf.run(net, load_deviation=10, workers=1).summary["reserve_up_mw"]
    assert reserve == pytest.approx(1.0062, abs=0.002)


def test_renewables_are_found_among_sgens_and_keep_their_q(net):
    pp.create_sgen(net, 2, 4, 1, scaling=0.75, type="WP")
    pp.create_sgen(net, 3, 1, name="PV_roof")
    pp.create_sgen(net, 3, 1, name="Windsor CHP")
    summary = aaopf.run(net, renewables=20, workers=1).summary
    assert summary["cost"] == pytest.approx(solved_as_by_runpp(net).summary["cost"], rel=1e-6)
    assert summary["reserve_up_mw"] == pytest.approx(0.2 * (3 + 1), rel=0.01)


@pytest.mark.parametrize("ends", [(2, 4), (4, 2)])
def test_a_fused_bus_keeps_its_number_and_its_load(net, sources, ends):
    pp.create_switch(net, 2, pp.create_bus(net, 20, **VOLTAGES), "b")
    net.load.loc[0, "bus"] = ends[0]
    pp.create_load(net, ends[1], 1, 0.2)
    town = sources(f"town,{ends[0]},load,5,7", header="name,bus,kind,p_min_mw,p_max_mw")
    cost = aaopf.run(net, uncertainty=town, workers=1).summary["cost"]
    assert cost == pytest.approx(519.201, rel=1e-4)


def test_a_loop_of_switches_with_two_set_points_is_one_bus(net):
    for bus in pp.create_buses(net, 2, 20, **VOLTAGES):
        pp.create_switch(net, 3, bus, "b")
        pp.create_gen(net, bus, 1, **box(0, 5, -1, 3 * bus - 11) | {"controllable": False})
    pp.create_switch(net, 4, 5, "b")
    net.gen.loc[0, ["in_service"]] = False
    units = outputs(solved_as_by_runpp(net, 1e-5))
    assert (units["gen 1"].real, units["gen 2"].real) == pytest.approx((1, 1))


def test_the_cost_of_a_unit_out_of_service_lands_on_no_other(net):
    pp.create_gen(net, 3, 1, **box(0, 5, -2, 2))
    net.gen.loc[0, ["bus", "in_service"]] = 2, False
    net.poly_cost.loc[1, ["cp1_eur_per_mw", "cp2_eur_per_mw2"]] = 80, 0
    pp.create_poly_cost(net, 1, "gen", 60)
    pp.create_sgen(net, 2, 3, type="WP", **box(0, 3))
    assert aaopf.opf(net).summary["cost"] == pytest.approx(351.791, rel=1e-4)
    units = study_from(read_net(net)).generators
    assert units.gen_name == ["ext_grid 0", "gen 1", "sgen 0", "gen 0"]
    assert units.in_service == [1, 1, 1, 0]


def test_a_flexible_load_keeps_the_sign_of_its_quadratic_cost(net):
    pp.create_poly_cost(net, pp.create_load(net, 2, 2, **box(0, 4)), "load", -70, cp2_eur_per_mw2=5)
    assert aaopf.opf(net).summary["cost"] == pytest.approx(449.861, rel=1e-4)


def test_costs_of_every_kind_add_up_as_by_hand(net):
    net.poly_cost.loc[1, ["cp0_eur", "cq2_eur_per_mvar2"]] = 100, 2
    load = pp.create_load(net, 2, 2, **box(0, 4, 0, 1))
    pp.create_pwl_cost(net, load, "load", [[0, 1.5, -90], [1.5, 4, -20]])
    storage = pp.create_storage(net, 3, 0, 10, **box(-1, 1))
    pp.create_poly_cost(net, storage, "storage", -40, cp0_eur=7)
    result = solved_as_by_runpp(net)
    units = outputs(result)
    grid, gen = units["ext_grid 0"], units["gen 0"]
    assert units["load 2"] == pytest.approx(-1.5, abs=1e-3)  # its Q is not tied to its P
    assert units["storage 0"] == pytest.approx(1, abs=1e-4)
    by_hand = 50 * grid.real + 100 + 30 * gen.real + 3 * gen.real**2 + 2 * gen.imag**2
    assert result.summary["cost"] == pytest.approx(by_hand - 90 * 1.5 + 7 + 40, rel=1e-5)


def test_every_kind_of_equipment_agrees_with_runpp(net):
    mv, lv, spur, off = pp.create_buses(net, 4, [20, 10, 20, 20], **VOLTAGES)
    pp.create_transformer3w(net, 0, mv, lv, "63/25/38 MVA 110/20/10 kV", tap_pos=2, name="Works")
    net.trafo3w["shift_lv_degree"] = 150.0
    net.trafo[["pfe_kw", "i0_percent", "leakage_reactance_ratio_hv"]] = 30, 0.5, 0.2
    pp.create_impedance(net, mv, 2, 0.05, 0.2, 30, gf_pu=0.001, bt_pu=0.01)
    pp.create_switch(net, 3, spur, "b", z_ohm=0.5)
    pp.create_switch(net, 3, 1, "l", closed=False)
    pp.create_line_from_parameters(net, 2, off, **CABLE, g_us_per_km=5)
    pp.create_line_from_parameters(net, 1, spur, **CABLE, in_service=False)
    net.bus.loc[off, "in_service"] = False
    pp.create_motor(net, lv, 2, 0.85, efficiency_percent=90, loading_percent=80)
    pp.create_storage(net, spur, 0.5, 10, q_mvar=0.1, scaling=0.5)
    pp.create_ward(net, 2, 0.3, 0.1, 0.2, -0.1)
    pp.create_xward(net, mv, 0.3, 0.1, 0.2, 0.1, 1, 20, 1.03)
    pp.create_shunt(net, spur, -0.5, 0.01, vn_kv=21, step=2, max_step=3)
    pp.create_asymmetric_load(net, lv, 0.1, 0.2, 0.3, 0.1)
    pp.create_asymmetric_sgen(net, spur, 0.1, 0.2)
    before = copy.deepcopy(net)
    names = list(solved_as_by_runpp(net).branches.name)
    assert names[4:8] == ["trafo 0", *(f"trafo3w 0 {side}: Works" for side in ("hv", "mv", "lv"))]
    assert nets_equal(net, before) and net.keys() == before.keys()


@pytest.mark.parametrize(
    "add",
    [
        lambda net: pp.create_svc(net, 2, 20, -60, 1.01, 140),
        lambda net: pp.create_svc(net, 2, 20, -60, 1.01, 135, controllable=False),
        lambda net: pp.create_ssc(net, 2, 0.2, 5, 1.01),
        lambda net: pp.create_tcsc(net, 1, 2, 1, -10, 0, 140, controllable=False),
    ],
)
def test_facts_devices_agree_with_runpp(net, add):
    net.gen["in_service"] = False
    add(net)
    solved_as_by_runpp(net)


@pytest.mark.parametrize(("ends", "p_mw"), [((1, 2), 1), ((2, 1), -1)])
def test_a_dc_line_has_the_losses_of_runpp(net, ends, p_mw):
    q_limits = {f"{m}_q_{end}_mvar": 0 for m in ("min", "max") for end in ("from", "to")}
    pp.create_dcline(net, *ends, p_mw, 2, 0.1, 1, 1, max_p_mw=3, **q_limits)
    pp.create_poly_cost(net, 0, "dcline", -10)
    cost = aaopf.opf(net).summary["cost"]
    net.dcline["in_service"] = False
    pp.create_load(net, 1, 3)
    pp.create_sgen(net, 2, 3 * 0.98 - 0.1)
    assert cost == pytest.approx(solved_as_by_runpp(net).summary["cost"] - 10 * 3, rel=1e-6)


@pytest.mark.parametrize("ends", [(1, 3), (3, 1)])
def test_a_dc_line_with_no_set_point_sends_as_in_runopp(net, ends):
    """The line can relieve the cables only by sending from bus 1."""
    q_limits = {f"{m}_q_{end}_mvar": 0 for m in ("min", "max") for end in ("from", "to")}
    pp.create_dcline(net, *ends, 0, 0, 0, 1, 1, max_p_mw=3, **q_limits)
    result = aaopf.opf(net)
    pp.runopp(net, numba=False)
    assert result.summary["cost"] == pytest.approx(net.res_cost, abs=0.02)
    assert "p_mw of zero" in result.summary["warnings"][0]


def test_a_shunt_steps_over_its_own_range(net):
    """What is fixed at a bus stays: a ward, and a transformer's magnetising."""
    net.trafo["i0_percent"] = 1.0
    pp.create_shunt(net, 1, -0.5, step=1, max_step=4, vn_kv=10)
    pp.create_ward(net, 1, 0, 0, 0, 0.3)
    pp.create_shunt(net, 2, 0.4)
    buses = study(net).buses
    for step, ends in ((0, buses.b_shunt_min), (4, buses.b_shunt_max)):
        net.shunt.loc[0, "step"] = step
        assert ends[1:3] == [pytest.approx(study(net).buses.b_shunt[1]), None]
    assert buses.b_shunt_max[1] - buses.b_shunt_min[1] == pytest.approx(8)


def test_controllable_storage_keeps_to_its_energy_in_a_day(net, write):
    pp.create_storage(net, 2, 0, 8, soc_percent=25, min_e_mwh=1, name="Cell", **box(-3, 2, -1, 0.5))
    day = small_day() | {"case": net}
    snapshot, first = study(net), periods(**day)[0]
    assert (snapshot.generators.in_service, len(snapshot.storage)) == ([1, 1, 1], 0)
    assert (first.generators.in_service, first.storage.keys) == ([1, 1, 0], [1])
    values = [getattr(first.storage, name)[0] for name in first.storage.names()[:12]]
    assert values == [2, 3, 2, 8, 1, 2, 2, 100, -0.5, 1, 0, "storage 0: Cell"]

    header = "name,bus,power_mw,energy_mwh,initial_mwh,efficiency_pct"
    own = periods(**day, storage=write("s.csv", f"{header}\ncell,2,3,8,2,90"))[0]
    assert (own.generators.in_service, own.storage.storage_efficiency_pct) == ([1, 1, 0], [90])
    assert study(net, storage="s.csv").generators.in_service == [1, 1, 0]
    aaopf.convert(net, out="net.dat")
    assert "never runs out" in periods(**day | {"case": "net.dat"})[0].warnings[0]


def test_an_outage_may_name_a_line_that_is_out_of_service(net):
    net.line.loc[0, "in_service"] = False
    assert study(net, outage="line 1").outage == "branch 1"
    assert "already out of service" in study(net, outage="line 0").warnings[-1]


@pytest.mark.parametrize(
    "name", ["panda_four_load_branch", "simple_mv_open_ring_net", "create_cigre_network_lv"]
)
def test_a_network_of_pandapower_agrees_with_runpp(name):
    solved_as_by_runpp(getattr(pandapower.networks, name)(), 1e-4, minimise_losses=True)


def test_a_transmission_grid_has_the_cost_of_runopp_with_its_buses_split():
    net = pandapower.networks.case30()
    pp.runopp(net, numba=False)
    assert aaopf.opf(net).summary["cost"] == pytest.approx(net.res_cost, rel=1e-4)
    halves = pp.create_buses(net, 30, net.bus.vn_kv, min_vm_pu=0.95, max_vm_pu=1.1)
    pp.create_switches(net, range(30), halves, "b")
    net.line["to_bus"] += 30
    net.sn_mva = 1
    assert aaopf.opf(net).summary["cost"] == pytest.approx(net.res_cost, rel=1e-4)


def test_start_angles_follow_a_shift_unless_a_line_bypasses_it(net):
    net.ext_grid["va_degree"], net.trafo["shift_degree"] = 10.0, 150.0
    pp.create_transformer_from_parameters(net, 2, 3, 25, 20, 20, 0.3, 12, 0, 0, shift_degree=5)
    study = study_from(read_net(net))
    assert study.buses.va_start_deg == [10, -140, -140, -140]
    given = replace(study, buses=replace(study.buses, va_start_deg=[0, 1, 2, 3]))
    assert with_shifted_start(given) == given


def test_what_differs_from_the_tables_is_warned_of(net):
    assert warnings_of(net) == ""
    pp.create_switch(net, 2, pp.create_bus(net, 20), "b", closed=False)
    pp.create_load(net, 4, 1.5)
    pp.create_poly_cost(net, pp.create_sgen(net, 2, 1), "sgen", 5)
    pp.create_ext_grid(net, 3)
    net.load.loc[1, "const_z_p_percent"] = 40
    net.line.loc[2, "max_loading_percent"] = np.nan
    warnings = warnings_of(net)
    assert "1.5 MW of load is not connected" in warnings and "load 2. Look for an open" in warnings
    assert "voltage-dependent load is taken as constant power, at load 1" in warnings
    assert "unlimited in line 2" in warnings and "the cost of sgen 0" in warnings
    assert "The angle of ext_grid 1 is left free" in warnings
    assert study_from(read_net(net)).branches.rating[2] == np.inf


def test_equipment_that_is_not_modelled_must_be_accepted(net):
    pp.create_tcsc(net, 1, 2, 1, -10, 5, 140)
    pp.create_impedance(net, 1, 3, 0.05, 0.2, 30, xtf_pu=0.3)
    with pytest.raises(aaopf.InputError, match=r"(?s)impedance 0.*tcsc 0.*--accept-omissions"):
        aaopf.opf(net)
    assert "tcsc 0" in str(aaopf.opf(net, accept_omissions=True).summary["warnings"])


def test_missing_columns_are_named(net):
    net.gen = net.gen.drop(columns=["min_p_mw", "max_q_mvar"])
    with pytest.raises(aaopf.InputError, match="`gen` has no column min_p_mw, max_q_mvar"):
        read_net(net)


@pytest.mark.parametrize(
    ("table", "column", "value", "message"),
    [
        ("load", "bus", 9, "load 0: bus is 9, but the network has no such bus"),
        ("load", "p_mw", np.nan, "load 0: it has no p_mw"),
        ("line", "length_km", 0, "line 0: it has zero impedance"),
        ("line", "x_ohm_per_km", np.nan, "line 0: it has no x_ohm_per_km"),
        ("gen", "min_p_mw", 6, r"gen 0: min_p_mw \(6\) is above max_p_mw \(5\)"),
        ("ext_grid", "in_service", False, "it has no ext_grid"),
        ("bus", "in_service", False, "it has no ext_grid"),
        ("poly_cost", "et", "gen", "poly_cost 1: gen 0 already has a cost, in poly_cost 0"),
    ],
)
def test_a_bad_cell_is_named(net, table, column, value, message):
    net[table].loc[0, column] = value
    with pytest.raises(aaopf.InputError, match=message):
        read_net(net)


def test_a_file_cannot_name_code(cli, write):
    call = {"_module": "os", "_class": "system", "_object": "touch ran"}
    net = {"_module": "pandapower.auxiliary", "_class": "pandapowerNet", "_object": {"x": call}}
    status, _, err = cli("check", write("net.json", json.dumps(net)))
    assert status == 2 and "os.system" in err
