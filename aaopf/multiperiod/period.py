"""Study one period. This is the task that a worker gets."""

import gc
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from aaopf.dispatch.context import OpfContext
from aaopf.dispatch.opf import Point
from aaopf.dispatch.requirements import SHORT, HeldReserve, held_reserves
from aaopf.errors import NoSolutionError
from aaopf.interface import table
from aaopf.intervals.centre import solve_outcome
from aaopf.intervals.pipeline import Clock, Findings, run_study
from aaopf.options import Options
from aaopf.study.scale import size_mw
from aaopf.study.state import State
from aaopf.workers.progress import quiet

NO_SOLUTION = "no_solution"
Actuals = Sequence[float]  # MW, in the order of the study's sources


@dataclass(frozen=True)
class Studied:
    """What is kept of a period: no solutions or slopes, so that a long day fits in memory."""

    summary: dict[str, Any]  # as for a run; with NO_SOLUTION, only the `status` and its `cause`
    intervals: Mapping[str, Any] = field(default_factory=dict)
    unserved: Sequence[Sequence[float]] = ()  # noise that sheds or has no solution, worst first
    in_range: bool | None = None  # whether the actuals were, if there are any
    outcome: Any = None  # the OPF at the actuals, for each row of `intervals`, if it has a solution
    sources_mw: Sequence[float] = ()  # what each curtailable one gives at the forecast
    reserves: Sequence[HeldReserve] = ()
    scale: float = 1.0  # of the tolerances, which are smaller in a system of less than 100 MW

    @classmethod
    def restored(cls, stored: Mapping[str, Any]) -> "Studied":
        return cls(**stored).packed()

    @property
    def is_covered(self) -> bool:
        """Whether the stages found no outcome that fails."""
        return self.summary["status"] in ("ok", "not_converged")

    @property
    def status(self) -> str:
        is_short = any(each["short_mw"] for each in self.reserves)
        return SHORT if is_short and self.is_covered else str(self.summary["status"])

    @property
    def solves(self) -> int:
        return int(self.summary.get("opf_solves", 0)) + (self.outcome is not None)

    @property
    def solved(self) -> bool:
        return self.status != NO_SOLUTION

    def rows_of(self, quantity: str) -> list[int]:
        return [k for k, name in enumerate(self.intervals.get("quantity", ())) if name == quantity]

    def column(self, quantity: str, name: str) -> dict[Any, float]:
        """By element."""
        found = self.intervals
        return {found["element"][row]: float(found[name][row]) for row in self.rows_of(quantity)}

    def packed(self) -> "Studied":
        """With arrays for the columns of numbers, which take a quarter of a list's memory."""
        columns = {
            name: np.array(cells) if all(isinstance(cell, float) for cell in cells) else cells
            for name, cells in self.intervals.items()
        }
        outcome = None if self.outcome is None else np.array(self.outcome)
        return replace(self, intervals=columns, outcome=outcome)


class Tabulator(NamedTuple):
    """Turns a period's findings into what is kept of them. The job that writes them supplies it."""

    summary: Callable[[Findings], dict[str, Any]]
    intervals: Callable[[Findings], Mapping[str, Any]]
    in_user_units: Callable[[Findings, Any], Any]


class Task(NamedTuple):
    time: str
    state: State
    actuals: Actuals | None
    options: Options
    tabulator: Tabulator


def study_period(shared: OpfContext, task: Task) -> Studied:
    gc.collect(1)  # the last period's affine model is large, and full of cycles
    _, state, actuals, options, tabulator = task
    study, context = state.study, shared.at(state)
    noise = None if actuals is None else context.stated.noise_at(actuals)
    in_range = None if noise is None else bool(context.range.holds(noise))
    alone = replace(options, workers=1, scheduler=None)
    with quiet():
        try:
            findings = run_study(context, alone, None, Clock())
        except NoSolutionError as error:
            summary = {"status": NO_SOLUTION, "cause": str(error), "warnings": list(study.warnings)}
            return Studied(summary, unserved=[[0.0] * len(study.symbols)], in_range=in_range)
        summary, intervals = tabulator.summary(findings), tabulator.intervals(findings)
        reserves = held_reserves(context, findings.centre)
        point = None if actuals is None else solve_outcome(context, findings.centre, actuals)
    outcome = tabulator.in_user_units(findings, point.values) if point else None
    sources, scale = sources_mw(context, findings.centre), min(size_mw(study) / 100, 1)
    return Studied(
        summary, intervals, _unserved(findings), in_range, outcome, sources, reserves, scale
    ).packed()


def sources_mw(context: OpfContext, centre: Point) -> list[float]:
    study = context.stated
    curtailed = study.base_mva * centre.solution.z[context.opf.columns(table.CURTAILMENT)]
    forecasts = study.sources.where(study.sources.source_curtailable).forecasts_mw
    return [float(mw) for mw in np.array(forecasts) - curtailed]


def _unserved(findings: Findings) -> list[list[float]]:
    """The scenario that sheds most, and one for each cause of there being no solution."""
    shedding = [findings.reliefs["shed"]] if "shed" in findings.reliefs else []
    numbers = [each.scenario for each in findings.causes] + [each.scenario for each in shedding]
    return [findings.scenarios[number].noise.tolist() for number in numbers]
