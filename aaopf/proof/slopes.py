"""Choose what a policy does with each symbol. Nothing here needs to be right, only good.

Each limit's radius costs its multiplier. Least squares with the weights multiplier over radius
minimises that cost, once the weights have settled (iteratively reweighted least squares).
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from aaopf.polytope.range import Range
from aaopf.proof import support
from aaopf.proof.controls import REAL
from aaopf.proof.limits import Limits
from aaopf.proof.network import Expansion, Network, blocks, diagonal, selector
from aaopf.proof.policy import Policy, PowerFlow, Slacks
from aaopf.proof.quantities import Quantities
from aaopf.study.blocks import Floats

# Swings that make the remainders large, of a voltage's logarithm and of an angle in radians.
_VOLTAGE_SWING, _ANGLE_SWING = 0.05, 0.3
_BASE_WEIGHT = 0.003  # of the value of the range's energy, for a limit whose span is all used
_NEGLIGIBLE = 1e-4  # of the range's power
_FULL, _MOST_BOOST, _PASSES = 0.9, 1e8, 8


@dataclass(frozen=True)
class Scale:
    """The size of a study, which sets every weight and price."""

    power: float  # by which the sources can deviate in all [p.u.]
    price: float  # of energy, in the objective's unit per p.u.


class Chooser:
    """Keeps the weights from one round to the next. Arrays go by limit."""

    def __init__(self, network: Network, limits: Limits, polytope: Range, scale: Scale) -> None:
        self._network, self._range, self._scale = network, polytope, scale
        self.names = limits.names
        self.multipliers = np.zeros(len(limits))
        self._radii, self._least = np.zeros((2, len(limits)))
        self._boost, self._remainders = np.ones(len(limits)), np.zeros((2, len(limits)))
        self._spans = np.minimum(np.diff(limits.of_each_input, axis=0)[0], 1e3 * scale.power)
        controls = network.controls
        self._movable = self._spans > _NEGLIGIBLE * scale.power
        self._movable[: controls.first] = self._movable[controls.of("shunt")] = False
        is_limited = abs(limits.sums[:, : len(controls)]).sum(axis=0) > 0
        self._movable &= is_limited | (controls.sizes.sum(axis=0) > 0)
        is_tight = limits.spans < _NEGLIGIBLE * scale.power
        tied = abs(limits.sums[np.flatnonzero(is_tight), : len(controls)]).sum(axis=0) > 0
        holders = controls.reactive[(self._movable & ~tied)[controls.reactive]]
        room = np.zeros(len(controls))
        room[holders] = self._spans[holders]
        self._holders = sparse.csr_array(controls.injections.imag @ diagonal(room))
        self._holders.eliminate_zeros()
        self._held = self._holders.sum(axis=1) > 0

    def learn(self, limits: Limits, policy: Policy, linear: Floats, margins: Floats) -> None:
        """Take the margins that a policy needed, and their linear parts.

        A bus stops holding its voltage if the remainders alone take much of its reactive range.
        """
        self._remainders = np.maximum(margins - linear, 0)
        self._radii = margins.mean(axis=0)
        self._least = np.where(self._least > 0, self._least, self._radii / 100)
        crowded = limits.of_inputs & (self._remainders.sum(axis=0) > limits.spans / 3)
        inputs = abs(limits.sums[np.flatnonzero(crowded), : limits.places.u]).sum(axis=0) > 0
        released = self._held & (self._holders @ inputs > 0)
        for island in range(len(self._network.references)):  # its voltages need one to hold them
            within = self._network.island == island
            if released[within].any() and not (self._held & ~released)[within].any():
                released[np.argmax(within * self._held * self._holders.sum(axis=1))] = False
        self._held = self._held & ~released

    def choose(self, expansion: Expansion, limits: Limits, share: float) -> Policy:
        quantities = Quantities(expansion)
        forms = quantities.forms(limits.sums)
        rows, rooms = forms.rows[:, : expansion.r], [[-1], [1]] * (limits.ends - forms.centre)
        flow = PowerFlow(expansion, self._slacks(limits, self._weights(limits, rooms)))
        controls, held = self._network.controls, np.flatnonzero(self._held)
        pooled = self._holders[held].sum(axis=0) > 0
        free = np.r_[np.flatnonzero(self._movable & ~pooled), len(controls) + held]
        noise = np.arange(1, controls.first)
        settings = selector(np.r_[free, noise], flow.by_setting.shape[1]).T.toarray()
        changes, unknowns = flow.response(settings)
        limited, fixed = rows @ changes, self._steadying(expansion, changes)
        losses = unknowns[flow.slack_rows][: len(self._network.references)] / self._scale.power
        fixed += losses.T @ losses
        for _ in range(_PASSES):
            weighted = np.sqrt(self._weights(limits, rooms))[:, None] * limited
            slopes = _least_squares(fixed + weighted.T @ weighted, len(free))
            reach = share * support.reach(self._range, limited @ slopes) + self._remainders
            use = limits.use(reach, rooms, _NEGLIGIBLE * self._scale.power / 1000)
            if use.max(initial=0) < (1 + _FULL) / 2:
                break
            self._boost *= np.clip(use / _FULL, 0.9, 3) ** 2
            self._boost = np.clip(self._boost, 1, _MOST_BOOST)
        slopes = settings @ slopes
        slacks = self._slacks(limits, self._weights(limits, rooms))
        moves = abs(slopes[: len(controls)]) @ support.extent(self._range)
        idle = np.flatnonzero(
            (moves < _NEGLIGIBLE * self._scale.power) & (controls.sizes.sum(axis=0) > 0)
        )
        slopes[idle[idle >= controls.first]] = 0
        return Policy(expansion.centre, slacks, slopes)

    def _weights(self, limits: Limits, rooms: Floats) -> Floats:
        """They are in the unit of the base weight."""
        scale = self._scale
        one_sided = np.maximum(rooms.min(axis=0), scale.power / 10)
        halves = np.where(np.isfinite(limits.spans), limits.spans / 2, one_sided)
        fixed = np.where(limits.tightenable, np.inf, rooms).min(axis=0)
        halves = np.maximum(np.minimum(halves, fixed), _NEGLIGIBLE * scale.power / 100)
        radii = np.where(self._radii > 0, self._radii + self._least, halves)
        priced = self.multipliers / radii / (_BASE_WEIGHT * scale.price * scale.power)
        return self._boost * (priced + halves**-2)

    def _steadying(self, expansion: Expansion, changes: Floats) -> Floats:
        """The part of the normal matrix that keeps every change small, with a limit or without."""
        swings = np.full(expansion.r, _VOLTAGE_SWING)
        swings[: expansion.u], swings[expansion.t :] = 10 * self._scale.power, _ANGLE_SWING
        weighted = changes / swings[:, None]
        return weighted.T @ weighted

    def _slacks(self, limits: Limits, weights: Floats) -> Slacks:
        """Losses go where the limits on the controls weigh least, and reactive power by range."""
        network, controls = self._network, self._network.controls
        others = np.setdiff1d(np.arange(len(controls)), [*controls.places.values()])
        taking = np.r_[controls.of(*REAL), others]
        taking = taking[self._movable[taking]]
        own = np.flatnonzero(limits.of_inputs)
        rows = limits.sums[own][:, taking]
        normal = (rows.T @ diagonal(weights[own]) @ rows).toarray()
        normal += np.eye(len(taking)) / (10 * self._scale.power) ** 2
        islands = selector(network.island, len(network.references)).T
        gives = (islands @ controls.injections.real[:, taking]).toarray().T
        shares = _solved(normal, gives)
        shares[(gives == 0) & gives.any(axis=1, keepdims=True)] = 0
        shares[abs(shares) < _NEGLIGIBLE * abs(shares).max(axis=0, initial=0)] = 0
        totals = (gives * shares).sum(axis=0)
        losses = selector(taking, len(controls)).T @ sparse.csr_array(
            shares / np.where(totals, totals, 1)
        )
        holders = self._holders[np.flatnonzero(self._held)]
        reactive = diagonal(1 / holders.sum(axis=1)) @ holders
        return Slacks(self._held, blocks([[losses, reactive.T]]))


def _least_squares(normal: Floats, free: int) -> Floats:
    """The free settings for each symbol, then the symbols themselves."""
    slopes = -_solved(normal[:free, :free], normal[:free, free:])
    return np.r_[slopes, np.eye(len(normal) - free)]


def _solved(normal: Floats, right: Floats) -> Floats:
    if not len(normal):
        return right
    sizes = np.sqrt(normal.diagonal())[:, None]
    factors = linalg.lu_factor(normal / sizes / sizes.T + 1e-14 * np.eye(len(normal)))
    return linalg.lu_solve(factors, right / sizes) / sizes
