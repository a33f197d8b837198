"""Solve models/policy.py: the base points that leave each limit its margin."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from aaopf.dispatch.context import OpfContext
from aaopf.dispatch.opf import Opf
from aaopf.dispatch.solving import Answer, solve
from aaopf.interface import policy
from aaopf.proof.limits import Check, Limits
from aaopf.solvers.program import FEASIBLE, Program, Solution
from aaopf.solvers.status import Status
from aaopf.study.blocks import Block, Floats, Table

_CUSHION = 0.02  # on a margin, since the radii change when the base points move
_PRICE, _MOST_PRICE = 30.0, 3000.0  # of giving up a margin, in prices of energy
_PER_VOLTAGE = 30  # p.u. of power that a p.u. of voltage or a radian counts as, in that price


@dataclass(frozen=True)
class BasePoints:
    """Arrays go by side and limit, in the units of the limits' quantities."""

    limits: Limits
    state: Floats  # the variables of opf.py
    margins: Floats  # those that were asked for
    multipliers: Floats
    excess: float  # the part of the margins that could not be had, weighted by their multipliers
    blame: Floats  # for that
    data: list[Block]


class Tightener:
    """The model lists only the limits that have come near, so that it stays small."""

    def __init__(self, context: OpfContext, state: Floats, price: float) -> None:
        self._context, self._state, self._price = context, state, price
        self._prices: dict[str, float] = {}  # of the listed limits, in prices of energy
        self._latest: tuple[Program, Solution] | None = None
        program = context.opf.program
        self._lazy = {each.component.name for each in program.statements if program.lazy[each.row]}
        self._units: dict[str, float] = {}
        self.solves = 0

    def solve(self, check: Check, margins: Floats, repair: int = 0) -> BasePoints | None:
        """None if the solver fails. The cushion grows with each `repair`."""
        limits, rooms = check.limits, check.rooms
        cushions = _CUSHION * (1 + repair) * margins * ~check.is_exact
        cushions += np.minimum(2 * FEASIBLE, limits.spans / 100) * ~(
            check.is_still & limits.is_bound
        )
        cushions *= limits.tightenable
        use = limits.use(margins + cushions / 2, rooms, FEASIBLE / 100)
        wanted = (margins + cushions) * limits.tightenable
        wanted /= np.maximum(wanted.sum(axis=0) / np.maximum(0.999 * limits.spans, 1e-300), 1)
        self._list(limits, wanted, rooms)
        for name in limits.stated.names[:, check.is_curtailment].flat:
            if name in self._prices:  # or the OPF would make up the energy that it lacks there
                self._prices[name] = 2 * _MOST_PRICE
        if not (found := self._solved(limits, wanted)):
            return None
        lost, multipliers, data = found
        lost *= lost > cushions / 2 + FEASIBLE / 10
        for name in self._prices.keys() & set(limits.stated.names[:, lost.any(axis=0)].flat):
            self._prices[name] = max(self._prices[name], min(2 * self._prices[name], _MOST_PRICE))
        # Newton's step to the share of the range at which the lost margins cost nothing.
        blame = multipliers * lost
        excess = blame.sum() / ((multipliers * wanted).sum() or 1)
        if 1 - 1 / use.max(initial=1) > excess:
            excess, blame = 1 - 1 / use.max(), np.where(use == use.max(), margins - rooms, -np.inf)
        return BasePoints(
            limits, self._state, margins, multipliers, min(float(excess), 1), blame, data
        )

    def _list(self, limits: Limits, margins: Floats, rooms: Floats) -> None:
        """A longer list is a new instance, so it takes in all that may be needed later."""
        stated = limits.stated
        needed = stated.tightenable & (rooms < 1.2 * margins).any(axis=0)
        if not self._prices.keys() >= set(stated.names[needed]):
            spans = np.where(np.isfinite(limits.spans), limits.spans, 0)
            near = (rooms < 3 * margins + spans / 10).any(axis=0) | limits.of_inputs
            near = stated.tightenable & near
            self._units |= zip(stated.names.T[near.T], stated.units.T[near.T].tolist(), strict=True)
            self._prices = dict.fromkeys(self._units, _PRICE) | self._prices

    def _solved(self, limits: Limits, margins: Floats) -> tuple[Floats, Floats, list[Block]] | None:
        """The margins that are lost, the multipliers, and the model's data."""
        stated, place_of = limits.stated, {name: k for k, name in enumerate(self._prices)}
        # The place -1 is spare, for the sides that are not listed.
        places = np.array([[place_of.get(name, -1) for name in side] for side in stated.names], int)
        sides, factors = stated.sides, limits.factors(margins)
        of_voltages = limits.sums[:, limits.places.u : limits.places.p].sum(axis=1) != 0
        prices = np.array([*self._prices.values(), 0])[places] * self._price
        numbers, asked = np.zeros((3, len(place_of) + 1)), margins * factors + stated.shifts
        np.maximum.at(numbers, (sides, places), asked)
        np.maximum.at(numbers[2], places, prices * _PER_VOLTAGE**of_voltages / factors[1])
        titles = map(str, (policy.LOWER_MARGIN, policy.UPPER_MARGIN, policy.MARGIN_PRICE))
        columns = dict(zip(titles, numbers[:, :-1].tolist(), strict=True))
        columns[str(policy.MARGIN_UNIT)] = [self._units[name] for name in place_of]
        data: list[Block] = [Table([*place_of], columns, str(policy.LIMITS))]
        opf = self._context.variant("policy", self._context.options, data)
        if not (solution := self._solution(opf)):
            return None
        program, variables = opf.program, opf.program.variables[: len(self._state)]
        self._state, lost = solution.z[variables], policy.MARGIN_LOST.of(opf.instance)
        given = opf.compiled.columns_of(
            lost[k, side] for side in ("lower", "upper") for k in place_of
        )
        # The Lagrangian's slope by a margin that is given up is the multiplier of its limit.
        slopes = program.functions.gradient(solution.z, np.asarray(solution.row_multipliers))
        signed = np.append(slopes[given[: len(place_of)]], 0)
        own = np.asarray(solution.column_multipliers)
        for column in variables[own[variables] != 0]:
            signed[place_of.get(program.leaves[column].name, -1)] += own[column]
        signed[-1] = 0
        given_up = np.c_[solution.z[given].reshape(2, -1), [0, 0]][sides, places] / factors
        multipliers = np.maximum([-signed, signed], 0)[sides, places] * factors * (asked >= 0)
        return given_up, multipliers, data

    def _solution(self, opf: Opf) -> Solution | None:
        program, latest = opf.program, self._latest
        if latest and latest[0].constraints is program.constraints:
            lazy, start = latest[0].lazy, latest[1]
        else:
            lazy = np.zeros_like(program.lazy)
            lazy[: len(program.constraints)] = [c.name in self._lazy for c in program.constraints]
            start = Solution(Status.OPTIMAL, program.with_state(self._state))
        opf.program = replace(program, lazy=lazy)
        answer: Answer[Any] = solve(opf, np.zeros(len(program.parameters)), start, lambda: None)
        self.solves += answer.solves
        if not answer.solved:
            return None
        self._latest = opf.program, opf.with_multipliers(answer.solution)
        return self._latest[1]
