"""The generators of a case: those in service, and the spares that could be called on."""

from math import inf

import numpy as np

from aaopf.inputs.formats.matpower.costs import Costs
from aaopf.inputs.formats.matpower.matrix import Matrix, lists, row_numbers, whole
from aaopf.inputs.validation.network import LARGEST, load_has_no_power_factor
from aaopf.study import Generators
from aaopf.study.blocks import Flags, Floats

_LIMITS = ("PMIN", "PMAX", "QMIN", "QMAX")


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
    ramp = np.where((gen["RAMP_10"] > 0) & (gen["RAMP_10"] < LARGEST), gen["RAMP_10"] / 10, inf)
    numbers = {
        **dict(zip(("p_start", "q_start"), given, strict=True)),
        **{f"{name[0]}_{name[1:]}".lower(): gen[name] / base for name in _LIMITS},
        "ramp_mw_per_min": ramp,
        "startup_cost": costs.of_switching("STARTUP"),
        "shutdown_cost": costs.of_switching("SHUTDOWN"),
    }
    return Generators(
        keys=row_numbers(kept),
        gen_bus=whole(gen["GEN_BUS"][kept]),
        fuel=gen.texts("genfuel")[kept].tolist(),
        gen_name=gen.names[kept].tolist(),
        in_service=whole(on[kept]),
        dispatchable=whole(gen.numbers("gen_dispatchable", 1)[kept] != 0),
        **dict(zip(numbers, lists(kept, *numbers.values()), strict=True)),
    )
