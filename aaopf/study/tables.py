"""The tables of a study. Every column has the name and the unit of its Param in models/case.py."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from math import inf
from typing import Any, ClassVar, Self

from aaopf.study.blocks import Key, Table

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
    **dict.fromkeys(("emergency_v_min", "emergency_v_max", "ramp_30_mw"), None),
    **dict.fromkeys(("g_from", "b_from", "g_to", "b_to", "outage_added"), 0),
    **dict.fromkeys(("parallel_circuits", "outage_factor"), 1),
    **dict.fromkeys(("start_minutes", "reserve_max_mw"), inf),
    **dict.fromkeys(("parameter_element", "parameter_symbol"), ""),
    **dict.fromkeys(("reserve_price", "requirement_offline"), 0),
    **dict.fromkeys(("requirement_area", "storage_charge_efficiency_pct"), None),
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
    emergency_v_min: Sequence[float | None] = ()  # None for v_min
    emergency_v_max: Sequence[float | None] = ()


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
    g_from: Numbers = ()  # the parts of its buses' shunts that go out with it
    b_from: Numbers = ()
    g_to: Numbers = ()
    b_to: Numbers = ()
    parallel_circuits: Sequence[int] = ()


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
    ramp_30_mw: Sequence[float | None] = ()  # None for 30 times ramp_mw_per_min
    start_minutes: Numbers = ()
    reserve_max_mw: Numbers = ()
    reserve_price: Numbers = ()

    def ramp_rates(self, minutes: float) -> dict[int, float]:
        """Each unit's mean rate over so long, in MW/min. `ramp_mw` of models/case.py by minutes."""
        rates = self.by_key("ramp_mw_per_min")
        for gen, in_30 in self.by_key("ramp_30_mw").items():
            if in_30 is not None and minutes > 10:
                in_10, time = 10 * rates[gen], min(minutes, 30)
                rates[gen] = (in_10 + (in_30 - in_10) * (time - 10) / 20) / time
        return rates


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
    storage_charge_efficiency_pct: Sequence[float | None] = ()  # None splits the round trip evenly


@dataclass(frozen=True)
class Requirements(Columns):
    SET, NOUN, NAME = "REQUIREMENTS", "requirement", "requirement_name"
    requirement_name: Sequence[str]
    requirement_direction: Sequence[str]  # up or down
    requirement_minutes: Numbers
    requirement_mw: Numbers
    requirement_area: Sequence[int | None] = ()
    requirement_offline: Sequence[int] = ()


@dataclass(frozen=True)
class ReserveZones(Columns):
    """A row for each unit of each requirement that only some units may meet."""

    SET, NOUN = "ZONE_ROWS", "zone row"
    zone_requirement: Sequence[int]
    zone_generator: Sequence[int]


@dataclass(frozen=True)
class Outages(Columns):
    """A row for each element of each outage. Rows of one label go out together."""

    SET, NOUN = "OUTAGE_ROWS", "outage row"
    outage_label: Sequence[str]
    outage_kind: Sequence[str]  # branch, generator, dc_line or bus; p_load or q_load at a bus
    outage_element: Sequence[int]
    outage_factor: Numbers = ()  # a load is multiplied by this, and then raised by the next
    outage_added: Numbers = ()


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
class Parameters(Columns):
    SET, NOUN, NAME = "PARAMETERS", "parameter", "parameter_label"
    parameter_name: Sequence[str]
    parameter_low: Numbers
    parameter_value: Numbers
    parameter_high: Numbers
    parameter_relative: Sequence[int]  # 1 if each member moves in proportion to its own value
    parameter_label: Sequence[str]
    parameter_element: Sequence[str] = ()
    parameter_symbol: Sequence[str] = ()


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
