"""Build the synthetic day in data/ieee30_day: weeks of forecasts and actuals, and fitted ranges.

Run it as `scripts/in-venv benchmark benchmark scripts/build_day.py`.
"""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import aaopf
from aaopf import bundle
from aaopf.study.blocks import Floats

FOLDER = bundle.DATA / "ieee30_day"
DAY, DAYS_BEFORE = "2024-06-14", 42
WIND_MW, SOLAR_MW, PEAK_LOAD_MW = 200, 30, 283.4
SEED = 7  # a windy night and a calm evening


def weather(random: np.random.Generator, count: int, hours: float) -> Floats:
    """Noise of unit variance that forgets its past in about so many hours."""
    memory = np.exp(-1 / hours)
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], random.normal(size=count))


def series() -> tuple[pd.DataFrame, pd.DataFrame]:
    """The forecasts, and the actuals: the same curves of weather that was a little different."""
    random, count = np.random.default_rng(SEED), 24 * (DAYS_BEFORE + 1)
    times = pd.date_range(end=f"{DAY} 23:00", periods=count, freq="h")
    hour = times.hour.to_numpy()
    sun = np.maximum(np.sin(np.pi * (hour - 5.5) / 14), 0)
    demand = (
        0.64 + 0.24 * np.exp(-(((hour - 11) / 4) ** 2)) + 0.32 * np.exp(-(((hour - 19) / 3) ** 2))
    )

    def outputs(wind: Floats, clearness: Floats, warmth: Floats) -> pd.DataFrame:
        columns = {
            "time": times.strftime("%Y-%m-%d %H:%M"),
            "wind": WIND_MW / (1 + np.exp(-wind - 0.7 * np.cos(np.pi * (hour - 2) / 12))),
            "solar": SOLAR_MW * sun / (1 + np.exp(-1 - clearness)),
            "load": PEAK_LOAD_MW * demand * (1 + 0.02 * warmth),
        }
        return pd.DataFrame(columns).round(1)

    expected = [weather(random, count, 30) for _ in range(3)]
    happened = [each + 0.4 * weather(random, count, 4) for each in expected]
    return outputs(*expected), outputs(*happened)


if __name__ == "__main__":
    forecasts, actuals = FOLDER / "forecasts.csv", FOLDER / "actuals.csv"
    for path, table in zip((forecasts, actuals), series(), strict=True):
        table.to_csv(path, index=False)
    fitted = aaopf.ranges(
        uncertainty=FOLDER / "sources.csv", forecasts=forecasts, actuals=actuals, day=DAY
    )
    fitted.ranges.to_csv(FOLDER / "ranges.csv", index=False)
    print(f"Wrote {FOLDER}")
