"""The buses, branches and DC lines of a case."""

from math import inf, nan

import numpy as np

from aaopf.inputs.formats.casefile import END_SHUNTS
from aaopf.inputs.formats.matpower.matrix import Matrix, lists, row_numbers, whole
from aaopf.inputs.validation.network import LARGEST, angle_limit_is_usable
from aaopf.study import Branches, Buses, DcLines
from aaopf.study.blocks import Flags, Floats
from aaopf.study.islands import islands

_REFERENCE, _ISOLATED = 3, 4


def in_service(matrix: Matrix, live_buses: Floats) -> Flags:
    """The rows that are switched on, and whose buses take part."""
    if matrix.name == "gen":
        return (matrix["GEN_STATUS"] > 0) & np.isin(matrix["GEN_BUS"], live_buses)
    status = matrix["BR_STATUS"]
    on: Flags = status > 0 if matrix.name == "dcline" else status != 0
    return on & np.isin(matrix["F_BUS"], live_buses) & np.isin(matrix["T_BUS"], live_buses)


def energised(
    bus: Matrix, gen: Matrix, branch: Matrix, dcline: Matrix, warnings: list[str]
) -> tuple[Flags, list[int]]:
    """The buses that take part, and a reference for each island."""
    numbers, live = whole(bus["BUS_I"]), bus["BUS_TYPE"] != _ISOLATED
    gen_on, on, dc_on = (in_service(each, bus["BUS_I"][live]) for each in (gen, branch, dcline))
    row_of = {number: row for row, number in enumerate(numbers)}

    def listed(some_buses: list[int]) -> str:
        return bus.listed([row_of[number] for number in some_buses])

    feeders = gen["GEN_BUS"][gen_on], dcline["F_BUS"][dc_on], dcline["T_BUS"][dc_on]
    supplied = set(whole(np.concatenate(feeders)))
    loaded = {numbers[row] for row in np.flatnonzero((bus["PD"] != 0) | (bus["QD"] != 0))}
    marked = {numbers[row] for row in np.flatnonzero(bus["BUS_TYPE"] == _REFERENCE)}
    ends = whole(branch["F_BUS"][on]), whole(branch["T_BUS"][on])
    references, unsupplied, chosen = [], [], []
    for island in islands(whole(bus["BUS_I"][live]), *ends):
        if supplied.isdisjoint(island) and loaded.isdisjoint(island):
            live[[row_of[number] for number in island]] = False
            continue
        if supplied.isdisjoint(island):
            unsupplied.append(island[0])
        own = [number for number in island if number in marked]
        if len(own) > 1:
            warnings.append(f"reference buses {listed(own)} share an island; each keeps its angle")
        if not own:
            own = [next((number for number in island if number in supplied), island[0])]
            chosen += own
        references += own
    if unsupplied:
        warnings.append(f"the island of bus {listed(unsupplied)} has load but no generator")
    if chosen:
        warnings.append(f"bus {listed(chosen)} is the angle reference of an island that named none")
    if not live.all():
        isolated, load = bus.listed(~live), bus["PD"][~live].sum()
        warnings.append(f"isolated bus {isolated} and {load:g} MW of load there are left out")
    return live, references


def buses(bus: Matrix, live: Flags, base: float, end_shunts: Floats) -> Buses:
    shunts = bus["GS"] / base + end_shunts.real, bus["BS"] / base + end_shunts.imag
    vm = np.where(np.isfinite(bus["VM"]) & (bus["VM"] > 0), bus["VM"], 1)
    va = np.where(np.isfinite(bus["VA"]), bus["VA"], 0)
    voltages = np.maximum(bus["VMIN"], 0), bus["VMAX"], vm, va
    columns = lists(live, bus["PD"] / base, bus["QD"] / base, *shunts, *voltages)
    columns.append([int(area) if area.is_integer() else None for area in bus["BUS_AREA"][live]])
    columns.append(bus.names[live].tolist())
    columns += _shunt_ranges(bus, live, base, end_shunts.imag)
    for field, normal in (("bus_evlo", voltages[0]), ("bus_evhi", voltages[1])):
        columns.append(_unless(live, given := bus.numbers(field, nan), given == normal))
    return Buses(whole(bus["BUS_I"][live]), *columns)


