"""A network and its uncertain sources: what the readers make and the stages take.

Every column has the name and the unit of its Param in models/case.py.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from math import inf
from typing import Any, ClassVar, Literal, Self

from aaopf.modeldata import Block, Key, Members, Origin, Scalar, Table

FORMAT = 1
KINDS = ("wind", "solar", "load")
FlowLimit = Literal["power", "current"]
Numbers = Sequence[float]
# The columns whose entries a .dat file may leave out, and what that stands for.
LEFT_OUT: dict[str, float | str] = {
    **dict.fromkeys(("v_max", "rating", "angle_max_deg", "p_max", "q_max"), inf),
    **dict.fromkeys(("angle_min_deg", "p_min", "q_min"), -inf),
    **dict.fromkeys(("fuel", "source_name"), ""),
}


@dataclass(frozen=True)
class Columns:
    """Columns of equal length over the members of one set of the model."""

    SET: ClassVar[str]
    DIMEN: ClassVar[int] = 1
    keys: Sequence[Key]

    def __len__(self) -> int:
        return len(self.keys)

    @classmethod
    def names(cls) -> list[str]:
        return [column.name for column in fields(cls)[1:]]

    @classmethod
    def from_rows(cls, rows: Sequence[Sequence[Any]]) -> Self:
        return cls(*([row[k] for row in rows] for k in range(len(fields(cls)))))

    def table(self) -> Table:
        return Table(self.keys, {name: getattr(self, name) for name in self.names()}, self.SET)


@dataclass(frozen=True)
class Buses(Columns):
    SET = "BUSES"
    p_demand: Numbers
    q_demand: Numbers
    g_shunt: Numbers
    b_shunt: Numbers
    v_min: Numbers
    v_max: Numbers
    vm_start: Numbers
    va_start_deg: Numbers


@dataclass(frozen=True)
class IsolatedBuses(Columns):
    SET = "ISOLATED_BUSES"
    p_isolated: Numbers
    q_isolated: Numbers


@dataclass(frozen=True)
class Branches(Columns):
    SET = "BRANCHES"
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


@dataclass(frozen=True)
class Generators(Columns):
    SET = "CASE_GENERATORS"
    gen_bus: Sequence[int]
    p_start: Numbers
    q_start: Numbers
    p_min: Numbers
    p_max: Numbers
    q_min: Numbers
    q_max: Numbers
    fuel: Sequence[str]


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
    SET = "SOURCES"
    source_bus: Sequence[int]
    source_kind: Sequence[str]
    source_p_min_mw: Numbers
    source_p_max_mw: Numbers
    source_q_min_mvar: Numbers
    source_q_max_mvar: Numbers
    source_q_per_p: Numbers
    source_generator: Sequence[int]
    source_name: Sequence[str]


@dataclass(frozen=True)
class Symbol:
    """A noise symbol, and the range that it spans in MW or MVAr."""

    key: str
    source: str
    unit: Literal["mw", "mvar"]
    low: float
    high: float

    def at(self, noise: Any) -> Any:
        return (self.low * (1 - noise) + self.high * (1 + noise)) / 2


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

    @property
    def has_costs(self) -> bool:
        return bool(self.cost_terms or self.cost_segments)

    @property
    def symbols(self) -> list[Symbol]:
        """The noise symbols, in the order of SYMBOLS in models/case.py."""
        s = self.sources
        real = zip(s.keys, s.source_name, s.source_p_min_mw, s.source_p_max_mw, strict=True)
        reactive = zip(s.keys, s.source_name, s.source_q_min_mvar, s.source_q_max_mvar, strict=True)
        return [Symbol(f"P{k}", name, "mw", low, high) for k, name, low, high in real] + [
            Symbol(f"Q{k}", name, "mvar", low, high)
            for k, name, low, high in reactive
            if low < high
        ]

    def blocks(self) -> list[Block]:
        """The data of models/case.py."""
        tables = [getattr(self, name) for name in TABLES]
        return [
            Scalar("format", FORMAT),
            Scalar("base_mva", self.base_mva),
            Scalar("flow_limit", self.flow_limit),
            Members("REFERENCE_BUSES", self.reference_buses),
            *(columns.table() for columns in tables if columns),
        ]

    def warn(self, *warnings: str) -> "Study":
        return replace(self, warnings=(*self.warnings, *warnings))


TABLES: dict[str, type[Columns]] = {
    "sources": Sources,
    "generators": Generators,
    "cost_terms": CostTerms,
    "cost_segments": CostSegments,
    "buses": Buses,
    "isolated": IsolatedBuses,
    "branches": Branches,
}
