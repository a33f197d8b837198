"""Restate a study on another per-unit base, and find the base that fits its size."""

from collections.abc import Sequence
from dataclasses import replace
from math import floor, inf, log10
from typing import Any

from aaopf.study import TABLES, Study
from aaopf.study.scale import size_mw

# The tolerances are stated in p.u. Below this size they would pass the resolution of a result.
_LEAST_SIZE = 0.1
_POWERS = """
    p_demand q_demand g_shunt b_shunt b_shunt_min b_shunt_max p_isolated q_isolated charging
    rating rating_b rating_c g_from b_from g_to b_to dc_p_min dc_p_max dc_q_from_min dc_q_from_max
    dc_q_to_min dc_q_to_max dc_loss_fixed p_start q_start p_min p_max q_min q_max curve_p1 curve_p2
    curve_q1_min curve_q1_max curve_q2_min curve_q2_max outage_added
"""
# A column's values are multiplied by the old base over the new, to this power.
EXPONENTS = {
    **dict.fromkeys(_POWERS.split(), 1),
    **dict.fromkeys(("resistance", "reactance", "segment_slope"), -1),
}


def fitting_base(studies: Sequence[Study]) -> float:
    """The case's base, or else that base over the power of ten that makes their size 1 to 10."""
    base = studies[0].base_mva
    size = max(map(_largest_power_mw, studies)) / base
    return base if size >= _LEAST_SIZE else float(f"{base * 10 ** floor(log10(size)):.12g}")


def _largest_power_mw(study: Study) -> float:
    """About the most that the network moves: a plant that exports may have next to no load."""
    units, buses = study.generators.where(study.generators.in_service), study.buses
    exported = 0.0
    for row in (row for row, low in enumerate(units.p_min) if low < 0):
        others = sum(max(high, 0) for k, high in enumerate(units.p_max) if k != row)
        exported += min(-units.p_min[row], others, sum(study.branches.rating) or inf)
    drawn = buses.q_demand, buses.g_shunt, buses.b_shunt, study.branches.charging
    in_mw = study.sources.source_p_max_mw, study.storage.storage_power_mw
    return max(
        size_mw(study),
        study.base_mva * exported,
        *(study.base_mva * sum(map(abs, column)) for column in drawn),
        *(sum(map(abs, column)) for column in in_mw),
    )


def on_base(study: Study, base_mva: float) -> Study:
    """An uncertain parameter keeps its values, and moves its Param in proportion."""
    ratio, tables = study.base_mva / base_mva, dict[str, Any]()
    for name in TABLES:
        table = getattr(study, name)
        columns: dict[str, Any] = {
            column: [x and x * ratio ** EXPONENTS[column] for x in getattr(table, column)]
            for column in table.names()
            if column in EXPONENTS
        }
        tables[name] = replace(table, **columns) if columns else table
    terms, parameters = study.cost_terms.by_key("cost_coefficient"), study.parameters
    coefficients = [x / ratio**power for (_, _, power), x in terms.items()]
    tables["cost_terms"] = replace(study.cost_terms, cost_coefficient=coefficients)
    rows = zip(parameters.parameter_relative, parameters.parameter_value, strict=True)
    relative = [int(bool(is_relative or value)) for is_relative, value in rows]
    tables["parameters"] = replace(parameters, parameter_relative=relative)
    return replace(study, base_mva=base_mva, **tables)
