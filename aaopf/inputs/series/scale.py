"""Catch values that are not in MW, by their size beside the capacities or the forecasts."""

import numpy as np

from aaopf.inputs.series.times import Floats

# Each test leaves a wide margin for what real sources do, such as a calm day or an outage.
_KW_RATIO = 100  # times the expected size; kW is 1,000
_PER_UNIT_PEAK = 1.1  # a little over 1, as meters overshoot the rating
_LEAST_MW = 5  # below this size, MW and per unit cannot be told apart
_LEAST_VALUES = 48  # above zero, before low values alone are taken for per unit


def beside_capacity(values: Floats, capacity: float) -> str | None:
    """What is wrong with the unit of one source's values, if anything."""
    running = values[values > 0]
    if not len(running) or not 0 < capacity < np.inf:
        return None
    peak = running.max()
    sizes = f"it reaches {peak:g}, and the capacity is {capacity:g} MW"
    if np.quantile(running, 0.9) > capacity * _KW_RATIO / 10:
        return f"looks like kW: {sizes}"
    if peak <= _PER_UNIT_PEAK and capacity >= _LEAST_MW and len(running) >= _LEAST_VALUES:
        return f"looks like per unit: {sizes}"
    return None


def beside_forecast(actuals: Floats, forecasts: Floats) -> str | None:
    """The same for actuals, against the forecasts of the same periods."""
    both = (actuals > 0) & (forecasts > 0)
    if not both.any():
        return None
    actual, forecast = actuals[both].mean(), forecasts[both].mean()
    sizes = f"its mean is {actual:.4g}, and that of its forecasts {forecast:.4g}"
    if actual > _KW_RATIO * max(forecast, 1 / both.sum()):
        return f"looks like kW, or its forecasts like per unit: {sizes}"
    if both.sum() >= _LEAST_VALUES / 4:
        if actuals[both].max() <= _PER_UNIT_PEAK and forecast >= _LEAST_MW:
            return f"looks like per unit: {sizes}"
        if forecast > _KW_RATIO * actual:
            return f"has forecasts that look like kW: {sizes}"
    if both.sum() >= _LEAST_VALUES and forecasts[both].max() <= _PER_UNIT_PEAK < actual / _LEAST_MW:
        return f"has forecasts that look like per unit: {sizes}"
    return None
