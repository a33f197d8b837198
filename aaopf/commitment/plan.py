"""What the planner hands back."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

from aaopf.study.blocks import Block
from aaopf.study.state import State

Verdict = Literal["ok", "unserved", "iteration_limit", "time_limit"]


@dataclass(frozen=True)
class Unserved:
    """A period that the plan does not serve, at the worst outcome found."""

    time: str
    shed_mw: float | None  # None if the OPF has no solution even with shedding
    where_mw: Mapping[str, float]
    causes: Sequence[str]
    given_up: bool  # False if the search ran out of rounds or time first


@dataclass(frozen=True)
class Comparison:
    """A plan beside the network-blind one. Costs are the OPFs' at the forecast, less shedding."""

    first: Sequence[State]
    cost: float | None  # None if a period has no solution at the forecast
    first_cost: float | None
    first_shed_mwh: float | None  # at the forecast
    added: Sequence[int]  # the units that the plan runs where the first one does not
    network_only: Mapping[int, Sequence[int]]  # generator: positions of periods, counted from 0
    network_cost: float | None  # what the blind master saves without those; None if time ran out


@dataclass(frozen=True)
class Plan:
    states: Sequence[State]
    units: Sequence[int]  # the generators that it chose among
    comparison: Comparison | None  # None if the commitment was given
    status: Verdict
    unserved: Sequence[Unserved]
    unavoidable: Sequence[frozenset[str]]  # by period: outages that fail under any plan
    limits: Sequence[str]  # a sentence for each limit that was reached
    broken: Sequence[str]  # and for each first ramp or final energy that it cannot keep
    rounds: int
    gap: float  # percent by which the plan's cost passes `bound`; infinite if there is none
    solves: int  # of the AC network
    blocks: Sequence[Block]  # the data of commitment.dat
    warnings: Sequence[str]
    bound: float | None = None  # no plan that serves as much does better, if the cuts hold
