"""Read one period's bands back from a day's schedule.csv."""

from datetime import datetime

from aaopf.errors import InputError
from aaopf.inputs.tables.numerals import Numerals
from aaopf.inputs.tables.sheets import read_sheet
from aaopf.options import Options
from aaopf.study import Study
from aaopf.study.state import Band, Bands

COLUMNS = ("time", "quantity", "element", *Band._fields, "name")


def read_bands(options: Options, study: Study) -> Bands:
    if options.time is None:
        raise InputError("--schedule needs --time, to say which of its periods to take")
    assert options.schedule is not None
    sheet = read_sheet(options.schedule, dict.fromkeys(COLUMNS, ()), "schedule")
    if missing := [name for name in COLUMNS[:-1] if name not in sheet.columns]:
        raise sheet.place.error(sheet.header_line, f"it has no column {', '.join(missing)}")
    cells = (row[name] for _, row in sheet.rows for name in Band._fields if name in row)
    numerals, periods = (
        Numerals(cells, sheet.delimiter),
        dict[datetime, dict[str, dict[int, Band]]](),
    )
    known = {
        "pg": study.generators.keys,
        **dict.fromkeys(("storage", "stored"), study.storage.keys),
    }
    for line, row in sheet.rows:
        try:
            quantity, element = str(row.get("quantity")), int(numerals.number(row, "element"))
            if element not in known.get(quantity, ()):
                raise ValueError(f"this study has no {quantity} {element}; give the day's inputs")
            band = Band(*(numerals.number(row, name) for name in Band._fields))
            period = periods.setdefault(datetime.fromisoformat(str(row.get("time"))), {})
            period.setdefault(quantity, {})[element] = band
        except (ValueError, KeyError) as error:
            raise sheet.place.error(line, str(error)) from None
    times, wanted = list(periods), _moment(options.time)
    found = [k for k, t in enumerate(times) if wanted in (t, t.replace(tzinfo=None))]
    if len(found) != 1:
        cause = f"{len(found) or 'no'} periods start at {options.time}; write the time as it does"
        raise sheet.place.error(sheet.header_line, cause)
    period, place = periods[times[found[0]]], found[0]
    initial = study.storage.by_key("storage_initial_mwh")
    before = periods[times[place - 1]].get("stored", {}) if place else {}
    stored = {key: before.get(key, Band(mwh, mwh, mwh)) for key, mwh in initial.items()}
    return Bands(period.get("pg", {}), period.get("storage", {}), stored)


def _moment(time: str) -> datetime | None:
    try:
        return datetime.fromisoformat(time)
    except ValueError:
        return None
