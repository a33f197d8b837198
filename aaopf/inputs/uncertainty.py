"""Give a study its uncertain sources: from a file, or as a share of its loads and renewables."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from math import acos, isclose, tan
from pathlib import Path
from typing import Any, NamedTuple

from aaopf.errors import InputError
from aaopf.inputs import limits
from aaopf.inputs.numerals import Numerals
from aaopf.inputs.sheets import Cell, Sheet, read_sheet
from aaopf.inputs.text import quoted
from aaopf.inputs.validation import find_fault
from aaopf.study import Sources, Study

# Each column, and abbreviations that would be a silent loss if they were ignored.
COLUMNS = {
    "name": (),
    "bus": ("node", "busi", "busid", "busnumber"),
    "kind": ("type",),
    "p_min_mw": ("pmin", "min"),
    "p_max_mw": ("pmax", "max"),
    "forecast_mw": ("forecast",),
    "deviation_pct": ("deviation",),
    "power_factor": ("pf", "cosphi"),
    "q_min_mvar": ("qmin",),
    "q_max_mvar": ("qmax",),
    "generator": ("gen", "genrow"),
}
_UNITS = {"mw": "mw", "mvar": "mvar", "pct": "%"}


class _Source(NamedTuple):
    """A row of `Sources`, less its number."""

    bus: int
    kind: str
    p_min_mw: float
    p_max_mw: float
    q_min_mvar: float
    q_max_mvar: float
    q_per_p: float
    generator: int
    name: str


def with_file(study: Study, path: Path) -> Study:
    """The study with the file's sources in place of any that it had."""
    sheet = read_sheet(path, COLUMNS)
    limits.require_within(len(sheet.rows), limits.SOURCES, "sources", path)
    _check_columns(sheet, path)
    numerals = Numerals(
        (
            cell
            for _, row in sheet.rows
            for name, cell in row.items()
            if name not in ("name", "kind")
        ),
        sheet.delimiter,
    )
    reader, sources, notes = _RowReader(study, numerals), [], []
    for line, row in sheet.rows:
        try:
            sources.append(reader.source(row, lambda text, line=line: notes.append((line, text))))  # type: ignore[misc]
        except ValueError as error:
            raise InputError.at(path, line, str(error)) from None
    study = _with(study, sources)
    if fault := find_fault(study):
        raise InputError.at(path, fault.key and sheet.rows[fault.key - 1][0], fault.cause)
    first_of_each = {text: line for line, text in reversed(notes)}
    return study.warn(
        *sheet.warnings, *(f"{path}, line {n}: {t}" for t, n in first_of_each.items())
    )


def with_load_deviation(study: Study, share: float) -> Study:
    """Every load that is not yet a source varies by this share, at its own power factor."""
    sources = _sources_of(study)
    taken = {source.bus for source in sources if source.kind == "load"}
    for bus, p, q in zip(study.buses.keys, study.buses.p_demand, study.buses.q_demand, strict=True):
        if p and bus not in taken:
            low, high = _about(p * study.base_mva, share)
            sources.append(_Source(bus, "load", low, high, 0.0, 0.0, q / p, 0, f"load_bus_{bus}"))
    return _checked(_with(study, sources), "--load-deviation")


def with_renewables(study: Study, share: float) -> Study:
    """Every wind or solar unit that is not yet a source varies by this share about its PG."""
    sources, gens = _sources_of(study), study.generators
    units = [
        (gen, bus, fuel.lower(), p)
        for gen, bus, fuel, p in zip(gens.keys, gens.gen_bus, gens.fuel, gens.p_start, strict=True)
        if fuel.lower() in ("wind", "solar")
    ]
    if not units:
        raise InputError(
            f"{study.name}: --renewables needs a `genfuel` that marks some unit in service as wind "
            "or solar. Name the sources in a file with --uncertainty instead."
        )
    taken = {source.generator for source in sources}
    for gen, bus, kind, p in units:
        if gen not in taken:
            low, high = _about(p * study.base_mva, share)
            sources.append(_Source(bus, kind, low, high, 0.0, 0.0, 0.0, gen, f"{kind}_gen_{gen}"))
    return _checked(_with(study, sources), "--renewables")


def records(study: Study) -> Iterator[dict[str, Any]]:
    """The study's sources, keyed like the uncertainty file."""
    for source in _sources_of(study):
        record = {name: getattr(source, name) for name in list(COLUMNS)[:5]}
        if source.q_min_mvar or source.q_max_mvar:
            record |= {"q_min_mvar": source.q_min_mvar, "q_max_mvar": source.q_max_mvar}
        else:
            sign = -1 if source.q_per_p < 0 else 1
            record["power_factor"] = round(sign / (1 + source.q_per_p**2) ** 0.5, 12)
        yield record | ({"generator": source.generator} if source.generator else {})


def _sources_of(study: Study) -> list[_Source]:
    columns = (getattr(study.sources, name) for name in Sources.names()[: len(_Source._fields)])
    return [_Source(*row) for row in zip(*columns, strict=True)]


def _with(study: Study, sources: list[_Source]) -> Study:
    numbered = [(number, *source) for number, source in enumerate(sources, 1)]
    return replace(study, sources=Sources.from_rows(numbered))


