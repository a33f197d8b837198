"""Layouts that could put values at the wrong time. Each value is a known function of its time."""

from math import inf

import numpy as np
import pandas as pd
import pytest

import aaopf
from aaopf.forecasting.series import read_actuals, read_forecasts

SITE = {"site": inf}
LONDON, BERLIN, PACIFIC = "Europe/London", "Europe/Berlin", "America/Los_Angeles"
HOUR = pd.Timedelta(hours=1)


def starts(first, last, zone, minutes=60):
    return pd.date_range(first, last, freq=f"{minutes}min", tz=zone, inclusive="left")


def mw(time):
    return 100 + time.timestamp() // 300 % 997


def number(time, minutes=60):
    return (time - time.normalize()) // pd.Timedelta(minutes=minutes) + 1


def utc(time):
    return time.tz_convert("UTC")


@pytest.fixture
def read(write):
    def read(header, rows, timezone=None, **more):
        path = write("f.csv", "\n".join([header, *rows]) + "\n")
        return read_forecasts(path, SITE, timezone=timezone, **more)

    return read


def assert_right(series, times):
    assert series.times.instants.tolist() == [time.timestamp() for time in times]
    assert series.values[:, 0].tolist() == list(map(mw, times))


def says(series, words):
    return any(words in warning for warning in series.warnings)


@pytest.mark.parametrize("days", [("2025-06-09", "2025-06-12"), ("2025-10-25", "2025-10-28")])
@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("DATE_GMT,TIME_GMT,SETTLEMENT_DATE,SETTLEMENT_PERIOD", "{e:%F},{e:%R},{s:%F},{n}"),
        ("Settlement Date,Time (GMT),Settlement Period", "{s:%F},{e:%R},{n}"),
        ("Local Date,UTC Date,UTC Time", "{s:%F},{u:%F},{u:%R}"),
        ("SETTLEMENT_DATE,TIME_GMT", "{s:%F},{u:%R}"),
        ("Datetime_GMT,Date,Period", "{e:%F %R},{s:%F},{n}"),
    ],
)
def test_a_time_in_gmt_beside_a_local_date(header, row, days, read):
    times = starts(*days, LONDON, 30)
    rows = [
        row.format(s=s, u=utc(s), e=utc(s + HOUR / 2), n=number(s, 30)) + f",{mw(s)}" for s in times
    ]
    assert_right(read(f"{header},site", rows, LONDON), times)


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("zone", [PACIFIC, LONDON, "Pacific/Auckland", "Asia/Tokyo"])
@pytest.mark.parametrize(("title", "form"), [("Time (UTC)", "%R"), ("UTC Hour", "%H")])
def test_a_local_date_with_times_in_utc_from_any_hour_on(title, form, zone, order, read):
    times = starts("2024-07-01 20:00", "2024-07-04 02:00", zone)
    series = read(f"Date,{title},site", [f"{s:%F},{utc(s):{form}},{mw(s)}" for s in times][::order])
    assert_right(series, times)
    assert says(series, "do not turn at the midnight")


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Date,Hour Ending,Time UTC", "{s:%F},{n},{e:%R}"),
        ("DATE_GMT,TIME_GMT,Date,Period", "{e:%F,%R},{s:%F},{n}"),
        ("Date (UTC),Local Time", "{u:%F},{s:%R}"),
        ("forecast_time,valid_time", "{early:%F %R},{s:%F %R}"),
        ("Date,Time,Billed", "{s:%F,%R},{late:%F}"),
        ("Delivery,Stand", "{s:%F %R},{late:%F} 09:00"),
    ],
)
def test_hours_beside_another_clock(header, row, read):
    times = starts("2025-07-01", "2025-07-04", BERLIN)
    rows = [
        row.format(
            s=s, u=utc(s), e=utc(s + HOUR), n=number(s), early=s - 2 * HOUR, late=s + 24 * HOUR
        )
        + f",{mw(s)}"
        for s in times
    ]
    assert_right(read(f"{header},site", rows, BERLIN), times)


