"""Time series as people save them: forecasts, actuals, ranges and commitments."""

from aaopf.inputs.series.dates import DateOrder, parse_day
from aaopf.inputs.series.forecasts import read_actuals, read_forecasts
from aaopf.inputs.series.range_file import Range, Ranges, read_ranges
from aaopf.inputs.series.times import Times
from aaopf.inputs.series.wide import Series, read_commitment

__all__ = [
    "DateOrder",
    "Range",
    "Ranges",
    "Series",
    "Times",
    "parse_day",
    "read_actuals",
    "read_commitment",
    "read_forecasts",
    "read_ranges",
]
