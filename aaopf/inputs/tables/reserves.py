"""Read the reserves table: a row for each requirement, or for each period of one."""

from collections.abc import Sequence
from dataclasses import replace
from math import inf
from typing import NamedTuple

from aaopf.files.cells import Cell, Tabular
from aaopf.files.numerals import Numerals, yes_or_no
from aaopf.files.sheets import Sheet, normal, read_sheet, title_of
from aaopf.files.text import quoted, some
from aaopf.inputs.data.times import periods_by_line, with_time_index
from aaopf.inputs.tables.unitnames import UnitFinder
from aaopf.inputs.validation.faults import rows
from aaopf.inputs.validation.requirements import cause_against
from aaopf.options import Options
from aaopf.study import Period, Requirements, ReserveZones, Study

# Each column, and abbreviations that would be a silent loss if they were ignored.
COLUMNS = {
    "name": ("product", "reserve", "service"),
    "direction": ("dir", "way"),
    "minutes": ("min", "mins", "timeframe", "responsetime"),
    "requirement_mw": ("requirement", "req", "reqmw", "mw"),
    "area": ("zone", "region"),
    "time": ("hour", "period", "date", "datetime", "timestamp"),
    "offline": ("quickstart", "nonspinning", "nonspin"),
}
_REQUIRED = list(COLUMNS)[:4]


class _Row(NamedTuple):
    """In the order of the columns of Requirements."""

    name: str
    direction: str
    minutes: float
    mw: float
    area: int | None
    offline: int

    @property
    def identity(self) -> tuple[str, str, int | None]:
        return self.name, self.direction, self.area


def with_reserves(
    studies: Sequence[Study], options: Options, periods: Sequence[Period]
) -> list[Study]:
    """The study of each period, or the only one. The table replaces the case's requirements."""
    if options.reserves is None:
        return list(studies)
    source, first = with_time_index(options.reserves), studies[0]
    sheet = read_sheet(source, COLUMNS, "reserves")
    read, warnings = _read(sheet, first), list(sheet.warnings)
    by_period = _by_period(read, source, sheet, periods, options, warnings)
    if not any(by_period):
        raise sheet.place.error(None, f"no row is for a period studied, such as {periods[0].time}")
    if first.requirements:
        warnings.append(f"{sheet.place}: its requirements take the place of the case's own")
    warnings += _unit_warnings(first, any(row.offline for row in read.values()))
    # A requirement keeps its number through the day, whatever its size.
    kinds = dict.fromkeys(row._replace(mw=0) for row in read.values())
    number_of = {kind: number for number, kind in enumerate(kinds, 1)}
    return [
        replace(
            study,
            requirements=Requirements.from_rows(
                sorted((number_of[row._replace(mw=0)], *row) for row in own)
            ),
            reserve_zones=ReserveZones.from_rows([]),
            generators=replace(study.generators, reserve_max_mw=(), reserve_price=()),
        ).warn(*warnings)
        for study, own in zip(studies, by_period, strict=True)
    ]


def _read(sheet: Sheet, study: Study) -> dict[int, _Row]:
    """By line."""
    if missing := [name for name in _REQUIRED if name not in sheet.columns]:
        raise sheet.place.error(sheet.header_line, f"there is no column {', '.join(missing)}")
    if not sheet.rows:
        raise sheet.place.error(sheet.header_line, "no requirement follows the header")
    cells = (row[name] for _, row in sheet.rows for name in _REQUIRED[2:] if name in row)
    numerals, areas, read = Numerals(cells, sheet.delimiter), set(study.buses.bus_area), {}
    for line, cells_of_row in sheet.rows:
        try:
            read[line] = row = _row(cells_of_row, numerals)
        except ValueError as error:
            raise sheet.place.error(line, str(error)) from None
        if fault := cause_against(*row[1:], areas):
            raise sheet.place.error(line, fault[1])
    return read


def _row(cells: dict[str, Cell], numerals: Numerals) -> _Row:
    if empty := [name for name in _REQUIRED if name not in cells]:
        raise ValueError(f"{empty[0]} is empty")
    return _Row(
        title_of(cells["name"]),
        normal(cells["direction"]) or title_of(cells["direction"]),
        numerals.number(cells, "minutes"),
        numerals.number(cells, "requirement_mw"),
        numerals.whole(cells, "area") if "area" in cells else None,
        yes_or_no(cells, "offline"),
    )


def _by_period(
    read: dict[int, _Row],
    source: Tabular,
    sheet: Sheet,
    periods: Sequence[Period],
    options: Options,
    warnings: list[str],
) -> list[list[_Row]]:
    """In its period, a row with a time takes the place of its namesake without one."""
    timed = {line: read[line].identity for line, cells in sheet.rows if "time" in cells}
    if timed and not periods:
        cause = "this row has a time, but the study has no periods. They come from --ranges."
        raise sheet.place.error(next(iter(timed)), cause)
    period_of = periods_by_line(source, timed, periods, options, warnings) if timed else {}
    found: dict[int | None, dict[object, _Row]] = {}
    for line, row in read.items():
        if line in period_of or line not in timed:
            own = found.setdefault(period_of.get(line), {})
            if row.identity in own:
                cause = f"{quoted(row.name)} has an earlier row for this direction, area and time"
                raise sheet.place.error(line, cause)
            own[row.identity] = row
    count = max(len(periods), 1)
    return [list((found.get(None, {}) | found.get(k, {})).values()) for k in range(count)]


def _unit_warnings(study: Study, counts_offline: bool) -> list[str]:
    units, replaced = study.generators, set(study.sources.source_generator)
    columns = rows(units, "in_service", "p_min", "p_max", "ramp_mw_per_min")
    finder, warnings = UnitFinder(units), []
    if free := [
        finder.label(gen)
        for gen, on, low, high, ramp in columns
        if on and low < high and ramp == inf and gen not in replaced
    ]:
        warnings.append(
            f"no ramp rate limits the reserve of generator {some(free)}. "
            "Give ramp_mw_per_min in --units."
        )
    if counts_offline and min(units.start_minutes) == inf:
        warnings.append("no unit has start_minutes in --units, so none holds reserve while off")
    return warnings
