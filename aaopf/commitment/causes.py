"""Say which ramp, battery or rule keeps a plan from what was asked of it."""

from collections.abc import Iterator, Sequence

import numpy as np

from aaopf.commitment.evaluation import Failure
from aaopf.commitment.master import Master, Solved
from aaopf.commitment.system import System
from aaopf.commitment.tolerances import MINOR
from aaopf.interface import commitment as names
from aaopf.study.scale import resolution_mw
from aaopf.study.state import State


def exhausted(system: System, states: Sequence[State], t: int, failure: Failure) -> Iterator[str]:
    """The batteries and the ramps that keep a device from giving what would help in a period."""
    if (found := failure.multipliers) is None:
        return
    near = 5 * resolution_mw(system.study)
    storage, times = system.study.storage, [period.time for period in system.periods]
    for k, (battery, band) in enumerate(states[t].bands.storage.items()):
        levels = [state.bands.stored_at_end[battery] for state in states[t:]]
        if found.storage[k] > 0:
            end, room = "empty", storage.storage_power_mw[k] - band.highest
            left = [level.lowest - storage.storage_min_mwh[k] for level in levels]
        else:
            end, room = "full", storage.storage_charge_mw[k] + band.lowest
            left = [storage.storage_energy_mwh[k] - level.highest for level in levels]
        if abs(found.storage[k]) > MINOR and room > near:
            when = next((times[n] for n, mwh in enumerate(left, t) if mwh < near), None)
            why = f"runs {end} in the period of {when}" if when else "must keep its final energy"
            yield f"{storage.label(battery)} {why}"
    limits, on = system.readings[t].offers.p_mw, states[t].committed
    for k, gen in enumerate(system.units):
        if (ends := states[t].bands.units.get(gen)) and on[gen] and abs(found.p[k]) > MINOR:
            rises = int(found.p[k] > 0)
            if abs((reached := ends[2 * rises]) - limits[rises, k]) > near:
                unit, way = system.study.generators.label(gen), ("down", "up")[rises]
                yield f"{unit} can ramp {way} only to {reached:.4g} MW at {times[t]}"


def broken_limits(system: System, solved: Solved) -> Iterator[str]:
    study, first, last = system.study, system.periods[0].time, system.periods[-1].time
    for name, key, size in solved.broken:
        if name == names.FINAL_DEFICIT:
            yield f"{study.storage.label(key)} ends {last} {size:.4g} MWh below final_mwh"
        elif name == names.FIRST_RAMP_EXCESS and study.enforce_ramps:
            yield f"{study.generators.label(key)} must pass its ramp by {size:.4g} MW into {first}"


def data_warnings(master: Master) -> Iterator[str]:
    system, units = master.system, master.system.study.generators
    for gen in system.unramped:
        yield (
            f"opf.py has no band or response limit for the unit of a source, so "
            f"{units.label(gen)} may pass its ramp rate. `aaopf models NEW` copies one that has."
        )
    must_run = units.by_key("must_run")
    for k, gen in enumerate(system.units):
        if (
            must_run[gen]
            and gen not in system.given
            and len(off := np.flatnonzero(master.upper[k] == 0))
        ):
            can_run = system.readings[off[0]].offers.can_run[k]
            why = (
                "its minimum down time has not passed" if can_run else "opf.py leaves it no output"
            )
            when = f"{len(off)} period{'s' * (len(off) > 1)} from {system.periods[off[0]].time}"
            yield f"{units.label(gen)} has must_run, but is off in {when}: {why}"
    starts = list(units.startup_cost)
    if not system.is_given and len(set(starts)) > 2 and starts == list(units.shutdown_cost):
        yield (
            "every unit's SHUTDOWN cost repeats its STARTUP cost, so the plan pays that much again "
            "for each stop. If the column is only a copy, set it to zero in the case."
        )
    if nonconvex := system.nonconvex:
        others = f" and {len(nonconvex) - 1} more" * (len(nonconvex) > 1)
        yield (
            f"the cost of {units.label(nonconvex[0])}{others} is not convex. The plan follows the "
            "curve, but each period's OPF finds only a local optimum of it."
        )
