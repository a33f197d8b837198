"""Results scale with a study's power and costs, on any base."""

from dataclasses import replace
from functools import cache
from random import Random

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import aaopf
import networks as n
from aaopf.inputs.base_mva import on_fitting_base
from aaopf.study import TABLES
from aaopf.study.rebasing import EXPONENTS, fitting_base, on_base
from networks import branch, bus, gen, network
from reading import MODELS, study

TIMES = ["2030-01-01 00:00", "2030-01-01 01:00"]


def grid(power=1.0, base=100.0, money=1.0):
    """The cheap unit's line is full at the peak, and an outage then sheds load."""
    costs = [(300, 0.01, 10, 50), (300, 0.02, 25, 100), (100, 0, 60, 80)]
    case = network(
        [bus(1, 3), bus(2, 1, 100, 20), bus(3, 2, 20, 5)],
        [gen(1, 200, 20), gen(3, 80, 15), gen(2, 30, 10)],
        [branch(1, 2, rating=80), branch(1, 3, rating=70), branch(2, 3, rating=90)],
        [[2, start * power, 0, 3, a / power, b, c * power] for start, a, b, c in costs],
    ) | {"baseMVA": base}
    case["bus"][:, [n.PD, n.QD]] *= power
    case["gen"][:, [n.QMAX, n.QMIN, n.PMAX, n.PMIN]] *= power
    case["branch"][:, n.RATE] *= power
    case["branch"][:, [n.BR_R, n.BR_X]] *= base / 100 / power
    case["gencost"][:, [1, 4, 5, 6]] *= money
    return case


def sources(power):
    rows = [("town", 2, "load", 140, 165, "no"), ("farm", 3, "wind", 5, 15, "yes")]
    table = pd.DataFrame(rows, columns=[*n.HEADER.split(","), "curtailable"])
    table[["p_min_mw", "p_max_mw"]] *= power
    return table


@cache
def results(power=1.0, base=100.0, money=1.0):
    """Of one period and of a planned day, with the scales taken out."""
    given = {"uncertainty": sources(power), "workers": 1}
    ranges = pd.DataFrame(
        {"time": TIMES, "name": "town", "p_min_mw": [45, 140], "p_max_mw": [60, 165]}
    )
    ranges[["p_min_mw", "p_max_mw"]] *= power
    case = grid(power, base, money)
    run = aaopf.run(case, outages="branches", **given)
    day = aaopf.day(case, ranges=ranges, commit=True, method="paper", **given)
    outages, ends = run.outages.set_index("outage").sort_index(), ["lower", "centre", "upper"]
    powers = run.intervals.query("quantity in ('pg', 'flow', 'total_pg', 'curtailed')")
    return {
        "words": [run.summary["status"], *outages.status, *sorted(run.limits.limit)],
        "plan": day.commitment.iloc[:, 1:].to_numpy().ravel().tolist(),
        "reserves": [run.summary[f"reserve_{way}_mw"] / power for way in ("up", "down")],
        "intervals": powers[[*ends, "contracted_lower"]].fillna(0).to_numpy() / power,
        "prices": run.intervals.query("quantity == 'price'").centre.to_numpy() / money,
        "outages": outages[["forecast_shed_mw", "most_shed_mw", "reserve_up_mw"]].to_numpy()
        / power,
        "periods": day.periods[["reserve_up_mw", "reserve_down_mw"]].to_numpy() / power,
        "costs": [each.summary["cost"] / power / money for each in (run, day)],
    }


def scales():
    """Two corners and a seeded point, with the base scaled or left at 100 in turn."""
    random = Random(0)
    between = [(10 ** random.uniform(-4, 1), 10 ** random.uniform(-3, 3)) for _ in range(3)]
    points = [(1e-4, 1e-3), (10, 1e3), between[-1]]
    return [(x, 100 * x if k % 2 else 100, money) for k, (x, money) in enumerate(points)]


@pytest.mark.parametrize(("power", "base", "money"), scales())
def test_reserves_outages_and_the_plan_scale_with_the_power_and_the_costs(power, base, money):
    found, plain = results(power, base, money), results()
    assert "sheds_load" in plain["words"] and {*plain["plan"]} == {0, 1}
    for name, wanted in plain.items():
        is_exact = name in ("words", "plan")
        assert found[name] == (wanted if is_exact else approx(wanted, 1e-3, 0.05)), name


def test_every_column_in_per_unit_of_power_moves_to_the_other_base():
    declared = MODELS.declarations("opf")
    columns = [name for table in TABLES.values() for name in table.names()]
    in_pu = {name for name in columns if "p.u." in declared.component(name).doc}
    voltages = {name for name in in_pu if "v_m" in name or name == "vm_start"}
    assert in_pu - voltages == {*EXPONENTS, "cost_coefficient"}


