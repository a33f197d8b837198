"""Measure the figures of docs/benchmarks.md, and print them as Markdown tables."""

import argparse
import compileall
import platform
import shutil
import sys
from collections.abc import Iterable, Sequence
from importlib import import_module
from pathlib import Path

import aaopf
from aaopf.options import Options

from .studies import SEED

# Each part's function, and the options that it takes. It yields a header, and then rows.
_PARTS = {
    "speed": ("speed.rows", "out", "repeats"),
    "formulations": ("speed.formulation_rows", "out", "repeats"),
    "sizes": ("speed.size_rows", "out"),
    "day": ("day.rows", "out", "repeats"),
    "planning": ("day.planning_rows", "out"),
    "outages": ("outages.rows", "out"),
    "large": ("day.large_rows", "out", "days"),
    "sweep": ("experiments.sweep_rows", "out"),
    "solvers": ("solvers.rows", "out"),
    "egret": ("solvers.egret_rows", "out"),
    "commitment": ("commitment.rows", "out"),
    "secure": ("commitment.secure_rows", "out"),
    "reserves": ("reserves.rows", "out"),
    "proof": ("proof.rows", "out", "studies"),
    "proof-day": ("proof.day_rows", "out"),
    "ranges": ("ranges.rows", "out"),
    "accuracy": ("accuracy.rows", "out", "studies", "seed"),
    "kinds": ("kinds.rows", "out", "seed"),
    "pglib": ("costs.pglib_rows", "out"),
    "matpower": ("costs.matpower_rows", "out"),
    "dc": ("solvers.dc_rows",),
    "soc": ("solvers.soc_rows",),
    "gams": ("experiments.gams_rows", "out"),
}
_WITH_OCTAVE = {"speed", "day", "planning", "outages", "large", "matpower", "dc"}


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
    parser.add_argument(
        "--repeats",
        type=int,
        default=3,
        help="runs of which `speed`, `formulations` and `day` keep the median",
    )
    parser.add_argument("--out", type=Path, default=Path("results/benchmark"), metavar="DIR")
    arguments = parser.parse_args()
    if arguments.repeats < 1:
        parser.error("--repeats must be 1 or more")
    if _WITH_OCTAVE & set(arguments.only) and not shutil.which("octave"):
        parser.error("the peer runs under Octave: install Debian's `octave`, or use --only")
    arguments.out.mkdir(parents=True, exist_ok=True)
    compileall.compile_dir(Path(aaopf.__file__).parent, quiet=1)  # as an installed package is
    cores = Options().worker_count
    lines = [f"{cores} cores, {platform.machine()}, Python {platform.python_version()}"]
    print(lines[0])
    for name in arguments.only:
        place, *options = _PARTS[name]
        module, function = place.split(".")
        rows = getattr(import_module(f".{module}", __package__), function)
        table = _markdown(rows(*(getattr(arguments, option) for option in options)))
        for line in ("", f"## {name}", ""), table:
            for text in line:
                print(text, flush=True)
                lines.append(text)
    (arguments.out / "benchmark.md").write_text("\n".join(lines) + "\n", encoding="utf-8")
    return int(any("MISSED" in line for line in lines))


def _markdown(rows: Iterable[Sequence[object]]) -> Iterable[str]:
    for number, row in enumerate(rows):
        yield f"| {' | '.join(map(str, row))} |"
        if number == 0:
            yield "|---" * len(row) + "|"


sys.exit(main())
