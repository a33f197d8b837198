"""The options and tables that add outages, batteries and ramps to a study."""

from pathlib import Path

import pandas as pd
import pytest

import aaopf
import networks as n
from aaopf import InputError
from aaopf.interface.models import load_model
from days import small_day, table, times
from networks import changed, triangle
from reading import MODELS, converted, periods, study, with_spare

DC_LINE = "mpc.dcline = [1 3 1 0 0 0 0 1 1 0 50 -9 9 -9 9 0 0];"
NAMES = "mpc.gen_name = {'Coal'; 'Gas'}; mpc.branch_name = {'North'; 'East'; 'South'};"
STORAGE = "name,bus,power_mw,energy_mwh,initial_mwh,efficiency_pct"


def labels(read):
    return list(read.outages.outage_label)


@pytest.fixture
def grid(write):
    return write("grid.m", triangle(), DC_LINE + NAMES)


@pytest.mark.parametrize(
    ("given", "read"), [("b", "B"), ("RATE_C", "C"), ("120%", 1.2), ("120", 1.2), (115, 1.15)]
)
def test_emergency_ratings(given, read):
    assert study(triangle(), outages="all", emergency_rating=given).emergency_rating == read


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"emergency_rating": 1.2}, "ambiguous: .* write 120%"),
        ({"emergency_rating": "20%"}, "For 20% more, write 120%"),
        ({"emergency_rating": "D"}, "must be A, B, C or a percentage"),
        ({"emergency_rating": "nan"}, "above 50%"),
        ({"emergency_voltage": 5}, "in p.u., such as 0.05"),
        ({"ramps": True}, "--ramps needs ramp rates, and no unit has one"),
        ({"outage": "Nort"}, "Did you mean 'North'"),
        ({"outage": "branch 4"}, "the case has no branch 4"),
    ],
)
def test_bad_options(grid, options, message):
    with pytest.raises(InputError, match=message):
        study(grid, **options)


def test_the_lists_of_every_element(grid, sources):
    lines = ["branch 1", "branch 2", "branch 3", "dc line 1"]
    assert labels(study(grid, outages="branches")) == lines
    assert labels(study(grid, outages="all")) == [*lines, "generator 1", "generator 2"]
    wind = sources("w,2,wind,0,9,2", header=f"{n.HEADER},generator")
    assert labels(study(grid, outages="generators", uncertainty=wind)) == ["generator 1"]


def test_a_day_lists_the_units_that_its_commitment_ever_runs():
    day = small_day(case=with_spare(), at=times(3, 15))
    assert labels(periods(**day, outages="generators")[0]) == ["generator 1", "generator 2"]
    plan = table("plan.csv", "time,2,3", zip(times(3, 15), (1, 0, 1), (0, 1, 0), strict=True))
    for each in periods(**day, commitment=plan, outages="generators"):
        assert (each.outages.outage_element, each.period_h) == ([1, 2, 3], 0.25)


@pytest.mark.parametrize(
    ("name", "row"),
    [
        ("Branch 2", ("branch 2", "branch", 2)),
        ("gas", ("generator 2", "generator", 2)),
        ("DC line 1", ("dc line 1", "dc_line", 1)),
    ],
)
def test_one_outage(grid, name, row):
    read = study(grid, outage=name)
    assert (read.outage, *read.outages.outage_kind, *read.outages.outage_element) == row
    assert len(study(grid, outage=name, outages="all").outages) == 6


def test_an_outage_of_what_is_already_out():
    read = study(changed(triangle(), "branch", 2, n.BR_STATUS, 0), outage="branch 3")
    assert read.outage == "branch 3"
    assert "already out of service" in read.warnings[-1]


