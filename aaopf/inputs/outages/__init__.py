"""Give a study its outages: every element in turn, a list from a file, or the one of --outage."""

from collections.abc import Iterator
from dataclasses import replace
from math import inf

from aaopf.errors import InputError
from aaopf.files.text import loose, some
from aaopf.inputs.outages.elements import Elements, Listing
from aaopf.inputs.outages.files import read_list
from aaopf.inputs.tables.storage import namesakes
from aaopf.inputs.validation.faults import rows
from aaopf.options import Options
from aaopf.study import Outages, Study
from aaopf.study.details import Element

Row = tuple[str, str, int]  # the columns of Outages


def with_outages(study: Study, options: Options) -> Study:
    """It needs the study's sources, and the units that a commitment puts in service."""
    study = _with_emergency_limits(study, options)
    if options.outages is not None or options.outage is not None:
        study = _with_list(study, options)
    if study.outages:
        return study.warn(*_doubts(study))
    if options.emergency_rating or options.emergency_voltage:
        return study.warn("the emergency limits have no effect without --outages or --outage")
    return study


def _doubts(study: Study) -> Iterator[str]:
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
    if shunted := [row for row in study.details.with_line_shunts if ("branch", row) in out]:
        yield f"the line shunts of branch {some(shunted)} stay at their buses when it goes out"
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
        study = replace(study, emergency_voltage=options.emergency_voltage)
    return study


def _with_list(study: Study, options: Options) -> Study:
    elements, warnings = Elements(study), list[str]()
    table: list[Row] = [row[1:] for row in rows(study.outages, *Outages.names()[:3])]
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
    if not listing.entries:
        raise listing.place.error(None, "it lists no outage")
    idle = dict.fromkeys(
        each.name or each.label for _, each in listing.entries if not each.in_service
    )
    warnings += listing.warnings
    if idle:
        warnings.append(
            f"{listing.place}: {some(list(idle))} is already out of service, so nothing changes"
        )
    return list(dict.fromkeys(_row(*entry) for entry in listing.entries))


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


def _row(label: str, element: Element) -> Row:
    return label, element.kind, element.row
