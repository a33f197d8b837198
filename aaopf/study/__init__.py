"""A network and its uncertain sources: what the readers make and the stages take."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from math import inf
from typing import Any, Literal

import numpy as np

from aaopf.study.blocks import Block, Floats, Members, Origin, Scalar
from aaopf.study.details import CaseDetails
from aaopf.study.tables import (
    LEFT_OUT,
    Branches,
    Buses,
    Columns,
    CostSegments,
    CostTerms,
    DcLines,
    Generators,
    Groups,
    IsolatedBuses,
    Numbers,
    Outages,
    Parameters,
    Requirements,
    ReserveZones,
    Sources,
    Storage,
)

__all__ = [
    "FORMAT",
    "KINDS",
    "LEFT_OUT",
    "SETTINGS",
    "TABLES",
    "Branches",
    "Buses",
    "Columns",
    "CostSegments",
    "CostTerms",
    "DcLines",
    "FlowLimit",
    "Generators",
    "Groups",
    "IsolatedBuses",
    "Numbers",
    "Outages",
    "Parameters",
    "Period",
    "Requirements",
    "ReserveZones",
    "Sources",
    "Span",
    "Storage",
    "Study",
    "Symbol",
]

FORMAT = 4
KINDS = ("wind", "solar", "hydro", "load")
_SAME_MW = 0.05  # time series seldom have more than one decimal
FlowLimit = Literal["power", "current"]


@dataclass(frozen=True)
class Span:
    """The range of a source's real or reactive power, or of a parameter: SPANS of case.py."""

    source: int  # or the parameter's number, where the unit is its own
    name: str
    unit: Literal["mw", "mvar", "own"]
    symbol: int  # its place in `Study.symbols`
    low: float
    forecast: float
    high: float

    @property
    def key(self) -> str:
        return {"mw": "P", "mvar": "Q", "own": "U"}[self.unit] + str(self.source)

    @property
    def half_width(self) -> float:
        return max(self.high - self.forecast, self.forecast - self.low)

    def at(self, noise: Any) -> Any:
        return self.forecast + self.half_width * noise

    def noise_of(self, value: float) -> float:
        return (value - self.forecast) / self.half_width if self.half_width else 0.0


@dataclass(frozen=True)
class Symbol:
    """A noise symbol, and the spans that it moves."""

    key: str
    name: str
    spans: list[Span]

    @property
    def bounds(self) -> tuple[float, float]:
        """The lowest noise and the highest. The longer side of the range ends at one."""
        widest = max(self.spans, key=lambda x: (x.half_width > 0, x.unit != "own", x.half_width))
        low, high = (round(widest.noise_of(end), 12) for end in (widest.low, widest.high))
        return min(low, 0.0), max(high, 0.0)