def test_a_date_and_hour_in_utc_stay_in_utc(read):
    times = starts("2024-07-01", "2024-07-03", "UTC")
    rows = [f"{s:%F},{s:%R},{s.hour},{mw(s)}" for s in times]
    assert_right(read("Date,Time (UTC),Hour,site", rows, BERLIN), times)


def test_a_trading_day_that_starts_at_six(read):
    times = starts("2024-07-01 06:00", "2024-07-03 06:00", BERLIN)
    rows = [f"{s - 6 * HOUR:%F},{s:%R},{mw(s)}" for s in times]
    assert_right(read("Trading Day,Time,site", rows, BERLIN), times)


@pytest.mark.parametrize("day", ["2024-03-09", "2024-11-02"])
@pytest.mark.parametrize(
    ("header", "row", "minutes"),
    [
        ("time", "{s:%F %R}", 60),
        ("Interval End", "{e:%F %R}", 60),
        ("Interval End", "{e:%F %R}", 5),
        ("Date,Hour", "{s:%F},{n}", 60),
    ],
)
def test_market_time_through_a_change_of_the_clocks(header, row, minutes, day, read):
    times = starts(day, pd.Timestamp(day) + 72 * HOUR, "Etc/GMT+5", minutes)
    rows = [row.format(s=s, e=s + times.freq, n=number(s)) + f",{mw(s)}" for s in times]
    series = read(f"{header},site", rows, "America/Toronto")
    assert_right(series, times)
    assert says(series, "UTC-05:00 all year")


@pytest.mark.parametrize("day", ["2024-03-09", "2024-11-02"])
@pytest.mark.parametrize("minutes", [60, 15])
@pytest.mark.parametrize("end", ["new clock", "old clock"])
def test_local_ends_are_not_taken_for_market_time(end, minutes, day, read):
    times = starts(day, pd.Timestamp(day) + 72 * HOUR, "America/Toronto", minutes)
    step = pd.Timedelta(minutes=minutes)
    ends = times + step if end == "new clock" else times.tz_localize(None) + step
    rows = [f"{e:%F %R},{mw(s)}" for s, e in zip(times, ends, strict=True)]
    assert_right(read("Interval End,site", rows, "America/Toronto"), times)


def test_monthly_files_share_the_market_time_that_one_shows(write):
    times = starts("2024-03-09", "2024-03-15", "Etc/GMT+5")
    files = [
        write(f"{k}.csv", "time,site\n" + "".join(f"{s:%F %R},{mw(s)}\n" for s in part))
        for k, part in enumerate([times[:72], times[72:]])
    ]
    assert_right(read_forecasts(files, SITE, timezone="America/Toronto"), times)


def test_australias_market_time_in_summer(read):
    times = starts("2024-01-10", "2024-01-11", "Etc/GMT-10", 30)
    rows = [f"{s + HOUR / 2:%Y/%m/%d %T},{mw(s)}" for s in times]
    assert_right(read("SETTLEMENTDATE,site", rows, "Australia/Adelaide"), times)


@pytest.mark.parametrize(
    ("title", "zone", "fixed"),
    [
        ("Date/Time (LST)", "America/Toronto", "Etc/GMT+5"),
        ("Local Standard Time", BERLIN, "Etc/GMT-1"),
        ("NEM Time", "Australia/Adelaide", "Etc/GMT-10"),
    ],
)
def test_a_title_that_names_standard_time_in_summer(title, zone, fixed, read):
    times = starts("2024-07-10", "2024-07-11", fixed)
    assert_right(read(f"{title},site", [f"{s:%F %R},{mw(s)}" for s in times], zone), times)


def wall_hour(time):
    return 25 if time.fold else time.hour + 1


@pytest.mark.parametrize(
    ("title", "zone", "first", "is_sorted", "is_guessed"),
    [
        ("OPR_HR", PACIFIC, "2023-11-04", True, True),
        ("Hour Ending", PACIFIC, "2023-11-04", False, False),  # its row stands after hour 2
        ("Hour", BERLIN, "2023-10-28", False, False),
        ("HE", PACIFIC, "2023-03-11", True, False),  # spring skips a number
    ],
)
def test_hour_25_as_the_repeated_hour(title, zone, first, is_sorted, is_guessed, read):
    times = starts(first, "2023-11-07", zone)
    listed = sorted(times, key=lambda s: (s.date(), wall_hour(s))) if is_sorted else times
    series = read(f"Date,{title},site", [f"{s:%F},{wall_hour(s)},{mw(s)}" for s in listed], zone)
    assert_right(series, times)
    assert says(series, "hour 25") == is_guessed


