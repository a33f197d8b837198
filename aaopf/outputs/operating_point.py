"""The tables of one solved OPF: buses, generators and branches."""

import numpy as np
from pyomo.environ import value

from aaopf.modeldata import Floats
from aaopf.outputs.columns import Columns
from aaopf.outputs.tables import rounded
from aaopf.powerflow.opf import Opf, Point
from aaopf.solvers import kkt


def operating_tables(opf: Opf, point: Point) -> dict[str, Columns]:
    opf.program.load(point.solution.z)
    return {
        "buses": _buses(opf, point),
        "generators": _generators(opf, point),
        "branches": _branches(opf),
    }


def _buses(opf: Opf, point: Point) -> Columns:
    solution, buses, base = point.solution, opf.study.buses, opf.study.base_mva
    multipliers = solution.row_multipliers
    if multipliers is None:
        multipliers = kkt.with_estimated_multipliers(opf.program, solution).row_multipliers
    assert multipliers is not None

    def prices(balance: str) -> list[float]:
        rows = opf.rows(balance)
        found = [multipliers[rows[bus]] if bus in rows else np.nan for bus in buses.keys]
        return np.round(-opf.program.sense * np.array(found) / base + 0.0, 6).tolist()

    voltages = solution.z[opf.columns("e")] + 1j * solution.z[opf.columns("f")]
    return {
        "bus": buses.keys,
        "vm_pu": rounded(abs(voltages)).tolist(),
        "va_deg": rounded(np.angle(voltages, deg=True)).tolist(),
        "price_per_mwh": prices("p_balance"),
        "price_per_mvarh": prices("q_balance"),
        "v_min_pu": buses.v_min,
        "v_max_pu": buses.v_max,
    }


def _generators(opf: Opf, point: Point) -> Columns:
    layout, m, base = opf.layout, opf.instance, opf.study.base_mva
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
        "generator": list(m.GENERATORS),
        "bus": [m.gen_bus[gen] for gen in m.GENERATORS],
        **{name: rounded(column * base).tolist() for name, column in columns.items()},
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
    }
