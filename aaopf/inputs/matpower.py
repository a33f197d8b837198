"""Turn MATPOWER's case struct into a study, by the conventions of MATPOWER's manual."""

from collections.abc import Iterator
from itertools import pairwise
from math import inf
from typing import Any

import numpy as np

from aaopf.errors import InputError
from aaopf.inputs import limits
from aaopf.inputs.casefile import CaseStruct
from aaopf.inputs.islands import islands
from aaopf.inputs.matlab.library import INDEX_FUNCTIONS
from aaopf.inputs.validation import angle_limit_is_usable, find_fault
from aaopf.modeldata import Flags, Floats
from aaopf.study import (
    Branches,
    Buses,
    CostSegments,
    CostTerms,
    Generators,
    IsolatedBuses,
    Sources,
    Study,
)

_REFERENCE, _ISOLATED = 3, 4
_LEFT_OUT = {
    "dcline": "DC lines",
    "reserves": "reserve zones",
    "if": "interface flow limits",
    "softlims": "soft limits",
    "A": "user constraints",
    "N": "user costs",
    "user_constraints": "user constraints",
    "userfcn": "callbacks",
    "bus3p": "three-phase buses",
    "storage": "storage units",
    "switch": "switches",
    "ne_branch": "candidate branches",
    "branchdc": "DC branches",
    "dcbranch": "DC branches",
}


class _Matrix:
    """One of the case's matrices, with columns by MATPOWER's names."""

    def __init__(self, case: CaseStruct, name: str, index_function: str, least: int) -> None:
        values = case.get(name)
        if not isinstance(values, np.ndarray) or values.dtype.kind not in "bf" or values.ndim != 2:
            raise InputError(f"{case.path}: `{name}` is not a matrix of real numbers")
        if values.size and values.shape[1] < least:
            raise case.error(name, 0, f"`{name}` has {values.shape[1]} columns, but needs {least}")
        self.case, self.name, self._columns = case, name, INDEX_FUNCTIONS[index_function]
        self.values: Floats = values.astype(float) if values.size else np.zeros((0, least))

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, name: str) -> Floats:
        column = self._columns[name] - 1
        return self.values[:, column] if column < self.values.shape[1] else np.zeros(len(self))

    def refuse(self, wrong: Flags, column: str, cause: str) -> None:
        for row in np.flatnonzero(wrong)[:1]:
            what = f"{self.name} row {row + 1}: {column} is {self[column][row]:.10g}"
            raise self.case.error(self.name, row, f"{what}, {cause}")


def study_from(case: CaseStruct) -> Study:
    base = _base_mva(case)
    bus = _Matrix(case, "bus", "idx_bus", 13)
    gen = _Matrix(case, "gen", "idx_gen", 10)
    branch = _Matrix(case, "branch", "idx_brch", 11)
    limits.require_within(len(bus), limits.BUSES, "buses", case.path)
    _check_numbering(bus, gen, branch)

    warnings = [*case.warnings]
    live, references = _energised(bus, gen, branch, warnings)
    gen_on, branch_on = _in_service(bus["BUS_I"][live], gen, branch)
    terms, segments = _costs(case, gen_on, base, warnings)
    study = Study(
        name=case.path.stem,
        base_mva=base,
        flow_limit=case.flow_limit,
        reference_buses=references,
        buses=_buses(bus, live, base),
        isolated=IsolatedBuses(
            _whole(bus["BUS_I"][~live]), *_lists(~live, bus["PD"] / base, bus["QD"] / base)
        ),
        branches=_branches(branch, branch_on, base, warnings),
        generators=_generators(gen, gen_on, base),
        cost_terms=terms,
        cost_segments=segments,
        sources=Sources.from_rows([]),
        warnings=[f"{case.path}: {text}" for text in (*warnings, *_left_out(case, gen, gen_on))],
    )
    if fault := find_fault(study):
        matrix = {"branches": "branch", "buses": "bus", "isolated": "bus"}.get(fault.table, "gen")
        if fault.key is None or fault.table.startswith("cost"):
            raise InputError(f"{case.path}: {fault.cause}")
        row = list(bus["BUS_I"]).index(fault.key) if matrix == "bus" else fault.key - 1
        raise case.error(matrix, row, fault.cause)
    return study


def _base_mva(case: CaseStruct) -> float:
    base = case.get("baseMVA")
    is_number = isinstance(base, np.ndarray) and base.dtype.kind == "f" and base.size == 1
    if not (is_number and 0 < base.item() < inf):
        raise InputError(f"{case.path}: baseMVA must be one positive number")
    return float(base.item())


