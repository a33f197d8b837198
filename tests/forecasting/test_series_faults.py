"""Times and values that are easy to misread, and what is said of each guess."""

from datetime import datetime, time, timedelta
from math import inf

import numpy as np
import openpyxl
import pandas as pd
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904

from aaopf import InputError
from aaopf.forecasting.series import read_actuals, read_forecasts

WIND = {"wind": inf}
HOURS = pd.date_range("2024-05-20", periods=48, freq="h")
LABELS = HOURS.strftime("%Y-%m-%d %H:%M").tolist()
HOUR = timedelta(hours=1)


@pytest.fixture
def save(write):
    return lambda *rows, name="f.csv": write(name, "\n".join(rows) + "\n")


def counted(stamp, times=HOURS):
    return [f"{stamp(t)},{10 + k}" for k, t in enumerate(times)]


def read_back(series):
    return dict(zip(series.times.labels, series.values[:, 0].tolist(), strict=True))


COUNTED = dict(zip(LABELS, range(10, 58), strict=True))


@pytest.mark.parametrize(
    "title",
    [
        "INTERVALENDTIME",
        "Local Time at End of Hour",
        "period_ending",
        "Datum bis",
        "Endzeit",
        "Stop time",
        "INTERVAL_DATETIME",
    ],
)
def test_a_title_says_that_times_are_ends(save, title):
    series = read_forecasts(save(f"{title},wind", *counted(lambda t: t + HOUR)), WIND)
    assert read_back(series) == COUNTED
    assert series.readings == ["f.csv: periods of 60 minutes, timed by their ends; no zone; MW"]


@pytest.mark.parametrize(
    ("header", "stamp"),
    [
        ("time", lambda t: f"{t:%Y-%m-%d %H}:59:59"),
        ("End", lambda t: f"{t:%Y-%m-%d %H}:59"),
        ("time", lambda t: f"{t:%a %d %b %Y %H:%M}"),
        ("Date,Hour Ending", lambda t: f"{t:%Y-%m-%d},{t + HOUR:%I %p}"),
        ("Data,Ora", lambda t: f"{t:%Y%m%d},{t.hour + 1}"),
    ],
)
def test_other_ways_to_name_an_hour(save, header, stamp):
    assert read_back(read_forecasts(save(f"{header},wind", *counted(stamp)), WIND)) == COUNTED


@pytest.mark.parametrize(("summer", "winter"), [("+02:00", "+01:00"), ("2", "1")])
def test_a_column_of_offsets(save, summer, winter):
    rows = f"2024-10-27 02:00,{winter},6", f"2024-10-27 02:00,{summer},5"
    assert read_back(read_forecasts(save("time,UTC offset,wind", *rows), WIND)) == {
        "2024-10-27 02:00+02:00": 5,
        "2024-10-27 02:00+01:00": 6,
    }


def test_a_multiple_of_a_unit_is_refused_and_a_size_or_a_price_is_no_unit(save):
    with pytest.raises(InputError, match="is in thousand MWh"):
        read_forecasts(save("time,wind (thousand MWh)", *counted(str)), WIND)
    path = save("Paid at 80 EUR/MWh", "time,Roof 500 kW east", f"{LABELS[0]},0.4")
    assert read_forecasts(path, {"Roof 500 kW east": inf}).values.tolist() == [[0.4]]


def test_hours_from_1_to_24_beside_minutes(save):
    quarters = pd.date_range(HOURS[0], periods=96, freq="15min")
    rows = counted(lambda t: f"{t:%Y-%m-%d},{t.hour + 1},{t.minute}", quarters)
    series = read_forecasts(save("Date,Hour,Minute,wind", *rows), WIND)
    assert "15 minutes, numbered, the first from 00:00" in series.readings[0]
    read = read_back(series)
    assert (read["2024-05-20 00:00"], read["2024-05-20 23:45"]) == (10, 105)


def test_a_midnight_with_the_date_of_the_day_that_it_ends(save):
    rows = counted(lambda t: f"{t:%Y-%m-%d} {(t.hour + 1) % 24}:00")
    series = read_forecasts(save("time,wind", *rows), WIND)
    assert read_back(series) == COUNTED
    assert "line 25: midnight follows the evening of its own date" in series.warnings[0]


