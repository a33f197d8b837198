"""Forecasts, groups, symbols and areas in the uncertainty table, and the units table."""

from dataclasses import replace
from math import inf, isnan
from pathlib import Path
from runpy import run_path

import pandas
import pytest

import aaopf
import networks as n
from aaopf import bundle
from aaopf.inputs.tables.uncertainty import group_records, read_sources, records
from aaopf.study import FORMAT
from networks import changed
from reading import study, with_spare

HEADER = "name,kind,bus,p_min_mw,forecast_mw,p_max_mw,group,symbol,area,generator,curtailable"
AREA = 6
CASE = changed(with_spare(), "bus", 2, AREA, 2) | {
    "gen_name": ["Coal", "Gas", "Wind farm"],
    "dcline": [[1, 3, 1, 0, 0, 0, 0, 1, 1, 0, 10, -5, 5, -5, 5, 0.1, 0.01]],
}
ALL = [
    "ridge,wind,,0,10,40,north,,,wind FARM,yes",
    "dam,hydro,2,5,,15,north",
    "roof,solar,2,0,2,8,net,sun",
    "field,solar,1,4,8,20,net,sun",
    "city,load,,160,180,210,net,,2",
    "north,group,,10,,45,net",
    "net,group,,,,-120",
]
UNITS = "generator,ramp_mw_per_min,min_up_h,min_down_h,must_run,initial_h\n"


@pytest.fixture
def read(sources):
    return lambda *rows, **options: study(
        CASE, uncertainty=sources(*rows, header=HEADER), **options
    )


def test_every_column_is_read(read):
    found = read(*ALL)
    sources, groups = found.sources, found.groups
    assert sources.source_forecast_mw == [10, None, 2, 8, 180]
    assert (sources.source_bus, sources.source_area[4]) == ([3, 2, 2, 1, None], 2)
    assert (sources.source_generator[0], sources.source_curtailable) == (3, [1, 0, 0, 0, 0])
    assert groups.signs(sources) == {1: {1: 1, 2: 1}, 2: {1: 1, 2: 1, 3: 1, 4: 1, 5: -1}}
    assert (groups.group_min_mw, groups.group_max_mw) == ([10, -inf], [45, -120])
    assert [group["forecast_mw"] for group in group_records(found)] == [20, -150]
    assert not found.warnings


def test_what_check_shows_reads_back_as_a_dataframe(read):
    first = read(*ALL)
    frame = pandas.DataFrame([*records(first), *group_records(first)])
    for table in (frame, frame.set_index("name"), frame.convert_dtypes()):
        second = study(CASE, uncertainty=table)
        assert (second.sources, second.groups) == (first.sources, first.groups)
    frame.loc[2, "bus"] = 9
    with pytest.raises(aaopf.InputError, match="the uncertainty table, row 3: source 'roof'"):
        study(CASE, uncertainty=frame)


def test_a_dat_study_keeps_it_all_and_loads_in_plain_pyomo(read, write):
    units = write("units.csv", UNITS + "Coal,2,8,4,yes,-3\n3,1.5")
    options = {"units": units, "budget": 2, "shedding": 900, "response": 0}
    first = read(*ALL, **options)
    aaopf.convert(CASE, uncertainty="sources.csv", out="case.dat", **options)
    second = study("case.dat")
    assert replace(second, extras=(), origin=first.origin, warnings=first.warnings) == first
    m = run_path(str(bundle.MODELS / "opf.py"))["model"].create_instance("case.dat")
    assert (m.initial_h[1], m.group_name[2], m.dc_to_bus[1], m.budget()) == (-3, "net", 3, 2)


