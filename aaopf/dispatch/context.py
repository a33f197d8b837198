"""What a process needs to solve a state's OPFs: sent to a worker once, built on first use."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

from aaopf.dispatch.boundary import Boundary
from aaopf.dispatch.diagnosis import Diagnosis, SlackOpf
from aaopf.dispatch.opf import Opf
from aaopf.dispatch.solving import Answer, solve
from aaopf.dispatch.stated import as_stated
from aaopf.interface.instances import Instances
from aaopf.interface.models import Models
from aaopf.options import Options
from aaopf.polytope.range import Range
from aaopf.polytope.statement import read_range
from aaopf.solvers.catalogue import second_opinion
from aaopf.solvers.program import Effort, Solution
from aaopf.study import Study
from aaopf.study.blocks import Block, Floats, for_pyomo
from aaopf.study.state import State

_OPTIONS = ("nlp_solver", "nlp_options", "solver_log", "track", "minimise_losses")


class OpfContext:
    def __init__(self, state: State | Study, models: Models, options: Options) -> None:
        state = state if isinstance(state, State) else State(state)
        models = models.in_formulation(state.study.formulation)
        self.state = replace(state, study=models.adapted(state.study))
        self.models, self._instances = models, Instances(models)
        self.options = Options(**{name: getattr(options, name) for name in _OPTIONS})
        self._perturbation: Opf | None = None
        self.memory: dict[Any, Any] = {}  # for a worker's tasks, to save work and change no answer

    def __reduce__(self) -> tuple[Any, ...]:
        return OpfContext, (self.state, self.models, self.options)

    @property
    def study(self) -> Study:
        return self.state.study

    def at(self, state: State) -> "OpfContext":
        """The context of another state, on the same Pyomo instances where they can serve it."""
        context = object.__new__(OpfContext)
        of_study = ("range", "stated") if state.study is self.study else ()
        kept = (name for name in vars(self) if name in of_study or not hasattr(OpfContext, name))
        vars(context).update({name: vars(self)[name] for name in kept})  # no other cached property
        if state.study is not self.study:
            state = replace(state, study=self.models.adapted(state.study))
        context.state, context._perturbation = state, None
        return context

    @property
    def is_tied_to_forecast(self) -> bool:
        """Whether the limits at other outcomes differ from those at the forecast."""
        if self.state.is_tied_to_forecast:
            return True
        return not self.models.are_bundled and self.opf.follows_the_forecast

    def responding_to(self, centre: Solution) -> "OpfContext":
        """The context of every point but the forecast, where --response and a schedule differ."""
        if self.state.dispatch is not None or not self.is_tied_to_forecast:
            return self
        return self.at(self.state.responding(self.opf.base_points(centre)))

    def build(self, with_range: bool = False) -> None:
        """Do now what would be done on first use, so that forked workers inherit it."""
        for name in ("opf", "range")[: 1 + with_range]:
            getattr(self, name)

    @cached_property
    def opf(self) -> Opf:
        return self.variant("opf", self.options)

    @cached_property
    def slack(self) -> SlackOpf:
        choice = second_opinion(self.options.nlp)
        options = Options(nlp_solver=choice.name, nlp_options=choice.options)
        return SlackOpf(self.variant("imbalance", options), len(self.opf.program.variables))

    @cached_property
    def least_shedding(self) -> Opf:
        return self.variant("shedding", replace(self.options, track=()))

    def solve(
        self, noise: Floats, start: Solution | None = None, effort: Effort = Effort.QUICK
    ) -> Answer[Diagnosis]:
        """The OPF's solution with its multipliers, or else the limits that leave it none."""
        near = start.z[self.opf.program.variables] if start else None
        return solve(self.opf, noise, start, lambda: self.slack.diagnose(noise, near), effort)

    def perturbation(self, data: Sequence[Block]) -> Opf:
        """The model of perturbation.py. A study has one centre, so the data never changes."""
        self._perturbation = self._perturbation or self.variant("perturbation", self.options, data)
        return self._perturbation

    def variant(self, stage: str, options: Options, more: Sequence[Block] = ()) -> Opf:
        """The model of a file that starts from opf.py."""
        data = self._instances.data(stage, self.state) | for_pyomo(more)
        return Opf(self.state, self._instances.serving(stage, self.study, data), data, options)

    @cached_property
    def stated(self) -> Study:
        """The study with the forecasts and the ranges that the model gives its sources."""
        if self.models.are_bundled and not self.study.extras:
            return self.study
        return as_stated(self.study, self.opf.instance)

    @cached_property
    def range(self) -> Range:
        return read_range(self.stated, self.models)

    @cached_property
    def boundary(self) -> Boundary:
        return Boundary(self.state, self.models, self.range, self.options.nlp)
