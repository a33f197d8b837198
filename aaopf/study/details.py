"""What the readers know beyond the models' data. A .dat file does not keep it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from aaopf.study.tables import Storage


@dataclass(frozen=True)
class Element:
    """A branch, a generator or a DC line, as an outage list may name it."""

    kind: str  # as in `outage_kind`
    row: int
    buses: tuple[int, ...]
    name: str = ""
    id: str = ""  # of the circuit or the machine, where the case gives one
    in_service: bool = True

    @property
    def label(self) -> str:
        return f"{self.kind.replace('_', ' ')} {self.row}"


@dataclass(frozen=True)
class CaseDetails:
    left_out: Sequence[Element] = ()  # out of service, and in no table of the study
    ramp_doubts: Mapping[int, str] = field(default_factory=dict)  # by generator
    without_ramp_10: Sequence[int] = ()  # units whose ramp rate, if any, is from another column
    bus_rows: Sequence[int] = ()  # the bus numbers in the order of the case, isolated ones too
    base_kv: Mapping[int, float] = field(default_factory=dict)  # by bus
    loads: Mapping[int, Mapping[str, complex]] = field(default_factory=dict)  # MVA, by bus and id
    # The buses along each, by its lower end, its higher end and its id.
    multi_section_lines: Mapping[tuple[int, int, str], Sequence[int]] = field(default_factory=dict)
    batteries: Storage = field(default_factory=lambda: Storage.from_rows([]))  # by generator
    battery_warnings: Sequence[str] = ()  # for a study in which they are batteries
    battery_rows: Mapping[int, str] = field(default_factory=dict)  # the file and line of --storage
    # Of a study that is solved on another base than its case's: by component of the OPF, its
    # values on the case's base over those that are solved for.
    unit_ratios: Mapping[str, float] = field(default_factory=dict)
