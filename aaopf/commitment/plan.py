"""What the planner hands back."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

from aaopf.study import Period
from aaopf.study.blocks import Block

Verdict = Literal["ok", "unserved", "iteration_limit", "time_limit"]
_MOST_PLACES = 5


@dataclass(frozen=True)
class Unserved:
    """A period that the plan does not serve, at the worst outcome found."""

    time: str
    shed_mw: float | None  # None if the OPF has no solution even with shedding
    where_mw: Mapping[str, float]
    causes: Sequence[str]
    given_up: bool  # False if the search ran out of rounds first

    def __str__(self) -> str:
        who = "no commitment was found that serves" if self.given_up else "the plan does not serve"
        why = "; ".join(self.causes)
        if self.shed_mw is None:
            return f"{who} {self.time}: an outcome in the range has no solution ({why})"
        places = [f"{mw:.2f} at {bus}" for bus, mw in self.where_mw.items()]
        where = ", ".join(places[:_MOST_PLACES] + ["..."] * (len(places) > _MOST_PLACES))
        return f"{who} {self.time}: up to {self.shed_mw:.2f} MW is shed ({where}). Cause: {why}"


@dataclass(frozen=True)
class Plan:
    """Costs are the day's in $: the AC OPF's at the forecast, less shedding, plus starts."""

    periods: Sequence[Period]  # with `generators.committed` set
    first: Sequence[Period]  # the same for the first, network-blind plan
    units: Sequence[int]  # the generators that it chose among
    cost: float | None  # None if a period has no solution at the forecast
    first_cost: float | None
    first_shed_mwh: float | None  # at the forecast
    network_only: Mapping[int, Sequence[int]]  # generator: positions of periods, counted from 0
    network_cost: float  # what the network-blind model would save by switching those off
    status: Verdict
    unserved: Sequence[Unserved]
    limits: Sequence[str]  # a sentence for each limit that was reached
    rounds: int
    gap: float  # percent by which the MILP's cost of the plan passes its lower bound
    solves: int  # of the AC network
    blocks: Sequence[Block]  # the data of commitment.dat

    @property
    def alerts(self) -> list[str]:
        return [*map(str, self.unserved), *self.limits]

    def summary(self) -> dict[str, Any]:
        names = self.periods[0].study.generators.by_key("gen_name")
        return {
            "status": self.status,
            "cost": self.cost,
            "first_cost": self.first_cost,
            "first_shed_at_forecast_mwh": self.first_shed_mwh,
            "network_cost": self.network_cost,
            "network_only": [
                {"generator": gen, "name": names[gen], "times": [self.periods[t].time for t in on]}
                for gen, on in self.network_only.items()
            ],
            "unserved": [vars(period) for period in self.unserved],
            "limits": list(self.limits),
            "rounds": self.rounds,
            "gap_percent": self.gap,
        }
