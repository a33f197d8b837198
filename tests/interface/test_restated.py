"""Two models that state the same problem give the same results."""

import re
from pathlib import Path
from random import Random

import pytest

import aaopf
from days import day_of, priced
from networks import branch, bus, gen, network

# Added to the end of a model, this states each of its constraints anew, under a random name.
RESTATE = """
from random import Random

from pyomo.environ import Constraint, ConstraintList


@model.BuildAction()
def restate(m):
    chance = Random({seed})
    for old in [each for each in m.component_objects(Constraint) if len(each)]:
        new = ConstraintList()
        m.add_component(f"row_{{chance.randrange(10**9)}}", new)
        new.construct()
        for row in old.values():
            low, body, high = row.to_bounded_expression()
            k = chance.choice([-1, 1]) * 10 ** chance.uniform(-{spread}, {spread})
            way = chance.random()
            if row.equality and way < 0.7:
                new.add(k * high == k * body if way < 0.3 else k * (body - high) == 0)
            elif low is not None and high is not None and not row.equality and way < 0.5:
                new.add((k * low, k * body, k * high)[:: 1 if k > 0 else -1])
            else:
                for small, large in ((low, body), (body, high)):
                    if small is not None and large is not None:
                        new.add(k * small <= k * large if k > 0 else k * (small - large) >= 0)
        m.del_component(old)
"""
LOADS = [(55, 60, 70), (140, 150, 165)]


def restated(seed, edited):
    for file, spread in (("opf.py", 2), ("contraction.py", 1), ("commitment.py", 1)):
        folder = edited(RESTATE.format(seed=seed, spread=spread), file)
    labels = Random(seed)
    for path in folder.rglob("*.py"):
        relabelled = re.sub(
            r'(doc="[^"]*)\[[^]"]*\]"',
            lambda found: f'{found[1]}[{labels.choice(["EUR/h", "kW", "-", "t"])}]"',
            path.read_text(),
        )
        path.write_text(f"{relabelled}\n# A comment\n")
    return folder


def grid():
    """The cheap unit's line is full at the peak, so prices differ, and an outage sheds load."""
    return network(
        [bus(1, 3), bus(2, 1, 100, 20), bus(3, 2, 20, 5)],
        [gen(1, 200, 20), gen(3, 80, 15), gen(2, 30, 10)],
        [branch(1, 2, rating=80), branch(1, 3, rating=70), branch(2, 3, rating=90)],
        [priced(10, 50, square=0.01), priced(25, 100, 300, 0.02), priced(60, 80, 100)],
    )


def results(formulation, models=None):
    day = day_of(grid(), LOADS, formulation=formulation, models=models, outages="branches")
    one = day | {"time": "2024-03-05 01:00"}
    return aaopf.run(**one), aaopf.day(**day, commit=True)


@pytest.mark.parametrize(("seed", "formulation"), [(0, "rectangular"), (1, "dc")])
def test_prices_intervals_outages_and_the_plan_stay(seed, formulation, edited):
    run, day = results(formulation, restated(seed, edited))
    plain_run, plain_day = results(formulation)
    assert "row_" in Path("models/opf.py").read_text()
    prices = plain_run.intervals.query("quantity == 'price'").centre
    assert prices.max() > 1.5 * prices.min() and plain_run.outages.most_shed_mw.max() > 1
    assert 0 < plain_day.commitment.iloc[:, 1:].to_numpy().mean() < 1

    def same(table, plain, columns):
        assert len(table) == len(plain)
        for name in columns:
            wanted = plain[name].tolist()
            assert table[name].tolist() == pytest.approx(wanted, 2e-3, 0.02, nan_ok=True), name

    ends = "centre", "lower", "upper", "limit_lower", "limit_upper"
    same(run.intervals, plain_run.intervals, (*ends, "contracted_lower", "contracted_upper"))
    same(run.outages, plain_run.outages, ["most_shed_mw", "forecast_shed_mw"])
    assert sorted(run.limits.limit) == sorted(plain_run.limits.limit)
    assert day.commitment.equals(plain_day.commitment)
    assert day.summary["cost"] == pytest.approx(plain_day.summary["cost"], rel=1e-4)
    same(day.intervals, plain_day.intervals, ends)