def _shunt_ranges(bus: Matrix, live: Flags, base: float, fixed: Floats) -> list[list[float | None]]:
    """The least and the most susceptance, or None where those are zero and the bus's own."""
    own = bus["BS"] / base
    ends, usual = [], np.ones(len(bus), bool)
    for field, outer in (("bus_bs_min", np.minimum), ("bus_bs_max", np.maximum)):
        given = bus.numbers(field, nan) / base
        ends.append(outer(own, np.where(np.isnan(given), 0, given)) + fixed)
        usual &= np.isclose(ends[-1], outer(own + fixed, 0), rtol=1e-12, atol=1e-14)
    return [_unless(live, end, usual) for end in ends]


def _unless(rows: Flags, values: Floats, is_usual: Flags) -> list[float | None]:
    """A column that holds None where the value is the usual one, or is not given."""
    pairs = zip(*lists(rows, values), (is_usual | np.isnan(values))[rows], strict=True)
    return [None if is_none else value for value, is_none in pairs]


def _exported_shunts(branch: Matrix) -> tuple[Floats, Floats]:
    """The admittance that pandapower's exported fields add at each branch's from and to end."""
    conductance = branch.numbers("branch_g", 0)
    further = branch.numbers("branch_g_asym", 0) + 1j * branch.numbers("branch_b_asym", 0)
    return conductance / _taps(branch) ** 2 / 2, (conductance + further) / 2


def end_shunts(bus: Matrix, branch: Matrix, on: Flags) -> Floats:
    """Their sum at each bus."""
    shunts, order = np.zeros(len(bus), complex), np.argsort(bus["BUS_I"])
    for end, added in zip(("F_BUS", "T_BUS"), _exported_shunts(branch), strict=True):
        rows = order[np.searchsorted(bus["BUS_I"], branch[end][on], sorter=order)]
        np.add.at(shunts, rows, added[on])
    return shunts  # type: ignore[return-value]


def branches(branch: Matrix, on: Flags, base: float, warnings: list[str]) -> Branches:
    rating = np.where(branch["RATE_A"] == 0, inf, branch["RATE_A"] / base)
    low, high = branch["ANGMIN"], branch["ANGMAX"]
    unlimited = (low == 0) & (high == 0)
    low = np.where(unlimited | (low <= -180), -inf, low)
    high = np.where(unlimited | (high >= 180), inf, high)
    wide_low, wide_high = ~angle_limit_is_usable(low, high), ~angle_limit_is_usable(-high, -low)
    if (wide := on & (wide_low | wide_high)).any():
        rows = branch.listed(wide)
        warnings.append(f"angle limits past 90 degrees are left out, on branch {rows}")
    low, high = np.where(wide_low, -inf, low), np.where(wide_high, inf, high)
    impedance = branch["BR_R"], branch["BR_X"], branch["BR_B"]
    columns = lists(on, *impedance, _taps(branch), branch["SHIFT"], rating, low, high)
    later = np.array([branch["RATE_B"], branch["RATE_C"]]) / base
    later = np.where((later > 0) & (later < LARGEST), later, inf)
    adds_nothing = ((later == inf) | (later == rating))[:, on].all()
    columns += [branch.names[on].tolist(), *([(), ()] if adds_nothing else lists(on, *later))]
    columns.append(branch.ids[on].tolist())
    exported = (part for end in _exported_shunts(branch) for part in (end.real, end.imag))
    for name, part in zip(END_SHUNTS, exported, strict=True):
        columns += lists(on, branch.numbers(f"branch_{name}", 0) + part)
    columns.append(whole(branch.numbers("branch_parallel", 1)[on]))
    return Branches(row_numbers(on), *_ends(branch, on), *columns)


def dc_lines(dcline: Matrix, on: Flags, base: float) -> DcLines:
    fixed, share = dcline["LOSS0"], dcline["LOSS1"]
    dcline.refuse(on & (share >= 1), "LOSS1", "but a line must lose less than it carries")
    # As in toggle_dcline, a negative limit holds at the to end, which is then the one that sends.
    with np.errstate(all="ignore"):
        sent = [
            np.where(dcline[name] < 0, (dcline[name] + fixed) / (1 - share), dcline[name])
            for name in ("PMIN", "PMAX")
        ]
    reactive = (dcline[name] for name in ("QMINF", "QMAXF", "QMINT", "QMAXT"))
    columns = lists(on, *(power / base for power in (*sent, *reactive, fixed)), share)
    columns += [dcline.names[on].tolist(), dcline.ids[on].tolist()]
    return DcLines(row_numbers(on), *_ends(dcline, on), *columns)


def _taps(branch: Matrix) -> Floats:
    return np.where(branch["TAP"] == 0, 1, branch["TAP"])


def _ends(matrix: Matrix, on: Flags) -> tuple[list[int], list[int]]:
    return whole(matrix["F_BUS"][on]), whole(matrix["T_BUS"][on])
