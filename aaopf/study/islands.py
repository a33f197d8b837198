"""Find the parts of a network that no branch joins."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components


def islands(
    buses: Sequence[int], from_bus: Sequence[int], to_bus: Sequence[int]
) -> list[list[int]]:
    """The bus numbers of each island, in the order of `buses`."""
    place = {bus: k for k, bus in enumerate(buses)}
    ends = tuple(np.array([place[bus] for bus in side], int) for side in (from_bus, to_bus))
    links = sparse.coo_array((np.ones(len(from_bus)), ends), shape=(len(buses), len(buses)))
    groups: dict[int, list[int]] = {}
    for bus, label in zip(buses, connected_components(links, directed=False)[1], strict=True):
        groups.setdefault(label, []).append(bus)
    return list(groups.values())
