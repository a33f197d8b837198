"""Stage 3: build affine.py from the centre and its slopes, and collect its forms."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from pyomo.common.gc_manager import PauseGC
from pyomo.environ import Var
from scipy import sparse

from aaopf.dispatch.bounds import Moving
from aaopf.dispatch.layout import Element, Layout
from aaopf.dispatch.opf import Opf, Point
from aaopf.interface import table
from aaopf.interface.models import Models, reported
from aaopf.intervals.arithmetic import build_affine
from aaopf.intervals.sensitivity import Slopes
from aaopf.solvers.forms import Forms
from aaopf.study.blocks import Block, Floats, Grid, Scalar, Table, name_of

Key = tuple[str, Element]
# A balance's form may drift by this share of the largest move of a unit, as a perturbed OPF does.
_DRIFT, _ROUNDING = 0.05, 1e-4


@dataclass(frozen=True)
class Limited:
    """Affine forms with limits. A form is a row: centre, partial deviations, truncation error."""

    quantity: str  # the entry of the interface that the OPF limits
    keys: Sequence[Any]
    names: Sequence[str]
    forms: Floats
    lowest: Floats
    highest: Floats

    def only(self, rows: Sequence[int]) -> "Limited":
        keys, names = ([each[row] for row in rows] for each in (self.keys, self.names))
        arrays = (each[list(rows)] for each in (self.forms, self.lowest, self.highest))
        return Limited(self.quantity, keys, names, *arrays)


@dataclass(frozen=True)
class Expansion:
    limited: Mapping[str, Limited]  # by the set of contraction.py that they belong to
    cost: Floats
    keys: Sequence[Key]
    forms: Floats  # of each key
    ends: tuple[Floats, Floats]  # (49)-(52) for each key
    warnings: Sequence[str] = field(default_factory=list)


def affine_blocks(
    opf: Opf, models: Models, centre: Point, slopes: Slopes, magnification: float
) -> list[Block]:
    symbols, m = [symbol.key for symbol in opf.study.symbols], opf.compiled.model
    blocks: list[Block] = [
        Scalar(table.MAGNIFICATION, magnification),
        Table(symbols, {table.COST_SLOPE: slopes.of["cost"][0].tolist()}),
        *(
            Grid(table.slope_of(k), list(m.component(k)), symbols, significant(slopes.of[k]))
            for k in m.expanded()
        ),
        *_objective_blocks(opf, centre, slopes),
    ]
    if states := _other_variables(opf, models):
        names, columns = list(states), np.array(list(states.values()))
        moves = significant(slopes.variables[opf.places(columns)])
        values: dict[str, Any] = {table.STATE_CENTRE: centre.solution.z[columns].tolist()}
        blocks += [
            Table(names, values, table.STATES),
            Grid(table.STATE_SLOPE, names, symbols, moves),
        ]
    declared = models.declarations("affine").component
    return [block for block in blocks if declared(name_of(block)) is not None]


def _other_variables(opf: Opf, models: Models) -> dict[str, int]:
    """The program's column of each variable that affine.py has too, by its name."""
    variables: list[Any] = []
    for declared in models.declarations("affine").component_objects(Var):
        own = opf.compiled.model.component(declared.name)
        variables += own.values() if own is not None and own.ctype is Var else ()
    columns = opf.compiled.columns_of(variables).tolist()
    return {variable.name: column for variable, column in zip(variables, columns, strict=True)}


def unseen_variables(opf: Opf, models: Models) -> Iterator[str]:
    states = _other_variables(opf, models)
    if states and table.STATES.of(models.declarations("affine")) is None:
        yield (
            f"{models.path('affine')} holds {next(iter(states))} at its initial value, so "
            "the contracted intervals may be wrong. That of `aaopf models NEW` gives it slopes."
        )


def _objective_blocks(opf: Opf, centre: Point, slopes: Slopes) -> list[Block]:
    """The gradient and the curvature of the OPF's objective, which set the truncation of (64)."""
    program, z, generators = opf.program, centre.solution.z, list(table.PG.of(opf.compiled.model))
    weights = np.zeros(program.functions.shape[0])
    weights[opf.output_row("cost")] = 1
    jacobian, hessian = program.functions.jacobian(z), program.functions.hessian(z, weights)
    gradient, squares = weights @ jacobian, np.zeros(len(z))
    outputs = np.concatenate([opf.columns(table.PG), opf.columns(table.QG)])
    squares[outputs] = hessian.diagonal()[outputs]
    axes = "PQ" if len(outputs) > len(generators) else "P"
    keys = [(gen, axis, order) for order in (1, 2) for axis in axes for gen in generators]
    sizes = np.concatenate([gradient[outputs], squares[outputs] / 2])

    moves = np.zeros((len(z), len(program.parameters)))
    moves[program.parameters], moves[program.variables] = np.eye(moves.shape[1]), slopes.variables
    rest = sparse.csr_array(hessian - sparse.diags_array(squares))
    rest.eliminate_zeros()
    remainder = 0.0
    if rest.nnz:
        moves[program.lifted] = jacobian.tocsr()[program.definitions] @ moves
        remainder = abs(moves.T @ (rest @ moves)).sum().item() / 2
    taylor = Table(keys, {table.COST_TAYLOR: sizes.tolist()})
    return [taylor, Scalar(table.COST_REMAINDER, remainder)]


