"""The rules for a study's settings, shunts, curves, batteries, initial outputs and outages."""

from math import inf

from aaopf.files.text import quoted
from aaopf.inputs.validation.faults import Findings, rows
from aaopf.study import Study

_ROUNDING_MW = 1e-6
_OUTAGE_KINDS = ("branch", "generator", "dc_line", "bus", "p_load", "q_load")


def _settings(study: Study) -> Findings:
    rating = study.emergency_rating
    is_rating = rating in ("", "A", "B", "C") if isinstance(rating, str) else 0.5 < rating <= 10
    for name, is_right, wanted in (
        ("switch_shunts", study.switch_shunts in (0, 1), "0 or 1"),
        ("enforce_ramps", study.enforce_ramps in (0, 1), "0 or 1"),
        ("period_h", 0 < study.period_h < inf, "above zero"),
        ("emergency_voltage", 0 <= study.emergency_voltage < 0.5, "at least 0 and below 0.5 p.u."),
        ("emergency_rating", is_rating, "A, B, C or a multiple of A, such as 1.2"),
        ("outage", study.outage in ("", *study.outages.outage_label), "one of outage_label"),
    ):
        if not is_right:
            cause = f"{name} is {quoted(getattr(study, name))}, but must be {wanted}"
            yield "buses", None, name, cause


def _shunts(study: Study) -> Findings:
    for key, given, low, high in rows(study.buses, "b_shunt", "b_shunt_min", "b_shunt_max"):
        if (min(given, 0) if low is None else low) > (max(given, 0) if high is None else high):
            column = "b_shunt_max" if low is None else "b_shunt_min"
            yield "buses", key, column, "b_shunt_min is above b_shunt_max"


def _emergency_data(study: Study) -> Findings:
    columns = "v_min", "v_max", "emergency_v_min", "emergency_v_max"
    for key, v_min, v_max, low, high in rows(study.buses, *columns):
        is_given = (low, high) != (None, None)
        if is_given and not (v_min if low is None else low) <= (v_max if high is None else high):
            cause = "its lowest emergency voltage is above its highest"
            yield "buses", key, "emergency_v_max" if low is None else "emergency_v_min", cause
    for key, count in rows(study.branches, "parallel_circuits"):
        if count < 1:
            yield "branches", key, "parallel_circuits", "parallel_circuits is below 1"
    for key, rate, in_30 in rows(study.generators, "ramp_mw_per_min", "ramp_30_mw"):
        if in_30 is not None and not (0 <= in_30 < inf and rate < inf):
            cause = "ramp_30_mw needs a ramp_mw_per_min, and must be finite and not negative"
            yield "generators", key, "ramp_30_mw", cause


def _curves(study: Study) -> Findings:
    for key, first, second in rows(study.generators, "curve_p1", "curve_p2"):
        if first > second:
            yield "generators", key, "curve_p1", "curve_p1 is above curve_p2"


def initial_outputs(study: Study) -> Findings:
    for key, mw, hours, *limits in rows(
        study.generators, "initial_mw", "initial_h", "p_min", "p_max"
    ):
        low, high = (limit * study.base_mva for limit in limits)
        if mw is None or (mw == 0 and (hours is None or hours <= 0)):
            continue
        if hours is not None and hours <= 0:
            cause = f"initial_mw is {mw:g}, but initial_h of {hours:g} says that it is off"
            yield "generators", key, "initial_mw", cause
        if not low - _ROUNDING_MW <= mw <= high + _ROUNDING_MW:
            cause = f"initial_mw is {mw:g}, outside its limits of {low:g} to {high:g} MW"
            cause += f", though initial_h of {hours:g} says that it is on" if mw == 0 else ""
            yield "generators", key, "initial_mw", cause


def batteries(study: Study) -> Findings:
    storage, named = study.storage, set[str]()
    for row, key in enumerate(storage.keys):
        own = {n.removeprefix("storage_"): getattr(storage, n)[row] for n in storage.names()}
        if own["name"] and own["name"] in named:
            yield "storage", key, "storage_name", "an earlier battery has this name"
        named.add(own["name"])
        if not 1 < (efficiency := own["efficiency_pct"]) <= 100:
            cause = f"efficiency_pct is {efficiency:g}, but is a percentage, up to 100"
            cause += f". Write {efficiency * 100:g} for {efficiency:.0%}." * (0 < efficiency <= 1)
            yield "storage", key, "storage_efficiency_pct", cause
        charging = own["charge_efficiency_pct"]
        if charging is not None and not efficiency - 1e-9 <= charging <= 100:
            cause = f"charge_efficiency_pct is {charging:g}, not from the round trip's to 100"
            yield "storage", key, "storage_charge_efficiency_pct", cause
        for name in (n for n in own if n.endswith(("_mw", "_mwh")) and own[n] < 0):
            yield "storage", key, f"storage_{name}", f"{name} is negative"
        if own["energy_mwh"] == 0:
            yield "storage", key, "storage_energy_mwh", "energy_mwh is zero"
        for low, high in (
            ("min_mwh", "energy_mwh"),
            ("initial_mwh", "energy_mwh"),
            ("final_mwh", "energy_mwh"),
            ("min_mwh", "initial_mwh"),
            ("q_min_mvar", "q_max_mvar"),
        ):
            if own[low] > own[high]:
                cause = f"{low} ({own[low]:g}) is above {high} ({own[high]:g})"
                yield "storage", key, f"storage_{low}", cause


def _outages(study: Study) -> Findings:
    buses = {*study.buses.keys, *study.isolated.keys}
    columns = "outage_label", "outage_kind", "outage_element", "outage_factor"
    for key, label, kind, row, factor in rows(study.outages, *columns):
        if not label:
            yield "outages", key, "outage_label", "it has no label"
        if kind not in _OUTAGE_KINDS:
            cause = f"its kind is {quoted(kind)}, not {' or '.join(_OUTAGE_KINDS)}"
            yield "outages", key, "outage_kind", cause
        elif kind in ("bus", "p_load", "q_load"):
            if row not in buses:
                yield "outages", key, "outage_element", f"the case has no bus {row}"
        elif row < 1:
            yield "outages", key, "outage_element", f"its element is {row}, but rows count from 1"
        if factor < 0:
            yield "outages", key, "outage_factor", "outage_factor is negative"


CHECKS = (_settings, _shunts, _emergency_data, _curves, initial_outputs, batteries, _outages)
