"""Solve the OPF at one point of the range or, where it has no solution, at the nearest that has."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from aaopf.dispatch.boundary import Edge
from aaopf.dispatch.context import OpfContext
from aaopf.dispatch.opf import Opf, Point
from aaopf.dispatch.solving import solve, solved_together
from aaopf.solvers.program import Effort, Solution
from aaopf.solvers.status import Status
from aaopf.study.blocks import Floats

# On the boundary itself the OPF has no interior. These are the shares of the way back to the
# forecast that are tried: first from a solved point, and then from the boundary's own state.
_WARM_STEPS, _COLD_STEPS = (2e-4, 1e-3, 5e-3, 2e-2), (5e-3, 5e-2)
Job = tuple[Floats, Solution, Edge | None]  # a point, and the nearest solution and edge known


@dataclass(frozen=True)
class Probe:
    """What became of a point. If it has no solution, `point` is the nearest one that has."""

    noise: Floats
    status: Status
    solves: int
    point: Point | None = None
    slopes: Floats | None = None  # by the free symbols
    edge: Edge | None = None


def solve_at(
    context: OpfContext,
    noise: Floats,
    start: Solution,
    known: Edge | None = None,
    found: Solution | None = None,
) -> Probe:
    """`start` is a solved point. Once an edge is known, a point that fails is projected first.

    `found` is the point's solution, if it has been solved together with others.
    """
    opf = context.opf
    if found:
        return Probe(noise, found.status, 1, opf.point(noise, found))

    def nearest() -> Edge | None:
        return context.boundary.nearest(noise, start.z[opf.program.variables], known)

    answer = solve(opf, noise, start, nearest, Effort.BRIEF if known else Effort.QUICK)
    if answer.solved:
        return Probe(noise, answer.status, answer.solves, opf.point(noise, answer.solution))
    edge = answer.opinion if answer.opinion and answer.opinion.refutes else None
    return Probe(noise, answer.status, answer.solves, edge=edge)


def probe_all(context: OpfContext, jobs: Sequence[Job]) -> list[Probe]:
    """Solve at each point or, failing that, just inside the boundary; then expand there."""
    solutions = solved_together(context.opf, context.options.nlp, [job[:2] for job in jobs])
    found = [_probe(context, job, each) for job, each in zip(jobs, solutions, strict=True)]
    points = [each.point for each in found if each.point]
    expanded = context.opf.derivatives(points, True, context.range.free)
    return [replace(each, slopes=next(expanded)[1]) if each.point else each for each in found]


def _probe(context: OpfContext, job: Job, solved: Solution | None) -> Probe:
    opf, start, found = context.opf, job[1], solve_at(context, *job, solved)
    for inside, solution in _attempts_inside(opf, found.edge, start) if found.edge else ():
        found = replace(found, solves=found.solves + 1)
        if solution.solved:
            return replace(found, point=opf.point(inside, solution))
    return found


def _attempts_inside(opf: Opf, edge: Edge, start: Solution) -> Iterator[tuple[Floats, Solution]]:
    for inside in np.outer(1 - np.array(_WARM_STEPS), edge.noise):
        yield inside, opf.attempt(inside, start, Effort.BRIEF)
    for inside in np.outer(1 - np.array(_COLD_STEPS), edge.noise):
        yield inside, opf.attempt_from(inside, edge.state)
