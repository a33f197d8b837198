"""Stage 5: solve and expand again at chosen points, until the intervals stop growing.

The answers of a round are taken in the order that its points were chosen, so the result does not
depend on the number of workers.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np

from aaopf.dispatch.boundary import Edge
from aaopf.dispatch.context import OpfContext
from aaopf.dispatch.opf import Point
from aaopf.dispatch.probing import Job, probe_all
from aaopf.dispatch.scenarios import Scenario
from aaopf.dispatch.solving import together
from aaopf.search.ends import Tangent, as_intervals
from aaopf.search.guides import PriceGuides
from aaopf.search.nearest import Nearest
from aaopf.search.policy import Policy
from aaopf.search.region import Region
from aaopf.search.search import Search
from aaopf.search.stopping import Stopping
from aaopf.solvers.program import Solution
from aaopf.solvers.status import Status
from aaopf.study import Symbol
from aaopf.study.blocks import Floats, Ints
from aaopf.study.scale import resolution_mw
from aaopf.workers.executor import Executor, in_order
from aaopf.workers.progress import progress

# So many solved points are kept to start from, or as many as have this many buses together.
_WARM_STARTS, _THEIR_BUSES = 64, 40_000


@dataclass(frozen=True)
class Verification:
    intervals: Floats  # the lower ends, then the upper
    reached: Floats
    closest: Ints  # the scenario of each value in `reached`
    scenarios: list[Scenario]
    converged: bool
    solves: int
    region: Region  # over the free symbols


def verify(
    context: OpfContext, executor: Executor, centre: Point, slopes: Floats, cap: int
) -> Verification:
    """`slopes` are those of the centre, and `cap` is the most points that may be tried."""
    layout, symbols, space = context.opf.layout, context.stated.symbols, context.range
    free, base_mva = space.free, context.study.base_mva  # the search knows of no other symbol
    sizes = _sizes(symbols, slopes[layout["pg"]], base_mva)[free]

    def tangent(point: Point, slopes: Floats) -> Tangent:
        return Tangent(point.noise[free].astype(np.float32), point.values, slopes)

    search = _begin(context, sizes, centre, tangent(centre, slopes.take(free, axis=1)))
    scenarios, points, solves = [Scenario.of("centre", centre, layout)], 0, 0
    total = base_mva * slopes[layout["total_pg"].start, free]
    kept = max(_WARM_STARTS, _THEIR_BUSES // len(context.study.buses))
    starts, edges = Nearest[Solution](sizes, total, kept), Nearest[Edge](sizes, total, kept)
    starts.add(centre.noise[free], centre.solution)

    def job(noise: Floats) -> Job:
        return space.noise_at(noise), starts.to(noise), edges.to(noise) if edges else None

    size = together(context.opf, context.options.nlp)
    with progress("Verifying") as advance:
        while not search.converged and points < cap:
            chosen = search.next_round(cap - points)
            jobs = [job(noise) for _, noise in chosen]
            batches = [jobs[k : k + size] for k in range(0, len(jobs), size)]
            answers = chain.from_iterable(in_order(executor, probe_all, batches))
            for (kind, _), found in zip(chosen, answers, strict=True):
                points, solves = points + 1, solves + found.solves
                if found.status is not Status.OPTIMAL:
                    nearest = found.edge.noise if found.edge else None
                    scenarios.append(Scenario(kind, found.status, found.noise, nearest=nearest))
                    kind = "projection"
                elif found.point:
                    starts.add(found.noise[free], found.point.solution)
                if found.edge:
                    edges.add(found.edge.noise[free], found.edge)
                    search.region.cut(found.noise[free], found.edge.noise[free])
                if found.point and found.slopes is not None:
                    search.add(len(scenarios), tangent(found.point, found.slopes), found.solves)
                    scenarios.append(Scenario.of(kind, found.point, layout))
                else:
                    search.add(len(scenarios), None, found.solves)
                advance(1)
    reached = as_intervals(search.ends.best)
    return Verification(
        intervals=layout.clip(search.intervals, reached),
        reached=reached,
        closest=search.ends.scenario.reshape(2, -1),
        scenarios=scenarios,
        converged=search.converged,
        solves=solves,
        region=search.region,
    )


def _sizes(symbols: Sequence[Symbol], moves: Floats, base_mva: float) -> Floats:
    """Of each symbol, in MW. A parameter's is how far it moves the units, or else a usual one."""
    sizes = np.array([sum(x.half_width for x in each.spans if x.unit != "own") for each in symbols])
    of_parameter = np.array([any(x.unit == "own" for x in each.spans) for each in symbols])
    moved = base_mva * abs(moves).sum(axis=0) / 2
    usual = np.maximum(sizes, moved).mean() or 1
    return np.where(of_parameter, np.maximum(np.maximum(sizes, moved), usual), sizes)


def _begin(context: OpfContext, sizes: Floats, centre: Point, tangent: Tangent) -> Search:
    opf, space = context.opf, context.range.of_free_symbols()
    policy = Policy.of(opf.layout, tangent, resolution_mw(opf.study), opf.cost_level)
    stopping = Stopping(policy, len(opf.study.buses), space.dimensions)
    return Search(space, sizes, tangent, policy, PriceGuides.of(opf, centre), stopping)
