"""An instance of opf.py, compiled once for all the states that it serves."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np
from pyomo.core.expr import identify_variables
from pyomo.environ import Objective

from aaopf.compat.copies import bundled_part
from aaopf.dispatch.quantities import holds_the_costs, reported_quantities
from aaopf.options import Options
from aaopf.solvers.compiler import compile_program
from aaopf.solvers.program import Program
from aaopf.study import Study
from aaopf.study.blocks import Ints
from aaopf.study.state import State

SELDOM_BINDING = ("flow_limits", "angle_limits")


def complete_objective(m: Any) -> None:
    """Add what only steers a solve, and the price of shed load if an edited objective lacks it."""
    objectives = list(m.component_data_objects(Objective, active=True))
    if len(objectives) != 1 or objectives[0].name == "tied_cost" or m.name == "imbalance":
        return
    objective, added = objectives[0], []
    is_cost = objective is m.component("cost")
    has_ties = m.component("CURTAILABLE") and m.component("tie_break") is not None
    if has_ties and is_cost and holds_the_costs(m):
        added.append(m.tie_break)
    if bundled_part(m, "SCHEDULED_STORAGE"):
        added.append(m.storage_deviation_cost)
    if m.component("reserve_penalty") is not None and m.REQUIREMENTS:
        added.append(m.reserve_penalty)
    shares = {id(x) for x in (m.component("shed_share") or {}).values() if not x.fixed}
    if shares and shares.isdisjoint(map(id, identify_variables(objective.expr))):
        added.append(m.shedding_price * m.base_mva * sum(m.p_shed.values()))
    if added:
        objective.deactivate()
        m.tied_cost = Objective(
            expr=objective.expr + int(objective.sense) * sum(added),
            sense=objective.sense,
            doc=None if is_cost else objective.doc or "",
        )


class Columns:
    """Finds an instance's components in its program."""

    def __init__(self, m: Any, program: Program) -> None:
        self.model, self.program = m, program
        self._column_of = {id(leaf): k for k, leaf in enumerate(program.leaves)}
        self._columns: dict[str, Ints] = {}

    def columns(self, name: str, keys: Iterable[Any] | None = None) -> Ints:
        """Of an indexed variable, or of some of its members. None if the model lacks it."""
        variables = bundled_part(self.model, name) or {}
        if keys is not None:
            return self.columns_of(variables[key] for key in keys if key in variables)
        if name not in self._columns:
            self._columns[name] = self.columns(name, variables.keys())
        return self._columns[name]

    def columns_of(self, variables: Iterable[Any]) -> Ints:
        return np.array([self._column_of[id(each)] for each in variables], int)

    def rows(self, name: str) -> dict[Any, int]:
        """Of a constraint, by index."""
        return self._rows.get(name, {})

    @cached_property
    def _rows(self) -> dict[str, dict[Any, int]]:
        rows: dict[str, dict[Any, int]] = {}
        for row, each in enumerate(self.program.constraints):
            rows.setdefault(each.parent_component().name, {})[each.index()] = row
        return rows

    def in_state(self, state: State) -> Program:
        """The program for the data that the instance holds.

        A unit that is off gives nothing, and a dark bus has no voltage, whatever their bounds.
        """
        off = [gen for gen, on in state.committed.items() if not on]
        dark = np.concatenate([self.columns(name, state.lost.buses) for name in "ef"])
        held = np.concatenate([dark, self.columns("pg", off), self.columns("qg", off)])
        idle = self.columns("shed_share", state.lost.buses)  # a solver would let these drift
        void = np.zeros(len(self.program.lower), bool)
        void[dark] = True
        return self.program.reread().holding(np.append(held, idle), 0.0).without_constant_rows(void)


class CompiledOpf(Columns):
    def __init__(self, m: Any, study: Study, options: Options) -> None:
        complete_objective(m)
        self.quantities = found = reported_quantities(m, study, options)
        outputs = [node for quantity in found.values() for node in quantity.nodes.values()]
        cut_off = bundled_part(m, "p_cut_off")
        noise = [m.noise[symbol.key] for symbol in study.symbols]
        program = compile_program(
            m, noise, [*outputs, 0 if cut_off is None else cut_off], SELDOM_BINDING
        )
        super().__init__(m, program)
        rows = iter(program.outputs.tolist())
        self.outputs = {name: {key: next(rows) for key in x.nodes} for name, x in found.items()}
        self.cut_off = next(rows)
        by_bus = map(self.rows, ("p_balance", "q_balance"))
        # The real and the reactive balance of each bus, or -1 where an edit has removed it.
        self.balances = np.array([[x.get(bus, -1) for bus in study.buses.keys] for x in by_bus])
        limits = self.rows("curtailment_limits")
        self.curtailing = np.array([*limits.values()], int), self.columns("curtailment", limits)