@dataclass(frozen=True)
class Study:
    name: str
    base_mva: float
    flow_limit: FlowLimit
    reference_buses: Sequence[int]
    buses: Buses
    isolated: IsolatedBuses
    branches: Branches
    generators: Generators
    cost_terms: CostTerms
    cost_segments: CostSegments
    sources: Sources
    extras: Sequence[Block] = ()  # data for what edited models add
    origin: Origin = field(default_factory=Origin)  # of the extras
    warnings: Sequence[str] = ()
    dc_lines: DcLines = field(default_factory=lambda: DcLines.from_rows([]))
    groups: Groups = field(default_factory=lambda: Groups.from_rows([]))
    budget: float = inf
    shedding_price: float = inf  # $/MWh
    response_minutes: float = inf
    storage: Storage = field(default_factory=lambda: Storage.from_rows([]))
    outages: Outages = field(default_factory=lambda: Outages.from_rows([]))
    outage: str = ""  # the label of the one that the whole study is in
    emergency_rating: str | float = ""  # A, B, C, or a multiple of `rating`
    emergency_voltage: float = 0
    switch_shunts: int = 0
    enforce_ramps: int = 0
    period_h: float = 1
    requirements: Requirements = field(default_factory=lambda: Requirements.from_rows([]))
    reserve_zones: ReserveZones = field(default_factory=lambda: ReserveZones.from_rows([]))
    parameters: Parameters = field(default_factory=lambda: Parameters.from_rows([]))
    formulation: str = ""
    details: CaseDetails = field(default_factory=CaseDetails, compare=False, repr=False)

    @property
    def has_costs(self) -> bool:
        return bool(self.cost_terms or self.cost_segments)

    @cached_property
    def symbols(self) -> list[Symbol]:
        """The noise symbols, in the order of SYMBOLS in models/case.py."""
        s, symbols, place_of = self.sources, list[Symbol](), dict[object, int]()
        rows = zip(s.source_p_min_mw, s.forecasts_mw, s.source_p_max_mw, strict=True)
        for key, name, shared, ends in zip(
            s.keys, s.source_name, s.source_symbol, rows, strict=True
        ):
            place = place_of.setdefault(shared or key, len(symbols))
            if place == len(symbols):
                symbols.append(Symbol(f"P{key}", shared or name, []))
            symbols[place].spans.append(Span(key, name, "mw", place, *ends))
        reactive = zip(s.keys, s.source_name, s.source_q_min_mvar, s.source_q_max_mvar, strict=True)
        for key, name, low, high in reactive:
            if low < high:
                span = Span(key, name, "mvar", len(symbols), low, (low + high) / 2, high)
                symbols.append(Symbol(f"Q{key}", name, [span]))
        p = self.parameters
        rows = zip(p.parameter_low, p.parameter_value, p.parameter_high, strict=True)
        for key, name, shared, ends in zip(
            p.keys, p.parameter_label, p.parameter_symbol, rows, strict=True
        ):
            place = place_of.setdefault(shared or ("U", key), len(symbols))
            if place == len(symbols):
                symbols.append(Symbol(f"U{key}", shared or name, []))
            symbols[place].spans.append(Span(key, name, "own", place, *ends))
        return symbols

    @cached_property
    def spans(self) -> list[Span]:
        """Each source's real power, then the reactive powers that have a range, then parameters."""
        row_of = {key: row for row, key in enumerate(self.sources.keys)}

        def place(span: Span) -> tuple[int, int]:
            row = span.source if span.unit == "own" else row_of[span.source]
            return ("mw", "mvar", "own").index(span.unit), row

        return sorted((span for symbol in self.symbols for span in symbol.spans), key=place)

    @property
    def exporting_buses(self) -> list[int]:
        """Those whose uncertain load can be negative."""
        sources, lowest = self.sources, dict[int, float]()
        rows = zip(sources.source_kind, sources.source_bus, sources.source_p_min_mw, strict=True)
        for kind, bus, low in rows:
            if kind == "load" and bus is not None:
                lowest[bus] = lowest.get(bus, 0) + low
        return [bus for bus, load in lowest.items() if load < 0]

    def at_outcome(self, values_mw: Sequence[float]) -> "Study":
        """The study with each source certain to take its value, in the order of `sources`."""
        rows = zip(values_mw, self.sources.source_curtailable, strict=True)
        values = [max(value, 0.0) if curtailable else value for value, curtailable in rows]
        sources = replace(
            self.sources, source_p_min_mw=values, source_p_max_mw=values, source_forecast_mw=()
        )
        count = len(self.groups)
        groups = replace(self.groups, group_min_mw=[-inf] * count, group_max_mw=[inf] * count)
        return replace(self, sources=sources, groups=groups)

    def noise_at(self, values_mw: Sequence[float]) -> Floats:
        """The noise of an outcome. It is infinite for a symbol that cannot give its values."""
        value_of = dict(zip(self.sources.keys, values_mw, strict=True))
        noise = np.zeros(len(self.symbols))
        for place, symbol in enumerate(self.symbols):
            if spans := [span for span in symbol.spans if span.unit == "mw"]:
                widest = max(spans, key=lambda span: span.half_width)
                position = widest.noise_of(value_of[widest.source])
                off = max(abs(span.at(position) - value_of[span.source]) for span in spans)
                noise[place] = position if off <= _SAME_MW else inf
        return noise

    def blocks(self) -> list[Block]:
        """The data of models/case.py."""
        tables = [getattr(self, name) for name in TABLES]
        return [
            Scalar("format", FORMAT),
            Scalar("base_mva", self.base_mva),
            Scalar("flow_limit", self.flow_limit),
            Members("REFERENCE_BUSES", self.reference_buses),
            *(Scalar(k, v) for k, unset in SETTINGS.items() if (v := getattr(self, k)) != unset),
            *(columns.table() for columns in tables if columns),
        ]

    def warn(self, *warnings: str) -> "Study":
        return replace(self, warnings=(*self.warnings, *warnings))


# A study's scalar Params, and what each holds where it is not set.
SETTINGS: dict[str, Any] = {
    each.name: each.default for each in fields(Study) if isinstance(each.default, str | int | float)
}
TABLES: dict[str, type[Columns]] = {
    "sources": Sources,
    "groups": Groups,
    "parameters": Parameters,
    "generators": Generators,
    "cost_terms": CostTerms,
    "cost_segments": CostSegments,
    "buses": Buses,
    "isolated": IsolatedBuses,
    "branches": Branches,
    "dc_lines": DcLines,
    "storage": Storage,
    "outages": Outages,
    "requirements": Requirements,
    "reserve_zones": ReserveZones,
}


@dataclass(frozen=True)
class Period:
    """One of a day's studies. They differ only in the ranges, and in which units are committed."""

    time: str  # as results write it
    hours: float
    study: Study
