"""An instance of opf.py, compiled once for all the states that it serves."""

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from pyomo.core.expr import identify_mutable_parameters
from scipy.sparse.csgraph import connected_components

from aaopf import bundle
from aaopf.dispatch.quantities import Reported, reported_quantities
from aaopf.interface import table
from aaopf.interface.models import add_penalties
from aaopf.interface.table import Entry
from aaopf.options import Options
from aaopf.solvers.compiler import compile_program
from aaopf.solvers.marginals import MarginalMap
from aaopf.solvers.program import Program
from aaopf.study import Study
from aaopf.study.blocks import Flags, Ints
from aaopf.study.state import State

SELDOM_BINDING = (table.FLOW_SQUARED, table.ANGLE_EXCESS, table.P_FLOW)
# The other Expressions that a row may be read as a limit on. Of equal ones, the first counts.
_LIMITED = (
    *(table.P_MISMATCH, table.Q_MISMATCH, table.V_SQUARED),
    *(table.P_SOURCE, table.P_RESPONSE, table.CURVE_EXCESS),
)
# Where a balance of the user's own leaves extra demand out, it is added to one of these.
_TAKING_EXTRA = {
    table.P_EXTRA: (table.P_LOAD, table.P_INJECTION),
    table.Q_EXTRA: (table.Q_LOAD, table.Q_INJECTION),
}


def compile_opf(m: Any, parameters: Sequence[Any] = (), outputs: Sequence[Any] = ()) -> Program:
    """Compile any model that starts from opf.py, with its rows read by the interface."""

    def present(entries: Iterable[Entry]) -> list[str]:
        return [each for each in entries if each.of(m) is not None]

    return compile_program(
        m,
        parameters,
        outputs,
        present(SELDOM_BINDING),
        quantities=present(_LIMITED),
        held=[member for extra in _TAKING_EXTRA for member in extra.members(m).values()],
        slacks=[slack for *_, slack in getattr(m, "slacks", ())],
    )


def _with_extra_demand(m: Any, compile_: Callable[[], Program]) -> Program:
    """Compile the instance, and again with extra demand at each bus whose constraints lack it."""

    def compiled() -> tuple[Program, set[int]]:
        program = compile_()
        return program, {id(program.leaves[k]) for k in np.unique(program.used_columns().indices)}

    program, used = compiled()
    for extra, takers in _TAKING_EXTRA.items():
        for taker in takers:
            members, demands = taker.members(m), extra.members(m)
            if lacking := [k for k, x in demands.items() if id(x) not in used and k in members]:
                for bus in lacking:
                    members[bus].expr = members[bus].expr + demands[bus]
                program, used = compiled()
    return program


class Columns:
    """Finds an instance's components in its program."""

    def __init__(self, m: Any, program: Program) -> None:
        self.model, self.program, self.readings = m, program, program.readings
        self._column_of = {id(leaf): k for k, leaf in enumerate(program.leaves)}
        self._columns: dict[str, Ints] = {}
        self._used = used = program.used_columns()
        # For each column, whether the objective or a constraint has it.
        self.is_used: Flags = np.bincount(used.indices, minlength=used.shape[1]) > 0

    def columns(self, name: str, keys: Iterable[Any] | None = None) -> Ints:
        """Of a Var or an extra demand, or of some of its members. None if the model lacks it."""
        members = Entry(name).members(self.model)
        if keys is not None:
            return self.columns_of(members[key] for key in keys if key in members)
        if name not in self._columns:
            self._columns[name] = self.columns_of(members.values())
        return self._columns[name]

    def columns_of(self, variables: Iterable[Any]) -> Ints:
        return np.array([self._column_of[id(each)] for each in variables], int)

    def voltage_columns(self, buses: Iterable[int] | None = None) -> Ints:
        """Of the formulation's variables, or of those that belong to some buses."""
        m, names = self.model, self.model.network_variables
        if buses is not None:
            buses, every = list(buses), table.BUSES.of(m)
            names = [name for name in names if m.component(name).index_set() is every]
        return np.concatenate([np.zeros(0, int), *(self.columns(name, buses) for name in names)])

    def rows_of(self, quantity: str) -> dict[Any, int]:
        """The rows that limit a Var or an Expression of the interface, by its index."""
        return {x.key: row for row, x in self.readings.items() if x.name == quantity}

    def columns_in(self, row: int) -> Ints:
        """Of a constraint."""
        return self._used.indices[self._used.indptr[row] : self._used.indptr[row + 1]]

    def first_rows(self, columns: Ints) -> Ints:
        """The first constraint that has each column, or -1."""
        uses = self._used[1 : len(self.program.constraints)][:, columns].tocsc()
        first = np.append(uses.indices + 1, -1)[uses.indptr[:-1]]
        return np.where(np.diff(uses.indptr), first, -1)

    @cached_property
    def rows_of_one_column(self) -> tuple[Ints, Ints]:
        """The linear constraints on one variable alone, and its column."""
        program, used = self.program, self._used
        rows = np.flatnonzero(np.diff(used.indptr)[: len(program.constraints)] == 1)
        rows = np.setdiff1d(rows, [0, *program.functions.curved_rows]).astype(int)
        columns = used.indices[used.indptr[rows]]
        is_variable = np.isin(columns, program.variables)
        return rows[is_variable], columns[is_variable]

    @cached_property
    def is_tied_to_dispatch(self) -> Flags:
        """For each column, whether some chain of constraints joins it to a unit or a balance."""
        is_variable = np.ones(self._used.shape[1], bool)
        is_variable[[0, *self.program.parameters]] = False
        links = self._used[1:].multiply(is_variable).tocsr()
        links.eliminate_zeros()
        parts = connected_components(links.T @ links, directed=False)[1]
        anchors = np.concatenate([self.columns(name) for name in (table.PG, *_TAKING_EXTRA)])
        return np.isin(parts, parts[anchors])

    def in_state(self, state: State) -> Program:
        """The program for the data that the instance holds.

        A unit that is off gives nothing, and a dark bus has no voltage, whatever their bounds.
        """
        off = [gen for gen, on in state.committed.items() if not on]
        dark = self.voltage_columns(state.lost.buses)
        held = np.concatenate([dark, self.columns(table.PG, off), self.columns(table.QG, off)])
        idle = self.columns(table.SHED_SHARE, state.lost.buses)  # a solver would let these drift
        void = np.zeros(len(self.program.lower), bool)
        void[dark] = True
        program = self.program.reread()
        if len(unused := program.variables[~self.is_used[program.variables]]):
            program = program.holding(unused, program.start[unused])
        return program.holding(np.append(held, idle), 0.0).without_constant_rows(void)


