"""The data that puts the OPF of a study in an operating state."""

from collections.abc import Iterator, Mapping

from aaopf.interface import table
from aaopf.study.blocks import Block, Members, Scalar, Table
from aaopf.study.outages import Outage
from aaopf.study.state import Band, State

_FAR = 1e3  # p.u.; stands for no limit
_SWITCHES = {  # the set of those that some outage affects, their Param, and its value then
    "branches": (table.OUTAGE_BRANCHES, table.BRANCH_ON, 0),
    "dc_lines": (table.OUTAGE_DC_LINES, table.DC_ON, 0),
    "sources": (table.OUTAGE_SOURCES, table.SOURCE_ON, 0),
    "buses": (table.OUTAGE_BUSES, table.BUS_ON, 0),
    "references": (table.SPARE_REFERENCES, table.HOLDS_ANGLE, 1),
}
_LOAD_CHANGE = table.P_FACTOR, table.P_ADDED, table.Q_FACTOR, table.Q_ADDED


def state_blocks(state: State) -> list[Block]:
    """What the state adds to its study's data, or puts in its place."""
    blocks = [*_bands(state), *(_outage(state, state.outage) if state.outage else ())]
    if (dispatch := state.dispatch) is not None:
        outputs = [mw * (gen not in state.lost.generators) for gen, mw in dispatch.items()]
        blocks += [Scalar(table.RESPONDING, 1), Table([*dispatch], {table.P_SCHEDULED: outputs})]
    return blocks


def _bands(state: State) -> Iterator[Block]:
    """After an outage only --response and the stored energy bound the redispatch."""
    base, storage, stored = state.study.base_mva, state.bands.storage, state.bands.stored

    def ends(
        bands: Mapping[int, Band], scale: float, of: Mapping[str, str], keys: str = ""
    ) -> Table:
        columns = {k: [getattr(x, end) / scale for x in bands.values()] for k, end in of.items()}
        return Table([*bands], columns, keys or None)

    if (units := _unit_limits(state)) and not state.outage:
        low, high = zip(*units.values(), strict=True)
        yield Table([*units], {table.BAND_LOW: low, table.BAND_HIGH: high}, table.BANDED_UNITS)
    if not storage:
        return
    yield ends(storage, base, {table.STORAGE_SCHEDULED: "scheduled"}, table.SCHEDULED_STORAGE)
    yield ends(stored, 1, {table.STORED_LEAST_MWH: "lowest", table.STORED_MOST_MWH: "highest"})
    if state.study.requirements:
        yield ends(storage, 1, {table.BAND_LOW_MW: "lowest", table.BAND_HIGH_MW: "highest"})
    if not state.outage:
        first, last = ("scheduled",) * 2 if state.dispatch is None else ("lowest", "highest")
        limits: dict[str, str] = {table.STORAGE_LOW: first, table.STORAGE_HIGH: last}
        yield ends(storage, base, limits, table.BANDED_STORAGE)


def _unit_limits(state: State) -> dict[int, tuple[float, float]]:
    """In p.u. A unit with a base point has some in every state, so one instance serves."""
    base, units, bands = state.study.base_mva, state.study.generators, state.bands
    limits = {gen: (x.lowest / base, x.highest / base) for gen, x in bands.units.items()}
    for gen, *own in zip(units.keys, units.p_min, units.p_max, strict=True) if bands.base else ():
        if gen in bands.base:
            far = min(1 + 2 * max(map(abs, own)), _FAR)
            low, high = limits.setdefault(gen, (-far, far))
            if state.dispatch is None:
                least, most = (min(max(mw / base, low), high) for mw in bands.base[gen])
                limits[gen] = least, most
    return dict(sorted(limits.items()))


def _outage(state: State, outage: Outage) -> Iterator[Block]:
    committed, lost, among = state.committed, outage.lost, outage.among
    yield Table([*committed], {"committed": [*committed.values()]})
    for kind, (members, switch, value) in _SWITCHES.items():
        if keys := getattr(among, kind):
            yield Members(members, keys)
        if keys := getattr(lost, kind):
            yield Table(keys, {switch: [value] * len(keys)})
    if among.loads:
        yield Members(table.OUTAGE_LOADS, among.loads)
    if lost.loads:
        changes = zip(*outage.load_changes, strict=True)
        yield Table(lost.loads, dict(zip(_LOAD_CHANGE, changes, strict=True)))
    sources = state.study.sources
    rows = zip(sources.keys, sources.source_kind, sources.source_p_min_mw, strict=True)
    curtailable = [source for source, kind, low in rows if kind != "load" and low >= 0]
    yield Members(table.EMERGENCY_CURTAILABLE, curtailable)
