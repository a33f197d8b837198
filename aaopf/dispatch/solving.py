"""Solve the OPF of a state at one point, and tell a solver's failure from infeasibility."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

from aaopf.dispatch.opf import Opf
from aaopf.solvers.program import Effort, Solution
from aaopf.solvers.status import Status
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
