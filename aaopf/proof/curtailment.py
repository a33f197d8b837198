"""How much of its own deviation each curtailable source passes on to the network.

A source whose range reaches down to zero can answer no other's deviation, so least squares would
only get in its own way. Each source instead passes on a share of its own. A smaller share calms the
network, and costs energy at the forecast. The multipliers say which way it should go, and the step
is halved whenever they change their mind (Riedmiller and Braun's resilient propagation).
"""

import numpy as np

from aaopf.polytope.range import Range
from aaopf.proof import support
from aaopf.proof.network import Network
from aaopf.study.blocks import Flags, Floats

_LEAST, _FIRST_STEP, _LEAST_STEP = 0.01, 0.2, 0.01
_NEIGHBOURS, _NEAR = 8, (0.5, 1.0)


class Curtailment:
    """`inputs` are the curtailments that follow this rule: those of islands that have a unit."""

    def __init__(self, network: Network, movable: Flags, polytope: Range) -> None:
        controls, study, self._range = network.controls, network.study, polytope
        units = np.isin(np.arange(len(controls)), controls.of("pg", "storage")) & movable
        islands = network.island[abs(controls.injections) @ units > 0]
        bus_of = study.sources.by_key("source_bus")
        spans = [
            span
            for span in study.spans
            if span.unit == "mw"
            and ("curtailed", span.source) in controls.places
            and network.island[network.row_of[bus_of[span.source]]] in islands
        ]
        self.inputs = np.array([controls.places["curtailed", x.source] for x in spans], int)
        self._symbols = np.array([span.symbol for span in spans], int)
        self._widths = np.array([span.half_width / study.base_mva for span in spans])
        self._passed, self._steps = np.ones(len(spans)), np.full(len(spans), _FIRST_STEP)
        self._ways, self._random = np.zeros(len(spans)), np.random.default_rng(0)
        self._noted: tuple[Floats, Floats] | None = None

    def by_symbol(self, passed: Floats | None = None) -> Floats:
        """The slopes of the symbols themselves, then those of the curtailments."""
        slopes = np.zeros((len(self.inputs), len(self._range)))
        curtailed = (1 - (self._passed if passed is None else passed)) * self._widths
        slopes[np.arange(len(slopes)), self._symbols] = curtailed
        return np.r_[np.eye(len(self._range)), slopes]

    def note(self, effects: Floats, swings: Floats) -> None:
        """What the symbols and the curtailments do to the limits, and to u, b and t."""
        self._noted = effects, swings

    def learn(self, multipliers: Floats, swing_prices: Floats) -> None:
        if not len(self.inputs) or self._noted is None:
            return
        effects, swings = self._noted
        sides, limits = np.nonzero(multipliers > 1e-6 * multipliers.max(initial=0))
        costs = self._growth((2 * sides[:, None] - 1) * effects[limits])
        costs *= multipliers[sides, limits, None]
        outwards = 2 * support.reach(self._range, swings @ self.by_symbol()).argmax(axis=0) - 1
        costs = np.r_[costs, [swing_prices @ self._growth(outwards[:, None] * swings)]]
        total = costs.sum(axis=0)
        ways = -np.sign(total) * (abs(total) > 1e-9 * abs(costs).sum(axis=0))
        ways[(self._passed == 1) & (ways > 0)] = 0
        turn = ways * self._ways
        self._steps *= np.where(turn < 0, 0.5, np.where(turn > 0, 1.2, 1))
        self._steps, self._ways = np.clip(self._steps, _LEAST_STEP, _FIRST_STEP), ways
        self._passed = np.clip(self._passed + ways * self._steps, _LEAST, 1)

    def _growth(self, effects: Floats) -> Floats:
        """Of the most that each row can rise, as each source passes more on.

        Under a group's band that has kinks, at which no source alone gains. So it is averaged over
        shares near the present ones.
        """
        count = 1 if self._range.is_box else _NEIGHBOURS
        factors = self._random.uniform(*_NEAR, (count, len(self.inputs))) ** (count > 1)
        near = np.minimum(self._passed, 1 - _LEAST_STEP) * factors
        worst = np.mean([self._range.furthest(effects @ self.by_symbol(x)) for x in near], axis=0)
        return -effects[:, len(self._range) :] * self._widths * worst[:, self._symbols]
