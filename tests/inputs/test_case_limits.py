"""What MATPOWER and PSS/E cases say of emergency ratings, shunts, capability curves and ramps."""

import json
from math import inf

import numpy as np
import pytest

import aaopf
import networks as n
from days import small_day, table
from networks import changed, extended, merit_order, triangle
from rawfiles import SAMPLES, raw, read
from reading import converted, periods, study

CURVE, RAMPS = slice(10, 16), slice(16, 19)
LINE = "1,2,'1',0.01,0.06,0.3,{},0,0,0,-0.1"
TRANSFORMER = ["2,3,0,'1',1,1,1,0,-0.02", "0,0.1,100", "1,0,0,{}", "1,0"]


def psse(write, header="", line="90,0,0", transformer="0", **sections):
    windings = [text.format(transformer) for text in TRANSFORMER]
    text = raw(branch=[LINE.format(line)], transformer=windings, **sections)
    return write("case.raw", text.replace("0, 100, 33", f"0, 100, 33{header}"))


def test_emergency_ratings_are_kept_where_they_say_more(write):
    same = changed(triangle(), "branch", 0, slice(6, 8), 900)
    assert not {"rating_b", "rating_c"} & study(same).branches.table().columns.keys()
    branches = converted(changed(same, "branch", 1, slice(6, 8), [1000, 0])).branches
    assert (branches.rating_b, branches.rating_c) == ([9, 10, inf], [9, inf, inf])
    branches = study(psse(write, line="90,100,110", transformer="50,0,70")).branches
    assert (branches.rating_b, branches.rating_c) == ([1, inf], [1.1, 0.7])


def test_only_shunts_can_be_switched(write):
    """Bus 2 also has 10 MVAr of line reactor and 2 of magnetising."""
    switched = ["2,1,0,1,1.05,0.95,0,100,' ',5,1,-20,3,5", "1,1,0,0,1.05,0.95,0,100,' ',5,3,5"]
    case = psse(write, switched_shunt=switched, fixed_shunt=["2,'1',1,0,8", "3,'1',1,0,-4"])
    buses = converted(case).buses
    assert buses.b_shunt == pytest.approx([0, 0.01, -0.04])
    assert buses.b_shunt_min == [None, pytest.approx(-0.32), None]
    assert buses.b_shunt_max == [None, pytest.approx(0.11), None]


@pytest.mark.parametrize(
    ("header", "transformer", "kind", "warns"),
    [
        ("", "50", "power", False),
        (", 0, 1", "0", "current", False),
        (", 1, 0", "0", "power", False),
        (", 1, 1", "50", "current", False),
        (", 0, 1", "50", "current", True),
    ],
)
def test_ratings_may_be_currents(write, header, transformer, kind, warns):
    read = study(psse(write, header, transformer=transformer))
    assert (read.flow_limit, any("XFRRAT" in text for text in read.warnings)) == (kind, warns)


def link(schedule):
    """The rectifier's taps are fixed, and give it 1.3505 * 230 * 0.8 = 248.5 kV at no load."""
    ends = "1,1,40,8,0,0,230,0.8,1,1,1", "2,1,45,16,0,0,230,0.95,1,1,1"
    case = read(raw(two_terminal=[f"'DC',{schedule}", *ends]))
    return case.fields["dcline"][0], case.warnings


@pytest.mark.parametrize(
    ("schedule", "share"),
    [("1,0,80,300", 1), ("1,0,80,300,0,0,0.1", 0.9), ("1,0,80,300,260", 246.07 / 300)],
)
def test_a_dc_voltage_out_of_reach_falls_to_what_the_taps_give(schedule, share):
    line, warnings = link(schedule)
    inverter = np.arccos(0.8 * np.cos(np.radians(8)) / 0.95)
    drawn = 80 * share * np.tan([np.radians(8), inverter])
    assert line[[9, 11, 13]] == pytest.approx([80 * share, *-drawn], rel=1e-4)
    assert "cannot reach VSCHD" in warnings[0]


def test_a_dc_voltage_below_the_taps_reach_widens_the_angle():
    line, warnings = link("1,0,80,150")
    assert line[11] == pytest.approx(-80 * np.tan(np.arccos(150 / 248.49)), rel=1e-4)
    assert not warnings


@pytest.mark.parametrize("closed", [0, 1])
def test_a_substation_switch_may_have_ratings_in_place_of_their_sets_name(closed):
    tables = {
        "caseid": ("sbase rev", [[100, 35]]),
        "bus": ("ibus ide", [[1, 3]]),
        "subnode": ("isub inode ibus", [[1, 1, 1], [1, 2, 1]]),
        "subswd": ("isub inode jnode rsetnam stat", [[1, 1, 2, 90, 0, 0, closed]]),
        "subterm": ("isub inode type eqid ibus", [[1, 1, "M", "1", 1], [1, 2, "L", "1", 1]]),
    }
    network = {k: {"fields": names.split(), "data": rows} for k, (names, rows) in tables.items()}
    case = read(json.dumps({"network": network}), "case.rawx")
    assert (len(case.omissions), case.warnings) == (1 - closed, [])


