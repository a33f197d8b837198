"""Start angles that follow the phase shifts of transformers.

Behind a shift of 150 degrees, a flat start lies nearer the power flow's low-voltage solution than
the one at which the network is run.
"""

from collections import defaultdict
from dataclasses import replace
from heapq import heappop, heappush

from aaopf.study import Study


def with_shifted_start(study: Study) -> Study:
    """The study with its no-load angles as the start, unless it has a start of its own."""
    start, references = study.buses.by_key("va_start_deg"), set(study.reference_buses)
    is_flat = len({angle for bus, angle in start.items() if bus not in references}) <= 1
    if not (is_flat and any(study.branches.shift_deg)):
        return study
    return replace(study, buses=replace(study.buses, va_start_deg=no_load_angles_deg(study)))


def no_load_angles_deg(study: Study) -> list[float]:
    """Each bus's reference angle, less the shifts on the way from the reference.

    The way crosses the smallest shifts that it can (Prim's algorithm), so a phase shifter that a
    line bypasses turns no bus.
    """
    branches, start = study.branches, study.buses.by_key("va_start_deg")
    steps: dict[int, list[tuple[int, float]]] = defaultdict(list)
    for near, far, shift in zip(
        branches.from_bus, branches.to_bus, branches.shift_deg, strict=True
    ):
        steps[near].append((far, -shift))
        steps[far].append((near, shift))
    angles: dict[int, float] = {}
    frontier = sorted((-1.0, bus, start[bus]) for bus in study.reference_buses)
    while frontier:
        _, bus, angle = heappop(frontier)
        if bus not in angles:
            angles[bus] = angle
            for far, step in steps[bus]:
                heappush(frontier, (abs(step), far, angle + step))
    return [angles.get(bus, angle) for bus, angle in start.items()]
