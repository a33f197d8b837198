"""The rows `stored` of intervals.csv, from the rows `storage` and the energy balance."""

from collections.abc import Mapping, Sequence
from math import nan
from typing import Any

from aaopf.dispatch.context import OpfContext
from aaopf.study.state import Band, stored_after

Columns = Mapping[str, Sequence[Any]]


def initially_stored(m: Any) -> dict[int, Band]:
    return {battery: Band(*[float(m.storage_initial_mwh[battery])] * 3) for battery in m.STORAGE}


def with_stored_rows(
    m: Any, intervals: Columns, before: Mapping[int, Band]
) -> tuple[Columns, dict[int, Band]]:
    """The table with each battery's energy at the period's end, and those energies."""
    rows, after = [], {}
    for cells in zip(*intervals.values(), strict=True):
        row = dict(zip(intervals, cells, strict=True))
        if row["quantity"] == "storage":
            battery, output = row["element"], Band(row["lower"], row["centre"], row["upper"])
            after[battery] = stored_after(m, battery, before[battery], output)
            limits = float(m.storage_min_mwh[battery]), float(m.storage_energy_mwh[battery])
            rows.append(
                {name: nan if isinstance(cell, float) else None for name, cell in row.items()}
                | {name: row[name] for name in ("element", "bus", "name")}
                | {"quantity": "stored", "unit": "MWh"}
                | dict(zip(("lower", "centre", "upper"), after[battery], strict=True))
                | dict(zip(("limit_lower", "limit_upper"), limits, strict=True))
            )
    return {k: [*cells, *(row[k] for row in rows)] for k, cells in intervals.items()}, after


def with_stored_energy(intervals: Columns, context: OpfContext) -> Columns:
    """For one period, which starts from its schedule's band or else from the initial energy."""
    if not context.study.storage:
        return intervals
    m = context.opf.instance
    return with_stored_rows(m, intervals, context.state.bands.stored or initially_stored(m))[0]
