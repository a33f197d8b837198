"""Run the stages in order, and gather what they find."""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

import numpy as np

from aaopf.dispatch.context import OpfContext
from aaopf.dispatch.diagnosis import Cause
from aaopf.dispatch.layout import Layout
from aaopf.dispatch.limits import Switch, switching_limits
from aaopf.dispatch.opf import Point
from aaopf.dispatch.relief import Relief, explain_relief
from aaopf.dispatch.scenarios import Scenario
from aaopf.interface.instances import opf_blocks
from aaopf.intervals import contraction, expansion, montecarlo, sensitivity
from aaopf.intervals.centre import cautions, point_of_departure, replay, solve_centre
from aaopf.intervals.verification import Verification, verify
from aaopf.options import Options, SolverChoice
from aaopf.solvers.status import Status
from aaopf.study import Study
from aaopf.study.blocks import Block, Floats
from aaopf.study.scale import resolution_mw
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
        self.seconds[stage] = round(self.seconds.get(stage, 0) + time.perf_counter() - started, 3)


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
    stopped_by: Sequence[str]  # the rows of the LP that bind
    own_intervals: Floats  # of the results that affine.py adds: the last of the expansion's keys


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
        if found := self.verification or self.paper:
            (lower, upper), centre = found.intervals, self.centre.values
            return (
                np.array([np.fmin(lower, centre), np.fmax(upper, centre)])
                if self.verification
                else found.intervals
            )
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
        context.build()
    with clock.timing("centre"), activity("Solving the centre"):
        return solve_centre(context)


def run_study(
    context: OpfContext, options: Options, sampling: Sampling | None, clock: Clock
) -> Findings:
    with _at_centre(context, options, clock) as (context, executor, centre, start):
        study, opf, verification = context.stated, context.opf, None
        scenarios = [Scenario.of("centre", centre, opf.layout)]
        slopes, tangent = _find_slopes(context, executor, options, start, clock)
        finish_paper = _begin_paper(context, executor, options, start, slopes, tangent, clock)
        if options.method == "verified":
            with clock.timing("verification"):
                verification = verify(context, executor, start, tangent, options.max_solves)
            scenarios += verification.scenarios[1:]
        paper = finish_paper()
        switches = switching_limits(opf, [each.binding for each in scenarios])
        scenarios = [*scenarios, *slopes.scenarios]
        findings = Findings(study, opf.layout, centre, scenarios, paper, verification, switches)
        if sampling:
            findings = _with_samples(findings, context, executor, sampling, clock)
    return _explained(findings, context)


def run_monte_carlo(
    context: OpfContext, options: Options, sampling: Sampling, clock: Clock
) -> Findings:
    with _at_centre(context, options, clock) as (context, executor, centre, _):
        layout = context.opf.layout
        findings = Findings(context.stated, layout, centre, [Scenario.of("centre", centre, layout)])
        findings = _with_samples(findings, context, executor, sampling, clock)
    return _explained(findings, context)


def run_paper_stages(context: OpfContext, options: Options, centre: Point, clock: Clock) -> Paper:
    """Stages 2 to 4 alone."""
    before, context = context.opf, context.responding_to(centre.solution)
    centre = point_of_departure(context, before, centre)
    with open_executor(context, options.worker_count, options.scheduler) as executor:
        slopes, tangent = _find_slopes(context, executor, options, centre, clock)
        return _begin_paper(context, executor, options, centre, slopes, tangent, clock)()


@contextmanager
def _at_centre(
    context: OpfContext, options: Options, clock: Clock
) -> Iterator[tuple[OpfContext, Executor, Point, Point]]:
    """Gives the centre, and then the point from which the other outcomes depart."""
    with clock.timing("build"), activity("Building the OPF"):
        context.build(with_range=True)  # a mistake in either shows before any solve
    centre = find_centre(context, clock)
    before, context = context.opf, context.responding_to(centre.solution)
    start = point_of_departure(context, before, centre)
    with open_executor(context, options.worker_count, options.scheduler) as executor:
        yield context, executor, centre, start


