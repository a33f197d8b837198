"""Try one period's commitment on the AC network, and look for the outcome that it serves worst.

Shedding is zero over most of the range, and gives a search no slope there. The load that could be
added has one everywhere, so the search descends that, by Frank-Wolfe steps from several starts.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from itertools import chain

import numpy as np

from aaopf.acopf.context import OpfContext
from aaopf.acopf.opf import Opf
from aaopf.acopf.relief import NOTICEABLE_MW
from aaopf.commitment.balance import Balance, Cut, cut_at, losses_mw
from aaopf.commitment.starts import spread_outcomes, surplus_outcomes
from aaopf.solvers.program import Solution
from aaopf.study import Study
from aaopf.study.blocks import Floats
from aaopf.study.state import State

_STEPS = 3  # from one start; the prices seldom change after the first
_NEAR = 0.01  # with less room for growth, shedding may be cheaper than serving, so the OPF decides
_OF_INTEREST = 0.1  # a bottleneck with more room than this is not worth a step or a cut


class Depth(IntEnum):
    FORECAST = 0  # solve there only
    CUTS = 1  # collect cuts; the commitment may be fractional
    THOROUGH = 2  # start all over the range, and solve the OPF where the room is small


@dataclass(frozen=True)
class Hunt:
    study: Study  # with a commitment and a shedding price
    balance: Balance
    depth: Depth
    starts: Sequence[Floats]
    suspects: Sequence[Floats] = ()  # outcomes that were seen to fail


@dataclass(frozen=True)
class Failure:
    noise: Floats
    shed_mw: float | None  # None if the OPF has no solution even with shedding
    cut: Cut | None  # None if not even imbalance.py was solved


@dataclass
class Catch:
    """What a hunt found. The first fields are of the forecast, if it has a solution."""

    cost: float | None = None  # $/h, without shedding
    shed_mw: float = 0.0
    losses_mw: float = 0.0
    output_mw: dict[int, float] = field(default_factory=dict)
    dispatch_cut: Cut | None = None
    bottlenecks: list[Cut] = field(default_factory=list)
    failures: list[Failure] = field(default_factory=list)  # the worst first
    solves: int = 1


def hunt(context: OpfContext, job: Hunt) -> Catch:
    context, catch = context.at(State(job.study)), Catch()
    opf, forecast = context.opf, np.zeros(len(job.balance.range))
    centre = solve(opf, forecast)
    if centre is None:
        catch.failures.append(_unsolvable(context, forecast))
        return catch
    point, study = opf.point(forecast, centre), job.study
    catch.shed_mw, catch.losses_mw = shed_mw(opf, centre), losses_mw(opf, centre)
    catch.cost = point.values[opf.layout["cost"]].item() - study.shedding_price * catch.shed_mw
    outputs = study.base_mva * centre.z[opf.columns("pg")]
    catch.output_mw = dict(zip(opf.instance.GENERATORS, outputs.tolist(), strict=True))
    catch.dispatch_cut = cut_at(opf, centre)
    if job.depth is Depth.FORECAST:
        return catch

    context, thorough = context.responding_to(centre), job.depth is Depth.THOROUGH
    doubtful = [*job.suspects, *[forecast] * (thorough and catch.shed_mw > NOTICEABLE_MW)]
    starts = [*job.suspects, *job.starts]
    if thorough:
        starts += spread_outcomes(study, job.balance)
        doubtful += surplus_outcomes(study, job.balance)
    for noise, cut in _descend(
        context._variant("loadability", context.options), job.balance, starts
    ):
        catch.solves += 1
        if cut and _room(cut) < _OF_INTEREST:
            catch.bottlenecks.append(cut)
        if cut is None or (thorough and _room(cut) < _NEAR):
            doubtful.append(noise)
    for noise in _distinct(doubtful):
        catch.solves += 1
        if failure := _failure(context, noise, centre):
            catch.failures.append(failure)
    catch.failures.sort(key=lambda failure: -(failure.shed_mw or np.inf))
    return catch


def solve(opf: Opf, noise: Floats, start: Solution | None = None) -> Solution | None:
    def warm() -> Iterator[Solution]:
        if start:
            yield opf.attempt(noise, start)

    return next(
        (
            each
            for each in chain(
                warm(), (opf.attempt(noise, s) for s in (opf.case_start(), opf.flat_start()))
            )
            if each.solved
        ),
        None,
    )


def shed_mw(opf: Opf, solution: Solution) -> float:
    return max(opf.total("shed", solution), 0.0)


def _room(cut: Cut) -> float:
    """The share by which the load could grow."""
    return -cut.deficit_mw / cut.load_mw if cut.load_mw > 0 else np.inf


def _descend(
    opf: Opf, balance: Balance, starts: Sequence[Floats]
) -> Iterator[tuple[Floats, Cut | None]]:
    """Each outcome visited, with its tightest bottleneck if loadability.py was solved there."""
    visited, last = set[bytes](), None
    for noise in starts:
        for _ in range(1 + _STEPS):
            if _key(noise) in visited:
                break
            visited.add(_key(noise))
            solution = solve(opf, noise, last)
            cut, last = (cut_at(opf, solution), solution) if solution else (None, last)
            yield noise, cut
            if cut is None or cut.load_mw <= 0:
                break
            worst, least = balance.worst(cut.weights)
            drop = (balance.weighed(cut.weights, noise) - least) / cut.load_mw
            if drop < _NEAR / 100 or _room(cut) - drop > _OF_INTEREST:
                break
            noise = worst


def _failure(context: OpfContext, noise: Floats, centre: Solution) -> Failure | None:
    opf = context.opf
    solution = solve(opf, noise, centre)
    if solution is None:
        return _unsolvable(context, noise)
    shed = shed_mw(opf, solution)
    return Failure(noise, shed, cut_at(opf, solution)) if shed > NOTICEABLE_MW else None


def _unsolvable(context: OpfContext, noise: Floats) -> Failure:
    opf = context.slack.opf
    solution = solve(opf, noise)
    return Failure(noise, None, cut_at(opf, solution) if solution else None)


def _key(noise: Floats) -> bytes:
    return (noise.round(4) + 0.0).tobytes()


def _distinct(outcomes: Sequence[Floats]) -> list[Floats]:
    return list({_key(noise): noise for noise in outcomes}.values())
