"""Read a table of --data: key columns, and a column for each Param or Set."""

from collections.abc import Sequence
from math import isfinite
from typing import Any

from pyomo.core import Set

from aaopf.files.cells import Cell, Tabular
from aaopf.files.numerals import Numerals, yes_or_no
from aaopf.files.sheets import Sheet, read_sheet, title_of
from aaopf.files.text import quoted
from aaopf.inputs.dat.indices import KEYS, kinds_in, named_elements
from aaopf.inputs.dat.names import Names
from aaopf.inputs.dat.statements import holds_text
from aaopf.inputs.dat.tokens import STARTS_AS_NUMBER
from aaopf.inputs.data.given import Entries, Given, has_default, refusal
from aaopf.inputs.data.limits import LIMITS, is_limit
from aaopf.inputs.data.times import periods_by_line, with_time_index
from aaopf.inputs.tables.unitnames import Finder
from aaopf.interface.models import Models
from aaopf.options import Options
from aaopf.options.keywords import suggestion
from aaopf.study import Period, Study
from aaopf.study.blocks import Key

Row = tuple[int, dict[str, int], dict[str, Cell]]  # a line, its keys by column, and its cells


def read_data_table(
    source: Tabular,
    study: Study,
    models: Models,
    periods: Sequence[Period],
    options: Options,
    warnings: list[str],
) -> list[Given]:
    names, source = Names(models), with_time_index(source)
    sheet = _sheet(source, names, study)
    warnings += sheet.warnings
    rows = _keyed(sheet, study, warnings)
    if "time" in sheet.columns:
        if not periods:
            cause = "it has a column time, but the study has no periods. They come from --ranges."
            raise sheet.place.error(sheet.header_line, cause)
        elements = {line: tuple(keys.items()) for line, keys, _ in rows}
        period_of = periods_by_line(source, elements, periods, options, warnings)
        rows = [
            (line, keys | {"time": period_of[line] + 1}, cells)
            for line, keys, cells in rows
            if line in period_of
        ]
    titles = [name for name in sheet.columns if name not in KEYS]
    cells = (row[name] for _, row in sheet.rows for name in titles if name in row)
    numerals = Numerals(cells, sheet.delimiter)
    planner = models.declarations("commitment") if "commitment.py" in models.files else None
    limits = [name for name in titles if is_limit(name, names)]
    others = (name for name in titles if name not in limits)
    columns = [_Column(name, names.model_with(name), planner, sheet, numerals) for name in others]
    return [
        *(_limit(name, sheet, numerals, rows, len(periods)) for name in limits),
        *(column.read(rows, periods, warnings) for column in columns),
    ]


def _limit(name: str, sheet: Sheet, numerals: Numerals, rows: Sequence[Row], count: int) -> Given:
    """One of the case's own limits, in each of `count` periods if the table has times."""
    kind, is_timed = LIMITS[name], "time" in sheet.columns
    if kind not in sheet.columns:
        cause = f"{name} has a value for each {kind}, but there is no column {kind}"
        raise sheet.place.error(sheet.header_line, cause)
    given = Given(name, str(sheet.place), by_period=[{} for _ in range(count * is_timed)])
    for line, keys, cells in (row for row in rows if name in row[2]):
        try:
            if kind not in keys:
                raise ValueError(f"{kind} is empty, which {name} needs")
            if not isfinite(number := numerals.number(cells, name)):
                raise ValueError(f"{name} is {number}; leave the cell empty instead")
            entries = given.by_period[keys["time"] - 1] if is_timed else given.entries
            if (earlier := entries.setdefault(keys[kind], number)) != number:
                raise ValueError(f"{name} is {number:g} here and {earlier:g} in an earlier row")
        except ValueError as error:
            raise sheet.place.error(line, str(error)) from None
        given.lines[f"{keys[kind]} {keys['time']}" if is_timed else str(keys[kind])] = line
    return given


