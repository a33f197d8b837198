"""Outcomes to start from, so that a bottleneck in any part of the network comes to light."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra

from aaopf.commitment.balance import Balance
from aaopf.study import Study
from aaopf.study.blocks import Floats, Ints

_PLACES = 5  # the buses, and the areas, with the most uncertain power


def spread_outcomes(study: Study, balance: Balance) -> list[Floats]:
    """Every source low; then those near each place low with the rest high, and the reverse."""
    count = len(study.buses)
    spans = abs(balance.by_noise) @ (balance.range.upper - balance.range.lower)
    widths = spans[:count] + spans[count:]
    areas = np.array([area or 0 for area in study.buses.bus_area])
    by_area = sorted(set(areas.tolist()), key=lambda area: -widths[areas == area].sum())
    places = [np.flatnonzero(areas == area) for area in by_area[:_PLACES] if len(by_area) > 1]
    places += [np.array([bus]) for bus in np.argsort(-widths, kind="stable")[:_PLACES]]
    nearness = np.array([_nearness(study, buses) for buses in places])
    real = np.vstack([np.ones(count), nearness, -nearness])
    # A load's Q goes with its P, and must not outweigh it.
    return list(balance.worst(np.hstack([real, 1e-3 * real]))[0])


def surplus_outcomes(study: Study, balance: Balance) -> list[Floats]:
    """The lowest net demand in P, and in Q, where minimum outputs and high voltages threaten."""
    weights = -np.array([balance.real_power, 1 - balance.real_power])
    outcomes, least = balance.worst(weights)
    at_forecast = balance.weighed(weights, 0 * outcomes)
    return list(outcomes[least < at_forecast - 1e-6])


def _nearness(study: Study, buses: Ints) -> Floats:
    """One at these buses; elsewhere negative, and more so with the impedance from them."""
    branches, row_of = study.branches, {bus: row for row, bus in enumerate(study.buses.keys)}
    ends = [[row_of[bus] for bus in side] for side in (branches.from_bus, branches.to_bus)]
    lengths = np.hypot(branches.resistance, branches.reactance)
    graph = coo_array((lengths, np.array(ends, int)), shape=(len(row_of),) * 2).tocsr()
    distance = dijkstra(graph, directed=False, indices=buses, min_only=True)
    rank = np.argsort(np.argsort(distance, kind="stable")) / len(distance)
    return np.where(distance == 0, 1.0, -rank)
