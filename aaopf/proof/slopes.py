"""Choose what a policy does with each symbol. Nothing here needs to be right, only good.

Each limit's margin costs its multiplier. Least squares with the weights multiplier over margin
minimises that cost, once the weights have settled (iteratively reweighted least squares).
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from aaopf.polytope.range import Range
from aaopf.proof import support
from aaopf.proof.controls import REAL, source_spans
from aaopf.proof.curtailment import Curtailment
from aaopf.proof.limits import Limits
from aaopf.proof.network import Expansion, Network, blocks, diagonal, selector
from aaopf.proof.policy import Policy, PowerFlow, Slacks
from aaopf.proof.quantities import Quantities
from aaopf.proof.statements import OUTWARDS
from aaopf.study.blocks import Floats

# Swings that make the remainders large: of a voltage's logarithm, and of an angle in radians.
_VOLTAGE_SWING, _ANGLE_SWING = 0.05, 0.3
_BASE_WEIGHT = 0.01  # of the value of the range's energy, for a limit whose span is all used
_NEGLIGIBLE = 1e-4  # of the range's power
_FULL = 0.9  # of its span, that a limit's margins should take at most
_GROWTH = 1.3  # most by which a margin outgrows both its room and its size in the last round
_CROWDED = 0.5  # of a reactive range; if remainders take more, the bus lets its voltage go
_LEAST_STEP = 0.3  # of the way to a round's multipliers, which jump as limits start to bind
_MOST_BOOST, _PASSES, _SETTLED = 1e8, 8, 1.03


@dataclass(frozen=True)
class Scale:
    """The size of a study, which sets every weight and price."""

    power: float  # by which the sources can deviate in all [p.u.]
    price: float  # of energy, in the objective's unit per p.u.

    @property
    def negligible(self) -> float:
        return _NEGLIGIBLE * self.power


class Chooser:
    """Keeps the weights from one round to the next. Arrays go by limit, or by side and limit."""

    def __init__(self, network: Network, limits: Limits, polytope: Range, scale: Scale) -> None:
        self._network, self._range, self._scale = network, polytope, scale
        self.limits, controls = limits, network.controls
        seen = [span.symbol for span in source_spans(network.study)]
        self._unseen = np.setdiff1d(np.arange(len(polytope)), seen)
        self._multipliers: Floats = np.zeros((2, len(limits)))
        self._margins: Floats = np.zeros((2, len(limits)))
        self._remainders: Floats = np.zeros((2, len(limits)))
        self._least, self._rounds = np.zeros(len(limits)), 0
        self._swing_sizes, self._swing_prices = np.zeros((2, network.buses + 2 * network.branches))
        self._boost: Floats = np.ones(len(limits))
        spans = np.minimum(np.diff(limits.of_each_input, axis=0)[0], 1e3 * scale.power)
        in_use = limits.involve(np.ones(len(limits), bool)) | (controls.sizes.sum(axis=0) > 0)
        self._movable = in_use & (spans > scale.negligible)
        self._movable[: controls.first] = self._movable[controls.of("shunt")] = False
        self._curtailment = Curtailment(network, self._movable, polytope)
        self._movable[self._curtailment.inputs] = False
        can_hold = self._movable & ~limits.involve(limits.spans < scale.negligible)
        can_hold &= np.isin(np.arange(len(controls)), controls.reactive)
        self._holders = controls.injections.imag @ diagonal(spans * can_hold)
        self._held = self._holders.sum(axis=1) > 0

    def rescale(self, factor: float) -> None:
        """For so many times the last share of the range. In a smaller one, any bus may hold."""
        self._remainders = self._remainders * min(factor, 1) ** 2
        self._margins = self._margins * factor
        self._boost = np.sqrt(self._boost)
        if factor < 1:
            self._held = self._holders.sum(axis=1) > 0

    def learn(
        self, limits: Limits, linear: Floats, margins: Floats, multipliers: Floats, swings: Floats
    ) -> None:
        """Take the last policy's margins, their linear parts, and what the OPF paid for them."""
        self._rounds += 1
        self._margins, self._remainders = margins, (margins - linear).clip(0).astype(float)
        self._least = np.where(self._least > 0, self._least, margins.mean(axis=0) / 100)
        step = max(1 / self._rounds, _LEAST_STEP)
        self._multipliers += step * (multipliers - self._multipliers)
        self._swing_sizes = swings[0]
        self._swing_prices += step * (swings[1] - self._swing_prices)
        self._curtailment.learn(multipliers, swings[1])

    def release(self, limits: Limits, remainders: Floats) -> bool:
        """Let buses with too little reactive range stop holding their voltage. Whether any did."""
        network = self._network
        crowded = limits.of_inputs & (remainders.sum(axis=0) > _CROWDED * limits.spans)
        released = self._held & (self._holders @ limits.involve(crowded) > 0)
        for island in np.unique(network.island[released]):  # its voltages need one to hold them
            within = self._held & (network.island == island)
            if released[within].all():
                released[np.argmax(within * self._holders.sum(axis=1))] = False
        self._held = self._held & ~released
        return bool(released.any())

    def choose(self, expansion: Expansion, limits: Limits, share: float) -> Policy:
        forms = Quantities(expansion).forms(limits.sums)
        rooms, controls = OUTWARDS * (limits.ends - forms.centre), self._network.controls
        weights = self._weights(limits, rooms)
        flow = PowerFlow(expansion, self._slacks(limits, weights * self._boost))
        held, pooled = np.flatnonzero(self._held), self._held @ self._holders > 0
        free = np.r_[np.flatnonzero(self._movable & ~pooled), len(controls) + held]
        given = np.r_[np.arange(1, controls.first), self._curtailment.inputs]
        settings = selector(np.r_[free, given], flow.by_setting.shape[1]).T
        changes, unknowns = flow.response(settings.toarray())
        limited = forms.rows[:, : expansion.r] @ changes
        losses = unknowns[flow.slack_rows][: len(self._network.references)] / self._scale.power
        normal = losses.T @ losses + _gram(changes, self._swing_weights(expansion))
        normal += _gram(limited, weights * self._boost)
        by_symbol = self._curtailment.by_symbol()

        def reach_of(responses: Floats) -> Floats:
            return share * support.reach(self._range, limited @ (responses @ by_symbol))

        # Raise the weights of the limits that the slopes would overrun, as Lawson's method does.
        used, restraint = weights * self._boost, np.ones(len(limits))
        for _ in range(_PASSES):
            responses = _least_squares(normal, len(free))
            responses[: len(free), self._unseen] = 0
            reach = reach_of(responses)
            use = self._use(limits, reach, rooms, used - weights * restraint)
            growth = self._growth(limits, reach, rooms)
            if max(use.max(initial=0), growth.max(initial=0)) < _SETTLED:
                break
            self._boost = np.clip(self._boost * np.clip(use, 0.9, 3) ** 2, 1, _MOST_BOOST)
            restraint *= np.clip(growth, 1, 10) ** 1.5
            added, used = (
                weights * self._boost * restraint - used,
                weights * self._boost * restraint,
            )
            normal += limited[added != 0].T @ (added[added != 0, None] * limited[added != 0])
        self._curtailment.note(
            share * limited @ responses, share * changes[expansion.u :] @ responses
        )
        slopes = self._without_traces(settings @ (responses @ by_symbol))
        return Policy(expansion.centre, self._slacks(limits, used), slopes)

    def _without_traces(self, slopes: Floats) -> Floats:
        """A unit that would hardly move stays still, and can then stand on its limit."""
        controls = self._network.controls
        moves = abs(slopes[: len(controls)]) @ support.extent(self._range)
        injects = self._movable & (controls.sizes.sum(axis=0) > 0)
        slopes[np.flatnonzero(injects & (moves < self._scale.negligible))] = 0
        return slopes

    def _use(self, limits: Limits, reach: Floats, rooms: Floats, boosts: Floats) -> Floats:
        """Above one for a limit that is too full. If some must be, they take equal shares."""
        use = limits.use(reach + self._remainders, rooms, self._scale.negligible / 1000)
        pulls = boosts * reach.sum(axis=0) ** 2
        return use / max(_FULL, (pulls @ use) / (pulls.sum() or 1) / _SETTLED)

    def _growth(self, limits: Limits, reach: Floats, rooms: Floats) -> Floats:
        """A limit that has no multiplier yet is not free to use beyond its room."""
        if not self._rounds:
            return np.zeros(len(limits))
        allowed = _GROWTH * np.maximum(rooms, self._margins) + self._least + self._scale.negligible
        return (reach * limits.tightenable / allowed).max(axis=0)

    def _weights(self, limits: Limits, rooms: Floats) -> Floats:
        """They are in the unit of the base weight."""
        scale = self._scale
        one_sided = np.maximum(rooms.min(axis=0), scale.power / 10)
        halves = np.where(np.isfinite(limits.spans), limits.spans / 2, one_sided)
        fixed = np.where(limits.tightenable, np.inf, rooms).min(axis=0)
        halves = np.maximum(np.minimum(halves, fixed), scale.negligible / 100)
        radii = self._margins.mean(axis=0) + self._least
        priced = self._multipliers.sum(axis=0) / np.where(radii > 0, radii, halves)
        return priced / (_BASE_WEIGHT * scale.price * scale.power) + halves**-2

    def _swing_weights(self, expansion: Expansion) -> Floats:
        """What is large for each change, whether it has a limit or not."""
        swings = np.full(expansion.r, _VOLTAGE_SWING)
        swings[: expansion.u], swings[expansion.t :] = 10 * self._scale.power, _ANGLE_SWING
        sizes = self._swing_sizes + swings[expansion.u :] / 100
        priced = self._swing_prices / sizes / (_BASE_WEIGHT * self._scale.price * self._scale.power)
        return swings**-2 + np.r_[np.zeros(expansion.u), priced]

    def _slacks(self, limits: Limits, weights: Floats) -> Slacks:
        """Losses go where the limits on the controls weigh least, and reactive power by range."""
        network, controls = self._network, self._network.controls
        others = np.setdiff1d(np.arange(len(controls)), [*controls.places.values()])
        taking = np.r_[controls.of(*REAL), others]
        taking, own = taking[self._movable[taking]], np.flatnonzero(limits.of_inputs)
        rows = limits.sums[own][:, taking]
        normal = (rows.T @ diagonal(weights[own]) @ rows).toarray()
        normal += np.eye(len(taking)) / (10 * self._scale.power) ** 2
        islands = selector(network.island, len(network.references)).T
        gives = (islands @ controls.injections.real[:, taking]).toarray().T
        shares = _solved(normal, gives)
        shares[(gives == 0) & gives.any(axis=1, keepdims=True)] = 0
        shares[abs(shares) < 10 * _NEGLIGIBLE * abs(shares).max(axis=0, initial=0)] = 0
        totals = (gives * shares).sum(axis=0)
        losses = selector(taking, len(controls)).T @ (shares / np.where(totals, totals, 1))
        holders = self._holders[np.flatnonzero(self._held)]
        reactive = diagonal(1 / holders.sum(axis=1)) @ holders
        return Slacks(self._held, blocks([[losses, reactive.T]]))


def _gram(rows: Floats, weights: Floats) -> Floats:
    weighted = np.sqrt(weights)[:, None] * rows
    return weighted.T @ weighted


def _least_squares(normal: Floats, free: int) -> Floats:
    """For each setting that is given: the free ones that answer it, then the given ones."""
    slopes = -_solved(normal[:free, :free], normal[:free, free:])
    return np.r_[slopes, np.eye(len(normal) - free)]


def _solved(normal: Floats, right: Floats) -> Floats:
    if not len(normal):
        return right
    sizes = np.sqrt(normal.diagonal())[:, None]
    factors = linalg.lu_factor(normal / sizes / sizes.T + 1e-14 * np.eye(len(normal)))
    return linalg.lu_solve(factors, right / sizes) / sizes
