"""What is proven is true: by a second proof, by power flows, and by a closed form."""

import json
import shutil
from fractions import Fraction
from itertools import combinations, product
from math import inf
from pathlib import Path

import numpy as np
import pandas
import pytest
from checker import Rejected, check
from following import by_admittances
from scipy.optimize import linprog

import aaopf
from aaopf.polytope.range import Range
from aaopf.proof import support
from aaopf.proof.written import outwards
from networks import (
    ANGMAX,
    ANGMIN,
    BR_B,
    BS,
    GS,
    PMAX,
    PMIN,
    QMAX,
    QMIN,
    RATE,
    SHIFT,
    TAP,
    VMAX,
    VMIN,
    branch,
    bus,
    cost,
    gen,
    network,
)  # fmt: skip

QUICK = {"prove": True, "workers": 1, "method": "paper"}


def random_study(seed):
    """A ring with a chord. Its line 1 and its cheap unit are near their limits."""
    random = np.random.default_rng(seed)
    count, size = int(random.integers(3, 6)), random.uniform
    buses = [bus(k + 1, 1 if k else 3, size(20, 60), size(0, 20)) for k in range(count)]
    pairs = [*zip(range(1, count + 1), [*range(2, count + 1), 1], strict=True), (3, 1)]
    lines = [branch(*pair, size(0, 0.04), size(0.05, 0.25)) for pair in pairs]
    units = [gen(1, size(70, 130), 5), gen(2, 200), gen(3, 60)]
    case = network(buses, units, lines, [cost(10, 0.02), cost(25, 0.05), cost(size(15, 40), 0.1)])
    case["bus"][-1, [GS, BS]] = size(0, 3), size(-10, 15)
    case["branch"][:, BR_B] = size(0, 0.05, len(lines))
    case["branch"][1, [TAP, SHIFT]] = size(0.96, 1.04), size(-4, 4)
    case["branch"][0, RATE] = size(20, 50)
    case["branch"][-1, [ANGMIN, ANGMAX]] = -size(2, 5), size(2, 5)
    case["gen"][2, [QMIN, QMAX]] = np.array([-1, 1]) * random.choice([0, 0.5, 30])
    sources = [
        {
            "name": f"site{k}",
            "bus": int(random.integers(1, count + 1)),
            "kind": "wind",
            "p_min_mw": round(size(0, 6), 2),
            "forecast_mw": round(size(8, 14), 2),
            "p_max_mw": round(size(16, 30), 2),
            "curtailable": "yes" if seed % 5 == 4 else "no",
        }
        for k in range(3)
    ]
    bands = [([0, 1], 5), ([0, 1, 2], 8)] if seed % 2 else []
    return case, sources, bands, 1.5 if seed % 3 == 2 else None


def proven_run(seed, out):
    case, sources, bands, budget = random_study(seed)
    rows = [
        {**x, "group": (bands and ["pair", "pair", "all"][k]) or ""} for k, x in enumerate(sources)
    ]
    for name, parent, (members, room) in zip(("pair", "all"), ("all", ""), bands, strict=False):
        total = sum(sources[k]["forecast_mw"] for k in members)
        ends = {"p_min_mw": round(total - room, 2), "p_max_mw": round(total + room, 2)}
        rows.append({"name": name, "kind": "group", "group": parent, **ends})
    table = pandas.DataFrame(rows).astype({"bus": "Int64"})
    return aaopf.run(case, uncertainty=table, budget=budget, out=out, **QUICK)


def vertices(sources, bands, budget):
    """Of the range, in MW from the forecast: every point at which three of its planes meet."""
    low, high = (
        np.array([x[end] - x["forecast_mw"] for x in sources]) for end in ("p_min_mw", "p_max_mw")
    )
    planes = [*zip(np.eye(3), high, strict=True), *zip(-np.eye(3), -low, strict=True)]
    planes += [
        (sign * np.isin(range(3), within), room) for within, room in bands for sign in (1, -1)
    ]
    if budget:
        planes += [(1 / np.array(ends), budget) for ends in product(*zip(low, high, strict=True))]
    rows, limits = (np.array(part, float) for part in zip(*planes, strict=True))
    corners = (list(three) for three in combinations(range(len(rows)), 3))
    points = [
        np.linalg.solve(rows[k], limits[k]) for k in corners if abs(np.linalg.det(rows[k])) > 1e-9
    ]
    return np.unique([x.round(11) for x in points if (rows @ x <= limits + 1e-9).all()], axis=0)


