"""Make a study for each period of a ranges file."""

from dataclasses import replace

from aaopf.errors import InputError
from aaopf.forecasting.series import Ranges
from aaopf.inputs.cases import completed, last_warnings, load_untimed
from aaopf.inputs.timeline import periods_of
from aaopf.interface.models import Models
from aaopf.options import CaseInput, Options
from aaopf.study import Period


def load_periods(
    case: CaseInput, options: Options, models: Models, ranges: Ranges | None = None
) -> list[Period]:
    """`ranges` stands in for the option of that name. All periods carry the same warnings."""
    if ranges is None and options.ranges is None:
        raise InputError("the periods come from --ranges, which is missing")
    study = load_untimed(case, options, models, ranges_follow=True)
    periods = periods_of(study, options, ranges, one=False)
    periods = completed(periods, options, models)
    warnings = last_warnings([period.study for period in periods])
    return [replace(period, study=period.study.warn(*warnings)) for period in periods]
