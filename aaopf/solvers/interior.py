"""Follow an optimum to new parameter values, by Mehrotra's predictor-corrector method.

This is a primal-dual interior-point method with no line search, so it is quick but may give up. It
answers only with a point that meets the first- and second-order conditions of a local minimum.
See Nocedal and Wright, Numerical Optimization, sections 14.2 and 19.3, and J. Gondzio, "Multiple
centrality corrections in a primal-dual method for linear programming", 1996.

Several points take their steps together, since on a small program a call to NumPy takes longer than
its arithmetic. Each has its own factors, barrier and step lengths.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from aaopf.solvers.newton import DAMPING, KktMatrices, KktSystem
from aaopf.solvers.program import FEASIBLE, Program, Solution
from aaopf.solvers.status import Status
from aaopf.study.blocks import Flags, Floats, Ints

_MOST_ITERATIONS, _MOST_INTERIOR_ITERATIONS = 120, 25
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
# Gondzio's corrector aims at a step this much longer, and may cut this many barriers off a gap.
_LONGER, _MOST_CUT = 0.3, 10
_LEAST_GAP = 0.1  # of the barrier; a far smaller gap would jam every later step
# A first attempt ends after so many short steps in a row, or once prices rise by this factor.
_MOST_SHORT, _OUTGROWN = 4, 3
_WIDE = 0.03  # a second attempt allows for prices of this share of the steepest gradient
_RIGID = 1e40  # the stiffness of an equality
_DIVERGED = 1e4  # a multiplier of this many steepest gradients says that there is no solution
# Points go together until their rows and columns add up to this, and leave the processor's cache.
_TOGETHER, _MOST_TOGETHER = 50_000, 16


def batch_size(program: Program) -> int:
    """How many points are worth solving together: a power of two."""
    most = min(max(_TOGETHER // sum(program.functions.shape), 1), _MOST_TOGETHER)
    return 1 << (most.bit_length() - 1)


def follow(program: Program, enforced: Flags, start: Solution) -> Solution:
    """`start` holds the new parameters, and the variables and multipliers of an optimum."""
    return _follow(program, _system(program, enforced), [start])[0]


def follow_together(program: Program, starts: Sequence[Solution]) -> list[Solution]:
    """From optima of this very program, with the lazy rows that any is near or comes to need.

    A point is solved only if every row holds at it.
    """
    found, waiting = list(starts), np.arange(len(starts))
    has_multiplier = np.array([each.row_multipliers for each in starts]) != 0
    enforced = ~program.lazy | (program.near_limit(_points(starts)) | has_multiplier).any(axis=0)
    while len(waiting):
        moving = (whole := KktSystem.of(program, enforced)).moving_part(program)
        solutions = _follow(program, moving, [found[k] for k in waiting])
        violations = program.row_violations(z := _points(solutions))
        broken = ~enforced & (violations > FEASIBLE / 10)
        again = np.array([each.solved for each in solutions]) & broken.any(axis=1)
        for k, solution, holds in zip(
            waiting, solutions, again | (violations.max(axis=1) <= FEASIBLE), strict=True
        ):
            if solution.solved and moving is not whole:
                solution = _with_rest_of(found[k], solution, moving)
            found[k] = solution if holds else replace(solution, status=Status.FAILED)
        if len(waiting := waiting[again]):
            enforced = enforced | (broken[again] | program.near_limit(z[again])).any(axis=0)
    return found


def _points(solutions: Sequence[Solution]) -> Floats:
    return np.array([each.z for each in solutions])


def _with_rest_of(start: Solution, solution: Solution, moving: KktSystem) -> Solution:
    """Outside the moving part, the multipliers are the start's."""
    rows, columns = np.array(start.row_multipliers), np.array(start.column_multipliers)
    found = moving.entries(solution.column_multipliers, solution.row_multipliers)
    count = len(moving.columns)
    columns[moving.columns], rows[moving.rows] = found[:count], found[count:]
    return replace(solution, row_multipliers=rows, column_multipliers=columns)


