"""Reserve requirements in one period and in a plan, against an LP, a peer and hand values."""

from pathlib import Path

import numpy as np
import pandas
import pytest
from pypower.api import ppoption, runopf_w_res
from pypower.t.t_case30_userfcns import t_case30_userfcns
from scipy.optimize import linprog

import aaopf
from days import certain, command, day_of, on_and_off, priced, rows_of, table, times, two_buses
from interface.test_restated import RESTATE
from networks import gen

AREA = 6
FORMULATIONS = "rectangular", "polar", "dc", "soc"
COLUMNS = "name,direction,minutes,requirement_mw,area,offline"
RAMPS = "generator,ramp_mw_per_min,start_minutes"


def two_areas(gens, costs):
    case = two_buses(gens, costs)
    case["bus"][1, AREA] = 2
    return case


def cheap_and_dear(scale=1):
    """For 100 MW of load: 110 MW at 10, and in area 2 from 20 to 200 MW at 30."""
    costs = [priced(10 * scale), priced(30 * scale, 100 * scale)]
    return two_areas([gen(1, 110), gen(2, 200, 20)], costs)


def required(*rows, header=COLUMNS):
    return table("required.csv", header, rows)


def ramps(*rows):
    return table("units.csv", RAMPS, rows)


def least_cost(units, load, rows):
    """An LP of its own. A unit is (area, lowest, highest, ramp, price, no-load cost)."""
    count, a, b = len(units), [], []
    size = count * (1 + len(rows))
    bounds = [unit[1:3] for unit in units]
    for r, (_, way, minutes, mw, area, _) in enumerate(rows, 1):
        sign, total = (1 if way == "up" else -1), np.zeros(size)
        for k, (own, low, high, ramp, _, _) in enumerate(units):
            bounds.append((0, (area in ("", own)) * ramp * minutes))
            a.append(np.eye(size)[r * count + k] + sign * np.eye(size)[k])
            b.append(high if way == "up" else -low)
            total[r * count + k] = -1
        a.append(total)
        b.append(-mw)
    costs = np.pad([unit[4] for unit in units], (0, size - count))
    found = linprog(costs, a, b, [np.arange(size) < count], [load], bounds)
    return found.fun + sum(unit[5] for unit in units)


def random_study(seed):
    draw = np.random.default_rng(seed).uniform
    units = [
        (area, draw(5, 20), draw(45, 70), draw(0.5, 3), draw(10, 50), draw(0, 200))
        for area in (1, 1, 2, 2)
    ]
    rows = [
        ("spin", "up", 10, draw(10, 35), "", ""),
        ("east", "up", 12, draw(5, 30), 2, ""),
        ("fall", "down", 5, draw(2, 10), "", ""),
    ]
    case = two_areas([gen(x[0], x[2], x[1]) for x in units], [priced(*x[4:6]) for x in units])
    return case, units, rows, [(k, x[3], "") for k, x in enumerate(units, 1)]


@pytest.mark.parametrize(("seed", "formulation"), [*enumerate(["rectangular", *FORMULATIONS])])
def test_the_cost_and_each_price_are_those_of_an_lp(seed, formulation, edited):
    """All but the first have their constraints renamed, negated and scaled."""
    case, units, rows, rates = random_study(seed)
    models = edited(RESTATE.format(seed=seed, spread=2)) if seed else None
    given = {"units": ramps(*rates), "reserves": required(*rows), "models": models}
    result = aaopf.opf(case, formulation=formulation, **given)
    best = least_cost(units, 100, rows)
    assert result.summary["cost"] == pytest.approx(best, abs=0.01)
    for k, row in enumerate(rows):
        more = [*rows[:k], (*row[:3], row[3] + 0.01, *row[4:]), *rows[k + 1 :]]
        slope = (least_cost(units, 100, more) - best) / 0.01
        assert result.reserves.price[k] == pytest.approx(slope, abs=0.01)
    output = result.generators.pg_mw
    held = sum(min(10 * x[3], x[2] - mw) for x, mw in zip(units, output, strict=True))
    assert result.reserves.held_mw[0] == pytest.approx(held, abs=1e-3)
    shares = result.reserve_units.groupby("name").held_mw.sum()
    assert list(shares[result.reserves.name]) == pytest.approx(result.reserves.held_mw, abs=0.02)


