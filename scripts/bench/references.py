"""Reference ranges, which owe nothing to the search of stage 5."""

import csv
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from aaopf.acopf.context import OpfContext
from aaopf.acopf.probing import Probe, probe
from aaopf.modelling.formulations import Formulations
from aaopf.options import Options
from aaopf.polytope.sampling import uniform_samples
from aaopf.stages.centre import solve_centre
from aaopf.study.blocks import Floats
from aaopf.workers.executor import in_order
from aaopf.workers.launch import open_executor

from .studies import read_study

_UNIFORM, _VERTICES, _CLIMBERS, _STEPS = 100, 400, 150, 3


def write_reference(case: Path, path: Path, seed: int, **options: Any) -> None:
    """The extremes of uniform samples, random vertices, and climbs along the quantities' slopes."""
    study, random = read_study(case, **options), np.random.default_rng(seed)
    context = OpfContext(study, Formulations.read(), Options())
    centre, layout, space = solve_centre(context), context.opf.layout, context.range
    size = len(centre.noise)
    best = np.array([-centre.values, centre.values])  # lower ends are negated
    uphill = context.opf.derivatives(centre)[1] * [[[-1]], [[1]]]
    tried: set[bytes] = set()

    with open_executor(context, Options().worker_count, None) as executor:

        def solve(points: Floats) -> Iterator[Probe]:
            fresh = {x.tobytes(): x for x in points + 0.0 if x.tobytes() not in tried}
            tried.update(fresh)
            return in_order(executor, probe, [(x, centre.solution, None) for x in fresh.values()])

        def visit(points: Floats) -> None:
            for found in solve(points):
                if found.point and found.slopes is not None:
                    for side, sign in enumerate((-1, 1)):
                        better = sign * found.point.values > best[side]
                        best[side, better] = sign * found.point.values[better]
                        uphill[side, better] = sign * found.slopes[better]

        visit(uniform_samples(space, _UNIFORM, seed))
        directions = np.ones(size), -np.ones(size), random.normal(size=(_VERTICES, size))
        visit(space.furthest(np.vstack(directions)))
        places = np.arange(len(centre.values))
        always = [places[layout[name]] for name in ("pg", "total_pg", "cost")]
        others = np.concatenate([places[layout[name]] for name in ("qg", "vm", "price")])
        climbers = np.concatenate([*always, random.permutation(others)[:_CLIMBERS]])
        for _ in range(_STEPS):
            moving = climbers[best.sum(axis=0)[climbers] > 1e-4]
            visit(space.furthest(uphill[:, moving].reshape(-1, size)))

    buses = list(study.generators.gen_bus)
    # How generators on one bus split their reactive power is not unique.
    rows = zip(study.generators.keys, buses, strict=True)
    shared = {gen for gen, bus in rows if buses.count(bus) > 1}
    with path.open("w", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["quantity", "element", "lower", "upper"])
        for (quantity, element), (low, high) in zip(
            layout.keys, (best * layout.scales).T, strict=True
        ):
            if not (quantity == "qg" and element in shared):
                writer.writerow([quantity, element, -low, high])
