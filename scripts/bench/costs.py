"""Check `aaopf opf` against PGLib's published costs, and against MATPOWER on its own cases."""

import re
from collections.abc import Iterator, Sequence
from math import isclose
from pathlib import Path

import aaopf

from .processes import matpower_folder, run_aaopf, run_matpower
from .studies import PGLIB, pglib_case

_MOST_BUSES = 3000
_PEER = f"""
    report(rows(mpc.bus), sum(mpc.bus(:, 3)), sum(mpc.bus(:, 4)));
    if isfield(mpc, 'gencost') && rows(mpc.bus) <= {_MOST_BUSES}
        if isfield(mpc, 'dcline') && rows(mpc.dcline) mpc = toggle_dcline(mpc, 'on'); end
        r = runopf(mpc, quiet); report(r.f, r.success);
    end
"""


def pglib_rows(out: Path) -> Iterator[Sequence[object]]:
    """The typical cases, the congested ones (api), and those with small angle limits (sad)."""
    baseline = (PGLIB / "BASELINE.md").read_text()
    yield "Case", "Published $/h", "aaopf $/h", "Difference", "Seconds"
    for name, buses, cost in re.findall(r"pglib_opf_(\w+) \| (\d+) \|.*?\|.*?\| (\S+)", baseline):
        if int(buses) <= _MOST_BUSES:
            run = run_aaopf("opf", pglib_case(name), out=out / "costs")
            ours = run.summary.get("cost", float("nan"))
            gap = ours / float(cost) - 1
            verdict = f"{gap:+.4%}" + ("" if abs(gap) <= 1e-4 else " MISSED")
            yield name, cost, f"{ours:.8g}", verdict, f"{run.seconds:.1f}"


def matpower_rows(out: Path) -> Iterator[Sequence[object]]:
    yield "Case", "Buses and load", "MATPOWER $/h", "aaopf $/h", "Cost"
    for case in sorted((matpower_folder() / "data").glob("case*.m")):
        loaded, *solved = run_matpower(case, _PEER)
        read = aaopf.check(case)
        pairs = zip(loaded, (read["buses"], read["load_mw"], read["load_mvar"]), strict=True)
        agree = "agree" if all(isclose(*pair, rel_tol=1e-6) for pair in pairs) else "MISSED"
        if not solved:
            yield case.stem, agree, "", "", "not solved" if read["has_costs"] else "no costs"
            continue
        theirs = solved[0][0] if solved[0][1] else None
        ours = run_aaopf("opf", case, out=out / "costs").summary.get("cost")
        if theirs is None:
            verdict = "neither finds one" if ours is None else "only aaopf finds one"
        else:
            close = ours is not None and isclose(ours, theirs, rel_tol=1e-4, abs_tol=1e-6)
            verdict = "agrees" if close else "MISSED"
        yield case.stem, agree, *(f"{x:.8g}" if x else "none" for x in (theirs, ours)), verdict
