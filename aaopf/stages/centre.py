"""Stage 1: the OPF at the forecast, (14)-(23), and at any other single point."""

from collections.abc import Iterator, Sequence

import numpy as np

from aaopf.acopf.context import OpfContext
from aaopf.acopf.diagnosis import ElasticOpf
from aaopf.acopf.limits import list_violations
from aaopf.acopf.opf import Opf, Point
from aaopf.errors import NoSolutionError
from aaopf.solvers.program import Effort
from aaopf.study.blocks import Floats

_COLLAPSED = 0.7  # p.u.; the nose of a PV curve lies about here or lower


def solve_centre(context: OpfContext) -> Point:
    return _solve(context, np.zeros(len(context.study.symbols)), "at the forecast")


def replay(context: OpfContext, centre: Point, noise: Floats, label: str) -> Point:
    """Solve a scenario from the centre, so as to stay with the same local optimum."""
    opf = context.opf
    solution = opf.attempt(noise, centre.solution)
    if solution.solved:
        return opf.point(noise, opf.refined(noise, solution))
    return _solve(context, noise, f"in {label}")


def solve_outcome(context: OpfContext, centre: Point, values_mw: Sequence[float]) -> Point | None:
    """The OPF with each source at its value, in the range or not. None if no start solves it."""
    held = context.responding_to(centre)
    opf = held.for_period(held.study.at_outcome(values_mw)).opf
    solution = opf.attempt_from(centre.noise, centre.solution.z[context.opf.program.variables])
    if not solution.solved:
        solution = next((s for s in opf.cold_attempts(centre.noise) if s.solved), solution)
    return opf.point(centre.noise, solution) if solution.solved else None


def doubts(opf: Opf, point: Point) -> Iterator[str]:
    """Warnings about a solved OPF."""
    voltages = point.values[opf.layout["vm"]]
    if voltages.min() < _COLLAPSED:
        bus = opf.study.buses.label(opf.study.buses.keys[int(voltages.argmin())])
        yield (
            f"the voltage at {bus} is only {voltages.min():.3f} p.u., so this may be the "
            "low-voltage solution and no usable optimum. Give the buses lower voltage limits."
        )
    m = opf.instance
    if m.component("piecewise_cost") and not m.cost.active and m.component("tied_cost") is None:
        yield (
            "`cost` is not the objective, so nothing holds its piecewise linear terms down and its "
            "value means nothing. Give your own objective the name `cost`."
        )


def _solve(context: OpfContext, noise: Floats, where: str) -> Point:
    opf, study, collapsed = context.opf, context.study, None
    for solution in opf.cold_attempts(noise):
        if solution.solved:
            point = opf.point(noise, opf.refined(noise, solution))
            if point.values[opf.layout["vm"]].min() >= _COLLAPSED:
                return point
            collapsed = collapsed or point
    if collapsed:
        return collapsed
    diagnosis = ElasticOpf(study, context.formulations).diagnose(noise)
    if diagnosis.violations:
        raise NoSolutionError(
            f"{study.name} has no solution {where}. "
            f"The smallest violations that allow one are:\n{list_violations(diagnosis.violations)}"
        )
    if diagnosis.state is not None:
        solution = opf.attempt_from(noise, diagnosis.state, Effort.PATIENT)
        if solution.solved:
            return opf.point(noise, opf.refined(noise, solution))
    verdict = "its limits can all be met" if diagnosis.state is not None else "it may have none"
    raise NoSolutionError(
        f"{context.options.nlp_solver} found no solution of {study.name} {where} from any start "
        f"({solution.status}: {solution.message}), and {verdict}. "
        "See --solver-log, or try other solver options or another --nlp-solver."
    )
