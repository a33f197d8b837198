"""Check the dispatch that a day publishes against commitment.py, which alone spans its periods."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any, NamedTuple

from pyomo.core.expr import identify_variables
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


@dataclass(frozen=True)
class Audit:
    starts: int
    start_cost: float
    stop_cost: float
    moves: Sequence[Move]
    breaches: Sequence[Breach]
    warnings: Sequence[str]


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
        moves = list(_moves(m, accuracy))
        if edited is not None:
            own = models.load_bundled(STAGE)
            warnings += [f"{path}: {cause}" for cause in _complete(edited, own, options)]
        breaches = list(_breaches(m if edited is None else edited, accuracy))
    return Audit(starts, start_cost, stop_cost, moves, breaches, warnings)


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


def _margins(row: Any) -> tuple[float, float]:
    """By how much a constraint is below its lower limit and above its upper; NaN if not known."""
    body = value(row.body, exception=False)
    if body is None:
        return float("nan"), float("nan")
    return 0.0 if row.lb is None else row.lb - body, 0.0 if row.ub is None else body - row.ub


def _excess(row: Any, accuracy: tuple[float, float]) -> float:
    """By how much a row is broken, or zero if the OPFs' accuracy explains that."""
    if not (excess := max(_margins(row))) > accuracy[0]:
        return 0.0
    error = accuracy[0] + accuracy[1] * len(_indices(row, names.ABOVE))
    return excess * (excess > error)


def _indices(row: Any, *variables: Entry) -> set[Any]:
    """Of the members of these variables that a row holds."""
    return {
        x.index() for x in identify_variables(row.body) if x.parent_component().name in variables
    }


def _is_ramp(constraint: Any) -> bool:
    """Whether it ties each unit's output in a period to its output before."""
    return constraint.dim() == 3 and any(
        _indices(row, names.ABOVE, names.FIRST_RAMP_EXCESS) == {(u, t), (u, t - 1) if t > 1 else u}
        for (u, t, _), row in islice(constraint.items(), 2)
        if isinstance(t, int)
    )


def _moves(m: Any, accuracy: tuple[float, float]) -> Iterator[Move]:
    rows = (each for x in m.component_objects(Constraint) if _is_ramp(x) for each in x.items())
    excesses = [(t, unit, _excess(row, accuracy)) for (unit, t, _), row in rows]
    output = names.OUTPUT.of(m)
    for t, unit, excess in sorted(each for each in excesses if each[2]):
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


def _breaches(m: Any, accuracy: tuple[float, float]) -> Iterator[Breach]:
    for constraint in m.component_objects(Constraint):
        if not _is_ramp(constraint):
            sizes = [(_excess(row, accuracy), row) for row in constraint.values() if row.active]
            if broken := [(size, row.name) for size, row in sizes if size]:
                unit = re.search(r"\[([^][-]*)\]\s*$", constraint.doc or "")
                size, name = max(broken)
                yield Breach(name, float(f"{size:.7g}"), unit[1] if unit else "", len(broken))
