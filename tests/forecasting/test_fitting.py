"""`aaopf ranges`, on made-up weather whose errors have a known distribution."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import aaopf
from aaopf.forecasting.fitting.consistency import group_ranges, source_ranges
from aaopf.forecasting.fitting.fleet import fleet_of
from aaopf.inputs.tables.uncertainty import read_sources

CAPACITY = {"north": 100, "south": 60, "roofs": 40}
NORMAL_95 = 1.96


def described(*names, **columns):
    kinds = {"north": "wind", "south": "wind", "roofs": "solar", "dam": "hydro"}
    return pd.DataFrame(
        {
            "name": names,
            "kind": [kinds.get(name, "load" if "town" in name else "group") for name in names],
            "bus": [2 if name in kinds or "town" in name else None for name in names],
            "capacity_mw": [CAPACITY.get(name) for name in names],
            **columns,
        }
    )


def weather(days, freq="h", start="2021-01-01", tz=None):
    """Forecasts and actuals. The town's error is normal, with a deviation of 5% of its load."""
    times = pd.date_range(start, pd.Timestamp(start) + pd.Timedelta(days=days), freq=freq, tz=tz)[
        :-1
    ]
    random, hours = np.random.default_rng(1), (times - times[0]) / pd.Timedelta(hours=1)
    forecasts = pd.DataFrame(
        {
            "north": 50 + 49 * np.sin(hours / 7),
            "south": 30 + 25 * np.sin(hours / 11),
            "roofs": 36 * np.maximum(np.sin((times.hour - 6) * np.pi / 12), 0),
            "town": 200 + 150 * np.sin(hours / 5),
            "dam": 20.0,
        },
        index=times,
    ).round(2)
    noise = random.standard_normal((len(times), 4)) * [0.2, 0.2, 0.2, 0.05]
    actuals = (forecasts.iloc[:, :4] * (1 + noise)).clip(0, [*CAPACITY.values(), np.inf], axis=1)
    return forecasts, actuals


def fit(uncertainty, forecasts, actuals, day, **more):
    names = uncertainty["name"]
    forecasts, actuals = forecasts.filter(names), actuals.filter(names)
    return aaopf.ranges(
        uncertainty=uncertainty, forecasts=forecasts, actuals=actuals, day=day, **more
    )


def ends(result):
    """The low ends, forecasts and high ends, each with a column for a name."""
    ranges = result.ranges.assign(time=lambda table: pd.to_datetime(table["time"]))
    return (
        ranges.pivot(index="time", columns="name", values=column)
        for column in ("p_min_mw", "forecast_mw", "p_max_mw")
    )


def covered(low, high, outcome):
    return outcome[low.index].between(low, high).mean()


FORECASTS, ACTUALS = weather(59)
TOWN, EVERYTHING = described("town"), described("north", "south", "roofs", "town", "dam")


@pytest.fixture(scope="module")
def month():
    return fit(EVERYTHING, FORECASTS, ACTUALS, "2021-01-15", days=30)


def test_a_band_has_the_true_width_at_each_forecast():
    low, forecast, high = ends(fit(TOWN, FORECASTS, ACTUALS, "2021-02-15", days=14))
    for side in high - forecast, forecast - low:
        ratio = side["all_loads"] / (NORMAL_95 * 0.05 * forecast["town"])
        by_size = ratio.groupby(pd.qcut(forecast["town"], 3), observed=True).mean()
        assert by_size.between(0.85, 1.35).all()


def test_an_added_group_holds_the_injections_less_the_loads(month):
    low, forecast, high = ends(month)
    signs = pd.Series({"north": 1, "south": 1, "roofs": 1, "town": -1})
    assert forecast["all"].to_numpy() == pytest.approx(forecast[signs.index] @ signs)
    assert 0.935 <= covered(low["all"], high["all"], ACTUALS @ signs) <= 0.975
    assert all(covered(low[name], high[name], ACTUALS[name]) > 0.98 for name in signs.index)


def test_ranges_keep_their_limits(month):
    low, forecast, high = ends(month)
    assert ((low <= forecast) & (forecast <= high)).all(axis=None)
    assert low.drop(columns="all").min(axis=None) == 0
    assert high[list(CAPACITY)].max().to_dict() == CAPACITY
    width = high - low
    assert ((width["roofs"] == 0) == (forecast["roofs"] == 0)).all()
    assert (width["dam"] == 0).all()


def test_later_actuals_and_other_days_change_nothing(month):
    changed = ACTUALS.copy()
    changed.loc["2021-01-26":] *= 0.1
    expected = month.ranges.query("'2021-01-26' < time < '2021-01-27'").to_numpy().tolist()
    for forecasts, actuals in (
        (FORECASTS, changed),
        (FORECASTS[:"2021-01-26"], ACTUALS[:"2021-01-25"]),
    ):
        assert (
            fit(EVERYTHING, forecasts, actuals, "2021-01-26").ranges.to_numpy().tolist() == expected
        )


