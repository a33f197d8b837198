"""Stage 2: the slopes (24)-(27), from perturbed OPFs or from the centre's KKT system."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from pyomo.environ import value

from aaopf.dispatch.context import OpfContext
from aaopf.dispatch.opf import Opf, Point
from aaopf.dispatch.scenarios import Scenario
from aaopf.errors import NoSolutionError
from aaopf.interface import table
from aaopf.interface.instances import opf_blocks
from aaopf.interface.models import build_instance
from aaopf.solvers.kkt import Derivatives
from aaopf.solvers.program import Effort, Solution
from aaopf.study import FORMAT
from aaopf.study.blocks import Block, Floats, Ints, Scalar, Table
from aaopf.workers.executor import Executor, in_order
from aaopf.workers.progress import progress


@dataclass(frozen=True)
class Slopes:
    """The change per unit of noise: a row an element and a column a symbol."""

    of: Mapping[str, Floats]  # by each expanded Var, and "cost"
    variables: Floats  # of all the program's variables
    method: str
    solves: int = 0
    scenarios: Sequence[Scenario] = ()  # the perturbed points
    one_sided: Sequence[str] = ()  # symbols whose step up had no solution
    are_plain: bool = True  # whether they are the OPF's difference quotients


def centre_blocks(opf: Opf, centre: Point) -> list[Block]:
    """The centre as perturbation.py and affine.py take it."""
    m, blocks = opf.compiled.model, list[Block]()
    for name in m.expanded():
        values = centre.solution.z[opf.columns(name)].tolist()
        blocks.append(Table(list(m.component(name)), {table.centre_of(name): values}))
    return [*blocks, Scalar(table.COST_CENTRE, centre.values[opf.layout["cost"]].item())]


def perturbation_blocks(opf: Opf, centre: Point, percent: float) -> list[Block]:
    first = Scalar(table.PERTURBED, opf.study.symbols[0].key)
    return [first, Scalar(table.PERTURBATION, percent / 100), *centre_blocks(opf, centre)]


def from_kkt(opf: Opf, derivatives: Derivatives) -> Slopes:
    of = {name: derivatives.z[opf.columns(name)] for name in opf.compiled.model.expanded()}
    return Slopes(
        {**of, "cost": derivatives.outputs[opf.layout["cost"]]},
        derivatives.z[opf.program.variables],
        "KKT system",
    )


def has_plain_steps(context: OpfContext, data: Sequence[Block]) -> bool:
    """Whether an edited perturbation.py states the OPF, and takes the bundled one's steps."""
    models, own = context.models, context.perturbation(data)
    if models.format < FORMAT or len(own.program.statements) != len(context.opf.program.statements):
        return False
    blocks = [*opf_blocks(context.state, models, "perturbation"), *data]
    path, origin = models.path("perturbation"), context.study.origin
    bundled = build_instance(models.load_bundled("perturbation"), path, blocks, origin)
    usual, steps = ([*map(value, table.STEP.of(m).values())] for m in (bundled, own.instance))
    return bool(np.allclose(usual, steps))


def from_perturbations(
    context: OpfContext, executor: Executor, centre: Point, data: Sequence[Block]
) -> Slopes:
    names = context.opf.compiled.model.expanded()
    context.models.require("perturbation", map(table.slope_of, names))
    context.perturbation(data)  # built here first, so that forked workers inherit it
    symbols = [symbol.key for symbol in context.study.symbols]
    answers = []
    with progress("Perturbing", len(symbols)) as advance:
        jobs = [(symbol, centre.solution, data) for symbol in symbols]
        for answer in in_order(executor, _perturb, jobs):
            answers.append(answer)
            advance(1)
    return Slopes(
        {k: np.column_stack([answer.slopes[k] for answer in answers]) for k in (*names, "cost")},
        np.column_stack([answer.variables for answer in answers]),
        "perturbed OPFs",
        sum(answer.solves for answer in answers),
        [answer.scenario for answer in answers],
        [symbol for symbol, answer in zip(symbols, answers, strict=True) if answer.reversed],
        all(answer.is_plain for answer in answers),
    )


@dataclass(frozen=True)
class _Perturbed:
    slopes: Mapping[str, list[float]]
    variables: Floats
    scenario: Scenario
    solves: int
    reversed: bool
    is_plain: bool


def _places(opf: Opf) -> Ints:
    """Of the expanded Vars, among the program's variables."""
    columns = np.concatenate([opf.columns(name) for name in opf.compiled.model.expanded()])
    return opf.places(columns)


def _perturb(context: OpfContext, job: tuple[str, Solution, Sequence[Block]]) -> _Perturbed:
    symbol, centre, data = job
    opf, state = context.perturbation(data), centre.z[context.opf.program.variables]
    m = opf.instance
    if opf.program.functions.shape != context.opf.program.functions.shape:  # rows were added
        centre = Solution(centre.status, opf.program.with_state(state))
    no_multipliers = replace(centre, row_multipliers=None, column_multipliers=None)
    step = value(table.STEP.of(m)[symbol]) * np.array([x.key == symbol for x in opf.study.symbols])
    # The step goes up, unless the range has more room below.
    room = [abs(context.range.drawn_in(sign * step)).sum() for sign in (1, -1)]
    first = 1 if room[0] >= room[1] else -1
    tries = [(sign, start) for sign in (first, -first) for start in (centre, no_multipliers)]
    for solves, (sign, start) in enumerate(tries, 1):
        noise = sign * step + 0.0
        solution = opf.attempt(noise, start, Effort.PRECISE)
        if solution.solved:
            table.SHIFT.of(opf.loaded(solution)).value = shift = noise.sum().item()
            slopes = {
                name: [value(x) for x in m.component(table.slope_of(name)).values()]
                for name in (*m.expanded(), "cost")
            }
            scenario = Scenario.of("perturbation", opf.point(noise, solution), opf.layout)
            moves = (solution.z[opf.program.variables[: len(state)]] - state) / shift
            plain = [
                *moves[_places(context.opf)],
                (scenario.cost - value(table.COST_CENTRE.of(m))) / shift,
            ]
            is_plain = np.allclose(np.concatenate([*slopes.values()]), plain)
            scenario = replace(scenario, binding=None)
            return _Perturbed(slopes, moves, scenario, solves, sign != first, is_plain)
    source = next(each.name for each in context.study.symbols if each.key == symbol)
    raise NoSolutionError(
        f"the OPF was not solved with source {source!r} moved a step either way from the centre "
        f"({solution.message}). Try a smaller --perturbation."
    )
