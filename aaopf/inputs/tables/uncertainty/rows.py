"""Read one row of the uncertainty table, as a source or as a group's bounds."""

from math import acos, inf, nan, tan

from aaopf.files.cells import Cell
from aaopf.files.numerals import Numerals, yes_or_no
from aaopf.files.sheets import title_of
from aaopf.inputs.tables.uncertainty.layout import OF_PARAMETERS
from aaopf.inputs.tables.uncertainty.shares import fixed_q_mvar
from aaopf.inputs.tables.uncertainty.source import Source, about
from aaopf.inputs.tables.unitnames import UnitFinder
from aaopf.inputs.validation.faults import rows
from aaopf.study import Study

Row = dict[str, Cell]
_OF_A_GROUP = ("name", "kind", "group", "p_min_mw", "p_max_mw", "forecast_mw", "deviation_pct")
_AGREEMENT_MW = 0.011  # between bounds written to two decimals and the percentage beside them


def deviation_share(row: Row, numerals: Numerals, notes: list[str]) -> float:
    percent = numerals.number(row, "deviation_pct")
    if percent < 0:
        raise ValueError("deviation_pct is negative")
    if 0 < percent < 1 and "%" not in str(row["deviation_pct"]):
        notes.append("a deviation_pct below 1 is read as less than one percent, not as a fraction")
    return percent / 100


class RowReader:
    """Without a study, it reads what the sources are and leaves out how they meet a network."""

    def __init__(self, numerals: Numerals, study: Study | None) -> None:
        self.notes: list[str] = []  # on the rows read since it was last cleared
        self._numerals, self._count = numerals, 0
        self._units = UnitFinder(study.generators) if study else None
        self._bus_of = study.generators.by_key("gen_bus") if study else {}
        self._fixed_q = fixed_q_mvar(study) if study else {}
        self._demand = {
            bus: (p * study.base_mva, q * study.base_mva)
            for bus, p, q in (rows(study.buses, "p_demand", "q_demand") if study else ())
            if study
        }

    def source(self, row: Row, group: int) -> Source:
        self._count += 1
        if "kind" not in row:
            raise ValueError("kind is empty")
        if unused := [name for name in OF_PARAMETERS if name in row]:
            raise ValueError(
                f"{unused[0]} is only for a row of kind parameter. "
                "A source's range is p_min_mw and p_max_mw."
            )
        kind, generator = str(row["kind"]).lower(), 0
        if "generator" in row and self._units and row["generator"] not in (0, "0"):
            generator = self._units.find(row["generator"], self.notes)
        bus, area = self._place(row, kind, generator)
        source = Source(
            bus,
            kind,
            generator=generator,
            name=title_of(row.get("name", f"{kind}{self._count}")),
            area=area,
            group=group,
            symbol=title_of(row.get("symbol", "")),
            curtailable=yes_or_no(row, "curtailable"),
            capacity_mw=self._number(row, "capacity_mw", inf),
        )
        q_min, q_max, q_per_p = self._reactive_part(row, source)
        source = source._replace(q_min_mvar=q_min, q_max_mvar=q_max, q_per_p=q_per_p)
        return source.ranging(*self._real_range(row))

    def group_bounds(self, row: Row) -> tuple[float, float]:
        if "name" not in row:
            raise ValueError("a group needs a name")
        if unused := [name for name in row if name not in (*_OF_A_GROUP, "capacity_mw")]:
            raise ValueError(f"a group only bounds the sum of its members; it has no {unused[0]}")
        if "deviation_pct" in row:
            low, _, high = self._real_range(row)
            return low, high
        return self._number(row, "p_min_mw", -inf), self._number(row, "p_max_mw", inf)

    def _place(self, row: Row, kind: str, generator: int) -> tuple[int | None, int | None]:
        """The bus, or else the area."""
        if "bus" in row:
            if "area" in row and kind == "load":
                self.notes.append("a load with a bus stands at that bus, and its area is not used")
            return self._numerals.whole(row, "bus"), None
        if generator:
            return self._bus_of[generator], None
        if "area" in row:
            return None, self._numerals.whole(row, "area")
        if self._units:
            raise ValueError("bus is empty")
        return None, None

    def _real_range(self, row: Row) -> tuple[float, float | None, float]:
        bounds = self._pair(row, "p_min_mw", "p_max_mw")
        if "deviation_pct" not in row:
            low, high = bounds or (nan, nan)
            return low, self._number(row, "forecast_mw") if "forecast_mw" in row else None, high
        forecast, _ = self._pair(row, "forecast_mw", "deviation_pct") or (nan, nan)
        stated = about(forecast, deviation_share(row, self._numerals, self.notes))
        if bounds and max(abs(a - b) for a, b in zip(stated, bounds, strict=True)) > _AGREEMENT_MW:
            raise ValueError(
                "the bounds disagree with forecast_mw and deviation_pct; keep one pair"
            )
        low, high = bounds or stated
        return low, None, high

    def _reactive_part(self, row: Row, source: Source) -> tuple[float, float, float]:
        if source.area is not None and row.keys() & {"power_factor", "q_min_mvar", "q_max_mvar"}:
            raise ValueError(
                "the Q of an area's loads scales with their P, so give no power factor or Q bounds"
            )
        if bounds := self._pair(row, "q_min_mvar", "q_max_mvar"):
            if "power_factor" in row:
                self.notes.append("the Q bounds are used, and not power_factor")
            return *bounds, 0.0
        if "power_factor" in row:
            factor = self._number(row, "power_factor")
            if not 0 < abs(factor) <= 1:
                raise ValueError(f"power_factor is {factor:g}, but its size must be in (0, 1]")
            return 0.0, 0.0, tan(acos(abs(factor))) * (1 if factor > 0 else -1)
        if source.kind != "load":
            q = 0.0 if source.curtailable else self._fixed_q.pop(source.generator, 0.0)
            return q, q, 0.0
        p, q = self._demand.get(source.bus, (0.0, 0.0))
        if p:
            return 0.0, 0.0, q / p
        if q:  # a purely reactive demand has no power factor to follow; the first load keeps it
            del self._demand[source.bus]
        return q, q, 0.0

    def _pair(self, row: Row, first: str, second: str) -> tuple[float, float] | None:
        if (first in row) != (second in row):
            given, missing = (first, second) if first in row else (second, first)
            raise ValueError(f"{given} is given, but {missing} is empty")
        return (self._number(row, first), self._number(row, second)) if first in row else None

    def _number(self, row: Row, column: str, otherwise: float = nan) -> float:
        return self._numerals.number(row, column) if column in row else otherwise
