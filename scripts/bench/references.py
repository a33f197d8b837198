"""Reference ranges, which owe nothing to the search of stage 5."""

import csv
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import linprog

from aaopf.dispatch.context import OpfContext
from aaopf.dispatch.probing import Probe, probe_all
from aaopf.interface.models import Models
from aaopf.intervals.centre import solve_centre
from aaopf.options import Options
from aaopf.polytope.range import Range
from aaopf.polytope.sampling import uniform_samples
from aaopf.study.blocks import Floats
from aaopf.workers.executor import in_order
from aaopf.workers.launch import open_executor

from .studies import read_study

_UNIFORM, _VERTICES, _CLIMBERS, _STEPS = 100, 400, 150, 3
_CUTTING_STARTS, _CUTTING_STEPS = 8, 6
Tangent = tuple[Floats, Floats, Floats]  # a point, and the totals' values and slopes there


def write_reference(case: Path, path: Path, seed: int, **options: Any) -> None:
    """The extremes of uniform samples, random vertices, and climbs along the quantities' slopes.

    The total and the cost can peak between vertices, so they go on by cutting planes, from each of
    their best points.
    """
    study, random = read_study(case, **options), np.random.default_rng(seed)
    context = OpfContext(study, Models.read(), Options())
    centre, layout, space = solve_centre(context), context.opf.layout, context.range
    size, totals = len(centre.noise), [layout[name].start for name in ("total_pg", "cost")]
    best = np.array([-centre.values, centre.values])  # lower ends are negated
    uphill = next(context.opf.derivatives([centre]))[1] * [[[-1]], [[1]]]
    tried: set[bytes] = set()
    solved: dict[bytes, Tangent] = {}

    with open_executor(context, Options().worker_count, None) as executor:

        def solve(points: Floats) -> Iterator[Probe]:
            fresh = {x.tobytes(): x for x in points + 0.0 if x.tobytes() not in tried}
            tried.update(fresh)
            jobs = [[(x, centre.solution, None)] for x in fresh.values()]
            return (found for [found] in in_order(executor, probe_all, jobs))

        def visit(points: Floats) -> None:
            for found in solve(points):
                if found.point and found.slopes is not None:
                    slopes = np.zeros_like(uphill[0])
                    slopes[:, space.free] = found.slopes
                    tangent = found.point.noise, found.point.values[totals], slopes[totals]
                    solved[found.noise.tobytes()] = tangent
                    for side, sign in enumerate((-1, 1)):
                        better = sign * found.point.values > best[side]
                        best[side, better] = sign * found.point.values[better]
                        uphill[side, better] = sign * slopes[better]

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
        climbs = [
            (k, sign, [start])
            for k, sign in product(range(len(totals)), (-1, 1))
            for start in sorted(solved.values(), key=lambda x: -sign * x[1][k])[:_CUTTING_STARTS]
        ]
        for _ in range(_CUTTING_STEPS):
            tops = np.array([_top_of_tangents(space, *climb) for climb in climbs]) + 0.0
            visit(tops)
            for top, (*_, tangents) in zip(tops, climbs, strict=True):
                if top.tobytes() in solved:
                    tangents.append(solved[top.tobytes()])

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


def _top_of_tangents(space: Range, total: int, sign: int, tangents: list[Tangent]) -> Floats:
    """Kelley's step: where the lowest is highest, of the tangents that pass above the best."""
    points, values, slopes = map(np.array, zip(*tangents, strict=True))
    values, slopes = sign * values[:, total], sign * slopes[:, total]
    best = values.argmax()
    heights = values - values[best] + ((points[best] - points) * slopes).sum(axis=1)
    above = heights >= 0
    scale = abs(slopes[above]).max() or 1
    # The unknowns are the shares of its range by which each symbol falls and rises, then the gain.
    to_noise = np.c_[np.diag(space.lower), np.diag(space.upper), np.zeros(len(space))]
    gain = np.eye(to_noise.shape[1])[-1]
    bands = space.rows @ to_noise
    rows = np.vstack([gain - slopes[above] @ to_noise / scale, bands, -bands, 1 - gain])
    at_zero = (heights - slopes @ points[best])[above] / scale
    limits = np.r_[at_zero, space.rise, space.fall, space.budget]
    bounds = [(0, 1)] * (len(gain) - 1) + [(None, None)]
    found = linprog(-gain, rows[limits < np.inf], limits[limits < np.inf], bounds=bounds)
    return space.drawn_in((to_noise @ found.x).round(6))
