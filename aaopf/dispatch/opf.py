"""The OPF of opf.py in one operating state, to be solved at any noise."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import radians
from typing import Any

import numpy as np

from aaopf.dispatch.bounds import Bounds
from aaopf.dispatch.compiled import CompiledOpf
from aaopf.dispatch.layout import Element, Layout, Quantity
from aaopf.errors import InputError
from aaopf.interface import table
from aaopf.interface.instances import Data, Instance
from aaopf.interface.models import reported
from aaopf.options import Options
from aaopf.solvers import kkt
from aaopf.solvers.catalogue import nlp_solver, reads_instance
from aaopf.solvers.functions import Matrix
from aaopf.solvers.program import Effort, NlpSolver, Program, Solution
from aaopf.solvers.status import Status
from aaopf.study.blocks import Floats, Ints
from aaopf.study.state import State

_VECTOR_GROUP_DEG = 25  # behind a larger shift, a flat angle leads to a collapsed voltage
_AT_LIMIT = 3e-4  # a barrier method can stop this far short of a limit that binds weakly


@dataclass(frozen=True)
class Point:
    """A solved OPF whose balances and limits have all been checked."""

    noise: Floats
    solution: Solution
    values: Floats  # in the order of the layout
    binding: Ints  # limits: the program's rows, then its columns; negative for a lower one


class Opf:
    """States share an instance, which holds the data of one at a time."""

    def __init__(self, state: State, instance: Instance, data: Data, options: Options) -> None:
        self.state, self.study, self._choice = state, state.study, options.nlp
        self._instance, self._data = instance, data
        self._constant_columns: dict[bytes, Matrix] = {}
        m = self.instance
        with reported(*instance.place):
            folder = instance.place[0].parent
            instance.compiled = instance.compiled or CompiledOpf(m, self.study, options, folder)
            self.compiled: CompiledOpf = instance.compiled
            self.program = self.compiled.in_state(state)
            if state.lost.branches and self.compiled.ignores_open_branches:
                raise InputError(
                    f"{instance.place[0]}: no balance uses {table.P_FLOW} or {table.BRANCH_ON}, so "
                    "the outage of a branch would change nothing"
                )
        self.columns, self.rows_of = self.compiled.columns, self.compiled.rows_of
        self.bounds = Bounds(self.compiled, self.program, self.study)

    @property
    def instance(self) -> Any:
        """The Pyomo instance that the program was compiled from, with this state's data."""
        self._instance.take(self._data)
        return self._instance.model

    def loaded(self, solution: Solution) -> Any:
        """The instance, with a solution in its variables and its noise."""
        m = self.instance
        self.program.load(solution.z)
        return m

    def places(self, columns: Ints) -> Ints:
        """Of some columns among the program's variables."""
        order = np.argsort(self.program.variables)
        return order[np.searchsorted(self.program.variables, columns, sorter=order)]

    @property
    def cost_level(self) -> float:
        """The size of the objective's marginal costs beside ordinary ones, or 0 if it has none."""
        return float(table.COST_LEVEL.of(self.compiled.model).value)

    @property
    def voltage_columns(self) -> Ints:
        return self.compiled.voltage_columns()

    @property
    def follows_the_forecast(self) -> bool:
        """Whether anything in the model tells the forecast from the other outcomes."""
        return not {table.RESPONDING, table.P_SCHEDULED}.isdisjoint(
            self.program.params | self.fixed_params
        )

    @property
    def fixed_params(self) -> set[str]:
        """The mutable Params whose values the model's rules took."""
        return self._instance.fixed

    @cached_property
    def _elements(self) -> dict[str, list[Element]]:
        """Those that the state has: no unit that is off, and no bus that is dark."""
        off = {gen for gen, on in self.state.committed.items() if not on}
        program = self.program
        is_limited = np.append(
            np.isfinite(program.row_lower) | np.isfinite(program.row_upper), False
        )
        rows = zip(self.study.buses.keys, self.compiled.balances[0], strict=True)
        idle = {bus for bus, row in rows if not is_limited[row]}
        absent = {"pg": off, "qg": off, "vm": set(self.state.lost.buses), "price": idle}
        return {
            name: [key for key in rows if key not in absent.get(name, ())]
            for name, rows in self.compiled.outputs.items()
        }

    @cached_property
    def layout(self) -> Layout:
        elements, found = self._elements, self.compiled.quantities.items()
        limits = [
            each for name in elements for each in self.bounds.of_quantity(name, elements[name])
        ]
        quantities = {k: Quantity(elements[k], x.unit, x.scale, x.tracked) for k, x in found}
        return Layout(quantities, np.array(limits, float).T)

    @cached_property
    def _reporting(self) -> Program:
        rows = self.compiled.outputs
        outputs = [rows[name][key] for name, keys in self._elements.items() for key in keys]
        return replace(self.program, outputs=np.array(outputs))

    def output_row(self, quantity: str) -> int:
        """The program's row of a quantity of the whole system."""
        return self.compiled.outputs[quantity]["system"]

    def total(self, quantity: str, solution: Solution) -> float:
        """Such a quantity, in its unit."""
        value = self.program.functions.values(solution.z)[self.output_row(quantity)]
        return float(value * self.compiled.quantities[quantity].scale)

    def dispatch(self, solution: Solution) -> dict[int, float]:
        """Each unit's output, in p.u."""
        outputs = solution.z[self.columns(table.PG)].tolist()
        return dict(zip(self.compiled.outputs["pg"], outputs, strict=True))  # type: ignore[arg-type]

    def base_points(self, solution: Solution) -> dict[int, float]:
        """The same, with the units of sources whose response the model limits."""
        found, sources = self.dispatch(solution), self.study.sources
        if fed := set(table.P_RESPONSE.members(self.compiled.model)) - found.keys():
            given = table.P_SOURCE.of(self.loaded(solution))
            for source, gen in zip(sources.keys, sources.source_generator, strict=True):
                if gen in fed:
                    found[gen] = found.get(gen, 0.0) + given[source]()
        return found

    # Solving

    @cached_property
    def _solver(self) -> NlpSolver:
        return nlp_solver(self.instance, self.program, self._choice)

    def attempt(self, noise: Floats, start: Solution, effort: Effort = Effort.QUICK) -> Solution:
        start = replace(start, z=self.program.at(start.z, noise))
        if reads_instance(self._choice):
            self._instance.take(self._data)
        return self.program.checked(self._solver.solve(start, effort))

    def attempt_from(self, noise: Floats, state: Floats, effort: Effort = Effort.QUICK) -> Solution:
        """From values of the model's variables, with no multipliers."""
        return self.attempt(noise, Solution(Status.FAILED, self.program.with_state(state)), effort)

    def case_start(self) -> Solution:
        return Solution(Status.FAILED, self.program.start)

    def flat_start(self) -> Solution:
        program, study = self.program, self.study
        flat = program.start.copy()
        angles = study.buses.by_key("va_start_deg")
        if max(map(abs, study.branches.shift_deg), default=0) <= _VECTOR_GROUP_DEG:
            angles = dict.fromkeys(angles, angles[study.reference_buses[0]])
        at = self.compiled.model.stated("flat_voltage", lambda _: {})
        values = [at(radians(angle)) for angle in angles.values()]
        for name in values[0]:
            flat[self.columns(name, angles)] = [each[name] for each in values]
        boxed = np.isfinite(program.lower) & np.isfinite(program.upper)
        flat[boxed] = (program.lower[boxed] + program.upper[boxed]) / 2
        return Solution(Status.FAILED, flat)

    def refined(self, noise: Floats, solution: Solution) -> Solution:
        """The same optimum to the tolerance that finite differences need, if it can be had."""
        better = self.attempt(noise, solution, Effort.PRECISE)
        if not better.solved:
            return solution
        return better.after(solution.iterations and solution.iterations + (better.iterations or 0))

    # Reading a solution

    def point(self, noise: Floats, solution: Solution) -> Point:
        program = self._reporting
        rows = program.functions.values(solution.z)
        values = rows[program.outputs]
        values[self.layout["vm"]] = abs(values[self.layout["vm"]]) ** 0.5
        values[self.layout["price"]] = self._by_extra(solution, self._priced)
        for name, by_row in self._marginals(solution).items():
            values[self.layout[name]] = by_row @ self._weights(solution)
        sides = kkt.binding_sides(np.append(rows, solution.z), *self._limits, _AT_LIMIT)
        binding = sides.nonzero()[0]
        return Point(noise, solution, values, binding * sides[binding])

    @cached_property
    def _limits(self) -> tuple[Floats, Floats]:
        """The lower ones and the upper, of the rows and then the columns."""
        program = self._reporting
        lower, upper = (program.row_lower, program.lower), (program.row_upper, program.upper)
        return np.concatenate(lower), np.concatenate(upper)

    def _marginals(self, solution: Solution) -> dict[str, Matrix]:
        """Those of each tracked Constraint, as sums of the rows' multipliers."""
        maps = self.compiled.marginals.items()
        return {name: each.at(self.program, self.with_multipliers(solution)) for name, each in maps}

    def prices(self, solution: Solution, reactive: bool = False) -> Floats:
        """At each bus, what one more MW or MVAr of load adds to the objective. NaN for no price."""
        has_price = self.compiled.balances[int(reactive)] >= 0
        buses = np.array(self.study.buses.keys)[has_price].tolist()
        columns = self.columns(table.Q_EXTRA if reactive else table.P_EXTRA, buses)
        found = np.full(len(has_price), np.nan)
        found[has_price] = self._by_extra(solution, columns)
        return found / self.study.base_mva

    def _by_extra(self, solution: Solution, columns: Ints) -> Floats:
        """The optimal value's derivative by these columns, which is the Lagrangian's."""
        weights = self._weights(solution)
        return self.program.sense * (self._entering(solution.z, columns) @ weights)

    def _entering(self, z: Floats, columns: Ints) -> Matrix:
        """These columns of the Jacobian, as rows. Most often they are constant, and are kept."""
        if (kept := self._constant_columns.get(columns.tobytes())) is not None:
            return kept
        functions = self.program.functions
        found = functions.jacobian(z)[:, columns].T.tocsr()
        found = found.multiply(~np.isin(np.arange(found.shape[1]), self.program.outputs)).tocsr()
        curved = np.append(functions.hessian_pattern.rows, functions.hessian_pattern.columns)
        if not np.isin(columns, curved).any():
            self._constant_columns[columns.tobytes()] = found
        return found

    def rents(self, solution: Solution, units: Sequence[Any]) -> Floats:
        """By how much the price at each unit's bus passes its marginal cost, at a limit of P."""
        multipliers = np.asarray(self.with_multipliers(solution).column_multipliers)
        return self.program.sense * multipliers[self.columns(table.PG, units)]

    def derivatives(
        self, points: Sequence[Point], rough: bool = False, symbols: Ints | slice = slice(None)
    ) -> Iterator[tuple[kkt.Derivatives, Floats]]:
        """At each point: the program's, and the slopes of the layout in single precision."""
        solutions = [self.with_multipliers(each.solution) for each in points]
        program, layout = self._reporting, self.layout
        # The quantities that are sums of the rows' multipliers, with the weights of those.
        sums = [
            {"price": self._entering(x.z, self._priced), **self._marginals(x)} for x in solutions
        ]
        distinct = {id(each): each for by_name in sums for each in by_name.values()}
        rows = np.unique(np.concatenate([x.indices[x.data != 0] for x in distinct.values()]))
        of_rows = {key: each[:, rows] for key, each in distinct.items()}
        every = kkt.derivatives(program, solutions, rows, rough, symbols)
        for point, solution, by_name, found in zip(points, solutions, sums, every, strict=True):
            slopes = found.outputs.astype(np.float32)
            slopes[layout["vm"]] *= 0.5 / np.maximum(point.values[layout["vm"]], 1e-3)[:, None]
            for name, by_row in by_name.items():
                slopes[layout[name]] = of_rows[id(by_row)] @ found.multipliers
            if self._priced.tobytes() not in self._constant_columns:
                hessian = program.functions.hessian(solution.z, self._weights(solution))
                slopes[layout["price"]] += hessian.tocsr()[self._priced] @ found.z
            slopes[layout["price"]] *= program.sense
            yield found, slopes

    def with_multipliers(self, solution: Solution) -> Solution:
        """The solver's own, or else an estimate."""
        if solution.row_multipliers is None:
            return kkt.with_estimated_multipliers(self.program, solution)
        return solution

    def slopes(self, solution: Solution) -> Floats:
        """Of the optimal value by each symbol, from the multipliers alone."""
        gradient = self.program.functions.gradient(solution.z, self._weights(solution))
        return gradient[self.program.parameters]

    def _weights(self, solution: Solution) -> Floats:
        """Of the rows in the Lagrangian."""
        weights = np.array(self.with_multipliers(solution).row_multipliers)
        weights[self.program.objective] = 1
        return weights

    @cached_property
    def _priced(self) -> Ints:
        return self.columns(table.P_EXTRA, self.layout.elements["price"])