def test_matpowers_zones_offers_and_prices_are_those_of_pypower():
    case = t_case30_userfcns()
    peer = runopf_w_res(t_case30_userfcns(), ppoption(VERBOSE=0, OUT_ALL=0))
    case = {name: case[name] for name in ("baseMVA", "bus", "gen", "branch", "gencost", "reserves")}
    aaopf.convert(case, out="zones.dat")
    for given in (case, "zones.dat"):
        result = aaopf.opf(given)
        assert result.summary["cost"] == pytest.approx(peer["f"], abs=0.01)
        assert list(result.reserves.name) == ["zone 1", "zone 2"]
        # The peer has a price for each unit, which is the sum of those of its zones.
        by_unit = result.reserves.price.to_numpy() @ case["reserves"]["zones"]
        assert by_unit == pytest.approx(peer["reserves"]["prc"], abs=0.01)


@pytest.mark.parametrize("scale", [1e-3, 1e4])
def test_a_requirement_out_of_reach_is_met_as_far_as_it_can_be(cli, write, scale):
    """The cheap unit backs off by 10 MW to hold the whole of its ramp, in any currency."""
    files = (
        "--units",
        ramps((1, 4, ""), (2, 5, "")),
        "--reserves",
        required(("s", "up", 10, 95, "", "")),
    )
    printed = cli("opf", write("grid.m", cheap_and_dear(scale)), *files, "--out", "out")
    assert printed.status == 4 and "s (up) falls short by 5.00 MW: 90.00 of 95.00" in printed.out
    result = aaopf.Result.open("out")
    assert result.summary["cost"] == pytest.approx(1700 * scale, rel=1e-5)
    assert result.summary["status"] == "short_of_reserve" and result.reserves.price.isna().all()


def test_no_load_is_shed_to_hold_reserve():
    rows = [(name, "up", 60, 400, "", "") for name in "abc"]
    result = aaopf.opf(cheap_and_dear(), reserves=required(*rows), shedding=200)
    assert result.summary["total_pg_mw"] == pytest.approx(100, abs=1e-3)
    assert list(result.reserves.held_mw) == pytest.approx([210] * 3, abs=1e-3)


def test_the_range_uses_the_reserve_and_each_named_area_has_its_interval(sources):
    """At the forecast the dear unit runs at 45 MW to be able to fall. Elsewhere it need not."""
    result = aaopf.run(
        cheap_and_dear(),
        uncertainty=sources("town,2,load,90,140"),
        reserves=required(("south", "down", 10, 25, 2, "")),
        workers=1,
    )
    area = rows_of(result, "area_pg").iloc[0]
    assert (area.element, area.unit) == (2, "MW")
    assert (area.lower, area.centre, area.upper) == pytest.approx((20, 45, 45), abs=0.6)
    assert not result.limits.limit.str.contains("reserve").any()
    assert not any("contraction" in warning for warning in result.summary["warnings"])


def test_a_battery_holds_what_its_energy_allows():
    """It would give its 9 MWh for nothing. To hold 4 MW more it keeps them back."""
    columns = (
        "name,bus,power_mw,energy_mwh,initial_mwh,charge_efficiency_pct,discharge_efficiency_pct"
    )
    result = aaopf.opf(
        cheap_and_dear(),
        units=ramps((1, 1, ""), (2, 1, "")),
        storage=table("storage.csv", columns, [("cell", 2, 30, 50, 10, 50, 90)]),
        reserves=required(("spin", "up", 10, 24, "", "")),
    )
    assert result.summary["cost"] == pytest.approx(10 * 75 + 700, abs=0.01)
    held = result.reserve_units.query("kind == 'battery'").iloc[0]
    assert (held.unit_name, held.held_mw) == ("cell", pytest.approx(4, abs=1e-3))
    assert result.reserves.price[0] == pytest.approx(10, abs=0.01)


def test_a_days_battery_holds_its_band_and_spares_a_start():
    arguments = day_of(
        cheap_and_dear(), certain(100, 100), [(1, 5, "")], columns=RAMPS, commit=True
    )
    arguments["reserves"] = required(("spin", "up", 10, 18, "", ""))
    header = "name,bus,power_mw,energy_mwh,initial_mwh,efficiency_pct"
    for energy, states in ((16, "00"), (6, "11")):
        storage = table("storage.csv", header, [("cell", 2, 10, energy, energy, 100)])
        result = aaopf.day(**arguments, storage=storage, method="paper")
        assert result.summary["status"] == "ok" and on_and_off(result)[1] == states


def test_a_day_names_the_period_that_falls_short_and_who_holds_the_rest(cli):
    rows = [("<b>", "up", 10, 30, "", "yes", ""), ("<b>", "up", 10, 80, "", "yes", times(2)[1])]
    arguments = day_of(cheap_and_dear(), certain(100, 100), [(1, 1, ""), (2, 5, 8)], columns=RAMPS)
    arguments["reserves"] = required(*rows, header=f"{COLUMNS},time")
    printed = cli(*command(arguments, "--commit", "--out", "out"))
    assert printed.status == 4 and f"short by 20.00 MW at {times(2)[1]}" in printed.out
    result = aaopf.Result.open("out")
    assert list(result.periods.status) == ["ok", "short_of_reserve"]
    assert list(result.reserves.held_mw) == pytest.approx([40, 60], abs=0.01)
    assert list(result.reserve_units.state) == ["on", "off", "on", "on"]
    assert "<b> (up)" not in Path("out/report.html").read_text(encoding="utf-8")


