"""What outages do to islands, loads and real equipment, against values worked out by hand."""

import itertools

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pytest import approx

import aaopf
import networks as n
from aaopf.study.islands import islands
from aaopf.study.outages import Action, Network, outages_of, with_emergency_limits
from aaopf.study.scale import lost_load_price
from interface.test_restated import RESTATE
from networks import branch, bus, changed, cost, extended, gen, network
from rawfiles import raw
from reading import converted, study
from security.test_outages import TOWN, checked, line, outcome, sources, two_circuits


def at_forecast(case, outages="all", **options):
    return aaopf.opf(case, outages=outages, workers=1, **options).outages.set_index("outage")


def con(write, *events):
    return write("list.con", "\n".join(["CONTINGENCY a", *events, "END", "END"]))


# Islands


def feeder():
    """A unit and a works, and behind them three small loads in a row."""
    buses = [bus(1, 3), bus(2, 1, 120), *(bus(k, 1, 2) for k in (3, 4, 5))]
    return network(buses, [gen(1)], [line(k, k + 1) for k in range(1, 5)], [cost(10)])


def test_the_part_with_the_supply_stays_live_and_with_none_all_the_load_is_lost():
    table = checked(feeder())
    assert outcome(table, "branch 2") == ("secure", [6, 0, 0])
    for label in ("branch 1", "generator 1"):
        assert outcome(table, label) == ("sheds_load", [0, 126, 146])
        assert "no running unit is left" in table.cause[label]
    with pytest.raises(aaopf.NoSolutionError, match="all the load is lost"):
        aaopf.opf(feeder(), outage="generator 1")


def test_the_live_part_is_the_one_that_serves_most_on_random_trees():
    random = np.random.default_rng(0)
    for _ in range(15):
        loads, sizes = random.uniform(1, 50, 6), random.uniform(1, 80, 3)
        places, on = random.integers(1, 7, 3), dict(enumerate([1, *random.integers(0, 2, 2)], 1))
        ends = [(random.integers(1, k), k) for k in range(2, 7)]
        buses = [bus(k, 1 + 2 * (k == 1), mw) for k, mw in enumerate(loads, 1)]
        units = [*map(gen, places, sizes)]
        read = study(network(buses, units, [line(*pair) for pair in ends], [cost(1)] * 3))

        def served(part, loads=loads, units=units, on=on):
            capacity = sum(x[n.PMAX] * on[k] for k, x in enumerate(units, 1) if x[0] in part)
            return min(capacity, loads[np.array(part) - 1].sum())

        for opened in itertools.combinations(range(1, 6), 2):
            closed = [pair for k, pair in enumerate(ends, 1) if k not in opened]
            live = max(islands(range(1, 7), *zip(*closed, strict=True)), key=served)
            outage = Network(read, on).outage("", [Action("branch", k) for k in opened])
            assert set(outage.lost.buses) == {*range(1, 7)} - {*live}


def test_only_units_that_run_keep_a_part_live():
    case = network(
        [bus(1, 3, 10), bus(2, 2, 120)], [gen(1), gen(2)], [line(1, 2)], [cost(10), cost(30)]
    )
    time = "2030-01-01 00:00"
    for on, cut_off in ((1, 10), (0, 120)):
        plan = pd.DataFrame({"time": [time], "1": 1, "2": on})
        assert at_forecast(case, "branches", commitment=plan).cut_off_mw.tolist() == [cut_off]


def test_an_island_that_loses_its_last_unit_adds_its_load_to_what_the_rest_sheds(write):
    case = extended(two_circuits(), bus=bus(3, 3, 20, 5), gen=gen(3), gencost=cost(10))
    rows = pd.concat([TOWN, sources(("isle", 3, "load", 15, 25))])
    table = checked(case, rows, write("list.csv", "name,generator,branch\nisle,3,\nboth,3,1\n"))
    assert outcome(table, "isle") == ("sheds_load", [0, 20, 25])
    assert outcome(table, "both") == ("sheds_load", [0, 30, 55])
    assert table.cause["isle"].startswith("no running unit is left for bus 3")


