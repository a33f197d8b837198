"""What a process needs to solve a study's OPFs: sent to a worker once, built on first use."""

from collections.abc import Sequence
from functools import cached_property
from math import inf
from typing import Any

from aaopf.formulations import Formulations
from aaopf.modeldata import Block
from aaopf.options import Options
from aaopf.polytope.range import Range
from aaopf.polytope.statement import read_range
from aaopf.powerflow.boundary import Boundary
from aaopf.powerflow.copies import adapted
from aaopf.powerflow.instances import Instances, opf_blocks, with_schedule
from aaopf.powerflow.opf import Opf, Point
from aaopf.study import Study

_OPTIONS = ("nlp_solver", "nlp_options", "solver_log", "track", "minimise_losses")


class Workshop:
    def __init__(self, study: Study, formulations: Formulations, options: Options) -> None:
        self.study, self.formulations = adapted(study, formulations), formulations
        self.options = Options(**{name: getattr(options, name) for name in _OPTIONS})
        self._instances = Instances(formulations)
        self._variants: dict[str, Opf] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Workshop, (self.study, self.formulations, self.options)

    def for_period(self, study: Study) -> "Workshop":
        """The workshop of other ranges or another commitment, on the same Pyomo instances."""
        workshop = Workshop(study, self.formulations, self.options)
        workshop._instances = self._instances
        return workshop

    def responding_to(self, centre: Point) -> "Workshop":
        """The workshop of every point but the centre, near which --response holds the units."""
        if self.study.response_minutes == inf:
            return self
        output = centre.solution.z[self.opf.columns("pg")].tolist()
        return self.for_period(
            with_schedule(self.study, list(self.opf.instance.GENERATORS), output)
        )

    @property
    def opf(self) -> Opf:
        return self.variant("opf")

    def variant(self, stage: str) -> Opf:
        """The model of a file that starts from opf.py."""
        if stage not in self._variants:
            self._variants[stage] = Opf(
                self.study,
                self.formulations,
                self.options,
                stage,
                lambda: self._instances.of(stage, self.study),
            )
        return self._variants[stage]

    def perturbation(self, data: Sequence[Block]) -> Opf:
        """The model of perturbation.py. A study has one centre, so the data never changes."""
        study, formulations, stage = self.study, self.formulations, "perturbation"
        if stage not in self._variants:
            m = formulations.build(
                stage, [*opf_blocks(study, formulations, stage), *data], study.origin
            )
            self._variants[stage] = Opf(study, formulations, self.options, stage, lambda: m)
        return self._variants[stage]

    @cached_property
    def range(self) -> Range:
        return read_range(self.study, self.formulations)

    @cached_property
    def boundary(self) -> Boundary:
        return Boundary(self.study, self.formulations, self.range)
