"""Whole-process times of one period, beside MATPOWER's OPF and the last release's run."""

from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

from .processes import RELEASE, Run, matpower_seconds, release, run_aaopf
from .studies import RECIPES, SEED, Recipe, pglib_case
from .timings import HEADER, Unit, medians

_FORMULATION_BARS = {"polar": 2, "dc": 0.7}
_MANY_BUSES = Recipe("case13659_pegase", 66, 0.02, 0.1)
_MANY_SOURCES = Recipe("case1354_pegase", 660, 0.076, 0.1)
_PARTLY_INFEASIBLE = 106  # the seed at which a third of case179_goc's range has no solution


def rows(out: Path, repeats: int) -> Iterator[Sequence[object]]:
    options = {"run": (), "montecarlo": ("--samples", 300), "opf": ()}
    jobs = {k: partial(run_aaopf, k, "pegase1354", *x, out=out / k) for k, x in options.items()}
    case = pglib_case("case1354_pegase")
    runs = medians(
        {
            "peer": lambda: Run(0, matpower_seconds(case), 0, {}),
            "release": partial(jobs["run"], out=out / "earlier", package=release(out)),
            **jobs,
        },
        repeats,
    )
    peer, earlier = Unit("MATPOWER", runs["peer"].seconds), Unit(RELEASE, runs["release"].seconds)
    yield HEADER
    yield peer.own_row("MATPOWER's `runopf` on `pegase1354`", solves=1)
    yield peer.row("`opf pegase1354`", runs["opf"], 1.5)
    yield peer.row("`montecarlo pegase1354 --samples 300`", runs["montecarlo"], 6)
    yield peer.row(f"`run pegase1354` with release {RELEASE}", runs["release"], None)
    yield earlier.row("`run pegase1354`", runs["run"], 0.85)
    seconds = runs["run"].summary["seconds"]["write"]
    megabytes = (out / "run" / "report.html").stat().st_size / 1e6
    job = f"Of that, writing the {megabytes:.1f} MB report and all other files"
    bar = "1.5 s, 8 MB" + ": MISSED" * (seconds > 1.5 or megabytes > 8)
    yield job, "", f"{seconds:.1f}", "", "", bar


def formulation_rows(out: Path, repeats: int) -> Iterator[Sequence[object]]:
    run = partial(run_aaopf, "run", "pegase1354", "--formulation", out=out / "formulation")
    names = "rectangular", *_FORMULATION_BARS
    runs = medians({name: partial(run, name) for name in names}, repeats)
    default = Unit("rectangular", runs["rectangular"].seconds)
    yield HEADER
    yield default.own_row("`run pegase1354`", runs["rectangular"].summary["opf_solves"])
    for name, bar in _FORMULATION_BARS.items():
        yield default.row(f"With `--formulation {name}`", runs[name], bar)


def size_rows(out: Path) -> Iterator[Sequence[object]]:
    def study(recipe: Recipe, seed: int = 1) -> Run:
        sources = out / "sources.csv"
        recipe.write(sources, seed)
        return run_aaopf("run", recipe.case, "--uncertainty", sources, out=out / "speed")

    yield HEADER
    first = run_aaopf("run", "pegase1354", out=out / "run")
    one = Unit("`pegase1354`", first.seconds)
    yield one.own_row("`run pegase1354`", first.summary["opf_solves"])
    yield one.row("`run`, 13,659 buses, 66 sources", study(_MANY_BUSES), 20, gigabytes=8)
    yield one.row("`run`, 1,354 buses, 660 sources", study(_MANY_SOURCES), 10, gigabytes=4)
    usual, hard = (study(RECIPES["case179_goc"], seed) for seed in (SEED, _PARTLY_INFEASIBLE))
    one = Unit(f"seed {SEED}", usual.seconds)
    yield one.own_row(f"`run`, `case179_goc` with seed {SEED}", usual.summary["opf_solves"])
    yield one.row(f"The same with seed {_PARTLY_INFEASIBLE}", hard, 10, status="partly_infeasible")