def test_a_bus_that_is_disconnected_is_dark_though_it_could_serve_the_most(write):
    case = changed(two_circuits(), "bus", 0, n.PD, 200)
    case["gen"][0, n.PMAX] = 400
    table = at_forecast(case, con(write, "DISCONNECT BUS 1"))
    assert outcome(table, "a") == ("sheds_load", [200, 70, 70])


def test_a_listed_unit_that_is_off_is_left_out(write):
    case = extended(two_circuits(), gen=[gen(2), gen(2)], gencost=[cost(40), cost(40)])
    listed = write("list.csv", "name,generator\non,2\noff,3\nspare,4\nnone,3\nnone,4\n")
    plan = pd.DataFrame({"time": ["2030-01-01 00:00"], "3": 0})
    table = at_forecast(changed(case, "gen", 3, n.STATUS, 0), listed, commitment=plan)
    assert list(table.index) == ["on"]


def test_opf_checks_its_outages_at_the_forecast(cli, write):
    done = cli("opf", write("case.m", two_circuits()), "--outages", "branches", "--out", "out")
    assert done.status == 4 and "2 checked at the forecast, 1 not secure" in done.out
    assert pd.read_csv("out/outages.csv").forecast_shed_mw.tolist() == approx([10, 0], abs=0.02)


# Formulations

EACH_KIND = {  # the events, and the MW cut off, shed at the forecast and shed at most
    "circuit": (["OPEN LINE FROM BUS 1 TO BUS 2"], [0, 3, 25]),
    "dc line": (["BLOCK DC LINE 1", "REMOVE UNIT 1 FROM BUS 2"], [0, 3, 25]),
    "both": (["BLOCK DC LINE 1", "OPEN LINE FROM BUS 1 TO BUS 2"], [0, 13, 35]),
    "spur": (["OPEN LINE FROM BUS 2 TO BUS 3", "OPEN LINE FROM BUS 1 TO BUS 2"], [5, 0, 20]),
    "reference": (["OPEN LINE FROM BUS 1 TO BUS 4"], [1, 0, 0]),
    "busbar": (["DISCONNECT BUS 1"], [1, 73, 95]),
    "load": (["INCREASE BUS 2 LOAD BY 100 MW"], [0, 43, 65]),
    "supply": (["REMOVE UNIT 1 FROM BUS 1", "REMOVE UNIT 1 FROM BUS 2"], [0, 126, 146]),
}


@pytest.mark.parametrize(
    ("formulation", "seed"),
    [("rectangular", 0), ("polar", 1), ("dc", 2), ("soc", 3)],
)
def test_each_kind_of_outage_in_each_formulation_and_restated(formulation, seed, write, edited):
    """`two_circuits`, with a DC line of 10 MW, a spur with wind, and the reference on another."""
    case = extended(
        changed(two_circuits(), "bus", 0, 1, 2),
        bus=[bus(3, 1, 5), bus(4, 3, 1)],
        branch=[line(2, 3), line(1, 4)],
    ) | {"dcline": [[1, 2, 1, 0, 0, 0, 0, 1, 1, 0, 10, 0, 0, 0, 0, 0, 0]]}
    blocks = (f"CONTINGENCY {k}\n" + "\n".join([*x[0], "END\n"]) for k, x in EACH_KIND.items())
    table = checked(
        case,
        pd.concat([TOWN, sources(("mill", 3, "wind", 0, 4))]),
        write("list.con", "".join(blocks) + "END"),
        formulation=formulation,
        models=edited(RESTATE.format(seed=seed, spread=2)),
    )
    for label, (_, mw) in EACH_KIND.items():
        assert outcome(table, label) == ("sheds_load" if mw[2] else "secure", mw), label
    assert "branch 2 flow limit" in table.cause["circuit"]


# Loads


