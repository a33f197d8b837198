"""Give models/range.py a study's data, and read the polytope that it states."""

from math import inf
from typing import Any

import numpy as np
from pyomo.core.expr import identify_variables
from pyomo.environ import Constraint, value
from pyomo.repn import generate_standard_repn

from aaopf.errors import ComponentError, InputError
from aaopf.interface import table
from aaopf.interface.models import Models, build_instance, reported
from aaopf.polytope.range import Range
from aaopf.study import Study
from aaopf.study.blocks import Block, Floats, Grid, Members, Scalar, Table


def range_blocks(study: Study) -> list[Block]:
    """The data of range.py, less what a symmetric box has by default."""
    keys = [symbol.key for symbol in study.symbols]
    blocks: list[Block] = [Members(table.SYMBOLS, keys)]
    bounds = [symbol.bounds for symbol in study.symbols]
    if set(bounds) - {(-1, 1)}:
        lowest, highest = zip(*bounds, strict=True)
        blocks.append(Table(keys, {table.NOISE_MIN: lowest, table.NOISE_MAX: highest}))
    if groups := study.groups:
        span_of = {span.source: span for span in study.spans if span.unit == "mw"}
        weights, forecasts = np.zeros((len(groups), len(keys))), np.zeros(len(groups))
        for row, signs in enumerate(groups.signs(study.sources).values()):
            for source, sign in signs.items():
                weights[row, span_of[source].symbol] += sign * span_of[source].half_width
                forecasts[row] += sign * span_of[source].forecast
        room: dict[str, Any] = {
            table.GROUP_FALL: np.maximum(forecasts - groups.group_min_mw, 0).round(9).tolist(),
            table.GROUP_RISE: np.maximum(groups.group_max_mw - forecasts, 0).round(9).tolist(),
        }
        blocks.append(Table(groups.keys, room, groups.SET))
        blocks.append(Grid(table.GROUP_WEIGHT, groups.keys, keys, weights.round(9)))
    if study.budget < inf:
        blocks.append(Scalar("budget", study.budget))
    return blocks


def build_range(study: Study, models: Models) -> Any:
    is_own = not models.is_superseded("range")  # or a user's `budget` means something else
    added = models.declared_in("range", study.extras) if is_own else []
    return models.build("range", [*added, *range_blocks(study)], study.origin)


def read_range(study: Study, models: Models) -> Range:
    m, path = build_range(study, models), models.path("range")
    budget = value(table.BUDGET.of(m))
    if budget < inf and not models.are_bundled:
        bundled = models.load_bundled("range")
        if _budget(m) != _budget(build_instance(bundled, path, range_blocks(study), study.origin)):
            raise InputError(f"{path}: the search knows the budget only in its bundled form")
    noise = [table.NOISE.of(m)[symbol.key] for symbol in study.symbols]
    column_of = {id(variable): k for k, variable in enumerate(noise)}
    constraints = m.component_data_objects(Constraint, active=True)
    with reported(path, study.origin):
        lower, upper = np.array([_bounds(x) for x in noise]).reshape(-1, 2).T
        bands = [_band(c, column_of) for c in constraints if not _is_of_budget(c)]
    stacked = np.array(bands).reshape(-1, len(noise) + 2)
    rows, (fall, rise) = stacked[:, 2:] * (lower < upper), stacked[:, :2].T
    # A band or a budget that the box cannot reach is left out, and a box then stays a box.
    least, most = np.sort([rows * lower, rows * upper], axis=0).sum(axis=2)
    cuts = (least < -fall - 1e-9) | (most > rise + 1e-9)
    budget = budget if budget < (lower < upper).sum() else inf
    return Range(lower, upper, rows[cuts], fall[cuts], rise[cuts], budget)


def _is_of_budget(constraint: Any) -> bool:
    used = table.BUDGET_USED.of(constraint.model())
    return any(x.parent_component() is used for x in identify_variables(constraint.body))


def _budget(m: Any) -> set[object]:
    """The budget's variables and inequalities, as numbers of one sign and scale."""
    found: set[object] = {(x.name, x.bounds) for x in table.BUDGET_USED.members(m).values()}
    for c in filter(_is_of_budget, m.component_data_objects(Constraint, active=True)):
        terms = generate_standard_repn(c.body)
        pairs = list(zip(terms.linear_vars, terms.linear_coefs, strict=True))
        for sign, end in ((-1, c.lb), (1, c.ub)):
            if end is not None:
                scale = sign / max(map(abs, terms.linear_coefs), default=1)
                sizes = frozenset((x.name, round(scale * size, 9)) for x, size in pairs)
                found.add((sizes, round(scale * (end - terms.constant), 9), terms.is_linear()))
    return found


def _bounds(noise: Any) -> tuple[float, float]:
    lower, upper = (noise.value,) * 2 if noise.fixed else noise.bounds
    if None in (lower, upper) or not lower <= 0 <= upper:
        raise ComponentError(noise, "needs two bounds, with the forecast, zero, between them")
    return lower, upper


def _band(constraint: Any, column_of: dict[int, int]) -> Floats:
    """How far the constraint's body may fall and rise from the forecast, then its coefficients."""
    terms = generate_standard_repn(constraint.body)
    if not terms.is_linear() or any(id(x) not in column_of for x in terms.linear_vars):
        raise ComponentError(constraint, "must be linear, and have no variable but noise")
    row = np.zeros(len(column_of))
    row[[column_of[id(x)] for x in terms.linear_vars]] = terms.linear_coefs
    fall = inf if constraint.lb is None else value(terms.constant) - constraint.lb
    rise = inf if constraint.ub is None else constraint.ub - value(terms.constant)
    if min(fall, rise) < 0:
        raise ComponentError(constraint, "excludes the forecast, where noise is zero")
    return np.concatenate([[fall, rise], row])
