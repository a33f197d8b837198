"""Time series are read right however they were saved, or refused with the place and the cause."""

from datetime import datetime, timedelta
from math import inf

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from aaopf import InputError
from aaopf.forecasting.series import (
    read_actuals,
    read_commitment,
    read_forecasts,
    read_ranges,
    timed_rows,
)

SITES = {"wind": 2000.0, "solar": inf}
START = datetime(2020, 7, 12)
HOURS = [START + timedelta(hours=k) for k in range(48)]
LABELS = [f"{time:%Y-%m-%d %H:%M}" for time in HOURS]
VALUES = [[1000.5 + k, k / 4] for k in range(48)]
RANGES = "time,name,p_min_mw,forecast_mw,p_max_mw"


def lines(stamp=lambda t: f"{t:%Y-%m-%d %H:%M}", header="time,wind,solar", times=HOURS):
    return [header, *(f"{stamp(t)},{1000.5 + k},{k / 4}" for k, t in enumerate(times))]


@pytest.fixture(params=["small", "large"])
def save(request, write, monkeypatch):
    """Large files have a parser of their own, which must agree with the other."""
    if request.param == "large":
        monkeypatch.setattr(timed_rows, "_LARGE", 0)
    return lambda rows, name="f.csv": write(name, "\n".join(rows) + "\n")


def assert_plain(series):
    assert (series.times.labels, series.times.hours) == (LABELS, 1)
    assert (series.names, series.values.tolist()) == (["wind", "solar"], VALUES)


@pytest.mark.parametrize(
    ("header", "stamp"),
    [
        *(
            ("time", form.format)
            for form in (
                "{:%Y-%m-%dT%H:%M:%S.000}",
                "{:%d/%m/%Y %H:%M}",
                "{:%m/%d/%Y %I:%M:%S %p}",
                "{0.month}/{0.day}/20 {0.hour}:00",
                "{:%d.%m.%Y %H.%M}",
                "{:%d-%b-%y %H:%M}",
                '"{:%B %d, %Y %H:%M}"',
                "{:%Y%m%d%H%M}",
            )
        ),
        ("", str),
        ("time", lambda t: f"{44024 + (t - START) / timedelta(days=1):.5f}"),
        ("Zeitpunkt", str),
        ("Date,Time", "{:%d/%m/%Y,%H:%M}".format),
        ("Date,Hour", "{0:%Y-%m-%d},{0.hour}".format),
        ("Date,Hour", lambda t: f"{t:%Y-%m-%d},{t.hour + 1}"),
        ("Date,Hour Ending", lambda t: f"{t:%Y-%m-%d},{t.hour + 1:02}:00"),
        ("Date,Time", lambda t: f"{t:%Y-%m-%d},{t.hour + 1:02}:00"),
        ("Interval End", lambda t: str(t + timedelta(hours=1))),
        ("Year,Month,Day,Period", lambda t: f"{t.year},{t.month},{t.day},{t.hour + 1}"),
        ("Year,Month,Day,Period", lambda t: f"{t.year}.0,{t.month}.0,{t.day}.0,{t.hour + 1}.0"),
        ("MTU", lambda t: f"{t:%d.%m.%Y %H:%M} - {t + timedelta(hours=1):%d.%m.%Y %H:%M}"),
        ("Date,Time", lambda t: f"{t:%Y-%m-%d,%H:%M} - {t.hour + 1:02}:00"),
        ("Year,Month,Day,Hour,Minute", "{0.year},{0.month},{0.day},{0.hour},0".format),
        (",time", lambda t: f"{t.hour},{t}"),
    ],
)
def test_times_in_every_form(save, header, stamp):
    assert_plain(read_forecasts(save(lines(stamp, f"{header},wind,solar")), SITES))


