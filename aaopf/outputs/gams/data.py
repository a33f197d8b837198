"""A GDX file of an instance's Sets, Params, Vars and Constraints, under their own names."""

from collections.abc import Callable, Iterable, Sequence
from math import inf
from pathlib import Path
from typing import Any

from pyomo.core import Constraint, Objective, Param, Set, Var, value

from aaopf.errors import ComponentError
from aaopf.inputs.gams_names import GamsNames
from aaopf.inputs.gdx import new_container
from aaopf.outputs.gams.expressions import Printer
from aaopf.outputs.gams.model import one_line

Marginals = Callable[[Any], float]  # of a member of a Var or a Constraint
_ATTRIBUTES = ["level", "marginal", "lower", "upper"]
_LONGEST_LABEL = 63


def write_gdx(instance: Any, marginal: Marginals, path: Path) -> None:
    # Of two names that differ only in case, a Set's gives way first.
    kinds, names = (Var, Objective, Constraint, Param, Set), GamsNames()
    components = (x for kind in kinds for x in instance.component_objects(kind, active=True))
    symbols = _Symbols({id(each): names.new(each.name) for each in components}, marginal)
    for kind, add in (
        (Set, symbols.add_set),
        (Param, symbols.add_param),
        (Var, symbols.add_variable),
        (Objective, symbols.add_objective),
        (Constraint, symbols.add_equation),
    ):
        for component in instance.component_objects(kind, active=True):
            add(component)
    symbols.container.write(str(path))


class _Symbols:
    def __init__(self, names: dict[int, str], marginal: Marginals) -> None:
        self.container, self._marginal = new_container(), marginal
        self._names, self._sets = names, dict[int, Any]()
        self._printer = Printer(lambda variable: f"x{id(variable)}")

    def add_set(self, members: Any) -> None:
        if not all(each.isfinite() for each in members.values()):
            return
        rows = [(*_parts(k), *_parts(x), "") for k, each in members.items() for x in each]
        domain = self._domain(members)
        places = len(rows[0]) - 1 - len(domain) if rows else _places(members)
        added = self._add("Set", members, [*domain, *["*"] * places], rows, ["element_text"])
        if added.dimension == 1:
            self._sets[id(members)] = added

    def add_param(self, param: Any) -> None:
        given = ((key, value(x, exception=False)) for key, x in _items(param))
        rows = [(*_parts(key), x) for key, x in given if x is not None and x != ""]
        domain = self._domain(param)
        if isinstance(param.default(), str) or any(isinstance(row[-1], str) for row in rows):
            label = () if domain else ("value",)
            rows = [(*label, *index, one_line(str(text))) for *index, text in rows]
            self._add("Set", param, domain or ["*"], rows, ["element_text"])
        elif all(isinstance(row[-1], int | float) or hasattr(row[-1], "__float__") for row in rows):
            rows = [(*index, float(number)) for *index, number in rows]
            self._add("Parameter", param, domain, rows, ["value"])

    def add_variable(self, variables: Any) -> None:
        rows = []
        for key, x in variables.items():
            bounds = (x.value, x.value) if x.fixed else x.bounds
            rows.append((*_parts(key), *self._record(x, x.value or 0, *bounds)))
        members, kind = list(variables.values()), "free"
        if members and all(x.is_integer() for x in members):
            kind = "binary" if all(x.is_binary() for x in members) else "integer"
        self._add("Variable", variables, self._domain(variables), rows, _ATTRIBUTES, kind)

    def add_objective(self, objective: Any) -> None:
        rows = [(*_parts(k), float(value(x)), 0.0, -inf, inf) for k, x in objective.items()]
        self._add("Variable", objective, self._domain(objective), rows, _ATTRIBUTES, "free")

    def add_equation(self, constraints: Any) -> None:
        """As in GAMS, the constants stand in the bounds and not in the level."""
        active, rows = {k: x for k, x in constraints.items() if x.active}, []
        for key, x in active.items():
            try:
                constant = self._printer(x.body).constant
            except ValueError as error:
                raise ComponentError(x, str(error)) from None
            ends = (None if end is None else end - constant for end in (x.lb, x.ub))
            level = (value(x.body, exception=False) or 0) - constant
            rows.append((*_parts(key), *self._record(x, level, *ends)))
        kind = "geq" if all(x.ub is None for x in active.values()) else "leq"
        kind = "eq" if all(x.equality for x in active.values()) else kind
        self._add("Equation", constraints, self._domain(constraints), rows, _ATTRIBUTES, kind)

    def _record(self, member: Any, level: float, lower: Any, upper: Any) -> Iterable[float]:
        ends = -inf if lower is None else lower, inf if upper is None else upper
        return map(float, (level, self._marginal(member), *ends))

    def _domain(self, component: Any) -> list[Any]:
        """The Set of each place of its index, or * where that is no Set of one place."""
        if not component.is_indexed():
            return []
        domain = []
        for factor in component.index_set().subsets():
            domain += (
                [self._sets[id(factor)]] if id(factor) in self._sets else ["*"] * _places(factor)
            )
        count = len(_parts(next(iter(component.keys()), (None,) * len(domain))))
        return domain if count == len(domain) else ["*"] * count

    def _add(
        self,
        kind: str,
        component: Any,
        domain: list[Any],
        rows: Sequence[tuple[Any, ...]],
        columns: list[str],
        *subtype: str,
    ) -> Any:
        from pandas import DataFrame

        places = len(domain)
        labelled = [(*_labels(component, row[:places]), *row[places:]) for row in rows]
        if len({tuple(x.lower() for x in row[:places]) for row in labelled}) < len(rows):
            raise ComponentError(component, "has two indices that GAMS would take for one")
        records = DataFrame(labelled, columns=[*(f"place_{k}" for k in range(places)), *columns])
        name, doc = self._names[id(component)], one_line(component.doc or "")
        add = getattr(self.container, f"add{kind}")
        symbol = add(name, *subtype, domain=domain, description=doc)
        if rows:
            symbol.setRecords(records)
        return symbol


def _items(param: Any) -> Iterable[tuple[Any, Any]]:
    """With its defaults, but not the entries that have no value."""
    if not param.is_indexed():  # an uncertain one has given way to an expression in the noise
        return [(None, getattr(param.parent_block(), param.local_name))] if len(param) else []
    return param.items() if param.index_set().isfinite() else param.sparse_items()


def _parts(index: Any) -> tuple[Any, ...]:
    return index if isinstance(index, tuple) else () if index is None else (index,)


def _places(members: Any) -> int:
    dimen = None if members.is_indexed() else members.dimen
    return dimen if isinstance(dimen, int) else 1


def _labels(component: Any, index: Sequence[Any]) -> list[str]:
    labels = [str(part) for part in index]
    for label in labels:
        is_legal = label == one_line(label) and not {"'", '"'} <= set(label)
        if not (is_legal and 0 < len(label.encode()) <= _LONGEST_LABEL):
            raise ComponentError(component, f"has the index {label!r}, which is no label in GAMS")
    return labels
