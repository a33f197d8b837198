"""Stage 4: solve the contraction LP (55)-(64), and read the paper's intervals at its noise."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from math import isclose
from typing import Any

import numpy as np
from pyomo.environ import Constraint, Objective, Param, Var, value
from pyomo.repn import generate_standard_repn

from aaopf.dispatch import limits
from aaopf.dispatch.layout import Layout
from aaopf.dispatch.opf import Opf
from aaopf.errors import InputError, NoSolutionError
from aaopf.interface import table
from aaopf.interface.models import Models, reported
from aaopf.intervals.expansion import Expansion, Limited, significant
from aaopf.options import SolverChoice
from aaopf.polytope.statement import range_blocks
from aaopf.solvers.catalogue import solve_lp
from aaopf.solvers.status import Outcome, Status
from aaopf.study import Study
from aaopf.study.blocks import Block, Floats, Grid, Members, Scalar, Table

_WRITTEN_WHOLE = 10_000  # coefficients; a larger LP leaves out the rows that cannot bind
_ROUNDING = 1e-5  # p.u.
_LEEWAYS = (1e-9, 1e-7)  # of the objective in the tie-break; the first can be lost in rounding
# What the LP limits as the OPF does, or what its forms keep of themselves.
_SEEN = (
    *(table.P_MISMATCH, table.Q_MISMATCH, table.PG, table.QG),
    *(table.FLOW_SQUARED, table.P_FLOW, table.V_SQUARED, *limits.DEFINITIONS),
)


@dataclass(frozen=True)
class Contraction:
    noise: Floats
    objective: float
    outcome: Outcome
    dearest: Floats | None = None  # the LP's other extreme, if the range is not symmetric
    reached: float = 1.0  # the share of its range that a symbol keeps, on average
    stopped_by: Sequence[tuple[str, int]] = ()  # the rows that bind: a form or a name, and a side


def contraction_blocks(study: Study, models: Models, expansion: Expansion) -> list[Block]:
    symbols = [symbol.key for symbol in study.symbols]
    size = sum(len(family.names) for family in expansion.limited.values()) * len(symbols)
    kept = {
        name: _rows_to_keep(family, size <= _WRITTEN_WHOLE)
        for name, family in expansion.limited.items()
    }
    names = [name for family in kept.values() for name in family.names]
    # Coefficients that are only rounding noise upset LP solvers, and each in its own way.
    forms = np.round(np.vstack([family.forms for family in kept.values()]), 8) + 0.0
    columns = {
        table.CENTRE: forms[:, 0],
        table.TRUNCATION: forms[:, -1],
        table.LOWEST: np.concatenate([family.lowest for family in kept.values()]),
        table.HIGHEST: np.concatenate([family.highest for family in kept.values()]),
    }
    return [
        *models.declared_in("contraction", study.extras),
        *models.declared_in("contraction", range_blocks(study)),
        Table(symbols, {table.COST_SLOPE: significant(expansion.cost[1:-1]).tolist()}),
        Scalar(table.COST_CENTRE, expansion.cost.item(0)),
        Scalar(table.COST_TRUNCATION, expansion.cost.item(-1)),
        Table(names, {name: column.tolist() for name, column in columns.items()}, table.FORMS),
        *(Members(name, family.names) for name, family in kept.items() if family.names),
        Grid(table.SLOPE, names, symbols, forms[:, 1:-1]),
    ]


def _rows_to_keep(family: Limited, whole: bool) -> Limited:
    centre, radius = family.forms[:, 0], abs(family.forms[:, 1:-1]).sum(axis=1)
    excess = np.maximum(family.lowest - centre, centre - family.highest)
    # A limit that the centre itself breaks is one that an edit has replaced.
    kept = (excess < _ROUNDING * np.maximum(1, abs(centre))) & np.isfinite(excess)
    rows = np.flatnonzero(kept & (radius > 1e-8 if whole else excess + radius > _ROUNDING))
    return family.only(rows.tolist())


def contract(
    study: Study, models: Models, blocks: Sequence[Block], choice: SolverChoice
) -> Contraction:
    path = models.path("contraction")

    def solve(m: Any) -> tuple[Floats, float, Outcome]:
        with reported(path, study.origin):
            outcome, objective = solve_breaking_ties(m, choice)
        if objective is None:
            cause = f"{outcome.status}: {outcome.message}"
            raise NoSolutionError(f"{choice.name} did not solve the contraction LP ({cause})")
        return np.array([x.value for x in symbols], float), objective, outcome

    m = models.build("contraction", blocks, study.origin)
    symbols = [table.NOISE.of(m)[symbol.key] for symbol in study.symbols]
    noise, objective, outcome = solve(m)
    sides = np.array([x.ub if x.value > 0 else -x.lb for x in symbols], float)
    shares = abs(noise)[sides > 0] / sides[sides > 0]
    reached = float(shares.mean()) if len(shares) else 1.0
    binding = _binding(m) if reached < 1 - 1e-6 else []
    found = Contraction(noise, objective, outcome, None, reached, binding)
    if _is_symmetric(m):
        return found
    # The paper's other end, the mirror image, would be outside the range or well short of its edge.
    for turned in (*m.component_data_objects(Objective, active=True), table.TIE_BREAK.of(m)):
        turned.expr = -turned.expr
    return replace(found, dearest=solve(m)[0])


def _binding(m: Any) -> list[tuple[str, int]]:
    found = []
    for row in m.component_data_objects(Constraint, active=True):
        name = row.index() if row.index() in table.FORMS.of(m) else row.name
        level = value(row.body)
        ends = (-1, row.lb), (1, row.ub)
        found += [(name, side) for side, end in ends if end is not None and abs(level - end) < 1e-6]
    return found


def stopping_rows(opf: Opf, expansion: Expansion, solved: Contraction) -> list[str]:
    """The rows that kept the symbols from the ends of their ranges, in an operator's words."""
    names, of_form = limits.LimitNames(opf), {}
    for family in expansion.limited.values():
        for name, key in zip(family.names, family.keys, strict=True):
            of_form[name] = limits.Limited(family.quantity, key, None, None)
    return [names.limit(of_form[k], side) if k in of_form else k for k, side in solved.stopped_by]