def test_batteries_and_their_defaults(grid):
    frame = pd.DataFrame([["B", 3, 50, 200, 80, "85%"]], columns=STORAGE.split(","))
    read = study(grid, storage=frame).storage
    values = [getattr(read, name)[0] for name in read.names()]
    assert (read.keys, values) == ([1], [3, 50, 50, 200, 0, 80, 80, 85, 0, 0, 0, "B", None])


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("b,3,50,200,80,0.85", "line 3: battery 'b': efficiency_pct is 0.85.* Write 85 for 85%"),
        ("b,3,50,200,280,85", r"initial_mwh \(280\) is above energy_mwh \(200\)"),
        ("b,9,50,200,80,85", "line 3: the case has no bus 9"),
        ("a,3,50,200,80,85", "an earlier battery has this name"),
        ("b,3,-50,200,80,85", "power_mw is negative"),
        ("b,3,50,,80,85", "energy_mwh is empty"),
    ],
)
def test_bad_batteries(grid, write, row, message):
    with pytest.raises(InputError, match=message):
        study(grid, storage=write("s.csv", f"{STORAGE}\na,1,5,5,5,90\n{row}\n"))


def test_a_final_energy_must_be_in_reach():
    """Three half hours at 10 MW store 13.5 MWh, at 90% each way."""
    day, header = small_day(at=times(3, 30)), f"{STORAGE},final_mwh"
    assert periods(**day, storage=table("s.csv", header, [("b", 2, 10, 50, 5, 81, 18.5)]))
    with pytest.raises(
        InputError, match=r"s\.csv, line 2: .* of 19 is out of reach.* from 5 to 18\.5"
    ):
        periods(**day, storage=table("s.csv", header, [("b", 2, 10, 50, 5, 81, 19)]))


def test_an_initial_output_tells_the_initial_state(grid):
    units = table(
        "u.csv", "generator,initial_mw,min_up_h,min_down_h", [(1, 40, 9, 9), (2, 0, 9, 9)]
    )
    on, off = study(grid, units=units).generators.initial_h
    assert min(on, -off) >= 9


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ((1, 400, 2), "outside its limits of 20 to 300"),
        ((1, 40, -2), "is off"),
        ((1, 0, 2), "is on"),
    ],
)
def test_bad_initial_outputs(row, message):
    units = table("u.csv", "generator,initial_mw,initial_h", [row])
    with pytest.raises(InputError, match=f"line 2: generator 1: .*{message}"):
        study(changed(triangle(), "gen", 0, n.PMIN, 20), units=units)


def test_everything_survives_convert(grid):
    day = small_day(case=triangle(), at=times(3, 30), more=DC_LINE) | {"time": times(3, 30)[1]}
    day |= {"outages": "all", "outage": "dc line 1", "switch_shunts": True, "ramps": True}
    day |= {"emergency_rating": "120%", "emergency_voltage": 0.05}
    day["storage"] = table("s.csv", STORAGE, [("12", 3, 50, 200, 80, 85)])
    day["units"] = table("u.csv", "generator,ramp_mw_per_min,initial_mw", [(1, 2, 40), (2, 3, 0)])
    before, after = study(**day), converted(**day)
    assert after.blocks() == before.blocks()
    m = load_model(MODELS.path("case")).create_instance("converted.dat")
    settings = m.outage, m.emergency_rating, m.period_h, m.switch_shunts, m.enforce_ramps
    assert [each.value for each in settings] == ["dc line 1", 1.2, 0.5, 1, 1]
    assert (m.storage_name[1], m.initial_mw[2]) == ("12", 0)


@pytest.mark.parametrize(
    "statement", ["outage := x", "emergency_rating := 120", "period_h := 0", "switch_shunts := 2"]
)
def test_bad_settings_in_a_dat_file(grid, statement):
    aaopf.convert(grid, out="s.dat")
    with Path("s.dat").open("a") as file:
        file.write(f"param {statement} ;\n")
    with pytest.raises(InputError, match=rf"s\.dat, line \d+: {statement.split()[0]} is"):
        study("s.dat")


def test_a_battery_with_a_units_name(grid):
    storage = table("s.csv", STORAGE, [("gas", 2, 10, 50, 5, 81)])
    twice, stays = study(grid, storage=storage, outage="Gas").warnings
    assert "generator 2 (Gas) has the name of a battery, and both are in service" in twice
    assert "the outage of a battery is not modelled" in stays


@pytest.mark.parametrize(("power", "names"), [(10, ["a"]), (20, ["a", "Total"])])
def test_a_row_of_totals_is_no_battery(grid, power, names):
    rows = [("a", 2, 10, 50, 5, 81), ("Total", 2, power, 50, 5, 81)]
    assert study(grid, storage=table("s.csv", STORAGE, rows)).storage.storage_name == names
