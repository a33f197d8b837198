"""Catch values that are not in MW, by their size beside the capacity, the forecasts or the load.

Each test leaves a wide margin for what real sources do, such as a calm day or a bad reading.
"""

import numpy as np

from aaopf.forecasting.series.times import Floats

_KW_OVER_CAPACITY = 5  # for the median; kW passes it unless the source runs below 0.5%
_KW_OVER_FORECAST = 200  # between the medians of actuals and forecasts; kW gives 1,000
_KW_OVER_LOAD = 20  # for a source's peak; kW passes it unless the source is under 2% of the load
_PER_UNIT_PEAK = 1.1  # a little over 1, as meters overshoot the rating
_LEAST_MW = 3  # below this size, MW and per unit cannot be told apart
_TRANSMISSION_MW = 100  # beside this much load, sources of 1 MW are not worth a study
_FEW = 8  # values above zero, which say nothing
_LONGEST_LULL_H = 100  # a source may run at next to nothing for this long


def outlasts_a_lull(values: Floats, hours: float) -> bool:
    """Whether the values cover longer than a calm spell could. `hours` is a period's length."""
    return bool((values > 0).sum() * hours >= _LONGEST_LULL_H)


def beside_capacity(values: Floats, capacity: float, hours: float) -> str | None:
    """What is wrong with the unit of one source's values, if anything."""
    running = values[values > 0]
    if not len(running) or not 0 < capacity < np.inf:
        return None
    sizes = f"it reaches {running.max():g}, and the capacity is {capacity:g} MW"
    if np.median(running) > _KW_OVER_CAPACITY * capacity:
        return f"looks like kW: {sizes}"
    if running.max() <= _PER_UNIT_PEAK and capacity >= _LEAST_MW and outlasts_a_lull(values, hours):
        return f"looks like per unit: {sizes}"
    return None


def beside_forecast(actuals: Floats, forecasts: Floats, capacity: float) -> str | None:
    """The same for actuals, against the forecasts of the same periods."""
    both = (actuals > 0) & (forecasts > 0)
    if both.sum() < _FEW:
        return None
    actual, forecast = (float(np.median(each[both])) for each in (actuals, forecasts))
    sizes = f"it is about {actual:.4g} where the forecasts are about {forecast:.4g}"

    def per_unit(values: Floats, other: float) -> bool:
        """Whether they stay near 1, and match `other` better when multiplied by the capacity."""
        low = np.median(values)
        fits = capacity == np.inf or abs(low * capacity - other) < abs(low - other)
        return bool(values.max() <= _PER_UNIT_PEAK and other >= _LEAST_MW and fits)

    if per_unit(actuals[both], forecast):
        return f"looks like per unit: {sizes}"
    if per_unit(forecasts[both], actual):
        return f"has forecasts that look like per unit: {sizes}"
    if actual > _KW_OVER_FORECAST * forecast:
        return f"looks like kW: {sizes}"
    if forecast > _KW_OVER_FORECAST * actual:
        return f"has forecasts that look like kW: {sizes}"
    return None


def beside_load(peak: float, load: float) -> str | None:
    """What is wrong with the unit of all the sources, by their peak against the case's load."""
    sizes = f"its sources reach {peak:g}, and the case's load is {load:g} MW"
    if peak > _KW_OVER_LOAD * load > 0:
        return f"looks like kW: {sizes}"
    if 0 < peak <= _PER_UNIT_PEAK and load >= _TRANSMISSION_MW:
        return f"looks like per unit: {sizes}"
    return None