def _checked(study: Study, option: str) -> Study:
    limits.require_within(len(study.sources), limits.SOURCES, "sources", option)
    if fault := find_fault(study):
        raise InputError(f"{option}: {fault.cause}")
    return study


def _about(forecast: float, share: float) -> tuple[float, float]:
    low, high = (float(f"{forecast + sign * share * abs(forecast):.14g}") for sign in (-1, 1))
    return low, high


def _check_columns(sheet: Sheet, path: Path) -> None:
    uses_forecast = "p_min_mw" not in sheet.columns and "p_max_mw" not in sheet.columns
    uses_forecast &= "forecast_mw" in sheet.columns or "deviation_pct" in sheet.columns
    bounds = ("forecast_mw", "deviation_pct") if uses_forecast else ("p_min_mw", "p_max_mw")
    if missing := [name for name in ("bus", "kind", *bounds) if name not in sheet.columns]:
        raise InputError.at(path, sheet.header_line, f"there is no column {', '.join(missing)}")
    if not sheet.rows:
        raise InputError.at(path, sheet.header_line, "no source follows the header")


class _RowReader:
    def __init__(self, study: Study, numerals: Numerals) -> None:
        buses, self._numerals = study.buses, numerals
        self._demand = {
            bus: (p * study.base_mva, q * study.base_mva)
            for bus, p, q in zip(buses.keys, buses.p_demand, buses.q_demand, strict=True)
        }
        self._count = 0

    def source(self, row: dict[str, Cell], warn: Callable[[str], None]) -> _Source:
        self._count += 1
        for column in ("bus", "kind"):
            if column not in row:
                raise ValueError(f"{column} is empty")
        kind, bus = str(row["kind"]).lower(), self._whole(row, "bus")
        name = row.get("name", f"{kind}{self._count}")
        return _Source(
            bus,
            kind,
            *self._real_range(row, warn),
            *self._reactive_part(row, kind, bus, warn),
            self._whole(row, "generator") if "generator" in row else 0,
            name if isinstance(name, str) else f"{name:.15g}",
        )

    def _real_range(self, row: dict[str, Cell], warn: Callable[[str], None]) -> tuple[float, float]:
        bounds = self._pair(row, "p_min_mw", "p_max_mw")
        if bounds and "deviation_pct" not in row:
            middle = sum(bounds) / 2
            if "forecast_mw" in row and not isclose(self._number(row, "forecast_mw"), middle):
                warn("the centre is the middle of the two bounds, and not forecast_mw")
            return bounds
        stated = self._pair(row, "forecast_mw", "deviation_pct")
        if not stated:
            raise ValueError("give p_min_mw and p_max_mw, or forecast_mw and deviation_pct")
        if stated[1] < 0:
            raise ValueError("deviation_pct is negative")
        if 0 < stated[1] < 1 and "%" not in str(row["deviation_pct"]):
            warn("a deviation_pct below 1 is read as less than one percent, not as a fraction")
        about = _about(stated[0], stated[1] / 100)
        if bounds and max(abs(a - b) for a, b in zip(about, bounds, strict=True)) > 0.011:
            raise ValueError(
                "the bounds disagree with forecast_mw and deviation_pct; keep one pair"
            )
        return bounds or about

    def _reactive_part(
        self, row: dict[str, Cell], kind: str, bus: int, warn: Callable[[str], None]
    ) -> tuple[float, float, float]:
        if bounds := self._pair(row, "q_min_mvar", "q_max_mvar"):
            if "power_factor" in row:
                warn("the Q bounds are used, and not power_factor")
            return *bounds, 0.0
        if "power_factor" in row:
            factor = self._number(row, "power_factor")
            if not 0 < abs(factor) <= 1:
                raise ValueError(f"power_factor is {factor:g}, but its size must be in (0, 1]")
            return 0.0, 0.0, tan(acos(abs(factor))) * (1 if factor > 0 else -1)
        p, q = self._demand.get(bus, (0.0, 0.0)) if kind == "load" else (0.0, 0.0)
        if p:
            return 0.0, 0.0, q / p
        if q:  # a purely reactive demand has no power factor to follow; the first load keeps it
            self._demand[bus] = 0.0, 0.0
        return q, q, 0.0

    def _pair(self, row: dict[str, Cell], first: str, second: str) -> tuple[float, float] | None:
        if (first in row) != (second in row):
            given, missing = (first, second) if first in row else (second, first)
            raise ValueError(f"{given} is given, but {missing} is empty")
        return (self._number(row, first), self._number(row, second)) if first in row else None

    def _number(self, row: dict[str, Cell], column: str) -> float:
        cell = row[column]
        if column == "deviation_pct" and isinstance(cell, str):
            cell = cell.removeprefix("±").removeprefix("+/-")
        try:
            return self._numerals.read(cell, _UNITS.get(column.rpartition("_")[2], ""))
        except ValueError as error:
            raise ValueError(f"{column}: {error}") from None

    def _whole(self, row: dict[str, Cell], column: str) -> int:
        number = self._number(row, column)
        if not number.is_integer():
            raise ValueError(f"{column}: {quoted(row[column])} is not a whole number")
        return int(number)
