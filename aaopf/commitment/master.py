"""The master problem: an instance of commitment.py that gains cuts."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import product
from math import inf, log10
from time import time
from typing import Any, NamedTuple

import numpy as np
from pyomo.environ import Constraint, Var, value

from aaopf.commitment.system import System
from aaopf.commitment.tolerances import EXACT, FINE, TRACE
from aaopf.errors import InputError, NoSolutionError
from aaopf.interface import commitment as names
from aaopf.interface.commitment import STAGE
from aaopf.interface.models import UPDATE, Models, reported
from aaopf.interface.table import ENTRIES, Entry
from aaopf.options import Options
from aaopf.solvers.milp import Milp, Units, stop_of
from aaopf.solvers.status import Status
from aaopf.study import Study
from aaopf.study.blocks import Block, Flags, Floats, Members, Scalar, Table, is_left_out, name_of
from aaopf.study.state import Band

_NEEDED = {"enforce_ramps": "--ramps", "storage_name": "storage", "requirement_name": "--reserves"}
_DISPENSABLE = (names.GIVEN_ON, names.LOCKED_ON, names.WIDTH_PRICE)  # the code sees to the states


class Decisions(NamedTuple):
    """What the master decides, or a cut's weights on that. A solution has a column a period."""

    on: Any  # by unit, like the next seven; zero for a unit that has no such decision
    output: Any
    lowest: Any
    highest: Any
    rise: Any
    fall: Any
    emergency_rise: Any
    emergency_fall: Any
    used: Any  # by curtailable source
    storage: Any  # by battery and path
    emergency_storage: Any  # by battery and end of its band
    other_cost: Any

    @property
    def stacked(self) -> Floats:
        return np.concatenate(self)


# The Param that weighs each of those, and the component that it is.
_TERMS = Decisions(
    (names.ON_WORTH, names.ON),
    (names.P_WEIGHT, names.OUTPUT),
    (names.LOW_WEIGHT, names.LOWEST_OUTPUT),
    (names.HIGH_WEIGHT, names.HIGHEST_OUTPUT),
    (names.RISE_WEIGHT, names.RISE),
    (names.FALL_WEIGHT, names.FALL),
    (names.EMERGENCY_RISE_WEIGHT, names.EMERGENCY_RISE),
    (names.EMERGENCY_FALL_WEIGHT, names.EMERGENCY_FALL),
    (names.SUPPLY_WEIGHT, names.USED),
    (names.STORAGE_WEIGHT, names.STORAGE_OUTPUT),
    (names.EMERGENCY_WEIGHT, names.EMERGENCY_OUTPUT),
    (names.OTHER_WEIGHT, names.OTHER_COST),
)
FORECAST, RANGE, OUTAGE = KINDS = (
    (names.FORECAST_CUTS, names.FORECAST_NEED),
    (names.RANGE_CUTS, names.RANGE_NEED),
    (names.OUTAGE_CUTS, names.OUTAGE_NEED),
)
Kind = tuple[Entry, Entry]  # of a cut: its Set, and the Param of its right-hand side


@dataclass(frozen=True)
class Solved:
    """A solution of the master. Each array has a column a period."""

    decisions: Decisions
    x: Floats  # every variable, in the instance's order
    unmet_mw: Floats
    surplus_mw: Floats
    shortfall_mw: Floats
    outage_shed_mw: Floats  # by case, beyond what is allowed
    objective: float
    cost: float  # of running, of reserve, of starts and of stops
    dispatch_cost: float  # the part of that which estimates the OPFs' objectives
    outage_penalty: float
    steering: float  # the part of the objective that only steers the base points
    bound: float  # on any solution between the same bounds
    is_whole: bool
    broken: Sequence[tuple[Entry, int, float]]  # the variable, its index, and the size

    @property
    def plan(self) -> Floats:
        return self.decisions.on  # type: ignore[no-any-return]

    @property
    def intact_slack_mw(self) -> float:
        """All that gives way without an outage."""
        return float((self.unmet_mw + self.surplus_mw + self.shortfall_mw).sum())