def test_the_record_is_what_a_user_would_have_seen(month):
    record = fit(EVERYTHING, FORECASTS, ACTUALS, "2021-01-27").summary["record"]
    low, _, high = (each[:"2021-01-26"].drop(columns="dam") for each in ends(month))
    outcome = ACTUALS.assign(all=ACTUALS @ [1, 1, 1, -1]).loc[low.index, low.columns]
    miss = (outcome - outcome.clip(low, high)).abs()
    assert record["groups"]["all"] == pytest.approx(
        {
            "periods": 12 * 24,
            "covered_pct": 100 * (miss["all"] == 0).mean(),
            "width_mw": (high - low)["all"].mean(),
            "interval_score_mw": (high - low + 40 * miss)["all"].mean(),
        }
    )
    assert record["sites_covered_pct"] == pytest.approx(
        100 * (miss[list(ACTUALS)] == 0).mean(axis=None)
    )
    assert record["all_at_once_pct"] == pytest.approx(100 * (miss == 0).all(axis=1).mean())


def test_a_band_widens_after_a_run_of_misses():
    """The errors triple on the day of a refit, so for a week only the adaptation can see it."""
    actuals = ACTUALS.copy()
    actuals.loc["2021-01-21":] = 3 * actuals - 2 * FORECASTS[list(actuals)]
    before, after = (
        (high - low)["all_loads"].mean()
        for each in (ACTUALS, actuals)
        for low, _, high in [ends(fit(TOWN, FORECASTS, each, "2021-01-27"))]
    )
    assert after > 1.25 * before


def test_old_actuals_do_not_borrow_the_narrowness_of_fresh_ones():
    """Each error lasts a day, from noon, so the last one before midnight tells the morning's."""
    errors = np.roll(np.repeat(np.random.default_rng(2).normal(0, 10, 59), 24), 12)
    actuals = FORECASTS[["town"]].add(errors, axis=0)
    widths = {}
    for until in "2021-02-04 23:00", "2021-02-04 10:00":
        result = fit(TOWN, FORECASTS, actuals[:until], "2021-02-05")
        low, _, high = ends(result)
        widths[until] = (high - low)["all_loads"].iloc[0]
    fresh, stale = widths.values()
    assert fresh < 0.75 * stale
    assert stale == pytest.approx(2 * NORMAL_95 * 10, rel=0.3)


def test_actuals_that_ended_long_ago_get_a_warning():
    result = fit(TOWN, FORECASTS, ACTUALS[:"2021-01-16"], "2021-02-20")
    assert "end at 2021-01-16 23:00" in result.summary["warnings"][0]


def test_gaps_are_skipped_and_counted():
    actuals = ACTUALS.drop(ACTUALS.index[100:130])
    actuals.iloc[200:205, 3] = np.nan
    result = fit(TOWN, FORECASTS.drop(FORECASTS.index[50:52]), actuals, "2021-01-31")
    assert result.summary["history"]["periods"] == 30 * 24
    assert result.summary["history"]["with_gaps"] == 37
    assert "37 of the history's 720 periods" in result.summary["warnings"][0]


@pytest.mark.parametrize(
    ("freq", "tz", "day", "periods"),
    [
        ("15min", None, "2021-01-20", 96),
        ("D", None, "2021-04-20", 1),
        ("h", "Europe/Berlin", "2021-03-28", 23),
        ("h", "Australia/Sydney", "2021-04-04", 25),
    ],
)
def test_days_of_any_number_of_periods(freq, tz, day, periods):
    history = 101 if freq == "D" else 15
    start = pd.Timestamp(day) - pd.Timedelta(days=history)
    ranges = fit(TOWN, *weather(history + 1, freq, start, tz), day).ranges
    assert ranges["time"].nunique() == periods
    assert ranges["time"].str.startswith(day).all()
    assert (ranges["p_min_mw"] < ranges["p_max_mw"]).all()


def test_a_local_day_with_no_second_hour_is_fitted():
    series = (
        each.tz_localize(None) for each in weather(20, start="2021-03-12", tz="Europe/Berlin")
    )
    summary = fit(TOWN, *series, "2021-03-28").summary
    assert summary["periods"] == 23
    assert "02:00 is missing, as when the clocks go forward" in summary["warnings"][0]


NESTED = described(
    *("north", "south", "roofs", "town", "dam", "wind", "weather", "demand"),
    group=["wind", "wind", "weather", "demand", "weather", "weather", None, None],
    symbol=["w", "w", *[None] * 6],
)


