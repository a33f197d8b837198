"""Give a study its outages: every element in turn, a list from a file, or the one of --outage."""

from dataclasses import replace

from aaopf.errors import InputError
from aaopf.inputs.outages.elements import Elements
from aaopf.inputs.text import loose, some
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
    if not study.outages and (options.emergency_rating or options.emergency_voltage):
        study = study.warn("the emergency limits have no effect without --outages or --outage")
    return study


def _with_emergency_limits(study: Study, options: Options) -> Study:
    if rating := options.emergency_rating:
        multiple = rating if rating.isalpha() else round(float(rating[:-1]) / 100, 12)
        study = replace(study, emergency_rating=multiple)
    if options.emergency_voltage is not None:
        study = replace(study, emergency_voltage=options.emergency_voltage)
    return study


def _with_list(study: Study, options: Options) -> Study:
    elements, warnings = Elements(study), list[str]()
    table: list[Row] = [row[1:] for row in rows(study.outages, *Outages.names())]
    label, chosen = study.outage, [row for row in table if row[0] == study.outage]
    if options.outage_list:
        table = [_row(each.label, each) for each in _each(study, elements, options.outage_list)]
    elif options.outages is not None:
        raise InputError("--outages takes all, branches or generators")
    if options.outage is not None:
        label, chosen = _chosen(options.outage, table, elements, warnings)
    if all(row[0] != label for row in table):
        table += chosen
    outages = Outages.from_rows([(key, *row) for key, row in enumerate(table, 1)])
    return replace(study, outages=outages, outage=label).warn(*warnings)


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
