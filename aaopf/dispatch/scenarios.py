"""The record of each point of the range at which an OPF was tried."""

from dataclasses import dataclass
from math import nan

from aaopf.dispatch.layout import Layout
from aaopf.dispatch.opf import Point
from aaopf.solvers.status import Status
from aaopf.study.blocks import Floats, Ints


@dataclass(frozen=True)
class Scenario:
    """Scenarios are numbered by their place in a study's list, where the centre is 0."""

    reason: str  # why the point was chosen
    status: Status
    noise: Floats
    total_pg: float = nan
    cost: float = nan
    binding: Ints | None = None
    nearest: Floats | None = None  # if it has no solution, the nearest noise that has

    @classmethod
    def of(cls, reason: str, point: Point, layout: Layout) -> "Scenario":
        total_pg, cost = (point.values[layout[name]].item() for name in ("total_pg", "cost"))
        return cls(reason, Status.OPTIMAL, point.noise, total_pg, cost, point.binding)