def declared(
    blocks: Sequence[Block], study: Study, models: Models
) -> tuple[list[Block], list[str]]:
    """With the user's own data, and without what the model lacks, for which it warns."""
    model, path = models.declarations(STAGE), models.path(STAGE)
    kept, lacking = models.declared_in(STAGE, study.extras), list[str]()
    for block in blocks:
        columns = block.columns if isinstance(block, Table) else {name_of(block): [1]}
        known = {name: x for name, x in columns.items() if Entry(name).of(model) is not None}
        unknown = (name for name in columns if name not in known and name not in _DISPENSABLE)
        lacking += [k for k in unknown if any(x and not is_left_out(x) for x in columns[k])]
        if known:
            kept.append(replace(block, columns=known) if isinstance(block, Table) else block)
    for name in _NEEDED.keys() & set(lacking):
        raise InputError(f"{path}: {_NEEDED[name]} needs `{name}`, which this copy lacks. {UPDATE}")
    warning = f"{path} is too old to take {', '.join(lacking)}, so the plan ignores that. {UPDATE}"
    return kept, [warning] * bool(lacking)


class Master:
    """No solve goes on after the deadline, which is a time of the clock, unless it is `urgent`."""

    def __init__(
        self, system: System, models: Models, options: Options, deadline: float = inf
    ) -> None:
        models.require(STAGE, [each for each in ENTRIES if each.stage == STAGE and each.required])
        self.system, study, self._deadline = system, system.study, deadline
        self._blocks, self.warnings = declared(system.blocks(), study, models)
        self._place, self._solver = (models.path(STAGE), study.origin), options.milp_solver
        self.model = m = models.build(STAGE, self._blocks, study.origin)
        self._digits = 9 - round(log10(system.scales[0]))  # of a power
        with reported(*self._place):
            self._milp = Milp(m, options.milp, _solving_units(system))
        self._periods, self._on = list(names.PERIODS.of(m)), list(names.ON.of(m).values())
        self._variables = list(m.component_data_objects(Var))
        self.banded, self.slow = (
            np.isin(system.units, list(name.of(m)))
            for name in (names.BANDED_UNITS, names.SLOW_UNITS)
        )
        self._keys = self._decision_keys()
        self._weights: dict[str, dict[Any, float]] = {weight: {} for weight, _ in _TERMS}
        self._numbers: dict[bytes, int] = {}
        self._tangents: set[tuple[int, int, float]] = set()  # unit, period and output
        self.has_outage_cuts = self.timed_out = False
        self.allowed_mw: Floats = np.zeros((system.cases, len(self._periods)))
        self.is_priced: Flags = np.zeros_like(self.allowed_mw, bool)
        self.trace_mw, self._stop = TRACE * system.peak_mw, stop_of(options)
        self.lower, self.upper = self._state_limits()
        self.least = self.lower  # the same, before any unit is kept on because it idles for nothing
        self.is_fixed = bool((self.lower == self.upper).all())
        if not self.is_fixed:
            self._keep_idling_units_on(models.is_bundled(STAGE))
        self._bound(self.lower, self.upper)
        self._milp.recount()
        self.is_fixed, self.is_small = bool((self.lower == self.upper).all()), self._milp.is_small
        self.gap = EXACT if self.is_fixed else self._milp.gap_of(self._stop)

    @property
    def is_late(self) -> bool:
        return time() >= self._deadline

    def _decision_keys(self) -> Decisions:
        """Each decision's index but for the period, or None where the model has none."""
        units, batteries = self.system.units, self.system.study.storage.keys

        def of_units(are: Any) -> list[tuple[int] | None]:
            return [(gen,) if is_in else None for gen, is_in in zip(units, are, strict=True)]

        every, ends = [(gen,) for gen in units], (Band._fields[0], Band._fields[-1])
        banded, slow, both = map(of_units, (self.banded, self.slow, self.slow & self.banded))
        return Decisions(
            *(every, every, banded, banded, slow, slow, both, both),
            [(supply,) for supply in names.SUPPLIES.members(self.model)],
            list(product(batteries, Band._fields)),
            list(product(batteries, ends)),
            [() if names.LEAST_OTHER_COST.of(self.model) is not None else None],
        )

    def _state_limits(self) -> Floats:
        bounds = [(x.value,) * 2 if x.fixed else x.bounds for x in self._on]
        limits = np.array(bounds, float).T.reshape(2, len(self.system.units), -1)
        for k, gen in enumerate(self.system.units):
            for t, state in enumerate(self.system.given.get(gen, ())):
                limits[:, k, t] = limits[:, k, t] if state is None else state
        return limits

    def _keep_idling_units_on(self, is_bundled: bool) -> None:
        """Unless an edit gains by stopping one. The bundled model never does, so needs no trial."""
        kept, idling = self.lower.copy(), self.system.idling
        kept[idling] = self.upper[idling]
        if is_bundled or not idling:
            self.least = self.lower = kept
            return
        free, on = self.relaxed(), self._solved_relaxation(kept, self.upper)
        if free and on and on.objective <= free.objective + EXACT * abs(free.cost):
            self.lower = kept

    # Cuts

    def weights(self, **parts: Any) -> Decisions:
        """Zero but for these parts."""
        given = (np.ravel(parts.get(name, 0.0)) for name in Decisions._fields)
        return Decisions(
            *(
                np.array([key is not None for key in keys], float) * x.round(self._digits) + 0.0
                if keys
                else np.zeros(0)
                for keys, x in zip(self._keys, given, strict=True)
            )
        )

    def add_cut(
        self, kind: Kind, weights: Decisions, need_mw: float, t: int, *case: int
    ) -> list[Any]:
        """In the period at this position. Gives the rows that state the cut."""
        cuts, need = (name.of(self.model) for name in kind)
        index = self._number(weights), t + 1, *(k + 1 for k in case)
        if index in cuts:
            index = self._number(weights, anew=True), *index[1:]
        cuts.add(index)
        need[index] = round(float(need_mw), self._digits)
        self.has_outage_cuts |= kind is OUTAGE
        return self._rows(cuts, index)

    def _rows(self, members: Any, index: tuple[int, ...]) -> list[Any]:
        """Pyomo runs a constraint's rule for an index that is new."""
        constraints = self.model.component_objects(Constraint, active=True)
        if not (own := [each for each in constraints if each.index_set() is members]):
            cause = f"a plan needs an active Constraint over the Set {members.name}, as in cuts.py"
            raise InputError(f"{self._place[0]}: {cause}")
        with reported(*self._place):
            return [each[index] for each in own]

    def _number(self, weights: Decisions, anew: bool = False) -> int:
        cuts, key = names.CUTS.of(self.model), weights.stacked.tobytes()
        if anew or key not in self._numbers:
            number = self._numbers[key] = len(cuts) + 1
            cuts.add(number)
            for (name, _), keys, sizes in zip(_TERMS, self._keys, weights, strict=True):
                pairs = zip(keys, sizes.tolist(), strict=True)
                if cells := {(number, *k) if k else number: size for k, size in pairs if size}:
                    self._weights[name] |= cells
                    name.of(self.model).store_values(cells)
        return self._numbers[key]

    def refine_costs(self, solved: Solved) -> bool:
        """Add tangents where a solution understates convex costs. Says whether it did."""
        m, (on, output), errors = self.model, solved.decisions[:2], {}
        costs, tangents = names.RUNNING_COST.of(m), names.TANGENTS.of(m)
        for t, reading in enumerate(self.system.readings):
            for k, curve in enumerate(reading.offers.curves):
                if on[k, t] > 0 and curve.is_curved and curve.is_convex:
                    mw, cell = output[k, t] / on[k, t], (self.system.units[k], t + 1)
                    errors[cell] = on[k, t] * curve(mw) - costs[cell].value, curve, mw
        allowed = FINE * self.gap * abs(solved.cost) / self.system.periods[0].hours
        allowed = max(allowed, TRACE * self.system.peak_mw * self.system.dearest * len(errors))
        if sum(error for error, *_ in errors.values()) <= allowed:
            return False
        slopes, no_loads, count = (
            names.TANGENT_SLOPE.of(m),
            names.TANGENT_NO_LOAD.of(m),
            len(tangents),
        )
        for cell, (error, curve, mw) in errors.items():
            point = *cell, round(mw, self._digits)
            if error > allowed / len(errors) and point not in self._tangents:
                self._tangents.add(point)
                tangents.add(index := (*cell, len(tangents) + 1))
                slopes[index], no_loads[index] = curve.tangent(mw)
                self._rows(tangents, index)
        return len(tangents) > count

    def set_losses(self, t: int, solved_mw: float, most_mw: float) -> None:
        most = names.MOST_LOSSES_MW.of(self.model)
        most.value = max(most.value, round(most_mw, self._digits))
        names.SOLVED_LOSSES_MW.of(self.model)[t + 1] = max(round(solved_mw, self._digits), 0.0)

    def allow_other_cost(self, t: int, least: float) -> None:
        if (bounds := names.LEAST_OTHER_COST.of(self.model)) is not None:
            bounds[t + 1] = min(bounds[t + 1].value, float(f"{least:.6g}"))

    def allow_shedding(self, allowed_mw: Floats) -> None:
        """By case and period: what an outage may shed at no price."""
        for k, t in np.argwhere(allowed_mw != self.allowed_mw).tolist():
            names.ALLOWED_SHED_MW.of(self.model)[k + 1, t + 1] = float(allowed_mw[k, t])
        self.allowed_mw = allowed_mw

    def price_shedding(self, case: int, t: int) -> None:
        """Let this outage shed more at the price of lost load."""
        names.UNMENDABLE_MW.of(self.model)[case + 1, t + 1] = self.system.peak_mw
        self.is_priced[case, t] = True

    @contextmanager
    def ignoring_outages(self) -> Iterator[None]:
        allowed = self.allowed_mw
        self.allow_shedding(np.full_like(allowed, inf))
        try:
            yield
        finally:
            self.allow_shedding(allowed)

    @contextmanager
    def serving_as_much_as(self, solved: Solved) -> Iterator[None]:
        """Without an outage, no more gives way than in this solution."""
        sizes = np.concatenate([solved.unmet_mw, solved.surplus_mw, solved.shortfall_mw])
        parts = names.UNMET, names.SURPLUS, names.SHORTFALL
        slacks = [x for name in parts for x in name.of(self.model).values()]
        with _bounded(slacks, [(0, mw + self.trace_mw) for mw in sizes.tolist()]):
            yield

    # Solving

    def relaxed(self, lower: Floats | None = None, upper: Floats | None = None) -> Solved | None:
        """None if the deadline comes first, or if limits that were given leave no solution."""
        found = self._solved_relaxation(
            self.lower if lower is None else lower, self.upper if upper is None else upper
        )
        if found or self.is_late:
            return found
        if lower is not None and self._outcome.status is Status.INFEASIBLE:
            return None
        raise self.failure()

    def _solved_relaxation(self, lower: Floats, upper: Floats) -> Solved | None:
        if self.is_late:
            return None
        self._bound(lower, upper)
        with reported(*self._place):
            self._outcome = outcome = self._milp.solve_relaxation(self._deadline - time())
        if outcome.objective is None or outcome.status is not Status.OPTIMAL:
            return None
        return self._read(outcome.objective, outcome.objective, is_whole=False)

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
        return self._read(objective, proven if outcome.bound is None else outcome.bound, True)

    def completed(self, relaxed: Solved) -> Solved | None:
        """From the latest relaxation, of a whole commitment, to whole values of the other integers.

        An LP starts from the last one and changes least, so a MILP is the last resort.
        """
        m, plan, ways = self.model, relaxed.plan, []
        if self.system.study.storage:
            paths = zip((names.CHARGING, names.CHARGING_ON_SCHEDULE), Band._fields, strict=False)
            ways = [
                (way, names.GIVEN.of(m)[*key, path].value, names.TAKEN.of(m)[*key, path].value)
                for name, path in paths
                for key, way in name.members(m).items()
            ]
        if self._milp.integers == len(self._on) + len(ways):
            if all(min(flows) < self.trace_mw for _, *flows in ways):
                return replace(relaxed, is_whole=True)
            with _bounded([way for way, *_ in ways], [(int(x[2] > x[1]),) * 2 for x in ways]):
                rounded = self._solved_relaxation(plan, plan)
            error = FINE * self.gap * abs(relaxed.cost)
            if rounded and rounded.objective <= relaxed.objective + error:
                return replace(rounded, is_whole=True, bound=relaxed.bound)
        scale = min(abs(relaxed.cost / (relaxed.objective or 1)), 1)
        return self.whole(plan, plan, max(FINE * self.gap, EXACT / 4) * scale, None)

    def failure(self) -> NoSolutionError:
        found = f"{self._outcome.status}: {self._outcome.message}"
        return NoSolutionError(f"{self._solver} found no solution of {self._place[0]} ({found}).")

    def _bound(self, lower: Floats, upper: Floats) -> None:
        for variable, *bounds in zip(self._on, lower.flat, upper.flat, strict=True):
            variable.bounds = tuple(map(float, bounds))

    def _read(self, objective: float, bound: float, is_whole: bool) -> Solved:
        m = self.model

        def numbers(name: Entry, keys: Sequence[Any] = ((),)) -> Floats:
            found, members = np.zeros((len(keys), len(self._periods))), name.of(m)
            for k, key in enumerate(keys):
                if key is not None:
                    cells = (members[*key[:1], t, *key[1:]] for t in self._periods)
                    found[k] = [cell(exception=False) or 0.0 for cell in cells]
            return found

        found = [numbers(name, keys) for (_, name), keys in zip(_TERMS, self._keys, strict=True)]
        cases = [(k + 1,) for k in range(self.system.cases)]
        slacks = names.FIRST_RAMP_EXCESS, names.FINAL_DEFICIT, names.RESERVE_MISSED_MW
        sizes = (
            (name, k, x(exception=False)) for name in slacks for k, x in name.members(m).items()
        )
        return Solved(
            Decisions(found[0].round(0 if is_whole else 5) + 0.0, *found[1:]),
            x=np.array([each.value or 0.0 for each in self._variables]),
            unmet_mw=numbers(names.UNMET)[0],
            surplus_mw=numbers(names.SURPLUS)[0],
            shortfall_mw=numbers(names.SHORTFALL)[0],
            outage_shed_mw=numbers(names.OUTAGE_SHED, cases)
            + numbers(names.UNMENDABLE_SHED, cases),
            objective=objective,
            cost=value(names.OPERATING_COST.of(m)),
            dispatch_cost=value(names.DISPATCH_ESTIMATE.of(m)),
            outage_penalty=value(names.OUTAGE_PENALTY.of(m)),
            steering=value(names.BASE_POINT_TERMS.of(m), exception=False) or 0.0,
            bound=bound,
            is_whole=is_whole,
            broken=[each for each in sizes if (each[2] or 0) > 100 * self.trace_mw],
        )

    def blocks(self) -> list[Block]:
        """The data of the instance as it stands."""
        m = self.model

        def tables(defines: Entry | None, *params: Entry) -> Iterator[Block]:
            cells = [{k: x.value for k, x in name.of(m).sparse_items()} for name in params]
            if keys := [k for k, x in cells[0].items() if defines or (x != 0 and x < inf)]:
                pairs = zip(params, cells, strict=True)
                columns: dict[str, Any] = {name: [x[k] for k in keys] for name, x in pairs}
                yield Table(keys, columns, defines)

        losses = names.SOLVED_LOSSES_MW.of(m).extract_values()
        bounds = names.ALLOWED_SHED_MW, names.UNMENDABLE_MW, names.LEAST_OTHER_COST
        return [
            *self._blocks,
            Scalar(names.MOST_LOSSES_MW, names.MOST_LOSSES_MW.of(m).value),
            Table(list(losses), {names.SOLVED_LOSSES_MW: list(losses.values())}),
            Members(names.CUTS, list(names.CUTS.of(m))),
            *(Table([*x], {name: [*x.values()]}) for name, x in self._weights.items() if x),
            *(block for kind in KINDS for block in tables(*kind)),
            *tables(names.TANGENTS, names.TANGENT_SLOPE, names.TANGENT_NO_LOAD),
            *(block for name in bounds if name.of(m) is not None for block in tables(None, name)),
        ]


def _solving_units(system: System) -> Units | None:
    power, price = system.scales
    sizes: dict[str, float] = dict.fromkeys((names.RUNNING_COST, names.OTHER_COST), power * price)
    sizes |= dict.fromkeys((names.START, names.STOP), 1)
    units = Units(power * price, lambda x: sizes.get(x.parent_component().name, power))
    return None if power == price == 1 else units


@contextmanager
def _bounded(variables: Sequence[Any], bounds: Sequence[Any]) -> Iterator[None]:
    usual = [(each.lower, each.upper) for each in variables]
    try:
        for variable, pair in zip(variables, bounds, strict=True):
            variable.bounds = pair
        yield
    finally:
        for variable, pair in zip(variables, usual, strict=True):
            variable.bounds = pair
