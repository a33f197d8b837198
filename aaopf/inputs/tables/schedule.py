"""Read one period's bands back from a day's schedule.csv."""

from dataclasses import replace
from math import inf
from typing import NamedTuple

import numpy as np

from aaopf.errors import InputError
from aaopf.files.numerals import Numerals
from aaopf.files.sheets import Record, normal, read_sheet
from aaopf.options import Options
from aaopf.study import Study
from aaopf.study.state import Band, Bands, State

COLUMNS = ("time", "quantity", "element", *Band._fields, "name")
_OF_BASE_POINTS = ("on", "base_min", "base_max")  # where the plan chose units or base points


class _Row(NamedTuple):
    band: Band | None  # None for a unit that has only its own limits
    on: int | None = None
    base: tuple[float, float] = -inf, inf


def read_schedule(options: Options, study: Study) -> State:
    """The state of the period at --time."""
    # Only now: a study without times never loads the readers of series.
    from aaopf.forecasting.series.stamps import Clock, read_stamps
    from aaopf.forecasting.series.timed_rows import read_table

    if options.time is None:
        raise InputError("--schedule needs --time, to say which of its periods to take")
    assert options.schedule is not None
    sheet = read_sheet(
        options.schedule, dict.fromkeys((*COLUMNS, *_OF_BASE_POINTS), ()), "schedule"
    )
    if missing := [name for name in COLUMNS[:-1] if name not in sheet.columns]:
        raise sheet.place.error(sheet.header_line, f"it has no column {', '.join(missing)}")
    numeric = *Band._fields, *_OF_BASE_POINTS
    cells = (row[name] for _, row in sheet.rows for name in numeric if name in row)
    numerals = Numerals(cells, sheet.delimiter)
    keys, rows = dict[int, tuple[str, int]](), dict[int, _Row]()  # by line
    for record in sheet.rows:
        try:
            keys[record[0]], rows[record[0]] = _row(record, numerals, study)
        except ValueError as error:
            raise sheet.place.error(record[0], str(error)) from None

    table = read_table(options.schedule, "schedule")
    numbers = {key: k for k, key in enumerate(dict.fromkeys([None, *keys.values()]))}
    elements = np.array([numbers[keys.get(line)] for line in table.lines.tolist()])
    stamps = read_stamps(table, Clock(options.date_order, options.timezone), elements)
    period_of = dict(zip(stamps.table.lines.tolist(), stamps.period.tolist(), strict=True))
    wanted = stamps.times.find(options.time, table.origin)

    def of(quantity: str, period: int) -> dict[int, _Row]:
        lines = (k for k in keys if keys[k][0] == quantity and period_of.get(k) == period)
        return {keys[line][1]: rows[line] for line in sorted(lines, key=keys.__getitem__)}

    def bands(quantity: str, period: int) -> dict[int, Band]:
        return {key: row.band for key, row in of(quantity, period).items() if row.band}

    initial, before = study.storage.by_key("storage_initial_mwh"), bands("stored", wanted - 1)
    stored = {key: before.get(key, Band(mwh, mwh, mwh)) for key, mwh in initial.items()}
    units = of("pg", wanted)
    base = {gen: row.base for gen, row in units.items() if row.base != (-inf, inf)}
    off = {gen for gen, row in units.items() if row.on == 0}
    committed = [on * (gen not in off) for gen, on in study.generators.by_key("committed").items()]
    study = replace(study, generators=replace(study.generators, committed=committed))
    return State(study, Bands(bands("pg", wanted), bands("storage", wanted), stored, base=base))


def _row(record: Record, numerals: Numerals, study: Study) -> tuple[tuple[str, int], _Row]:
    row = record[1]
    if empty := [name for name in COLUMNS[: 3 if "on" in row else -1] if name not in row]:
        raise ValueError(f"{empty[0]} is empty")
    quantity, element = normal(row["quantity"]), numerals.whole(row, "element")
    known = {"pg": study.generators, "storage": study.storage, "stored": study.storage}
    if quantity not in known or element not in known[quantity].name_of:
        raise ValueError(f"this study has no {row['quantity']} {element}; give the day's inputs")

    def number(name: str, default: float) -> float:
        return numerals.number(row, name) if name in row else default

    band = Band(number("lowest", -inf), number("scheduled", 0), number("highest", inf))
    base = number("base_min", -inf), number("base_max", inf)
    if base[0] > base[1]:
        raise ValueError("base_min is above base_max")
    if "on" not in row or quantity != "pg":
        return (quantity, element), _Row(band, None, base)
    if (on := numerals.whole(row, "on")) not in (0, 1):
        raise ValueError(f"on is {on}, not 0 or 1")
    low, high = (study.base_mva * study.generators.by_key(x)[element] for x in ("p_min", "p_max"))
    if on and (band.lowest > round(low, 8) or band.highest < round(high, 8)):
        band = Band(max(band.lowest, min(low, 0)), band.scheduled, min(band.highest, max(high, 0)))
        return (quantity, element), _Row(band, on, base)
    return (quantity, element), _Row(None, on, base)
