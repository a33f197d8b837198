"""What a process needs to solve a study's OPFs: sent to a worker once, built on first use."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from aaopf.formulations import Formulations
from aaopf.modeldata import Block
from aaopf.options import SolverChoice
from aaopf.powerflow.boundary import Boundary
from aaopf.powerflow.opf import Opf
from aaopf.study import Study


@dataclass
class Workshop:
    study: Study
    formulations: Formulations
    nlp: SolverChoice
    _perturbation: Opf | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Workshop, (self.study, self.formulations, self.nlp)

    @cached_property
    def opf(self) -> Opf:
        return Opf(self.study, self.formulations, self.nlp)

    @cached_property
    def boundary(self) -> Boundary:
        return Boundary(self.study, self.formulations)

    def perturbation(self, data: Sequence[Block]) -> Opf:
        """The model of perturbation.py. A study has one centre, so the data never changes."""
        if self._perturbation is None:
            self._perturbation = Opf(self.study, self.formulations, self.nlp, "perturbation", data)
        return self._perturbation
