"""Meter noise at an idle source: solar readings at night, and a plant's own consumption."""

from dataclasses import replace

import numpy as np

from aaopf.forecasting.series.names import listed
from aaopf.forecasting.series.times import Floats
from aaopf.forecasting.series.wide import Series

NIGHT_NOISE, OWN_USE = 0.02, 0.05  # the most that each comes to, as a share of the source's size
_LEAST_SIZE_MW = 5.0  # of a source with no capacity that has not been seen to run


def size_mw(capacity: Floats, peak: Floats) -> Floats:
    return np.where(np.isfinite(capacity), capacity, np.fmax(peak, _LEAST_SIZE_MW))


def at_standstill(actuals: Series, kinds: list[str], size: Floats, ranges: Floats) -> Series:
    """Set such readings to zero. `ranges` is [low or high, period, source]."""
    values, (low, high), kind = actuals.values, ranges, np.array(kinds)
    draws = (kind != "load") & (low >= 0) & (values < 0) & (values >= -OWN_USE * size)
    is_noise = (kind == "solar") & (high == 0) & (values > 0) & (values <= NIGHT_NOISE * size)
    if not (is_still := draws | is_noise).any():
        return actuals
    names = listed(actuals.names[k] for k in np.flatnonzero(is_still.any(axis=0)))
    note = (
        f"{actuals.origin}: readings of {names} at a standstill, up to "
        f"{np.abs(values[is_still]).max():.3g} MW from zero, were taken as zero"
    )
    values = np.where(is_still, 0.0, values)
    return replace(actuals, values=values, warnings=[*actuals.warnings, note])