class CompiledOpf(Columns):
    is_weighed = False  # of the slack OPF: whether its weights have been set

    def __init__(
        self, m: Any, study: Study, options: Options, folder: Path = bundle.MODELS
    ) -> None:
        add_penalties(m, folder)
        found = reported_quantities(m, study, options)
        outputs = [node for quantity in found.values() for node in quantity.nodes.values()]
        outputs.append(0 if (cut_off := table.P_CUT_OFF.of(m)) is None else cut_off)
        noise = [table.NOISE.of(m)[symbol.key] for symbol in study.symbols]
        super().__init__(m, _with_extra_demand(m, lambda: compile_opf(m, noise, outputs)))
        rows = iter(self.program.outputs.tolist())
        self.outputs = {name: {key: next(rows) for key in x.nodes} for name, x in found.items()}
        self.cut_off = next(rows)
        self.quantities, self.left_out = found, self._leave_out_what_is_free(found)
        # The real and the reactive balance of each bus, or -1 where it has none.
        self.balances = np.array([self._holding(extra, study) for extra in _TAKING_EXTRA])
        limits = self.rows_of(table.P_SOURCE)
        self.curtailing = np.array([*limits.values()], int), self.columns(table.CURTAILMENT, limits)
        self.marginals = {
            name: MarginalMap(self.program, [*quantity.constraints.values()])
            for name, quantity in found.items()
            if quantity.constraints
        }

    @cached_property
    def ignores_open_branches(self) -> bool:
        """Whether a network of the user's own stays the same after a branch's outage."""
        if "flow" not in self.left_out:
            return False
        switches = {id(each) for each in table.BRANCH_ON.members(self.model).values()}
        rows = np.unique(self._used[:, self.is_tied_to_dispatch].nonzero()[0])
        terms = [
            self.program.constraints[k].expr for k in rows if k < len(self.program.constraints)
        ]
        tied = (
            self.program.leaves[k] for k in self.program.variables if self.is_tied_to_dispatch[k]
        )
        terms += [end for each in tied for end in (each.lower, each.upper) if end is not None]
        return switches.isdisjoint(id(x) for t in terms for x in identify_mutable_parameters(t))

    def _holding(self, extra: Entry, study: Study) -> Ints:
        columns = self.columns(extra, study.buses.keys)
        return self.first_rows(columns) if len(columns) else np.full(len(study.buses), -1)

    def _leave_out_what_is_free(self, found: dict[str, Reported]) -> list[str]:
        """Drop the outputs whose variables nothing decides. Gives the names of their quantities."""
        program, names = self.program, []
        is_free = np.zeros(len(program.lower), bool)
        is_free[program.variables] = [not program.leaves[k].fixed for k in program.variables]
        structure = program.functions.structure()
        undecided = [
            structure @ (is_free & ~x) > 0 for x in (self.is_tied_to_dispatch, self.is_used)
        ]
        for name, rows in self.outputs.items():
            if found[name].tracked or found[name].of_network:
                is_lost = undecided[found[name].tracked]
                kept = {key: row for key, row in rows.items() if not is_lost[row]}
                if rows and not kept:
                    self.outputs[name] = kept
                    names.append(name)
        return names
