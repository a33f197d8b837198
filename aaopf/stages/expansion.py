"""Stage 3: build affine.py from the centre and its slopes, and collect its forms."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import inf
from typing import Any

import numpy as np
from pyomo.common.gc_manager import PauseGC

from aaopf.formulations import Formulations, build_instance, reported
from aaopf.modeldata import Block, Floats, Grid, Origin, Scalar, Table
from aaopf.powerflow.layout import Layout
from aaopf.solvers.forms import Forms
from aaopf.stages.sensitivity import STATES, Slopes
from aaopf.study import Study

_READ = ("noise", "error", "cost", "interval_end", "p_output", "q_output", "p_mismatch")


@dataclass(frozen=True)
class Limited:
    """Affine forms with limits. A form is a row: centre, partial deviations, truncation error."""

    names: Sequence[str]
    forms: Floats
    lowest: Floats
    highest: Floats


@dataclass(frozen=True)
class Expansion:
    limited: Mapping[str, Limited]  # by the set of contraction.py that they belong to
    cost: Floats
    ends: tuple[Floats, Floats]  # (49)-(52) for each quantity of the layout


def affine_blocks(
    study: Study, layout: Layout, slopes: Slopes, magnification: float
) -> list[Block]:
    symbols = [symbol.key for symbol in study.symbols]
    rows = dict(zip(STATES, ("vm", "vm", "pg", "qg"), strict=True))
    return [
        Scalar("magnification", magnification),
        Table(symbols, {"cost_slope": slopes.of["cost"][0].tolist()}),
        *(
            Grid(
                f"{name}_slope", layout.elements[rows[name]], symbols, significant(slopes.of[name])
            )
            for name in STATES
        ),
    ]


def significant(slopes: Floats) -> Floats:
    """Slopes less the digits that no solver gives, which would double the size of a stage file."""
    return np.round(slopes, 12) + 0.0


def build_affine(
    model: Any, path: Any, blocks: Sequence[Block], origin: Origin
) -> tuple[Any, Forms]:
    """An instance of affine.py, and the forms that were collected while it was built."""
    collected: list[Forms] = []

    def measure(m: Any, form: Any) -> tuple[float, float, float]:
        if not collected:
            collected.append(Forms(list(m.noise.values()), m.error))
        return collected[0].measure(form)

    model.measure = measure
    instance = build_instance(model, path, blocks, origin)
    measure(instance, 0)
    return instance, collected[0]


def expand(
    study: Study, formulations: Formulations, layout: Layout, blocks: Sequence[Block]
) -> Expansion:
    formulations.require("affine", _READ)
    path = formulations.path("affine")
    with PauseGC():
        m, forms = build_affine(formulations.load("affine"), path, blocks, study.origin)
        with reported(path, study.origin):
            lower, upper = (
                forms.stack([m.interval_end[*key, sign] for key in layout.keys]) for sign in (-1, 1)
            )
            return Expansion(_limited(m, forms), forms.of(m.cost), (lower, upper))


def _limited(m: Any, forms: Forms) -> dict[str, Limited]:
    def family(expression: Any, limits: dict[Any, tuple[float, float]]) -> Limited:
        labels = ("_".join(map(str, key)) if isinstance(key, tuple) else key for key in limits)
        lowest, highest = np.array(list(limits.values()), float).reshape(-1, 2).T
        stacked = forms.stack([expression[key] for key in limits])
        return Limited([f"{expression.name}_{label}" for label in labels], stacked, lowest, highest)

    zero = dict.fromkeys(m.BUSES, (0.0, 0.0))
    ratings = {end: (-inf, m.rating[end[0]] ** 2) for end in m.ENDS if m.rating[end[0]] < inf}
    return {
        "P_MISMATCHES": family(m.p_mismatch, zero),
        "Q_MISMATCHES": family(m.q_mismatch, zero),
        "P_OUTPUTS": family(m.p_output, {g: (m.p_min[g], m.p_max[g]) for g in m.GENERATORS}),
        "Q_OUTPUTS": family(m.q_output, {g: (m.q_min[g], m.q_max[g]) for g in m.GENERATORS}),
        "FLOWS": family(m.flow_squared, ratings),
        "VOLTAGES": family(m.v_squared, {b: (m.v_min[b] ** 2, m.v_max[b] ** 2) for b in m.BUSES}),
    }