def significant(slopes: Floats) -> Floats:
    """Slopes less the digits that no solver gives, which would double the size of a stage file."""
    return np.round(slopes, 12) + 0.0


def expand(opf: Opf, models: Models, blocks: Sequence[Block]) -> Expansion:
    model, path, origin = models.load("affine"), models.path("affine"), opf.study.origin
    with PauseGC():
        m, forms = build_affine(model, path, blocks, origin, models.is_bundled("affine"))
        with reported(path, origin):
            elements = {name: set(each) for name, each in opf.layout.elements.items()}
            keys = [k for k in table.RESULTS.of(m) if k[1] in elements.get(k[0], [k[1]])]
            own, ends = table.FORM.of(m), table.INTERVAL_END.of(m)
            lower, upper = (forms.stack([ends[*key, sign] for key in keys]) for sign in (-1, 1))
            stacked, cost = forms.stack([own[key] for key in keys]), forms.of(table.COST.of(m))
            limited, warnings = _without_drift(_limited(m, forms, opf), opf)
            return Expansion(limited, cost, keys, stacked, (lower, upper), warnings)


def completed(expansion: Expansion, layout: Layout, centre: Floats, slopes: Floats) -> Expansion:
    """With the layout's keys first. One that is not expanded, such as a price, gets its tangent."""
    place = {key: k for k, key in enumerate(dict.fromkeys([*layout.keys, *expansion.keys]))}
    rows = [place[key] for key in expansion.keys]

    def filled(own: Floats, sign: int) -> Floats:
        found = np.zeros((len(place), own.shape[1]))
        found[: len(centre), :-1] = np.column_stack([centre, sign * slopes])
        found[rows] = own
        return found

    forms = filled(expansion.forms, 1)
    lower, upper = filled(expansion.ends[0], -1), filled(expansion.ends[1], 1)
    total = layout["total_pg"].start  # an older affine.py counts the fixed injections in it
    offset = centre[total] - forms[total, 0]
    for each in (forms, lower, upper):
        each[total, 0] += offset
    return replace(expansion, keys=list(place), forms=forms, ends=(lower, upper))


def _limited(m: Any, forms: Forms, opf: Opf) -> dict[str, Limited]:
    """The limits are those that the OPF states, whatever its data says."""
    layout, bounds, factor = opf.layout, opf.bounds, table.MAGNIFICATION.of(m).value
    is_squared = bounds.at(np.zeros(len(opf.study.symbols))).of(table.FLOW_SQUARED)

    def family(quantity: table.Entry, own: table.Entry, limits: Mapping[Any, Any]) -> Limited:
        expression = own.members(m)
        rows = [Moving(quantity, key, ends, []) for key, ends in limits.items()]
        rows += [each for each in bounds.moving if each.name == quantity]
        rows = [row for row in rows if row.key in expression]
        stacked, names = forms.stack([expression[row.key] for row in rows]), list[str]()
        for k, (_, key, _, terms) in enumerate(rows):
            label = "_".join(map(str, key)) if isinstance(key, tuple) else key
            names.append(f"{own}_{label}" + f"_moving_{k}" * bool(terms))
            for i, j, size in terms:  # (13) where a term has two symbols
                stacked[k, -1 if j else i] += size * factor ** (2 if j else 1)
        lowest, highest = np.array([row.limits for row in rows], float).reshape(-1, 2).T
        return Limited(quantity, [row.key for row in rows], names, stacked, lowest, highest)

    def of_rows(entry: table.Entry) -> Limited:
        return family(entry, entry, bounds.of(entry))

    def of_units(name: str) -> dict[Any, Any]:
        return dict(zip(layout.elements[name], layout.limits[:, layout[name]].T, strict=True))

    return {
        table.P_MISMATCHES: of_rows(table.P_MISMATCH),
        table.Q_MISMATCHES: of_rows(table.Q_MISMATCH),
        table.P_OUTPUTS: family(table.PG, table.P_OUTPUT, of_units("pg")),
        table.Q_OUTPUTS: family(table.QG, table.Q_OUTPUT, of_units("qg")),
        table.FLOWS: of_rows(table.FLOW_SQUARED if is_squared else table.P_FLOW),
        table.VOLTAGES: of_rows(table.V_SQUARED),
    }


def _without_drift(limited: dict[str, Limited], opf: Opf) -> tuple[dict[str, Limited], list[str]]:
    """The OPF's slopes keep its own balances. One that they break is not the OPF's."""
    outputs = np.vstack([limited[name].forms for name in (table.P_OUTPUTS, table.Q_OUTPUTS)])
    allowed, buses = _DRIFT * abs(outputs[:, 1:-1]).max(axis=0, initial=0) + _ROUNDING, []
    for name in (table.P_MISMATCHES, table.Q_MISMATCHES):
        family = limited[name]
        drifts = (abs(family.forms[:, 1:-1]) > allowed + abs(family.forms[:, -1:])).any(axis=1)
        is_other = drifts | (abs(family.forms[:, 0]) > _ROUNDING)
        limited[name] = family.only(np.flatnonzero(~is_other).tolist())
        buses += [family.keys[row] for row in np.flatnonzero(is_other).tolist()]
    if not buses:
        return limited, []
    return limited, [
        f"affine.py and the OPF differ in the balance of {opf.study.buses.label(buses[0])}"
        f"{' and others' * (len(set(buses)) > 1)}, so the contraction LP leaves that out. "
        "An edit in network.py or case.py reaches both."
    ]