@given(arrays(float, (5, 1, 9), elements=st.floats(0, 1)))
def test_any_fitted_bounds_become_consistent(draws):
    fleet = fleet_of(*read_sources(NESTED)[:2], ["north", "south", "roofs", "town"])
    forecast = (draws[0, :, :5] * [100, 60, 40, 300, 20]).round(6)
    errors = draws[1:3] * [[[-80]], [[80]]]
    ranges = source_ranges(fleet, forecast, errors[..., :5] * fleet.uncertain, 0 * forecast)
    wanted = dict(zip(["all", "wind", "weather", "demand"], errors[..., 5:].T.mT, strict=True))
    bands = group_ranges(fleet, forecast, ranges, wanted)
    assert np.all((ranges[0] >= 0) & (ranges[0] <= forecast) & (forecast <= ranges[1]))
    assert np.all(ranges[1] <= fleet.capacity)
    down, up = np.abs(ranges - forecast)[:, 0]
    assert down[0] * up[1] == pytest.approx(down[1] * up[0], abs=1e-6)
    assert all(low <= centre <= high for centre, (low, high) in bands.values())
    moves = {name: np.abs(band - centre)[:, 0] for name, (centre, band) in bands.items()}
    sides = np.array([down, up]).T
    assert np.all(moves["wind"] <= sides[0] + sides[1] + 1e-6)
    assert np.all(moves["weather"] <= moves["wind"] + sides[2] + 1e-6)
    assert np.all(moves["all"] <= moves["weather"] + moves["demand"][::-1] + 1e-6)
    reach = sides[:3].sum(axis=0) + sides[3, ::-1]
    assert np.all(moves["all"] >= np.minimum(np.abs(wanted["all"][:, 0]), reach) - 1e-6)


def test_the_command_writes_ranges_that_a_study_takes(cli):
    NESTED.to_csv("sources.csv", index=False)
    FORECASTS.to_csv("forecasts.csv")
    ACTUALS.to_csv("actuals.csv")
    command = ["ranges", "--uncertainty=sources.csv", "--forecasts=forecasts.csv"]
    command += ["--actuals=actuals.csv", "--day=2021-01-17", "--coverage=90%"]
    printed = cli(*command)
    assert printed.status == 0
    assert "ranges for 90% coverage" in printed.out and "at once" in printed.out
    assert "tried on 2 earlier days" in printed.err
    summary = json.loads(Path("results/ranges/summary.json").read_text())
    assert summary["groups"] == ["all", "weather", "demand", "wind"]
    ranges = "results/ranges/ranges.csv"
    for time in "2021-01-17 02:00", "2021-01-17 12:00":
        read = aaopf.check("ieee30", uncertainty="sources.csv", ranges=ranges, time=time)
        assert not [warning for warning in read["warnings"] if "ranges.csv" in warning]
        assert read["sources"][0]["forecast_mw"] == pytest.approx(FORECASTS["north"][time])

    Path("mine.csv").write_text("edited")
    assert cli(*command, "--out=mine.csv").status == 0
    assert Path("mine.csv").read_text() == Path(ranges).read_text()
    assert Path("mine.csv.kept").read_text() == "edited"
    assert "one of the inputs" in cli(*command, "--out=actuals.csv").err


def changed(value):
    forecasts = FORECASTS.copy()
    forecasts.loc["2021-01-20 05:00", "north"] = value
    return forecasts


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"day": "2021-01-10"}, "too little history .* 'north' has 216 .* 336, which is 14 days"),
        ({"day": "2021-01-01"}, "too little history .* has 0 periods"),
        ({"day": "2021-02-28", "days": 2}, "no forecast for 2021-03-01"),
        ({"day": "03/04/2021"}, "could be two dates"),
        ({"days": 0}, "--days must be above zero"),
        ({"coverage": 0.95}, "--coverage must be a percentage from 50 to 99.9"),
        ({"forecasts": changed(np.nan)}, "row 462: 'north' has no forecast for 2021-01-20 05:00"),
        ({"forecasts": FORECASTS.drop("2021-01-20 05:00")}, "no forecast for 2021-01-20 05:00"),
        ({"forecasts": FORECASTS.drop("2021-01-20 00:00")}, "no forecast for 2021-01-20 00:00"),
        ({"forecasts": FORECASTS[:"2021-01-20 22:00"]}, "no forecast for 2021-01-20 23:00"),
        ({"forecasts": changed(150)}, "row 462: 'north' is 150 MW .* above its capacity of 100"),
        ({"actuals": ACTUALS.shift(400, freq="D")}, "no value in the forecasts' periods"),
    ],
)
def test_what_cannot_be_fitted(arguments, message):
    usual = {"forecasts": FORECASTS, "actuals": ACTUALS, "day": "2021-01-20"}
    with pytest.raises(aaopf.InputError, match=message):
        fit(described("north"), **usual | arguments)


def test_a_forecast_just_over_the_capacity_is_moved_to_it():
    result = fit(described("north"), changed(100.2), ACTUALS, "2021-01-20")
    assert "100.2 MW at 2021-01-20 05:00" in result.summary["warnings"][0]
    assert result.ranges["forecast_mw"].max() == 100
