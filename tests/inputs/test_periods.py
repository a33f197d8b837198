"""Ranges and commitments, applied to a study one period at a time."""

import pandas
import pytest

import aaopf
from aaopf.inputs.periods import load_periods
from aaopf.options import Options
from reading import MODELS, study, with_spare

CASE = with_spare() | {"gen_name": ["Coal", "Gas", "Peaker"]}
SOURCES = """name,kind,bus,group,p_min_mw,p_max_mw
w,wind,2,weather
s,solar,3,weather
town,load,3
"""
NOON, ONE = "2020-07-17 12:00", "2020-07-17 13:00"
RANGES = f"""time,name,p_min_mw,forecast_mw,p_max_mw
{NOON},w,0,10,40
{NOON},s,5,15,25
{NOON},town,170,180,200
{NOON},weather,12,25,50
{ONE},w,0,30,40
{ONE},s,0,0,0
{ONE},town,150,150,150
{ONE},weather,30.1,30.1,35
"""


@pytest.fixture
def options(write):
    def options(ranges=RANGES, sources=SOURCES, commitment=None, **more):
        given = {
            "uncertainty": write("sources.csv", sources),
            "ranges": write("ranges.csv", ranges),
        }
        return given | {"commitment": commitment and write("plan.csv", commitment)} | more

    return options


def periods(options):
    return load_periods(CASE, Options(**options), MODELS)


def test_each_period_has_its_ranges_and_its_units(options):
    given = options(commitment=f"time,Peaker,2\n{NOON},0,1\n{ONE},1,0")
    noon, one = periods(given)
    assert (noon.time, noon.hours, one.time) == (NOON, 1, ONE)
    assert noon.study.sources.source_forecast_mw == [10, None, 180]
    assert one.study.sources.source_p_max_mw == [40, 0, 150]
    assert [p.study.groups.group_min_mw for p in (noon, one)] == [[12], [30]]  # 30.1 was rounded
    assert [p.study.generators.in_service for p in (noon, one)] == [[1, 1, 1]] * 2
    assert [p.study.generators.committed for p in (noon, one)] == [[1, 1, 0], [1, 0, 1]]
    assert study(CASE, time=NOON, **given) == noon.study and not noon.study.warnings


def test_time_may_be_left_out_only_with_one_period(options):
    with pytest.raises(aaopf.InputError, match=f"2 periods.* from {NOON} to {ONE}.*--time"):
        study(CASE, **options())
    given = options()
    frame = pandas.read_csv("ranges.csv", parse_dates=["time"]).iloc[4:]
    assert study(CASE, **given | {"ranges": frame}).sources.forecasts_mw == [30, 0, 150]
    with pytest.raises(aaopf.InputError, match="--time picks a period of --ranges"):
        study(CASE, time=NOON)


@pytest.mark.parametrize(
    ("row", "bounds"),
    [
        ("all,15,25,45", (-165, -135)),  # the forecasts of 10 + 15 - 180, less 10 and plus 20
        ("all_loads,175,180,195", (-170, -150)),  # more load is a smaller sum
    ],
)
def test_the_fitted_band_bounds_the_deviation_of_its_sources(row, bounds, options):
    ranges = RANGES[: RANGES.index(ONE)] + f"{NOON},{row}"
    found = study(CASE, **options(ranges, load_deviation=10))
    groups = found.groups
    assert (groups.group_min_mw[1], groups.group_max_mw[1]) == bounds
    assert groups.signs(found.sources)[2] == {1: 1, 2: 1, 3: -1}  # and not the load of bus 2


def test_a_source_without_rows_keeps_its_own_range_and_widens_the_band(options):
    sources = SOURCES + "old,wind,1,weather,0,4\n"
    ranges = RANGES[: RANGES.index(f"{NOON},weather")] + f"{NOON},all,15,25,45"
    found = study(CASE, **options(ranges, sources))
    assert found.sources.source_p_max_mw[3] == 4
    assert (found.groups.group_min_mw[1], found.groups.group_max_mw[1]) == (-165, -131)


def test_a_converted_period_takes_the_same_ranges_again(options):
    given = options(RANGES[: RANGES.index(ONE)] + f"{NOON},all,15,25,45")
    aaopf.convert(CASE, out="noon.dat", **given)
    assert study("noon.dat", ranges="ranges.csv").groups == study(CASE, **given).groups


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"sources": SOURCES + "new,wind,1"}, "source 'new' has no rows"),
        ({"ranges": RANGES + f"{ONE},other,0,1,2"}, "line 10: 'other' is not among the sources"),
        ({"ranges": RANGES.replace(f"{ONE},s,0,0,0\n", "")}, f"'s' has no row for {ONE}"),
        ({"ranges": RANGES.replace("12,25,50", "28,28,50")}, f"line 5: at {NOON}, group 'weather'"),
        ({"ranges": RANGES.replace("5,15,25", ",15,25")}, "line 3: source 's' needs both"),
        ({"commitment": f"time,Gass\n{NOON},1\n{ONE},1"}, "plan.csv, line 1: .*mean 'Gas'"),
        ({"commitment": f"time,Gas,2\n{NOON},1,1\n{ONE},1,0"}, "are both generator 2"),
        ({"commitment": f"time,Gas\n{NOON},1"}, f"no row for {ONE}"),
        ({"commitment": f"time,1,2\n{NOON},1,1\n{ONE},0,0"}, "line 3: every unit is off"),
    ],
)
def test_files_that_do_not_match_are_refused(changes, cause, options):
    with pytest.raises(aaopf.InputError, match=cause):
        periods(options(**changes))


def scaled(factor):
    frame = pandas.read_csv("ranges.csv").iloc[:4]
    return frame.assign(**(frame.iloc[:, 2:] * factor))


@pytest.mark.parametrize(("factor", "unit"), [(1000, "kW"), (1 / 200, "per unit")])
def test_ranges_in_another_unit_get_a_warning(factor, unit, options):
    (noon,) = periods(options() | {"ranges": scaled(factor)})
    assert f"the ranges table is read as MW, but looks like {unit}" in noon.study.warnings[0]


def test_ranges_far_above_the_capacity_are_refused(options):
    sources = SOURCES.replace("p_min_mw,p_max_mw", "capacity_mw").replace(
        "2,weather", "2,weather,40"
    )
    with pytest.raises(aaopf.InputError, match="'w' looks like kW: it reaches 40000"):
        periods(options(sources=sources) | {"ranges": scaled(1000)})


@pytest.mark.parametrize(
    ("time", "chosen"),
    [(f"{NOON}..{ONE}", [NOON, ONE]), (f"{ONE}..", [ONE]), (f" .. {NOON}", [NOON])],
)
def test_a_span_of_time_has_both_its_ends(options, time, chosen):
    assert [period.time for period in periods(options(time=time))] == chosen


@pytest.mark.parametrize(
    ("time", "message"),
    [
        (f"{ONE}..{NOON}", f"ends at {NOON}, before"),
        (f"{NOON}..tomorrow", "not a time such as"),
        (f"{NOON} - {ONE}", "as START..END"),
    ],
)
def test_a_bad_span_of_time(options, time, message):
    with pytest.raises(aaopf.InputError, match=message):
        periods(options(time=time))
