"""Solve the OPF at one point of the range, and tell a solver's failure from infeasibility."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from aaopf.acopf.boundary import Edge
from aaopf.acopf.context import OpfContext
from aaopf.acopf.opf import Opf, Point
from aaopf.solvers.program import Effort, Solution
from aaopf.solvers.status import Status
from aaopf.study.blocks import Floats

# On the boundary itself the OPF has no interior. These are the shares of the way back to the
# forecast that are tried: first from a solved point, and then from the boundary's own state.
_WARM_STEPS, _COLD_STEPS = (2e-4, 1e-3, 5e-3, 2e-2), (5e-3, 5e-2)


@dataclass(frozen=True)
class Probe:
    """What became of a point. If it has no solution, `point` is the nearest one that has."""

    noise: Floats
    status: Status
    solves: int
    point: Point | None = None
    slopes: Floats | None = None
    edge: Edge | None = None


def solve_at(context: OpfContext, noise: Floats, start: Solution) -> Probe:
    """`start` is a solved point, and the first of several starts."""
    opf = context.opf
    solution = opf.attempt(noise, start)
    if solution.solved:
        return Probe(noise, Status.OPTIMAL, 1, opf.point(noise, solution))

    statuses = [solution.status]
    nearest = context.boundary.nearest(noise, start.z[opf.program.variables])
    beyond = nearest is not None and nearest.differs_from(noise)
    for solution in opf.cold_attempts(noise):
        statuses.append(solution.status)
        if solution.solved or (beyond and Status.INFEASIBLE in statuses):
            break
    if nearest and not beyond and not solution.solved:
        solution = opf.attempt_from(noise, nearest.state)
        statuses.append(solution.status)
    solves = len(statuses) + 1
    if solution.solved:
        return Probe(noise, Status.OPTIMAL, solves, opf.point(noise, solution))
    if nearest and beyond:
        return Probe(noise, Status.INFEASIBLE, solves, edge=nearest)
    agreed = set(statuses) == {Status.INFEASIBLE}
    return Probe(noise, Status.INFEASIBLE if agreed else Status.FAILED, solves)


def probe(context: OpfContext, job: tuple[Floats, Solution, Edge | None]) -> Probe:
    """Solve at the point or, failing that, just inside the boundary; then expand there.

    Failing from every start is slow. So once an edge is known, a point that does not solve at
    once is projected first.
    """
    opf, (noise, start, known) = context.opf, job
    found = known and _solved_or_outside(context, noise, start, known)
    found = found or solve_at(context, noise, start)
    if found.edge:
        for inside, solution in _attempts_inside(opf, found.edge, start):
            found = replace(found, solves=found.solves + 1)
            if solution.solved:
                found = replace(found, point=opf.point(inside, solution))
                break
    if found.point is None:
        return found
    return replace(found, slopes=opf.derivatives(found.point, rough=True)[1])


def _solved_or_outside(
    context: OpfContext, noise: Floats, start: Solution, known: Edge
) -> Probe | None:
    opf = context.opf
    if (solution := opf.attempt(noise, start, Effort.BRIEF)).solved:
        return Probe(noise, Status.OPTIMAL, 1, opf.point(noise, solution))
    nearest = context.boundary.nearest(noise, start.z[opf.program.variables], known)
    if nearest and nearest.differs_from(noise):
        return Probe(noise, Status.INFEASIBLE, 2, edge=nearest)
    return None


def _attempts_inside(opf: Opf, edge: Edge, start: Solution) -> Iterator[tuple[Floats, Solution]]:
    for inside in np.outer(1 - np.array(_WARM_STEPS), edge.noise):
        yield inside, opf.attempt(inside, start, Effort.BRIEF)
    for inside in np.outer(1 - np.array(_COLD_STEPS), edge.noise):
        yield inside, opf.attempt_from(inside, edge.state)
