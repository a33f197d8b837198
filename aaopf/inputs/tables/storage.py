"""Read the storage table: a row for each battery."""

import re
from dataclasses import replace
from math import isclose, sqrt
from typing import Any

from aaopf.errors import InputError
from aaopf.files.cells import Cell, Tabular
from aaopf.files.numerals import Numerals
from aaopf.files.sheets import read_sheet, says_total, title_of
from aaopf.files.text import some
from aaopf.inputs.tables.unitnames import Finder, UnitFinder
from aaopf.inputs.validation import equipment, network
from aaopf.inputs.validation.faults import describe, first_fault, rows
from aaopf.study import Storage, Study

# Each column, and abbreviations that would be a silent loss if they were ignored.
COLUMNS = {
    "name": ("battery", "storage", "unit"),
    "bus": ("node", "busid", "busnumber"),
    "power_mw": ("power", "pmax", "pmaxmw", "dischargemw"),
    "energy_mwh": ("energy", "capacity", "capacitymwh"),
    "initial_mwh": ("initial", "soc", "socpct"),
    "efficiency_pct": ("efficiency", "roundtrip"),
    "charge_efficiency_pct": ("chargeefficiency", "chargingefficiency", "etac"),
    "discharge_efficiency_pct": ("dischargeefficiency", "dischargingefficiency", "etad"),
    "charge_mw": ("charge", "maxchargemw"),
    "min_mwh": ("min", "minenergy", "minenergymwh", "minsoc"),
    "final_mwh": ("final", "endmwh", "finalsoc"),
    "q_min_mvar": ("qmin",),
    "q_max_mvar": ("qmax",),
    "cost_per_mwh": ("cost",),
}
_REQUIRED = list(COLUMNS)[:5]
_ONE_WAY = ("charge_efficiency_pct", "discharge_efficiency_pct")
_EITHER = "give efficiency_pct, or else both charge_efficiency_pct and discharge_efficiency_pct"
_NUMBERS = list(COLUMNS)[2:]
_STORAGE_UNIT = re.compile(r"storage \d+(: |$)")  # as the pandapower reader names one
_SAME_AS = {"charge_mw": "power_mw", "final_mwh": "initial_mwh"}  # others are zero by default


def with_storage(study: Study, table: Tabular) -> Study:
    """The table's batteries take the place of those in a .dat study."""
    sheet = read_sheet(table, COLUMNS, "storage")
    efficiencies = _ONE_WAY if set(_ONE_WAY) & set(sheet.columns) else ("efficiency_pct",)
    if missing := [name for name in (*_REQUIRED, *efficiencies) if name not in sheet.columns]:
        raise sheet.place.error(sheet.header_line, f"there is no column {', '.join(missing)}")
    cells = (row[name] for _, row in sheet.rows for name in _NUMBERS if name in row)
    numerals = Numerals(cells, sheet.delimiter)
    isolated = dict.fromkeys(study.isolated.keys, "")
    buses = Finder({**study.buses.name_of, **isolated}, "bus", "number")
    warnings, notes, lines, batteries = list(sheet.warnings), list[str](), [], list[list[Any]]()
    for line, row in sheet.rows:
        try:
            if says_total(row.get("name", "")) and _is_sum(row, batteries, numerals):
                warnings.append(f"{sheet.place.at(line)}: this row of totals is skipped")
                continue
            batteries.append([len(batteries) + 1, *_battery(row, numerals, buses, notes)])
        except ValueError as error:
            raise sheet.place.error(line, str(error)) from None
        lines.append(line)
    if not batteries:
        raise sheet.place.error(sheet.header_line, "no battery follows the header")
    study = replace(study, storage=Storage.from_rows(batteries))
    if fault := first_fault(study, (network.numbers, network.membership, equipment.batteries)):
        raise sheet.place.error(lines[fault.key - 1], fault.cause)
    places = {key: sheet.place.at(line) for key, line in enumerate(lines, 1)}
    study = replace(study, details=replace(study.details, battery_rows=places))
    return study.warn(*warnings, *(f"{sheet.place}: {note}" for note in notes[:1]))


def namesakes(study: Study) -> set[int]:
    """The generators that have the name of a battery."""
    finder = UnitFinder(study.generators)
    return {gen for name in study.storage.storage_name for gen in finder.rows_named(name)}


