"""The quantities that a study reports, in the one order that every stage's arrays use."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from aaopf.modeldata import Floats

Element = int | str


@dataclass(frozen=True)
class Layout:
    """Arrays are per unit, with the cost in $/h. `limits` has the lower row, then the upper."""

    elements: Mapping[str, Sequence[Element]]  # by quantity
    limits: Floats

    @property
    def keys(self) -> list[tuple[str, Element]]:
        return [(quantity, each) for quantity in self.elements for each in self.elements[quantity]]

    def __getitem__(self, quantity: str) -> slice:
        names = list(self.elements)
        start = sum(len(self.elements[name]) for name in names[: names.index(quantity)])
        return slice(start, start + len(self.elements[quantity]))

    def spread(self, by_quantity: Mapping[str, float]) -> Floats:
        """An array with each quantity's number for each of its elements."""
        counts = [len(elements) for elements in self.elements.values()]
        return np.repeat([by_quantity[quantity] for quantity in self.elements], counts)

    def clip(self, ends: Floats, reached: Floats) -> Floats:
        """Cut intervals at the limits, except where an edited model has reached past one."""
        lower = np.where(reached[0] < self.limits[0] - 1e-5, -np.inf, self.limits[0])
        upper = np.where(reached[1] > self.limits[1] + 1e-5, np.inf, self.limits[1])
        return np.clip(ends, np.minimum(lower, reached[0]), np.maximum(upper, reached[1]))
