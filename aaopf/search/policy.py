"""How hard the search works on each kind of quantity, and what it adds to the values found."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from aaopf.dispatch.layout import Layout
from aaopf.search.ends import Tangent
from aaopf.study.blocks import Flags, Floats, Ints


class Rule(NamedTuple):
    unit: str
    resolution: float  # the smallest change that counts, in that unit
    margin: float  # added to each end, as a share of the width
    steep_margin: float  # the most that is added instead, where the quantity is very steep
    step: float  # a promise above this share of the width is worth a solve of its own
    escapes: float  # the share of ends that may leave their interval within the stopping window
    weight: float  # in the choice of points


# Totals are smooth and decide the reserve, so they are found exactly and need no margin. The many
# local quantities cannot each have their own solves, so they lean on theirs.
RULES = {
    "total_pg": Rule("MW", 0.01, 0.0, 0.0, 0.0002, 0.0, 1000),
    "cost": Rule("$/h", 0.005, 0.0, 0.0, 0.0002, 0.0, 1000),
    "shed": Rule("MW", 0.01, 0.0, 0.0, 0.0002, 0.0, 1000),
    "curtailed": Rule("MW", 0.1, 0.02, 0.1, 0.002, 0.0, 300),
    "pg": Rule("MW", 0.02, 0.08, 0.5, 0.02, 0.0, 30),
    "storage": Rule("MW", 0.02, 0.08, 0.5, 0.02, 0.0, 30),
    "qg": Rule("MVAr", 0.2, 0.09, 0.25, 0.1, 0.01, 1),
    "vm": Rule("p.u.", 2e-4, 0.09, 0.25, 0.1, 0.01, 1),
    "price": Rule("$/MWh", 0.02, 0.1, 0.4, 0.1, 0.02, 1),
    "flow": Rule("MW", 0.2, 0.05, 0.4, 0.2, 0.02, 0.5),
    "area_pg": Rule("MW", 0.02, 0.08, 0.5, 0.02, 0.0, 30),
    "losses": Rule("MW", 0.05, 0.05, 0.4, 0.2, 0.02, 0.5),
    "dc_flow": Rule("MW", 0.2, 0.05, 0.4, 0.2, 0.02, 0.5),
}
# The resolution of a quantity in any other unit: shares of its size, and of its span at the centre.
_OF_SIZE, _OF_SPAN, _FINEST = 1e-6, 2e-4, 1e-9


@dataclass(frozen=True)
class Policy:
    """The rules as arrays over the ends, in the model's units."""

    limit: Floats
    kind: Ints  # the same number for the ends of one kind of quantity
    resolution: Floats
    margin: Floats
    steep_margin: Floats
    step: Floats
    escapes: Floats
    weight: Floats

    @classmethod
    def of(
        cls, layout: Layout, centre: Tangent, least_mw: float = 0.01, cost_level: float = 1
    ) -> "Policy":
        """The rules suit a study that resolves 0.01 MW, at ordinary costs, and scale with both.

        A user's own quantity is treated as a unit's output is.
        """
        rules, power = [], least_mw / RULES["total_pg"].resolution
        sizes = {
            "MW": power,
            "MVAr": power,
            "p.u.": 1,
            "$/MWh": cost_level,
            "$/h": power * cost_level,
        }
        for name, quantity in layout.quantities.items():
            rule = RULES["pg" if quantity.tracked else name]
            resolution = sizes[rule.unit] * rule.resolution / quantity.scale
            if quantity.tracked or not resolution:
                size = abs(centre.values[layout[name]]).max(initial=0)
                span = abs(centre.slopes[layout[name]]).sum(axis=1).max(initial=0)
                resolution = max(_OF_SIZE * size, _OF_SPAN * span, _FINEST)
            rules.append((resolution, *rule[2:]))
        numbers = {name: k for k, name in enumerate(layout.quantities)}
        kind = np.tile(layout.spread(numbers), 2).astype(int)
        return cls((layout.limits * [[-1], [1]]).ravel(), kind, *np.array(rules)[kind].T)

    @property
    def essential(self) -> Flags:
        """The ends that reserves rest on: every one of them must settle."""
        return self.escapes == 0

    def count_alike(self, ends: Flags) -> Ints:
        """For each end, how many of these ends are of its kind."""
        return np.bincount(self.kind[ends], minlength=self.kind.max() + 1)[self.kind]
