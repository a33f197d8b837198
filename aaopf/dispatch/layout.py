"""The quantities that a study reports, in the one order that every stage's arrays use."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import accumulate

import numpy as np

from aaopf.study.blocks import Floats

Element = int | str


@dataclass(frozen=True)
class Quantity:
    elements: Sequence[Element]
    unit: str
    scale: float = 1.0  # from the arrays' unit to that one
    tracked: bool = False  # a user's own, from --track


@dataclass(frozen=True)
class Layout:
    """Arrays are in the model's units. `limits` has the lower row, then the upper."""

    quantities: Mapping[str, Quantity]
    limits: Floats = field(repr=False)

    @property
    def elements(self) -> dict[str, Sequence[Element]]:
        return {name: quantity.elements for name, quantity in self.quantities.items()}

    @property
    def keys(self) -> list[tuple[str, Element]]:
        return [(name, each) for name, elements in self.elements.items() for each in elements]

    def __contains__(self, name: str) -> bool:
        """Whether the study has one of the quantities that aaopf itself reports."""
        found = self.quantities.get(name)
        return found is not None and not found.tracked and bool(found.elements)

    def __getitem__(self, name: str) -> slice:
        return self._slices[name]

    @cached_property
    def _slices(self) -> dict[str, slice]:
        stops = list(accumulate(map(len, self.elements.values())))
        return dict(zip(self.quantities, map(slice, [0, *stops], stops), strict=False))

    def spread(self, by_quantity: Mapping[str, float]) -> Floats:
        """An array with each quantity's number for each of its elements."""
        counts = [len(elements) for elements in self.elements.values()]
        return np.repeat([by_quantity[name] for name in self.quantities], counts)

    @cached_property
    def scales(self) -> Floats:
        return self.spread({name: quantity.scale for name, quantity in self.quantities.items()})

    def clip(self, ends: Floats, reached: Floats) -> Floats:
        """Cut intervals at the limits, except where an edited model has reached past one."""
        lower = np.where(reached[0] < self.limits[0] - 1e-5, -np.inf, self.limits[0])
        upper = np.where(reached[1] > self.limits[1] + 1e-5, np.inf, self.limits[1])
        return np.clip(ends, np.minimum(lower, reached[0]), np.maximum(upper, reached[1]))
