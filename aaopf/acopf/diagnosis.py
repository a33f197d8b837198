"""Explain an OPF with no solution: give every limit a slack, and see which slacks are needed."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyomo.environ import Constraint, ConstraintList, Objective, Var, VarList, value

from aaopf.acopf.limits import DEFINITIONS, LimitNames, Violation
from aaopf.modelling.formulations import Formulations
from aaopf.modelling.instances import opf_blocks
from aaopf.solvers.compiler import compile_program
from aaopf.solvers.ipopt import EmbeddedIpopt
from aaopf.solvers.program import Effort, Solution
from aaopf.solvers.status import Status
from aaopf.study import Study
from aaopf.study.blocks import Floats

# A balance or a set point gives way only when no limit can.
_EQUALITY_WEIGHT = 1000.0
_NEEDED = 1e-6
_BESIDE_LARGEST = 1e-3  # the barrier leaves a trace of slack in limits that are nearly as cheap
# A diagnosis is a cold solve of a model twice the OPF's size, so a large network gets few.
_FEWEST_DIAGNOSES, _DIAGNOSES_TIMES_BUSES = 12, 1200
_ALIKE = 0.9999  # the cosine between two ways that leave by the same part of the boundary


@dataclass(frozen=True)
class Diagnosis:
    violations: list[Violation]  # the largest first; none if the OPF has a solution after all
    state: Floats | None  # the model's variables, if the solve with slacks converged


@dataclass(frozen=True)
class Cause:
    """One way in which part of the range has no solution."""

    scenario: int
    violations: list[Violation]


class ElasticOpf:
    def __init__(self, study: Study, formulations: Formulations) -> None:
        m = formulations.build("opf", opf_blocks(study, formulations), study.origin)
        self._own_variables = sum(1 for _ in m.component_data_objects(Var))
        self._instance, self._slacks, self._names = m, _relax(m), LimitNames(study)
        self._program = compile_program(m, [m.noise[symbol.key] for symbol in study.symbols])
        self._solver = EmbeddedIpopt(self._program, {}, log=False)

    def diagnose(self, noise: Floats) -> Diagnosis:
        program, slacks = self._program, self._slacks
        for effort in (Effort.PRECISE, Effort.QUICK, Effort.PATIENT):
            start = Solution(Status.FAILED, program.at(program.start, noise))
            if (solution := self._solver.solve(start, effort)).solved:
                break
        else:
            return Diagnosis([], None)
        program.load(solution.z)
        least = max(_NEEDED, _BESIDE_LARGEST * max(slack.size.value for slack in slacks))
        needed = sorted((s for s in slacks if s.size.value > least), key=lambda s: -s.size.value)
        violations = [
            self._names.violation(slack.component, slack.side, value(slack.body), slack.limit)
            for slack in needed
        ]
        state = solution.z[program.variables[: self._own_variables]]
        return Diagnosis(list(dict.fromkeys(violations)), state)

    def causes(self, failing: Mapping[int, tuple[Floats, Floats]]) -> list[Cause]:
        """Each distinct cause among some scenarios: their noise, and the way that it is too far.

        Scenarios that are too far in the same way fail alike, so the most unlike go first.
        """
        numbers = list(failing)
        ways = np.array([way / (np.linalg.norm(way) or 1) for _, way in failing.values()])
        likeness, causes, named = np.full(len(ways), -np.inf), list[Cause](), set[str]()
        most = max(_FEWEST_DIAGNOSES, _DIAGNOSES_TIMES_BUSES // len(self._instance.BUSES))
        for _ in range(min(most, len(ways))):
            place = int(likeness.argmin())
            if likeness[place] > _ALIKE:
                break
            likeness = np.maximum(likeness, ways @ ways[place])
            likeness[place] = np.inf
            violations = self.diagnose(failing[numbers[place]][0]).violations
            if {each.subject for each in violations} - named:
                causes.append(Cause(numbers[place], violations))
                named.update(each.subject for each in violations)
        return causes or [Cause(numbers[0], [])]


@dataclass(frozen=True)
class _Slack:
    component: Any
    body: Any
    side: int  # 1 above the upper limit, -1 below the lower
    limit: float
    size: Any


def _relax(m: Any) -> list[_Slack]:
    """Replace the limits by elastic ones, and the objective by the sum of their slacks."""

    def limits(kind: Any) -> list[Any]:
        found = m.component_data_objects(kind, active=True)
        return [each for each in found if each.parent_component().local_name not in DEFINITIONS]

    limited = [(c, c.body, c.lb, c.ub) for c in limits(Constraint)]
    for constraint, *_ in limited:
        constraint.deactivate()
    for variable in limits(Var):
        if not variable.fixed and variable.bounds != (None, None):
            limited.append((variable, variable, *variable.bounds))
            variable.bounds = None, None
    for objective in m.component_objects(Objective):
        objective.deactivate()

    m._slacks, m._elastic = VarList(bounds=(0, None), initialize=0), ConstraintList()
    slacks, penalties = [], []
    for component, body, lower, upper in limited:
        sides = [(side, limit) for side, limit in ((-1, lower), (1, upper)) if limit is not None]
        own = [_Slack(component, body, side, limit, m._slacks.add()) for side, limit in sides]
        if own:
            m._elastic.add((lower, body - sum(slack.side * slack.size for slack in own), upper))
        weight = _EQUALITY_WEIGHT if lower == upper else 1.0
        penalties += [weight * slack.size for slack in own]
        slacks += own
    # Nothing else holds a piecewise cost down.
    penalties += [_NEEDED * cost for cost in (m.component("piecewise_cost") or {}).values()]
    m._violation = Objective(expr=sum(penalties))
    return slacks
