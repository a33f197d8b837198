"""Look for a policy that can be proven over the whole range, or else over most of it.

Each round chooses slopes, finds the margins that they need, and moves the base points to leave
those. When the cost has settled, the slopes are kept until margins and base points agree.
"""

import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from math import inf

import numpy as np

from aaopf.dispatch.context import OpfContext
from aaopf.dispatch.limits import LimitNames, placed
from aaopf.dispatch.opf import Point
from aaopf.proof import support
from aaopf.proof.enclosure import Box
from aaopf.proof.limits import Limits
from aaopf.proof.network import Expansion
from aaopf.proof.policy import Policy
from aaopf.proof.reading import Reader
from aaopf.proof.slopes import Chooser, Scale
from aaopf.proof.tightening import BasePoints, Tightener
from aaopf.proof.trial import STEPS, Trial, limits_about
from aaopf.solvers.program import FEASIBLE, Solution
from aaopf.solvers.status import Status
from aaopf.study.blocks import Block, Floats

ROUNDS, _REPAIRS = 30, 5
_CUSHION = 1.02  # on a margin, since the radii change when the base points move
_GOOD_COST = 1e-3  # of the least cost; a policy that adds less is not improved on
_PROGRESS, _PATIENCE = 0.9, 3  # rounds must lower what is left to this share, within so many
_PRICE, _MOST_PRICE = 30, 3000  # of giving up a margin, in prices of energy
_PER_VOLTAGE = 30  # p.u. of power that a p.u. of voltage or a radian counts as, in that price
_NONLINEAR = "the AC equations bend too much to be enclosed, as they do near voltage collapse"
_UNSOLVED = "the solver found no base points for the tightened limits"
DEBUG = os.environ.get("PROOF_DEBUG")


@dataclass(frozen=True)
class Proven:
    trial: Trial
    box: Box
    cost: float
    data: list[Block]  # of policy.py


@dataclass(frozen=True)
class _Candidate:
    policy: Policy
    base: BasePoints
    cost: float


