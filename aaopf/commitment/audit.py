"""Check the dispatch that a day publishes against commitment.py, which alone spans its periods."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any, NamedTuple

from pyomo.core.expr import differentiate, identify_variables
from pyomo.environ import Constraint, NonNegativeReals, Objective, Var, VarList, value

from aaopf.commitment.master import declared
from aaopf.commitment.offers import ROOM
from aaopf.commitment.system import System, plain_blocks
from aaopf.dispatch.context import OpfContext
from aaopf.errors import InputError, silenced
from aaopf.interface import commitment as names
from aaopf.interface.commitment import STAGE
from aaopf.interface.models import build_instance, reported
from aaopf.interface.table import Entry
from aaopf.options import Options
from aaopf.solvers.milp import Milp, Stop
from aaopf.study import Period
from aaopf.study.scale import resolution_mw
from aaopf.study.state import State
from aaopf.workers.executor import Executor

# The bundled rows that hold these define variables that an added constraint may need.
_COSTS = names.RUNNING_COST, names.PIECE_OUTPUT, names.ON_PIECE
_BALANCED = names.STORED, names.UNMET
_EQUALITY_WEIGHT = 1000  # an equation mostly defines a variable, so a limit gives way first


@dataclass(frozen=True)
class Dispatch:
    """A period's state, and its outputs at the forecast in MW, if it has a solution."""

    state: State
    units: Mapping[int, float] | None
    sources: Sequence[float]  # the curtailable ones, if they are known


class Move(NamedTuple):
    """From one period's forecast to the next, past a unit's ramp rate."""

    time: str
    generator: int
    from_mw: float
    to_mw: float
    move_mw: float
    allowed_mw: float
    name: str


class Breach(NamedTuple):
    """The worst of a constraint's members that the dispatch breaks."""

    constraint: str
    by: float
    unit: str
    members: int


class _Broken(NamedTuple):
    row: Any
    excess: float
    ramp: tuple[int, int, float] | None  # the period, the unit and the MW, if the row is a ramp


@dataclass(frozen=True)
class Audit:
    starts: int
    start_cost: float
    stop_cost: float
    moves: Sequence[Move]
    breaches: Sequence[Breach]
    warnings: Sequence[str]
    sense: int = 1  # -1 if the objective is maximised, so that starts and stops lower it


def audit(
    periods: Sequence[Period],
    day: Sequence[Dispatch],
    context: OpfContext,
    executor: Executor,
    options: Options,
) -> Audit:
    models, study, warnings = context.models, periods[0].study, list[str]()
    path, edited = models.path(STAGE), None
    is_bundled = models.is_bundled(STAGE) or models.is_superseded(STAGE)
    if not is_bundled:
        try:
            system = replace(System.of(periods, context, executor, is_given=True), is_given=False)
            blocks = declared(system.blocks(), study, models)[0]
            edited = _holding(models.build(STAGE, blocks, study.origin), day)
        except InputError as error:
            warnings.append(f"the dispatch is not checked against {path}: {error}")
    m = edited
    if m is None or names.STOP_COST.of(m) is None:
        model = models.load(STAGE) if is_bundled else models.load_bundled(STAGE)
        given = models.declared_in(STAGE, study.extras) * is_bundled
        m = _holding(
            build_instance(model, path, [*given, *plain_blocks(periods)], study.origin), day
        )
    starts = round(sum(x.value for x in names.START.of(m).values()))
    start_cost, stop_cost = (float(value(x.of(m))) for x in (names.START_COST, names.STOP_COST))
    accuracy = resolution_mw(study), ROOM * study.base_mva  # of any row, and for each output in it
    with reported(path, study.origin), silenced("pyomo"):
        broken = list(_broken(m, accuracy))
        moves = list(_moves(m, broken))
        if edited is not None:
            causes = _complete(edited, models.load_bundled(STAGE), options)
            warnings += [f"{path}: {cause}" for cause in causes]
            broken = list(_broken(edited, accuracy))
        breaches = list(_breaches(broken))
    return Audit(
        starts, start_cost, stop_cost, moves, breaches, warnings, context.opf.program.sense
    )


def _holding(m: Any, day: Sequence[Dispatch]) -> Any:
    """The instance with the values that the dispatch gives. Other variables have none."""

    def hold(name: Entry, index: Any, number: float) -> None:
        if index in (variables := name.members(m)):
            variables[index].set_value(number, skip_validation=True)

    hours, lowest = m.initial_h, names.P_MIN_MW.of(m)
    before = {unit: int(hours[unit] > 0) for unit in lowest if hours[unit] is not None}
    for t, each in enumerate(day, 1):
        on, bands = each.state.committed, each.state.bands
        for unit in names.UNITS.of(m):
            change = on[unit] - before.get(unit, on[unit])
            hold(names.ON, (unit, t), on[unit])
            hold(names.START, (unit, t), max(change, 0))
            hold(names.STOP, (unit, t), max(-change, 0))
            hold(names.FIRST_RAMP_EXCESS, unit, 0)
            if each.units is not None:
                output = each.units.get(unit, 0.0)
                hold(names.ABOVE, (unit, t), output - lowest[unit] * on[unit])
                if band := bands.units.get(unit):
                    hold(names.BAND_UP, (unit, t), band.highest - output)
                    hold(names.BAND_DOWN, (unit, t), output - band.lowest)
        for supply, mw in enumerate(each.sources, 1):
            if (supply, t) in (used := names.USED.of(m)):  # zero if it gives through its unit
                hold(names.USED, (supply, t), min(mw, used[supply, t].ub))
        for battery, outputs in bands.storage.items():
            for path, mw in outputs._asdict().items():
                hold(names.GIVEN, (battery, t, path), max(mw, 0))
                hold(names.TAKEN, (battery, t, path), max(-mw, 0))
        before = on  # type: ignore[assignment]
    return m


