"""Find the point of the range nearest to a given one at which the OPF has a solution."""

from dataclasses import dataclass, replace

from aaopf.dispatch.compiled import Columns, compile_opf
from aaopf.interface import table
from aaopf.interface.instances import opf_blocks
from aaopf.interface.models import Models, reported
from aaopf.options import SolverChoice
from aaopf.polytope.range import Range
from aaopf.solvers.catalogue import nlp_solver, second_opinion
from aaopf.solvers.program import Effort, Solution
from aaopf.solvers.status import Status
from aaopf.study.blocks import Block, Floats, Grid, Scalar, Table
from aaopf.study.state import State

_SAME_NOISE = 1e-4


@dataclass(frozen=True)
class Edge:
    noise: Floats
    state: Floats  # the model's variables, at values that meet every limit there
    solution: Solution  # of the search for it, from which another may start
    refutes: bool  # whether it differs from the wanted point, which then has no solution


class Boundary:
    def __init__(self, state: State, models: Models, space: Range, choice: SolverChoice) -> None:
        self._range, study = space, state.study
        keys = [symbol.key for symbol in study.symbols]
        blocks = [*opf_blocks(state, models), *_range_blocks(space, keys)]
        m = models.build("projection", blocks, study.origin)
        with reported(models.path("projection"), study.origin):
            compiled = Columns(m, compile_opf(m, list(table.WANTED.of(m).values())))
        self.program, self._noise = compiled.in_state(state), compiled.columns(table.NEAREST)
        variables = self.program.variables
        self._state = variables[: variables.tolist().index(self._noise[0])]
        self._solver = nlp_solver(m, self.program, second_opinion(choice, is_quadratic=True))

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


def _range_blocks(space: Range, keys: list[str]) -> list[Block]:
    faces = list(range(1, len(space.rows) + 1))
    room = {table.FACE_FALL: space.fall.tolist(), table.FACE_RISE: space.rise.tolist()}
    return [
        Table(keys, {table.REACH_MIN: space.lower.tolist(), table.REACH_MAX: space.upper.tolist()}),
        Table(faces, dict(room.items()), table.FACES),
        Grid(table.FACE_WEIGHT, faces, keys, space.rows),
        Scalar(table.REACH_BUDGET, space.budget),
    ]
