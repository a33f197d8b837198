"""A solution of the master as each period's operating state."""

from dataclasses import replace

import numpy as np

from aaopf.commitment.master import Master, Solved
from aaopf.commitment.offers import committing
from aaopf.commitment.system import System
from aaopf.study.blocks import Floats
from aaopf.study.state import Band, Bands, State, stored_after

# Limits as close together as these would trouble the barrier.
_SLIVER = 0.01  # of a unit, or in MW


def trial_plan(solved: Solved) -> Floats:
    """The commitment that the subproblems get."""
    return np.where(solved.plan < _SLIVER, 0, solved.plan)


def states_of(system: System, master: Master, solved: Solved, price: float) -> list[State]:
    """With this price of shedding."""
    m, decisions, plan = master.model, solved.decisions, trial_plan(solved)
    units, batteries = system.units, system.study.storage.keys
    banded = [key[0] for key in master.keys["high_weight"]]
    places = [units.index(gen) for gen in banded]
    paths = decisions["low_weight"], decisions["p_weight"][places], decisions["high_weight"]
    unit_bands = np.stack(paths, axis=1) * (plan[places] > 0)[:, None]
    outputs = decisions["storage_weight"].reshape(len(batteries), 3, len(system.periods))
    stored = {b: Band(*[m.storage_initial_mwh[b]] * 3) for b in batteries}
    states = []
    for t, period in enumerate(system.periods):
        on = plan[:, t].astype(int if solved.is_whole else float).tolist()
        study = committing(period.study, dict(zip(units, on, strict=True)))
        storage = {b: _band(outputs[k, :, t]) for k, b in enumerate(batteries)}
        before, stored = stored, {b: stored_after(m, b, stored[b], storage[b]) for b in batteries}
        of_units = {gen: _band(unit_bands[k, :, t]) for k, gen in enumerate(banded)}
        states.append(
            State(replace(study, shedding_price=price), Bands(of_units, storage, before, stored))
        )
    return states


def _band(ends: Floats) -> Band:
    low, scheduled, high = (ends.round(5) + 0.0).tolist()
    return Band(
        low if low < scheduled - _SLIVER else scheduled,
        scheduled,
        high if high > scheduled + _SLIVER else scheduled,
    )
