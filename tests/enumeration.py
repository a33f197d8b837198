"""Random days on a lossless line, and their best plans by enumeration."""

from collections import defaultdict
from itertools import groupby, product
from math import inf
from types import SimpleNamespace

import numpy as np
from scipy.optimize import linprog

from days import day_of, priced, table, two_buses
from networks import PD, QMAX, QMIN, gen

RESPONSE_MINUTES = 10


def random_day(seed):
    draw = np.random.default_rng(seed)

    def whole(low, high):
        return int(draw.integers(low, high + 1))

    def sometimes(share):
        return bool(draw.random() < share)

    units = [
        SimpleNamespace(
            low=5 * whole(1, 5),
            high=20 * whole(3, 7),
            marginal=whole(10, 45),
            no_load=20 * whole(1, 12),
            start=100 * whole(0, 3),
            rate=float(draw.choice([0.5, 1, 2, 3, 6])),
            hours=whole(1, 2),
        )
        for _ in range(whole(3, 5))
    ]
    forecasts = [whole(60, 30 * len(units) + 10) for _ in range(whole(1, 3))]
    return SimpleNamespace(
        units=units,
        loads=[(mw - whole(0, 15), mw, mw + whole(0, 25)) for mw in forecasts],
        response=sometimes(0.7),
        outages=sometimes(0.5),
        ramps=sometimes(0.5),
        battery=(5 * whole(2, 5), 10 * whole(2, 5), 10 * whole(0, 2)) if sometimes(0.5) else None,
        spinning=(5 * whole(1, 3), 5 * whole(2, 8)) if sometimes(0.5) else None,  # minutes, MW
    )


def arguments_of(day, size=1, money=1, base=None, **options):
    """Writes the files for `aaopf.day`, with every power times `size` and price times `money`."""
    gens = [gen(1, size * unit.high, size * unit.low) for unit in day.units]
    costs = [(u.marginal, size * u.no_load, size * u.start) for u in day.units]
    case = two_buses(gens, [priced(*money * np.array(each)) for each in costs], rating=900 * size)
    case["baseMVA"] = base or 100 * size
    case["bus"][:, PD] *= size
    case["gen"][:, [QMAX, QMIN]] *= size
    rows = [(k, u.hours, u.hours, size * u.rate, 0, "") for k, u in enumerate(day.units, 1)]
    options["ramps"] = day.ramps
    if day.response:
        options["response"] = RESPONSE_MINUTES
    if day.outages:
        options["outages"] = "generators"
    if day.battery:
        header = "name,bus,power_mw,energy_mwh,initial_mwh,efficiency_pct"
        row = "store", 2, *size * np.array(day.battery), 100
        options["storage"] = table("storage.csv", header, [row])
    if day.spinning:
        header, (minutes, mw) = "name,direction,minutes,requirement_mw", day.spinning
        options["reserves"] = table("reserves.csv", header, [("spin", "up", minutes, size * mw)])
    return day_of(case, size * np.array(day.loads), rows, **options)


class Program:
    """An LP whose rows are lists of a factor and a variable's name."""

    def __init__(self):
        self.bounds, self.costs, self.rows = {}, defaultdict(float), []

    def at_most(self, terms, limit):
        self.rows.append((terms, limit))

    def at_least(self, terms, limit):
        self.at_most([(-factor, name) for factor, name in terms], -limit)

    def minimum(self):
        column, matrix = dict(map(reversed, enumerate(self.bounds))), []
        for terms, _ in self.rows:
            matrix.append(row := np.zeros(len(column)))
            for factor, name in terms:
                row[column[name]] += factor
        costs, limits = [self.costs[name] for name in column], [limit for _, limit in self.rows]
        found = linprog(costs, matrix, limits, bounds=list(self.bounds.values()))
        return found.fun if found.success else inf


