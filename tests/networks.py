"""Small networks for the tests, as PYPOWER dictionaries, and how to write and solve them."""

from copy import deepcopy

import numpy as np
from pypower.api import case30, ppoption, runopf, totcost

HEADER = "name,bus,kind,p_min_mw,p_max_mw"
THREE_SOURCES = f"{HEADER}\nnorth,7,wind,8,24\nsouth,21,solar,5,15\ntown,12,load,8,14\n"
PD, QD, GS, BS, VMAX, VMIN = 2, 3, 4, 5, 11, 12
QMAX, QMIN, STATUS, PMAX, PMIN = 3, 4, 7, 8, 9
BR_R, BR_X, BR_B, RATE, TAP, SHIFT, BR_STATUS, ANGMIN, ANGMAX = 2, 3, 4, 5, 8, 9, 10, 11, 12


def bus(number, kind=1, p=0, q=0):
    return [number, kind, p, q, 0, 0, 1, 1, 0, 230, 1, 1.08, 0.92]


def gen(at, p_max=300, p_min=0):
    return [at, 0, 0, 150, -150, 1, 100, 1, p_max, p_min] + [0] * 11


def branch(first, second, r=0.01, x=0.08, rating=900):
    return [first, second, r, x, 0, rating, 0, 0, 0, 0, 1, -360, 360]


def cost(linear, quadratic=0):
    return [2, 0, 0, 3, quadratic, linear, 0]


def network(buses, gens, branches, costs):
    parts = {"bus": buses, "gen": gens, "branch": branches, "gencost": costs}
    return {"version": "2", "baseMVA": 100.0, **{k: np.array(v, float) for k, v in parts.items()}}


def triangle():
    """A cheap unit at bus 1, a dear one at bus 2, and most of the load at bus 3."""
    return network(
        [bus(1, 3), bus(2, 2, 30, 10), bus(3, 1, 180, 50)],
        [gen(1), gen(2)],
        [branch(1, 2), branch(1, 3, 0.02, 0.1), branch(2, 3, 0.015, 0.09)],
        [cost(15, 0.02), cost(20, 0.03)],
    )


def merit_order():
    """No losses, so that dispatch can be worked out by hand: 100 MW at 10, then 50 MW at 30."""
    return network(
        [bus(1, 3), bus(2, 2, 120, 0)],
        [gen(1, p_max=100), gen(2, p_max=50)],
        [branch(1, 2, r=0, x=0.02)],
        [cost(10), cost(30)],
    )


def thirty():
    """PYPOWER's 30-bus case, with ratings that leave room for the sources."""
    case = case30()
    case["branch"][:, RATE] *= 1.3
    return case


def changed(case, matrix, row, column, value):
    case = deepcopy(case)
    case[matrix][row, column] = value
    return case


def extended(case, **rows):
    return {**case, **{name: np.vstack([case[name], more]) for name, more in rows.items()}}


def case_text(case, more=""):
    lines = ["function mpc = made", "mpc.version = '2';", f"mpc.baseMVA = {case['baseMVA']};"]
    for name in ("bus", "gen", "branch", "gencost"):
        if name in case:
            rows = ("\t" + "\t".join(f"{x:.17g}" for x in row) + ";" for row in case[name])
            lines += [f"mpc.{name} = [", *rows, "];"]
    return "\n".join([*lines, more, ""])


def by_pypower(case, injections=(), **options):
    """The peer's OPF. `injections` maps a bus to the MW that are taken off its demand."""
    case = deepcopy(case)
    for number, mw in dict(injections).items():
        case["bus"][case["bus"][:, 0] == number, PD] -= mw
    tight = {f"PDIPM_{name}TOL": 1e-8 for name in ("GRAD", "COMP", "COST")}
    solved = runopf(case, ppoption(VERBOSE=0, OUT_ALL=0, **tight, **options))
    assert solved["success"]
    # PYPOWER's own total is zero where only one unit is in service.
    on = solved["gen"][:, STATUS] > 0
    return {**solved, "f": totcost(solved["gencost"][on], solved["gen"][on, 1]).sum()}
