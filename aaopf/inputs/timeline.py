"""The periods of a study: its ranges and its commitment, applied at each of their times."""

from dataclasses import replace

from aaopf.errors import InputError
from aaopf.files.text import quoted
from aaopf.forecasting.series import Ranges, Series, Times, read_commitment, read_ranges
from aaopf.forecasting.series.dates import spans
from aaopf.inputs.period_ranges import PeriodRanges
from aaopf.inputs.tables.unitnames import UnitFinder
from aaopf.inputs.validation.faults import describe, rows
from aaopf.options import Options
from aaopf.study import Period, Study


def periods_of(study: Study, options: Options, ranges: Ranges | None, one: bool) -> list[Period]:
    """Every period, or those of `--time`. With `one`, several are an error."""
    if not one and options.time and ".." not in options.time and spans(options.time):
        raise InputError(f"--time: write the span {quoted(options.time)} as START..END")
    if ranges is None and options.ranges is not None:
        ranges = read_ranges(options.ranges, options.date_order, options.timezone)
    plan = None
    if options.commitment is not None:
        beside = ranges.times if ranges else None
        plan = read_commitment(options.commitment, options.date_order, options.timezone, beside)
    clock = ranges or plan
    assert clock is not None
    chosen = clock.times.chosen(options.time, clock.origin)
    times = clock.times.take(chosen)
    if one and len(chosen) > 1:
        raise clock.error(
            None,
            f"{'--time spans' if options.time else 'it has'} {len(chosen)} periods. {times.span()} "
            f'Choose one, as in --time "{times.label(0)}", or study them all with `aaopf day`.',
        )
    states = None
    if plan is not None:
        study, states = _committed(study, plan, times)
    studies = [study] * len(times)
    if ranges is not None:
        ranged = PeriodRanges(study, ranges)
        studies = [ranged.at(period) for period in chosen.tolist()]
        studies = [each.warn(*ranged.warnings) for each in studies]
    if states is not None:
        studies = [
            replace(each, generators=replace(each.generators, committed=on))
            for each, on in zip(studies, states, strict=True)
        ]
    return [
        Period(time, times.hours, each) for time, each in zip(times.labels, studies, strict=True)
    ]


def _committed(study: Study, plan: Series, times: Times) -> tuple[Study, list[list[int]]]:
    """The study with every unit in service that the plan ever runs, and each time's states."""
    generators, notes = study.generators, list[str]()
    column_of = unit_columns(study, plan, notes)
    ever = {gen for gen, column in column_of.items() if plan.values[:, column].any()}
    in_service = [int(on or gen in ever) for gen, on in rows(generators, "in_service")]
    states = [
        [
            int(plan.values[row, column_of[gen]]) if on and gen in column_of else committed
            for gen, on, committed in zip(
                generators.keys, in_service, generators.committed, strict=True
            )
        ]
        for row in plan.rows_for(times)
    ]
    for row, state in zip(plan.rows_for(times), states, strict=True):
        running = {g for g, *on in zip(generators.keys, in_service, state, strict=True) if all(on)}
        if running <= {*study.sources.source_generator} and not any(
            study.sources.source_curtailable
        ):
            raise plan.error(int(plan.lines[row]), "every unit is off, so none can follow the load")
    study = replace(study, generators=replace(generators, in_service=in_service))
    return study.warn(
        *plan.warnings, *(f"{plan.origin}: {n}" for n in dict.fromkeys(notes))
    ), states


def unit_columns(study: Study, plan: Series, notes: list[str]) -> dict[int, int]:
    """The plan's column for each unit that it decides on."""
    finder, column_of = UnitFinder(study.generators), dict[int, int]()
    for column, title in enumerate(plan.names):
        try:
            gen = finder.find(title, notes)
        except ValueError as error:
            if not title.isdecimal() or plan.values[:, column].any():
                raise plan.error(plan.header_line, str(error)) from None
            notes.append(f"{error}; its column is 0 throughout, and is not used")
            continue
        if column_of.setdefault(gen, column) != column:
            both = f"{quoted(plan.names[column_of[gen]])} and {quoted(title)}"
            cause = f"columns {both} are both {describe(study, 'generators', gen)}"
            raise plan.error(plan.header_line, cause)
    for _, name, gen in rows(study.sources, "source_name", "source_generator"):
        if gen in column_of and not plan.values[:, column_of.pop(gen)].all():
            unit = describe(study, "generators", gen)
            notes.append(f"{unit} follows source {quoted(name)}, so its column is not used")
    return column_of
