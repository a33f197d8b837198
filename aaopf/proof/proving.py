"""Prove one operating state, and say what came of it."""

import gc
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import inf
from typing import Any

import numpy as np

from aaopf.dispatch.context import OpfContext
from aaopf.dispatch.opf import Point
from aaopf.errors import InputError, NoSolutionError
from aaopf.interface import table
from aaopf.interface.instances import opf_blocks
from aaopf.intervals.centre import solve_centre
from aaopf.proof.enclosure import gains_needed
from aaopf.proof.prover import Proven, Prover
from aaopf.proof.reading import Reader
from aaopf.study import Study
from aaopf.study.blocks import Block
from aaopf.study.state import State
from aaopf.workers.progress import progress, quiet

MOST_GAINS = 500_000_000  # numbers of four bytes


@dataclass(frozen=True)
class Proof:
    """In MW, MVAr and p.u. of voltage. With no policy, the share is zero."""

    share: float
    stopped_by: str | None  # what keeps a larger share from being proven
    cost: float | None = None  # of the base points
    not_covered: Sequence[str] = ()  # constraints, by name
    solves: int = 0
    policy: Sequence[Sequence[Any]] = ()  # quantity, element, value, loss share, slope by span
    proven: Sequence[Sequence[Any]] = ()  # quantity, element, lowest, centre, highest
    stages: Mapping[str, Sequence[Block]] = field(default_factory=dict)


def require_provable(context: OpfContext, formulation: str | None) -> None:
    """Refuse, before any solve, what a proof does not cover."""
    study = context.study
    if study.outage:
        raise InputError("--prove covers the intact network. Leave out --outage.")
    if (needed := gains_needed(study)) > MOST_GAINS:
        raise InputError(
            f"{study.name}: --prove would need {needed * 4e-9:.1f} GB for {len(study.buses):,} "
            f"buses and {len(study.branches):,} branches, and its limit is {MOST_GAINS * 4e-9:g} GB"
        )
    context = _without_shedding(context)
    m, program = context.opf.instance, context.opf.program
    lacking = [
        each for each in (table.V_SQUARED, table.V_ANGLE, table.QG) if not len(each.members(m))
    ]
    if lacking or formulation in ("dc", "soc"):
        which = f"the formulation {formulation}" if formulation else "this model"
        raise InputError(
            f"--prove is about the AC equations, which {which} does not state. "
            "Use --formulation rectangular or polar."
        )
    context.models.declarations("policy")
    reader = Reader(context, program.start[program.variables])
    reader.limits(reader.points.centre)


def prove(context: OpfContext, centre: Point | None = None) -> Proof:
    """`centre` is the state's own, if it has been solved."""
    serving = _without_shedding(context)
    try:
        centre = centre if centre and serving is context else solve_centre(serving)
    except NoSolutionError:
        return Proof(0.0, "no solution at the forecast serves all the load", solves=1)
    with progress("Proving", unit="round") as advance:
        prover = Prover(serving, centre, advance)
        found, solves = prover.prove(), prover.tightener.solves
    if found is None:
        return Proof(0.0, prover.obstacle, solves=solves)
    stopped_by = prover.obstacle if found.share < 1 else None
    cost = serving.opf.total("cost", prover.solution(found.state))
    return _described(found, serving, Proof(found.share, stopped_by, cost, solves=solves))


def prove_period(shared: OpfContext, state: State) -> Proof:
    """The task that a worker gets."""
    gc.collect()  # each period builds policy.py anew, and Pyomo's instances are cycles
    with quiet():
        return replace(prove(shared.at(state)), stages={})


def _without_shedding(context: OpfContext) -> OpfContext:
    if context.study.shedding_price == inf:
        return context
    return context.at(replace(context.state, study=replace(context.study, shedding_price=inf)))


def _described(found: Proven, context: OpfContext, proof: Proof) -> Proof:
    written, off = found.table, _switched_off(context.study, context.state.committed)

    def rows(names: Sequence[tuple[str, Any]], numbers: Any) -> list[list[Any]]:
        pairs = zip(names, numbers.tolist(), strict=True)
        return [[*name, *values] for name, values in pairs if name not in off]

    return replace(
        proof,
        not_covered=found.not_covered,
        policy=rows(written.names, np.c_[written.at_forecast, written.loss_shares, written.slopes]),
        proven=rows(found.names, found.intervals.T),
        stages={"policy": [*opf_blocks(context.state, context.models, "policy"), *found.data]},
    )


def _switched_off(study: Study, committed: Mapping[int, float]) -> set[tuple[str, int]]:
    off = {gen for gen, on in committed.items() if not on} - set(study.sources.source_generator)
    return {(quantity, gen) for gen in off for quantity in ("pg", "qg")}
