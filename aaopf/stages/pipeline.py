"""Run the stages in order, and gather what they find."""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

from aaopf.formulations import Formulations
from aaopf.modeldata import Block, Floats
from aaopf.options import Options
from aaopf.powerflow.diagnosis import diagnose
from aaopf.powerflow.layout import Layout
from aaopf.powerflow.limits import Switch, Violation, switching_limits
from aaopf.powerflow.opf import Point, Tangent, opf_blocks
from aaopf.powerflow.scenarios import Scenario
from aaopf.powerflow.workshop import Workshop
from aaopf.progress import activity
from aaopf.solvers.status import Status
from aaopf.stages import contraction, expansion, montecarlo, sensitivity
from aaopf.stages.centre import solve_centre
from aaopf.stages.verification import Verification, verify
from aaopf.study import Study
from aaopf.workers.executor import Executor
from aaopf.workers.launch import open_executor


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
    failing_scenario: int | None = None  # one with no solution, and the limits that fail in it
    violations: Sequence[Violation] = ()

    @property
    def intervals(self) -> Floats:
        if self.verification:
            return self.verification.intervals
        if self.paper:
            return self.paper.intervals
        assert self.monte_carlo
        return self.monte_carlo.reached


def find_centre(workshop: Workshop, clock: Clock) -> Point:
    with clock.timing("build"), activity("Building the OPF"):
        _ = workshop.opf
    with clock.timing("centre"), activity("Solving the centre"):
        return solve_centre(workshop)


def run_study(
    study: Study,
    formulations: Formulations,
    options: Options,
    sampling: Sampling | None,
    clock: Clock,
) -> Findings:
    with _at_centre(study, formulations, options, clock) as (workshop, executor, centre):
        opf, verification = workshop.opf, None
        scenarios = [Scenario.of("centre", centre, opf.layout)]
        slopes, tangent = _find_slopes(workshop, executor, options, centre, clock)
        finish_paper = _begin_paper(workshop, executor, options, centre, slopes, clock)
        if options.method == "verified":
            with clock.timing("verification"):
                verification = verify(
                    study, opf.layout, executor, centre, tangent, options.max_solves
                )
            scenarios = verification.scenarios
        paper = finish_paper()
        switches = switching_limits(opf.program, [scenario.binding for scenario in scenarios])
        scenarios = [*scenarios, *slopes.scenarios]
        findings = Findings(study, opf.layout, centre, scenarios, paper, verification, switches)
        if sampling:
            findings = _with_samples(findings, executor, sampling, clock)
    return _with_diagnosis(findings, formulations)


def run_monte_carlo(
    study: Study, formulations: Formulations, options: Options, sampling: Sampling, clock: Clock
) -> Findings:
    with _at_centre(study, formulations, options, clock) as (workshop, executor, centre):
        layout = workshop.opf.layout
        findings = Findings(study, layout, centre, [Scenario.of("centre", centre, layout)])
        findings = _with_samples(findings, executor, sampling, clock)
    return _with_diagnosis(findings, formulations)


def run_paper_stages(workshop: Workshop, options: Options, centre: Point, clock: Clock) -> Paper:
    """Stages 2 to 4 alone."""
    with open_executor(workshop, options.worker_count, options.scheduler) as executor:
        slopes, _ = _find_slopes(workshop, executor, options, centre, clock)
        return _begin_paper(workshop, executor, options, centre, slopes, clock)()


@contextmanager
def _at_centre(
    study: Study, formulations: Formulations, options: Options, clock: Clock
) -> Iterator[tuple[Workshop, Executor, Point]]:
    workshop = Workshop(study, formulations, options.nlp)
    # The executor opens first, so that an unreachable cluster is reported before any long work.
    with open_executor(workshop, options.worker_count, options.scheduler) as executor:
        yield workshop, executor, find_centre(workshop, clock)


def _find_slopes(
    workshop: Workshop, executor: Executor, options: Options, centre: Point, clock: Clock
) -> tuple[sensitivity.Slopes, Tangent]:
    opf = workshop.opf
    with clock.timing("sensitivity"):
        derivatives, tangent = opf.derivatives(centre)
        if options.method == "verified" and centre.solution.row_multipliers is not None:
            return sensitivity.from_kkt(opf, derivatives), tangent
        data = sensitivity.perturbation_blocks(opf, centre, options.perturbation)
        return sensitivity.from_perturbations(workshop, executor, centre, data), tangent


def _begin_paper(
    workshop: Workshop,
    executor: Executor,
    options: Options,
    centre: Point,
    slopes: sensitivity.Slopes,
    clock: Clock,
) -> Callable[[], Paper]:
    """Start stage 3, which stage 5 need not wait for. What is returned finishes stage 4."""
    study, formulations, opf = workshop.study, workshop.formulations, workshop.opf
    data = {
        stage: opf_blocks(study, formulations, stage) for stage in ("opf", "perturbation", "affine")
    }
    data["perturbation"] += sensitivity.perturbation_blocks(opf, centre, options.perturbation)
    data["affine"] += sensitivity.centre_blocks(opf, centre)
    data["affine"] += expansion.affine_blocks(study, opf.layout, slopes, options.magnification)
    warnings = [*contraction.unseen_edits(opf.instance, formulations)]
    if slopes.one_sided:
        warnings.append(f"a step up in {', '.join(slopes.one_sided)} had no solution")
    await_expansion = executor.begin(_expand, data["affine"])

    def finish() -> Paper:
        with activity("Expanding"):
            expanded, clock.seconds["expansion"] = await_expansion()
        with clock.timing("contraction"), activity("Contracting"):
            data["contraction"] = contraction.contraction_blocks(study, formulations, expanded)
            solved = contraction.contract(study, formulations, data["contraction"], options.lp)
        intervals = contraction.paper_intervals(expanded, solved.noise, opf.layout, centre.values)
        return Paper(slopes, expanded, solved, intervals, data, warnings)

    return finish


def _expand(workshop: Workshop, data: Sequence[Block]) -> tuple[expansion.Expansion, float]:
    clock = Clock()
    with clock.timing("expansion"):
        found = expansion.expand(workshop.study, workshop.formulations, workshop.opf.layout, data)
    return found, clock.seconds["expansion"]


def _with_samples(
    findings: Findings, executor: Executor, sampling: Sampling, clock: Clock
) -> Findings:
    centre = findings.centre
    tally = sampling.load() or montecarlo.Tally.empty(sampling.samples, len(centre.values))
    with clock.timing("montecarlo"):
        sampled = montecarlo.sample(
            findings.layout, executor, centre, sampling.seed, tally, sampling.save
        )
    return replace(findings, monte_carlo=sampled, scenarios=[*findings.scenarios, *sampled.samples])


def _with_diagnosis(findings: Findings, formulations: Formulations) -> Findings:
    failing = [k for k, s in enumerate(findings.scenarios) if s.status is Status.INFEASIBLE]
    if not failing:
        return findings
    with activity("Finding the limits that fail"):
        noise = findings.scenarios[failing[0]].noise
        violations = diagnose(findings.study, formulations, noise).violations
    return replace(findings, failing_scenario=failing[0], violations=violations)
