"""Whole-process times, in units of one MATPOWER OPF of the same network in the same run."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from statistics import median

from .processes import RELEASE, Run, matpower_seconds, release, run_aaopf
from .studies import RECIPES, SEED, Recipe, pglib_case
from .timings import HEADER, Unit

_REPEATS = 5
_JOBS = {"run": (), "montecarlo": ("--samples", 300), "opf": ()}
_MANY_BUSES = Recipe("case13659_pegase", 66, 0.02, 0.1)
_MANY_SOURCES = Recipe("case1354_pegase", 660, 0.076, 0.1)
_PARTLY_INFEASIBLE = 106  # the seed at which a third of case179_goc's range has no solution


def rows(out: Path) -> Iterator[Sequence[object]]:
    peers, earlier = list[float](), list[float]()
    runs: dict[str, list[Run]] = {job: [] for job in _JOBS}
    for _ in range(_REPEATS):  # in turns, so that a slow spell of the machine falls on all alike
        peers.append(matpower_seconds(pglib_case("case1354_pegase")))
        before = run_aaopf("run", "pegase1354", out=out / "earlier", package=release(out))
        earlier.append(before.seconds)
        for job, options in _JOBS.items():
            runs[job].append(run_aaopf(job, "pegase1354", *options, out=out / job))
    first, sampled, single = (
        sorted(runs[job], key=lambda run: run.seconds)[_REPEATS // 2] for job in _JOBS
    )
    t, r = Unit("T", median(peers)), Unit("R", first.seconds)

    def study(recipe: Recipe, seed: int = 1) -> Run:
        sources = out / "sources.csv"
        recipe.write(sources, seed)
        return run_aaopf("run", recipe.case, "--uncertainty", sources, out=out / "speed")

    yield HEADER
    yield t.own_row("MATPOWER's `runopf` on `pegase1354`", solves=1)
    yield t.row("R: `run pegase1354`", first, 3.5)
    in_t = [run.seconds / peer for run, peer in zip(runs["run"], peers, strict=True)]
    yield "The least and the most of five", "", "", f"{min(in_t):.2f} to {max(in_t):.2f} T", "", ""
    e = Unit("E", median(earlier))
    yield e.own_row(f"the same with {RELEASE}", before.summary["opf_solves"])
    yield e.row("R beside that", first, 0.7)
    yield _report_row(first, out / "run" / "report.html")
    yield t.row("`montecarlo pegase1354 --samples 300`", sampled, 6)
    yield t.row("`opf pegase1354`", single, 1.5)
    yield r.row("`run`, 13,659 buses, 66 sources", study(_MANY_BUSES), 20, gigabytes=8)
    yield r.row("`run`, 1,354 buses, 660 sources", study(_MANY_SOURCES), 10, gigabytes=4)
    usual, hard = (study(RECIPES["case179_goc"], seed) for seed in (SEED, _PARTLY_INFEASIBLE))
    g = Unit("G", usual.seconds)
    yield g.own_row(f"`run`, `case179_goc` with seed {SEED}", usual.summary["opf_solves"])
    yield g.row(f"The same with seed {_PARTLY_INFEASIBLE}", hard, 10, status="partly_infeasible")


def _report_row(run: Run, report: Path) -> Sequence[object]:
    seconds, megabytes = run.summary["seconds"]["write"], report.stat().st_size / 1e6
    job = f"Of that, writing the {megabytes:.1f} MB report and all other files"
    bar = "1.5 s, 8 MB" + ": MISSED" * (seconds > 1.5 or megabytes > 8)
    return job, "", f"{seconds:.1f}", "", "", bar
