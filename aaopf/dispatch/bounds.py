"""The limits that a state's OPF puts on each quantity, read from its rows and its bounds."""

from collections import defaultdict
from functools import cached_property
from math import inf
from typing import Any

import numpy as np

from aaopf.dispatch.compiled import CompiledOpf
from aaopf.dispatch.layout import Element
from aaopf.interface import table
from aaopf.solvers.program import Program
from aaopf.study import Study
from aaopf.study.blocks import Floats

Limits = tuple[float, float]
FREE = -inf, inf


class Bounds:
    """A limit that follows the noise, or that no row states plainly, counts as none."""

    def __init__(self, compiled: CompiledOpf, program: Program, study: Study) -> None:
        self._compiled, self._program, self._study = compiled, program, study

    @cached_property
    def of_columns(self) -> Floats:
        """Each variable's bounds, within what the linear rows on it alone leave of them."""
        compiled, program = self._compiled, self._program
        ends = np.array([program.lower, program.upper])
        for k in np.flatnonzero(~compiled.is_used).tolist():  # held only for the solver's sake
            if k in program.variables:
                low, high = program.leaves[k].bounds
                ends[:, k] = -inf if low is None else low, inf if high is None else high
        rows, columns = compiled.rows_of_one_column
        z = program.start
        slopes = program.functions.jacobian(z, rows).sum(axis=1)
        rows, columns, slopes = (each[slopes != 0] for each in (rows, columns, slopes))
        room = np.array([program.row_lower, program.row_upper]) - program.functions.values(z)
        low, high = np.sort(z[columns] + room[:, rows] / slopes, axis=0)
        np.maximum.at(ends[0], columns, low)
        np.minimum.at(ends[1], columns, high)
        return ends

    @cached_property
    def _of_expressions(self) -> dict[str, dict[Any, Limits]]:
        found = defaultdict[str, dict[Any, Limits]](dict)
        lower, upper = self._program.row_lower.tolist(), self._program.row_upper.tolist()
        for row, (name, key, moves) in self._compiled.readings.items():
            if not moves:
                low, high = found[name].get(key, FREE)
                found[name][key] = max(low, lower[row]), min(high, upper[row])
        return found

    def of(self, entry: table.Entry) -> dict[Any, Limits]:
        """Of the members of an Expression of the interface that have any."""
        return self._of_expressions[entry]

    @cached_property
    def voltages(self) -> dict[int, Limits]:
        squares = self.of(table.V_SQUARED)
        return {
            bus: (max(low, 0) ** 0.5, max(high, 0) ** 0.5) for bus, (low, high) in squares.items()
        }

    def rating(self, branch: int, end: str) -> float:
        """In p.u. of power or current. Infinite if there is none."""
        square = self.of(table.FLOW_SQUARED).get((branch, end), FREE)[1]
        real = self.of(table.P_FLOW).get((branch, end), FREE)
        return float(min(max(square, 0) ** 0.5, max(-real[0], real[1])))

    def of_quantity(self, name: str, elements: list[Element]) -> list[Limits]:
        """Of a quantity of the layout."""
        compiled, reported = self._compiled, self._compiled.quantities[name]
        nodes = [reported.nodes[key] for key in elements]
        if all(getattr(node, "is_variable_type", bool)() for node in nodes) and name != "total_pg":
            return self.of_columns[:, compiled.columns_of(nodes)].T.tolist()
        if reported.tracked:
            return [FREE] * len(elements)
        if name == "vm":
            return [self.voltages.get(bus, FREE) for bus in elements]  # type: ignore[arg-type]
        if name == "flow":
            return self._flows(elements)
        if name == "total_pg":
            units = self._study.generators
            summed = compiled.columns(table.PG, units.where(units.dispatchable).keys)
            return [self.of_columns[:, summed].sum(axis=1).tolist()]
        return [(0, inf) if name in ("shed", "curtailed") else FREE] * len(elements)

    def _flows(self, branches: list[Any]) -> list[Limits]:
        bus_of, found = self._study.branches.by_key("from_bus"), []
        is_current = self._study.flow_limit == "current" and self.of(table.FLOW_SQUARED)
        for branch in branches:
            most = self.rating(branch, "from")
            if is_current:
                most *= self.voltages.get(bus_of[branch], FREE)[1]
            low, high = self.of(table.P_FLOW).get((branch, "from"), FREE)
            found.append((max(low, -most), min(high, most)))
        return found
