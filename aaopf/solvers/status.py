"""The one set of outcomes that every solver's own are mapped to."""

from dataclasses import dataclass
from enum import StrEnum


class Status(StrEnum):
    OPTIMAL = "optimal"  # converged; for an NLP, to a local optimum
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    LIMIT = "limit"  # stopped at an iteration or time limit
    FAILED = "failed"


@dataclass(frozen=True)
class Outcome:
    status: Status
    iterations: int | None
    message: str  # in the solver's own words