def test_a_planned_days_price_is_that_of_backing_the_cheap_unit_off():
    arguments = day_of(cheap_and_dear(), certain(125), [(1, 4, ""), (2, 1, "")], columns=RAMPS)
    result = aaopf.day(**arguments, commit=True, reserves=required(("s", "up", 10, 35, "", "")))
    assert result.summary["cost"] == pytest.approx(850 + 1300, abs=0.1)
    assert result.reserves.price[0] == pytest.approx(20, abs=0.01)


@pytest.mark.parametrize(
    "edit",
    [
        "model.cap = Constraint(rule=lambda m: 9 - 10 * m.pg[1] >= 0)",
        "model.cap = BuildAction(rule=lambda m: m.pg[1].setub(0.9))",
    ],
)
def test_a_limit_that_an_edit_adds_is_no_room_for_reserve(edit, edited):
    """Capped at 90 MW, the cheap unit must back off to 70 to hold 20 beside the other's 10."""
    result = aaopf.opf(
        cheap_and_dear(),
        models=edited(f"from pyomo.environ import BuildAction\n{edit}"),
        units=ramps((1, 4, ""), (2, 1, "")),
        reserves=required(("s", "up", 10, 30, "", "")),
    )
    assert list(result.generators.pg_mw) == pytest.approx([70, 30], abs=0.01)
    assert result.reserves.held_mw[0] == pytest.approx(30, abs=0.01)


@pytest.mark.parametrize(
    ("edit", "price"),
    [
        ("m.cost.set_value(1000 * m.cost.expr)", 20_000),
        ("m.cost.set_value(-m.cost.expr), m.cost.set_sense(-1)", -20),
        ("m.reserve_requirements.add(1, m.pg[1] - m.pg[2] <= 1.9 - m.requirement_mw[1] / 25)", 40),
    ],
)
def test_a_price_is_the_edited_objectives_derivative_by_the_requirement(edit, price, edited):
    result = aaopf.opf(
        cheap_and_dear(),
        models=edited(
            f"from pyomo.environ import *\nmodel.x = BuildAction(rule=lambda m: ({edit}))"
        ),
        units=ramps((1, 4, ""), (2, 0.5, "")),
        reserves=required(("s", "up", 10, 40, "", "")),
    )
    assert result.reserves.price[0] == pytest.approx(price, rel=1e-4)


def test_requirements_survive_convert_from_a_dataframe():
    rows = pandas.DataFrame([("=1; x", "down", 10, 25, 2)], columns=COLUMNS.split(",")[:5])
    aaopf.convert(cheap_and_dear(), reserves=rows, out="study.dat")
    result = aaopf.opf("study.dat")
    assert result.summary["cost"] == pytest.approx(550 + 1450, abs=0.01)
    assert list(result.reserves.name) == ["=1; x"]


def test_an_older_copy_of_the_models_refuses_requirements_by_name():
    old = Path(__file__).parents[1] / "format3" / "models"
    with pytest.raises(aaopf.InputError, match=r"--reserves needs .*aaopf models NEW"):
        aaopf.opf(cheap_and_dear(), models=old, reserves=required(("s", "up", 10, 5, "", "")))


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("s,sideways,10,5,,", "not up or down"),
        ("s,up,0,5,,", "minutes is 0"),
        ("s,down,10,-5,,", "zero or more"),
        ("s,up,10,,,", "requirement_mw is empty"),
        ("s,up,10,5,7,", "no area 7; it has 1"),
        ("s,down,10,5,,yes", "cannot move down"),
        ("s,up,10,5,,perhaps", "not yes or no"),
        ("first,UP,30,9,,", "has an earlier row"),
        (f"s,up,10,5,,,{times(1)[0]}", "the study has no periods"),
    ],
)
def test_a_bad_row_is_refused_with_its_line(write, row, cause):
    write("required.csv", f"{COLUMNS},time\nfirst,up,10,5,,\n{row}\n")
    with pytest.raises(aaopf.InputError, match=f"required.csv, line 3: .*{cause}"):
        aaopf.check(cheap_and_dear(), reserves="required.csv")


def test_two_response_times_are_refused(cli):
    with pytest.raises(SystemExit) as stopped:
        cli("check", "ieee30", "--response", 10, "--response", 30)
    assert stopped.value.code == 2
