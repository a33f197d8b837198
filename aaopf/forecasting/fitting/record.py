"""Score ranges against what then happened."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from aaopf.files.text import quoted
from aaopf.forecasting.fitting.checks import Span
from aaopf.forecasting.fitting.fleet import Fleet
from aaopf.forecasting.series import Ranges
from aaopf.forecasting.series.dates import DAY, HOUR
from aaopf.forecasting.series.times import Floats, Integers, date_label

_ON_THE_BOUND_MW = 1e-6
_WORST = 20  # misses that a backtest lists
# A group falls well short if it misses twice as often as asked, or 10 points more, in some periods.
_SHORT_RATIO, _SHORT_PCT, _SHORT_PERIODS = 2, 10, 5


@dataclass(frozen=True)
class Score:
    periods: int
    covered_pct: float
    width_mw: float
    interval_score_mw: float


@dataclass(frozen=True)
class Record:
    first: str
    last: str
    groups: dict[str, Score]
    sites_covered_pct: float  # of all pairs of a period and an uncertain source
    worst_site: str
    worst_site_covered_pct: float
    all_at_once_pct: float  # of the periods: every source and every group in its range


@dataclass(frozen=True)
class Miss:
    time: str
    name: str
    p_min_mw: float
    forecast_mw: float
    p_max_mw: float
    actual_mw: float
    miss_mw: float  # negative below the range


@dataclass(frozen=True)
class Backtest:
    """How the fitted days' own ranges did. Scores go by the day or the hour, and the group."""

    overall: Record
    by_day: dict[tuple[str, str], Score]
    by_hour: dict[tuple[int, str], Score]
    worst_misses: list[Miss]


@dataclass(frozen=True)
class Validation:
    """How far fitted ranges can be trusted."""

    coverage_pct: float  # that was asked
    history: Span
    record: Record | None  # of the days before; none if the history is only just long enough
    backtest: Backtest | None  # none for one day, or for days with no actuals

    @property
    def warnings(self) -> Iterator[str]:
        allowed = 100 - self.coverage_pct
        for record in filter(None, (self.record, self.backtest.overall if self.backtest else None)):
            for name, seen in record.groups.items():
                excess = self.coverage_pct - seen.covered_pct
                is_short = excess > min((_SHORT_RATIO - 1) * allowed, _SHORT_PCT)
                if is_short and excess / 100 * seen.periods >= _SHORT_PERIODS:
                    yield (
                        f"The range of {quoted(name)} covered {seen.covered_pct:.1f}% of the "
                        f"periods from {record.first[:10]} to {record.last[:10]}, where "
                        f"{self.coverage_pct:g}% was asked. Reserves that are sized on it may "
                        "fall short."
                    )


class Scores:
    """`errors` has those of the uncertain sources and groups in the ranges' periods, or NaN."""

    def __init__(
        self, fleet: Fleet, ranges: Ranges, errors: Mapping[str, Floats], coverage: float
    ) -> None:
        self._names, self._times, self._coverage = list(errors), ranges.times, coverage
        columns = [ranges.names.index(name) for name in errors]
        self._low, self._high = ranges.low[:, columns], ranges.high[:, columns]
        self._forecast = ranges.forecast[:, columns]
        self._outcome = self._forecast + np.column_stack(list(errors.values()))
        self._known = ~np.isnan(self._outcome)
        beyond = self._outcome - self._outcome.clip(self._low, self._high)
        self._miss = np.where(np.abs(beyond) > _ON_THE_BOUND_MW, beyond, 0)
        self._is_site = np.isin(self._names, fleet.names)

    def record(self) -> Record:
        known, missed, is_site = self._known, self._miss != 0, self._is_site
        rates = missed.sum(axis=0) / known.sum(axis=0).clip(1)
        worst = int(np.where(is_site, rates, -1).argmax())
        whole = known[:, ~is_site].all(axis=1)
        return Record(
            self._times.label(0),
            self._times.label(-1),
            self._groups(np.arange(len(self._times))),
            float(100 * (1 - missed[:, is_site].sum() / known[:, is_site].sum())),
            self._names[worst],
            float(100 * (1 - rates[worst])),
            float(100 * np.mean(~missed[whole].any(axis=1))),
        )

    def backtest(self) -> Backtest:
        days, hours = self._times.days, self._times.clock % DAY // HOUR
        by_day = {(date_label(day), name): score for day, name, score in self._by(days)}
        by_hour = {(hour, name): score for hour, name, score in self._by(hours)}
        size = np.abs(self._miss) * ~self._is_site
        worst = np.argsort(-size, axis=None, kind="stable")[: min(_WORST, int((size > 0).sum()))]
        columns = self._low, self._forecast, self._high, self._outcome, self._miss
        misses = [
            Miss(self._times.label(t), self._names[k], *(round(float(c[t, k]), 6) for c in columns))
            for t, k in zip(*np.divmod(worst, len(self._names)), strict=True)
        ]
        return Backtest(self.record(), by_day, by_hour, misses)

    def _by(self, keys: Integers) -> Iterator[tuple[int, str, Score]]:
        for key in np.unique(keys).tolist():
            for name, score in self._groups(np.flatnonzero(keys == key)).items():
                yield key, name, score

    def _groups(self, rows: Integers) -> dict[str, Score]:
        """The interval score (Gneiting and Raftery, 2007) is the width plus a charge per miss."""
        scores = {}
        for k in np.flatnonzero(~self._is_site & self._known[rows].any(axis=0)):
            known = rows[self._known[rows, k]]
            width, miss = self._high[known, k] - self._low[known, k], np.abs(self._miss[known, k])
            charged = width + 2 / (1 - self._coverage) * miss
            means = (each.mean().item() for each in (100 * (miss == 0), width, charged))
            scores[self._names[k]] = Score(len(known), *means)
        return scores