def test_hour_25_as_the_last_hour(read):
    times = starts("2023-11-04", "2023-11-07", PACIFIC)
    series = read("Date,HE,site", [f"{s:%F},{number(s)},{mw(s)}" for s in times], PACIFIC)
    assert_right(series, times)
    assert says(series, "hour 25 of 2023-11-05 was read as the day's last hour")


@pytest.mark.parametrize(("zone", "first"), [(PACIFIC, "00:00-08:00"), ("Asia/Kolkata", "00:30")])
def test_a_day_is_that_of_the_timezone(zone, first):
    times = starts("2024-01-01", "2024-01-22", "UTC")
    forecasts = pd.DataFrame({"time": times, "site": 100 + 9 * np.sin(np.arange(len(times)))})
    noise = np.random.default_rng(1).normal(size=len(times))
    ranges = aaopf.ranges(
        uncertainty=pd.DataFrame({"name": ["site"], "kind": ["load"]}),
        forecasts=forecasts,
        actuals=forecasts.assign(site=forecasts.site + noise),
        day="2024-01-19",
        timezone=zone,
    ).ranges.query("name == 'site'")
    assert len(ranges) == 24 and ranges.time.iloc[0].startswith(f"2024-01-19 {first}")
    expected = forecasts.set_index("time").site[pd.to_datetime(ranges.time, utc=True)]
    assert ranges.forecast_mw.tolist() == pytest.approx(expected.tolist(), abs=0.01)


ISSUES = {
    "titled": ("Published,time", "{i:%F %R},{s:%F %R}"),
    "untitled, first": ("Forecast Time,Valid Time", "{i:%F %R},{s:%F %R}"),
    "untitled, beside UTC": ("Datetime_GMT,Forecast_Timestamp", "{u:%F %R},{ui:%F %R}"),
    "in UTC": ("evaluated_at_utc,time", "{ui:%m/%d/%Y %R},{s:%m/%d/%Y %R}"),
    "beside hours": ("Date,HE,Forecast_Timestamp", "{s:%F},{n},{i:%F %R}"),
    "with an hour": ("Issue Date,Issue Hour,Date,HE", "{i:%F},{i.hour},{s:%F},{n}"),
    "in two columns": ("Issue Date,Issue Time,Date,Time", "{i:%F},{i:%R},{s:%F},{s:%R}"),
}


@pytest.mark.parametrize("by_issue", [True, False])
@pytest.mark.parametrize("layout", ISSUES)
def test_the_latest_forecast_issued_before_the_day(layout, by_issue, read):
    """Issues come at 09:00 and 22:00 of the day before, and at 02:00 and 11:00 of the day."""
    (header, row), times = ISSUES[layout], starts("2024-06-14", "2024-06-17", PACIFIC)
    pairs = [(s, hours) for s in times for hours in (-15, -2, 2, 11) if hours <= s.hour]
    rows = []
    for s, hours in sorted(pairs, key=lambda p: (p[0].date(), p[1])) if by_issue else pairs:
        i = s.normalize() + hours * HOUR
        cells = row.format(s=s, u=utc(s), i=i, ui=utc(i), n=number(s))
        rows.append(f"{cells},{mw(s) + hours + 2}")
    series = read(f"{header},site", rows, PACIFIC)
    assert_right(series, times)
    assert says(series, "latest forecast issued before each day began")


@pytest.mark.parametrize("header", ["Forecast Time,Target", "Forecast Date,Delivery Date,Hour"])
def test_one_issue_a_day_is_not_the_clock(header, read):
    times = starts("2024-06-14", "2024-06-17", BERLIN)
    row = "{i:%F},{s:%F},{s.hour}" if "Hour" in header else "{i:%F %R},{s:%F %R}"
    rows = [row.format(s=s, i=s - 24 * HOUR) + f",{mw(s)}" for s in times]
    series = read(f"{header},site", rows, BERLIN)
    assert_right(series, times)
    assert "times of issue in 'Forecast" in series.readings[0]


