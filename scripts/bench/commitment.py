"""Plan RTS-GMLC days from forecasts and history alone, and run each plan at what then happened."""

from collections.abc import Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from . import rts
from .processes import Run, run_aaopf

DAYS = tuple(f"2020-{month:02}-15" for month in range(7, 13))
_MOST_SHED_MW = 0.5  # at the top of any period's interval


def rows(out: Path) -> Iterator[Sequence[object]]:
    """A cost is that at what happened, with starts and stops, and without the price of shedding."""
    plans = "Network-blind: $", "MWh", "Plan: $", "MWh", "With batteries: $", "MWh"
    yield "Day", "Hours in the range", "Most shed in the range, MW", *plans
    totals = []
    for day in DAYS:
        run, folder = planned(day, out), out / day / "plain"
        happened = [_happened(run, folder)]
        # Only the outcomes of the other two are read, so their intervals need no verification.
        first = replayed(day, "plain", out, "--method", "paper", plan="first_commitment")
        happened.insert(0, _happened(first, out / "replay"))
        storage = "--storage", rts.written(out / "rts").storage, "--method", "paper"
        happened.append(_happened(replayed(day, "plain", out, *storage), out / "replay"))
        totals.append(np.ravel(happened))
        most = pd.read_csv(folder / "periods.csv")["most_shed_mw"].max()
        is_met = run.summary["commitment"]["status"] == "ok" and most <= _MOST_SHED_MW
        verdict = f"{most:.2f}" + " MISSED" * (not is_met)
        yield day, run.summary["outcomes"]["in_range"], verdict, *_cells(totals[-1])
    yield "All", "", "", *_cells(sum(totals))


def secure_rows(out: Path) -> Iterator[Sequence[object]]:
    """The cost at the forecast, and the load shed at what happened, summed over the outages."""
    yield "Day", "Plan: $", "MWh", "With `--outages`: $", "MWh"
    totals = []
    for day in DAYS:
        costs = {kind: planned(day, out, kind).summary["cost"] for kind in ("plain", "secure")}
        totals.append(np.ravel([(cost, _shed_mwh(day, kind, out)) for kind, cost in costs.items()]))
        yield day, *_cells(totals[-1])
    yield "All", *_cells(sum(totals))


@cache
def planned(day: str, out: Path, kind: str = "plain") -> Run:
    """One whole `day --commit`, which fits its own ranges. Its results are in out/day/kind."""
    files = rts.written(out / "rts")
    options = {
        "plain": (),
        "secure": rts.OUTAGES,
        "banded": ("--storage", files.storage, "--units", files.slow_units, "--ramps"),
    }
    command = *files.day_command(), "--forecasts", files.forecasts, "--day", day, *options[kind]
    return _finished(run_aaopf(*command, "--commit", out=out / day / kind), day)


def replayed(
    day: str,
    kind: str,
    out: Path,
    *options: object,
    plan: str = "commitment",
    package: Path | None = None,
) -> Run:
    """`day` with the ranges of `planned` and one of its plans, into out/replay."""
    folder, command = out / day / kind, rts.written(out / "rts").day_command()
    given = "--ranges", folder / "ranges.csv", "--commitment", folder / f"{plan}.csv"
    into = out / ("earlier_replay" if package else "replay")
    return _finished(run_aaopf(*command, *given, *options, out=into, package=package), day)


def _finished(run: Run, day: str) -> Run:
    if not run.summary:
        raise SystemExit(f"aaopf day ended with status {run.status} on {day}")
    return run


def _happened(run: Run, folder: Path) -> tuple[float, float]:
    """The cost and the load shed, over the hours. They are not numbers if one has no solution."""
    values = pd.read_csv(folder / "outcomes.csv", dtype={"element": str})
    cost, shed = (values.loc[values["quantity"] == name, "value"] for name in ("cost", "shed"))
    switching = run.summary["start_cost"] + run.summary["stop_cost"]
    if len(cost) < run.summary["periods"]:
        return np.nan, np.nan
    return cost.sum() - rts.LOST_LOAD * shed.sum() + switching, shed.clip(lower=0).sum()


def _shed_mwh(day: str, kind: str, out: Path) -> float:
    """A day whose ranges are the actuals has them for its forecast."""
    ranges = pd.read_csv(out / day / kind / "ranges.csv").query(f"name != '{rts.GROUP}'")
    actuals = pd.read_csv(rts.written(out / "rts").actuals, index_col="time").stack()
    values = actuals.reindex(pd.MultiIndex.from_frame(ranges[["time", "name"]])).to_numpy()
    values = np.where(np.isnan(values), ranges["forecast_mw"], values)
    certain = ranges[["time", "name"]].assign(p_min_mw=values, forecast_mw=values, p_max_mw=values)
    certain.to_csv(out / "happened.csv", index=False)
    replayed(day, kind, out, "--ranges", out / "happened.csv", "--method", "paper", *rts.OUTAGES)
    return float(pd.read_csv(out / "replay" / "outages.csv")["forecast_shed_mw"].sum())


def _cells(numbers: Any) -> list[str]:
    return [f"{number:,.{k % 2}f}" for k, number in enumerate(numbers)]
