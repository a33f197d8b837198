"""Find the point of the range nearest to a given one at which the OPF has a solution.

This always uses the embedded Ipopt, so that it is a second opinion on the chosen solver.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pyomo.environ import Constraint, Objective, Param, Var

from aaopf.dispatch.compiled import SELDOM_BINDING, Columns
from aaopf.interface.instances import opf_blocks
from aaopf.interface.models import Models
from aaopf.polytope.range import Range
from aaopf.polytope.statement import build_range
from aaopf.solvers.compiler import compile_program
from aaopf.solvers.ipopt import EmbeddedIpopt
from aaopf.solvers.program import Effort, Solution
from aaopf.solvers.status import Status
from aaopf.study.blocks import Floats
from aaopf.study.state import State

_SAME_NOISE = 1e-4
# The wanted point lies in the range and its solvable part is about convex, so faces a little
# outside seldom bind. That keeps the barrier from pushing the answer off a vertex.
_OUTSIDE = 1e-3


@dataclass(frozen=True)
class Edge:
    noise: Floats
    state: Floats  # the model's variables, at values that meet every limit there
    solution: Solution  # of the search for it, from which another may start
    refutes: bool  # whether it differs from the wanted point, which then has no solution


class Boundary:
    def __init__(self, state: State, models: Models, space: Range) -> None:
        self._range, study = space, state.study
        m = models.build("opf", opf_blocks(state, models), study.origin)
        for objective in m.component_objects(Objective):
            objective.deactivate()
        own_variables = sum(1 for _ in m.component_data_objects(Var))
        if not space.is_box:
            _keep_to_the_range(m, build_range(study, models))
        m._wanted = Param(m.SYMBOLS, mutable=True, initialize=0.0)
        # The weight makes a distance of 1e-4 stand out from the solver's tolerance.
        m._distance = Objective(expr=1e3 * sum((m.noise[j] - m._wanted[j]) ** 2 for j in m.SYMBOLS))
        noise = [m.noise[j] for j in m.SYMBOLS]
        program = compile_program(m, [*noise, *m._wanted.values()], lazy=SELDOM_BINDING)
        program = Columns(m, program).in_state(state)
        self._noise, wanted = np.split(program.parameters, 2)
        moves = space.lower < space.upper
        program.lower[self._noise] = (space.lower - _OUTSIDE) * moves
        program.upper[self._noise] = (space.upper + _OUTSIDE) * moves
        self._state = program.variables[:own_variables]
        self.program = replace(program, parameters=wanted)
        self._solver = EmbeddedIpopt(self.program, {}, log=False)

    def nearest(self, wanted: Floats, state: Floats, known: Edge | None = None) -> Edge | None:
        """Search from a known edge, and then from the variables of a solved point."""
        program = self.program
        cold = Solution(Status.OPTIMAL, program.with_state(state))
        tries = [(cold, Effort.QUICK), (cold, Effort.PATIENT)]
        for start, effort in [(known.solution, Effort.BRIEF), *tries] if known else tries:
            found = self._solver.solve(replace(start, z=program.at(start.z, wanted)), effort)
            if found.solved:
                noise = self._range.drawn_in(found.z[self._noise])
                differs = bool(abs(noise - wanted).max() > _SAME_NOISE)
                return Edge(noise, found.z[self._state], found, differs)
        return None


def _keep_to_the_range(m: Any, stated: Any) -> None:
    """Hold the OPF's noise to an instance of range.py, give or take _OUTSIDE."""
    m._range = stated
    m._in_range = Constraint(
        m.SYMBOLS, rule=lambda m, j: (-_OUTSIDE, stated.noise[j] - m.noise[j], _OUTSIDE)
    )
