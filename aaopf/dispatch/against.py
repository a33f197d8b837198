"""Judge another system's solution in our OPF: its cost, and the limits that it breaks."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import remainder, tau
from typing import Any

import numpy as np
from pyomo.core import Var, value

from aaopf.dispatch.context import OpfContext
from aaopf.dispatch.opf import Opf
from aaopf.errors import NoSolutionError
from aaopf.interface import against, table
from aaopf.interface.instances import opf_blocks
from aaopf.interface.models import Model, reported
from aaopf.solvers.catalogue import solve_nlp
from aaopf.solvers.compiler import compile_program
from aaopf.solvers.program import Solution
from aaopf.solvers.status import Status
from aaopf.study.blocks import Block, Floats, Key, Scalar, Table
from aaopf.study.solution import OtherSolution

FEASIBLE = 1e-5  # p.u., or a share of a limit above one
_PRICE_FACTOR = 1000  # over the objective's steepest slope, which marginals seldom pass by 100
_SQUARES = (table.FLOW_SQUARED, table.V_SQUARED)


@dataclass(frozen=True)
class Violation:
    name: str  # of the Constraint, or of the Var whose bound it is
    index: Key
    level: float
    limit: float

    @property
    def size(self) -> float:
        """NaN, of a constraint that has no value at the point, counts as the largest."""
        return float(np.fmin(abs(self.level - self.limit) / max(1, abs(self.limit)), np.inf))


@dataclass(frozen=True)
class Difference:
    name: str
    index: Key
    theirs: float
    ours: float


@dataclass(frozen=True)
class Judgement:
    cost: float
    violations: list[Violation]  # every one, the largest first
    differences: list[Difference]  # likewise, of the variables that the other solution decides
    chosen: list[str]  # the Vars that it lacks, in whole or in part
    stage_data: list[Block]


def judge(context: OpfContext, other: OtherSolution, ours: Solution) -> Judgement:
    """`ours` is the OPF's own solution, or else any point with the right noise."""
    opf, study = context.opf, context.study
    m, program = opf.instance, opf.program
    program.load(ours.z)
    variables = list(m.component_data_objects(Var))
    before = [each.value for each in variables]
    given = {
        m.component(k)[key].name: x for k, own in other.levels.items() for key, x in own.items()
    }
    magnitudes = {k: x for k, x in other.magnitudes.items() if k in table.V_SQUARED.members(m)}
    magnitudes = {k: x for k, x in magnitudes.items() if k not in context.state.lost.buses}
    angles = _angles(context, other)
    data = [
        *opf_blocks(context.state, context.models, "against"),
        Table([x.key for x in study.symbols], {table.NOISE: ours.z[program.parameters].tolist()}),
        Table(list(given), {against.GIVEN_LEVEL: [*given.values()]}, against.GIVEN_VARIABLES),
        Table(
            list(magnitudes),
            {against.GIVEN_MAGNITUDE: [*magnitudes.values()]},
            against.GIVEN_MAGNITUDES,
        ),
        Table(list(angles), {against.GIVEN_ANGLE: [*angles.values()]}, against.GIVEN_ANGLES),
        Scalar(against.VIOLATION_PRICE, _PRICE_FACTOR * _steepest_slope(opf, ours.z)),
    ]
    lacking = [each for each in variables if each.name not in given and not each.fixed]
    levels = given | (_completed(context, data, lacking) if lacking else {})
    has_voltages = set(table.BUSES.of(m)) - set(context.state.lost.buses) <= angles.keys() and (
        bool(magnitudes) or not table.V_SQUARED.members(m)
    )
    names = [each.parent_component().name for each in variables]
    is_decided = [
        each.name in given or (has_voltages and name in m.network_variables)
        for each, name in zip(variables, names, strict=True)
    ]
    for each in variables:
        each.set_value(levels.get(each.name, each.value), skip_validation=True)
    z = program.read()
    differences = [
        Difference(name, each.index(), each.value, own)
        for each, name, own, decided in zip(variables, names, before, is_decided, strict=True)
        if decided and ours.solved and abs(each.value - own) > FEASIBLE
    ]
    for each, own in zip(variables, before, strict=True):
        each.set_value(own, skip_validation=True)
    rows = zip(variables, names, is_decided, strict=True)
    return Judgement(
        opf.total("cost", Solution(Status.FAILED, z)),
        sorted(_violations(opf, z), key=lambda each: -each.size),
        sorted(differences, key=lambda each: -abs(each.theirs - each.ours)),
        list(dict.fromkeys(name for each, name, decided in rows if not (decided or each.fixed))),
        data,
    )


def _angles(context: OpfContext, other: OtherSolution) -> dict[int, float]:
    """Turned to our reference bus, and within half a turn of the values that the instance holds."""
    own, references = table.V_ANGLE.members(context.opf.instance), context.study.reference_buses
    angles = {
        k: x for k, x in other.angles.items() if k in own and k not in context.state.lost.buses
    }
    if len(references) == 1 and references[0] in angles:
        turn = value(own[references[0]]) - angles[references[0]]
        angles = {bus: angle + turn for bus, angle in angles.items()}
    near = {bus: value(own[bus]) for bus in angles}
    return {bus: near[bus] + remainder(x - near[bus], tau) for bus, x in angles.items()}


def _steepest_slope(opf: Opf, z: Floats) -> float:
    program = opf.program
    weights = np.zeros(len(program.row_lower))
    weights[program.objective] = 1
    return float(abs(program.functions.gradient(z, weights)[program.variables]).max()) or 1.0


def _completed(context: OpfContext, data: list[Block], lacking: list[Any]) -> dict[str, float]:
    """The values that against.py chooses, starting from those that the variables hold."""
    models, origin, choice = context.models, context.study.origin, context.options.nlp
    m: Model = models.build("against", data, origin)
    by_name = {each.name: each for each in m.component_data_objects(Var)}
    for each in lacking:
        by_name[each.name].set_value(each.value, skip_validation=True)
    with reported(models.path("against"), origin):
        solution = solve_nlp(m, compile_program(m), choice)
    if solution.solved:
        return {each.name: by_name[each.name].value for each in lacking}
    raise NoSolutionError(
        f"{choice.name} found no values for the variables that --against lacks ({solution.message})"
    )


def _violations(opf: Opf, z: Floats) -> Iterator[Violation]:
    """A row that limits a square is measured by its root, so that all are in per unit."""
    program = opf.program
    squares = {row for name in _SQUARES for row in opf.rows_of(name).values()}
    rows = program.functions.values(z), program.row_lower, program.row_upper
    for members, (levels, lower, upper), rooted in (
        (program.constraints, rows, squares),
        (program.leaves, (z, program.lower, program.upper), ()),
    ):
        limits = np.clip(np.nan_to_num(levels), lower, upper)
        for k in np.flatnonzero(levels != limits).tolist():
            member = members[k] if k < len(members) else None
            if member is not None and not member.is_parameter_type():
                pair = [levels.item(k), limits.item(k)]
                level, limit = (max(x, 0) ** 0.5 for x in pair) if k in rooted else pair
                yield Violation(member.parent_component().name, member.index(), level, limit)
