"""Time series as people save them: forecasts, actuals, ranges and commitments."""

from aaopf.forecasting.series.dates import DateOrder, parse_day
from aaopf.forecasting.series.forecasts import read_actuals, read_forecasts
from aaopf.forecasting.series.range_file import Range, Ranges, read_ranges
from aaopf.forecasting.series.times import Times
from aaopf.forecasting.series.wide import Series, read_commitment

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
