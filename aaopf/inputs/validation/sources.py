"""The rules for what the sources and their groups are, and where they stand in the network."""

from collections import Counter

from aaopf.files import limits
from aaopf.files.text import quoted
from aaopf.inputs.validation.faults import Findings, describe, rows
from aaopf.study import KINDS, Groups, Sources, Study


def structure(sources: Sources, groups: Groups) -> Findings:
    """The rules that need no network."""
    names, parent_of = set(), groups.by_key("group_parent")
    columns = "source_name", "source_kind", "source_curtailable", "source_group"
    for key, name, kind, curtailable, group in rows(sources, *columns):
        if name in names:
            yield "sources", key, "source_name", "an earlier source has the same name"
        names.add(name)
        if kind not in KINDS:
            cause = f"kind {quoted(kind)} is not wind, solar, hydro or load"
            yield "sources", key, "source_kind", cause
        if curtailable and kind == "load":
            cause = "a load cannot be curtailable; --shedding lets load be shed at a price"
            yield "sources", key, "source_curtailable", cause
        if group and group not in parent_of:
            yield "sources", key, "source_group", f"there is no group {group}"
    filled = {*sources.source_group, *groups.group_parent}
    for key, name, parent in rows(groups, "group_name", "group_parent"):
        if key < 1:
            yield "groups", key, None, "groups are numbered from 1"
        if name in names:
            yield "groups", key, "group_name", "a source or another group has the same name"
        names.add(name)
        if parent and parent not in parent_of:
            yield "groups", key, "group_parent", f"there is no group {parent}"
        if key not in filled:
            yield "groups", key, None, "it has no members; they name it in the column `group`"
    for key in groups.keys:
        above, group = set[int](), parent_of[key]
        while group and group not in above and len(above) <= limits.NESTING:
            above.add(group)
            group = parent_of[group]
        if len(above) > limits.NESTING:
            yield "groups", key, "group_parent", f"it lies in more than {limits.NESTING} groups"
        if key in above:
            cause = "it lies within itself, so its groups form a circle"
            yield "groups", key, "group_parent", cause


def _structure(study: Study) -> Findings:
    return structure(study.sources, study.groups)


def _places(study: Study) -> Findings:
    area_of, demand = study.buses.by_key("bus_area"), Counter[int | None]()
    for _, area, p in rows(study.buses, "bus_area", "p_demand"):
        demand[area] += p
    covered: dict[int, int] = {}
    places = list(rows(study.sources, "source_kind", "source_bus", "source_area"))
    for key, kind, bus, area in places:
        if (bus is None) == (area is None):
            cause = "it needs a bus, or for a load an area, but not both"
            yield "sources", key, "source_bus", cause
        if area is None:
            continue
        if kind != "load":
            yield "sources", key, "source_area", "only a load can have an area in place of a bus"
        if area not in demand:
            yield "sources", key, "source_area", f"the case has no area {area}"
        if demand[area] <= 0:
            yield "sources", key, "source_area", f"area {area} has no load in the case to scale"
        if covered.setdefault(area, key) != key:
            other = describe(study, "sources", covered[area])
            yield "sources", key, "source_area", f"{other} already gives the load of area {area}"
    for key, kind, bus, _ in places:
        if kind == "load" and bus is not None and area_of[bus] in covered:
            other = describe(study, "sources", covered[area_of[bus]])
            cause = f"{describe(study, 'buses', bus)} is in area {area_of[bus]}, "
            yield "sources", key, "source_bus", f"{cause}whose whole load {other} gives"


def _units(study: Study) -> Findings:
    sources, bus_of = study.sources, study.generators.by_key("gen_bus")
    claims = Counter(sources.source_generator)
    columns = "source_bus", "source_generator", "source_curtailable"
    for key, bus, gen, curtailable in rows(sources, *columns):
        if gen and gen not in bus_of:
            yield "sources", key, "source_generator", f"the case has no generator {gen} in service"
        if gen and bus_of[gen] != bus:
            unit, at = describe(study, "generators", gen), describe(study, "buses", bus_of[gen])
            elsewhere = "in an area" if bus is None else f"at {describe(study, 'buses', bus)}"
            yield "sources", key, "source_generator", f"{unit} is at {at}, not {elsewhere}"
        if gen and curtailable and claims[gen] > 1:
            cause = f"another source also stands for {describe(study, 'generators', gen)}"
            yield "sources", key, "source_generator", cause
    on = {gen for gen, in_service in rows(study.generators, "in_service") if in_service}
    if on <= claims.keys() and not any(sources.source_curtailable):
        yield "sources", None, None, "the sources replace every generator, so none can follow them"


def _reactive_power(study: Study) -> Findings:
    columns = "source_q_min_mvar", "source_q_max_mvar", "source_q_per_p"
    owners = "source_area", "source_generator", "source_curtailable"
    for key, area, gen, curtailable, *reactive in rows(study.sources, *owners, *columns):
        if any(reactive) and area is not None:
            cause = "the Q of an area's loads scales with their P"
        elif any(reactive) and gen and curtailable:
            cause = "a curtailable unit keeps the Q limits that it has in the case"
        else:
            continue
        yield "sources", key, columns[0], f"{cause}, so give it no power factor or Q bounds"


def _settings(study: Study) -> Findings:
    for name in ("budget", "shedding_price", "response_minutes"):
        if not getattr(study, name) >= 0:
            yield "sources", None, name, f"{name} must not be negative"


CHECKS = (_structure, _places, _units, _reactive_power, _settings)