def _find_slopes(
    context: OpfContext, executor: Executor, options: Options, centre: Point, clock: Clock
) -> tuple[sensitivity.Slopes, Floats]:
    opf = context.opf
    with clock.timing("sensitivity"):
        [(derivatives, tangent)] = opf.derivatives([centre])
        exact = sensitivity.from_kkt(opf, derivatives)
        takes_exact = options.method == "verified" and centre.solution.row_multipliers is not None
        if takes_exact and context.models.is_bundled("perturbation"):
            return exact, tangent
        data = sensitivity.perturbation_blocks(opf, centre, options.perturbation)
        slopes = sensitivity.from_perturbations(context, executor, centre, data)
        is_plain = takes_exact and slopes.are_plain and sensitivity.has_plain_steps(context, data)
        return exact if is_plain else slopes, tangent


def _begin_paper(
    context: OpfContext,
    executor: Executor,
    options: Options,
    centre: Point,
    slopes: sensitivity.Slopes,
    tangent: Floats,
    clock: Clock,
) -> Callable[[], Paper]:
    """Start stages 3 and 4, which stage 5 need not wait for. What is returned finishes them."""
    models, opf = context.models, context.opf
    stages = "opf", "perturbation", "affine"
    data = {stage: opf_blocks(context.state, models, stage) for stage in stages}
    data["perturbation"] += sensitivity.perturbation_blocks(opf, centre, options.perturbation)
    data["affine"] += sensitivity.centre_blocks(opf, centre)
    data["affine"] += expansion.affine_blocks(opf, models, centre, slopes, options.magnification)
    warnings = [*contraction.unseen_edits(opf, models)]
    warnings += expansion.unseen_variables(opf, models)
    if slopes.one_sided:
        warnings.append(f"a step up in {', '.join(slopes.one_sided)} had no solution")
    job = data["affine"], centre.values, options.magnification * tangent, options.lp
    await_stages = executor.begin(_expand_and_contract, job)

    def finish() -> Paper:
        with activity("Expanding"):
            expanded, data["contraction"], solved, seconds = await_stages()
        clock.seconds |= seconds
        ends = contraction.paper_intervals(expanded, solved, opf.layout, centre.values)
        intervals, own = np.split(ends, [len(centre.values)], axis=1)
        warnings.extend(expanded.warnings)
        added = dict.fromkeys(name for name, _ in expanded.keys[len(centre.values) :])
        if added and options.method == "verified":
            warnings.append(
                f"{', '.join(added)} of affine.py's RESULTS has only the paper's interval. To "
                "verify it, state it in the OPF too, and --track it."
            )
        stopped_by = contraction.stopping_rows(opf, expanded, solved)
        return Paper(slopes, expanded, solved, intervals, data, warnings, stopped_by, own)

    return finish


def _expand_and_contract(
    context: OpfContext, job: tuple[Sequence[Block], Floats, Floats, SolverChoice]
) -> tuple[expansion.Expansion, list[Block], contraction.Contraction, dict[str, float]]:
    (data, values, tangent, lp), clock = job, Clock()
    study, models, opf = context.stated, context.models, context.opf
    with clock.timing("expansion"):
        found = expansion.expand(opf, models, data)
        found = expansion.completed(found, opf.layout, values, tangent)
    with clock.timing("contraction"):
        blocks = contraction.contraction_blocks(study, models, found)
        solved = contraction.contract(study, models, blocks, lp)
    return found, blocks, solved, clock.seconds


def _with_samples(
    findings: Findings, context: OpfContext, executor: Executor, sampling: Sampling, clock: Clock
) -> Findings:
    centre = findings.centre
    tally = sampling.load() or montecarlo.Tally.empty(sampling.samples, len(centre.values))
    tally = tally.covering(findings.layout)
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
            if most * context.study.base_mva > resolution_mw(context.study):
                noise = findings.scenarios[number].noise
                point = replay(context, findings.centre, noise, f"scenario {number}")
                relief = explain_relief(context.opf, point, quantity, number)
                reliefs[quantity] = replace(relief, total_mw=most * context.study.base_mva)
    warnings = [*cautions(context.opf, findings.centre)]
    warnings += findings.paper.warnings if findings.paper else ()
    return replace(findings, causes=causes, reliefs=reliefs, warnings=warnings)
