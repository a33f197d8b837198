"""Give a study its outages: every element in turn, a list from a file, or the one of --outage."""

from collections.abc import Iterator
from dataclasses import replace
from math import inf

from aaopf.errors import InputError
from aaopf.files.text import loose, some
from aaopf.inputs.outages.elements import Elements, Entry, Listing
from aaopf.inputs.outages.files import read_list
from aaopf.inputs.tables.storage import namesakes
from aaopf.inputs.validation.faults import rows
from aaopf.options import Options
from aaopf.study import Outages, Study
from aaopf.study.details import Element
from aaopf.study.outages import Action, Network, outages_of

Row = tuple[str, str, int, float, float]  # the columns of Outages
_MOST_NAMED = 5  # of the outages that are left out, each with its cause


def with_outages(study: Study, options: Options) -> Study:
    """It needs the study's sources, and the units that a commitment puts in service."""
    study = _with_emergency_limits(study, options)
    if options.outages is not None or options.outage is not None:
        study = _with_list(study, options)
    if study.outages:
        return study.warn(*_warnings(study))
    if options.emergency_rating or options.emergency_voltage:
        return study.warn("the emergency limits have no effect without --outages or --outage")
    return study


def _warnings(study: Study) -> Iterator[str]:
    """What makes the state after an outage other than the user may expect."""
    chosen, lower = study.emergency_rating, []
    for key, normal, *later in rows(study.branches, "rating", "rating_b", "rating_c"):
        given = [
            rating
            for rating in later[: {"": 2, "C": 2, "B": 1}.get(str(chosen), 0)]
            if rating < inf
        ]
        if given and given[-1] < normal < inf:
            lower.append(key)
    if lower:
        yield (
            f"the emergency rating of branch {some(lower)} is below its normal one. "
            "--emergency-rating A keeps the normal ratings after an outage."
        )
    out = set(zip(study.outages.outage_kind, study.outages.outage_element, strict=True))
    limits = rows(study.buses, "v_min", "v_max", "emergency_v_min", "emergency_v_max")
    if narrower := [
        bus
        for bus, v_min, v_max, low, high in limits
        if (low or 0) > v_min or (high or inf) < v_max
    ]:
        yield (
            f"the emergency voltage limits of bus {some(narrower)} are tighter than its normal "
            "ones. --emergency-voltage 0 keeps the normal limits after an outage."
        )
    circuits = rows(study.branches, "parallel_circuits")
    if lumped := [key for key, count in circuits if count > 1 and ("branch", key) in out]:
        yield (
            f"{some([*map(study.branches.label, lumped)])} has parallel circuits, and its outage "
            "is that of one. To lose more, repeat it within an outage of a list."
        )
    if study.outage:
        network = Network(study, study.generators.by_key("committed"))
        if buses := network.with_these_units(outages_of(study, study.outage)[0]).unsupplied:
            yield f"no running unit is left for bus {some(buses)}, so all the load there is lost"
    if stores := [gen for gen in sorted(namesakes(study)) if ("generator", gen) in out]:
        yield (
            f"the battery that has the name of {some([*map(study.generators.label, stores)])} "
            "stays in service, because the outage of a battery is not modelled"
        )


def _with_emergency_limits(study: Study, options: Options) -> Study:
    if rating := options.emergency_rating:
        multiple = rating if rating.isalpha() else round(float(rating[:-1]) / 100, 12)
        study = replace(study, emergency_rating=multiple)
    if options.emergency_voltage is not None:
        buses = replace(study.buses, emergency_v_min=(), emergency_v_max=())
        study = replace(study, buses=buses, emergency_voltage=options.emergency_voltage)
    return study


def _with_list(study: Study, options: Options) -> Study:
    elements, warnings = Elements(study), list[str]()
    table: list[Row] = [row[1:] for row in rows(study.outages, *Outages.names())]
    label, chosen = study.outage, [row for row in table if row[0] == study.outage]
    if options.outage_list:
        table = [_row(each.label, each) for each in _each(study, elements, options.outage_list)]
    elif options.outages is not None:
        table = _listed(read_list(options.outages, elements), warnings)
    if options.outage is not None:
        label, chosen = _chosen(options.outage, table, elements, warnings)
    if all(row[0] != label for row in table):
        table += chosen
    outages = Outages.from_rows([(key, *row) for key, row in enumerate(table, 1)])
    return replace(study, outages=outages, outage=label).warn(*warnings)


def _listed(listing: Listing, warnings: list[str]) -> list[Row]:
    entries = [entry for entry in listing.entries if entry[0] not in listing.left_out]
    causes = list(listing.left_out.values())
    if not entries:
        if found := [*causes, *listing.warnings]:
            raise InputError(f"{found[0].removesuffix('.')}. The list has no other to study.")
        raise listing.place.error(None, "it lists no outage")
    warnings += [*listing.warnings, *causes[:_MOST_NAMED]]
    if more := list(listing.left_out)[_MOST_NAMED:]:
        warnings.append(
            f"{listing.place}: {len(more)} more outages have an action that is not modelled, and "
            f"are not studied: {some(more)}"
        )
    elements = (each for _, each in entries if isinstance(each, Element))
    if idle := dict.fromkeys(each.name or each.label for each in elements if not each.in_service):
        warnings.append(
            f"{listing.place}: {some(list(idle))} is already out of service, so nothing changes"
        )
    return [_row(*entry) for entry in entries]


def _each(study: Study, elements: Elements, word: str) -> list[Element]:
    units, replaced = study.generators, set(study.sources.source_generator)
    kinds = {"branches": ("branch", "dc_line"), "generators": ("generator",)}
    free = set(units.where(units.dispatchable).keys) - replaced
    chosen = [
        each
        for kind in kinds.get(word, ("branch", "dc_line", "generator"))
        for each in elements.of[kind].values()
        if each.in_service and (kind != "generator" or each.row in free)
    ]
    if not chosen:
        raise InputError(
            f"--outages {word}: {study.name} has none in service, so the list is empty"
        )
    return chosen


def _chosen(
    name: str, table: list[Row], elements: Elements, warnings: list[str]
) -> tuple[str, list[Row]]:
    """The label that --outage means, and its rows if the table may lack them."""
    labels = list(dict.fromkeys(row[0] for row in table))
    alike = [name] if name in labels else [each for each in labels if loose(each) == loose(name)]
    if len(alike) > 1:
        raise InputError(
            f"--outage: {some(alike)} differ only in case or spacing; give one exactly"
        )
    if alike:
        return alike[0], []
    try:
        element = elements.named(name, labels)
    except ValueError as error:
        raise InputError(f"--outage: {error}") from None
    row = _row(element.label, element)
    if [each for each in table if each[0] == element.label] not in ([], [row]):
        raise InputError(f"--outage: the list has another outage named {element.label}; rename it")
    if not element.in_service:
        warnings.append(f"--outage: {element.label} is already out of service, so nothing changes")
    return element.label, [row]


def _row(label: str, entry: Entry) -> Row:
    return label, *(Action(entry.kind, entry.row) if isinstance(entry, Element) else entry)
