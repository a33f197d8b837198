"""The tables of one solved OPF: buses, generators, branches, and whatever else the study has."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from aaopf.dispatch.opf import Opf, Point
from aaopf.interface import table
from aaopf.outputs.columns import Columns
from aaopf.outputs.marginals import marginal_table
from aaopf.outputs.run_tables import rounded
from aaopf.solvers.evaluation import Evaluator
from aaopf.solvers.marginals import marginals_of
from aaopf.study.blocks import Floats


def operating_tables(opf: Opf, point: Point) -> dict[str, Columns]:
    opf.loaded(point.solution)
    tables = {
        "buses": _buses(opf, point),
        "generators": _generators(opf, point),
        "branches": _branches(opf, point),
        "marginals": _marginals(opf, point),
    }
    if opf.study.dc_lines:
        tables["dc_lines"] = _dc_lines(opf)
    if "curtailed" in opf.layout:
        tables["curtailment"] = _curtailment(opf)
    if tracked := _tracked(opf, point):
        tables["tracked"] = tracked
    return tables


def losses_mw(opf: Opf, point: Point) -> float | None:
    """In the branches, the shunts and the DC lines."""
    losses = table.REAL_LOSSES.of(opf.loaded(point.solution))
    return None if losses is None or "flow" in opf.compiled.left_out else _powers(opf, [losses])[0]


def _marginals(opf: Opf, point: Point) -> Columns:
    """On the case's base, if the study is solved on another."""
    found = marginal_table(opf.instance, marginals_of(opf.program, point.solution))
    if not (by_name := opf.study.details.unit_ratios):
        return found
    ratios = np.array([by_name.get(name, 1) for name in found["constraint"]])
    powers = {"level": 1, "lower": 1, "upper": 1, "marginal": -1}
    return {
        **found,
        **{k: (np.array(found[k], float) * ratios**x).tolist() for k, x in powers.items()},
    }


def _names(names: Iterable[str]) -> list[str | None]:
    return [name or None for name in names]


def _powers(opf: Opf, expressions: Iterable[Any]) -> list[float]:
    return rounded(opf.study.base_mva * np.array(Evaluator().all(expressions))).tolist()


def _by_key(opf: Opf, point: Point, quantity: str, keys: Sequence[Any]) -> Floats:
    """A quantity's value, lower limit and upper limit, in three rows. NaN where there is none."""
    layout = opf.layout
    limits = layout.limits[:, layout[quantity]]
    if limits.size and opf.bounds.moving:
        there = opf.bounds.at(point.noise).of_quantity(quantity, [*layout.elements[quantity]])
        limits = np.transpose(there)
    known = np.vstack([point.values[layout[quantity]], limits])
    place = {key: k for k, key in enumerate(layout.elements[quantity])}
    found = np.column_stack([known * layout.quantities[quantity].scale, np.full(3, np.nan)])
    return rounded(found[:, [place.get(key, -1) for key in keys]])


def _buses(opf: Opf, point: Point) -> Columns:
    m, buses, dark = opf.instance, opf.study.buses, opf.state.lost.buses

    def prices(reactive: bool) -> list[float]:
        return (np.round(opf.prices(point.solution, reactive), 6) + 0.0).tolist()

    def angle(bus: int) -> float:
        angles = table.V_ANGLE.members(m)
        if bus not in angles or "flow" in opf.compiled.left_out:
            return np.nan
        return 0.0 if bus in dark else np.degrees(Evaluator()(angles[bus]))

    shed = {}
    if "shed" in opf.layout:
        amounts = dict(table.P_SHED.of(m).items())
        shed["shed_mw"] = _powers(opf, (amounts.get(bus, 0) for bus in buses.keys))
    magnitudes, lowest, highest = _by_key(opf, point, "vm", buses.keys)
    is_unread = np.isinf(lowest)
    lowest[is_unread] = highest[is_unread] = np.nan
    if "vm" in opf.layout:
        magnitudes[np.isin(buses.keys, dark)] = 0
    return {
        "bus": buses.keys,
        "vm_pu": magnitudes.tolist(),
        "va_deg": rounded([angle(bus) for bus in buses.keys]).tolist(),
        "price_per_mwh": prices(reactive=False),
        "price_per_mvarh": prices(reactive=True),
        "v_min_pu": lowest.tolist(),
        "v_max_pu": highest.tolist(),
        **shed,
        "name": _names(buses.bus_name),
    }


