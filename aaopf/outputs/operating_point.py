"""The tables of one solved OPF: buses, generators, branches, and whatever else the study has."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from pyomo.environ import value

from aaopf.dispatch.opf import Opf, Point
from aaopf.outputs.columns import Columns
from aaopf.outputs.run_tables import rounded
from aaopf.study.blocks import Floats


def operating_tables(opf: Opf, point: Point) -> dict[str, Columns]:
    _ = opf.instance
    opf.program.load(point.solution.z)
    tables = {
        "buses": _buses(opf, point),
        "generators": _generators(opf, point),
        "branches": _branches(opf),
    }
    if opf.study.dc_lines:
        tables["dc_lines"] = _dc_lines(opf)
    if "curtailed" in opf.layout:
        tables["curtailment"] = _curtailment(opf)
    if tracked := _tracked(opf, point):
        tables["tracked"] = tracked
    return tables


def losses_mw(opf: Opf, point: Point) -> float:
    """In the branches, the shunts and the DC lines."""
    m = opf.instance
    opf.program.load(point.solution.z)
    in_dc_lines = _dc_lines(opf)["loss_mw"] if opf.study.dc_lines else ()
    return round(sum(_powers(opf, m.p_injection.values())) + sum(in_dc_lines), 8)


def _names(names: Iterable[str]) -> list[str | None]:
    return [name or None for name in names]


def _powers(opf: Opf, expressions: Iterable[Any]) -> list[float]:
    return rounded([value(each) * opf.study.base_mva for each in expressions]).tolist()


def _buses(opf: Opf, point: Point) -> Columns:
    solution, buses = point.solution, opf.study.buses

    def prices(balance: str) -> list[float]:
        return (np.round(opf.prices(solution, balance), 6) + 0.0).tolist()

    shed = {}
    if "shed" in opf.layout:
        amounts = opf.instance.p_shed
        shed["shed_mw"] = _powers(opf, (amounts[b] if b in amounts else 0 for b in buses.keys))  # noqa: SIM401
    voltages = solution.z[opf.columns("e")] + 1j * solution.z[opf.columns("f")]
    return {
        "bus": buses.keys,
        "vm_pu": rounded(abs(voltages)).tolist(),
        "va_deg": rounded(np.angle(voltages, deg=True)).tolist(),
        "price_per_mwh": prices("p_balance"),
        "price_per_mvarh": prices("q_balance"),
        "v_min_pu": buses.v_min,
        "v_max_pu": buses.v_max,
        **shed,
        "name": _names(buses.bus_name),
    }


def _generators(opf: Opf, point: Point) -> Columns:
    layout, base, running = opf.layout, opf.study.base_mva, set(opf.layout.elements["pg"])
    units = opf.study.generators.where(gen in running for gen in opf.study.generators.keys)
    pg, qg = layout["pg"], layout["qg"]
    columns = {
        "pg_mw": point.values[pg],
        "qg_mvar": point.values[qg],
        "p_min_mw": layout.limits[0, pg],
        "p_max_mw": layout.limits[1, pg],
        "q_min_mvar": layout.limits[0, qg],
        "q_max_mvar": layout.limits[1, qg],
    }
    return {
        "generator": units.keys,
        "bus": units.gen_bus,
        **{name: rounded(column * base).tolist() for name, column in columns.items()},
        "name": _names(units.gen_name),
    }


def _branches(opf: Opf) -> Columns:
    branches, base = opf.study.branches, opf.study.base_mva

    def at(name: str, end: str) -> Floats:
        expression = opf.instance.component(name)
        return np.array([value(expression[branch, end]) for branch in branches.keys], float)

    p, q = ({end: at(name, end) * base for end in ("from", "to")} for name in ("p_flow", "q_flow"))
    rating = np.where(np.isfinite(branches.rating), branches.rating, np.nan)
    loading = np.maximum(at("flow_squared", "from"), at("flow_squared", "to")) ** 0.5 / rating
    columns = {
        "p_from_mw": p["from"],
        "q_from_mvar": q["from"],
        "p_to_mw": p["to"],
        "q_to_mvar": q["to"],
        "loss_mw": p["from"] + p["to"],
        "rating_mva": rating * base,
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
    fixed = {k: m.dc_loss_fixed[k] * (k not in opf.state.lost.dc_lines) for k in lines.keys}
    losses = (fixed[k] + m.dc_loss_share[k] * m.dc_flow[k] for k in lines.keys)
    return {
        "dc_line": lines.keys,
        "from_bus": lines.dc_from_bus,
        "to_bus": lines.dc_to_bus,
        "p_from_mw": _powers(opf, m.dc_flow.values()),
        "loss_mw": _powers(opf, losses),
        "q_into_from_bus_mvar": _powers(opf, (m.dc_reactive[k, "from"] for k in lines.keys)),
        "q_into_to_bus_mvar": _powers(opf, (m.dc_reactive[k, "to"] for k in lines.keys)),
        "name": _names(lines.dc_name),
    }


def _curtailment(opf: Opf) -> Columns:
    m = opf.instance
    sources = opf.study.sources.where(key in m.CURTAILABLE for key in opf.study.sources.keys)
    units = (m.source_unit_qg[g] if g in m.SOURCE_UNITS else 0 for g in sources.source_generator)
    return {
        "source": sources.source_name,
        "bus": sources.source_bus,
        "used_mw": _powers(opf, (m.p_source[source] for source in sources.keys)),
        "curtailed_mw": _powers(opf, m.curtailment.values()),
        "q_mvar": _powers(
            opf, (m.q_source[s] + q for s, q in zip(sources.keys, units, strict=True))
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
