"""Plan an RTS-GMLC day as an operator would: against outages, within ten minutes, with reserve."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import aaopf

from . import rts
from .processes import Run, run_aaopf

DAY = "2020-07-15"
_MINUTES = 10
_SPINNING_SHARE = 0.03  # of each area's forecast load, as RTS-GMLC sets its spinning reserve
_NOON = f"{DAY} 12:00"
_REPLAN_PCT = 2


def rows(out: Path) -> Iterator[Sequence[object]]:
    """The load shed is at what happened, and summed over the outages and the hours."""
    files, folder = rts.written(out / "rts"), out / "reserves" / "day"
    required = spinning(files.forecasts, DAY, out / "spinning.csv")
    options = "--commit", "--response", _MINUTES, *rts.OUTAGES, "--reserves", required

    def plan(*more: object, into: Path) -> Run:
        run = run_aaopf(*files.day_command(), *options, *more, out=into)
        if not run.summary:
            raise SystemExit(f"aaopf day ended with status {run.status} on {DAY}")
        return run

    yield f"{DAY}, with `--response 10`, all outages and spinning reserve in each area", "Result"
    run = plan("--forecasts", files.forecasts, "--day", DAY, into=folder)
    short = len(run.summary["reserve_shortfalls"])
    yield "Cost at the forecast, $", f"{run.summary['cost']:,.0f}"
    yield "Requirements not met, over the hours", f"{short}" + " MISSED" * bool(short)
    yield "Seconds", f"{run.seconds:.0f}"
    ungrouped = pd.read_csv(files.sources).drop(columns="group")
    given = {"uncertainty": ungrouped, "units": files.units, "reserves": required}
    shed, unsolved = shed_over_outages(files.case, folder, files.actuals, **given)
    yield "Shed over the outages at what happened, MWh", f"{shed:,.1f}"
    yield "Outages with no solution there", unsolved
    again = "--ranges", folder / "ranges.csv", "--replan", folder, "--time", f"{_NOON}.."
    run = plan(*again, into=out / "reserves" / "noon")
    change = 100 * (run.summary["cost"] / cost_from(_NOON, folder, files.case) - 1)
    verdict = f"{change:+.2f}%" + " MISSED" * (abs(change) > _REPLAN_PCT)
    yield "Cost when planned again at noon, beside the rest of the first plan", verdict


def spinning(forecasts: Path, day: str, path: Path) -> Path:
    loads = pd.read_csv(forecasts, index_col="time").filter(like="load_")
    loads = loads[loads.index.str.startswith(day)].stack()
    table = (_SPINNING_SHARE * loads).round(1).rename("requirement_mw").reset_index()
    table["area"] = table.pop("level_1").str.removeprefix("load_")
    table.assign(name="spinning", direction="up", minutes=_MINUTES).to_csv(path, index=False)
    return path


def cost_from(time: str, folder: Path, case: Path) -> float:
    """Of a plan of hours from this one on, with the starts and stops of `gencost`."""
    from aaopf.inputs.cases import read_case
    from aaopf.interface.models import Models

    plan, units = aaopf.Result.open(folder), read_case(case, Models.read()).generators
    prices = {"start": units.by_key("startup_cost"), "stop": units.by_key("shutdown_cost")}
    changes = (each for each in plan.summary["starts_and_stops"] if each["time"] >= time)
    switching = sum(prices[each["change"]][each["generator"]] for each in changes)
    return float(plan.periods.query("time >= @time")["cost"].sum() + switching)


def shed_over_outages(case: Path, folder: Path, actuals: Path, **given: Any) -> tuple[float, int]:
    """MWh, and the count of outages with no solution. Units start from the plan's base points.

    Each range is widened to hold what happened, which can then be replayed as a scenario.
    """
    ranges = pd.read_csv(folder / "ranges.csv").query(f"name != '{rts.GROUP}'")
    ranges = ranges[ranges["time"].isin(pd.read_csv(folder / "periods.csv")["time"])]
    happened = pd.read_csv(actuals, index_col="time").stack()
    values = happened.reindex(pd.MultiIndex.from_frame(ranges[["time", "name"]])).to_numpy()
    values = np.where(np.isnan(values), ranges["forecast_mw"], np.maximum(values, 0))
    ranges = ranges.assign(
        p_min_mw=np.minimum(ranges["p_min_mw"], values),
        p_max_mw=np.maximum(ranges["p_max_mw"], values),
    )
    scenarios = ranges.assign(value=values).pivot(index="time", columns="name", values="value")
    given |= {name: folder / f"{name}.csv" for name in ("commitment", "schedule")}
    given |= {"outages": "all", "emergency_rating": "120%", "shedding": rts.LOST_LOAD}
    shed = [
        aaopf.opf(
            case,
            ranges=ranges,
            time=time,
            response=_MINUTES,
            scenarios=scenarios.loc[[time]].assign(scenario=1),
            scenario=1,
            **given,
        ).outages["most_shed_mw"]
        for time in scenarios.index
    ]
    return float(pd.concat(shed).sum()), int(pd.concat(shed).isna().sum())
