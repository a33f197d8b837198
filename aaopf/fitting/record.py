"""Score ranges against what then happened."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from aaopf.fitting.fleet import Fleet
from aaopf.inputs.series import Ranges
from aaopf.inputs.series.times import Floats

_ON_THE_BOUND_MW = 1e-6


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
    all_at_once_pct: float  # of the periods: every source in its range, every group in its band


def score(low: Floats, high: Floats, outcome: Floats, coverage: float) -> Score:
    """The interval score (Gneiting and Raftery, 2007) is the width plus a charge for each miss."""
    known = ~np.isnan(outcome)
    width, miss = (high - low)[known], _misses(low, high, outcome)[known]
    charged = width + 2 / (1 - coverage) * miss
    return Score(
        len(width), 100 * np.mean(miss == 0).item(), width.mean().item(), charged.mean().item()
    )


def record_of(
    fleet: Fleet, ranges: Ranges, errors: Mapping[str, Floats], coverage: float
) -> Record:
    """`errors` has those of the uncertain sources and groups in the same periods, NaN for a gap."""
    columns = [ranges.names.index(name) for name in errors]
    low, high = ranges.low[:, columns], ranges.high[:, columns]
    outcome = ranges.forecast[:, columns] + np.column_stack(list(errors.values()))
    known, missed = ~np.isnan(outcome), _misses(low, high, outcome) > 0
    is_site = np.isin(list(errors), fleet.names)
    groups = {
        name: score(low[:, k], high[:, k], outcome[:, k], coverage)
        for k, name in enumerate(errors)
        if not is_site[k] and known[:, k].any()
    }
    rates = missed.sum(axis=0) / known.sum(axis=0).clip(1)
    worst = int(np.where(is_site, rates, -1).argmax())
    whole = known[:, ~is_site].all(axis=1)
    return Record(
        ranges.times.label(0),
        ranges.times.label(-1),
        groups,
        float(100 * (1 - missed[:, is_site].sum() / known[:, is_site].sum())),
        list(errors)[worst],
        float(100 * (1 - rates[worst])),
        float(100 * np.mean(~missed[whole].any(axis=1))),
    )


def _misses(low: Floats, high: Floats, outcome: Floats) -> Floats:
    beyond = np.maximum(low - outcome, outcome - high)
    return np.where(beyond > _ON_THE_BOUND_MW, beyond, 0)