@pytest.mark.parametrize(
    ("event", "shed"),
    [  # 110 MW can be served, and the town takes 100 to 140
        ("INCREASE BUS 2 LOAD BY 10 PERCENT", [22, 44]),
        ("DECREASE BUS 2 LOAD BY 15 MW", [0, 15]),
        ("SET BUS 2 LOAD TO 115 MW", [5, 5]),
        ("DECREASE BUS 2 LOAD BY 120 MW", [0, 0]),
        ("SET BUS 1 LOAD TO 270 MW", [40, 60]),
    ],
)
def test_a_change_of_load_holds_over_the_range(write, event, shed):
    row = checked(two_circuits(), outages=con(write, "OPEN LINE FROM BUS 1 TO BUS 2", event)).loc[
        "a"
    ]
    assert [row.forecast_shed_mw, row.most_shed_mw] == approx(shed, abs=0.02)


# Prices


@pytest.mark.parametrize(
    ("costs", "price"),
    [
        ([cost(1), cost(200)], 1e4),
        ([cost(0), cost(0)], 1e4),
        ([cost(10), cost(100, 2)], 1e5),  # 300 at its 50 MW
        ([cost(9000), cost(14000)], 1e6),
        ([cost(0.01), cost(0.03)], 10),
        ([[1, 0, 0, 2, 0, 0, 10, 2500], [*cost(1), 0]], 1e5),
    ],
)
def test_the_default_price_of_shedding(costs, price):
    assert lost_load_price(study(two_circuits() | {"gencost": np.array(costs, float)})) == price


@pytest.mark.parametrize(
    "edit",
    [
        "model.own = Objective(rule=lambda m: 5e4 * m.base_mva * (m.pg[1] + 3 * m.pg[2]))",
        "model.own = Objective(rule=lambda m: m.cost.expr + 5e4 * m.base_mva * m.pg[2])",
    ],
)
def test_shedding_stays_a_last_resort_under_an_edited_objective(edited, edit):
    models = edited(f"from pyomo.core import Objective\n{edit}\nmodel.cost.deactivate()")
    table = checked(two_circuits(), outages="branches", models=models)
    assert outcome(table, "branch 1") == ("sheds_load", [0, 10, 30])
    assert outcome(table, "branch 2") == ("secure", [0, 0, 0])


# MATPOWER


def test_a_level_side_of_a_capability_curve_binds():
    """Unit 1 gives 20 MVAr at most, so unit 2 runs at 25 MW to give the other 10."""
    case = network(
        [bus(1, 3), bus(2, 1, 100, 30)],
        [gen(1), gen(1)],
        [branch(1, 2, 0, 1e-4)],
        [cost(10), cost(16)],
    )
    case["gen"][:, 10:16] = [0, 150, -60, 20, -30, 20], [0, 100, 0, 0, 0, 40]
    assert aaopf.opf(case).summary["cost"] == approx(75 * 10 + 25 * 16, abs=0.3)


@pytest.mark.parametrize(("minutes", "reach"), [(5, 10), (10, 20), (20, 25), (30, 30), (45, 45)])
def test_a_unit_gives_ramp_10_in_ten_minutes_and_ramp_30_in_thirty(minutes, reach):
    case = changed(two_circuits(), "gen", 1, [17, 18], [20, 30])
    read = converted(case, response=minutes)
    assert minutes * read.generators.ramp_rates(minutes)[2] == approx(reach)
    assert not any("contradict" in text for text in study(case, response=minutes).warnings)
    table = at_forecast("converted.dat", "generators")
    assert table.forecast_shed_mw["generator 1"] == approx(120 - reach, abs=0.02)


def test_the_units_file_replaces_both_ramp_columns():
    case = changed(two_circuits(), "gen", 1, [17, 18], [20, 30])
    units = pd.DataFrame({"generator": [2], "ramp_mw_per_min": [1.5]})
    assert study(case, units=units).generators.ramp_rates(30)[2] == 1.5


# PSS/E


def two_lines(write, town="1.05,0.95,1.1,0.9", ends="0,0,0,0", **sections):
    buses = ["1,'A',230,3,1,1,1,1,0,1.0,0.95,1.0,0.95", f"2,'B',230,1,1,1,1,1,0,{town}"]
    lines = [f"1,2,'{k}',0,0.2,0,0,0,0,{ends}" for k in (1, 2)]
    return write("case.raw", raw(bus=buses, load=["2,'1',1,1,1,80,30"], branch=lines, **sections))


