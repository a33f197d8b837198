"""The master problem: an instance of commitment.py that gains cuts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from math import inf
from time import time
from typing import Any

import numpy as np
from pyomo.environ import value

from aaopf import bundle
from aaopf.commitment.system import System
from aaopf.compat.copies import UPDATE
from aaopf.errors import InputError, NoSolutionError
from aaopf.interface.models import Models, reported
from aaopf.options import Options
from aaopf.solvers.milp import Milp, stop_of
from aaopf.solvers.status import Status
from aaopf.study import Study
from aaopf.study.blocks import Block, Floats, Members, Scalar, Table, is_left_out, name_of

STAGE = "commitment"
_READ = (
    "on", "output", "used", "unmet", "shortfall", "operating_cost", "forecast_cuts", "range_cuts",
)  # fmt: skip
# Each Param of a cut, the decision that it weighs, and that decision's sets beside PERIODS.
_TERMS = {
    "on_worth": ("on", "UNITS"),
    "p_weight": ("output", "UNITS"),
    "high_weight": ("highest_output", "BANDED_UNITS"),
    "low_weight": ("lowest_output", "BANDED_UNITS"),
    "supply_weight": ("used", "SUPPLIES"),
    "storage_weight": ("storage_output", "STORAGE", "PATHS"),
    "emergency_weight": ("emergency_output", "STORAGE", "BAND_ENDS"),
    "other_weight": ("other_cost",),
}
_NEEDS = {"enforce_ramps": "--ramps", "storage_name": "storage"}
_TRACE = 1e-6  # MW
_EXACT = 1e-4  # the gap of all but the commitment


@dataclass(frozen=True)
class Solved:
    """A solution of the master. Each array has a column a period."""

    decisions: Mapping[str, Floats]  # by the Param that weighs them
    unmet_mw: Floats
    shortfall_mw: Floats
    objective: float
    operating_cost: float
    running_cost: float  # that, less starts and stops
    shortfall_cost: float
    bound: float  # on any solution between the same bounds
    is_whole: bool
    broken: Sequence[tuple[str, int, float]]  # the variable, the unit or battery, and the size

    @property
    def plan(self) -> Floats:
        return self.decisions["on_worth"]

    @property
    def stacked(self) -> Floats:
        return np.vstack(list(self.decisions.values()))

    def bounded_by(self, bound: float) -> "Solved":
        return replace(self, bound=bound)


def is_bundled(models: Models) -> bool:
    name = f"{STAGE}.py"
    return models.is_superseded(STAGE) or models.files[name] == (bundle.MODELS / name).read_bytes()


def is_format_2(m: Any) -> bool:
    """Such a copy may use later names, like `start_cost`, for its own ends."""
    return m.component("least_other_cost") is None


def switching_costs(m: Any) -> tuple[float, float]:
    """Of the starts and of the stops. An older copy of the model prices only starts."""
    if is_format_2(m):
        return sum(m.startup_cost[unit] * (x.value or 0) for (unit, _), x in m.start.items()), 0.0
    return float(value(m.start_cost)), float(value(m.stop_cost))


def declared(
    blocks: Sequence[Block], study: Study, models: Models
) -> tuple[list[Block], list[str]]:
    """With the user's own data, and without what an older copy lacks, for which it warns."""
    model, path = models.declarations(STAGE), models.path(STAGE)
    kept, lacking = models.declared_in(STAGE, study.extras), list[str]()
    if not is_format_2(model):
        return [*kept, *blocks], []
    for block in blocks:
        columns = block.columns if isinstance(block, Table) else {name_of(block): [1]}
        known = {name: x for name, x in columns.items() if name in _OF_FORMAT_2}
        lacking += [
            k
            for k in columns
            if k not in known and any(x and not is_left_out(x) for x in columns[k])
        ]
        if known:
            kept.append(replace(block, columns=known) if isinstance(block, Table) else block)
    for name in _NEEDS.keys() & set(lacking):
        raise InputError(f"{path}: {_NEEDS[name]} needs `{name}`, which this copy lacks. {UPDATE}")
    lacking = [name for name in lacking if name != "given_on"]
    warning = f"{path} is too old to take {', '.join(lacking)}, so the plan ignores that. {UPDATE}"
    return kept, [warning] * bool(lacking)


