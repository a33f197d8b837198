"""Score intervals against reference ranges: how many they hold, and how much wider they are."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import pandas

from aaopf.errors import NoSolutionError

from .processes import run_aaopf
from .references import write_reference
from .studies import RECIPES


class _Bar(NamedTuple):
    absolute: float  # an end may fall short by this, in the quantity's unit
    relative: float  # and by this share of the range
    held: float
    width: float


_BARS = {
    "total_pg": _Bar(0.1, 0.001, 1.0, 1.01),
    "cost": _Bar(0.01, 0.001, 1.0, 1.01),
    "pg": _Bar(0.1, 0.01, 1.0, 1.2),
    "qg": _Bar(0.5, 0.01, 0.95, 1.3),
    "vm": _Bar(5e-4, 0.01, 0.97, 1.3),
    "price": _Bar(0.05, 0.01, 0.9, 1.5),
}
_BUDGET = 3
_METHODS = {
    "verified": ("run",),
    "paper": ("run", "--method", "paper"),
    "Monte Carlo": ("montecarlo", "--samples", 3000),
}


def rows(out: Path, studies: Path | None, seed: int) -> Iterator[Sequence[object]]:
    yield "Study", "Method", "Solves", "Seconds", "Total", "Cost", "P", "Q", "Voltage", "Price"
    for reference in sorted(studies.glob("*/reference.csv")) if studies else ():
        for method in _METHODS:
            yield _row(reference.parent / "case.m", reference.parent, method, out)
    for name, recipe in RECIPES.items():
        folder, sources = out / name, out / name / "uncertainty.csv"
        recipe.write(sources, seed)
        options = {"uncertainty": sources, "budget": _budget(folder)}
        try:
            write_reference(recipe.case, folder / "reference.csv", seed, **options)
        except NoSolutionError:
            yield name, "no solution at the forecast"
        else:
            yield _row(recipe.case, folder, "verified", out)


def _budget(folder: Path) -> int | None:
    return _BUDGET if folder.name.endswith("_budget") else None


def _row(case: Path, folder: Path, method: str, out: Path) -> Sequence[object]:
    command, *options = _METHODS[method]
    if budget := _budget(folder):
        options += ["--budget", budget]
    sources, results = folder / "uncertainty.csv", out / "accuracy"
    run = run_aaopf(command, case, "--uncertainty", sources, *options, out=results)
    if not run.summary:
        return folder.name, method, f"MISSED: exit {run.status}"
    reference, found = (
        pandas.read_csv(path, dtype={"element": str}, index_col=["quantity", "element"])
        for path in (folder / "reference.csv", results / "intervals.csv")
    )
    found = found.loc[reference.index]
    scores = (
        _score(reference.loc[quantity], found.loc[quantity], bar, judged=method == "verified")
        if quantity in reference.index
        else ""
        for quantity, bar in _BARS.items()
    )
    method += f", exit {run.status}" * bool(run.status)
    return folder.name, method, run.summary["opf_solves"], f"{run.seconds:.0f}", *scores


def _score(reference: pandas.DataFrame, found: pandas.DataFrame, bar: _Bar, judged: bool) -> str:
    width = reference.upper - reference.lower
    short = (found.lower - reference.lower).combine(reference.upper - found.upper, max)
    held = short <= bar.absolute + bar.relative * width
    held = held[(width > bar.absolute) | ~held]  # one that never moves counts only as a miss
    ratio = (found.upper - found.lower).sum() / max(width.sum(), bar.absolute)
    met = held.sum() >= bar.held * len(held) and ratio <= bar.width
    return f"{held.sum()}/{len(held)} x{ratio:.2f}" + " MISSED" * (judged and not met)
