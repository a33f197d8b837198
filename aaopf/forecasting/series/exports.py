"""Find the sources' columns in files of forecasts or actuals, and read them in MW."""

import difflib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import timezone

import numpy as np

from aaopf.errors import InputError
from aaopf.files.cells import Place, Tabular
from aaopf.files.text import quoted
from aaopf.forecasting.series import scale
from aaopf.forecasting.series.issues import best_values, by_preference, issue_keys
from aaopf.forecasting.series.long import by_source
from aaopf.forecasting.series.names import listed, longer_titles, match_names, refuse_near_misses
from aaopf.forecasting.series.stamps import Clock, Stamps, read_stamps, resolutions
from aaopf.forecasting.series.timed_rows import Table, read_table
from aaopf.forecasting.series.times import Floats, Integers, Times, in_minutes
from aaopf.forecasting.series.units import in_mw, is_energy, unit_alone
from aaopf.forecasting.series.wide import doubled_periods, require_once, titled

_NO_READING = (-999, -9999, -99999)  # what data loggers write for a gap


@dataclass(frozen=True, eq=False)
class Export:
    """What one file holds, at its own times."""

    stamps: Stamps
    values: dict[str, Floats]  # of each source in MW, NaN for a gap
    units: dict[str, str]  # that they were written in
    doubled: Integers
    warnings: list[str]

    @property
    def origin(self) -> Place:
        return self.stamps.table.origin

    @property
    def times(self) -> Times:
        return self.stamps.times

    @property
    def reading(self) -> str:
        times, units = self.times, dict.fromkeys(unit or "MW" for unit in self.units.values())
        zone = "no zone" if times.offsets is None else times.zone or "offsets as given"
        timed = f"timed by their {'ends' if self.stamps.are_ends else 'starts'}"
        if self.stamps.are_numbered:
            timed = f"numbered, the first from {times.label(0)[11:16]}"
        said = [
            f"periods of {in_minutes(resolutions(self.stamps))}, {timed}",
            str(zone),
            " and ".join(units),
        ]
        header = self.stamps.table.header
        if "issued" in header.parts:
            said.append(f"times of issue in {quoted(header.titles[header.parts['issued']])}")
        return f"{self.origin}: {'; '.join(said)}"


def read_exports(
    sources: Tabular | Sequence[Tabular],
    what: str,
    capacities: Mapping[str, float],
    columns: Mapping[str, str],
    clock: Clock,
) -> list[Export]:
    """`columns` has the title of each source whose column is not titled with its name."""
    listing = sources if isinstance(sources, list | tuple) else [sources]
    if not listing:
        raise InputError(f"--{what} needs a file")
    wanted: dict[str, list[str]] = {}
    for name in capacities:
        wanted.setdefault(columns.get(name, name), []).append(name)
    for title, names in wanted.items():
        if len(names) > 1:
            raise InputError(f"--uncertainty: {listed(names)} share the column {quoted(title)}")
    name_of = {title: names[0] for title, names in wanted.items()}
    tables = [part for each in listing for part in by_source(read_table(each, what), name_of)]
    found = [_columns(table, name_of) for table in tables]
    notes = _check_titles(tables, found, name_of, columns, what)
    stamps = _stamps(tables, replace(clock, may_be_market_time=True))
    exports = []
    for each, own, noted in zip(stamps, found, notes, strict=True):
        doubled = doubled_periods(each, issue_keys(each.table))
        rows, chosen = by_preference(each, what == "forecasts", clock.zone)
        exports.append(_export(each, own, rows, doubled, [*noted, *chosen], capacities))
    return exports


def _stamps(tables: Sequence[Table], clock: Clock) -> list[Stamps]:
    """A file that names no zone takes that of another, and first of one with the same titles."""
    stamps = [read_stamps(table, clock, issue_keys(table)) for table in tables]
    zoned = next((each.times for each in stamps if each.times.zone), None)
    fixed = {
        tuple(each.table.header.titles): each.times.zone
        for each in stamps
        if isinstance(each.times.zone, timezone)
    }
    for k, (table, each) in enumerate(zip(tables, stamps, strict=True)):
        market_time = fixed.get(tuple(table.header.titles))
        if zoned and each.times.offsets is None:
            stamps[k] = read_stamps(table, replace(clock, beside=zoned), issue_keys(table))
        elif market_time and market_time != each.times.zone:
            stamps[k] = read_stamps(
                table, replace(clock, market_time=market_time), issue_keys(table)
            )
    return stamps


def unit_error(origin: Place, name: str, fault: str) -> InputError:
    return origin.error(None, f"{quoted(name)} {fault}. Give all values in MW, or name the unit.")


