"""Stage 4: solve the contraction LP (55)-(64), and read the paper's intervals at its noise."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import inf, isclose
from typing import Any

import numpy as np
from pyomo.environ import Constraint, Objective, Param, value
from pyomo.repn import generate_standard_repn

from aaopf.compat.copies import bundled_name, bundled_part
from aaopf.dispatch.layout import Layout
from aaopf.errors import NoSolutionError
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
_BUNDLED_CONSTRAINTS = (
    "cost_pieces", "p_balance", "q_balance", "flow_limits", "voltage_limits",
    "reference_angle", "angle_limits", "load_power_factor", "curtailment_limits", "response_limits",
    "spare_reference_angle", "capability_curves", "band_limits", "storage_energy_limits",
    "storage_cost_pieces", "storage_deviations",
)  # fmt: skip


@dataclass(frozen=True)
class Contraction:
    noise: Floats
    objective: float
    outcome: Outcome
    dearest: Floats | None = None  # the LP's other extreme, if the range is not symmetric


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
        "centre": forms[:, 0],
        "truncation": forms[:, -1],
        "lowest": np.concatenate([family.lowest for family in kept.values()]),
        "highest": np.concatenate([family.highest for family in kept.values()]),
    }
    return [
        *models.declared_in("contraction", study.extras),
        *models.declared_in("contraction", range_blocks(study)),
        Table(symbols, {"cost_slope": significant(expansion.cost[1:-1]).tolist()}),
        Scalar("cost_centre", expansion.cost.item(0)),
        Scalar("cost_truncation", expansion.cost.item(-1)),
        Table(names, {name: column.tolist() for name, column in columns.items()}, "FORMS"),
        *(Members(name, family.names) for name, family in kept.items() if family.names),
        Grid("slope", names, symbols, forms[:, 1:-1]),
    ]


def _rows_to_keep(family: Limited, whole: bool) -> Limited:
    centre, radius = family.forms[:, 0], abs(family.forms[:, 1:-1]).sum(axis=1)
    excess = np.maximum(family.lowest - centre, centre - family.highest)
    # A limit that the centre itself breaks is one that an edit to opf.py has replaced.
    kept = (excess < _ROUNDING * np.maximum(1, abs(centre))) & np.isfinite(excess)
    rows = np.flatnonzero(kept & (radius > 1e-8 if whole else excess + radius > _ROUNDING))
    names = [family.names[row] for row in rows.tolist()]
    return Limited(names, family.forms[rows], family.lowest[rows], family.highest[rows])


def contract(
    study: Study, models: Models, blocks: Sequence[Block], choice: SolverChoice
) -> Contraction:
    models.require("contraction", ("noise", "tie_break"))
    path = models.path("contraction")

    def solve(m: Any) -> tuple[Floats, float, Outcome]:
        with reported(path, study.origin):
            outcome, objective = solve_breaking_ties(m, choice)
        if objective is None:
            cause = f"{outcome.status}: {outcome.message}"
            raise NoSolutionError(f"{choice.name} did not solve the contraction LP ({cause})")
        return np.array([m.noise[j.key].value for j in study.symbols], float), objective, outcome

    m = models.build("contraction", blocks, study.origin)
    noise, objective, outcome = solve(m)
    if _is_symmetric(m):
        return Contraction(noise, objective, outcome)
    # The paper's other end, the mirror image, would be outside the range or well short of its edge.
    for turned in (*m.component_data_objects(Objective, active=True), m.tie_break):
        turned.expr = -turned.expr
    return Contraction(noise, objective, outcome, solve(m)[0])


def _is_symmetric(m: Any) -> bool:
    """Whether each symbol and each group can fall as far from the forecast as it can rise."""
    sides = [(-m.noise_min[j], m.noise_max[j]) for j in m.component("noise_min") or ()]
    sides += [(m.group_fall[g], m.group_rise[g]) for g in m.component("group_fall") or ()]
    return all(isclose(fall, rise, rel_tol=1e-6) for fall, rise in sides)


def solve_breaking_ties(m: Any, choice: SolverChoice) -> tuple[Outcome, float | None]:
    """Solve an LP, then minimise its `tie_break` among the optima. Gives the first objective."""
    outcome = solve_lp(m, choice)
    if outcome.status is not Status.OPTIMAL:
        return outcome, None
    objective = next(m.component_data_objects(Objective, active=True))
    optimum = value(objective)
    if m.component("tie_break") is None:
        return outcome, optimum
    terms = generate_standard_repn(objective.expr)
    scale = objective.sense * sum(map(abs, terms.linear_coefs))
    m.tie_leeway = Param(mutable=True, initialize=0.0)
    if scale:  # scaled and without its constant, so that each solver's tolerance means the same
        pairs = zip(terms.linear_coefs, terms.linear_vars, strict=True)
        relative = sum(size / scale * variable for size, variable in pairs)
        m.stay_optimal = Constraint(expr=relative <= value(relative) + m.tie_leeway)
    objective.deactivate()
    m.second_objective = Objective(expr=m.tie_break)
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
        forms = expansion.ends[1]
        points = 0 * solved.noise, solved.noise, solved.dearest
        values = np.array([forms @ np.r_[1, noise, 0] for noise in points])
        ends = np.array([values.min(axis=0), values.max(axis=0)]) + abs(forms[:, -1]) * [[-1], [1]]
    ends[:, layout["vm"]] = np.maximum(ends[:, layout["vm"]], 0) ** 0.5
    return layout.clip(ends, np.array([centre, centre]))


def unseen_edits(opf_instance: Any, models: Models) -> Iterator[str]:
    """Warnings about what an edited opf.py has that the contraction LP has not."""
    lp = models.declarations("contraction")
    added = [
        constraint.name
        for constraint in opf_instance.component_objects(Constraint, active=True)
        if bundled_name(constraint) not in _BUNDLED_CONSTRAINTS
        and lp.component(constraint.name) is None
    ]
    effect = "Every OPF obeys it, but the contracted intervals may cross it."
    if added:
        yield f"the contraction LP does not see the added constraint {', '.join(added)}. {effect}"
    if not models.are_bundled and (changed := list(_rewritten(opf_instance))):
        names = ", ".join(changed)
        yield f"the contraction LP does not see how opf.py has rewritten {names}. {effect}"


def _rewritten(m: Any) -> Iterator[str]:
    """The constraints that the LP takes from the data, where the OPF states them otherwise."""
    dark = {bus for bus, on in (bundled_part(m, "bus_on") or {}).items() if not value(on)}
    live = [bus for bus in m.BUSES if bus not in dark]
    rated = [end for end in m.ENDS if value(m.rating[end[0]]) < inf]
    seen: dict[str, dict[Any, tuple[float, Any, float]]] = {
        "p_balance": {bus: (0, m.p_mismatch[bus], 0) for bus in live},
        "q_balance": {bus: (0, m.q_mismatch[bus], 0) for bus in live},
        "flow_limits": {e: (-inf, m.flow_squared[e], value(m.rating[e[0]]) ** 2) for e in rated},
        "voltage_limits": {
            b: (value(m.v_min[b]) ** 2, m.v_squared[b], value(m.v_max[b]) ** 2) for b in live
        },
    }

    def is_as_seen(row: Any, lower: float, body: Any, upper: float) -> bool:
        ends = -inf if row.lb is None else row.lb, inf if row.ub is None else row.ub
        return row.active and row.body is body and all(map(isclose, ends, (lower, upper)))

    for name, expected in seen.items():
        rows = {key: row for key, row in (m.component(name) or {}).items() if key not in dark}
        if rows.keys() != expected.keys() or not all(
            is_as_seen(rows[k], *expected[k]) for k in rows
        ):
            yield name
