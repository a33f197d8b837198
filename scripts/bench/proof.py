"""What --prove proves, what its policy costs, and its time and memory beside the plain run's."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from .commitment import DAYS, replayed
from .processes import Run, run_aaopf
from .studies import RECIPES, SEED, Recipe

Summary = dict[str, Any]
_BARS = {"goc500": 4, "pegase1354": 10}  # times the plain run
_MOST_GIGABYTES = 4
_LARGE = {"case2000_goc": Recipe("case2000_goc", 60, 0.08, 0.1)}
_LARGE |= {"case2869_pegase": Recipe("case2869_pegase", 80, 0.05, 0.1)}


def rows(out: Path, folder: Path | None) -> Iterator[Sequence[object]]:
    """`folder` has more studies, each with case.m and uncertainty.csv."""
    speed = "Seconds", "Times plain", "GB"
    yield "Study", "Buses", "Proven", "Cost", "Reserve", *speed, "Stopped by"
    studies = {}
    for each in sorted(folder.iterdir()) if folder else ():
        studies[each.name] = each / "case.m", each / "uncertainty.csv"
    for name, recipe in (RECIPES | _LARGE).items():
        studies[name] = recipe.case, out / "proof" / f"{name}.csv"
        recipe.write(studies[name][1], SEED)
    for name, (case, sources) in studies.items():
        command = "run", case, "--uncertainty", sources, *["--budget", 3] * name.endswith("_budget")
        plain = run_aaopf(*command, out=out / "proof" / name)
        yield _row(name, plain, run_aaopf(*command, "--prove", out=out / "proof" / name))


def day_rows(out: Path) -> Iterator[Sequence[object]]:
    yield "Hour", "Status", "Proven", "Cost", "Reserve", "Stopped by"
    run = replayed(DAYS[0], "plain", out, "--prove")
    periods = pd.read_csv(out / "replay" / "periods.csv", index_col="time").to_dict("index")
    for proof in run.summary["proof"]["periods"]:
        period = periods[proof["time"]]
        yield proof["time"], period["status"], *_beside(proof, period), proof["stopped_by"] or ""


def _row(name: str, plain: Run, run: Run) -> Sequence[object]:
    if not run.summary:
        return name, *[""] * 7, f"refused, or no solution: exit status {run.status}"
    proof, times = run.summary["proof"], run.seconds / plain.seconds
    is_missed = name in _BARS and (times > _BARS[name] or run.gigabytes > _MOST_GIGABYTES)
    speed = f"{run.seconds:.1f}", f"{times:.1f}{' MISSED' * is_missed}", f"{run.gigabytes:.2f}"
    beside = _beside(proof, run.summary)
    return name, run.summary["buses"], *beside, *speed, proof["stopped_by"] or ""


def _beside(proof: Summary, redispatch: Summary) -> tuple[str, str, str]:
    """The share, and the policy's cost and reserve over those of least-cost redispatch."""
    if not proof["share"] or not redispatch["cost"]:
        return f"{proof['share']:.2%}", "", ""
    ours, theirs = (x["reserve_up_mw"] + x["reserve_down_mw"] for x in (proof, redispatch))
    cost = proof["cost"] / redispatch["cost"] - 1
    return f"{proof['share']:.2%}", f"{cost:+.2%}", f"{ours / theirs:.2f}"
