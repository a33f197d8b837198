"""The table of ranges.csv."""

import numpy as np

from aaopf.inputs.series import Ranges
from aaopf.outputs.columns import Columns


def ranges_table(ranges: Ranges) -> Columns:
    periods, columns = np.nonzero(ranges.lines)
    return {
        "time": [ranges.times.labels[k] for k in periods.tolist()],
        "name": [ranges.names[k] for k in columns.tolist()],
        "p_min_mw": ranges.low[periods, columns].tolist(),
        "forecast_mw": ranges.forecast[periods, columns].tolist(),
        "p_max_mw": ranges.high[periods, columns].tolist(),
    }
