"""Tell whether the models state the same problem on two per-unit bases.

An edit may hold a number in p.u., which means something else on another base. So the OPF is built
on both bases, and each bound and constraint is compared at points that stand for the same MW.
"""

import ast
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from math import isclose, isfinite, log, nan
from random import Random
from typing import Any

from pyomo.core import Constraint, Expression, Objective, Param, Var, value
from pyomo.repn import generate_standard_repn

from aaopf.errors import silenced
from aaopf.interface import table
from aaopf.interface.instances import opf_blocks
from aaopf.interface.models import Models
from aaopf.study import Study
from aaopf.study.blocks import Scalar
from aaopf.study.outages import Elements, Outage, outages_of, with_emergency_limits
from aaopf.study.state import Band, Bands, State

LIMIT_GAP = table.entry("opf", "Param limit_gap", "Keeps two limits apart, on any base [p.u.]")
# The files that the OPF is made of, and those that have nothing in p.u.
_CHECKED = """
    ac base case network opf recourse reserves storage base_points commitment cuts range
"""
_POWERS = (
    *(table.PG, table.QG, table.SOURCE_UNIT_QG, table.STORAGE_P, table.STORAGE_Q),
    *(table.DC_FLOW, table.DC_REACTIVE, table.B_SWITCHED, table.P_FLOW, table.Q_FLOW),
)
_GAP = 1e-5  # any will do, if it stands for the same power on both bases
_POINTS = 3  # of edited models, where a kink could hide a number from one point


class DependsOnBase(Exception):
    """Its text names the component."""


def unit_ratios(given: Study, fitted: Study, models: Models) -> dict[str, float]:
    """By component: its values on the base of `given`, over those on the base of `fitted`.

    NaN for one whose members have no such ratio in common.
    """
    models, ratios = models.in_formulation(given.formulation), dict[str, float]()
    ratio = fitted.base_mva / given.base_mva
    pairs = zip(*(_states(models.adapted(x), models) for x in (given, fitted)), strict=True)
    for states in pairs:
        built = []
        for state, gap in zip(states, (ratio * _GAP, _GAP), strict=True):
            more = models.declared_in("opf", [Scalar(LIMIT_GAP, gap)])
            built.append(models.build("opf", [*opf_blocks(state, models), *more], given.origin))
        with silenced("pyomo.core"):
            comparison = _Comparison(*built, ratio=ratio)
            for _ in range(1 if models.are_bundled else _POINTS):
                comparison.at_a_random_point(ratios)
    return ratios


def unchecked_edits(models: Models) -> list[str]:
    """The edited files of the other stages that work in p.u."""
    return [
        name
        for name, text in Models.read().files.items()
        if "/" not in name and (stage := name.removesuffix(".py")) not in _CHECKED.split()
        if not (models.is_bundled(stage) or models.is_superseded(stage))
        if not _is_same_code(models.files[name], text)
    ]


def _is_same_code(first: bytes, second: bytes) -> bool:
    with suppress(SyntaxError, ValueError):
        return ast.dump(ast.parse(first)) == ast.dump(ast.parse(second))
    return False


def _states(study: Study, models: Models) -> Iterator[State]:
    """States that between them have the constraints of every state."""
    units = study.generators
    if models.format < Models.format:
        yield State(study)
        return
    running = set(units.where(units.in_service).keys) - set(study.sources.source_generator)
    some, dispatch = Band(0.001, 0.002, 0.003), dict.fromkeys(running, 0.002 / study.base_mva)
    stored = dict.fromkeys(study.storage.keys, some)
    bands = Bands(dict.fromkeys(running, some), stored, stored)
    yield State(study, bands, None, dispatch)
    if study.outages and (study.outage or not models.are_bundled):
        outage = Outage("", "", Elements(), outages_of(study)[0].among)
        yield State(with_emergency_limits(study), replace(bands, units={}), outage, dispatch)


