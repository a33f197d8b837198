"""Score intervals against reference ranges: how many they hold, and how much wider they are."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import pandas

from aaopf.errors import NoSolutionError

from .processes import run_aaopf
from .studies import pglib_case, write_reference, write_sources


class _Bar(NamedTuple):
    absolute: float  # an end may fall short by this, in the quantity's unit
    relative: float  # and by this share of the range
    held: float
    width: float


_BARS = {
    "total_pg": _Bar(0.1, 0.001, 1.0, 1.01),
    "cost": _Bar(0.01, 0.001, 1.0, 1.01),
    "pg": _Bar(0.1, 0.01, 1.0, 1.25),
    "qg": _Bar(0.5, 0.01, 0.95, 1.5),
    "vm": _Bar(5e-4, 0.01, 0.97, 1.5),
}
# Network, sources, their share of the load, and their deviation.
_OWN = (
    ("case39_epri", 5, 0.15, 0.3),
    ("case57_ieee", 5, 0.15, 0.3),
    ("case60_c", 5, 0.15, 0.3),
    ("case73_ieee_rts", 6, 0.1, 0.2),
    ("case89_pegase", 7, 0.1, 0.2),
    ("case162_ieee_dtc", 13, 0.1, 0.2),
    ("case179_goc", 14, 0.1, 0.2),
    ("case197_snem", 16, 0.15, 0.3),
    ("case200_activ", 16, 0.1, 0.2),
    ("case240_pserc", 20, 0.1, 0.2),
    ("case300_ieee", 25, 0.1, 0.2),
    ("case588_sdet", 36, 0.15, 0.2),
    ("case793_goc", 36, 0.15, 0.2),
)
_METHODS = {
    "verified": ("run",),
    "paper": ("run", "--method", "paper"),
    "Monte Carlo": ("montecarlo", "--samples", 3000),
}


def rows(out: Path, studies: Path | None, seed: int) -> Iterator[Sequence[object]]:
    yield "Study", "Method", "Solves", "Seconds", "Total", "Cost", "P", "Q", "Voltage"
    for reference in sorted(studies.glob("*/reference.csv")) if studies else ():
        for method in _METHODS:
            yield _row(reference.parent / "case.m", reference.parent, method, out)
    for network, count, share, deviation in _OWN:
        folder, case = out / network, pglib_case(network)
        write_sources(case, folder / "uncertainty.csv", count, share, deviation, seed)
        try:
            write_reference(case, folder / "uncertainty.csv", folder / "reference.csv", seed)
        except NoSolutionError:
            yield network, "no solution at the centre"
        else:
            yield _row(case, folder, "verified", out)


def _row(case: Path, folder: Path, method: str, out: Path) -> Sequence[object]:
    command, *options = _METHODS[method]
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
        for quantity, bar in _BARS.items()
    )
    return folder.name, method, run.summary["opf_solves"], f"{run.seconds:.0f}", *scores


def _score(reference: pandas.DataFrame, found: pandas.DataFrame, bar: _Bar, judged: bool) -> str:
    width = reference.upper - reference.lower
    short = (found.lower - reference.lower).combine(reference.upper - found.upper, max)
    held = short <= bar.absolute + bar.relative * width
    held = held[(width > bar.absolute) | ~held]  # one that never moves counts only as a miss
    ratio = (found.upper - found.lower).sum() / max(width.sum(), bar.absolute)
    met = held.sum() >= bar.held * len(held) and ratio <= bar.width
    return f"{held.sum()}/{len(held)} x{ratio:.2f}" + " MISSED" * (judged and not met)
