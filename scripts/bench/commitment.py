"""Plan RTS-GMLC days from forecasts and history alone, and run each plan at what then happened."""

from collections.abc import Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from . import rts
from .processes import Run, run_aaopf

DAYS = tuple(f"2020-{month:02}-15" for month in range(7, 13))
_MOST_SHED_MW = 0.5  # at the top of any period's interval


class Happened(NamedTuple):
    """The AC OPF at the actuals, summed over the hours in which it has a solution."""

    cost: float  # $, with starts and without the price of shedding
    shed_mwh: float
    unsolved_hours: int

    def cells(self) -> tuple[str, str]:
        left_out = f" ({self.unsolved_hours} h have no solution)" * bool(self.unsolved_hours)
        return f"{self.cost:,.0f}{left_out}", f"{self.shed_mwh:,.1f}"


def rows(out: Path) -> Iterator[Sequence[object]]:
    yield (
        *("Day", "Seconds", "Hours in the range", "Most shed in the range, MW"),
        *("Plan: cost $", "Plan: shed MWh", "First plan: cost $", "First plan: shed MWh"),
    )
    totals = []
    for day in DAYS:
        run, folder = planned(day, out), out / day
        # Only the outcomes of the first plan are read, so its intervals need no verification.
        first = replayed(day, "first_commitment.csv", out, "--method", "paper")
        totals.append((_happened(run, folder), _happened(first, out / "replay")))
        most = pd.read_csv(folder / "periods.csv")["most_shed_mw"].max()
        is_met = run.summary["commitment"]["status"] == "ok" and most <= _MOST_SHED_MW
        yield (
            *(day, f"{run.seconds:.0f}", run.summary["outcomes"]["in_range"]),
            f"{most:.2f}" + " MISSED" * (not is_met),
            *(cell for each in totals[-1] for cell in each.cells()),
        )
    sums = (Happened(*map(sum, zip(*plans, strict=True))) for plans in zip(*totals, strict=True))
    yield "All", "", "", "", *(cell for each in sums for cell in each.cells())


@cache
def planned(day: str, out: Path) -> Run:
    """One whole `day --commit`, which fits its own ranges. Its results are in `out / day`."""
    files = rts.written(out / "rts")
    fitting = "--forecasts", files.forecasts, "--day", day
    return _finished(run_aaopf(*files.day_command(), *fitting, "--commit", out=out / day), day)


def replayed(day: str, plan: str, out: Path, *options: str) -> Run:
    """`day` with the ranges of `planned` and one of its plans, into `out / "replay"`."""
    command = rts.written(out / "rts").day_command()
    given = "--ranges", out / day / "ranges.csv", "--commitment", out / day / plan
    return _finished(run_aaopf(*command, *given, *options, out=out / "replay"), day)


def _finished(run: Run, day: str) -> Run:
    if not run.summary:
        raise SystemExit(f"aaopf day ended with status {run.status} on {day}")
    return run


def _happened(run: Run, folder: Path) -> Happened:
    values = pd.read_csv(folder / "outcomes.csv", dtype={"element": str})
    cost, shed = (values.loc[values["quantity"] == name, "value"] for name in ("cost", "shed"))
    return Happened(
        cost.sum() - rts.LOST_LOAD * shed.sum() + run.summary["start_cost"],
        shed.clip(lower=0).sum(),
        run.summary["periods"] - len(cost),
    )
