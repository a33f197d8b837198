"""Look for a policy that can be proven over the whole range, or else over most of it.

Each round chooses slopes, finds the margins that they need, and moves the base points to leave
those. Once the cost has settled, the slopes are kept until margins and base points agree. If the
margins cannot all be had, the share of the range that is aimed at falls, and is then bisected.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from math import floor, inf

import numpy as np

from aaopf.dispatch.context import OpfContext
from aaopf.dispatch.opf import Point
from aaopf.proof import support
from aaopf.proof.enclosure import Box
from aaopf.proof.limits import Limits
from aaopf.proof.network import Expansion
from aaopf.proof.policy import Policy
from aaopf.proof.reading import Reader
from aaopf.proof.slopes import Chooser, Scale
from aaopf.proof.tightening import BasePoints, Tightener
from aaopf.proof.trial import STEPS, Trial
from aaopf.proof.written import PolicyTable
from aaopf.solvers.program import Solution
from aaopf.solvers.status import Status
from aaopf.study.blocks import Block, Flags, Floats

_ROUNDS, _REPAIRS = 60, 5  # rounds in all, which only a search with no policy yet may pass
_PROGRESS, _PATIENCE = 0.9, 3  # rounds must lower what is left to this share, within so many
_GOOD_COST = 1e-3  # of the least cost; a policy that adds less is not improved on
_DEAR_REPAIRS = 1.25  # times what the policy added before them
_NEAR = 0.97  # of a share that failed
_NONLINEAR = "the AC equations bend too much to be enclosed, as they do near voltage collapse"
_UNSETTLED = "each move of the base points asks for other margins"
_UNSOLVED = "the solver found no base points for the tightened limits"


@dataclass(frozen=True)
class Proven:
    """It keeps no trial, whose enclosure is large."""

    share: float
    table: PolicyTable
    names: list[tuple[str, int | str]]
    intervals: Floats
    not_covered: Sequence[str]
    first_broken: str  # at a slightly larger share
    state: Floats  # the variables of opf.py at the base points
    data: list[Block]  # of policy.py


@dataclass(frozen=True)
class _Round:
    """With an `excess`, the share that was aimed at seems too large by that part of itself."""

    excess: float
    obstacle: str = ""
    policy: Policy | None = None
    base: BasePoints | None = None
    cost: float = inf  # above the least

    @property
    def rank(self) -> tuple[float, float]:
        return self.excess, self.cost

    def gains_on(self, other: "_Round") -> bool:
        if not other.excess:
            return self.rank < (0, _PROGRESS * other.cost)
        return self.excess < max(_PROGRESS * other.excess, 1 - (1 - other.excess) / _PROGRESS)


class Prover:
    """`obstacle` is what stopped the smallest share that failed."""

    def __init__(
        self, context: OpfContext, centre: Point, advance: Callable[[int], object]
    ) -> None:
        self._context, self._advance, self._rounds = context, advance, 0
        self._state = centre.solution.z[context.opf.program.variables]
        self._reader = Reader(context, self._state)
        self._least = self._objective(self._state)
        self._scale = self._scale_at(centre)
        self._chooser: Chooser | None = None
        self.tightener = Tightener(context, self._state, self._scale.price)
        self.obstacle = _UNSOLVED

    def _scale_at(self, centre: Point) -> Scale:
        opf, controls = self._context.opf, self._reader.controls
        noise = controls.sizes[:, 1 : controls.first].sum(axis=0)
        power = float(noise @ support.extent(self._context.range))
        output = abs(self._state[controls.variables][controls.of("pg") - controls.first]).sum()
        prices = abs(centre.values[opf.layout["price"]])
        price = max(float(np.median(prices)), abs(self._least) / (float(output) or 1) / 2)
        return Scale(max(power, 1e-4 * output, 1e-9), price or 1.0)

    def solution(self, state: Floats) -> Solution:
        program = self._context.opf.program
        return Solution(Status.OPTIMAL, program.complete(program.with_state(state)))

    def _objective(self, state: Floats) -> float:
        program = self._context.opf.program
        return float(program.functions.values(self.solution(state).z)[program.objective])

    def prove(self) -> Proven | None:
        best: Proven | None = None
        target, failed, good = 1.0, 1.0, _GOOD_COST * abs(self._least)
        while target:
            outcome = self._best_round(target, good if target == 1 else inf)
            found = None if outcome.excess else self._settled(outcome, target)
            best = min(filter(None, (best, found)), key=self._rank, default=None)
            proven, is_early = best.share if best else 0.0, self._rounds < _ROUNDS / 3
            if best and proven == 1:  # dear repairs mean that the slopes were not yet right
                added = self._objective(best.state) - self._least
                if added <= _DEAR_REPAIRS * outcome.cost + good or not is_early:
                    return best
                continue
            if proven < target:
                self.obstacle = found.first_broken if found else outcome.obstacle or _UNSETTLED
                if not outcome.excess and is_early:
                    continue
                failed = target
            failed = failed if failed > proven else 1.0
            following = floor(STEPS * self._following(target, outcome, proven, failed)) / STEPS
            if self._chooser and following:
                self._chooser.rescale(following / target)
            target = following
        return best

    def _following(self, target: float, outcome: _Round, proven: float, failed: float) -> float:
        """The share to aim at next, or zero to stop."""
        estimate, is_late = target * (1 - outcome.excess), self._rounds >= _ROUNDS
        if not proven:
            return max(estimate - (1 - _NEAR) * target, target / 4) / (1 + is_late)
        is_near = proven >= _NEAR * failed
        agrees = bool(outcome.excess) and _NEAR < estimate / proven < 1 / _NEAR
        if is_late or (proven < target and (is_near or agrees)):
            return 0
        # The weights have learnt since a share failed, so one that is near is tried once more.
        return failed if is_near else (proven + failed) / 2

    def _rank(self, proven: Proven) -> tuple[float, float]:
        return -proven.share, self._objective(proven.state)

    def _best_round(self, target: float, good: float) -> _Round:
        """Go on until one adds a `good` cost or less, or the rounds stop gaining."""
        best, waited = self._round(target), 0
        while (best.excess or best.cost > good) and waited < _PATIENCE:
            new = self._round(target)
            gains = new.gains_on(best)
            best, waited = min(best, new, key=lambda each: each.rank), 0 if gains else waited + 1
        return best

    def _round(self, target: float) -> _Round:
        self._rounds += 1
        self._advance(1)
        reader, context = self._reader, self._context
        centre = reader.points.operating(self._state)
        limits = reader.limits(centre)
        if self._chooser is None or not limits.is_like(self._chooser.limits):
            self._chooser = Chooser(reader.network, limits, context.range, self._scale)
        try:
            policy = self._chooser.choose(Expansion(reader.network, centre), limits, target)
            trial = Trial(reader, policy, context.range)
        except RuntimeError:  # a singular power flow
            return _Round(1, "no unit is free to follow the sources and the losses")
        box = trial.largest(trial.enclosure.box, 0, target, 0.03)
        if box is None or not box.share or not trial.limits.is_like(limits):
            return _Round(1, _NONLINEAR)
        check, linear = trial.check, target * trial.check.linear_reach()
        margins = check.margins(box) * target / box.share
        if not (base := self.tightener.solve(check, margins)):
            return _Round(0.5, _UNSOLVED)
        self._state = base.state
        self._chooser.learn(
            trial.limits,
            linear,
            margins,
            base.multipliers,
            check.swing_prices(base.multipliers, box),
        )
        if box.share < target:
            return _Round(max(1 - box.share / target, base.excess), _NONLINEAR)
        self._chooser.release(trial.limits, margins - linear)
        if base.excess:
            return _Round(base.excess, _most_blamed(trial.limits, base.blame))
        return _Round(0, "", policy, base, self._objective(base.state) - self._least)

    def _settled(self, outcome: _Round, target: float) -> Proven | None:
        """Keep the slopes, and widen each margin that the latest base points find too narrow."""
        assert outcome.policy and outcome.base
        base: BasePoints | None = outcome.base
        for repair in range(_REPAIRS + 1):
            assert base
            found, base = self._attempt(outcome.policy, base, target, repair)
            if base is None:
                break
        return found

    def _attempt(
        self, policy: Policy, base: BasePoints, target: float, repair: int
    ) -> tuple[Proven | None, BasePoints | None]:
        """What is proven at these base points, or else better ones."""
        policy = replace(policy, centre=self._reader.points.operating(base.state))
        trial = Trial(self._reader, policy, self._context.range)
        box = trial.enclosure.box(target)
        is_proven = box is not None and not trial.check.broken(box).any()
        if box and not is_proven and repair < _REPAIRS and trial.limits.is_like(base.limits):
            margins = np.maximum(base.margins, trial.check.margins(box))
            following = self.tightener.solve(trial.check, margins, repair)
            if following and not (following.excess and base.excess):
                return None, following
        if not is_proven or target < 1:
            box = trial.largest(trial.proves, *((target, 1) if is_proven else (0, target)))
        return self._proven(trial, box, base) if box and box.share else None, None

    def _proven(self, trial: Trial, box: Box, base: BasePoints) -> Proven:
        broken, limits = "", trial.limits
        if box.share < 1:
            larger = trial.enclosure.box(min(box.share * 1.002 + 1 / STEPS, 1))
            broken = _most_blamed(limits, trial.check.broken(larger)) if larger else _NONLINEAR
        names, intervals = trial.intervals(box)
        return Proven(
            box.share,
            trial.table,
            names,
            intervals,
            limits.not_covered,
            broken,
            base.state,
            base.data,
        )


def _most_blamed(limits: Limits, blame: Floats | Flags) -> str:
    return limits.label(*divmod(int(blame.argmax()), len(limits)))
