"""Read another system's solution: a GDX file, a solved case, or the tables of a results folder."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from math import isfinite, radians
from pathlib import Path
from typing import Any

from pyomo.core import Var, value

from aaopf.errors import InputError
from aaopf.files.text import some
from aaopf.inputs.cases import read_case
from aaopf.inputs.gams_names import scalar_names
from aaopf.inputs.gdx import Symbol, read_gdx
from aaopf.interface import table
from aaopf.interface.instances import opf_blocks
from aaopf.interface.models import Model, Models
from aaopf.options.assignments import target_of
from aaopf.study import Study
from aaopf.study.blocks import Key
from aaopf.study.solution import OtherSolution
from aaopf.study.state import State

Tables = Mapping[str, Mapping[str, Sequence[Any]]]
Levels = dict[str, dict[Key, float]]
_ZERO = 1e-6  # p.u.


def from_case(path: Path, study: Study, m: Model, models: Models) -> OtherSolution:
    other = read_case(path, models, accept_omissions=True)
    units, buses, scale = other.generators, other.buses, other.base_mva / study.base_mva
    _require_same_network(path, study, buses.keys, units.by_key("gen_bus"), _ends(other))

    def outputs(column: str) -> dict[Key, float]:
        on = units.by_key("in_service")
        given = {gen: x * scale * on[gen] for gen, x in units.by_key(column).items()}
        return dict.fromkeys(study.generators.keys, 0.0) | given

    levels = {str(table.PG): outputs("p_start"), table.QG: outputs("q_start")}
    found = _of_units(path, levels, study, m)
    angles = {bus: radians(angle) for bus, angle in buses.by_key("va_start_deg").items()}
    return replace(found, magnitudes=buses.by_key("vm_start"), angles=angles)


def from_tables(path: object, tables: Tables, study: Study, m: Model) -> OtherSolution:
    """Those of `opf`, or the forecast's values in those of `run`, which have no angles."""
    if "buses" not in tables:
        tables = _at_the_forecast(path, tables)

    def column(name: str, key: str, title: str, scale: float = 1) -> dict[Key, Any]:
        own = tables.get(name, {})
        pairs = zip(own.get(key, ()), own.get(title, ()), strict=False)
        return {k: x * scale for k, x in pairs if isinstance(x, int | float) and isfinite(x)}

    ends = [column("branches", "branch", end) for end in ("from_bus", "to_bus")]
    _require_same_network(
        path,
        study,
        tables["buses"]["bus"] or study.buses.keys,
        column("generators", "generator", "bus"),
        {branch: (bus, ends[1].get(branch)) for branch, bus in ends[0].items()},
    )
    per_unit = 1 / study.base_mva
    levels = {
        str(table.PG): dict.fromkeys(study.generators.keys, 0.0)  # a unit that is off has no row
        | column("generators", "generator", "pg_mw", per_unit),
        table.QG: column("generators", "generator", "qg_mvar", per_unit),
        table.DC_FLOW: column("dc_lines", "dc_line", "p_from_mw", per_unit),
    }
    return replace(
        _of_units(path, levels, study, m),
        magnitudes=column("buses", "bus", "vm_pu"),
        angles=column("buses", "bus", "va_deg", radians(1)),
    )


def _at_the_forecast(path: object, tables: Tables) -> Tables:
    rows = tables.get("intervals", {})
    if next(iter(rows), None) != "quantity":
        raise InputError(f"{path}: --against takes the results of `opf` or of `run`")

    def of(quantity: str, title: str) -> list[Any]:
        return [x for x, q in zip(rows[title], rows["quantity"], strict=True) if q == quantity]

    return {
        "buses": {"bus": of("vm", "element"), "vm_pu": of("vm", "centre")},
        "generators": {
            "generator": of("pg", "element"),
            "bus": of("pg", "bus"),
            "pg_mw": of("pg", "centre"),
            "qg_mvar": of("qg", "centre"),
        },
    }


def _ends(study: Study) -> dict[int, tuple[int, int]]:
    branches = study.branches
    return dict(
        zip(branches.keys, zip(branches.from_bus, branches.to_bus, strict=True), strict=True)
    )


def _require_same_network(
    path: object,
    study: Study,
    buses: Iterable[int],
    bus_of: Mapping[int, int],
    ends: Mapping[int, Any],
) -> None:
    """Which elements are in service may differ, and is then judged."""
    for bus in sorted(set(buses) ^ set(study.buses.keys), key=str):
        has = "lacks" if bus in study.buses.keys else "has a"
        raise _of_another_network(path, study, f"it {has} bus {bus}")
    for noun, theirs, ours in (
        ("generator", bus_of, study.generators.by_key("gen_bus")),
        ("branch", ends, _ends(study)),
    ):
        for key in (key for key in theirs if ours.get(key, theirs[key]) != theirs[key]):
            cause = f"its {noun} {key} is at bus {theirs[key]}, and not at {ours[key]}"
            raise _of_another_network(path, study, cause)


def _of_another_network(path: object, study: Study, cause: str) -> InputError:
    return InputError(f"{path}: this is a solution for another network than {study.name}: {cause}")