_OF_FORMAT_2 = (
    "period_h", "time", "demand_mw", "highest_mw", "lowest_mw", "response_minutes", "gen_name",
    "copies", "p_min_mw", "p_max_mw", "ramp_mw_per_min", "min_up_h", "min_down_h", "must_run",
    "initial_h", "startup_cost", "piece_slope", "piece_no_load", "supply_bus", "supply_price",
    "supply_mw", "imbalance_price", "shortfall_price",
)  # fmt: skip


class Master:
    """No solve goes on after the deadline, which is a time of the clock, unless it is `urgent`."""

    def __init__(
        self, system: System, models: Models, options: Options, deadline: float = inf
    ) -> None:
        models.require(STAGE, _READ)
        study, self._deadline = system.study, deadline
        blocks = system.blocks(is_bundled(models))
        self._blocks, self.warnings = declared(blocks, study, models)
        self._place, self._solver = (models.path(STAGE), study.origin), options.milp_solver
        self.model = m = models.build(STAGE, self._blocks, study.origin)
        with reported(*self._place):
            self._milp = Milp(m, options.milp)
        self._on = list(m.on.values())
        bounds = [(x.value,) * 2 if x.fixed else x.bounds for x in self._on]
        self.lower, self.upper = np.array(bounds, float).T.reshape(2, len(m.UNITS), len(m.PERIODS))
        self.keys: dict[str, list[tuple[Any, ...]]] = {
            name: list(product(*map(m.component, sets))) if m.component(name) is not None else []
            for name, (_, *sets) in _TERMS.items()
        }
        self._weights: dict[str, dict[Any, float]] = {name: {} for name in _TERMS}
        self._numbers: dict[bytes, int] = {}
        self._stop = stop_of(options)
        self.is_fixed, self.is_small = bool((self.lower == self.upper).all()), self._milp.is_small
        self.gap = _EXACT if self.is_fixed else self._milp.gap_of(self._stop)
        self.has_bands = bool(self.keys["high_weight"] or self.keys["storage_weight"])
        self.timed_out = False

    @property
    def is_late(self) -> bool:
        return time() >= self._deadline

    def stacked(self, **parts: Any) -> Floats:
        """A cut's weights, in the order of `Solved.stacked`, from those of each Param."""
        rows = (
            np.broadcast_to(np.ravel(parts.get(k, 0.0)), len(keys))
            for k, keys in self.keys.items()
            if keys
        )
        return np.concatenate([*rows, []]).round(9) + 0.0

    def enforce(self, kind: str, weights: Floats, period: int, need_mw: float) -> None:
        """Add a "forecast" or a "range" cut, in the period at this position."""
        m, index = self.model, (self._number(weights), period + 1)
        if index in m.component(f"{kind.upper()}_CUTS"):
            index = self._number(weights, anew=True), period + 1
        m.component(f"{kind.upper()}_CUTS").add(index)
        m.component(f"{kind}_need")[index] = round(float(need_mw), 6)
        with reported(*self._place):
            _ = m.component(f"{kind}_cuts")[index]  # Pyomo runs the rule for an index that is new

    def _number(self, weights: Floats, anew: bool = False) -> int:
        m, sizes = self.model, iter(weights.tolist())
        if anew or weights.tobytes() not in self._numbers:
            number = self._numbers[weights.tobytes()] = len(m.CUTS) + 1
            m.CUTS.add(number)
            for name, keys in self.keys.items():
                cells = {(number, *key) if key else number: x for key in keys if (x := next(sizes))}
                self._weights[name] |= cells
                if cells:
                    m.component(name).store_values(cells)
        return self._numbers[weights.tobytes()]

    def allow_losses(self, mw: float) -> None:
        self.model.most_losses_mw.value = max(self.model.most_losses_mw.value, round(mw, 6))

    def allow_other_cost(self, period: int, least: float) -> None:
        if self.keys["other_weight"]:
            bound = self.model.least_other_cost[period + 1]
            bound.value = min(bound.value, round(least, 6))

    def relaxed(self, lower: Floats | None = None, upper: Floats | None = None) -> Solved | None:
        """None if the deadline comes first."""
        if self.is_late:
            return None
        self._bound(self.lower if lower is None else lower, self.upper if upper is None else upper)
        with reported(*self._place):
            self._outcome = outcome = self._milp.solve_relaxation(self._deadline - time())
        if outcome.objective is not None and outcome.status is Status.OPTIMAL:
            return self._read(outcome.objective, outcome.objective, is_whole=False)
        if outcome.status is Status.LIMIT and self.is_late:
            return None
        raise self.failure()

    def whole(
        self, lower: Floats, upper: Floats, gap: float, start: Floats | None, urgent: bool = False
    ) -> Solved | None:
        """The best plan between these bounds, to this gap."""
        self._bound(lower, upper)
        if start is not None:
            for variable, count in zip(self._on, start.ravel().tolist(), strict=True):
                variable.set_value(count, skip_validation=True)
        seconds = inf if urgent else min(self._stop.seconds, self._deadline - time())
        with reported(*self._place):
            self._outcome = outcome = self._milp.solve(
                replace(self._stop, gap=gap, seconds=seconds), start is not None
            )
        self.timed_out |= outcome.status is Status.LIMIT
        if (objective := outcome.objective) is None:
            return None
        proven = objective - gap * abs(objective) if outcome.status is Status.OPTIMAL else -inf
        return self._read(objective, max(outcome.bound or -inf, proven), is_whole=True)

    def completed(self, relaxed: Solved) -> Solved | None:
        """From the latest relaxation, of a whole commitment, to whole values of the other integers.

        An LP starts from the last one and changes least, so a MILP is the last resort.
        """
        m, plan = self.model, relaxed.plan
        charging = {} if is_format_2(m) else m.component("charging") or {}
        if self._milp.integers > len(self._on) + len(charging):
            return self.whole(plan, plan, _EXACT, None)
        flows = [(m.given[*k, "lowest"].value, m.taken[*k, "lowest"].value) for k in charging]
        if all(min(both) < _TRACE for both in flows):
            return replace(relaxed, is_whole=True)
        for variable, (given, taken) in zip(charging.values(), flows, strict=True):
            variable.bounds = (int(taken > given),) * 2
        try:
            rounded = self.relaxed(plan, plan)
        finally:
            for variable in charging.values():
                variable.bounds = 0, 1
        if rounded and rounded.objective <= relaxed.objective + _EXACT * abs(
            relaxed.operating_cost
        ):
            return replace(rounded, is_whole=True)
        return self.whole(plan, plan, _EXACT, None)

    def failure(self) -> NoSolutionError:
        found = f"{self._outcome.status}: {self._outcome.message}"
        return NoSolutionError(f"{self._solver} found no solution of {self._place[0]} ({found}).")

    def blocks(self) -> list[Block]:
        """The data of the instance as it stands."""
        m = self.model
        tables = {name: (cells, None) for name, cells in self._weights.items()} | {
            f"{kind}_need": (m.component(f"{kind}_need").extract_values(), f"{kind.upper()}_CUTS")
            for kind in ("forecast", "range")
        }
        if self._weights["other_weight"]:
            tables["least_other_cost"] = m.least_other_cost.extract_values(), None
        return [
            *self._blocks,
            Scalar("most_losses_mw", m.most_losses_mw.value),
            Members("CUTS", list(m.CUTS)),
            *(
                Table(list(cells), {name: list(cells.values())}, defines)
                for name, (cells, defines) in tables.items()
                if cells
            ),
        ]

    def _bound(self, lower: Floats, upper: Floats) -> None:
        for variable, *bounds in zip(self._on, lower.flat, upper.flat, strict=True):
            variable.bounds = tuple(map(float, bounds))

    def _read(self, objective: float, bound: float, is_whole: bool) -> Solved:
        m = self.model

        def table(name: str, keys: Sequence[tuple[Any, ...]]) -> Floats:
            cells = (m.component(name)[*key[:1], t, *key[1:]] for key in keys for t in m.PERIODS)
            numbers = [value(cell, exception=False) or 0.0 for cell in cells]
            return np.array(numbers, float).reshape(-1, len(m.PERIODS))

        decisions = {name: table(_TERMS[name][0], keys) for name, keys in self.keys.items()}
        decisions["on_worth"] = decisions["on_worth"].round(0 if is_whole else 5) + 0.0
        shortfall = table("shortfall", [()])[0]
        return Solved(
            decisions,
            unmet_mw=table("unmet", [()])[0],
            shortfall_mw=shortfall,
            objective=objective,
            operating_cost=value(m.operating_cost),
            running_cost=value(m.operating_cost) - sum(switching_costs(m)),
            shortfall_cost=value(m.shortfall_price) * shortfall.sum(),
            bound=bound,
            is_whole=is_whole,
            broken=[
                (name, key, variable.value)
                for name in ("first_ramp_excess", "final_deficit")
                for key, variable in (m.component(name) or {}).items()
                if (variable.value or 0) > 1e-3
            ],
        )