def test_psse_ids_survive_convert():
    stored = converted(SAMPLES / "everything.raw")
    assert stored.branches.circuit == ["1", "1", "1", "1", "@1"]
    assert stored.generators.machine_id == ["1", "W", ""]
    assert stored.dc_lines.dc_circuit == ["POLE", "CABLE"]


@pytest.mark.parametrize(
    ("curve", "kept"),
    [  # the unit's box is 0 to 300 MW and -150 to 150 MVAr
        ([0, 300, -150, 150, -150, 20], [0, 3, -1.5, 1.5, -1.5, 0.2]),
        ([300, 100, -20, 150, -150, 150], [1, 3, -1.5, 1.5, -0.2, 1.5]),
        ([0, 100, -90, 90, -90, 90], [0, 1, -0.9, 0.9, -0.9, 0.9]),
        ([0, 100, -200, 200, -190, 180], [0, 1, -2, 2, -1.9, 1.8]),
        ([0, 300, -200, 200, -150, 150], [0] * 6),
        ([50, 50, -10, 10, -20, 20], [0] * 6),
    ],
)
def test_a_capability_curve_is_kept_if_it_cuts_the_box(curve, kept):
    units = converted(changed(triangle(), "gen", 0, CURVE, curve)).generators
    assert [getattr(units, name)[0] for name in units.names() if "curve" in name] == kept


@pytest.mark.parametrize(
    ("columns", "rate", "doubted"),
    [  # RAMP_AGC, RAMP_10 and RAMP_30 of a unit of 100 MW
        ([0, 0, 60], 2, False),
        ([4, 0, 0], 4, False),
        ([2.5, 20, 50], 2, False),
        ([50, 100, 100], 10, False),
        ([3, 3, 3], 0.3, True),
    ],
)
def test_ramp_columns(columns, rate, doubted):
    day = small_day(case=changed(merit_order(), "gen", 0, RAMPS, columns))
    first = periods(**day)[0]
    assert first.generators.ramp_mw_per_min == [rate, inf]
    assert ["contradict each other" in text for text in first.warnings] == [True] * doubted
    assert any("contradict" in text for text in study("grid.m", response=10).warnings) == doubted
    assert not study("grid.m").warnings
    assert not periods(**day, units=table("u.csv", "generator,ramp_mw_per_min", [(1, 3)]))[
        0
    ].warnings


def test_a_solar_unit_with_no_source_gets_a_warning_in_a_day():
    case = extended(merit_order(), gen=n.gen(2, 20), gencost=n.cost(0))
    day = small_day(case=case, more="mpc.genfuel = {'coal'; 'ng'; 'solar'};")
    assert "no source stands for generator 3 (solar)" in periods(**day)[0].warnings[0]
    table("sources.csv", "name,kind,generator", [("wind", "solar", 3)])
    assert not periods(**day)[0].warnings and not study("grid.m").warnings


@pytest.mark.parametrize(
    ("more", "warned"),
    [
        ("mpc.gentype = {'ST'; 'WT'};", ["2 (wind)"]),
        ("mpc.gen_name = {'Windsor'; '118_RTPV_2'};", ["118_RTPV_2 (solar)"]),
        ("mpc.gen_name = {'Coal'; 'Wind Hill'}; mpc.genfuel = {'coal'; 'ng'};", []),
    ],
)
def test_wind_and_solar_without_a_genfuel(more, warned):
    warnings = periods(**small_day(more=more))[0].warnings
    assert [text.split("generator ")[1].split(",")[0] for text in warnings] == warned


def test_the_opf_keeps_to_a_curve():
    """Only the cheap unit gives the 30 MVAr, which its curve allows up to 75 MW."""
    case = n.network(
        [n.bus(1, 3), n.bus(2, 1, 100, 30)],
        [n.gen(1, 100), n.gen(1, 100)],
        [n.branch(1, 2, r=0, x=1e-5)],
        [n.cost(10), n.cost(34)],
    )
    case = changed(case, "gen", 1, slice(n.QMAX, n.QMIN + 1), 0)
    case = changed(case, "gen", 0, CURVE, [0, 100, -60, 60, -20, 20])
    assert aaopf.opf(case).summary["cost"] == pytest.approx(75 * 10 + 25 * 34, abs=0.1)


def test_a_current_rating_carries_less_at_a_low_voltage(write):
    """100 MVA at 1 p.u. is under 93 MVA at 0.93 p.u., and the load is 98 MW."""
    text = raw(
        bus=["1,'A',230,3,1,1,1,0.93,0,0.93,0.9", "2,'B',230,1,1,1,1,0.93,0,0.95,0.9"],
        load=["2,'1',1,1,1,98,0"],
        generator=["1,'1',98,0,100,-100,0.93,0,100,0,1,0,0,1,1,100,200,0"],
        branch=["1,2,'1',0,0.02,0,100"],
    )
    in_mva = aaopf.opf(write("mva.raw", text), minimise_losses=True)
    assert in_mva.summary["total_pg_mw"] == pytest.approx(98)
    current = write("current.raw", text.replace("0, 100, 33", "0, 100, 33, 0, 1"))
    with pytest.raises(aaopf.NoSolutionError, match="branch 1"):
        aaopf.opf(current, minimise_losses=True)
