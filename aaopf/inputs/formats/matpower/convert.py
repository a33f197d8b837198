"""Put the parts of a case together as a study, and say what is left out."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from math import inf

import numpy as np

from aaopf.errors import InputError
from aaopf.files import limits
from aaopf.inputs.formats.casefile import CaseStruct
from aaopf.inputs.formats.matpower import costs, generators, network
from aaopf.inputs.formats.matpower.matrix import Matrix, lists, whole
from aaopf.inputs.formats.matpower.reserves import with_zonal_reserves
from aaopf.inputs.formats.start_angles import with_shifted_start
from aaopf.inputs.validation import find_fault
from aaopf.study import IsolatedBuses, Sources, Study
from aaopf.study.blocks import Flags
from aaopf.study.details import Element

# Extensions of MATPOWER and PowerModels that a plain `runopf` leaves out too.
_LEFT_OUT = {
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
# What pandapower adds to the cases that it exports, and its own power flow takes into account.
_OMITTED = {
    "branch_r_asym": "a resistance that differs by direction",
    "branch_x_asym": "a reactance that differs by direction",
    "svc": "static var compensators",
    "ssc": "static synchronous compensators",
    "tcsc": "controlled series capacitors",
    "vsc": "converters to a DC grid",
}
_MATRIX_OF = {"buses": "bus", "isolated": "bus", "branches": "branch", "dc_lines": "dcline"}


def study_from(case: CaseStruct, accept_omissions: bool = False) -> Study:
    omissions = [*case.omissions, *_omissions(case)]
    if omissions and not accept_omissions:
        raise InputError(
            f"{case.path}: equipment in service would be left out, which changes the flows:\n"
            + "".join(f"  {text}\n" for text in omissions)
            + "Pass --accept-omissions to study the network without it."
        )
    base = _base_mva(case)
    bus, gen, branch, dcline = (Matrix(case, name) for name in ("bus", "gen", "branch", "dcline"))
    limits.require_within(len(bus), limits.BUSES, "buses", case.path)
    if _is_version_1(case, gen, branch):  # what follows is a solution's flows and prices
        gen.keep_columns_to("PMIN")
        branch.keep_columns_to("BR_STATUS")
    _check_numbering(bus, gen, branch, dcline)

    warnings = [*(f"left out: {text}" for text in omissions), *case.warnings]
    live, references = network.energised(bus, gen, branch, dcline, warnings)
    live_buses = bus["BUS_I"][live]
    gen_on, branch_on, dc_on = (network.in_service(m, live_buses) for m in (gen, branch, dcline))
    gen_costs = costs.Costs(Matrix(case, "gencost"), gen)
    kept = gen_on | generators.spares(gen, gen_costs, live_buses, base)
    priced = [gen_costs.rows(kept, gen_on, base, warnings)]
    if gen_costs.axes and dc_on.any():
        dc_costs = costs.Costs(Matrix(case, "dclinecost"), dcline)
        priced.append(dc_costs.rows(dc_on, dc_on, base, warnings))
    terms, segments = costs.tables(*priced)
    _keep_ordinals(branch, branch_on)
    _keep_ordinals(gen, kept)
    idle = *_idle(branch, branch_on), *_idle(gen, kept), *_idle(dcline, dc_on)
    details = replace(
        case.details,
        left_out=[*idle, *case.details.left_out],
        ramp_doubts=generators.ramp_doubts(gen, kept),
        without_ramp_10=generators.without_ramp_10(gen, kept),
        bus_rows=whole(bus["BUS_I"]),
        base_kv=dict(zip(whole(bus["BUS_I"]), bus["BASE_KV"].tolist(), strict=True)),
    )
    study = Study(
        name=case.path.stem,
        base_mva=base,
        flow_limit=case.flow_limit,
        reference_buses=references,
        buses=network.buses(bus, live, base, network.end_shunts(bus, branch, branch_on)),
        isolated=IsolatedBuses(
            whole(bus["BUS_I"][~live]), *lists(~live, bus["PD"] / base, bus["QD"] / base)
        ),
        branches=network.branches(branch, branch_on, base, warnings),
        dc_lines=network.dc_lines(dcline, dc_on, base),
        generators=generators.generators(gen, gen_costs, kept, gen_on, base, warnings),
        cost_terms=terms,
        cost_segments=segments,
        sources=Sources.from_rows([]),
        details=details,
        warnings=[f"{case.path}: {text}" for text in (*warnings, *_left_out(case))],
    )
    if fault := find_fault(study):
        matrix = _MATRIX_OF.get(fault.table, "gen")
        if fault.key is None or fault.table.startswith("cost"):
            raise InputError(f"{case.path}: {fault.cause}")
        row = list(bus["BUS_I"]).index(fault.key) if matrix == "bus" else fault.key - 1
        raise case.error(matrix, row, fault.cause)
    return with_shifted_start(with_zonal_reserves(study, case, len(gen)))


def _base_mva(case: CaseStruct) -> float:
    base = case.get("baseMVA")
    is_number = isinstance(base, np.ndarray) and base.dtype.kind == "f" and base.size == 1
    if not (is_number and 0 < base.item() < inf):
        raise InputError(f"{case.path}: baseMVA must be one positive number")
    return float(base.item())


def _is_version_1(case: CaseStruct, gen: Matrix, branch: Matrix) -> bool:
    """By its `version`, or else by the widths that a solved case of version 1 has."""
    version = case.fields.get("version")
    if isinstance(version, np.ndarray) and version.size == 1:
        version = version.item()
    if isinstance(version, str | float):
        return version in ("1", 1)
    return gen.width < 21 and branch.width in (15, 17)


def _check_numbering(bus: Matrix, gen: Matrix, branch: Matrix, dcline: Matrix) -> None:
    numbers = bus["BUS_I"]
    valid = (numbers >= 0) & (numbers < 2**53) & (numbers == np.floor(numbers))
    bus.refuse(~valid, "BUS_I", "but a bus number is a whole number and not negative")
    repeated = np.ones(len(bus), bool)
    repeated[np.unique(numbers, return_index=True)[1]] = False
    bus.refuse(repeated, "BUS_I", "which an earlier row already has")
    bus.refuse(~np.isin(bus["BUS_TYPE"], (1, 2, 3, 4)), "BUS_TYPE", "but must be 1, 2, 3 or 4")
    ends = [(matrix, end) for matrix in (branch, dcline) for end in ("F_BUS", "T_BUS")]
    for matrix, column in ((gen, "GEN_BUS"), *ends):
        matrix.refuse(~np.isin(matrix[column], numbers), column, "but the case has no such bus")
    for matrix, column in ((gen, "GEN_STATUS"), (branch, "BR_STATUS"), (dcline, "BR_STATUS")):
        matrix.refuse(np.isnan(matrix[column]), column, "but must be 1 or 0")


def _buses_of(matrix: Matrix) -> list[tuple[int, ...]]:
    ends = ["GEN_BUS"] if matrix.name == "gen" else ["F_BUS", "T_BUS"]
    return list(zip(*(whole(matrix[end]) for end in ends), strict=True))


def _keep_ordinals(matrix: Matrix, kept: Flags) -> None:
    """Without ids, circuit k is the k-th row at its buses. Write that down if a gap hides it."""
    if kept.all() or any(matrix.ids):
        return
    places, ids, counts = list(map(frozenset, _buses_of(matrix))), [], Counter[frozenset[int]]()
    for place in places:
        counts[place] += 1
        ids.append(str(counts[place]))
    first_gap = {places[row]: row for row in np.flatnonzero(~kept)[::-1]}
    if any(first_gap.get(places[row], inf) < row for row in np.flatnonzero(kept)):
        matrix.ids = np.array(ids, object)


def _idle(matrix: Matrix, kept: Flags) -> Iterator[Element]:
    """The rows that the study leaves out, which an outage list may still name."""
    kind = {"gen": "generator", "dcline": "dc_line"}.get(matrix.name, matrix.name)
    buses, names = _buses_of(matrix), matrix.names
    for row in np.flatnonzero(~kept).tolist():
        yield Element(kind, row + 1, buses[row], names[row], matrix.ids[row], in_service=False)


def _omissions(case: CaseStruct) -> Iterator[str]:
    for name, what in _OMITTED.items():
        if isinstance(values := case.fields.get(name), np.ndarray) and values.any():
            yield f"{what} (`{name}`)"


def _left_out(case: CaseStruct) -> Iterator[str]:
    for name, what in _LEFT_OUT.items():
        if name in case.fields and getattr(case.fields[name], "size", 1) > 0:
            yield f"the model leaves out {what} (`{name}`)"
