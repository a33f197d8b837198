"""Follow an optimum to new parameter values, by Mehrotra's predictor-corrector method.

This is a primal-dual interior-point method with no line search, so it is quick but may give up. It
answers only with a point that meets the first- and second-order conditions of a local minimum.
See Nocedal and Wright, Numerical Optimization, sections 14.2 and 19.3.
"""

from typing import NamedTuple

import numpy as np

from aaopf.solvers.newton import DAMPING, KktSystem
from aaopf.solvers.program import FEASIBLE, Program, Solution
from aaopf.solvers.status import Status
from aaopf.study.blocks import Flags, Floats

_MOST_ITERATIONS, _MOST_INTERIOR_ITERATIONS = 80, 25
_TO_BOUNDARY = 0.995  # the share of the way to a limit that a step may go
# The start steps back from each limit by this many times the violation per limit, up to a most.
# With less room, one limit after another blocks the steps.
_ROOM, _MOST_ROOM = 15, 0.3
# The last barrier, relative to the steepest gradient and in the objective's own units. The second
# keeps small costs in view beside a large penalty. Both are a tenth of what Ipopt ends with.
_LAST_BARRIER, _MOST_LAST_BARRIER = 1e-10, 1e-6
_STATIONARY = 1e3  # the Lagrangian's largest gradient, in last barriers
_CENTRED = 3  # each gap ends within this factor of the barrier, which settles ties between optima
_ROUNDING = 1e-7  # no more damping than this makes up for rounding, and hides no saddle point
_MOST_DAMPING = 1e4
_SHORT = 0.1  # a step of less than this share of Newton's may come of downward curvature
_DIVERGED = 1e4  # a multiplier of this many steepest gradients says that there is no solution


def follow(program: Program, enforced: Flags, start: Solution) -> Solution:
    """`start` holds the new parameters, and the variables and multipliers of an optimum."""
    with np.errstate(all="ignore"):
        path = _Path(program, KktSystem.of(program, enforced), start)
        for iteration in range(1, _MOST_ITERATIONS + 1):
            if path.diverged or not path.factorise():
                break
            path.advance()
            if path.converged:
                return path.solution(iteration)
    return Solution(Status.FAILED, start.z, iterations=iteration)


def find_interior(
    program: Program, enforced: Flags, start: Solution, barrier: float, centred: bool = False
) -> Solution | None:
    """A point that meets every row and bound, on the way to the central path at this barrier.

    It is no optimum, but from another such point it often takes one factorisation. Its multipliers
    say roughly which limits are near, and exactly if it is `centred` on the path. None does not
    show that there is no such point.
    """
    path = None
    with np.errstate(all="ignore"):
        for iteration in range(1, _MOST_INTERIOR_ITERATIONS + 1):
            if path is None:
                enforced = enforced | program.near_limit(start.z)
                path = _InteriorPath(program, KktSystem.of(program, enforced), start, barrier)
            if path.diverged or not path.factorise():
                break
            share = path.approach()
            if share < _JAMMED:
                break
            if share > _NEARLY_WHOLE and (not centred or path.is_centred) and path.settle():
                start, path = path.solution(iteration), None
                if program.checked(start).solved:
                    return start
    return None


class _Step(NamedTuple):
    unknowns: Floats  # the system's columns, then its rows' multipliers
    slack: Floats
    multiplier: Floats