@pytest.mark.parametrize("seed", [1, 2, 4, 5])
def test_no_power_flow_leaves_the_proven_intervals_or_the_limits(seed):
    case, sources, bands, budget = random_study(seed)
    result = proven_run(seed, "out" if seed in (4, 5) else None)
    share, proven = result.summary["proof"]["share"], result.proven
    assert share > 0.5
    corners = share * vertices(sources, bands, budget)
    inside = np.random.default_rng(seed).dirichlet(np.full(len(corners), 0.3), 5) @ corners
    flows = [by_admittances(case, sources, result.policy, x) for x in (*corners, *inside)]
    seen = {name: np.array([flow[name] for flow in flows]) for name in flows[0]}
    for quantity in ("pg", "qg", "vm", "flow", "total_pg"):
        ends = proven[proven.quantity == quantity]
        assert (seen[quantity].min(axis=0) >= ends.lower - 1e-8).all()
        assert (seen[quantity].max(axis=0) <= ends.upper + 1e-8).all()
    assert (
        np.ptp(seen["total_pg"])
        > (0.7 if bands and budget else 0.9) * (ends.upper - ends.lower).item()
    )
    units, buses, lines = case["gen"].T, case["bus"].T, case["branch"].T
    limits = {"pg": units[[PMIN, PMAX]], "qg": units[[QMIN, QMAX]], "vm": buses[[VMIN, VMAX]]}
    limits |= {"mva": (0, lines[RATE]), "angle": lines[[ANGMIN, ANGMAX]]}
    for quantity, (low, high) in limits.items():
        assert ((low - 1e-8 <= seen[quantity]) & (seen[quantity] <= high + 1e-8)).all()
    if seed in (4, 5):  # with curtailment, and with groups under a budget
        check("out")


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    folder = tmp_path_factory.mktemp("proven")
    proven_run(6, folder)
    return folder


def test_a_second_proof_in_interval_arithmetic_confirms_it(stored):
    assert json.loads((stored / "summary.json").read_text())["proof"]["share"] == 1
    check(stored)


@pytest.mark.parametrize(
    ("file", "quantity", "column", "change"),
    [
        ("policy", "pg", "per_mw:site0", lambda x: x * 0.9),
        ("policy", "pg", "at_forecast", lambda x: x + 0.05),
        ("proven", "flow", "upper", lambda x: x - 0.5),
        ("proven", "vm", "lower", lambda x: x + 1e-5),
    ],
)
def test_the_checker_rejects_a_table_that_was_changed(stored, file, quantity, column, change):
    path = Path(shutil.copytree(stored, "copy"), f"{file}.csv")
    table = pandas.read_csv(path, dtype=str)
    rows = table.quantity == quantity
    table.loc[rows, column] = change(table[column][rows].astype(float)).astype(str)
    table.to_csv(path, index=False)
    with pytest.raises(Rejected):
        check("copy")


@pytest.mark.parametrize("file", ["summary.json", "stages/opf.dat"])
def test_the_checker_rejects_a_range_that_was_widened(stored, file):
    path, most = Path(shutil.copytree(stored, "copy"), file), random_study(6)[1][0]["p_max_mw"]
    wider = path.read_text().replace(f" {most} ", f" {most + 0.1} ")
    path.write_text(wider if file.endswith("dat") else json.dumps({"proof": {"share": 1.01}}))
    with pytest.raises(Rejected):
        check("copy")


@pytest.mark.parametrize(("reactance", "forecast", "most"), [(0.5, 40, 130), (0.25, 170, 260)])
def test_near_voltage_collapse_the_share_is_below_the_true_one(reactance, forecast, most, sources):
    """A lossless line carries at most V^2 / 2x to a load that draws no reactive power."""
    case = network([bus(1, 3), bus(2)], [gen(1, 900)], [branch(1, 2, 0, reactance)], [cost(10)])
    case["bus"][:, [VMIN, VMAX]] = [[0.95, 1], [0.1, 2]]
    case["gen"][0, [QMIN, QMAX]] = -900, 900
    header = "name,bus,kind,p_min_mw,forecast_mw,p_max_mw"
    table = sources(f"town,2,load,{forecast - 10},{forecast},{most}", header=header)
    result = aaopf.run(case, uncertainty=table, out="out", **QUICK)
    proof, true_share = result.summary["proof"], (50 / reactance - forecast) / (most - forecast)
    assert 0.15 * true_share < proof["share"] < true_share < 1
    assert "voltage collapse" in proof["stopped_by"]
    check("out")


@pytest.mark.parametrize("seed", range(12))
def test_a_bound_over_the_range_is_the_optimum_of_its_lp_or_more(seed):
    random = np.random.default_rng(seed)
    lower, upper = -random.uniform(0, 1, 6), random.uniform(0, 1, 6)
    rows = (random.uniform(1, 5, 6) * np.array([[1, 1, 1, 0, 0, 0], [1] * 6]))[: seed % 3]
    fall, rise = random.uniform(0, 3, (2, len(rows)))
    budget, slopes = 2.5 if seed % 2 else inf, random.normal(size=(5, 6))
    found = support.reach(Range(lower, upper, rows, fall, rise, budget), slopes)[1]
    ends = np.r_[lower, upper]
    planes = np.r_[np.tile(rows, 2) * ends, -np.tile(rows, 2) * ends, np.ones((1, 12))]
    limits = np.r_[rise, fall, min(budget, 6)]
    best = [-linprog(-np.tile(x, 2) * ends, planes, limits, bounds=(0, 1)).fun for x in slopes]
    assert (found >= best).all()
    is_simple = not len(rows) or budget == inf
    assert found == pytest.approx(best, rel=1e-6 if is_simple else 0.4)


def test_the_digits_of_a_table_are_rounded_outwards():
    values = np.random.default_rng(0).normal(size=50) * 10.0 ** np.arange(-25, 25)
    for value, low, high in zip(values, *outwards(np.array([values, values])), strict=True):
        assert Fraction(f"{low:.12g}") <= Fraction(value) <= Fraction(f"{high:.12g}")
        assert high - low < 2e-11 * abs(value)