def _follow(program: Program, system: KktSystem, starts: Sequence[Solution]) -> list[Solution]:
    """A point that fails, as when load comes to be shed, starts again far from the limits."""
    with np.errstate(all="ignore"):
        found = _iterate(_Path(program, system, starts), starts)
        if failed := [k for k, solution in enumerate(found) if not solution.solved]:
            again = [starts[k] for k in failed]
            second = _iterate(_WidePath(program, system, again), again)
            for k, solution in zip(failed, second, strict=True):
                found[k] = solution.after((found[k].iterations or 0) + (solution.iterations or 0))
    complete = program.complete(_points(found))
    return [replace(x, z=z) if x.solved else x for x, z in zip(found, complete, strict=True)]


def _iterate(path: "_Path", starts: Sequence[Solution]) -> list[Solution]:
    found, places = list(starts), np.arange(len(starts))
    for iteration in range(1, _MOST_ITERATIONS + 1):
        failed = path.diverged | ~path.factorise()
        path.advance()
        converged = path.converged & ~failed
        failed |= path.stalled | (iteration == _MOST_ITERATIONS)
        if (ended := converged | failed).any():
            for point in np.flatnonzero(ended).tolist():
                failure = Solution(Status.FAILED, starts[places[point]].z, iterations=iteration)
                solution = path.solution(point, iteration) if converged[point] else failure
                found[places[point]] = solution
            if not len(places := places[~ended]):
                break
            path.keep(np.flatnonzero(~ended))
    return found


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
                path = _InteriorPath(program, _system(program, enforced), [start], barrier)
            if path.diverged.item() or not path.factorise().item():
                break
            share = path.approach()
            if share < _JAMMED:
                break
            if share > _NEARLY_WHOLE and (not centred or path.is_centred) and path.settle():
                start, path = path.solution(0, iteration), None
                start = replace(start, z=program.complete(start.z))
                if program.checked(start).solved:
                    return start
    return None


def _system(program: Program, enforced: Flags) -> KktSystem:
    """That of the program's frame, if it has all the entries. To order a new one is slow."""
    if frame := program.frame:
        is_limited, was_limited = (
            np.isfinite(each.row_lower) | np.isfinite(each.row_upper) for each in (program, frame)
        )
        is_freed = (program.lower < program.upper) & (frame.lower == frame.upper)
        if not (is_freed.any() or (enforced & is_limited & ~was_limited).any()):
            return KktSystem.of(frame, enforced)
    return KktSystem.of(program, enforced)


class _Step(NamedTuple):
    unknowns: Floats  # the system's columns, then its rows' multipliers
    slack: Floats
    multiplier: Floats


