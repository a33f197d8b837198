"""The paper's benchmark: the OPF at uniform samples of the range."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from aaopf.dispatch.context import OpfContext
from aaopf.dispatch.layout import Layout
from aaopf.dispatch.opf import Point
from aaopf.dispatch.probing import solve_at
from aaopf.dispatch.scenarios import Scenario
from aaopf.dispatch.solving import solved_together
from aaopf.polytope.sampling import uniform_samples
from aaopf.solvers.program import Solution
from aaopf.solvers.status import Status
from aaopf.study.blocks import Floats, Ints
from aaopf.workers.executor import Executor
from aaopf.workers.progress import progress

_CHUNK = 5
_STATUSES = list(Status)
_PENDING = -1


@dataclass(frozen=True)
class Tally:
    """What the finished samples have shown. It does not depend on the order that they finish in."""

    status: Ints  # for each sample: its place in Status, or _PENDING
    solves: Ints
    totals: Floats  # for each sample: total_pg and cost
    reached: Floats  # for each quantity: the lowest values, then the highest
    closest: Ints  # the scenario of each, which is its sample's number from 1

    @classmethod
    def empty(cls, samples: int, quantities: int) -> "Tally":
        return cls(
            np.full(samples, _PENDING),
            np.zeros(samples, int),
            np.full((samples, 2), np.nan),
            np.tile([[np.inf], [-np.inf]], quantities),
            np.zeros((2, quantities), int),
        )

    def covering(self, layout: Layout) -> "Tally":
        """A tally that was begun without the losses gives them no interval."""
        if self.reached.shape[1] == len(layout.keys):
            return self
        place = layout["losses"].start
        reached, closest = (
            np.insert(self.reached, place, np.nan, 1),
            np.insert(self.closest, place, 0, 1),
        )
        return replace(self, reached=reached, closest=closest)


@dataclass(frozen=True)
class MonteCarlo:
    reached: Floats  # NaN if no sample was solved
    closest: Ints
    samples: list[Scenario]
    seed: int
    solves: int
    resumed: int  # samples that an earlier run had finished


def sample(
    context: OpfContext,
    executor: Executor,
    centre: Point,
    seed: int,
    tally: Tally,
    save: Callable[[Tally], None],
) -> MonteCarlo:
    """Finish the samples that the tally lacks, and hand it to `save` as it grows."""
    count, layout = len(tally.status), context.opf.layout
    noise = uniform_samples(context.range, count, seed)
    pending = np.flatnonzero(tally.status == _PENDING)
    chunks = [pending[k : k + _CHUNK] for k in range(0, len(pending), _CHUNK)]
    with progress("Sampling", count, count - len(pending)) as advance:
        jobs = [(noise[chunk], centre.solution) for chunk in chunks]
        for position, answers in executor.run(_solve_chunk, jobs):
            for number, answer in zip(chunks[position], answers, strict=True):
                _count(tally, layout, number, *answer)
            save(tally)
            advance(len(answers))
    scenarios = [
        Scenario("sample", _STATUSES[status], point, *totals)
        for status, point, totals in zip(tally.status, noise, tally.totals.tolist(), strict=True)
    ]
    return MonteCarlo(
        np.where(np.isfinite(tally.reached), tally.reached, np.nan),
        tally.closest,
        scenarios,
        seed,
        int(tally.solves[pending].sum()),
        count - len(pending),
    )


def _count(
    tally: Tally, layout: Layout, number: int, status: Status, solves: int, values: Floats | None
) -> None:
    tally.status[number], tally.solves[number] = _STATUSES.index(status), solves
    if values is not None:
        tally.totals[number] = [values[layout[name]].item() for name in ("total_pg", "cost")]
        gain = (values - tally.reached) * [[-1], [1]]
        better = (gain > 0) | ((gain == 0) & (number + 1 < tally.closest))
        np.copyto(tally.reached, values, where=better)
        tally.closest[better] = number + 1


def _solve_chunk(
    context: OpfContext, job: tuple[Floats, Solution]
) -> list[tuple[Status, int, Floats | None]]:
    points = [(noise, job[1]) for noise in job[0]]
    found = solved_together(context.opf, context.options.nlp, points)
    probes = [solve_at(context, *x, None, each) for x, each in zip(points, found, strict=True)]
    return [(p.status, p.solves, p.point.values if p.point else None) for p in probes]