def _sheet(source: Tabular, names: Names, study: Study) -> Sheet:
    declared = [name for name in names.declared() if name not in KEYS]
    known = dict.fromkeys((*KEYS, *LIMITS, *declared), ())
    own = (name for kind in named_elements(study).values() for name in kind.values())
    sheet = read_sheet(source, known, "data", harmless=known, names=own)
    for title in sheet.unread:
        hint = suggestion(title, [*KEYS, *LIMITS, *names.users(declared)])
        hint = hint or " Check its spelling, or pass --models if it belongs to edited models."
        raise sheet.place.error(sheet.header_line, f"no model declares {quoted(title)}.{hint}")
    if not (titles := [name for name in sheet.columns if name not in KEYS]):
        raise sheet.place.error(sheet.header_line, "no column is titled with a Param's name")
    for name in titles:
        if not is_limit(name, names) and (cause := refusal(name, names)):
            raise sheet.place.error(sheet.header_line, f"{cause}, so --data cannot")
    if not sheet.rows:
        raise sheet.place.error(sheet.header_line, "no row follows the header")
    return sheet


def _keyed(sheet: Sheet, study: Study, warnings: list[str]) -> list[Row]:
    finders = {
        kind: Finder(named, kind, "number" if kind == "bus" else "row")
        for kind, named in named_elements(study).items()
    }
    rows, notes = [], list[str]()
    for line, cells in sheet.rows:
        try:
            keys = {
                kind: finders[kind].find(cells[kind], notes) for kind in finders if kind in cells
            }
        except ValueError as error:
            raise sheet.place.error(line, str(error)) from None
        rows.append((line, keys, cells))
    warnings += (f"{sheet.place}: {note}" for note in notes[:1])
    return rows


def _is_meant_as_number(cell: Cell) -> bool:
    return bool(STARTS_AS_NUMBER.match(title_of(cell).lstrip("$€£¥ ").replace("\u2212", "-")))


