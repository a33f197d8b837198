"""Score intervals against reference ranges: how many they hold, and how much wider they are."""

from collections.abc import Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple

import pandas

from aaopf.errors import NoSolutionError

from .processes import run_aaopf
from .references import write_reference
from .studies import RECIPES


class Bar(NamedTuple):
    absolute: float  # an end may fall short by this, in the quantity's unit
    relative: float  # and by this share of the range
    held: float
    width: float


BARS = {
    "total_pg": Bar(0.1, 0.001, 1.0, 1.01),
    "cost": Bar(0.01, 0.001, 1.0, 1.01),
    "pg": Bar(0.1, 0.01, 1.0, 1.2),
    "qg": Bar(0.5, 0.01, 0.95, 1.3),
    "vm": Bar(5e-4, 0.01, 0.97, 1.3),
    "price": Bar(0.05, 0.01, 0.9, 1.5),
}
_BUDGET = 3
_METHODS = {
    "verified": ("run",),
    "paper": ("run", "--method", "paper"),
    "Monte Carlo": ("montecarlo", "--samples", "3000"),
}


def rows(out: Path, studies: Path | None, seed: int) -> Iterator[Sequence[object]]:
    yield "Study", "Method", "Solves", "Seconds", "Total", "Cost", "P", "Q", "Voltage", "Price"
    for reference in sorted(studies.glob("*/reference.csv")) if studies else ():
        for method in _METHODS:
            yield _row(reference.parent / "case.m", reference.parent, method, out)
    for name, recipe in RECIPES.items():
        folder = referenced(name, out, seed)
        yield _row(recipe.case, folder, "verified", out) if folder else (name, "no solution")


@cache
def referenced(name: str, out: Path, seed: int) -> Path | None:
    """The folder of a recipe's study, or None if it has no solution at the forecast."""
    recipe, folder, sources = RECIPES[name], out / name, out / name / "uncertainty.csv"
    recipe.write(sources, seed)
    options = {"uncertainty": sources, "budget": budget_of(folder)}
    try:
        write_reference(recipe.case, folder / "reference.csv", seed, **options)
    except NoSolutionError:
        return None
    return folder


def budget_of(folder: Path) -> int | None:
    return _BUDGET if folder.name.endswith("_budget") else None


def _row(case: Path, folder: Path, method: str, out: Path) -> Sequence[object]:
    command, *options = _METHODS[method]
    if budget := budget_of(folder):
        options += ["--budget", str(budget)]
    sources, results = folder / "uncertainty.csv", out / "accuracy" / command
    run = run_aaopf(command, case, "--uncertainty", sources, *options, out=results)
    if not run.summary:
        return folder.name, method, f"MISSED: exit {run.status}"
    ranges = paired(folder, pandas.read_csv(results / "intervals.csv"))
    scores = (
        _score(ranges[quantity], bar, judged=method == "verified") if quantity in ranges else ""
        for quantity, bar in BARS.items()
    )
    label = method + f", exit {run.status}" * bool(run.status)
    return folder.name, label, run.summary["opf_solves"], f"{run.seconds:.0f}", *scores


def paired(folder: Path, intervals: pandas.DataFrame) -> dict[str, pandas.DataFrame]:
    """For each quantity with a bar: its reference ranges, `low` to `high`, and their intervals."""
    reference = pandas.read_csv(folder / "reference.csv", dtype={"element": str})
    reference = reference.rename(columns={"lower": "low", "upper": "high"})
    both = reference.merge(intervals.astype({"element": str}), "left", ["quantity", "element"])
    return {quantity: ranges for quantity, ranges in both.groupby("quantity") if quantity in BARS}


def held(ranges: pandas.DataFrame, bar: Bar) -> pandas.Series:
    """For each range that moves. One that never does counts only as a miss."""
    width = ranges.high - ranges.low
    allowed = bar.absolute + bar.relative * width
    inside = (ranges.lower - ranges.low <= allowed) & (ranges.high - ranges.upper <= allowed)
    return inside[(width > bar.absolute) | ~inside]


def _score(ranges: pandas.DataFrame, bar: Bar, judged: bool) -> str:
    inside, width = held(ranges, bar), (ranges.high - ranges.low).sum()
    ratio = (ranges.upper - ranges.lower).sum() / max(width, bar.absolute)
    met = inside.sum() >= bar.held * len(inside) and ratio <= bar.width
    return f"{inside.sum()}/{len(inside)} x{ratio:.2f}" + " MISSED" * (judged and not met)
