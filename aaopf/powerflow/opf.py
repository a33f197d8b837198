"""Stage 1, and every later solve: the OPF of opf.py, built once and solved at any noise."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import inf
from typing import Any

import numpy as np

from aaopf.formulations import Formulations, reported
from aaopf.modeldata import Block, Floats, Ints
from aaopf.options import SolverChoice
from aaopf.powerflow.layout import Layout
from aaopf.solvers import kkt
from aaopf.solvers.catalogue import nlp_solver
from aaopf.solvers.compiler import compile_program
from aaopf.solvers.program import Effort, Solution
from aaopf.solvers.status import Status
from aaopf.study import Study

_READ = ("noise", "e", "f", "pg", "qg", "cost", "v_squared", "p_flow", "q_flow")
SELDOM_BINDING = ("flow_limits", "angle_limits")
_AT_LIMIT = 3e-4  # a barrier method can stop this far short of a limit that binds weakly


@dataclass(frozen=True)
class Point:
    """A solved OPF whose balances and limits have all been checked."""

    noise: Floats
    solution: Solution
    values: Floats  # in the order of the layout
    binding: Ints  # limits: the program's rows, then its columns; negative for a lower one


@dataclass(frozen=True)
class Tangent:
    """The layout's quantities to first order about a point."""

    slopes: Floats  # a row a quantity, a column a symbol; in single precision
    slack: Floats  # how far a quantity is from its nearer limit, as the slopes saw it


def opf_blocks(study: Study, formulations: Formulations, stage: str = "opf") -> list[Block]:
    """The data that a model which starts from case.py takes from the study."""
    return [*formulations.declared_in(stage, study.extras), *study.blocks()]


class Opf:
    def __init__(
        self,
        study: Study,
        formulations: Formulations,
        choice: SolverChoice,
        stage: str = "opf",
        more: Sequence[Block] = (),
    ) -> None:
        formulations.require(stage, _READ)
        self.study = study
        blocks = [*opf_blocks(study, formulations, stage), *more]
        self.instance = m = formulations.build(stage, blocks, study.origin)
        with reported(formulations.path(stage), study.origin):
            reported_expressions = {
                "pg": {gen: m.pg[gen] for gen in m.GENERATORS},
                "qg": {gen: m.qg[gen] for gen in m.GENERATORS},
                "vm": {bus: m.v_squared[bus] for bus in m.BUSES},
                "flow": {branch: m.p_flow[branch, "from"] for branch in m.BRANCHES},
                "total_pg": {"system": sum(m.pg.values())},
                "cost": {"system": m.cost.expr},
            }
            outputs = [node for nodes in reported_expressions.values() for node in nodes.values()]
            noise = [m.noise[symbol] for symbol in m.SYMBOLS]
            self.program = compile_program(m, noise, outputs, SELDOM_BINDING)
        self._solver = nlp_solver(m, self.program, choice)
        self._column_of = {id(leaf): k for k, leaf in enumerate(self.program.leaves)}
        self._columns: dict[str, Ints] = {}
        elements: Any = {name: list(nodes) for name, nodes in reported_expressions.items()}
        self.layout = Layout(elements, self._limits())

    def columns(self, name: str) -> Ints:
        """The program's columns of an indexed variable."""
        if name not in self._columns:
            variables = self.instance.component(name).values()
            self._columns[name] = np.array([self._column_of[id(each)] for each in variables])
        return self._columns[name]

    def rows(self, name: str) -> dict[Any, int]:
        """The program's rows of a constraint, by index."""
        parent = self.instance.component(name)
        constraints = enumerate(self.program.constraints)
        return {c.index(): row for row, c in constraints if c.parent_component() is parent}

    # Solving

    def attempt(self, noise: Floats, start: Solution, effort: Effort = Effort.QUICK) -> Solution:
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
        program, m = self.program, self.instance
        yield self.attempt(noise, Solution(Status.FAILED, program.start))
        flat = program.start.copy()
        angle = np.radians(m.va_start_deg[m.REFERENCE_BUSES.first()])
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
        sides = np.concatenate(
            [
                kkt.binding_sides(rows, program.row_lower, program.row_upper, _AT_LIMIT),
                kkt.binding_sides(solution.z, program.lower, program.upper, _AT_LIMIT),
            ]
        )
        binding = np.flatnonzero(sides)
        return Point(noise, solution, values, binding * sides[binding])

    def derivatives(self, point: Point) -> tuple[kkt.Derivatives, Tangent]:
        solution, layout = point.solution, self.layout
        if solution.row_multipliers is None:
            solution = kkt.with_estimated_multipliers(self.program, solution)
        found = kkt.derivatives(self.program, solution)
        slopes, slack = found.outputs.astype(np.float32), np.full(len(point.values), inf)
        slack[layout["pg"]] = found.column_slack[self.columns("pg")]
        slack[layout["qg"]] = found.column_slack[self.columns("qg")]
        slack[layout["vm"]] = found.row_slack[self._voltage_rows]
        per_square = 0.5 / np.maximum(point.values[layout["vm"]], 1e-3)
        slopes[layout["vm"]] *= per_square[:, None]
        slack[layout["vm"]] *= per_square
        return found, Tangent(slopes, slack)

    @cached_property
    def _voltage_rows(self) -> Ints:
        """Row 0, the objective, has no limits: it stands for a bus whose limit was edited out."""
        rows = self.rows("voltage_limits")
        return np.array([rows.get(bus, 0) for bus in self.instance.BUSES])

    def _limits(self) -> Floats:
        program, buses, branches = self.program, self.study.buses, self.study.branches
        bounds = np.array([program.lower, program.upper])
        pg, qg = bounds[:, self.columns("pg")], bounds[:, self.columns("qg")]
        rating = np.array(branches.rating)
        if self.study.flow_limit == "current":
            v_max = dict(zip(buses.keys, buses.v_max, strict=True))
            rating = rating * [v_max[bus] for bus in branches.from_bus]
        total, cost = pg.sum(axis=1, keepdims=True), [[-inf], [inf]]
        return np.hstack([pg, qg, [buses.v_min, buses.v_max], [-rating, rating], total, cost])