class _Path:
    """The iterate, over the entries of a KKT system.

    Each finite side of an inequality or bound is a limit. It has a slack and a multiplier, and
    their product is its gap.
    """

    def __init__(
        self, program: Program, system: KktSystem, start: Solution, barrier: float = 0
    ) -> None:
        self._program, self._system, self._z = program, system, start.z.copy()
        self._n, self._row_values = len(system.columns), system.evaluator()
        lower = self._entries(program.lower, program.row_lower)
        upper = self._entries(program.upper, program.row_upper)
        self._equalities = np.flatnonzero(lower == upper)
        self._targets = lower[self._equalities]
        below, above = (np.flatnonzero(np.isfinite(b) & (lower < upper)) for b in (lower, upper))
        self._entry = np.concatenate([below, above])
        self._side = np.repeat([-1.0, 1.0], [len(below), len(above)])
        self._limit = np.concatenate([lower[below], upper[above]])

        assert start.row_multipliers is not None and start.column_multipliers is not None
        self._multipliers = self._entries(start.column_multipliers, start.row_multipliers)
        system.move_to(self._z, self._multipliers[self._n :])
        self._last_barrier = barrier or min(_LAST_BARRIER * system.steepest, _MOST_LAST_BARRIER)
        self._damping, self._is_wary, self._has_bent = DAMPING, True, False
        self._step_back()
        self._evaluate()

    def _entries(self, of_columns: Floats, of_rows: Floats) -> Floats:
        return np.concatenate([of_columns[self._system.columns], of_rows[self._system.rows]])

    def _by_entry(self, of_limits: Floats) -> Floats:
        return np.bincount(self._entry, of_limits, len(self._multipliers)).astype(float, copy=False)

    def _residuals(self) -> tuple[Floats, Floats]:
        """By how much each equality is missed, and each limit passed."""
        values = np.concatenate([self._z[self._system.columns], self._row_values(self._z)])
        beyond = self._side * (values[self._entry] - self._limit)
        return values[self._equalities] - self._targets, beyond

    def _step_back(self) -> None:
        """Give all limits one gap. Each keeps the difference of its slack and its multiplier."""
        (mismatch, beyond), scale = self._residuals(), self._system.scale
        violation = abs(mismatch).sum() + np.maximum(beyond, 0).sum()
        room = min(_ROOM * violation / max(len(beyond), 1), _MOST_ROOM)
        gap = max(room**2, self._last_barrier / scale)
        multiplier = np.maximum(self._side * self._multipliers[self._entry], 0)
        lead = np.maximum(-beyond, 0) - multiplier / scale
        larger = (abs(lead) + np.sqrt(lead**2 + 4 * gap)) / 2
        self._slack = np.where(lead > 0, larger, gap / larger)
        self._dual = gap * scale / self._slack

    def _evaluate(self) -> None:
        multipliers = self._by_entry(self._side * self._dual)
        multipliers[self._equalities] = self._multipliers[self._equalities]
        self._multipliers = multipliers
        self._gradient = self._system.move_to(self._z, multipliers[self._n :])
        self._gradient += multipliers[: self._n]
        self._mismatch, beyond = self._residuals()
        self._excess, self._gaps = beyond + self._slack, self._slack * self._dual

    @property
    def converged(self) -> bool:
        barrier = self._last_barrier
        return bool(
            self._gaps.max(initial=0) < barrier * _CENTRED
            and (self._gaps > barrier / _CENTRED).all()
            and self._damping <= _ROUNDING
            and (abs(self._gradient) < _STATIONARY * barrier).all()
            and self.is_feasible
            and (self._is_checked or self._curves_upwards())
        )

    @property
    def is_feasible(self) -> bool:
        return bool(
            (abs(self._mismatch) < FEASIBLE / 10).all()
            and (abs(self._excess) < FEASIBLE / 10 * np.maximum(1, self._slack)).all()
        )

    @property
    def diverged(self) -> bool:
        """Also true of numbers that are none."""
        return not abs(self._multipliers[self._equalities]).max(initial=0) < (
            _DIVERGED * self._system.steepest
        )

    def factorise(self) -> bool:
        """Damp the matrix until its step leads downhill. False if no damping does.

        While the steps are long and need no damping, the curvature is checked only at the end.
        """
        n, self._ratio = self._n, self._dual / self._slack
        stiffness = self._by_entry(self._ratio)
        stiffness[self._equalities] = np.inf
        self._is_checked, damping = self._is_wary or self._has_bent, DAMPING
        self._system.factorise(stiffness, damping)
        while self._is_checked and not self._curves_upwards():
            damping = max(10 * damping, _ROUNDING, self._damping / 3)
            if damping > _MOST_DAMPING:
                return False
            self._system.factorise(stiffness, damping)
        self._damping, self._ease = damping, np.concatenate([np.ones(n), 1 / stiffness[n:]])
        return True

    def _curves_upwards(self) -> bool:
        upwards = self._system.curves_upwards()
        self._has_bent |= not upwards
        return upwards

    def advance(self) -> None:
        slack, multiplier, gaps = self._slack, self._dual, self._gaps
        step = self._step(self._last_barrier - gaps)
        if len(gaps):
            primal, dual = _reach(slack, step.slack, 1), _reach(multiplier, step.multiplier, 1)
            gap = gaps.sum() / len(gaps)
            left = (slack + primal * step.slack) @ (multiplier + dual * step.multiplier) / len(gaps)
            barrier = max(gap * min(left / gap, 1) ** 3, self._last_barrier)
            step = self._step(barrier - gaps - min(primal, dual) * step.slack * step.multiplier)
        primal, dual = _reach(slack, step.slack), _reach(multiplier, step.multiplier)
        self._z[self._system.columns] += primal * step.unknowns[: self._n]
        self._multipliers[self._equalities] += dual * step.unknowns[self._equalities]
        self._slack, self._dual = slack + primal * step.slack, multiplier + dual * step.multiplier
        self._is_wary = min(primal, dual) < _SHORT
        self._evaluate()

    def _step(self, gap_change: Floats) -> _Step:
        """Newton's step, with the slacks and multipliers eliminated and then recovered."""
        n, aim = self._n, gap_change / self._slack
        net = self._by_entry(self._side * (aim + self._ratio * self._excess)) * self._ease
        forcing = -net
        forcing[:n] -= self._gradient
        forcing[self._equalities] = -self._mismatch
        unknowns = self._system.solve(forcing)
        net[:n] = 0
        change = self._side * (net - unknowns * self._ease)[self._entry] - self._excess
        return _Step(unknowns, change, aim - self._ratio * change)

    def solution(self, iterations: int) -> Solution:
        program, system = self._program, self._system
        of_rows, of_columns = np.zeros(len(program.row_lower)), np.zeros(len(self._z))
        of_columns[system.columns], of_rows[system.rows] = np.split(self._multipliers, [self._n])
        z = program.complete(np.clip(self._z, program.lower, program.upper))
        return Solution(Status.OPTIMAL, z, of_rows, of_columns, iterations, "solve succeeded")