def _of_units(path: object, levels: Levels, study: Study, m: Model) -> OtherSolution:
    """Keep what the model has a variable for. A unit that it lacks should give nothing."""
    own, replaced = table.PG.of(m), set(study.sources.source_generator)
    running = [gen for gen, x in levels.get(table.PG, {}).items() if abs(x) > _ZERO]
    for gen in (gen for gen in running if gen not in study.generators.keys):
        raise _of_another_network(path, study, f"it has a generator {gen}")
    idle = [gen for gen in running if gen not in own and gen not in replaced]
    kept = {
        name: {key: x for key, x in given.items() if key in (m.component(name) or ())}
        for name, given in levels.items()
    }
    warning = f"{path}: generator {some(idle)} is out of service here, so its output is left out"
    return OtherSolution({k: x for k, x in kept.items() if x}, warnings=[warning] * bool(idle))


def from_gdx(path: Path, state: State, m: Model, models: Models) -> OtherSolution:
    """Its Variables or Parameters bear the names of our Vars, or those of an exported .gms."""
    study, symbols = state.study, read_gdx(path)
    for symbol in (x for x in symbols if x.kind == "Set" and x.name.upper() == table.BUSES):
        _require_same_network(path, study, (index[0] for index in symbol.records), {}, {})
    named = {x.name.lower(): x for x in symbols if x.kind in ("Variable", "Parameter")}
    levels = _levels(path, named, study, m)
    found = _of_units(path, levels, study, m)
    own = set(m.network_variables)
    formulations = (Path(file).stem for file in models.files if file.startswith("formulations/"))
    for name in () if own <= levels.keys() else formulations:
        other = models.in_formulation(name)
        theirs = set(other.declarations("opf").network_variables)
        if theirs != own and all(_mentions(named, each) for each in theirs):
            restated = replace(state, study=replace(study, formulation=name))
            instance = other.build("opf", opf_blocks(restated, other), study.origin)
            voltages = _voltages(instance, _levels(path, named, study, instance))
            if sum(map(len, voltages)) > len(found.magnitudes) + len(found.angles):
                given = {k: x for k, x in found.levels.items() if k not in own}
                found = OtherSolution(given, *voltages, found.warnings)
    if not (found.levels or found.magnitudes or found.angles):
        variables = some([each.name for each in m.component_objects(Var) if len(each)])
        raise InputError(f"{path}: none of its symbols is named as a Var of ours: {variables}")
    return found


def _mentions(named: Mapping[str, Symbol], name: str) -> bool:
    return any(each == name.lower() or each.startswith(f"{name.lower()}_") for each in named)


def _levels(path: Path, named: Mapping[str, Symbol], study: Study, m: Model) -> Levels:
    levels: Levels = {}
    scalars = {name.lower(): member for member, name in scalar_names(m).items()}
    for variables in m.component_objects(Var):
        name, symbol = variables.name, named.get(variables.name.lower())
        if symbol is None or not len(variables):
            continue
        if symbol.dimension != variables.dim():
            raise InputError(
                f"{path}: {symbol.name} has an index of {symbol.dimension} places here, "
                f"and of {variables.dim()} in the model"
            )
        keys = {target_of(name, key).lower(): key for key in variables}
        for index, level in symbol.records.items():
            target = target_of(name, index)
            is_unit = name in (table.PG, table.QG) and index[0] in study.generators.keys
            if level is None or not isfinite(level):
                raise InputError(f"{path}: {target} has no finite value")
            if target.lower() not in keys and not is_unit:
                raise _of_another_network(path, study, f"it has {target}")
            levels.setdefault(name, {})[index[0] if is_unit else keys[target.lower()]] = level
    for name, symbol in named.items():
        member = scalars.get(name)
        if member is not None and member.ctype is Var and not symbol.dimension:
            level = symbol.records.get((), 0.0)  # GAMS stores no zeros
            if level is None or not isfinite(level):
                raise InputError(f"{path}: {symbol.name} has no finite value")
            levels.setdefault(member.parent_component().name, {})[member.index()] = level
        elif member is None and name.startswith(f"{table.PG}_") and name[3:-1].isdigit():
            levels.setdefault(table.PG, {})[int(name[3:-1])] = symbol.records.get(()) or 0.0
    _require_every_bus(path, levels, study, m)
    return levels


def _require_every_bus(path: Path, levels: Levels, study: Study, m: Model) -> None:
    """Or only the units' buses, as with setpoints. GAMS stores no angle of zero."""
    by_bus = (x for x in m.network_variables if m.component(x).index_set() is table.BUSES.of(m))
    given = {bus for name in by_bus for bus in levels.get(name, ())}
    missing = set(study.buses.keys) - given - set(study.reference_buses)
    if missing and not given <= set(study.generators.gen_bus):
        raise _of_another_network(path, study, f"it has no voltage for bus {min(missing)}")


def _voltages(m: Model, levels: Levels) -> tuple[dict[int, float], dict[int, float]]:
    """The magnitudes and the angles that a formulation's own variables stand for."""
    if not all(name in levels for name in m.network_variables):
        return {}, {}
    given = {key for name in m.network_variables for key in levels[name]}
    for name in m.network_variables:
        for key, variable in m.component(name).items():
            variable.set_value(levels[name].get(key, 0.0), skip_validation=True)

    def at_buses(entry: table.Entry) -> dict[int, float]:
        found = {
            bus: value(x, exception=False) for bus, x in entry.members(m).items() if bus in given
        }
        return {bus: x for bus, x in found.items() if x is not None}

    squares = at_buses(table.V_SQUARED)
    return {bus: max(x, 0) ** 0.5 for bus, x in squares.items()}, at_buses(table.V_ANGLE)
