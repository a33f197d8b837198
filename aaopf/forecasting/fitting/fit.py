"""From forecasts and actuals to the ranges of some days, with the method's record before them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from aaopf.files.cells import Place
from aaopf.files.text import quoted
from aaopf.forecasting.fitting import checks
from aaopf.forecasting.fitting.consistency import DECIMALS, group_ranges, source_ranges
from aaopf.forecasting.fitting.features import knowledge_on
from aaopf.forecasting.fitting.fleet import Fleet, fleet_of
from aaopf.forecasting.fitting.history import of_sources
from aaopf.forecasting.fitting.record import Backtest, Record, Scores, Validation
from aaopf.forecasting.fitting.rolling import Rolling, periods_needed
from aaopf.forecasting.series import Ranges, Series
from aaopf.forecasting.series.dates import DAY
from aaopf.forecasting.series.meters import size_mw
from aaopf.forecasting.series.times import Flags, Floats, Integers, date_label
from aaopf.study import KINDS, Groups, Sources

RECORD_DAYS = 28
# A site may miss a tenth as often as a group. An outcome is in the range only if all sites are.
SITE_MISSES = 0.1
_GROUP_TREES, _SITE_TREES = 40, 12  # groups set the reserve, so they get the steadier forest


@dataclass(frozen=True)
class Fitted:
    ranges: Ranges
    actuals: Series  # in the same periods
    fleet: Fleet
    validation: Validation


def fit(
    sources: Sources,
    groups: Groups,
    forecasts: Series,
    actuals: Series,
    days: range,
    coverage_pct: float,
    advance: Callable[[int], object] = lambda _: None,
) -> Fitted:
    """Fit these days, counted from 1970. Both series have the same times.

    `advance` is called after each day.
    """
    measured = [n for n, v in zip(actuals.names, actuals.values.T, strict=True) if (v == v).any()]
    if not measured:
        cause = f"it has no value in the forecasts' periods. {forecasts.times.span()}"
        raise actuals.error(None, cause)
    fleet = fleet_of(sources, groups, measured)
    notes = checks.require_forecasts(forecasts, days)
    rows = forecasts.times.on_day(days.start, len(days))
    notes += checks.check_limits(forecasts, fleet, rows)
    models = _Models(fleet, forecasts, actuals, coverage_pct / 100)
    bounds = []
    for day in days:
        if (found := models.bounds(day, like=day)) is None:
            raise actuals.error(None, models.shortage(day))
        bounds.append(found)
        advance(1)
    notes += checks.history_warnings(fleet, actuals, models.sites, days[-1])
    record, scored_days = models.record(days.start)
    if scored_days < RECORD_DAYS:
        notes.append(
            f"The history is short, so the method could be tried on {scored_days} earlier days, "
            f"not {RECORD_DAYS}. Its ranges may cover less than was asked."
        )
    backtest = models.backtest(dict(zip(days, bounds, strict=True))) if len(days) > 1 else None
    validation = Validation(coverage_pct, checks.span_of(models.sites, days[-1]), record, backtest)
    ranges = replace(models.ranges(rows, bounds), warnings=[*notes, *validation.warnings])
    return Fitted(ranges, actuals.take(rows), fleet, validation)


class _Models:
    """One model for the sites of each kind, and one for each group."""

    def __init__(self, fleet: Fleet, forecasts: Series, actuals: Series, coverage: float) -> None:
        self._fleet, self._coverage, self._times = fleet, coverage, forecasts.times
        # A load that has been forecast below zero is net of generation, and zero does not bound it.
        is_net = fleet.of_kind("load") & np.logical_or.accumulate(forecasts.values < 0)
        self._floor = floor = np.where(is_net, -np.inf, 0)
        self._forecast = forecasts.values.round(DECIMALS).clip(floor, fleet.capacity)
        uncertain = np.flatnonzero(fleet.uncertain)
        names = [fleet.names[k] for k in uncertain]
        actual = actuals.values[:, [actuals.names.index(name) for name in names]].round(DECIMALS)
        is_solar, kinds = fleet.of_kind("solar")[uncertain], fleet.kinds[uncertain]
        actual = actual.clip(floor[:, uncertain])
        forecast = self._forecast[:, uncertain]
        size = size_mw(fleet.capacity[uncertain], np.fmax.accumulate(forecast))
        self.sites = of_sources(self._times, names, forecast, actual, is_solar, size)

        self._needed = periods_needed(self._times.step, coverage)
        of_kind = kinds[:, None] == np.unique(kinds)
        loads = np.unique(kinds) == KINDS.index("load")
        pools = map(self.sites.of_sites, map(np.flatnonzero, of_kind.T), loads.tolist())
        site_coverage = 1 - SITE_MISSES * (1 - coverage)
        self._models = [Rolling(pool, site_coverage, self._needed, _SITE_TREES) for pool in pools]
        for group in fleet.groups:
            signs = of_kind * (fleet.injection * group.members)[uncertain, None]
            if (parts := signs.any(axis=0)).any():
                history = self.sites.summed(group.name, signs[:, parts], loads[parts])
                self._models.append(Rolling(history, coverage, self._needed, _GROUP_TREES))

    def bounds(self, day: int, like: int) -> Floats | None:
        """Error bounds for every series, using actuals as recent as those known on day `like`."""
        found = []
        for model in self._models:
            if (bounds := model.bounds(day, knowledge_on(model.history, like))) is None:
                return None
            found.append(bounds)
        return np.concatenate(found, axis=2)

    def shortage(self, day: int) -> str:
        counts = np.concatenate([model.usable(day) for model in self._models])
        in_days = self._needed * self._times.step / DAY
        return (
            f"there is too little history to fit {date_label(day)}. Before that day, "
            f"{quoted(self._series[counts.argmin()])} has {counts.min():,} periods with both a "
            f"forecast and an actual. It needs {self._needed:,}, which is {in_days:.3g} days."
        )

    def ranges(self, rows: Integers, bounds: Sequence[Floats]) -> Ranges:
        fleet, forecast = self._fleet, self._forecast[rows]
        names = [*fleet.names, *(group.name for group in fleet.groups)]
        errors = dict.fromkeys(names, np.zeros((2, len(rows))))
        errors.update(zip(self._series, np.hstack(bounds).transpose(2, 0, 1), strict=True))
        own = np.stack([errors[name] for name in fleet.names], axis=2)
        ends = source_ranges(fleet, forecast, own, self._floor[rows])
        centres, sums = zip(*group_ranges(fleet, forecast, ends, errors).values(), strict=True)
        low, high = np.dstack([ends, *sums]) + 0.0
        lines = np.arange(low.size).reshape(low.shape) + 1
        place, times = Place("the fitted ranges", is_file=False), self._times.take(rows)
        return Ranges(
            place, times, names, low, np.column_stack([forecast, *centres]) + 0.0, high, lines
        )

    def record(self, day: int) -> tuple[Record | None, int]:
        """How the method did on the last days with actuals before this one, and on how many."""
        days = self._times.days
        before = np.unique(days[self._is_scored & (days < day)])[-RECORD_DAYS:].tolist()
        tried = {d: found for d in before if (found := self.bounds(d, like=day)) is not None}
        scores = self._scores(tried)
        return scores.record() if scores else None, len(tried)

    def backtest(self, bounds: Mapping[int, Floats]) -> Backtest | None:
        scores = self._scores(bounds)
        return scores.backtest() if scores else None

    def _scores(self, bounds: Mapping[int, Floats]) -> Scores | None:
        """Score these days' bounds, in the periods that have actuals."""
        periods = [self._times.on_day(day) for day in bounds]
        kept = [self._is_scored[each] for each in periods]
        if not any(each.any() for each in kept):
            return None
        rows = np.concatenate(periods)[np.concatenate(kept)]
        columns = np.hstack([model.history.total_error[rows] for model in self._models]).T
        errors = dict(zip(self._series, columns, strict=True))
        for group in self._fleet.groups:
            if group.name in errors:
                errors[group.name] = self._fleet.sign(group) * errors[group.name]
        found = [each[:, is_kept] for each, is_kept in zip(bounds.values(), kept, strict=True)]
        return Scores(self._fleet, self.ranges(rows, found), errors, self._coverage)

    @cached_property
    def _is_scored(self) -> Flags:
        known = [model.history.known.any(axis=1) for model in self._models]
        return np.logical_and.reduce([*known, ~np.isnan(self._forecast).any(axis=1)])

    @property
    def _series(self) -> list[str]:
        return [name for model in self._models for name in model.history.names]
