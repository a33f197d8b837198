"""Explain an OPF with no solution: give every limit a slack, and see which slacks are needed."""

from dataclasses import dataclass
from typing import Any

from pyomo.environ import Constraint, ConstraintList, Objective, Var, VarList, value

from aaopf.formulations import Formulations
from aaopf.modeldata import Floats
from aaopf.powerflow.limits import Violation, describe_violation
from aaopf.powerflow.opf import opf_blocks
from aaopf.solvers.compiler import compile_program
from aaopf.solvers.ipopt import EmbeddedIpopt
from aaopf.solvers.program import Effort, Solution
from aaopf.solvers.status import Status
from aaopf.study import Study

# A balance or a set point gives way only when no limit can.
_EQUALITY_WEIGHT = 1000.0
_NEEDED = 1e-6
_BESIDE_LARGEST = 1e-4  # the barrier leaves a trace of slack in limits that are nearly as cheap


@dataclass(frozen=True)
class Diagnosis:
    violations: list[Violation]  # the largest first; none if the OPF has a solution after all
    state: Floats | None  # the model's variables, if the solve with slacks converged


def diagnose(study: Study, formulations: Formulations, noise: Floats) -> Diagnosis:
    m = formulations.build("opf", opf_blocks(study, formulations), study.origin)
    for symbol, position in zip(m.SYMBOLS, noise.tolist(), strict=True):
        m.noise[symbol] = position
    own_variables = sum(1 for _ in m.component_data_objects(Var))
    slacks = _relax(m)
    program = compile_program(m)
    solver = EmbeddedIpopt(program, {}, log=False)
    for effort in (Effort.PRECISE, Effort.QUICK, Effort.PATIENT):
        solution = solver.solve(Solution(Status.FAILED, program.complete(program.start)), effort)
        if solution.solved:
            break
    else:
        return Diagnosis([], None)
    program.load(solution.z)
    least = max(_NEEDED, _BESIDE_LARGEST * max(slack.size.value for slack in slacks))
    needed = sorted((s for s in slacks if s.size.value > least), key=lambda s: -s.size.value)
    violations = [
        describe_violation(study, slack.component, slack.side, value(slack.body), slack.limit)
        for slack in needed
    ]
    return Diagnosis(violations, solution.z[program.variables[:own_variables]])


@dataclass(frozen=True)
class _Slack:
    component: Any
    body: Any
    side: int  # 1 above the upper limit, -1 below the lower
    limit: float
    size: Any


def _relax(m: Any) -> list[_Slack]:
    """Replace the limits by elastic ones, and the objective by the sum of their slacks."""
    limited = [(c, c.body, c.lb, c.ub) for c in m.component_data_objects(Constraint, active=True)]
    for constraint, *_ in limited:
        constraint.deactivate()
    for variable in m.component_data_objects(Var):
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
    m._violation = Objective(expr=sum(penalties))
    return slacks
