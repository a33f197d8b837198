"""Compare solvers on PGLib, check `dc` and `soc` against their references, and time Egret."""

import re
import shutil
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from math import isclose, nan
from pathlib import Path

import numpy as np

import aaopf
from aaopf.errors import AaopfError
from aaopf.solvers.quadratic import NotQuadraticError

from .processes import matpower_folder, run_aaopf, run_matpower
from .studies import PGLIB, pglib_case

_MOST_BUSES, _SECONDS = 1354, 120
_ENTRIES = ("ipopt", "ipopt mu_strategy=adaptive", "pounce")
_FORMULATIONS = ("rectangular", "polar")
_SAME_COST, _SAME_GAP = 1e-4, 0.03  # PGLib publishes five digits, and a gap to 0.01 points
_DC_CASES = (
    "case5",
    "case24_ieee_rts",
    "case_ieee30",
    "case30pwl",
    "case89pegase",
    "case_ACTIVSg200",
    "case300",
    "case1354pegase",
    "case2383wp",
)
_DC_SOLVERS = ("ipopt", "highs", "glpk", "cbc")
_EGRET_CASES = ("case30_ieee", "case118_ieee", "case500_goc", "case1354_pegase")
_EGRET = """
import sys
from egret.models.acopf import solve_acopf
from egret.parsers.matpower_parser import create_ModelData
solved = solve_acopf(create_ModelData(sys.argv[1]), "ipopt", solver_tee=False)
print(solved.data["system"]["total_cost"])
"""


def _baseline() -> dict[str, tuple[float, float]]:
    """Each case's published AC cost, and its SOC gap in percent."""
    lines = re.findall(r"(?m)^\| pglib_opf_(.*)", (PGLIB / "BASELINE.md").read_text())
    cells = (line.split(" | ") for line in lines)
    return {x[0]: (float(x[4]), float(x[6])) for x in cells if int(x[1]) <= _MOST_BUSES}


def rows(out: Path) -> Iterator[Sequence[object]]:
    """One command over the typical cases. Its performance profile is saved as solvers.svg."""
    published = {pglib_case(k): cost for k, (cost, _) in _baseline().items() if "__" not in k}
    run_aaopf(
        *("solvers", *published, "--time-limit", _SECONDS, "--workers", 1),
        *(word for entry in _ENTRIES for word in ("--solver", entry)),
        *(word for name in _FORMULATIONS for word in ("--formulation", name)),
        out=out / "solvers",
    )
    result = aaopf.Result.open(out / "solvers")
    result.figures()["profile"].write_image(out / "solvers.svg", width=760)
    table = result.solvers.fillna({"options": ""})
    costs = table.case.map({path.stem: cost for path, cost in published.items()})
    table["agrees"] = abs(table.objective / costs - 1) <= _SAME_COST
    table["solved"] = table.status == "optimal"
    table["ratio"] = table.seconds / table.case.map(
        table[table.solved].groupby("case").seconds.min()
    )
    yield "Entry", "Formulation", "Solved", "At PGLib's cost", "Fastest", "Mean time over the best"
    for (solver, options, name), own in table.groupby(["solver", "options", "formulation"]):
        ratios = own.ratio[own.solved]
        yield (
            f"{solver} {options}".strip(),
            name,
            f"{own.solved.sum()} of {len(own)}",
            own.agrees.sum(),
            (ratios == 1).sum(),
            f"{np.exp(np.log(ratios).mean()):.2f}",
        )


def soc_rows() -> Iterator[Sequence[object]]:
    yield "Case", "Published gap %", "aaopf's gap %", "Difference", "CPU seconds"
    for name, (cost, published) in _baseline().items():
        started = time.process_time()
        gap = 100 * (1 - _cost(pglib_case(name), "soc", "auto") / cost)
        verdict = f"{gap - published:+.3f}" + " MISSED" * (not abs(gap - published) <= _SAME_GAP)
        yield name, published, f"{gap:.3f}", verdict, f"{time.process_time() - started:.1f}"


def dc_rows() -> Iterator[Sequence[object]]:
    """The relative difference from the cost of MATPOWER's `rundcopf`."""
    solvers = [name for name in _DC_SOLVERS if name != "cbc" or shutil.which(name)]
    yield "Case", "MATPOWER $/h", *solvers
    for name in _DC_CASES:
        case, cells = matpower_folder() / "data" / f"{name}.m", []
        ((theirs,),) = run_matpower(case, "r = rundcopf(mpc, quiet); report(r.f);")
        for solver in solvers:
            try:
                ours = _cost(case, "dc", solver)
            except NotQuadraticError:
                cells.append("not linear")
            else:
                missed = not isclose(ours, theirs, rel_tol=1e-6)
                cells.append(f"{ours / theirs - 1:+.0e}" + " MISSED" * missed)
        yield name, f"{theirs:.8g}", *cells


def _cost(case: Path, formulation: str, solver: str) -> float:
    """NaN if it is not solved."""
    try:
        return float(aaopf.opf(case, formulation=formulation, nlp_solver=solver).summary["cost"])
    except NotQuadraticError:
        raise
    except AaopfError:
        return nan


def egret_rows(out: Path) -> Iterator[Sequence[object]]:
    """Each as a whole process, the fastest of three. Egret needs the `ipopt` executable."""
    if not shutil.which("ipopt"):
        yield ("Not measured: put conda-forge's `ipopt` on the PATH",)
        return
    yield "Case", "Egret $/h", "aaopf $/h", "Egret seconds", "aaopf seconds", "Ratio"
    for name in _EGRET_CASES:
        case, theirs, ours = pglib_case(name), [], []
        for _ in range(3):
            started = time.perf_counter()
            command = [sys.executable, "-c", _EGRET, str(case)]
            printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
            theirs.append(time.perf_counter() - started)
            ours.append(run_aaopf("opf", case, out=out / "egret"))
        costs = float(printed.split()[-1]), ours[0].summary["cost"]
        seconds = min(theirs), min(run.seconds for run in ours)
        yield (
            name,
            *(f"{cost:.8g}" for cost in costs),
            *(f"{each:.1f}" for each in seconds),
            f"{seconds[1] / seconds[0]:.2f}",
        )
