"""Measure the figures of docs/benchmarks.md, and print them as Markdown tables."""

import argparse
import platform
import shutil
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path

from aaopf.options import Options

from . import accuracy, commitment, costs, day, kinds, outages, ranges, speed
from .studies import SEED

_PARTS = (
    "speed", "day", "outages", "large", "commitment", "secure", "ranges", "accuracy", "kinds",
    "pglib", "matpower",
)  # fmt: skip


def main() -> int:
    parser = argparse.ArgumentParser(prog="scripts/benchmark", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=_PARTS, default=_PARTS, help="parts to run")
    parser.add_argument(
        "--studies",
        type=Path,
        metavar="DIR",
        help="also score each DIR/NAME that has case.m, uncertainty.csv and reference.csv; "
        "a NAME that ends in _budget runs with --budget 3",
    )
    parser.add_argument(
        "--days",
        type=Path,
        metavar="DIR",
        help="plan each DIR/NAME that has sources.csv, ranges.csv and units.csv for MATPOWER's "
        "case_NAME, in the part `large`",
    )
    parser.add_argument("--seed", type=int, default=SEED, help="of the accuracy part's own studies")
    parser.add_argument("--out", type=Path, default=Path("results/benchmark"), metavar="DIR")
    arguments = parser.parse_args()
    if {"speed", "day", "outages", "large", "matpower"} & set(arguments.only) and not shutil.which(
        "octave"
    ):
        parser.error("the peer runs under Octave: install Debian's `octave`, or use --only")
    out = arguments.out
    out.mkdir(parents=True, exist_ok=True)
    parts = {
        "speed": speed.rows(out),
        "day": day.rows(out),
        "outages": outages.rows(out),
        "large": day.large_rows(out, arguments.days),
        "commitment": commitment.rows(out),
        "secure": commitment.secure_rows(out),
        "ranges": ranges.rows(out),
        "accuracy": accuracy.rows(out, arguments.studies, arguments.seed),
        "kinds": kinds.rows(out, arguments.seed),
        "pglib": costs.pglib_rows(out),
        "matpower": costs.matpower_rows(out),
    }
    cores = Options().worker_count
    lines = [f"{cores} cores, {platform.machine()}, Python {platform.python_version()}"]
    print(lines[0])
    for name in arguments.only:
        for line in ("", f"## {name}", ""), _markdown(parts[name]):
            for text in line:
                print(text, flush=True)
                lines.append(text)
    (out / "benchmark.md").write_text("\n".join(lines) + "\n", encoding="utf-8")
    return int(any("MISSED" in line for line in lines))


def _markdown(rows: Iterable[Sequence[object]]) -> Iterable[str]:
    for number, row in enumerate(rows):
        yield f"| {' | '.join(map(str, row))} |"
        if number == 0:
            yield "|---" * len(row) + "|"


sys.exit(main())