@pytest.mark.parametrize(
    ("rows", "line", "cause"),
    [
        (["w,wind,3,0,12,10"], 2, "forecast of 12 MW is outside 0 to 10"),
        (["w,wind,3,,12"], 2, "or pass --ranges"),
        (["w,wind,3,0,2,10,g", "g,group,,3,,9"], 3, "group 'g': its bounds, 3 to 9 MW, exclude"),
        (
            ["w,wind,3,0,5,10,a", "v,wind,3,0,5,10,b", "a,group,,4,,6,b", "b,group,,17,,20"],
            5,
            "Group 'b', 17 to 20 MW, contradicts group 'a', with which its sum is 4 to 16 MW",
        ),
        (["w,wind,3,0,,9,g", "l,load,2,20,,30,g", "g,group,,20,,40"], 4, "loads count negative"),
        (["w,wind,3,0,,9,a", "a,group,,,,,b", "b,group,,,,,a"], 3, "form a circle"),
        (["w,wind,3,0,,9,nroth", "north,group,,1,,8"], 3, "'north': it has no members"),
        (["w,wind,3,0,,9,,sun", "v,wind,3,0,,9,,Sun"], 3, "symbol 'Sun' was spelt 'sun' above"),
        (["w,wind,3,0,,9,w"], 2, "same name"),
        (["w,wind,3,0,,9,g", "g,group,,1,,8", "g,group,,2,,7"], 4, "has an earlier row"),
        (["w,wind,3,0,,9,g", "g,group,3,1,,8"], 3, "it has no bus"),
        (["w,wind,3,0,5,10,,s", "v,wind,3,0,4,20,,s"], 2, "50.00% of its range, and that of 'v'"),
        (["a,load,,1,,2,,,2", "b,load,3,1,,2"], 3, "bus 3 is in area 2, whose whole load source"),
        (["a,load,,1,,2,,,2", "b,load,,1,,2,,,2"], 3, "already gives the load of area 2"),
        (["a,load,,1,,2,,,7"], 2, "no area 7"),
        (["a,wind,,1,,2,,,1"], 2, "only a load can have an area"),
        (["a,load,3,1,,2,,,,,yes"], 2, "a load cannot be curtailable"),
        (["a,wind,3,-1,,2,,,,,yes"], 2, "cannot start at -1"),
        (["a,wind,3,1,,2,,,,,maybe"], 2, "'maybe' is not yes or no"),
        (["a,wind,3,1,,2,,,,Wind frm"], 2, "Did you mean 'Wind farm'?"),
        (["a,wind,3,1,,2,,,,Gas"], 2, "generator 2 (Gas) is at bus 2, not at bus 3"),
        (["a,wind,,1,,2,,,,3,yes", "b,wind,,1,,2,,,,3"], 2, "another source also stands for"),
    ],
)
def test_a_mistake_is_named_with_its_line(rows, line, cause, read):
    with pytest.raises(aaopf.InputError) as error:
        read(*rows)
    assert str(error.value).startswith(f"sources.csv, line {line}:") and cause in str(error.value)


def test_an_areas_load_takes_no_q_of_its_own(sources):
    table = sources("a,load,2,1,2,0.9", header="name,kind,area,p_min_mw,p_max_mw,power_factor")
    with pytest.raises(aaopf.InputError, match="scales with their P"):
        study(CASE, uncertainty=table)


def test_rounding_is_forgiven_and_the_forecast_is_then_held_exactly(read):
    found = read("w,wind,3,0,3.3,10,g,s", "v,wind,3,0,33.3,100,g,s", "g,group,,36.7,,90")
    assert found.sources.forecasts_mw == pytest.approx([3.33, 33.3])
    assert found.groups.group_min_mw == pytest.approx([36.63])


def test_a_group_that_nothing_bounds_gets_a_warning(read):
    assert "group 'g' has no bounds" in read("w,wind,3,0,,9,g").warnings[0]


def test_load_deviation_skips_the_buses_of_an_area_load(read):
    found = read("city,load,,160,,200,,,2", load_deviation=10)
    assert found.sources.source_bus == [None, 2]


def test_sources_are_read_without_a_case_or_ranges(sources):
    table = sources("w,wind,80,g,Unit 4", header="name,kind,capacity_mw,group,generator")
    found, groups, _ = read_sources(table)
    assert (found.source_capacity_mw, groups.group_name) == ([80], ["g"])
    assert isnan(found.source_p_min_mw[0])


def test_columns_that_an_earlier_file_had_for_its_own_notes_do_no_harm(sources):
    table = sources("w,3,wind,1,2,Coast,5", header=f"{n.HEADER},area,capacity")
    found = study(CASE, uncertainty=table)
    assert found.sources.source_area == [None] and "capacity_mw?" in found.warnings[0]


def test_units_override_the_case_where_they_say_something(write):
    case = changed(changed(CASE, "gen", 0, 17, 50), "gen", 1, 17, 70)
    units = study(
        case, units=write("units.csv", UNITS + "gas,2,,4,yes\n1,,8,,,-3\nTotal,2")
    ).generators
    assert (units.ramp_mw_per_min, units.min_up_h) == ([5, 2, inf], [8, 0, 0])
    assert (units.must_run, units.initial_h) == ([0, 1, 0], [-3, None, None])


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("Gas,1\n2,3", r"line 3: generator 2 \(Gas\) has an earlier row"),
        ("9,1", "line 2: the case has no generator 9"),
        ("Gas,-1", "ramp_mw_per_min is negative"),
        ("Gas,1,1,1,no,0", "initial_h is 0"),
        (",MW/h,h,h\nGas,60", "line 2: ramp_mw_per_min must be in MW/min"),
    ],
)
def test_a_mistake_in_the_units(rows, cause, write):
    with pytest.raises(aaopf.InputError, match=cause):
        study(CASE, units=write("units.csv", UNITS + rows))


def test_a_response_time_needs_ramp_rates():
    with pytest.raises(aaopf.InputError, match="--response needs ramp rates"):
        study(CASE, response=10)
    units = pandas.DataFrame({"ramp_mw_per_min": [2]}, index=["Coal"])
    assert "generator Gas has no ramp rate" in study(CASE, response=10, units=units).warnings[0]


def test_a_later_format_is_refused_before_its_new_names(write):
    aaopf.convert(CASE, out="case.dat")
    text = Path("case.dat").read_text().replace(f"format := {FORMAT}", "format := 99")
    with pytest.raises(aaopf.InputError, match=r"this is format 99.*Upgrade"):
        study(write("case.dat", "param storage_mwh := 4;\n" + text))
