"""Jabr's second-order cone relaxation. Its cost is a lower bound, and its optimum no real state.

The variables are the squares of the voltages and, for each pair of joined buses, the real and
imaginary parts of V_i conj(V_j). The bounds and the cuts that follow from the angle limits are
those of Coffrin, Hijazi and Van Hentenryck, "Strengthening the SDP relaxation of AC power flows
with convex envelopes, bound tightening, and valid inequalities" (2017), as PowerModels has them.
"""

from collections.abc import Callable
from math import cos, inf, pi, radians, sin, tan
from pathlib import Path
from runpy import run_path
from typing import Any

from pyomo.environ import Constraint, Expression, Set, Var

Model = Any
Term = Any
Relation = Any
Product = Callable[[Model, Term, Term], Term]

RELAXATION = True
ac = run_path(str(Path(__file__).parents[1] / "ac.py"))


def pair_of(m: Model, branch: int) -> tuple[tuple[int, int], int]:
    """The branch's buses with the lower number first, and -1 if that turns it round."""
    i, j = m.from_bus[branch], m.to_bus[branch]
    return ((i, j), 1) if i <= j else ((j, i), -1)


def parallel(m: Model) -> dict[tuple[int, int], list[int]]:
    branches: dict[tuple[int, int], list[int]] = {}
    for branch in m.BRANCHES:
        branches.setdefault(pair_of(m, branch)[0], []).append(branch)
    return branches


def angle_range(m: Model, i: int, j: int) -> tuple[float, float] | None:
    """The angle limits of a pair that hold after any outage, if they lie within 90 degrees."""
    low, high = -inf, inf
    for branch in m.BRANCHES_OF[i, j]:
        if branch not in m.OUTAGE_BRANCHES:
            sign = pair_of(m, branch)[1]
            ends = sorted(sign * radians(x[branch]) for x in (m.angle_min_deg, m.angle_max_deg))
            low, high = max(low, ends[0]), min(high, ends[1])
    is_bounded = -pi / 2 < low <= high < pi / 2 and all(m.nominal(m.v_max[k]) < inf for k in (i, j))
    return (low, high) if is_bounded and not {i, j} & set(m.OUTAGE_BUSES) else None


def product_bounds(m: Model, i: int, j: int, part: Callable[[float], float]) -> tuple[float, float]:
    least, most = m.v_min[i] * m.v_min[j], m.v_max[i] * m.v_max[j]
    if (angles := angle_range(m, i, j)) is None:
        return -most, most
    nearest_zero = sorted([0, *angles])[1]
    reached = [size * part(angle) for size in (least, most) for angle in (*angles, nearest_zero)]
    return min(reached, key=m.nominal), max(reached, key=m.nominal)


def add_variables(model: Model) -> None:
    model.PAIRS = Set(dimen=2, initialize=lambda m: list(parallel(m)), doc="Buses that are joined")
    model.BRANCHES_OF = Set(model.PAIRS, initialize=parallel, doc="The branches that join them")
    model.w = Var(
        model.BUSES,
        bounds=lambda m, bus: m.unless_dark(m, bus),
        initialize=1,
        doc="Square of the voltage magnitude [p.u.]",
    )
    model.wr = Var(
        model.PAIRS,
        bounds=lambda m, i, j: product_bounds(m, i, j, cos),
        initialize=lambda m, i, j: sorted([1, *map(m.nominal, product_bounds(m, i, j, cos))])[1],
        doc="Real part of V_i conj(V_j) [p.u.]",
    )
    model.wi = Var(
        model.PAIRS,
        bounds=lambda m, i, j: product_bounds(m, i, j, sin),
        initialize=lambda m, i, j: sorted([0, *map(m.nominal, product_bounds(m, i, j, sin))])[1],
        doc="Its imaginary part [p.u.]",
    )
    # With variables for the flows, a rating is a small cone. Without, some networks take hours.
    model.p_end = Var(model.ENDS, initialize=0, doc="Real power into the end [p.u.]")
    model.q_end = Var(model.ENDS, initialize=0, doc="Reactive power into the end [p.u.]")


def add_flows(model: Model, product: Product) -> None:
    def alias(name: str, index: Set, doc: str) -> Expression:
        return Expression(index, rule=lambda m, *key: m.component(name)[key], doc=doc)

    model.v_squared = alias("w", model.BUSES, "Square of the voltage magnitude [p.u.]")
    model.p_flow = alias("p_end", model.ENDS, "Real power into the end [p.u.]")
    model.q_flow = alias("q_end", model.ENDS, "Reactive power into the end [p.u.]")

    @model.Expression(model.BRANCHES, doc="|V_from| |V_to| cos of the angle across [p.u.]")
    def angle_cosine(m: Model, branch: int) -> Term:
        return m.wr[pair_of(m, branch)[0]]

    @model.Expression(model.BRANCHES, doc="|V_from| |V_to| sin of the angle across [p.u.]")
    def angle_sine(m: Model, branch: int) -> Term:
        pair, sign = pair_of(m, branch)
        return sign * m.wi[pair]

    ac["add_flow_squared"](model, product)


def add_limits(model: Model) -> None:
    ac["add_ratings_and_voltage_limits"](model)

    @model.Constraint(model.ENDS, ["P", "Q"], doc="The flows follow from the voltages [p.u.]")
    def flow_definitions(m: Model, branch: int, end: str, axis: str) -> Relation:
        real, reactive = ac["power_into"](m, branch, end)
        return m.p_end[branch, end] == real if axis == "P" else m.q_end[branch, end] == reactive

    @model.Constraint(model.PAIRS, doc="The cone, which an AC state meets with equality [p.u.]")
    def cones(m: Model, i: int, j: int) -> Relation:
        on = m.status(m.bus_on, i) * m.status(m.bus_on, j)
        return on * (m.wr[i, j] ** 2 + m.wi[i, j] ** 2 - m.w[i] * m.w[j]) <= 0

    @model.Constraint(model.PAIRS, ["min", "max"], doc="Angle limits [p.u.]")
    def angle_limits(m: Model, i: int, j: int, side: str) -> Relation:
        if (angles := angle_range(m, i, j)) is None:
            return Constraint.Skip
        if side == "min":
            return m.wi[i, j] >= tan(angles[0]) * m.wr[i, j]
        return m.wi[i, j] <= tan(angles[1]) * m.wr[i, j]

    @model.Constraint(model.PAIRS, ["min", "max"], doc="The lifted nonlinear cuts [p.u.]")
    def lifted_cuts(m: Model, i: int, j: int, side: str) -> Relation:
        if (angles := angle_range(m, i, j)) is None:
            return Constraint.Skip
        middle, narrow = sum(angles) / 2, cos((angles[1] - angles[0]) / 2)
        near, far = (m.v_min, m.v_max) if side == "min" else (m.v_max, m.v_min)
        sum_i, sum_j = near[i] + far[i], near[j] + far[j]
        along = sum_i * sum_j * (cos(middle) * m.wr[i, j] + sin(middle) * m.wi[i, j])
        squares = near[j] * sum_j * m.w[i] + near[i] * sum_i * m.w[j]
        corner = near[i] * near[j] * (far[i] * far[j] - near[i] * near[j])
        return along >= narrow * (squares + corner)