def _columns(table: Table, name_of: Mapping[str, str]) -> dict[str, int]:
    """The column of each source that has one, in the order of the sources."""
    columns = titled(table)
    titles = [table.header.titles[k] for k in columns]
    require_once(table, columns, among=name_of)
    with table.origin.reporting(table.header.line, "column"):
        column_of = dict(zip(match_names(titles, name_of), columns, strict=True))
    return {name: column_of[title] for title, name in name_of.items() if title in column_of}


def _check_titles(
    tables: Sequence[Table],
    found: Sequence[Mapping[str, int]],
    name_of: Mapping[str, str],
    columns: Mapping[str, str],
    what: str,
) -> list[list[str]]:
    """Refuse missing or misspelt columns, and return each file's warnings."""
    absent = [title for title, name in name_of.items() if all(name not in each for each in found)]
    unused = [
        [table.header.titles[k] for k in titled(table) if k not in own.values()]
        for table, own in zip(tables, found, strict=True)
    ]
    for title in (title for title in absent if name_of[title] in columns):
        others = list(dict.fromkeys(each for titles in unused for each in titles))
        close = difflib.get_close_matches(title, others, 1)
        hint = f"Did you mean {quoted(close[0])}?" if close else f"The others are {listed(others)}."
        keys, _, last = title.rpartition(":")
        if keys and any(last.strip() in table.header.titles for table in tables):
            hint = f"No row of {quoted(last.strip())} is marked {quoted(keys)}."
        elif longer := longer_titles([title], others):
            hint = f"{longer}."
        elif not others:
            hint = ""
        raise tables[0].origin.error(
            tables[0].header.line,
            f"there is no column {quoted(title)}, which is the {what[:-1]}_column of "
            f"{quoted(name_of[title])}. {hint}".strip(),
        )
    notes = []
    for table, own, titles in zip(tables, found, unused, strict=True):
        header = table.header
        with table.origin.reporting(header.line, "column"):
            refuse_near_misses([] if columns else titles, absent)
        longer = longer_titles(absent, titles)
        longer += f" as {what[:-1]}_column in the uncertainty file." * bool(longer)
        if longer and (not own or what == "forecasts"):
            raise table.origin.error(header.line, longer)
        if not own:
            raise table.origin.error(
                header.line,
                f"no column is named after a source, such as {listed(name_of)}. The columns are "
                f"{listed(titles)}. The uncertainty file may name one as {what[:-1]}_column.",
            )
        lost = [] if columns else [t for t in titles if table.has_numbers(header.titles.index(t))]
        unread = [f"no source has the name of column {listed(lost)}"] * bool(lost)
        notes.append([f"{table.origin}: {note}" for note in (*unread, longer) if note])
    return notes


def _export(
    stamps: Stamps,
    columns: Mapping[str, int],
    rows: Integers,
    doubled: Integers,
    notes: list[str],
    capacities: Mapping[str, float],
) -> Export:
    table, times, notes = stamps.table, stamps.times, [*stamps.warnings, *notes]
    if len(doubled):
        notes.append(
            f"{table.origin}: {times.label(doubled[0])} stands twice, as when the clocks go back. "
            "That hour is skipped; with --timezone it would be read."
        )
    values, units = {}, {name: _unit(table, k) for name, k in columns.items()}
    for name, k in columns.items():
        written = table.numbers(k)
        written = best_values(
            stamps, rows, np.where(np.isin(written, _NO_READING), np.nan, written)
        )
        written[doubled] = np.nan
        with table.origin.reporting(table.header.line, f"column {quoted(table.header.titles[k])}"):
            values[name] = in_mw(written, units[name], stamps.lengths)
        if fault := scale.beside_capacity(values[name], capacities[name], times.hours):
            raise unit_error(table.origin, name, fault)
    if others := sorted({unit for unit in units.values() if unit.lower() not in ("", "mw")}):
        per = f" per {in_minutes(resolutions(stamps))}" * any(map(is_energy, others))
        notes.append(f"{table.origin}: values in {' and '.join(others)}{per} were converted to MW")
    return Export(stamps, values, units, doubled, notes)


def _unit(table: Table, k: int) -> str:
    if "unit" not in table.header.parts:
        return table.header.unit(k)
    texts = table.texts(table.header.parts["unit"])
    first, *others = (text for text in dict.fromkeys(texts) if text)
    if others or not unit_alone(first):
        text = (others or [first])[0]
        cause = f"the unit is {quoted(text)}, but all rows must have one unit of power or energy"
        raise table.origin.error(table.lines[texts.index(text)], cause)
    return unit_alone(first)