def test_late_issues_gaps_revised_actuals_and_a_doubled_issue(read, write):
    rows = [
        "2024-06-13 09:00,2024-06-14 12:00,1",
        "2024-06-13 18:00,2024-06-14 12:00,",
        "2024-06-14 08:00,2024-06-14 12:00,2",
        "2024-06-14 10:00,2024-06-14 13:00,4",
        "2024-06-14 08:00,2024-06-14 13:00,3",
    ]
    forecasts = read("issued,time,site", rows)
    assert forecasts.values[:, 0].tolist() == [1, 3] and says(forecasts, "have none so early")
    assert read_actuals("f.csv", forecasts, SITE).values[:, 0].tolist() == [2, 4]
    with pytest.raises(aaopf.InputError, match="line 7: 2024-06-14 13:00 stands twice"):
        read("issued,time,site", [*rows, rows[-1]])


@pytest.mark.parametrize(
    ("header", "date", "rest"),
    [
        ("Datum,Position", "{s:%d.%m.%Y}", "{n}"),
        ("Liefertag,von,bis", "{s:%F}", "{s:%R},{e:%R}"),
        ("Year,Month,Day,Hour", "{s:%Y,%m,%d}", "{s.hour}"),
    ],
)
def test_a_date_that_stands_once_a_day(header, date, rest, read):
    times, empty = starts("2024-06-14", "2024-06-17", BERLIN), "," * date.count(",")
    rows = [
        f"{empty if s.hour else date},{rest},{mw(s)}".format(s=s, e=s + HOUR, n=number(s))
        for s in times
    ]
    assert_right(read(f"{header},site", rows, BERLIN), times)
    if "Liefertag" not in header:
        with pytest.raises(aaopf.InputError, match=r"line 2: .*Fill in the date"):
            read(f"{header},site", rows[1:], BERLIN)


@pytest.mark.parametrize(
    "above",
    ["06/14/24,,Wind", "Report,Wind\nDay,14.06.2024", "Wind on June 14, 2024\nCreated 2024-06-15"],
)
@pytest.mark.parametrize(("title", "row"), [("Hour", "{n}"), ("Time", "{s:%R}")])
def test_a_date_above_the_header(title, row, above, read):
    times = starts("2024-06-14", "2024-06-15", PACIFIC)
    rows = [row.format(s=s, n=number(s)) + f",{mw(s)}" for s in times]
    assert_right(read(f"{above}\n{title},site", rows, PACIFIC), times)
    for unclear in ("", "From 2024-06-14 to 2024-06-15\n"):
        with pytest.raises(aaopf.InputError, match=f"'{title}' has no date.*Add a column"):
            read(f"{unclear}{title},site", rows)


def test_a_date_in_a_row_of_its_own_is_refused_with_the_remedy(read):
    times = starts("2024-06-14", "2024-06-17", BERLIN)
    rows = [f"{s:%F},\n" * (s.hour == 0) + f"{number(s)},{mw(s)}" for s in times]
    with pytest.raises(aaopf.InputError, match=r"line 3: '1' has no date. Fill in the date"):
        read("Hour,site", rows)


def test_times_of_issue_that_are_the_only_times_get_a_warning(read):
    series = read("init_time,lead_h,site", [f"2024-06-14 0{hour}:00,24,5" for hour in range(4)])
    assert says(series, "the times in 'init_time' were taken for those of the periods")


@pytest.mark.parametrize("columns", [{}, {"site": "Actual Aggregated"}])
def test_a_part_of_a_title_is_refused_with_the_whole(columns, read):
    whole = "Site - Actual Aggregated, as metered at the point of connection [MW]"
    with pytest.raises(aaopf.InputError, match="Give the whole title") as raised:
        read(f'time,a,b,c,d,e,f,"{whole}"', ["2024-06-14 12:00,1,1,1,1,1,1,1"], columns=columns)
    assert whole in str(raised.value)
