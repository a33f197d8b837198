"""A solution of the master as each period's operating state."""

from dataclasses import replace

import numpy as np

from aaopf.commitment.master import Master, Solved
from aaopf.commitment.offers import committing
from aaopf.study.blocks import Floats
from aaopf.study.scale import resolution_mw
from aaopf.study.state import Band, Bands, State, stored_after

_SLIVER = 0.01  # of a unit: limits as close together as that would trouble the barrier


def trial_plan(solved: Solved) -> Floats:
    """The commitment that the subproblems get."""
    return np.where(solved.plan < _SLIVER, 0, solved.plan)


def states_of(master: Master, solved: Solved) -> list[State]:
    """With the planner's price of shedding."""
    system, m, decisions, plan = master.system, master.model, solved.decisions, trial_plan(solved)
    storage, narrowest = system.study.storage, resolution_mw(system.study) / 100
    paths = np.stack([decisions.lowest, decisions.output, decisions.highest], axis=1)
    unit_bands, banded = paths * (plan > 0)[:, None], np.flatnonzero(master.banded).tolist()
    outputs = decisions.storage.reshape(len(storage), len(Band._fields), len(system.periods))
    stored = {b: Band(mwh, mwh, mwh) for b, mwh in storage.by_key("storage_initial_mwh").items()}
    states = []
    for t, period in enumerate(system.periods):
        on = plan[:, t].astype(int if solved.is_whole else float).tolist()
        study = committing(period.study, dict(zip(system.units, on, strict=True)))
        batteries = {b: _band(outputs[k, :, t], narrowest) for k, b in enumerate(storage.keys)}
        before, stored = stored, {b: stored_after(m, b, stored[b], x) for b, x in batteries.items()}
        units = {system.units[k]: _band(unit_bands[k, :, t], narrowest) for k in banded}
        bands = Bands(units, batteries, before, stored)
        states.append(State(replace(study, shedding_price=system.shedding_price), bands))
    return states


def _band(ends: Floats, narrowest_mw: float) -> Band:
    low, scheduled, high = (ends.round(7) + 0.0).tolist()
    return Band(
        low if low < scheduled - narrowest_mw else scheduled,
        scheduled,
        high if high > scheduled + narrowest_mw else scheduled,
    )