def add_period(lp, day, t, on):
    """Each unit and the battery has an output, a band, and a reach before and after an outage."""
    running, (lowest, forecast, highest) = np.flatnonzero(on).tolist(), day.loads[t]
    power = day.battery[0] if day.battery else 0
    for name in ("p", "top", "bottom", "outage top", "outage bottom"):
        lp.bounds[name, "battery", t] = -power, power
    lp.at_most([(1, ("bottom", "battery", t)), (-1, ("p", "battery", t))], 0)
    lp.at_least([(1, ("top", "battery", t)), (-1, ("p", "battery", t))], 0)
    for k in running:
        unit, p = day.units[k], ("p", k, t)
        reach = unit.rate * RESPONSE_MINUTES if day.response else unit.high
        lp.bounds[p], lp.costs[p] = (unit.low, unit.high), unit.marginal
        for sign, end in (1, "top"), (-1, "bottom"):
            own, band, outage = ((f"{kind}{end}", k, t) for kind in ("", "band ", "outage "))
            lp.bounds |= dict.fromkeys((own, band, outage), (unit.low, unit.high))
            for name in (own, outage):
                lp.at_most([(sign, name), (-sign, p)], reach)
            for name in (own, p):
                lp.at_most([(sign, name), (-sign, band)], 0)

    def total(name, without=None):
        return [(1, (name, k, t)) for k in (*running, "battery") if k != without]

    lp.at_least(total("p"), forecast)
    lp.at_most(total("p"), forecast)
    for kind, lost in [("", None), *(("outage ", k) for k in running if day.outages)]:
        lp.at_least(total(f"{kind}top", lost), highest)
        lp.at_most(total(f"{kind}bottom", lost), lowest)
    if day.spinning:
        for k in running:
            lp.bounds["held", k, t] = 0, day.units[k].rate * day.spinning[0]
            lp.at_most([(1, ("held", k, t)), (1, ("p", k, t))], day.units[k].high)
        stored = [(1, ("top", "battery", t)), (-1, ("p", "battery", t))]
        lp.at_least([*total("held", "battery"), *stored], day.spinning[1])
    return sum(day.units[k].no_load for k in running)


def add_ramps(lp, day, plan):
    """A unit starts to, and stops from, its minimum output plus an hour's ramp."""
    top, bottom = ("band top", "band bottom") if day.ramps else ("p", "p")
    for (k, unit), t in product(enumerate(day.units), range(1, len(plan))):
        for high, low in (t, t - 1), (t - 1, t):
            if plan[high][k] and plan[low][k]:
                lp.at_most([(1, (top, k, high)), (-1, (bottom, k, low))], 60 * unit.rate)
            elif plan[high][k]:
                lp.at_most([(1, (top, k, high))], unit.low + 60 * unit.rate)


def add_energy(lp, day):
    _, energy, initial = day.battery

    def given(name, until):
        return [(1, (name, "battery", t)) for t in range(until)]

    for t in range(len(day.loads)):
        for kind in ("", "outage "):
            lp.at_most([*given("top", t), (1, (f"{kind}top", "battery", t))], initial)
            lp.at_least(
                [*given("bottom", t), (1, (f"{kind}bottom", "battery", t))], initial - energy
            )
    lp.at_most(given("p", len(day.loads)), 0)


def running_cost(day, plan):
    lp = Program()
    no_load = sum(add_period(lp, day, t, on) for t, on in enumerate(plan))
    add_ramps(lp, day, plan)
    if day.battery:
        add_energy(lp, day)
    return no_load + lp.minimum()


def start_cost(day, plan):
    """Infinite if the plan breaks a minimum time. The day's first and last runs are free."""
    cost = 0
    for unit, states in zip(day.units, zip(*plan, strict=True), strict=True):
        runs = [(state, len(list(run))) for state, run in groupby(states)]
        if any(hours < unit.hours for _, hours in runs[1:-1]):
            return inf
        cost += unit.start * sum(state for state, _ in runs[1:])
    return cost


def least_cost(day):
    """Of every commitment that serves the day. Each period alone says which are worth a look."""
    options = []
    for t in range(len(day.loads)):
        alone = {}
        for on in product((0, 1), repeat=len(day.units)):
            lp = Program()
            alone[on] = add_period(lp, day, t, on) + lp.minimum()
        options.append([(cost, on) for on, cost in alone.items() if cost < inf])
    plans = []
    for choice in product(*options):
        costs, plan = zip(*choice, strict=True)
        plans.append((sum(costs) + (starts := start_cost(day, plan)), starts, plan))
    best = inf
    for bound, starts, plan in sorted(plans):
        if bound >= best:
            break
        best = min(best, starts + running_cost(day, plan))
    return best
