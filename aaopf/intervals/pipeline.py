"""Run the stages in order, and gather what they find."""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

from aaopf.dispatch.context import OpfContext
from aaopf.dispatch.diagnosis import Cause
from aaopf.dispatch.layout import Layout
from aaopf.dispatch.limits import Switch, switching_limits
from aaopf.dispatch.opf import Point
from aaopf.dispatch.relief import NOTICEABLE_MW, Relief, explain_relief
from aaopf.dispatch.scenarios import Scenario
from aaopf.interface.instances import opf_blocks
from aaopf.intervals import contraction, expansion, montecarlo, sensitivity
from aaopf.intervals.centre import doubts, replay, solve_centre
from aaopf.intervals.verification import Verification, verify
from aaopf.options import Options
from aaopf.solvers.status import Status
from aaopf.study import Study
from aaopf.study.blocks import Block, Floats
from aaopf.workers.executor import Executor
from aaopf.workers.launch import open_executor
from aaopf.workers.progress import activity


@dataclass
class Clock:
    seconds: dict[str, float] = field(default_factory=dict)

    @contextmanager
    def timing(self, stage: str) -> Iterator[None]:
        started = time.perf_counter()
        yield
        self.seconds[stage] = round(time.perf_counter() - started, 3)


@dataclass(frozen=True)
class Sampling:
    """A request for Monte Carlo samples, and where unfinished ones are kept."""

    samples: int
    seed: int
    load: Callable[[], montecarlo.Tally | None]
    save: Callable[[montecarlo.Tally], None]


@dataclass(frozen=True)
class Paper:
    """Stages 2 to 4."""

    slopes: sensitivity.Slopes
    expansion: expansion.Expansion
    contraction: contraction.Contraction
    intervals: Floats
    stage_data: Mapping[str, Sequence[Block]]
    warnings: Sequence[str]


@dataclass(frozen=True)
class Findings:
    study: Study
    layout: Layout
    centre: Point
    scenarios: Sequence[Scenario]
    paper: Paper | None = None
    verification: Verification | None = None
    switches: Sequence[Switch] = ()
    monte_carlo: montecarlo.MonteCarlo | None = None
    causes: Sequence[Cause] = ()  # of scenarios with no solution
    reliefs: Mapping[str, Relief] = field(default_factory=dict)  # the most "shed" and "curtailed"
    warnings: Sequence[str] = ()

    @property
    def intervals(self) -> Floats:
        if self.verification:
            return self.verification.intervals
        if self.paper:
            return self.paper.intervals
        assert self.monte_carlo
        return self.monte_carlo.reached

    def highest(self, place: int) -> tuple[float, int]:
        """The highest solved value at a place of the layout, and its scenario."""
        found = [(self.centre.values.item(place), 0)]
        if searched := self.verification:
            found.append((searched.reached.item(1, place), searched.closest.item(1, place)))
        if sampled := self.monte_carlo:
            before = len(self.scenarios) - len(sampled.samples) - 1
            found.append((sampled.reached.item(1, place), before + sampled.closest.item(1, place)))
        return max(found, key=lambda pair: pair[0])  # NaN, of no solved sample, is never greater


def find_centre(context: OpfContext, clock: Clock) -> Point:
    with clock.timing("build"), activity("Building the OPF"):
        _ = context.opf
    with clock.timing("centre"), activity("Solving the centre"):
        return solve_centre(context)


def run_study(
    context: OpfContext, options: Options, sampling: Sampling | None, clock: Clock
) -> Findings:
    with _at_centre(context, options, clock) as (context, executor, centre):
        study, opf, verification = context.study, context.opf, None
        scenarios = [Scenario.of("centre", centre, opf.layout)]
        slopes, tangent = _find_slopes(context, executor, options, centre, clock)
        finish_paper = _begin_paper(context, executor, options, centre, slopes, tangent, clock)
        if options.method == "verified":
            with clock.timing("verification"):
                verification = verify(context, executor, centre, tangent, options.max_solves)
            scenarios = verification.scenarios
        paper = finish_paper()
        switches = switching_limits(study, opf.program, [each.binding for each in scenarios])
        scenarios = [*scenarios, *slopes.scenarios]
        findings = Findings(study, opf.layout, centre, scenarios, paper, verification, switches)
        if sampling:
            findings = _with_samples(findings, context, executor, sampling, clock)
    return _explained(findings, context)


def run_monte_carlo(
    context: OpfContext, options: Options, sampling: Sampling, clock: Clock
) -> Findings:
    with _at_centre(context, options, clock) as (context, executor, centre):
        layout = context.opf.layout
        findings = Findings(context.study, layout, centre, [Scenario.of("centre", centre, layout)])
        findings = _with_samples(findings, context, executor, sampling, clock)
    return _explained(findings, context)


