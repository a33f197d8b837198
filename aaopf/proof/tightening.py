"""Solve models/policy.py: the base points that leave each limit its margin."""

from dataclasses import dataclass, replace

import numpy as np

from aaopf.dispatch.context import OpfContext
from aaopf.dispatch.opf import Opf
from aaopf.dispatch.solving import solve
from aaopf.interface import policy
from aaopf.proof.limits import Limits
from aaopf.solvers.program import Program, Solution
from aaopf.solvers.status import Status
from aaopf.study.blocks import Block, Flags, Floats, Table

_SIDES = ("lower", "upper")


@dataclass(frozen=True)
class BasePoints:
    """Arrays go by side and limit, in the units of the limits' quantities."""

    state: Floats  # the variables of opf.py
    margins: Floats
    lost: Floats  # of them
    multipliers: Floats
    data: list[Block]


class Tightener:
    """The model lists only the limits that have come near, so that it stays small."""

    def __init__(self, context: OpfContext, state: Floats) -> None:
        self._context, self._state = context, state
        self._listed: dict[str, None] = {}
        self._latest: tuple[Program, Solution] | None = None
        opf = context.opf.program
        lazy = np.flatnonzero(opf.lazy)
        self._lazy = {opf.constraints[row].name for row in lazy}
        self.solves = 0

    def solve(
        self, limits: Limits, margins: Floats, prices: Floats, needed: Flags, near: Flags
    ) -> BasePoints | None:
        """None if the solver fails. If a `needed` limit is not listed, the `near` ones are added."""
        names, can = np.array(limits.names), limits.tightenable.any(axis=0)
        if not self._listed.keys() >= set(names[needed & can]):
            self._listed |= dict.fromkeys(names[(near | needed) & can].tolist())
        place_of = {name: k for k, name in enumerate(self._listed)}
        places = np.array([place_of.get(name, -1) for name in limits.names])
        margins = margins * limits.tightenable * (places >= 0)
        factors, sides = (
            limits.factors(margins),
            np.array([limits.scale < 0, limits.scale > 0], int),
        )
        # The last column takes what is not listed.
        stated, price = np.zeros((2, len(place_of) + 1)), np.zeros(len(place_of) + 1)
        np.maximum.at(stated, (sides, places), margins * factors)
        np.maximum.at(price, places, prices / factors[1])
        columns = policy.LOWER_MARGIN, policy.UPPER_MARGIN, policy.MARGIN_PRICE
        numbers = np.r_[stated, [price]][:, :-1].tolist()
        data: list[Block] = [
            Table(
                [*place_of], dict(zip(map(str, columns), numbers, strict=True)), str(policy.LIMITS)
            )
        ]
        opf = self._context._variant("policy", self._context.options, data)
        program, solution = self._solved(opf)
        if solution is None:
            return None
        lost = policy.MARGIN_LOST.of(opf.instance)
        given = opf.compiled.columns_of(lost[name, side] for side in _SIDES for name in place_of)
        given_up = np.c_[solution.z[given].reshape(2, -1), [0, 0]][sides, places] / factors
        self._state = solution.z[program.variables][: len(self._state)]
        # The Lagrangian's slope by a margin that is given up is the multiplier of its limit.
        pulls = program.functions.gradient(solution.z, np.asarray(solution.row_multipliers))
        signed = np.append(pulls[given[: len(place_of)]], 0)
        for column, multiplier in zip(
            program.variables[: len(self._state)],
            np.asarray(solution.column_multipliers)[program.variables],
            strict=False,
        ):
            if multiplier and (place := place_of.get(program.leaves[column].name)) is not None:
                signed[place] += multiplier
        multipliers = np.maximum([-signed, signed], 0)[sides, places] * factors
        return BasePoints(self._state, margins, np.minimum(given_up, margins), multipliers, data)

    def _solved(self, opf: Opf) -> tuple[Program, Solution | None]:
        program, latest = opf.program, self._latest
        if latest and latest[0].constraints is program.constraints:
            lazy, start = latest[0].lazy, latest[1]
        else:
            lazy = np.zeros_like(program.lazy)
            lazy[: len(program.constraints)] = [c.name in self._lazy for c in program.constraints]
            start = Solution(Status.OPTIMAL, program.with_state(self._state))
        opf.program = program = replace(program, lazy=lazy)
        answer = solve(opf, np.zeros(len(program.parameters)), start, lambda: None)
        self.solves += answer.solves
        if not answer.solved:
            return program, None
        self._latest = program, opf.with_multipliers(answer.solution)
        return self._latest
