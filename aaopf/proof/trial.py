"""Put one policy to the proof."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from aaopf.polytope.range import Range
from aaopf.proof.controls import Name
from aaopf.proof.enclosure import Box, Enclosure
from aaopf.proof.limits import Check, Limits
from aaopf.proof.network import OPERATIONS, ROUNDING, Expansion, Operating, blocks, selector
from aaopf.proof.policy import Policy, PowerFlow
from aaopf.proof.quantities import Quantities
from aaopf.proof.reading import Reader
from aaopf.proof.statements import OUTWARDS
from aaopf.proof.written import as_written, outwards, to_digits
from aaopf.solvers.program import FEASIBLE
from aaopf.study.blocks import Floats

STEPS = 10_000  # a share is a whole number of these parts


class Trial:
    """`table` is the policy that is tried, and `policy` the same in the model's units."""

    def __init__(self, reader: Reader, policy: Policy, polytope: Range) -> None:
        """Raises RuntimeError where the power flow is singular."""
        self._reader, network = reader, reader.network
        centre = _onto_bounds(policy, reader.limits(policy.centre), network.study.base_mva)
        centre = PowerFlow(Expansion(network, centre), policy.slacks).newton_step()
        self.policy, self.table = as_written(network, replace(policy, centre=centre))
        self.limits = reader.limits(self.policy.centre)
        expansion = Expansion(network, self.policy.centre)
        self._quantities = Quantities(expansion)
        flow = PowerFlow(expansion, self.policy.slacks)
        self.enclosure = Enclosure(flow, self.policy.slopes, polytope)
        self.check = Check(self.limits, self._quantities, self.enclosure)

    def proves(self, share: float) -> Box | None:
        box = self.enclosure.box(share)
        return box if box and not self.check.broken(box).any() else None

    @staticmethod
    def largest(
        attempt: Callable[[float], Box | None], low: float, high: float, within: float = 0.001
    ) -> Box | None:
        """The box at the largest share between these for which the attempt gives one."""
        good, bad = round(low * STEPS), round(high * STEPS)
        if best := attempt(bad / STEPS):
            return best
        best = attempt(good / STEPS)
        while best and bad - good > max(1, within * good):
            middle = (good + bad) // 2
            box = attempt(middle / STEPS)
            good, bad, best = (middle, bad, box) if box else (good, middle, best)
        return best

    def intervals(self, box: Box) -> tuple[list[tuple[str, int | str]], Floats]:
        """The rows of proven.csv: their names, and the lowest, the centre and the highest."""
        network, places = self._reader.network, self._reader.places
        study, controls = network.study, network.controls
        inputs: dict[Name, int] = dict(sorted(controls.places.items(), key=_by_quantity))
        summed = study.generators.by_key("dispatchable")
        units = [k for (kind, gen), k in inputs.items() if kind == "pg" and summed[gen]]
        buses, branches = np.arange(network.buses), np.arange(network.branches)
        single = np.r_[[*inputs.values()], places.u + buses, places.p + branches].astype(int)
        total = selector(np.array(units, int), places.count).sum(axis=0)[None]
        forms = self._quantities.forms(blocks([[selector(single, places.count)], [total]]))
        low, high = self.enclosure.bounds(forms, self.enclosure.linear_reach(forms), box)
        values, voltages = np.array([low, forms.centre, high]), len(inputs) + buses
        found = values * study.base_mva
        found[:, voltages] = np.exp(values[:, voltages])
        bounds = outwards(found[::2] + OUTWARDS * (OPERATIONS * ROUNDING * abs(found[::2])))
        centre, is_still = to_digits(found[1]), self.enclosure.is_still(forms)
        is_still[-1] = False
        low, high = np.where(is_still, centre, bounds)
        names: list[tuple[str, int | str]] = [*inputs, *(("vm", bus) for bus in study.buses.keys)]
        names += [*(("flow", key) for key in study.branches.keys), ("total_pg", "system")]
        return names, np.array([low, centre, high])


def _by_quantity(item: tuple[Name, int]) -> tuple[bool, bool, Name]:
    name = item[0]
    return name[0] != "pg", name[0] != "qg", name


def _onto_bounds(policy: Policy, limits: Limits, base_mva: float) -> Operating:
    """A solver leaves a control a hair from its bound. One that never moves is put on it."""
    bounds = limits.of_each_input
    # Inwards to the table's digits, unless the bound is those digits but for its last bit.
    written = outwards((base_mva * bounds * (1 + OUTWARDS * np.sign(bounds) * 4 * ROUNDING))[::-1])
    low, high = np.where(written[1] <= written[0], written[::-1] / base_mva, bounds)
    inputs = np.clip(policy.centre.inputs, low, high)
    is_still = ~policy.slopes[: len(inputs)].any(axis=1) & (
        abs(policy.slacks.shares).sum(axis=1) == 0
    )
    for end in (low, high):
        inputs = np.where(is_still & (abs(inputs - end) < FEASIBLE / 10), end, inputs)
    return replace(policy.centre, inputs=inputs)
