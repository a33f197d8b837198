"""Explain an OPF with no solution by the slack OPF of imbalance.py: which limits must give way."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from pyomo.environ import value

from aaopf.acopf.limits import LimitNames, Violation
from aaopf.acopf.opf import Opf
from aaopf.errors import InputError
from aaopf.modelling.copies import UPDATE
from aaopf.solvers.program import Effort, Solution
from aaopf.study.blocks import Floats

_NEEDED = 1e-6
_BESIDE_LARGEST = 1e-3  # the barrier leaves a trace of slack in limits that are nearly as cheap
# A diagnosis is a cold solve of a model twice the OPF's size, so a large network gets few.
_FEWEST_DIAGNOSES, _DIAGNOSES_TIMES_BUSES = 12, 1200
_ALIKE = 0.9999  # the cosine between two ways that leave by the same part of the boundary


@dataclass(frozen=True)
class Diagnosis:
    violations: list[Violation]  # the largest first; none if the OPF has a solution after all
    state: Floats  # the variables of opf.py
    solution: Solution  # of the slack OPF

    @property
    def refutes(self) -> bool:
        return bool(self.violations)


@dataclass(frozen=True)
class Cause:
    """One way in which part of the range has no solution."""

    scenario: int
    violations: list[Violation]


class SlackOpf:
    def __init__(self, opf: Opf) -> None:
        self.opf, self._names = opf, LimitNames(opf.study)
        m = opf.instance
        if not hasattr(m, "slacks"):
            raise InputError(
                f"the edited imbalance.py is too old to name the limits that fail. {UPDATE}"
            )
        self._slacks = opf.compiled.columns_of([slack for *_, slack in m.slacks])
        self._own = len(opf.program.variables) - len(m.makeshift) - len(m.slack)

    def diagnose(self, noise: Floats, near: Floats | None = None) -> Diagnosis | None:
        """`near` has the variables of opf.py at a solved point. None if no solve converges."""
        opf = self.opf
        start = opf.case_start()
        if near is not None:
            start = replace(start, z=opf.program.with_state(near[: self._own]))
        for first, effort in ((start, Effort.QUICK), (opf.flat_start(), Effort.PATIENT)):
            if (solution := opf.attempt(noise, first, effort)).solved:
                break
        else:
            return None
        if solution.z[self._slacks].max(initial=0) < _NEEDED / _BESIDE_LARGEST:
            solution = opf.refined(noise, solution)  # tell a small slack from the barrier's trace
        sizes = solution.z[self._slacks]
        needed = np.flatnonzero(sizes > max(_NEEDED, _BESIDE_LARGEST * sizes.max(initial=0)))
        slacks = opf.instance.slacks
        opf.program.load(solution.z)
        largest = (slacks[k] for k in needed[np.argsort(-sizes[needed])])
        found = ((limit, side, value(body), value(end)) for limit, body, side, end, _ in largest)
        violations = [
            self._names.violation(limit, side, reached, end)
            for limit, side, reached, end in found
            if side * (reached - end) > 0  # a cheap slack keeps a trace, however far its limit is
        ]
        state = solution.z[opf.program.variables[: self._own]]
        return Diagnosis(list(dict.fromkeys(violations)), state, solution)

    def blames_shunts(self, diagnosis: Diagnosis) -> str:
        """A sentence, if by the multipliers a lower setting of the shunts would end the slack."""
        opf, buses, solution = self.opf, self.opf.study.buses, diagnosis.solution
        if opf.study.switch_shunts:
            return ""
        prices = np.nan_to_num(opf.prices(solution, "q_balance"))
        mvar = opf.study.base_mva * np.array(buses.b_shunt)
        gains = np.maximum(-prices * mvar, 0)
        if gains.sum() < opf.total("cost", solution):
            return ""
        worst = [k for k in np.argsort(-gains)[:3] if gains[k] > 0.1 * gains.max()]
        named = ", ".join(f"{mvar[k]:+.4g} MVAr at {buses.label(buses.keys[k])}" for k in worst)
        return (
            f"A likely cause is that shunts keep their setting in the case, such as {named}. "
            "--switch-shunts lets the OPF set them."
        )

    def causes(self, failing: Mapping[int, tuple[Floats, Floats]]) -> list[Cause]:
        """Each distinct cause among some scenarios: their noise, and the way that it is too far.

        Scenarios that are too far in the same way fail alike, so the most unlike go first.
        """
        numbers = list(failing)
        ways = np.array([way / (np.linalg.norm(way) or 1) for _, way in failing.values()])
        likeness, causes, named = np.full(len(ways), -np.inf), list[Cause](), set[str]()
        most = max(_FEWEST_DIAGNOSES, _DIAGNOSES_TIMES_BUSES // len(self.opf.study.buses))
        for _ in range(min(most, len(ways))):
            place = int(likeness.argmin())
            if likeness[place] > _ALIKE:
                break
            likeness = np.maximum(likeness, ways @ ways[place])
            likeness[place] = np.inf
            diagnosis = self.diagnose(failing[numbers[place]][0])
            violations = diagnosis.violations if diagnosis else []
            if {each.subject for each in violations} - named:
                causes.append(Cause(numbers[place], violations))
                named.update(each.subject for each in violations)
        return causes or [Cause(numbers[0], [])]
