"""Score `aaopf ranges` on RTS-GMLC's wind and solar, beside two usual methods.

The scoring and the peers share no code with the product. A peer's range is cut at zero, and widened
to hold the forecast, as a range of aaopf's must be.
"""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import linprog

from . import rts
from .processes import Run, run_aaopf

_FIRST, _LAST = pd.Timestamp("2020-07-01"), pd.Timestamp("2020-12-31")
_SEASONS = {
    "July to September": ("2020-07", "2020-09"),
    "October to December": ("2020-10", "2020-12"),
}
_HALF_YEAR = {"July to December": ("2020-07", "2020-12")}
_TRIALS = {95: _HALF_YEAR | _SEASONS, 80: _HALF_YEAR, 99: _HALF_YEAR}
_PEER_HISTORY = pd.Timedelta(days=180)
# The bars: points of coverage that a range may lack, and its score beside quantile regression's.
_SHORTFALL_PCT, _SCORE_RATIO = 1.5, 0.95
Fit = Callable[[pd.DataFrame, pd.Series, pd.DataFrame, float], np.ndarray]


def rows(out: Path) -> Iterator[Sequence[object]]:
    files = rts.written(out / "rts")
    actuals, forecasts = (
        pd.read_csv(path, index_col="time", parse_dates=True)
        for path in (files.actuals, files.forecasts)
    )
    forecasts, happened = forecasts[actuals.columns], actuals.sum(axis=1)
    kinds = pd.read_csv(files.sources, index_col="name")["kind"][actuals.columns]
    by_kind = forecasts.T.groupby(kinds).sum().T
    methods = "Plain quantiles", "Quantile regression", "aaopf"
    yield "Months", "Asked", *(f"{name}: covered, score MW" for name in methods), "Sites covered"
    for coverage, spans in _TRIALS.items():
        fit_days(files, (_LAST - _FIRST).days + 1, coverage, out)
        fitted = pd.read_csv(out / "ranges" / "ranges.csv", parse_dates=["time"])
        low, high = (
            fitted.pivot(index="time", columns="name", values=end)
            for end in ("p_min_mw", "p_max_mw")
        )
        bands = [
            _peer(_plain_quantile, 1, by_kind, happened, coverage),
            _peer(_regression_quantile, 7, by_kind, happened, coverage),
            pd.DataFrame({"low": low[rts.GROUP], "high": high[rts.GROUP]}),
        ]
        sites = actuals.loc[low.index]
        inside = sites.ge(low[sites.columns]) & sites.le(high[sites.columns])
        for months, (start, end) in spans.items():
            scores = [_score(band.loc[start:end], happened, coverage) for band in bands]
            (_, rival), (covered, ours) = scores[1:]
            is_met = covered >= coverage - _SHORTFALL_PCT and ours <= _SCORE_RATIO * rival
            cells = [f"{share:.1f}%, {score:,.0f}" for share, score in scores]
            cells[-1] += "" if is_met else " MISSED"
            yield months, f"{coverage}%", *cells, f"{inside.loc[start:end].mean(axis=None):.1%}"


def fit_days(files: rts.Files, days: int, coverage: float, out: Path) -> Run:
    """One whole run of `aaopf ranges`, from the first of July."""
    run = run_aaopf(
        *("ranges", "--uncertainty", files.sources, "--forecasts", files.forecasts),
        *("--actuals", files.actuals, "--day", _FIRST.date(), "--days", days),
        *("--coverage", coverage),
        out=out / "ranges",
    )
    if run.status:
        raise SystemExit(f"aaopf ranges ended with status {run.status}")
    return run


def _peer(
    fit: Fit, refit_days: int, by_kind: pd.DataFrame, happened: pd.Series, coverage: float
) -> pd.DataFrame:
    forecast, time, tail = by_kind.sum(axis=1), by_kind.index, (1 - coverage / 100) / 2
    error, band = (
        happened - forecast,
        pd.DataFrame(index=time, columns=["low", "high"], dtype=float),
    )
    for start in pd.date_range(_FIRST, _LAST, freq=f"{refit_days}D"):
        past = (time >= start - _PEER_HISTORY) & (time < start)
        coming = (time >= start) & (time < start + pd.Timedelta(days=refit_days))
        for end, level in ("low", tail), ("high", 1 - tail):
            band.loc[coming, end] = fit(by_kind[past], error[past], by_kind[coming], level)
    low, high = forecast + band["low"].clip(upper=0), forecast + band["high"].clip(lower=0)
    return pd.DataFrame({"low": low.clip(lower=0), "high": high})


def _plain_quantile(
    _: pd.DataFrame, error: pd.Series, coming: pd.DataFrame, level: float
) -> np.ndarray:
    return np.full(len(coming), error.quantile(level))


def _regression_quantile(
    past: pd.DataFrame, error: pd.Series, coming: pd.DataFrame, level: float
) -> np.ndarray:
    """On each kind's forecast and its square, by the dual LP of Koenker and Bassett (1978)."""
    known, new = (
        np.column_stack([np.ones(len(each)), each / 1000, (each / 1000) ** 2])
        for each in (past, coming)
    )
    dual = linprog(-error, A_eq=known.T, b_eq=np.zeros(known.shape[1]), bounds=(level - 1, level))
    return np.asarray(new @ -dual.eqlin.marginals)


def _score(band: pd.DataFrame, happened: pd.Series, coverage: float) -> tuple[float, float]:
    """The percentage covered, and the interval score of Gneiting and Raftery (2007)."""
    outcome = happened[band.index]
    miss = (outcome - outcome.clip(band["low"], band["high"])).abs()
    charged = band["high"] - band["low"] + 2 / (1 - coverage / 100) * miss
    return 100 * (miss == 0).mean(), charged.mean()
