"""Points solved together, and right-hand sides solved together, give what each gives alone."""

import io
import weakref
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import qdldl
from scipy import sparse

import aaopf
import networks as n
from aaopf.dispatch.solving import solved_together
from aaopf.jobs.job import Job
from aaopf.options import Options
from aaopf.solvers import newton
from aaopf.solvers.interior import follow
from aaopf.solvers.program import Effort
from aaopf.solvers.substitution import Substitution, can_substitute


def loaded_triangle(formulation="rectangular", case=None, **options):
    """The line to the load binds at 130 MW, far from the forecast. Above 600 MW nothing serves."""
    case = n.changed(case or n.triangle(), "branch", 1, n.RATE, 130)
    load = {"name": "town", "bus": 3, "kind": "load", "forecast_mw": 100}
    sources = pd.DataFrame([{**load, "p_min_mw": 50, "p_max_mw": 1100}])
    options |= {"uncertainty": sources, "formulation": formulation}
    context = Job("run", case, None, options).context()
    return context.opf, context.solve(np.zeros(1)).solution


@pytest.mark.parametrize("formulation", ["rectangular", "polar", "dc"])
def test_a_batch_gives_ipopts_optima_and_leaves_out_a_point_that_has_none(formulation):
    opf, centre = loaded_triangle(formulation)
    points = [(np.array([x]), centre) for x in (-0.05, 0.16, 1, 0.001, 0.1)]
    found = solved_together(opf, Options().nlp, points)
    assert found.pop(2) is None
    for (noise, _), solution in zip(points[:2] + points[3:], found, strict=True):
        alone = opf.attempt(noise, opf.flat_start(), Effort.PATIENT)
        ours, theirs = (opf.point(noise, each).values for each in (solution, alone))
        np.testing.assert_allclose(ours, theirs, rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("formulation", ["rectangular", "polar", "dc"])
def test_a_batch_reaches_points_that_shed_load_from_one_that_sheds_none(formulation):
    """The price at the load leaps from about 25 to 10,000 $/MWh."""
    opf, centre = loaded_triangle(formulation, shedding=10_000)
    points = [(np.array([x]), centre) for x in (0.01, 0.3, 0.6, 1)]
    for (noise, _), found in zip(points, solved_together(opf, Options().nlp, points), strict=True):
        alone = opf.attempt(noise, opf.flat_start(), Effort.PATIENT)
        assert opf.total("shed", found) == pytest.approx(opf.total("shed", alone), abs=1e-3)
        assert (opf.total("shed", found) > 50) == (noise.item() > 0.1)


def test_slopes_of_a_batch_are_differences_of_optima_beside_a_part_that_no_source_moves():
    """The third unit has a fixed output, so nothing joins its piecewise linear cost to the rest."""
    case = n.extended(n.triangle(), gen=[n.gen(3, p_max=20, p_min=20)])
    case["gencost"] = np.array(
        [[*x, 0, 0, 0] for x in case["gencost"]] + [[1, 0, 0, 3, 0, 0, 10, 90, 30, 400]]
    )
    opf, centre = loaded_triangle(case=case)
    noises = [np.array([x + step]) for x in (-0.02, 0.1) for step in (0, 1e-3)]
    found = solved_together(opf, Options().nlp, [(noise, centre) for noise in noises])
    points = [opf.point(*pair) for pair in zip(noises, found, strict=True)]
    whole = newton.KktSystem.of(opf.program, ~opf.program.lazy)
    assert len(whole.moving_part(opf.program).columns) < len(whole.columns)
    for k, (_, slopes) in enumerate(opf.derivatives(points[::2])):
        rise = (points[2 * k + 1].values - points[2 * k].values) / 1e-3
        np.testing.assert_allclose(slopes[opf.layout["pg"], 0], rise[opf.layout["pg"]], atol=0.01)


def test_a_system_that_is_dropped_is_freed_at_once():
    """The command seldom collects cycles, and a long day would keep gigabytes of these."""
    program = loaded_triangle()[0].program
    system = newton.KktSystem(program, *program.with_definitions(~program.lazy))
    assert system.moving_part(program) is system
    kept = weakref.ref(system)
    del system
    assert kept() is None


def test_a_named_solver_is_given_no_batch():
    opf, centre = loaded_triangle()
    assert solved_together(opf, Options(nlp_solver="ipopt").nlp, [(np.zeros(1), centre)]) == [None]


@pytest.mark.parametrize("rows", [np.arange(65), np.array([3, 30, 64])])
def test_substitution_solves_every_column(rows):
    random = np.random.default_rng(0)
    links = random.normal(size=(40, 25)) * (random.uniform(size=(40, 25)) < 0.1)
    matrix = np.block([[np.eye(25), links.T], [links, -np.eye(40)]])
    lower, pivots, order = qdldl.Solver(sparse.csc_matrix(matrix)).factors()
    forcing = np.zeros((65, 9))
    forcing[rows] = random.normal(size=(len(rows), 9))
    assert can_substitute()
    found = Substitution(lower, order, rows).solve(lower, pivots, forcing[rows])
    np.testing.assert_allclose(matrix @ found, forcing, atol=1e-9)


def test_slopes_do_not_need_scipys_kernels(monkeypatch):
    opf, centre = loaded_triangle()
    point = opf.point(np.zeros(1), centre)
    monkeypatch.setattr(newton, "_MANY_COLUMNS", 1)
    quick = next(opf.derivatives([point], rough=True))[1]
    monkeypatch.setattr(newton, "can_substitute", lambda: False)
    np.testing.assert_allclose(
        next(opf.derivatives([point], rough=True))[1], quick, rtol=1e-4, atol=1e-6
    )


def test_a_dc_network_with_very_short_lines_needs_no_second_solver():
    case = n.thirty()
    case["branch"][::3, n.BR_X] /= 2000
    case["branch"][:, n.RATE] = 0
    sources = pd.read_csv(io.StringIO(n.THREE_SOURCES))
    summary = aaopf.run(case, uncertainty=sources, formulation="dc", workers=1).summary
    assert summary["solves_by_solver"]["aaopf"] == summary["opf_solves"] - 1
    assert summary["reserve_up_mw"] == pytest.approx(8 + 5 + 3, abs=1e-4)


def test_a_program_in_the_pattern_of_its_frame_has_its_own_optimum():
    opf, centre = loaded_triangle()
    whole, dear = opf.program, opf.columns("pg", [2])
    held = whole.holding(dear, 0.9).without_rows(np.flatnonzero(whole.lazy))
    start = replace(centre, z=held.at(centre.z, np.array([0.16])))
    everything = np.ones_like(whole.lazy)
    alone, framed = (follow(x, everything, start) for x in (held, replace(held, frame=whole)))
    assert framed.solved and framed.z[dear] == 0.9
    np.testing.assert_allclose(framed.z, alone.z, atol=1e-6)
    np.testing.assert_allclose(framed.row_multipliers, alone.row_multipliers, atol=1e-3)
