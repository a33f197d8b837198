"""Keep each period's OPF at the forecast as near to the master's base points as the plan needs.

The OPF knows the network and the true costs, so it settles the dispatch. It knows nothing of a
slow unit's reserve, of ramps between forecasts, or of a constraint that spans the day. Each such
row of the master becomes limits on the outputs in it, which share its slack.
"""

from collections.abc import Sequence
from dataclasses import replace
from math import inf

import numpy as np
from scipy.sparse import coo_array, csr_array

from aaopf.commitment.master import Master, Solved
from aaopf.commitment.offers import ROOM
from aaopf.interface import commitment as names
from aaopf.solvers.linear import LinearReader
from aaopf.study.blocks import Flags, Floats
from aaopf.study.scale import resolution_mw
from aaopf.study.state import State

# As an output moves, these make up for it, so that a unit's band and reach stay where they are.
_OFFSETS = {
    names.ABOVE: 1,
    **dict.fromkeys((names.BAND_UP, names.RISE, names.EMERGENCY_RISE), -1),
    **dict.fromkeys((names.BAND_DOWN, names.FALL, names.EMERGENCY_FALL), 1),
}
# The OPF has rows of its own for the costs, the balance and the requirements.
_OF_THE_OPF = (names.RUNNING_COST, names.PIECE_OUTPUT, names.UNMET, names.RESERVE)


class BasePoints:
    """Reads the master before it has cuts. Those need no limits but the units' reach."""

    def __init__(self, master: Master) -> None:
        m, system, reader = master.model, master.system, LinearReader(master.model)
        linear, self._units, count = reader.read(), system.units, len(system.periods)
        column = {id(x): k for k, x in enumerate(reader.variables)}
        place = {gen: k for k, gen in enumerate(self._units)}
        entries = [
            (column[id(x)], place[gen] * count + t - 1, sign)
            for name, sign in _OFFSETS.items()
            for (gen, t), x in name.members(m).items()
        ]
        columns, cells, signs = np.array(entries, int).reshape(-1, 3).T
        moves = coo_array((signs, (columns, cells)), shape=(len(column), len(place) * count))
        slopes = csr_array(linear.matrix @ moves)
        slopes.eliminate_zeros()
        known = [column[id(x)] for name in _OF_THE_OPF for x in name.members(m).values()]
        is_tie = (np.diff(slopes.indptr) > 0) & (np.diff(linear.matrix[:, known].indptr) == 0)
        self._matrix, self._slopes = linear.matrix[is_tie], slopes[is_tie]
        self._limits = np.array([linear.row_lower, linear.row_upper])[:, is_tie]
        self._p_mw = np.stack([each.offers.p_mw for each in system.readings], axis=-1)
        self._room_mw = ROOM * system.study.base_mva
        # The OPF widens each limit by that. On a large base, it would count as load that is shed.
        self._excess_mw = max(self._room_mw - resolution_mw(system.study) / 4, 0)
        self._limited = master.slow.copy()  # only grows, so that one instance of the OPF serves

    @property
    def on_one_output(self) -> Flags:
        """The rows whose limits take nothing from the OPF that the row itself does not."""
        return np.diff(self._slopes.indptr) == 1

    def broken(self, solved: Solved, outputs_mw: Floats) -> Flags:
        """The rows that these outputs break. NaN stands for the master's own."""
        moves = np.nan_to_num(outputs_mw - solved.decisions.output).ravel()
        lowest, highest = self._slacks(solved)
        moved, error = self._slopes @ moves, 2 * self._room_mw * abs(self._slopes).sum(axis=1)
        return (moved < lowest - error) | (moved > highest + error)  # type: ignore[no-any-return]

    def held(self, states: Sequence[State], solved: Solved, rows: Flags) -> list[State]:
        """The states with the limits of these rows.

        Where the master itself cannot balance a period, its base points say nothing.
        """
        output, is_on = solved.decisions.output, solved.plan > 0
        is_held = is_on & (solved.unmet_mw + solved.surplus_mw < self._room_mw)
        slopes = self._slopes[rows].tocoo()
        row, cell, size = (
            x[is_held.flat[slopes.col]] for x in (slopes.row, slopes.col, slopes.data)
        )
        ends = self._slacks(solved)[:, rows][:, row] / (np.bincount(row)[row] * size)
        limits = np.full((2, output.size), [[-inf], [inf]])
        np.maximum.at(limits[0], cell, ends.min(axis=0))
        np.minimum.at(limits[1], cell, ends.max(axis=0))
        limits += np.minimum(self._excess_mw, (limits[1] - limits[0]) / 2) * [[1], [-1]]
        least, most = (output + limits.reshape(2, *output.shape)).round(7) + 0.0
        least[least < self._p_mw[0] + self._room_mw] = -inf
        most[most > self._p_mw[1] - self._room_mw] = inf
        self._limited |= (np.isfinite(least) | np.isfinite(most)).any(axis=1)
        places = np.flatnonzero(self._limited).tolist()

        def base(t: int) -> dict[int, tuple[float, float]]:
            return {self._units[k]: (least.item(k, t), most.item(k, t)) for k in places}

        return [replace(x, bands=replace(x.bands, base=base(t))) for t, x in enumerate(states)]

    def _slacks(self, solved: Solved) -> Floats:
        """How far each row may fall, and rise."""
        lowest, highest = self._limits - self._matrix @ solved.x
        return np.array([np.minimum(lowest, 0), np.maximum(highest, 0)])
