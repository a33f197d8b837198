"""The record and the backtest of fitted ranges, and bands on meters at night and national load."""

import numpy as np
import pandas as pd
import pytest

import aaopf
from forecasting.test_fitting import (
    ACTUALS,
    FORECASTS,
    NORMAL_95,
    TOWN,
    covered,
    described,
    ends,
    fit,
)
from networks import case_text
from reading import with_spare


def test_the_backtest_scores_each_day_and_hour_and_lists_the_worst_misses():
    result = fit(TOWN, FORECASTS, ACTUALS, "2021-01-20", days=10)
    low, _, high = (each["all_loads"] for each in ends(result))
    outcome = ACTUALS["town"][low.index]
    miss = outcome - outcome.clip(low, high)
    hours = pd.DataFrame({"covered_pct": 100.0 * (miss == 0), "width_mw": high - low})
    for table, key in (
        (result.backtest_days, low.index.date),
        (result.backtest_hours, low.index.hour),
    ):
        assert table[list(hours)].to_numpy() == pytest.approx(hours.groupby(key).mean().to_numpy())
    worst = miss[miss != 0].sort_values(key=abs, ascending=False)[:20]
    assert (
        result.backtest_misses["time"].tolist() == worst.index.strftime("%Y-%m-%d %H:%M").tolist()
    )
    assert result.backtest_misses["miss_mw"].tolist() == pytest.approx(worst.tolist(), abs=1e-5)
    overall = result.summary["backtest"]["groups"]["all_loads"]
    assert overall["covered_pct"] == pytest.approx(hours["covered_pct"].mean())


@pytest.mark.parametrize("growth", [1, 1.25])
def test_a_record_that_falls_well_short_gets_a_warning(growth):
    """Errors that grow each day outrun the fit."""
    days = (ACTUALS.index - ACTUALS.index[0]).days.to_numpy()
    errors = (ACTUALS["town"] - FORECASTS["town"]) * growth ** (days - 35.0)
    result = fit(TOWN, FORECASTS, (FORECASTS["town"] + errors).to_frame(), "2021-02-05")
    assert any("where 95% was asked" in w for w in result.summary["warnings"]) == (growth > 1)


@pytest.mark.parametrize("reading", [-0.3, 0.02])
def test_a_meter_in_the_dark_reads_as_zero(reading):
    metered = ACTUALS.assign(roofs=ACTUALS["roofs"].where(FORECASTS["roofs"] > 0, reading))
    clean, noisy = (fit(described("roofs"), FORECASTS, a, "2021-01-25") for a in (ACTUALS, metered))
    assert noisy.ranges.equals(clean.ranges)
    assert noisy.summary["record"] == clean.summary["record"]


@pytest.fixture(scope="module")
def nation():
    """A band, the outcomes and the holidays. Errors are 2% of the load, and 5% on a holiday."""
    times = pd.date_range("2022-06-01", "2023-06-30 23:00", freq="h")
    random, elapsed = np.random.default_rng(3), (times - times[0]).days
    is_holiday = (elapsed % 23 == 0) & (times.dayofweek < 5)
    is_off = is_holiday | (times.dayofweek >= 5)
    by_day = np.exp(-(((times.hour.to_numpy() - 13) / 6) ** 4))
    load = 42_000 + np.where(is_off, 9000 * by_day - 3000, 22_000 * by_day)
    noise = pd.Series(random.standard_normal(len(times)), times).rolling(6, 1).sum() / np.sqrt(6)
    actual = load * (1 + noise * np.where(is_holiday, 0.05, 0.02))
    forecasts = pd.DataFrame({"town": load}, times)
    low, _, high = ends(fit(TOWN, forecasts, actual.to_frame("town"), "2023-02-01", days=150))
    truth = pd.DataFrame({"actual": actual, "load": load, "is_holiday": is_holiday})
    return truth.assign(low=low["all_loads"], high=high["all_loads"]).dropna()


def test_a_band_on_load_is_about_as_smooth_as_its_errors(nation):
    usual = nation[~nation["is_holiday"]].between_time("06:00", "23:00")
    ratio = (usual["high"] - usual["low"]) / (2 * NORMAL_95 * 0.02 * usual["load"])
    assert ratio.mean() == pytest.approx(1, abs=0.15)
    assert ratio.groupby(usual.index.date).diff().abs().mean() < 0.04


def test_a_holiday_that_the_forecast_shows_gets_a_wider_band(nation):
    """The band of other days, 1.96 times 2%, would cover 57% of errors of 5%."""
    holidays = nation[nation["is_holiday"]]
    assert covered(holidays["low"], holidays["high"], holidays["actual"]) > 0.8


@pytest.fixture
def export(write):
    """A case, and one file of forecasts and actuals in which the meter of the roofs is noisy."""
    write("case.m", case_text(with_spare()))
    write(
        "sources.csv",
        "name,kind,bus,capacity_mw,forecast_column,actual_column\n"
        "roofs,solar,2,40,Day-ahead,Metered\n",
    )
    metered = ACTUALS["roofs"].where(FORECASTS["roofs"] > 0, -0.3)
    table = pd.DataFrame({"Day-ahead [kW]": FORECASTS["roofs"], "Metered [kW]": metered}) * 1000
    table.rename_axis("time").to_csv("export.csv")
    files = {"uncertainty": "sources.csv", "forecasts": "export.csv", "actuals": "export.csv"}
    return files | {"timezone": "Europe/Berlin", "day": "2021-01-25", "days": 2}


def test_a_day_has_the_record_and_the_backtest_and_a_span_of_time(export):
    fitted = aaopf.ranges(**export)
    day = aaopf.day("case.m", **export, time="2021-01-25 23:00..2021-01-26 00:00", workers=1)
    assert day.periods["time"].tolist() == ["2021-01-25 23:00+01:00", "2021-01-26 00:00+01:00"]
    assert day.summary["outcomes"]["in_range"] == 2
    for key in "coverage_pct", "record", "backtest", "readings":
        assert day.summary[key] == fitted.summary[key]
    assert day.backtest_hours.equals(fitted.backtest_hours)
    assert day.summary["readings"] == [
        "export.csv: periods of 60 minutes, timed by their starts; Europe/Berlin; kW"
    ]
