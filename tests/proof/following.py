"""Follow a policy through power flows that share nothing with the prover."""

from itertools import product
from pathlib import Path
from runpy import run_path

import numpy as np
import pandas
from pyomo.environ import Constraint, Var, value
from pypower.api import makeYbus
from scipy.optimize import fsolve

from networks import PD, QD

MODELS = Path(__file__).parents[2] / "models"


def rules(policy, deviations):
    """Each row's value and loss share, where the sources are so many MW above their forecasts."""
    slopes = policy.filter(like="per_m").to_numpy() @ deviations
    is_voltage = policy.quantity == "vm"
    values = np.where(
        is_voltage, policy.at_forecast * np.exp(slopes * is_voltage), policy.at_forecast + slopes
    )
    names = zip(policy.quantity, policy.element, strict=True)
    return dict(zip(names, zip(values, policy.loss_share, strict=True), strict=True))


def solved(mismatches, start):
    x = fsolve(mismatches, start, xtol=1e-13, full_output=True)[0]
    assert abs(np.array(mismatches(x))).max() < 1e-9, "the power flow has no solution"
    return x


def by_admittances(case, sources, policy, deviations):
    """On PYPOWER's matrices. Buses are 1 to n, with 1 the reference and one unit at most."""
    bus, branch, gen = case["bus"].copy(), case["branch"].copy(), case["gen"]
    bus[:, 0], branch[:, :2], base = bus[:, 0] - 1, branch[:, :2] - 1, case["baseMVA"]
    y, y_from, y_to = (each.toarray() for each in makeYbus(base, bus, branch))
    rule, count, at = rules(policy, deviations), len(bus), gen[:, 0].astype(int) - 1
    given = -(bus[:, PD] + 1j * bus[:, QD])
    for k, (source, change) in enumerate(zip(sources, deviations, strict=True), 1):
        given[source["bus"] - 1] += (
            source["forecast_mw"] + change - rule.get(("curtailed", k), [0])[0]
        )
    held = np.array([("vm", k + 1) in rule for k in range(count)])
    (pg, shares), qg = np.array([rule["pg", k + 1] for k in range(len(gen))]).T, np.zeros(len(gen))
    qg[~held[at]] = [rule["qg", k + 1][0] for k in np.flatnonzero(~held[at])]

    def state(x):
        vm = np.array([rule.get(("vm", k + 1), [1])[0] for k in range(count)], float)
        vm[~held] = x[count:]
        v = vm * np.exp(1j * np.r_[0, x[1:count]])
        lacking = v * (y @ v).conj() * base - given
        lacking[at] -= pg + shares * x[0] * base + 1j * qg
        return v, lacking / base

    x = solved(
        lambda x: np.r_[state(x)[1].real, state(x)[1].imag[~held]],
        np.r_[np.zeros(count), np.ones((~held).sum())],
    )
    (v, lacking), output = state(x), pg + shares * x[0] * base
    first, second = branch[:, :2].astype(int).T
    into = v[first] * (y_from @ v).conj() * base, v[second] * (y_to @ v).conj() * base
    found = {"pg": output, "qg": qg + base * lacking.imag[at], "vm": abs(v), "flow": into[0].real}
    found |= {"mva": np.maximum(*map(abs, into)), "angle": np.angle(v[first] / v[second], deg=True)}
    return found | {"total_pg": [output.sum()]}


_VARIABLES = {
    "pg": ("pg",), "qg": ("qg", "source_unit_qg"), "curtailed": ("curtailment",),
    "storage": ("storage_p",), "storage_q": ("storage_q",), "dc_flow": ("dc_flow",),
    "dc_q_from": ("dc_reactive",), "dc_q_to": ("dc_reactive",), "shunt": ("b_switched",),
}  # fmt: skip