@pytest.mark.parametrize(
    "change",
    [
        lambda rows: [rows[0], *rows[:0:-1]],
        lambda rows: [row.replace(",", ";").replace(".", ",") for row in rows],
        lambda rows: [
            row.replace(",", ";").replace(".", ",").replace(";10", ";1.0", 1) for row in rows
        ],
        lambda rows: [row.replace(",", "\t") for row in rows],
        lambda rows: [row.replace(",", " , ") + ",," for row in rows],
        lambda rows: [
            '"' + row.replace(",", '","').replace('"10', '"1,0', 1) + '"' for row in rows
        ],
        lambda rows: ["Forecasts", "Date,2020-07-11", "", *rows[:9], "", "# checked", *rows[9:]],
        lambda rows: ["Time,WIND (MW),Solar", ",MW,MW", *rows[1:], "Total,49152,282"],
    ],
)
def test_tables_in_every_form(save, change):
    assert_plain(read_forecasts(save(change(lines())), SITES))


def test_a_row_of_totals_may_add_up_the_dates_too(save):
    rows = lines(lambda t: f"{t:%Y,%m,%d},{t.hour + 1}", "Year,Month,Day,Period,wind,solar")
    series = read_forecasts(save([*rows, "Total,336,600,600,49152,282"]), SITES)
    assert_plain(series)
    assert series.warnings == ["f.csv, line 50: this row of totals is skipped"]


def test_an_accent_may_be_a_character_of_its_own(save):
    series = read_forecasts(save(lines(header="time,Co\u0302te,solar")), {"C\xf4te": inf})
    assert series.values[:, 0].tolist() == [row[0] for row in VALUES]


def test_a_commitment_as_a_solver_leaves_it(save):
    plan = read_commitment(save(["time,a,b,c,d", "2020-07-12,-0.0,0.9999999,1E+00,3e-9"]))
    assert plan.values.tolist() == [[0, 1, 1, 0]]
    with pytest.raises(InputError, match=r"line 2: unit 'a' is '0\.5', not 0 or 1"):
        read_commitment(save(["time,a", "2020-07-12,0.5"]))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_windows_text(write, encoding):
    assert_plain(read_forecasts(write("f.csv", "\r\n".join(lines()).encode(encoding)), SITES))


def test_a_workbook_with_a_sheet_for_each_series():
    book = openpyxl.Workbook()
    for title, factor in ("Actuals", 0.5), ("Forecast", 1):
        sheet = book.create_sheet(title)
        sheet.append(["time", *SITES])
        for time, row in zip(HOURS, VALUES, strict=True):
            sheet.append([time - timedelta(milliseconds=2), *(factor * value for value in row)])
    book.save("both.xlsx")
    forecasts = read_forecasts("both.xlsx", SITES)
    assert_plain(forecasts)
    assert (2 * read_actuals("both.xlsx", forecasts, SITES).values).tolist() == VALUES


def test_dataframes():
    frame = pd.DataFrame(VALUES, index=HOURS, columns=list(SITES))
    named = frame.rename_axis("time")
    for each in frame, named, named.reset_index(), named.assign(time=LABELS), frame.to_period("h"):
        assert_plain(read_forecasts(each, SITES))
    zoned = read_forecasts(frame.tz_localize("Europe/Berlin"), SITES)
    assert zoned.times.labels[0] == "2020-07-12 00:00+02:00"
    with pytest.raises(InputError, match="forecasts table, row 2: in column 'wind', 'calm' is"):
        read_forecasts(frame.assign(wind=[1, "calm"] * 24), SITES)


@given(st.datetimes(datetime(1990, 1, 1), datetime(2060, 1, 1)), st.sampled_from([5, 15, 60, 360]))
def test_any_start_and_period_length(start, minutes):
    times = [
        start.replace(second=0, microsecond=0) + timedelta(minutes=minutes * k) for k in range(4)
    ]
    frame = pd.DataFrame({"time": [f"{time:%m/%d/%Y %I:%M %p}" for time in times], "1": 1})
    read = read_commitment(frame, "month-first").times
    assert read.labels == [f"{time:%Y-%m-%d %H:%M}" for time in times]
    assert read.hours == minutes / 60


def test_dates_that_could_be_two(save):
    def read(days, order=None):
        times = [datetime(2020, 3, 4) + timedelta(hours=k) for k in range(24 * days)]
        return read_forecasts(save(lines("{:%d/%m/%Y %H:%M}".format, times=times)), SITES, order)

    with pytest.raises(InputError, match=r"line 2.* 2020-03-04 or 2020-04-03\. Give --date-order"):
        read(1)
    assert read(1, "month-first").times.labels[0] == "2020-04-03 00:00"
    assert read(3).times.labels[-1] == "2020-03-06 23:00"
    assert "read day-first" in read(3).warnings[0]
    with pytest.raises(InputError, match="'13/03/2020 00:00' is not month-first"):
        read(10, "month-first")


