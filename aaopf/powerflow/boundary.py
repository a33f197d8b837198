"""Find the point of the range nearest to a given one at which the OPF has a solution.

This always uses the embedded Ipopt, so that it is a second opinion on the chosen solver.
"""

from dataclasses import dataclass, replace

import numpy as np
from pyomo.environ import Objective, Param

from aaopf.formulations import Formulations
from aaopf.modeldata import Floats
from aaopf.powerflow.opf import SELDOM_BINDING, opf_blocks
from aaopf.solvers.compiler import compile_program
from aaopf.solvers.ipopt import EmbeddedIpopt
from aaopf.solvers.program import Effort, Solution
from aaopf.solvers.status import Status
from aaopf.study import Study

_SAME_NOISE = 1e-4


@dataclass(frozen=True)
class Edge:
    noise: Floats
    state: Floats  # the model's variables, at values that meet every limit there

    def differs_from(self, noise: Floats) -> bool:
        return bool(abs(self.noise - noise).max() > _SAME_NOISE)


class Boundary:
    def __init__(self, study: Study, formulations: Formulations) -> None:
        m = formulations.build("opf", opf_blocks(study, formulations), study.origin)
        for objective in m.component_objects(Objective):
            objective.deactivate()
        m._wanted = Param(m.SYMBOLS, mutable=True, initialize=0.0)
        # The weight makes a distance of 1e-4 stand out from the solver's tolerance.
        m._distance = Objective(expr=1e3 * sum((m.noise[j] - m._wanted[j]) ** 2 for j in m.SYMBOLS))
        noise = [m.noise[j] for j in m.SYMBOLS]
        program = compile_program(m, [*noise, *m._wanted.values()], lazy=SELDOM_BINDING)
        self._noise, wanted = np.split(program.parameters, 2)
        # The wanted point lies in the range and its solvable part is about convex, so bounds a
        # little outside seldom bind. That keeps the barrier from pushing the answer off a corner.
        program.lower[self._noise], program.upper[self._noise] = -1.001, 1.001
        self.program = replace(program, parameters=wanted)
        self._solver = EmbeddedIpopt(self.program, {}, log=False)

    def nearest(self, wanted: Floats, state: Floats) -> Edge | None:
        """Search from the variables of a solved point."""
        program = self.program
        z = program.at(program.with_state(state), wanted)
        for effort in (Effort.QUICK, Effort.PATIENT):
            solution = self._solver.solve(Solution(Status.FAILED, z), effort)
            if solution.solved:
                return Edge(np.clip(solution.z[self._noise], -1, 1), solution.z[program.variables])
        return None
