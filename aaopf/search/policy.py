"""How hard the search works on each kind of quantity, and what it adds to the values that it finds.

Each quantity has two ends. Lower ends come first and are negated, so that every end is a maximum.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from aaopf.modeldata import Flags, Floats, Ints
from aaopf.powerflow.layout import Layout


class _Rule(NamedTuple):
    resolution: float  # the smallest change that counts, in MW, MVAr, p.u. or $/h
    margin: float  # added to each end, as a share of the width
    steep_margin: float  # the most that is added instead, where the quantity is very steep
    climb: float  # a promise above this share of the width is worth a solve of its own
    escapes: float  # the share of ends that may still leave their interval in a quiet spell
    weight: float  # in the choice of points


_RULES = {
    "total_pg": _Rule(0.01, 0.0, 0.0, 0.0002, 0.0, 1000),
    "cost": _Rule(0.005, 0.0, 0.0, 0.0002, 0.0, 1000),
    "pg": _Rule(0.02, 0.07, 1.0, 0.02, 0.0, 30),
    "qg": _Rule(0.2, 0.1, 0.4, 0.1, 0.01, 1),
    "vm": _Rule(2e-4, 0.1, 0.4, 0.1, 0.01, 1),
    "price": _Rule(0.02, 0.1, 0.4, 0.1, 0.02, 1),
    "dc_flow": _Rule(0.2, 0.05, 0.4, 0.2, 0.02, 0.5),
    "tracked": _Rule(1e-5, 0.07, 1.0, 0.02, 0.0, 30),
    "shed": _Rule(0.01, 0.0, 0.0, 0.0002, 0.0, 1000),
    "curtailed": _Rule(0.1, 0.02, 0.1, 0.002, 0.0, 300),
    "flow": _Rule(0.2, 0.05, 0.4, 0.2, 0.02, 0.5),
}


@dataclass(frozen=True)
class Policy:
    """The rules as arrays over the ends, per unit."""

    limit: Floats
    kind: Ints  # the same number for the ends of one kind of quantity
    resolution: Floats
    margin: Floats
    steep_margin: Floats
    climb: Floats
    escapes: Floats
    weight: Floats

    @classmethod
    def of(cls, layout: Layout, centre: Floats) -> "Policy":
        rules = [
            _RULES[name] if name in layout else _RULES["tracked"] for name in layout.quantities
        ]
        kind = np.tile(layout.spread({name: k for k, name in enumerate(layout.quantities)}), 2)
        resolution, *shares = np.array(rules)[kind].T
        limit = (layout.limits * [[-1], [1]]).ravel()
        return cls(limit, kind, resolution / np.tile(layout.scales, 2), *shares)

    @property
    def essential(self) -> Flags:
        """The ends that reserves rest on: every one of them must settle."""
        return self.escapes == 0

    def count_alike(self, ends: Flags) -> Ints:
        """For each end, how many of these ends are of its kind."""
        return np.bincount(self.kind[ends], minlength=self.kind.max() + 1)[self.kind]
