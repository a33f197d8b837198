"""Warn of actuals that would match their forecasts much better if shifted or scaled."""

from collections import defaultdict
from collections.abc import Iterator, Mapping

import numpy as np

from aaopf.forecasting.series.dates import DAY, HOUR
from aaopf.forecasting.series.names import listed
from aaopf.forecasting.series.times import Floats, Times

_FEWEST = 8  # periods, below which anything matches something
_LONG = 7 * DAY  # over less, the weather alone may come an hour late or blow half as hard
_LATEST = 90 * DAY  # of the periods with actuals, which are compared
# The share of the error that may be left, for a match to be much better: over a long time, or not.
_SHIFTED, _SCALED = {True: 0.75, False: 0.45}, {True: 0.6, False: 0.25}
_LEAST_FACTOR = {True: 1.15, False: 1.8}
_STEADY = {True: 0.5, False: 0.2}  # the error that a factor leaves, as a share of the mean


def mismatches(times: Times, pairs: Mapping[str, tuple[Floats, Floats]]) -> Iterator[str]:
    """The warnings. `pairs` has each source's forecasts and actuals."""
    shifted, scaled, compared = defaultdict(list), dict[str, float](), 0
    is_known = np.logical_or.reduce([~np.isnan(f + a) for f, a in pairs.values()])
    rows = np.flatnonzero(is_known)[-max(_LATEST // times.step, _FEWEST) :]
    is_long = len(rows) * times.step >= _LONG
    hours = np.arange(1, 13 if is_long else 3) * HOUR
    lags = [sign * lag for lag in sorted({times.step, *hours.tolist()}) for sign in (1, -1)]
    lags = [lag for lag in lags if lag % times.step == 0 and abs(lag) <= hours[-1]]
    earlier = {lag: times.containing(times.instants[rows] - lag) for lag in lags}
    for name, (forecast, actual) in pairs.items():
        if (actual[rows] > 0).sum() < _FEWEST:
            continue
        compared += 1
        then = {lag: np.where(k >= 0, forecast[k], np.nan) for lag, k in earlier.items()}
        left = {lag: _error_left(actual[rows], forecast[rows], each) for lag, each in then.items()}
        if left and min(left.values()) < _SHIFTED[is_long]:
            shifted[min(left, key=left.__getitem__)].append(name)
        elif factor := _factor(actual[rows], forecast[rows], is_long):
            scaled[name] = factor
    least = 1 if is_long else compared / 2
    for lag, names in shifted.items():
        if len(names) >= least:
            size = f"{abs(lag) / HOUR:g} h" if abs(lag) >= HOUR else f"{abs(lag) / 60:g} minutes"
            yield (
                f"the actuals of {listed(names)} match the forecasts much better when shifted "
                f"{size} {'earlier' if lag > 0 else 'later'}. Check each file's zone, and whether "
                "its times start or end their periods."
            )
    if scaled and len(scaled) >= least:
        low, high = (f"{pick(scaled.values()):.3g}" for pick in (min, max))
        yield (
            f"the actuals of {listed(scaled)} are the forecasts scaled by a steady factor of "
            f"{low if low == high else f'{low} to {high}'}. Check each file's unit, such as MWh "
            "per quarter of an hour, and that both cover the same plants."
        )


def _error_left(actual: Floats, forecast: Floats, other: Floats) -> float:
    """The error's standard deviation against `other`, over that against `forecast`."""
    known = ~np.isnan(actual + forecast + other)
    if known.sum() < _FEWEST or np.ptp((actual - forecast)[known]) < 1e-6:
        return 1.0
    return float(np.std((actual - other)[known]) / np.std((actual - forecast)[known]))


def _factor(actual: Floats, forecast: Floats, is_long: bool) -> float | None:
    known = ~np.isnan(actual + forecast)
    actual, forecast = actual[known], forecast[known]
    if len(actual) < _FEWEST or min(actual.sum(), forecast.sum()) <= 0:
        return None
    factor = float(actual.sum() / forecast.sum())
    before, after = (np.abs(actual - each * forecast).mean() for each in (1, factor))
    is_steady = after < min(_SCALED[is_long] * before, _STEADY[is_long] * actual.mean())
    return factor if is_steady and max(factor, 1 / factor) >= _LEAST_FACTOR[is_long] else None
