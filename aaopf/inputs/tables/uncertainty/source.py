"""One source as a record, and the way between a list of them and a study's columns."""

from collections.abc import Iterable
from math import inf, isclose, nan
from typing import NamedTuple

from aaopf.study import Sources


class Source(NamedTuple):
    """A row of `Sources`, less its number."""

    bus: int | None
    kind: str
    p_min_mw: float = nan  # until a ranges file gives it
    p_max_mw: float = nan
    q_min_mvar: float = 0.0
    q_max_mvar: float = 0.0
    q_per_p: float = 0.0
    generator: int = 0
    name: str = ""
    forecast_mw: float | None = None
    area: int | None = None
    group: int = 0
    symbol: str = ""
    curtailable: int = 0
    capacity_mw: float = inf

    def ranging(self, low: float, forecast: float | None, high: float) -> "Source":
        if forecast is not None and isclose(forecast, (low + high) / 2, rel_tol=1e-12):
            forecast = None
        return self._replace(p_min_mw=low, forecast_mw=forecast, p_max_mw=high)


def as_list(sources: Sources) -> list[Source]:
    columns = (getattr(sources, f"source_{name}") for name in Source._fields)
    return [Source(*row) for row in zip(*columns, strict=True)]


def as_columns(sources: list[Source], keys: Iterable[int] | None = None) -> Sources:
    columns = {f"source_{name}": [getattr(s, name) for s in sources] for name in Source._fields}
    return Sources(list(range(1, len(sources) + 1) if keys is None else keys), **columns)


def about(forecast: float, share: float) -> tuple[float, float]:
    low, high = (float(f"{forecast + sign * share * abs(forecast):.14g}") for sign in (-1, 1))
    return low, high