def _check_numbering(bus: _Matrix, gen: _Matrix, branch: _Matrix) -> None:
    numbers = bus["BUS_I"]
    valid = (numbers >= 0) & (numbers < 2**53) & (numbers == np.floor(numbers))
    bus.refuse(~valid, "BUS_I", "but a bus number is a whole number and not negative")
    repeated = np.ones(len(bus), bool)
    repeated[np.unique(numbers, return_index=True)[1]] = False
    bus.refuse(repeated, "BUS_I", "which an earlier row already has")
    bus.refuse(~np.isin(bus["BUS_TYPE"], (1, 2, 3, 4)), "BUS_TYPE", "but must be 1, 2, 3 or 4")
    for matrix, column in ((gen, "GEN_BUS"), (branch, "F_BUS"), (branch, "T_BUS")):
        matrix.refuse(~np.isin(matrix[column], numbers), column, "but the case has no such bus")
    for matrix, column in ((gen, "GEN_STATUS"), (branch, "BR_STATUS")):
        matrix.refuse(np.isnan(matrix[column]), column, "but must be 1 or 0")


def _in_service(live_buses: Floats, gen: _Matrix, branch: _Matrix) -> tuple[Flags, Flags]:
    connected = np.isin(branch["F_BUS"], live_buses) & np.isin(branch["T_BUS"], live_buses)
    return (
        (gen["GEN_STATUS"] > 0) & np.isin(gen["GEN_BUS"], live_buses),
        (branch["BR_STATUS"] != 0) & connected,
    )


def _energised(
    bus: _Matrix, gen: _Matrix, branch: _Matrix, warnings: list[str]
) -> tuple[Flags, list[int]]:
    """The buses that take part, and a reference for each island."""
    numbers, live = _whole(bus["BUS_I"]), bus["BUS_TYPE"] != _ISOLATED
    gen_on, on = _in_service(bus["BUS_I"][live], gen, branch)
    row_of = {number: row for row, number in enumerate(numbers)}
    supplied = set(_whole(gen["GEN_BUS"][gen_on]))
    loaded = {numbers[row] for row in np.flatnonzero((bus["PD"] != 0) | (bus["QD"] != 0))}
    marked = {numbers[row] for row in np.flatnonzero(bus["BUS_TYPE"] == _REFERENCE)}
    ends = _whole(branch["F_BUS"][on]), _whole(branch["T_BUS"][on])
    references, unsupplied, chosen = [], [], []
    for island in islands(_whole(bus["BUS_I"][live]), *ends):
        if supplied.isdisjoint(island) and loaded.isdisjoint(island):
            live[[row_of[number] for number in island]] = False
            continue
        if supplied.isdisjoint(island):
            unsupplied.append(island[0])
        own = [number for number in island if number in marked]
        if len(own) > 1:
            warnings.append(f"reference buses {_some(own)} share an island; each keeps its angle")
        if not own:
            own = [next((number for number in island if number in supplied), island[0])]
            chosen += own
        references += own
    if unsupplied:
        warnings.append(f"the island of bus {_some(unsupplied)} has load but no generator")
    if chosen:
        warnings.append(f"bus {_some(chosen)} is the angle reference of an island that named none")
    if not live.all():
        isolated, load = _some(_whole(bus["BUS_I"][~live])), bus["PD"][~live].sum()
        warnings.append(f"isolated bus {isolated} and {load:g} MW of load there are left out")
    return live, references


def _buses(bus: _Matrix, live: Flags, base: float) -> Buses:
    powers = (bus[name] / base for name in ("PD", "QD", "GS", "BS"))
    vm = np.where(np.isfinite(bus["VM"]) & (bus["VM"] > 0), bus["VM"], 1)
    va = np.where(np.isfinite(bus["VA"]), bus["VA"], 0)
    columns = _lists(live, *powers, np.maximum(bus["VMIN"], 0), bus["VMAX"], vm, va)
    return Buses(_whole(bus["BUS_I"][live]), *columns)


def _branches(branch: _Matrix, on: Flags, base: float, warnings: list[str]) -> Branches:
    rating = np.where(branch["RATE_A"] == 0, inf, branch["RATE_A"] / base)
    tap = np.where(branch["TAP"] == 0, 1, branch["TAP"])
    low, high = branch["ANGMIN"], branch["ANGMAX"]
    unlimited = (low == 0) & (high == 0)
    low = np.where(unlimited | (low <= -180), -inf, low)
    high = np.where(unlimited | (high >= 180), inf, high)
    wide_low, wide_high = ~angle_limit_is_usable(low, high), ~angle_limit_is_usable(-high, -low)
    if (wide := on & (wide_low | wide_high)).any():
        rows = _some(_whole(np.flatnonzero(wide) + 1))
        warnings.append(f"angle limits past 90 degrees are left out, on branch {rows}")
    low, high = np.where(wide_low, -inf, low), np.where(wide_high, inf, high)
    impedance = branch["BR_R"], branch["BR_X"], branch["BR_B"]
    return Branches(
        _whole(np.flatnonzero(on) + 1),
        _whole(branch["F_BUS"][on]),
        _whole(branch["T_BUS"][on]),
        *_lists(on, *impedance, tap, branch["SHIFT"], rating, low, high),
    )


def _generators(gen: _Matrix, on: Flags, base: float) -> Generators:
    fuels = gen.case.get("genfuel")
    if getattr(fuels, "dtype", None) != np.dtype(object) or fuels.size != len(gen):
        fuels = np.full(len(gen), "")
    given = (np.where(np.isfinite(gen[name]), gen[name], 0) / base for name in ("PG", "QG"))
    columns = _lists(on, *given, *(gen[name] / base for name in ("PMIN", "PMAX", "QMIN", "QMAX")))
    columns.append([str(fuel).strip() for fuel in fuels.ravel()[on]])
    return Generators(_whole(np.flatnonzero(on) + 1), _whole(gen["GEN_BUS"][on]), *columns)