class _Path:
    """The iterates, over the entries of a KKT system. Arrays have a row for each point.

    Each finite side of an inequality or bound is a limit. It has a slack and a multiplier, and
    their product is its gap.
    """

    _starts_wary = False  # of downward curvature, which an optimum has none of

    def __init__(
        self, program: Program, system: KktSystem, starts: Sequence[Solution], barrier: float = 0
    ) -> None:
        self._program, self._system, count = program, system, len(starts)
        self._n, self._row_values = len(system.columns), program.functions.evaluator(system.terms)
        lower = system.entries(program.lower, program.row_lower)
        upper = system.entries(program.upper, program.row_upper)
        is_equality = lower == upper
        self._is_equality, self._targets = 1.0 * is_equality, np.where(is_equality, lower, 0)
        # A frame's system may have columns that are held here, and rows that have no limit.
        self._rigid = np.where(is_equality, _RIGID, 1 / _RIGID)
        self._is_free = 1.0 - self._is_equality[: self._n]
        below, above = (np.flatnonzero(np.isfinite(b) & (lower < upper)) for b in (lower, upper))
        self._entry = np.concatenate([below, above])
        self._all_entries = (self._entry + len(lower) * np.arange(count)[:, None]).ravel()
        self._side = np.repeat([-1.0, 1.0], [len(below), len(above)])
        self._limit = np.concatenate([lower[below], upper[above]])

        self._z = np.column_stack([start.z for start in starts])  # a column for each point
        self._x = self._z[system.columns].T.copy()
        self._multipliers = np.array(
            [system.entries(each.column_multipliers, each.row_multipliers) for each in starts]
        )
        self._of_equalities = self._multipliers * self._is_equality
        self._of_equalities[:, : self._n] = 0
        self._matrices = KktMatrices(program, system, self._z, self._multipliers[:, self._n :])
        most = _MOST_LAST_BARRIER * program.objective_size
        last = np.minimum(_LAST_BARRIER * self._matrices.steepest, most)
        self._last_barrier = (np.full(count, barrier) if barrier else last)[:, None]
        self._damping = np.full(count, DAMPING)
        self._is_wary, self._has_bent = np.full(count, self._starts_wary), np.zeros(count, bool)
        self._short_steps = np.zeros(count, int)
        self._mismatch, self._beyond = self._residuals()
        self._step_back()
        self._evaluate(has_moved=False)

    def keep(self, points: Ints) -> None:
        """Go on with these alone."""
        self._z, self._matrices = self._z.take(points, 1), self._matrices.only(points)
        for name in (
            *("_x", "_of_equalities", "_slack", "_dual", "_gradient", "_mismatch", "_excess"),
            *("_gaps", "_scale", "_last_barrier", "_damping", "_is_wary", "_has_bent"),
            "_short_steps",
        ):
            setattr(self, name, getattr(self, name)[points])

    def _by_entry(self, of_limits: Floats) -> Floats:
        shape = len(of_limits), len(self._targets)
        sums = np.bincount(
            self._all_entries[: of_limits.size], of_limits.ravel(), shape[0] * shape[1]
        )
        return sums.astype(float, copy=False).reshape(shape)

    def _residuals(self) -> tuple[Floats, Floats]:
        """By how much each entry misses its equality, and each limit is passed."""
        self._z[self._system.columns] = self._x.T
        values = np.empty((len(self._x), len(self._targets)))
        values[:, : self._n], values[:, self._n :] = self._x, self._row_values(self._z).T
        beyond = self._side * (values.take(self._entry, 1) - self._limit)
        return (values - self._targets) * self._is_equality, beyond

    def _room(self) -> tuple[Floats, Floats]:
        """How far to step back from the limits, and by how much each is passed."""
        mismatch, beyond = self._mismatch, self._beyond
        violation = abs(mismatch).sum(axis=1) + np.maximum(beyond, 0).sum(axis=1)
        room = np.minimum(_ROOM * violation / max(len(self._limit), 1), _MOST_ROOM)
        return room[:, None], beyond

    @property
    def _price(self) -> Floats:
        """That which the gaps are to suit."""
        return self._matrices.scale

    def _step_back(self) -> None:
        """Give all limits one gap. Each keeps the difference of its slack and its multiplier."""
        self._scale = self._price
        (room, beyond), scale = self._room(), self._scale[:, None]
        gap = np.maximum(room**2, self._last_barrier / scale)
        multiplier = np.maximum(self._side * self._multipliers.take(self._entry, 1), 0)
        lead = np.maximum(-beyond, 0) - multiplier / scale
        larger = (abs(lead) + np.sqrt(lead**2 + 4 * gap)) / 2
        self._slack = np.where(lead > 0, larger, gap / larger)
        self._dual = gap * scale / self._slack

    def _evaluate(self, has_moved: bool = True) -> None:
        if has_moved:
            self._mismatch, self._beyond = self._residuals()
        self._excess, self._gaps = self._beyond + self._slack, self._slack * self._dual
        self._multipliers = self._by_entry(self._side * self._dual) + self._of_equalities
        of_columns, of_rows = self._multipliers[:, : self._n], self._multipliers[:, self._n :]
        self._matrices = KktMatrices(self._program, self._system, self._z, of_rows)
        self._gradient = (of_columns + self._matrices.gradient) * self._is_free

    @property
    def converged(self) -> Flags:
        found = self._gaps.max(axis=1, initial=0) < self._last_barrier[:, 0] * _CENTRED
        for k in np.flatnonzero(found).tolist():
            barrier = self._last_barrier.item(k)
            found[k] = (
                self._gaps[k].min(initial=barrier) > barrier / _CENTRED
                and self._damping[k] <= _ROUNDING
                and abs(self._gradient[k]).max(initial=0) < _STATIONARY * barrier
                and abs(self._mismatch[k]).max(initial=0) < FEASIBLE / 10
                and (excess := self._excess[k] / np.maximum(1, self._slack[k])).max(initial=0)
                < FEASIBLE / 10
                and excess.min(initial=0) > -FEASIBLE  # twin limits trade their multipliers slowly
                and (self._is_checked[k] or self._curves_upwards(k))
            )
        return found

    @property
    def diverged(self) -> Flags:
        """True for NaN too."""
        largest = abs(self._of_equalities).max(axis=1, initial=0)
        return ~(largest < _DIVERGED * self._matrices.steepest)

    @property
    def stalled(self) -> Flags:
        """Gaps that suited the prices of the start are too small for far higher ones."""
        return (self._short_steps >= _MOST_SHORT) | (self._matrices.scale > _OUTGROWN * self._scale)

    def factorise(self) -> Flags:
        """Damp each matrix until its step leads downhill. False where no damping does.

        While the steps are long and need no damping, the curvature is checked only at the end.
        """
        matrices = self._factorised = self._matrices
        self._ratio = self._dual / self._slack
        stiffness = self._by_entry(self._ratio) + self._rigid
        self._is_checked, damping = self._is_wary | self._has_bent, np.full(len(self._x), DAMPING)
        matrices.factorise(stiffness, damping)
        bent = np.flatnonzero(self._is_checked).tolist()
        while bent := [k for k in bent if not self._curves_upwards(k)]:
            for k in bent:
                damping[k] = max(10 * damping[k], _ROUNDING, self._damping[k] / 3)
            bent = [k for k in bent if damping[k] <= _MOST_DAMPING]
            matrices.factorise(stiffness, damping, bent)
        self._damping, self._ease = damping, 1 / stiffness
        self._ease[:, : self._n] = 1
        return damping <= _MOST_DAMPING

    def _curves_upwards(self, point: int) -> bool:
        upwards = self._factorised.curves_upwards(point)
        self._has_bent[point] |= not upwards
        return upwards

    def advance(self) -> None:
        barrier, gaps = self._last_barrier, self._gaps
        step = self._step(barrier - gaps)
        if count := gaps.shape[1]:
            primal, dual = self._lengths(step, 1)
            gap = gaps.sum(axis=1, keepdims=True)
            left = self._gaps_after(step, primal, dual).sum(axis=1, keepdims=True)
            barrier = np.maximum(gap / count * np.minimum(left / gap, 1) ** 3, barrier)
            second_order = np.maximum(primal, dual) * step.slack * step.multiplier
            step, primal, dual = self._corrected(barrier - gaps - second_order, barrier)
        else:
            primal, dual = self._lengths(step)
        self._take(step, primal, dual)
        self._dual = np.maximum(self._dual, _LEAST_GAP * barrier / self._slack)
        self._is_wary = np.minimum(primal, dual)[:, 0] < _SHORT
        self._short_steps = (self._short_steps + 1) * (primal[:, 0] < _SHORT)
        self._evaluate()

    def _corrected(self, gap_change: Floats, barrier: Floats) -> tuple[_Step, Floats, Floats]:
        """The step and its lengths, with Gondzio's corrector wherever that does not shorten it."""
        primal, dual = lengths = self._lengths(plain := self._step(gap_change))
        gaps = self._gaps_after(plain, *(np.minimum(each + _LONGER, 1) for each in lengths))
        step = self._step(gap_change + np.maximum(barrier - gaps, -_MOST_CUT * barrier))
        found = step, *self._lengths(step)
        if len(worse := np.flatnonzero(found[1] + found[2] < primal + dual)):
            for new, old in zip((*step, *found[1:]), (*plain, *lengths), strict=True):
                new[worse] = old[worse]
        return found

    def _lengths(self, step: _Step, share: float = _TO_BOUNDARY) -> tuple[Floats, Floats]:
        """The primal one and the dual."""
        return _reach(self._slack, step.slack, share), _reach(self._dual, step.multiplier, share)

    def _gaps_after(self, step: _Step, primal: Floats, dual: Floats) -> Floats:
        return (self._slack + primal * step.slack) * (self._dual + dual * step.multiplier)

    def _take(self, step: _Step, primal: Floats, dual: Floats) -> None:
        self._x += primal * step.unknowns[:, : self._n]
        self._of_equalities += dual * step.unknowns * self._is_equality
        self._slack = self._slack + primal * step.slack
        self._dual = self._dual + dual * step.multiplier

    def _step(self, gap_change: Floats) -> _Step:
        """Newton's step, with the slacks and multipliers eliminated and then recovered."""
        n, aim = self._n, gap_change / self._slack
        net = self._by_entry(self._side * (aim + self._ratio * self._excess)) * self._ease
        forcing = -net - self._mismatch
        forcing[:, :n] -= self._gradient
        unknowns = self._factorised.solve(forcing)
        net[:, :n] = 0
        change = self._side * (net - unknowns * self._ease).take(self._entry, 1) - self._excess
        return _Step(unknowns, change, aim - self._ratio * change)

    def solution(self, point: int, iterations: int) -> Solution:
        """Its lifted factors are still to be completed."""
        program, system, multipliers = self._program, self._system, self._multipliers[point]
        of_rows, of_columns = np.zeros(len(program.row_lower)), np.zeros(len(self._z))
        of_columns[system.columns] = multipliers[: self._n]
        of_rows[system.rows] = multipliers[self._n :]
        z = np.minimum(np.maximum(self._z[:, point], program.lower), program.upper)
        return Solution(Status.OPTIMAL, z, of_rows, of_columns, iterations, "solve succeeded")


