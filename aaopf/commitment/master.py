"""An instance of commitment.py that gains cuts, and is solved within bounds on the plan."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from math import inf
from typing import Any

import numpy as np
from pyomo.environ import value

from aaopf.commitment.system import System
from aaopf.errors import NoSolutionError
from aaopf.modelling.formulations import Formulations, reported
from aaopf.options import Options
from aaopf.solvers.milp import Milp, stop_of
from aaopf.solvers.status import Status
from aaopf.study.blocks import Block, Floats, Grid, Members, Scalar, Table

STAGE = "commitment"
_READ = (
    "on", "output", "used", "unmet", "shortfall", "operating_cost", "forecast_cuts", "range_cuts",
)  # fmt: skip


@dataclass(frozen=True)
class Solved:
    plan: Floats  # a row a unit, a column a period
    output_mw: Floats
    used_mw: Floats  # a row a supply
    unmet_mw: Floats
    shortfall_mw: Floats
    objective: float
    operating_cost: float
    bound: float  # on any solution between the same bounds
    is_whole: bool


class Master:
    def __init__(self, system: System, formulations: Formulations, options: Options) -> None:
        formulations.require(STAGE, _READ)
        origin, self._blocks = system.periods[0].study.origin, system.blocks
        self._place, self._solver = (formulations.path(STAGE), origin), options.milp_solver
        self._m = m = formulations.build(STAGE, system.blocks, origin)
        with reported(*self._place):
            self._milp = Milp(m, options.milp)
        self._on = list(m.on.values())
        bounds = [(x.value,) * 2 if x.fixed else x.bounds for x in self._on]
        self.lower, self.upper = np.array(bounds, float).T.reshape(2, len(m.UNITS), -1)
        self._cuts: dict[str, list[Floats]] = {"p_weight": [], "on_worth": [], "supply_weight": []}
        self._stop = stop_of(options)
        self.gap, self.is_small = self._milp.gap_of(self._stop), self._milp.is_small
        self.timed_out = False

    def new_cut(self, **rows: Floats) -> int:
        """Its number. `rows` has its row of each Param over CUTS."""
        m, number = self._m, len(self._m.CUTS) + 1
        m.CUTS.add(number)
        for name, keys in self._cut_columns().items():
            row = rows.get(name, np.zeros(len(keys))).round(6) + 0.0
            self._cuts[name].append(row)
            cells = zip(keys, row.tolist(), strict=True)
            m.component(name).store_values({(number, key): size for key, size in cells})
        return number

    def enforce(self, kind: str, cut: int, period: int, need_mw: float) -> None:
        """Add a "forecast" or a "range" cut, in the period at this position."""
        m, index = self._m, (cut, period + 1)
        m.component(f"{kind.upper()}_CUTS").add(index)
        m.component(f"{kind}_need")[index] = round(float(need_mw), 6)
        with reported(*self._place):
            _ = m.component(f"{kind}_cuts")[index]  # Pyomo runs the rule for an index that is new

    def allow_losses(self, mw: float) -> None:
        self._m.most_losses_mw.value = max(self._m.most_losses_mw.value, round(mw, 6))

    def relaxed(self, lower: Floats | None = None, upper: Floats | None = None) -> Solved:
        self._bound(self.lower if lower is None else lower, self.upper if upper is None else upper)
        with reported(*self._place):
            outcome = self._milp.solve_relaxation()
        if outcome.objective is None or outcome.status is not Status.OPTIMAL:
            advice = " Allow it more with --milp-time-limit." * self.timed_out
            raise NoSolutionError(
                f"{self._solver} found no solution of {self._place[0]} "
                f"({outcome.status}: {outcome.message}).{advice}"
            )
        return self._read(outcome.objective, outcome.objective, is_whole=False)

    def whole(
        self, lower: Floats, upper: Floats, gap: float, start: Floats | None
    ) -> Solved | None:
        """The best plan between these bounds, to this gap."""
        self._bound(lower, upper)
        if start is not None:
            for variable, count in zip(self._on, start.ravel().tolist(), strict=True):
                variable.set_value(count, skip_validation=True)
        with reported(*self._place):
            outcome = self._milp.solve(replace(self._stop, gap=gap), warm=start is not None)
        self.timed_out |= outcome.status is Status.LIMIT
        if (objective := outcome.objective) is None:
            return None
        proven = objective - gap * abs(objective) if outcome.status is Status.OPTIMAL else -inf
        return self._read(objective, max(outcome.bound or -inf, proven), is_whole=True)

    def all_on(self) -> Solved:
        """The plan of last resort, which keeps every minimum time."""
        return replace(self.relaxed(self.upper, self.upper), is_whole=True)

    def blocks(self) -> list[Block]:
        """The data of the instance as it stands."""
        m, cuts = self._m, list(self._m.CUTS)
        needs = {
            kind: m.component(f"{kind}_need").extract_values() for kind in ("forecast", "range")
        }
        return [
            *self._blocks,
            Scalar("most_losses_mw", m.most_losses_mw.value),
            Members("CUTS", cuts),
            *(
                Grid(name, cuts, keys, np.array(self._cuts[name]))
                for name, keys in self._cut_columns().items()
            ),
            *(
                Table(list(need), {f"{kind}_need": list(need.values())}, f"{kind.upper()}_CUTS")
                for kind, need in needs.items()
            ),
        ]

    def _cut_columns(self) -> Mapping[str, list[int]]:
        units, supplies = list(self._m.UNITS), list(self._m.SUPPLIES)
        return {"p_weight": units, "on_worth": units, "supply_weight": supplies}

    def _bound(self, lower: Floats, upper: Floats) -> None:
        for variable, *bounds in zip(self._on, lower.flat, upper.flat, strict=True):
            variable.bounds = tuple(map(float, bounds))

    def _read(self, objective: float, bound: float, is_whole: bool) -> Solved:
        m = self._m

        def table(component: Any) -> Floats:
            numbers = [value(each, exception=False) or 0.0 for each in component.values()]
            return np.array(numbers, float).reshape(-1, len(m.PERIODS))

        return Solved(
            plan=table(m.on).round(0 if is_whole else 5) + 0.0,
            output_mw=table(m.output),
            used_mw=table(m.used),
            unmet_mw=table(m.unmet)[0],
            shortfall_mw=table(m.shortfall)[0],
            objective=objective,
            operating_cost=value(m.operating_cost),
            bound=bound,
            is_whole=is_whole,
        )