def _costs(
    case: CaseStruct, gen_on: Flags, base: float, warnings: list[str]
) -> tuple[CostTerms, CostSegments]:
    terms: list[tuple[Any, ...]] = []
    segments: list[tuple[Any, ...]] = []
    count, bent = len(gen_on), []
    for row, gen, axis, kind, numbers in _cost_rows(case, gen_on, warnings):
        if kind == "polynomial":
            with np.errstate(all="ignore"):
                sizes = (numbers[::-1] * base ** np.arange(len(numbers), dtype=float)).tolist()
            # A free unit keeps one term, so that the study still has costs.
            powers = np.flatnonzero(numbers[::-1]).tolist() or [0]
            terms += [((gen, axis, power), [*sizes, 0.0][power]) for power in powers]
            continue
        points = list(dict.fromkeys(map(tuple, numbers.reshape(-1, 2).tolist())))
        if len(points) < 2 or any(x0 >= x1 for (x0, _), (x1, _) in pairwise(points)):
            cause = "a piecewise linear cost needs two points or more, in rising order of output"
            raise case.error("gencost", row, f"gencost row {row + 1}: {cause}")
        slopes = [(y1 - y0) / (x1 - x0) for (x0, y0), (x1, y1) in pairwise(points)]
        if any(later < earlier - 1e-4 * abs(earlier) for earlier, later in pairwise(slopes)):
            bent.append(row % count + 1)
        for number, (slope, (x, y)) in enumerate(zip(slopes, points, strict=False), 1):
            segments.append(((gen, axis, number), slope * base, y - slope * x))
    if bent:
        warnings.append(
            f"the piecewise linear cost of generator {_some(bent)} is not convex; "
            "as in MATPOWER, the highest piece counts at every output"
        )
    return CostTerms.from_rows(terms), CostSegments.from_rows(segments)


def _cost_rows(
    case: CaseStruct, gen_on: Flags, warnings: list[str]
) -> Iterator[tuple[int, int, str, str, Floats]]:
    """Each in-service generator's rows, without their padding."""
    if case.get("gencost") is None:
        return
    cost, count = _Matrix(case, "gencost", "idx_cost", 4), len(gen_on)
    if 0 < len(cost) < count:
        raise case.error("gencost", 0, f"gencost has {len(cost)} rows for {count} generators")
    axes = "PQ" if len(cost) == 2 * count else "P" if len(cost) else ""
    if len(cost) > len(axes) * count:
        warnings.append(f"gencost has {len(cost)} rows for {count} generators; the rest are unused")
    used = np.zeros(len(cost), bool)
    used[: len(axes) * count] = np.tile(gen_on, len(axes))
    model, n = cost["MODEL"], cost["NCOST"]
    cost.refuse(used & ~np.isin(model, (1, 2)), "MODEL", "but must be 1 or 2")
    needed = np.where(model == 1, 2 * n, n)
    fits = (n >= 0) & (n == np.floor(n)) & (needed <= cost.values.shape[1] - 4)
    cost.refuse(used & ~fits, "NCOST", "which does not match the numbers in the row")
    for row in np.flatnonzero(used).tolist():
        kind = "piecewise" if model[row] == 1 else "polynomial"
        numbers = cost.values[row, 4 : 4 + int(needed[row])]
        if not np.isfinite(numbers).all():
            raise case.error("gencost", row, f"gencost row {row + 1} holds Inf or NaN")
        yield row, row % count + 1, axes[row // count], kind, numbers


def _left_out(case: CaseStruct, gen: _Matrix, gen_on: Flags) -> Iterator[str]:
    for name, what in _LEFT_OUT.items():
        if name in case.fields and getattr(case.fields[name], "size", 1) > 0:
            yield f"the model leaves out {what} (`{name}`)"
    slanted = (gen["QC1MIN"] != gen["QC2MIN"]) | (gen["QC1MAX"] != gen["QC2MAX"])
    if (curved := gen_on & slanted & (gen["PC1"] != gen["PC2"])).any():
        rows = _some(_whole(np.flatnonzero(curved) + 1))
        yield f"the model leaves out the PQ capability curve of generator {rows}"


def _whole(numbers: Any) -> list[int]:
    return numbers.astype(np.int64).tolist()


def _lists(rows: Flags, *columns: Floats) -> Any:
    return [_tidy(column[rows]).tolist() for column in columns]


def _tidy(values: Floats) -> Floats:
    """Drop the last-digit noise of a change to per unit, so that a .dat file shows 0.942."""
    with np.errstate(all="ignore"):
        short = np.round(values, 12)
        return np.where(abs(short - values) <= 4e-16 * abs(values), short, values)


def _some(numbers: list[int]) -> str:
    more = f" and {len(numbers) - 5} more" if len(numbers) > 5 else ""
    return ", ".join(map(str, numbers[:5])) + more
