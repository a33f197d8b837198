"""The rules that every study must meet, whichever file it came from."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import inf
from typing import Any

import numpy as np

from aaopf.inputs.islands import islands
from aaopf.inputs.text import quoted
from aaopf.modeldata import Flags, Floats, Key
from aaopf.study import KINDS, LEFT_OUT, TABLES, Columns, Study

_NOUNS = {"buses": "bus", "isolated": "bus", "branches": "branch", "generators": "generator"}
_TEXT = ("fuel", "source_name", "source_kind")
_LARGEST = 1e30  # squares of larger numbers are infinite to a solver


@dataclass(frozen=True)
class Fault:
    """What is wrong, and in which entry of the study, so that a reader can name the line."""

    table: str
    key: Key
    column: str | None
    cause: str


def find_fault(study: Study) -> Fault | None:
    for check in (_numbers, _membership, _ranges, _branches, _costs, _sources, _references):
        for table, key, column, cause in check(study):
            subject = "" if key is None else f"{_describe(study, table, key)}: "
            return Fault(table, key, column, subject + cause)
    return None


def angle_limit_is_usable(low: Floats, high: Floats) -> Flags:
    """Whether a half-plane, which spans 180 degrees, states this lower limit truly."""
    with np.errstate(invalid="ignore"):
        return ~(np.isfinite(low) & (low < -90) & (high - low > 180))


def _describe(study: Study, table: str, key: Key) -> str:
    if table.startswith("cost"):
        return f"cost of generator {key[0]}"
    row = list(getattr(study, table).keys).index(key)
    if table == "sources":
        return f"source {quoted(study.sources.source_name[row])}"
    if table == "branches":
        return f"branch {key} (bus {study.branches.from_bus[row]} to {study.branches.to_bus[row]})"
    return f"{_NOUNS[table]} {key}"


Findings = Iterator[tuple[str, Key, str | None, str]]


def _rows(columns: Columns, *names: str) -> Iterator[Any]:
    return zip(columns.keys, *(getattr(columns, name) for name in names), strict=True)


def _numbers(study: Study) -> Findings:
    for table in TABLES:
        columns = getattr(study, table)
        for name in (name for name in columns.names() if name not in (*_TEXT, *columns.optional())):
            values = np.array(getattr(columns, name), float)
            usable = (abs(values) < _LARGEST) | (values == LEFT_OUT.get(name, 0))
            for row in np.flatnonzero(~usable).tolist():
                yield table, columns.keys[row], name, f"{name} is {values[row]:g}"


def _membership(study: Study) -> Findings:
    buses, isolated = set(study.buses.keys), set(study.isolated.keys)
    if not buses:
        yield "buses", None, None, "the case has no bus in service"
    for table, column in (
        ("generators", "gen_bus"),
        ("branches", "from_bus"),
        ("branches", "to_bus"),
        ("sources", "source_bus"),
    ):
        for key, bus in _rows(getattr(study, table), column):
            if bus not in buses:
                cause = "is isolated" if bus in isolated else "is not in the case"
                yield table, key, column, f"bus {bus} {cause}"


def _ranges(study: Study) -> Findings:
    base = study.base_mva
    for table, low_name, high_name, scale, unit in (
        ("buses", "v_min", "v_max", 1, "p.u."),
        ("generators", "p_min", "p_max", base, "MW"),
        ("generators", "q_min", "q_max", base, "MVAr"),
        ("branches", "angle_min_deg", "angle_max_deg", 1, "degrees"),
        ("sources", "source_p_min_mw", "source_p_max_mw", 1, "MW"),
        ("sources", "source_q_min_mvar", "source_q_max_mvar", 1, "MVAr"),
    ):
        for key, low, high in _rows(getattr(study, table), low_name, high_name):
            if low > high:
                minimum = f"{low_name.removeprefix('source_')} ({low * scale:g} {unit})"
                maximum = f"{high_name.removeprefix('source_')} ({high * scale:g} {unit})"
                yield table, key, low_name, f"the minimum {minimum} is above the maximum {maximum}"
    for key, low in _rows(study.buses, "v_min"):
        if low < 0:
            yield "buses", key, "v_min", "v_min is negative"
    for key, *box in _rows(study.generators, "p_min", "p_max", "q_min", "q_max"):
        if box[0] < 0 == box[1] and (all(box[2:]) or inf in map(abs, box)):
            cause = "a dispatchable load needs finite limits, with zero as one of its Q limits"
            yield "generators", key, "q_min", cause


def _branches(study: Study) -> Findings:
    branches = study.branches
    for key, r, x, tap, rating in _rows(branches, "resistance", "reactance", "tap", "rating"):
        if abs(r) + abs(x) < 1 / _LARGEST:
            cause = "it has zero impedance. Give it a small reactance, or merge its buses."
            yield "branches", key, "reactance", cause
        if abs(tap) < 1 / _LARGEST:
            yield "branches", key, "tap", "the turns ratio is zero; a line has 1"
        if rating <= 0:
            yield "branches", key, "rating", "the rating is not positive"
    low, high = np.array(branches.angle_min_deg), np.array(branches.angle_max_deg)
    usable = angle_limit_is_usable(low, high) & angle_limit_is_usable(-high, -low)
    for row in np.flatnonzero(~usable).tolist():
        yield "branches", branches.keys[row], "angle_max_deg", "an angle limit is past 90 degrees"


def _costs(study: Study) -> Findings:
    generators = set(study.generators.keys)
    if not generators:
        yield "generators", None, None, "the case has no generator in service"
    for table in ("cost_terms", "cost_segments"):
        for key in getattr(study, table).keys:
            gen, axis, number = key
            if gen not in generators:
                yield table, key, None, "there is no such generator"
            if axis not in ("P", "Q") or type(number) is not int or number < 0:
                yield table, key, None, "the key must be a generator, P or Q, and a whole number"


def _sources(study: Study) -> Findings:
    bus_of = dict(_rows(study.generators, "gen_bus"))
    names = set()
    columns = "source_name", "source_kind", "source_bus", "source_generator"
    for key, name, kind, bus, gen in _rows(study.sources, *columns):
        if name in names:
            yield "sources", key, "source_name", "an earlier source has the same name"
        names.add(name)
        if kind not in KINDS:
            yield "sources", key, "source_kind", f"kind {quoted(kind)} is not wind, solar or load"
        if gen and gen not in bus_of:
            yield "sources", key, "source_generator", f"the case has no generator {gen} in service"
        elif gen and bus_of[gen] != bus:
            cause = f"generator {gen} is at bus {bus_of[gen]}, not at bus {bus}"
            yield "sources", key, "source_generator", cause
    if set(bus_of) <= set(study.sources.source_generator):
        yield "sources", None, None, "the sources replace every generator, so none can follow them"


def _references(study: Study) -> Findings:
    references = set(study.reference_buses)
    for bus in references - set(study.buses.keys):
        yield "buses", None, "REFERENCE_BUSES", f"reference bus {bus} is not in the case"
    for island in islands(study.buses.keys, study.branches.from_bus, study.branches.to_bus):
        if references.isdisjoint(island):
            yield "buses", island[0], None, "its island has no bus in REFERENCE_BUSES"