class Prover:
    """`obstacle` is the limit that last made the target fall, with its side; or else None."""

    def __init__(self, context: OpfContext, centre: Point) -> None:
        self._context, opf = context, context.opf
        self._state = centre.solution.z[opf.program.variables]
        self.reader = Reader(opf, self._state)
        self._limits = limits_about(context, self.reader, self.reader.operating(self._state))
        self._scale, self._least = self._scale_at(centre), self._objective(self._state)
        self._chooser = Chooser(self.reader.network, self._limits, context.range, self._scale)
        self.tightener = Tightener(context, self._state)
        self._prices = np.full(len(self._limits), float(_PRICE))
        self._target, self.rounds = 1.0, 0
        self.obstacle = "the search ended without a better policy"

    @property
    def solves(self) -> int:
        return self.tightener.solves

    def _scale_at(self, centre: Point) -> Scale:
        opf, controls = self._context.opf, self.reader.controls
        noise = controls.sizes[:, 1 : controls.first].sum(axis=0)
        power = float(noise @ support.extent(self._context.range))
        output = abs(self._state[controls.variables][controls.of("pg") - controls.first]).sum()
        prices = abs(centre.values[opf.layout["price"]])
        price = max(np.median(prices), abs(self._objective(self._state)) / (output or 1) / 2)
        return Scale(max(power, 1e-4 * output, 1e-9), float(price) or 1.0)

    def _solution(self, state: Floats) -> Solution:
        program = self._context.opf.program
        return Solution(Status.OPTIMAL, program.complete(program.with_state(state)))

    def _objective(self, state: Floats) -> float:
        program = self._context.opf.program
        return float(program.functions.values(self._solution(state).z)[program.objective])

    def prove(self, advance: Callable[[int], object]) -> Proven | None:
        best: _Candidate | None = None
        record, waited, fallback = inf, 0, None
        while self.rounds < ROUNDS and self._target * STEPS >= 1:
            self.rounds += 1
            advance(1)
            policy, base, excess, obstacle = self._round()
            left = excess
            if base and not excess:
                candidate = _Candidate(policy, base, self._objective(base.state) - self._least)
                if best is None:
                    record = inf
                best, left = (
                    min(filter(None, (best, candidate)), key=lambda x: x.cost),
                    candidate.cost,
                )
            elif best:
                left = inf
            if DEBUG:
                print(
                    f"round {self.rounds} target {self._target:.4f} excess {excess:.4f} cost {base and (self._objective(base.state) - self._least) / abs(self._least):.5f} held {policy.slacks.held.sum()} {excess and obstacle} listed {len(self.tightener._listed)}",
                    flush=True,
                )
            record, waited = (left, 0) if left < _PROGRESS * record else (record, waited + 1)
            is_good = best and best.cost <= _GOOD_COST * abs(self._least)
            is_late = self.rounds > ROUNDS // 2
            if not (is_good or waited >= (1 if is_late else _PATIENCE) or self.rounds == ROUNDS):
                continue
            if best:
                found = self._settled(best)
                if found and found.box.share >= self._target:
                    return found
                if found and (fallback is None or found.box.share > fallback.box.share):
                    fallback = found
                if is_late:
                    self._lower(0.05)
            else:
                self.obstacle = obstacle
                self._lower(min(excess, record * 2) + (0.05 if is_late else 0.01))
            best, record, waited = None, inf, 0
        return fallback

    def _lower(self, by: float) -> None:
        self._target = np.floor(self._target * max(1 - by, 0.2) * STEPS) / STEPS

    def _round(self) -> tuple[Policy, BasePoints | None, float, str]:
        """The policy, its base points, and by what share the target seems too large, with why."""
        centre = self.reader.operating(self._state)
        limits = self._following(limits_about(self._context, self.reader, centre))
        policy = self._chooser.choose(Expansion(self.reader.network, centre), limits, self._target)
        trial = Trial(self._context, self.reader, policy)
        box = trial.largest("enclosed", high=self._target)
        if box is None or not box.share or trial.limits.names != limits.names:
            return policy, None, 1, _NONLINEAR
        margins, rooms = self._margins(trial, box)
        self._chooser.learn(
            trial.limits, policy, self._target * trial.check.linear_reach(), margins
        )
        use = trial.limits.use(margins, rooms, FEASIBLE / 100)
        base = self._tightened(trial.limits, margins / np.maximum(use / 0.999, 1), rooms)
        if base is None:
            return policy, None, 0.5, _UNSOLVED
        self._state, chooser = base.state, self._chooser
        step = max(0.25, 1 / (self.rounds + 1)) if self.rounds > 1 else 1
        chooser.multipliers += step * (base.multipliers.sum(axis=0) - chooser.multipliers)
        lost = base.lost * (base.lost > (_CUSHION - 1) / 2 * base.margins + FEASIBLE / 2)
        self._prices = np.minimum(self._prices * np.where(lost.any(axis=0), 2, 1), _MOST_PRICE)
        # Newton's step for the share at which the price of the lost margins is zero
        worth = base.multipliers * lost
        excesses = [
            (1 - box.share / self._target, None),
            (
                1 - 1 / max(use.max(initial=0) / (1 + _CUSHION) * 2, 1),
                np.where(use == use.max(initial=0), margins - rooms, 0),
            ),
            (worth.sum() / ((base.multipliers * base.margins).sum() or 1), worth),
        ]
        excess, blame = max(excesses, key=lambda pair: pair[0])
        if blame is None or not excess:
            return policy, base, excess, _NONLINEAR
        side, limit = np.unravel_index(np.nanargmax(np.where(blame == 0, -inf, blame)), blame.shape)
        return policy, base, excess, self._named(limits, int(limit), int(side))

    def _following(self, limits: Limits) -> Limits:
        """An edited model may have other limits at other base points. The weights then start anew."""
        if limits.names != self._chooser.names:
            self._chooser = Chooser(self.reader.network, limits, self._context.range, self._scale)
            self._prices = np.full(len(limits), float(_PRICE))
        return limits

    def _margins(self, trial: Trial, box: Box) -> tuple[Floats, Floats]:
        """What each side of each limit needs at the target, and what it has."""
        check, outwards = trial.check, np.array([[-1], [1]])
        needed = (
            np.maximum(outwards * (check.bounds(box) - check.centre), 0) * self._target / box.share
        )
        is_bound = np.array([each.is_variable_type() for each in trial.limits.components], bool)
        least = np.minimum(2 * FEASIBLE, trial.limits.spans / 100) * ~(check.is_still & is_bound)
        needed = _CUSHION * needed * ~check.is_still + least * trial.limits.tightenable
        return needed, outwards * (trial.limits.ends - check.centre)

    def _tightened(self, limits: Limits, margins: Floats, rooms: Floats) -> BasePoints | None:
        places = limits.places
        of_voltages = limits.sums[:, places.u : places.p].sum(axis=1) != 0
        prices = self._prices * self._scale.price * np.where(of_voltages, _PER_VOLTAGE, 1)
        needed = (rooms < 1.2 * margins).any(axis=0)
        spans = np.where(np.isfinite(limits.spans), limits.spans, 0)
        near = (rooms < 3 * margins + spans / 10).any(axis=0) | limits.of_inputs
        return self.tightener.solve(limits, margins, prices, needed, near)

    def _settled(self, candidate: _Candidate) -> Proven | None:
        """Keep the slopes, and widen each margin that the latest base points find too narrow."""
        base: BasePoints | None = candidate.base
        margins = candidate.base.margins
        for repair in range(_REPAIRS + 1):
            assert base
            policy = replace(candidate.policy, centre=self.reader.operating(base.state))
            trial, proven = Trial(self._context, self.reader, policy), base
            box = trial.enclosure.box(self._target)
            if DEBUG:
                print(
                    "  settle",
                    repair,
                    box
                    and [
                        trial.limits.names[k]
                        for k in np.flatnonzero(trial.check.broken(box).any(axis=0))
                    ][:6],
                    flush=True,
                )
            if box is None or not trial.check.broken(box).any() or repair == _REPAIRS:
                break
            needed, rooms = self._margins(trial, box)
            if needed.shape != margins.shape:
                break
            margins = np.maximum(
                margins, needed * np.where(trial.check.broken(box), _CUSHION**repair, 1)
            )
            use = trial.limits.use(margins, rooms, FEASIBLE / 100)
            if not (
                base := self._tightened(trial.limits, margins / np.maximum(use / 0.999, 1), rooms)
            ):
                break
        low = self._target if box and not trial.check.broken(box).any() else 0
        if not (box := box if low == 1 else trial.largest("proven", low)):
            return None
        cost = self._context.opf.total("cost", self._solution(proven.state))
        return Proven(trial, box, cost, proven.data)

    def _named(self, limits: Limits, limit: int, side: int) -> str:
        names, component = LimitNames(self._context.study), limits.components[limit]
        own_side = 1 if (side == 1) == (limits.scale[limit] > 0) else -1
        return placed(names.limit(component, own_side), names.place(component))