def with_own_batteries(study: Study, is_timed: bool) -> Study:
    """A battery takes the place of the case's storage unit whose name it has.

    In a timed study, the other storage units become batteries too.
    """
    units, own, named = study.generators, study.details.batteries, namesakes(study)
    running = set(units.where(units.in_service).keys) - set(study.sources.source_generator)
    stores = {gen for gen in running if _STORAGE_UNIT.match(units.name_of[gen])}
    if twice := sorted((named & running) - stores):
        study = study.warn(
            f"{some([units.label(gen) for gen in twice])} has the name of a battery, and both are "
            "in service. If they are one plant, take the generator out of service."
        )
    given = named & stores
    free = {gen for gen, low, high in rows(units, "p_min", "p_max") if low < high}
    storing = (stores & free) - given if is_timed else set()
    added = own.where(gen in storing for gen in own.keys)
    if endless := sorted(storing - set(added.keys)):
        study = study.warn(
            f"{some([units.label(gen) for gen in endless])} is storage with no energy limit that a "
            "day can use, so it never runs out. Give it a row of its name in --storage."
        )
    if not (given or added):
        return study
    first = max(study.storage.keys, default=0) + 1
    table = [*rows(study.storage, *Storage.names())]
    table += [(key, *row[1:]) for key, row in enumerate(rows(added, *Storage.names()), first)]
    idle = given | set(added.keys)
    in_service = [int(on and gen not in idle) for gen, on in rows(units, "in_service")]
    study = replace(
        study, storage=Storage.from_rows(table), generators=replace(units, in_service=in_service)
    )
    if fault := first_fault(study, (network.numbers, equipment.batteries)):
        raise InputError(f"{study.name}: {fault.cause}. See its soc_percent and its energy limits.")
    return study.warn(*(study.details.battery_warnings if added else ()))


def require_reach(study: Study, hours: float) -> None:
    """Refuse a final energy that charging all day at full power would not reach."""
    columns = ("initial_mwh", "final_mwh", "charge_mw", "efficiency_pct", "charge_efficiency_pct")
    for key, initial, final, power, round_trip, charging in rows(
        study.storage, *(f"storage_{name}" for name in columns)
    ):
        efficiency = charging / 100 if charging else sqrt(round_trip / 100)
        if final > (most := initial + power * hours * efficiency) * (1 + 1e-6) + 1e-9:
            raise InputError(
                f"{study.details.battery_rows.get(key, study.name)}: "
                f"{describe(study, 'storage', key)}: its final_mwh of {final:g} is out of reach. "
                f"Charging at {power:g} MW for the day's {hours:g} h takes it from {initial:g} to "
                f"{most:.6g} MWh."
            )


def _is_sum(row: dict[str, Cell], above: list[list[Any]], numerals: Numerals) -> bool:
    """Whether the row is no whole battery, or has the power of those above it together."""
    total = sum(Storage.from_rows(above).storage_power_mw)
    return not row.keys() >= set(_REQUIRED) or isclose(numerals.number(row, "power_mw"), total)


def _battery(
    row: dict[str, Cell], numerals: Numerals, buses: Finder, notes: list[str]
) -> list[Any]:
    """A row's values, in the order of the columns of Storage."""
    if empty := [name for name in _REQUIRED if name not in row]:
        raise ValueError(f"{empty[0]} is empty")
    values: dict[str, Any] = {name: numerals.number(row, name) for name in _NUMBERS if name in row}
    values = {name: values[same] for name, same in _SAME_AS.items()} | values
    values |= {"name": title_of(row["name"]), "bus": buses.find(row["bus"], notes)}
    values |= _efficiencies(values)
    return [values.get(name.removeprefix("storage_"), 0.0) for name in Storage.names()]


def _efficiencies(values: dict[str, Any]) -> dict[str, float | None]:
    """A study holds that of the round trip, and that of charging if the two ways differ."""
    ways = [values[name] for name in _ONE_WAY if name in values]
    if len(ways) != (0 if "efficiency_pct" in values else 2):
        raise ValueError(_EITHER if ways else f"efficiency_pct is empty; {_EITHER}")
    for name, pct in zip(_ONE_WAY, ways, strict=False):
        if not 1 < pct <= 100:
            hint = f". Write {pct * 100:g} for {pct:.0%}." * (0 < pct <= 1)
            raise ValueError(f"{name} is {pct:g}, but is a percentage, up to 100{hint}")
    if not ways:
        return {"charge_efficiency_pct": None}
    return {"efficiency_pct": ways[0] * ways[1] / 100}
