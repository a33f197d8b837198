"""An affine policy, and the linear part of the power flow under it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from aaopf.proof.network import Expansion, Operating, blocks, selector, zeros
from aaopf.solvers.functions import Matrix
from aaopf.study.blocks import Flags, Floats


@dataclass(frozen=True)
class Slacks:
    """What takes up the mismatch that a policy's slopes leave.

    There is one slack for the losses of each island, then one for the reactive power of each bus
    that holds its voltage.
    """

    held: Flags  # by bus
    shares: Matrix  # inputs by slacks


@dataclass(frozen=True)
class Policy:
    centre: Operating
    slacks: Slacks
    slopes: Floats  # the inputs, then u at each bus, by symbol; the noise's own are the identity


class PowerFlow:
    """Its unknowns are u where no bus holds it, the angles but the references', and the slacks.

    `by_unknown` and `by_setting` give the change of everything in the expansion but its remainders.
    """

    def __init__(self, expansion: Expansion, slacks: Slacks) -> None:
        self.expansion, self.slacks = expansion, slacks
        network, inputs = expansion.network, expansion.u
        count, across = network.buses, network.across
        free = selector(np.flatnonzero(~slacks.held), count).T
        turning = selector(np.setdiff1d(np.arange(count), network.references), count).T
        self._angles = blocks([[zeros(count, free.shape[1]), turning]])
        self.by_unknown = blocks(
            [
                [None, None, slacks.shares],
                [free, None, None],
                [across @ free, None, None],
                [None, across @ turning, None],
            ]
        )
        self.by_setting = blocks(
            [
                [sparse.identity(inputs), None],
                [None, sparse.identity(count)],
                [None, across],
                [zeros(network.branches, inputs), None],
            ]
        )
        self.linear = expansion.balance_rows[:, : expansion.r]
        self.jacobian = self.linear @ self.by_unknown
        self.slack_rows = slice(2 * count - slacks.shares.shape[1], None)

    @cached_property
    def _factors(self) -> Any:
        return splu(sparse.csc_matrix(self.jacobian))

    def solve(self, mismatches: Floats, transposed: bool = False) -> Floats:
        """The unknowns that cancel these mismatches. Raises RuntimeError if none do."""
        return -self._factors.solve(mismatches, "T" if transposed else "N")

    def response(self, settings: Floats) -> tuple[Floats, Floats]:
        """To first order, for each column of settings: all the changes, and the unknowns."""
        direct = self.by_setting @ settings
        unknowns = self.solve(self.linear @ direct)
        return direct + self.by_unknown @ unknowns, unknowns

    def newton_step(self) -> Operating:
        expansion, centre = self.expansion, self.expansion.centre
        unknowns = self.solve(expansion.network.mismatches(centre))
        inputs, u, _ = np.split(self.by_unknown @ unknowns, [expansion.u, expansion.b])
        angle = self._angles @ unknowns[: self._angles.shape[1]]
        return Operating(centre.inputs + inputs, centre.u + u, centre.angle + angle)
