"""The generators of a case: those in service, and the spares that could be called on."""

from math import inf
from typing import Any

import numpy as np

from aaopf.inputs.formats.matpower.costs import Costs
from aaopf.inputs.formats.matpower.matrix import Matrix, lists, row_numbers, whole
from aaopf.inputs.validation.network import LARGEST, load_has_no_power_factor
from aaopf.study import Generators
from aaopf.study.blocks import Flags, Floats

_LIMITS = ("PMIN", "PMAX", "QMIN", "QMAX")
_RAMP_MINUTES = {"RAMP_10": 10, "RAMP_30": 30, "RAMP_AGC": 1}  # the first that is given is the rate
_RAMPS_AGREE = 2  # the factor by which the columns' rates may differ
_FUEL_OF_TYPE = dict.fromkeys(("WT", "WS", "W1", "W2", "W3", "W4"), "wind") | {"PV": "solar"}
_CURVE = {
    "curve_p1": "PC1",
    "curve_q1_min": "QC1MIN",
    "curve_q1_max": "QC1MAX",
    "curve_p2": "PC2",
    "curve_q2_min": "QC2MIN",
    "curve_q2_max": "QC2MAX",
}


def spares(gen: Matrix, costs: Costs, live_buses: Floats, base: float) -> Flags:
    """The units out of service whose data is sound. MATPOWER never looks at the others' either."""
    sound: Flags = (gen["GEN_STATUS"] <= 0) & np.isin(gen["GEN_BUS"], live_buses)
    box = [gen[name] / base for name in _LIMITS]
    for low, high in (box[:2], box[2:]):
        sound &= (low <= high) & ((abs(low) < LARGEST) | (low == -inf))
        sound &= (abs(high) < LARGEST) | (high == inf)
    for row in np.flatnonzero(sound).tolist():
        is_usable = not load_has_no_power_factor(*(limit[row] for limit in box))
        sound[row] = is_usable and costs.are_sound(row, base)
    return sound


def generators(
    gen: Matrix, costs: Costs, kept: Flags, on: Flags, base: float, warnings: list[str]
) -> Generators:
    absorbing = on & (gen["PMIN"] < 0) & (gen["PMAX"] == 0)
    if (units := absorbing & (gen["QMIN"] != 0) & (gen["QMAX"] != 0)).any():
        warnings.append(
            f"generator {gen.listed(units)} has PMIN < 0 = PMAX but no Q limit of zero, "
            "so it is a unit with free Q and not a dispatchable load"
        )
    given = (np.where(abs(gen[name]) < LARGEST, gen[name], 0) / base for name in ("PG", "QG"))
    rates = _ramp_rates(gen)
    ramp = rates[np.isfinite(rates).argmax(axis=0), np.arange(len(gen))]
    # Beside RAMP_10, RAMP_30 says how far the unit gets in the longer time.
    has_both = np.isfinite(rates[:2]).all(axis=0) & ~np.isclose(rates[0], rates[1], 1e-9, 0)
    in_30 = zip(gen["RAMP_30"][kept].tolist(), has_both[kept], strict=True)
    numbers = {
        **dict(zip(("p_start", "q_start"), given, strict=True)),
        **{f"{name[0]}_{name[1:]}".lower(): gen[name] / base for name in _LIMITS},
        "ramp_mw_per_min": ramp,
        **dict(zip(_CURVE, _curves(gen, on, warnings) / base, strict=True)),
        "startup_cost": costs.of_switching("STARTUP"),
        "shutdown_cost": costs.of_switching("SHUTDOWN"),
    }
    return Generators(
        keys=row_numbers(kept),
        gen_bus=whole(gen["GEN_BUS"][kept]),
        fuel=_fuels(gen)[kept].tolist(),
        gen_name=gen.names[kept].tolist(),
        machine_id=gen.ids[kept].tolist(),
        ramp_30_mw=[mw if is_given else None for mw, is_given in in_30],
        in_service=whole(on[kept]),
        dispatchable=whole(gen.numbers("gen_dispatchable", 1)[kept] != 0),
        **dict(zip(numbers, lists(kept, *numbers.values()), strict=True)),
    )


def ramp_doubts(gen: Matrix, kept: Flags) -> dict[int, str]:
    """What the ramp columns say of each unit on which they contradict each other."""
    rates, minutes = _ramp_rates(gen), np.array([*_RAMP_MINUTES.values()])[:, None]
    fastest = np.where(np.isfinite(rates), rates, 0).max(axis=0)
    with np.errstate(invalid="ignore"):  # a column that spans the unit's range gives a least rate
        slower = (rates * _RAMPS_AGREE < fastest) & (rates * minutes < gen["PMAX"] - gen["PMIN"])
    # A unit may slow down after ten minutes, as long as it gets further.
    slower[1] &= ~(np.isfinite(rates[0]) & (gen["RAMP_30"] > gen["RAMP_10"]))
    return {
        row + 1: ", ".join(
            f"{rate:.3g} MW/min by {name}"
            for name, rate in zip(_RAMP_MINUTES, rates[:, row], strict=True)
            if rate < inf
        )
        for row in np.flatnonzero(kept & slower.any(axis=0)).tolist()
    }


def without_ramp_10(gen: Matrix, kept: Flags) -> list[int]:
    return row_numbers(kept & np.isinf(_ramp_rates(gen)[0]))


def _fuels(gen: Matrix) -> Any:
    """`genfuel`, or what a wind or solar `gentype` implies."""
    pairs = zip(gen.texts("genfuel"), gen.texts("gentype"), strict=True)
    return np.array([fuel or _FUEL_OF_TYPE.get(kind.upper(), "") for fuel, kind in pairs], object)


def _ramp_rates(gen: Matrix) -> Floats:
    """In MW/min by [column, unit], and infinite where a column gives none."""
    rates = np.array([gen[name] / minutes for name, minutes in _RAMP_MINUTES.items()])
    return np.where((rates > 0) & (rates < LARGEST / 30), rates, inf)


def _curves(gen: Matrix, on: Flags, warnings: list[str]) -> Floats:
    """The columns of _CURVE. As in `hasPQcap`, they are zero unless a line cuts the unit's box."""
    given = np.array([gen[name] for name in _CURVE.values()])
    given = np.where(given[0] > given[3], np.roll(given, 3, axis=0), given)
    p1, low1, high1, p2, low2, high2 = given
    with np.errstate(all="ignore"):
        along = (np.array([gen["PMIN"], gen["PMAX"]]) - p1) / (p2 - p1)
        below = high1 + along * (high2 - high1) < gen["QMAX"]
        above = low1 + along * (low2 - low1) > gen["QMIN"]
    cuts = (p1 < p2) & (below | above).any(axis=0) & (abs(given) < LARGEST).all(axis=0)
    is_empty = (high1 <= low1) & (high2 <= low2)
    if (wrong := on & cuts & is_empty).any():
        warnings.append(
            f"the PQ capability curve of generator {gen.listed(wrong)} is left out, because "
            "its QC1MAX and QC2MAX are not above its QC1MIN and QC2MIN"
        )
    return np.where(cuts & ~is_empty, given, 0)
