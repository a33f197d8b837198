"""What is known of a period on the day before: the forecast's shape, and the latest errors."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from aaopf.forecasting.fitting.history import RECENT_DAYS, History
from aaopf.forecasting.series.dates import DAY, HOUR
from aaopf.forecasting.series.times import Flags, Floats, Integers

_REACH = np.arange(-12, 13)  # hours around a period; fronts come early or late by up to this
_LAST_HOURS = np.arange(3)  # before midnight, in which the latest error is looked for
_FADING_HOURS = (4.0, 4 / 3)  # two rates, so that the regression can choose one between them
_WORKING_HOURS = np.arange(6, 22, 3)
_WEEKS = 3  # whose median is a usual week, though one of them had a holiday
OUTLIER = 10.0  # times a series' usual error; a bad reading must not steer the fit


class Knowledge(IntEnum):
    """How recent the actuals are when a day starts. Training uses none more recent."""

    OLD = 0
    RECENT_DAYS = 1
    LAST_HOURS = 2


class Scales(NamedTuple):
    """The usual size of each series and of its error, in MW, which make series comparable."""

    size: Floats
    error: Floats


class Features(NamedTuple):
    shift: Floats  # [sample, feature]: what tells the mean error
    spread: Floats  # what tells how errors scatter about it


def knowledge_on(history: History, day: int) -> Knowledge:
    times = history.times
    last = times.containing(times.day_starts[times.on_day(day)[0]] - 1 - _LAST_HOURS * HOUR)
    if history.known[last[last >= 0]].any():
        return Knowledge.LAST_HOURS
    is_recent = history.days_before(day, RECENT_DAYS) >= day - RECENT_DAYS
    return Knowledge.RECENT_DAYS if is_recent.sum() >= RECENT_DAYS / 2 else Knowledge.OLD


def features(
    history: History, rows: Integers, series: Integers, scales: Scales, knowledge: Knowledge
) -> Features:
    """The features of each pair of period and series, from what was known before its day."""
    times = history.times
    periods, place = np.unique(rows, return_inverse=True)
    starts, day = times.instants[periods, None], times.days[periods, None]

    def at(instants: Integers, last_day: Integers) -> Integers:
        found = times.containing(instants)
        return np.where(times.days[found] <= last_day, found, -1)[place]

    def forecasts(found: Integers) -> Floats:
        return history.forecast[found, series[:, None]] / scales.size[series, None, None]

    def errors(found: Integers) -> tuple[Floats, Flags]:
        values = history.error[found, series[:, None]] / scales.error[series, None, None]
        known = (found >= 0) & history.known[found, series[:, None]]
        return np.nan_to_num(values).clip(-OUTLIER, OUTLIER), known

    around = at(starts + _REACH * HOUR, day)
    shape, now = forecasts(around), forecasts(rows[:, None])[:, 0]
    near, hours, quarter, whole = ((around >= 0) & (abs(_REACH) <= k) for k in (1, 3, 6, 12))
    smooth = [_mean(shape, window) for window in (near, hours, whole)]
    ramping = np.sqrt(_mean((shape - _mean(shape, quarter)[:, None]) ** 2, quarter))
    shift = [now, *smooth]
    spread = [now, now - smooth[1], now - smooth[2], smooth[2], ramping]
    spread.append(times.instants[rows, None] % DAY / DAY)
    if history.loads.any():
        # A holiday shows as a day whose forecast is unlike that of its weekday.
        working = times.day_starts[periods, None] + _WORKING_HOURS * HOUR
        today = at(working, day)
        weeks = (at(working - k * 7 * DAY, day) for k in range(1, _WEEKS + 1))
        drops = [_mean(forecasts(w) - forecasts(today), (w >= 0) & (today >= 0)) for w in weeks]
        spread.append(np.median(drops, axis=0)[:, history.loads])
    if len(history.names) > 1:
        spread.append((scales.error / scales.size)[series, None])

    if knowledge >= Knowledge.RECENT_DAYS:
        same_time = at(starts - np.arange(1, RECENT_DAYS + 1) * DAY, day - 1)
        past, known = errors(same_time)
        usual = _mean(forecasts(same_time) - now[:, None], known)
        shift += [_mean(past, known), usual]
    if knowledge >= Knowledge.LAST_HOURS:
        evening = at(times.day_starts[periods, None] - 1 - _LAST_HOURS * HOUR, day - 1)
        past, known = errors(evening)
        latest = known & (known.cumsum(axis=1) == 1)
        error, change = _mean(past, latest), _mean(forecasts(evening), latest) - now
        age = (times.instants[rows] - times.instants[(evening * latest).sum(axis=1)]) / HOUR
        fading = [(np.exp(-age / rate) * latest.any(axis=1))[:, None] for rate in _FADING_HOURS]
        shift += [each * weight for each in (error, change) for weight in fading]
        spread += [fading[0], fading[0] * error.sum(axis=1, keepdims=True)]
    return Features(np.hstack(shift), np.hstack(spread))


def _mean(values: Floats, counted: Flags) -> Floats:
    """Over the middle axis of [sample, neighbour, part]; zero where none is counted."""
    total = np.einsum("snp,sn->sp", values, counted.astype(float))
    return np.asarray(total / counted.sum(axis=1, keepdims=True).clip(1))