class _Column:
    """A Param's values, or with yes and no a Set's members."""

    def __init__(
        self, name: str, model: Any, planner: Any, sheet: Sheet, numerals: Numerals
    ) -> None:
        self.name, self.sheet, self.numerals = name, sheet, numerals
        self.component = component = model.component(name)
        self.is_set = component.ctype is Set
        if self.is_set and component.is_indexed():
            raise self._error(f"{name} is a family of sets, which only a .dat file can give")
        # commitment.py spans the day, where every other model is built for one period.
        self.by_period = "time" in sheet.columns and model is not planner
        self.also_planned = self.by_period and planner and planner.component(name) is not None
        index = component if self.is_set else component.index_set()
        self.keys = self._key_columns(
            kinds_in(index) if self.is_set or component.is_indexed() else []
        )
        if self.also_planned and planner.component(name).dim() != component.dim():
            raise self._error(
                f"{name} has one index in commitment.py and another in the OPF. "
                "Give the two Params different names, and a column each."
            )
        cells = [row[name] for _, row in sheet.rows if name in row]
        self.has_numbers = any(map(_is_meant_as_number, cells))

    def read(self, rows: Sequence[Row], periods: Sequence[Period], warnings: list[str]) -> Given:
        name, place = self.name, self.sheet.place
        tables: list[Entries] = [{} for _ in range(len(periods) if self.by_period else 1)]
        lines: dict[str | None, int] = {None: self.sheet.header_line}
        for line, keys, cells in (row for row in rows if name in row[2]):
            try:
                key, value = self._key(keys), self._value(cells)
            except ValueError as error:
                raise place.error(line, str(error)) from None
            earlier = tables[keys["time"] - 1 if self.by_period else 0].setdefault(key, value)
            if earlier != value:
                each = " and ".join([*self.keys, *["time"] * self.by_period])
                cause = f"{name} is {quoted(value)} here and {quoted(earlier)} in an earlier row, "
                raise place.error(
                    line, f"{cause}but has one value{f' for each {each}' * bool(each)}"
                )
            if key is not None:
                lines[str(key)] = line
        if "time" in self.keys:
            self._check_periods(tables[0], periods, warnings)
        elif not any(tables) and not self.by_period:
            raise self._error(f"column {name} gives no value for this study")
        if self.also_planned and any(table != tables[0] for table in tables):
            warnings.append(
                f"{place}: {name} changes with time, but commitment.py declares it too, and takes "
                "the first period's value. There, use a Param of another name over PERIODS."
            )
        if self.is_set:
            tables = [{None: [key for key in t if t[key]]} if t else {} for t in tables]
        given = Given(name, str(place), lines=lines, of_elements=True)
        if self.by_period:
            given.by_period = tables
        else:
            given.entries = tables[0]
        return given

    def _error(self, cause: str) -> Exception:
        return self.sheet.place.error(self.sheet.header_line, cause)

    def _key_columns(self, kinds: Sequence[str | None]) -> list[str]:
        """The column for each place of the index. Sets of no known kind take the others in turn."""
        offered = [name for name in self.sheet.columns if name in KEYS]
        offered = [name for name in offered if name != "time" or not self.by_period]
        for kind in filter(None, kinds):
            if kind not in offered:
                raise self._error(
                    f"{self.name} has a value for each {kind}, but there is no column {kind}"
                )
            if kinds.count(kind) > 1:
                raise self._error(f"{self.name} is indexed by {kind} twice; give it in a .dat file")
        spare = [name for name in offered if name not in kinds]
        if None in kinds and len(spare) != kinds.count(None):
            raise self._error(
                f"the key columns here do not match the index of {self.name}. Index it by sets "
                "that are declared `within` the case's own, or give it in a .dat file."
            )
        return [kind or spare.pop(0) for kind in kinds]

    def _key(self, keys: dict[str, int]) -> Key:
        if empty := [name for name in self.keys if name not in keys]:
            raise ValueError(f"{empty[0]} is empty, which {self.name} needs")
        parts = tuple(keys[name] for name in self.keys)
        return parts[0] if len(parts) == 1 else parts or None

    def _value(self, cells: dict[str, Cell]) -> Any:
        name, cell = self.name, cells[self.name]
        domain = "" if self.is_set else self.component.domain.local_name
        if self.is_set or domain in ("Binary", "Boolean"):
            return yes_or_no(cells, name)
        try:
            number = self.numerals.number(cells, name)
        except ValueError:
            if holds_text(self.component) or not self.has_numbers:
                return cell
            raise
        if abs(number) == float("inf"):
            raise ValueError(f"{name} is {number}; leave the cell empty instead")
        return int(number) if number.is_integer() and abs(number) < 2**53 else number

    def _check_periods(
        self, entries: Entries, periods: Sequence[Period], warnings: list[str]
    ) -> None:
        """For a Param over PERIODS, whose rows must cover the day unless it has a default."""
        at, seen = self.keys.index("time"), dict[tuple[int, ...], set[int]]()
        for key in entries:
            parts = key if isinstance(key, tuple) else (key,)
            seen.setdefault(parts[:at] + parts[at + 1 :], set()).add(parts[at])
        optional = self.is_set or has_default(self.component)
        for rest, numbers in (
            {(): set().union(*seen.values())} if optional or not seen else seen
        ).items():
            gaps = [period.time for k, period in enumerate(periods, 1) if k not in numbers]
            what = f"{self.name} of {' '.join(map(str, rest))}" if rest else self.name
            if gaps and not optional:
                cause = f"{what} has no value for {gaps[0]}, and the model gives it no default"
                raise self.sheet.place.error(None, cause)
            if gaps and not self.is_set:
                warnings.append(
                    f"{self.sheet.place}: {what} has no value in {len(gaps)} of {len(periods)} "
                    f"periods, such as {gaps[0]}, so its default holds there"
                )
