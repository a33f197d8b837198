"""Whole-process times of a day, beside one MATPOWER OPF or one run of the same network."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from aaopf import bundle

from . import rts
from .commitment import DAYS, planned, replayed
from .processes import matpower_seconds, run_aaopf
from .ranges import fit_days
from .timings import HEADER, Unit

_HOURS = 24
_SWING = 0.2  # of each source's forecast over the day, so that no two periods are alike


def rows(out: Path) -> Iterator[Sequence[object]]:
    yield HEADER
    yield from _rts_rows(out)
    yield from _pegase_rows(out)


def _rts_rows(out: Path) -> Iterator[Sequence[object]]:
    files, day = rts.written(out / "rts"), DAYS[0]
    t = Unit("T", matpower_seconds(files.case))
    yield t.own_row("MATPOWER's `runopf` on RTS-GMLC", solves=1)
    yield t.row(f"`day --commit` on {day}, with its fitting", planned(day, out), 600)
    given = replayed(day, "commitment.csv", out)
    yield t.row("D: `day`, given those ranges and that plan", given, 300)
    yield Unit("D", given.seconds).row("`ranges` for 92 days", fit_days(files, 92, 95, out), 1)


def _pegase_rows(out: Path) -> Iterator[Sequence[object]]:
    sources, ranges = bundle.DATA / "pegase1354_sources.csv", out / "pegase_ranges.csv"
    _swinging(pd.read_csv(sources, index_col="name")).to_csv(ranges, index=False)
    run = run_aaopf("run", "pegase1354", out=out / "run")
    r = Unit("R", run.seconds)
    yield r.own_row("`run pegase1354`", run.summary["opf_solves"])
    day = run_aaopf("day", "pegase1354", "--ranges", ranges, out=out / "pegase_day")
    yield r.row(f"`day pegase1354`, {_HOURS} periods", day, 18, gigabytes=2)


def _swinging(sources: pd.DataFrame) -> pd.DataFrame:
    """A ranges file in which each source's own range rises and falls, in a phase of its own."""
    phases = np.random.default_rng(1).uniform(size=len(sources))
    ends = sources[["p_min_mw", "p_max_mw"]]
    ends = ends.assign(forecast_mw=ends.mean(axis=1))
    hours = {
        f"2020-07-15 {hour:02}:00": ends.mul(
            1 + _SWING * np.sin(2 * np.pi * (hour / _HOURS + phases)), axis=0
        )
        for hour in range(_HOURS)
    }
    return pd.concat(hours, names=["time"]).round(3).reset_index()
