"""What a process needs to solve a study's OPFs: sent to a worker once, built on first use."""

from collections.abc import Sequence
from functools import cached_property
from math import inf
from typing import Any

from aaopf.acopf.boundary import Boundary
from aaopf.acopf.opf import Opf, Point
from aaopf.modelling.copies import adapted
from aaopf.modelling.formulations import Formulations
from aaopf.modelling.instances import Instances, opf_blocks, with_schedule
from aaopf.options import Options
from aaopf.polytope.range import Range
from aaopf.polytope.statement import read_range
from aaopf.study import Study
from aaopf.study.blocks import Block

_OPTIONS = ("nlp_solver", "nlp_options", "solver_log", "track", "minimise_losses")


class OpfContext:
    def __init__(self, study: Study, formulations: Formulations, options: Options) -> None:
        self.study, self.formulations = adapted(study, formulations), formulations
        self.options = Options(**{name: getattr(options, name) for name in _OPTIONS})
        self._instances = Instances(formulations)
        self._variants: dict[str, Opf] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return OpfContext, (self.study, self.formulations, self.options)

    def for_period(self, study: Study) -> "OpfContext":
        """The context of other ranges or another commitment, on the same Pyomo instances."""
        context = OpfContext(study, self.formulations, self.options)
        context._instances = self._instances
        return context

    def responding_to(self, centre: Point) -> "OpfContext":
        """The context of every point but the centre, near which --response holds the units."""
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