@pytest.mark.parametrize("from_1904", [False, True])
@pytest.mark.parametrize("form", ["dates", "serials", "24:00", "[h]:mm"])
def test_a_workbook_counts_from_1900_or_1904(from_1904, form):
    book, origin = openpyxl.Workbook(), datetime(1899, 12, 30)
    if from_1904:
        book.epoch, origin = CALENDAR_MAC_1904, datetime(1904, 1, 1)
    sheet = book.active
    sheet.append(["time", "wind"] if form in ("dates", "serials") else ["Date", "Time", "wind"])
    for k, start in enumerate(HOURS.to_pydatetime()):
        if form in ("dates", "serials"):
            sheet.append([start if form == "dates" else (start - origin) / (24 * HOUR), 10 + k])
        else:
            sheet.append([start.date(), (start.hour + 1) / 24, 10 + k])
            sheet.cell(k + 2, 2).number_format = "h:mm" if form == "24:00" else form
    book.save("f.xlsx")
    assert read_back(read_forecasts("f.xlsx", WIND)) == COUNTED


@pytest.mark.parametrize("per_second", [1, 1000])
def test_unix_times_are_in_utc(save, per_second):
    path = save("timestamp,wind", f"{1_716_163_200 * per_second},5")
    assert read_back(read_forecasts(path, WIND)) == {"2024-05-20 00:00+00:00": 5}


def test_a_time_of_day_in_a_dataframe():
    frame = pd.DataFrame({"Date": HOURS.date, "Time": [time(t.hour) for t in HOURS]})
    assert read_back(read_forecasts(frame.assign(wind=range(10, 58)), WIND)) == COUNTED


def test_actuals_in_utc_meet_local_forecasts(save):
    forecasts = read_forecasts(save("time,wind", *counted(str)), WIND, timezone="Europe/Berlin")
    path = save("time (UTC),wind", *counted(lambda t: t - 2 * HOUR), name="a.csv")
    actuals = read_actuals(path, forecasts, WIND, timezone="Europe/Berlin")
    assert actuals.values[:, 0].tolist() == [*range(10, 58)]
    assert actuals.readings == ["a.csv: periods of 60 minutes, timed by their starts; UTC; MW"]
    with_no_zone = read_actuals(path, read_forecasts("f.csv", WIND), WIND)
    assert "give theirs as --timezone" in with_no_zone.warnings[0]


@pytest.mark.parametrize("cell", ["", "N/A", "0"])
def test_the_row_of_the_hour_that_spring_skips(save, cell):
    rows = [f"31.03.2024 {h:02}:00 - 31.03.2024 {h + 1:02}:00,{h + 1}" for h in (0, 1, 3)]
    rows.insert(2, f"31.03.2024 02:00 - 31.03.2024 03:00,{cell}")
    assert read_back(read_forecasts(save("Time (CET/CEST),wind", *rows), WIND)) == {
        "2024-03-31 00:00+01:00": 1,
        "2024-03-31 01:00+01:00": 2,
        "2024-03-31 03:00+02:00": 4,
    }


def test_a_value_in_the_hour_that_spring_skips_is_refused_in_local_time(save):
    times = pd.date_range("2024-03-31", periods=5, freq="h")
    path = save("time (CET/CEST),wind", *counted(str, times))
    with pytest.raises(InputError, match="line 4: the clocks of Europe/Berlin skip 2024-03-31 02"):
        read_forecasts(path, WIND, timezone="Europe/Berlin")


def test_a_flag_orders_the_repeated_hour(save):
    rows = "01:00,1,N", "02:00,3,Y", "02:00,2,N", "03:00,4,N"
    path = save("DeliveryDate,HourEnding,wind,DSTFlag", *(f"2024-11-03,{row}" for row in rows))
    assert read_back(read_forecasts(path, WIND, timezone="America/Chicago")) == {
        "2024-11-03 00:00-05:00": 1,
        "2024-11-03 01:00-05:00": 2,
        "2024-11-03 01:00-06:00": 3,
        "2024-11-03 02:00-06:00": 4,
    }


@pytest.mark.parametrize(("title", "per_quarter"), [("wind", 1), ("wind [MWh]", 0.25)])
@pytest.mark.parametrize("finer_first", [False, True])
@pytest.mark.parametrize("are_ends", [False, True])
def test_the_resolution_may_change(save, title, per_quarter, finer_first, are_ends):
    rows = []
    for k, start in enumerate(HOURS):
        if (k < 30) == finer_first:
            quarters = (start + (q + are_ends) * HOUR / 4 for q in range(4))
            rows += [f"{t},{(8.5 + k + q) * per_quarter}" for q, t in enumerate(quarters)]
        else:
            rows.append(f"{start + HOUR * are_ends},{10 + k}")
    path = save(f"{'Interval End' if are_ends else 'time'},{title}", *rows, name="a.csv")
    forecasts = read_forecasts(save("time,wind", *counted(str)), WIND)
    assert read_back(read_actuals(path, forecasts, WIND)) == COUNTED


