"""Solve the OPF at one point of the range, and tell a solver's failure from infeasibility."""

from dataclasses import dataclass, replace

from aaopf.modeldata import Floats
from aaopf.powerflow.boundary import Edge
from aaopf.powerflow.opf import Point
from aaopf.powerflow.workshop import Workshop
from aaopf.solvers.program import Solution
from aaopf.solvers.status import Status

_STEPS_INSIDE = (2e-4, 5e-3, 5e-2)  # on the boundary itself the OPF has no interior


@dataclass(frozen=True)
class Probe:
    """What became of a point. If it has no solution, `point` is the nearest one that has."""

    noise: Floats
    status: Status
    solves: int
    point: Point | None = None
    slopes: Floats | None = None
    edge: Edge | None = None


def solve_at(workshop: Workshop, noise: Floats, start: Solution) -> Probe:
    """`start` is a solved point, and the first of several starts."""
    opf = workshop.opf
    solution = opf.attempt(noise, start)
    if solution.solved:
        return Probe(noise, Status.OPTIMAL, 1, opf.point(noise, solution))

    statuses = [solution.status]
    nearest = workshop.boundary.nearest(noise, start.z[opf.program.variables])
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


def _found_outside(workshop: Workshop, noise: Floats, start: Solution) -> Probe | None:
    nearest = workshop.boundary.nearest(noise, start.z[workshop.opf.program.variables])
    if nearest and nearest.differs_from(noise):
        return Probe(noise, Status.INFEASIBLE, 1, edge=nearest)
    return None


def probe(workshop: Workshop, job: tuple[Floats, Solution, bool]) -> Probe:
    """Solve at the point or, failing that, just inside the boundary; then expand there.

    Failing from every start is slow, so a point beyond a known boundary is projected first.
    """
    opf, (noise, start, beyond_known_boundary) = workshop.opf, job
    outside = _found_outside(workshop, noise, start) if beyond_known_boundary else None
    found = outside or solve_at(workshop, noise, start)
    for step in _STEPS_INSIDE:
        if found.point is None and found.edge is not None:
            inside = found.edge.noise * (1 - step)
            solution = opf.attempt_from(inside, found.edge.state)
            point = opf.point(inside, solution) if solution.solved else None
            found = replace(found, solves=found.solves + 1, point=point)
    if found.point is None:
        return found
    return replace(found, slopes=opf.derivatives(found.point, rough=True)[1])
