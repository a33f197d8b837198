"""Read --commitment beside --commit: a filled cell is locked, and an empty one is free."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from aaopf.forecasting.series import Times, read_commitment
from aaopf.inputs.timeline import unit_columns
from aaopf.options import Options
from aaopf.study import Study

Locks = Mapping[int, Sequence[int | None]]  # by generator: each period's state, or None if free
_FREE = -1


def read_locks(study: Study, options: Options, beside: Times, times: Times) -> tuple[Study, Locks]:
    """For these of the ranges' times. A spare unit that is locked on comes into service."""
    assert options.commitment is not None
    table = read_commitment(options.commitment, options.date_order, options.timezone, beside, _FREE)
    if table.times.step == times.step:  # a period with no row is free
        table.times.require_same_clock(times, table.origin)
        rows = table.times.containing(times.instants)
    else:
        rows = table.rows_for(times)
    cells, notes = np.where(rows[:, None] < 0, _FREE, table.values[rows]).astype(int), list[str]()
    if rows.max() < 0:
        notes.append(f"it locks nothing in the day's periods. {table.times.span()}")
    units, replaced = study.generators, set(study.sources.source_generator)
    column_of = unit_columns(study, replace(table, values=1.0 * (table.values == 1)), notes)
    locks = {
        gen: [None if state == _FREE else state for state in cells[:, column].tolist()]
        for gen, column in column_of.items()
        if gen not in replaced and (cells[:, column] != _FREE).any()
    }
    in_service = [int(on or 1 in locks.get(g, ())) for g, on in units.by_key("in_service").items()]
    study = replace(study, generators=replace(units, in_service=in_service))
    notes = [f"{table.origin}: {note}" for note in dict.fromkeys(notes)]
    running = set(study.generators.where(in_service).keys)
    return study.warn(*table.warnings, *notes), {g: x for g, x in locks.items() if g in running}
