"""Compiled programs: their solutions and derivatives, against hand calculations and differences."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo

from aaopf.solvers import kkt
from aaopf.solvers.compiler import compile_program
from aaopf.solvers.interior import follow
from aaopf.solvers.ipopt import EmbeddedIpopt
from aaopf.solvers.program import Effort, Solution
from aaopf.solvers.status import Status


def dispatch():
    """Three units and two loads, joined by a line with losses. Rows 1 and 2 are the balances."""
    m = pyo.ConcreteModel()
    m.demand = pyo.Param([0, 1], initialize={0: 1.0, 1: 2.0}, mutable=True)
    m.p = pyo.Var([0, 1, 2], bounds=lambda _, k: (0, 0.5 if k == 2 else 5))
    m.flow = pyo.Var()
    m.cost = pyo.Objective(expr=900 * m.p[0] ** 2 + 2000 * m.p[1] ** 2 + 100 * m.p[2])
    m.west = pyo.Constraint(expr=m.p[0] - m.flow - m.demand[0] == 0)
    m.east = pyo.Constraint(expr=m.p[1] + m.p[2] + m.flow - 0.1 * m.flow**2 - m.demand[1] == 0)
    return compile_program(m, list(m.demand.values()), list(m.p.values()))


def solved(program, parameters, start=None, effort=Effort.PRECISE):
    start = start or Solution(Status.FAILED, program.start)
    start = replace(start, z=program.at(start.z, np.array(parameters, float)))
    solution = program.checked(EmbeddedIpopt(program, {}, False).solve(start, effort))
    assert solution.solved
    return solution


def test_derivatives_of_multipliers_are_their_central_differences():
    program, centre, step = dispatch(), np.array([1.0, 2.0]), 1e-3
    found = next(kkt.derivatives(program, [solved(program, centre)], rows=[2, 1])).multipliers
    for k, move in enumerate(step * np.eye(2)):
        high, low = (solved(program, centre + sign * move).row_multipliers for sign in (1, -1))
        np.testing.assert_allclose(found[:, k], (high - low)[[2, 1]] / (2 * step), rtol=1e-4)
    assert abs(found).min() > 100


def test_following_an_optimum_never_ends_on_a_saddle():
    """y = 0 is the minimum while the parameter is positive, and a saddle once it is not."""
    m = pyo.ConcreteModel()
    m.bend = pyo.Param(initialize=1.0, mutable=True)
    m.x, m.y = pyo.Var(initialize=1), pyo.Var(bounds=(-1, 1), initialize=0)
    m.cost = pyo.Objective(expr=m.x**2 + m.x * m.y**2)
    m.held = pyo.Constraint(expr=m.x - m.bend == 0)
    program = compile_program(m, [m.bend])
    start = solved(program, [1.0])
    for bend, is_minimum in ((0.5, True), (-0.5, False)):
        moved = replace(start, z=program.at(start.z, np.array([bend])))
        found = follow(program, ~program.lazy, moved)
        assert (found.solved and abs(found.z[program.variables[1]]) < 0.5) == is_minimum
