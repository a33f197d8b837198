"""Explain an OPF with no solution by the slack OPF of imbalance.py: which limits must give way."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from pyomo.environ import value

from aaopf.dispatch.limits import LimitNames, Violation
from aaopf.dispatch.opf import Opf
from aaopf.interface import table
from aaopf.solvers.program import Effort, Solution
from aaopf.study.blocks import Floats

_NEEDED = 1e-6
_BESIDE_LARGEST = 1e-3  # the barrier leaves a trace of slack in limits that are nearly as cheap
# A diagnosis is a cold solve of a model twice the OPF's size, so a large network gets few.
_FEWEST_DIAGNOSES, _DIAGNOSES_TIMES_BUSES = 12, 1200
_PATIENT_BUSES = 500  # on a larger network, a second slack OPF with every limit can take minutes
_ALIKE = 0.9999  # the cosine between two ways that leave by the same part of the boundary


@dataclass(frozen=True)
class Diagnosis:
    violations: list[Violation]  # the largest first; none if the OPF has a solution after all
    state: Floats  # the variables of opf.py
    solution: Solution  # of the slack OPF
    is_complete: bool = True  # or else flow and angle limits that were left out may fail too

    @property
    def refutes(self) -> bool:
        return bool(self.violations)


@dataclass(frozen=True)
class Cause:
    """One way in which part of the range has no solution."""

    scenario: int
    violations: list[Violation]


class SlackOpf:
    def __init__(self, opf: Opf, own: int) -> None:
        """`own` counts the variables of opf.py."""
        self.opf, self._own, compiled = opf, own, opf.compiled
        self._slacks = compiled.columns_of([slack for *_, slack in compiled.model.slacks])
        self._rows = compiled.first_rows(self._slacks)
        scales = {each.row: abs(each.scale) for each in opf.program.statements}
        self._scales = np.array([scales[row] for row in self._rows.tolist()])
        if table.SLACK_WEIGHT.of(compiled.model) is not None and not compiled.is_weighed:
            self._weigh()
        self._names = LimitNames(opf)

    def _weigh(self) -> None:
        """Make a slack's weight that of its row, whatever the scale that the model gives it."""
        opf, m = self.opf, self.opf.instance
        program, weights = opf.compiled.program, table.SLACK_WEIGHT.of(m)
        for (*_, slack), row, scale in zip(m.slacks, self._rows, self._scales, strict=True):
            weight, most = value(weights[slack.index()]), program.row_upper[row]
            match program.readings.get(row, [""])[0]:
                case table.P_MISMATCH | table.Q_MISMATCH:
                    weight = value(table.EQUALITY_WEIGHT.of(m))
                case table.V_SQUARED if program.row_lower[row] < most:
                    weight = value(table.VOLTAGE_WEIGHT.of(m))
                case table.FLOW_SQUARED if 0 < most < np.inf:
                    weight = 0.5 / most**0.5  # from the square of a flow to the flow
            weights[slack.index()] = float(weight * scale)
        opf.compiled.is_weighed, opf.program = True, opf.compiled.in_state(opf.state)

    def diagnose(self, noise: Floats, near: Floats | None = None) -> Diagnosis | None:
        """`near` has the variables of opf.py at a solved point. None if no solve converges."""
        opf = self.opf
        start = opf.case_start()
        if near is not None:
            start = replace(start, z=opf.program.with_state(near[: self._own]))
        solution = opf.attempt(noise, start)
        # What has no solution without some of its limits has none with them.
        relaxed = (
            solution.relaxed if solution.relaxed and self._is_clear(solution.relaxed) else None
        )
        if not solution.solved and not (relaxed and len(opf.study.buses) > _PATIENT_BUSES):
            solution = opf.attempt(noise, opf.flat_start(), Effort.PATIENT)
        if not (is_complete := solution.solved):
            if not relaxed:
                return None
            solution = relaxed
        if not self._is_clear(solution):
            solution = opf.refined(noise, solution)
        sizes = self._scales * solution.z[self._slacks]
        needed = np.flatnonzero(sizes > max(_NEEDED, _BESIDE_LARGEST * sizes.max(initial=0)))
        slacks, violations = opf.loaded(solution).slacks, []
        for k in needed[np.argsort(-sizes[needed])]:
            limit, body, side, end, _ = slacks[k]
            ends = value(body), value(end)
            if side * (ends[0] - ends[1]) > 0:  # a cheap slack keeps a trace, however far its limit
                violations.append(self._names.violation(int(self._rows[k]), limit, side, ends))
        state = solution.z[opf.program.variables[: self._own]]
        return Diagnosis(list(dict.fromkeys(violations)), state, solution, is_complete)

    def _is_clear(self, solution: Solution) -> bool:
        """Whether a slack is too large to be the barrier's trace."""
        return bool(
            (self._scales * solution.z[self._slacks]).max(initial=0) >= _NEEDED / _BESIDE_LARGEST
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
