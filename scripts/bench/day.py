"""Whole-process times of a day, beside one MATPOWER OPF or one run of the same network."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import chain
from pathlib import Path

import numpy as np
import pandas as pd

from aaopf import bundle

from . import rts
from .commitment import DAYS, planned, replayed
from .processes import RELEASE, matpower_folder, matpower_seconds, release, run_aaopf
from .ranges import fit_days
from .timings import HEADER, Unit, medians

_TABLES = {"uncertainty": "sources", "ranges": "ranges", "units": "units"}
_HOURS = 24
_LARGE = 2000  # buses
_SWING = 0.2  # of each source's forecast over the day, so that no two periods are alike


def rows(out: Path, repeats: int) -> Iterator[Sequence[object]]:
    """With a given commitment, which is planned first."""
    day, peer = DAYS[0], _peer(rts.written(out / "rts").case)
    planned(day, out)
    given = partial(replayed, day, "plain", out)
    runs = medians({"release": partial(given, package=release(out)), "now": given}, repeats)
    yield HEADER
    yield peer.own_row("MATPOWER's `runopf` on RTS-GMLC", solves=1)
    yield peer.row(f"`day`, given a commitment, with release {RELEASE}", runs["release"], None)
    yield Unit(RELEASE, runs["release"].seconds).row("`day`, given a commitment", runs["now"], 0.6)


def planning_rows(out: Path) -> Iterator[Sequence[object]]:
    files, day = rts.written(out / "rts"), DAYS[0]
    peer, plan = _peer(files.case), planned(day, out)
    yield HEADER
    yield peer.own_row("MATPOWER's `runopf` on RTS-GMLC", solves=1)
    yield peer.row(f"`day --commit` on {day}, with its fitting", plan, 600)
    first = Unit("`day --commit`", plan.seconds)
    yield first.row("The same with all outages", planned(day, out, "secure"), 5, status=None)
    yield first.row("The same with batteries and slow ramps", planned(day, out, "banded"), 2)
    given = replayed(day, "plain", out)
    first = Unit("`day`", given.seconds)
    yield first.own_row("`day`, given that commitment", given.summary["opf_solves"])
    secure = replayed(day, "plain", out, *rts.OUTAGES)
    yield first.row("The same with all outages", secure, 3, status=None)
    yield first.row("`ranges` for 92 days", fit_days(files, 92, 95, out), 1)
    yield from _pegase_rows(out)


def _peer(case: Path) -> Unit:
    return Unit("MATPOWER", matpower_seconds(case))


def large_rows(out: Path, folder: Path | None) -> Iterator[Sequence[object]]:
    """Each folder is named for a case of MATPOWER's, and has its sources, ranges and units."""
    yield HEADER
    cases = {path.stem.lower(): path for path in (matpower_folder() / "data").glob("case*.m")}
    for day in sorted(folder.iterdir()) if folder else ():
        case = cases[f"case_{day.name}"]
        peer = _peer(case)
        yield peer.own_row(f"MATPOWER's `runopf` on `{case.stem}`", solves=1)
        tables = [(f"--{option}", day / f"{name}.csv") for option, name in _TABLES.items()]
        options = *chain(*tables), "--commit", "--switch-shunts", "--shedding", rts.LOST_LOAD
        run = run_aaopf("day", case, *options, out=out / day.name)
        bar = 300 if run.summary.get("buses", 0) >= _LARGE else 600
        yield peer.row("`day --commit --switch-shunts`", run, bar, gigabytes=6)


def _pegase_rows(out: Path) -> Iterator[Sequence[object]]:
    sources, ranges = bundle.DATA / "pegase1354_sources.csv", out / "pegase_ranges.csv"
    _swinging(pd.read_csv(sources, index_col="name")).to_csv(ranges, index=False)
    run = run_aaopf("run", "pegase1354", out=out / "run")
    r = Unit("`run`", run.seconds)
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
