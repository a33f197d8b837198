"""The formulations `dc` and `soc` against PYPOWER and PGLib, and SOC as a comparison's bound."""

import shutil
from copy import deepcopy

import pandas
import pytest
from pypower.api import ppoption, rundcopf

import aaopf
from networks import (
    ANGMAX,
    ANGMIN,
    BR_B,
    GS,
    RATE,
    SHIFT,
    TAP,
    VMAX,
    VMIN,
    branch,
    bus,
    cost,
    gen,
    merit_order,
    network,
    triangle,
)  # fmt: skip


def congested(is_linear):
    """With a tap, a phase shift, a conductance and a rating that binds."""
    case = triangle()
    case["branch"][1, [TAP, SHIFT, RATE]], case["bus"][1, GS] = (0.95, -2, 105), 6
    case["gencost"][:, 4] *= not is_linear
    return case


@pytest.mark.parametrize(
    ("solver", "is_linear"), [("ipopt", False), ("highs", False), ("glpk", True), ("cbc", True)]
)
def test_dc_gives_pypowers_cost_and_prices(solver, is_linear):
    if solver == "cbc" and not shutil.which(solver):
        pytest.skip("it needs CBC")
    case = congested(is_linear)
    theirs = rundcopf(deepcopy(case), ppoption(VERBOSE=0, OUT_ALL=0))
    ours = aaopf.opf(case, formulation="dc", nlp_solver=solver)
    assert theirs["success"] and ours.branches.loading_pct[1] == pytest.approx(100, abs=1e-3)
    assert ours.summary["cost"] == pytest.approx(theirs["f"], rel=1e-6)
    assert list(ours.buses.price_per_mwh) == pytest.approx(theirs["bus"][:, 13], rel=1e-4)
    assert list(ours.summary["solves_by_solver"]) == [solver]


def test_highs_does_a_whole_study_of_dc(write, sources):
    """The units serve 150 MW at most, so the nearest point and the cause are sought too."""
    study = {"case": write("case.m", merit_order()), "uncertainty": sources("more,2,load,80,160")}
    summary = aaopf.run(**study, formulation="dc", nlp_solver="highs", workers=1).summary
    assert summary["status"] == "partly_infeasible"
    assert list(summary["solves_by_solver"]) == ["highs"]
    assert [summary["reserve_up_mw"], summary["reserve_down_mw"]] == pytest.approx([30, 40], 1e-3)


def lmbd(angle_deg=30):
    """case3_lmbd of PGLib-OPF v23.07 (CC BY 4.0), by Lesieutre, Molzahn, Borden and DeMarco."""
    case = network(
        [bus(1, 3, 110, 40), bus(2, 2, 110, 40), bus(3, 2, 95, 50)],
        [gen(1, 2000), gen(2, 2000), gen(3, 0)],
        [branch(1, 3, 0.065, 0.62), branch(3, 2, 0.025, 0.75, 50), branch(1, 2, 0.042, 0.9)],
        [cost(5, 0.11), cost(1.2, 0.085), cost(0)],
    )
    case["bus"][:, [VMAX, VMIN]], case["branch"][:, BR_B] = (1.1, 0.9), (0.45, 0.7, 0.3)
    case["branch"][:, [ANGMIN, ANGMAX]] = -angle_deg, angle_deg
    return case


def test_the_gaps_of_a_comparison_are_those_that_pglib_publishes():
    cases, formulations = [lmbd(), lmbd(18.7397099664)], ["polar", "soc", "dc"]
    table = aaopf.compare_solvers(
        cases, solver="ipopt", formulation=formulations, workers=1
    ).solvers
    polar, soc, dc = (table[table.formulation == name] for name in formulations)
    assert list(polar.objective) == pytest.approx([5812.6, 5959.3], abs=0.06)
    assert list(polar.gap_pct) == pytest.approx([1.32, 3.75], abs=0.015)
    assert list(soc.objective) == pytest.approx(list(polar.bound))
    assert dc.bound.isna().all()


@pytest.mark.parametrize(
    ("limit", "is_convex"),
    [
        ("m.pg[1] ** 2 + m.pg[2] ** 2 <= 9", True),
        ("m.pg[1] ** 2 + m.pg[2] ** 2 >= 1", False),
        ("m.pg[1] * m.pg[2] <= 9", False),
        ("m.e[1] <= 2", False),
    ],
)
def test_an_edit_that_is_not_convex_leaves_no_bound(limit, is_convex, edited):
    models = edited(f"model.own = Constraint(rule=lambda m: {limit})")
    row = aaopf.compare_solvers(lmbd(), solver="ipopt", models=models, workers=1).solvers.iloc[0]
    assert row.status == "optimal" and pandas.notna(row.bound) == is_convex
