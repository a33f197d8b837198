"""Stage 3: build affine.py from the centre and its slopes, and collect its forms."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from math import inf
from typing import Any

import numpy as np
from pyomo.common.gc_manager import PauseGC
from pyomo.environ import Var, value
from scipy import sparse

from aaopf.dispatch.layout import Layout
from aaopf.dispatch.opf import Opf, Point
from aaopf.interface.models import Models, build_instance, reported
from aaopf.intervals.sensitivity import STATES, Slopes
from aaopf.solvers.forms import Forms
from aaopf.study import Study
from aaopf.study.blocks import Block, Floats, Grid, Origin, Scalar, Table, name_of

_READ = ("noise", "error", "cost", "interval_end", "p_output", "q_output", "p_mismatch")
_SLOPES = [f"{name}_slope" for name in (*STATES, "state")]
_EXPANDED = ("pg", "qg", "vm", "flow", "total_pg", "cost")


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
    opf: Opf, models: Models, centre: Point, slopes: Slopes, magnification: float
) -> list[Block]:
    symbols, m = [symbol.key for symbol in opf.study.symbols], opf.instance
    rows = dict(zip(STATES, (m.BUSES, m.BUSES, m.GENERATORS, m.GENERATORS), strict=True))
    blocks: list[Block] = [
        Scalar("magnification", magnification),
        Table(symbols, {"cost_slope": slopes.of["cost"][0].tolist()}),
        *(Grid(f"{k}_slope", list(rows[k]), symbols, significant(slopes.of[k])) for k in STATES),
        *_objective_blocks(opf, centre, slopes),
    ]
    if states := _other_variables(opf, models):
        names, columns = list(states), list(states.values())
        places = [opf.program.variables.tolist().index(column) for column in columns]
        blocks.append(Table(names, {"state_centre": centre.solution.z[columns].tolist()}, "STATES"))
        blocks.append(Grid("state_slope", names, symbols, significant(slopes.variables[places])))
    declared = models.declarations("affine").component
    return [block for block in blocks if declared(name_of(block)) is not None]


def _other_variables(opf: Opf, models: Models) -> dict[str, int]:
    """The program's column of each variable that affine.py has too, by its name."""
    columns: dict[str, int] = {}
    for declared in models.declarations("affine").component_objects(Var):
        own = opf.instance.component(declared.name)
        if own is not None and own.ctype is Var:
            names = (variable.name for variable in own.values())
            columns.update(zip(names, opf.columns(declared.name).tolist(), strict=True))
    return columns


def unseen_variables(opf: Opf, models: Models) -> Iterator[str]:
    states = _other_variables(opf, models)
    if states and models.declarations("affine").component("STATES") is None:
        yield (
            f"{models.path('affine')} holds {next(iter(states))} at its initial value, so "
            "the contracted intervals may be wrong. That of `aaopf models NEW` gives it slopes."
        )


def _objective_blocks(opf: Opf, centre: Point, slopes: Slopes) -> list[Block]:
    """The gradient and the curvature of the OPF's objective, which set the truncation of (64)."""
    program, z, generators = opf.program, centre.solution.z, list(opf.instance.GENERATORS)
    weights = np.zeros(program.functions.shape[0])
    weights[opf.output_row("cost")] = 1
    jacobian, hessian = program.functions.jacobian(z), program.functions.hessian(z, weights)
    gradient, squares = weights @ jacobian, np.zeros(len(z))
    outputs = np.concatenate([opf.columns("pg"), opf.columns("qg")])
    squares[outputs] = hessian.diagonal()[outputs]
    keys = [(gen, axis, order) for order in (1, 2) for axis in "PQ" for gen in generators]
    sizes = np.concatenate([gradient[outputs], squares[outputs] / 2])

    moves = np.zeros((len(z), len(program.parameters)))
    moves[program.parameters], moves[program.variables] = np.eye(moves.shape[1]), slopes.variables
    rest = sparse.csr_array(hessian - sparse.diags_array(squares))
    rest.eliminate_zeros()
    remainder = 0.0
    if rest.nnz:
        moves[program.lifted] = jacobian.tocsr()[program.definitions] @ moves
        remainder = abs(moves.T @ (rest @ moves)).sum().item() / 2
    return [Table(keys, {"cost_taylor": sizes.tolist()}), Scalar("cost_remainder", remainder)]


