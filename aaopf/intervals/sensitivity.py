"""Stage 2: the slopes (24)-(27), from perturbed OPFs or from the centre's KKT system."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from pyomo.environ import value

from aaopf.dispatch.context import OpfContext
from aaopf.dispatch.opf import Opf, Point
from aaopf.dispatch.scenarios import Scenario
from aaopf.errors import NoSolutionError
from aaopf.solvers.kkt import Derivatives
from aaopf.solvers.program import Effort, Solution
from aaopf.study.blocks import Block, Floats, Scalar, Table
from aaopf.workers.executor import Executor, in_order
from aaopf.workers.progress import progress

STATES = ("e", "f", "pg", "qg")


@dataclass(frozen=True)
class Slopes:
    """The change per unit of noise: a row an element and a column a symbol."""

    of: Mapping[str, Floats]  # by each of STATES, and "cost"
    variables: Floats  # of all the program's variables
    method: str
    solves: int = 0
    scenarios: Sequence[Scenario] = ()  # the perturbed points
    one_sided: Sequence[str] = ()  # symbols whose step up had no solution


def centre_blocks(opf: Opf, centre: Point) -> list[Block]:
    """The centre as perturbation.py and affine.py take it."""
    at = {f"{name}_centre": centre.solution.z[opf.columns(name)].tolist() for name in STATES}
    return [
        Table(list(opf.instance.BUSES), {k: at[k] for k in ("e_centre", "f_centre")}),
        Table(list(opf.instance.GENERATORS), {k: at[k] for k in ("pg_centre", "qg_centre")}),
        Scalar("cost_centre", centre.values[opf.layout["cost"]].item()),
    ]


def perturbation_blocks(opf: Opf, centre: Point, percent: float) -> list[Block]:
    first = Scalar("perturbed", opf.instance.SYMBOLS.first())
    return [first, Scalar("perturbation", percent / 100), *centre_blocks(opf, centre)]


def from_kkt(opf: Opf, derivatives: Derivatives) -> Slopes:
    of = {name: derivatives.z[opf.columns(name)] for name in STATES}
    return Slopes(
        {**of, "cost": derivatives.outputs[opf.layout["cost"]]},
        derivatives.z[opf.program.variables],
        "KKT system",
    )


def from_perturbations(
    context: OpfContext, executor: Executor, centre: Point, data: Sequence[Block]
) -> Slopes:
    context.models.require("perturbation", ("step", "shift", *_SLOPES.values()))
    context.perturbation(data)  # built here first, so that forked workers inherit it
    symbols = [symbol.key for symbol in context.study.symbols]
    answers = []
    with progress("Perturbing", len(symbols)) as advance:
        jobs = [(symbol, centre.solution, data) for symbol in symbols]
        for answer in in_order(executor, _perturb, jobs):
            answers.append(answer)
            advance(1)
    return Slopes(
        {name: np.column_stack([answer.slopes[name] for answer in answers]) for name in _SLOPES},
        np.column_stack([answer.variables for answer in answers]),
        "perturbed OPFs",
        sum(answer.solves for answer in answers),
        [answer.scenario for answer in answers],
        [symbol for symbol, answer in zip(symbols, answers, strict=True) if answer.reversed],
    )


_SLOPES = {name: f"{name}_slope" for name in (*STATES, "cost")}


@dataclass(frozen=True)
class _Perturbed:
    slopes: Mapping[str, list[float]]
    variables: Floats
    scenario: Scenario
    solves: int
    reversed: bool


def _perturb(context: OpfContext, job: tuple[str, Solution, Sequence[Block]]) -> _Perturbed:
    symbol, centre, data = job
    opf, state = context.perturbation(data), centre.z[context.opf.program.variables]
    m = opf.instance
    if opf.program.functions.shape != context.opf.program.functions.shape:  # rows were added
        centre = Solution(centre.status, opf.program.with_state(state))
    no_multipliers = replace(centre, row_multipliers=None, column_multipliers=None)
    step = np.array([value(m.step[symbol]) * (other == symbol) for other in m.SYMBOLS], float)
    # The step goes up, unless the range has more room below.
    room = [abs(context.range.drawn_in(sign * step)).sum() for sign in (1, -1)]
    first = 1 if room[0] >= room[1] else -1
    tries = [(sign, start) for sign in (first, -first) for start in (centre, no_multipliers)]
    for solves, (sign, start) in enumerate(tries, 1):
        noise = sign * step + 0.0
        solution = opf.attempt(noise, start, Effort.PRECISE)
        if solution.solved:
            opf.program.load(solution.z)
            m.shift.value = shift = noise.sum().item()
            slopes = {
                k: [value(x) for x in m.component(name).values()] for k, name in _SLOPES.items()
            }
            scenario = Scenario.of("perturbation", opf.point(noise, solution), opf.layout)
            moves = (solution.z[opf.program.variables[: len(state)]] - state) / shift
            return _Perturbed(slopes, moves, replace(scenario, binding=None), solves, sign != first)
    source = next(each.name for each in context.study.symbols if each.key == symbol)
    raise NoSolutionError(
        f"the OPF was not solved with source {source!r} moved a step either way from the centre "
        f"({solution.message}). Try a smaller --perturbation."
    )