class _Comparison:
    """Two instances. A power in the first is `ratio` times that in the second."""

    def __init__(self, *instances: Any, ratio: float) -> None:
        self._instances, self._ratio, self._random = instances, ratio, Random(0)
        self._move_params()
        self._of_variables = self._variables_ratios()

    def _members(self, *kinds: type) -> Iterator[tuple[str, Any, Any]]:
        """Each component's name, and a member of it in both instances."""
        first, second = (
            {x.name: x for x in m.component_objects(kinds, active=True)} for m in self._instances
        )
        for name in first | second:
            ours, theirs = (
                {k: x for k, x in found.get(name, {}).items() if getattr(x, "active", True)}
                for found in (first, second)
            )
            if ours.keys() != theirs.keys():
                raise DependsOnBase(name)
            yield from ((name, member, theirs[key]) for key, member in ours.items())

    def _factor(self, first: float, second: float) -> float:
        """The whole power of the ratio that lies nearest to the first over the second."""
        return float(self._ratio ** round(log(abs(first / second), self._ratio)))

    def _variables_ratios(self) -> dict[str, float]:
        """From the known powers and the objective, along the rows that are linear in a Var."""
        rows = []
        for _, *members in self._members(Objective, Constraint):
            first, second = (_linear_terms(getattr(x, "body", x)) for x in members)
            row = {key[0]: self._factor(second[key], first[key]) for key in first.keys() & second}
            rows.append({"": 1.0, **row} if members[0].ctype is Objective else row)
        found: dict[str, float] = dict.fromkeys(_POWERS, self._ratio)
        found[""], count = 1.0, 0  # the objective's
        while count < len(found):
            count = len(found)
            for row in rows:
                if known := [found[name] / factor for name, factor in row.items() if name in found]:
                    found = {name: known[0] * factor for name, factor in row.items()} | found
        for name, *members in self._members(Var):
            for ends in zip(*(x.bounds for x in members), strict=True):
                if all(ends):
                    found.setdefault(name, self._factor(*ends))
        return found

    def at_a_random_point(self, ratios: dict[str, float]) -> None:
        """Compare the instances, and note the ratios."""
        self._move_params()
        self._move_variables()
        for name, *members in self._members(Var):
            ratios[name] = ratio = self._of_variables.get(name, 1.0)
            for first, second in zip(*((*x.bounds, x.value) for x in members), strict=True):
                if first != second if None in (first, second) else not _same(first, ratio * second):
                    raise DependsOnBase(name)
        for name, *members in self._members(Objective, Constraint, Expression):
            kind = members[0].ctype
            for first, second in zip(*map(_values, members), strict=True):
                if first == second == 0:
                    continue
                is_number = first and second and isfinite(first / second)
                ratio = self._factor(first, second) if is_number and kind is not Objective else 1
                is_same = _same(first, ratio * second)
                if not is_same and kind is not Expression:
                    raise DependsOnBase(name)
                ratios[name] = ratio if is_same and ratios.get(name, ratio) == ratio else nan

    def _move_variables(self) -> None:
        for name, first, second in self._members(Var):
            if not second.fixed:
                second.set_value(self._random.uniform(0.5, 1), skip_validation=True)
                ratio = self._of_variables.get(name, 1.0)
                first.set_value(ratio * second.value, skip_validation=True)

    def _move_params(self) -> None:
        """Set the noise, and take each switch off its end, so that no term is zero."""
        for param in self._instances[0].component_objects(Param):
            other = self._instances[1].find_component(param.name)
            for key in param if param.mutable else ():
                with suppress(ValueError, TypeError, KeyError):  # no number, or out of its domain
                    own = 1 if param.name == table.NOISE else value(param[key])
                    if param.name == table.NOISE or own == value(other[key]):
                        param[key] = other[key] = own * self._random.uniform(0.5, 1)


def _linear_terms(body: Any) -> dict[tuple[str, Any], float]:
    terms = generate_standard_repn(body, quadratic=False)
    pairs = zip(terms.linear_vars, terms.linear_coefs, strict=True)
    return {(x.parent_component().name, x.index()): size for x, size in pairs if size}


def _values(member: Any) -> list[float]:
    """Of an expression, or of a constraint's body less each of its bounds."""
    try:
        if member.ctype is not Constraint:
            return [float(value(member))] * 2
        body = float(value(member.body))
        ends = value(member.lower, False), value(member.upper, False)
        return [body - end if end is not None and isfinite(end) else 0.0 for end in ends]
    except (ValueError, ArithmeticError, TypeError):
        return [nan, nan]


def _same(first: float, second: float) -> bool:
    return isclose(first, second, rel_tol=1e-9)
