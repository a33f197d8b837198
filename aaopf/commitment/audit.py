"""Check the dispatch that a day publishes against commitment.py, which alone spans its periods."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from pyomo.core.expr import identify_variables
from pyomo.environ import Constraint, NonNegativeReals, Objective, Var, VarList, value

from aaopf.commitment.master import STAGE, declared, is_bundled, is_format_2, switching_costs
from aaopf.commitment.system import System, plain_blocks
from aaopf.dispatch.context import OpfContext
from aaopf.errors import InputError, silenced
from aaopf.interface.models import build_instance, reported
from aaopf.options import Options
from aaopf.solvers.milp import Milp, Stop
from aaopf.study import Period
from aaopf.study.state import State
from aaopf.workers.executor import Executor

_SLACK = 0.01  # the solver's accuracy, in MW
_DEFINING = ("cost_pieces", "one_piece", "piece_ends", "energy_balance", "balance")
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
    if not is_bundled(models):
        try:
            system = replace(System.of(periods, context, executor, is_given=True), is_given=False)
            blocks = declared(system.blocks(is_bundled=False), study, models)[0]
            edited = _holding(models.build(STAGE, blocks, study.origin), day)
        except InputError as error:
            warnings.append(f"the dispatch is not checked against {path}: {error}")
    m = edited
    if m is None or is_format_2(m):
        model = models.load(STAGE) if is_bundled(models) else models.load_bundled(STAGE)
        given = models.declared_in(STAGE, study.extras) * is_bundled(models)
        m = _holding(
            build_instance(model, path, [*given, *plain_blocks(periods)], study.origin), day
        )
    starts, costs, moves = (
        round(sum(x.value for x in m.start.values())),
        switching_costs(m),
        list(_moves(m)),
    )
    with reported(path, study.origin), silenced("pyomo"):
        if edited is not None:
            own = models.load_bundled(STAGE)
            warnings += [f"{path}: {cause}" for cause in _complete(edited, own, options)]
        breaches = list(_breaches(m if edited is None else edited))
    return Audit(starts, *costs, moves, breaches, warnings)


def _holding(m: Any, day: Sequence[Dispatch]) -> Any:
    """The instance with the values that the dispatch gives. Other variables have none."""

    def hold(name: str, index: Any, number: float) -> None:
        if index in (variables := m.component(name) or ()):
            variables[index].set_value(number, skip_validation=True)

    for t, each in enumerate(day, 1):
        on, bands = each.state.committed, each.state.bands
        for unit in m.UNITS:
            hold("on", (unit, t), on[unit])
            for name in ("start", "stop"):
                hold(name, (unit, t), 0)
            change = -_margins(m.switching[unit, t])[0]
            hold("start" if change > 0 else "stop", (unit, t), abs(change))
            hold("first_ramp_excess", unit, 0)
            if each.units is not None:
                output = each.units.get(unit, 0.0)
                hold("above", (unit, t), output - m.p_min_mw[unit] * on[unit])
                if band := bands.units.get(unit):
                    hold("band_up", (unit, t), band.highest - output)
                    hold("band_down", (unit, t), output - band.lowest)
        for supply, mw in enumerate(each.sources, 1):
            hold("used", (supply, t), mw)
        for battery, outputs in bands.storage.items():
            for path, mw in outputs._asdict().items():
                hold("given", (battery, t, path), max(mw, 0))
                hold("taken", (battery, t, path), max(-mw, 0))
    return m


def _margins(row: Any) -> tuple[float, float]:
    """By how much a constraint is below its lower limit and above its upper; NaN if not known."""
    body = value(row.body, exception=False)
    if body is None:
        return float("nan"), float("nan")
    return 0.0 if row.lb is None else row.lb - body, 0.0 if row.ub is None else body - row.ub


def _moves(m: Any) -> Iterator[Move]:
    with silenced("pyomo"):
        excesses = [(t, unit, max(_margins(row))) for (unit, t, _), row in m.ramps.items()]
    for t, unit, excess in sorted(each for each in excesses if each[2] > _SLACK):
        start = value(m.output[unit, t - 1]) if t > 1 else m.initial_mw[unit] or 0.0
        end = value(m.output[unit, t])
        sizes = (round(mw, 8) + 0.0 for mw in (start, end, end - start, abs(end - start) - excess))
        yield Move(m.time[t], unit, *sizes, m.gen_name[unit])  # type: ignore[call-arg, arg-type]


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
        if row.parent_component().name not in _DEFINING:
            row.deactivate()
    for objective in m.component_data_objects(Objective):
        objective.deactivate()
    for losses in m.losses.values():
        losses.bounds = None, None
    m.audit_slack, penalty = VarList(within=NonNegativeReals), 0
    m.audit_rows = Constraint(range(len(unknown)))
    for k, row in enumerate(unknown):
        over, under = m.audit_slack.add(), m.audit_slack.add()
        m.audit_rows[k] = row.lb, row.body - over + under, row.ub
        penalty += (_EQUALITY_WEIGHT if row.equality else 1) * (over + under)
    m.audit_cost = Objective(
        expr=penalty + _EQUALITY_WEIGHT * sum([*m.unmet.values(), *m.surplus.values()])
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


def _breaches(m: Any) -> Iterator[Breach]:
    for constraint in m.component_objects(Constraint):
        if constraint.name != "ramps":
            sizes = [(max(_margins(row)), row.name) for row in constraint.values() if row.active]
            if broken := [each for each in sizes if each[0] > _SLACK]:
                unit = re.search(r"\[([^][-]*)\]\s*$", constraint.doc or "")
                size, name = max(broken)
                yield Breach(name, round(size, 4), unit[1] if unit else "", len(broken))