def test_the_base_that_fits():
    assert [fitting_base([study(grid(x))]) for x in (10, 0.1, 0.05, 1e-4)] == [100, 100, 1, 0.01]
    plant = grid(1e-4)  # a large unit that exports, beside its own small load
    plant["gen"][:, [n.PMIN, n.PMAX]] = [-500, 0], [0, 80], [0, 0]
    plant["branch"][:, n.RATE] = 0
    assert fitting_base([study(plant)]) == 100
    moved, same = on_base(study(grid(1e-4)), 0.01), study(grid(1e-4, 0.01))
    assert moved.branches.reactance == approx(same.branches.reactance)
    assert moved.cost_terms.cost_coefficient == approx(same.cost_terms.cost_coefficient)


@pytest.mark.parametrize("formulation", ["rectangular", "polar", "dc", "soc"])
def test_the_bundled_models_state_the_same_on_any_base(formulation):
    case = grid(1e-4)
    case["bus"][1, n.BS], case["gen"][:, 17] = 1e-3, 2e-3
    case["bus"][:, n.QD], case["gen"][:, [n.QMIN, n.QMAX]] = 0, [-np.inf, np.inf]
    case["dcline"] = [[1, 2, 1, 0, 0, 0, 0, 1, 1, 0, 1e-3, -1e-3, 1e-3, -1e-3, 1e-3, 1e-5, 0.1]]
    case["gencost"] = np.array([[1, 0, 0, 3, 0, 0, 1e-3, 1, 2e-3, 3], *[[*n.cost(9), 0, 0, 0]] * 2])
    battery = {"name": ["b"], "bus": 2, "initial_mwh": 1e-3, "efficiency_pct": 90}
    battery |= {"power_mw": 1e-3, "energy_mwh": 2e-3, "cost_per_mwh": 1}
    required = {"name": ["spin"], "direction": "up", "minutes": 10, "requirement_mw": 1e-3}
    options = {"storage": pd.DataFrame(battery), "reserves": pd.DataFrame(required)}
    options |= {"response": 10, "switch_shunts": True, "outages": "all", "shedding": 1e3}
    read = study(case, uncertainty=sources(1e-4), formulation=formulation, **options)
    (fitted,) = on_fitting_base([replace(read, outage="branch 1")], MODELS, [])
    assert fitted.base_mva == 0.01, fitted.warnings


OWN_UNIT = """
model.own = Var(bounds=lambda m: (0, 0.002 / m.base_mva))
model.own_mw = Var()
model.link = Constraint(rule=lambda m: m.own_mw == m.own * m.base_mva)
model.cap = Constraint(rule=lambda m: m.pg[1] + m.own <= 0.005 / m.base_mva)
"""


def test_an_edit_in_mw_is_solved_on_the_fitting_base_and_tracked_on_the_cases(edited):
    track = ["v_squared", "p_injection", "cap"]
    given = {"uncertainty": sources(1e-4), "models": edited(OWN_UNIT), "track": track}
    case = grid(1e-4)
    case["gen"][2, n.PMAX] = 0.01
    result = aaopf.run(case, workers=1, method="paper", **given)
    centres = result.intervals.groupby("quantity").centre.apply(list)
    assert not any("base" in text for text in result.summary["warnings"])
    assert centres["pg"][0] == approx(0.005, 1e-4)
    assert centres["p_injection"][0] == approx(0.005 / 100, 1e-4)
    assert centres["v_squared"] == approx(np.square(centres["vm"]), 1e-4)
    marginal_cost = 10 + 2 * 0.01 * 50
    assert centres["cap"] == approx([100 * (marginal_cost - centres["price"][0])], 1e-3)


@pytest.mark.parametrize(
    "rule",
    [
        "m.pg[1] <= 0.00005",
        "m.responding * (m.pg[1] - m.p_scheduled[1]) <= 0.00005",
        "m.pg[1] * m.base_mva <= 1 - 0.00005 * m.base_mva * (1 - m.status(m.branch_on, 1))",
    ],
)
def test_an_edit_in_per_unit_keeps_the_cases_base_and_is_named(edited, rule):
    folder = edited(f"model.cap = Constraint(rule=lambda m: {rule})")
    read = study(grid(1e-4), models=folder, outages="branches")
    (kept,) = on_fitting_base([read], type(MODELS).read(folder), [])
    assert kept.base_mva == 100 and "since cap may mean something else" in kept.warnings[-1]


def test_an_uncertain_rating_keeps_its_values_on_the_cases_base():
    def most_flow(power):
        row = {"kind": "parameter", "parameter": "rating", "element": "1", "name": "line"}
        row |= {"min": 0.7 * power, "max": 0.9 * power}
        table = pd.concat([sources(power), pd.DataFrame([row])])
        result = aaopf.run(grid(power), uncertainty=table, workers=1)
        return result.intervals.query("quantity == 'flow'")[["lower", "upper"]].to_numpy() / power

    assert most_flow(1e-4) == approx(most_flow(1), abs=0.1)
