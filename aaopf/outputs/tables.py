"""The result tables of a study, in MW, MVAr and p.u."""

from typing import Any

import numpy as np

from aaopf.modeldata import Floats
from aaopf.outputs.columns import Columns
from aaopf.spreadsheet import SCENARIO_FIELDS, scenario_columns
from aaopf.stages.pipeline import Findings

UNITS = {"pg": "MW", "qg": "MVAr", "vm": "p.u.", "flow": "MW", "total_pg": "MW", "cost": "$/h"}
_ZERO = 1e-5  # p.u.; a smaller centre is a solver's version of zero


def to_user_units(findings: Findings, values: Floats) -> Floats:
    base = findings.study.base_mva
    scales = {name: base if unit in ("MW", "MVAr") else 1 for name, unit in UNITS.items()}
    return rounded(values * findings.layout.spread(scales))


def rounded(values: Any) -> Floats:
    return np.round(values, 8) + 0.0


def intervals(findings: Findings) -> Columns:
    study, keys, centre = findings.study, findings.layout.keys, findings.centre.values
    empty = np.full((2, len(keys)), np.nan)

    def pair(prefix: str, ends: Floats) -> dict[str, list[float]]:
        lower, upper = to_user_units(findings, ends).tolist()
        return {f"{prefix}lower": lower, f"{prefix}upper": upper}

    def deviation(ends: Floats) -> list[float]:
        """(67), which a centre of zero does not have."""
        size = np.where(abs(centre) < _ZERO, np.nan, abs(centre))
        return np.round(100 * (ends[1] - ends[0]) / size, 6).tolist()

    evidence = findings.verification or (None if findings.paper else findings.monte_carlo)
    closest = evidence.closest.tolist() if evidence else [[None] * len(keys)] * 2
    bus_of = dict(zip(study.generators.keys, study.generators.gen_bus, strict=True))
    limits = findings.layout.limits
    table = {
        "quantity": [quantity for quantity, _ in keys],
        "element": [element for _, element in keys],
        "unit": [UNITS[quantity] for quantity, _ in keys],
        "centre": to_user_units(findings, centre).tolist(),
        **pair("", findings.intervals),
        **pair("contracted_", findings.paper.intervals if findings.paper else empty),
        "deviation_pct": deviation(findings.intervals),
        **pair("reached_", evidence.reached if evidence else empty),
        "lower_scenario": closest[0],
        "upper_scenario": closest[1],
        **pair("limit_", np.where(np.isfinite(limits), limits, np.nan)),
        "bus": [
            bus_of[k] if name in ("pg", "qg") else k if name == "vm" else None for name, k in keys
        ],
    }
    if findings.paper and findings.monte_carlo:
        table |= pair("montecarlo_", findings.monte_carlo.reached)
        table["montecarlo_deviation_pct"] = deviation(findings.monte_carlo.reached)
    return table


def comparison(findings: Findings) -> Columns:
    """The paper's Table I. As there, the error is a share of the interval's end."""
    assert findings.monte_carlo
    total = findings.layout["total_pg"].start
    ours, sampled = (
        to_user_units(findings, ends)[::-1, total]
        for ends in (findings.intervals, findings.monte_carlo.reached)
    )
    error = 100 * abs(ours - sampled) / np.where(ours == 0, np.nan, abs(ours))
    return {
        "total_pg": ["maximum", "minimum"],
        "interval_mw": ours.tolist(),
        "montecarlo_mw": sampled.tolist(),
        "error_pct": np.round(error, 4).tolist(),
    }


def scenarios(findings: Findings) -> Columns:
    study, records = findings.study, findings.scenarios
    noise = np.array([scenario.noise for scenario in records])
    fixed = (
        list(range(len(records))),
        [scenario.reason for scenario in records],
        [str(scenario.status) for scenario in records],
        [round(scenario.total_pg * study.base_mva, 8) for scenario in records],
        [scenario.cost for scenario in records],
    )
    values = [
        symbol.at(column).tolist() for symbol, column in zip(study.symbols, noise.T, strict=True)
    ]
    names = *SCENARIO_FIELDS, *scenario_columns(study.symbols)
    return dict(zip(names, (*fixed, *values), strict=True))


def drivers(findings: Findings) -> Columns:
    """How much of the reserve each source calls for, by its slope at the centre."""
    assert findings.paper
    reserve = abs(findings.paper.slopes.of["pg"].sum(axis=0)) * findings.study.base_mva
    order = np.argsort(-rounded(reserve), kind="stable")
    sources, symbols = findings.study.sources, findings.study.symbols
    row_of = {f"{axis}{key}": row for row, key in enumerate(sources.keys) for axis in "PQ"}
    rows = [row_of[symbols[k].key] for k in order]
    return {
        "source": [sources.source_name[row] for row in rows],
        "kind": [sources.source_kind[row] for row in rows],
        "bus": [sources.source_bus[row] for row in rows],
        "unit": ["MW" if symbols[k].unit == "mw" else "MVAr" for k in order],
        "lower": [symbols[k].low for k in order],
        "upper": [symbols[k].high for k in order],
        "reserve_mw": np.round(reserve[order], 4).tolist(),
        "share_pct": np.round(100 * reserve[order] / (reserve.sum() or 1), 2).tolist(),
    }


def limits(findings: Findings) -> Columns:
    switches = findings.switches
    return {
        "limit": [switch.limit for switch in switches],
        "change": ["stops binding" if s.binds_at_centre else "starts binding" for s in switches],
        "binding_pct": [round(100 * switch.share, 1) for switch in switches],
        "scenario": [switch.scenario for switch in switches],
    }
