"""Whole-process times, in units of one MATPOWER OPF of the same network in the same run."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from statistics import median

from .processes import Run, run_aaopf, run_matpower
from .studies import pglib_case, write_sources

_REPEATS = 5
_JOBS = {"run": (), "montecarlo": ("--samples", 300), "opf": ()}
# The first call also loads MATPOWER's code, and is not timed.
_PEER = "runopf(mpc, quiet); tic; r = runopf(mpc, quiet); report(toc, r.success);"


def rows(out: Path) -> Iterator[Sequence[object]]:
    pegase, large = pglib_case("case1354_pegase"), pglib_case("case13659_pegase")
    peers: list[float] = []
    runs: dict[str, list[Run]] = {job: [] for job in _JOBS}
    for _ in range(_REPEATS):  # in turns, so that a slow spell of the machine falls on all alike
        peers += [seconds for seconds, solved in run_matpower(pegase, _PEER) if solved]
        for job, options in _JOBS.items():
            runs[job].append(run_aaopf(job, "pegase1354", *options, out=out / job))
    peer = median(peers)
    first, sampled, single = (
        sorted(runs[job], key=lambda run: run.seconds)[_REPEATS // 2] for job in _JOBS
    )

    def with_sources(case: Path, count: int, share: float) -> Run:
        write_sources(case, out / "sources.csv", count, share, deviation=0.1, seed=1)
        return run_aaopf("run", case, "--uncertainty", out / "sources.csv", out=out / "speed")

    def row(job: str, run: Run, unit: str, bar: float, gigabytes: int = 0) -> Sequence[object]:
        ratio = run.seconds / (peer if unit == "T" else first.seconds)
        fits = not gigabytes or run.gigabytes <= gigabytes
        met = run.summary.get("status") == "ok" and ratio <= bar and fits
        return (
            job,
            run.summary.get("opf_solves", f"exit {run.status}"),
            f"{run.seconds:.1f}",
            f"{ratio:.2f} {unit}",
            f"{run.gigabytes:.2f}",
            f"{bar:g} {unit}" + f", {gigabytes} GB" * bool(gigabytes) + ": MISSED" * (not met),
        )

    yield "Job", "OPF solves", "Seconds", "Relative", "GB", "Bar"
    yield "T: MATPOWER's `runopf` on `pegase1354`", 1, f"{peer:.1f}", "1 T", "", ""
    yield row("R: `run pegase1354`", first, "T", 7)
    yield _report_row(first, out / "run" / "report.html")
    yield row("`montecarlo pegase1354 --samples 300`", sampled, "T", 10)
    yield row("`opf pegase1354`", single, "T", 1.5)
    yield row("`run`, 13,659 buses, 66 sources", with_sources(large, 66, 0.02), "R", 20, 8)
    yield row("`run`, 1,354 buses, 660 sources", with_sources(pegase, 660, 0.076), "R", 10, 4)


def _report_row(run: Run, report: Path) -> Sequence[object]:
    seconds, megabytes = run.summary["seconds"]["write"], report.stat().st_size / 1e6
    job = f"Of that, writing the {megabytes:.1f} MB report and all other files"
    bar = "1.5 s, 8 MB" + ": MISSED" * (seconds > 1.5 or megabytes > 8)
    return job, "", f"{seconds:.1f}", "", "", bar