class InTheModel:
    """The same in plain Pyomo, on the stage file of a run, so with all that the OPF can have.

    Whatever shares a bus's reactive power stands at the same place in its proven interval.
    """

    def __init__(self, folder, models=MODELS):
        folder = Path(folder)
        data = folder / "stages/opf.dat"
        self.is_polar = "polar" in data.read_text()
        names = {"FORMULATION": "polar" if self.is_polar else "rectangular"}
        self.m = m = run_path(str(models / "opf.py"), names)["model"].create_instance(str(data))
        self.policy, proven = (pandas.read_csv(folder / f"{x}.csv") for x in ("policy", "proven"))
        self.proven = {(x.quantity, x.element): (x.lower, x.upper) for x in proven.itertuples()}
        self.variables = {}
        for quantity, element in (key for key in self.proven if key[0] in _VARIABLES):
            end = quantity.partition("dc_q_")[2]
            index = (int(element), end) if end else int(element)
            owners = (m.component(name) for name in _VARIABLES[quantity])
            self.variables[quantity, int(element)] = next(x[index] for x in owners if index in x)
        m.responding = 1
        for row in self.policy[self.policy.quantity == "pg"].itertuples():
            m.p_scheduled[row.element] = row.at_forecast / value(m.base_mva)

    def bus_of(self, quantity, element):
        m = self.m
        buses = {"qg": m.gen_bus, "storage_q": m.storage_bus, "dc_q_from": m.dc_from_bus}
        return buses.get(quantity, m.dc_to_bus)[element]

    def worst_excess(self, noise, ignoring=()):
        """By how much any constraint, bound or proven interval fails at this noise, in p.u."""
        m, base = self.m, value(self.m.base_mva)
        m.noise.store_values(dict(zip(m.SYMBOLS, map(float, noise), strict=True)))
        spans = (k for k in m.SPANS if not k.startswith("U"))
        moves = [base * value(m.half_width[k] * m.noise[m.symbol_of[k]]) for k in spans]
        rule = rules(self.policy, moves)
        held = [bus for bus in m.BUSES if ("vm", bus) in rule]
        first, second = (m.vm, m.va) if self.is_polar else (m.e, m.f)
        voltages = [*first.values(), *second.values()]

        def mismatches(x):
            for variable, number in zip(voltages, x, strict=False):
                variable.set_value(number)
            loss, *places = x[len(voltages) :]
            for (quantity, element), variable in self.variables.items():
                low, high = self.proven[quantity, str(element)]
                given = rule.get((quantity, element))
                mw = (
                    given[0] + base * loss * given[1]
                    if given
                    else low + (high - low) * places[held.index(self.bus_of(quantity, element))]
                )
                variable.set_value(mw / base, skip_validation=True)
            rows = *m.p_mismatch.values(), *m.q_mismatch.values(), second[m.REFERENCE_BUSES.first()]
            return [
                *map(value, rows),
                *(value(m.v_squared[b]) - rule["vm", b][0] ** 2 for b in held),
            ]

        count = len(m.BUSES)
        mismatches(
            solved(mismatches, np.r_[np.ones(count), np.zeros(count + 1), np.full(len(held), 0.5)])
        )
        found = {(kind, str(key)): base * x.value for (kind, key), x in self.variables.items()}
        found |= {("vm", str(bus)): value(m.v_squared[bus]) ** 0.5 for bus in m.BUSES}
        found |= {("flow", str(k)): base * value(m.p_flow[k, "from"]) for k in m.BRANCHES}
        excess = [
            max(self.proven[k][0] - x, x - self.proven[k][1]) / (1 if k[0] == "vm" else base)
            for k, x in found.items()
        ]
        for each in m.component_data_objects((Constraint, Var), active=True):
            if each.parent_component().name not in ignoring:
                level = value(each.body if each.ctype is Constraint else each)
                excess += [each.lb - level] if each.lb is not None else []
                excess += [level - each.ub] if each.ub is not None else []
        return max(excess)

    def worst_of_corners(self, share=1, ignoring=()):
        """For a range that is a box with its forecast in the middle."""
        corners = product((-share, share), repeat=len(self.m.SYMBOLS))
        return max(self.worst_excess(corner, ignoring) for corner in corners)
