"""Find where the OPF at the forecast states each limit, so that policy.py can tighten it there."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from aaopf.proof.points import Points, components_of, ends_of
from aaopf.solvers.program import Program
from aaopf.study.blocks import Flags, Floats, Ints

OUTWARDS = np.array([[-1], [1]])  # by side
_PINNED = 1e-4  # p.u.; a row whose two limits are closer has no room for a margin


@dataclass(frozen=True)
class Statements:
    """Arrays go by side and limit. The two sides of a limit may be two constraints."""

    names: Any  # of the constraint or the variable
    sides: Ints  # 1 for its upper end, as the model writes it
    units: Floats  # one of the row's, in its own unit
    shifts: Floats  # how far the forecast's limit lies outside the outcomes', in the row's unit
    tightenable: Flags


class Forecast:
    """A row is the same at the outcomes if it has the same name and values, whatever its limits."""

    def __init__(self, program: Program, points: Points) -> None:
        self._names: dict[int, tuple[Any, str]] = {}
        self._ends = ends_of(program)
        keys = self._keys(program, points.rows(program, 2))
        self._row_of = {key: row for row, key in enumerate(keys)}
        self._owners = np.array([[name for name, *_ in keys]] * 2, object)
        self._scales = np.ones(self._ends.shape)
        for component, row, scale, sides in program.statements:
            self._owners[sides, row], self._scales[sides, row] = self._name(component), scale

    def _name(self, component: Any) -> str:
        if id(component) not in self._names:  # the component keeps its id alive
            self._names[id(component)] = component, component.name
        return self._names[id(component)][1]

    def _keys(self, program: Program, values: Floats) -> list[tuple[Any, ...]]:
        names = map(self._name, components_of(program))
        return list(zip(names, *values.T[:2].tolist(), strict=True))

    def statements(
        self, program: Program, values: Floats, ends: Floats, rows: Ints, turned: Flags
    ) -> Statements:
        """Of these rows of the outcomes' program. `turned` ones fall as their quantities rise."""
        keys = self._keys(program, values)
        own = np.array([self._row_of.get(keys[row], -1) for row in rows.tolist()], int)
        sides = np.array([turned, ~turned], int)
        there, scales = self._ends[:, own], self._scales[sides, own]
        can = np.isfinite(there) & np.isfinite(ends[:, rows]) & (own >= 0) & (there[0] < there[1])
        shifts = OUTWARDS * (np.where(can, there, 0) - np.where(can, ends[:, rows], 0))
        can &= (shifts >= 0).all(axis=0) | (there[1] - there[0] > _PINNED)
        by_side = sides, np.arange(len(rows))
        names = np.where(can[by_side], self._owners[sides, own], "")
        return Statements(
            names, sides ^ (scales < 0), abs(1 / scales), shifts[by_side], can[by_side]
        )
