"""Read one period's bands back from a day's schedule.csv."""

import numpy as np

from aaopf.errors import InputError
from aaopf.files.numerals import Numerals
from aaopf.files.sheets import Record, normal, read_sheet
from aaopf.options import Options
from aaopf.study import Study
from aaopf.study.state import Band, Bands

COLUMNS = ("time", "quantity", "element", *Band._fields, "name")


def read_bands(options: Options, study: Study) -> Bands:
    # Only now: a study without times never loads the readers of series.
    from aaopf.forecasting.series.stamps import Clock, read_stamps
    from aaopf.forecasting.series.timed_rows import read_table

    if options.time is None:
        raise InputError("--schedule needs --time, to say which of its periods to take")
    assert options.schedule is not None
    sheet = read_sheet(options.schedule, dict.fromkeys(COLUMNS, ()), "schedule")
    if missing := [name for name in COLUMNS[:-1] if name not in sheet.columns]:
        raise sheet.place.error(sheet.header_line, f"it has no column {', '.join(missing)}")
    cells = (row[name] for _, row in sheet.rows for name in Band._fields if name in row)
    numerals = Numerals(cells, sheet.delimiter)
    keys, bands = dict[int, tuple[str, int]](), dict[int, Band]()  # by line
    for record in sheet.rows:
        try:
            keys[record[0]], bands[record[0]] = _row(record, numerals, study)
        except ValueError as error:
            raise sheet.place.error(record[0], str(error)) from None

    table = read_table(options.schedule, "schedule")
    numbers = {key: k for k, key in enumerate(dict.fromkeys([None, *keys.values()]))}
    elements = np.array([numbers[keys.get(line)] for line in table.lines.tolist()])
    stamps = read_stamps(table, Clock(options.date_order, options.timezone), elements)
    period_of = dict(zip(stamps.table.lines.tolist(), stamps.period.tolist(), strict=True))
    wanted = stamps.times.find(options.time, table.origin)

    def of(quantity: str, period: int) -> dict[int, Band]:
        lines = (k for k in keys if keys[k][0] == quantity and period_of.get(k) == period)
        return dict(sorted((keys[line][1], bands[line]) for line in lines))

    initial, before = study.storage.by_key("storage_initial_mwh"), of("stored", wanted - 1)
    stored = {key: before.get(key, Band(mwh, mwh, mwh)) for key, mwh in initial.items()}
    return Bands(of("pg", wanted), of("storage", wanted), stored)


def _row(record: Record, numerals: Numerals, study: Study) -> tuple[tuple[str, int], Band]:
    row = record[1]
    if empty := [name for name in COLUMNS[:-1] if name not in row]:
        raise ValueError(f"{empty[0]} is empty")
    quantity, element = normal(row["quantity"]), numerals.whole(row, "element")
    known = {"pg": study.generators, "storage": study.storage, "stored": study.storage}
    if quantity not in known or element not in known[quantity].name_of:
        raise ValueError(f"this study has no {row['quantity']} {element}; give the day's inputs")
    return (quantity, element), Band(*(numerals.number(row, name) for name in Band._fields))