def _generators(opf: Opf, point: Point) -> Columns:
    running = set(opf.layout.elements["pg"])
    units = opf.study.generators.where(gen in running for gen in opf.study.generators.keys)
    pg, qg = (_by_key(opf, point, name, units.keys).tolist() for name in ("pg", "qg"))
    return {
        "generator": units.keys,
        "bus": units.gen_bus,
        "pg_mw": pg[0],
        "qg_mvar": qg[0],
        "p_min_mw": pg[1],
        "p_max_mw": pg[2],
        "q_min_mvar": qg[1],
        "q_max_mvar": qg[2],
        "name": _names(units.gen_name),
    }


def _branches(opf: Opf, point: Point) -> Columns:
    branches, base, ends = opf.study.branches, opf.study.base_mva, ("from", "to")
    value = Evaluator()

    def at(entry: table.Entry) -> Floats:
        """A row for each end."""
        if (members := entry.of(opf.instance)) is None or "flow" in opf.compiled.left_out:
            return np.full((2, len(branches)), np.nan)
        return np.array([[value(members[k, end]) for k in branches.keys] for end in ends], float)

    p, q, squares = at(table.P_FLOW), at(table.Q_FLOW), at(table.FLOW_SQUARED)
    bounds = opf.bounds.at(point.noise)
    ratings = np.array([[bounds.rating(k, end) for k in branches.keys] for end in ends])
    ratings[np.isinf(ratings)] = np.nan
    loading = np.fmax(*(np.where(np.isnan(squares), abs(p), abs(squares) ** 0.5) / ratings))
    columns = {
        "p_from_mw": p[0] * base,
        "q_from_mvar": q[0] * base,
        "p_to_mw": p[1] * base,
        "q_to_mvar": q[1] * base,
        "loss_mw": (p[0] + p[1]) * base,
        "rating_mva": np.fmin(*ratings) * base,
        "loading_pct": 100 * loading,
    }
    return {
        "branch": branches.keys,
        "from_bus": branches.from_bus,
        "to_bus": branches.to_bus,
        **{name: rounded(column).tolist() for name, column in columns.items()},
        "name": _names(branches.branch_name),
    }


def _dc_lines(opf: Opf) -> Columns:
    lines, m = opf.study.dc_lines, opf.instance
    reactive = table.DC_REACTIVE.of(m)
    return {
        "dc_line": lines.keys,
        "from_bus": lines.dc_from_bus,
        "to_bus": lines.dc_to_bus,
        "p_from_mw": _powers(opf, table.DC_FLOW.of(m).values()),
        "loss_mw": _powers(opf, table.DC_LOSS.of(m).values()),
        "q_into_from_bus_mvar": _powers(opf, (reactive[k, "from"] for k in lines.keys)),
        "q_into_to_bus_mvar": _powers(opf, (reactive[k, "to"] for k in lines.keys)),
        "name": _names(lines.dc_name),
    }


def _curtailment(opf: Opf) -> Columns:
    m = opf.instance
    sources = opf.study.sources.where(k in table.CURTAILABLE.of(m) for k in opf.study.sources.keys)
    own = dict(table.SOURCE_UNIT_QG.of(m).items())
    units = (own.get(gen, 0) for gen in sources.source_generator)
    return {
        "source": sources.source_name,
        "bus": sources.source_bus,
        "used_mw": _powers(opf, (table.P_SOURCE.of(m)[source] for source in sources.keys)),
        "curtailed_mw": _powers(opf, table.CURTAILMENT.of(m).values()),
        "q_mvar": _powers(
            opf, (table.Q_SOURCE.of(m)[s] + q for s, q in zip(sources.keys, units, strict=True))
        ),
    }


def _tracked(opf: Opf, point: Point) -> Columns:
    quantities, values = opf.layout.quantities, rounded(point.values).tolist()
    rows = [
        (name, element, quantities[name].unit, number)
        for (name, element), number in zip(opf.layout.keys, values, strict=True)
        if quantities[name].tracked
    ]
    return dict(
        zip(("quantity", "element", "unit", "value"), zip(*rows, strict=True), strict=False)
    )