@pytest.mark.parametrize(("day", "hours"), [("2020-03-29", 23), ("2020-10-25", 25)])
def test_days_on_which_the_clocks_change(save, day, hours):
    times = pd.date_range(day, periods=hours, freq="h", tz="Europe/Berlin")
    zoned = read_forecasts(save(lines(str, times=times)), SITES)
    assert zoned.times.labels == [time.isoformat(" ", "minutes") for time in times]
    assert (len(set(zoned.times.days)), zoned.times.hours) == (1, 1)
    in_utc = save(lines("{:%Y-%m-%dT%H:%MZ}".format, times=times.tz_convert("UTC")), "a.csv")
    assert read_actuals(in_utc, zoned, SITES).values.tolist() == zoned.values.tolist()

    numbered = [f"{day},{k + 1},{k + 2},1" for k in range(hours)]
    for rows in lines(times=times), ["Date,Period,wind,solar", *numbered]:
        local = read_forecasts(save(rows), SITES)
        assert local.times.labels[-1] == f"{day} 23:00"
        assert np.isnan(local.values[:, 0]).sum() == (hours == 25)


def test_a_time_is_found_by_its_clock_or_its_offset(save):
    times = pd.date_range("2020-10-25", periods=25, freq="h", tz="Europe/Berlin")
    read = read_forecasts(save(lines(str, times=times)), SITES).times
    assert [read.find(time, "f") for time in ("2020-10-25 01:00", "2020-10-25T01:00Z")] == [1, 3]
    with pytest.raises(InputError, match=r"02:00\+02:00 or 2020-10-25 02:00\+01:00"):
        read.find("2020-10-25 02:00", "f")
    with pytest.raises(InputError, match="no period starts at 2020-10-25 04:30"):
        read.find(datetime(2020, 10, 25, 4, 30), "f")


def test_finer_actuals_are_averaged_and_gaps_stay_gaps(save):
    quarters = [START + timedelta(minutes=15 * k) for k in range(4)]
    forecasts = read_forecasts(save(lines(times=quarters)), SITES)
    cells = ["900", "1200", "600", "n/a", "-9999", "300"]
    rows = [f"{START + timedelta(minutes=10 * k)},{cell}" for k, cell in enumerate(cells)]
    actuals = read_actuals(save(["time,wind", *rows], "a.csv"), forecasts, SITES)
    assert actuals.names == ["wind"]
    np.testing.assert_allclose(actuals.values[:, 0], [1000, 800, np.nan, np.nan])


def scaled(factor):
    times = [START + timedelta(hours=k) for k in range(120)]
    return ["time,wind,solar", *(f"{time},{1000 * factor},{20 * factor}" for time in times)]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([*lines(), lines()[5]], "line 50: 2020-07-12 04:00 stands twice, first in line 6"),
        (lines(header="time,wnid,solar"), "line 1: column 'wnid' .* Did you mean 'wind'"),
        (lines(header="time,wind,wind"), "line 1: column 'wind' stands twice"),
        (lines(header="time,wind,price"), "there is no forecast for 'solar'"),
        (lines(header="time,wind (p.u.),solar"), "is in p.u."),
        ([lines()[0], ",%,%", *lines()[1:]], "is in %"),
        ([*lines(), "2020-07-14 00:00,1,5,2"], "line 50: '2' stands under no column"),
        (
            [*lines(), "", "2020-07-14 00:00,1O,2"],
            "line 51: in column 'wind', '1O' is not a number",
        ),
        ([*lines(), "2020-07-14 00:00,inf,2"], "line 50: in column 'wind', 'inf' is not a number"),
        ([*lines(), "2020-07-14 00:20,1,2"], "line 50: .* most periods are 60 minutes long"),
        ([*lines(), "2020-02-30 00:00,1,2"], "line 50: .* not a date of the calendar"),
        ([*lines(), "2020-07-14 00:00Z,1,2"], "line 2: .* has no offset"),
        ([*lines(), ",1,2"], "line 50: the time is missing"),
        (lines()[1:], "no header row"),
        (lines()[:1], "no rows"),
        (scaled(1000), "'wind' looks like kW"),
        (scaled(1 / 2000), "'wind' looks like per unit"),
    ],
)
def test_bad_forecasts(save, rows, message):
    with pytest.raises(InputError, match=f"^f.csv.*{message}"):
        read_forecasts(save(rows), SITES)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (scaled(1000), "'wind' looks like kW"),
        (scaled(1 / 2000), "'wind' looks like per unit"),
        (lines(times=HOURS[::2]), "120 minutes apart"),
        (lines("{}Z".format), "Give --timezone for the times that have no offset"),
    ],
)
def test_actuals_that_do_not_suit_the_forecasts(save, rows, message):
    unlimited = dict.fromkeys(SITES, inf)
    with pytest.raises(InputError, match=f"^a.csv.*{message}"):
        read_actuals(save(rows, "a.csv"), read_forecasts(save(scaled(1)), SITES), unlimited)