@pytest.mark.parametrize(
    ("header", "mw"),
    [
        (["time,wind", ",MWh"], 40),
        (["time,Wind (kWh)"], 0.04),
        (["time,wind [GW]"], 10_000),
        ([",MWh", "time,wind"], 40),
        (["time,wind (MW·h)"], 40),
        (["time,wind_kwh_metered"], 0.04),
        (["time,MWh wind"], 40),
        (["All values in MWh", "time,wind"], 40),
    ],
)
def test_energy_per_quarter_of_an_hour(save, header, mw):
    rows = [f"{t},10" for t in pd.date_range(HOURS[0], periods=8, freq="15min")]
    series = read_forecasts(save(*header, *rows), WIND)
    assert series.values[:, 0].tolist() == [mw] * 8
    assert "converted to MW" in series.warnings[0]


@pytest.mark.parametrize(
    ("cells", "mw", "is_guess"),
    [
        (["10.123,5", "10.123"], [10123.5, 10123], False),
        (["10,123.5", "10,123"], [10123.5, 10123], False),
        (["523", "1.230"], [523, 1230], True),
        (["0,25", "1,230"], [0.25, 1.23], False),
        (["523", "1.234"], None, False),
        (["55,518", "55,510"], None, False),
    ],
)
def test_a_mark_stands_for_thousands_only_if_the_file_shows_it(save, cells, mw, is_guess):
    path = save("time;wind", *map(";".join, zip(LABELS, cells, strict=False)))
    if mw is None:
        with pytest.raises(InputError, match="is ambiguous"):
            read_forecasts(path, WIND)
    else:
        series = read_forecasts(path, WIND)
        assert series.values[:, 0].tolist() == mw
        assert series.warnings == ["f.csv: '1.230' was read as 1230"] * is_guess


def test_rows_of_several_areas_need_one_to_be_picked(save):
    rows = [f"{t},{area},{mw},{mw + 1}" for t in LABELS for area, mw in (("N", 1), ("S", 5))]
    path = save("time,Area,Forecast,Actual", *rows[:-1], rows[-1].lower())
    both = read_forecasts(path, {"a": inf, "b": inf}, columns={"a": "S: Actual", "b": "n:Forecast"})
    assert both.values.tolist() == [[6, 1]] * 48
    with pytest.raises(InputError, match=r"line 3: .* twice.* differ in 'Area'.*`N: TITLE`"):
        read_forecasts(path, WIND, columns={"wind": "Forecast"})
    with pytest.raises(InputError, match="No row of 'Forecast' is marked 'W'"):
        read_forecasts(path, WIND, columns={"wind": "W: Forecast"})


def test_files_add_years_and_sources(save):
    rows = counted(str)
    early, late = save("time,wind", *rows[:30], name="1.csv"), save("time,wind", *rows[24:])
    solar = save("time,solar", *(f"{t},3" for t in LABELS), name="2.csv")
    series = read_forecasts([late, solar, early], {"wind": inf, "solar": inf})
    assert series.values.tolist() == [[mw, 3] for mw in range(10, 58)]
    other = save("time,wind", f"{LABELS[25]},99", name="3.csv")
    with pytest.raises(InputError, match=r"3\.csv: 'wind' is 99 MW at 2024-05-21 01:00, but 35"):
        read_forecasts([late, other], WIND)


@pytest.mark.parametrize(
    ("late", "factor", "doubt"),
    [
        (0, 1, None),
        (1, 1, "shifted 1 h earlier"),
        (-2, 1, "shifted 2 h later"),
        (0, 0.25, "steady factor of 0.25"),
    ],
)
def test_actuals_that_match_better_when_shifted_or_scaled(late, factor, doubt):
    times = pd.date_range(HOURS[0], periods=240, freq="h")
    load = 500 + 200 * np.sin(np.arange(240) * np.pi / 12)
    happened = factor * (load + np.random.default_rng(0).normal(0, 10, 240))
    forecasts = read_forecasts(pd.DataFrame({"time": times, "wind": load}), WIND)
    actuals = read_actuals(
        pd.DataFrame({"time": times + late * HOUR, "wind": happened}), forecasts, WIND
    )
    assert [doubt in warning for warning in actuals.warnings] == [True] * bool(doubt)
