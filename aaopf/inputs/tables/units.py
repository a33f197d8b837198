"""Read the units table: each generator's ramp rate, and what a commitment must know of it."""

import re
from collections.abc import Sequence
from dataclasses import replace
from math import inf, isfinite
from typing import Any

from aaopf.errors import InputError
from aaopf.files.cells import Cell, Tabular
from aaopf.files.numerals import Numerals, yes_or_no
from aaopf.files.sheets import read_sheet, says_total
from aaopf.files.text import some
from aaopf.inputs.tables.unitnames import UnitFinder
from aaopf.inputs.validation.equipment import initial_outputs
from aaopf.inputs.validation.faults import describe, first_fault, rows
from aaopf.study import Period, Study

LONG_H = 8760.0  # longer than any minimum time
_RENEWABLE = re.compile(r"(?<![a-z])(wind|solar|(?:rt)?pv)(?![a-z])", re.IGNORECASE)
# Each column, and abbreviations that would be a silent loss if they were ignored.
COLUMNS = {
    "generator": ("gen", "unit", "name", "genuid"),
    "ramp_mw_per_min": ("ramp", "ramprate", "rampratemwmin", "rampmwperh"),
    "min_up_h": ("minup", "minuptime", "uptime"),
    "min_down_h": ("mindown", "mindowntime", "downtime"),
    "must_run": (),
    "initial_h": ("initial", "initialstatus"),
    "initial_mw": ("initialoutput", "initialpower", "initialp"),
    "start_minutes": ("startmin", "starttime", "startuptime", "startupminutes"),
}


def with_units(study: Study, table: Tabular) -> Study:
    """A unit with no row, or an empty cell, keeps what the case gives."""
    sheet = read_sheet(table, COLUMNS, "units", names=study.generators.gen_name)
    if "generator" not in sheet.columns or len(sheet.columns) < 2:
        cause = f"it needs a column generator, and some of {', '.join(list(COLUMNS)[1:])}"
        raise sheet.place.error(sheet.header_line, cause)
    if not sheet.rows:
        raise sheet.place.error(sheet.header_line, "no unit follows the header")
    given = [name for name in sheet.columns if name != "generator"]
    cells = (row[name] for _, row in sheet.rows for name in given if name in row)
    numerals, finder = Numerals(cells, sheet.delimiter), UnitFinder(study.generators)
    columns = {name: study.generators.by_key(name) for name in given}
    seen: dict[int, int] = {}  # each unit's line
    with_ramp: set[int] = set()
    notes: list[str] = []
    warnings = list(sheet.warnings)
    for line, row in sheet.rows:
        if says_total(row.get("generator", "")) and not finder.has_name(str(row["generator"])):
            warnings.append(f"{sheet.place.at(line)}: this row of totals is skipped")
            continue
        try:
            if "generator" not in row:
                raise ValueError("generator is empty")
            if (gen := finder.find(row["generator"], notes)) in seen:
                raise ValueError(f"{describe(study, 'generators', gen)} has an earlier row")
            seen[gen] = line
            if "ramp_mw_per_min" in row:
                with_ramp.add(gen)
            for name in (name for name in given if name in row):
                columns[name][gen] = _value(row, name, numerals)
        except ValueError as error:
            raise sheet.place.error(line, str(error)) from None
    changed: dict[str, Any] = {name: list(column.values()) for name, column in columns.items()}
    in_30 = rows(study.generators, "ramp_30_mw")
    changed["ramp_30_mw"] = [None if gen in with_ramp else mw for gen, mw in in_30]
    study = replace(study, generators=replace(study.generators, **changed))
    if fault := first_fault(study, [initial_outputs]):
        raise sheet.place.error(seen.get(fault.key), fault.cause)
    doubts = {gen: why for gen, why in study.details.ramp_doubts.items() if gen not in with_ramp}
    others = [gen for gen in study.details.without_ramp_10 if gen not in with_ramp]
    details = replace(study.details, ramp_doubts=doubts, without_ramp_10=others)
    study = replace(study, details=details)
    return study.warn(*warnings, *(f"{sheet.place}: {note}" for note in notes[:1]))


def with_initial_states(study: Study) -> Study:
    """A unit with only an `initial_mw` has been on, or at zero off, for long enough."""
    columns = "initial_h", "initial_mw", "min_up_h", "min_down_h"
    hours = [
        (max(up, LONG_H) if mw else -max(down, LONG_H)) if h is None and mw is not None else h
        for _, h, mw, up, down in rows(study.generators, *columns)
    ]
    return replace(study, generators=replace(study.generators, initial_h=hours))


def require_ramps(study: Study, option: str) -> list[str]:
    """Refuse --response or --ramps if it would limit no unit, and warn of those it leaves free."""
    replaced = set(study.sources.source_generator)
    columns = "in_service", "p_min", "p_max", "ramp_mw_per_min"
    ramps = {
        gen: ramp
        for gen, on, low, high, ramp in rows(study.generators, *columns)
        if on and low < high and gen not in replaced
    }
    finder = UnitFinder(study.generators)
    free = [finder.label(gen) for gen, ramp in ramps.items() if ramp == inf]
    if len(free) == len(ramps):
        raise InputError(
            f"{study.name}: {option} needs ramp rates, and no unit has one. Give the case "
            "RAMP_10, RAMP_30 or RAMP_AGC, or pass --units with the columns generator and "
            "ramp_mw_per_min."
        )
    return [f"generator {some(free)} has no ramp rate, so {option} does not limit it"] * bool(free)


def ramp_warnings(study: Study) -> list[str]:
    """For a study in which ramps matter: the units whose ramp columns contradict each other."""
    units, doubts = study.generators, study.details.ramp_doubts
    running = set(units.where(units.in_service).keys) - set(study.sources.source_generator)
    if not (doubted := [gen for gen in doubts if gen in running]):
        return []
    finder = UnitFinder(units)
    return [
        f"the ramp columns of generator {some([finder.label(gen) for gen in doubted], 3)} "
        f"contradict each other. {finder.label(doubted[0])} has {doubts[doubted[0]]}, and the "
        "first is used, or RAMP_30 for times past 10 minutes. Give the true rates with --units."
    ]


def steady_renewables(study: Study, periods: Sequence[Period]) -> list[str]:
    """A warning of the wind and solar units that run, and that no source stands for."""
    columns = (period.study.generators.committed for period in periods)
    running = study.generators.where(map(any, zip(*columns, strict=True)))
    replaced, finder = set(study.sources.source_generator), UnitFinder(study.generators)
    steady = [
        f"{finder.label(gen)} ({'wind' if said[1].lower() == 'wind' else 'solar'})"
        for gen, fuel, name, on, most in rows(running, "fuel", "gen_name", "in_service", "p_max")
        if on and most > 0 and gen not in replaced and (said := _RENEWABLE.search(fuel or name))
    ]
    return [
        f"no source stands for generator {some(steady)}, so it has the case's output in every "
        "period, whatever the weather and the hour. Give it a row in --uncertainty."
    ] * bool(steady)


def _value(row: dict[str, Cell], column: str, numerals: Numerals) -> float:
    if column == "must_run":
        return yes_or_no(row, column)
    number = numerals.number(row, column)
    if not isfinite(number):
        raise ValueError(f"{column} is {number}; leave the cell empty instead")
    if column == "initial_h" and number == 0:
        raise ValueError("initial_h is 0; give the hours on so far, or a negative number for off")
    if not column.startswith("initial") and number < 0:
        raise ValueError(f"{column} is negative")
    return number
