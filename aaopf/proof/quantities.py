"""What a limit can bound, as forms about a centre."""

from functools import cached_property

import numpy as np

from aaopf.proof.enclosure import TERMS, Forms
from aaopf.proof.network import OPERATIONS, ROUNDING, Expansion, Network, blocks, diagonal
from aaopf.solvers.functions import Matrix
from aaopf.study.blocks import Floats


class Places:
    """Where each kind starts in the list of quantities. The inputs come first.

    `p` and `q` are the power into each end. `along` and `across` are that power again, in the
    direction that it has at the centre and at right angles to it. `angle` is across a branch.
    """

    def __init__(self, network: Network) -> None:
        ends = 2 * network.branches
        sizes = len(network.controls), network.buses, network.branches, ends, ends, ends, ends
        starts = np.cumsum(sizes).tolist()
        self.u, self.angle, self.p, self.q, self.along, self.across, self.count = starts


class Quantities:
    def __init__(self, expansion: Expansion) -> None:
        self.expansion, network, centre = expansion, expansion.network, expansion.centre
        flows, rows = expansion.flows, expansion.flow_rows
        turn = np.exp(-1j * np.angle(flows))
        turned, turned_rows = turn * flows, diagonal(turn) @ rows
        angles = network.across @ centre.angle
        self.centre = np.r_[
            centre.inputs, centre.u, angles, flows.real, flows.imag, turned.real, turned.imag
        ]
        parts = expansion.changes(0, expansion.b), expansion.changes(expansion.t, network.branches)
        parts += rows.real, rows.imag, turned_rows.real, turned_rows.imag  # type: ignore[assignment]
        self.rows = blocks([[part] for part in parts])

    @cached_property
    def _sizes(self) -> Floats:
        expansion, centre = self.expansion, self.expansion.centre
        angles = abs(expansion.network.across) @ abs(centre.angle) + 1
        flows = np.tile(TERMS * expansion.end_sizes, 4)
        return np.r_[abs(centre.inputs), abs(centre.u) + 1, angles, flows]

    def forms(self, sums: Matrix) -> Forms:
        """Of these weighted sums of the quantities."""
        rounding = (OPERATIONS + np.diff(sums.indptr)) * ROUNDING
        return Forms(sums @ self.centre, sums @ self.rows, rounding * (abs(sums) @ self._sizes))
