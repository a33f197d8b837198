"""Forgive what the rounding of a file's numbers explains, so that its range holds the forecast."""

from dataclasses import replace
from decimal import Decimal
from math import isfinite

from aaopf.inputs.tables.uncertainty.source import as_columns, as_list
from aaopf.inputs.validation.bounds import group_forecasts, out_of_step
from aaopf.inputs.validation.faults import rows
from aaopf.study import Sources, Study

# Whole numbers are taken to be exact to a tenth, and no sum to more than single precision.
_FEWEST_DECIMALS, _MOST_DECIMALS = 1, 4


def last_digit(sources: Sources) -> float:
    """The value of the last digit to which the sources' ranges are written, in MW."""
    numbers = (*sources.source_p_min_mw, *sources.source_forecast_mw, *sources.source_p_max_mw)
    written = (Decimal(repr(number)) for number in numbers if number and isfinite(number))
    decimals = max((-int(number.as_tuple().exponent) for number in written), default=0)
    return 10.0 ** -min(max(decimals, _FEWEST_DECIMALS), _MOST_DECIMALS)


def sum_slack(members: int, digit: float) -> float:
    """How far rounding can part a written sum from the sum of its written members."""
    return (members + 1) * digit / 2


def settled(study: Study, digit: float) -> Study:
    """Forecasts that share a symbol are put in step, and groups are widened to hold them."""
    sources, forecasts = as_list(study.sources), study.sources.forecasts_mw
    for row, _, in_step in out_of_step(study.sources):
        # Half a digit each for a forecast and for the bounds, of this source and of the widest.
        if abs(forecasts[row] - in_step) <= 2 * digit:
            source = sources[row]
            sources[row] = source.ranging(source.p_min_mw, in_step, source.p_max_mw)
    study = replace(study, sources=as_columns(sources, study.sources.keys))
    sums, members = group_forecasts(study), study.groups.signs(study.sources)
    lows, highs = [], []
    for key, low, high in rows(study.groups, "group_min_mw", "group_max_mw"):
        slack = sum_slack(len(members[key]), digit) if low <= high else 0
        lows.append(sums[key] if 0 < low - sums[key] <= slack else low)
        highs.append(sums[key] if 0 < sums[key] - high <= slack else high)
    return replace(study, groups=replace(study.groups, group_min_mw=lows, group_max_mw=highs))
