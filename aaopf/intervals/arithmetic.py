"""Build affine.py, and work its arithmetic out on arrays where that gives the same forms."""

from collections.abc import Sequence
from functools import cache
from pathlib import Path
from types import CodeType
from typing import Any

import numpy as np
from pyomo.core.expr import ProductExpression
from pyomo.environ import value

from aaopf.interface import table
from aaopf.interface.models import Models, build_instance
from aaopf.solvers.forms import Forms
from aaopf.study.blocks import Block, Grid, Origin, name_of

_OF_MEASURE = (table.MEASURE, "affine", "is_symbol")  # the last two are functions that it calls


def build_affine(
    model: Any, path: Path, blocks: Sequence[Block], origin: Origin, is_bundled: bool = False
) -> tuple[Any, Forms]:
    """An instance of affine.py, and the forms that were collected while it was built.

    While `measure` is the bundled one, it remembers the terms that the network's forms share. If
    the whole file is, no Pyomo term is made for each symbol.
    """
    measures = is_bundled or _are_bundled(model, _OF_MEASURE)
    hooks = (table.PRODUCT, table.DEVIATION)
    on_arrays = is_bundled and all(hasattr(model, name) for name in hooks)
    names = [table.STATE_SLOPE, *map(table.slope_of, getattr(model, "expanded", list)())]
    grids = {x.name: x for x in blocks if on_arrays and isinstance(x, Grid) and x.name in names}
    slopes = {
        name: dict(zip(x.rows, np.pad(x.values, ((0, 0), (1, 1))), strict=True))
        for name, x in grids.items()
    }
    collected: list[Forms] = []

    def forms(m: Any) -> Forms:
        if not collected:
            noise = list(table.NOISE.of(m).values())
            collected.append(Forms(noise, table.ERROR.of(m), lambda node: _step(m, node)))
        return collected[0]

    def product(m: Any, x: Any, y: Any) -> Any:
        own = forms(m)
        return own.stand_in(own.product(x, y))

    def deviation(m: Any, slope: Any, index: Any) -> Any:
        factor = table.MAGNIFICATION.of(m).value
        return forms(m).stand_in(factor * slopes[slope.local_name][index])

    if measures:
        setattr(model, table.MEASURE, lambda m, form: forms(m).measure(form))
    for name, function in zip(hooks, (product, deviation), strict=True) if on_arrays else ():
        setattr(model, name, function)
    instance = build_instance(model, path, [x for x in blocks if name_of(x) not in grids], origin)
    return instance, forms(instance)


def _step(m: Any, node: Any) -> Any:
    """By the model's own functions, or today's where an older copy has none."""

    def function(name: str) -> Any:
        return getattr(m, name, None) or getattr(_bundled(), name)

    if node.is_variable_type():
        return function(table.FORM_OF)(m, node) if hasattr(m, table.FORM_OF) else value(node)
    if isinstance(node, ProductExpression):
        return function(table.PRODUCT)(m, *node.args)
    return function(table.TANGENT)(m, node, list(node.args))


@cache
def _bundled() -> Any:
    return Models.read().load("affine")


def _are_bundled(model: Any, names: Sequence[str]) -> bool:
    def code(m: Any, name: str) -> list[Any]:
        in_file = getattr(m.position, "__globals__", {}) if hasattr(m, "position") else {}
        functions: list[Any] = [getattr(m, name, None), in_file.get(name)]
        return [_essence(x.__code__) if hasattr(x, "__code__") else None for x in functions]

    return all(code(model, name) == code(_bundled(), name) for name in names)


def _essence(code: CodeType) -> Any:
    """What a function does, wherever in its file it stands."""
    constants = [_essence(x) if isinstance(x, CodeType) else x for x in code.co_consts]
    return code.co_code, code.co_names, constants