def _broken(m: Any, accuracy: tuple[float, float]) -> Iterator[_Broken]:
    """The rows that have a value, and break a limit by more than the OPFs' accuracy explains."""
    for row in m.component_data_objects(Constraint, active=True):
        if (body := value(row.body, exception=False)) is None:
            continue
        below, above = (0 if x is None else x - body for x in (row.lb, row.ub))
        if (excess := max(below, -above)) > 0:
            outputs = _slopes(row, names.ABOVE)
            sizes = [abs(slope) for slope in outputs.values()]
            if excess > accuracy[0] * max(sizes, default=1) + accuracy[1] * sum(sizes):
                yield _Broken(row, excess, _as_ramp(row, outputs, excess))


def _slopes(row: Any, variable: Entry) -> dict[Any, float]:
    """By the members of a variable, fixed or not."""
    own = [x for x in identify_variables(row.body) if x.parent_component().name == variable]
    slopes = differentiate(row.body, wrt_list=own, mode="reverse_numeric")
    return {x.index(): slope for x, slope in zip(own, slopes, strict=True) if slope}


def _as_ramp(
    row: Any, outputs: Mapping[Any, float], excess: float
) -> tuple[int, int, float] | None:
    """A ramp limits the difference of a unit's output in a period and its output before."""
    if not outputs:
        return None
    (unit, t), slope = max(outputs.items())
    before = {(unit, t - 1): -slope} if t > 1 else {}
    is_first = t == 1 and _indices(row, names.FIRST_RAMP_EXCESS)
    is_ramp = (before or is_first) and outputs == {**before, (unit, t): slope}
    return (t, unit, excess / abs(slope)) if is_ramp else None


def _indices(row: Any, *variables: Entry) -> set[Any]:
    """Of the members of these variables that a row holds."""
    return {
        x.index() for x in identify_variables(row.body) if x.parent_component().name in variables
    }


def _moves(m: Any, broken: Sequence[_Broken]) -> Iterator[Move]:
    output = names.OUTPUT.of(m)
    for t, unit, excess in sorted(each.ramp for each in broken if each.ramp):
        start = value(output[unit, t - 1]) if t > 1 else m.initial_mw[unit] or 0.0
        end = value(output[unit, t])
        sizes = (round(mw, 8) + 0.0 for mw in (start, end, end - start, abs(end - start) - excess))
        yield Move(names.TIME.of(m)[t], unit, *sizes, m.gen_name[unit])  # type: ignore[call-arg, arg-type]


def _complete(m: Any, bundled: Any, options: Options) -> list[str]:
    """Give the variables that an edit's constraints still need the values that suit those best."""
    rows = list(m.component_data_objects(Constraint, active=True))
    added = [row for row in rows if bundled.component(row.parent_component().name) is None]
    unknown = [row for row in added if value(row.body, exception=False) is None]
    if not unknown:
        return []
    for variable in m.component_data_objects(Var):
        variable.fixed |= variable.value is not None
    for row in rows:
        is_bundled = bundled.component(row.parent_component().name) is not None
        if not (is_bundled and _indices(row, *_COSTS, *_BALANCED * row.equality)):
            row.deactivate()
    for objective in m.component_data_objects(Objective):
        objective.deactivate()
    for losses in names.LOSSES.of(m).values():
        losses.bounds = None, None
    m.audit_slack, penalty = VarList(within=NonNegativeReals), 0
    m.audit_rows = Constraint(range(len(unknown)))
    for k, row in enumerate(unknown):
        over, under = m.audit_slack.add(), m.audit_slack.add()
        m.audit_rows[k] = row.lb, row.body - over + under, row.ub
        penalty += (_EQUALITY_WEIGHT if row.equality else 1) * (over + under)
    m.audit_cost = Objective(
        expr=penalty
        + _EQUALITY_WEIGHT * sum([*names.UNMET.of(m).values(), *names.SURPLUS.of(m).values()])
    )
    held = {id(x) for x in m.component_data_objects(Var) if x.fixed}
    outcome = Milp(m, options.milp).solve(Stop())
    m.del_component(m.audit_rows)
    for row in rows:
        is_checked = (
            bundled.component(row.parent_component().name) is None
            or {id(x) for x in identify_variables(row.body)} <= held
        )
        row.activate() if is_checked else row.deactivate()
    name = unknown[0].parent_component().name
    return [] if outcome.objective is not None else [f"{name} is not checked ({outcome.message})"]


def _breaches(broken: Sequence[_Broken]) -> Iterator[Breach]:
    others = (each for each in broken if not each.ramp)
    for _, members in groupby(others, lambda each: id(each.row.parent_component())):
        own = list(members)
        row, size, _ = max(own, key=lambda each: each.excess)
        unit = re.search(r"\[([^][-]*)\]\s*$", row.parent_component().doc or "")
        yield Breach(row.name, float(f"{size:.7g}"), unit[1] if unit else "", len(own))