def significant(slopes: Floats) -> Floats:
    """Slopes less the digits that no solver gives, which would double the size of a stage file."""
    return np.round(slopes, 12) + 0.0


def build_affine(
    model: Any, path: Any, blocks: Sequence[Block], origin: Origin, on_arrays: bool = False
) -> tuple[Any, Forms]:
    """An instance of affine.py, and the forms that were collected while it was built.

    With `on_arrays`, its `product` and `deviation` are taken to be the bundled ones. They then give
    the same forms without a Pyomo term for each symbol, and the slopes need no Params.
    """
    collected: list[Forms] = []
    grids = {x.name: x for x in blocks if on_arrays and isinstance(x, Grid) and x.name in _SLOPES}
    slopes = {
        name: dict(zip(x.rows, np.pad(x.values, ((0, 0), (1, 1))), strict=True))
        for name, x in grids.items()
    }

    def forms(m: Any) -> Forms:
        if not collected:
            collected.append(Forms(list(m.noise.values()), m.error, partial(form_of, m)))
        return collected[0]

    def product(m: Any, x: Any, y: Any) -> Any:
        return forms(m).stand_in(forms(m).product(x, y))

    def deviation(m: Any, slope: Any, index: Any) -> Any:
        return forms(m).stand_in(m.magnification.value * slopes[slope.local_name][index])

    form_of = getattr(model, "form_of", lambda _, variable: value(variable))
    model.measure = lambda m, form: forms(m).measure(form)
    if on_arrays:
        model.product, model.deviation = product, deviation
    instance = build_instance(model, path, [x for x in blocks if name_of(x) not in grids], origin)
    return instance, forms(instance)


def expand(study: Study, models: Models, layout: Layout, blocks: Sequence[Block]) -> Expansion:
    models.require("affine", _READ)
    model, path = models.load("affine"), models.path("affine")
    with PauseGC():
        m, forms = build_affine(model, path, blocks, study.origin, models.is_bundled("affine"))
        with reported(path, study.origin):
            keys = [key for key in layout.keys if key[0] in _EXPANDED]
            lower, upper = (
                forms.stack([m.interval_end[*key, sign] for key in keys]) for sign in (-1, 1)
            )
            return Expansion(_limited(m, forms, layout), forms.of(m.cost), (lower, upper))


def completed(expansion: Expansion, layout: Layout, centre: Floats, slopes: Floats) -> Expansion:
    """Each quantity that the paper does not expand, such as a price, takes its tangent as form."""
    expanded = layout.spread({name: name in _EXPANDED for name in layout.quantities}).astype(bool)
    lower, upper = (np.column_stack([centre, sign * slopes, 0 * centre]) for sign in (-1, 1))
    lower[expanded], upper[expanded] = expansion.ends
    total = layout["total_pg"]  # an older affine.py counts the fixed injections in it
    offset = centre[total] - (lower[total, 0] + upper[total, 0]) / 2
    lower[total, 0], upper[total, 0] = lower[total, 0] + offset, upper[total, 0] + offset
    return replace(expansion, ends=(lower, upper))


def _limited(m: Any, forms: Forms, layout: Layout) -> dict[str, Limited]:
    def family(expression: Any, limits: dict[Any, tuple[float, float]]) -> Limited:
        labels = ("_".join(map(str, key)) if isinstance(key, tuple) else key for key in limits)
        lowest, highest = np.array(list(limits.values()), float).reshape(-1, 2).T
        stacked = forms.stack([expression[key] for key in limits])
        return Limited([f"{expression.name}_{label}" for label in labels], stacked, lowest, highest)

    def of_units(name: str) -> dict[Any, tuple[float, float]]:
        return dict(zip(layout.elements[name], layout.limits[:, layout[name]].T, strict=True))

    live = layout.elements["vm"]
    zero = dict.fromkeys(live, (0.0, 0.0))
    ratings = {end: (-inf, m.rating[end[0]] ** 2) for end in m.ENDS if m.rating[end[0]] < inf}
    return {
        "P_MISMATCHES": family(m.p_mismatch, zero),
        "Q_MISMATCHES": family(m.q_mismatch, zero),
        "P_OUTPUTS": family(m.p_output, of_units("pg")),
        "Q_OUTPUTS": family(m.q_output, of_units("qg")),
        "FLOWS": family(m.flow_squared, ratings),
        "VOLTAGES": family(m.v_squared, {b: (m.v_min[b] ** 2, m.v_max[b] ** 2) for b in live}),
    }
