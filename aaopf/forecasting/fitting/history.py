"""Forecasts and their errors, arranged for fitting: site by site, or summed over a group."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from aaopf.forecasting.series.dates import DAY, HOUR
from aaopf.forecasting.series.meters import NIGHT_NOISE
from aaopf.forecasting.series.times import Flags, Floats, Integers, Times

RECENT_DAYS = 14  # long enough to average out the weather, and short beside a season
_TWILIGHT_HOURS = 2  # on either side of the hours that a solar forecast calls day
_METER_NOISE = 0.01  # as a share of the nearby forecast; meters read a little in the dark
_NEGLIGIBLE = 0.05  # the share of a group's forecast whose gaps do not make a gap in its sum


@dataclass(frozen=True, eq=False)
class History:
    """Series that one model serves. Each is a sum of parts, such as wind and solar."""

    times: Times
    names: Sequence[str]
    forecast: Floats  # [period, series, part] in MW
    error: Floats  # actual less forecast, NaN for a gap
    varies: Flags  # [period, series]; solar does not at night
    loads: Flags  # [part]; a load keeps to the week and its holidays

    @cached_property
    def total_error(self) -> Floats:
        return np.asarray(self.error.sum(axis=2))

    @cached_property
    def known(self) -> Flags:
        return ~np.isnan(self.total_error)

    @cached_property
    def known_days(self) -> Integers:
        return np.unique(self.times.days[self.known.any(axis=1)])

    def days_before(self, day: int, count: int) -> Integers:
        """The last days with actuals."""
        return self.known_days[: np.searchsorted(self.known_days, day)][-count:]

    def of_sites(self, columns: Integers, are_loads: bool) -> "History":
        names = [self.names[k] for k in columns]
        arrays = self.forecast[:, columns], self.error[:, columns], self.varies[:, columns]
        return History(self.times, names, *arrays, np.array([are_loads]))

    def summed(self, name: str, signs: Floats, loads: Flags) -> "History":
        """One series, whose part p is the sum of these sites times signs[:, p]."""
        forecast, error = self.forecast[..., 0], self.error[..., 0]
        members = signs.any(axis=1)
        gaps = np.isnan(error[:, members])
        size = np.abs(forecast[:, members])
        is_gap = (size * gaps).sum(axis=1) > _NEGLIGIBLE * size.sum(axis=1)
        errors = np.nan_to_num(error) @ signs
        errors[is_gap | gaps.all(axis=1)] = np.nan
        varies = self.varies[:, members].sum(axis=1, keepdims=True) > 0
        sums = (forecast @ signs)[:, None], errors[:, None]
        return History(self.times, [name], *sums, varies, loads)


def of_sources(
    times: Times,
    names: Sequence[str],
    forecast: Floats,
    actual: Floats,
    is_solar: Flags,
    size: Floats,
) -> History:
    """`size` is that of each source as it is known in each period, in MW."""
    varies, noise = np.ones(forecast.shape, dtype=bool), NIGHT_NOISE * size
    varies[:, is_solar] = ~_night(times, *(x[:, is_solar] for x in (forecast, actual, noise)))
    error = np.where(~varies & (actual <= noise), 0, actual - forecast)
    parts = np.nan_to_num(forecast)[..., None], error[..., None]
    return History(times, names, *parts, varies, np.array([False]))


def _night(times: Times, forecast: Floats, actual: Floats, noise: Floats) -> Flags:
    """Where solar is off: no output is forecast, and almost none came at that time lately."""
    nearby, lately = np.zeros_like(forecast), np.zeros_like(forecast)
    for hours in range(-_TWILIGHT_HOURS, _TWILIGHT_HOURS + 1):
        rows = times.containing(times.instants + hours * HOUR)
        found = (rows >= 0) & (times.days[rows] <= times.days)
        np.fmax(nearby, forecast[rows], out=nearby, where=found[:, None])
    for days in range(1, RECENT_DAYS + 1):
        rows = times.containing(times.instants - days * DAY)
        found = (rows >= 0) & (times.days[rows] < times.days)
        np.fmax(lately, actual[rows], out=lately, where=found[:, None])
    return (forecast <= 0) & (lately <= np.where(nearby > 0, _METER_NOISE * nearby, noise))
