"""Storage and ramps: hand calculations, and paths through the ranges checked outside the model."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from pytest import approx

import aaopf
from days import certain, command, day_of, on_and_off, priced, rows_of, table, times, two_buses
from networks import QMAX, QMIN, branch, bus, gen, network

STORAGE = "name,bus,power_mw,energy_mwh,initial_mwh,efficiency_pct"
RAMPS = "generator,ramp_mw_per_min,initial_h,initial_mw"


def battery(*row, more=""):
    return table("storage.csv", STORAGE + more, [("store", *row)])


def cheap_and_dear(**line):
    return two_buses([gen(1, 100), gen(2, 200)], [priced(10), priced(50)], **line)


@pytest.mark.parametrize("minutes", [60, 15])
def test_a_battery_moves_cheap_energy_less_its_losses(minutes):
    """It takes 20 MW at 10 $, and gives back 81% of that in place of 50 $, at 2 $ of its own."""
    store, hours = battery(2, 20, 100, 40, 81, 2, more=",cost_per_mwh"), minutes / 60
    arguments = day_of(cheap_and_dear(), certain(60, 150), at=times(2, minutes), storage=store)
    result = aaopf.day(**arguments)
    assert list(rows_of(result, "storage").centre) == approx([-20, 16.2], abs=0.01)
    assert list(rows_of(result, "stored").centre) == approx([40 + 18 * hours, 40], abs=0.01)
    assert list(result.periods.total_pg_mw) == approx([80, 133.8], abs=0.01)
    assert result.summary["cost"] == approx(hours * (800 + 1000 + 50 * 33.8 + 2 * 16.2), abs=0.1)
    assert list(result.schedule) == [
        "time",
        "quantity",
        "element",
        "lowest",
        "scheduled",
        "highest",
        "name",
    ]


@pytest.mark.parametrize("day", ["2024-03-31", "2024-10-27"])
def test_a_day_on_which_the_clocks_change(day, hours=5):
    """The battery fills at 1 MW in every hour but the last, which has the only high price."""
    stamps = pd.date_range(day, periods=hours, freq="h", tz="Europe/Berlin")
    loads, store = (
        certain(*[50] * (hours - 1), 200),
        battery(2, 50, 100, 0, 100, 1, more=",charge_mw"),
    )
    at = [stamp.isoformat() for stamp in stamps]
    result = aaopf.day(**day_of(cheap_and_dear(), loads, at=at, storage=store), method="paper")
    assert rows_of(result, "storage").centre.iloc[-1] == approx(hours - 1, abs=0.01)


def test_a_battery_burns_no_energy_under_a_negative_price():
    """To take and give at once would earn in every hour. It can take 10 MWh net, and no more."""
    case = two_buses([gen(1, 300)], [priced(-10)])
    result = aaopf.day(**day_of(case, certain(50), storage=battery(2, 40, 100, 92, 64)))
    assert list(rows_of(result, "storage").centre) == approx([-10], abs=0.01)
    assert list(rows_of(result, "stored").upper) == approx([100], abs=0.01)


@pytest.mark.parametrize(
    ("low", "high", "status"),
    [(40.1, 115.9, "ok"), (45, 116.5, "sheds_load"), (39.5, 110, "partly_infeasible")],
)
def test_the_reserve_that_a_battery_holds_allows_for_its_efficiency(low, high, status):
    """At 80% each way, 20 MWh give 16 MW for an hour, and room for 8 MWh takes 10 MW."""
    case = two_buses([gen(1, 100, 50)], [priced(10)])
    result = aaopf.day(**day_of(case, [(low, 80, high)], storage=battery(2, 50, 28, 20, 64)))
    assert result.summary["status"] == status
    if status == "ok":
        (row,) = rows_of(result, "storage").itertuples()
        assert [row.lower, row.centre, row.upper] == approx([-9.95, 0, 15.95], abs=0.06)


def test_a_battery_that_runs_out_is_named_and_the_schedule_kept(cli):
    arguments = day_of(
        two_buses([gen(1, 100)], [priced(10)]),
        [(90, 100, 115)] * 2,
        storage=battery(2, 50, 20, 20, 100),
    )
    printed = cli(*command(arguments, "--out", "out"))
    assert printed.status == 4 and "No schedule was found that serves" in printed.out
    assert "runs empty in the period of" in " ".join(printed.out.split())
    assert pd.read_csv("out/periods.csv").most_shed_mw.sum() == approx(10, abs=0.2)
    assert len(pd.read_csv("out/schedule.csv")) == 4


def test_a_final_energy_that_the_units_cannot_give_is_not_ok(cli):
    store = battery(2, 50, 100, 0, 100, 40, more=",final_mwh")
    arguments = day_of(two_buses([gen(1, 100)], [priced(10)]), certain(90, 90), storage=store)
    assert cli(*command(arguments)).status == 4


def test_a_battery_relieves_a_line_and_spares_a_start():
    case = two_buses(
        [gen(1, 300, 10), gen(2, 100, 20)], [priced(10), priced(40, 100, 500)], rating=130
    )
    arguments = day_of(case, [(50, 60, 70), (90, 100, 150), (50, 60, 70)])
    assert on_and_off(aaopf.day(**arguments, commit=True)) == ["111", "010"]
    result = aaopf.day(**arguments, commit=True, storage=battery(2, 30, 60, 30, 100))
    assert on_and_off(result) == ["111", "000"] and result.summary["status"] == "ok"
    assert result.summary["cost"] == approx(2200, abs=0.1)


@pytest.mark.parametrize(("mvar", "dear"), [(0, "1"), (60, "0")])
def test_a_batterys_reactive_power_holds_a_voltage(mvar, dear):
    case = two_buses([gen(1, 300, 10), gen(2, 100, 20)], [priced(10), priced(40)], q_load=50, x=0.2)
    store = battery(2, 1, 1, 1, 90, -mvar, mvar, more=",q_min_mvar,q_max_mvar")
    assert (
        on_and_off(aaopf.day(**day_of(case, certain(150), storage=store), commit=True))[1] == dear
    )


def test_the_energy_follows_what_happened():
    arguments = day_of(
        two_buses([gen(1, 100)], [priced(10)]),
        [(90, 100, 108)] * 2,
        storage=battery(2, 50, 40, 30, 64),
    )
    actuals = table("actuals.csv", "time,town", zip(times(2), (104, 106), strict=True))
    outcomes = aaopf.day(**arguments, actuals=actuals).outcomes
    stored = outcomes[outcomes.quantity == "stored"]
    assert list(stored.value) == approx([30 - 4 / 0.8, 30 - 10 / 0.8], abs=0.02)
    assert stored.inside.all() and 9 < stored.lower.iloc[1] <= 30 - 16 / 0.8


def slow_and_quick():
    return two_buses([gen(1, 200, 20), gen(1, 200, 5)], [priced(10), priced(50, 100)])


@pytest.mark.parametrize("minutes", [60, 15])
def test_ramps_hold_from_the_output_before_the_day(minutes):
    """The cheap unit gains 30 MW a period from 50, and must be able to come back to 95."""
    units = [(1, 30 / minutes, 5, 50), (2, 99, 5, "")]
    arguments = day_of(
        slow_and_quick(), certain(150, 150, 150, 100), units, times(4, minutes), RAMPS
    )
    loose = aaopf.day(**arguments)
    assert list(loose.ramps.move_mw) == approx([95, -50], abs=0.01)
    assert "--ramps" in loose.summary["warnings"][-1]
    result = aaopf.day(**arguments, ramps=True)
    assert list(rows_of(result, "pg", 1).centre) == approx([80, 110, 125, 95], abs=0.02)
    assert result.ramps.empty and result.summary["status"] == "ok"


def test_a_unit_starts_to_and_stops_from_its_minimum_and_one_ramp():
    arguments = day_of(
        slow_and_quick(), certain(*[150] * 5), [(1, 0.5, "", ""), (2, 99, "", "")], columns=RAMPS
    )
    plan = table("plan.csv", "time,1", zip(times(5), "01110", strict=True))
    result = aaopf.day(**arguments, commitment=plan, ramps=True)
    assert list(rows_of(result, "pg", 1).upper) == approx([50, 80, 50], abs=0.02)


def test_a_range_that_no_ramp_covers_starts_a_quick_unit_or_is_named(cli):
    """From 90 MW the slow unit cannot reach 125, although the forecasts are only 15 apart."""
    units, loads = [(1, 0.5, "", ""), (2, 99, "", "")], [(90, 100, 110), (105, 115, 125)]
    arguments = day_of(slow_and_quick(), loads, units, columns=RAMPS)
    assert on_and_off(aaopf.day(**arguments, commit=True))[1] == "00"
    assert on_and_off(aaopf.day(**arguments, commit=True, ramps=True))[1] == "01"
    plan = table("plan.csv", "time,2", zip(times(2), "00", strict=True))
    printed = cli(*command(arguments, "--ramps", "--commitment", plan))
    assert printed.status == 4 and "generator 1 can ramp" in " ".join(printed.out.split())


def test_a_first_ramp_that_cannot_be_kept_is_named(cli):
    arguments = day_of(
        slow_and_quick(), certain(100), [(1, 0.5, 5, 150), (2, 99, 5, "")], columns=RAMPS
    )
    plan = table("plan.csv", "time,1", [(times(1)[0], 0)])
    printed = cli(*command(arguments, "--ramps", "--commitment", plan))
    assert printed.status == 4 and "must pass its ramp by 100 MW" in printed.out


def test_an_edited_energy_balance_reaches_the_schedule_and_the_results(edited):
    models = edited("return 0.5 * before +", "storage.py", replacing="return before +")
    store = battery(2, 50, 100, 80, 100, 0, more=",final_mwh")
    result = aaopf.day(**day_of(cheap_and_dear(), certain(180, 180), storage=store, models=models))
    assert list(rows_of(result, "storage").centre) == approx([40, 0], abs=0.01)
    assert list(rows_of(result, "stored").centre) == approx([0, 0], abs=0.01)


@pytest.mark.parametrize("seed", [0, 3])
def test_every_path_keeps_to_the_ramps_and_the_energy(seed):
    draw, count = np.random.default_rng(seed), 5
    minutes, rates, each_way = (
        (60, 30)[seed % 2],
        draw.uniform(0.5, 0.9, 2),
        draw.uniform(0.85, 0.95),
    )
    case = network(
        [bus(1, 3), bus(2, 1, 100, 10), bus(3, 2, 40, 5)],
        [gen(1, 150, 20), gen(3, 120, 10), gen(2, 25, 5)],
        [branch(1, 2, rating=90), branch(1, 3), branch(2, 3)],
        [priced(10, square=0.02), priced(25, 50), priced(70, 80, 100)],
    )
    case["gen"][2, [QMAX, QMIN]] = 20, -20
    forecasts = 120 + draw.uniform(-15, 15, count).cumsum()
    loads = [(mw - draw.uniform(3, 12), mw, mw + draw.uniform(3, 12)) for mw in forecasts]
    units = [(1, rates[0], 3, 90), (2, rates[1], 3, 60), (3, 99, -1, "")]
    store = battery(2, 20, 30, 15, 100 * each_way**2)
    arguments = day_of(
        case, np.round(loads, 2).tolist(), units, times(count, minutes), RAMPS, storage=store
    )
    arguments |= {"response": 25} if seed == 3 else {}
    day = aaopf.day(**arguments, ramps=True, commit=True, out="day")
    assert day.summary["status"] == "ok", (
        day.summary["commitment"]["alerts"] + day.summary["at_risk"]
    )
    arguments |= {"commitment": "day/commitment.csv", "schedule": "day/schedule.csv"}

    def dispatch(t, end):
        scenarios = pd.DataFrame({"scenario": [0], "town": [round(loads[t][end], 2)]})
        solved = aaopf.opf(
            **arguments, time=times(count, minutes)[t], scenarios=scenarios, scenario=0
        )
        outputs = solved.generators.set_index("generator").pg_mw.reindex([1, 2], fill_value=0)
        load = round(loads[t][end], 2) + 40 + solved.summary["loss_mw"]
        return *outputs, load - solved.summary["total_pg_mw"]

    outputs = np.array([[dispatch(t, end) for end in range(3)] for t in range(count)])
    on = np.array([[1, 1], *day.commitment.iloc[:, 1:3].values])
    for path in (
        [0] * count,
        [2] * count,
        [0, 2, 0, 2, 0],
        [2, 0, 2, 0, 2],
        *draw.integers(3, size=(20, count)),
    ):
        taken = outputs[range(count), path]
        above = np.vstack([[90, 60], taken[:, :2]]) - on * [20, 10]
        assert (abs(np.diff(above, axis=0)) <= rates * minutes + 0.02).all()
        spent = np.where(taken[:, 2] > 0, taken[:, 2] / each_way, taken[:, 2] * each_way)
        assert (abs(spent.cumsum() * minutes / 60) <= 15.02).all()
    assert abs(outputs[..., 2]).max() > 1


def test_the_schedule_replays_a_period_and_is_the_same_on_any_workers():
    units, store = [(1, 0.5, 5, 60), (2, 99, 5, "")], battery(2, 20, 40, 20, 90)
    arguments = day_of(
        cheap_and_dear(), [(50, 60, 70), (130, 150, 160)], units, columns=RAMPS, storage=store
    )
    day = aaopf.day(**arguments | {"workers": 2}, ramps=True, out="day")
    assert_frame_equal(aaopf.day(**arguments, ramps=True).intervals, day.intervals)
    run = aaopf.run(**arguments, time=times(2)[1], schedule="day/schedule.csv").intervals
    own = day.intervals[day.intervals.time == times(2)[1]]
    for end in ("lower", "centre", "upper"):
        assert list(run[run.quantity != "stored"][end]) == approx(
            list(own[own.quantity != "stored"][end]), abs=1e-6
        )