_INTERIOR_TO_BOUNDARY = 0.9
_EASED = 0.3  # the share of the mean gap that a step aims at, and of that aim which each gap keeps
_JAMMED, _NEARLY_WHOLE = 1e-3, 0.5  # shares of Newton's step: to give up at, and to settle from
_MOST_CHORDS, _CONTRACTION = 12, 0.4  # steps on old factors, while each leaves at most this share


class _InteriorPath(_Path):
    """Its barrier stays large, and any feasible point will do."""

    def _step_back(self) -> None:
        """A limit keeps its slack, unless that is too small for its multiplier."""
        mismatch, beyond = self._residuals()
        width = self._by_entry(self._side * self._limit)[self._entry]
        width[self._by_entry(abs(self._side))[self._entry] < 2] = np.inf
        violation = abs(mismatch).sum() + np.maximum(beyond, 0).sum()
        room = min(_ROOM * violation / max(len(beyond), 1), _MOST_ROOM)
        gap = max(room**2 * self._system.scale, self._last_barrier)
        held = np.maximum(self._side * self._multipliers[self._entry], self._system.scale)
        self._slack = np.maximum(-beyond, np.minimum(np.maximum(gap / held, beyond), width / 4))
        self._dual = gap / self._slack

    def approach(self) -> float:
        """Take as much of Newton's step as the limits allow, and give that share.

        Mehrotra's corrector would jam here, since the gaps need not shrink.
        """
        barrier = max(_EASED * self._gaps.sum() / max(len(self._gaps), 1), self._last_barrier)
        step = self._step(barrier - self._gaps)
        primal = _reach(self._slack, step.slack, _INTERIOR_TO_BOUNDARY)
        dual = _reach(self._dual, step.multiplier, _INTERIOR_TO_BOUNDARY)
        self._z[self._system.columns] += primal * step.unknowns[: self._n]
        self._multipliers[self._equalities] += dual * step.unknowns[self._equalities]
        self._slack = self._slack + primal * step.slack
        self._dual = np.maximum(self._dual + dual * step.multiplier, _EASED * barrier / self._slack)
        self._evaluate()
        return primal

    @property
    def is_centred(self) -> bool:
        return bool((abs(self._gaps / self._last_barrier - 1) < 0.5).all())

    def settle(self) -> bool:
        """Whether steps on the last factors, as in a power flow, end within every limit.

        If not, the iterate stays as it was.
        """
        before = self._z.copy(), self._slack, self._gradient, self._mismatch, self._excess
        self._gradient, worst = 0 * self._gradient, abs(self._mismatch).max(initial=0)
        for _ in range(_MOST_CHORDS):
            step = self._step(0 * self._slack)
            self._z[self._system.columns] += step.unknowns[: self._n]
            self._slack = self._slack + step.slack
            if not (self._slack > 0).all():
                break
            self._mismatch, beyond = self._residuals()
            self._excess = beyond + self._slack
            last, worst = worst, abs(self._mismatch).max(initial=0)
            if worst < FEASIBLE / 10 and (beyond < FEASIBLE / 10).all():
                return True
            if not worst < _CONTRACTION * last:
                break
        self._z, self._slack, self._gradient, self._mismatch, self._excess = before
        return False


def _reach(positive: Floats, step: Floats, share: float = _TO_BOUNDARY) -> float:
    """The longest step, up to one, that takes no more than this share off any entry."""
    return float(-share / (step / positive).min(initial=-share))
