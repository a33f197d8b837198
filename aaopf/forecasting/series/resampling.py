"""Bring rows of any length to periods of one length."""

from collections.abc import Sequence

import numpy as np

from aaopf.forecasting.series.dates import DAY, HOUR
from aaopf.forecasting.series.times import Floats, Integers, Times
from aaopf.forecasting.series.zones import offsets_at

_ENOUGH = 0.8  # of a period that rows must fill, for their mean to stand for it


class Overlaps:
    """How much of each period each row fills."""

    def __init__(self, starts: Integers, lengths: Integers, periods: Times) -> None:
        opens, ends = periods.instants, starts + lengths
        closes = np.minimum(opens + periods.step, np.append(opens[1:], opens[-1] + periods.step))
        first = np.searchsorted(closes, starts, side="right")
        self._rows, later = _spread((np.searchsorted(opens, ends) - first).clip(0))
        self._into, self._count = first[self._rows] + later, len(periods)
        overlap = np.minimum(ends[self._rows], closes[self._into])
        self._share = (overlap - np.maximum(starts[self._rows], opens[self._into])) / periods.step

    def means(self, column: Floats) -> Floats:
        """Each period's time-weighted mean. NaN where the rows cover too little of it."""
        values = column[self._rows]
        filled = np.bincount(self._into, self._share * ~np.isnan(values), self._count)
        total = np.bincount(self._into, self._share * np.nan_to_num(values), self._count)
        return np.divide(total, filled, out=np.full(self._count, np.nan), where=filled >= _ENOUGH)


def periods_over(files: Sequence[tuple[Times, Integers]], step: int) -> Times:
    """The periods of this length that the files' rows reach, on the clock of the first file."""
    instants, offsets = [], []
    for times, lengths in files:
        rows, later = _spread(np.rint(lengths / step).astype(np.int64).clip(1))
        is_finer = 2 * lengths <= step if step > HOUR else lengths < step
        into = np.where(is_finer, times.clock % DAY % step, 0)
        instants.append((times.instants - into)[rows] + later * step)
        offsets.append((times.clock - times.instants)[rows])
    starts, first = np.unique(np.concatenate(instants), return_index=True)
    ahead, model = np.concatenate(offsets)[first], files[0][0]
    if model.zone:
        ahead = offsets_at(starts, model.zone)
    return Times(starts + ahead, None if model.offsets is None else ahead, step, model.zone)


def _spread(counts: Integers) -> tuple[Integers, Integers]:
    """Each row's index repeated by its count, and the number of each repeat from zero."""
    rows = np.repeat(np.arange(len(counts)), counts)
    return rows, np.arange(len(rows)) - (np.cumsum(counts) - counts)[rows]
