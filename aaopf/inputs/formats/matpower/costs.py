"""The rows of `gencost` and `dclinecost`, as polynomial terms and linear pieces."""

from itertools import pairwise
from math import isclose
from typing import Any

import numpy as np

from aaopf.inputs.formats.matpower.matrix import Matrix
from aaopf.inputs.validation.network import LARGEST
from aaopf.study import CostSegments, CostTerms
from aaopf.study.blocks import Flags, Floats

_PIECEWISE, _POLYNOMIAL = 1, 2
_FIRST_NUMBER = 4  # the columns before it say what kind of row it is
_BENT = 1e-4  # a slope that falls by less than this share has only been rounded

Line = tuple[float, float]  # slope and intercept


class Costs:
    """The costs of `owner`'s rows. A second block of rows in `gencost` prices reactive power."""

    def __init__(self, cost: Matrix, owner: Matrix) -> None:
        self.cost, self.owner = cost, owner
        self._noun, axes = ("generator", ["P", "Q"]) if owner.name == "gen" else ("DC line", ["DC"])
        self._counts = f"{cost.name} has {len(cost)} rows for {len(owner)} {self._noun}s"
        if 0 < len(cost) < len(owner):
            raise cost.error(0, self._counts)
        self.axes = axes if len(cost) == 2 * len(owner) else axes[:1] if len(cost) else []

    def are_sound(self, row: int, base: float) -> bool:
        try:
            for block in range(len(self.axes)):
                terms, lines = self._read(block * len(self.owner) + row, base)
                if not all(abs(size) < LARGEST for size in (*terms.values(), *np.ravel(lines))):
                    return False
        except ValueError:
            return False
        return True

    def rows(self, kept: Flags, on: Flags, base: float, warnings: list[str]) -> tuple[Any, Any]:
        """The rows of CostTerms and of CostSegments. Only what is `on` is warned about."""
        all_terms, segments, bent, count = [], [], [], len(self.owner)
        if count and len(self.cost) > len(self.axes) * count:
            warnings.append(f"{self._counts}; the rest are unused")
        for row in np.flatnonzero(np.tile(kept, len(self.axes))).tolist():
            try:
                terms, lines = self._read(row, base)
            except ValueError as error:
                raise self.cost.error(row, f"{self.cost.name} row {row + 1}: {error}") from None
            key = row % count + 1, self.axes[row // count]
            all_terms += [((*key, power), size) for power, size in terms.items()]
            segments += [((*key, number), *line) for number, line in enumerate(lines, 1)]
            if on[row % count] and any(
                b < a - _BENT * abs(a) for (a, _), (b, _) in pairwise(lines)
            ):
                bent.append(row % count)
        if bent:
            warnings.append(
                f"the piecewise linear cost of {self._noun} {self.owner.listed(bent)} is not "
                "convex; as in MATPOWER, the highest piece counts at every output"
            )
        return all_terms, segments

    def of_switching(self, column: str) -> Floats:
        """STARTUP or SHUTDOWN, for each generator."""
        given = self.cost[column][: len(self.owner)] if self.axes else np.zeros(len(self.owner))
        return np.where(abs(given) < LARGEST, given, 0)

    def _read(self, row: int, base: float) -> tuple[dict[int, float], list[Line]]:
        """A row's coefficient of each power, or else its pieces, per unit."""
        model, count = self.cost["MODEL"][row], self.cost["NCOST"][row]
        if model not in (_PIECEWISE, _POLYNOMIAL):
            raise ValueError(f"MODEL is {model:.10g}, but must be 1 or 2")
        needed = 2 * count if model == _PIECEWISE else count
        if not (count.is_integer() and 0 <= needed <= self.cost.width - _FIRST_NUMBER):
            raise ValueError(f"NCOST is {count:.10g}, which does not match the numbers in the row")
        numbers = self.cost.values[row, _FIRST_NUMBER : _FIRST_NUMBER + int(needed)]
        if not np.isfinite(numbers).all():
            raise ValueError("it holds Inf or NaN")
        if model == _PIECEWISE:
            lines = _lines(numbers)
            if len(lines) > 1:
                return {}, [(slope * base, intercept) for slope, intercept in lines]
            numbers = np.array(lines[0])
        with np.errstate(all="ignore"):
            sizes = (numbers[::-1] * base ** np.arange(len(numbers), dtype=float)).tolist()
        # A free unit keeps one term, so that the study still has costs.
        powers = np.flatnonzero(numbers[::-1]).tolist()
        return {power: sizes[power] for power in powers} or {0: 0.0}, []


def tables(*parts: tuple[Any, Any]) -> tuple[CostTerms, CostSegments]:
    terms, segments = ([row for part in parts for row in part[k]] for k in (0, 1))
    return CostTerms.from_rows(terms), CostSegments.from_rows(segments)


def _lines(numbers: Floats) -> list[Line]:
    """The distinct pieces between the points. Repeated ones would make the OPF degenerate."""
    points = list(dict.fromkeys(map(tuple, numbers.reshape(-1, 2).tolist())))
    if len(points) < 2 or any(x0 >= x1 for (x0, _), (x1, _) in pairwise(points)):
        raise ValueError(
            "a piecewise linear cost needs two points or more, in rising order of output"
        )
    lines: list[Line] = []
    for (x0, y0), (x1, y1) in pairwise(points):
        slope = (y1 - y0) / (x1 - x0)
        if not lines or not isclose(slope, lines[-1][0], rel_tol=1e-12):
            lines.append((slope, y0 - slope * x0))
    return lines