@pytest.mark.parametrize(
    ("forecast", "columns", "warns"), [(4, ["wind"], False), (900, ["wind", "solar"], True)]
)
def test_a_calm_day_is_not_taken_for_per_unit(forecast, columns, warns):
    expected = pd.DataFrame({"time": HOURS[:24], "wind": forecast, "solar": 20})
    fine = pd.DataFrame(
        {"time": pd.date_range(START, periods=288, freq="5min"), "wind": 0.5, "solar": 18}
    )
    actuals = read_actuals(fine[["time", *columns]], read_forecasts(expected, SITES), SITES)
    assert actuals.values[:, 0].tolist() == [0.5] * 24
    assert (
        any("'wind' is read as MW, but looks like per unit" in w for w in actuals.warnings) == warns
    )


def test_too_many_values_are_refused(save, monkeypatch):
    assert timed_rows.MOST_VALUES > 101 * 12 * 24 * 3653  # ten years of 100 sources, by 5 minutes
    monkeypatch.setattr(timed_rows, "MOST_VALUES", 100)
    with pytest.raises(InputError, match="values is past the limit of 100"):
        read_forecasts(save(lines()), SITES)


def test_ranges_by_period(save):
    rows = ["2020-07-12 18:00,007,1,2,3", "2020-07-12 07:00,g,,5,6", "2020-07-12 07:00,007,0,,4"]
    ranges = read_ranges(save([RANGES, *rows]))
    assert (ranges.times.labels, ranges.times.hours) == (
        ["2020-07-12 07:00", "2020-07-12 18:00"],
        1,
    )
    assert ranges.at(0) == {"007": (4, 0, None, 4), "g": (3, None, 5, 6)}
    assert ranges.at(1) == {"007": (2, 1, 2, 3)}


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([RANGES, *["2020-07-12 07:00,w,1,2,3"] * 2], "line 3: 'w' at .* twice, first in line 2"),
        ([RANGES, "2020-07-12 07:00,w,1,4,3"], "line 2: 'w' has forecast_mw 4, above its p_max"),
        ([RANGES.replace("forecast", "forcast"), "2020-07-12,w,1,2,3"], "no column forecast_mw"),
    ],
)
def test_bad_ranges(save, rows, message):
    with pytest.raises(InputError, match=message):
        read_ranges(save(rows))


def test_an_hourly_commitment_serves_shorter_periods(save):
    rows = ["time,1,G2", "2020-07-12 00:00,1.0,off", "2020-07-12 01:00,0,TRUE"]
    plan = read_commitment(save(rows, "c.csv"))
    assert (plan.names, plan.values.tolist()) == (["1", "G2"], [[1, 0], [0, 1]])
    halves = [START + timedelta(minutes=30 * k) for k in range(5)]
    times = read_forecasts(save(lines(times=halves)), SITES).times
    assert plan.rows_for(times.take(np.arange(4))).tolist() == [0, 0, 1, 1]
    with pytest.raises(InputError, match="no row for 2020-07-12 02:00"):
        plan.rows_for(times)
    with pytest.raises(InputError, match=r"line 4: unit '1' is '0\.5', not 0 or 1"):
        read_commitment(save([*rows, "2020-07-12 02:00,0.5,1"]))