def run_paper_stages(context: OpfContext, options: Options, centre: Point, clock: Clock) -> Paper:
    """Stages 2 to 4 alone."""
    context = context.responding_to(centre.solution)
    with open_executor(context, options.worker_count, options.scheduler) as executor:
        slopes, tangent = _find_slopes(context, executor, options, centre, clock)
        return _begin_paper(context, executor, options, centre, slopes, tangent, clock)()


@contextmanager
def _at_centre(
    context: OpfContext, options: Options, clock: Clock
) -> Iterator[tuple[OpfContext, Executor, Point]]:
    _ = context.range  # a mistake in it shows before any solve, and forked workers inherit it
    centre = find_centre(context, clock)
    context = context.responding_to(centre.solution)
    with open_executor(context, options.worker_count, options.scheduler) as executor:
        yield context, executor, centre


def _find_slopes(
    context: OpfContext, executor: Executor, options: Options, centre: Point, clock: Clock
) -> tuple[sensitivity.Slopes, Floats]:
    opf = context.opf
    with clock.timing("sensitivity"):
        derivatives, tangent = opf.derivatives(centre)
        if options.method == "verified" and centre.solution.row_multipliers is not None:
            return sensitivity.from_kkt(opf, derivatives), tangent
        data = sensitivity.perturbation_blocks(opf, centre, options.perturbation)
        return sensitivity.from_perturbations(context, executor, centre, data), tangent


def _begin_paper(
    context: OpfContext,
    executor: Executor,
    options: Options,
    centre: Point,
    slopes: sensitivity.Slopes,
    tangent: Floats,
    clock: Clock,
) -> Callable[[], Paper]:
    """Start stage 3, which stage 5 need not wait for. What is returned finishes stage 4."""
    study, models, opf = context.study, context.models, context.opf
    stages = "opf", "perturbation", "affine"
    data = {stage: opf_blocks(context.state, models, stage) for stage in stages}
    data["perturbation"] += sensitivity.perturbation_blocks(opf, centre, options.perturbation)
    data["affine"] += sensitivity.centre_blocks(opf, centre)
    data["affine"] += expansion.affine_blocks(opf, models, centre, slopes, options.magnification)
    warnings = [*contraction.unseen_edits(opf.instance, models)]
    warnings += expansion.unseen_variables(opf, models)
    if slopes.one_sided:
        warnings.append(f"a step up in {', '.join(slopes.one_sided)} had no solution")
    await_expansion = executor.begin(_expand, data["affine"])

    def finish() -> Paper:
        with activity("Expanding"):
            expanded, clock.seconds["expansion"] = await_expansion()
        magnified = options.magnification * tangent
        expanded = expansion.completed(expanded, opf.layout, centre.values, magnified)
        with clock.timing("contraction"), activity("Contracting"):
            data["contraction"] = contraction.contraction_blocks(study, models, expanded)
            solved = contraction.contract(study, models, data["contraction"], options.lp)
        intervals = contraction.paper_intervals(expanded, solved, opf.layout, centre.values)
        return Paper(slopes, expanded, solved, intervals, data, warnings)

    return finish


def _expand(context: OpfContext, data: Sequence[Block]) -> tuple[expansion.Expansion, float]:
    clock = Clock()
    with clock.timing("expansion"):
        found = expansion.expand(context.study, context.models, context.opf.layout, data)
    return found, clock.seconds["expansion"]


def _with_samples(
    findings: Findings, context: OpfContext, executor: Executor, sampling: Sampling, clock: Clock
) -> Findings:
    centre = findings.centre
    tally = sampling.load() or montecarlo.Tally.empty(sampling.samples, len(centre.values))
    with clock.timing("montecarlo"):
        sampled = montecarlo.sample(context, executor, centre, sampling.seed, tally, sampling.save)
    return replace(findings, monte_carlo=sampled, scenarios=[*findings.scenarios, *sampled.samples])


def _explained(findings: Findings, context: OpfContext) -> Findings:
    """Add why scenarios have no solution, and why the most load is shed or output curtailed."""
    failing = {
        number: (each.noise, each.noise - (0 if each.nearest is None else each.nearest))
        for number, each in enumerate(findings.scenarios)
        if each.status is Status.INFEASIBLE
    }
    causes, reliefs = [], {}
    if failing:
        with activity("Finding the limits that fail"):
            causes = context.slack.causes(failing)
    for quantity in ("shed", "curtailed"):
        if quantity in findings.layout:
            most, number = findings.highest(findings.layout[quantity].start)
            if most * context.study.base_mva > NOTICEABLE_MW:
                noise = findings.scenarios[number].noise
                point = replay(context, findings.centre, noise, f"scenario {number}")
                relief = explain_relief(context.opf, point, quantity, number)
                reliefs[quantity] = replace(relief, total_mw=most * context.study.base_mva)
    warnings = [*doubts(context.opf, findings.centre)]
    warnings += findings.paper.warnings if findings.paper else ()
    return replace(findings, causes=causes, reliefs=reliefs, warnings=warnings)
