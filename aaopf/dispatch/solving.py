"""Solve the OPF of a state at one point, and tell a solver's failure from infeasibility."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Generic, Protocol, TypeVar

import numpy as np

from aaopf.dispatch.opf import Opf
from aaopf.options import SolverChoice
from aaopf.solvers.catalogue import allows_own_method
from aaopf.solvers.counts import OWN_METHOD, count_solve
from aaopf.solvers.interior import batch_size, follow_together
from aaopf.solvers.program import Effort, Solution
from aaopf.solvers.status import Status
from aaopf.solvers.stopwatch import seconds_left
from aaopf.study.blocks import Floats


class SecondOpinion(Protocol):
    """The answer of a related program that always has a solution, such as the slack OPF."""

    @property
    def refutes(self) -> bool:
        """Whether it shows that the OPF has none."""

    @property
    def state(self) -> Floats:
        """The model's variables, at values that meet the limits as far as any can."""


Opinion = TypeVar("Opinion", bound=SecondOpinion)


@dataclass(frozen=True)
class Answer(Generic[Opinion]):
    status: Status  # OPTIMAL, INFEASIBLE or FAILED
    solution: Solution  # with its multipliers; or else the last attempt
    solves: int
    opinion: Opinion | None = None

    @property
    def solved(self) -> bool:
        return self.status is Status.OPTIMAL


def together(opf: Opf, choice: SolverChoice) -> int:
    """How many points to give `solved_together` at once. A named solver takes them one by one."""
    return batch_size(opf.program) if allows_own_method(choice) and not choice.log else 1


def solved_together(
    opf: Opf, choice: SolverChoice, points: Sequence[tuple[Floats, Solution]]
) -> list[Solution | None]:
    """At each noise, from its solved point. None stands for one that is left to `solve`."""
    program, size = opf.program, together(opf, choice)
    found: list[Solution | None] = [None] * len(points)
    if size == 1 or program.is_contradictory:
        return found
    warm = [k for k, (_, start) in enumerate(points) if start.row_multipliers is not None]
    for batch in (warm[k : k + size] for k in range(0, len(warm), size)):
        seconds_left()
        noise, solved = zip(*(points[k] for k in batch), strict=True)
        moved = program.at(np.array([each.z for each in solved]), np.array(noise))
        starts = [replace(each, z=z) for each, z in zip(solved, moved, strict=True)]
        for k, solution in zip(batch, follow_together(program, starts), strict=True):
            if solution.solved:
                count_solve(OWN_METHOD)
                found[k] = solution
    return found


def solve(
    opf: Opf,
    noise: Floats,
    start: Solution | None,
    ask: Callable[[], Opinion | None],
    effort: Effort = Effort.QUICK,
) -> Answer[Opinion]:
    """Try `start`, or the case's own values and flat ones. Then `ask` for a second opinion.

    To fail from every start is slow, so a refutation ends the attempts at two, or at one for a
    BRIEF effort. Without one, every start is tried.
    """
    solution = opf.attempt(noise, start or opf.case_start(), effort)
    statuses = [solution.status]
    tries_twice = not (solution.solved or effort is Effort.BRIEF or opf.program.is_contradictory)
    if tries_twice and not start:
        solution = opf.attempt(noise, opf.flat_start(), Effort.RESTORING)
        statuses.append(solution.status)
    if solution.solved:
        return Answer(Status.OPTIMAL, solution, len(statuses))
    opinion = ask()
    refuted = opinion is not None and opinion.refutes

    def further() -> Iterator[Solution]:
        if refuted:
            if tries_twice and start:
                yield opf.attempt(noise, opf.case_start(), Effort.BRIEF)
            return
        if start and effort is Effort.BRIEF:
            yield opf.attempt(noise, start)
        if start:
            yield opf.attempt(noise, opf.case_start())
        yield opf.attempt(noise, opf.flat_start(), Effort.PATIENT)
        if opinion:
            yield opf.attempt_from(noise, opinion.state, Effort.PATIENT)

    for solution in further():
        statuses.append(solution.status)
        if solution.solved:
            return Answer(Status.OPTIMAL, solution, len(statuses) + 1)
    refuted |= set(statuses) == {Status.INFEASIBLE}
    return Answer(
        Status.INFEASIBLE if refuted else Status.FAILED, solution, len(statuses) + 1, opinion
    )
