"""The limits that a state's OPF puts on each quantity, read from its rows and its bounds."""

from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property
from math import inf
from typing import Any, NamedTuple

import numpy as np
from pyomo.environ import Var

from aaopf.dispatch.compiled import CompiledOpf
from aaopf.dispatch.layout import Element
from aaopf.interface import table
from aaopf.solvers.program import Program
from aaopf.study import Study
from aaopf.study.blocks import Floats

Limits = tuple[float, float]
FREE = -inf, inf


class Moving(NamedTuple):
    """Limits on a quantity plus terms in the noise. A term is two symbols, from 1, and a size."""

    name: str
    key: Any
    limits: Limits
    terms: list[tuple[int, int, float]]  # symbol 0 stands for the number one


class Bounds:
    """A limit that follows the noise, or that no row states plainly, counts as none.

    Given an outcome's `noise`, the former counts with its value there.
    """

    def __init__(
        self, compiled: CompiledOpf, program: Program, study: Study, noise: Floats | None = None
    ) -> None:
        self._compiled, self._program, self._study, self._noise = compiled, program, study, noise

    def at(self, noise: Floats) -> "Bounds":
        return Bounds(self._compiled, self._program, self._study, noise)

    @cached_property
    def moving(self) -> list[Moving]:
        """The instance must hold the state's data."""
        program = self._program
        rows = [(row, each) for row, each in self._compiled.readings.items() if each.moves]
        factors = program.factors.read() if rows else np.zeros(0)
        return [
            Moving(
                each.name,
                each.key,
                (program.row_lower.item(row), program.row_upper.item(row)),
                [(i, j, size * factors[k]) for (i, j, k), size in each.moves],
            )
            for row, each in rows
        ]

    def _at_the_noise(self) -> Iterator[tuple[str, Any, Limits]]:
        if self._noise is not None:
            z = np.append(1, self._noise)
            for name, key, (low, high), terms in self.moving:
                offset = sum(size * z[i] * z[j] for i, j, size in terms)
                yield name, key, (low - offset, high - offset)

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
        for name, key, (low, high) in self._at_the_noise():
            if compiled.model.find_component(name).ctype is Var:
                (k,) = compiled.columns_of([compiled.model.find_component(name)[key]])
                ends[:, k] = max(ends[0, k], low), min(ends[1, k], high)
        return ends

    @cached_property
    def _of_expressions(self) -> dict[str, dict[Any, Limits]]:
        found = defaultdict[str, dict[Any, Limits]](dict)
        lower, upper = self._program.row_lower.tolist(), self._program.row_upper.tolist()
        readings = self._compiled.readings.items()
        fixed = ((x.name, x.key, (lower[k], upper[k])) for k, x in readings if not x.moves)
        for name, key, limits in (*fixed, *self._at_the_noise()):
            low, high = found[name].get(key, FREE)
            found[name][key] = max(low, limits[0]), min(high, limits[1])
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
        low, high = self.of(table.P_FLOW).get((branch, end), FREE)
        if low == -inf:  # no more comes out of one end than may go into the other
            low = -self.of(table.P_FLOW).get((branch, "to" if end == "from" else "from"), FREE)[1]
        return float(min(max(square, 0) ** 0.5, max(-low, high)))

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
            low, high = self.of_columns[:, summed].sum(axis=1).tolist()
            for each in self.moving if self._study.parameters else ():
                if each.name == table.PG:  # the total is uncertain too, whatever band holds it
                    low = low if each.limits[0] == -inf else -inf
                    high = high if each.limits[1] == inf else inf
            return [(low, high)]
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