class _WidePath(_Path):
    """It starts far from every limit, with gaps that suit a penalty's prices, and never stalls."""

    _starts_wary = True

    def _room(self) -> tuple[Floats, Floats]:
        return np.full((len(self._x), 1), _MOST_ROOM), self._beyond

    @property
    def _price(self) -> Floats:
        return np.maximum(self._matrices.scale, _WIDE * self._matrices.steepest)

    @property
    def stalled(self) -> Flags:
        return np.zeros(len(self._x), bool)


_INTERIOR_TO_BOUNDARY = 0.9
_EASED = 0.3  # the share of the mean gap that a step aims at, and of that aim which each gap keeps
_JAMMED, _NEARLY_WHOLE = 1e-3, 0.5  # shares of Newton's step: to give up at, and to settle from
_MOST_CHORDS, _CONTRACTION = 12, 0.4  # steps on old factors, while each leaves at most this share


class _InteriorPath(_Path):
    """Of one point. Its barrier stays large, and any feasible point will do."""

    _starts_wary = True

    def _step_back(self) -> None:
        """A limit keeps its slack, unless that is too small for its multiplier."""
        (room, beyond), scale = self._room(), self._matrices.scale
        width = self._by_entry((self._side * self._limit)[None])[:, self._entry]
        width[:, np.bincount(self._entry)[self._entry] < 2] = np.inf
        gap = np.maximum(room**2 * scale, self._last_barrier)
        held = np.maximum(self._side * self._multipliers[:, self._entry], scale)
        self._slack = np.maximum(-beyond, np.minimum(np.maximum(gap / held, beyond), width / 4))
        self._dual = gap / self._slack

    def approach(self) -> float:
        """Take as much of Newton's step as the limits allow, and give that share.

        Mehrotra's corrector would jam here, since the gaps need not shrink.
        """
        mean = self._gaps.sum() / max(self._gaps.size, 1)
        barrier = max(_EASED * mean, self._last_barrier.item())
        step = self._step(barrier - self._gaps)
        primal, dual = self._lengths(step, _INTERIOR_TO_BOUNDARY)
        self._take(step, primal, dual)
        self._dual = np.maximum(self._dual, _EASED * barrier / self._slack)
        self._evaluate()
        return primal.item()

    @property
    def is_centred(self) -> bool:
        return bool((abs(self._gaps / self._last_barrier - 1) < 0.5).all())

    def settle(self) -> bool:
        """Whether steps on the last factors, as in a power flow, end within every limit.

        If not, the iterate stays as it was.
        """
        before = self._x, self._slack, self._gradient, self._mismatch, self._excess
        self._gradient, worst = 0 * self._gradient, abs(self._mismatch).max(initial=0)
        for _ in range(_MOST_CHORDS):
            step = self._step(0 * self._slack)
            self._x, self._slack = self._x + step.unknowns[:, : self._n], self._slack + step.slack
            if not (self._slack > 0).all():
                break
            self._mismatch, beyond = self._residuals()
            self._excess = beyond + self._slack
            last, worst = worst, abs(self._mismatch).max(initial=0)
            if worst < FEASIBLE / 10 and (beyond < FEASIBLE / 10).all():
                return True
            if not worst < _CONTRACTION * last:
                break
        self._x, self._slack, self._gradient, self._mismatch, self._excess = before
        self._z[self._system.columns] = self._x.T
        return False


def _reach(positive: Floats, step: Floats, share: float) -> Floats:
    """The longest step, up to one, that takes no more than this share off any entry."""
    return -share / (step / positive).min(axis=1, initial=-share, keepdims=True)
