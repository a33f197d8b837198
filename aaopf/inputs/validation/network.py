"""The rules for a study's numbers, its network and its costs."""

from math import inf

import numpy as np

from aaopf.inputs.validation.faults import Findings, rows
from aaopf.study import LEFT_OUT, TABLES, Study
from aaopf.study.blocks import Flags, Floats
from aaopf.study.islands import islands

LARGEST = 1e30  # squares of larger numbers are infinite to a solver
_AWAITED = ("source_p_min_mw", "source_p_max_mw")  # NaN until a ranges file gives them
_FLAGS = {
    "generators": ("in_service", "committed", "dispatchable", "must_run"),
    "sources": ("source_curtailable",),
}


def angle_limit_is_usable(low: Floats, high: Floats) -> Flags:
    """Whether one half-plane, which spans 180 degrees, can express this lower angle limit."""
    with np.errstate(invalid="ignore"):
        return ~(np.isfinite(low) & (low < -90) & (high - low > 180))


def load_has_no_power_factor(p_min: float, p_max: float, q_min: float, q_max: float) -> bool:
    """Whether a dispatchable load takes its power factor from limits that are infinite."""
    is_load = p_min < 0 == p_max and (q_min == 0) != (q_max == 0)
    return is_load and inf in map(abs, (p_min, q_min, q_max))


def numbers(study: Study) -> Findings:
    for table in TABLES:
        columns = getattr(study, table)
        for name in columns.names():
            column = getattr(columns, name)
            if not column or isinstance(column[0], str):
                continue
            values = np.array([value or 0 for value in column], float)
            usable = (abs(values) < LARGEST) | (values == (LEFT_OUT.get(name) or 0))
            for row in np.flatnonzero(~(usable | (np.isnan(values) & (name in _AWAITED)))).tolist():
                yield table, columns.keys[row], name, f"{name} is {values[row]:g}"
        for name in _FLAGS.get(table, ()):
            for key, flag in rows(columns, name):
                if flag not in (0, 1):
                    yield table, key, name, f"{name} is {flag}, but must be 0 or 1"


def membership(study: Study) -> Findings:
    buses, isolated = set(study.buses.keys), set(study.isolated.keys)
    if not buses:
        yield "buses", None, None, "the case has no bus in service"
    for table, column in (
        ("generators", "gen_bus"),
        ("branches", "from_bus"),
        ("branches", "to_bus"),
        ("dc_lines", "dc_from_bus"),
        ("dc_lines", "dc_to_bus"),
        ("sources", "source_bus"),
        ("storage", "storage_bus"),
    ):
        for key, bus in rows(getattr(study, table), column):
            if bus is not None and bus not in buses:
                cause = "is isolated" if bus in isolated else "is not in the case"
                yield table, key, column, f"bus {bus} {cause}"


def _ranges(study: Study) -> Findings:
    base = study.base_mva
    for table, low_name, high_name, scale, unit in (
        ("buses", "v_min", "v_max", 1, "p.u."),
        ("generators", "p_min", "p_max", base, "MW"),
        ("generators", "q_min", "q_max", base, "MVAr"),
        ("branches", "angle_min_deg", "angle_max_deg", 1, "degrees"),
        ("dc_lines", "dc_p_min", "dc_p_max", base, "MW"),
        ("dc_lines", "dc_q_from_min", "dc_q_from_max", base, "MVAr"),
        ("dc_lines", "dc_q_to_min", "dc_q_to_max", base, "MVAr"),
        ("sources", "source_p_min_mw", "source_p_max_mw", 1, "MW"),
        ("sources", "source_q_min_mvar", "source_q_max_mvar", 1, "MVAr"),
        ("groups", "group_min_mw", "group_max_mw", 1, "MW"),
    ):
        for key, low, high in rows(getattr(study, table), low_name, high_name):
            if low > high:
                minimum = f"{low_name.removeprefix('source_')} ({low * scale:g} {unit})"
                maximum = f"{high_name.removeprefix('source_')} ({high * scale:g} {unit})"
                yield table, key, low_name, f"the minimum {minimum} is above the maximum {maximum}"
    for table, name in (
        ("buses", "v_min"),
        ("sources", "source_capacity_mw"),
        *(("generators", name) for name in ("ramp_mw_per_min", "min_up_h", "min_down_h")),
    ):
        for key, number in rows(getattr(study, table), name):
            if number < 0:
                yield table, key, name, f"{name.removeprefix('source_')} is negative"
    for key, *box in rows(study.generators, "p_min", "p_max", "q_min", "q_max"):
        if load_has_no_power_factor(*box):
            cause = "a dispatchable load needs finite limits, which give its power factor"
            yield "generators", key, "q_min", cause


def _branches(study: Study) -> Findings:
    branches = study.branches
    for key, r, x, tap in rows(branches, "resistance", "reactance", "tap"):
        if abs(r) + abs(x) < 1 / LARGEST:
            cause = "it has zero impedance. Give it a small reactance, or merge its buses."
            yield "branches", key, "reactance", cause
        if abs(tap) < 1 / LARGEST:
            yield "branches", key, "tap", "the turns ratio is zero; a line has 1"
    for name in ("rating", "rating_b", "rating_c"):
        for key, rating in rows(branches, name):
            if rating <= 0:
                yield "branches", key, name, f"the {name} is not positive"
    low, high = np.array(branches.angle_min_deg), np.array(branches.angle_max_deg)
    usable = angle_limit_is_usable(low, high) & angle_limit_is_usable(-high, -low)
    for row in np.flatnonzero(~usable).tolist():
        yield "branches", branches.keys[row], "angle_max_deg", "an angle limit is past 90 degrees"


def _costs(study: Study) -> Findings:
    if not any(study.generators.in_service):
        yield "generators", None, None, "the case has no generator in service"
    generators = set(study.generators.keys)
    owners = {"P": generators, "Q": generators, "DC": set(study.dc_lines.keys)}
    for table in ("cost_terms", "cost_segments"):
        for key in getattr(study, table).keys:
            owner, axis, number = key
            if axis not in owners or type(number) is not int or number < 0:
                cause = "the key must be a row, then P, Q or DC, then a whole number"
                yield table, key, None, cause
            if owner not in owners[axis]:
                noun = "line" if axis == "DC" else "generator"
                yield table, key, None, f"there is no such {noun}"


def _references(study: Study) -> Findings:
    references = set(study.reference_buses)
    for bus in references - set(study.buses.keys):
        yield "buses", None, "REFERENCE_BUSES", f"reference bus {bus} is not in the case"
    for island in islands(study.buses.keys, study.branches.from_bus, study.branches.to_bus):
        if references.isdisjoint(island):
            yield "buses", island[0], None, "its island has no bus in REFERENCE_BUSES"


CHECKS = (numbers, membership, _ranges, _branches, _costs, _references)
