"""Make a study for each period of a ranges file."""

from dataclasses import replace

from aaopf.errors import InputError
from aaopf.forecasting.series import Ranges, read_ranges
from aaopf.inputs.base_mva import on_fitting_base
from aaopf.inputs.cases import completed, last_warnings, load_untimed
from aaopf.inputs.locks import Locks, read_locks
from aaopf.inputs.timeline import periods_of
from aaopf.interface.models import Models
from aaopf.options import CaseInput, Options
from aaopf.study import Period


def load_periods(
    case: CaseInput, options: Options, models: Models, ranges: Ranges | None = None
) -> list[Period]:
    """`ranges` stands in for the option of that name. All periods carry the same warnings."""
    return load_locked(case, options, models, ranges, commit=False)[0]


def load_locked(
    case: CaseInput, options: Options, models: Models, ranges: Ranges | None, commit: bool
) -> tuple[list[Period], Locks]:
    """With `commit`, the option `commitment` does not switch the units, but locks some."""
    if ranges is None:
        if options.ranges is None:
            raise InputError("the periods come from --ranges, which is missing")
        ranges = read_ranges(options.ranges, options.date_order, options.timezone)
    study = load_untimed(case, options, models, ranges_follow=True)
    locks: Locks = {}
    if commit and options.commitment is not None:
        times = ranges.times.take(ranges.times.chosen(options.time, ranges.origin))
        study, locks = read_locks(study, options, ranges.times, times)
        options = replace(options, commitment=None)
    periods = completed(periods_of(study, options, ranges, one=False), options, models)
    warnings = last_warnings([period.study for period in periods])
    studies = on_fitting_base([x.study.warn(*warnings) for x in periods], models, options.track)
    return [replace(x, study=its) for x, its in zip(periods, studies, strict=True)], locks
