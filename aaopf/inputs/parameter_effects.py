"""Check that the OPF follows its uncertain parameters, wherever their Params are used.

A rule that takes a Param's value, or a Param that is worked out from it, keeps the forecast. So
the OPF at each end of the ranges is compared with one that is built from those ends as data.
"""

from collections.abc import Iterator
from dataclasses import replace
from math import nan
from typing import Any

import numpy as np
from pyomo.core.expr import identify_mutable_parameters
from pyomo.environ import Constraint, Expression, Objective, Var, is_constant, value

from aaopf.errors import InputError
from aaopf.inputs.dat.names import Names
from aaopf.interface import table
from aaopf.interface.instances import opf_blocks
from aaopf.interface.models import Models
from aaopf.study import Parameters, Study
from aaopf.study.blocks import for_pyomo
from aaopf.study.state import State

Place = tuple[str, Any]  # a component's name, and an index
_SHAPES = "{name} shapes the model, so it cannot be uncertain: {where}"
_KEPT = (
    "{where} would not follow {name}, so it cannot be uncertain. A rule must hold the Param "
    "itself, not its value() or a Param that is worked out from it."
)


def build_opf(study: Study, models: Models, values: Any = None) -> Any:
    """`values` replace some of the data, by Param and index. The ranges are not scaled."""
    blocks = opf_blocks(State(study), models)
    data = for_pyomo(blocks)
    data.pop(table.RANGE_SCALE, None)
    data |= {name: data.get(name, {}) | own for name, own in (values or {}).items()}
    return models.build("opf", blocks, study.origin, data)


def ineffective(study: Study, models: Models) -> tuple[int, str] | None:
    """The first parameter that the OPF does not follow, and why."""
    rows = replace(study.parameters, parameter_symbol=())
    if not (together := _fault(replace(study, parameters=rows), models)):
        return None
    for name in dict.fromkeys(rows.parameter_name):
        own = rows.where(each == name for each in rows.parameter_name)
        if alone := _fault(replace(study, parameters=own), models):
            return alone
    return together


def _fault(study: Study, models: Models) -> tuple[int, str] | None:
    """Each row has a symbol of its own. Only a row without effect is told from the others."""
    name_of, first = study.parameters.by_key("parameter_name"), study.parameters.keys[0]
    symbols = [each for each in study.symbols if each.spans[0].unit == "own"]
    try:
        m = build_opf(study, models)
        noise = table.NOISE.of(m)
        for side in (0, 1):
            for symbol in symbols:
                noise[symbol.key] = symbol.bounds[side]
            ends = {name: _moved(m, name) for name in name_of.values()}
            certain = build_opf(replace(study, parameters=Parameters.from_rows([])), models, ends)
            if where := _difference(m, certain, Names(models)):
                return first, _KEPT.format(name=name_of[first], where=where)
    except InputError as error:
        where = str(error).partition(": ")[0]
        return first, _SHAPES.format(name=name_of[first], where=f"{where} needs its value")
    terms = (x for _, own in _terms(m, Names(models)) for x in own if not is_constant(x))
    used = {id(param) for term in terms for param in identify_mutable_parameters(term)}
    for symbol in symbols:
        if (span := symbol.spans[0]).half_width and id(noise[symbol.key]) not in used:
            return span.source, (
                f"{name_of[span.source]} would have no effect there: "
                "no objective, constraint or bound of this study's OPF holds it"
            )
    return None


def _moved(m: Any, name: str) -> dict[Any, float]:
    param = getattr(m, name)  # a scalar has given way to an expression
    members = param.items() if m.component(name).is_indexed() else [(None, param)]
    return {k: value(x) for k, x in members if getattr(x, "is_expression_type", bool)()}


def _terms(m: Any, names: Names) -> Iterator[tuple[Place, list[Any]]]:
    """What is solved, and the user's own Expressions, which may be tracked."""
    for component in m.component_objects((Var, Constraint, Objective, Expression), active=True):
        name, kind = component.name, component.ctype
        if kind is Expression and names.owner(name) != "user":
            continue
        for index, each in component.items():
            if kind is Var:
                terms = [each] if each.fixed else [each.lower, each.upper]
            elif kind is Constraint:
                low, body, high = each.to_bounded_expression() if each.active else [None] * 3
                terms = [
                    a - b for a, b in ((body, low), (high, body)) if a is not None and b is not None
                ]
            else:
                terms = [each.expr] if kind is Expression or each.active else []
            yield (name, index), [term for term in terms if term is not None]


def _difference(m: Any, other: Any, names: Names) -> str | None:
    """A component whose values differ between two models, at a random point near the start."""
    random = np.random.default_rng(0)
    for variables in m.component_objects(Var):
        twins = other.find_component(variables.name)
        for index, x in variables.items():
            if not x.fixed and twins is not None and index in twins and not twins[index].fixed:
                number = (x.value or 0) + random.uniform(0.01, 0.1)
                for each in (x, twins[index]):
                    each.set_value(number, skip_validation=True)
    ours, theirs = (
        {
            place: sorted(x for x in map(_number, terms) if abs(x) < np.inf)
            for place, terms in _terms(each, names)
        }
        for each in (m, other)
    )
    for place in ours | theirs:
        a, b = ours.get(place, []), theirs.get(place, [])
        if len(a) != len(b) or (a != b and not np.allclose(a, b, rtol=1e-7, atol=1e-9)):
            return place[0]
    return None


def _number(term: Any) -> float:
    try:
        number = value(term, exception=False)
        return nan if number is None else float(number)
    except (ArithmeticError, TypeError, ValueError):
        return nan
