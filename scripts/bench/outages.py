"""Every single outage of pegase1354 over its range, beside a power flow for each as the floor."""

import time
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from .processes import matpower_seconds, run_aaopf
from .studies import pglib_case
from .timings import HEADER, Unit


def rows(out: Path) -> Iterator[Sequence[object]]:
    t = Unit("MATPOWER", matpower_seconds(pglib_case("case1354_pegase")))
    run = run_aaopf("run", "pegase1354", "--outages", "all", out=out / "outages")
    count, seconds = _power_flows()
    yield HEADER
    yield t.own_row("MATPOWER's `runopf` on `pegase1354`", solves=1)
    studied = run.summary["outages"]["studied"] if run.summary else "no"
    yield t.row(f"`run pegase1354 --outages all`, {studied} outages", run, 35, 4, status=None)
    floor = f"lightsim2grid: one AC power flow after each of {count} outages, on one core"
    yield floor, "", f"{seconds:.1f}", f"{seconds / t.seconds:.3g} x MATPOWER", "", ""


def _power_flows() -> tuple[int, float]:
    """Of each branch and each unit, on pandapower's copy of the network, with no redispatch."""
    with warnings.catch_warnings(action="ignore"):
        from lightsim2grid.gridmodel import init_from_pandapower
        from pandapower import networks, runpp

        net = networks.case1354pegase()
        runpp(net, numba=False)
        grid = init_from_pandapower(net)
    intact = grid.ac_pf(np.ones(len(grid.get_bus_vn_kv()), complex), 20, 1e-8)
    if not len(intact):
        raise SystemExit("lightsim2grid found no power flow of the intact network")
    counts = {"powerline": len(net.line), "trafo": len(net.trafo), "gen": len(net.gen)}
    started = time.perf_counter()
    for kind, count in counts.items():
        for element in range(count):
            getattr(grid, f"deactivate_{kind}")(element)
            grid.ac_pf(intact.copy(), 10, 1e-8)
            getattr(grid, f"reactivate_{kind}")(element)
    return sum(counts.values()), time.perf_counter() - started