def test_evlo_and_evhi_hold_after_an_outage(write):
    """On one line the town falls to 0.92 p.u."""
    case, options = two_lines(write), {"minimise_losses": True}
    assert set(at_forecast(case, "branches", **options).status) == {"secure"}
    after = with_emergency_limits(converted(case)).buses
    assert (after.v_min, after.v_max) == ([0.95, 0.9], [1.0, 1.1])
    normal = at_forecast(case, "branches", emergency_voltage=0, **options)
    assert set(normal.status) == {"sheds_load"}
    tighter = study(two_lines(write, "1.15,0.9,1.1,0.9"), outages="all")
    assert "limits of bus 2 are tighter" in tighter.warnings[-1]


@pytest.mark.parametrize("switched", [False, True])
def test_a_lines_end_shunts_go_out_with_it(write, switched):
    options = {"minimise_losses": True, "switch_shunts": switched}
    case = two_lines(write, "1.1,0.8,1.1,0.8", "0.01,-0.1,0.03,-0.2", fixed_shunt=["2,'1',1,0,9"])
    after = aaopf.opf(case, outage="branch 2", **options)
    head, _, tail = case.read_text().rpartition("-0.2")
    without = aaopf.opf(write("open.raw", f"{head}-0.2,0{tail}"), **options)
    assert after.summary["total_pg_mw"] == approx(without.summary["total_pg_mw"], abs=1e-3)
    assert after.buses.vm_pu.tolist() == approx(without.buses.vm_pu.tolist(), abs=1e-4)


@pytest.mark.parametrize(("mode", "limits"), [(0, [0.2, 0.2]), (1, [0, 0.6])])
def test_a_locked_shunt_has_no_range(write, mode, limits):
    shunt = f"2,{mode},0,1,1.05,0.95,0,100,'',20,3,20"
    buses = study(two_lines(write, switched_shunt=[shunt])).buses
    assert [buses.b_shunt_min[1], buses.b_shunt_max[1]] == approx(limits)


# pandapower


def substation(buses):
    net = pp.create_empty_network()
    pp.create_buses(net, buses, 110, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_ext_grid(net, 0)
    pp.create_poly_cost(net, 0, "ext_grid", 10)
    pp.create_load(net, 1, 75)
    return net


def circuit(net, **more):
    """It carries 50 MW at 100%."""
    amps = 50 / 110 / 3**0.5
    pp.create_line_from_parameters(net, 0, 1, 1, 0, 0.1, 0, amps, max_loading_percent=100, **more)


def test_a_ring_of_closed_switches_survives_the_opening_of_any():
    net = substation(3)
    for ends in ((0, 1), (1, 2), (2, 0)):
        pp.create_switch(net, *ends, "b")
    outages = outages_of(study(net, outages="branches"))
    assert len(outages) == 3 and not any(outage.lost.buses for outage in outages)
    assert set(at_forecast(net, "branches").status) == {"secure"}


def test_a_line_of_parallel_circuits_loses_as_many_as_are_listed(write):
    net = substation(2)
    circuit(net, parallel=3)
    listed = "name,branch\n" + "".join(f"{k},line 0\n" * k for k in (1, 2, 3))
    table = at_forecast(net, write("list.csv", listed))
    assert outcome(table, "1") == ("secure", [0, 0, 0])
    assert outcome(table, "2") == ("sheds_load", [0, 25, 25])
    assert outcome(table, "3") == ("secure", [75, 0, 0])


def test_max_loading_percent_nminus1_holds_after_an_outage():
    net = substation(2)
    circuit(net), circuit(net)
    net.line["max_loading_percent_nminus1"] = [None, 140]
    table = at_forecast(net, "branches")
    assert table.forecast_shed_mw[["branch 1", "branch 2"]].tolist() == approx([5, 25], abs=0.02)