def _is_symmetric(m: Any) -> bool:
    """Whether each symbol and each group can fall as far from the forecast as it can rise."""
    sides = [(-x.lb, x.ub) for x in table.NOISE.of(m).values()]
    falls, rises = table.GROUP_FALL.members(m), table.GROUP_RISE.members(m)
    sides += [(falls[group], rises[group]) for group in falls]
    return all(isclose(fall, rise, rel_tol=1e-6) for fall, rise in sides)


def solve_breaking_ties(m: Any, choice: SolverChoice) -> tuple[Outcome, float | None]:
    """Solve an LP, then minimise its `tie_break` among the optima. Gives the first objective."""
    outcome = solve_lp(m, choice)
    if outcome.status is not Status.OPTIMAL:
        return outcome, None
    objective = next(m.component_data_objects(Objective, active=True))
    optimum = value(objective)
    if (tie_break := table.TIE_BREAK.of(m)) is None:
        return outcome, optimum
    terms = generate_standard_repn(objective.expr)
    scale = objective.sense * sum(map(abs, terms.linear_coefs))
    m.tie_leeway = Param(mutable=True, initialize=0.0)
    if scale:  # scaled and without its constant, so that each solver's tolerance means the same
        pairs = zip(terms.linear_coefs, terms.linear_vars, strict=True)
        relative = sum(size / scale * variable for size, variable in pairs)
        m.stay_optimal = Constraint(expr=relative <= value(relative) + m.tie_leeway)
    objective.deactivate()
    m.second_objective = Objective(expr=tie_break)
    for leeway in _LEEWAYS:  # if all fail, the variables keep the first optimum
        m.tie_leeway.set_value(leeway)
        if solve_lp(m, choice).status is Status.OPTIMAL:
            break
    for added in ("tie_leeway", "stay_optimal", "second_objective"):
        m.del_component(added)
    objective.activate()
    return outcome, optimum


def paper_intervals(
    expansion: Expansion, solved: Contraction, layout: Layout, centre: Floats
) -> Floats:
    """(49)-(54) with the ends in order, and cut at the limits.

    A range that is not symmetric has no one radius. There an interval spans the forecast and the
    LP's two extremes, and the truncation error widens both its ends.
    """
    if solved.dearest is None:
        ends = np.sort([forms @ np.r_[1, solved.noise, 1] for forms in expansion.ends], axis=0)
    else:
        points = np.array([0 * solved.noise, solved.noise, solved.dearest]).T
        lower, upper = (
            forms[:, 0] + sign * ((forms[:, 1:-1] @ points).max(axis=1) + abs(forms[:, -1]))
            for sign, forms in zip((-1, 1), expansion.ends, strict=True)
        )
        ends = np.array([lower, upper])
    ends[:, layout["vm"]] = np.maximum(ends[:, layout["vm"]], 0) ** 0.5
    ends[:, : len(centre)] = layout.clip(ends[:, : len(centre)], np.array([centre, centre]))
    return ends


def unseen_edits(opf: Opf, models: Models) -> Iterator[str]:
    """A warning about the inequalities that an edited opf.py has and the contraction LP has not."""
    if models.are_bundled:
        return
    program, names, unseen = opf.program, limits.LimitNames(opf), dict[str, None]()
    usual = Models.read()
    with suppress(InputError):  # a formulation of the user's own
        usual = usual.in_formulation(models.formulation)
    for row in np.flatnonzero(program.row_lower < program.row_upper).tolist():
        if np.isinf([program.row_lower[row], program.row_upper[row]]).all():
            continue
        what = names.limited(row)
        name = what.component.parent_component().name
        is_known = any(
            x.component(name) is not None
            for x in (usual.declarations("opf"), models.declarations("contraction"))
        )
        if not (what.name in _SEEN or is_known):
            unseen[f"the bounds of {name}" if what.component.ctype is Var else name] = None
    if unseen:
        yield (
            f"the contraction LP does not see the added constraint {', '.join(unseen)}. "
            "Every OPF obeys it, but the contracted intervals may cross it."
        )
