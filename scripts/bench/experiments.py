"""A sweep's time over one run's, and the exported GAMS models in another reader of GAMS."""

import re
import subprocess
from collections.abc import Iterator, Sequence
from math import isclose
from pathlib import Path

from .processes import Run, run_aaopf
from .studies import SEED, Recipe
from .timings import HEADER, Unit

_SWEEP_BAR = 5
_SCALES = ",".join(f"{k / 10:g}" for k in range(1, 11))
_DISCOPT = """
import sys
from discopt.modeling import from_gams
print(from_gams(sys.argv[1]).solve(time_limit=30, skip_convex_check=True).objective or "nan")
"""


def sweep_rows(out: Path) -> Iterator[Sequence[object]]:
    recipe, sources = Recipe("case118_ieee", 10, 0.2, 0.3), out / "sweep" / "sources.csv"
    recipe.write(sources, SEED)
    study = recipe.case, "--uncertainty", sources, "--workers", 2

    def fastest(command: str, *more: str) -> Run:
        runs = (run_aaopf(command, *study, *more, out=out / "sweep" / command) for _ in range(3))
        return min(runs, key=lambda run: run.seconds)

    one = fastest("run")
    unit = Unit("`run`", one.seconds)
    yield HEADER
    yield unit.own_row("`run` on 118 buses", one.summary["opf_solves"])
    swept = fastest("sweep", "--vary", f"range_scale={_SCALES}")
    yield unit.row("`sweep` of ten values of `range_scale`", swept, _SWEEP_BAR)


def gams_rows(out: Path) -> Iterator[Sequence[object]]:
    folder = out / "gams"
    ours = run_aaopf("export", "ieee30", "--format", "gams", out=folder).summary
    yield "File of `ieee30`", "Our objective", "discopt's", "Bar"
    for stage in ("opf", "contraction"):
        own, theirs = ours[f"{stage}_objective"], _by_discopt(folder / f"{stage}.gms")
        verdict = "" if isclose(theirs, own, rel_tol=1e-6) else ": MISSED"
        yield f"`{stage}.gms`", f"{own:.5f}", f"{theirs:.5f}", f"1e-6{verdict}"


def _by_discopt(path: Path) -> float:
    """It takes the file up to its SOLVE statement, without the `option` lines."""
    text, cut = path.read_text(encoding="utf-8"), path.with_stem(f"{path.stem}_to_solve")
    model = text[: text.index("\n", text.index("\nSOLVE ") + 1) + 1]
    cut.write_text(re.sub(r"(?m)^option .*\n", "", model), encoding="utf-8")
    command = Path(__file__).parents[1] / "in-venv", "discopt", "discopt", "-c", _DISCOPT, cut
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    return float(done.stdout.split()[-1])
