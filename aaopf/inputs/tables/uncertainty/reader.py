"""Read the uncertainty table into sources, groups and parameters."""

from dataclasses import dataclass, replace
from math import inf, isnan

from aaopf.errors import InputError
from aaopf.files.cells import Tabular
from aaopf.files.sheets import Sheet, title_of
from aaopf.files.text import loose, quoted
from aaopf.inputs.tables.uncertainty.layout import PLACES, is_parameter, read_layout
from aaopf.inputs.tables.uncertainty.parameters import Parameter, read_parameter
from aaopf.inputs.tables.uncertainty.rounding import last_digit, settled
from aaopf.inputs.tables.uncertainty.rows import RowReader
from aaopf.inputs.tables.uncertainty.source import as_columns
from aaopf.inputs.validation import find_fault
from aaopf.inputs.validation.sources import structure
from aaopf.study import Groups, Parameters, Sources, Study
from aaopf.study.blocks import Key


@dataclass(frozen=True)
class _Read:
    sheet: Sheet
    sources: Sources
    groups: Groups
    parameters: Parameters
    lines: dict[tuple[str, Key], int]  # of each row of these tables
    warnings: list[str]

    def error(self, table: str, key: Key, cause: str) -> InputError:
        return self.sheet.place.error(self.lines.get((table, key)), cause)


def read_sources(table: Tabular) -> tuple[Sources, Groups, list[str]]:
    """The sources, their groups and any warnings, with no case. A range not given is NaN."""
    read = _read(table, None)
    return read.sources, read.groups, read.warnings


def series_columns(table: Tabular) -> tuple[dict[str, str], dict[str, str]]:
    """The titles that the table gives to the sources' forecasts and actuals, by their names."""
    read = _read(table, None)
    rows, names = dict(read.sheet.rows), read.sources.by_key("source_name")
    row_of = {name: rows[read.lines["sources", key]] for key, name in names.items()}
    forecasts, actuals = (
        {name: title_of(row[column]) for name, row in row_of.items() if column in row}
        for column in ("forecast_column", "actual_column")
    )
    return forecasts, actuals


def parameter_error(table: Tabular, key: int, cause: str) -> InputError:
    return _read(table, None).error("parameters", key, cause)


def with_table(study: Study, table: Tabular, ranges_follow: bool = False) -> Study:
    """The study with the table's sources, groups and parameters in place of any that it had."""
    read = _read(table, study)
    sheet, sources = read.sheet, read.sources
    if not ranges_follow:
        for key in (key for key, low in sources.by_key("source_p_min_mw").items() if isnan(low)):
            cause = "give p_min_mw and p_max_mw, or forecast_mw and deviation_pct, or pass --ranges"
            if {"p_min_mw", "deviation_pct"}.isdisjoint(sheet.columns):
                raise sheet.place.error(sheet.header_line, f"there is no column of ranges; {cause}")
            raise read.error("sources", key, cause)
    study = replace(study, sources=sources, groups=read.groups, parameters=read.parameters)
    study = settled(study, last_digit(sources))
    if fault := find_fault(study):
        raise read.error(fault.table, fault.key, fault.cause)
    return study.warn(*read.warnings)


def _read(table: Tabular, study: Study | None) -> _Read:
    sheet, numerals = read_layout(table)
    has_sources = not all(is_parameter(row) for _, row in sheet.rows)
    if study and has_sources and set(PLACES).isdisjoint(sheet.columns):
        raise sheet.place.error(sheet.header_line, "there is no column bus")
    _require_one_spelling(sheet)
    reader, sources, parameters = RowReader(numerals, study), [], list[Parameter]()
    numbers: dict[str, int] = {}  # of the groups, in the order that they are first named
    bounds: dict[str, tuple[float, float, int]] = {}
    lines: dict[tuple[str, Key], int] = {}
    notes: dict[str, int] = {}
    for line, row in sheet.rows:
        try:
            group = 0
            if "group" in row:
                group = numbers.setdefault(title_of(row["group"]), len(numbers) + 1)
                lines.setdefault(("groups", group), line)
            if is_parameter(row):
                parameters.append(read_parameter(row, numerals, reader.notes))
                lines["parameters", len(parameters)] = line
            elif str(row.get("kind")).lower() == "group":
                (low, high), name = reader.group_bounds(row), title_of(row["name"])
                if name in bounds:
                    raise ValueError(f"group {quoted(name)} has an earlier row")
                bounds[name] = low, high, group
                lines["groups", numbers.setdefault(name, len(numbers) + 1)] = line
            else:
                sources.append(reader.source(row, group))
                lines["sources", len(sources)] = line
        except ValueError as error:
            raise sheet.place.error(line, str(error)) from None
        while reader.notes:
            notes.setdefault(reader.notes.pop(0), line)
    groups = Groups.from_rows(
        [(key, name, *bounds.get(name, (-inf, inf, 0))) for name, key in numbers.items()]
    )
    warnings = [*sheet.warnings, *(f"{sheet.place.at(n)}: {text}" for text, n in notes.items())]
    uncertain = Parameters.from_rows([(key, *row) for key, row in enumerate(parameters, 1)])
    read = _Read(sheet, as_columns(sources), groups, uncertain, lines, warnings)
    names = {*read.sources.source_name, *numbers}
    for key, label in uncertain.name_of.items():
        if label in names:
            raise read.error("parameters", key, f"another row is named {quoted(label)} too")
        names.add(label)
    for kind, key, _, cause in structure(read.sources, groups):
        name = sources[key - 1].name if kind == "sources" else groups.group_name[key - 1]
        raise read.error(kind, key, f"{kind[:-1]} {quoted(name)}: {cause}")
    return read


def _require_one_spelling(sheet: Sheet) -> None:
    """A slip in a group's or a symbol's name would part sources that belong together."""
    first: dict[tuple[str, str], str] = {}
    for line, row in sheet.rows:
        named = [(column, column) for column in ("group", "symbol")]
        if str(row.get("kind")).lower() == "group":
            named.append(("group", "name"))
        for noun, name in (
            (noun, title_of(row[column])) for noun, column in named if column in row
        ):
            if (earlier := first.setdefault((noun, loose(name)), name)) != name:
                cause = f"{noun} {quoted(name)} was spelt {quoted(earlier)} above; keep to one"
                raise sheet.place.error(line, cause)
