"""Bounds on a day's errors, from a model that has seen only earlier days.

Models are fitted on fixed days of the calendar, so a day's bounds are the same in any call. Their
width then adapts to recent misses, by adaptive conformal inference (Gibbs and Candes, 2021).
"""

from math import ceil, sqrt

import numpy as np

from aaopf.forecasting.fitting.features import OUTLIER, Knowledge, Scales, features
from aaopf.forecasting.fitting.forest import QuantileForest
from aaopf.forecasting.fitting.history import History
from aaopf.forecasting.series.dates import DAY, HOUR
from aaopf.forecasting.series.times import Flags, Floats, Integers

LEAST_DAYS = 14  # of history: fewer have seen too few kinds of weather
TRAINING_DAYS = 365  # every season once
_LEAST_PERIODS = 100  # however long they are, to leave several for each coefficient
_REFIT_DAYS = 14
_YOUNG_DAYS = 90  # a shorter history grows fast, and is refitted twice as often
_MOST_SAMPLES = 9000  # a year of hours; finer periods or more sites add little but time
_ADAPTING_DAYS = 42
_LEAF = 3.0  # over the root of the miss rate: a rarer miss needs a larger leaf to be seen in
_MOST_STRETCH = 5.0  # a dead meter misses any width
_SMOOTHING = HOUR  # the kernel's deviation; two hours give a worse interval score
_GAIN = 0.03  # about the share of a lasting gap in coverage that one day's step closes


def periods_needed(step: int, coverage: float) -> int:
    """Enough days, and enough periods for one to have fallen in each tail."""
    return max(ceil(LEAST_DAYS * DAY / step), _LEAST_PERIODS, round(2 / (1 - coverage)))


class Rolling:
    def __init__(self, history: History, coverage: float, needed: int, trees: int) -> None:
        self.history, self._misses = history, 1 - coverage
        self._needed, self._trees = needed, trees
        self._raw: dict[tuple[int, Knowledge], Floats | None] = {}
        known, times = history.known, history.times
        counts = [known[times.on_day(day)].sum(axis=0) for day in history.known_days]
        self._counts = np.cumsum([np.zeros(len(history.names), dtype=int), *counts], axis=0)

    def usable(self, day: int) -> Integers:
        """How many periods each series offers to a model that is fitted on this day."""
        end = int(np.searchsorted(self.history.known_days, day))
        return np.asarray(self._counts[end] - self._counts[max(end - TRAINING_DAYS, 0)])

    def bounds(self, day: int, knowledge: Knowledge) -> Floats | None:
        """[low or high, period, series] in MW of error, or None with too little history."""
        raw = self._quantiles(day, knowledge)
        if raw is None:
            return None
        history, stretch = self.history, np.ones(len(self.history.names))
        for past in history.days_before(day, _ADAPTING_DAYS):
            if (then := self._quantiles(past, knowledge)) is not None:
                rows = history.times.on_day(past)
                low, high = _stretched(then, stretch)
                error, varies = history.total_error[rows], history.varies[rows]
                missed = varies & ((error < low) | (error > high))
                excess = missed.sum(axis=0) - self._misses * (varies & history.known[rows]).sum(0)
                # A rarer miss moves less with the width, so it takes a longer step.
                stretch *= np.exp(_GAIN / sqrt(self._misses) * excess / len(rows))
                stretch = stretch.clip(1 / _MOST_STRETCH, _MOST_STRETCH)
        return _stretched(raw, stretch)

    def _quantiles(self, day: int, knowledge: Knowledge) -> Floats | None:
        if (day, knowledge) not in self._raw:
            age = np.searchsorted(self.history.known_days, day - day % _REFIT_DAYS)
            length = _REFIT_DAYS if age >= _YOUNG_DAYS else _REFIT_DAYS // 2
            self._fit(range(day - day % length, day - day % length + length), knowledge)
        return self._raw[day, knowledge]

    def _fit(self, days: range, knowledge: Knowledge) -> None:
        """Fit one model for these days, from the first that has enough history."""
        self._raw.update(dict.fromkeys((day, knowledge) for day in days))
        start = next((day for day in days if self.usable(day).min() >= self._needed), None)
        if start is None:
            return
        history, times = self.history, self.history.times
        past = np.concatenate([times.on_day(d) for d in history.days_before(start, TRAINING_DAYS)])
        scales = _scales(history, past)
        is_exact = np.isinf(scales.error)
        forest = self._forest(past, scales, knowledge)
        for day in range(start, days.stop):
            periods = times.on_day(day)
            quantiles = np.zeros((3, len(periods), len(history.names)))
            rows, series = np.nonzero(history.varies[periods] & ~is_exact)
            if forest and len(rows):
                coming = features(history, periods[rows], series, scales, knowledge)
                levels = self._misses / 2, 0.5, 1 - self._misses / 2
                quantiles[:, rows, series] = forest.quantiles(coming, levels) * scales.error[series]
            self._raw[day, knowledge] = _smoothed(
                quantiles, times.instants[periods], history.varies[periods]
            )

    def _forest(
        self, past: Integers, scales: Scales, knowledge: Knowledge
    ) -> QuantileForest | None:
        history = self.history
        usable = history.known[past] & history.varies[past] & np.isfinite(scales.error)
        samples = np.flatnonzero(usable)
        if not len(samples):
            return None
        kept = np.random.default_rng(0).choice(samples, min(len(samples), _MOST_SAMPLES), False)
        rows, series = np.unravel_index(np.sort(kept), usable.shape)
        # Periods within an hour are much alike, so a leaf needs more of them.
        alike = max(len(kept) / len(samples) / history.times.hours, 1)
        return QuantileForest(
            features(history, past[rows], series, scales, knowledge),
            history.total_error[past[rows], series] / scales.error[series],
            self._trees,
            round(_LEAF / sqrt(self._misses) * alike),
        )


def _scales(history: History, past: Integers) -> Scales:
    """Root mean squares of forecasts and errors. An error that was always zero gets infinity."""
    usable = history.known[past] & history.varies[past]
    count = usable.sum(axis=0).clip(1)
    error = np.abs(np.where(usable, history.total_error[past], 0))
    usual = error.sum(axis=0) / (error > 0).sum(axis=0).clip(1)
    error_size = np.sqrt((np.minimum(error, OUTLIER * usual) ** 2).sum(axis=0) / count)
    size = np.sqrt(((history.forecast[past] ** 2).sum(axis=2) * usable).sum(axis=0) / count)
    error_size[error_size == 0] = np.inf
    return Scales(np.maximum(size, error_size), error_size)


def _smoothed(quantiles: Floats, instants: Integers, varies: Flags) -> Floats:
    """Each tail's length as a mean over the hours around, which evens out the forest's noise.

    The median stays, as it follows real steps in the forecast's bias.
    """
    near = np.exp(-0.5 * ((instants[:, None] - instants) / _SMOOTHING) ** 2)
    tails = near @ ((quantiles - quantiles[1]) * varies)
    means = np.divide(tails, near @ varies, out=np.zeros_like(tails), where=varies)
    return np.asarray(quantiles[1] + means)


def _stretched(quantiles: Floats, stretch: Floats) -> Floats:
    """The tails moved out from the median, and further if need be to hold the forecast."""
    low, median, high = quantiles
    lower, upper = (median + stretch * (tail - median) for tail in (low, high))
    return np.array([np.minimum(lower, 0), np.maximum(upper, 0)])
