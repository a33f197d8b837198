"""Measure the figures of docs/benchmarks.md, and print them as Markdown tables."""

import argparse
import platform
import shutil
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path

from aaopf.options import Options

from . import accuracy, commitment, costs, day, kinds, ranges, speed
from .studies import SEED

_PARTS = ("speed", "day", "commitment", "ranges", "accuracy", "kinds", "pglib", "matpower")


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
    parser.add_argument("--seed", type=int, default=SEED, help="of the accuracy part's own studies")
    parser.add_argument("--out", type=Path, default=Path("results/benchmark"), metavar="DIR")
    arguments = parser.parse_args()
    if {"speed", "day", "matpower"} & set(arguments.only) and not shutil.which("octave"):
        parser.error("the peer runs under Octave: install Debian's `octave`, or use --only")
    out = arguments.out
    out.mkdir(parents=True, exist_ok=True)
    parts = {
        "speed": speed.rows(out),
        "day": day.rows(out),
        "commitment": commitment.rows(out),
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
