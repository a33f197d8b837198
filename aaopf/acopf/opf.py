"""The OPF of opf.py, compiled once and solved at any noise."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from pyomo.environ import Objective

from aaopf.acopf.quantities import holds_the_costs, layout_of, reported_quantities
from aaopf.modelling.formulations import Formulations, reported
from aaopf.options import Options
from aaopf.solvers import kkt
from aaopf.solvers.catalogue import nlp_solver
from aaopf.solvers.compiler import compile_program
from aaopf.solvers.program import Effort, Solution
from aaopf.solvers.status import Status
from aaopf.study import Study
from aaopf.study.blocks import Floats, Ints

_READ = ("noise", "e", "f", "pg", "qg", "cost", "v_squared", "p_flow", "q_flow")
SELDOM_BINDING = ("flow_limits", "angle_limits")
_VECTOR_GROUP_DEG = 25  # behind a larger shift, a flat angle leads to a collapsed voltage
_AT_LIMIT = 3e-4  # a barrier method can stop this far short of a limit that binds weakly


@dataclass(frozen=True)
class Point:
    """A solved OPF whose balances and limits have all been checked."""

    noise: Floats
    solution: Solution
    values: Floats  # in the order of the layout
    binding: Ints  # limits: the program's rows, then its columns; negative for a lower one


def break_ties(m: Any) -> None:
    """Where sources may be curtailed, solve for the cost plus its `tie_break`."""
    if (
        m.component("CURTAILABLE")
        and m.component("tie_break") is not None
        and m.cost.active
        and holds_the_costs(m)
    ):
        m.cost.deactivate()
        m.tied_cost = Objective(
            expr=m.cost.expr + int(m.cost.sense) * m.tie_break, sense=m.cost.sense
        )


class Opf:
    def __init__(
        self,
        study: Study,
        formulations: Formulations,
        options: Options,
        stage: str,
        instance: Callable[[], Any],
    ) -> None:
        """`instance` gives the stage's instance with this study's data. Periods may share one."""
        formulations.require(stage, _READ)
        self.study, self._instance, m = study, instance, instance()
        with reported(formulations.path(stage), study.origin):
            break_ties(m)
            found = reported_quantities(m, study, options)
            outputs = [node for quantity in found.values() for node in quantity.nodes.values()]
            noise = [m.noise[symbol.key] for symbol in study.symbols]
            self.program = compile_program(m, noise, outputs, SELDOM_BINDING)
        self.layout = layout_of(found)
        self._solver = nlp_solver(m, self.program, options.nlp)
        self._column_of = {id(leaf): k for k, leaf in enumerate(self.program.leaves)}
        self._columns: dict[str, Ints] = {}
        self._built, self._is_embedded = m, options.nlp.name == "ipopt"

    @property
    def instance(self) -> Any:
        """The Pyomo instance that the program was compiled from, with this study's data."""
        self._instance()
        return self._built

    def columns(self, name: str) -> Ints:
        """The program's columns of an indexed variable."""
        if name not in self._columns:
            variables = self._built.component(name).values()
            self._columns[name] = np.array([self._column_of[id(each)] for each in variables], int)
        return self._columns[name]

    def rows(self, name: str) -> dict[Any, int]:
        """The program's rows of a constraint, by index."""
        parent = self._built.component(name)
        constraints = enumerate(self.program.constraints)
        return {c.index(): row for row, c in constraints if c.parent_component() is parent}

    # Solving

    def attempt(self, noise: Floats, start: Solution, effort: Effort = Effort.QUICK) -> Solution:
        if not self._is_embedded:  # other solvers read the instance itself
            self._instance()
        start = replace(start, z=self.program.at(start.z, noise))
        solution = self.program.checked(self._solver.solve(start, effort))
        if solution.solved and solution.column_multipliers is None:
            known = kkt.with_multipliers(self.program, solution)
            return known or replace(solution, row_multipliers=None)
        return solution

    def attempt_from(self, noise: Floats, state: Floats, effort: Effort = Effort.QUICK) -> Solution:
        """From values of the model's variables, with no multipliers."""
        return self.attempt(noise, Solution(Status.FAILED, self.program.with_state(state)), effort)

    def cold_attempts(self, noise: Floats) -> Iterator[Solution]:
        """From the case's own voltages; then from flat ones, with the solver's own defaults."""
        program, study = self.program, self.study
        yield self.attempt(noise, Solution(Status.FAILED, program.start))
        flat = program.start.copy()
        angle = np.radians(study.buses.by_key("va_start_deg")[study.reference_buses[0]])
        if max(map(abs, study.branches.shift_deg), default=0) > _VECTOR_GROUP_DEG:
            angle = np.radians(study.buses.va_start_deg)
        flat[self.columns("e")], flat[self.columns("f")] = np.cos(angle), np.sin(angle)
        boxed = np.isfinite(program.lower) & np.isfinite(program.upper)
        flat[boxed] = (program.lower[boxed] + program.upper[boxed]) / 2
        yield self.attempt(noise, Solution(Status.FAILED, flat), Effort.PATIENT)

    def refined(self, noise: Floats, solution: Solution) -> Solution:
        """The same optimum to the tolerance that finite differences need, if it can be had."""
        better = self.attempt(noise, solution, Effort.PRECISE)
        if not better.solved:
            return solution
        return better.after(solution.iterations and solution.iterations + (better.iterations or 0))

    # Reading a solution

    def point(self, noise: Floats, solution: Solution) -> Point:
        program = self.program
        rows = program.functions.values(solution.z)
        values = rows[program.outputs]
        values[self.layout["vm"]] **= 0.5
        values[self.layout["price"]] = (
            -program.sense * self._multipliers(solution)[self._price_rows]
        )
        sides = np.concatenate(
            [
                kkt.binding_sides(rows, program.row_lower, program.row_upper, _AT_LIMIT),
                kkt.binding_sides(solution.z, program.lower, program.upper, _AT_LIMIT),
            ]
        )
        binding = np.flatnonzero(sides)
        return Point(noise, solution, values, binding * sides[binding])

    def prices(self, solution: Solution, balance: str) -> Floats:
        """At each bus, what one more MW or MVAr of load adds to the objective."""
        multipliers, rows = self._multipliers(solution), self.rows(balance)
        found = [multipliers[rows[bus]] if bus in rows else np.nan for bus in self.study.buses.keys]
        return -self.program.sense * np.array(found) / self.study.base_mva

    def rents(self, solution: Solution, units: Sequence[Any]) -> Floats:
        """By how much the price at each unit's bus passes its marginal cost, at a limit of P."""
        multipliers = np.asarray(self.with_multipliers(solution).column_multipliers)
        columns = [self._column_of[id(self._built.pg[gen])] for gen in units]
        return self.program.sense * multipliers[columns]

    def derivatives(self, point: Point, rough: bool = False) -> tuple[kkt.Derivatives, Floats]:
        """Those of the program, and the slopes of the layout's quantities in single precision."""
        solution, layout = self.with_multipliers(point.solution), self.layout
        found = kkt.derivatives(self.program, solution, self._price_rows, rough)
        slopes = found.outputs.astype(np.float32)
        slopes[layout["vm"]] *= 0.5 / np.maximum(point.values[layout["vm"]], 1e-3)[:, None]
        slopes[layout["price"]] = -self.program.sense * found.multipliers
        return found, slopes

    def with_multipliers(self, solution: Solution) -> Solution:
        """The solver's own, or else an estimate."""
        if solution.row_multipliers is None:
            return kkt.with_estimated_multipliers(self.program, solution)
        return solution

    def _multipliers(self, solution: Solution) -> Floats:
        return np.asarray(self.with_multipliers(solution).row_multipliers)

    @cached_property
    def _price_rows(self) -> Ints:
        rows = self.rows("p_balance")
        return np.array([rows[bus] for bus in self.layout.elements["price"]], int)
