"""A network and its uncertain sources: what the readers make and the stages take.

Every column has the name and the unit of its Param in models/case.py.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from math import inf
from typing import Any, ClassVar, Literal, Self

import numpy as np

from aaopf.study.blocks import Block, Floats, Key, Members, Origin, Scalar, Table

FORMAT = 3
KINDS = ("wind", "solar", "hydro", "load")
_SAME_MW = 0.05  # time series seldom have more than one decimal
FlowLimit = Literal["power", "current"]
Numbers = Sequence[float]
# The columns whose entries a .dat file may leave out, and what that stands for.
LEFT_OUT: dict[str, float | str | None] = {
    **dict.fromkeys(("v_max", "rating", "angle_max_deg", "p_max", "q_max"), inf),
    **dict.fromkeys(("angle_min_deg", "p_min", "q_min"), -inf),
    **dict.fromkeys(("dc_p_max", "dc_q_from_max", "dc_q_to_max", "group_max_mw"), inf),
    **dict.fromkeys(("dc_p_min", "dc_q_from_min", "dc_q_to_min", "group_min_mw"), -inf),
    **dict.fromkeys(("ramp_mw_per_min", "source_capacity_mw"), inf),
    **dict.fromkeys(("fuel", "source_name", "source_symbol", "group_name"), ""),
    **dict.fromkeys(("bus_name", "branch_name", "gen_name", "dc_name"), ""),
    **dict.fromkeys(("in_service", "committed", "dispatchable"), 1),
    **dict.fromkeys(("startup_cost", "shutdown_cost", "min_up_h", "min_down_h", "must_run"), 0),
    **dict.fromkeys(("source_curtailable", "source_group", "group_parent"), 0),
    **dict.fromkeys(("bus_area", "initial_h"), None),
    **dict.fromkeys(("source_bus", "source_area", "source_forecast_mw"), None),
    **dict.fromkeys(("b_shunt_min", "b_shunt_max", "initial_mw"), None),
    **dict.fromkeys(("rating_b", "rating_c"), inf),
    **dict.fromkeys(("circuit", "machine_id", "dc_circuit", "storage_name"), ""),
    **dict.fromkeys(("curve_p1", "curve_q1_min", "curve_q1_max"), 0),
    **dict.fromkeys(("curve_p2", "curve_q2_min", "curve_q2_max"), 0),
}


@dataclass(frozen=True)
class Columns:
    """Columns of equal length over the members of one set of the model.

    A column with a default may be left empty, and then holds its value in LEFT_OUT throughout.
    """

    SET: ClassVar[str]
    DIMEN: ClassVar[int] = 1
    NOUN: ClassVar[str]  # what a message calls a member
    NAME: ClassVar[str] = ""  # the column with the user's names for them
    keys: Sequence[Key]

    def __post_init__(self) -> None:
        for name in self.optional():
            if not getattr(self, name):
                object.__setattr__(self, name, [LEFT_OUT[name]] * len(self))

    def __len__(self) -> int:
        return len(self.keys)

    @classmethod
    def names(cls) -> list[str]:
        return [column.name for column in fields(cls)[1:]]

    @classmethod
    def optional(cls) -> list[str]:
        return [column.name for column in fields(cls) if column.default == ()]

    @classmethod
    def from_rows(cls, rows: Sequence[Sequence[Any]]) -> Self:
        """Each row is a key and its values. The rows may stop short of the optional columns."""
        width = len(rows[0]) if rows else len(fields(cls))
        return cls(*([row[k] for row in rows] for k in range(width)))

    def by_key(self, name: str) -> dict[Key, Any]:
        return dict(zip(self.keys, getattr(self, name), strict=True))

    @cached_property
    def name_of(self) -> dict[Key, str]:
        return self.by_key(self.NAME) if self.NAME else {}

    def label(self, key: Key, *details: str) -> str:
        """Such as "bus 101 (ABEL)", or "bus 7" in a case without names."""
        said = ", ".join(filter(None, (self.name_of.get(key), *details)))
        return f"{self.NOUN} {key} ({said})" if said else f"{self.NOUN} {key}"

    def where(self, kept: Iterable[object]) -> Self:
        rows = [row for row, keep in enumerate(kept) if keep]
        return type(self)(*([getattr(self, f.name)[row] for row in rows] for f in fields(self)))

    def table(self) -> Table:
        """The data of the model, less the optional columns that say nothing."""
        unused = {name for name in self.optional() if set(getattr(self, name)) <= {LEFT_OUT[name]}}
        columns = {name: getattr(self, name) for name in self.names() if name not in unused}
        return Table(self.keys, columns, self.SET)


@dataclass(frozen=True)
class Buses(Columns):
    SET, NOUN, NAME = "BUSES", "bus", "bus_name"
    p_demand: Numbers
    q_demand: Numbers
    g_shunt: Numbers
    b_shunt: Numbers
    v_min: Numbers
    v_max: Numbers
    vm_start: Numbers
    va_start_deg: Numbers
    bus_area: Sequence[int | None] = ()
    bus_name: Sequence[str] = ()
    b_shunt_min: Sequence[float | None] = ()  # None for the lesser of zero and b_shunt
    b_shunt_max: Sequence[float | None] = ()


@dataclass(frozen=True)
class IsolatedBuses(Columns):
    SET, NOUN = "ISOLATED_BUSES", "bus"
    p_isolated: Numbers
    q_isolated: Numbers


@dataclass(frozen=True)
class Branches(Columns):
    SET, NOUN, NAME = "BRANCHES", "branch", "branch_name"
    from_bus: Sequence[int]
    to_bus: Sequence[int]
    resistance: Numbers
    reactance: Numbers
    charging: Numbers
    tap: Numbers
    shift_deg: Numbers
    rating: Numbers
    angle_min_deg: Numbers
    angle_max_deg: Numbers
    branch_name: Sequence[str] = ()
    rating_b: Numbers = ()
    rating_c: Numbers = ()
    circuit: Sequence[str] = ()


@dataclass(frozen=True)
class DcLines(Columns):
    SET, NOUN, NAME = "DC_LINES", "DC line", "dc_name"
    dc_from_bus: Sequence[int]
    dc_to_bus: Sequence[int]
    dc_p_min: Numbers
    dc_p_max: Numbers
    dc_q_from_min: Numbers
    dc_q_from_max: Numbers
    dc_q_to_min: Numbers
    dc_q_to_max: Numbers
    dc_loss_fixed: Numbers
    dc_loss_share: Numbers
    dc_name: Sequence[str] = ()
    dc_circuit: Sequence[str] = ()


@dataclass(frozen=True)
class Generators(Columns):
    SET, NOUN, NAME = "CASE_GENERATORS", "generator", "gen_name"
    gen_bus: Sequence[int]
    p_start: Numbers
    q_start: Numbers
    p_min: Numbers
    p_max: Numbers
    q_min: Numbers
    q_max: Numbers
    fuel: Sequence[str]
    in_service: Sequence[int] = ()  # 0 for a spare unit, which a source or a commitment may call on
    committed: Sequence[int] = ()  # 0 for a unit in service that is off in this period
    dispatchable: Sequence[int] = ()  # 0 for a fixed injection, which `total_pg` leaves out
    ramp_mw_per_min: Numbers = ()
    startup_cost: Numbers = ()
    shutdown_cost: Numbers = ()
    min_up_h: Numbers = ()
    min_down_h: Numbers = ()
    must_run: Sequence[int] = ()
    initial_h: Sequence[float | None] = ()
    gen_name: Sequence[str] = ()
    initial_mw: Sequence[float | None] = ()
    machine_id: Sequence[str] = ()
    curve_p1: Numbers = ()  # a unit has a capability curve where this differs from curve_p2
    curve_p2: Numbers = ()
    curve_q1_min: Numbers = ()
    curve_q1_max: Numbers = ()
    curve_q2_min: Numbers = ()
    curve_q2_max: Numbers = ()


@dataclass(frozen=True)
class Storage(Columns):
    SET, NOUN, NAME = "STORAGE", "battery", "storage_name"
    storage_bus: Sequence[int]
    storage_power_mw: Numbers
    storage_charge_mw: Numbers
    storage_energy_mwh: Numbers
    storage_min_mwh: Numbers
    storage_initial_mwh: Numbers
    storage_final_mwh: Numbers
    storage_efficiency_pct: Numbers
    storage_q_min_mvar: Numbers
    storage_q_max_mvar: Numbers
    storage_cost_per_mwh: Numbers
    storage_name: Sequence[str] = ()


@dataclass(frozen=True)
class Outages(Columns):
    """A row for each element of each outage. Rows of one label go out together."""

    SET, NOUN = "OUTAGE_ROWS", "outage row"
    outage_label: Sequence[str]
    outage_kind: Sequence[str]  # branch, generator or dc_line
    outage_element: Sequence[int]


@dataclass(frozen=True)
class CostTerms(Columns):
    SET = "COST_TERMS"
    DIMEN = 3
    cost_coefficient: Numbers


@dataclass(frozen=True)
class CostSegments(Columns):
    SET = "COST_SEGMENTS"
    DIMEN = 3
    segment_slope: Numbers
    segment_intercept: Numbers


@dataclass(frozen=True)
class Sources(Columns):
    SET, NOUN, NAME = "SOURCES", "source", "source_name"
    source_bus: Sequence[int | None]  # None for the load of an area
    source_kind: Sequence[str]
    source_p_min_mw: Numbers
    source_p_max_mw: Numbers
    source_q_min_mvar: Numbers
    source_q_max_mvar: Numbers
    source_q_per_p: Numbers
    source_generator: Sequence[int]
    source_name: Sequence[str]
    source_forecast_mw: Sequence[float | None] = ()  # None for the middle of the range
    source_area: Sequence[int | None] = ()
    source_group: Sequence[int] = ()
    source_symbol: Sequence[str] = ()
    source_curtailable: Sequence[int] = ()
    source_capacity_mw: Numbers = ()

    @property
    def forecasts_mw(self) -> list[float]:
        rows = zip(self.source_forecast_mw, self.source_p_min_mw, self.source_p_max_mw, strict=True)
        return [(low + high) / 2 if given is None else given for given, low, high in rows]


@dataclass(frozen=True)
class Groups(Columns):
    SET, NOUN, NAME = "GROUPS", "group", "group_name"
    group_name: Sequence[str]
    group_min_mw: Numbers
    group_max_mw: Numbers
    group_parent: Sequence[int]

    def signs(self, sources: Sources) -> dict[int, dict[int, int]]:
        """The sources in each group, at any depth. Loads count -1 in a group with other kinds."""
        parent_of, kind_of = self.by_key("group_parent"), sources.by_key("source_kind")
        members: dict[int, list[int]] = {group: [] for group in self.keys}
        for source, group in sources.by_key("source_group").items():
            while group:
                members[group].append(source)
                group = parent_of[group]
        signs = {}
        for group, within in members.items():
            load = 1 if all(kind_of[source] == "load" for source in within) else -1
            signs[group] = {source: load if kind_of[source] == "load" else 1 for source in within}
        return signs


@dataclass(frozen=True)
class Span:
    """The range of a source's real or reactive power, as in SPANS of models/case.py."""

    source: int
    name: str
    unit: Literal["mw", "mvar"]
    symbol: int  # its place in `Study.symbols`
    low: float
    forecast: float
    high: float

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
        widest = max(self.spans, key=lambda span: span.half_width)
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
        return symbols

    @cached_property
    def spans(self) -> list[Span]:
        """Each source's real power in turn, then the reactive powers that have a range."""
        row_of = {key: row for row, key in enumerate(self.sources.keys)}
        spans = (span for symbol in self.symbols for span in symbol.spans)
        return sorted(spans, key=lambda span: (span.unit == "mvar", row_of[span.source]))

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
    "generators": Generators,
    "cost_terms": CostTerms,
    "cost_segments": CostSegments,
    "buses": Buses,
    "isolated": IsolatedBuses,
    "branches": Branches,
    "dc_lines": DcLines,
    "storage": Storage,
    "outages": Outages,
}


@dataclass(frozen=True)
class Period:
    """One of a day's studies. They differ only in the ranges, and in which units are committed."""

    time: str  # as results write it
    hours: float
    study: Study
