"""Slopes from the KKT system against those from perturbed OPFs, and against PYPOWER."""

from pathlib import Path
from runpy import run_path

import numpy as np
import pytest

import aaopf
import networks as n
from aaopf import bundle
from aaopf.dispatch.context import OpfContext
from aaopf.inputs.cases import load_study
from aaopf.interface.models import Models
from aaopf.intervals.centre import solve_centre
from aaopf.options import Options
from networks import branch, bus, by_pypower, changed, cost, extended, gen, triangle

LIMITED = changed(triangle(), "branch", 1, n.RATE, 90)
NETWORKS = {
    "plain": triangle(),
    "a binding flow limit": LIMITED,
    "a binding reactive limit": changed(triangle(), "gen", 1, n.QMAX, 5),
    "units that share a bus": extended(triangle(), gen=[gen(2)], gencost=[cost(19, 0.06)]),
    "twin branches at their limit": extended(
        changed(triangle(), "branch", 1, slice(2, 6), [0.04, 0.2, 0, 45]),
        branch=[branch(1, 3, 0.04, 0.2, rating=45)],
    ),
    "a spur at the voltage limit of its root": extended(
        triangle(), bus=[bus(4)], branch=[branch(1, 4)]
    ),
}


def slopes(case, rows, **options):
    aaopf.run(case, uncertainty=rows, out="out", workers=1, max_solves=1, **options)
    m = run_path(str(bundle.MODELS / "affine.py"))["model"].create_instance("out/stages/affine.dat")
    rows_of = {"e": m.BUSES, "f": m.BUSES, "pg": m.GENERATORS, "qg": m.GENERATORS}
    found = {
        name: np.array([[m.component(f"{name}_slope")[k, j] for j in m.SYMBOLS] for k in keys])
        for name, keys in rows_of.items()
    }
    buses = np.array([m.gen_bus[unit] for unit in m.GENERATORS])
    # How the units of one bus split their reactive output is not unique.
    found["qg"] = np.array([found["qg"][buses == each].sum(axis=0) for each in set(buses)])
    return {**found, "cost": np.array([m.cost_slope[j] for j in m.SYMBOLS])}


@pytest.mark.parametrize("name", NETWORKS)
def test_kkt_slopes_are_the_perturbed_ones(name, write, sources):
    rows = sources(
        "w,3,wind,5,25,,", "l,2,load,20,40,5,15", header=f"{n.HEADER},q_min_mvar,q_max_mvar"
    )
    case = write("case.m", NETWORKS[name])
    kkt, perturbed = slopes(case, rows), slopes(case, rows, method="paper", perturbation=0.1)
    assert kkt["pg"].shape[1] == 3
    for quantity, expected in perturbed.items():
        np.testing.assert_allclose(kkt[quantity], expected, atol=5e-3 * abs(expected).max())


def test_slopes_are_central_differences_of_the_peer(write, sources):
    found = slopes(write("case.m", LIMITED), sources("w,3,wind,5,25"))
    low, high = (by_pypower(LIMITED, {3: mw}) for mw in (14.5, 15.5))
    np.testing.assert_allclose(
        found["pg"][:, 0] * 100, (high["gen"][:, 1] - low["gen"][:, 1]) * 10, atol=0.01
    )
    assert found["cost"][0] == pytest.approx((high["f"] - low["f"]) * 10, rel=1e-4)


def test_a_source_centred_on_zero_is_perturbed(write, sources):
    case, rows = write("case.m", n.merit_order()), sources("link,2,wind,-10,10")
    np.testing.assert_allclose(slopes(case, rows, method="paper")["pg"], [[0], [-0.1]], atol=1e-5)
    assert "perturbation,optimal" in Path("out/scenarios.csv").read_text()


@pytest.mark.parametrize("name", NETWORKS)
def test_the_searchs_rough_slopes_are_those_of_the_solver_that_pivots(name, sources, monkeypatch):
    options = Options(uncertainty=sources("w,3,wind,5,25", "l,2,load,20,40"))
    models = Models.read()
    context = OpfContext(load_study(NETWORKS[name], options, models), models, options)
    centre = solve_centre(context)
    exact = next(context.opf.derivatives([centre]))[1]
    monkeypatch.delattr("aaopf.solvers.kkt.splu")
    rough = next(context.opf.derivatives([centre], rough=True))[1]
    for quantity in ("pg", "vm", "flow", "price", "cost"):
        rows = context.opf.layout[quantity]
        np.testing.assert_allclose(rough[rows], exact[rows], atol=3e-3 * abs(exact[rows]).max())
