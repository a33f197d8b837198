"""What each symbol adds to the net demand at each bus, and the outcomes that prices weigh most."""

import numpy as np
from scipy import sparse

from aaopf.dispatch.opf import Opf
from aaopf.polytope.range import Range
from aaopf.solvers.functions import Matrix
from aaopf.study.blocks import Floats, Ints

_TIE = 1e-3  # the weight of what only settles a tie


class NetDemand:
    """Read from the balances of the OPF, so it follows an edit and an outage."""

    def __init__(self, opf: Opf, space: Range) -> None:
        program, self._range = opf.program, space
        jacobian = program.functions.jacobian(program.at(program.start, np.zeros(len(space))))
        by_noise = jacobian[:, program.parameters].tocsr()

        def falls(rows: Ints) -> Matrix:
            """By symbol and row. Row -1 stands for none."""
            return (sparse.diags_array(-1.0 * (rows >= 0)) @ by_noise[rows]).T.tocsr()

        self._real, self._reactive = map(falls, opf.compiled.balances)
        real, curtailable = (
            abs(each).sum(axis=1) for each in (self._real, falls(opf.compiled.curtailing[0]))
        )
        self._is_curtailable = (curtailable > 0) & np.isclose(curtailable, real)
        self.sizes: Floats = real + abs(self._reactive).sum(axis=1)  # of each symbol, in p.u.
        units = [{span.unit for span in symbol.spans} for symbol in opf.study.symbols]
        self.of_parameters = np.flatnonzero(["own" in each for each in units])
        # The way in which each parameter tightens the limits that hold it, as a low rating does.
        sides = 1.0 * np.isfinite(program.row_upper) - np.isfinite(program.row_lower)
        self._tightening = np.sign(sides @ by_noise) * [each == {"own"} for each in units]
        self.sizes[self.of_parameters] += self.sizes.sum() / max(len(self.sizes), 1) or 1

    @property
    def widths(self) -> Floats:
        """Of each bus's range of real power."""
        return (self._range.upper - self._range.lower) @ abs(self._real)

    def extreme(self, sign: int) -> Floats:
        """The outcome of the highest net demand, or with -1 the lowest."""
        return self._furthest(sign * (self._real + _TIE * self._reactive).sum(axis=1))

    def dearest(self, real: Floats, reactive: Floats | None = None) -> Floats:
        """The outcome whose net demand costs most at these prices, by bus.

        A source that can be curtailed does no harm by being high, however low its price. It is
        low, unless its group needs it high; and then those with the lowest prices go first.
        """
        tie = _TIE * (abs(real).max() or 1)
        real = real + tie
        reactive = _TIE * real if reactive is None else reactive
        worth = np.maximum(real, 0) + _TIE * (real - min(real.min(), 0) + tie)
        costs = self._real @ real + self._reactive @ reactive
        return self._furthest(np.where(self._is_curtailable, self._real @ worth, costs))

    def _furthest(self, direction: Floats) -> Floats:
        weight = abs(direction).max(initial=0) or 1
        return self._range.furthest(direction + weight * self._tightening)
